"""How ``method="auto"`` chooses its sampler, once `error_rate` has decided against an integral.

A *pilot*, a small sample of the posterior estimator, gives a rough error rate and variance. From
those follow the draws that are needed, and so the

    work ahead = draws needed × work per draw.

Then `Request.choose` goes through five ideas in turn. The thresholds are the constants below.

1. "pairwise", the control c₂ of `losses`. Its mean takes an exact integral for every pair of
   groups. It is taken if those cost little, or under twice the work ahead; or if n is fixed and the
   pilot saw hardly any errors. The next three ideas build on the pairs, and need this one.
2. "importance", the tilted mixture of `posterior`, if its bound B on the error rate is below a
   half. With a tolerance, it must also cost little, or less than the draws that it saves. A second
   pilot then replaces the first.
3. "overlaps", more controls for the Bayes rule, unless the draws are tilted. They are tried if many
   draws lie ahead and the set-up costs under a third of those, and kept if a second pilot confirms
   the gain.
4. "triples", the control c₃. Its mean takes a double integral for every triple that matters. Where
   the pilot saw three groups meet, that must cost clearly less than it saves; elsewhere, less than
   the work ahead.
5. "sobol", if half a million draws or more are still needed, in at most 20 dimensions.

The last pilot also fits the controls' slopes α, by ridge regression. No pilot's draws enter the
estimate, so the choice adds no bias. Work is counted and not timed (see `work`), so a seed fixes
the choice too.

References
----------
Chapter "Faster estimators", sections "Pairs and triples as controls" and 'What "auto" does'.
Weihs, Calzolari and Röhl (1999), eq. (10), for the best slope of a control.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvlib._chunks import run_chunks
from cvlib._rates.exact import EXACT
from cvlib._rates.sampling.posterior import Importance, Overlaps, Posterior, reach
from cvlib._rates.sampling.problem import Problem
from cvlib._rates.sampling.runs import Goal, Run, allowance, fewest_draws, growth, normal_blocks
from cvlib._rates.work import MINUTE, SECOND, work_for_overlaps
from cvlib._statistics import allocate
from cvlib._types import TINY, Array

# All of these are rules of thumb. A poor one costs time, or leaves an interval wider
# than it could be, but it biases nothing. benchmarks/estimators.py times the outcome against each
# named method, and benchmarks/audit.py checks its coverage.
_LITTLE_WORK = SECOND / 10  # what nobody would miss
_MOST_FOR_SET_UP = 5 / 6  # of the minute

# What sampling is expected to cost, before the pairs are solved.
_GAIN_OF_CONTROLS = 10  # times fewer draws
_DRAWS_IF_TILTED = 0.1  # times (θ / half-width)², however small θ is

# For "pairwise": they may cost this many times the work ahead, as they give bounds too.
_WORTH_OF_PAIRS = 2

# For "importance".
_WORTH_TILTING = 0.5  # B must be below this, against a largest value of 1 without a tilt
_ROUNDS = 3  # each sets the mixture up again: the pilot, a first sample, and the rest
_NARROW_BOUNDS = 1 / 4  # of the half-width; exact bounds this close leave nothing to sample
_TILT_IS_CHEAP = 3 * _LITTLE_WORK

# For "overlaps", which save about half of the draws.
_DRAWS_FOR_OVERLAPS = 50_000
_MOST_FOR_OVERLAPS = 1 / 3  # of the work ahead
_CONFIRMED_GAIN = 0.75  # the second pilot's variance must be below this share of the first's

# For "triples".
_ERROR_OF_TRIPLES = 1 / 3  # of the standard error, to which it then adds 5%
_TRIPLES_MUST_REPAY = 1.5  # times their cost, since the pilot only estimates the saving
_FINE_TRIPLES = 1e-4  # of their bound; far below the allowance that S₃ then gives
_MOST_FOR_BOUNDS = 1 / 3  # of what the triples are worth, just to learn what they would cost

# For "sobol". With fewer draws, or in more dimensions, the points cost more than they save.
_DRAWS_FOR_SOBOL = 2**19
_DRAWS_PER_STRATUM_FOR_SOBOL = 2**12
_MOST_FEATURES_FOR_SOBOL = 20
_MORE_AFTER_TRIPLES = 4  # what those leave lies on sharper ridges, where even points gain less

# For a pilot.
_PILOT_DIVISOR = 10  # it takes at most a tenth of the draws
_USUAL_PILOT, _LARGEST_PILOT = 2**11, 2**14
_PILOT_PER_STRATUM = 8
_ENOUGH_ERRORS = 20  # with fewer, it is blind
# What the extremes count for in a fit, in draws. Measured: on 134 random problems, choosing among
# penalties from 1e-4 to 1 saved under 1% of the variance on average, and at most a sixth.
_PENALTY = 1e-2


class Request:
    """One call's problem and wishes, and the pilots that have been taken for it.

    Without a `goal`, n draws will be taken. With one, at most n, or else what fits into a minute.
    """

    def __init__(
        self, problem: Problem, n: int | None, goal: Goal | None, rng: np.random.Generator
    ) -> None:
        self.problem = problem
        self.n = n
        self.goal = goal
        self.rng = rng
        self.names = ["posterior"]  # of the ideas taken, for `Estimate.method`
        self.spent = 0  # draws, on pilots

    @cached_property
    def pilot(self) -> "Pilot":
        """The latest pilot. The first is of the posterior sampler, and is taken when wanted."""
        return self._take_pilot(Posterior(self.problem))

    def work_of_sampling(self) -> float:
        """Return about what `choose` and its draws would cost, to set against the exact route."""
        if self.goal is None:
            return self._work_ahead(None)
        problem, theta = self.problem, max(self.pilot.value, TINY)
        plain = min(self.pilot.draws_needed(self.goal, None), self.n or math.inf)
        controlled = plain / _GAIN_OF_CONTROLS
        tilted = _DRAWS_IF_TILTED * (theta / self.goal(theta)) ** 2
        with_pairs = problem.work_for_pairs + min(controlled, tilted) * problem.work_per_draw
        return min(plain * problem.work_per_draw, with_pairs)

    def choose(self) -> Posterior:
        """Return the sampler that should finish first, and complete `names`."""
        sampler, slopes = self.pilot.sampler, None
        if self._pairs_pay():
            self.names.append("pairwise")
            if not self._try_tilting():
                self._try_overlaps()
            slopes = self.pilot.slopes(triples=self._try_triples())
            sampler = self.pilot.sampler.controlled(slopes)
        if self._sobol_pays(sampler, slopes):
            self.names.append("sobol")
            sampler = sampler.with_sobol_points()
        return sampler

    def _pairs_pay(self) -> bool:
        worth = max(_WORTH_OF_PAIRS * self._work_ahead(None), _LITTLE_WORK)
        # If n is fixed and the pilot saw no errors, the run would hardly see any either.
        needed = self.pilot.is_blind and self.goal is None
        return self.problem.can_afford_pairs and (self.problem.work_for_pairs < worth or needed)

    def _try_tilting(self) -> bool:
        """Tilting multiplies the draws needed by about B, but each costs a term per pair."""
        problem, tilted = self.problem, Importance(self.problem)
        B = tilted.unit
        most = self._most_draws(tilted)
        fewest = self.spent + pilot_size(tilted, most) + fewest_draws(tilted)
        set_up = _ROUNDS * tilted.work_per_round
        if B >= _WORTH_TILTING or fewest > most or not self._affordable(set_up):
            return False

        if self.goal is not None:
            lowest, highest = problem.known_range()
            solved = highest - lowest < _NARROW_BOUNDS * self.goal(lowest)
            draws = 0 if solved else self.pilot.draws_needed(self.goal, self.pilot.slopes())
            work_with_tilt = set_up + draws * B * tilted.work_per_draw
            work_without = draws * problem.work_per_draw
            if work_with_tilt > max(work_without, _TILT_IS_CHEAP):
                return False

        self.pilot = self._take_pilot(tilted)
        self.names[0] = "importance"
        problem.work_done += set_up
        return True

    def _try_overlaps(self) -> None:
        problem, slopes = self.problem, self.pilot.slopes()
        if not problem.is_bayes or self.pilot.is_blind:
            return
        many_draws = self._draws_ahead(slopes) > _DRAWS_FOR_OVERLAPS
        set_up = work_for_overlaps(*problem.groups.means.shape)
        if many_draws and set_up < _MOST_FOR_OVERLAPS * self._work_ahead(slopes):
            second = self._take_pilot(Overlaps(problem))
            if second.variance(second.slopes()) < _CONFIRMED_GAIN * self.pilot.variance(slopes):
                self.pilot = second
                self.names.append("overlaps")

    def _try_triples(self) -> bool:
        """They cut the variance where triples meet often, and the allowance where they do not."""
        pilot = self.pilot
        work_ahead = self._work_ahead(pilot.slopes())
        variance_without = pilot.variance(pilot.slopes())
        variance_with = pilot.variance(pilot.slopes(triples=True))

        # How well S₃ must be known: well within the final standard error, but at most "exactly".
        theta = max(self.problem.known_range()[0], TINY)
        if self.goal:
            standard_error = self.goal(theta) / 2
        else:
            draws = self._most_draws(pilot.sampler)
            standard_error = pilot.sampler.unit * math.sqrt(variance_with / draws)
        enough = max(_ERROR_OF_TRIPLES * standard_error, EXACT * theta)

        if pilot.sees_triples:
            saving = work_ahead * (1 - variance_with / variance_without)
            return self._solve_triples(enough, worth=saving / _TRIPLES_MUST_REPAY)
        # Triples are rare. If S₃ comes almost free, have it finely; if not, have it well enough.
        if self._bounds_are_cheap(worth=_LITTLE_WORK):
            fine = max(_FINE_TRIPLES * self.problem.triples.ceiling(), EXACT * theta)
            if self._solve_triples(fine, worth=_LITTLE_WORK):
                return True
        return self._solve_triples(enough, worth=max(work_ahead, _LITTLE_WORK))

    def _bounds_are_cheap(self, worth: float) -> bool:
        return self.problem.triples.work_for_bounds <= _MOST_FOR_BOUNDS * worth

    def _solve_triples(self, atol: float, worth: float) -> bool:
        """Find S₃ to within `atol`, if that takes less work than it is `worth`."""
        if not self._bounds_are_cheap(worth):
            return False
        work = self.problem.triples.work_for_bounds + self.problem.triples.work(atol)
        if not (work < worth and self._affordable(work)):
            return False
        self.problem.solve_triples(atol)
        self.names.insert(self.names.index("pairwise") + 1, "triples")
        return True

    def _sobol_pays(self, sampler: Posterior, slopes: Array | None) -> bool:
        fewest = _DRAWS_FOR_SOBOL * (_MORE_AFTER_TRIPLES if "triples" in self.names else 1)
        fewest = max(fewest, _DRAWS_PER_STRATUM_FOR_SOBOL * len(sampler.shares))
        few_features = self.problem.groups.dimension <= _MOST_FEATURES_FOR_SOBOL
        return few_features and self._draws_ahead(slopes) >= fewest

    def _take_pilot(self, sampler: Posterior) -> "Pilot":
        pilot = Pilot.of(sampler, self._most_draws(sampler), self.rng)
        self.spent += pilot.n
        self.problem.work_done += pilot.n * sampler.work_per_draw
        return pilot

    def _most_draws(self, sampler: Posterior) -> int:
        return self.n or sampler.affordable_draws()

    def _draws_ahead(self, slopes: Array | None) -> float:
        """Return the draws that the pilot's sampler would take, with these slopes or with none."""
        most = self._most_draws(self.pilot.sampler)
        return min(self.pilot.draws_needed(self.goal, slopes), most) if self.goal else most

    def _work_ahead(self, slopes: Array | None) -> float:
        return self._draws_ahead(slopes) * self.pilot.sampler.work_per_draw

    def _affordable(self, work: float) -> bool:
        """Whether more set-up fits into the minute, or into the time of the user's own n."""
        most = max(_MOST_FOR_SET_UP * MINUTE, (self.n or 0) * self.problem.work_per_draw)
        return self.problem.work_done + work < most


class Pilot(NamedTuple):
    """The loss e and the controls c at a few draws, each centred within its stratum."""

    sampler: Posterior
    value: float  # a rough θ
    losses: Array
    controls: Array  # one row for each
    extremes: tuple[Array, Array]  # of the sampler's e and c

    @classmethod
    def of(cls, sampler: Posterior, n: int, rng: np.random.Generator) -> "Pilot":
        """Take a pilot, which is a small part of n draws."""
        loss = sampler.loss

        def e_above_c(job: tuple[int, int]) -> Array:
            stratum, count = job
            blocks = map(sampler.weigher(stratum), normal_blocks(sampler, count, rng))
            return np.hstack([np.vstack([loss.value(*b), loss.controls(*b)]) for b in blocks])

        counts = allocate(sampler.shares, pilot_size(sampler, n), minimum=1).tolist()
        strata = run_chunks(e_above_c, enumerate(counts), progress="Pilot", parallel=False)
        value = sampler.unit * float(sampler.shares @ [rows[0].mean() for rows in strata])
        centred = np.hstack([rows - rows.mean(axis=1, keepdims=True) for rows in strata])
        return cls(sampler, value, centred[0], centred[1:], sampler.extremes())

    @property
    def n(self) -> int:
        return len(self.losses)

    @property
    def is_blind(self) -> bool:
        """Whether it met too few errors to fit anything."""
        return self.value * self.n < _ENOUGH_ERRORS * self.sampler.unit

    @property
    def sees_triples(self) -> bool:
        return bool(np.abs(self.controls[1]).sum() >= _ENOUGH_ERRORS)

    def slopes(self, *, triples: bool = False) -> Array:
        """Return the best α. Without evidence it is α₀, that of inclusion and exclusion.

        A control that is tiny in the pilot may be large elsewhere. So the fit is a ridge
        regression, which pays for whatever a change of slope would do at the extremes X:

            α = α₀ + (c c' + λ X X')⁻¹ c (e - α₀'c).
        """
        alpha = np.zeros(len(self.controls))
        alpha[:2] = 1, -1 if triples else 0
        if self.is_blind:
            return alpha

        unused = [] if triples else self.sampler.loss.triple_control_rows
        used = np.delete(range(len(alpha)), unused)
        c, X = self.controls[used], self.extremes[1][used]
        ridge = _PENALTY / X.shape[1] * X @ X.T
        products = c @ (self.losses - alpha @ self.controls)
        alpha[used] += np.linalg.lstsq(c @ c.T + ridge, products)[0]
        return alpha

    def variance(self, slopes: Array | None) -> float:
        """Return that of one value of e - α'c."""
        return float(np.var(self.losses - (0 if slopes is None else slopes @ self.controls)))

    def draws_needed(self, goal: Goal, slopes: Array | None) -> float:
        """Return the draws with which the half-width would reach the goal."""
        unit = self.sampler.unit
        theta = np.clip(self.value, *self.sampler.known_range())
        measured = unit * math.sqrt(self.variance(slopes) / self.n)
        largest = 1.0 if slopes is None else reach(slopes, *self.extremes)
        unseen = allowance(unit, largest, self.n)
        return self.n * growth(Run(theta, measured, unseen, math.inf, self.n), goal(theta))


def pilot_size(sampler: Posterior, n: int) -> int:
    """Return the draws that a pilot takes out of n. Every stratum gets at least one."""
    strata = len(sampler.shares)
    wanted = min(max(_PILOT_PER_STRATUM * strata, _USUAL_PILOT), _LARGEST_PILOT)
    return max(min(wanted, n // _PILOT_DIVISOR), strata)
