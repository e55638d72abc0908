"""Each chapter is a plain notebook, in which any cell can be run again."""

import json
import re

import cell_names
import nbformat
import pytest

from cvlib._builder.notebooks import CHECKED, chapters, execute_all, read, sources

NOTEBOOKS = chapters(sources())
TIMED = "nbval-ignore-output"  # the tag of a cell whose output depends on a clock
MYST = r"""(?mx)
    \{[a-z:]+\}`            # a role
  | ^\ *(?:```+\{|:::)      # a directive
  | ^\([\w-]+\)=            # a label
  | \$\$\ \([\w-]+\)        # an equation's label
"""

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(path):
    return [cell for cell in read(path).cells if cell.cell_type == "code"]


def test_every_notebook_is_in_the_table_of_contents():
    stored = sources().glob("chapters/**/*.ipynb")
    assert {path for path in stored if ".ipynb_checkpoints" not in path.parts} == set(NOTEBOOKS)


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
def test_code_that_a_page_folds_or_removes_is_folded_in_jupyter(path):
    for cell in code_cells(path):
        tags = set(cell.metadata.get("tags", []))
        assert "remove-cell" not in tags
        is_folded = cell.metadata.get("jupyter", {}).get("source_hidden", False)
        assert is_folded == (
            bool(tags & {"hide-input", "remove-input"}) and "parameters" not in tags
        )


@each_notebook
def test_there_is_no_markup_that_only_the_book_renders(path):
    assert [found for cell in read(path).cells for found in re.findall(MYST, cell.source)] == []


def jupyters_anchors(path):
    if path.suffix == ".md":
        text = path.read_text("utf-8")
    else:
        text = "\n".join(cell.source for cell in read(path).cells if cell.cell_type == "markdown")
    headings = re.findall(r"(?m)^#+ (.*)", text.replace("`", ""))
    return {heading.replace(" ", "-") for heading in headings} | {*re.findall(r'id="(\w+)"', text)}


@each_notebook
def test_its_links_lead_somewhere_in_jupyter(path):
    text = "\n".join(cell.source for cell in read(path).cells)
    assert "](#" not in text  # without the file's name, the page would not find the heading
    links = re.findall(r"""[("]([\w./-]+\.(?:ipynb|md))(?:#((?:[^\s()"]|\(\S+?\))+))?[)"]""", text)
    assert links
    for file, anchor in set(links):
        assert (path.parent / file).is_file()
        assert not anchor or anchor in jupyters_anchors(path.parent / file)


@each_notebook
def test_each_name_has_one_meaning_and_each_cell_its_own_generator(path):
    assert cell_names.faults({cell.id: cell.source for cell in code_cells(path)}) == []


@pytest.mark.parametrize(
    ("cells", "fault"),
    [
        (["x = 1", "print(x)", "x = 2"], "x is carried, but set in 0 and 2"),
        (["x = 1", "x += 1"], "x is carried, but set in 0 and 1"),
        (["k = 1\ndef f(): return k", "[f() for _ in 'ab']\nfor k in 1, 2: pass"], "k is carried"),
        (["rng = np.random.default_rng(1)", "rng.random()"], "rng is a generator"),
        (["rows = []", "rows.append(1)"], "rows is from another cell, but 1 changes it"),
        (["x = np.ones(2)", "x[0] = 0"], "x is from another cell, but 1 changes it"),
    ],
)
def test_that_check_can_fail(cells, fault):
    (found,) = cell_names.faults({str(number): cell for number, cell in enumerate(cells)})
    assert found.startswith(fault)


def cells_that_change(path, folder):
    """Run a notebook, then each of its cells again, the last first, and compare the outputs."""
    notebook = read(path)
    cells = [cell for cell in code_cells(path) if TIMED not in cell.metadata.get("tags", [])]
    notebook.cells += [nbformat.v4.new_code_cell(cell.source) for cell in reversed(cells)]
    nbformat.write(notebook, folder / "twice.ipynb")
    (done,) = execute_all({folder / "twice.ipynb": {}}).values()

    def shown(cell):
        printed = "".join(output.get("text", "") for output in cell.outputs)
        return printed, json.dumps([output.data for output in cell.outputs if "data" in output])

    first = {cell.id: cell for cell in done.cells}
    pairs = zip(cells, reversed(done.cells), strict=False)
    return [cell.id for cell, again in pairs if shown(first[cell.id]) != shown(again)]


@pytest.mark.long
@each_notebook
def test_any_cell_gives_the_same_output_again(path, tmp_path):
    assert cells_that_change(path, tmp_path) == []


@pytest.mark.long
def test_a_cell_that_does_not_is_found(tmp_path, write_book):
    cells = [("code", "x = 1"), ("code", "print(x)"), ("code", "x = 2")]
    path = write_book(tmp_path, one=cells) / "chapters/one.ipynb"
    assert cells_that_change(path, tmp_path) == [code_cells(path)[1].id]
