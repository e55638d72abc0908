"""Invert a Laplace transform along a hyperbola through its saddle point.

There the integrand neither oscillates nor cancels, so the relative accuracy holds however small
the result is, and the trapezoidal rule converges geometrically.
"""

from collections.abc import Callable

import numpy as np

from cvlib._types import Array

_TOLERANCE = 1e-10
_LOG_UNDERFLOW = -760.0
_LOG_NEGLIGIBLE = -36.0
_NODES_A_BLOCK = 128
_LONGEST_CONTOUR = 100.0


def invert(
    log_f: Callable[[Array], Array], saddle: float, width: float, drift: float
) -> tuple[float, float]:
    """Return the integral of f / (2πi) up through `saddle`, and a bound on its error.

    `width` is that of the peak there. Far out, log f changes like `drift` times s, which says to
    which side the contour should bend; the other side is tried if that fails.
    """
    height = float(log_f(np.array([saddle]))[0] + np.log(width))
    if height < _LOG_UNDERFLOW:
        return 0.0, 0.0
    bend = -0.5 if drift > 0 else 0.5
    value, error = 0.0, np.inf
    for step in 1 / 16, 1 / 32, 1 / 128, 1 / 512:
        for side in bend, -bend, bend / 4, -bend / 4:
            trial, gap = _trapezoid(lambda s: log_f(s) - height, saddle, width, side, step)
            if gap < error:
                value, error = trial, gap
            if error <= _TOLERANCE * value:
                return float(value * np.exp(height)), float(error * np.exp(height))
    if error == np.inf:
        return 0.5, 0.5  # all that is known of a probability
    return float(value * np.exp(height)), float(error * np.exp(height))


def lowest_point(heights: Callable[[Array], Array], centre: float, reach: float) -> float:
    """Close in on the minimum of a function with one valley, to within 1 / 256."""
    offsets = np.linspace(-1, 1, 33)
    while reach > 1 / 32:
        grid = centre + reach * offsets
        centre, reach = float(grid[heights(grid).argmin()]), reach / 16
    return centre


def log_product(factors: Array) -> Array:
    """Sum the logarithms along each row, several times faster than NumPy's complex logarithm."""
    logs = np.log(np.abs(factors)).sum(axis=1)
    return np.asarray(logs + 1j * np.angle(factors).sum(1) if np.iscomplexobj(factors) else logs)


def _trapezoid(
    log_f: Callable[[Array], Array], saddle: float, width: float, bend: float, step: float
) -> tuple[float, float]:
    """Integrate one half, which mirrors the other. The error is judged against twice the step."""
    blocks = []
    for start in np.arange(0, _LONGEST_CONTOUR, step * _NODES_A_BLOCK):
        u = start + step * np.arange(_NODES_A_BLOCK)
        sinh, cosh = np.sinh(u), np.cosh(u)
        logs = log_f(saddle + width * (1j * sinh + bend * (cosh - 1)))
        sizes = logs.real + np.log(width) + u
        faded = sizes < _LOG_NEGLIGIBLE
        end = faded.argmax() + 1 if faded.any() else len(u)
        if not (sizes[:end] < 8).all():  # growing, so this is the wrong side
            break
        blocks.append((np.exp(logs[:end]) * (1j * cosh + bend * sinh)[:end]).imag)
        if faded.any():
            values = np.concatenate(blocks) * (width * step / np.pi)
            values[0] /= 2
            total = values.sum()
            return total, abs(total - 2 * values[::2].sum()) + 1e-15 * np.abs(values).sum()
    return 0.0, np.inf
