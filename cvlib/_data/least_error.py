"""How low the error can go: a limit for any distribution, and the figure of the normal model.

No rule beats the Bayes error, so an upper confidence limit for any rule's error is one for the
Bayes error too. A lower limit needs a model, and is given only if that passes three tests.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cvlib._chunks import SECOND, one_blas_thread
from cvlib._data.corrected_bayes import corrected_bayes_error, obstacle
from cvlib._data.data import Data
from cvlib._data.learning_curve import curve_by_counts
from cvlib._data.neighbours import NearestNeighbours
from cvlib._data.simulation import score_work, standardised, work_per_simulated_fit
from cvlib._data.validation import Trial, tried
from cvlib._estimate import Estimate
from cvlib._fit import checked_summary
from cvlib._groups import Groups, densities
from cvlib._leave_one_out.downdates import left_out_choices
from cvlib._leave_one_out.interval import held_out_error
from cvlib._leave_one_out.refitting import groups_in_span, is_wide
from cvlib._normality import MOST_ROWS, normality
from cvlib._types import Array, Seed, as_generator

_SHAPE_LEVEL = 0.05  # of Mardia's tests, for all groups together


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
        at_most = min(guessing.confidence_interval(1 - 0.05 / g)[1], 1 - 1 / g)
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
    assert not isinstance(correction, str)  # there was no obstacle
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


# --------------------------------------------------------------------------------------------------
# A test of the normal model, by the leave-one-out error that its samples would have.


_TAIL = 0.01  # on each side
_SAMPLES = 199
_ROWS_PER_FEATURE = 5  # in each group, from which the rows' errors are nearly independent
_USUAL_WORK, _MOST_WORK = 2 * SECOND, 10 * SECOND
_ENTRIES_AT_ONCE = 2**17


def normal_model_fits(
    groups: Groups, counts: ArrayLike, misclassified: int, rng: Seed = None
) -> bool | None:
    """Tell whether samples from `groups` could have the leave-one-out error that was seen.

    `misclassified` counts the rows that QDA gets wrong when each is left out, without shrinkage and
    with the groups' priors held fixed. None means that finding out would take too long.
    """
    rows, (g, d), generator = np.asarray(counts), groups.means.shape, as_generator(rng)
    each = rows.sum() * (2 * (g + 2) * score_work(d) + 300 * d) + 3 * g * work_per_simulated_fit(d)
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
    step = int(np.clip(_ENTRIES_AT_ONCE / (len(codes) * groups.dimension), 1, 20))
    above = below = 1  # the sample in hand is one of them
    for done in range(0, samples, step):
        size = min(step, samples - done)
        parts = zip(own.means, own.factors, counts, strict=True)
        points = np.hstack([m + rng.standard_normal((size, n, len(m))) @ f.T for m, f, n in parts])
        chosen = left_out_choices(points, codes, groups.priors, rules=["qda"])["qda"]
        wrong = (chosen != codes).sum(axis=1)
        above, below = above + (wrong >= seen).sum(), below + (wrong <= seen).sum()
        if min(above, below) > _TAIL * (_SAMPLES + 1):
            return True
    return False if samples == _SAMPLES else None


def _by_binomial_limit(
    groups: Groups, counts: Array, seen: int, rng: np.random.Generator
) -> bool | None:
    """Take the count as binomial, at any rate that a rule trained on these rows might have."""
    n = int(counts.sum())
    by_rows = Groups(groups.means, groups.covariances, counts / n)
    for work in SECOND / 2, _USUAL_WORK, _MOST_WORK:
        if curve := curve_by_counts(by_rows, counts, work=work, priors=groups.priors, rng=rng):
            error = curve.errors[0]
            reach = special.ndtri(1 - _TAIL) * math.hypot(error.standard_error, curve.spreads[0])
            low, high = max(error.value - reach, 0), min(error.value + reach, 1)
            return bool(min(special.bdtr(seen, n, low), special.bdtrc(seen - 1, n, high)) > _TAIL)
    return None
