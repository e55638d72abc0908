"""What a small first sample measures: the slopes of the controls, and the draws that are needed.

The pilot's draws are left out of the estimate, which keeps it unbiased.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from cvlib._chunks import MINUTE, SECOND, run_chunks
from cvlib._rates.sampling.posterior import (
    Importance,
    Overlaps,
    Posterior,
    reach,
    work_for_overlaps,
)
from cvlib._rates.sampling.problem import Problem
from cvlib._rates.sampling.runs import Run, fewest_draws, growth, normal_blocks
from cvlib._statistics import allocate
from cvlib._types import Array

# The half-width that is wanted, given the estimate.
Goal: TypeAlias = Callable[[float], float]

_ENOUGH_ERRORS = 20
_PENALTIES = 1e-4, 1e-2, 1.0  # what the extremes count for in a fit, in draws
_TYPICAL_DRAWS = 200_000


class Pilot(NamedTuple):
    """The error and the controls at a few draws, each centred within its stratum."""

    sampler: Posterior
    value: float
    errors: Array
    controls: Array
    extremes: tuple[Array, Array]

    @classmethod
    def of(cls, sampler: Posterior, n: int, rng: np.random.Generator) -> "Pilot":
        """Take a pilot, which is a small part of n draws."""

        def draw(job: tuple[int, int]) -> Array:
            blocks = map(sampler.weigher(job[0]), normal_blocks(sampler, job[1], rng))
            return np.hstack([np.vstack([sampler.error(*b), sampler.controls(*b)]) for b in blocks])

        counts = allocate(sampler.shares, pilot_size(sampler, n), minimum=1).tolist()
        parts = run_chunks(draw, enumerate(counts), progress="Pilot", parallel=False)
        value = sampler.unit * float(sampler.shares @ [part[0].mean() for part in parts])
        rows = np.hstack([part - part.mean(axis=1, keepdims=True) for part in parts])
        return cls(sampler, value, rows[0], rows[1:], sampler.extremes())

    @property
    def n(self) -> int:
        return len(self.errors)

    @property
    def is_blind(self) -> bool:
        return self.value * self.n < _ENOUGH_ERRORS * self.sampler.unit

    @property
    def sees_triples(self) -> bool:
        return bool(np.abs(self.controls[1]).sum() >= _ENOUGH_ERRORS)

    def slopes(self, *, triples: bool = False) -> Array:
        """The best slopes. Without evidence, those of inclusion and exclusion.

        A control that is tiny in the pilot may be large elsewhere. So the fit is a ridge
        regression, which pays for whatever a change of slope would do at the extremes. The penalty
        is the one that gives the least variance, with the allowance for those extremes.
        """
        plain = np.zeros(len(self.controls))
        plain[:2] = 1, -triples
        if self.is_blind:
            return plain
        used = np.delete(range(len(plain)), [] if triples else self.sampler.triple_control_rows)
        controls, extremes = self.controls[used], self.extremes[1][used]
        squares = controls @ controls.T
        pull = controls @ (self.errors - plain @ self.controls)
        fits = np.tile(plain, (len(_PENALTIES), 1))
        for fit, penalty in zip(fits, np.divide(_PENALTIES, extremes.shape[1]), strict=True):
            fit[used] += np.linalg.lstsq(squares + penalty * extremes @ extremes.T, pull)[0]
        costs = [self.variance(fit) + 4 * self._reach(fit) ** 2 / _TYPICAL_DRAWS for fit in fits]
        return np.asarray(fits[np.argmin(costs)])

    def _reach(self, slopes: Array | None) -> float:
        return 1.0 if slopes is None else reach(slopes, *self.extremes)

    def variance(self, slopes: Array | None) -> float:
        return float(np.var(self.errors - (0 if slopes is None else slopes @ self.controls)))

    def draws_needed(self, goal: Goal, slopes: Array | None) -> float:
        unit, value = self.sampler.unit, np.clip(self.value, *self.sampler.known_range())
        error = unit * math.sqrt(self.variance(slopes) / self.n)
        unseen = 2 * unit * self._reach(slopes) / self.n
        return self.n * growth(Run(value, error, unseen, math.inf, self.n), goal(value))


def pilot_size(sampler: Posterior, n: int) -> int:
    """Return the draws that a pilot takes out of n."""
    strata = len(sampler.shares)
    return max(min(n // 10, max(2048, min(8 * strata, 2**14))), strata)


# --------------------------------------------------------------------------------------------------
# What ``"auto"`` chooses. Each idea is added if the pilot says that it repays its set-up.


_LITTLE_WORK = SECOND / 10
_ROUNDS = 3  # the pilot, a first sample, and the rest
_OVERLAP_DRAWS = 50_000
_WORTH_TILTING = 0.5  # the largest weight, against 1 without a tilt
_SOBOL_DRAWS, _SOBOL_DIMENSIONS = 2**19, 20  # with fewer, or in more, the points cost too much


class AutoChoice:
    """Starts from a pilot of the posterior sampler.

    Without a `goal`, n draws will be taken. With one, at most n, or else what fits into a minute.
    """

    def __init__(
        self, problem: Problem, n: int | None, goal: Goal | None, rng: np.random.Generator
    ) -> None:
        self.problem, self.n, self.goal, self.rng = problem, n, goal, rng
        self.names, self.spent = ["posterior"], 0  # draws, on pilots
        self.pilot = self._try(Posterior(problem))

    def work_ahead(self) -> float:
        """Return about what sampling would cost, before anything more is solved."""
        problem, value = self.problem, max(self.pilot.value, 1e-300)
        if self.goal is None:
            return self._work(None)
        # Controls save nine tenths or more, and tilting makes the draws independent of the rarity.
        draws = min(self.pilot.draws_needed(self.goal, None), self.n or math.inf)
        best = min(draws / 10, 0.1 * (value / self.goal(value)) ** 2)
        return min(
            draws * problem.work_per_draw, problem.work_for_pairs + best * problem.work_per_draw
        )

    def sampler(self) -> Posterior:
        """Return the sampler that should finish first, and complete `names`."""
        problem, sampler, slopes = self.problem, self.pilot.sampler, None
        pays = problem.work_for_pairs < max(2 * self._work(None), _LITTLE_WORK)
        if problem.can_afford_pairs and (pays or (self.pilot.is_blind and self.goal is None)):
            self.names.append("pairwise")
            if not self._tilt():
                self._add_overlaps()
            slopes = self.pilot.slopes(triples=self._add_triples())
            sampler = self.pilot.sampler.controlled(slopes)
        # What the triples leave lies on sharper ridges, where even points gain less.
        fewest = _SOBOL_DRAWS * (4 if "triples" in self.names else 1)
        many = self._draws(slopes) >= max(fewest, 2**12 * len(sampler.shares))
        if many and problem.groups.dimension <= _SOBOL_DIMENSIONS:
            self.names.append("sobol")
            return sampler.with_sobol_points()
        return sampler

    def _tilt(self) -> bool:
        """Tilting divides the draws by about the largest weight, but each costs a term per pair."""
        problem, tilted = self.problem, Importance(self.problem)
        most, set_up = self._most(tilted), _ROUNDS * tilted.work_per_round
        fits = self.spent + pilot_size(tilted, most) + fewest_draws(tilted) <= most
        if tilted.unit >= _WORTH_TILTING or not fits or not self._affordable(set_up):
            return False
        if self.goal is not None:
            lowest, highest = problem.known_range()
            solved = 4 * (highest - lowest) < self.goal(lowest)  # the pairs alone will do
            draws = 0 if solved else self.pilot.draws_needed(self.goal, self.pilot.slopes())
            work = set_up + draws * tilted.unit * tilted.work_per_draw
            if work > max(draws * problem.work_per_draw, 3 * _LITTLE_WORK):
                return False
        self.pilot, self.names[0] = self._try(tilted), "importance"
        problem.work_done += set_up
        return True

    def _add_overlaps(self) -> None:
        """They save about half of the draws."""
        slopes = self.pilot.slopes()
        if (
            self.problem.is_bayes
            and not self.pilot.is_blind
            and self._draws(slopes) > _OVERLAP_DRAWS
            and work_for_overlaps(self.problem) < self._work(slopes) / 3
        ):
            rival = self._try(Overlaps(self.problem))
            if rival.variance(rival.slopes()) < 0.75 * self.pilot.variance(slopes):
                self.pilot = rival
                self.names.append("overlaps")

    def _add_triples(self) -> bool:
        """They cut the variance where triples meet often, and the allowance where they do not."""
        pilot, triples = self.pilot, self.problem.triples
        ahead, value = self._work(pilot.slopes()), max(self.problem.known_range()[0], 1e-300)
        before, after = (pilot.variance(pilot.slopes(triples=use)) for use in (False, True))
        noise = pilot.sampler.unit * math.sqrt(after / self._most(pilot.sampler))
        enough = max((self.goal(value) / 2 if self.goal else noise) / 3, 1e-8 * value)
        options: list[tuple[float | None, float]]
        if pilot.sees_triples:
            options = [(enough, ahead * (1 - after / before) / 1.5)]
        else:
            options = [(None, _LITTLE_WORK), (enough, max(ahead, _LITTLE_WORK))]
        for atol, worth in options:
            if 3 * triples.work_for_bounds > worth:
                continue
            atol = atol or max(1e-8 * value, 1e-4 * triples.ceiling())  # far below the allowance
            work = triples.work_for_bounds + triples.work(atol)
            if work < worth and self._affordable(work):
                self.problem.solve_triples(atol)
                self.names.insert(2, "triples")
                return True
        return False

    def _try(self, sampler: Posterior) -> Pilot:
        pilot = Pilot.of(sampler, self._most(sampler), self.rng)
        self.spent += pilot.n
        self.problem.work_done += pilot.n * sampler.work_per_draw
        return pilot

    def _most(self, sampler: Posterior) -> int:
        return self.n or sampler.affordable_draws()

    def _draws(self, slopes: Array | None) -> float:
        most = self._most(self.pilot.sampler)
        return min(self.pilot.draws_needed(self.goal, slopes), most) if self.goal else most

    def _work(self, slopes: Array | None) -> float:
        return self._draws(slopes) * self.pilot.sampler.work_per_draw

    def _affordable(self, work: float) -> bool:
        most = max(MINUTE * 5 / 6, (self.n or 0) * self.problem.work_per_draw)
        return self.problem.work_done + work < most
