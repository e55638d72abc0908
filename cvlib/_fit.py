"""From labelled data, as users hold them, to the means and covariances of the groups.

A group's n rows x have the mean m, the *residuals* r = x - m, and the *scatter* S = Σ r r'. With
the diagonal D of the variances pooled within the groups, its covariance at a shrinkage s is

    (1 - s) S / (n - 1) + s D.

The first part of this file checks the data once, and turns them into arrays. The second has the
moments, and the third says why a covariance cannot be inverted.

References
----------
Chapter "Simulations", section "Estimated densities (§4.2)".
McLachlan (1992), for rules with estimated parameters.
"""

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from cvlib._labelled import aligned, column_names, row_names
from cvlib._types import Array, counted, listing

# Checking a sample --------------------------------------------------------------------------------

# With more labels than this, they may be no groups. They are taken for measurements or IDs
# if over this share of them occur only once.
_MANY_LABELS = 10
_LONE_NUMBERS, _LONE_WORDS = 0.1, 0.5


@dataclass(frozen=True, eq=False)
class Sample:
    """Finite rows of features, each with the position of its group among the sorted labels."""

    points: Array
    codes: Array
    labels: tuple[Any, ...]
    columns: tuple[Any, ...] | None = None  # a DataFrame's names
    index: Sequence[Any] | None = None

    def name_features(self, positions: Iterable[int]) -> str:
        """Return words such as "features 'a' and 'b'"."""
        return _name("feature", list(positions), self.columns)

    def name_row(self, position: int) -> str:
        """Return words such as "row 7"."""
        return _name("row", [position], self.index)

    def without(self, rows: int | Array) -> "Sample":
        """Return the sample less some rows."""
        points, codes = np.delete(self.points, rows, axis=0), np.delete(self.codes, rows)
        return Sample(points, codes, self.labels, self.columns)

    @cached_property
    def counts(self) -> Array:
        """The rows per group."""
        counts = np.bincount(self.codes, minlength=len(self.labels))
        counts.setflags(write=False)
        return counts

    @cached_property
    def summary(self) -> "tuple[Moments, list[Array]]":
        """The moments and the residuals, which are kept since many rules ask."""
        return summarise(self.points, self.codes)


def checked_sample(X: ArrayLike, y: ArrayLike) -> Sample:
    """Return the sample, or raise a ValueError that points to the row, feature or group."""
    X = _joined(X)
    columns, index, table = column_names(X), row_names(X), _as_table(X)
    if table.ndim == 1:
        table = table[:, None]
    if table.ndim != 2:
        raise ValueError(
            f"X must be a dense table with one row per observation, not a {type(X).__name__} "
            f"that NumPy reads with shape {table.shape}."
        )
    if table.size == 0:
        raise ValueError(f"X is empty, with shape {table.shape}; it needs rows and features.")
    _refuse_dates(X, columns)
    points = _checked_points(table, columns, index)
    codes, labels = checked_codes(y, "y", len(points), index)
    _check_groups(labels, np.bincount(codes))
    return Sample(points, codes, labels, columns, index)


def checked_rows(X: ArrayLike, dimension: int, features: tuple[Any, ...] | None) -> Array:
    """Return rows to classify, shape (n, dimension), with named columns put in order."""
    X = _joined(X)
    columns, index, table = column_names(X), row_names(X), _as_table(X)
    if table.ndim == 1 and dimension == 1:
        table = table[:, None]
    elif table.ndim == 1:  # one row; the index of a Series names its features
        table, columns, index = table[None], None if index is None else tuple(index), None
    if features and columns and (order := _positions(features, columns)):
        table, columns = table[:, order], features
    if table.ndim != 2 or table.shape[1] != dimension:
        raise ValueError(f"X must have shape (n, {dimension}), not {np.shape(X)}.")
    _refuse_dates(X, columns)
    return _checked_points(table, columns, index)


def _name(noun: str, positions: Sequence[int], names: Sequence[Any] | None) -> str:
    noun += "s" * (len(positions) > 1)
    if names is None:
        return f"{noun} {listing(positions)} (counting from 0)"
    return f"{noun} {listing([names[position] for position in positions])}"


def _joined(X: Any) -> Any:
    """Return rows that are Series as a DataFrame, in which their labels are matched."""
    if isinstance(X, list | tuple) and X and all(row_names(row) is not None for row in X):
        import pandas as pd

        return pd.DataFrame(X).reset_index(drop=True)
    return X


def _positions(features: tuple[Any, ...], columns: tuple[Any, ...]) -> list[int] | None:
    """Return where each feature is among the columns, or None to take them as they come."""
    if columns == features:
        return None
    counts = Counter(columns)
    if missing := [name for name in features if name not in counts]:
        # 0, 1, 2, ... is what pandas calls columns that have no names.
        if any(names == tuple(range(len(names))) for names in (features, columns)):
            return None
        raise ValueError(
            f"X lacks {_name('feature', range(len(missing)), missing)}, which the rule takes; its "
            f"columns are {listing(columns)}. Rename them, or pass an array in the order of "
            "the rule's features."
        )
    if repeated := [name for name, n in Counter(features).items() if max(n, counts[name]) > 1]:
        raise ValueError(
            f"X: columns cannot be matched by name, since {listing(repeated)} names more than "
            "one. Rename them, or pass an array in the order of the rule's features."
        )
    return [columns.index(name) for name in features]


def _refuse_dates(X: Any, used: tuple[Any, ...] | None) -> None:
    """Beside numbers, polars turns dates and durations into numbers without a word."""
    if not (used and hasattr(type(X), "schema") and isinstance(X.schema, Mapping)):
        return
    for name, dtype in X.schema.items():
        if dtype.is_temporal() and name in used:
            raise ValueError(
                f"X must hold real numbers, but feature {name!r} is of type {dtype}; "
                "drop it, or convert it first."
            )


def _as_table(X: Any) -> Array:
    """Return an array in which masked values are NaN."""
    try:
        if isinstance(X, list | tuple) and any(map(np.ma.isMaskedArray, X)):
            X = np.ma.stack(X)
        return np.where(X.mask, np.nan, X.data) if np.ma.isMaskedArray(X) else np.asarray(X)
    except (TypeError, ValueError) as error:
        raise ValueError("X must be a table of numbers whose rows have equal length.") from error


def _checked_points(
    table: Array, columns: Sequence[Any] | None, index: Sequence[Any] | None
) -> Array:
    if table.dtype.kind not in "biufOUS":
        raise ValueError(f"X must hold real numbers, not {table.dtype}; convert them first.")
    try:
        points = table.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        points = np.frompyfunc(_float_or_nan, 1, 1)(table).astype(float)
    finite = np.isfinite(points)
    if not finite.all():
        row, column = divmod(int(finite.argmin()), points.shape[1])
        raise ValueError(
            f"X must hold finite numbers, but {_name('feature', [column], columns)} is "
            f"{listing([table[row, column]])} in {_name('row', [row], index)}. Drop or fill in "
            "rows with NaN, masked or infinite values, and drop columns of text or dates."
        )
    return points


def _float_or_nan(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def checked_codes(
    y: ArrayLike, name: str, rows: int, index: Sequence[Any] | None = None
) -> tuple[Array, tuple[Any, ...]]:
    """Return each row's position among the sorted labels, and those labels."""
    y = aligned(y, name, index, "X")
    # As objects, so that a list's NaN is not turned into the text "nan", nor its 1 into "1".
    column = y if isinstance(y, np.ndarray) else np.asarray(y, dtype=object)
    if column.shape not in ((rows,), (rows, 1)):
        raise ValueError(
            f"{name} must hold one label for each of the {rows} rows of X, "
            f"not shape {column.shape}."
        )
    values = column.ravel().tolist()
    try:
        distinct = set(values)
    except TypeError as error:
        raise ValueError(f"{name} must hold one number or text for each row, not lists.") from error
    if any(map(_is_missing, distinct)):
        row = next(row for row, value in enumerate(values) if _is_missing(value))
        raise ValueError(
            f"{name} has no usable label in {_name('row', [row], index)}, only {values[row]!r}; "
            "drop the rows whose label is missing."
        )
    try:
        labels = sorted(distinct)
    except TypeError:
        labels = sorted(distinct, key=repr)
    position = {label: code for code, label in enumerate(labels)}
    codes = np.fromiter(map(position.__getitem__, values), dtype=np.intp, count=rows)
    return codes, tuple(labels)


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label) or label in (np.inf, -np.inf)
    except TypeError:  # pandas' NA has no truth value
        return True


def _check_groups(labels: Sequence[Any], counts: Array) -> None:
    if len(labels) < 2:
        raise ValueError(
            f"y holds a single group, {listing(labels)}; classification needs at least two."
        )
    lone = [label for label, count in zip(labels, counts, strict=True) if count == 1]
    if len(labels) > _MANY_LABELS:
        numeric = all(isinstance(label, numbers.Real) for label in labels)
        fractional = numeric and any(label % 1 for label in labels)
        if fractional or len(lone) / len(labels) > (_LONE_NUMBERS if numeric else _LONE_WORDS):
            raise ValueError(
                f"y looks like measurements or identifiers, not group labels: it takes "
                f"{len(labels)} values in {counts.sum()} rows ({listing(labels, 3)}). Choose the "
                "column that names the groups, or cut this one into a few named classes."
            )
    if lone:
        subject = f"groups {listing(lone)} have" if lone[1:] else f"group {listing(lone)} has"
        raise ValueError(
            f"y: {subject} only one row, which gives no covariance. Check the label's spelling, "
            "drop the row, or merge it into another group."
        )


# Its moments --------------------------------------------------------------------------------------


Priors: TypeAlias = ArrayLike | Mapping[Any, float] | None

# From double precision.
ROUNDING = 4 * np.finfo(float).eps  # values this close, relatively, are one value
_COLLINEAR = 1e-12  # an eigenvalue of a correlation matrix that rounding could have made
_INVOLVED = 1e-5  # a feature with a smaller weight in a dependence is not named as its cause
_WIDEST = 1e70  # eq. (12) takes fourth powers of the data, which must not overflow


@dataclass(frozen=True, eq=False)
class Spreads:
    """Moments of each feature alone. Leading axes hold separate samples."""

    counts: Array  # (g,), or (..., g) if the samples differ in size
    means: Array  # (..., g, d)
    within: Array  # (..., d), sums of squares about the group means

    def target(self, fewer: int = 0) -> Array:
        """Return the variances that shrinkage pulls towards, dividing by `fewer` rows less.

        They are pooled within the groups. A feature with none takes the variance of its group
        means. One that is constant throughout adds the same to every score, whatever variance it
        is given; the largest keeps that term from swamping the others.
        """
        within = self.within / ((self.counts - 1).sum(axis=-1, keepdims=True) - fewer)
        target = np.where(within > 0, within, self.means.var(axis=-2))
        return np.where(self.constant(), target.max(axis=-1, keepdims=True), target)

    def constant(self) -> Array:
        """Return which features take one value in all rows."""
        level = np.ptp(self.means, axis=-2) <= ROUNDING * np.abs(self.means[..., 0, :])
        return level & (self.within == 0)


@dataclass(frozen=True, eq=False)
class Moments(Spreads):
    """What a fit needs of the data."""

    scatters: Array  # (..., g, d, d), sums of products about the means

    def covariances(self, shrinkage: float) -> Array:
        """Return the unbiased covariances, shrunk."""
        covariances = self.scatters * ((1 - shrinkage) / (self.counts - 1))[..., None, None]
        return add_diagonal(covariances, shrinkage * self.target()) if shrinkage else covariances

    def pooled(self, shrinkage: float) -> Array:
        """Return the covariance pooled by rows, shrunk."""
        return np.einsum(
            "...g,...gde->...de", row_weights(self.counts), self.covariances(shrinkage)
        )

    def without(self, residuals: Array, codes: Array) -> "Moments":
        """Return the moments of one sample less some rows, or less each of several sets of rows.

        The rows have `residuals` (..., m, d) and `codes` (..., m). `by_subject` has the formula.
        """
        leaving = codes[..., None, :] == np.arange(len(self.counts))[:, None]
        r = residuals[..., None, :, :] * leaving[..., None]  # (..., g, m, d)
        counts = self.counts - leaving.sum(axis=-1)
        left = np.maximum(counts, 1)[..., None, None]
        shift = -r.sum(axis=-2, keepdims=True) / left
        means = self.means + shift[..., 0, :]
        scatters = self.scatters - r.mT @ r - left * shift.mT * shift
        return Moments(counts, means, _within(scatters), scatters)


def row_weights(counts: Array) -> Array:
    """Return the weights that pool covariances by rows: their degrees of freedom."""
    return (counts - 1) / (counts - 1).sum(axis=-1, keepdims=True)


def add_diagonal(matrices: Array, diagonal: Array) -> Array:
    """Return matrices (..., g, d, d) with the same `diagonal` (..., d) added to all g."""
    return matrices + diagonal[..., None, None, :] * np.eye(diagonal.shape[-1])


def standardise(points: Array, *others: Array) -> None:
    """Give each column of `points` mean 0 and variance 1, in place, and `others` those units."""
    for columns in zip(points.T, *(other.T for other in others), strict=True):
        # A power of two scales exactly, and keeps the squares from overflowing.
        power = -np.frexp(np.abs(columns[0]).max())[1]
        scaled = np.ldexp(columns[0], power)
        mean, spread = scaled.mean(), scaled.std(ddof=1)
        for column in columns:
            column[:] = (np.ldexp(column, power) - mean) / spread


def summarise(points: Array, codes: Array) -> tuple[Moments, list[Array]]:
    """Return the moments of `points` (..., n, d), and each group's residuals (..., d, rows)."""
    counts, means, residuals = centre(points, codes)
    scatters = np.stack([rows @ rows.mT for rows in residuals], axis=-3)
    return Moments(counts, means, _within(scatters), scatters), residuals


def centre(points: Array, codes: Array) -> tuple[Array, Array, list[Array]]:
    """Return the groups' counts, means and residuals."""
    counts = np.bincount(codes)
    means, residuals = [], []
    for group in range(len(counts)):
        rows = np.ascontiguousarray(points[..., codes == group, :].mT)
        # Measured from the first row, a constant is exactly zero and a large offset is harmless.
        first = rows[..., :1].copy()
        rows -= first
        rows *= np.ptp(rows, axis=-1, keepdims=True) > ROUNDING * np.abs(first)
        middle = rows.mean(axis=-1, keepdims=True)
        rows -= middle
        means.append((first + middle)[..., 0])
        residuals.append(rows)
    return counts, np.stack(means, axis=-2), residuals


def _within(scatters: Array) -> Array:
    return scatters.diagonal(axis1=-2, axis2=-1).sum(axis=-2)


# Whether its covariances can be inverted ----------------------------------------------------------


def checked_spreads(sample: Sample) -> tuple[Spreads, list[Array]]:
    """Return the moments of each feature alone, and the residuals, with no d x d matrix."""
    counts, means, residuals = centre(sample.points, sample.codes)
    spreads = Spreads(counts, means, np.sum([(r**2).sum(axis=1) for r in residuals], axis=0))
    _check_variation(spreads)
    return spreads, residuals


def checked_summary(
    sample: Sample, shrinkage: float, *, leaving_out: bool = False, pooled: bool = False
) -> tuple[Moments, list[Array]]:
    """Return `summarise` of a sample, having checked that every covariance can be inverted.

    With `pooled`, only the covariance pooled by rows has to be.
    """
    check_sizes(sample, shrinkage, leaving_out=leaving_out, pooled=pooled)
    moments, residuals = sample.summary
    _check_variation(moments)
    _check_rank(sample, moments, shrinkage, pooled)
    return moments, residuals


def check_sizes(
    sample: Sample, shrinkage: float, *, leaving_out: bool = False, pooled: bool = False
) -> None:
    """Refuse a bad shrinkage, too few rows, and values of extreme size."""
    check_shrinkage(shrinkage)
    _check_counts(sample, shrinkage, leaving_out, pooled)
    _check_ranges(sample)


def check_shrinkage(shrinkage: float) -> None:
    """Refuse anything but a number from 0 to 1."""
    if not (isinstance(shrinkage, numbers.Real) and 0 <= shrinkage <= 1):
        raise ValueError(f"shrinkage must be a number from 0 to 1, such as 0.1, not {shrinkage!r}.")


def _check_variation(spreads: Spreads) -> None:
    if spreads.constant().all():
        raise ValueError("X: every feature is constant, so nothing tells the groups apart.")


def _check_counts(sample: Sample, shrinkage: float, leaving_out: bool, pooled: bool) -> None:
    counts, d = sample.counts, sample.points.shape[1]
    group = int(counts.argmin())
    owner, rows = f"group {listing([sample.labels[group]])} has", counts[group]
    task = "leave-one-out" if leaving_out else "a covariance"
    needed, remedy = 2 + leaving_out, "Add rows, or drop or merge the group."
    if rows >= needed and not shrinkage:
        task += f" with {counted(d, 'feature')}"
        needed, remedy = d + 1 + leaving_out, "Use fewer features, or shrinkage such as 0.1."
        if pooled:
            owner, rows, needed = "the groups together have", counts.sum(), needed + len(counts) - 1
    if rows < needed:
        has = f"{owner} {counted(rows, 'row')}"
        raise ValueError(f"X: {has}, but {task} needs at least {needed:,}. {remedy}")


def _check_ranges(sample: Sample) -> None:
    spreads = sample.points.max(axis=0) / 2 - sample.points.min(axis=0) / 2
    extreme = np.flatnonzero((spreads > _WIDEST) | ((spreads > 0) & (spreads < 1 / _WIDEST)))
    if extreme.size:
        raise ValueError(
            f"X: the range of {sample.name_features(extreme)} is outside {1 / _WIDEST:.0e} to "
            f"{_WIDEST:.0e}. Change the units, or drop values that stand for missing data."
        )


def _check_rank(sample: Sample, moments: Moments, shrinkage: float, pooled: bool) -> None:
    # No group's variance exceeds the target by more than a factor of the number of rows.
    if shrinkage > 2 * _COLLINEAR * len(sample.codes):
        return
    covariances = moments.pooled(shrinkage)[None] if pooled else moments.covariances(shrinkage)
    places = ["every group"] if pooled else [f"group {listing([name])}" for name in sample.labels]
    scales = np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    remedy = "use more shrinkage." if shrinkage else "use shrinkage such as 0.1."
    if not scales.all():
        group = int(scales.all(axis=1).argmin())
        flat = np.flatnonzero(scales[group] == 0)
        verb, them = ("are", "them") if len(flat) > 1 else ("is", "it")
        raise ValueError(
            f"X: {sample.name_features(flat)} {verb} constant within {places[group]}. "
            f"Drop {them}, or {remedy}"
        )
    correlations = covariances / scales[:, :, None] / scales[:, None, :]
    try:
        # Succeeds when every eigenvalue is above the threshold, and costs far less than they do.
        np.linalg.cholesky(correlations - _COLLINEAR * np.eye(scales.shape[1]))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlations)
        group = int((values[:, 0] < max(2 * _COLLINEAR, values.min() * 2)).argmax())
        null = vectors[group][:, values[group] <= max(2 * _COLLINEAR, values[group, 0])]
        involved = np.flatnonzero(np.linalg.norm(null, axis=1) > _INVOLVED)
        raise ValueError(
            f"X: {sample.name_features(involved)} are linearly dependent within "
            f"{places[group]}, as duplicated or one-hot columns are. "
            f"Drop {null.shape[1]} of them, or {remedy}"
        ) from None
