"""The mean of uncorrelated terms, how far its error bar can be trusted, and antithetic pairs.

Every estimator of this package ends in a mean of n terms, with the standard error s / √n. Student's
interval for it fails if a few terms dominate. With d the terms less their mean, that shows in

    skew = (Σ d³)² / (Σ d²)³,

which is the squared skewness over n. Taken of the sizes |d|, it is the squared Lyapunov ratio. We
lower the degrees of freedom as these grow, and warn beyond a bound. We also warn if the terms
hardly vary, since the error may then lie in an event that no draw met.

Antithetic pairs are the simplest case: the terms are (f(x) + f(x')) / 2, for mirror images x and
x'.

References
----------
Chapter "Variance reduction".
Hammersley and Morton (1956), for antithetic pairs.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from cvlib._estimate import Estimate, warn_of
from cvlib._labelled import aligned, column_names, in_order, row_names
from cvlib._types import Array, as_floats

# Theory: n times the squared Lyapunov ratio is 1.7 for uniform terms and 2.5 for normal ones.
_LIGHT_TAILS = 2.2
# Measured: Edgeworth's expansion asks for about 1 if the skewness is known. But the samples that
# miss the mean are those that understate it; benchmarks/montecarlo_coverage.py shows that 8 is
# enough.
_CAUTION = 8
# Measured, likewise: Cochran's bound on skewness² / n. His 1 / 25 is for an interval that has not
# been widened.
_MOST_SKEW = 0.15
# Residuals this small beside the values may be nothing but rounding, in single precision
# too.
_PERFECT = 1e-4
_ROUNDING = 100 * np.finfo(float).eps
# So many draws, but at most a tenth of them, may be off the rest without counting as
# variation.
_OUTLIERS, _DRAWS_PER_OUTLIER = 3, 10


def spread(deviations: Array) -> float:
    """Return the standard deviation of centred values, even if its square would overflow."""
    return float(linalg.norm(deviations, check_finite=False)) / math.sqrt(len(deviations) - 1)


def skew(deviations: Array, weights: Array | float = 1) -> float:
    """Return skewness² / n of centred terms; of their sizes, the squared Lyapunov ratio."""
    scaled = deviations / (np.abs(deviations).max() or 1)
    squares = weights * scaled**2
    return float((squares @ scaled) ** 2 / (squares.sum() ** 3 or 1))


def freedom(deviations: Array) -> float:
    """Return degrees of freedom: n - 1 for light tails, down to 1 if a few terms dominate.

    The skewness is not enough: opposite tails cancel in it, and a stratum of two draws has none.
    """
    n = len(deviations)
    excess = max(skew(np.abs(deviations)) - _LIGHT_TAILS / n, skew(deviations))
    return max((n - 1) / (1 + (n - 1) * _CAUTION * excess), 1.0)


def bulk(residuals: Array) -> Array:
    """Return the indices of all but the three most outlying draws, or fewer in a small sample."""
    kept = len(residuals) - min(_OUTLIERS, len(residuals) // _DRAWS_PER_OUTLIER)
    return np.argpartition(np.abs(residuals - np.median(residuals)), kept - 1)[:kept]


def no_variation(residuals: Array, values: Array, finding: str, *, gain: float = 1) -> str:
    """Say so if next to nothing of `values` is left in `residuals`, but for a few draws.

    `gain` is the factor by which the design shrinks the residuals of any smooth integrand.
    """
    usual, left = values[bulk(values)], residuals[bulk(residuals)]
    floor = _PERFECT / gain * spread(usual - usual.mean()) + _ROUNDING * np.abs(values).max()
    if spread(left - left.mean()) > floor:
        return ""
    return (
        f"{finding}, up to rounding and at most {_OUTLIERS} draws, so the sample says little about "
        "the error. Unless that holds for every possible draw, the error lies in a rare event: "
        "take more draws, or use importance sampling."
    )


def too_skewed(
    residuals: Array, deviations: Array, *, weights: Array | float = 1, bound: float = _MOST_SKEW
) -> str:
    """Say so if the centred integrand breaks Cochran's rule, and the method left that uncured."""
    n, found = len(deviations), skew(deviations, weights)
    if found <= bound or skew(np.abs(residuals)) <= _MOST_SKEW:
        return ""
    return (
        f"The integrand is too skewed for {n} independent terms (sample skewness "
        f"{math.sqrt(n * found):.1f} in absolute value). The interval is widened, but "
        "may still miss: take more draws, or put more of them in the tail by importance sampling."
    )


# A mean, and the checks on draws that the estimators share ----------------------------------------


Function: TypeAlias = Callable[[Array], ArrayLike]


def average(terms: Array, values: Array, method: str, name: str) -> tuple[Estimate, str]:
    """Return the mean of uncorrelated terms, and any reason to doubt its error bar.

    The terms were made of `values`, one per draw, and a warning calls them `name`.
    """
    mean = float(terms.mean())
    deviations = terms - mean
    error = spread(deviations) / math.sqrt(len(terms))
    estimate = Estimate(mean, error, method, len(values), degrees_of_freedom=freedom(deviations))
    equal = no_variation(terms, values, f"All {len(terms)} {name} are equal")
    return estimate, equal or too_skewed(deviations, deviations)


def checked_values(values: ArrayLike) -> Array:
    """Return the integrand's values, one per draw."""
    array = as_floats(values, "values")
    if array.ndim != 1 or len(array) < 2:
        raise ValueError(
            f"values must be numbers from at least 2 draws, shape (n,), not {array.shape}."
        )
    return array


def checked_matrix(rows: ArrayLike, name: str, n: int) -> Array:
    """Return a matrix with one row per draw; a vector is one column."""
    array = as_floats(rows, name)
    if array.ndim not in (1, 2) or len(array) != n:
        raise ValueError(
            f"{name} must have one row for each of the {n} values, "
            f"shape ({n},) or ({n}, k), not {array.shape}."
        )
    return array[:, None] if array.ndim == 1 else array


def require_callable(function: object, name: str) -> None:
    """Refuse an array given where a function belongs."""
    if not callable(function):
        raise ValueError(f"{name} must be callable, not a {type(function).__name__}.")


def evaluate(function: Function, points: Array) -> Array:
    """Return the integrand at `points`, having checked that it gave one finite number for each."""
    values = as_floats(function(points), "function's result")
    if values.shape not in ((len(points),), (len(points), 1)):
        raise ValueError(
            f"function must take all the points at once and return one number for each, "
            f"shape ({len(points)},), not {values.shape}."
        )
    return values.ravel()


# Antithetic pairs ---------------------------------------------------------------------------------


def antithetic(function: Function, points: ArrayLike, mirrored: ArrayLike) -> Estimate:
    """Estimate the mean of a function from draws and their mirror images.

    The error bar is taken over the pairs, so it is right whether the pairing helps or hurts.

    Parameters
    ----------
    function : callable
        Takes an array of points and returns one number for each.
    points : array_like, shape (m,) or (m, d)
        Independent draws.
    mirrored : array_like, of the same shape
        Their partners, with the same distribution: ``1 - u`` for uniform draws, or
        ``2 * centre - x`` for a symmetric distribution.

    Returns
    -------
    Estimate
        Its ``n`` is 2m, the number of evaluations.

    Warns
    -----
    AccuracyWarning
        If all or nearly all pairs have the same mean, or the means are too skewed for their number.

    Examples
    --------
    >>> u = np.random.default_rng(0).random(500)
    >>> result = antithetic(np.exp, u, 1 - u)  # e - 1 = 1.718
    >>> print(f"{result.value:.2f} ± {result.standard_error:.3f} from {result.n}")
    1.72 ± 0.003 from 1000
    """
    require_callable(function, "function")
    mirrored = aligned(mirrored, "mirrored", row_names(points), "points")
    if column_names(mirrored):
        mirrored = in_order(mirrored, "mirrored", ("rows", None), ("columns", column_names(points)))
    points, mirrored = as_floats(points, "points"), as_floats(mirrored, "mirrored")
    if points.ndim == 0 or len(points) < 2:
        raise ValueError(
            f"points must hold at least 2 draws, one per row, not shape {points.shape}."
        )
    if mirrored.shape != points.shape:
        raise ValueError(
            f"mirrored must hold a partner for each point, shape {points.shape}, "
            f"not {mirrored.shape}."
        )
    values = np.array([evaluate(function, points), evaluate(function, mirrored)])
    result, trouble = average(values.mean(axis=0), values.ravel(), "antithetic", "pair means")
    warn_of(trouble)
    return result
