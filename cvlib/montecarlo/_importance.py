"""Importance sampling: a mean under a target p, from draws x of a proposal q.

With the weights w = p(x) / q(x), the mean of f under p is estimated by

    Σ w f / n,      or, if p or q lacks its constant factor, by      Σ w f / Σ w.

The variance may be infinite although every term is finite, and the error bar then misleads. We look
for two signs of that: a small effective sample size (Σ w)² / Σ w², and a heavy tail. Terms whose
tail has the generalised Pareto shape k have only 1 / k moments.

References
----------
Chapter "Variance reduction".
Vehtari and others (2024), for the Pareto shape as a diagnostic.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cvlib._estimate import Estimate, warn_of
from cvlib._labelled import aligned, row_names
from cvlib._types import Array
from cvlib.montecarlo._average import average, checked_values

_INFINITE_VARIANCE = 0.5  # Theory: the Pareto shape from which there are fewer than two moments
_LOG_RANGE = 700  # Theory: of a float

# Checked by benchmarks/montecarlo_coverage.py.
_FEWEST_EFFECTIVE, _LEAST_EFFECTIVE_SHARE = 50, 1 / 4  # too few, if below both
# Under an infinite variance the largest term keeps a fair share of the sum of squares. Asking for
# that spares bounded terms that merely come in clusters, which the tail fit misreads.
_SHARE_OF_LARGEST = 0.01
_TAIL_DIVISOR, _TAIL_PER_ROOT = 5, 3  # the tail is the largest n / 5 terms, or 3 √n if fewer
_SHORTEST_TAIL = 20
_TIE = 1e-9
_RATES_TRIED = 40
_QUARTILES_OF_SCALE = 3  # sets how widely those rates spread


@dataclass(frozen=True)
class ImportanceEstimate(Estimate):
    """An `Estimate` from weighted draws.

    Attributes
    ----------
    effective_size : float
        ``sum(w)**2 / sum(w**2)`` for the weights w: n if they are equal, 1 if one holds all.

    Examples
    --------
    >>> import numpy as np
    >>> importance_sampling([4, 3, 2, 1], np.log([1, 1, 1, 3]), np.zeros(4)).effective_size
    3.0
    """

    __module__ = "cvlib.montecarlo"
    effective_size: float


def importance_sampling(
    values: ArrayLike, log_target: ArrayLike, log_proposal: ArrayLike, *, normalise: bool = False
) -> ImportanceEstimate:
    """Estimate a mean under a target distribution from draws of a proposal.

    The proposal must be able to reach every point where the integrand times the target is not
    zero. No sample can show whether it does.

    Parameters
    ----------
    values : array_like, shape (n,)
        The integrand at independent draws from the proposal.
    log_target, log_proposal : array_like, shape (n,)
        The two log densities at those draws; `log_target` may be ``-inf``. Their difference is
        the log weight.
    normalise : bool, optional
        Divide by the sum of the weights instead of n. The densities are then needed only up to
        a constant factor, at the price of a bias of order 1 / n.

    Returns
    -------
    ImportanceEstimate
        An `Estimate` that also has the ``effective_size`` of the weights.

    Warns
    -----
    AccuracyWarning
        If the weights degenerate: a few draws carry the estimate, or the tail is so heavy that
        the variance seems infinite. Unless `normalise` is true, this is judged on weight times
        value, since a good proposal for a rare event has wild weights where the value is zero.
        Also if the weighted values are all or nearly all equal, or too skewed for their number.

    Examples
    --------
    >>> from scipy.stats import norm
    >>> x = np.random.default_rng(0).normal(6, 1, 100_000)
    >>> result = importance_sampling(x > 6, norm.logpdf(x), norm.logpdf(x, 6))
    >>> print(f"{result.value:.0e} ± {result.standard_error:.0e}, exactly {norm.sf(6):.2e}")
    1e-09 ± 8e-12, exactly 9.87e-10
    """
    owner, index = "values", row_names(values)
    log_target = aligned(log_target, "log_target", index, owner)
    if index is None:
        owner, index = "log_target", row_names(log_target)
    log_proposal = aligned(log_proposal, "log_proposal", index, owner)
    values = checked_values(values)
    log_weights = _checked_log_weights(log_target, log_proposal, len(values))
    weights = np.exp(log_weights - log_weights.max())
    if normalise:
        shares = weights / weights.mean()
        centre = np.mean(shares * values)
        errors = shares * (values - centre)  # the delta method for a ratio
        terms = centre + errors
        trouble = _degeneracy(shares) or _degeneracy(np.abs(errors))
    else:
        terms = _weighted(values, log_weights)
        trouble = _degeneracy(np.abs(terms))
    if trouble:
        trouble = (
            f"The importance weights are degenerate: {trouble}. The estimate and its error bar "
            "may both be far off; move or widen the proposal, or take more draws."
        )
    mean, doubt = average(terms, terms, "importance_sampling", "weighted values")
    warn_of(trouble or doubt)
    return ImportanceEstimate(**vars(mean), effective_size=effective_size(weights))


def effective_size(weights: Array) -> float:
    """Return how many equally weighted draws are worth as much; zero if no weight is left."""
    scaled = weights / (weights.max() or 1)
    return float(scaled.sum() ** 2 / (scaled @ scaled or 1))


def _weighted(values: Array, log_weights: Array) -> Array:
    """Return value times weight, even where the weight alone would overflow or underflow."""
    with np.errstate(divide="ignore"):
        logs = np.log(np.abs(values)) + log_weights
    if _LOG_RANGE < abs(logs.max()) < math.inf:
        raise ValueError(
            f"log_target - log_proposal makes the largest term exp({logs.max():.0f}), beyond "
            "floating point; if a density lacks its constant factor, pass normalise=True."
        )
    return np.sign(values) * np.exp(logs)


def _degeneracy(sizes: Array) -> str:
    """Say why the mean of these non-negative terms cannot be trusted, if it cannot."""
    effective = effective_size(sizes)
    if effective < min(_FEWEST_EFFECTIVE, _LEAST_EFFECTIVE_SHARE * len(sizes)):
        return f"the effective sample size is {effective:.1f} of {len(sizes)} draws"
    ranked = np.sort(sizes[sizes > 0]) / sizes.max()
    if 1 / (ranked @ ranked) <= _SHARE_OF_LARGEST:
        return ""
    if (shape := _tail_shape(ranked)) > _INFINITE_VARIANCE:
        return f"their tail has Pareto shape {shape:.2f}, and above 0.5 the variance is infinite"
    return ""


def _tail_shape(ranked: Array) -> float:
    """Return the shape of a generalised Pareto fit to the largest of these sorted terms."""
    n = len(ranked)
    count = int(min(n / _TAIL_DIVISOR, _TAIL_PER_ROOT * math.sqrt(n)))
    threshold = ranked[-count - 1]
    excess = ranked[n - count :] - threshold
    excess = excess[excess > _TIE * threshold]
    if len(excess) < _SHORTEST_TAIL:
        return 0.0

    # Given rate = shape / scale the best shape has a closed form, so average over a grid of rates
    # with their profile likelihoods: steadier in small samples than maximising.
    quantiles = (np.arange(_RATES_TRIED) + 0.5) / _RATES_TRIED
    scale = _QUARTILES_OF_SCALE * excess[len(excess) // 4]
    least_rate = -1 / excess[-1]  # at which the support would end at the largest term
    rates = least_rate + (quantiles**-0.5 - 1) / scale
    shapes = np.log1p(np.outer(rates, excess)).mean(axis=1)
    log_likelihoods = len(excess) * (np.log(rates / shapes) - shapes)
    return float(special.softmax(log_likelihoods) @ shapes)


def _checked_log_weights(log_target: ArrayLike, log_proposal: ArrayLike, n: int) -> Array:
    target = _checked_log_density(log_target, "log_target", n)
    proposal = _checked_log_density(log_proposal, "log_proposal", n)
    if np.isneginf(proposal).any():
        raise ValueError(
            f"log_proposal is -inf at draw {proposal.argmin()}: a proposal cannot have zero "
            "density at its own draws. Pass the log density that they were drawn from."
        )
    if np.isneginf(target).all():
        raise ValueError(
            "log_target is -inf at every draw; choose a proposal that reaches the target."
        )
    return target - proposal


def _checked_log_density(log_density: ArrayLike, name: str, n: int) -> Array:
    try:
        logs = np.asarray(log_density).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers: the log density at each draw.") from error
    if logs.shape != (n,):
        raise ValueError(
            f"{name} must have one number for each of the {n} values, not shape {logs.shape}."
        )
    if not (logs < math.inf).all():
        raise ValueError(f"{name} must not hold NaN or +inf; check the density at the draws.")
    return logs
