"""``make pdf`` says what it lacks, and makes an article. The real one checks its own layout."""

import os
import re
import subprocess
import sys
from pathlib import Path

import make_pdf
import pytest
from pypdf import PdfReader

SCRIPT = Path(__file__).parents[2] / "scripts" / "make_pdf.py"


def refusal(*words, chromium):
    env = os.environ | {"CHROMIUM": chromium}
    done = subprocess.run([sys.executable, SCRIPT, *words], env=env, capture_output=True, text=True)
    assert done.returncode == 1
    return done.stderr


def test_without_chromium():
    assert "needs Chromium" in refusal("--check", chromium="no-such-browser")


def test_chrome_is_found_where_macos_keeps_it(monkeypatch):
    chrome = "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome"
    monkeypatch.delenv("CHROMIUM", raising=False)
    monkeypatch.setattr("shutil.which", lambda name: name if name == chrome else None)
    assert make_pdf.find_chromium() == chrome


def test_without_a_book(tmp_path):
    assert "run make book" in refusal(tmp_path, tmp_path / "book.pdf", chromium=sys.executable)


@pytest.mark.browser
def test_it_reads_as_an_article(tmp_path):
    book = os.environ.get("BOOK", SCRIPT.parents[1] / "_build" / "html")
    subprocess.run([sys.executable, SCRIPT, book, tmp_path / "book.pdf"], check=True)
    pages = [" ".join(p.extract_text().split()) for p in PdfReader(tmp_path / "book.pdf").pages]

    assert "Abstract" in pages[0]
    assert "Does not hold" in pages[1] + pages[2]
    for title in "The claims", "Control variates", "Reproduction report", "Bibliography":
        number = int(re.search(rf"{title} ?(\d+)", pages[0].partition("Contents")[2])[1])
        assert title in pages[number - 1]

    *text, works = " ".join(pages).split("Bibliography")
    for only_on_the_web in "Try it yourself", "A guide to the book", "Show the":
        assert only_on_the_web not in "".join(text)
    assert "Lachenbruch" in works
    assert "Efron" not in works
