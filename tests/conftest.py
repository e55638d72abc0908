"""Fixtures for the tests that build books or watch processes."""

import shutil
import textwrap
import time
from pathlib import Path

import nbformat
import pytest
import yaml

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def write_book():
    """Return a function that writes a small book with the real book's settings.

    A chapter is a list of cells, each a kind ("code" or "markdown"), a source and any tags.
    """

    def write(folder: Path, **chapters: list[tuple[str, ...]]) -> Path:
        (folder / "chapters").mkdir(parents=True)
        shutil.copy(ROOT / "_config.yml", folder)
        shutil.copytree(ROOT / "_static", folder / "_static")
        (folder / "chapters" / "index.md").write_text("# Front\n")
        part = {"caption": "Part", "chapters": [{"file": f"chapters/{name}"} for name in chapters]}
        contents = {"format": "jb-book", "root": "chapters/index", "parts": [part]}
        (folder / "_toc.yml").write_text(yaml.safe_dump(contents))
        for name, cells in chapters.items():
            kernel = {"name": "python3", "language": "python", "display_name": "Python 3"}
            notebook = nbformat.v4.new_notebook(metadata={"kernelspec": kernel})
            for kind, source, *tags in [("markdown", f"# {name}"), *cells]:
                new = getattr(nbformat.v4, f"new_{kind}_cell")
                notebook.cells.append(new(textwrap.dedent(source).strip(), metadata={"tags": tags}))
            nbformat.write(notebook, folder / "chapters" / f"{name}.ipynb")
        return folder

    return write


@pytest.fixture(scope="session")
def wait_until():
    """Return a function that waits for a condition. Its limit only ends a test that hangs."""

    def wait(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "gave up waiting"
            time.sleep(0.01)

    return wait
