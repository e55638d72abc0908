"""From cells to features and labels, with an account of all that is left out."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from cvlib._fit import standardise
from cvlib._leaks import SUBJECTS, SURE, leak_warnings, suspicion
from cvlib._types import Array
from cvlib.files._cells import (
    Column,
    as_labels,
    as_numbers,
    lookalikes,
    refuse_lone_rows,
    refuse_measurements,
    spelled_as_missing,
    typed_like,
    without_groups,
)
from cvlib.files._columns import ColumnPlan
from cvlib.files._request import Options, listed, quoted, require_sample_within, rows_named
from cvlib.files._values import NOMINAL, TEXT, nominal_columns


@dataclass(frozen=True, eq=False)
class Table:
    """Labelled observations read from a file.

    Attributes
    ----------
    X : pandas.DataFrame
        The features. The index is each row's number in the file, counted from 1.
    y : pandas.Series
        The labels: categorical, in sorted order, and named after their column.
    dropped_rows : tuple of int
        The rows that were left out for a missing label or value.
    dropped_columns : dict
        The reason for each column that was left out.
    notes : tuple of str
        All that was left out or inferred, in sentences.
    subjects : pandas.Series or None
        Each row's subject, in the form of `y`, if a column of subjects was named.
    warnings : tuple of str
        Doubts that could change the results, such as a feature that may only number the rows.
    """

    __module__ = "cvlib.files"
    X: pd.DataFrame = field(repr=False)
    y: pd.Series = field(repr=False)
    dropped_rows: tuple[int, ...]
    dropped_columns: dict[str, str]
    notes: tuple[str, ...]
    subjects: pd.Series | None = field(default=None, repr=False)
    warnings: tuple[str, ...] = ()

    def standardised(self) -> pd.DataFrame:
        """Return `X` with mean 0 and standard deviation 1 in every column.

        QDA and LDA do not notice, but `cvlib.projection` would otherwise depend on the units.
        """
        values = self.X.to_numpy(copy=True)
        standardise(values)
        return pd.DataFrame(values, self.X.index, self.X.columns, copy=False)


def make_table(
    cells: pd.DataFrame, plan: ColumnPlan, options: Options, training: Table | None
) -> Table:
    """Keep the complete rows of the columns that can be features, or that `training` has."""
    names, notes = plan.layout.names, options.notes
    labels = as_labels(cells[plan.label], names[plan.label], plan.missing_labels)
    if not labels.count():
        raise ValueError(f"--label: column {quoted(labels.name)} is empty.")
    if len(labels := without_groups(labels, options)) < len(cells):
        cells = cells.loc[labels.index]
    subjects = None
    if plan.subject is not None:
        subjects = as_labels(cells[plan.subject], names[plan.subject], plan.missing_labels)
    if training is None:
        refuse_measurements(labels)

    columns, dropped = _numeric_columns(cells, plan, options)
    if training is None and plan.layout.variables:
        variables = dict(zip(names, plan.layout.variables, strict=True))
        for name in nominal_columns(columns, variables, options):
            dropped[name] = NOMINAL
            del columns[name]
    if training is None:
        _drop_leaks(cells, labels, columns, dropped, plan, options)
        _drop_constant(columns, dropped, slice(None))  # first, so that its gaps cost no row
    keep = complete_rows(labels, subjects, columns, options)
    if training is None and not keep.all():
        _drop_constant(columns, dropped, keep)
    dropped = {name: dropped[name] for name in names if name in dropped}
    notes += _column_notes(dropped)
    if not columns:
        if plan.layout.variables and TEXT in dropped.values():
            notes.append("If the file stores numbers as text, name them with --features.")
        raise ValueError(" ".join(["no column can be a feature.", *notes]))

    y = labels[keep].cat.remove_unused_categories()
    if lost := list(labels.cat.categories.difference(y.cat.categories)):
        notes.append(f"No complete row is left for the label(s) {listed(lost)}.")
    X = pd.DataFrame({name: values[keep] for name, values in columns.items()}, index=y.index)
    if training is None:
        require_sample_within(len(y.cat.categories), len(columns), len(y))
        refuse_lone_rows(y)
        notes += lookalikes(y)
        if options.missing is None:
            notes += spelled_as_missing(y)
    else:
        X.columns, y = training.X.columns, typed_like(y, training.y)
    if subjects is not None:
        subjects = subjects[keep].cat.remove_unused_categories()
    gone = tuple(cells.index[~keep].tolist())
    return Table(X, y, gone, dropped, tuple(notes), subjects, tuple(options.warnings))


def _numeric_columns(
    cells: pd.DataFrame, plan: ColumnPlan, options: Options
) -> tuple[dict[str, Array], dict[str, str]]:
    """Return the values of the columns that can be features, and the reason why others cannot."""
    layout, named = plan.layout, options.features is not None
    columns, dropped = {}, {}
    for j in plan.features:
        name = layout.names[j]
        if not named and j in layout.unmeasured and (j not in cells or cells[j].notna().any()):
            dropped[name] = layout.unmeasured[j]
            continue
        series = cells[j]
        values = as_numbers(series, name, plan.decimal, options)
        if values is not None and not np.isnan(values).all():
            columns[name] = values
        elif named:
            examples = [cell for cell in Column.of(series).cells if cell][:2]
            what = "no values" if values is not None else f"text ({listed(examples)})"
            raise ValueError(f"--features: column {quoted(name)} holds {what}, not numbers.")
        elif values is None:
            dropped[name] = TEXT
        elif any(layout.header[j : j + 1]):  # else it is only a trailing separator
            dropped[name] = layout.kinds.get(j, "empty")
    return columns, dropped


def _drop_leaks(
    cells: pd.DataFrame,
    labels: pd.Series,
    columns: dict[str, Array],
    dropped: dict[str, str],
    plan: ColumnPlan,
    options: Options,
) -> None:
    """Leave out what plainly gives the answer away, unless it was named, and warn of the rest."""
    groups, found, gone = labels.cat.codes.to_numpy(), {}, []
    for j, name in enumerate(plan.layout.names):
        if name in columns:
            if suspect := suspicion(columns[name], name, groups):
                found[name] = suspect
                if suspect.strength == SURE and options.features is None:
                    dropped[name] = suspect.kind
                    del columns[name]
                    gone.append(name)
        elif j in cells and j != plan.label and plan.subject is None:  # it may hold the subjects
            text = cells[j].dtype.kind not in "iuf"
            values = pd.factorize(cells[j])[0] if text else cells[j].to_numpy(dtype=float)
            suspect = suspicion(np.where(cells[j].isna(), np.nan, values), name, groups, text)
            if suspect and suspect.kind == SUBJECTS:
                found[name] = suspect
    options.warnings += leak_warnings(found, columns, gone, plan.subject is not None)


def _drop_constant(columns: dict[str, Array], dropped: dict[str, str], rows: Array | slice) -> None:
    for name in list(columns):
        if np.nanmin(columns[name][rows]) == np.nanmax(columns[name][rows]):
            dropped[name] = "constant"
            del columns[name]


def _column_notes(dropped: dict[str, str]) -> list[str]:
    by_reason = defaultdict(list)
    for name, reason in dropped.items():
        by_reason[reason].append(name)
    return [
        f"Left out {'column' if len(names) == 1 else 'columns'} {listed(names, 30)}: {reason}."
        for reason, names in by_reason.items()
    ]


# --------------------------------------------------------------------------------------------------
# Leaving out the rows that lack a value, and saying when that changes the question.
#
# The error rate of the complete rows is that of the whole file only if the gaps fall at random.
#
# A warning gives each group's loss if missing values take a tenth of all rows, a quarter of one
# group's, or clearly uneven shares.


# Conventions, not theory. A loss is large from these shares of all rows, or of one group's rows.
_LARGE, _LARGE_IN_A_GROUP = 0.1, 0.25
# It is uneven if two groups' shares differ by this much, and Pearson's test rejects at this level.
_UNEVEN, _LEVEL = 0.05, 0.01
_MOST_GROUPS_LISTED = 20


def complete_rows(
    labels: pd.Series, subjects: pd.Series | None, columns: dict[str, Array], options: Options
) -> Array:
    """Return which rows have a label, a subject if those are in use, and every feature."""
    rows, notes, causes = labels.index.to_numpy(), options.notes, []
    keep: Array = labels.notna().to_numpy()
    if not keep.all():
        notes.append(
            f"Left out {rows_named(rows[~keep])}: no label. If NA or the like names a group, "
            "say what marks a missing label with --missing."
        )
    if subjects is not None and (unknown := subjects.isna().to_numpy() & keep).any():
        notes.append(f"Left out {rows_named(rows[unknown])}: no subject.")
        causes.append(str(subjects.name))
        if not (keep := keep & ~unknown).any():
            raise ValueError(f"--subject: column {quoted(subjects.name)} is empty.")
    gaps = {name: gap for name, values in columns.items() if (gap := np.isnan(values) & keep).any()}
    if gaps:
        incomplete = np.logical_or.reduce(list(gaps.values()))
        worst = sorted(gaps, key=lambda name: -gaps[name].sum())
        keep = keep & ~incomplete
        if not keep.any():
            raise ValueError(
                f"every row has a missing value, most often in {listed(worst, 3)}; "
                "leave such columns out with --exclude."
            )
        notes.append(f"Left out {rows_named(rows[incomplete])}: no value in {listed(worst)}.")
        causes += worst
    options.warnings += _loss_warnings(labels, keep, causes)
    return keep


def _is_large_or_uneven(lost: Array, rows: Array) -> bool:
    shares, overall = lost / rows, lost.sum() / rows.sum()
    if overall >= _LARGE or shares.max() >= _LARGE_IN_A_GROUP:
        return True
    if np.ptp(shares) < _UNEVEN:
        return False
    chi_square = (rows * (shares - overall) ** 2).sum() / (overall * (1 - overall))
    return bool(special.chdtrc(len(rows) - 1, chi_square) < _LEVEL)


def _loss_warnings(labels: pd.Series, keep: Array, causes: Sequence[str]) -> list[str]:
    codes, names = labels.cat.codes.to_numpy(), labels.cat.categories
    rows = np.bincount(codes[codes >= 0], minlength=len(names))
    lost = rows - np.bincount(codes[keep], minlength=len(names))
    if not _is_large_or_uneven(lost, rows):
        return []
    losses = [
        f"{lost[k]:,} of {rows[k]:,} in {quoted(names[k])} ({lost[k] / rows[k]:.0%})"
        for k in np.argsort(-lost / rows, kind="stable")
    ]
    if others := losses[_MOST_GROUPS_LISTED:]:
        losses[_MOST_GROUPS_LISTED:] = [f"no larger a share in {len(others)} other groups"]
    return [
        f"Missing values in {listed(causes)} remove a large or uneven share of the rows: "
        f"{', '.join(losses)}. The answers describe the complete rows alone, whose groups may "
        "differ in size and kind from the file's. --exclude drops a column and keeps its rows."
    ]
