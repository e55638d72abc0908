"""The expected loss of a rule's choice at a point, and control variates for it.

Let wᵢ be fᵢ(x) divided by the density that x is drawn from. Under the groups' own mixture, that is
the posterior probability of group i. Whatever that density, the error rate is the mean of

    e = Σ wᵢ   over the groups that are not chosen.

Let rᵢ be the number of groups that outscore i at x, so that e adds up the wᵢ with rᵢ ≥ 1. Counting
each wᵢ once for every such group, or for every two of them, gives controls whose means are exact:

    c₂ = Σ rᵢ wᵢ,                    E c₂ = S₂ = Σ πᵢ εᵢₖ,   the sum of the pairwise errors;
    c₃ = Σ rᵢ (rᵢ - 1) / 2 · wᵢ,     E c₃ = S₃,              the sum of the triples.

Here εᵢₖ is the chance that k outscores i at a draw from i. By inclusion and exclusion, e - c₂ + c₃
is zero except where three rivals are ahead at once.

The arrays `w` and `scores` have a row for each group and a column for each draw.

References
----------
Chapter "Faster estimators", sections "The posterior" and "Pairs and triples as controls".
Chapter "Any classifier, and the cost of its errors", for `CostWeighted` and `Regret`.
Fukunaga and Kessell (1973), for e as an estimator of the Bayes error.
"""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from cvlib._densities import Densities
from cvlib._rates.exact.three_and_four import geometric_means
from cvlib._rates.exact.two_groups import bayes_error_of_two
from cvlib._rates.sampling.problem import Problem
from cvlib._rates.sampling.samplers import outscoring
from cvlib._rates.work import extra_work_for_costs, work_for_overlaps
from cvlib._types import Array

# The weights of the unlikely groups, against 1 for the likely, at which the Bayes rule's
# controls are probed for their extremes. The tests check that no draw goes much beyond those.
_LESSER_WEIGHTS = 0, 1e-3, 0.03, 0.3


class Loss:
    """A loss of 1 for every error: e, with the controls c₂ and c₃. Subclasses charge otherwise."""

    known = 0.0  # the part of the expected loss that `value` leaves out
    extra_work = 0.0  # for each draw
    largest_log_weight = 0.0  # a larger wᵢ is the chosen group's, which is not used
    triple_control_rows: tuple[int, ...] = (1,)  # of `controls`; unused unless S₃ is solved

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def value(self, w: Array, scores: Array) -> Array:
        """Return the expected loss at each draw."""
        if not self.problem.is_bayes:
            chosen = scores.argmax(axis=0) == np.arange(len(scores))[:, None]
            return np.where(chosen, 0, w).sum(axis=0)
        # The sum less the largest, without the subtraction that would lose a rare error.
        largest, e = w[0], np.zeros(w.shape[1])
        for weight in w[1:]:
            e += np.minimum(largest, weight)
            largest = np.maximum(largest, weight)
        return e

    def controls(self, w: Array, scores: Array, triples: bool = True) -> Array:
        """Return one row per control. Without `triples`, the rows that need them are left at 0."""
        ahead = [outscoring(scores, i).sum(axis=0, dtype=np.int16) for i in range(len(w))]
        r = np.array(ahead, dtype=float)
        r_w = w * r
        rows = np.zeros((2, w.shape[1]))
        c2 = r_w.sum(axis=0, out=rows[0])
        if triples:
            rows[1] = (np.einsum("gn,gn->n", r_w, r) - c2) / 2
        return rows

    def control_means(self) -> tuple[Array, Array]:
        """Return the exact means, and their numerical errors. Unsolved triples get no slope."""
        priors, pairs = self.problem.groups.priors, self.problem.pairs
        S2 = priors @ pairs.rates.sum(axis=1)
        S2_error = priors @ pairs.errors.sum(axis=1)
        S3, S3_error = self.problem.triple_sum or (0, 0)
        return np.array([S2, S3]), np.array([S2_error, S3_error])

    def extremes(self) -> tuple[Array, Array]:
        """Return the value and the controls at the weights where they can differ the most."""
        g = len(self.problem.groups)
        w = np.eye(g)  # one group is certain, and any number of rivals outscore it
        if self.problem.is_bayes:  # some groups are equally likely, and the rest equally unlikely
            likely = np.tri(g).T
            w = np.hstack([np.maximum(likely, lesser) for lesser in _LESSER_WEIGHTS])
            w /= w.sum(axis=0)
        scores = np.broadcast_to(-np.arange(g)[:, None], w.shape)  # the groups rank in their order
        return self.value(w, scores), self.controls(w, scores)

    def known_range(self) -> tuple[float, float]:
        """Return exact bounds on the expected loss."""
        return self.problem.known_range()

    def could_hide(self, slopes: Array, n: int) -> float:
        """Bound what the controls leave of the loss, in regions that n draws may not have met."""
        problem = self.problem
        alpha2, alpha3 = slopes.tolist()
        if problem.triple_sum is None:
            # c₂ - e: a group's pairwise errors add up to its error, plus at most all but the
            # largest.
            lesser_rates = np.sort(problem.pairs.rates, axis=1)[:, :-1]
            left = float(problem.groups.priors @ lesser_rates.sum(axis=1))
        else:
            # With r rivals ahead, c₂ - c₃ falls short of e by a share 1 - 2 / r of c₃.
            most_rivals = max(len(problem.groups) - 1, 2)
            share = 1 - 2 / most_rivals + abs(1 + alpha3)
            left = share * sum(problem.triple_sum)
        return left + abs(1 - alpha2) * problem.unmet_errors(n)


class LossWithOverlaps(Loss):
    """The Bayes rule's e, with three more controls for crowded groups.

    For k = 2, 3 and 4, one adds up the geometric mean of every k of the wᵢ. The geometric mean of
    normal densities is again normal in shape, so its integral is exact.
    """

    triple_control_rows = 1, 4

    def controls(self, w: Array, scores: Array, triples: bool = True) -> Array:
        # Each is the elementary symmetric polynomial of degree k in the w^(1/k). Newton's
        # identities give it from their power sums p₁, p₂, ..., of which pₖ = Σ w = 1.
        rows = np.zeros((5, w.shape[1]))
        rows[:2] = super().controls(w, scores, triples)

        square_roots = np.sqrt(w)
        sum_of_square_roots = square_roots.sum(axis=0)
        rows[2] = (sum_of_square_roots**2 - 1) / 2

        cube_roots = np.cbrt(w)
        p1 = cube_roots.sum(axis=0)
        p2 = np.einsum("gn,gn->n", cube_roots, cube_roots)
        rows[3] = (p1 * (p1**2 - 3 * p2) + 2) / 6

        if triples:
            fourth_roots = np.sqrt(square_roots)
            p1 = fourth_roots.sum(axis=0)
            p2 = sum_of_square_roots
            p3 = np.einsum("gn,gn->n", fourth_roots, square_roots)
            rows[4] = ((p1**2 - 3 * p2) ** 2 - 6 * p2**2 + 8 * p1 * p3 - 6) / 24
        return rows

    def control_means(self) -> tuple[Array, Array]:
        problem, truth = self.problem, self.problem.rule_on_groups.truth
        problem.work_done += work_for_overlaps(*truth.means.shape)
        means, errors = super().control_means()
        of_four = sum_of_geometric_means(truth, 4) if problem.triple_sum else 0
        exact = [sum_of_geometric_means(truth, 2), sum_of_geometric_means(truth, 3), of_four]
        return np.append(means, exact), np.pad(errors, (0, len(exact)))

    def could_hide(self, slopes: Array, n: int) -> float:
        return math.inf


class CostWeighted(Loss):
    """The risk Σ wᵢ costs[i, j] of the choice j, for costs from 0 to 1.

    The choice is the rule's or, if `least`, the one of least risk. The control adds up the costs of
    all comparisons of two groups, and so takes a diagonal of zeros.
    """

    largest_log_weight = 100  # the choice of least risk depends on every weight

    def __init__(self, problem: Problem, costs: Array, *, least: bool) -> None:
        super().__init__(problem)
        self.costs = costs
        self.least = least
        self.extra_work = extra_work_for_costs(len(costs))

    def value(self, w: Array, scores: Array) -> Array:
        risks = self.costs.T @ w
        if self.least:
            return risks.min(axis=0)
        return risks[scores.argmax(axis=0), np.arange(risks.shape[1])]

    def controls(self, w: Array, scores: Array, triples: bool = True) -> Array:
        rows = np.zeros((2, w.shape[1]))  # there is none for triples
        for i, costs in enumerate(self.costs):
            if self.least:  # the lesser risk between i and each earlier group
                if_other_is_chosen = costs[:i, None] * w[i]
                if_i_is_chosen = self.costs[:i, i, None] * w[:i]
                rows[0] += np.minimum(if_other_is_chosen, if_i_is_chosen).sum(axis=0)
            else:
                rows[0] += w[i] * (np.delete(costs, i) @ outscoring(scores, i))
        return rows

    def control_means(self) -> tuple[Array, Array]:
        problem = self.problem
        if self.least:
            pairs = map(self._least_for_pair, combinations(problem.sources.tolist(), 2))
            mean, error = np.sum([(0, 0), *pairs], axis=0)
        else:
            weighted_costs = problem.groups.priors[:, None] * self.costs
            mean = (weighted_costs * problem.pairs.rates).sum()
            error = (weighted_costs * problem.pairs.errors).sum()
        return np.array([mean, 0]), np.array([error, 0])

    def extremes(self) -> tuple[Array, Array]:
        """The whole loss with none of the control, and the reverse. No cost is above 1."""
        _, plain_controls = Loss(self.problem).extremes()
        return np.array([1.0, 0.0]), np.array([[0, plain_controls[0].max()], [0, 0]])

    def known_range(self) -> tuple[float, float]:
        _, highest_error_rate = self.problem.known_range()
        return 0.0, highest_error_rate

    def could_hide(self, slopes: Array, n: int) -> float:
        return math.inf

    def _least_for_pair(self, pair: tuple[int, int]) -> tuple[float, float]:
        """The least cost of two groups is their Bayes error, once each prior carries its cost."""
        both = self.problem.rule_on_groups.truth.only(pair)
        costs = self.costs[pair, pair[::-1]]
        if not costs.all():
            return 0.0, 0.0
        return bayes_error_of_two(replace(both, log_weights=both.log_weights + np.log(costs)))


class Regret(Loss):
    """The risk of a classifier's choice less the least risk, whose mean `least` is known.

    It is zero wherever the classifier agrees with the best rule. `costs` are from 0 to 1, and the
    `scores` are 1 for the choice and 0 for the rest. It is used without controls.
    """

    def __init__(self, problem: Problem, costs: Array, least: float) -> None:
        super().__init__(problem)
        self.costs = costs
        self.known = least

    def value(self, w: Array, scores: Array) -> Array:
        risks = self.costs.T @ w
        return (risks * scores).sum(axis=0) - risks.min(axis=0)


def sum_of_geometric_means(groups: Densities, k: int) -> float:
    """Integrate the geometric mean of the fᵢ, summed over all sets of k groups."""
    sets = np.array(list(combinations(range(len(groups)), k))).reshape(-1, k)
    return math.fsum(geometric_means(groups, sets))
