"""The left-out error of nearest neighbours, which shows what a flexible classifier can do.

References
----------
Chapter "Your own data", section "How good could any rule be?".
Cover and Hart (1967), for the nearest-neighbour rule.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from cvlib._data.data import Data
from cvlib._data.validation import Trial, clear_sign
from cvlib._fit import Sample
from cvlib._leave_one_out.interval import LeaveOneOut, left_out_error, row_shares
from cvlib._leave_one_out.refitting import FitOptions, RowOutcomes
from cvlib._rates.work import SECOND, work_per_neighbour
from cvlib._types import Array

# Measured, on real tables: few neighbours suit crisp boundaries, and many suit overlapping groups.
_NEIGHBOURS = 3, 15

# Whatever they are, the rule's error is measured on rows that it has not seen.
_METRIC_FOLDS = 4
_RIDGE = 0.01  # of each variance; keeps a nearly constant combination from ruling the distance
_LEAST_VARIANCE = 1e-6  # in standard units, that is none
_MOST_WHITENED = 300  # features; with more, their standard units serve
_TIE_BREAK = 1e-6  # of a vote
_SORTED_BY = 10  # features
_WORK_FOR_NEIGHBOURS = SECOND
_DISTANCES_AT_ONCE = 2**20


@dataclass(frozen=True)
class NearestNeighbours:
    """The better of the nearest-neighbour rules. ``error.n`` counts the rows that were used."""

    k: int
    error: LeaveOneOut
    beats_both: bool  # clearly better than LDA and than QDA, on the same rows


def nearest_neighbours(data: Data, trials: dict[str, Trial], seed: int) -> NearestNeighbours:
    """Return the error of nearest neighbours, on all rows or on as many as a second allows.

    A row takes the label that is commonest among its k nearest rows, none of which may be of its
    own subject. With C the covariance within the groups, the distance is Mahalanobis's,

        distance² = (x - x')' (C + λ diag C)⁻¹ (x - x'),      with a ridge λ = _RIDGE + d / n.

    C depends on the labels, so it too is fitted without the row's subject.
    """
    rows = _subsample(data, np.random.default_rng(seed))
    sample = Sample(data.sample.points[rows], data.sample.codes[rows], data.sample.labels)
    units = np.arange(len(rows))
    if data.units is not None:
        units = np.unique(data.units[rows], return_inverse=True)[1]
    weights = row_shares(sample.codes, data.weights)
    nearest = _nearest(sample, units, max(_NEIGHBOURS))

    found = []
    for k in _NEIGHBOURS:
        choices = _votes(nearest[:, :k], sample, weights).argmax(axis=1)
        outcomes = RowOutcomes(choices, np.zeros(len(rows)), np.empty((len(rows), 0)))
        fit_options = FitOptions("neighbours", data.priors)
        subjects = None if data.units is None else units
        error = left_out_error(sample, fit_options, outcomes, data.weights, subjects)
        missed = choices != sample.codes
        rivals = (trials[rule].choices[rows] != sample.codes for rule in ("qda", "lda"))
        beats_both = all(clear_sign(missed, rival, weights, units) < 0 for rival in rivals)
        found.append(NearestNeighbours(k, error, beats_both))
    return min(found, key=lambda each: each.error.value)


def _subsample(data: Data, rng: np.random.Generator) -> Array:
    """Return rows in an order that their values fix, so that the file's order changes nothing."""
    points, codes = data.sample.points, data.sample.codes
    (n, d), g = points.shape, len(data.sample.labels)
    most = int(np.sqrt(_WORK_FOR_NEIGHBOURS / work_per_neighbour(d)))
    rows = np.arange(n)
    if n > most:
        # Given priors weight each group's own rate, so a small group needs more than its share.
        shares = data.sample.counts / n if data.weights is None else (data.weights + 1 / g) / 2
        sizes = np.minimum(np.ceil(most * shares).astype(int), data.sample.counts)
        parts = (rng.choice(rows[codes == k], size, replace=False) for k, size in enumerate(sizes))
        rows = np.concatenate([*parts])
    return rows[np.lexsort([codes[rows], *points[rows, :_SORTED_BY].T])]


def _nearest(sample: Sample, units: Array, k: int) -> Array:
    """Return each row's k nearest rows of other units, the nearest first; -1 where too few are."""
    n, folds = len(units), units % _METRIC_FOLDS
    k = min(k, n - 1)
    nearest = np.empty((n, k), dtype=np.intp)
    for fold in np.unique(folds):
        Z = _whitened(sample, fitted_to=folds != fold)
        half_squares = np.einsum("nd,nd->n", Z, Z) / 2
        members = np.flatnonzero(folds == fold)
        for rows in np.array_split(members, 1 + len(members) * n // _DISTANCES_AT_ONCE):
            distances = half_squares - Z[rows] @ Z.T  # squared and halved, less a row's constant
            distances[units[rows, None] == units] = np.inf
            some = np.argpartition(distances, k - 1, axis=1)[:, :k]
            theirs = np.take_along_axis(distances, some, axis=1)
            some[np.isinf(theirs)] = -1
            nearest[rows] = np.take_along_axis(some, theirs.argsort(axis=1), axis=1)
    return nearest


def _whitened(sample: Sample, fitted_to: Array) -> Array:
    """Return all rows, in coordinates in which some of them are spherical within their groups."""
    points, codes = sample.points[fitted_to], sample.codes[fitted_to]
    n, d = points.shape
    if d > _MOST_WHITENED or not n:
        return sample.points
    residuals = points.copy()
    for group in np.unique(codes):
        residuals[codes == group] -= points[codes == group].mean(axis=0)
    covariance = residuals.T @ residuals / n
    # The fewer the rows, the less the correlations count.
    ridge = (_RIDGE + d / n) * np.maximum(covariance.diagonal(), _LEAST_VARIANCE)
    factor = np.linalg.cholesky(covariance + np.diag(ridge))
    return linalg.solve_triangular(factor, sample.points.T, lower=True).T


def _votes(nearest: Array, sample: Sample, weights: Array) -> Array:
    """Return each row's votes for each group. Of equal votes, those of nearer rows prevail."""
    votes, rows = np.zeros((len(nearest), len(sample.labels))), np.arange(len(nearest))
    for rank, neighbour in enumerate(nearest.T):
        worth = np.where(neighbour >= 0, weights[neighbour] * (1 + _TIE_BREAK / 2**rank), 0)
        votes[rows, sample.codes[neighbour]] += worth
    return votes
