"""Samplers that average the expected loss at each point, instead of counting errors.

For points x from any density h, let wᵢ = fᵢ(x) / h(x). With the loss e and the controls c of
`losses`, which are functions of w, and with any slopes α,

    θ = α' E c + E (e - α'c).

`Posterior` takes the groups' own mixture, h = Σ fᵢ. If errors are rare, its draws never come near a
boundary. `Importance` sends them there. With qᵢₖ the lead of a rival k over group i, it takes

    h = Σᵢₖ fᵢ exp(sᵢₖ qᵢₖ) / B,      B = Σᵢₖ ∫ fᵢ exp(sᵢₖ qᵢₖ) dx.

Each part of that mixture is a normal density, *tilted* to just past the boundary of one pair, and
its mass is a Chernoff bound on that pair's error. A group that is not chosen has some qᵢₖ ≥ 0, so
0 ≤ e ≤ B, however rare the errors are. A group whose bounds add up to its prior or more is left
untilted, and enters h as fᵢ alone.

References
----------
Chapter "Faster estimators", sections "The posterior", "Sobol points" and
"Importance sampling for rare errors".
Fukunaga and Kessell (1973), for the posterior estimator.
Chernoff (1952), for the bound and its tilt.
Owen and Zhou (2000), for importance sampling from a mixture.
"""

import copy
import math
from collections.abc import Callable
from typing import Self

import numpy as np

from cvlib._rates.rule_on_groups import error_forms, leads, tilted_by
from cvlib._rates.sampling.losses import Loss, LossWithOverlaps
from cvlib._rates.sampling.problem import Integrand, Problem, Sampler
from cvlib._rates.sampling.samplers import boundary_axes
from cvlib._rates.work import (
    extra_work_for_controls,
    extra_work_for_mixture,
    extra_work_for_sobol,
    work_to_set_up_mixture,
)
from cvlib._types import Array

# A part of the mixture with a smaller share is left out, and its mass added to the error.
_NEGLIGIBLE_SHARE = 1e-12
# Theory: no sum notices a term this far below its largest, and exp is slow on far smaller ones.
_LOG_NEGLIGIBLE = -50
# For speed alone.
_CACHED_NUMBERS = 2**16
_FEWEST_COLUMNS = 16


class Posterior(Sampler):
    """The posterior expectation of a loss, by default an error, at draws from the groups."""

    slopes: Array | None = None  # α, if the controls are used

    def __init__(self, problem: Problem, loss: Loss | None = None) -> None:
        super().__init__(problem)
        self.loss = loss or Loss(problem)
        self.known = self.loss.known
        self.work_per_draw += self.loss.extra_work

    def integrand(self, stratum: int) -> Integrand:
        weigh = self.weigher(stratum)
        return lambda z: self._adjusted(*weigh(z))

    def weigher(self, stratum: int) -> Callable[[Array], tuple[Array, Array]]:
        """Return a map from normal columns to w, in units of `unit`, and the rule's scores."""
        problem, place = self.problem, self._placement(stratum)

        def weigh(z: Array) -> tuple[Array, Array]:
            points = problem.points(self.sources[stratum], place(z))
            scores = problem.scores(points)
            log_f = scores if problem.is_bayes else problem.densities(points)
            return self._weights(log_f, scores), scores

        return weigh

    def controlled(self, slopes: Array) -> Self:
        """Return this sampler with its controls subtracted, and its `reach` to match."""
        means, inaccuracies = self.loss.control_means()
        sampler = copy.copy(self)
        sampler.slopes = slopes
        sampler.reach = reach(slopes, *self.extremes())
        sampler.known += float(slopes @ means)
        sampler.known_error += float(np.abs(slopes) @ inaccuracies)
        sampler.work_per_draw += extra_work_for_controls(len(self.problem.groups))
        return sampler

    def with_sobol_points(self) -> Self:
        """Return this sampler on scrambled Sobol points."""
        sampler = copy.copy(self)
        sampler.uses_sobol = True
        sampler.work_per_draw += extra_work_for_sobol(self.problem.groups.dimension)
        return sampler

    def extremes(self) -> tuple[Array, Array]:
        """Return e and c at the points where they can differ the most."""
        return self.loss.extremes()

    def known_range(self) -> tuple[float, float]:
        return self.loss.known_range()

    def could_hide(self, n: int) -> float:
        if self.slopes is not None:
            return self.loss.could_hide(self.slopes, n)
        # Only Sobol points make the measured error so small that the pairs are worth solving.
        return self.problem.unmet_errors(n) if self.uses_sobol else math.inf

    def _adjusted(self, w: Array, scores: Array) -> Array:
        """Return e - α'c."""
        e = self.loss.value(w, scores)
        if self.slopes is None:
            return e
        triples = any(self.slopes[row] for row in self.loss.triple_control_rows)
        return e - self.slopes @ self.loss.controls(w, scores, triples)

    def _placement(self, stratum: int) -> Integrand:
        """Return the map from standard normal columns to the z of the stratum's draws."""
        if not self.uses_sobol:
            return lambda z: z
        axes = boundary_axes(error_forms(self.problem.rule_on_groups, self.sources[stratum]))
        return lambda z: axes @ z  # Sobol points are most even along their first axes

    def _weights(self, log_f: Array, scores: Array) -> Array:
        f = np.exp(log_f - log_f.max(axis=0))
        return f / f.sum(axis=0)


class Overlaps(Posterior):
    """The Bayes rule's posterior sampler, with `LossWithOverlaps` and antithetic pairs.

    What the controls leave is nearly unrelated at a draw and at its mirror image in the group's
    mean. The image's scores come almost free, since only their linear part changes sign.
    """

    draws_per_value = 2

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, LossWithOverlaps(problem))

    def integrand(self, stratum: int) -> Integrand:
        problem, source, place = self.problem, self.sources[stratum], self._placement(stratum)
        mean = problem.points(source, np.zeros((problem.groups.dimension, 1)))
        gradients = problem.scorer.gradients(mean)

        def adjusted(scores: Array) -> Array:
            return self._adjusted(self._weights(scores, scores), scores)

        def values(z: Array) -> Array:
            points = problem.points(source, place(z))
            scores = problem.scores(points)
            linear_part = gradients @ (points - mean)
            return (adjusted(scores) + adjusted(scores - 2 * linear_part)) / 2

        return values


class Importance(Posterior):
    """Draws from the tilted mixture. Each part is a stratum, and the `unit` is B.

    `emphasis` replaces the priors, in the shares and in the weights alike; the confusion matrix
    uses it to sample a rare group's row. Unless `tilted`, each group is its own only part.
    """

    def __init__(
        self,
        problem: Problem,
        loss: Loss | None = None,
        *,
        emphasis: Array | None = None,
        tilted: bool = True,
    ) -> None:
        super().__init__(problem, loss)
        priors = problem.groups.priors
        emphasis = priors if emphasis is None else emphasis
        ratios = np.divide(emphasis, priors, np.ones(len(priors)), where=priors > 0)
        self.log_emphasis = np.log(ratios)

        bounds, tilts = mixture_parts(problem, tilted)
        masses = emphasis[:, None] * bounds
        kept = masses > _NEGLIGIBLE_SHARE * masses.sum()
        self.sources, self.rivals = np.nonzero(kept)
        self.tilts = tilts[kept]
        self.unit = float(masses[kept].sum())
        self.shares = masses[kept] / self.unit
        self.known_error = float(masses[~kept].sum())

        parts, d = len(self.shares), problem.groups.dimension
        self.work_per_draw += extra_work_for_mixture(parts, d)
        self.work_per_round = work_to_set_up_mixture(parts, d)

    def extremes(self) -> tuple[Array, Array]:
        e, c = super().extremes()
        if (self.sources == self.rivals).any():
            return e, c
        excess = np.maximum(c[0], 1)  # with every group tilted, c₂ too is at most B
        return e / excess, c / excess

    def _placement(self, stratum: int) -> Integrand:
        source, rival, s = self.sources[stratum], self.rivals[stratum], self.tilts[stratum]
        if source == rival:
            return super()._placement(stratum)
        lead = leads(self.problem.rule_on_groups, source, source, [rival])
        factor, mean = tilted_by(lead, s)
        if self.uses_sobol:
            factor = factor @ boundary_axes(lead.substitute(factor, mean))
        return lambda z: factor @ z + mean[:, None]

    def _weights(self, log_f: Array, scores: Array) -> Array:
        """Return fᵢ / (B h). The sum over parts takes most of the time, so it runs in place."""
        log_w = log_f + self.log_emphasis[:, None]
        step = max(_CACHED_NUMBERS // len(self.tilts), _FEWEST_COLUMNS)
        for start in range(0, log_w.shape[1], step):
            some_log_w = log_w[:, start : start + step]
            some_scores = scores[:, start : start + step]
            log_parts = some_scores[self.rivals] - some_scores[self.sources]  # q
            log_parts *= self.tilts[:, None]  # s q
            log_parts += some_log_w[self.sources]  # log f + s q

            top = log_parts.max(axis=0)
            log_parts -= top
            np.maximum(log_parts, _LOG_NEGLIGIBLE, out=log_parts)
            parts = np.exp(log_parts, out=log_parts)
            some_log_w -= top + np.log(parts.sum(axis=0))
        # Above 1 are only a chosen group's weight, and those of groups whose parts were left out.
        return np.exp(np.minimum(log_w, self.loss.largest_log_weight))


def reach(slopes: Array, e: Array, c: Array) -> float:
    """Return the largest size of e - α'c, given a sampler's `extremes`; but at least 1."""
    return max(float(np.abs(e - slopes @ c).max()), 1.0)


def mixture_parts(problem: Problem, tilted: bool = True) -> tuple[Array, Array]:
    """Return each pair's Chernoff bound and tilt. The diagonal is for a group left as it is."""
    g = len(problem.groups)
    if not tilted:
        return np.eye(g), np.zeros((g, g))
    bounds = problem.pairs.bounds
    errors_are_common = bounds.sum(axis=1, keepdims=True) >= 1
    errors_underflow = ~(problem.groups.priors @ bounds).any()
    left_alone = errors_are_common | errors_underflow
    return np.where(left_alone, np.eye(g), bounds), np.where(left_alone, 0, problem.pairs.tilts)
