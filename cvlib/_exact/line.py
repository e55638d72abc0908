"""Normal probabilities of regions that quadratics cut from a line."""

import numpy as np
from scipy.special import ndtr

from cvlib._types import Array


def roots(a: Array, b: Array, c: Array) -> tuple[Array, Array]:
    """Return the lower and upper root of at² + bt + c, NaN where there are not two.

    If a is 0, one root is infinite, as in the limit from above.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        discriminant = b * b - 4 * a * c
        root = np.sqrt(np.where(discriminant > 0, discriminant, np.nan))
        pivot = -(b + np.copysign(root, b)) / 2  # never the difference of close numbers
        first, second = pivot / (a + 0.0), c / pivot  # adding 0.0 turns -0.0 into 0.0
    return np.minimum(first, second), np.maximum(first, second)


def probability(a: Array, b: Array, c: Array, *, inside: bool = False) -> Array:
    """Return the chance that any at² + bt + c is positive or, if `inside`, that none is.

    The first axis runs over the quadratics, the second over separate lines.
    """
    low, high = roots(a, b, c)
    crosses = ~np.isnan(low)
    always = (~crosses & ((a > 0) | ((a == 0) & (c > 0)))).any(axis=0)

    # Upward parabolas leave one interval free; downward ones cut holes in it.
    upward, downward = crosses & (a >= 0), crosses & (a < 0)
    left = np.where(upward, low, -np.inf).max(axis=0)
    right = np.maximum(np.where(upward, high, np.inf).min(axis=0), left)
    cutting = downward.any(axis=1)
    starts = np.clip(np.where(downward, low, np.inf)[cutting], left, right)
    ends = np.clip(np.where(downward, high, np.inf)[cutting], left, right)
    # Sorting starts and ends apart keeps the union of the holes and makes overlaps easy to trim.
    starts.sort(axis=0)
    ends.sort(axis=0)
    covered = np.vstack([left, ends])
    starts = np.maximum(starts, covered[:-1])
    if inside:
        return np.where(always, 0.0, _mass(covered, np.vstack([starts, right])).sum(axis=0))
    return np.where(always, 1.0, ndtr(left) + ndtr(-right) + _mass(starts, ends).sum(axis=0))


def _mass(low: Array, high: Array) -> Array:
    """Φ(high) - Φ(low), mirrored into the lower tail, where Φ keeps its relative accuracy."""
    side = np.where(low > 0, -1.0, 1.0)
    return np.asarray(np.abs(ndtr(side * high) - ndtr(side * low)))
