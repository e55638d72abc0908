"""The door: one function for every kind of file."""

import contextlib
import errno
import functools
import gzip
import math
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from cvlib._groups import Groups
from cvlib._leaks import sample_of_row_numbers
from cvlib._types import Array, printable
from cvlib.files._binary import READERS, Frame
from cvlib.files._bytes import Text, format_of, undamaged
from cvlib.files._cells import Source, refuse_too_many
from cvlib.files._columns import ColumnPlan, Rows, make_plan
from cvlib.files._delimited import Delimited, arff_contents, is_arff
from cvlib.files._model import is_model, read_model
from cvlib.files._request import Options, require_sample_within, require_size, require_within, tidy
from cvlib.files._table import Table, make_table
from cvlib.files._values import MISSING_NUMBERS, absent, parse_number


def read(
    path: str | os.PathLike[str],
    *,
    label: str | None = None,
    features: Sequence[str] | None = None,
    exclude: Sequence[str] | None = None,
    sheet: str | None = None,
    header: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Sequence[str] | None = None,
    subject: str | None = None,
    exclude_groups: Sequence[str] | None = None,
) -> Table | Groups:
    """Read labelled observations or a Gaussian model (YAML, JSON).

    Observations may be delimited text, a workbook, or an ARFF, Stata, SPSS or Parquet file, and
    any file may be gzipped. Each option is the command line's option of like name, and is
    inferred if not given.

    Parameters
    ----------
    path : path-like
        The file.
    label : str, optional
        The column of labels: its name, or its number from 1. Where a number is also another
        column's name, write ``"name:1"`` or ``"column:1"``.
    features, exclude : sequence of str, optional
        The columns to use, or not to use. ``"3-10"`` and ``"first..last"`` are ranges.
    sheet : str, optional
        A workbook's sheet: its name, or its number from 1.
    header : int, optional
        The number of the row of column names, or 0 if there is none.
    separator, decimal, encoding : str, optional
        How the text is written.
    missing : sequence of str, optional
        What marks a missing value.
    subject : str, optional
        The column that says which rows come from the same subject. It is no feature.
    exclude_groups : sequence of str, optional
        The labels whose rows are left out.

    Returns
    -------
    Table or Groups
        Observations or a model, whichever the file holds.

    Notes
    -----
    Rows are numbered from 1 as a spreadsheet shows them, header and blank rows included. In an
    ARFF file they are numbered by their lines, and in a Stata, SPSS or Parquet file the first
    observation is row 1.

    A range of columns includes both ends, and passes over the labels and subjects. ``-``, ``..``
    and ``:`` mean the same in it. A sheet's number counts hidden tabs too.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "birds.csv")
    ...     _ = path.write_text("Kind;Mass\\nwren;9,5\\nwren;8\\ntit;NA\\ntit;18\\ntit;17,5\\n")
    ...     table = read(path, label="kind")
    >>> table.X["Mass"].tolist()
    [9.5, 8.0, 18.0, 17.5]
    >>> table.notes
    ("Left out row 4: no value in 'Mass'.",)
    """
    options = locals().copy()
    return _read(Path(options.pop("path")), Options(**options))


def read_test(path: str | os.PathLike[str], training: Table, **options: Any) -> Table:
    """Read the features, labels and any subjects of `training` from a second file."""
    options |= {"label": training.y.name, "features": training.X, "exclude": None}
    options["subject"] = None if training.subjects is None else training.subjects.name
    table = _read(Path(path), Options(**options, is_test=True), training)
    if not isinstance(table, Table):
        raise ValueError(f"{printable(Path(path).name)}: --test needs observations, not a model.")
    return table


def _read(path: Path, options: Options, training: Table | None = None) -> Table | Groups:
    try:
        with _opened(path) as stream:
            source = _source(stream, Path(path.name.lower().removesuffix(".gz")).suffix, options)
            if isinstance(source, Groups):
                return source
            plan = make_plan(source.layout, options)
            size_precheck(*source.sample(plan), plan, options)
            return make_table(source.cells(plan), plan, options, training)
    except OverflowError:
        raise ValueError(f"{printable(path.name)}: a whole number has over 308 digits.") from None
    except ValueError as error:
        raise ValueError(
            " ".join([f"{printable(path.name)}: {error}", *options.warnings])
        ) from None


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    """Open the contents so that they can be read twice, which takes a copy of a pipe or gzip."""
    if path.is_dir():
        remedy = (
            "this is a folder; name one file. To join the parts of a Parquet data set, use "
            "pandas.read_parquet(folder).to_parquet(file)"
        )
        raise IsADirectoryError(errno.EISDIR, remedy, str(path))
    require_size(path.stat().st_size)
    with contextlib.ExitStack() as files:
        stream: IO[bytes] = files.enter_context(path.open("rb"))
        if not path.is_file():
            stream = _copy(stream.read, files.enter_context(tempfile.TemporaryFile()))
        if format_of(stream) == "gzip":
            stream = _copy(_unpacker(stream), files.enter_context(tempfile.TemporaryFile()))
        yield stream


def _copy(read: Callable[[int], bytes], copy: IO[bytes]) -> IO[bytes]:
    while block := read(1 << 24):
        require_size(copy.tell() + len(block))
        copy.write(block)
    return copy


def _unpacker(stream: IO[bytes]) -> Callable[[int], bytes]:
    # The file ends with its unpacked size, modulo 2³². No gzip file unpacks 1,033-fold.
    packed = stream.seek(0, 2)
    stream.seek(max(packed - 4, 0))
    if (size := int.from_bytes(stream.read(), "little")) < 1033 * packed:
        require_within(
            size, "bytes of text", "use a sample of the rows, unless the file is cut short"
        )
    stream.seek(0)
    return undamaged("gzip")(gzip.GzipFile(fileobj=stream, mode="rb").read)


def _source(stream: IO[bytes], suffix: str, options: Options) -> Source | Groups:
    kind = format_of(stream)
    if kind == "gzip":
        raise ValueError("the file is compressed twice; unpack it first.")
    if kind in READERS:
        options.refuse("sheet header separator encoding", f"{kind} files")
        return Frame(READERS[kind](stream), options)
    if kind != "text":
        from cvlib.files._excel import Sheet, xls_tabs, xlsx_tabs  # openpyxl is slow to import

        options.refuse("separator encoding", "a workbook")
        return Sheet(xlsx_tabs(stream) if kind == ".xlsx" else xls_tabs(stream), options)
    options.refuse("sheet", "a text file")
    text = Text(stream, options)
    if is_arff(text.top):
        if options.header:
            options.refuse("header", "ARFF")
        if options.separator not in (",", " ", "\t"):
            options.refuse("separator", "ARFF")
        return Frame(arff_contents(text), options)
    return (
        read_model(text, suffix, options)
        if is_model(text.top, suffix)
        else Delimited(text, options)
    )


# --------------------------------------------------------------------------------------------------
# Refusing a table that is past a limit from a sample of its rows, before it is parsed.
#
# Whatever the sample leaves in doubt counts in the table's favour, and is checked again later.


def size_precheck(rows: Rows, count: int, plan: ColumnPlan, options: Options) -> None:
    """Check the limits on groups and features, given some of a table's `count` rows."""
    layout, missing = plan.layout, options.missing
    width = max(layout.width, plan.label + 1)
    unused = absent([*plan.missing_labels, *(options.exclude_groups or ())])
    rows = [row for row in rows if len(row) >= width and not any(row[width:])]
    rows = [row for row in rows if tidy(row[plan.label]).casefold() not in unused]
    labels = np.array([tidy(row[plan.label]) for row in rows], dtype=object)
    refuse_too_many(sorted(set(labels)), layout.names[plan.label])

    columns = [j for j in plan.features if j < width and j not in layout.unmeasured]
    if layout.variables:  # a column with value labels may turn out to be nominal
        columns = [j for j in columns if not layout.variables[j].value_labels]
    count = max(count, len(rows))
    try:
        return require_sample_within(len(set(labels)), len(columns) if rows else 0, count)
    except ValueError:
        pass  # some of the columns may be no features
    gaps = absent([*MISSING_NUMBERS, *(missing or ())])
    codes = {parse_number(text, plan.decimal) for text in missing or ()} - {None}

    @functools.cache
    def number(cell: str) -> float:
        value = parse_number(cell := cell.strip(), plan.decimal)
        if value is None:
            return math.nan if cell.casefold() in gaps else math.inf  # which stands for text
        return math.nan if value in codes else value

    values = np.array([[number(row[j]) for row in rows] for j in columns])
    sure = _varies(values) & ~np.isinf(values).any(axis=1)
    for at in np.flatnonzero(sure & ~(np.round(values) < values).any(axis=1)):
        sure[at] = not sample_of_row_numbers(values[at], layout.names[columns[at]], count)
    values = values[sure]
    complete = ~np.isnan(values).any(axis=0)
    if complete.sum() > 1:  # a column that varies only in the other rows will be constant
        values, labels = values[:, complete], labels[complete]
    require_sample_within(len(set(labels)), int(_varies(values).sum()), count)


def _varies(values: Array) -> Array:
    return np.fmin.reduce(values, axis=1) < np.fmax.reduce(values, axis=1)
