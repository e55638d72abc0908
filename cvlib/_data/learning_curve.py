"""Learning curves: the true error of rules trained on samples of given sizes."""

import math
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from cvlib._chunks import MINUTE, SECOND, one_blas_thread, run_chunks
from cvlib._data.separation import pair_work
from cvlib._data.simulation import (
    StandardMoments,
    bayes_error_within_budget,
    importance_draws,
    importance_proposal,
    score_work,
    standardised,
    work_per_simulated_fit,
)
from cvlib._densities import Densities
from cvlib._estimate import AccuracyWarning, Estimate
from cvlib._fit import add_diagonal, check_shrinkage
from cvlib._groups import Groups, densities, group_names
from cvlib._labelled import carried
from cvlib._rules import require_groups
from cvlib._types import Array, Seed, as_count, as_generator, counted, listing

_BATCHES = 32  # independent, each with its own draws, which its training samples share
_DRAWS = 1024
_FEWEST, _ENOUGH, _MOST = 2 * _BATCHES, 8 * _BATCHES, 128 * _BATCHES  # training samples per size
_ROUGH = 0.05  # a relative standard error, beyond which the mean's distribution is too skewed
_ENTRIES_AT_ONCE = 2**18


@dataclass(frozen=True)
class LearningCurve:
    """The true error of a trained rule, by the size of its training sample.

    Attributes
    ----------
    sizes : tuple of int
        The rows in each group.
    errors : tuple of Estimate
        The mean over training samples, at each size. Its ``n`` counts those samples, and its
        standard error is that of the simulation.
    spreads : tuple of float
        The standard deviation of the true error between training samples, at each size. It is
        rough, and may be 0, where the trained rule is all but the Bayes rule.
    """

    sizes: tuple[int, ...]
    errors: tuple[Estimate, ...]
    spreads: tuple[float, ...]


def learning_curve(
    groups: Groups,
    sizes: ArrayLike,
    rule: str = "qda",
    shrinkage: float = 0.0,
    *,
    samples: int | None = None,
    rng: Seed = None,
) -> LearningCurve:
    """Return the mean true error of a rule trained on `sizes` rows from each group.

    The trained rule knows the groups' priors, and estimates their means and covariances.

    Parameters
    ----------
    groups : Groups
        Where the training rows and the new rows come from.
    sizes : int or sequence of int
        The rows in each group. Without shrinkage, QDA needs more rows per group than features, and
        LDA as many rows in all as features and groups together.
    rule : {"qda", "lda"}, optional
        LDA pools the covariances by rows, whatever the priors.
    shrinkage : float, optional
        From 0 to 1, as in `Groups.fit`. With any, two rows per group will do.
    samples : int, optional
        The training samples to simulate at each size, rounded up to a multiple of 32. By default
        as many as a second of one core allows, but at least 256 if a minute allows those.
    rng : int or numpy.random.Generator, optional
        The seed. The result does not depend on the number of cores.

    Returns
    -------
    LearningCurve

    Raises
    ------
    ValueError
        For bad input, and if `samples` is not given and a minute allows fewer than 64.

    Warns
    -----
    AccuracyWarning
        If a standard error exceeds 5% of its mean, as it may when errors are very rare.

    References
    ----------
    K. Fukunaga, Introduction to Statistical Pattern Recognition, 2nd ed., 1990, chapter 5.

    Examples
    --------
    >>> groups = Groups([[0, 0, 0, 0], [2.56, 0, 0, 0]], [np.eye(4), np.eye(4)])
    >>> curve = learning_curve(groups, [12, 160], "lda", rng=0)
    >>> [f"{error.value:.0%}" for error in curve.errors]
    ['13%', '10%']
    """
    g, d = len(require_groups(groups)), groups.dimension
    if not (isinstance(rule, str) and rule in ("qda", "lda")):
        raise ValueError(f"rule must be 'qda' or 'lda', not {rule!r}.")
    check_shrinkage(shrinkage)
    if set(carried(sizes) or ()) == set(group_names(groups)):
        raise ValueError(
            "sizes is labelled by the groups, but each size serves all of them; pass a list of the "
            "rows per group at each point of the curve."
        )
    given = np.atleast_1d(np.asarray(sizes, dtype=object))
    rows = tuple(as_count(size, "each of sizes") for size in given)
    if not rows:
        raise ValueError("sizes must hold at least one number of rows per group.")
    needed = 2 if shrinkage else d + 1 if rule == "qda" else 1 + math.ceil(d / g)
    if min(rows) < needed:
        raise ValueError(
            f"sizes: {rule.upper()} needs at least {needed} rows per group with {g} groups and "
            f"{counted(d, 'feature')}, not {min(rows)}. Use larger sizes"
            + (", or shrinkage such as 0.1." if min(rows) > 1 else ".")
        )
    trainer = Trainer(rule, groups.priors, shrinkage)
    if samples is None:
        affordable = partial(trainer.affordable, groups, len(rows))
        samples = max(affordable(SECOND), min(affordable(MINUTE), _ENOUGH))
        if samples < _FEWEST:
            raise ValueError(
                f"{len(rows)} sizes with {g} groups and {d} features would take over a minute. "
                f"Give fewer sizes, or samples={_FEWEST} to wait for them."
            )
    samples = as_count(samples, "samples", minimum=_FEWEST)
    counts = np.outer(np.array(rows, dtype=float), np.ones(g))
    errors, spreads = _simulated(groups, counts, trainer, samples, as_generator(rng))
    if rough := [
        n for n, e in zip(rows, errors, strict=True) if e.standard_error > _ROUGH * e.value
    ]:
        warnings.warn(
            f"With {listing(rough)} rows per group, the mean error rests on a few rare training "
            "samples or draws, and may be higher than its error bar allows. Raise samples.",
            AccuracyWarning,
            stacklevel=2,
        )
    return LearningCurve(rows, errors, spreads)


def curve_by_counts(
    groups: Groups,
    counts: ArrayLike,
    rule: str = "qda",
    shrinkage: float = 0.0,
    *,
    work: float = SECOND,
    priors: Array | None = None,
    rng: Seed = None,
) -> LearningCurve | None:
    """Return the curve for `counts` (sizes, g) of rows, or None if `work` does not allow it.

    Its sizes are the rows in all. The rule takes `priors`, by default those of the groups.
    """
    counts = np.atleast_2d(counts)
    trainer = Trainer(rule, groups.priors if priors is None else priors, shrinkage)
    spare = (counts - 1).min() if rule == "qda" else (counts - 1).sum(axis=1).min()
    if counts.min() < 1 or spare < (1 if shrinkage else groups.dimension):
        raise ValueError(f"counts: {rule.upper()} cannot be fitted to so few rows.")
    samples = trainer.affordable(groups, len(counts), work)
    if samples < _FEWEST:
        return None
    sizes = tuple(counts.sum(axis=1).tolist())
    return LearningCurve(sizes, *_simulated(groups, counts, trainer, samples, as_generator(rng)))


@dataclass(frozen=True, eq=False)
class Trainer:
    """How a rule is made from a sample's moments."""

    rule: str
    priors: Array
    shrinkage: float

    def work_per_sample(self, d: int) -> float:
        score = score_work(d) if self.rule == "qda" else d + 80
        return len(self.priors) * (work_per_simulated_fit(d) + _DRAWS * score)

    def affordable(self, groups: Groups, sizes: int, work: float) -> int:
        """Return the training samples per size that `work` allows."""
        g, d = groups.means.shape
        work -= g**2 / 2 * pair_work(d) + _BATCHES * _DRAWS * 4 * g * score_work(d)
        samples = int(work / (sizes * self.work_per_sample(d)))
        return min(samples - samples % _BATCHES, _MOST)

    def choices(self, means: Array, roots: Array, counts: Array, points: Array) -> Array:
        """Return each sample's choice at each point, from the factors `roots` of its scatters."""
        whiteners = np.linalg.inv(self._factors(roots, counts))
        centres = (whiteners @ means[..., None])[..., 0]
        with np.errstate(divide="ignore"):
            offsets = np.log(self.priors) + np.linalg.slogdet(whiteners)[1]
        best = np.full((len(means), len(points)), -np.inf)
        chosen = np.zeros(best.shape, dtype=np.intp)
        extended = np.vstack([points.T, -np.ones(len(points))])
        for k, centre in enumerate(centres.swapaxes(0, 1)):
            if self.rule == "lda":
                slopes = (centre[:, None] @ whiteners[:, 0])[:, 0]
                scores = np.column_stack([slopes, (centre**2).sum(axis=1) / 2]) @ extended
            else:
                white = np.dstack([whiteners[:, k], centre]) @ extended
                scores = np.einsum("sdn,sdn->sn", white, white) / -2
            scores += offsets[:, k, None]
            np.maximum(chosen, k * (scores > best), out=chosen)
            np.maximum(best, scores, out=best)
        return chosen

    def _factors(self, roots: Array, counts: Array) -> Array:
        """Return the factors of the rule's covariances: one for each group, or one for all."""
        if self.rule == "qda" and not self.shrinkage:
            return np.asarray(roots / np.sqrt(counts - 1)[:, None, None])
        scatters = roots @ roots.mT
        pooled = scatters.sum(axis=1, keepdims=True) / (counts - 1).sum()
        covariances = pooled if self.rule == "lda" else scatters / (counts - 1)[:, None, None]
        # With the fewest rows, a sample is now and then singular to rounding.
        ridge = max(self.shrinkage, 1e-13) * pooled[:, 0].diagonal(axis1=1, axis2=2)
        return np.linalg.cholesky(add_diagonal((1 - self.shrinkage) * covariances, ridge))


def _simulated(
    groups: Groups, counts: Array, trainer: Trainer, samples: int, rng: np.random.Generator
) -> tuple[tuple[Estimate, ...], tuple[float, ...]]:
    """Add each size's mean regret to the Bayes error, which takes most of the noise away."""
    each = math.ceil(samples / _BATCHES)
    with one_blas_thread():
        groups = standardised(groups, rotate=not trainer.shrinkage)[0]
        batch = partial(
            _regrets, densities(groups), importance_proposal(groups), counts, trainer, each
        )
        work = samples * len(counts) * trainer.work_per_sample(groups.dimension)
        least = bayes_error_within_budget(groups, work / 3, 0, rng)
    batches = np.array(run_chunks(batch, rng.spawn(_BATCHES), progress="Learning curve"))
    errors = []
    for regrets in batches[..., 0].T:
        value = min(least.value + float(regrets.mean()), 1.0)
        unseen = value / (_BATCHES * _DRAWS)  # in a region too small for any draw to fall in
        error = math.hypot(least.standard_error, regrets.std(ddof=1) / _BATCHES**0.5, unseen)
        n, freedom = each * _BATCHES, _BATCHES - 1
        errors.append(
            Estimate(value, error, "refits", n, degrees_of_freedom=freedom, bounds=(0, 1))
        )
    return tuple(errors), tuple(np.sqrt(np.maximum(batches[..., 1].mean(axis=0), 0)).tolist())


def _regrets(
    truth: Densities,
    mixture: Densities,
    counts: Array,
    trainer: Trainer,
    samples: int,
    rng: np.random.Generator,
) -> Array:
    """Return unbiased estimates of the regret's mean and variance over samples, at each size."""
    points, log_density = importance_draws(mixture, _DRAWS, rng)
    weights = np.exp(truth.logs(points) - log_density)
    losses = weights.max(axis=1, keepdims=True) - weights
    step = max(_ENTRIES_AT_ONCE // (truth.dimension * (_DRAWS + truth.means.size)), 1)
    moments = []
    for rows in counts:
        halves = []
        for done in range(0, samples, step):
            noise = StandardMoments.draw(rows, truth.dimension, min(step, samples - done), rng)
            chosen = trainer.choices(*noise.applied(truth.means, truth.factors), rows, points)
            halves.append(
                losses[np.arange(_DRAWS), chosen].reshape(len(chosen), 2, -1).mean(axis=2)
            )
        # The two halves of the draws err independently, so their covariance has none of that noise.
        regrets = np.concatenate(halves)
        moments.append((regrets.mean(), np.cov(regrets.T)[0, 1]))
    return np.array(moments)
