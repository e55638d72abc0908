"""Run the chapters, and store the outputs that nbval compares: ``make results``.

Those are the outputs of the cells tagged ``nbval-check-output``, at the default parameters. Nothing
else in a notebook is changed. Read the diff afterwards, and know why each number moved.
"""

from pathlib import Path

import nbformat

from cvlib._builder.notebooks import CHECKED, Notebook, chapters, execute_all, read, sources


def checked_cells(notebook: Notebook) -> list[Notebook]:
    return [cell for cell in notebook.cells if CHECKED in cell.metadata.get("tags", [])]


def store(path: Path, executed: Notebook) -> None:
    notebook = read(path)
    pairs = zip(checked_cells(notebook), checked_cells(executed), strict=True)
    for count, (cell, run) in enumerate(pairs, start=1):
        cell.execution_count = count  # nbval does not compare a cell that has none
        cell.outputs = joined_streams(run.outputs)
    nbformat.write(notebook, path)  # type: ignore[no-untyped-call]


def joined_streams(outputs: list[Notebook]) -> list[Notebook]:
    """Join printed text, which the kernel sends in pieces that depend on its timing."""
    joined: list[Notebook] = []
    for output in outputs:
        if joined and output.output_type == joined[-1].output_type == "stream":
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined


if __name__ == "__main__":
    paths = [path for path in chapters(sources()) if checked_cells(read(path))]
    for path, executed in execute_all({path: {} for path in paths}).items():
        store(path, executed)
        print(f"Stored the results of {path.name}")
