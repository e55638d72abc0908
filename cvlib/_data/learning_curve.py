"""Learning curves: the true error of rules trained on samples of given sizes.

A rule that is trained on a sample chooses some group j at each x. Its error is the Bayes error θ
plus its regret, so the curve is

    θ + E over samples of ∫ [maxᵢ fᵢ(x) - fⱼ(x)] dx.

Only the regret is simulated, which takes most of the noise away. The samples' moments and the draws
x come from `simulation`. They are made in independent batches, whose spread gives the standard
error.

References
----------
Chapter "Any classifier, and the cost of its errors", section
"The error is the Bayes error plus the regret".
Fukunaga (1990), chapter 5, for the learning curves of LDA and QDA.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from cvlib._chunks import one_blas_thread, run_chunks
from cvlib._data.simulation import (
    bayes_error_within_budget,
    importance_draws,
    importance_proposal,
    sample_moments,
    standardised,
)
from cvlib._densities import Densities
from cvlib._estimate import Estimate, warn_of
from cvlib._fit import add_diagonal, check_shrinkage
from cvlib._groups import Groups, densities, group_names
from cvlib._labelled import carried
from cvlib._rates.work import (
    MINUTE,
    SECOND,
    work_for_importance_draws,
    work_per_score,
    work_per_simulated_fit,
)
from cvlib._rules import require_groups
from cvlib._types import Array, Seed, as_count, as_generator, counted, listing

# The size of the simulation. Its error bar reflects whatever these are.
_BATCHES = 32  # independent, each with its own draws, which its training samples share
_DRAWS = 1024
_FEWEST, _ENOUGH, _MOST = 2 * _BATCHES, 8 * _BATCHES, 128 * _BATCHES  # training samples per size
_WORK_FOR_BAYES_ERROR = 1 / 3  # of that for the regrets
_ENTRIES_AT_ONCE = 2**18

# A relative standard error beyond which the mean's distribution is too skewed to trust it.
_ROUGH = 0.05
# With the fewest rows, a sample is now and then singular to rounding, and needs this much.
_LEAST_RIDGE = 1e-13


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

    __module__ = "cvlib"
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
    trainer = _Trainer(rule, groups.priors, shrinkage)
    if samples is None:
        affordable = partial(trainer.affordable, groups, len(rows))
        samples = max(affordable(SECOND), min(affordable(MINUTE), _ENOUGH))
        if samples < _FEWEST:
            raise ValueError(
                f"{len(rows)} sizes with {g} groups and {d} features would take over a minute. "
                f"Give fewer sizes, or samples={_FEWEST} to wait for them."
            )
    samples = as_count(samples, "samples", minimum=_FEWEST)
    errors, spreads = _simulated(groups, rows, trainer, samples, as_generator(rng))
    if rough := [
        n for n, e in zip(rows, errors, strict=True) if e.standard_error > _ROUGH * e.value
    ]:
        warn_of(
            f"With {listing(rough)} rows per group, the mean error rests on a few rare training "
            "samples or draws, and may be higher than its error bar allows. Raise samples."
        )
    return LearningCurve(rows, errors, spreads)


@dataclass(frozen=True, eq=False)
class _Trainer:
    """How a rule is made from a sample's moments."""

    rule: str
    priors: Array
    shrinkage: float

    def work_per_sample(self, d: int) -> float:
        score = work_per_score(d, linear=self.rule == "lda")
        return len(self.priors) * (work_per_simulated_fit(d) + _DRAWS * score)

    def affordable(self, groups: Groups, sizes: int, work: float) -> int:
        """Return the training samples per size that `work` allows."""
        g, d = groups.means.shape
        work -= work_for_importance_draws(_BATCHES * _DRAWS, g, d)
        samples = int(work / (sizes * self.work_per_sample(d)))
        return min(samples - samples % _BATCHES, _MOST)

    def choices(self, means: Array, roots: Array, n: int, points: Array) -> Array:
        """Return each sample's choice at each point, from the factors `roots` of its scatters."""
        W = np.linalg.inv(self._factors(roots, n))
        white_means = (W @ means[..., None])[..., 0]
        with np.errstate(divide="ignore"):
            offsets = np.log(self.priors) + np.linalg.slogdet(W)[1]

        # With a last row of -1 under the points, one product gives W x - W μ.
        extended = np.vstack([points.T, -np.ones(len(points))])
        best = np.full((len(means), len(points)), -np.inf)
        chosen = np.zeros(best.shape, dtype=np.intp)
        for k, white_mean in enumerate(white_means.swapaxes(0, 1)):
            if self.rule == "lda":  # the term in x'x is the same for all groups
                slopes = (white_mean[:, None] @ W[:, 0])[:, 0]
                scores = np.column_stack([slopes, (white_mean**2).sum(axis=1) / 2]) @ extended
            else:
                white = np.dstack([W[:, k], white_mean]) @ extended
                scores = np.einsum("sdn,sdn->sn", white, white) / -2
            scores += offsets[:, k, None]
            # A running argmax, so that the scores of all groups are never in memory together.
            np.maximum(chosen, k * (scores > best), out=chosen)
            np.maximum(best, scores, out=best)
        return chosen

    def _factors(self, roots: Array, n: int) -> Array:
        """Return the factors of the rule's covariances: one for each group, or one for all."""
        if self.rule == "qda" and not self.shrinkage:
            return roots / math.sqrt(n - 1)
        own = roots @ roots.mT / (n - 1)
        pooled = own.mean(axis=1, keepdims=True)
        covariances = pooled if self.rule == "lda" else own
        ridge = max(self.shrinkage, _LEAST_RIDGE) * pooled[:, 0].diagonal(axis1=1, axis2=2)
        return np.linalg.cholesky(add_diagonal((1 - self.shrinkage) * covariances, ridge))


def _simulated(
    groups: Groups, sizes: Sequence[int], trainer: _Trainer, samples: int, rng: np.random.Generator
) -> tuple[tuple[Estimate, ...], tuple[float, ...]]:
    """Add each size's mean regret to the Bayes error, which takes most of the noise away."""
    each = math.ceil(samples / _BATCHES)
    with one_blas_thread():
        groups = standardised(groups, rotate=not trainer.shrinkage)
        proposal = importance_proposal(groups)
        work = samples * len(sizes) * trainer.work_per_sample(groups.dimension)
        theta = bayes_error_within_budget(groups, _WORK_FOR_BAYES_ERROR * work, 0, rng)
    batch = partial(_regrets, densities(groups), proposal, sizes, trainer, each)
    batches = np.array(run_chunks(batch, rng.spawn(_BATCHES), progress="Learning curve"))
    mean_regrets, variances = batches[..., 0], batches[..., 1]  # each (batches, sizes)

    errors = []
    for regrets in mean_regrets.T:
        value = min(theta.value + float(regrets.mean()), 1.0)
        # Unlike `std`, `hypot` squares nothing, which would underflow for very rare errors.
        of_regret = math.hypot(*regrets - regrets.mean()) / math.sqrt(_BATCHES * (_BATCHES - 1))
        unseen = value / (_BATCHES * _DRAWS)  # in a region too small for any draw to fall in
        error = math.hypot(theta.standard_error, of_regret, unseen)
        n, freedom = each * _BATCHES, _BATCHES - 1
        errors.append(
            Estimate(value, error, "refits", n, degrees_of_freedom=freedom, bounds=(0, 1))
        )
    spreads = np.sqrt(np.maximum(variances.mean(axis=0), 0))
    return tuple(errors), tuple(spreads.tolist())


def _regrets(
    truth: Densities,
    mixture: Densities,
    sizes: Sequence[int],
    trainer: _Trainer,
    samples: int,
    rng: np.random.Generator,
) -> Array:
    """Return unbiased estimates of the regret's mean and variance over samples, at each size."""
    points, log_density = importance_draws(mixture, _DRAWS, rng)
    weights = np.exp(truth.logs(points) - log_density)
    losses = weights.max(axis=1, keepdims=True) - weights  # the regret of each choice
    step = max(_ENTRIES_AT_ONCE // (truth.dimension * (_DRAWS + truth.means.size)), 1)
    moments = []
    for n in sizes:
        halves = []
        for done in range(0, samples, step):
            means, roots = sample_moments(truth, n, min(step, samples - done), rng)
            chosen = trainer.choices(means, roots, n, points)
            lost = losses[np.arange(_DRAWS), chosen]
            halves.append(lost.reshape(len(chosen), 2, -1).mean(axis=2))
        # The two halves of the draws err independently, so their covariance has none of that noise.
        regrets = np.concatenate(halves)
        moments.append((regrets.mean(), np.cov(regrets.T)[0, 1]))
    return np.array(moments)
