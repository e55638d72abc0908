"""``cvlib book``: run the chapters, and turn a copy of the sources into pages.

`build`, here, calls the others in turn: `parameters` says what the reader changed, `notebooks` runs
the chapters, `tracing` stamps the pages, and `output` puts them in place.
"""

import ast
import html
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from cvlib._builder import notebooks, output
from cvlib._builder.notebooks import BuildError, Notebook
from cvlib._builder.parameters import Parameter
from cvlib._builder.tracing import (
    BUILD_PAGE,
    build_record,
    installation_note,
    record_as_markdown,
    source_identity,
    stamp_line,
)

# Not the jupyter-book script, which may be another environment's or not on the path.
_JUPYTER_BOOK = ("-P", "-c", "from jupyter_book.cli.main import main; main()")
_STRICT = ("--all", "--warningiserror", "--nitpick", "--keep-going", "--quiet")


def build(
    source: Path, folder: Path, parameters: Mapping[str, Parameter], changed: Mapping[str, object]
) -> None:
    """Put the book in `folder`, with the `changed` values, or leave that folder as it was."""
    output.check(folder)
    jobs = {
        path: {name: value for name, value in changed.items() if path in parameters[name].chapters}
        for path in notebooks.chapters(source)
    }
    built = source_identity(source)
    values = {name: changed.get(name, each.default) for name, each in parameters.items()}
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch).resolve()
        _copy_sources(source, work, changed, built)
        book, seconds = _run_chapters(source, jobs)
        record = build_record(built, values, seconds)
        pages = _pages(book, work, record)
        _write_results(pages / "results", book, record)
        output.publish(pages, folder)


def _run_chapters(
    source: Path, jobs: Mapping[Path, Mapping[str, object]]
) -> tuple[dict[str, Notebook], dict[str, float]]:
    """Return the finished notebooks and their run times, by their paths within the book."""
    # On a new machine this fills a cache and says so, which in a chapter would fail the build.
    import matplotlib.font_manager  # noqa: F401

    names = {path: path.relative_to(source).as_posix() for path in jobs}
    seconds = dict.fromkeys(names.values(), 0.0)

    def on_done(path: Path, time: float) -> None:
        seconds[names[path]] = time
        print(f"Ran {path.name}", flush=True)

    done = notebooks.execute_all(jobs, on_done)
    for notebook in done.values():
        _fold_changed_parameters(notebook)
    return {names[path]: done[path] for path in jobs}, seconds


def _pages(book: Mapping[str, Notebook], work: Path, record: Mapping[str, Any]) -> Path:
    """Write the pages and their downloads in `work`, and return their folder."""
    for name, notebook in book.items():
        _write(notebook, work / name)
    if (page := work / f"{BUILD_PAGE}.md").exists():
        page.write_text(f"{page.read_text('utf-8')}\n{record_as_markdown(record)}", "utf-8")
    print("Writing the pages", flush=True)
    sphinx = subprocess.run(
        [sys.executable, *_JUPYTER_BOOK, "build", str(work), *_STRICT],
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        env={**os.environ, "PYTHONUTF8": "1"},
    )
    if sphinx.returncode:
        # The warnings come first; what follows is Jupyter Book's own traceback.
        said = sphinx.stderr.split("Traceback (most recent call last)")[0] or sphinx.stderr
        raise BuildError("the pages did not build", said.replace(f"{work}{os.sep}", ""))

    pages = work / "_build" / "html"
    for name, notebook in book.items():
        _write(_download(notebook, Path(name).name, record), pages / "_sources" / name)
    return pages


def _download(notebook: Notebook, name: str, record: Mapping[str, Any]) -> Notebook:
    """Return the notebook as it ran, after a note on how to run it."""
    code = "".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    note = installation_note(record, name, needs_cvlib="cvlib" in code)
    preface = {"cell_type": "markdown", "id": notebooks.PREFACE, "metadata": {}, "source": note}
    return {**notebook, "cells": [preface, *notebook.cells]}


def _write_results(folder: Path, book: Mapping[str, Notebook], record: Mapping[str, Any]) -> None:
    """Write ``build.json``, and ``NAME.csv`` for each text that a chapter glued as ``NAME_csv``."""
    folder.mkdir()
    (folder / "build.json").write_text(json.dumps(record, indent=2) + "\n", "utf-8")
    cells = (cell for notebook in book.values() for cell in notebook.cells)
    for shown in (each for cell in cells for each in cell.get("outputs", [])):
        name = shown.get("metadata", {}).get("scrapbook", {}).get("name", "")
        if name.endswith("_csv"):
            (text,) = map(ast.literal_eval, shown.data.values())  # `glue` keeps a repr
            (folder / f"{name.removesuffix('_csv')}.csv").write_bytes(text.encode())


def _copy_sources(
    source: Path, work: Path, changed: Mapping[str, object], built: Mapping[str, Any]
) -> None:
    """Copy contents only: an installed book may be read-only."""
    for path in (*source.glob("chapters/**/*"), *source.glob("_static/*"), source / "_toc.yml"):
        if path.is_file():
            copy = work / path.relative_to(source)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
    config = yaml.safe_load((source / "_config.yml").read_text(encoding="utf-8"))
    config["execute"]["execute_notebooks"] = "off"
    config["sphinx"]["config"]["cvlib_stamp"] = stamp_line(built)
    if changed:
        config.setdefault("html", {})["announcement"] = _banner(changed)
    (work / "_config.yml").write_text(yaml.safe_dump(config), encoding="utf-8")


def _fold_changed_parameters(notebook: Notebook) -> None:
    """Fold the cell that papermill added, as the chapter's own parameters are folded."""
    for cell in notebook.cells:
        if notebooks.INJECTED in cell.metadata.get("tags", []):
            cell.metadata.tags.append("hide-input")
            cell.metadata.mystnb = {
                "code_prompt_show": "Show the changed parameters",
                "code_prompt_hide": "Hide the changed parameters",
            }


def _banner(changed: Mapping[str, object]) -> str:
    settings = "; ".join(html.escape(f"{name} = {value}") for name, value in changed.items())
    return (
        f'<span class="cvlib-changed">This book was rerun with <b>{settings}</b>. '
        "Comparisons and claims that no longer apply are left out.</span>"
    )


def _write(notebook: Notebook, path: Path) -> None:
    path.write_text(json.dumps(notebook, indent=1), encoding="utf-8")
