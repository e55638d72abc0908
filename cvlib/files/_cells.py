"""The table of cells in which all formats meet, and its columns as numbers or as groups."""

import re
import shlex
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from cvlib._types import Array, printable
from cvlib.files._columns import ColumnPlan, Layout, Rows
from cvlib.files._request import LIMITS, Options, folded, listed, quoted, rows_named, tidy
from cvlib.files._values import (
    MISSING_LABELS,
    MISSING_NUMBERS,
    absent,
    as_text,
    is_ambiguous,
    is_number,
    parse_number,
)


class Source(Protocol):
    """A table in some format, of which only the top has been read."""

    layout: Layout

    def sample(self, plan: ColumnPlan) -> tuple[Rows, int]:
        """Return some rows, and a number of rows that the table reaches, at little cost."""

    def cells(self, plan: ColumnPlan) -> pd.DataFrame:
        """Return the data by row number, from 1, and column, from 0: numbers, text or NaN.

        Columns that the plan and the layout's `unmeasured` rule out may be absent.
        """


@dataclass(frozen=True)
class Column:
    """A column's distinct cells, and the index among them of each row's cell."""

    cells: list[str]
    codes: Array

    @classmethod
    def of(cls, series: pd.Series) -> "Column":
        codes, distinct = pd.factorize(series)
        return cls([*(as_text(cell) for cell in distinct.tolist()), ""], codes)  # NaN has code -1

    def where(self, flags: Sequence[bool]) -> Array:
        """Spread one flag a distinct cell over the rows."""
        return np.array(flags, dtype=bool)[self.codes]


def filled(cells: pd.DataFrame) -> Array:
    """Return which cells hold more than blanks."""
    found = cells.notna().to_numpy(dtype=bool, copy=True)
    for j, dtype in enumerate(cells.dtypes):
        if dtype.kind not in "iuf":
            column = Column.of(cells.iloc[:, j])
            found[:, j] = column.where([bool(cell) for cell in column.cells])
    return found


def data_rows(cells: pd.DataFrame, label: int, notes: list[str]) -> pd.DataFrame:
    """Skip blank rows, and remarks such as a footnote, a comment or the end of a code fence."""
    found = filled(cells)
    counts = found.sum(axis=1)
    remark = np.zeros(len(cells), dtype=bool)
    for i in np.flatnonzero((counts == 1) & ~found[:, label]):
        remark[i] = not is_number(as_text(cells.iat[int(i), int(found[i].argmax())]))
    if remark.any():
        notes.append(f"Skipped {rows_named(cells.index[remark])}: a remark, not data.")
    keep = (counts > 0) & ~remark
    return cells if keep.all() else cells[keep]


def as_numbers(series: pd.Series, name: str, decimal: str, options: Options) -> Array | None:
    """Return a column as floats, with NaN for missing values, or None if it is mostly text."""
    plain = series.dtype.kind in "iuf"
    values = series.to_numpy(dtype=float) if plain else _from_text(series, name, decimal, options)
    if values is None:
        return None
    if codes := {parse_number(text, decimal) for text in options.missing or ()} - {None}:
        single = series.dtype == np.float32  # in which 99.9 is another number
        values = np.where(
            np.isin(values, np.array([*codes], "f4" if single else "f8")), np.nan, values
        )
    if (infinite := np.isinf(values)).any():
        raise ValueError(
            f"column {quoted(name)} is infinite in {rows_named(series.index[infinite])}; "
            "correct it, or leave such rows out with --missing inf."
        )
    return values


def _from_text(series: pd.Series, name: str, decimal: str, options: Options) -> Array | None:
    # pandas parses in blocks, so a long column with one word in it arrives mostly as numbers.
    cells = series.to_numpy(dtype=object)
    is_text = np.fromiter((isinstance(cell, str | bool) for cell in cells), bool, len(cells))
    values = np.where(is_text, np.nan, cells).astype(float)
    text = Column.of(series[is_text])
    gaps = absent([*MISSING_NUMBERS, *(options.missing or ())])
    present = text.where([cell.casefold() not in gaps for cell in text.cells])
    words = present & ~text.where([is_number(cell) for cell in text.cells])
    if 2 * words.sum() > present.sum() + (~np.isnan(values)).sum():
        return None
    numbers = np.array([parse_number(cell, decimal) for cell in text.cells], dtype=float)
    values[is_text] = numbers[text.codes]
    stray = np.flatnonzero(present & np.isnan(values[is_text]))
    if len(stray):
        rows, cell = series.index[is_text][stray], text.cells[text.codes[stray[0]]]
        others = f" (also {rows_named(rows[1:])})" if len(rows) > 1 else ""
        remedy = (
            f"The decimal mark is '{decimal}' elsewhere; use one mark, or set --decimal"
            if is_number(cell)
            else "Correct it, declare it with --missing, or leave the column out with --exclude"
            " (with --subject, if it names the subjects)"
        )
        raise ValueError(
            f"row {rows[0]} has {quoted(cell)} among the numbers of column {quoted(name)}{others}. "
            f"{remedy}."
        )
    if grouped := next((c for c in text.cells if is_ambiguous(c) and decimal not in c), None):
        options.notes.append(
            f"Read {quoted(grouped)} in {quoted(name)} as {parse_number(grouped, decimal):g}, "
            f"since the decimal mark is '{decimal}'; --decimal changes that."
        )
    return values


# --------------------------------------------------------------------------------------------------
# From a column of text to groups.
#
# Labels are compared without surrounding spaces. Those that differ only in case, in inner spacing
# or as 1 and 1.0 stay different groups, and are pointed out.


def as_labels(series: pd.Series, name: str, missing: Sequence[str]) -> pd.Series:
    """Return tidied labels as a categorical in sorted order, with NaN for missing ones."""
    column = Column.of(series)
    gaps = absent(missing)
    names = sorted({cell for cell in column.cells if cell.casefold() not in gaps})
    # Whole numbers become integers, so that 2 comes before 10.
    whole = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", name) for name in names)
    if whole:
        names.sort(key=int)
    order = {name: k for k, name in enumerate(names)}
    codes = np.array([order.get(cell, -1) for cell in column.cells])[column.codes]
    categories: pd.Index[Any] = pd.Index([int(name) for name in names] if whole else names)
    return pd.Series(pd.Categorical.from_codes(codes, categories), series.index, name=name)


def typed_like(labels: pd.Series, training: pd.Series) -> pd.Series:
    """Return a test file's labels as text or as integers, whichever the training labels are."""
    known = {str(name): name for name in training.cat.categories}
    names = list(map(str, labels.cat.categories))
    if unknown := [name for name in names if name not in known]:
        raise ValueError(
            f"the training data have no group {listed(unknown)}, only {listed(list(known))}; "
            "spell the labels alike, or leave such rows out with --exclude-group."
        )
    typed = [known[name] for name in names]
    return labels.cat.rename_categories(typed).cat.reorder_categories(sorted(typed))


def without_groups(labels: pd.Series, options: Options) -> pd.Series:
    """Return the labels of the rows that are in no excluded group."""
    known = {str(name): name for name in labels.cat.categories}
    names = [tidy(name) for name in options.exclude_groups or ()]
    if (unknown := [name for name in names if name not in known]) and not options.is_test:
        raise ValueError(
            f"--exclude-group: there is no group {listed(unknown)}, only {listed(list(known), 30)}."
        )
    if not (groups := [known[name] for name in names if name in known]):
        return labels
    if (excluded := labels.isin(groups)).sum() == labels.count():
        raise ValueError("--exclude-group leaves no group.")
    rows = rows_named(labels.index[excluded])
    options.notes.append(f"Left out {rows}: in the excluded group(s) {listed(groups)}.")
    return labels[~excluded].cat.remove_categories(groups)


def lookalikes(labels: pd.Series) -> list[str]:
    """Point out labels that are probably one group, typed in two ways."""
    spellings = defaultdict(list)
    for name in map(str, labels.cat.categories):
        number = parse_number(name, ".")
        spellings[folded(name) if number is None else number].append(name)
    return [
        f"The labels {listed(names)} differ only in case, spacing or notation, and count as "
        "different groups. If they are one group, spell them alike."
        for names in spellings.values()
        if len(names) > 1
    ]


def spelled_as_missing(labels: pd.Series) -> list[str]:
    """Point out labels such as NA, which name a group where a file declares what is missing."""
    gaps = absent(MISSING_LABELS)
    return [
        f"The label {quoted(name)} counts as a group, since the file does not declare it missing; "
        "--missing changes that."
        for name in map(str, labels.cat.categories)
        if name.casefold() in gaps
    ]


def refuse_measurements(labels: pd.Series) -> None:
    """Refuse a label column that does not divide the rows into groups."""
    names, column = list(map(str, labels.cat.categories)), str(labels.name)
    refuse_too_many(names, column)
    counts = np.bincount(labels.cat.codes[labels.notna()])
    numeric = all(map(is_number, names))
    if len(names) > 10 and (counts == 1).sum() >= (2 if numeric else len(names) / 2):
        raise ValueError(
            f"--label: column {quoted(column)} has {len(names):,} different values in "
            f"{counts.sum():,} rows, so it holds {'measurements' if numeric else 'names'} rather "
            "than groups; choose another column."
        )


def refuse_too_many(names: Sequence[str], column: str) -> None:
    """Refuse more distinct labels than the limit on groups."""
    if len(names) > LIMITS["groups"]:
        kind = "measurements" if all(map(is_number, names[:1000])) else "names"
        raise ValueError(
            f"--label: column {quoted(column)} gives more than {LIMITS['groups']} groups, the "
            f"limit. If it holds {kind}, choose another column; if not, merge or remove some."
        )


def refuse_lone_rows(labels: pd.Series) -> None:
    """Refuse a single group or a group of one row, while the row's number is still known."""
    names = labels.cat.categories
    if len(names) == 1:
        raise ValueError(
            f"every usable row has the label {quoted(names[0])} in column {quoted(labels.name)}; "
            "classification needs at least two groups."
        )
    codes: Array = labels.cat.codes.to_numpy()
    if len(lone := np.flatnonzero(np.bincount(codes) == 1)):
        rows = labels.index[codes == lone[0]]
        option = " ".join(shlex.quote(printable(names[k])) for k in lone[:10])
        advice = " ".join(
            [
                *lookalikes(labels),
                f"Correct its label, or use --exclude-group {option}.",
            ]
        )
        if rows[0] == labels.index[0]:
            advice += f" If that row is the header, say so with --header {rows[0]}."
        raise ValueError(
            f"group {quoted(names[lone[0]])} has only one row ({rows_named(rows)}), "
            f"too few for a covariance. {advice}"
        )
