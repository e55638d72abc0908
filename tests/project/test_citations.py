"""The chapters, the bibliography and CITATION.cff must tell the same story."""

import re
import tomllib
from pathlib import Path

import write_bibliography
import yaml
from pybtex.database import parse_file
from pybtex.style.formatting.plain import Style

ROOT = Path(__file__).parents[2]
BIBLIOGRAPHY = parse_file(ROOT / "chapters/reference/references.bib", encoding="utf-8")
PAGES = [*ROOT.glob("chapters/**/*.md"), *ROOT.glob("chapters/**/*.ipynb")]
CITED = {
    key for page in PAGES for key in re.findall(r"bibliography.md#(\w+)", page.read_text("utf-8"))
}


def test_every_key_that_is_cited_has_an_entry():
    assert CITED - set(BIBLIOGRAPHY.entries) == set()


def test_every_entry_is_cited():
    assert set(BIBLIOGRAPHY.entries) - CITED == set()


def test_the_page_is_that_of_the_entries():
    page = write_bibliography.PAGE.read_text("utf-8")
    assert page == write_bibliography.refreshed_page(), "run make results"


def test_every_entry_shows_an_author_and_a_year():
    for entry in Style().format_bibliography(BIBLIOGRAPHY):
        assert BIBLIOGRAPHY.entries[entry.key].persons["author"]
        assert BIBLIOGRAPHY.entries[entry.key].fields["year"] in str(entry.text)


def test_no_entry_loses_its_volume_on_the_page():
    # The style prints an article's volume only together with its pages.
    for entry in Style().format_bibliography(BIBLIOGRAPHY):
        if volume := BIBLIOGRAPHY.entries[entry.key].fields.get("volume"):
            assert re.search(rf", {volume}[(:]", str(entry.text)), entry.key


def test_the_citation_file_names_the_book_as_the_book_does():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    config = yaml.safe_load((ROOT / "_config.yml").read_text("utf-8"))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert citation["title"] == config["title"]
    assert citation["authors"] == [{"name": config["author"]}]
    assert citation["version"] == project["version"]
