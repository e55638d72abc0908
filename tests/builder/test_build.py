"""``cvlib book`` from end to end, on books of a few cells."""

import json
import os
import platform
import shutil
import signal
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import nbformat
import psutil
import pytest
from bs4 import BeautifulSoup
from command import main

from cvlib import _builder as book_build
from cvlib._builder import notebooks as book_notebooks
from cvlib._builder import output as book_output
from cvlib._cli import book_command

PARAMETERS = "seed = 1999  # Seed (0 to 9999)\nN = 100  # Size (4 to 999)"
ONE = [
    ("code", PARAMETERS, "parameters", "hide-input"),
    (
        "code",
        """
        from cvlib import _chunks, book, plot
        _chunks._SECONDS_BEFORE_BAR = 0
        _chunks.run_chunks(abs, range(5), progress="A bar would fail the build")
        book.glue(half=N / 2, sizes_csv=f"name,size\\nit's,{N}\\n")
        plot.show(plot.subplots()[0], name="empty", alt="No: lines", caption="Axes $a$ <b>.")
        """,
    ),
    ("code", "book.say(f'Half is {N / 2} for {book.literal(\"<i>$x$\")}.')", "remove-input"),
    ("markdown", "Read [on](two.ipynb#What's-left?), and [again](two.ipynb#whats-left)."),
]
TWO = [
    ("code", "seed = 1999  # Seed (0 to 9999)", "parameters"),
    ("markdown", "## What's left?"),
    ("code", "import os, sys\nprint(seed, sys.prefix, os.environ['VECLIB_MAXIMUM_THREADS'])"),
    ("markdown", "A released role: {glue:text}`one.ipynb::half:.0f`."),
]
# As a reader left it: papermill ran it in place, and their own kernel saved it.
THREE = [
    ("code", "size = 1  # Size (1 to 9)", "parameters"),
    ("code", "size = 5", "injected-parameters"),
    ("code", "print('The size is', size)"),
]


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def page(output, name):
    return BeautifulSoup((output / f"chapters/{name}.html").read_bytes(), "html.parser")


def publish(output, text):
    """Put a book of one page in `output`."""
    pages = output.parent.with_name(f"pages-{text}")
    pages.mkdir()
    (pages / f"{text}.html").write_text(text)
    book_output.publish(pages, output)


@pytest.fixture
def earlier(tmp_path):
    publish(tmp_path / "site" / "html", "earlier")
    return tmp_path / "site" / "html"


@pytest.fixture(scope="module")
def changed(tmp_path_factory, write_book):
    """A book rerun with other parameters, where a user's own kernel and matplotlibrc are broken."""
    folder = tmp_path_factory.mktemp("a {name} with spaces")
    source = write_book(folder / "{source}", one=ONE, two=TWO, three=THREE)
    saved = source / "chapters/three.ipynb"
    saved.write_text(saved.read_text().replace('"python3"', '"my-own-kernel"'))
    (folder / "kernels/python3").mkdir(parents=True)
    kernel = {"argv": ["no-such-python"], "display_name": "Other", "language": "python"}
    (folder / "kernels/python3/kernel.json").write_text(json.dumps(kernel))
    (folder / "matplotlibrc").write_text("text.usetex: True\nno.such.key: 1\n")
    before = contents(source)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(book_command, "sources", lambda: source)
        patch.setenv("JUPYTER_PATH", str(folder))
        patch.setenv("MATPLOTLIBRC", str(folder))
        patch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
        patch.chdir(folder)
        assert main(["book", "-p", "N", "4e2", "-p", "seed", "7"]) == 0
    assert contents(source) == before
    return folder / "_build" / "html"


@pytest.mark.slow
def test_every_page_says_what_changed(changed):
    for name in ("index", "one", "two"):
        assert "N = 400; seed = 7" in page(changed, name).select_one(".cvlib-changed").text


@pytest.mark.slow
def test_the_changed_parameters_are_folded_like_the_declared_ones(changed):
    prompts = [each.text for each in page(changed, "one").select("details .collapsed")]
    assert prompts == ["Show the code", "Show the changed parameters"]


@pytest.mark.slow
def test_prose_follows_the_results(changed):
    assert "Half is 200.0 for <i>$x$." in page(changed, "one").article.text
    assert "A released role: 200." in page(changed, "two").article.text


@pytest.mark.slow
def test_a_figure_has_its_caption_and_alt_text(changed):
    figure = page(changed, "one").select_one("figure#empty")
    assert figure.img["alt"] == "No: lines"
    assert figure.select_one(".caption-text").text == "Axes $a$ <b>."


@pytest.mark.slow
def test_the_kernel_is_this_python_on_one_thread(changed):
    assert f"7 {sys.prefix} 1" in page(changed, "two").article.text


@pytest.mark.slow
def test_a_link_with_jupyters_anchor_reaches_its_section(changed):
    links = [link["href"] for link in page(changed, "one").select("article p a.reference")]
    assert links == ["two.html#" + page(changed, "two").select_one("section section")["id"]] * 2


@pytest.mark.slow
def test_what_a_reader_left_in_a_chapter_reaches_neither_page_nor_download(changed):
    assert "The size is 1" in page(changed, "three").article.text
    download = book_notebooks.read(changed / "_sources/chapters/three.ipynb")
    assert download.metadata.kernelspec.name == "python3"
    assert "size = 5" not in json.dumps(download)


@pytest.mark.slow
def test_a_download_is_the_chapter_with_its_outputs(changed):
    path = changed / "_sources/chapters/one.ipynb"
    download = book_notebooks.read(path)
    nbformat.validate(download)
    _, title, declared, injected, *rest = (cell.source for cell in download.cells)
    chapter = book_notebooks.read(changed.parents[1] / "{source}/chapters/one.ipynb")
    assert [title, declared, *rest] == [cell.source for cell in chapter.cells]
    assert "N = 400" in injected
    assert "Half is 200.0" in json.dumps(download)
    assert "Figure 1.</b> Axes" in json.dumps(download)
    assert str(changed.parents[1]) not in path.read_text()


@pytest.mark.slow
def test_an_untouched_download_passes_even_strict_nbval(changed, tmp_path):
    shutil.copy(changed / "_sources/chapters/one.ipynb", tmp_path)
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "one.ipynb"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.slow
def test_a_download_begins_with_what_to_install(changed):
    one, two = (
        book_notebooks.read(changed / f"_sources/chapters/{n}.ipynb") for n in ("one", "two")
    )
    assert f"version {metadata.version('cv-error-rates')} of the project" in one.cells[0].source
    assert ".[book]" in one.cells[0].source
    assert f"numpy=={metadata.version('numpy')}" in two.cells[0].source  # it needs no cvlib
    assert all("on PyPI is unrelated" in each.cells[0].source for each in (one, two))


@pytest.mark.slow
def test_the_build_is_recorded_without_the_machines_names(changed):
    text = (changed / "results/build.json").read_text()
    record = json.loads(text)
    assert record["parameters"] == {"seed": 7, "N": 400, "size": 1}
    assert record["packages"]["numpy"] == metadata.version("numpy")
    assert list(record["seconds"]) == [f"chapters/{n}.ipynb" for n in ("one", "two", "three")]
    assert min(record["seconds"].values()) > 0
    assert not any(name in text for name in (platform.node(), sys.prefix, str(changed.parents[1])))
    assert (changed / "results/sizes.csv").read_text() == "name,size\nit's,400\n"
    for name in "index", "one":
        footer = page(changed, name).select_one("footer .cvlib-stamp").text
        assert footer == f"Version {record['version']}, commit unknown, built on {record['date']}"


@pytest.mark.long
@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (("code", "1 / 0"), "one.ipynb stopped with ZeroDivisionError"),
        (("code", "import os\nos._exit(1)"), "one.ipynb stopped with a dead kernel"),
        (("code", "import warnings\nwarnings.warn('careful')"), "the pages did not build"),
        (("markdown", "[A link](one.ipynb#No-such-section)"), "the pages did not build"),
    ],
)
def test_a_failed_build_leaves_the_earlier_book(
    tmp_path, monkeypatch, capsys, write_book, earlier, cell, message
):
    monkeypatch.setattr(
        book_command, "sources", lambda: write_book(tmp_path / "source", one=[cell])
    )
    before = contents(earlier.parent)
    assert main(["book", "--output", str(earlier)]) == 1
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert contents(earlier.parent) == before


@pytest.mark.long
@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_nothing_behind(tmp_path, write_book, wait_until, earlier, number):
    """Two chapters that ignore signals are running, and a third is waiting."""
    started, scratch = tmp_path / "started", tmp_path / "scratch"
    started.mkdir()
    scratch.mkdir()
    stubborn = f"""
        import os, pathlib, signal, time
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        pathlib.Path({str(started)!r}, str(os.getpid())).touch()
        time.sleep(600)
        """
    source = write_book(tmp_path / "source", **{name: [("code", stubborn)] for name in "abc"})
    script = f"""
import pathlib, signal, sys
from cvlib._cli import book_command, main
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
book_command.sources = lambda: pathlib.Path({str(source)!r})
sys.exit(main(["book", "--output", {str(earlier)!r}]))
"""
    before, env = contents(earlier.parent), {**os.environ, "TMPDIR": str(scratch)}
    with subprocess.Popen([sys.executable, "-c", script], env=env, stderr=subprocess.PIPE) as run:
        try:
            wait_until(lambda: len(os.listdir(started)) == 2)
            children = psutil.Process(run.pid).children(recursive=True)
            run.send_signal(number)
            complaint = run.communicate(timeout=60)[1]
        finally:
            run.kill()
    assert (run.returncode, complaint) == (130, b"")
    assert sorted(os.listdir(started)) == sorted(str(child.pid) for child in children)
    assert not any(child.is_running() for child in children)
    assert contents(earlier.parent) == before
    assert not contents(scratch)


def test_a_new_book_replaces_an_earlier_one_whole(earlier):
    publish(earlier, "later")
    assert sorted(os.listdir(earlier)) == [".cvlib-book", "later.html"]
    assert os.listdir(earlier.parent) == ["html"]


def test_an_interrupt_between_the_renames_restores_the_earlier_book(monkeypatch, earlier):
    def rename(path, target):
        if path.name == "new":
            raise KeyboardInterrupt
        os.rename(path, target)

    before = contents(earlier.parent)
    monkeypatch.setattr(Path, "rename", rename)
    with pytest.raises(KeyboardInterrupt):
        publish(earlier, "later")
    assert contents(earlier.parent) == before


def test_publishing_assumes_nothing_that_windows_lacks(monkeypatch, earlier):
    """There `Path.is_mount` raises, and files inherit the permissions of the folder they are in."""
    modes = []

    def rename(path, target):
        modes.append(path.parent.stat().st_mode)
        os.rename(path, target)

    monkeypatch.setattr(Path, "is_mount", None)
    monkeypatch.setattr(Path, "rename", rename)
    publish(earlier, "later")
    assert modes == [earlier.parent.stat().st_mode] * 2


@pytest.mark.long
def test_a_plain_jupyter_book_build_can_be_replaced_but_not_what_it_found(tmp_path, write_book):
    output = write_book(tmp_path, one=[]) / "_build" / "html"
    output.mkdir(parents=True)
    (output / "notes.txt").write_text("mine")
    command = [sys.executable, *book_build._JUPYTER_BOOK, "build", tmp_path]
    subprocess.run(command, check=True, capture_output=True)
    assert (output / "chapters" / "one.html").exists()
    with pytest.raises(ValueError, match=r"holds notes\.txt"):
        book_output.check(output)
    (output / "notes.txt").unlink()
    publish(output, "later")
    assert sorted(os.listdir(output)) == [".cvlib-book", "later.html"]


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("site", "which cvlib book did not write"),
        ("site/html", "holds notes.txt"),
        ("site/html/notes.txt", "is a file"),
        ("site/html/notes.txt/below", "cannot write in"),
        (".", "cannot be replaced as a whole"),
    ],
)
def test_other_peoples_files_are_never_replaced(
    tmp_path, monkeypatch, capsys, write_book, earlier, output, message
):
    source = write_book(tmp_path / "source", one=[("code", "1 / 0")])
    (earlier / "notes.txt").write_text("mine")
    monkeypatch.setattr(book_command, "sources", lambda: source)
    monkeypatch.chdir(tmp_path)
    before = contents(tmp_path)
    assert main(["book", "--output", output]) == 2
    assert message in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_chapters_are_found_at_any_depth(tmp_path, write_book):
    source = write_book(tmp_path, one=[], two=[], three=[])
    (source / "_toc.yml").write_text(
        "{format: jb-book, root: chapters/index, chapters: ["
        "{file: chapters/two.ipynb, sections: [{file: chapters/three}]}, {file: chapters/one}]}"
    )
    assert [path.stem for path in book_notebooks.chapters(source)] == ["two", "three", "one"]


def test_a_missing_extra_is_named(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "papermill", None)
    assert main(["book"]) == 2
    assert 'pip install ".[book]"' in capsys.readouterr().err
