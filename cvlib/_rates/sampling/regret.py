"""Sampling for a black box. The chapter "Any classifier" explains it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cvlib._estimate import half_width
from cvlib._groups import Groups
from cvlib._rates.classifiers import FIRST_BATCH, BlackBox
from cvlib._rates.rule_on_groups import RuleOnGroups
from cvlib._rates.sampling import Outcome, Request
from cvlib._rates.sampling.auto import Goal
from cvlib._rates.sampling.posterior import Posterior
from cvlib._rates.sampling.problem import Problem
from cvlib._rules import qda
from cvlib._types import Array

_SECONDS, _MOST_PREDICTIONS = 50, 2_000_000  # by default


class BlackBoxProblem(Problem):
    """A black box facing groups. Its choice scores 1, and every other group 0."""

    parallel = False  # a user's code need not be thread-safe
    draws_per_chunk = 2**15
    first_round = 2 * FIRST_BATCH

    def __init__(self, box: BlackBox, groups: Groups) -> None:
        super().__init__(RuleOnGroups.of(groups, qda(groups)))
        self.box, self.is_bayes, self.can_afford_pairs = box, False, False

    def scores(self, points: Array) -> Array:
        choices = self.box.choices(points[:-1].T + self.centre)
        return np.asarray(choices == np.arange(len(self.groups))[:, None], dtype=float)

    def most_draws(self) -> float:
        """The one place where a clock limits a result: nothing else tells a prediction's cost."""
        return min(self.box.rows_in(_SECONDS), _MOST_PREDICTIONS)


class Regret(Posterior):
    """The least expected cost, which is known, plus what the classifier's choice adds to it.

    That excess is zero wherever the classifier agrees with the best rule. `costs` are from 0 to 1.
    """

    def __init__(self, problem: Problem, costs: Array, least: float) -> None:
        super().__init__(problem)
        self.costs, self.known = costs, least

    def error(self, weights: Array, scores: Array) -> Array:
        risks = self.costs.T @ weights
        return np.asarray((risks * scores).sum(axis=0) - risks.min(axis=0))


def with_regret(request: Request, costs: Array, least: Callable[[Goal], Outcome]) -> Outcome:
    """Return the expected cost of a black box, given a way to find the least one to any goal.

    The regret's own error bar says how well the least cost is worth knowing, so it comes first.
    """
    rough, goal = least(lambda value: max(value / 30, 1e-6))[0], request.goal
    if goal and rough.standard_error:
        request.goal = lambda value: 0.94 * goal(value)  # which leaves room for the least cost
    result, doubt = request.measure(Regret(request.problem, costs, rough.value), "regret")
    fine = least(lambda _: result.standard_error / 1.6)[0] if rough.standard_error else rough
    value = min(max(result.value + fine.value - rough.value, 0.0), 1.0)
    error = math.hypot(result.standard_error, fine.standard_error)
    if goal and not doubt and half_width(error, result.degrees_of_freedom) > 1.01 * goal(value):
        doubt = "The Bayes error could not be found well enough in time; loosen the tolerance."
    return replace(result, value=value, standard_error=error), doubt
