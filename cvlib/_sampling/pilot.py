"""What a small first sample decides: the slopes of the controls, and which sampler wins.

The pilot's draws are left out of the estimate, which keeps it unbiased.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvlib._sampling.overlaps import Overlaps, work_for_overlaps
from cvlib._sampling.posterior import Importance, Posterior
from cvlib._sampling.problem import Problem
from cvlib._sampling.runs import Run, fewest_draws, growth, normal_blocks
from cvlib._types import Array
from cvlib.montecarlo._controls import coefficients
from cvlib.montecarlo._stratified import allocate

_ENOUGH_ERRORS = 20
_LITTLE_WORK = 1e9
_OVERLAP_DRAWS = 50_000
_WORTH_TILTING = 0.5  # the largest weight, against 1 without a tilt
_SOBOL_DRAWS, _SOBOL_DIMENSIONS = 2**19, 20  # with fewer, or in more, the points cost too much


class Pilot(NamedTuple):
    """The error and the controls at a few draws, each centred within its stratum."""

    sampler: Posterior
    value: float
    errors: Array
    controls: Array

    @classmethod
    def of(cls, sampler: Posterior, n: int, rng: np.random.Generator) -> "Pilot":
        value, parts = 0.0, []
        for stratum, count in enumerate(allocate(sampler.shares, n, minimum=1).tolist()):
            blocks = map(sampler.weigher(stratum), normal_blocks(sampler, count, rng))
            part = np.hstack([np.vstack([sampler.error(*b), sampler.controls(*b)]) for b in blocks])
            value += sampler.unit * sampler.shares[stratum] * part[0].mean()
            parts.append(part - part.mean(axis=1, keepdims=True))
        rows = np.hstack(parts)
        return cls(sampler, value, rows[0], rows[1:])

    @property
    def is_blind(self) -> bool:
        return self.value * len(self.errors) < _ENOUGH_ERRORS * self.sampler.unit

    def slopes(self) -> Array:
        """The best slopes. Without evidence, those that are exact where only two groups meet."""
        slopes = np.eye(len(self.controls))[0]
        if not self.is_blind:
            slopes += coefficients(self.errors - self.controls[0], self.controls.T)
        return np.asarray(slopes)

    def variance(self, *, controlled: bool = True) -> float:
        return float(np.var(self.errors - controlled * self.slopes() @ self.controls))

    def draws_needed(self, wanted: float, *, controlled: bool) -> float:
        n, unit = len(self.errors), self.sampler.unit
        error = unit * math.sqrt(self.variance(controlled=controlled) / n)
        return n * growth(Run(self.value, error, 2 * unit / n, math.inf, n), wanted)


def pilot_size(sampler: Posterior, n: int) -> int:
    """Return the draws that a pilot takes out of n."""
    strata = len(sampler.shares)
    return max(min(n // 10, max(2048, 8 * strata)), strata)


def pairwise(problem: Problem, n: int, rng: np.random.Generator) -> tuple[Posterior, int]:
    """Return the posterior sampler with its control, and the draws spent on the slope."""
    sampler = Posterior(problem)
    size = pilot_size(sampler, n)
    return sampler.controlled(Pilot.of(sampler, size, rng).slopes()), size


def choose(
    problem: Problem, n: int, goal: Callable[[float], float] | None, rng: np.random.Generator
) -> tuple[Posterior, str, int]:
    """Return the sampler that should finish first, its name, and the draws spent on choosing.

    Without a `goal`, n draws will be taken; with one, at most n.
    """
    sampler, names = Posterior(problem), ["posterior"]
    spent = pilot_size(sampler, n)
    pilot = Pilot.of(sampler, spent, rng)

    def draws() -> float:
        if goal is None:
            return n
        return min(pilot.draws_needed(goal(pilot.value), controlled="pairwise" in names), n)

    # Pairwise controls save about nine tenths of the draws and overlaps half of the rest,
    # but their exact means take time.
    pays = problem.work_for_pairs < max(2 * draws() * problem.work_a_draw, _LITTLE_WORK)
    if (pilot.is_blind or pays) and problem.can_afford_pairs:
        names.append("pairwise")
        tilted = Importance(problem)
        size = pilot_size(tilted, n)
        if tilted.unit < _WORTH_TILTING and spent + size + fewest_draws(tilted) <= n:
            pilot, names[0], spent = Pilot.of(tilted, size, rng), "importance", spent + size
        elif (
            not pilot.is_blind
            and draws() > _OVERLAP_DRAWS
            and work_for_overlaps(problem) < draws() * problem.work_a_draw / 3
        ):
            rival = Pilot.of(Overlaps(problem), spent, rng)
            spent *= 2
            if rival.variance() < 0.75 * pilot.variance():
                pilot = rival
                names.append("overlaps")
        sampler = pilot.sampler.controlled(pilot.slopes())
    many = draws() >= max(_SOBOL_DRAWS, 2**12 * len(sampler.shares))
    if many and problem.groups.dimension <= _SOBOL_DIMENSIONS:
        sampler = sampler.with_sobol_points()
        names.append("sobol")
    return sampler, "+".join(names), spent
