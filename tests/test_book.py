import html
import re

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin

from cvlib import book


@pytest.fixture
def shown(monkeypatch):
    bundles = []
    monkeypatch.setattr(book, "_display", lambda bundle, **_: bundles.append(bundle))
    return bundles


def cells(bundle):
    rows = BeautifulSoup(bundle["text/html"], "html.parser").find_all("tr")
    return [[cell.text for cell in row] for row in rows]


@pytest.mark.parametrize("condition", [False, [True, False], np.nan, 1.0, [], None, "yes"])
def test_check_takes_nothing_but_truth(condition):
    with pytest.raises(AssertionError, match="the claim"):
        book.check("the claim", condition)


@pytest.mark.parametrize(
    ("value", "target", "tolerance"),
    [
        (1.2, 1, 0.1),
        (0.8, 1, 0.1),
        ([1, 2], 1, 0.1),
        (np.nan, 1, 0.1),
        (1, np.nan, 0.1),
        (1, 1, np.nan),
        (1, 2, np.inf),
        (np.inf, np.inf, 1),
        ([], [], 1),
    ],
)
def test_check_close_fails(value, target, tolerance):
    with pytest.raises(AssertionError, match="the rate"):
        book.check_close("the rate", value, target, tolerance)


def test_check_close_names_the_first_element_outside_its_own_tolerance():
    with pytest.raises(AssertionError, match=r"\(element 2\): 3.5 is not within 0.25 of 3"):
        book.check_close("rates", [1, 2.5, 3.5], [1, 2, 3], [0, 0.5, 0.25])


def test_glue_stores_plain_values(shown):
    book.glue(a=np.float64(0.1), b=np.int64(3), c=np.True_, d="it's")
    assert [text for bundle in shown for text in bundle.values()] == [
        "0.1",
        "3",
        "True",
        repr("it's"),
    ]
    with pytest.raises(ValueError, match="rates must be a number"):
        book.glue(rates=np.ones(2))


@pytest.mark.parametrize(
    "text",
    ["<script>", "$x_1$", "{{a}}", "_a_", "- b", "1. c", "[d](e)", "`f`", "\\", "&lt;", "# g"],
)
def test_literal_against_a_markdown_parser(text):
    page = MarkdownIt().use(dollarmath_plugin).render(book.literal(text))
    page = re.sub("</?span>", "", page)
    assert page == f"<p>{html.escape(text)}</p>\n"


def test_table_formats_and_escapes(shown):
    rows = [
        {"<b>": "<script>", "rate": -0.126, "n": 20_000, "fine": True},
        {"<b>": "$x$", "rate": None, "n": 3, "fine": False},
    ]
    book.table(rows, formats={"rate": ".2f"}, caption="<i>")
    assert cells(shown[0]) == [
        ["<b>", "rate", "n", "fine"],
        ["<script>", "−0.13", "20,000", "yes"],
        ["$x$", "–", "3", "no"],
    ]
    assert "<i>" not in shown[0]["text/html"]


def test_table_shows_an_index_that_means_something(shown):
    book.table(pd.DataFrame({"a": [1]}, index=["a"]))
    book.table(pd.DataFrame({"a": [1]}, index=pd.Index([7], name="a")))
    assert [cells(each) for each in shown] == [[["", "a"], ["a", "1"]], [["a", "a"], ["7", "1"]]]


def test_a_table_marks_verdicts_and_rows_that_belong_together(shown):
    book.table({"sim.": [1, 1, 2], "verdict": ["✓ agrees", "✗ no", "?x"]})
    rows = BeautifulSoup(shown[0]["text/html"], "html.parser").select("tbody tr")
    assert [row.get("class") for row in rows] == [None, ["continued"], None]
    assert [row("td")[1]["class"][1:] for row in rows] == [["agrees"], ["disagrees"], []]
    assert shown[0]["text/plain"].splitlines()[:2] == ["sim.  verdict", "   1  ✓ agrees"]


def test_say_takes_the_indent_off_a_passage_but_not_off_code(shown):
    book.say("""
        One,
          two.
    """)
    book.say("    code")
    assert [each["text/markdown"] for each in shown] == ["One,\n  two.", "    code"]
