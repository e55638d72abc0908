"""The reference pages on rerunning and extending the book say what the code does."""

import json
import re
import subprocess
import sys

from command import main, options_of

import cvlib.paper
from cvlib._builder import parameters as book_parameters
from cvlib._builder.notebooks import chapters, sources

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
