"""A sheet of an Excel workbook, with its numbers as they are stored.

Unless a sheet is named, it is the only one that holds a table with the label column; a visible
sheet goes before a hidden one. A sheet's number counts all tabs, hidden ones too, and charts except
in .xls. Formulas give their stored values. In .xlsx, those that have none count as empty, with a
warning. Hidden and filtered rows count.
"""

import dataclasses
import io
import itertools
import warnings
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import partial
from typing import IO, Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import Stylesheet
from openpyxl.utils import coordinate_to_tuple
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel
from openpyxl.utils.escape import unescape

from cvlib.files._bytes import optional, undamaged
from cvlib.files._cells import data_rows
from cvlib.files._columns import HEAD_CELLS, HEAD_ROWS, ColumnPlan, Rows, find_layout, holds_data
from cvlib.files._request import (
    LIMITS,
    Options,
    folded,
    listed,
    quoted,
    require_shape,
    require_within,
)
from cvlib.files._values import as_text

# The row, column and value of each filled cell. None is a formula with no stored value.
Cells = Iterator[tuple[int, int, float | str | None]]
_UNCOMPUTED = "formulas with no stored value"


class Tab(NamedTuple):
    """A sheet or a chart, not yet read."""

    name: str
    state: str  # visible, hidden, or veryHidden: known only to the workbook's macros
    cells: Callable[[], Cells]
    count: Callable[[int], int]  # the filled cells, or enough of them to pass the given number


class Sheet:
    """The `Source` that is the named sheet, or the only one that holds the table."""

    def __init__(self, tabs: list[Tab], options: Options) -> None:
        self.options = options
        self.tab = (
            _only_table(tabs, options) if options.sheet is None else _named(tabs, options.sheet)
        )
        self.kinds: dict[int, str] = {}
        if not (head := _head(self._computed())):
            raise ValueError(f"sheet {quoted(self.tab.name)} is empty, or a chart.")
        self.layout = dataclasses.replace(find_layout(head, options), kinds=self.kinds)

    def sample(self, plan: ColumnPlan) -> tuple[Rows, int]:
        width, above = len(self.layout.names), self.layout.start
        count = self.tab.count((LIMITS["features"] + 1 + above) * width) // width - above
        return [row + [""] * (width - len(row)) for row in self.layout.body], count

    def cells(self, plan: ColumnPlan) -> pd.DataFrame:
        start, width = self.layout.start, len(self.layout.names)
        rows, columns, values = [], [], []
        for row, column, value in self._computed():
            if row >= start and column < width:
                rows.append(row + 1)
                columns.append(column)
                values.append(value)
        index, positions = np.unique(rows, return_inverse=True)
        require_shape(len(index), width)
        grid = np.full((len(index), width), np.nan, dtype=object)
        grid[positions, columns] = np.array(values, dtype=object)
        return data_rows(pd.DataFrame(grid, index).infer_objects(), plan.label, self.options.notes)

    def _computed(self) -> Cells:
        for row, column, value in self.tab.cells():
            if value is not None:
                yield row, column, value
                continue
            if not self.kinds:
                self.options.warnings.append(
                    f"There are {_UNCOMPUTED}, first in row {row + 1}, and they count as empty. "
                    "To compute them, open the workbook in a spreadsheet program and save it."
                )
            self.kinds[column] = _UNCOMPUTED


def _head(cells: Cells) -> Rows:
    """Return the first whole rows as text."""
    head: Rows = []
    for size, (row, column, value) in enumerate(cells):
        if row >= HEAD_ROWS or (row >= len(head) and size > HEAD_CELLS):
            break
        head += [[] for _ in range(row + 1 - len(head))]
        head[row] += [""] * (column + 1 - len(head[row]))
        head[row][column] = "" if value is None else as_text(value)
    return head


def _named(tabs: list[Tab], wanted: str) -> Tab:
    counted = [tab for tab in tabs if tab.state != "veryHidden"]
    for matches in (
        [tab for tab in tabs if tab.name == wanted],
        [tab for tab in tabs if folded(tab.name) == folded(wanted)],
        [tab for number, tab in enumerate(counted, 1) if str(number) == wanted],
    ):
        if len(matches) == 1:
            return matches[0]
    names = listed([tab.name for tab in counted])
    raise ValueError(f"--sheet: there is no sheet {quoted(wanted)}, only {names}.")


def _only_table(tabs: list[Tab], options: Options) -> Tab:
    if len(tabs) == 1:
        return tabs[0]
    heads = {tab: _head(tab.cells()) for tab in tabs}
    tables = [tab for tab in tabs if sum(map(holds_data, heads[tab])) > 2]
    label = folded(options.label or "")
    labelled = [
        tab for tab in tables if label and label in map(folded, itertools.chain(*heads[tab]))
    ]
    found = labelled or tables or [tab for tab in tabs if heads[tab]] or tabs
    found = [tab for tab in found if tab.state == "visible"] or found
    if len(found) != 1:
        raise ValueError(
            f"choose one of the sheets {listed([tab.name for tab in found])} with --sheet."
        )
    options.notes.append(f"Read sheet {quoted(found[0].name)}; --sheet chooses another.")
    return found[0]


# --------------------------------------------------------------------------------------------------
# The filled cells of .xlsx and .xls files.
#
# In .xlsx, openpyxl finds the sheets, texts and date formats. Its rows would not do: it may parse a
# whole sheet before it gives the first, and cannot tell a formula with no value from an empty cell.


_STYLES = "xl/styles.xml"
_TAG = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"


def xlsx_tabs(stream: IO[bytes]) -> list[Tab]:
    """Return the sheets and charts, in the order of their tabs."""
    with undamaged(".xlsx"):
        book: Any = ExcelReader(stream, keep_links=False)
    if "xl/workbook.bin" in book.valid_files:
        raise ValueError("the file is a binary workbook (.xlsb); save it as .xlsx or CSV.")
    if not any(name.startswith("xl/") for name in book.valid_files):
        raise ValueError("the file is a zip archive, but no workbook; unpack it, or save as CSV.")
    size = sum(member.file_size for member in book.archive.infolist())
    require_within(size, "bytes of unpacked workbook", "save the sheet as CSV")
    with (
        undamaged(".xlsx"),
        warnings.catch_warnings(action="ignore"),
    ):  # of styles, which hold no data
        book.read_manifest()
        book.read_strings()
        book.read_workbook()
        has_styles = _STYLES in book.valid_files
        xml: Any = ElementTree.fromstring(book.archive.read(_STYLES) if has_styles else "<a/>")
        styles: Any = Stylesheet.from_tree(xml)
        dates = set(map(str, styles.date_formats))
        return [
            Tab(
                tab.name,
                tab.state,
                partial(_cells, book, part.target, dates),
                partial(_count, book, part.target),
            )
            for tab, part in book.parser.find_sheets()
            if part.target in book.valid_files
        ]


def _cells(book: Any, part: str, dates: set[str]) -> Cells:
    row = 0
    value: Any
    with undamaged(".xlsx"), book.archive.open(part) as xml:
        for _, element in ElementTree.iterparse(xml):
            if element.tag != _TAG + "row":
                continue
            row, column = int(float(element.get("r", row + 1))), 0
            for cell in element:
                column = coordinate_to_tuple(at)[1] if (at := cell.get("r")) else column + 1
                kind, value = cell.get("t", "n"), cell.findtext(_TAG + "v")
                if kind == "inlineStr":
                    runs = cell.findall(f"*/{_TAG}t") + cell.findall(f"*/{_TAG}r/{_TAG}t")
                    value = "".join(run.text or "" for run in runs)
                if not value:
                    if kind == "n" and cell.find(_TAG + "f") is not None:
                        yield row - 1, column - 1, None
                    continue
                if kind != "n":
                    value = book.shared_strings[int(value)] if kind == "s" else value
                    value = str(value == "1") if kind == "b" else unescape(value)
                elif cell.get("s", "0") not in dates:
                    value = float(value)
                else:
                    value = _date(float(value), book.wb.epoch)
                yield row - 1, column - 1, value
            element.clear()


def _count(book: Any, part: str, enough: int) -> int:
    count = 0
    with undamaged(".xlsx"), book.archive.open(part) as xml:
        while count < enough and (block := xml.read(1 << 22)):
            count += block.count(b"</v>") + block.count(b"</is>")
    return count


def xls_tabs(stream: IO[bytes]) -> list[Tab]:
    """Return the sheets of an old workbook, which has too few columns to need a count of cells."""
    xlrd = optional("xlrd", ".xls")
    require_within(stream.seek(0, 2), "bytes of unpacked workbook", "save the sheet as CSV")
    stream.seek(0)
    with undamaged(".xls, or a workbook with a password"):
        book = xlrd.open_workbook(
            file_contents=stream.read(), logfile=io.StringIO(), ragged_rows=True
        )

    def cells(sheet: Any) -> Cells:
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype == xlrd.XL_CELL_DATE:
                    yield (
                        row,
                        column,
                        _date(cell.value, MAC_EPOCH if book.datemode else WINDOWS_EPOCH),
                    )
                elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
                    yield row, column, str(bool(cell.value))
                elif cell.ctype == xlrd.XL_CELL_ERROR:
                    yield row, column, xlrd.error_text_from_code[cell.value]
                elif cell.value != "":
                    yield row, column, cell.value

    states = ("visible", "hidden", "veryHidden")
    return [
        Tab(s.name, states[s.visibility], partial(cells, s), lambda _: 0) for s in book.sheets()
    ]


def _date(days: float, epoch: datetime) -> str:
    """Return a date as text, or the error that a spreadsheet shows for it."""
    return str(from_excel(days, epoch)) if 0 <= days < 2_900_000 else "#VALUE!"
