"""The error or cost of a classifier of which only the predictions are known.

At a point x, with the posterior probabilities wᵢ, let R(j) = Σ wᵢ costs[i, j] be the risk of
choosing j. The classifier chooses j(x), so

    its expected cost = E min R + E [R(j(x)) - min R].

The first term, for equal costs the Bayes error, does not involve the classifier, and `error_rate`
finds it well. The second is the *regret*. It is zero wherever the classifier makes the best choice,
and small near the best boundary, so it needs far fewer predictions than counting errors does. The
two terms are estimated independently, and their variances add.

References
----------
Chapter "Any classifier, and the cost of its errors", section
"The error is the Bayes error plus the regret".
Fukunaga and Kessell (1973), for averaging a risk in place of counting errors.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cvlib._estimate import half_width
from cvlib._groups import Groups
from cvlib._rates.classifiers import FIRST_BATCH, BlackBox
from cvlib._rates.rule_on_groups import RuleOnGroups
from cvlib._rates.sampling import Outcome, measure
from cvlib._rates.sampling.auto import Request
from cvlib._rates.sampling.losses import Regret
from cvlib._rates.sampling.posterior import Posterior
from cvlib._rates.sampling.problem import Problem
from cvlib._rates.sampling.runs import Goal
from cvlib._rules import qda
from cvlib._types import Array

# The default budget, as `error_rate` documents it.
_SECONDS, _MOST_PREDICTIONS = 50, 2_000_000

# The first value of the least cost serves only to turn a relative goal into a half-width.
_ROUGH_RTOL, _ROUGH_ATOL = 1 / 30, 1e-6
# The second has a half-width of the regret's standard error over this.
_FINER = 1.6
# Theory: that widens the interval by √(1 + 1 / (1.96 × 1.6)²) = 1.05, so the regret aims below
# 0.95.
_SHARE_OF_GOAL = 0.94
# The goal was set by the rough value, so it may be missed by this much without a warning.
_SLACK = 1.01


class BlackBoxProblem(Problem):
    """A black box on groups. Its choice scores 1, and every other group 0."""

    parallel = False  # a user's code need not be thread-safe
    draws_per_chunk = 2**15  # a classifier is quickest on many rows at once
    first_round = 2 * FIRST_BATCH

    def __init__(self, box: BlackBox, groups: Groups) -> None:
        super().__init__(RuleOnGroups.of(groups, qda(groups)))  # for the true densities
        self.box = box
        self.is_bayes = False
        self.can_afford_pairs = False

    def scores(self, points: Array) -> Array:
        choices = self.box.choices(points[:-1].T + self.centre)
        return (choices == np.arange(len(self.groups))[:, None]).astype(float)

    def most_draws(self) -> float:
        """The one place where a clock limits a result: nothing else tells a prediction's cost."""
        return min(self.box.rows_in(_SECONDS), _MOST_PREDICTIONS)


def with_regret(request: Request, costs: Array, least: Callable[[Goal], Outcome]) -> Outcome:
    """Return the expected cost of a black box, given a way to find the least one to any goal.

    The regret's own error bar says how well the least cost is worth knowing. So that is found
    roughly first, and finely last.
    """
    problem, goal = request.problem, request.goal
    rough, _ = least(lambda value: max(_ROUGH_RTOL * value, _ROUGH_ATOL))
    is_sampled = rough.standard_error > 0
    if goal and is_sampled:
        request = Request(problem, request.n, lambda v: _SHARE_OF_GOAL * goal(v), request.rng)

    sampler = Posterior(problem, Regret(problem, costs, rough.value))
    result, doubt = measure(request, sampler, "regret")

    fine = least(lambda _: result.standard_error / _FINER)[0] if is_sampled else rough
    value = min(max(result.value + fine.value - rough.value, 0.0), 1.0)
    error = math.hypot(result.standard_error, fine.standard_error)
    if goal and not doubt and half_width(error, result.degrees_of_freedom) > _SLACK * goal(value):
        doubt = "The Bayes error could not be found well enough in time; loosen the tolerance."
    return replace(result, value=value, standard_error=error), doubt
