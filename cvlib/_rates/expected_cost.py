"""The expected cost of a rule's errors. The chapter "Any classifier" explains it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from cvlib._chunks import SECOND, one_blas_thread
from cvlib._estimate import Estimate, warn_of
from cvlib._groups import Groups, names_used
from cvlib._labelled import in_order
from cvlib._rates.classifiers import BlackBox, Classifier, checked_classifier
from cvlib._rates.confusion_matrix import exact_cells
from cvlib._rates.error_rate import checked_effort, computed, exact_outcome, with_rounding
from cvlib._rates.exact.two_groups import bayes_error_of_two
from cvlib._rates.rule_on_groups import RuleOnGroups
from cvlib._rates.sampling import Outcome, Request
from cvlib._rates.sampling.auto import Goal, Pilot
from cvlib._rates.sampling.posterior import Importance, Posterior
from cvlib._rates.sampling.problem import Problem
from cvlib._rates.sampling.regret import BlackBoxProblem, with_regret
from cvlib._rates.sampling.runs import fewest_draws
from cvlib._rates.sampling.samplers import outscoring
from cvlib._rules import Rule, qda, require_groups
from cvlib._types import Array, Seed, as_floats, as_generator


def expected_cost(
    groups: Groups,
    costs: ArrayLike,
    rule: Classifier | None = None,
    *,
    n: int | None = None,
    atol: float | None = None,
    rtol: float | None = None,
    rng: Seed = None,
) -> Estimate:
    """Return the mean cost of a rule's choice for an observation drawn from `groups`.

    The result is exact for two groups, and wherever the `confusion_matrix` of a given rule is.
    If all errors on a group cost the same, it is exact wherever `error_rate` is.

    Parameters
    ----------
    groups : Groups
        Where the data come from.
    costs : array_like, shape (g, g)
        ``costs[i][j]`` is the cost of choosing group j when the truth is i.
        Negative costs are gains. A DataFrame (true groups in its rows) or a mapping of mappings is
        matched to the groups by its labels.
    rule : Rule, fitted model or function, optional
        As for `error_rate`. By default the rule of least risk, which makes the choice whose
        expected cost, given the observation, is least. With three or more groups, that rule is in
        general not quadratic.
    n, atol, rtol, rng
        As for `error_rate`, but `rtol` is relative to the part of the cost that errors cause: the
        excess over that of always making the cheapest choice.

    Returns
    -------
    Estimate

    Warns
    -----
    AccuracyWarning
        As `error_rate` does.

    Examples
    --------
    Missing the second group costs five times as much as a false alarm:

    >>> groups, costs = Groups([0, 2], [1, 1]), [[0, 1], [5, 0]]
    >>> print(f"{expected_cost(groups, costs).value:.4f}")
    0.3002
    >>> print(f"{expected_cost(groups, costs, qda(groups)).value:.4f}")
    0.4760
    """
    g, by_group = len(require_groups(groups)), ("groups", names_used(groups, costs))
    prices = as_floats(in_order(costs, "costs", by_group, by_group), "costs")
    if prices.shape != (g, g):
        raise ValueError(
            f"costs must have a row for each true group and a column for each choice, "
            f"shape {(g, g)}, not {prices.shape}."
        )
    classifier = None if rule is None else checked_classifier(groups, rule)
    n, goal = checked_effort(n, atol, rtol)
    generator = as_generator(rng)

    # Give each row costs from 0 to 1, and move its scale into the group's prior.
    floor, spans = float(groups.priors @ prices.min(axis=1)), np.ptp(prices, axis=1)
    scale = float(groups.priors @ spans)
    if scale == 0:
        return Estimate(floor, 0.0, "exact", 0, bounds=(floor, floor))
    shares = (prices - prices.min(axis=1, keepdims=True)) / np.where(spans, spans, 1)[:, None]
    weighted = Groups(
        groups.means, groups.covariances, groups.priors * spans / scale, groups.labels
    )
    scaled = (lambda share: goal(scale * share) / scale) if goal else None
    with one_blas_thread():
        result, doubt = _share(weighted, shares, classifier, n, scaled, generator)
    warn_of(doubt and f"{doubt} These figures are shares of the greatest excess cost, {scale:.3g}.")
    low, high = floor + scale * np.array(result.bounds)
    value, error = floor + scale * result.value, scale * result.standard_error
    return replace(result, value=value, standard_error=error, bounds=(float(low), float(high)))


def _share(
    groups: Groups,
    costs: Array,
    rule: Rule | BlackBox | None,
    n: int | None,
    goal: Goal | None,
    rng: np.random.Generator,
) -> Outcome:
    """The expected cost, where each row of `costs` runs from 0 to 1. None is the least risk."""
    present = groups.priors > 0
    if rule is None:
        if not costs[present].any(axis=0).all():  # one choice is always the cheapest
            return exact_outcome(0.0, 0.0)
        if sorted(cheapest := costs.argmin(axis=1)) == list(range(len(costs))):
            costs = costs[:, cheapest]  # the names of the choices do not matter
    if (costs == 1 - np.eye(len(costs)))[present].all():
        return computed(groups, rule or qda(groups), "auto", n, goal, rng)
    if isinstance(rule, BlackBox):
        least = partial(_share, groups, costs, None, None, rng=rng)
        return with_regret(Request(BlackBoxProblem(rule, groups), n, goal, rng), costs, least)
    rule_on_groups = RuleOnGroups.of(groups, rule or qda(groups))
    if rule and (exact := exact_cells(rule_on_groups)):
        outcome = exact_outcome(*(costs * exact).sum(axis=(1, 2)).tolist())
    else:
        outcome = _sampled(
            Request(Problem(rule_on_groups, n or 0), n, goal, rng), costs, rule is None
        )
    return with_rounding(outcome, groups, rule_on_groups)


def _sampled(request: Request, costs: Array, least: bool) -> Outcome:
    """Tilt and control as for the error rate, which bounds the cost if the diagonal is free."""
    problem, name = request.problem, "posterior"
    plain = sampler = CostWeighted(Posterior(problem), costs, least=least)
    most = request.n or plain.affordable_draws()
    if costs.diagonal()[problem.sources].any() or problem.work_for_pairs > 15 * SECOND:
        return request.measure(plain, name)
    tilted = Importance(problem)
    if tilted.unit * tilted.work_per_draw < plain.work_per_draw and 8 * fewest_draws(tilted) < most:
        sampler, name = CostWeighted(tilted, costs, least=least), "importance"
    pilot = Pilot.of(sampler, most, request.rng)
    controlled = sampler.controlled(pilot.slopes())
    return request.measure(controlled, f"{name}+pairwise", pilot.n, safer=("posterior", plain))


# --------------------------------------------------------------------------------------------------
# The posterior sampler for errors whose costs differ.


class CostWeighted(Posterior):
    """The expected cost of a choice at each of another sampler's draws. `costs` are from 0 to 1.

    The choice is the rule's or, if `least`, the one of least risk. The control adds up the costs of
    all comparisons of two groups, and so takes a diagonal of zeros.
    """

    def __init__(self, base: Posterior, costs: Array, *, least: bool) -> None:
        vars(self).update(vars(base))
        base.heaviest = math.exp(100)  # the choice of least risk depends on every weight
        self.base, self.costs, self.least = base, costs, least
        self.work_per_draw += 8 * len(costs) ** 2

    def weigher(self, stratum: int) -> Callable[[Array], tuple[Array, Array]]:
        return self.base.weigher(stratum)

    def error(self, weights: Array, scores: Array) -> Array:
        risks = self.costs.T @ weights
        if self.least:
            return np.asarray(risks.min(axis=0))
        return np.asarray(risks[scores.argmax(axis=0), np.arange(risks.shape[1])])

    def controls(self, weights: Array, scores: Array) -> Array:
        rows = np.zeros((2, weights.shape[1]))
        for own, (weight, costs) in enumerate(zip(weights, self.costs, strict=True)):
            if self.least:
                theirs = self.costs[:own, own, None] * weights[:own]
                rows[0] += np.minimum(costs[:own, None] * weight, theirs).sum(axis=0)
            else:
                rows[0] += weight * (np.delete(costs, own) @ outscoring(scores, own))
        return rows

    def control_means(self) -> tuple[Array, Array]:
        problem = self.problem
        if self.least:
            pairs = map(self._least_for_pair, combinations(problem.sources.tolist(), 2))
            total = np.sum([(0, 0), *pairs], axis=0)
        else:
            prices = problem.groups.priors[:, None] * self.costs
            total = (prices * [problem.pairs.rates, problem.pairs.errors]).sum(axis=(1, 2))
        return np.array([total[0], 0]), np.array([total[1], 0])

    def extremes(self) -> tuple[Array, Array]:
        most = self.base.extremes()[1][0].max()  # no cost is above 1
        return np.array([1.0, 0.0]), np.array([[0, most], [0, 0]])

    def could_hide(self, n: int) -> float:
        return math.inf

    def known_range(self) -> tuple[float, float]:
        return 0.0, self.problem.known_range()[1]

    def _least_for_pair(self, pair: tuple[int, int]) -> tuple[float, float]:
        both, prices = self.problem.rule_on_groups.truth.only(pair), self.costs[pair, pair[::-1]]
        if not prices.all():
            return 0.0, 0.0
        return bayes_error_of_two(replace(both, log_weights=both.log_weights + np.log(prices)))
