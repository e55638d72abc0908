"""A rule and its groups, prepared for sampling; and what every sampler provides.

A draw from group i is x = μᵢ + Lᵢ z, for standard normal z. With Wₖ the inverse of the believed
group's Lₖ, the rule's scores are

    log fₖ(x) = log fₖ(μₖ) - |Wₖ (x - μₖ)|² / 2.

A sampler divides its draws among *strata* h, by default the groups, and writes the error rate as

    θ = known + unit · Σₕ shareₕ · E integrandₕ(z).

References
----------
Chapter "Faster estimators", section "Counting".
Neyman (1934), for stratified sampling.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from cvlib._densities import Densities
from cvlib._rates.exact.three_and_four import Triples
from cvlib._rates.exact.two_groups import Pairs, pairwise_errors
from cvlib._rates.rule_on_groups import RuleOnGroups
from cvlib._rates.work import MINUTE, work_for_pairs, work_for_whiteners, work_per_draw
from cvlib._types import Array

# Takes standard normal columns, shape (d, n), and returns a value for each.
Integrand: TypeAlias = Callable[[Array], Array]

# Theory: the relative accuracy at which `exact.two_groups` aims.
EXACT_PARTS_RTOL = 1e-10

# How the default minute is divided.
_MOST_FOR_PAIRS = 2 / 3
_LEAST_FOR_DRAWS = 1 / 6
_FEWEST_DRAWS_PER_GROUP = 64
# A pairwise error that is expected in fewer draws than this may not have been met.
_ENOUGH_ERRORS = 10

# For speed alone.
_CACHED_NUMBERS = 2**16
_FEWEST_COLUMNS = 128

_NEVER = -1e30  # the score of a zero prior, since -inf would turn differences into NaN


class Scorer:
    """All of a rule's scores by one matrix product.

    A point is a column (x - centre, 1), which [Wₖ, Wₖ (centre - μₖ)] takes to Wₖ (x - μₖ).
    """

    def __init__(self, model: Densities, centre: Array, view: Array | None = None) -> None:
        # Identical groups share their rows, so that rounding cannot break their tie.
        first_with: dict[bytes, int] = {}
        originals = [
            first_with.setdefault(mean.tobytes() + covariance.tobytes(), k)
            for k, (mean, covariance) in enumerate(zip(model.means, model.covariances, strict=True))
        ]
        distinct, self.rows = np.unique(originals, return_inverse=True)

        W, means = model.whiteners[distinct], model.means[distinct]
        if view is not None:
            centre = centre @ view
        shifts = W @ (centre - means)[..., None]
        if view is not None:
            W = W @ view.T
        self.matrix = np.concatenate([W, shifts], axis=2) / math.sqrt(2)
        self.offsets = np.maximum(model.offsets, _NEVER)[:, None]

    def __call__(self, points: Array) -> Array:
        """Score columns from `Problem.points`; shape (g, n)."""
        count, rank, width = self.matrix.shape
        stacked = self.matrix.reshape(-1, width)
        half_squares = np.empty((count, points.shape[1]))
        step = max(_CACHED_NUMBERS // len(stacked), _FEWEST_COLUMNS)
        space = np.empty(len(stacked) * step)  # reused: fresh memory costs more than the sums
        for start in range(0, points.shape[1], step):
            part = points[:, start : start + step]
            white = space[: len(stacked) * part.shape[1]].reshape(count, rank, -1)
            np.matmul(stacked, part, out=white.reshape(len(stacked), -1))
            np.einsum("kdn,kdn->kn", white, white, out=half_squares[:, start : start + step])
        scores = half_squares[self.rows]
        return np.subtract(self.offsets, scores, out=scores)

    def gradients(self, point: Array) -> Array:
        """Return each score's gradient at one such column; shape (g, d + 1)."""
        white = self.matrix @ point
        return -2 * (white.mT @ self.matrix)[self.rows, 0]


class Problem:
    """A rule on groups, with what the samplers share: scores, exact parts and the work done.

    `n` is the user's number of draws, or 0. A large one makes dearer exact parts affordable.
    """

    parallel = True
    draws_per_chunk = 0  # or else as the work suggests
    first_round = 2**13  # the draws from which a run to a tolerance first judges its error

    def __init__(self, rule_on_groups: RuleOnGroups, n: int = 0) -> None:
        self.rule_on_groups = rule_on_groups
        self.groups = groups = rule_on_groups.groups
        self.is_bayes = rule_on_groups.is_bayes
        self.sources: Array = np.flatnonzero(groups.priors)
        self.centre = groups.priors @ groups.means
        self.scorer = Scorer(rule_on_groups.belief, self.centre)
        self.densities = self.scorer if self.is_bayes else Scorer(rule_on_groups.truth, self.centre)
        self.triple_sum: tuple[float, float] | None = None  # S₃ and its error, once solved

        g, d = groups.means.shape
        self.work_per_draw = work_per_draw(g, d, self.is_bayes)
        self.work_for_pairs = work_for_pairs(g, d, self.is_bayes)
        self.work_done = work_for_whiteners(g, d, self.is_bayes)  # on all but the final draws
        most_for_pairs = max(_MOST_FOR_PAIRS * MINUTE, n * self.work_per_draw)
        self.can_afford_pairs = self.work_for_pairs < most_for_pairs

    def points(self, source: int, z: Array) -> Array:
        """Turn normal columns into centred draws of a group, above a row of ones."""
        points = np.empty((len(z) + 1, z.shape[1]))
        np.matmul(self.rule_on_groups.truth.factors[source], z, out=points[:-1])
        points[:-1] += (self.groups.means[source] - self.centre)[:, None]
        points[-1] = 1
        return points

    def scores(self, points: Array) -> Array:
        """Return the rule's scores of columns from `points`; shape (g, n)."""
        return self.scorer(points)

    def most_draws(self) -> float:
        """Return a limit on the default budget, other than the work."""
        return math.inf

    @cached_property
    def pairs(self) -> Pairs:
        """The exact pairwise errors εᵢₖ, which are solved when first wanted."""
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
        rates = self.pairs.rates
        errors = self.pairs.errors + EXACT_PARTS_RTOL * rates
        lowest = self.groups.priors @ np.maximum(rates - errors, 0).max(axis=1)
        highest = self.groups.priors @ np.minimum((rates + errors).sum(axis=1), 1)
        return float(lowest), min(float(highest), 1.0)

    def unmet_errors(self, n: int) -> float:
        """Return the mass of the pairwise errors that are too rare for n draws to have explored."""
        if not self.can_afford_pairs:
            return math.inf
        masses = self.groups.priors[:, None] * self.pairs.rates
        return float(masses[n * masses < _ENOUGH_ERRORS].sum())


class Sampler(ABC):
    """An estimator, in the form of the module's second equation. Only `integrand` is required.

    Attributes
    ----------
    sources, shares : numpy.ndarray
        The groups to draw from, and each stratum's weight. The shares sum to 1. Unless a sampler
        divides the groups further, as `Stratified` does, there is one source for each stratum.
    known, known_error : float
        The part of the error rate that is exact, and a bound on its numerical error.
    unit : float
        The scale of the integrands' values.
    reach : float
        No value of an integrand, seen or not, is much larger. The error bar relies on this.
    draws_per_value : int
        The points that each value counts for, such as 2 for an antithetic pair.
    uses_sobol : bool
        Whether the columns z come from scrambled Sobol points.
    work_per_draw : float
        A sampler whose draws cost more than scoring them adds to this, by a formula of `work`.
    """

    known = 0.0
    known_error = 0.0
    unit = 1.0
    reach = 1.0
    draws_per_value = 1
    uses_sobol = False

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.sources = problem.sources
        self.shares = problem.groups.priors[problem.sources]
        self.work_per_draw = problem.work_per_draw

    @abstractmethod
    def integrand(self, stratum: int) -> Integrand:
        """Return the function whose mean, over standard normal columns z, is wanted."""

    def affordable_draws(self) -> int:
        """Return the draws that fit into what is left of a minute."""
        left = max(MINUTE - self.problem.work_done, _LEAST_FOR_DRAWS * MINUTE)
        draws = int(min(left / self.work_per_draw, self.problem.most_draws()))
        return max(draws, _FEWEST_DRAWS_PER_GROUP * len(self.problem.groups))

    def known_range(self) -> tuple[float, float]:
        """Return exact bounds on what is being estimated."""
        return self.problem.known_range()

    def could_hide(self, n: int) -> float:
        """Return a limit, if one is known, to the error that n draws may not have met."""
        return math.inf
