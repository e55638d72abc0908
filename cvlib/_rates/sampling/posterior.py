"""Samplers that average the chance of an error at each point, instead of counting errors.

With p_i a group's density times its prior, the error rate is the integral of the sum of p_i over
the groups that are not chosen. Counting each p_i once for every rival that outscores it gives a
control whose integral S₂ is the sum of the exact pairwise errors; once for every two such rivals,
one whose integral S₃ is the sum of the exact triples. All may be sampled from any density: the
groups' own mixture, or one that is tilted onto the boundaries.
"""

import copy
import math
from collections.abc import Callable
from itertools import combinations
from typing import Self

import numpy as np

from cvlib._densities import Densities
from cvlib._rates.exact.three_and_four import geometric_means, work_per_geometric_mean
from cvlib._rates.rule_on_groups import error_forms, margins
from cvlib._rates.sampling.problem import Integrand, Problem, Sampler
from cvlib._rates.sampling.samplers import boundary_axes, unmet_errors
from cvlib._types import Array

_NEGLIGIBLE_SHARE = 1e-12
_WORK_PER_PART = 120


class Posterior(Sampler):
    """The posterior probability of the groups not chosen, at draws from the groups."""

    slopes: Array | None = None  # of the controls, if they are used
    heaviest = 1.0  # the largest weight
    triple_control_rows: tuple[int, ...] = (1,)  # the rows that go unused without the triples

    def integrand(self, stratum: int) -> Integrand:
        weigh = self.weigher(stratum)
        return lambda z: self.adjusted(*weigh(z))

    def adjusted(self, weights: Array, scores: Array) -> Array:
        errors = self.error(weights, scores)
        if self.slopes is None:
            return errors
        return np.asarray(errors - self.slopes @ self.controls(weights, scores))

    def weigher(self, stratum: int) -> Callable[[Array], tuple[Array, Array]]:
        """Return a map from normal columns to (p_i over the sampling density, scores)."""
        problem, place = self.problem, self._placement(stratum)

        def weigh(z: Array) -> tuple[Array, Array]:
            points = problem.points(self.sources[stratum], place(z))
            scores = problem.scores(points)
            densities = scores if problem.is_bayes else problem.densities(points)
            return self._weights(densities, scores), scores

        return weigh

    def error(self, weights: Array, scores: Array) -> Array:
        if not self.problem.is_bayes:
            chosen = scores.argmax(axis=0) == np.arange(len(scores))[:, None]
            return np.asarray(np.where(chosen, 0, weights).sum(axis=0))
        # The sum less the largest, without the subtraction that would lose a rare error.
        largest, rest = weights[0], np.zeros(weights.shape[1])
        for weight in weights[1:]:
            rest += np.minimum(largest, weight)
            largest = np.maximum(largest, weight)
        return rest

    def controls(self, weights: Array, scores: Array) -> Array:
        """Return one row per control: that of the pairs, and that of the triples."""
        rivals = _ranks(scores)
        once = weights * rivals
        rows = np.zeros((2, weights.shape[1]))
        once.sum(axis=0, out=rows[0])
        if self.slopes is None or self.slopes[1]:
            rows[1] = (np.einsum("gn,gn->n", once, rivals) - rows[0]) / 2
        return rows

    def control_means(self) -> tuple[Array, Array]:
        """Return the exact means, and their numerical errors. Unsolved triples get no slope."""
        priors, pairs = self.problem.groups.priors, self.problem.pairs
        pair_sum = priors @ pairs.rates.sum(axis=1), priors @ pairs.errors.sum(axis=1)
        means, errors = np.transpose([pair_sum, self.problem.triple_sum or (0, 0)])
        return means, errors

    def extremes(self) -> tuple[Array, Array]:
        """Return the error and the controls at the points where they can differ the most."""
        g = len(self.problem.groups)
        weights = np.eye(g)  # one group is certain, and any number of rivals outscore it
        if self.problem.is_bayes:  # some groups are equally likely, and the rest equally unlikely
            leaders = np.tri(g).T
            weights = np.hstack([np.maximum(leaders, rest) for rest in (0, 1e-3, 0.03, 0.3)])
            weights /= weights.sum(axis=0)
        scores = np.broadcast_to(-np.arange(g)[:, None], weights.shape)
        return self.error(weights, scores), self.controls(weights, scores)

    def controlled(self, slopes: Array) -> Self:
        """Return this sampler with its controls subtracted, and its `reach` to match."""
        means, inaccuracies = self.control_means()
        sampler = copy.copy(self)
        sampler.slopes = slopes
        sampler.reach = reach(slopes, *self.extremes())
        sampler.known = float(slopes @ means)
        sampler.known_error += float(np.abs(slopes) @ inaccuracies)
        sampler.work_per_draw += 4 * len(self.problem.groups) ** 2
        return sampler

    def with_sobol_points(self) -> Self:
        """Return this sampler on scrambled Sobol points."""
        sampler = copy.copy(self)
        sampler.evenly_spread = True
        sampler.work_per_draw += 50 * self.problem.groups.dimension
        return sampler

    def could_hide(self, n: int) -> float:
        if self.slopes is None:
            return unmet_errors(self.problem, n) if self.evenly_spread else math.inf
        if self.problem.triple_sum is None:
            # A group's error lies between the largest of its pairwise errors and their sum.
            ranked = np.sort(self.problem.pairs.rates, axis=1)
            overlap = float(self.problem.groups.priors @ ranked[:, :-1].sum(axis=1))
        else:
            # With r rivals ahead, S₂ - S₃ falls short by a share 1 - 2 / r of S₃.
            share = 1 - 2 / max(len(self.problem.groups) - 1, 2) + abs(1 + float(self.slopes[1]))
            overlap = share * sum(self.problem.triple_sum)
        return overlap + abs(1 - float(self.slopes[0])) * unmet_errors(self.problem, n)

    def _placement(self, stratum: int) -> Integrand:
        if not self.evenly_spread:
            return lambda z: z
        axes = boundary_axes(error_forms(self.problem.rule_on_groups, self.sources[stratum]))
        return lambda z: axes @ z  # Sobol points are most even along their first axes

    def _weights(self, densities: Array, scores: Array) -> Array:
        weights = np.exp(densities - densities.max(axis=0))
        return np.asarray(weights / weights.sum(axis=0))


class Importance(Posterior):
    """Draws from a mixture with one normal for each pair, tilted onto that pair's boundary.

    Each part's share follows its Chernoff bound. No weight of a group that is not chosen can
    then exceed the sum of the bounds, however rare the errors are.

    `emphasis` replaces the priors, in the shares and in the weights alike.
    """

    def __init__(
        self, problem: Problem, emphasis: Array | None = None, tilted: bool = True
    ) -> None:
        super().__init__(problem)
        priors = problem.groups.priors
        emphasis = priors if emphasis is None else emphasis
        bounds, tilts = tilted_parts(problem, tilted)
        masses = emphasis[:, None] * bounds
        kept = masses > _NEGLIGIBLE_SHARE * masses.sum()
        self.sources, self.rivals = np.nonzero(kept)
        self.tilts = tilts[kept]
        self.lifts = np.log(np.divide(emphasis, priors, np.ones(len(priors)), where=priors > 0))
        self.unit = float(masses[kept].sum())
        self.shares = masses[kept] / self.unit
        self.known_error = float(masses[~kept].sum())
        d = problem.groups.dimension
        self.work_per_draw += _WORK_PER_PART * len(self.shares) + d * d
        self.work_per_round = len(self.shares) * (4e6 + 3 * d**3)

    def extremes(self) -> tuple[Array, Array]:
        errors, controls = super().extremes()
        if (self.sources == self.rivals).any():
            return errors, controls
        excess = np.maximum(controls[0], 1)  # with every group tilted, the control is at most 1
        return errors / excess, controls / excess

    def _placement(self, stratum: int) -> Integrand:
        source, rival, tilt = self.sources[stratum], self.rivals[stratum], self.tilts[stratum]
        if source == rival:
            return super()._placement(stratum)
        forms = margins(self.problem.rule_on_groups, source, source, [rival])
        precision = np.eye(len(forms.b[0])) - 2 * tilt * forms.A[0]
        factor = np.linalg.inv(np.linalg.cholesky(precision)).T
        shift = factor @ (tilt * forms.b[0] @ factor)
        if self.evenly_spread:
            factor = factor @ boundary_axes(forms.substitute(factor, shift))
        return lambda z: factor @ z + shift[:, None]

    def _weights(self, densities: Array, scores: Array) -> Array:
        weights = densities + self.lifts[:, None]
        step = max(2**16 // len(self.tilts), 16)
        for start in range(0, weights.shape[1], step):
            own, score = weights[:, start : start + step], scores[:, start : start + step]
            parts = score[self.rivals] - score[self.sources]
            parts *= self.tilts[:, None]
            parts += own[self.sources]
            top = parts.max(axis=0)
            parts -= top
            # Far below the top, exp would slow down on numbers that no sum can notice.
            own -= top + np.log(np.exp(np.maximum(parts, -50, out=parts), out=parts).sum(axis=0))
        # Above 1 are only a chosen group's weight, which is not used, and those of omitted parts.
        return np.asarray(np.exp(np.minimum(weights, math.log(self.heaviest))))


def reach(slopes: Array, errors: Array, controls: Array) -> float:
    """Return the size of the largest adjusted value, given a sampler's `extremes`."""
    return max(float(np.abs(errors - slopes @ controls).max()), 1.0)


def _ranks(scores: Array) -> Array:
    """Count the rivals that outscore each group; a tie goes to the first."""
    ranks = np.zeros(scores.shape, dtype=np.int16)
    for own in range(1, len(scores)):
        ahead = scores[:own] >= scores[own]
        ranks[own] = ahead.sum(axis=0, dtype=np.int16)
        ranks[:own] += ~ahead
    return ranks.astype(float)


def tilted_parts(problem: Problem, tilted: bool = True) -> tuple[Array, Array]:
    """Return each pair's Chernoff bound and tilt. The diagonal is for a group left as it is."""
    g = len(problem.groups)
    if not tilted:
        return np.eye(g), np.zeros((g, g))
    bounds = problem.pairs.bounds
    # Where errors are common, or too rare for floating point, a tilt gains nothing.
    plain = (bounds.sum(axis=1, keepdims=True) >= 1) | ~(problem.groups.priors @ bounds).any()
    return np.where(plain, np.eye(g), bounds), np.where(plain, 0, problem.pairs.tilts)


# --------------------------------------------------------------------------------------------------
# More controls, for crowded groups: how much every two, three and four of them overlap.
#
# The geometric mean of normal densities is again normal in shape, so its integral is exact.


class Overlaps(Posterior):
    """The Bayes rule's posterior sampler, with the overlaps as controls beside the pairwise one.

    What the controls leave is nearly unrelated at a draw and at its mirror image in the group's
    mean. The image's scores come almost free, since only their linear part changes sign.
    """

    draws_per_value = 2
    triple_control_rows = 1, 4

    def integrand(self, stratum: int) -> Integrand:
        problem, source, place = self.problem, self.sources[stratum], self._placement(stratum)
        mean = problem.points(source, np.zeros((problem.groups.dimension, 1)))
        gradients = problem.scorer.gradients(mean)

        def adjusted(scores: Array) -> Array:
            return self.adjusted(self._weights(scores, scores), scores)

        def values(z: Array) -> Array:
            points = problem.points(source, place(z))
            scores = problem.scores(points)
            mirrored = scores - 2 * (gradients @ (points - mean))
            return (adjusted(scores) + adjusted(mirrored)) / 2

        return values

    def controls(self, weights: Array, scores: Array) -> Array:
        # Newton's identities give each sum over sets from the sums of the roots' powers.
        halves, thirds = np.sqrt(weights), np.exp(np.log(weights + 1e-300) / 3)
        rows = np.zeros((5, weights.shape[1]))
        rows[:2] = super().controls(weights, scores)
        half = halves.sum(axis=0)
        rows[2] = (half**2 - 1) / 2
        first = thirds.sum(axis=0)
        rows[3] = (first * (first**2 - 3 * np.einsum("gn,gn->n", thirds, thirds)) + 2) / 6
        if self.slopes is None or self.slopes[4]:
            quarters = np.sqrt(halves)
            first, third = quarters.sum(axis=0), np.einsum("gn,gn->n", quarters, halves)
            rows[4] = ((first**2 - 3 * half) ** 2 - 6 * half**2 + 8 * first * third - 6) / 24
        return rows

    def control_means(self) -> tuple[Array, Array]:
        self.problem.work_done += work_for_overlaps(self.problem)
        means, errors = super().control_means()
        exact = [total_overlap(self.problem.rule_on_groups.truth, order) for order in (2, 3)]
        exact.append(
            total_overlap(self.problem.rule_on_groups.truth, 4) if self.problem.triple_sum else 0
        )
        return np.append(means, exact), np.pad(errors, (0, len(exact)))

    def could_hide(self, n: int) -> float:
        return math.inf


def work_for_overlaps(problem: Problem) -> float:
    g, d = problem.groups.means.shape
    return sum(math.comb(g, order) * work_per_geometric_mean(order, d) for order in (2, 3))


def total_overlap(groups: Densities, order: int) -> float:
    """Integrate the geometric mean of prior times density, summed over sets of `order` groups."""
    sets = np.array(list(combinations(range(len(groups)), order))).reshape(-1, order)
    return math.fsum(geometric_means(groups, sets))
