"""How low the error can go: a limit for any distribution, and the figure of the normal model.

No rule beats the Bayes error. So, whatever the groups' shapes,

    Bayes error ≤ the least upper confidence limit among the errors of LDA, QDA, nearest neighbours
                  and guessing.

The nearest neighbours are there to show what a flexible classifier can do.

A lower limit needs a model. That of `corrected_bayes` is believed only if it passes three tests: it
is not above that limit; the groups' skewness and kurtosis are normal; and samples from its groups
could give QDA the leave-one-out error that was seen.

References
----------
Chapter "Your own data", section "How good could any rule be?".
Cover and Hart (1967), for the nearest-neighbour rule.
Mardia (1970), for the tests of shape.
Phipson and Smyth (2010), for counting the sample among its simulations.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from cvlib._chunks import one_blas_thread
from cvlib._data.corrected_bayes import corrected_bayes_error, obstacle
from cvlib._data.data import Data
from cvlib._data.learning_curve import curve_by_counts
from cvlib._data.simulation import standardised
from cvlib._data.validation import Trial, clear_sign, tried
from cvlib._estimate import Estimate
from cvlib._fit import Sample, checked_summary
from cvlib._groups import Groups, densities
from cvlib._leave_one_out.downdates import left_out_choices
from cvlib._leave_one_out.interval import LeaveOneOut, held_out_error, left_out_error, row_shares
from cvlib._leave_one_out.refitting import FitOptions, RowOutcomes, groups_in_span, is_wide
from cvlib._normality import MOST_ROWS, normality
from cvlib._rates.work import SECOND, work_per_neighbour, work_per_simulated_leave_one_out
from cvlib._types import Array, Seed, as_generator

# Nearest neighbours -------------------------------------------------------------------------------

# Measured, on real tables: few neighbours suit crisp boundaries, and many suit overlapping groups.
_NEIGHBOURS = 3, 15

# Chosen. Whatever they are, the rule's error is measured on rows that it has not seen.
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


# The upper limit, and the normal model ------------------------------------------------------------

_SHAPE_LEVEL = 0.05  # Chosen: of Mardia's tests, for all groups together
_UPPER_TAIL = 0.025  # Theory: what a 95% interval leaves above it


@dataclass(frozen=True)
class Limit:
    """An upper limit of the Bayes error, and the rule whose error gives it."""

    at_most: float
    rule: str  # "lda", "qda", "neighbours" or "guessing"
    error: Estimate


@dataclass(frozen=True)
class NormalModel:
    """The corrected Bayes error, if there is one, and whether it can be believed."""

    estimate: Estimate | None
    fits: bool | None  # None if that was not tested
    reason: str = ""  # why it cannot be believed, as a clause


def upper_limit(data: Data, trials: dict[str, Trial], neighbours: NearestNeighbours) -> Limit:
    """Return the least upper end among the rules' 95% intervals.

    Each end alone is a 97.5% limit. That leaves room for choosing among rules whose errors move
    together; benchmarks/calibration.py measures the coverage.
    """
    errors = {} if data.copied_rows else {rule: trials[rule].error for rule in ("lda", "qda")}
    errors["neighbours"] = neighbours.error
    limits = [Limit(each.confidence_interval()[1], rule, each) for rule, each in errors.items()]

    commonest = np.full(len(data.sample.codes), data.priors.argmax())
    guessing = held_out_error(data.sample, commonest, data.weights, data.units)
    at_most = guessing.value  # exact, if the priors were given
    if data.weights is None:
        # Any of the g groups may be the largest by chance, so each gets a tail of 2.5% / g.
        # Whatever the true shares, the largest is at least 1 / g.
        g = len(data.priors)
        at_most = min(guessing.confidence_interval(1 - 2 * _UPPER_TAIL / g)[1], 1 - 1 / g)
    return min([*limits, Limit(at_most, "guessing", guessing)], key=lambda each: each.at_most)


def normal_model(data: Data, qda: Trial, groups: Groups, limit: Limit, seed: int) -> NormalModel:
    """Correct the Bayes error of the fitted `groups`, and test the model. Both use no shrinkage."""
    sample = data.sample
    if data.subjects is not None and len(data.subject_names) < len(sample.codes):
        return NormalModel(None, None, "it needs independent rows, but some share a subject")
    if reason := obstacle(sample.counts, sample.points.shape[1], sample.labels):
        return NormalModel(None, None, reason)
    if qda.fit_options.shrinkage:
        try:
            qda, groups = tried(data, "qda", 0.0), fitted(data, 0.0)
        except ValueError:
            reason = (
                "within some group a feature is constant, or a combination of others, in all rows "
                "or all but one"
            )
            return NormalModel(None, None, reason)
    estimated = data.weights is None
    correction = corrected_bayes_error(groups, sample.counts, seed, priors_estimated=estimated)
    estimate = correction.estimate

    if data.copied_rows:
        return NormalModel(estimate, False, "it needs independent rows, but some are copies")
    if limit.rule != "guessing" and estimate.value > limit.at_most:
        return NormalModel(estimate, False, "a rule does better than normal groups would allow")
    rng = np.random.default_rng(seed)
    rows = (np.flatnonzero(sample.codes == k) for k in range(len(groups)))
    # The tests take no more rows than this, and a copy of them all could be large.
    some = [rng.choice(each, MOST_ROWS, False) if len(each) > MOST_ROWS else each for each in rows]
    with one_blas_thread():
        shapes = normality([sample.points[each] for each in some], rng).overall
    if shapes <= _SHAPE_LEVEL:
        return NormalModel(estimate, False, "the groups' skewness or tails are not normal")
    missed = int(np.sum(qda.choices != sample.codes))
    fits = normal_model_fits(correction.groups, sample.counts, missed, seed)
    if fits is False and correction.merged:  # the corrected groups keep some noise between twins
        fits = normal_model_fits(correction.merged, sample.counts, missed, seed)
    if fits is False:
        return NormalModel(estimate, False, "normal groups would seldom give QDA its error")
    if fits is None or np.isnan(shapes):
        return NormalModel(estimate, None, "testing it would take too long")
    return NormalModel(estimate, True)


def fitted(data: Data, shrinkage: float) -> Groups:
    """Return the normal groups. With more features than rows, they are those within their span."""
    if is_wide(data.sample):
        return groups_in_span(data.sample, data.priors, shrinkage)
    moments, _ = checked_summary(data.sample, shrinkage)
    return Groups(moments.means, moments.covariances(shrinkage), data.priors, data.sample.labels)


# The test by the leave-one-out error --------------------------------------------------------------


_TAIL = 0.01  # Chosen: on each side
_SAMPLES = 199  # Theory: with the sample in hand that makes 200, so the level is exact
# Chosen: from this many rows per feature in each group, the rows' errors are nearly independent.
_ROWS_PER_FEATURE = 5
# Chosen, for speed and memory.
_LEAST_WORK, _USUAL_WORK, _MOST_WORK = SECOND / 2, 2 * SECOND, 10 * SECOND
_ENTRIES_AT_ONCE, _MOST_AT_ONCE = 2**17, 20


def normal_model_fits(
    groups: Groups, counts: ArrayLike, misclassified: int, rng: Seed = None
) -> bool | None:
    """Tell whether samples from `groups` could have the leave-one-out error that was seen.

    `misclassified` counts the rows that QDA gets wrong when each is left out, without shrinkage and
    with the groups' priors held fixed. None means that finding out would take too long.
    """
    rows, generator = np.asarray(counts), as_generator(rng)
    g, d = groups.means.shape
    each = work_per_simulated_leave_one_out(int(rows.sum()), g, d)
    if _SAMPLES * each > _USUAL_WORK and rows.min() >= _ROWS_PER_FEATURE * d:
        return _by_binomial_limit(groups, rows, misclassified, generator)
    samples = min(int(_MOST_WORK / each), _SAMPLES)
    with one_blas_thread():
        return _by_simulation(standardised(groups)[0], rows, misclassified, samples, generator)


def _by_simulation(
    groups: Groups, counts: Array, seen: int, samples: int, rng: np.random.Generator
) -> bool | None:
    """Stop once enough samples lie on both sides of the count seen. Rejecting takes all 199."""
    own, codes = densities(groups), np.repeat(np.arange(len(groups)), counts)
    d = groups.dimension
    step = int(np.clip(_ENTRIES_AT_ONCE / (len(codes) * d), 1, _MOST_AT_ONCE))
    above = below = 1  # the sample in hand is one of them
    for done in range(0, samples, step):
        size = min(step, samples - done)
        parts = zip(own.means, own.factors, counts, strict=True)
        points = np.hstack([mu + rng.standard_normal((size, n, d)) @ L.T for mu, L, n in parts])
        chosen = left_out_choices(points, codes, groups.priors, rules=["qda"])["qda"]
        wrong = (chosen != codes).sum(axis=1)
        above += (wrong >= seen).sum()
        below += (wrong <= seen).sum()
        if min(above, below) > _TAIL * (_SAMPLES + 1):
            return True
    return False if samples == _SAMPLES else None


def _by_binomial_limit(
    groups: Groups, counts: Array, seen: int, rng: np.random.Generator
) -> bool | None:
    """Take the count as binomial, at any rate that a rule trained on these rows might have."""
    n = int(counts.sum())
    by_rows = Groups(groups.means, groups.covariances, counts / n)
    for work in _LEAST_WORK, _USUAL_WORK, _MOST_WORK:
        if curve := curve_by_counts(by_rows, counts, work=work, priors=groups.priors, rng=rng):
            error = curve.errors[0]
            reach = special.ndtri(1 - _TAIL) * math.hypot(error.standard_error, curve.spreads[0])
            low, high = max(error.value - reach, 0), min(error.value + reach, 1)
            so_few = special.bdtr(seen, n, low)
            so_many = special.bdtrc(seen - 1, n, high)
            return bool(min(so_few, so_many) > _TAIL)
    return None
