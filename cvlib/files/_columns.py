"""Where a table's header and data are, and which columns are the labels and the features.

The header is sought in the first 200 rows. It is the row that names the label column, or else the
one that best names all columns. Titles above it and units below it are skipped, with a note. It may
lack the name of a first column of row names or labels. Without a header, the columns are called
"column 1", "column 2" and so on.

A leading column is an index, and no feature, if it has no name, as R and pandas write it, or is
called "Unnamed: 0" or "...1".
"""

import difflib
import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain

from cvlib.files._request import Options, folded, listed, quoted, require_shape, rows_named, tidy
from cvlib.files._values import (
    DATES,
    INDEX,
    MISSING_LABELS,
    MISSING_NUMBERS,
    NOMINAL,
    NUMBERS,
    OBJECTS,
    TEXT,
    Variable,
    absent,
    decimal_mark,
    is_number,
)

HEAD_ROWS, HEAD_CELLS = 200, 64_000
# What pandas and R call an unnamed index once it has been read and saved again.
_INDEX_NAME = re.compile(r"|Unnamed: 0(\.\d+)?|\.\.\.1")
_MISSING = absent(MISSING_NUMBERS)

Rows = list[list[str]]


@dataclass(frozen=True)
class Layout:
    """Where the table is. Rows and columns count from 0 here, and from 1 in messages."""

    body: Rows  # the first rows of data
    header: list[str]  # empty if there is none
    start: int  # the first row of data
    separator: str = ""
    kinds: dict[int, str] = field(default_factory=dict)  # why a workbook's column may look empty
    variables: list[Variable] = field(default_factory=list)  # if the file declares types

    @cached_property
    def width(self) -> int:
        """The number of cells that a row should have."""
        lengths = Counter(len(row) for row in self.body if any(row))
        return len(self.header) or max(lengths, key=lengths.__getitem__, default=0)

    @cached_property
    def names(self) -> list[str]:
        """A distinct name for every column, with any that only trailing separators make."""
        given = self.header + [""] * (max(map(len, self.body), default=0) - len(self.header))
        counts = Counter(given)
        return [
            f"column {j}" if not name else name if counts[name] == 1 else f"{name} (column {j})"
            for j, name in enumerate(given, 1)
        ]

    @cached_property
    def unmeasured(self) -> dict[int, str]:
        """The columns that are no features unless asked for, and why."""
        index = itertools.takewhile(_INDEX_NAME.fullmatch, self.header)
        declared = {
            j: TEXT if variable.kind in (DATES, OBJECTS) else variable.kind  # as in a CSV file
            for j, variable in enumerate(self.variables)
            if variable.kind != NUMBERS
        }
        return {j: INDEX for j, _ in enumerate(index)} | declared


def holds_data(row: list[str]) -> bool:
    """Whether a row has room for a label and a number."""
    return sum(map(bool, row)) > 1 and any(map(is_number, row))


def find_layout(head: Rows, options: Options, separator: str = "") -> Layout:
    """Locate the table, and note what is skipped or guessed."""
    require_shape(1, max(map(len, head)))
    body = list(filter(holds_data, head))
    if not body and sum(len(row) == 1 and is_number(row[0]) for row in head) > len(head) / 2:
        raise ValueError(
            "the file is a single column of numbers, with no labels; each row needs its group too."
        )
    if not body:
        raise ValueError(
            "no row holds both a label and a number. The table needs one row per observation; "
            "if it has them, name the separator with --separator."
        )
    body = body[len(body) // 4 :]  # clear of any titles
    columns = list(itertools.zip_longest(*body, fillvalue=""))
    numeric = [j for j, cells in enumerate(columns) if 2 * sum(map(is_number, cells)) > len(body)]
    if options.header is None:
        at = _header_row(head, body, numeric, (options.label or "").removeprefix("name:"))
        if at is None:
            options.notes.append(
                "Found no header, so the columns are numbered; --header names its row."
            )
        elif any(map(is_number, head[at])):
            options.notes.append(
                f"Took row {at + 1} for the header, though it holds numbers; "
                "--header 0 says that there is none."
            )
    elif 0 <= options.header < len(head):
        at = options.header - 1 if options.header else None
    else:
        raise ValueError(f"--header must be 0 (none) or a row from 1 to {len(head) - 1}.")
    # Below a header may come units, and above a table without one, titles.
    repeated = {cell for row in body for cell in row if cell and not is_number(cell)} - _MISSING
    start = 0 if at is None else at + 1
    while start < len(head) and not _is_observation(head[start], numeric, repeated):
        start += 1
    names = [] if at is None else _names(head[at], body, separator, options)
    if separator == " " and len(names) > len(columns):
        raise ValueError(
            f"the header has {len(names)} words but the rows have {len(columns)} cells; put quotes "
            "around names that hold spaces, or save the table as CSV."
        )
    if skipped := [i + 1 for i in range(start) if i != at and any(head[i])]:
        first = quoted(" ".join(filter(None, head[skipped[0] - 1])))
        options.notes.append(f"Skipped {rows_named(skipped)} above the data: {first}.")
    return Layout(head[start:], names, start, separator)


def _header_row(head: Rows, body: Rows, numeric: list[int], label: str) -> int | None:
    """Return the row that names the label column, or else the one that best names them all."""
    width = Counter(sum(map(bool, row)) for row in body).most_common(1)[0][0]
    full = (row for row in head if sum(map(bool, row)) >= width)
    first = head.index(
        next((row for row in full if _numbers_in(row, numeric) == len(numeric)), body[0])
    )
    data = {cell for row in head[first + 1 :] if holds_data(row) for cell in row}
    labelled, others = [], []
    for i, row in enumerate(head[: first + 1]):
        names = {cell for cell in row if cell.casefold() not in _MISSING} - {"#"}
        numbers = [cell for cell in row if is_number(cell)]
        words = names.difference(numbers)
        if len(names) < 2 and width > 2:
            continue  # a title
        by_pandas = len(numbers) > 2 and numbers == list(map(str, range(len(numbers))))
        # A column may be named like one of its labels, but only among other words.
        if label and folded(label) in map(folded, words - data if numbers else words):
            labelled.append((-abs(len(names) - width), i))
        elif (i < first and 2 * len(words - data) > width) or (by_pandas and not words & data):
            others.append((-abs(len(names) - width), i))
    return max(labelled or others)[1] if labelled or others else None


def _numbers_in(row: list[str], columns: list[int]) -> int:
    return sum(j < len(row) and is_number(row[j]) for j in columns)


def _is_observation(row: list[str], numeric: list[int], repeated: set[str]) -> bool:
    if repeated.intersection(row):
        return True
    if sum(map(bool, row)) < 2:
        return False
    comment = row[0].split()[:1] == ["#"]
    return _numbers_in(row, numeric) >= (len(numeric) if comment else 1)


def _names(header: list[str], body: Rows, separator: str, options: Options) -> list[str]:
    names = list(header)
    if names and names[0].startswith("# "):  # as numpy.savetxt writes it
        names[0] = names[0][2:]
    elif names[:1] == ["#"] and all(len(row) < len(names) for row in body):
        del names[0]
    if not (all(len(row) == len(names) + 1 for row in body) and any(row[-1] for row in body)):
        return names
    # R's write.table gives the column of row names no cell in the header.
    if len({row[0] for row in body if row[0].isdigit() or not is_number(row[0])}) == len(body):
        return ["", *names]
    # Some do the same with the labels. Whole numbers alone may be split at their decimal commas.
    rest = [cell for row in body for cell in row[1:] if cell.casefold() not in _MISSING]
    if any(is_number(row[0]) for row in body) or not all(map(is_number, rest)):
        return names
    if separator == "," and not any("." in cell for cell in rest):
        return names
    options.notes.append("The header is one name short, so took the first column to have none.")
    return ["", *names]


# --------------------------------------------------------------------------------------------------
# Which column holds the labels, and which ones are features.


@dataclass(frozen=True)
class ColumnPlan:
    """How a table is to be read. Columns are numbered from 0."""

    layout: Layout
    decimal: str
    label: int
    subject: int | None
    features: list[int]  # those that were named, or else all that may be features
    missing_labels: Sequence[str]  # what marks a missing label or subject


def make_plan(layout: Layout, options: Options) -> ColumnPlan:
    """Infer from the top of a table whatever the options leave open."""
    cells = (cell for row in layout.body for cell in row)
    # A file that declares its types has no decimal mark, and its own way to say "missing".
    typed = bool(layout.variables)
    decimal = options.decimal or ("." if typed else decimal_mark(cells, layout.separator))
    usual = () if typed else MISSING_LABELS
    missing = usual if options.missing is None else options.missing
    find = _Finder(layout, options.is_test)
    label = (
        _only_label(layout, options)
        if options.label is None
        else find.one(options.label, "--label")
    )
    subject = None
    if options.subject is not None and (not options.is_test or find.has(options.subject)):
        subject = find.one(options.subject, "--subject")
    if subject == label:
        raise ValueError(f"--subject: {quoted(layout.names[label])} holds the labels.")
    spans = find.spans(options.features or (), "--features")
    for j, what in ((label, "labels"), (subject, "subjects")):
        if j is not None and range(j, j + 1) in spans:  # a longer range passes over it
            raise ValueError(f"--features: {quoted(layout.names[j])} holds the {what}; remove it.")
    unused = {label, subject, *chain(*find.spans(options.exclude or (), "--exclude"))}
    columns = dict.fromkeys(range(len(layout.names)) if options.features is None else chain(*spans))
    return ColumnPlan(
        layout, decimal, label, subject, [j for j in columns if j not in unused], missing
    )


class _Finder:
    """Finds columns by name, in any case or spacing, or by number; in a test file, by name only."""

    def __init__(self, layout: Layout, is_test: bool) -> None:
        self.layout, self.is_test = layout, is_test
        self.exact = {name: j for j, name in enumerate(layout.names)}
        self.alike = defaultdict(list)
        for j, name in enumerate(layout.header):
            self.alike[folded(name)].append(j)

    def has(self, name: str) -> bool:
        return name in self.exact or folded(name) in self.alike

    def one(self, wanted: str, option: str) -> int:
        return self._span(wanted, option, ranges=False)[0]

    def spans(self, wanted: Sequence[str], option: str) -> list[range]:
        """An entry that is not itself a name may list several columns or ranges, with commas."""
        parts = [
            [one] if self.is_test or folded(one) in self.alike else one.split(",") for one in wanted
        ]
        return [self._span(part, option, ranges=not self.is_test) for part in chain(*parts)]

    def _span(self, wanted: str, option: str, *, ranges: bool) -> range:
        wanted, ways = tidy(wanted), {"name": self._named, "column": self._numbered}
        prefix, _, rest = wanted.partition(":")
        if self.is_test:
            option, ways = "--test", {"name": self._named}
        elif prefix in ways and rest and folded(wanted) not in self.alike:
            wanted, ways = rest, {prefix: ways[prefix]}
        cuts = re.finditer(r"(?<=.)(\.\.|[-:])(?=.)", wanted if ranges else "")
        for first, last in [
            (wanted, wanted),
            *((wanted[: c.start()], wanted[c.end() :]) for c in cuts),
        ]:
            ends = [(way(tidy(first), option), way(tidy(last), option)) for way in ways.values()]
            found = {
                range(min(i, j), max(i, j) + 1) for i, j in ends if i is not None and j is not None
            }
            if len(found) > 1:
                raise ValueError(
                    f"{option}: {quoted(wanted)} is ambiguous, since the header has numbers for "
                    f"names; write name:{wanted} to go by the header, or column:{wanted} to "
                    "count from 1."
                )
            if found:
                return found.pop()
        raise ValueError(f"{option}: {self._absence(wanted)}")

    def _named(self, wanted: str, option: str) -> int | None:
        matches = (
            [self.exact[wanted]] if wanted in self.exact else self.alike.get(folded(wanted), [])
        )
        if len(matches) > 1:
            raise ValueError(
                f"{option}: columns {listed([j + 1 for j in matches])} are all called "
                f"{quoted(wanted)}; give the number of the one that you mean."
            )
        return matches[0] if matches else None

    def _numbered(self, wanted: str, _: str) -> int | None:
        number, width = (
            int(wanted) if re.fullmatch(r"-?[1-9][0-9]{0,8}", wanted) else 0,
            len(self.exact),
        )
        return (number - 1 if number > 0 else width + number) if 0 < abs(number) <= width else None

    def _absence(self, wanted: str) -> str:
        names = self.layout.names
        if self.is_test:
            return (
                f"there is no column {quoted(wanted)}, which the training data have. Both files "
                f"need the same names, or no header. The columns are {_ends(names)}."
            )
        if not self.layout.header:
            return (
                f"the file seems to have no header, so no column {quoted(wanted)}; give a "
                f"column number from 1 to {len(names)}, or the header's row with --header."
            )
        close = difflib.get_close_matches(wanted, names, n=1)
        hint = f"Did you mean {quoted(close[0])}?" if close else f"The columns are {_ends(names)}."
        return f"there is no column {quoted(wanted)}. {hint}"


def _only_label(layout: Layout, options: Options) -> int:
    """Return the one column of repeated words, if there is just one."""
    body, names = layout.body, layout.names
    candidates = []
    for j in range(len(names)):
        cells = [row[j] for row in body if j < len(row) and row[j] not in ("", *MISSING_NUMBERS)]
        words = 2 * sum(map(is_number, cells)) < len(cells) and 2 * len(set(cells)) <= len(cells)
        if words or (layout.variables and _names_categories(layout.variables[j], cells)):
            candidates.append(j)
    if len(candidates) != 1:
        choices = _ends([names[j] for j in candidates] or names)
        raise ValueError(f"name the column that holds the groups with --label: one of {choices}.")
    options.notes.append(
        f"Took the groups from {quoted(names[candidates[0]])}, the only column of repeated words; "
        "--label chooses another."
    )
    return candidates[0]


def _names_categories(variable: Variable, cells: list[str]) -> bool:
    labels = set(map(tidy, variable.value_labels.values()))
    return variable.kind == NOMINAL or bool(cells and labels.issuperset(cells))


def _ends(names: list[str]) -> str:
    """List the first and the last names, where a label column usually is."""
    return (
        listed(names, 20) if len(names) <= 20 else f"{listed(names[:8])}, ..., {listed(names[-8:])}"
    )
