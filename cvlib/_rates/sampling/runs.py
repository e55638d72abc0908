"""Run a sampler in seeded chunks and bounded memory, to a number of draws or to a tolerance."""

import math
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cvlib._chunks import run_chunks
from cvlib._estimate import half_width
from cvlib._rates.sampling.problem import EXACT_PARTS_RTOL, Sampler
from cvlib._statistics import allocate, combine
from cvlib._types import Array

SCRAMBLES = 32
_SOBOL_BITS = 30
_LEAST_WORK_PER_CHUNK, _MOST_WORK_PER_CHUNK = 3e7, 2e9
_MOST_GROWTH = 32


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
    return (
        len(sampler.shares) * sampler.draws_per_value * (SCRAMBLES if sampler.evenly_spread else 2)
    )


def run(sampler: Sampler, n: int, rng: np.random.Generator) -> Run:
    """Estimate from n draws, or slightly fewer where they come in pairs or Sobol nets."""
    if sampler.evenly_spread:
        return _sobol_run(sampler, n, rng)
    return _summary(sampler, _moments(sampler, n, rng))


def run_until(
    sampler: Sampler,
    goal: Callable[[float], float],
    first: int,
    most: Callable[[], int],
    rng: np.random.Generator,
) -> Run:
    """Draw until the half-width is within ``goal(value)``, or ``most()`` draws are spent."""
    moments, size, spent = np.zeros((3, len(sampler.shares))), min(first, most()), 0
    while True:
        if sampler.evenly_spread:  # nets of different sizes do not add up, so start afresh
            result = _sobol_run(sampler, size, rng)
            kept, spent = result.n, spent + result.n
        else:
            moments = _merged(moments, _moments(sampler, size, rng))
            result = _summary(sampler, moments)
            kept = spent = result.n
        wanted = goal(result.value)
        if result.half_width <= wanted:
            break
        # Aim past the goal: stopping the moment it is met would favour lucky, narrow intervals.
        size = math.ceil(kept * min(max(1.15 * growth(result, wanted), 1.25), _MOST_GROWTH))
        size = min(size if sampler.evenly_spread else size - kept, most() - spent)
        if size < (kept if sampler.evenly_spread else 1) or size < fewest_draws(sampler):
            break
    return result._replace(n=spent)


def growth(result: Run, wanted: float) -> float:
    """Return by what factor n must grow for the half-width to reach `wanted`."""
    allowed = wanted / half_width(1, result.degrees_of_freedom)
    if result.standard_error >= 1e50 * allowed:
        return math.inf
    # The measured variance falls as 1 / n and the unseen one as 1 / n².
    measured, unseen = (result.measured_error / allowed) ** 2, result.unseen_error / allowed
    return (measured + math.hypot(measured, 2 * unseen)) / 2


def normal_blocks(sampler: Sampler, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """Yield `count` standard normal columns in blocks of even, bounded size."""
    blocks = math.ceil(count / _block_size(sampler))
    for block in range(blocks):
        yield rng.standard_normal((sampler.problem.groups.dimension, (count + block) // blocks))


def chunks(
    sampler: Sampler, n: int, rng: np.random.Generator
) -> list[tuple[list[tuple[int, int]], np.random.SeedSequence]]:
    """Split n draws into tasks, each a list of (stratum, count) and a seed."""
    counts = allocate(sampler.shares, n // sampler.draws_per_value)
    work = sampler.work_per_draw
    size = np.clip(n * work / 16, _LEAST_WORK_PER_CHUNK, _MOST_WORK_PER_CHUNK) / work
    size = max(size, 2 * sampler.problem.groups.dimension)  # a stratum's set-up costs about this
    size = sampler.problem.draws_per_chunk or size
    pieces = [
        (stratum, (count + part) // parts)
        for stratum, count in enumerate(counts.tolist())
        for parts in [math.ceil(count / size)]
        for part in range(parts)
    ]
    total = min(math.ceil(counts.sum() / size), len(pieces))
    return [(pieces[index::total], seed) for index, seed in enumerate(_seeds(rng, total))]


def _seeds(rng: np.random.Generator, count: int) -> list[np.random.SeedSequence]:
    return np.random.SeedSequence(rng.integers(2**32, size=4).tolist()).spawn(count)


def _block_size(sampler: Sampler) -> int:
    groups = sampler.problem.groups
    return int(2 ** np.clip(np.log2(2**17 / (len(groups) + groups.dimension)) // 1, 10, 14))


def _moments(sampler: Sampler, n: int, rng: np.random.Generator) -> Array:
    """Return each stratum's count, mean and sum of squared deviations, shape (3, strata)."""
    tasks, parallel = chunks(sampler, n, rng), sampler.problem.parallel
    results = run_chunks(partial(_chunk, sampler), tasks, progress="Sampling", parallel=parallel)
    moments = np.zeros((3, len(sampler.shares)))
    for pieces in results:
        for stratum, piece in pieces:
            moments[:, stratum] = _merged(moments[:, stratum], piece)
    return moments


def _chunk(
    sampler: Sampler, task: tuple[list[tuple[int, int]], np.random.SeedSequence]
) -> list[tuple[int, Array]]:
    pieces, seed = task
    rng = np.random.Generator(np.random.SFC64(seed))  # NumPy's fastest
    results = []
    for stratum, count in pieces:
        blocks = map(sampler.integrand(stratum), normal_blocks(sampler, count, rng))
        moments = (np.array([len(v), v.mean(), len(v) * v.var()]) for v in blocks)
        results.append((stratum, reduce(_merged, moments)))
    return results


def _merged(first: Array, second: Array) -> Array:
    count, shift = first[0] + second[0], second[1] - first[1]
    share = second[0] / count
    squares = first[2] + second[2] + shift**2 * first[0] * share
    return np.array([count, first[1] + shift * share, squares])


def _summary(sampler: Sampler, moments: Array) -> Run:
    counts, means, squares = moments
    mean, variance, freedom = combine(sampler.shares, means, squares / (counts - 1), counts)
    return _finished(sampler, mean, math.sqrt(variance), freedom, int(counts.sum()))


def _finished(sampler: Sampler, mean: float, error: float, freedom: float, count: int) -> Run:
    # A sample cannot measure a region that it never met. Allow for four more values of the
    # largest size, unless exact bounds rule them out.
    unseen = 2 / count * sampler.unit * sampler.reach
    error *= sampler.unit
    if unseen > error / 5:  # otherwise it hardly matters, and the bounds take time
        unseen = min(unseen, sampler.could_hide(count))
    value = sampler.known + sampler.unit * mean
    unseen = math.hypot(unseen, sampler.known_error, EXACT_PARTS_RTOL * value)
    # Welch and Satterthwaite: only the measured part is uncertain.
    freedom *= math.hypot(1, unseen / error) ** 4 if error > unseen / 1e3 else math.inf
    return Run(value, error, unseen, freedom, count * sampler.draws_per_value)


def _sobol_run(sampler: Sampler, n: int, rng: np.random.Generator) -> Run:
    # Nets hold a power of two points, so the number of scrambles takes up the slack.
    n //= sampler.draws_per_value
    counts = allocate(sampler.shares, n // SCRAMBLES, minimum=1)
    counts = 2 ** np.round(np.log2(counts)).astype(int)
    scrambles = n // int(counts.sum())
    work = n * sampler.work_per_draw
    batches = min(scrambles, max(2, math.ceil(work / _MOST_WORK_PER_CHUNK)))
    seeds = _seeds(rng, scrambles)
    tasks = [seeds[batch::batches] for batch in range(batches)]
    means = np.concatenate(run_chunks(partial(_nets, sampler, counts), tasks, progress="Sampling"))
    error = float(means.std(ddof=1)) / math.sqrt(scrambles)
    count = scrambles * int(counts.sum())
    return _finished(sampler, float(means.mean()), error, scrambles - 1, count)


def _nets(sampler: Sampler, counts: Array, seeds: list[np.random.SeedSequence]) -> Array:
    """Return one estimate for each independent scramble."""
    from scipy.stats import qmc  # slow to import

    d = sampler.problem.groups.dimension
    integrands = [sampler.integrand(stratum) for stratum in range(len(counts))]
    size, means = min(int(counts.max()), _block_size(sampler)), np.zeros(len(seeds))
    for index, rng in enumerate(map(np.random.default_rng, seeds)):
        engine = qmc.Sobol(d, bits=_SOBOL_BITS, rng=rng)
        # The strata share the net, whose quantiles are dear. Each reflects it in its own way.
        signs = rng.choice([-1.0, 1.0], size=(len(counts), d, 1))
        for start in range(0, counts.max(), size):
            z = ndtri(engine.random(size).T + 0.5 ** (_SOBOL_BITS + 1))
            for stratum in np.flatnonzero(counts > start):
                values = integrands[stratum](
                    np.multiply(z[:, : counts[stratum]], signs[stratum], order="C")
                )
                means[index] += sampler.shares[stratum] * values.sum() / counts[stratum]
    return means
