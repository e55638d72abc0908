"""A rule facing groups, prepared for sampling, and what every sampler provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from cvlib._chunks import MINUTE
from cvlib._densities import Densities
from cvlib._rates.exact.three_and_four import Triples
from cvlib._rates.exact.two_groups import Pairs, pairwise_errors
from cvlib._rates.rule_on_groups import RuleOnGroups
from cvlib._types import Array

# Takes standard normal columns, shape (d, n), and returns a value for each.
Integrand: TypeAlias = Callable[[Array], Array]

EXACT_PARTS_RTOL = 1e-10  # the relative accuracy of the exact parts
_CACHED_NUMBERS = 2**16
_NEVER = -1e30  # the score of a zero prior; -inf would turn differences into NaN


class Scorer:
    """All of a rule's scores by one matrix product."""

    def __init__(self, model: Densities, centre: Array, view: Array | None = None) -> None:
        # Identical groups share their rows, so that rounding cannot break their tie.
        first: dict[bytes, int] = {}
        twins = [
            first.setdefault(mean.tobytes() + covariance.tobytes(), k)
            for k, (mean, covariance) in enumerate(zip(model.means, model.covariances, strict=True))
        ]
        distinct, self.rows = np.unique(twins, return_inverse=True)
        whiteners, means = model.whiteners[distinct], model.means[distinct]
        if view is not None:
            centre = centre @ view
        shifts = whiteners @ (centre - means)[..., None]
        if view is not None:
            whiteners = whiteners @ view.T
        self.matrix = np.concatenate([whiteners, shifts], axis=2) / math.sqrt(2)
        self.offsets = np.maximum(model.offsets, _NEVER)[:, None]

    def __call__(self, points: Array) -> Array:
        """Score columns from `Problem.points`; shape (g, n)."""
        count, rank, width = self.matrix.shape
        flat = self.matrix.reshape(-1, width)
        distances = np.empty((count, points.shape[1]))
        step = max(_CACHED_NUMBERS // len(flat), 128)
        space = np.empty(len(flat) * step)  # reused, because fresh memory costs more than the sums
        for start in range(0, points.shape[1], step):
            part = points[:, start : start + step]
            white = space[: len(flat) * part.shape[1]].reshape(count, rank, -1)
            np.matmul(flat, part, out=white.reshape(len(flat), -1))
            np.einsum("kdn,kdn->kn", white, white, out=distances[:, start : start + step])
        scores = distances[self.rows]
        return np.asarray(np.subtract(self.offsets, scores, out=scores))

    def gradients(self, point: Array) -> Array:
        """Return each score's gradient at one such column; shape (g, d + 1)."""
        return np.asarray(-2 * ((self.matrix @ point).mT @ self.matrix)[self.rows, 0])


class Problem:
    """A setting, with what the samplers share. `n` is the user's, or 0."""

    parallel = True
    draws_per_chunk = 0  # or else as the work suggests
    first_round = 2**13

    def __init__(self, rule_on_groups: RuleOnGroups, n: int = 0) -> None:
        self.rule_on_groups, self.groups, self.is_bayes = (
            rule_on_groups,
            rule_on_groups.groups,
            rule_on_groups.is_bayes,
        )
        groups = rule_on_groups.groups
        self.sources: Array = np.flatnonzero(groups.priors)
        self.centre = groups.priors @ groups.means
        self.scorer = Scorer(rule_on_groups.belief, self.centre)
        self.densities = self.scorer if self.is_bayes else Scorer(rule_on_groups.truth, self.centre)
        g, d = len(groups), groups.dimension
        self.work_per_draw = (g * d * (d + 20) / 2 + 100 * (d + g)) * (1 if self.is_bayes else 2)
        self.work_for_pairs = g * (g - 1) * (5e6 + 3e4 * d + (6 if self.is_bayes else 7) * d**3)
        self.can_afford_pairs = self.work_for_pairs < max(MINUTE * 2 / 3, n * self.work_per_draw)
        self.work_done = 3.0 * g * d**3 * (1 if self.is_bayes else 2)  # on anything but draws
        self.triple_sum: tuple[float, float] | None = None  # S₃ and its error, once solved

    @cached_property
    def pairs(self) -> Pairs:
        self.work_done += self.work_for_pairs
        return pairwise_errors(self.rule_on_groups)

    @cached_property
    def triples(self) -> Triples:
        return Triples(self.rule_on_groups, self.pairs)

    def solve_triples(self, atol: float) -> None:
        self.work_done += self.triples.work_for_bounds + self.triples.work(atol)
        self.triple_sum = self.triples.total(atol)

    def known_range(self) -> tuple[float, float]:
        """Return bounds on the error rate, from the pairs if they have been solved.

        A group's error lies between the largest of its pairwise errors and their sum.
        """
        if "pairs" not in vars(self):
            return 0.0, 1.0
        rates, errors = self.pairs.rates, self.pairs.errors + EXACT_PARTS_RTOL * self.pairs.rates
        lowest = self.groups.priors @ np.maximum(rates - errors, 0).max(axis=1)
        highest = self.groups.priors @ np.minimum((rates + errors).sum(axis=1), 1)
        return float(lowest), min(float(highest), 1.0)

    def scores(self, points: Array) -> Array:
        """Return the rule's scores of columns from `points`."""
        return self.scorer(points)

    def most_draws(self) -> float:
        """Return a limit on the default budget, other than the work."""
        return math.inf

    def points(self, source: int, z: Array) -> Array:
        """Turn normal columns into centred draws of a group, above a row of ones."""
        points = np.empty((len(z) + 1, z.shape[1]))
        np.matmul(self.rule_on_groups.truth.factors[source], z, out=points[:-1])
        points[:-1] += (self.groups.means[source] - self.centre)[:, None]
        points[-1] = 1
        return points


class Sampler(ABC):
    """The error rate as ``known + unit * sum(shares[s] * mean of integrand(s))`` over strata s.

    The error bar relies on `reach`: no value of an integrand, seen or not, is much larger.
    By default the strata are the groups.
    """

    known = 0.0
    known_error = 0.0
    unit = 1.0
    reach = 1.0
    draws_per_value = 1
    evenly_spread = False  # use Sobol points

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.sources = problem.sources
        self.shares = problem.groups.priors[problem.sources]
        self.work_per_draw = problem.work_per_draw

    @abstractmethod
    def integrand(self, stratum: int) -> Integrand: ...

    def affordable_draws(self) -> int:
        """Return the draws that fit into what is left of a minute."""
        left = max(MINUTE - self.problem.work_done, MINUTE / 6)
        return max(
            int(min(left / self.work_per_draw, self.problem.most_draws())),
            64 * len(self.problem.groups),
        )

    def known_range(self) -> tuple[float, float]:
        return self.problem.known_range()

    def could_hide(self, n: int) -> float:
        """Return a limit, if one is known, to the error that n draws may not have met."""
        return math.inf
