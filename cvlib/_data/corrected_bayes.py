"""The Bayes error from a sample, corrected for fitting. The chapter "Your own data" explains it.

Fitted groups are further apart than the true ones. So we look along a `SeparationPath` for the
groups whose samples would typically be as far apart as the one in hand, and for those that make it
an extreme.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cvlib._chunks import SECOND, one_blas_thread
from cvlib._data.separation import (
    SeparationPath,
    Twins,
    bhattacharyya,
    pair_weights,
    pair_work,
    separation,
)
from cvlib._data.simulation import (
    StandardMoments,
    bayes_error_within_budget,
    importance_draws,
    importance_proposal,
    standardised,
    work_per_simulated_fit,
)
from cvlib._estimate import Estimate
from cvlib._groups import Groups, densities
from cvlib._types import Array, Seed, as_generator, counted, listing

_Z = float(special.ndtri(0.975))
_DEVIATES = np.array([-4, -_Z, 0, _Z, 4])  # where the limits are computed
_MIDDLE = len(_DEVIATES) // 2
_FEWEST, _MOST = 40, 200  # simulated samples at each point of the path
_POINTS = 9  # of the path, that a search typically visits
_FURTHEST = 1e3
_DRAWS = 4096
_TINY = 1e-300
_USUAL_WORK, _MOST_WORK = SECOND / 4, 10 * SECOND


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
        probits = special.ndtri(np.maximum(self.limits, _TINY))  # nearly linear in the deviates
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
    needed, features = max(2 * d, d + 4), counted(d, "feature")
    if rows.min() < needed:
        return (
            f"with {features} it needs {needed:,} or more rows per group, and group "
            f"{listing([labels[int(rows.argmin())]])} has {counted(rows.min(), 'row')}"
        )
    if _FEWEST * _work_per_sample(len(rows), d) > _MOST_WORK:
        return f"with {len(rows):,} groups and {features}, its estimate would take too long"
    return None


def corrected_bayes_error(
    fit: Groups, counts: ArrayLike, rng: Seed = None, *, priors_estimated: bool = False
) -> Correction | str:
    """Correct groups that were fitted to `counts` rows without shrinkage, or say why not.

    The rows are taken as independent and normal. With `priors_estimated`, the priors are the
    groups' shares of those rows, and the interval includes their noise.
    """
    rows, generator = np.asarray(counts), as_generator(rng)
    if reason := obstacle(rows, fit.dimension, fit.labels):
        return reason
    with one_blas_thread():
        white, origin, axes = standardised(fit)
        path, places, twins = _calibrated(white, rows, generator)
        limits, rates = _limits(path, places, rows, generator)
        middle = path(places[_MIDDLE])
        merged = twins.merged(middle, rows) if twins else None
        most = float(1 - fit.priors.max())
        ceilings = np.full(len(limits), most)
        if priors_estimated:
            most, ceilings = 1 - 1 / len(fit), _guessing_limits(fit.priors, rows.sum())
            limits = _with_shares(limits, ceilings, rates, merged or middle, rows.sum(), generator)
        if twins and len(fit) > 2:  # for two, the path itself makes them one
            limits = _with_twins(limits, white, path, places, twins, rows, generator)
        limits = np.minimum(limits, ceilings)

    def in_data_units(groups: Groups) -> Groups:
        moved = groups.project(axes.T)
        return Groups(
            origin + moved.means, moved.covariances, fit.priors, fit.labels, features=fit.features
        )

    estimate = CorrectedEstimate(
        float(limits[_MIDDLE]),
        float(limits[_MIDDLE + 1] - limits[_MIDDLE - 1]) / (2 * _Z),
        "corrected",
        int(rows.sum()),
        bounds=(0.0, most),
        limits=tuple(limits.tolist()),
    )
    return Correction(estimate, in_data_units(middle), in_data_units(merged) if merged else None)


def _work_per_sample(g: int, d: int) -> float:
    return _POINTS * (g * (g - 1) / 2 * pair_work(d) + g * work_per_simulated_fit(d) / 2)


def _calibrated(
    fit: Groups, counts: Array, rng: np.random.Generator
) -> tuple[SeparationPath, Array, Twins | None]:
    """Return the path, and where on it the separation seen is each of _DEVIATES above the mean.

    Last come any groups that cannot be told apart.
    """
    g, d = fit.means.shape
    samples = int(np.clip(_USUAL_WORK / _work_per_sample(g, d), _FEWEST, _MOST))
    noise = StandardMoments.draw(counts, d, samples, rng)
    path = SeparationPath(fit, counts, noise.roots)
    weights = pair_weights(bhattacharyya(path.means, path(1).covariances), fit.priors)
    distances = bhattacharyya(fit.means, fit.covariances)
    seen = float(separation(distances, weights))

    def simulated(t: float) -> Array:
        groups = densities(path(t))
        means, roots = noise.applied(groups.means, groups.factors)
        covariances = roots @ roots.mT / (counts - 1)[:, None, None]
        return bhattacharyya(means, covariances)

    # A sample that is closer than identical groups usually are would have an empty interval.
    if_identical = simulated(0)
    identical = separation(if_identical, weights)
    seen = max(seen, float(np.median(identical)))
    places = _solved(
        lambda t: -_deviate(seen, separation(simulated(t), weights)), -_deviate(seen, identical)
    )
    return path, places[::-1], Twins.among(g, distances, if_identical)


def _deviate(seen: float, simulated: Array) -> float:
    """Return the normal deviate of a value among simulated ones, from their first three moments."""
    n, mean, sd = len(simulated), simulated.mean(), simulated.std(ddof=1)
    ratio = (seen - mean) / (sd * math.sqrt(1 + 1 / n))
    skew = np.clip((((simulated - mean) / sd) ** 3).mean(), -1, 1)
    # Cornish and Fisher's term, held to a straight line in the tails so that it stays monotone.
    bend = np.clip(ratio, -2, 2)
    ratio -= skew / 6 * (bend * ratio - 1)
    return float(ratio / (1 + min(ratio**2 + 1, 20) / (4 * n)))  # Student's, for few samples


def _solved(function: Callable[[float], float], at_zero: float) -> Array:
    """Return where a rising function of t ≥ 0 takes each of _DEVIATES: infinity if it does not."""
    known = {0.0: at_zero, 1.0: function(1)}
    for target, slack in (0, 0.2), (-_Z, 0.4), (_Z, 0.4), (-4, 1), (4, 1):
        for _ in range(8):
            t = _secant(known, target)
            if t in known or min(abs(value - target) for value in known.values()) < slack:
                break
            known[t] = function(t)
    reached = max(known.values()) + 1
    places = [_secant(known, target) if target < reached else np.inf for target in _DEVIATES]
    return np.maximum.accumulate(places)


def _secant(known: dict[float, float], target: float) -> float:
    """Follow the line through the two nearest values, unless that leaves the target's bracket."""
    places = np.array(sorted(known))
    values = np.maximum.accumulate([known[t] for t in places])
    i, j = np.sort(np.argsort(np.abs(values - target))[:2])
    slope = max((values[j] - values[i]) / (places[j] - places[i]), 1e-9)
    t = places[i] + (target - values[i]) / slope
    above = np.searchsorted(values, target)
    if above == len(places):
        return float(np.clip(t, places[-1], min(3 * places[-1], _FURTHEST)))
    inside = above > 0 and places[above - 1] <= t <= places[above]
    return float(t if inside else np.interp(target, values, places))


def _limits(
    path: SeparationPath, places: Array, counts: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Turn places on the path into Bayes errors: all roughly, and the middle one precisely.

    Each group's own error rate at the middle comes second.
    """
    middle, guessing = path(places[_MIDDLE]), float(1 - path.priors.max())
    seed = int(rng.integers(2**62))  # shared, so that the errors' ratios have little noise
    points, missed = _misclassified(middle, seed)
    known = {np.inf: 0.0, places[_MIDDLE]: missed.sum(), 0.0: guessing}
    rough = [known[t] if t in known else _missed(path(t), seed) for t in places]
    limits = np.maximum.accumulate(np.minimum(rough, guessing))
    # A rule may beat guessing in a region too small for the draws to find.
    limits = np.minimum(limits, guessing * (1 - np.minimum(_DEVIATES, 0) ** 2 / _DRAWS))
    value = float(limits[_MIDDLE])
    if 0 < value < guessing:
        least = _delta_method(middle, counts, points, missed)
        logs = np.log(np.maximum(limits, _TINY) / value)
        spread = (logs[_MIDDLE + 1] - logs[_MIDDLE - 1]) / (2 * _Z)
        precise = bayes_error_within_budget(
            middle, SECOND, value * min(max(least, spread) / 3, 0.1), rng
        )
        value = min(max(precise.value, _TINY), guessing)
        # The separation follows the error only roughly, and can vary less than the error does.
        extra = max(least**2 - spread**2, 0) + (precise.standard_error / value) ** 2
        widened = np.minimum(_widened(limits * (value / limits[_MIDDLE]), extra), guessing)
        limits = np.where((limits == 0) | (limits == guessing), limits, widened)
    limits[_MIDDLE] = value
    return limits, missed.sum(axis=0) / np.maximum(path.priors, _TINY)


def _with_twins(
    limits: Array,
    fit: Groups,
    path: SeparationPath,
    places: Array,
    twins: Twins,
    counts: Array,
    rng: np.random.Generator,
) -> Array:
    """Widen the limits: upwards for twins that are identical, downwards for ones that are not."""
    seed, limits = int(rng.integers(2**62)), limits.copy()

    def gain(groups: Groups) -> float:
        """Return the log of the factor by which identical twins would raise the Bayes error."""
        identical, apart = _missed(twins.merged(groups, counts), seed), _missed(groups, seed)
        return max(math.log(max(identical, _TINY) / max(apart, _TINY)), 0)

    for k in np.flatnonzero((_DEVIATES > 0) & np.isfinite(places)):
        limits[k] *= math.exp(gain(path(places[k])))
    unseen = max(twins.real_share * gain(fit) - gain(path(places[_MIDDLE])), 0)
    return np.maximum.accumulate(_widened(limits, (_DEVIATES < 0) * (unseen / _Z) ** 2))


def _guessing_limits(shares: Array, n: int) -> Array:
    """Return upper limits for the error of guessing, from the groups' shares of n rows.

    Any of the g groups may be the largest by chance, so the tails are cut by Bonferroni's rule.
    """
    g, error = len(shares), 1 - shares.max()
    z = np.where(_DEVIATES > 0, -special.ndtri(special.ndtr(-_DEVIATES) * 2 / g), 0)
    sd_of_log = math.sqrt((1 - error) / (error * n))
    return np.asarray(np.minimum(error * np.exp(z * sd_of_log), 1 - 1 / g))


def _with_shares(
    limits: Array,
    ceilings: Array,
    rates: Array,
    merged: Groups,
    n: int,
    rng: np.random.Generator,
) -> Array:
    """Widen the limits for priors that are shares of n rows.

    The Bayes error is B = Σ π e over the groups' rates e. The boundary is optimal, so to first
    order only the π move, and their multinomial variance gives B the variance Σ π (e - B)² / n.
    That is larger if twins are `merged`, as all but one of them then have the rate 1. An upper
    limit that is the error of guessing moves up to that error's own limit, in `ceilings`.
    """
    priors = merged.priors

    def variance_of_log(e: Array) -> float:
        return float(priors @ (e / (priors @ e) - 1) ** 2 / n) if priors @ e > 0 else 0.0

    missed = _misclassified(merged, int(rng.integers(2**62)))[1].sum(axis=0)
    below = variance_of_log(rates)
    above = max(below, variance_of_log(missed / np.maximum(priors, _TINY)))
    widened = _widened(limits, np.where(_DEVIATES < 0, below, above))
    return np.where((_DEVIATES > 0) & np.isclose(limits, 1 - priors.max()), ceilings, widened)


def _widened(limits: Array, variance: Array | float) -> Array:
    """Return the limits with more variance in the log of the estimate."""
    if (value := limits[_MIDDLE]) == 0:
        return limits
    logs = np.log(np.maximum(limits, _TINY) / value)
    logs = np.sign(_DEVIATES) * np.sqrt(logs**2 + variance * _DEVIATES**2)
    return np.asarray(np.where(limits > 0, np.exp(np.minimum(logs + math.log(value), 0)), 0))


def _missed(groups: Groups, seed: int) -> float:
    return float(_misclassified(groups, seed)[1].sum())


def _misclassified(groups: Groups, seed: int) -> tuple[Array, Array]:
    """Return draws, and what each (row) adds to the Bayes error in each group (column)."""
    points, log_density = importance_draws(
        importance_proposal(groups), _DRAWS, np.random.default_rng(seed)
    )
    weights = np.exp(densities(groups).logs(points) - log_density)
    weights *= groups.priors / np.maximum(weights.sum(axis=0), _TINY)
    weights[np.arange(_DRAWS), weights.argmax(axis=1)] = 0
    return points, weights


def _delta_method(groups: Groups, counts: Array, points: Array, missed: Array) -> float:
    """Return the fitted Bayes error's relative standard error in large samples.

    The boundary is optimal, so to first order only the densities move. The gradient is then each
    group's score, integrated over its errors.
    """
    own, variance, total = densities(groups), 0.0, missed.sum() + _TINY
    for mean, whitener, weights, n in zip(own.means, own.whiteners, missed.T, counts, strict=True):
        gradients = []
        for half in slice(0, None, 2), slice(1, None, 2):  # their product is free of their noise
            white, w = (points[half] - mean) @ whitener.T, 2 * weights[half] / total
            shape = (white.T * w) @ white - w.sum() * np.eye(own.dimension)
            gradients.append(np.append(w @ white, shape / math.sqrt(2)))
        variance += gradients[0] @ gradients[1] / n
    return math.sqrt(max(variance, 0))
