"""The Bayes error from a sample, corrected for fitting, with an interval.

Fitted groups are further apart than the true ones, so their Bayes error is too low. We correct that
by inverting a simulated test. A `SeparationPath` gives groups for each t ≥ 0, from identical ones
upwards. Let Z(t) be the normal deviate of the separation that was seen, among those of samples from
the groups at t. It falls as t grows, and the Bayes error θ(t) falls too. The confidence limit at a
deviate z is

    θ(t),   at the t with Z(t) = z.

So z = 0 gives the estimate, and z = ±1.96 the 95% interval. We find five such *limits*, at z = -4,
-1.96, 0, 1.96 and 4, and interpolate for other levels.

The path has only one parameter, so three more sources of error widen the limits afterwards. As a
rule each adds a variance v to log θ, which moves a limit to

    log(limit / estimate) = ±√(log(old limit / estimate)² + v z²).

They are: what the separation misses of the error's own noise (`_limits`), priors that are shares of
the rows (`_with_shares`), and groups that cannot be told apart (`_with_twins`). The last two also
move upper limits directly: to that of the error of guessing, and to the error of groups that are
identical.

This is an approximation with no theorem behind it. ``benchmarks/calibration.py`` measures its bias
and its coverage.

References
----------
Chapter "Your own data", section "The normal model's figure".
Efron and Tibshirani (1993), for the parametric bootstrap.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cvlib._chunks import one_blas_thread
from cvlib._data.separation import SeparationPath, Twins, bhattacharyya, pair_weights, separation
from cvlib._data.simulation import (
    StandardMoments,
    bayes_error_within_budget,
    importance_draws,
    importance_proposal,
    standardised,
)
from cvlib._estimate import Estimate
from cvlib._groups import Groups, densities
from cvlib._rates.work import SECOND, work_per_simulated_separation
from cvlib._types import TINY, Array, Seed, as_generator, counted, listing

# Chosen: the z at which the limits are computed. Pickles hold a limit for each, so keep them.
_Z = float(special.ndtri(0.975))
_DEVIATES = np.array([-4, -_Z, 0, _Z, 4])
_LOW, _MIDDLE, _HIGH = 1, 2, 3

# Chosen: the rows that each group needs. The calibration goes no lower.
_ROWS_PER_FEATURE, _SPARE_ROWS = 2, 4

# Chosen: the work, and the samples that are simulated at each point of the path.
_USUAL_WORK, _MOST_WORK = SECOND / 4, 10 * SECOND
_FEWEST_SAMPLES, _MOST_SAMPLES = 40, 200
_POINTS = 9  # of the path, that a search typically visits

# Chosen: the search for each t ends within this much of its z. The last step is interpolated.
_TARGETS_AND_SLACKS = (0, 0.2), (-_Z, 0.4), (_Z, 0.4), (-4, 1), (4, 1)
_MOST_STEPS = 8
_MOST_GROWTH, _FURTHEST = 3, 1e3  # of t, in one step and in all
_LEAST_SLOPE = 1e-9
_MOST_EXTRAPOLATED = 1  # in z

# Chosen: limits on the terms of Z(t), which are series that hold only near the centre.
_MOST_SKEWNESS, _LINEAR_FROM, _MOST_STUDENT_TERM = 1, 2, 20

# Chosen: the accuracy of θ(t).
_DRAWS = 4096  # for the rough value at each limit
_FINER = 3  # the middle one has a half-width this many times below its sampling error
_ROUGHEST = 0.1  # and at most this share of itself


@dataclass(frozen=True)
class CorrectedEstimate(Estimate):
    """An estimate from data, whose interval includes the fit and need not be symmetric.

    `n` counts the rows, and `standard_error` is the 95% interval's length over 2 × 1.96.
    """

    limits: tuple[float, ...] = field(repr=False, kw_only=True)  # at each of _DEVIATES

    def confidence_interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return the two ends of the equal-tailed interval."""
        super().confidence_interval(level)  # checks the level
        z = special.ndtri((1 + level) / 2)
        if z > _DEVIATES[-1]:
            return self.bounds
        probits = special.ndtri(np.maximum(self.limits, TINY))  # nearly linear in the deviates
        ends = special.ndtr(np.interp([-z, z], _DEVIATES, probits))
        low, high = np.clip(ends, self.limits[0], self.limits[-1])
        return min(float(low), self.value), max(float(high), self.value)


@dataclass(frozen=True)
class Correction:
    """The corrected Bayes error, and normal groups that explain the data, in the data's units."""

    estimate: CorrectedEstimate
    groups: Groups  # whose Bayes error is the estimate
    merged: Groups | None  # the same, with those that cannot be told apart made identical


def obstacle(counts: ArrayLike, dimension: int, labels: Sequence[Hashable]) -> str | None:
    """Return why no corrected Bayes error can be had from groups with these rows, if none can."""
    rows, d = np.asarray(counts), dimension
    needed = max(_ROWS_PER_FEATURE * d, d + _SPARE_ROWS)
    features = counted(d, "feature")
    if rows.min() < needed:
        return (
            f"with {features} it needs {needed:,} or more rows per group, and group "
            f"{listing([labels[int(rows.argmin())]])} has {counted(rows.min(), 'row')}"
        )
    if _affordable_samples(len(rows), d, _MOST_WORK) < _FEWEST_SAMPLES:
        return f"with {len(rows):,} groups and {features}, its estimate would take too long"
    return None


def corrected_bayes_error(
    fit: Groups, counts: ArrayLike, rng: Seed = None, *, priors_estimated: bool = False
) -> Correction:
    """Correct groups that were fitted to `counts` rows without shrinkage, and have no `obstacle`.

    The rows are taken as independent and normal. With `priors_estimated`, the priors are the
    groups' shares of those rows, and the interval includes their noise.
    """
    rows, generator = np.asarray(counts), as_generator(rng)
    g, n = len(fit), int(rows.sum())

    # No limit can exceed the error of guessing the most probable group.
    if priors_estimated:
        highest = 1 - 1 / g
        ceilings = _guessing_limits(fit.priors, n)
    else:
        highest = float(1 - fit.priors.max())
        ceilings = np.full(len(_DEVIATES), highest)

    with one_blas_thread():
        white, origin, axes = standardised(fit)
        found = _calibrated(white, rows, generator)
        limits, group_rates = _limits(found, generator)
        middle = found.groups_at(_MIDDLE)
        merged = found.twins.merged(middle, rows) if found.twins else None
        if priors_estimated:
            limits = _with_shares(limits, ceilings, group_rates, merged or middle, n, generator)
        if found.twins and g > 2:  # for two, the path itself makes them one
            limits = _with_twins(limits, white, found, found.twins, generator)
    limits = np.minimum(limits, ceilings)

    def in_data_units(groups: Groups) -> Groups:
        moved = groups.project(axes.T)
        return Groups(
            origin + moved.means, moved.covariances, fit.priors, fit.labels, features=fit.features
        )

    estimate = CorrectedEstimate(
        float(limits[_MIDDLE]),
        float(limits[_HIGH] - limits[_LOW]) / (2 * _Z),
        "corrected",
        n,
        bounds=(0.0, highest),
        limits=tuple(limits.tolist()),
    )
    return Correction(estimate, in_data_units(middle), in_data_units(merged) if merged else None)


def _affordable_samples(g: int, d: int, work: float) -> float:
    return work / (_POINTS * work_per_simulated_separation(g, d))


# Solving Z(t) = z ---------------------------------------------------------------------------------


class _Calibration(NamedTuple):
    """Where on the path each limit lies."""

    path: SeparationPath
    places: Array  # the t for each of _DEVIATES; infinite if no groups are far enough apart
    counts: Array
    twins: Twins | None

    def groups_at(self, limit: int) -> Groups:
        return self.path(self.places[limit])


def _calibrated(fit: Groups, counts: Array, rng: np.random.Generator) -> _Calibration:
    """Simulate samples along the path. The same noise serves every t, so that Z(t) is smooth."""
    g, d = fit.means.shape
    samples = int(np.clip(_affordable_samples(g, d, _USUAL_WORK), _FEWEST_SAMPLES, _MOST_SAMPLES))
    noise = StandardMoments.draw(counts, d, samples, rng)
    path = SeparationPath(fit, counts, noise.roots)
    log_weights = pair_weights(bhattacharyya(path.means, path(1).covariances), fit.priors)

    def simulated_distances(t: float) -> Array:
        groups = densities(path(t))
        means, roots = noise.applied(groups.means, groups.factors)
        covariances = roots @ roots.mT / (counts - 1)[:, None, None]
        return bhattacharyya(means, covariances)

    distances = bhattacharyya(fit.means, fit.covariances)
    null_distances = simulated_distances(0)
    null_separations = separation(null_distances, log_weights)
    # A sample that is closer than identical groups usually are would have an empty interval.
    seen = max(float(separation(distances, log_weights)), float(np.median(null_separations)))

    def minus_Z(t: float) -> float:
        return -_deviate(seen, separation(simulated_distances(t), log_weights))

    places = _solved(minus_Z, at_zero=-_deviate(seen, null_separations))[::-1]
    return _Calibration(path, places, counts, Twins.among(g, distances, null_distances))


def _deviate(seen: float, simulated: Array) -> float:
    """Return the normal deviate of a value among simulated ones, from their first three moments."""
    n, mean, sd = len(simulated), simulated.mean(), simulated.std(ddof=1)
    ratio = (seen - mean) / (sd * math.sqrt(1 + 1 / n))

    # Cornish and Fisher's term γ (ratio² - 1) / 6, held to a line in the tails to stay monotone.
    gamma = np.clip((((simulated - mean) / sd) ** 3).mean(), -_MOST_SKEWNESS, _MOST_SKEWNESS)
    square = np.clip(ratio, -_LINEAR_FROM, _LINEAR_FROM) * ratio
    ratio -= gamma / 6 * (square - 1)

    # From Student's t to the normal, since the samples are few.
    return float(ratio / (1 + min(ratio**2 + 1, _MOST_STUDENT_TERM) / (4 * n)))


def _solved(function: Callable[[float], float], at_zero: float) -> Array:
    """Return where a rising function of t ≥ 0 takes each of _DEVIATES: infinity if it does not.

    Each value is dear, so the five searches share theirs, which a library's root finder would not.
    """
    known = {0.0: at_zero, 1.0: function(1)}
    for target, slack in _TARGETS_AND_SLACKS:
        for _ in range(_MOST_STEPS):
            t = _secant(known, target)
            if t in known or min(abs(value - target) for value in known.values()) < slack:
                break
            known[t] = function(t)
    reached = max(known.values()) + _MOST_EXTRAPOLATED
    places = [_secant(known, target) if target < reached else np.inf for target in _DEVIATES]
    return np.maximum.accumulate(places)


def _secant(known: dict[float, float], target: float) -> float:
    """Follow the line through the two nearest values, unless that leaves the target's bracket."""
    places = np.array(sorted(known))
    values = np.maximum.accumulate([known[t] for t in places])
    i, j = np.sort(np.argsort(np.abs(values - target))[:2])
    slope = max((values[j] - values[i]) / (places[j] - places[i]), _LEAST_SLOPE)
    t = places[i] + (target - values[i]) / slope

    above = np.searchsorted(values, target)
    if above == len(places):  # no bracket yet
        return float(np.clip(t, places[-1], min(_MOST_GROWTH * places[-1], _FURTHEST)))
    inside = above > 0 and places[above - 1] <= t <= places[above]
    return float(t if inside else np.interp(target, values, places))


# From t to the Bayes error θ(t) -------------------------------------------------------------------


def _limits(found: _Calibration, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return θ at each place, and each group's own error rate at the middle one.

    All five are estimated roughly, with one seed, so that their ratios have little noise. The
    middle one is then found precisely, and the others are scaled with it.
    """
    path, places, counts, _ = found
    middle = found.groups_at(_MIDDLE)
    guessing = float(1 - path.priors.max())
    seed = _new_seed(rng)
    points, missed = _misclassified(middle, seed)
    group_rates = missed.sum(axis=0) / np.maximum(path.priors, TINY)

    known = {np.inf: 0.0, places[_MIDDLE]: missed.sum(), 0.0: guessing}
    rough = [known[t] if t in known else _rough_error(path(t), seed) for t in places]
    limits = np.maximum.accumulate(np.minimum(rough, guessing))
    # A rule may beat guessing in a region too small for the draws to find, of a mass up to z² / n.
    limits = np.minimum(limits, guessing * (1 - np.minimum(_DEVIATES, 0) ** 2 / _DRAWS))
    rough_theta = float(limits[_MIDDLE])
    if not 0 < rough_theta < guessing:
        return limits, group_rates

    # Two figures for the standard error of log θ.
    logs = np.log(np.maximum(limits, TINY) / rough_theta)
    by_limits = (logs[_HIGH] - logs[_LOW]) / (2 * _Z)
    by_delta_method = _delta_method(middle, counts, points, missed)

    rtol = min(max(by_delta_method, by_limits) / _FINER, _ROUGHEST)
    precise = bayes_error_within_budget(middle, SECOND, rough_theta * rtol, rng)
    theta = min(max(precise.value, TINY), guessing)

    # The separation follows the error only roughly, and can vary less than the error does.
    variance = max(by_delta_method**2 - by_limits**2, 0) + (precise.standard_error / theta) ** 2
    widened = np.minimum(_widened(limits * (theta / rough_theta), variance), guessing)
    limits = np.where((limits == 0) | (limits == guessing), limits, widened)
    limits[_MIDDLE] = theta
    return limits, group_rates


def _new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**62))


def _rough_error(groups: Groups, seed: int) -> float:
    _, missed = _misclassified(groups, seed)
    return float(missed.sum())


def _misclassified(groups: Groups, seed: int) -> tuple[Array, Array]:
    """Return draws, and what each (row) adds to the Bayes error in each group (column)."""
    rng = np.random.default_rng(seed)
    points, log_proposal = importance_draws(importance_proposal(groups), _DRAWS, rng)
    weights = np.exp(densities(groups).logs(points) - log_proposal)
    weights *= groups.priors / np.maximum(weights.sum(axis=0), TINY)  # each group sums to its prior
    weights[np.arange(_DRAWS), weights.argmax(axis=1)] = 0  # the chosen one is no error
    return points, weights


def _delta_method(groups: Groups, counts: Array, points: Array, missed: Array) -> float:
    """Return the fitted Bayes error's relative standard error in large samples.

    The boundary is optimal, so to first order only the densities move. The gradient is then each
    group's score, integrated over its errors. At a whitened point z the scores of the mean and the
    covariance are z and (zz' - I) / √2, in units in which n rows give each a variance of 1 / n.
    """
    own = densities(groups)
    theta = missed.sum() + TINY
    variance = 0.0
    for mean, W, weights, n in zip(own.means, own.whiteners, missed.T, counts, strict=True):
        gradients = []
        for half in slice(0, None, 2), slice(1, None, 2):  # their product is free of their noise
            z = (points[half] - mean) @ W.T
            w = 2 * weights[half] / theta
            of_covariance = (z.T * w) @ z - w.sum() * np.eye(own.dimension)
            gradients.append(np.append(w @ z, of_covariance / math.sqrt(2)))
        variance += gradients[0] @ gradients[1] / n
    return math.sqrt(max(variance, 0))


# Widening the limits ------------------------------------------------------------------------------


def _widened(limits: Array, v: Array | float) -> Array:
    """Return the limits with a further variance v in the log of the estimate."""
    theta = limits[_MIDDLE]
    if theta == 0:
        return limits
    old_logs = np.log(np.maximum(limits, TINY) / theta)
    logs = np.sign(_DEVIATES) * np.sqrt(old_logs**2 + v * _DEVIATES**2)
    widened = np.exp(np.minimum(logs + math.log(theta), 0))
    return np.where(limits > 0, widened, 0)


def _guessing_limits(shares: Array, n: int) -> Array:
    """Return upper limits for the error of guessing, from the groups' shares of n rows.

    Any of the g groups may be the largest by chance. So Bonferroni's rule divides among them the
    allowance of both tails: the limit of a 95% interval fails in up to 5% of samples, if the priors
    are all equal. These limits bind only where no rule beats guessing by much, and there the lower
    limit seldom fails.
    """
    g, error = len(shares), 1 - shares.max()
    tails = special.ndtr(-_DEVIATES) * 2 / g
    z = np.where(_DEVIATES > 0, -special.ndtri(tails), 0)
    sd_of_log = math.sqrt((1 - error) / (error * n))  # binomial
    return np.minimum(error * np.exp(z * sd_of_log), 1 - 1 / g)


def _with_shares(
    limits: Array,
    ceilings: Array,
    group_rates: Array,
    merged: Groups,
    n: int,
    rng: np.random.Generator,
) -> Array:
    """Widen the limits for priors that are shares of n rows.

    The Bayes error is θ = Σ π e over the groups' rates e. The boundary is optimal, so to first
    order only the π move, and their multinomial variance gives θ the variance Σ π (e - θ)² / n.
    That is larger if twins are `merged`, as all but one of them then have the rate 1. An upper
    limit that is the error of guessing moves up to that error's own limit, in `ceilings`.
    """
    priors = merged.priors

    def variance_of_log(e: Array) -> float:
        theta = priors @ e
        return float(priors @ (e / theta - 1) ** 2 / n) if theta > 0 else 0.0

    _, missed = _misclassified(merged, _new_seed(rng))
    merged_rates = missed.sum(axis=0) / np.maximum(priors, TINY)
    below = variance_of_log(group_rates)
    above = max(below, variance_of_log(merged_rates))
    widened = _widened(limits, np.where(_DEVIATES < 0, below, above))
    at_guessing = (_DEVIATES > 0) & np.isclose(limits, 1 - priors.max())
    return np.where(at_guessing, ceilings, widened)


def _with_twins(
    limits: Array, fit: Groups, found: _Calibration, twins: Twins, rng: np.random.Generator
) -> Array:
    """Widen the limits: upwards for twins that are identical, downwards for ones that are not."""
    seed = _new_seed(rng)

    def log_rise(groups: Groups) -> float:
        """Return the log of the factor by which identical twins would raise the Bayes error."""
        identical = _rough_error(twins.merged(groups, found.counts), seed)
        apart = _rough_error(groups, seed)
        return max(math.log(max(identical, TINY) / max(apart, TINY)), 0)

    limits = limits.copy()
    for upper in np.flatnonzero((_DEVIATES > 0) & np.isfinite(found.places)).tolist():
        limits[upper] *= math.exp(log_rise(found.groups_at(upper)))

    # What the fitted distance between twins may really gain, beyond what the path has kept of it.
    unseen_gain = max(twins.real_share * log_rise(fit) - log_rise(found.groups_at(_MIDDLE)), 0)
    v = (_DEVIATES < 0) * (unseen_gain / _Z) ** 2
    return np.maximum.accumulate(_widened(limits, v))
