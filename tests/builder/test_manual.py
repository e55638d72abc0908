"""The reference pages on rerunning and extending the book say what the code does."""

import json
import re
import subprocess
import sys

import pytest
from command import main, options_of

import cvlib.paper
from cvlib._builder import parameters as book_parameters
from cvlib._builder.notebooks import CHECKED, chapters, read, sources

NOTEBOOKS = chapters(sources())


def page(name):
    return (sources() / "chapters" / "reference" / f"{name}.md").read_text("utf-8")


def example(name, language):
    return re.search(rf"(?s)```{language}\n(.*?)```", page(name))[1]


def parameter_rows():
    for name, each in book_parameters.declared(NOTEBOOKS).items():
        default = "the paper's" if each.default is None else f"`{json.dumps(each.default)}`"
        allowed = each.rule or ("see below" if each.default is None else "true or false")
        links = [f"[{path.stem}](../{path.parent.name}/{path.name})" for path in each.chapters]
        where = ", ".join(links).replace("../chapters/", "../")
        if len(links) > 2:
            parts = {path.parent.name for path in each.chapters} - {"chapters"}
            where = "the paper's part" if parts == {"paper"} else "most"
        yield f"| `{name}` | {default} | {allowed} | {each.meaning} | {where} |"


def test_every_parameter_is_documented():
    table = re.search(r"\| name \|.*\n.*\n((?:\|.*\n)*)", page("rerun"))[1]
    rows = "".join(f"{row}\n" for row in parameter_rows())
    assert table == rows, f"the rows in rerun.md should be:\n{rows}"


def test_every_option_is_documented():
    options = options_of("book")
    assert options
    assert [option for option in options if f"`{option}" not in page("rerun")] == []


def test_the_example_file_is_accepted(tmp_path, capsys):
    (tmp_path / "parameters.yml").write_text(example("rerun", "yaml"))
    assert main(["book", "--list", "-f", str(tmp_path / "parameters.yml")]) == 0
    assert "priors: [0.2, 0.3, 0.5]" in capsys.readouterr().out


def test_the_example_rule_does_worse_than_bayes():
    script = example("development", "python")
    error = float(subprocess.check_output([sys.executable, "-c", script]))
    assert cvlib.error_rate(cvlib.paper.simulation(2)).value < error < 2 / 3


def test_every_notebook_is_in_the_table_of_contents():
    stored = sources().glob("chapters/**/*.ipynb")
    assert {path for path in stored if ".ipynb_checkpoints" not in path.parts} == set(NOTEBOOKS)


each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(path):
    return [cell for cell in read(path).cells if cell.cell_type == "code"]


@each_notebook
def test_only_text_that_nbval_compares_is_stored(path):
    for cell in code_cells(path):
        # nbval passes in silence over a tagged cell that has no count.
        assert bool(cell.execution_count) == (CHECKED in cell.metadata.get("tags", []))
        assert cell.execution_count or not cell.outputs
        kinds = {kind for output in cell.outputs for kind in output.get("data", {})}
        assert kinds <= {"text/plain", "text/markdown", "text/html"}


def test_nbval_compares_every_sentence_and_table_on_the_paper_but_the_timings():
    unchecked = [
        cell.id
        for path in NOTEBOOKS
        if path.parent.name in ("paper", "chapters")
        for cell in code_cells(path)
        if re.search(r"book\.(say|table)\(|print\(|show_(claims|list)\(", cell.source)
        and CHECKED not in cell.metadata.get("tags", [])
    ]
    assert unchecked == ["timed-table", "time-table"]


@each_notebook
def test_code_that_is_removed_from_a_page_is_folded_in_jupyter(path):
    for cell in code_cells(path):
        assert "remove-cell" not in cell.metadata.get("tags", [])
        if "remove-input" in cell.metadata.get("tags", []):
            assert cell.metadata.jupyter.source_hidden
