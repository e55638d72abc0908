"""The expected cost of a rule's choices.

With the confusion matrix P, that is Σᵢⱼ costs[i, j] P(i, j). Let row i of the costs run from a
least value mᵢ over a span rᵢ, and let Cᵢⱼ = (costs[i, j] - mᵢ) / rᵢ lie between 0 and 1. Then

    expected cost = Σ πᵢ mᵢ + (Σ πᵢ rᵢ) × the expected C, for priors in proportion to πᵢ rᵢ.

If all errors on a group cost the same, C is the loss of 0 or 1, and what is left is an error rate.
Otherwise it comes from the exact confusion matrix, or is sampled like an error rate, with the loss
`CostWeighted`.

References
----------
Chapter "Any classifier, and the cost of its errors", section "Unequal costs".
Fukunaga and Kessell (1973), for averaging a risk in place of counting errors.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from cvlib._chunks import one_blas_thread
from cvlib._estimate import Estimate, warn_of
from cvlib._groups import Groups, names_used
from cvlib._labelled import in_order
from cvlib._rates.classifiers import BlackBox, Classifier, checked_classifier
from cvlib._rates.confusion_matrix import exact_cells
from cvlib._rates.error_rate import (
    checked_effort,
    exact_outcome,
    integrate_or_sample,
    with_rounding,
)
from cvlib._rates.rule_on_groups import RuleOnGroups
from cvlib._rates.sampling import Outcome, measure
from cvlib._rates.sampling.auto import Pilot, Request
from cvlib._rates.sampling.losses import CostWeighted
from cvlib._rates.sampling.posterior import Importance, Posterior
from cvlib._rates.sampling.problem import Problem
from cvlib._rates.sampling.regret import BlackBoxProblem, with_regret
from cvlib._rates.sampling.runs import Goal, fewest_draws
from cvlib._rates.work import SECOND
from cvlib._rules import Rule, qda, require_groups
from cvlib._types import Array, Seed, as_floats, as_generator

# The pairs may take a quarter of the minute, and a mixture's strata an eighth of the draws.
_MOST_FOR_PAIRS = 15 * SECOND
_TIMES_THE_FEWEST = 8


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

    m = prices.min(axis=1)
    r = np.ptp(prices, axis=1)
    floor = float(groups.priors @ m)
    scale = float(groups.priors @ r)
    if scale == 0:
        return Estimate(floor, 0.0, "exact", 0, bounds=(floor, floor))
    C = (prices - m[:, None]) / np.where(r, r, 1)[:, None]
    weighted = Groups(groups.means, groups.covariances, groups.priors * r / scale, groups.labels)
    scaled_goal = (lambda share: goal(scale * share) / scale) if goal else None

    with one_blas_thread():
        result, doubt = _share(weighted, C, classifier, n, scaled_goal, generator)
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
        return integrate_or_sample(groups, rule or qda(groups), "auto", n, goal, rng)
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
    problem = request.problem
    loss = CostWeighted(problem, costs, least=least)
    plain = Posterior(problem, loss)
    if costs.diagonal()[problem.sources].any() or problem.work_for_pairs > _MOST_FOR_PAIRS:
        return measure(request, plain, "posterior")

    most = request.n or plain.affordable_draws()
    mixture = Importance(problem)
    saves_work = mixture.unit * mixture.work_per_draw < plain.work_per_draw
    sampler, name = plain, "posterior"
    if saves_work and _TIMES_THE_FEWEST * fewest_draws(mixture) < most:
        sampler, name = Importance(problem, loss), "importance"

    pilot = Pilot.of(sampler, most, request.rng)
    controlled = sampler.controlled(pilot.slopes())
    return measure(request, controlled, f"{name}+pairwise", pilot.n, safer=("posterior", plain))
