"""Which groups are taken for which: the confusion matrix, and the overlap of every pair.

The cell of a true group i and a choice j is

    P(i, j) = ∫ fᵢ(x) dx   over the region where j is chosen.

Where `exact` has no integral for it, we draw x from a density h and add up the weights fᵢ(x) /
h(x), each under the choice at x. That serves every row from every draw. The diagonal is then the
prior less the rest of its row, so that a small error is not lost in the noise of a large cell.

References
----------
Chapter "Exact error rates", section "Any rule, and the confusion matrix".
Chapter "Faster estimators", section "Importance sampling for rare errors".
Melnykov, Chen and Maitra (2012), for the overlap.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from cvlib._chunks import one_blas_thread, run_chunks
from cvlib._estimate import warn_of
from cvlib._groups import Groups
from cvlib._rates.classifiers import FIRST_BATCH, BlackBox, Classifier, checked_classifier
from cvlib._rates.exact import (
    EXACT,
    Distortion,
    NotExactError,
    distortion,
    exact_confusion,
    rounding_error,
)
from cvlib._rates.exact.two_groups import pairwise_errors
from cvlib._rates.rule_on_groups import RuleOnGroups
from cvlib._rates.sampling.auto import Pilot
from cvlib._rates.sampling.posterior import Importance, Posterior, mixture_parts
from cvlib._rates.sampling.problem import Problem
from cvlib._rates.sampling.regret import BlackBoxProblem
from cvlib._rates.sampling.runs import Chunk, chunks, fewest_draws, normal_blocks
from cvlib._rates.work import MINUTE, SECOND, work_per_region
from cvlib._rules import qda
from cvlib._types import Array, Seed, as_count, as_generator

# The defaults that `confusion_matrix` documents.
_DRAWS, _PREDICTIONS = 1_000_000, 100_000
# Tilting may take this many times as long as the user's n would without it, and its many
# strata must leave most of the draws free to go where the errors are.
_WORTH_OF_TILTING = 3
_TIMES_THE_FEWEST = 8
# Floors that keep the ratios below finite where errors underflow.
_LEAST_BOUND, _LEAST_ERRORS = 1e-100, 1e-290


def confusion_matrix(
    groups: Groups, rule: Classifier | None = None, *, n: int | None = None, rng: Seed = None
) -> Array:
    """Return the joint probability of each true group (row) and each choice (column).

    Each row sums to its group's prior, and the cells off the diagonal to the error rate. It is
    exact for up to three groups, and for boundaries that lie in a line or a plane.

    Parameters
    ----------
    groups, rule, rng
        As for `error_rate`.
    n : int, optional
        The draws to take where the matrix is not exact, or would take over a minute that way.
        The default is a million, or 100,000 predictions of a classifier that is not a `Rule`.
        Half of them go to all groups alike, so that each row is accurate
        relative to its prior: a cell p off the diagonal, in the row of a group with prior π, has a
        standard error below sqrt(2 p min(1, g π) / n), and far below that when errors are rare.

    Returns
    -------
    numpy.ndarray, shape (g, g)

    Warns
    -----
    AccuracyWarning
        If a minute of one core allows fewer than the default draws, or an exact cell may be off
        by more than 1e-8 of the errors in its row.

    Notes
    -----
    An exact cell is usually good to 1e-8 of itself, and not only of its row's errors. The limits
    in the notes of `error_rate` apply here too.

    Examples
    --------
    >>> confusion_matrix(Groups([0, 2], [1, 1])).round(4)
    array([[0.4207, 0.0793],
           [0.0793, 0.4207]])
    """
    classifier = checked_classifier(groups, rule)
    n = None if n is None else as_count(n, "n", minimum=2 * len(groups))
    generator = as_generator(rng)
    with one_blas_thread():
        if isinstance(classifier, BlackBox):
            if n is None:  # to learn its speed
                classifier.choices(np.resize(groups.means, (FIRST_BATCH, groups.dimension)))
            cells, _, doubt = _sampled(
                BlackBoxProblem(classifier, groups), n, _PREDICTIONS, generator
            )
        else:
            rule_on_groups = RuleOnGroups.of(groups, classifier)
            if exact := exact_cells(rule_on_groups):
                (cells, errors), accuracy, doubt = exact, EXACT, None
            else:
                cells, draws, doubt = _sampled(
                    Problem(rule_on_groups, n or 0), n, _DRAWS, generator
                )
                errors, accuracy = 0 * cells, draws**-0.5
            doubt = doubt or _inaccuracy(
                cells, errors, distortion(groups, rule_on_groups), accuracy
            )
    warn_of(doubt)
    return cells


def overlap(groups: Groups) -> Array:
    """Return the exact chance that group j outscores group i at an observation from group i.

    The scores are priors times densities, and all other groups are ignored. ``overlap[i, j] +
    overlap[j, i]`` is what the R package MixSim calls the overlap of the pair, a measure of how
    hard the two are to tell apart. Of two groups with the same scores, neither outscores the other.
    The work is that of g (g - 1) eigendecompositions, and has no time limit.

    Returns
    -------
    numpy.ndarray, shape (g, g)
        With zeros on the diagonal, where MixSim has ones.

    Warns
    -----
    AccuracyWarning
        If an entry may be off by more than 1e-8 of the sum of its row.

    Examples
    --------
    >>> overlap(Groups([0, 2, 6], [1, 1, 1])).round(4)
    array([[0.    , 0.1587, 0.0013],
           [0.1587, 0.    , 0.0228],
           [0.0013, 0.0228, 0.    ]])
    """
    rule_on_groups = RuleOnGroups.of(groups, qda(groups))
    with one_blas_thread():
        rates, errors, *_ = pairwise_errors(rule_on_groups)
        # Of two equally likely groups, one is always ahead only if the rule gave it their tie.
        rates[(rates == 1) & (groups.priors == groups.priors[:, None])] = 0
        warn_of(_inaccuracy(rates, errors, distortion(groups, rule_on_groups), EXACT))
    return rates


def exact_cells(rule_on_groups: RuleOnGroups) -> tuple[Array, Array] | None:
    """Return the cells and bounds on their errors, if a minute suffices for that."""
    g, d = rule_on_groups.groups.means.shape
    if g * g * work_per_region(g, d) < MINUTE:
        with suppress(NotExactError):
            return exact_confusion(rule_on_groups)
    return None


def _sampled(
    problem: Problem, n: int | None, default: int, rng: np.random.Generator
) -> tuple[Array, int, str | None]:
    """Return the cells, the draws taken, and a warning if the budget cut them short."""
    sampler = _sampler(problem, n or default, rng)
    draws = n or min(sampler.affordable_draws(), default)
    doubt = f"The budget ended after {draws:,} of {default:,} draws. Give n to take more."
    return _sampled_cells(sampler, draws, rng), draws, doubt if draws < (n or default) else None


def _inaccuracy(cells: Array, errors: Array, distorted: Distortion, accuracy: float) -> str | None:
    """Judge a cell on the diagonal by its row's sum, and any other by that of the other cells."""
    off_diagonal = ~np.eye(len(cells), dtype=bool)
    row_errors = cells.sum(axis=1, keepdims=True, where=off_diagonal) + _LEAST_ERRORS
    bound = (errors / np.where(off_diagonal, row_errors, row_errors + cells)).max()
    rate = min(row_errors.sum(), 0.5)
    rounding = rounding_error(rate, distorted.size) / rate
    if bound + rounding <= accuracy:
        return None
    cause = f" {distorted.cause}" if rounding > bound else ""
    return f"An entry may be off by {bound + rounding:.1g} of the errors in its row.{cause}"


# Sampling -----------------------------------------------------------------------------------------


def _sampler(problem: Problem, n: int, rng: np.random.Generator) -> Importance:
    """Return a sampler that serves every row, tilted if n draws and the time allow."""
    plain = _for_every_row(problem, tilted=False)
    if not problem.can_afford_pairs:
        return plain
    if problem.work_for_pairs > SECOND and not Pilot.of(Posterior(problem), n, rng).is_blind:
        return plain  # errors are common enough
    tilted = _for_every_row(problem, tilted=True)
    work = problem.work_done + tilted.work_per_round + n * tilted.work_per_draw
    affordable = work < max(MINUTE, _WORTH_OF_TILTING * n * plain.work_per_draw)
    return tilted if affordable and _TIMES_THE_FEWEST * fewest_draws(tilted) <= n else plain


def _for_every_row(problem: Problem, tilted: bool) -> Importance:
    """Half of the draws go where the errors are, and half to all groups alike, however rare."""
    priors = problem.groups.priors
    bounds = mixture_parts(problem, tilted)[0].sum(axis=1)  # on each group's error rate
    by_errors = priors / max(priors @ bounds, _LEAST_BOUND)
    alike = (priors > 0) / np.maximum(bounds, _LEAST_BOUND) / len(priors)
    return Importance(problem, emphasis=by_errors + alike, tilted=tilted)


def _sampled_cells(sampler: Importance, n: int, rng: np.random.Generator) -> Array:
    """Return the joint probabilities of (true, chosen); each row sums to its prior."""
    tasks = chunks(sampler, n, rng)
    counts = np.zeros(len(sampler.shares))
    for pieces, _ in tasks:
        np.add.at(counts, *np.transpose(pieces))
    worths = sampler.unit * sampler.shares / counts  # of one draw, in each stratum
    job = partial(_cells_of_chunk, sampler, worths)
    parts = run_chunks(job, tasks, progress="Sampling", parallel=sampler.problem.parallel)
    cells = np.sum(parts, axis=0)
    ever_chosen = cells.diagonal() > 0
    np.fill_diagonal(cells, 0)
    cells *= np.exp(-sampler.log_emphasis)[:, None]  # back to the true priors

    priors, errors = sampler.problem.groups.priors, cells.sum(axis=1)
    # If a group is never chosen, its errors are its whole mass. If it almost never is, it may by
    # chance be given more than that.
    whole = (errors > priors) | (~ever_chosen & (errors > priors / 2))
    cells[whole] *= (priors[whole] / errors[whole])[:, None]
    errors[whole] = priors[whole]
    return cells + np.diag(priors - errors)


def _cells_of_chunk(sampler: Importance, worths: Array, chunk: Chunk) -> Array:
    """Return the weights of the errors, and on the diagonal how often each group was chosen."""
    pieces, seed = chunk
    rng = np.random.default_rng(seed)
    g = len(sampler.problem.groups)
    cells = np.zeros((g, g))
    for stratum, count in pieces:
        for w, scores in map(sampler.weigher(stratum), normal_blocks(sampler, count, rng)):
            chosen = scores.argmax(axis=0) == np.arange(g)[:, None]
            missed = np.where(chosen, 0, w)
            cells += worths[stratum] * missed @ chosen.T
            cells += np.diag(chosen.sum(axis=1))
    return cells
