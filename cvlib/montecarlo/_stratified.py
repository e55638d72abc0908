"""Stratified sampling: a fixed number of draws from each part of a distribution.

With strata of probabilities pₕ, in which nₕ draws have the mean mₕ and the standard deviation sₕ,

    estimate = Σ pₕ mₕ,      its variance = Σ pₕ² sₕ² / nₕ.

That is least if nₕ is in proportion to pₕ sₕ, which is Neyman's allocation. A pilot estimates the
sₕ.

References
----------
Chapter "Variance reduction".
Neyman (1934), for the optimal allocation.
"""

import math
from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from cvlib._estimate import Estimate, warn_of
from cvlib._labelled import carried, in_order
from cvlib._statistics import allocate, combine
from cvlib._types import SUM_TOLERANCE, Array, Seed, as_count, as_floats, as_generator
from cvlib.montecarlo._average import (
    Function,
    evaluate,
    freedom,
    no_variation,
    require_callable,
    spread,
    too_skewed,
)

StratumDraws: TypeAlias = Callable[[int, int, np.random.Generator], ArrayLike]

# The share allocated proportionally whatever the pilot says: a stratum that looked constant
# in a few draws may not be. It costs at most a ninth more variance.
_DEFENSIVE = 0.1
# Theory: Cochran's bound on skewness² / n, unrelaxed: a few draws in a tail stratum often lie close
# together, and then no widening of their spread reaches the mean.
_COCHRAN = 1 / 25
_PILOT_DIVISOR = 10  # the default pilot is a tenth of n


def stratified(
    function: Function,
    sample: StratumDraws,
    probabilities: ArrayLike,
    *,
    n: int,
    allocation: Literal["proportional", "optimal"] = "proportional",
    pilot: int | None = None,
    rng: Seed = None,
) -> Estimate:
    """Estimate the mean of a function by sampling each stratum separately.

    Parameters
    ----------
    function : callable
        Takes an array of points and returns one number for each.
    sample : callable
        ``sample(stratum, size, rng)`` returns `size` independent points from the distribution
        within a stratum. Strata are numbered from 0.
    probabilities : array_like, shape (m,)
        The probability of each stratum: positive, with sum 1.
    n : int
        The total number of draws, the pilot included. Each stratum gets at least 2.
    allocation : {"proportional", "optimal"}, optional
        Draws in proportion to each stratum's probability, or (nine tenths of them) to its
        probability times its standard deviation in a pilot.
    pilot : int, optional
        The draws that "optimal" spends on its pilot, equally among the strata; a tenth of `n` by
        default. They are left out of the estimate, which keeps it unbiased.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    Estimate

    Warns
    -----
    AccuracyWarning
        If the function varied within no stratum, or hardly, or is too skewed for the draws.

    Examples
    --------
    >>> def tenth(stratum, size, rng):
    ...     return (stratum + rng.random(size)) / 10
    >>> result = stratified(np.exp, tenth, [0.1] * 10, n=1000, rng=0)  # e - 1 = 1.718
    >>> print(f"{result.value:.2f} ± {result.standard_error:.3f}")
    1.72 ± 0.002
    """
    require_callable(function, "function")
    require_callable(sample, "sample")
    shares = _checked_probabilities(probabilities)
    n = as_count(n, "n")
    pilot = _checked_pilot(allocation, pilot, n, len(shares))
    generator = as_generator(rng)

    def draw(counts: Array) -> list[Array]:
        return [_draw(function, sample, *job, generator) for job in enumerate(counts.tolist())]

    weights = shares
    if pilot:
        trial = draw(allocate(np.ones_like(shares), pilot))
        neyman = shares * [spread(values - values.mean()) for values in trial]
        weights = (1 - _DEFENSIVE) * neyman + _DEFENSIVE * shares * (neyman.sum() or 1)
    strata = draw(allocate(weights, n - pilot))
    result, trouble = _estimate(shares, strata, n)
    warn_of(trouble)
    return result


def _estimate(shares: Array, strata: list[Array], n: int) -> tuple[Estimate, str]:
    """Return the estimate, and any reason to doubt its error bar."""
    counts = np.array([len(values) for values in strata])
    means = np.array([values.mean() for values in strata])
    deviations = [values - mean for values, mean in zip(strata, means, strict=True)]
    spreads = np.array([spread(within) for within in deviations])
    unit = float(spreads.max()) or 1.0  # so that the variances neither overflow nor underflow
    value, variance, dof = combine(shares, means, (spreads / unit) ** 2, counts)
    values, residuals = np.concatenate(strata), np.concatenate(deviations)
    weights = np.repeat(shares / counts, counts) * len(values)
    # Satterthwaite assumes normal strata; a few dominant draws leave fewer degrees of freedom.
    dof = min(dof, freedom(weights * residuals))
    finding = "The function varied within no stratum"
    constant = no_variation(residuals, values, finding, gain=len(strata))
    trouble = constant or too_skewed(
        weights * residuals, values - value, weights=weights, bound=_COCHRAN
    )
    standard_error = unit * math.sqrt(variance)
    return Estimate(value, standard_error, "stratified", n, degrees_of_freedom=dof), trouble


def _draw(
    function: Function, sample: StratumDraws, stratum: int, size: int, rng: np.random.Generator
) -> Array:
    points = np.asarray(sample(stratum, size, rng))
    if points.shape[:1] != (size,):
        cause = "is empty" if points.size == 0 else f"gave shape {points.shape}"
        raise ValueError(
            f"sample must return as many points as it is asked for, one per row: "
            f"asked for {size}, stratum {stratum} {cause}."
        )
    if points.dtype.kind == "f":
        points = as_floats(points, f"sample's points in stratum {stratum}")
    return evaluate(function, points)


def _checked_probabilities(probabilities: ArrayLike) -> Array:
    if labels := carried(probabilities):
        numbers = tuple(range(len(labels)))
        probabilities = in_order(probabilities, "probabilities", ("strata", numbers))
    shares = as_floats(probabilities, "probabilities")
    if shares.ndim != 1 or shares.size == 0:
        raise ValueError(f"probabilities must be one number per stratum, not shape {shares.shape}.")
    if shares.min() <= 0:
        raise ValueError(
            f"probabilities must be positive, but stratum {shares.argmin()} has {shares.min():g}; "
            "leave out a stratum that is empty."
        )
    if abs(shares.sum() - 1) > SUM_TOLERANCE:
        raise ValueError(
            f"probabilities must sum to 1, not {shares.sum():.8g}; the strata must cover the "
            "whole distribution without overlap."
        )
    return shares / shares.sum()


def _checked_pilot(allocation: str, pilot: int | None, n: int, strata: int) -> int:
    """Return the size of the pilot, having checked that every stratum gets its draws."""
    if allocation not in ("proportional", "optimal"):
        raise ValueError(f'allocation must be "proportional" or "optimal", not {allocation!r}.')
    least = 2 * strata
    if allocation == "optimal":
        size = (
            max(n // _PILOT_DIVISOR, least)
            if pilot is None
            else as_count(pilot, "pilot", minimum=least)
        )
    elif pilot is None:
        size = 0
    else:
        raise ValueError('pilot is used only with allocation="optimal"; set that, or drop pilot.')
    if n < size + least:
        after = f" after a pilot of {size}" if size else ""
        raise ValueError(
            f"n = {n} would leave a stratum empty or without an error bar; {strata} strata need "
            f"2 draws each{after}, so n must be at least {size + least}."
        )
    return size
