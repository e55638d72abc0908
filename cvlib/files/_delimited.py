"""Tables as text: delimited ones, as pandas parses them, and ARFF.

Double quotes protect a cell. Spaces around cells, blank rows, trailing separators and the kind of
line end do not matter. Repeated tabs count as one in a row that is otherwise too long and lacks no
value. One-cell footnotes are skipped, with a note.
"""

import csv
import dataclasses
import functools
import io
import itertools
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from cvlib.files._bytes import Text
from cvlib.files._cells import data_rows, filled
from cvlib.files._columns import HEAD_ROWS, ColumnPlan, Rows, find_layout, holds_data
from cvlib.files._request import Options, listed, quoted, require_shape, rows_named, tidy
from cvlib.files._values import (
    DATES,
    MISSING_NUMBERS,
    NOMINAL,
    NUMBERS,
    TEXT,
    Contents,
    Variable,
    is_number,
)

_HEAD_BYTES = _LONGEST_LINE = 1_000_000
_SAMPLED_ROWS, _SAMPLED_CELLS = 4000, 250_000
# With these known to pandas, a column with gaps arrives as numbers, many times faster than as text.
_COMMON_GAPS = [
    spelling + padding
    for word in ("", *MISSING_NUMBERS)
    for spelling in {word, word.lower(), word.upper()}
    for padding in ("", " ")
]
# Before 3.1, pandas' default converter keeps 17 digits, leading zeros included.
EXACTLY: dict[str, Any] = (
    {"float_precision": "round_trip"}
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    else {}
)


class Delimited:
    """The `Source` that a text file is."""

    def __init__(self, text: Text, options: Options) -> None:
        self.text, self.options = text, options
        lines = _head_lines(text.top)
        separator = options.separator or _find_separator(lines)
        head, offsets = _split(lines, separator)
        layout = find_layout(head, options, separator)
        self.offset = offsets[layout.start]
        if separator == "\t":
            layout = dataclasses.replace(
                layout, body=[_closed_up(row, layout.width) for row in layout.body]
            )
        self.layout = layout

    def sample(self, plan: ColumnPlan) -> tuple[Rows, int]:
        """Count the lines as they stream past, and keep some from all over the file."""
        width = len(self.layout.names)
        step = self.text.size // min(_SAMPLED_ROWS, _SAMPLED_CELLS // width)
        count, longest, rows = 0, 1, []
        with self.text.lines() as lines:
            for _ in range(self.text.top.count(b"\n", 0, self.offset)):
                lines.readline()
            while line := lines.readline():
                rows.append(_cells_of(line, self.layout.separator))
                longest = max(longest, len(line))
                skipped = lines.read(max(step - 2 * len(line), 0))
                count += 1 + skipped.count("\n")
                if skipped and not skipped.endswith("\n"):
                    count += 1
                    lines.readline()
                require_shape(count, width)
        return rows, min(count, self.text.size // longest)  # some of the lines may be blank

    def cells(self, plan: ColumnPlan) -> pd.DataFrame:
        data, width, notes = self.text.whole(), self.layout.width, self.options.notes
        lines = data.count(b"\n", self.offset) + (not data.endswith(b"\n"))
        frame = _parsed(data, self.offset, plan, lines)
        if len(doubled := _overlong(frame, plan)) and self.layout.separator == "\t":
            rows = (line.decode().split("\t") for line in data[self.offset :].split(b"\n"))
            data = "\n".join("\t".join(_closed_up(row, width)) for row in rows).encode()
            frame = _parsed(data, 0, plan, lines)
            notes.append(
                f"Read repeated tabs as one in {rows_named(doubled)}, which lack no value."
            )
        if len(overlong := _overlong(frame, plan)):
            raise ValueError(
                f"there are more than the expected {width} cells in {rows_named(overlong)}. Put "
                "quotes around a cell that holds the separator, or set --separator or --header."
            )
        if len(frame) < lines:
            notes.append(
                f"Quoted cells hold {lines - len(frame):,} line break(s). If that is not meant, "
                "a stray quotation mark has joined rows."
            )
        return data_rows(frame, plan.label, notes)


def _overlong(frame: pd.DataFrame, plan: ColumnPlan) -> pd.Index:
    """Return the rows with a cell too many, which shifts the others into the wrong columns."""
    rows = np.flatnonzero(filled(frame.iloc[:, plan.layout.width :]).any(axis=1))
    return data_rows(frame.iloc[rows], plan.label, []).index if len(rows) else frame.index[:0]


def _closed_up(row: list[str], width: int) -> list[str]:
    """Drop the empty cells of a row that is too long, if just the right number are filled."""
    if not any(map(str.strip, row[width:])):
        return row
    cells = list(filter(str.strip, row))
    return cells if len(cells) == width else row


def _head_lines(top: bytes) -> list[bytes]:
    """Return the first lines of a file: fewer if they are long."""
    lines = list(itertools.islice(io.BytesIO(top), HEAD_ROWS))
    if max(map(len, lines[:5])) > _LONGEST_LINE:
        raise ValueError("the first lines are too long for a table with one observation a row.")
    sizes = itertools.accumulate(map(len, lines))
    return lines[: max(5, sum(size <= _HEAD_BYTES for size in sizes))]


def _find_separator(lines: list[bytes]) -> str:
    """Return the separator that sets the most numbers free; a space stands for any blanks."""
    if declared := re.fullmatch(rb'"?sep=([,;|\t])"?\s*', lines[0], re.I):
        return declared[1].decode()
    # With the wrong separator, a line of a spectrum would be too long a cell for the csv module.
    lines = [line[:10_000].decode(errors="ignore").rstrip("\n").encode() + b"\n" for line in lines]
    tables = {mark: list(filter(holds_data, _split(lines, mark)[0])) for mark in "\t;|, "}
    most = max(map(len, tables.values()))
    marks = [mark for mark in "\t;|," if 2 * len(tables[mark]) > most]
    if not marks:
        return " " if most else ","
    best = max(marks, key=lambda mark: sum(is_number(c) for row in tables[mark] for c in row))
    commas = [cell for row in tables[" "] for cell in row if "," in cell]
    if best == "," and 2 * len(tables[" "]) > most and commas and all(map(is_number, commas)):
        return " "  # the commas are decimal
    return best


def _split(lines: list[bytes], separator: str) -> tuple[Rows, list[int]]:
    """Return the rows, and the byte at which each begins; a quoted cell may span lines."""
    text = b"".join(lines).decode()
    if separator == " ":
        text = "\n".join(line.strip(" ") for line in text.replace("\t", " ").split("\n"))
    starts = [0, *itertools.accumulate(map(len, lines))]
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, offsets = [], [0]
    try:
        for row in reader:
            rows.append([tidy(cell) for cell in row])
            offsets.append(starts[reader.line_num])
    except csv.Error as error:
        raise ValueError(
            f"row {len(rows) + 1} has a very long cell, or a quotation mark that is never closed."
        ) from error
    return rows, offsets


def _cells_of(line: str, separator: str) -> list[str]:
    """Split a line; there are no cells if a quoted cell goes on in another."""
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True), [])
    except csv.Error:
        return []


def _parsed(data: bytes, offset: int, plan: ColumnPlan, lines: int) -> pd.DataFrame:
    layout, width = plan.layout, len(plan.layout.names)
    as_typed = [j for j in (plan.label, plan.subject) if j is not None]
    separator = r"\s+" if layout.separator == " " else layout.separator
    for _ in range(10):
        require_shape(lines, width)
        gaps = {
            j: _COMMON_GAPS if j < layout.width and j not in as_typed else [""]
            for j in range(width)
        }
        stream = io.BytesIO(data)
        stream.seek(offset)
        try:
            frame = _read_csv(stream, width, as_typed, gaps, sep=separator, decimal=plan.decimal)
            frame.index = pd.RangeIndex(layout.start + 1, layout.start + 1 + len(frame))
            return frame
        except pd.errors.ParserError as error:
            if wider := re.search(r"saw (\d+)", str(error)):
                width = int(wider[1])  # perhaps only trailing separators
            elif unclosed := re.search(r"inside string starting at row (\d+)", str(error)):
                row = layout.start + int(unclosed[1]) + 1
                raise ValueError(f"row {row} has a quotation mark that is never closed.") from None
            else:
                break
    raise ValueError("the rows do not form a table; name the separator with --separator.")


def _read_csv(
    stream: io.BytesIO, width: int, as_typed: list[int], gaps: Any, **options: Any
) -> pd.DataFrame:
    """Return a row for every line. A column of mixed types is expected: see `as_numbers`."""
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        frame: pd.DataFrame = pd.read_csv(
            stream,
            names=range(width),
            dtype=dict.fromkeys(as_typed, object),
            keep_default_na=False,
            na_values=gaps,
            skip_blank_lines=False,
            skipinitialspace=True,
            **options | EXACTLY,
        )
    return frame


# --------------------------------------------------------------------------------------------------
# Weka's ARFF: a list of the columns, and then one row to a line.
#
# The rows are rewritten as CSV, for pandas. SciPy's reader refuses string columns and labels that
# are not ASCII, and must read a whole file before a limit can be checked.
#
# Rows are numbered by their lines, and only ? is missing. Sparse rows, weighted rows and undeclared
# nominal values are refused.


_QUOTED = rb"""'(?:[^'\\\n]|\\.)*+'|"(?:[^"\\\n]|\\.)*+\""""
_ATTRIBUTE = re.compile(rb"(?im)^[ \t]*@attribute[ \t]+(" + _QUOTED + rb"|[^\s{]+)[ \t]*(.*)")
_DATA = re.compile(rb"(?im)^[ \t]*@data\b.*\n")
_TOKEN = re.compile(_QUOTED + rb"|%.*|[,{}]|[^\s,{}%]+")
_UNLIKE_CSV = re.compile(rb"""['"%{?\t]| (?<!, )""")
_ROW_START = re.compile(r"\n[ \t]*[^%@\s]")
_KINDS = {
    **dict.fromkeys([b"numeric", b"real", b"integer"], NUMBERS),
    **{b"string": TEXT, b"date": DATES, b"{": NOMINAL},
}


def is_arff(top: bytes) -> bool:
    """Whether the text declares a relation before anything but comments."""
    return bool(re.match(rb"(?i)(?:\s++|%.*+)*+@relation\s", top))


def arff_contents(text: Text) -> Contents:
    """Return what the file declares. Its rows are numbered by their lines."""
    whole, top = functools.cache(text.whole), text.top
    if not _DATA.search(top):
        require_shape(1, len(_ATTRIBUTE.findall(top)))
        top = whole()
    if not (data := _DATA.search(top)):
        raise ValueError("the ARFF file has no rows below a line @data.")
    attributes = _ATTRIBUTE.findall(top, 0, data.start())
    require_shape(1, len(attributes))
    variables = list(itertools.starmap(_variable, attributes))

    def load(columns: list[int], count: int | None) -> pd.DataFrame:
        source = top[: top.rindex(b"\n") + 1] if count else whole()  # the top may end mid-line
        numbers, csv = _as_csv(source, data.end(), len(variables), count)
        if not numbers:
            return pd.DataFrame(columns=columns)
        as_typed = [j for j in columns if variables[j].kind != NUMBERS]
        frame = _read_csv(csv, len(variables), as_typed, [""], usecols=columns)
        frame.index = pd.Index(numbers)
        for j in columns:
            if variables[j].kind == NOMINAL:
                _refuse_undeclared(frame[j], variables[j].name, attributes[j][1])
        return frame

    return Contents(_count_rows(text, len(variables)), variables, load)


def _variable(name: bytes, declaration: bytes) -> Variable:
    word = re.match(rb"\{|\w*", declaration)
    kind = word[0].lower() if word else b""
    if kind not in _KINDS:
        raise ValueError(
            f"the ARFF attribute {quoted(_unquoted(name).decode())} is of type "
            f"{quoted(kind.decode())}, not numeric, nominal, string or date; save the table as CSV."
        )
    return Variable(_unquoted(name).decode(), _KINDS[kind])


def _count_rows(text: Text, width: int) -> int:
    """Count the rows as they stream past, and stop as soon as they are too many."""
    count = 0
    with text.lines() as lines:
        while block := lines.read(1 << 20):
            count += len(_ROW_START.findall(f"\n{block}{lines.readline()}"))
            require_shape(count, width)
    return count


def _as_csv(text: bytes, start: int, width: int, count: int | None) -> tuple[list[int], io.BytesIO]:
    """Return the line numbers of `count` rows, or of all, and those rows as CSV."""
    lines, csv = io.BytesIO(text), io.BytesIO()
    lines.seek(start)
    numbers = []
    for number, line in enumerate(lines, text.count(b"\n", 0, start) + 1):
        if _UNLIKE_CSV.search(line) or line.count(b",") != width - 1:
            if not (tokens := _tokens(line)):
                continue
            line = b",".join(map(_csv_cell, _cells(tokens, width, number))) + b"\n"
        csv.write(line)
        numbers.append(number)
        if len(numbers) == count:
            break
    csv.seek(0)
    return numbers, csv


def _tokens(line: bytes) -> list[bytes]:
    return [token for token in _TOKEN.findall(line) if not token.startswith(b"%")]


def _cells(tokens: list[bytes], width: int, number: int) -> list[bytes]:
    """Commas and blanks both separate values. Failing that, commas alone do, as some write it."""
    if tokens[0] == b"{":
        raise ValueError("the file is sparse ARFF; save it as plain ARFF or CSV.")
    if b"{" in tokens:
        raise ValueError(
            f"row {number} has a weight in braces, and weighted rows cannot be analysed; remove "
            "the weights if each row may count once."
        )
    words, cells = [token for token in tokens if token != b","], _between_commas(tokens)
    if len(words) == width and all(cells[:-1]):
        return words
    if len(cells) < width or any(cells[width:]):
        raise ValueError(
            f"row {number} has {len(words)} values, but the file declares {width} attributes."
        )
    return cells[:width]


def _between_commas(tokens: list[bytes]) -> list[bytes]:
    cells: list[list[bytes]] = [[]]
    for token in tokens:
        if token == b",":
            cells.append([])
        else:
            cells[-1].append(token)
    return [b" ".join(words) for words in cells]


def _csv_cell(cell: bytes) -> bytes:
    return b"" if cell == b"?" else b'"%b"' % _unquoted(cell).replace(b'"', b'""')


def _unquoted(cell: bytes) -> bytes:
    is_quoted = cell.startswith((b"'", b'"')) and re.fullmatch(_QUOTED, cell)
    return re.sub(rb"""\\([\\'"%])""", rb"\1", cell[1:-1]) if is_quoted else cell


def _refuse_undeclared(values: pd.Series, name: str, declaration: bytes) -> None:
    tokens = [token for token in _tokens(declaration) if token not in (b"{", b"}")]
    declared = {tidy(_unquoted(cell).decode()) for cell in (*tokens, *_between_commas(tokens))}
    for row, value in values.dropna().drop_duplicates().items():
        if tidy(value) not in declared:
            raise ValueError(
                f"row {row} has {quoted(value)} in column {quoted(name)}, but the file declares "
                f"only {listed(sorted(declared - {','}))}; correct it, or write ? if it is missing."
            )
