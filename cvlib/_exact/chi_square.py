"""The chance that one quadratic form is positive: a generalized chi-square tail.

With K the form's cumulant generating function, the tail is the integral of exp(K(s)) / (2πis)
up any contour that crosses the real axis between 0 and K's first pole. Through the saddle point
nothing cancels, so the relative accuracy holds however small the tail is.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from cvlib._types import Array

_TOLERANCE = 1e-10
_LOG_UNDERFLOW = -745.0
_LOG_NEGLIGIBLE = -36.0
_NODES_A_BLOCK = 96
_LONGEST_CONTOUR = 100.0


class ChiSquare(NamedTuple):
    """The sum of weights[j] z[j]² + slopes[j] z[j], plus a constant, for standard normal z."""

    weights: Array
    slopes: Array
    constant: float

    @classmethod
    def of(cls, A: Array, b: Array, c: float) -> "ChiSquare":
        """Diagonalise z'Az + b'z + c."""
        if not A.any():
            return cls(np.zeros(1), np.array([np.linalg.norm(b)]), float(c))
        weights, axes = np.linalg.eigh(A)
        return cls(weights, b @ axes, float(c))

    def mean(self) -> float:
        return self.constant + float(self.weights.sum())

    def deviation(self) -> float:
        return float(np.sqrt(2 * self.weights @ self.weights + self.slopes @ self.slopes))

    def scaled(self, factor: float) -> "ChiSquare":
        return ChiSquare(self.weights * factor, self.slopes * factor, self.constant * factor)

    def cumulant(self, s: Array) -> Array:
        """Return log E exp(s · form) for each real or complex s."""
        rests = 1 - 2 * s[:, None] * self.weights
        logs = np.log(np.abs(rests)).sum(axis=1)
        if np.iscomplexobj(s):  # several times faster than the complex logarithm
            logs = logs + 1j * np.angle(rests).sum(axis=1)
        return np.asarray(s * (self.constant + s * ((1 / rests) @ self.slopes**2) / 2) - logs / 2)


def tail(form: ChiSquare) -> tuple[float, float]:
    """Return the chance that the form is positive, and its error bound."""
    if form.deviation() == 0:
        return float(form.constant > 0), 0.0
    if not form.weights.any():
        return float(ndtr(form.constant / form.deviation())), 0.0
    if form.mean() > 0:
        complement, error = tail(form.scaled(-1))
        return 1 - complement, error
    form = form.scaled(1 / form.deviation())
    if _largest_value(form) <= 0:
        return 0.0, 0.0
    saddle = saddle_point(form)
    height = float(form.cumulant(np.array([saddle]))[0])
    if height < _LOG_UNDERFLOW:
        return 0.0, 0.0

    rests = 1 - 2 * saddle * form.weights
    curvature = (2 * (form.weights / rests) ** 2 + form.slopes**2 / rests**3).sum() + saddle**-2
    width = curvature**-0.5
    # Far out, exp(K) decays on one side only. Terms whose pole is still distant do not vote.
    voting = np.abs(form.weights) * (saddle + 10 * width) > 0.5
    drift = form.constant - (form.slopes[voting] ** 2 / (4 * form.weights[voting])).sum()
    bend = -0.5 if drift > 0 else 0.5

    value, error = 0.5, 0.5  # Chernoff's bound, in units of exp(height)
    for step in 1 / 16, 1 / 32, 1 / 128, 1 / 512:
        for side in bend, -bend, bend / 4, -bend / 4:
            trial, gap = _trapezoid(form, saddle, height, width, side, step)
            if gap < error:
                value, error = trial, gap
            if error <= _TOLERANCE * value:
                return float(value * np.exp(height)), float(error * np.exp(height))
    return float(value * np.exp(height)), float(error * np.exp(height))


def saddle_point(form: ChiSquare) -> float:
    """Return the s > 0 that minimises K(s) - log s, for a form that is not constant."""
    deviation, pole = form.deviation(), 2 * max(form.weights.max(), 0)
    centre, offsets = 56.0, np.linspace(-64, 64, 33)
    while True:  # the function is convex, so a grid can close in on its minimum
        grid = centre + offsets
        s = 1 / (pole * (1 + 1e-12) + deviation * np.exp(-grid))
        heights = form.cumulant(s) - np.log(s * deviation)
        best = heights.argmin()
        if offsets[-1] < 0.02:
            return float(s[best])
        centre, offsets = grid[best], offsets / 16


def _largest_value(form: ChiSquare) -> float:
    falling = form.weights < 0
    if form.weights[~falling].any() or form.slopes[~falling].any():
        return np.inf
    return form.constant - float((form.slopes[falling] ** 2 / (4 * form.weights[falling])).sum())


def _trapezoid(
    form: ChiSquare, saddle: float, height: float, width: float, bend: float, step: float
) -> tuple[float, float]:
    """Integrate along a hyperbola; the error is judged against twice the step."""
    blocks = []
    for start in np.arange(0, _LONGEST_CONTOUR, step * _NODES_A_BLOCK):
        u = start + step * np.arange(_NODES_A_BLOCK)
        s = saddle + width * (1j * np.sinh(u) + bend * (np.cosh(u) - 1))
        speed = width * (1j * np.cosh(u) + bend * np.sinh(u))
        logs = form.cumulant(s) - height + np.log(speed / s)
        faded = logs.real < _LOG_NEGLIGIBLE + np.log(width / saddle)
        logs = logs[: faded.argmax() + 1] if faded.any() else logs
        if not (logs.real < 8).all():  # growing, so this is the wrong side
            break
        blocks.append(np.exp(logs).imag)
        if faded.any():
            values = np.concatenate(blocks) * step / np.pi
            values[0] /= 2
            total = values.sum()
            return total, abs(total - 2 * values[::2].sum()) + 1e-15 * np.abs(values).sum()
    return 0.0, np.inf
