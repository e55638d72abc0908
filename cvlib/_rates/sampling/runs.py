"""Run a sampler to a number of draws or to a tolerance, and give its error bar.

With the mean mₕ and the variance vₕ of nₕ values in stratum h, the estimate is

    θ̂ = known + unit · Σ shareₕ mₕ.

Its squared standard error has a part that the sample measures, and one for what it cannot see:

    measured² = unit² Σ shareₕ² vₕ / nₕ,      unseen² = 4 (unit · reach / n)².

Here n = Σ nₕ. The second part allows for four more values of the largest size, from a region that
no draw met. Without it, a sample with no error in it would claim to be exact. It shrinks if exact
bounds rule such a region out, and it also holds the numerical error of the known part. With Sobol
points, the measured part is the spread between independent scrambles.

Draws are made in seeded chunks, whose sizes do not depend on the number of cores, and only their
moments are kept.

References
----------
Chapter "Faster estimators", sections "The allowance for unseen regions" and "Sobol points".
Sobol' (1967) and Owen (1997), for the points and their scrambling.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtri

from cvlib._chunks import run_chunks
from cvlib._estimate import half_width
from cvlib._rates.sampling.problem import EXACT_PARTS_RTOL, Sampler
from cvlib._rates.work import SECOND
from cvlib._statistics import allocate, combine
from cvlib._types import Array

# The half-width that is wanted, given the estimate.
Goal: TypeAlias = Callable[[float], float]
# A list of (stratum, draws), and their seed.
Chunk: TypeAlias = tuple[list[tuple[int, int]], np.random.SeedSequence]

# Theory: a region that n draws all missed has a mass below 3.7 / n, with 97.5% confidence. With
# four unseen values the 95% interval reaches 1.96 √4 / n = 3.9 / n.
_UNSEEN_VALUES = 4
# Theory: an allowance below this share of the measured error adds under 2% to the standard error.
_SLIGHT_ALLOWANCE = 1 / 5

# How a run to a tolerance grows. It aims past the goal, because stopping the moment that
# is met would favour lucky, narrow intervals. benchmarks/audit.py checks the coverage.
_OVERSHOOT = 1.15
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 32

# Enough scrambles for a Student interval, and few enough to leave each many points.
_SCRAMBLES = 32
_SOBOL_BITS = 30

# For speed and memory. They decide which seed makes which draw, but no distribution.
_USUAL_CHUNKS = 16
_LEAST_WORK_PER_CHUNK, _MOST_WORK_PER_CHUNK = 0.003 * SECOND, 0.2 * SECOND
_NUMBERS_PER_BLOCK = 2**17
_SMALLEST_BLOCK, _LARGEST_BLOCK = 2**10, 2**14

# Theory: ratios beyond which a power would overflow, and infinity serves as well.
_HOPELESS_RATIO, _DWARFING_RATIO = 1e50, 1e3


class Run(NamedTuple):
    """What a sample says. The error has a part that it measured and a part that it cannot see."""

    value: float
    measured_error: float
    unseen_error: float
    degrees_of_freedom: float
    n: int

    @property
    def standard_error(self) -> float:
        return math.hypot(self.measured_error, self.unseen_error)

    @property
    def half_width(self) -> float:
        return half_width(self.standard_error, self.degrees_of_freedom)


def fewest_draws(sampler: Sampler) -> int:
    """Return the least n that gives every stratum an error bar."""
    values_per_stratum = _SCRAMBLES if sampler.uses_sobol else 2
    return len(sampler.shares) * values_per_stratum * sampler.draws_per_value


def run(sampler: Sampler, n: int, rng: np.random.Generator) -> Run:
    """Estimate from n draws, or slightly fewer where they come in pairs or Sobol nets."""
    if sampler.uses_sobol:
        return _sobol_run(sampler, n, rng)
    return _run_from_moments(sampler, _moments(sampler, n, rng))


def run_until(
    sampler: Sampler, goal: Goal, first: int, most: Callable[[], int], rng: np.random.Generator
) -> Run:
    """Draw in rounds until the half-width is within ``goal(value)``, or ``most()`` are spent."""
    moments = np.zeros((3, len(sampler.shares)))
    size, spent = min(first, most()), 0
    while True:
        if sampler.uses_sobol:  # nets of different sizes do not add up, so each round starts afresh
            result = _sobol_run(sampler, size, rng)
            spent += result.n
        else:
            moments = _merged(moments, _moments(sampler, size, rng))
            result = _run_from_moments(sampler, moments)
            spent = result.n
        wanted = goal(result.value)
        if result.half_width <= wanted:
            break

        factor = min(max(_OVERSHOOT * growth(result, wanted), _LEAST_GROWTH), _MOST_GROWTH)
        total = math.ceil(result.n * factor)
        size = min(total if sampler.uses_sobol else total - result.n, most() - spent)
        no_better = sampler.uses_sobol and size < result.n
        if no_better or size < fewest_draws(sampler):
            break
    return result._replace(n=spent)


def growth(result: Run, wanted: float) -> float:
    """Return the factor k by which n must grow for the half-width to reach `wanted`.

    It solves measured² / k + unseen² / k² = allowed², where that is the standard error wanted.
    """
    allowed = wanted / half_width(1, result.degrees_of_freedom)
    if result.standard_error >= _HOPELESS_RATIO * allowed:
        return math.inf
    measured = result.measured_error / allowed
    unseen = result.unseen_error / allowed
    return (measured**2 + math.hypot(measured**2, 2 * unseen)) / 2


def allowance(unit: float, reach: float, values: int) -> float:
    """Return the unseen part of the standard error, before exact bounds reduce it."""
    return math.sqrt(_UNSEEN_VALUES) / values * unit * reach


def _with_allowance(
    sampler: Sampler, mean: float, error: float, freedom: float, values: int
) -> Run:
    """Return the run, given the mean of so many of the integrands' values, and its error."""
    theta = sampler.known + sampler.unit * mean
    measured = sampler.unit * error
    unseen = allowance(sampler.unit, sampler.reach, values)
    if unseen > _SLIGHT_ALLOWANCE * measured:  # otherwise the bounds are not worth their time
        unseen = min(unseen, sampler.could_hide(values))
    unseen = math.hypot(unseen, sampler.known_error, EXACT_PARTS_RTOL * theta)

    # Welch and Satterthwaite's degrees of freedom: only the measured part is uncertain.
    if unseen < _DWARFING_RATIO * measured:
        freedom *= math.hypot(1, unseen / measured) ** 4
    else:
        freedom = math.inf
    return Run(theta, measured, unseen, freedom, values * sampler.draws_per_value)


# Independent draws --------------------------------------------------------------------------------


def chunks(sampler: Sampler, n: int, rng: np.random.Generator) -> list[Chunk]:
    """Divide n draws among the strata by their shares, and deal them into chunks of like work."""
    counts = allocate(sampler.shares, n // sampler.draws_per_value)
    usual_work = n * sampler.work_per_draw / _USUAL_CHUNKS
    size = np.clip(usual_work, _LEAST_WORK_PER_CHUNK, _MOST_WORK_PER_CHUNK) / sampler.work_per_draw
    size = max(size, 2 * sampler.problem.groups.dimension)  # a stratum's set-up costs about this
    size = sampler.problem.draws_per_chunk or size

    pieces = [
        (stratum, piece)
        for stratum, count in enumerate(counts.tolist())
        for piece in _even_parts(count, size)
    ]
    total = min(math.ceil(counts.sum() / size), len(pieces))
    return [(pieces[index::total], seed) for index, seed in enumerate(_seeds(rng, total))]


def normal_blocks(sampler: Sampler, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """Yield `count` standard normal columns, in blocks that fit into the cache."""
    for size in _even_parts(count, _block_size(sampler)):
        yield rng.standard_normal((sampler.problem.groups.dimension, size))


def _even_parts(count: int, most: float) -> list[int]:
    """Split a count into as few parts as keep within `most`, all of nearly one size."""
    parts = math.ceil(count / most)
    return [(count + part) // parts for part in range(parts)]


def _seeds(rng: np.random.Generator, count: int) -> list[np.random.SeedSequence]:
    return np.random.SeedSequence(rng.integers(2**32, size=4).tolist()).spawn(count)


def _block_size(sampler: Sampler) -> int:
    """Return a number of columns that is a power of two, as a Sobol net needs."""
    g, d = sampler.problem.groups.means.shape
    columns = min(max(_NUMBERS_PER_BLOCK / (g + d), _SMALLEST_BLOCK), _LARGEST_BLOCK)
    return 2 ** math.floor(math.log2(columns))


def _moments(sampler: Sampler, n: int, rng: np.random.Generator) -> Array:
    """Return each stratum's count, mean and sum of squared deviations, shape (3, strata)."""
    job = partial(_moments_of_chunk, sampler)
    tasks = chunks(sampler, n, rng)
    moments = np.zeros((3, len(sampler.shares)))
    for pieces in run_chunks(job, tasks, progress="Sampling", parallel=sampler.problem.parallel):
        for stratum, piece in pieces:
            moments[:, stratum] = _merged(moments[:, stratum], piece)
    return moments


def _moments_of_chunk(sampler: Sampler, chunk: Chunk) -> list[tuple[int, Array]]:
    pieces, seed = chunk
    rng = np.random.Generator(np.random.SFC64(seed))  # NumPy's fastest
    results = []
    for stratum, count in pieces:
        blocks = map(sampler.integrand(stratum), normal_blocks(sampler, count, rng))
        moments = (np.array([len(v), v.mean(), len(v) * v.var()]) for v in blocks)
        results.append((stratum, reduce(_merged, moments)))
    return results


def _merged(first: Array, second: Array) -> Array:
    """Return the moments of two samples together: the squares within each, and those between."""
    n1, mean1, squares1 = first
    n2, mean2, squares2 = second
    share = n2 / (n1 + n2)
    shift = mean2 - mean1
    between = shift**2 * n1 * share
    return np.array([n1 + n2, mean1 + shift * share, squares1 + squares2 + between])


def _run_from_moments(sampler: Sampler, moments: Array) -> Run:
    counts, means, squares = moments
    mean, variance, freedom = combine(sampler.shares, means, squares / (counts - 1), counts)
    return _with_allowance(sampler, mean, math.sqrt(variance), freedom, int(counts.sum()))


# Scrambled Sobol points ---------------------------------------------------------------------------


def _sobol_run(sampler: Sampler, n: int, rng: np.random.Generator) -> Run:
    """Estimate from the mean and the spread of independent scrambles."""
    # Nets hold a power of two points, so the number of scrambles takes up the slack.
    n //= sampler.draws_per_value
    counts = allocate(sampler.shares, n // _SCRAMBLES, minimum=1)
    counts = 2 ** np.round(np.log2(counts)).astype(int)
    per_scramble = int(counts.sum())
    scrambles = n // per_scramble

    seeds = _seeds(rng, scrambles)
    batches = min(scrambles, max(2, math.ceil(n * sampler.work_per_draw / _MOST_WORK_PER_CHUNK)))
    tasks = [seeds[batch::batches] for batch in range(batches)]
    means = np.concatenate(run_chunks(partial(_nets, sampler, counts), tasks, progress="Sampling"))

    mean = float(means.mean())
    error = float(means.std(ddof=1)) / math.sqrt(scrambles)
    return _with_allowance(sampler, mean, error, scrambles - 1, scrambles * per_scramble)


def _nets(sampler: Sampler, counts: Array, seeds: list[np.random.SeedSequence]) -> Array:
    """Return Σ shareₕ mₕ for each independent scramble."""
    from scipy.stats import qmc  # slow to import

    d = sampler.problem.groups.dimension
    integrands = [sampler.integrand(stratum) for stratum in range(len(counts))]
    size = min(int(counts.max()), _block_size(sampler))
    half_cell = 0.5 ** (_SOBOL_BITS + 1)  # keeps a point off 0, whose quantile is infinite
    means = np.zeros(len(seeds))
    for index, rng in enumerate(map(np.random.default_rng, seeds)):
        engine = qmc.Sobol(d, bits=_SOBOL_BITS, rng=rng)
        # The strata share the net, whose quantiles are dear. Each reflects it in its own way.
        signs = rng.choice([-1.0, 1.0], size=(len(counts), d, 1))
        for start in range(0, counts.max(), size):
            z = ndtri(engine.random(size).T + half_cell)
            for h in np.flatnonzero(counts > start):
                reflected = np.multiply(z[:, : counts[h]], signs[h], order="C")
                means[index] += sampler.shares[h] * integrands[h](reflected).sum() / counts[h]
    return means
