"""Which commit a build names, and which names in a chapter's code become links."""

import shutil
import subprocess

import pytest
from bs4 import BeautifulSoup
from pygments import formatters, highlight, lexers

from cvlib._builder import tracing


@pytest.fixture
def checkout(tmp_path):
    if shutil.which("git") is None:
        pytest.skip("needs git")

    def git(*words):
        who = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        return subprocess.check_output(["git", "-C", tmp_path, *who, *words], text=True).strip()

    (tmp_path / "chapters").mkdir()
    (tmp_path / "chapters/one.md").write_text("one")
    git("init", "--quiet")
    git("add", ".")
    git("commit", "--quiet", "--no-gpg-sign", "--message", "First")
    return tmp_path, git("rev-parse", "HEAD")


@pytest.mark.parametrize(
    ("written", "changed"),
    [("chapters/one.md", True), ("chapters/new.md", True), ("parameters.yml", False)],
)
def test_a_changed_tree_is_marked(checkout, written, changed):
    folder, commit = checkout
    assert f"commit {commit[:7]}, built" in tracing.stamp_line(tracing.source_identity(folder))
    (folder / written).write_text("other")
    built = tracing.source_identity(folder)
    assert (built["commit"], built["tree_changed"]) == (commit, changed)
    assert ("with changes" in tracing.stamp_line(built)) == changed


def test_a_copy_inside_another_repository_does_not_take_its_commit(checkout):
    assert tracing.source_identity(checkout[0] / "chapters")["commit"] is None


def test_without_git(tmp_path, monkeypatch):
    (tmp_path / ".git").mkdir()
    monkeypatch.setenv("PATH", "")
    assert "commit unknown" in tracing.stamp_line(tracing.source_identity(tmp_path))


def test_links_from_code():
    code = """
from cvlib import paper
from cvlib.montecarlo import stein as fit

design = paper.Design()
print(design.experiment(1), design.N, cvlib.error_rate(groups).value, fit(), other.paper.Design)
"""
    kinds = {"cvlib.paper": "module", "cvlib.paper.Design": "class", "cvlib.error_rate": "function"}
    kinds |= {"cvlib.paper.Design.experiment": "method", "cvlib.montecarlo.stein": "function"}
    marked = highlight(code, lexers.PythonLexer(), formatters.HtmlFormatter())
    body = tracing._linked(f'<div class="highlight-ipython3 x">{marked}</div>', kinds, str)
    page = BeautifulSoup(body, "html.parser")
    assert page.pre.text.strip() == code.strip()
    assert {link.text: link["href"] for link in page.pre("a")} == {
        "paper.Design": "cvlib.paper.Design",
        "design.experiment": "cvlib.paper.Design.experiment",
        "cvlib.error_rate": "cvlib.error_rate",
        "fit": "cvlib.montecarlo.stein",
    }
    assert len(page.select(".cvlib-calls a")) == 4
