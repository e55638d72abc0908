"""Invert a Laplace transform along a hyperbola through its saddle point.

There the integrand neither oscillates nor cancels, so the relative accuracy holds however small
the result is, and the trapezoidal rule converges geometrically.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, special
from scipy.special import ndtr

from cvlib._chunks import WORTH_THREADS, run_chunks
from cvlib._densities import Densities
from cvlib._rates.rule_on_groups import RuleOnGroups, error_forms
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


# --------------------------------------------------------------------------------------------------
# The chance that one quadratic form is positive: a generalized chi-square tail.
#
# With K the form's cumulant generating function, the tail is the integral of exp(K(s)) / (2πis)
# up any contour that crosses the real axis between 0 and K's first pole.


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
        logs = log_product(rests)
        return np.asarray(s * (self.constant + s * ((1 / rests) @ self.slopes**2) / 2) - logs / 2)


def tail(form: ChiSquare) -> tuple[float, float, float]:
    """Return the chance that the form is positive, its error bound, and the saddle point.

    That point is 0 if the form is positive on average, or never.
    """
    deviation = form.deviation()
    if deviation == 0:
        return float(form.constant > 0), 0.0, 0.0
    if not form.weights.any():
        z = form.constant / deviation
        return float(ndtr(z)), 0.0, (math.hypot(z, 2) - z) / (2 * deviation) if z < 0 else 0.0
    if form.mean() > 0:
        complement, error, _ = tail(form.scaled(-1))
        return 1 - complement, error, 0.0
    form = form.scaled(1 / deviation)
    if _largest_value(form) <= 0:
        return 0.0, 0.0, 0.0
    saddle = _saddle_point(form)
    rests = 1 - 2 * saddle * form.weights
    curvature = (2 * (form.weights / rests) ** 2 + form.slopes**2 / rests**3).sum() + saddle**-2
    width = curvature**-0.5
    near = np.abs(form.weights) * (saddle + 10 * width) > 0.5  # poles that the contour will pass
    drift = form.constant - (form.slopes[near] ** 2 / (4 * form.weights[near])).sum()
    return *invert(lambda s: form.cumulant(s) - np.log(s), saddle, width, drift), saddle / deviation


def _saddle_point(form: ChiSquare) -> float:
    """Return the s > 0 that minimises K(s) - log s, for a form that is not constant."""
    deviation, pole = form.deviation(), 2 * max(form.weights.max(), 0)

    def position(t: Array) -> Array:
        """Maps the real line onto the stretch between 0 and K's first pole."""
        return np.asarray(1 / (pole * (1 + 1e-12) + deviation * np.exp(-t)))

    def heights(t: Array) -> Array:
        s = position(t)
        return np.asarray(form.cumulant(s) - np.log(s))

    return float(position(np.array(lowest_point(heights, 56, 64))))


def _largest_value(form: ChiSquare) -> float:
    falling = form.weights < 0
    if form.weights[~falling].any() or form.slopes[~falling].any():
        return np.inf
    return form.constant - float((form.slopes[falling] ** 2 / (4 * form.weights[falling])).sum())


# --------------------------------------------------------------------------------------------------
# The Bayes error of two groups as one contour integral.
#
# With p and q each a prior times a density, min(p, q) is the integral of p^(1-s) q^s / (2πi s(1-s))
# up any line with 0 < Re s < 1, and for normals p^(1-s) q^s integrates over x in closed form.
# Against two chi-square tails this halves the work, and nothing cancels when one group is far
# narrower than the other.


def bayes_error_of_two(groups: Densities) -> tuple[float, float]:
    """Return the Bayes error of two groups, and a bound on its numerical error."""
    ratios, shifts = _diagonalised(groups)
    log_p, log_q = groups.log_weights
    squares, excess, log_volume = shifts**2, ratios - 1, np.log(ratios).sum()

    def log_f(s: Array) -> Array:
        mixed = 1 + (1 - s)[:, None] * excess
        chernoff = log_product(mixed) + (1 - s) * (s * ((1 / mixed) @ squares) - log_volume)
        return np.asarray(log_p + s * (log_q - log_p) - chernoff / 2 - np.log(s * (1 - s)))

    saddle = float(special.expit(lowest_point(lambda t: log_f(special.expit(t)), 0, 12)))
    mixed = 1 + (1 - saddle) * excess
    curvature = ((excess / mixed) ** 2 / 2 + squares * ratios / mixed**3).sum()
    width = (curvature + saddle**-2 + (1 - saddle) ** -2) ** -0.5
    near = np.abs(excess) * (1 + 10 * width) > 1  # directions whose pole the contour will pass
    drift = log_q - log_p - (log_volume + (squares[near] / excess[near]).sum()) / 2
    return invert(log_f, saddle, width, drift)


def _diagonalised(groups: Densities) -> tuple[Array, Array]:
    """The second group's variances and mean, where the first is standard and both are diagonal."""
    second = np.column_stack([groups.factors[1], groups.means[1] - groups.means[0]])
    white = linalg.solve_triangular(groups.factors[0], second, lower=True, check_finite=False)
    factor, shift = white[:, :-1], white[:, -1]
    ratios, axes = np.linalg.eigh(factor @ factor.T)
    if ratios[0] < 1e-4 * ratios[-1]:  # squaring the factor has cost the small ones their digits
        axes, scales, _ = np.linalg.svd(factor)
        ratios = scales**2
    return ratios, shift @ axes


# --------------------------------------------------------------------------------------------------
# The exact chance that one group outscores another: known for every rule, in any dimension.


class Pairs(NamedTuple):
    """Arrays of shape (g, g): entry [i, k] is about rival k outscoring i at draws of group i."""

    rates: Array
    errors: Array  # numerical, of the rates
    tilts: Array  # the s at which exp(s · margin) moves the draws onto the boundary
    bounds: Array  # E exp(s · margin): Chernoff's bound on the rate


def pairwise_errors(rule_on_groups: RuleOnGroups) -> Pairs:
    """Return the rate of every pair, with what importance sampling needs to reach it."""
    sources, threads = (
        range(len(rule_on_groups.groups)),
        rule_on_groups.groups.dimension >= WORTH_THREADS,
    )
    rows = run_chunks(
        partial(_row, rule_on_groups), sources, progress="Pairs of groups", parallel=threads
    )
    return Pairs(*np.stack(rows, axis=1))


def _row(rule_on_groups: RuleOnGroups, source: int) -> Array:
    entries = []
    for form in map(ChiSquare.of, *error_forms(rule_on_groups, source)):
        rate, error, tilt = tail(form)
        bound = np.exp(min(form.cumulant(np.array([tilt]))[0], 0)) if rate > 0 else 0.0
        entries.append([rate, error, tilt, bound])
    return np.insert(entries, source, 0, axis=0).T
