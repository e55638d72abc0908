"""A numerical module's references lead somewhere."""

import ast
import json
import re
from pathlib import Path

import pytest
from pybtex.database import parse_file
from pybtex.richtext import Text

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "cvlib"

PATTERNS = "_rates/**/*.py", "_leave_one_out/*.py", "montecarlo/*.py", "paper/*.py", "_data/*.py"
NOT_NUMERICAL = """
_rates/__init__ _rates/work montecarlo/__init__ paper/__init__ paper/_design paper/_words
_data/__init__
_data/answers _data/assessment _data/blocks _data/data _data/findings _data/renderings
_data/sections
""".split()  # noqa: SIM905
NUMERICAL = sorted(
    {*(path for pattern in PATTERNS for path in PACKAGE.glob(pattern))}
    - {PACKAGE / f"{name}.py" for name in NOT_NUMERICAL}
    | {PACKAGE / f"_{name}.py" for name in ("densities", "fit", "normality", "rules", "statistics")}
)
each_module = pytest.mark.parametrize("path", NUMERICAL, ids=lambda p: str(p.relative_to(PACKAGE)))


@pytest.fixture(scope="module")
def sections():
    """Each chapter's title, and its headings."""
    found = {}
    for path in ROOT.glob("chapters/**/*.ipynb"):
        cells = json.loads(path.read_text("utf-8"))["cells"]
        prose = "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
        title, *headings = re.findall(r"(?m)^#+ (.*)", prose.replace("`", ""))
        found[title] = headings
    return found


@pytest.fixture(scope="module")
def works():
    """The first author and the year of each entry in the bibliography."""
    entries = parse_file(ROOT / "chapters/reference/references.bib", encoding="utf-8").entries
    return {
        (str(Text.from_latex(entry.persons["author"][0].last_names[0])), entry.fields["year"])
        for entry in entries.values()
    }


def references(path):
    docstring = ast.get_docstring(ast.parse(path.read_text("utf-8")))
    return " ".join(docstring.partition("References\n----------\n")[2].split())


@each_module
def test_its_chapters_and_sections_exist(path, sections):
    chapters = references(path).split("Chapter ")[1:]
    assert chapters
    for chapter in chapters:
        names = re.findall(r"""(?:^| )(?:"(.+?)"|'(.+?)')(?=[,. ])""", chapter)
        title, *headings = map("".join, names)
        assert set(headings) <= set(sections[title])


@each_module
def test_its_sources_are_in_the_bibliography(path, works):
    cited = re.findall(r"([A-Z][\w']+)(?:, \w+)*(?: and \w+)? \((\d{4})\)", references(path))
    assert len(cited) == len(re.findall(r"\(\d{4}\)", references(path)))
    assert set(cited) <= works
