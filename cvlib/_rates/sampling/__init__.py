"""Monte Carlo error rates: from a method's name to an estimate that has been checked.

The error rate of a rule is

    θ = ∫ Σ fᵢ(x) dx,   with the sum over the groups that are not chosen at x.

Every estimator writes θ as a known part plus the mean of a bounded function of a standard normal
vector: a `Sampler`. The modules, in the order in which to read them:

`problem`     The groups and the rule, prepared for scoring; and what a `Sampler` must provide.
`samplers`    Those that count errors, the paper's two procedures among them, and "line".
`losses`      The expected loss at a point, and its control variates.
`posterior`   The samplers that average that loss, under the groups or under a tilted mixture.
`runs`        Seeds, chunks, the error bar and the stopping rule, which all samplers share.
`auto`        How "auto" combines them, after a pilot.
`regret`      Classifiers of which only the predictions are known.

This file names the methods, runs the one that was asked for, and holds its estimate against any
exact bounds that are known.

References
----------
Chapter "Faster estimators".
Weihs, Calzolari and Röhl (1999), for counting errors, and the two procedures that control it.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

from cvlib._estimate import Estimate, half_width
from cvlib._rates.sampling.auto import Request
from cvlib._rates.sampling.posterior import Importance, Posterior
from cvlib._rates.sampling.problem import Problem, Sampler
from cvlib._rates.sampling.runs import Run, fewest_draws, run, run_until
from cvlib._rates.sampling.samplers import Antithetic, Controlled, Line, Naive, Stratified
from cvlib._rules import lda, projection

# An estimate, and what to warn of.
Outcome: TypeAlias = tuple[Estimate, str | None]

# The methods that need no pilot. Each gets the problem, and the draws of its first round.
SAMPLERS: dict[str, Callable[[Problem, int], Sampler]] = {
    "naive": lambda problem, n: Naive(problem),
    "lda": lambda problem, n: Controlled(problem, lda(problem.groups)),
    "projection": lambda problem, n: Controlled(problem, projection(problem.groups)),
    "antithetic": lambda problem, n: Antithetic(problem),
    "stratified": Stratified,
    "posterior": lambda problem, n: Posterior(problem),
    "line": lambda problem, n: Line(problem),
    "importance": lambda problem, n: Importance(problem),
    "sobol": lambda problem, n: Posterior(problem).with_sobol_points(),
}

# The level at which an estimate is taken to contradict the exact bounds.
_BEYOND_CHANCE = 1 - 1e-7
# A first round leaves most of the budget, but can measure each stratum's variance.
_ROUNDS_IN_BUDGET = 16
_TIMES_THE_FEWEST = 4
# Warn if the allowance for what no draw met exceeds this share of the estimate.
_LARGE_ALLOWANCE = 0.1


def sampled_error(request: Request, method: str) -> Outcome:
    """Return the error rate by the method of that name."""
    sampler, name, spent = _sampler(request, method)
    return measure(request, sampler, name, spent, method, safer=("naive", Naive(request.problem)))


def measure(
    request: Request,
    sampler: Sampler,
    name: str,
    spent: int = 0,
    method: str = "auto",
    safer: tuple[str, Sampler] | None = None,
) -> Outcome:
    """Run a sampler, whose pilots took `spent` draws. If it fails, `safer` stands in."""
    result = _run(request, sampler, spent, method)
    doubt = _doubt(request, result, method)

    lowest, highest = sampler.known_range()
    chance = half_width(result.standard_error, result.degrees_of_freedom, _BEYOND_CHANCE)
    if safer and not lowest - chance <= result.value <= highest + chance:
        doubt = (
            f"The estimate {result.value:.3g} of {name} contradicts the exact bounds "
            f"{lowest:.3g} and {highest:.3g}, so it was replaced by one without controls."
        )
        name, stand_in = safer
        result = _run(request, stand_in, 0, method)

    if "pairwise" not in name:  # the others are left as they fell, as a second opinion
        lowest, highest = 0.0, 1.0
    estimate = Estimate(
        min(max(float(result.value), lowest), highest),
        result.standard_error,
        name,
        result.n,
        degrees_of_freedom=result.degrees_of_freedom,
        bounds=(lowest, highest),
    )
    return estimate, doubt


def _sampler(request: Request, method: str) -> tuple[Sampler, str, int]:
    """Return the sampler, its name, and the draws that its pilots took."""
    if method == "auto":
        chosen = request.choose()
        return chosen, "+".join(request.names), request.spent
    if method == "pairwise":
        pilot = request.pilot
        return pilot.sampler.controlled(pilot.slopes()), method, pilot.n
    first = min(request.n or math.inf, request.problem.first_round if request.goal else math.inf)
    sampler = SAMPLERS[method](request.problem, int(first))
    untilted = isinstance(sampler, Importance) and not sampler.tilts.any()
    return sampler, "posterior" if untilted else method, 0


def _run(request: Request, sampler: Sampler, spent: int, method: str) -> Run:
    least = fewest_draws(sampler)

    def most() -> int:  # asked again in each round, as a black box's speed becomes known
        return request.n - spent if request.n else max(sampler.affordable_draws(), least)

    if most() < least:
        raise ValueError(f"n must be at least {spent + least} for {method=} here, not {request.n}.")
    if request.goal is None:
        result = run(sampler, most(), request.rng)
    else:
        first = min(request.problem.first_round, sampler.affordable_draws() // _ROUNDS_IN_BUDGET)
        first = max(first, _TIMES_THE_FEWEST * least)
        result = run_until(sampler, request.goal, first, most, request.rng)
    return result._replace(n=result.n + spent)


def _doubt(request: Request, result: Run, method: str) -> str | None:
    remedy = "Raise n" if method == "auto" else "Use method='auto' or raise n"
    if request.goal is not None and result.half_width > request.goal(result.value):
        return (
            f"The budget ended after {result.n:,} draws, with a half-width of "
            f"{result.half_width:.2g} for an estimate of {result.value:.3g}. "
            f"{remedy}, or loosen the tolerance."
        )
    if result.unseen_error > max(result.measured_error, _LARGE_ALLOWANCE * result.value):
        return (
            f"The errors are too rare for {result.n:,} draws of {method=} to see, "
            f"so the interval is widened. {remedy}."
        )
    return None
