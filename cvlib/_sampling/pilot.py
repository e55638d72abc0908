"""What a small first sample decides: the slope of the pairwise control, and which sampler wins.

The pilot's draws are left out of the estimate, which keeps it unbiased.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvlib._sampling.posterior import Importance, Posterior
from cvlib._sampling.problem import Problem
from cvlib._sampling.runs import Run, fewest_draws, growth, normal_blocks
from cvlib._types import Array
from cvlib.montecarlo._controls import coefficients
from cvlib.montecarlo._stratified import allocate

_ENOUGH_ERRORS = 20
_WORTH_TILTING = 0.5  # the largest weight, against 1 without a tilt
_SOBOL_DRAWS, _SOBOL_DIMENSIONS = 2**19, 20  # with fewer, or in more, the points cost too much


class Pilot(NamedTuple):
    """The error and the control at a few draws, each centred within its stratum."""

    sampler: Posterior
    value: float
    errors: Array
    controls: Array

    @classmethod
    def of(cls, sampler: Posterior, n: int, rng: np.random.Generator) -> "Pilot":
        value, parts = 0.0, []
        for stratum, count in enumerate(allocate(sampler.shares, n, minimum=1).tolist()):
            blocks = map(sampler.weigher(stratum), normal_blocks(sampler, count, rng))
            part = np.hstack([[sampler.error(*block), sampler.control(*block)] for block in blocks])
            value += sampler.unit * sampler.shares[stratum] * part[0].mean()
            parts.append(part - part.mean(axis=1, keepdims=True))
        return cls(sampler, value, *np.hstack(parts))

    def slope(self) -> float:
        """The best slope; 1, which is exact where only two groups meet, if there is no evidence."""
        if self.value * len(self.errors) < _ENOUGH_ERRORS * self.sampler.unit:
            return 1.0
        return 1 + float(coefficients(self.errors - self.controls, self.controls[:, None])[0])

    def draws_needed(self, wanted: float, slope: float) -> float:
        n, unit = len(self.errors), self.sampler.unit
        error = unit * float(np.std(self.errors - slope * self.controls)) / math.sqrt(n)
        return n * growth(Run(self.value, error, 2 * unit / n, math.inf, n), wanted)


def pilot_size(strata: int, n: int) -> int:
    """Return the draws that a pilot takes out of n."""
    return max(min(n // 10, max(2048, 8 * strata)), strata)


def pairwise(problem: Problem, n: int, rng: np.random.Generator) -> tuple[Posterior, int]:
    """Return the posterior sampler with its control, and the draws spent on the slope."""
    sampler = Posterior(problem)
    size = pilot_size(len(sampler.shares), n)
    return sampler.controlled(Pilot.of(sampler, size, rng).slope()), size


def choose(
    problem: Problem, n: int, goal: Callable[[float], float] | None, rng: np.random.Generator
) -> tuple[Posterior, str, int]:
    """Return the sampler that should finish first, its name, and the draws spent on choosing.

    Without a `goal`, n draws will be taken; with one, at most n.
    """
    sampler, names = Posterior(problem), ["posterior"]
    spent = pilot_size(len(sampler.shares), n)
    pilot = Pilot.of(sampler, spent, rng)

    def draws(slope: float) -> float:
        return n if goal is None else min(pilot.draws_needed(goal(pilot.value), slope), n)

    slope = 0.0
    blind = pilot.value * spent < _ENOUGH_ERRORS
    # The control usually saves nine tenths of the draws, but its exact mean takes time.
    pays = problem.work_for_pairs < max(2 * draws(slope) * problem.work_a_draw, 1e9)
    if (blind or pays) and problem.can_afford_pairs:
        tilted = Importance(problem)
        size = pilot_size(len(tilted.shares), n)
        if tilted.unit < _WORTH_TILTING and spent + size + fewest_draws(tilted) <= n:
            pilot, names, spent = Pilot.of(tilted, size, rng), ["importance"], spent + size
        slope = pilot.slope()
        sampler = pilot.sampler.controlled(slope)
        names.append("pairwise")
    many = draws(slope) >= max(_SOBOL_DRAWS, 2**12 * len(sampler.shares))
    if many and problem.groups.dimension <= _SOBOL_DIMENSIONS:
        sampler = sampler.with_sobol_points()
        names.append("sobol")
    return sampler, "+".join(names), spent
