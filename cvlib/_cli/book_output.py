"""Put a finished book in its place without ever losing what was there."""

import shutil
import tempfile
from pathlib import Path

_MANIFEST = ".cvlib-book"  # lists the book's own files, the only ones that a rebuild may delete
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}


def check(output: Path) -> None:
    """Raise a ValueError unless `output` is new, empty, or holds only a book built here."""
    remedy = "give --output a new or empty folder."
    if Path.cwd().is_relative_to(output) or (output.exists() and output.is_mount()):
        raise ValueError(f"{output} cannot be replaced as a whole; give --output a folder in it.")
    if output.is_dir():
        manifest = output / _MANIFEST
        ours = manifest.read_text(encoding="utf-8").splitlines() if manifest.is_file() else []
        own = {*ours, _MANIFEST}
        for path in output.rglob("*"):
            name = path.relative_to(output).as_posix()
            if name not in own and path.name not in _LITTER:
                raise ValueError(f"{output} holds {name}, which cvlib book did not write; {remedy}")
    elif output.exists():
        raise ValueError(f"{output} is a file; {remedy}")

    nearest = next(folder for folder in output.parents if folder.exists())
    try:
        with tempfile.TemporaryDirectory(dir=nearest):
            pass
    except OSError as error:
        raise ValueError(f"cannot write in {nearest} ({error.strerror}); {remedy}") from None


def publish(pages: Path, output: Path) -> None:
    """Replace `output` with a copy of `pages`, by two renames on the same file system."""
    names = sorted(path.relative_to(pages).as_posix() for path in pages.rglob("*"))
    (pages / _MANIFEST).write_text("\n".join(names) + "\n", encoding="utf-8")
    check(output)  # again: minutes have passed
    output.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{output.name}-", dir=output.parent) as beside:
        new, old = Path(beside, "new"), Path(beside, "old")
        shutil.copytree(pages, new)
        try:
            if output.exists():
                output.rename(old)
            new.rename(output)
        finally:
            if old.exists() and not output.exists():
                old.rename(output)
