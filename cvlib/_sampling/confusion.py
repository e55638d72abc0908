"""The confusion matrix by sampling: the posterior sampler's weights, filed under the choice."""

from functools import partial

import numpy as np

from cvlib._chunks import run_chunks
from cvlib._sampling.posterior import Importance, Posterior
from cvlib._sampling.problem import Problem
from cvlib._sampling.runs import chunks, fewest_draws, normal_blocks
from cvlib._types import Array


def sampled_confusion(problem: Problem, n: int, rng: np.random.Generator) -> Array:
    """Return the joint probabilities of (true, chosen); each row sums to its prior."""
    sampler = Posterior(problem)
    if problem.can_afford_pairs:
        tilted = Importance(problem)
        sampler = tilted if fewest_draws(tilted) <= n else sampler
    tasks = chunks(sampler, n, rng)
    counts = np.zeros(len(sampler.shares))
    for pieces, _ in tasks:
        np.add.at(counts, *np.transpose(pieces))
    worths = sampler.unit * sampler.shares / counts
    cells = np.sum(run_chunks(partial(_cells, sampler, worths), tasks, progress="Sampling"), axis=0)

    priors, errors = problem.groups.priors, cells.sum(axis=1)
    # A group that is almost never chosen may, by chance, be given more errors than it has mass.
    excessive = errors > priors
    cells[excessive] *= (priors[excessive] / errors[excessive])[:, None]
    return np.asarray(cells + np.diag(np.maximum(priors - errors, 0)))


def _cells(
    sampler: Posterior, worths: Array, task: tuple[list[tuple[int, int]], np.random.SeedSequence]
) -> Array:
    pieces, seed = task
    rng, g = np.random.default_rng(seed), len(sampler.problem.groups)
    cells = np.zeros((g, g))
    for stratum, count in pieces:
        for weights, scores in map(sampler.weigher(stratum), normal_blocks(sampler, count, rng)):
            chosen = scores.argmax(axis=0) == np.arange(g)[:, None]
            cells += worths[stratum] * np.where(chosen, 0, weights) @ chosen.T
    return cells
