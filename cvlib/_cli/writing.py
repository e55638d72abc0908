"""Writing the report and the predictions, without losing a file of the user's.

Each output's path is resolved once, to a real folder and a name that is no link. That path is the
one that is checked, and the one that is written.

A run that ends with any status but 0 changes neither output, and leaves no file behind. An input is
never replaced, by any path or link. Without --force, only an empty file or an earlier output of the
same kind is. Every folder on an output's path must exist.
"""

import argparse
import contextlib
import csv
import errno
import os
import re
import secrets
import shutil
import signal
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO, TypeAlias

from cvlib._data.assessment import Assessment
from cvlib._data.renderings import SIGNATURE

Writer: TypeAlias = Callable[[TextIO], object]

# For each option, what it writes, and the words near its start by which such a file is known.
_KINDS = {
    "output": ("an earlier report", SIGNATURE),
    "predictions": ("an earlier file of predictions", '"row","observed","qda_predicted"'),
}
_MOST_LINKS = 40  # in a row; Linux gives up there too
_FORMULA = re.compile(r"(?![-+]?[\d.]+\Z)\s*[-=+@－＝＋＠]")


@dataclass(frozen=True)
class _Output:
    flag: str
    typed: Path
    real: Path


class Outputs:
    """The files that a command is to write. Making this refuses them before any work is done."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._inputs = [path for path in (arguments.file, arguments.test) if path]
        self._force: bool = arguments.force
        self._outputs = []
        for flag in _KINDS:
            if typed := getattr(arguments, flag, None):
                with _blaming(flag, typed):
                    self._outputs.append(_Output(flag, typed, _real_path(typed)))
        # Some file systems ignore case.
        if len({str(output.real).casefold() for output in self._outputs}) < len(self._outputs):
            raise ValueError("--output and --predictions name the same file; choose another name.")
        self._check()

    @contextlib.contextmanager
    def replacing(self, **writers: Writer) -> Iterator[None]:
        """Write every output, or none. They are also put back if the ``with`` block fails."""
        with termination_as_interrupt(), contextlib.ExitStack() as cleanup:
            drafts = {}
            for output in self._outputs:
                drafts[output] = draft = _scratch_beside(output.real, cleanup)
                with _blaming(output.flag, output.typed):
                    _write_draft(draft, writers[output.flag], like=output.real)
            self._check()  # again, since the analysis may have taken minutes
            with contextlib.ExitStack() as undo:
                for output, draft in drafts.items():
                    with _blaming(output.flag, output.typed):
                        undo.callback(_restorer(output.real, cleanup))
                        os.replace(draft, output.real)
                yield
                undo.pop_all()

    def _check(self) -> None:
        for output in self._outputs:
            with _blaming(output.flag, output.typed):
                if os.path.lexists(output.real):
                    self._check_replaceable(output)
                tempfile.TemporaryFile(dir=output.real.parent).close()

    def _check_replaceable(self, output: _Output) -> None:
        option = f"--{output.flag} {output.typed}"
        if any(os.path.exists(path) and output.real.samefile(path) for path in self._inputs):
            raise ValueError(f"{option} is the input file; choose another name.")
        if not output.real.is_file():
            raise ValueError(f"{option} is a folder or a device; name a file.")
        kind, signature = _KINDS[output.flag]
        with output.real.open("rb") as stream:
            start = stream.read(200)
        if start and signature.encode() not in start and not self._force:
            raise ValueError(
                f"{option} exists and is not {kind}; "
                "choose another name, or replace it with --force."
            )


def _real_path(path: Path) -> Path:
    """Follow links as the system does. `Path.resolve` would let ".." cancel a missing folder."""
    for _ in range(_MOST_LINKS):
        for folder in reversed(path.parents):
            if not folder.is_dir():
                raise OSError(errno.ENOENT, f"there is no folder {folder}; create it first")
        path = path.parent.resolve() / path.name
        if not path.is_symlink():
            return path
        path = path.parent / path.readlink()
    raise OSError(errno.ELOOP, "its links go round in a loop")


@contextlib.contextmanager
def _blaming(flag: str, typed: Path) -> Iterator[None]:
    """Name the output in what the system reports, which may name a draft or no file at all."""
    try:
        yield
    except OSError as error:
        raise ValueError(f"--{flag} {typed} cannot be written: {error.strerror}.") from None


def _scratch_beside(path: Path, cleanup: contextlib.ExitStack) -> Path:
    """Return an unused name on the same file system, where a rename takes a single step."""
    scratch = path.with_name(f".cvlib-{secrets.token_hex(8)}.tmp")
    cleanup.callback(scratch.unlink, missing_ok=True)
    return scratch


def _write_draft(draft: Path, write: Writer, like: Path) -> None:
    with draft.open("x", encoding="utf-8", errors="replace", newline="") as stream:
        write(stream)
    if like.is_file():
        shutil.copymode(like, draft)


def _restorer(path: Path, cleanup: contextlib.ExitStack) -> Callable[[], None]:
    """Keep what is at `path`, and return a function that brings that state back."""
    if not path.exists():
        return lambda: path.unlink(missing_ok=True)
    kept = _scratch_beside(path, cleanup)
    try:
        os.link(path, kept)
    except OSError:  # a file system without hard links
        shutil.copy2(path, kept)
    return lambda: os.replace(kept, path)


def write_predictions(result: Assessment, stream: TextIO) -> None:
    """Write each row's labels and posteriors as CSV."""
    frame = result.predictions().round(6)
    for name in "observed", "qda_predicted", "lda_predicted":
        frame[name] = frame[name].map({label: _inert(label) for label in frame[name].unique()})
    frame.to_csv(stream, index_label="row", quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")


def _inert(label: object) -> object:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    return f"'{label}" if isinstance(label, str) and _FORMULA.match(label) else label


@contextlib.contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """Clean up after ``kill`` or a time limit as after Ctrl-C."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
