"""What `assess` was given: checked once, standardised, and searched for dependent rows."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cvlib._fit import (
    ROUNDING,
    Priors,
    Sample,
    checked_codes,
    checked_rows,
    checked_sample,
    standardise,
)
from cvlib._groups import checked_priors
from cvlib._labelled import row_names
from cvlib._leaks import leak_warnings, suspicion
from cvlib._types import Array, counted, listing

if TYPE_CHECKING:
    from cvlib.files import Table

_FURTHEST = 1e70  # standard deviations, beyond which scores may overflow


@dataclass(frozen=True, eq=False)
class Data:
    """Rows in standard units, since the line of eq. (12) would otherwise depend on the user's."""

    sample: Sample
    label: str  # the name of the column of labels
    priors: Array
    weights: Array | None  # the priors if they were given, as they then weight the error rates
    subjects: Array | None  # each row's position among `subject_names`
    subject_names: tuple[Any, ...]
    copied_rows: int  # that repeat another, beyond chance
    units: Array | None  # shared by the rows of a subject, and by copies; None if there are neither
    test: Sample | None
    test_subjects: Array | None
    table: "Table | None"
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def test_has_interval(self) -> bool:
        """Whether there are test rows, and it is known which of them are independent."""
        return self.test is not None and (self.subjects is None or self.test_subjects is not None)


def checked_data(X: Any, y: Any, subjects: Any, test: Any, priors: Priors) -> Data:
    """Return the data, or raise a ValueError that names the cause."""
    table = _as_table(X, "y is missing: give each row's label.") if y is None else None
    notes, doubts = ([*table.notes], [*table.warnings]) if table else ([], [])
    if table:
        X, y, subjects = table.X, table.y, table.subjects if subjects is None else subjects
    sample = checked_sample(X, y)
    if repeated := [name for name, n in Counter(map(str, sample.labels)).items() if n > 1]:
        raise ValueError(f"y holds {listing(repeated)} both as text and as a number; use one form.")
    if test is not None and not (isinstance(test, tuple | list) and len(test) in (2, 3)):
        other = _as_table(test, "test must be a pair (X, y), or (X, y, subjects).")
        test = other.X, other.y, other.subjects
        notes += [f"In the test file: {note}" for note in other.notes]
        doubts += [f"In the test file: {doubt}" for doubt in other.warnings]
    held_out, test_codes, test_names = (None, None, ()) if test is None else _test(sample, *test)
    # Standardising would blow rounding errors up into a feature, which may even follow the groups.
    lowest, highest = sample.points.min(axis=0), sample.points.max(axis=0)
    varying = highest / 2 - lowest / 2 > ROUNDING * np.abs(highest) / 2
    if not varying.any():
        raise ValueError("X: every feature is constant, so nothing tells the groups apart.")
    if not varying.all():
        notes.append(f"Left out {sample.name_features(np.flatnonzero(~varying))}: constant.")
    if not table:  # whose reader has said it already
        doubts += _leaks(sample, np.flatnonzero(varying), subjects is not None)
    sample, held_out = _standardised(sample, held_out, np.flatnonzero(varying))

    weights = None if priors is None else checked_priors(priors, sample.labels)
    if weights is not None and held_out and not weights @ held_out.counts:
        raise ValueError("test: every row is in a group whose prior is 0.")
    codes, names = None, tuple[Any, ...]()
    if subjects is not None:
        codes, names = checked_codes(subjects, "subjects", len(sample.codes), sample.index)
        if len(names) < 2:
            raise ValueError("subjects: all rows have one subject, so none can be left out.")
        spans = np.bincount(np.unique(sample.codes * len(names) + codes) // len(names))
        if spans.min() == 1:
            raise ValueError(
                f"subjects: all rows of group {listing([sample.labels[spans.argmin()]])} come from "
                "one subject, without which no rule can learn that group. Each group needs at "
                "least two subjects; add some, or drop or merge the group."
            )
    copied, kinds = copies(sample, codes)
    if copied:
        doubts.append(
            f"{copied:,} of the {len(sample.codes):,} rows are copies of other rows"
            + " of other subjects" * (codes is not None)
            + ", far more than chance explains. A row that is left out then stays in the fit as "
            "its copy, so the errors are too low and their intervals too narrow. Remove the "
            "copies, or give them one subject."
        )
    if shared := sorted({*map(str, names)} & {*map(str, test_names)}):
        doubts.append(
            f"The training and test rows share {counted(len(shared), 'subject name')} "
            f"({listing(shared, 3)}). If these are the same subjects, the test error is not "
            "that on new subjects, and may be far lower."
        )
    if held_out and (absent := [sample.labels[k] for k in np.flatnonzero(held_out.counts == 0)]):
        notes.append(
            f"No test row has the label {listing(absent)}, so the test error covers only the "
            "other groups and cannot be compared with the leave-one-out error."
        )
    name = getattr(y, "name", None)
    return Data(
        sample,
        "y" if name is None else str(name),
        sample.counts / len(sample.codes) if weights is None else weights,
        weights,
        codes,
        names,
        copied,
        _joined(codes, kinds),
        held_out,
        test_codes,
        table,
        tuple(notes),
        tuple(doubts),
    )


def _leaks(sample: Sample, kept: Array, has_subjects: bool) -> list[str]:
    """Warn of the features that may give the answer away. They are used, since they were given."""
    names = {j: str(sample.columns[j]) if sample.columns else f"x{j + 1}" for j in kept}
    judged = {name: suspicion(sample.points[:, j], name, sample.codes) for j, name in names.items()}
    found = {name: suspect for name, suspect in judged.items() if suspect}
    return leak_warnings(found, found, (), has_subjects)


def _joined(subjects: Array | None, kinds: Array | None) -> Array | None:
    """Return a number that is shared by the rows of a subject, and by copies of a row."""
    if subjects is None or kinds is None:
        return kinds if subjects is None else subjects
    from scipy import sparse

    size = len(subjects)
    links = sparse.coo_array((np.ones(size), (subjects, size + kinds)), shape=(2 * size, 2 * size))
    return sparse.csgraph.connected_components(links, directed=False)[1][subjects]


def _as_table(given: object, refusal: str) -> "Table":
    from cvlib.files import Table

    if not isinstance(given, Table):
        raise ValueError(refusal)
    return given


def _test(
    sample: Sample, X: Any, y: Any, subjects: Any = None
) -> tuple[Sample, Array | None, tuple[Any, ...]]:
    """Return the test rows, each one's position among their subjects, and the subjects' names."""
    units, names = None, tuple[Any, ...]()
    index = row_names(X)
    try:
        points = checked_rows(X, sample.points.shape[1], sample.columns)
        codes, labels = checked_codes(y, "y", len(points), index)
        if subjects is not None:
            units, names = checked_codes(subjects, "subjects", len(points), index)
    except ValueError as error:
        raise ValueError(f"test: {error}") from None
    if not labels:
        raise ValueError("test: there are no rows.")
    if unknown := [label for label in labels if label not in sample.labels]:
        raise ValueError(
            f"test: no training row has the label {listing(unknown)}; "
            f"the groups are {listing(sample.labels)}."
        )
    places = np.array([sample.labels.index(label) for label in labels])
    return Sample(points, places[codes], sample.labels, sample.columns, index), units, names


def _standardised(sample: Sample, test: Sample | None, kept: Array) -> tuple[Sample, Sample | None]:
    """Return both samples in the kept features, in the units of the first."""
    arrays = [each.points.T[kept].T for each in (sample, test) if each]
    with np.errstate(over="ignore"):
        standardise(*arrays)
    if test and (far := np.flatnonzero((np.abs(arrays[1]) > _FURTHEST).any(axis=0))).size:
        raise ValueError(
            f"test: the test rows lie too far from the others in {sample.name_features(kept[far])}"
            ". Check the units, and drop values that stand for missing data."
        )
    names = tuple(sample.columns[j] if sample.columns else f"x{j + 1}" for j in kept)
    sample = replace(sample, points=arrays[0], columns=names)
    return sample, test and replace(test, points=arrays[1], columns=names)


# Rows that are not independent: copies, and close replicates of one subject -----------------------


# Tried on real tables and on rounded normal ones.
_WORTH_A_WARNING = 0.02  # the share of the rows that are copies
_ACROSS_GROUPS = 0.05  # the share of repeated rows that also occur in another group, if by chance
_SURPRISING = 0.05  # rows that would match a given one at random


def copies(sample: Sample, subjects: Array | None) -> tuple[int, Array | None]:
    """Return how many rows repeat another's values and label, and a number that copies share.

    Copies within a subject are left out together, and do no harm. If the others are few, or chance
    can explain them, the result is 0 and None.
    """
    n, d = sample.points.shape
    values = np.zeros(n, dtype=np.uint64)
    for j in range(d):
        values += _hashed(sample.points[:, j], j)
    keys = values + _hashed(sample.codes, d)
    _, first, kinds, sizes = np.unique(keys, True, True, True)
    if subjects is not None:  # count the subjects that have each row
        sizes = np.bincount(np.unique(subjects * len(sizes) + kinds) % len(sizes))
    repeated, fewest = int((sizes - 1).sum()), max(_WORTH_A_WARNING * n, 2)
    if repeated < fewest:
        return 0, None
    distinct = Sample(sample.points[first], sample.codes[first], sample.labels)
    beyond_chance = _beyond_chance(distinct, values[first], sizes)
    if beyond_chance < fewest:
        return 0, None
    # Numbered by their values and not their hashes, so that a change of units moves no fold.
    return repeated, np.argsort(np.lexsort([distinct.codes, *distinct.points.T]))[kinds]


def _beyond_chance(distinct: Sample, values: Array, sizes: Array) -> int:
    """Count the repeats that coarse features cannot explain. `values` hashes each distinct row.

    Chance shows in three ways. Its ties also cross the groups. Near ties, in all features but one,
    are as common as exact ones. And it favours rows of common values.
    """
    codes, d = distinct.codes, distinct.points.shape[1]
    sizes, labels, totals = sizes.copy(), _hashed(codes, d), distinct.counts[distinct.codes]
    _, same, groups = np.unique(values, return_inverse=True, return_counts=True)
    if np.mean(groups[same][sizes > 1] > 1) >= _ACROSS_GROUPS:
        return 0
    for group in range(len(distinct.labels)):  # one heap, such as rows of zeros, is no copying
        sizes[np.argmax(sizes * (codes == group))] = 1

    ties, log_matches = sizes @ (sizes - 1), np.log(totals)
    for j in range(d):
        column = _hashed(distinct.points[:, j], j)
        alike = np.bincount(np.unique(values - column + labels, return_inverse=True)[1], sizes)
        if alike @ (alike - 1) - ties >= ties:
            return 0
        _, value, rows = np.unique(column + labels, return_inverse=True, return_counts=True)
        log_matches += np.log(rows[value] / totals)  # as if the features were independent
    return int((sizes - 1) @ (log_matches < np.log(_SURPRISING)))


def effective_rows(sample: Sample, subjects: Array) -> Array:
    """Return how many independent rows each group's are worth: n / (1 + (m - 1) ρ).

    That is Kish's design effect, for subjects of m rows whose intraclass correlation is ρ. Here ρ
    is the share of the variance within the group that lies between its subjects, by analysis of
    variance, and averaged over the features.
    """
    worth = sample.counts.astype(float)
    for group, n in enumerate(sample.counts):
        rows = sample.codes == group
        own = np.unique(subjects[rows], return_inverse=True)[1]
        sizes = np.bincount(own)
        if len(sizes) == n:
            continue
        shares = []
        for x in sample.points[rows].T:
            within = np.sum((x - (np.bincount(own, x) / sizes)[own]) ** 2) / (n - len(sizes))
            if np.ptp(x) > 0:
                shares.append(1 - within / x.var(ddof=1))
        correlation = np.clip(np.mean(shares), 0, 1) if shares else 1
        worth[group] /= 1 + (sizes @ sizes / n - 1) * correlation
    return np.rint(worth).astype(int)


def _hashed(values: Array, salt: int) -> Array:
    """Scramble each number's bits, so that sums over different rows all but never coincide."""
    bits = (values + 0.0).view(np.uint64) + np.uint64(salt + 1) * np.uint64(2**40 + 1)
    for multiplier in 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9:  # large and odd
        bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(multiplier)
    return bits ^ (bits >> np.uint64(31))
