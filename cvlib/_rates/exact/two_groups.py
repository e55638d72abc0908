"""Two groups in any dimension, each probability as a single contour integral.

Two identities turn a kink or a step into an integral of exponentials, which a normal distribution
then averages in closed form. Both follow from the residue theorem, with s running upwards:

    min(a, b) = 1/(2πi) ∫ a^(1-s) b^s / (s (1 - s)) ds,      0 < Re s < 1,
    [q > 0]   = 1/(2πi) ∫ exp(s q) / s ds,                   0 < Re s.

With a = f₁(x) and b = f₂(x), the first gives the Bayes error. With a rival's lead q(z), the second
gives the chance that it outscores the true group, under any rule:

    ∫ min(f₁, f₂) dx = 1/(2πi) ∫ C(s) / (s (1 - s)) ds,      C(s) = ∫ f₁^(1-s) f₂^s dx,      (1)
    P(q > 0)         = 1/(2πi) ∫ exp(K(s)) / s ds,           K(s) = log E exp(s q).          (2)

One eigendecomposition makes log C and K sums of d terms. The path may cross the real axis anywhere
between the poles, so we take it through the saddle point, where the integrand is least along that
axis. There it neither oscillates nor cancels, and the relative accuracy holds however small the
result is. The path then bends into a hyperbola, along which the trapezoidal rule converges
geometrically.

References
----------
Chapter "Exact error rates", sections "Two groups: a single integral" and "What the library adds".
Imhof (1961) and Davies (1973), for (2), the generalised chi-square distribution.
Fukunaga (1990), pp. 87-90, for its use on error rates.
Chernoff (1952), for C(s) and exp(K(s)) at real s, which bound the two results.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from cvlib._chunks import run_chunks
from cvlib._densities import Densities
from cvlib._rates.rule_on_groups import RuleOnGroups, error_forms
from cvlib._rates.work import FEATURES_WORTH_THREADS
from cvlib._types import Array

# Theory, from double precision.
_LOG_UNDERFLOW = -760.0  # below the log of the least number
_LOG_NEGLIGIBLE = -36.0  # a term this far below the peak is lost in its rounding
SUM_ROUNDING = 1e-15  # of a sum, relative to the sizes of its terms
_CLEAR_OF_POLE = 1 + 1e-12
_WIDEST_RATIO = 1e-4  # of eigenvalues; beyond it, squaring a factor costs the least one 4 digits

# These set how soon the rule converges, not what it converges to: each attempt measures its
# own error, and the best is returned with that error.
_RTOL = 1e-10  # a hundredth of what an exact result promises
_STEPS = 1 / 16, 1 / 32, 1 / 128, 1 / 512  # of the trapezoidal rule, tried in turn
_BEND = 0.5  # the hyperbola's slope far out; below 1, a normal factor exp(s²) still decays
_BEND_FACTORS = 1, -1, 1 / 4, -1 / 4  # tried in turn at each step
_PEAK_WIDTHS = 10  # how far from the saddle point the integrand matters
_LOG_GROWN = 8  # a term this far above the peak shows that the path bends the wrong way
_NODES_A_BLOCK = 128
_LONGEST_CONTOUR = 100.0  # in u, so the path ends some e¹⁰⁰ widths out

# The search for the saddle point need not be precise, since any crossing is valid.
_GRID = np.linspace(-1, 1, 33)
_LEAST_REACH = 1 / 32
_LOGIT_RANGE = -12, 12  # of s, for equation (1)
_LOG_RANGE = -8, 120  # of s times the form's standard deviation, for equation (2)


# The Bayes error: equation (1) --------------------------------------------------------------------


def bayes_error_of_two(groups: Densities) -> tuple[float, float]:
    """Return the Bayes error of two groups, and a bound on its numerical error.

    Against two tails from equation (2) this halves the work, and nothing cancels when one group is
    far narrower than the other. Where the first group is standard and the second has the means δ
    and the variances σ², with m = 1 + (1 - s) (σ² - 1) and sums over the coordinates,

        log C(s) = (1 - s) log π₁ + s log π₂ - [Σ log m + (1 - s) (s Σ δ² / m - Σ log σ²)] / 2.
    """
    variances, delta = _diagonalised(groups)
    log_pi1, log_pi2 = groups.log_weights
    log_odds = log_pi2 - log_pi1
    squares = delta**2
    excess = variances - 1
    log_det = np.log(variances).sum()

    def log_integrand(s: Array) -> Array:
        m = 1 + (1 - s)[:, None] * excess
        bracket = _log_product(m) + (1 - s) * (s * ((1 / m) @ squares) - log_det)
        log_C = log_pi1 + s * log_odds - bracket / 2
        return log_C - np.log(s * (1 - s))

    logit = _lowest_point(lambda t: log_integrand(special.expit(t)), *_LOGIT_RANGE)
    s = float(special.expit(logit))

    # The second derivative of the log integrand gives the width of its peak.
    m = 1 + (1 - s) * excess
    curvature_of_log_C = ((excess / m) ** 2 / 2 + squares * variances / m**3).sum()
    width = (curvature_of_log_C + s**-2 + (1 - s) ** -2) ** -0.5

    # Past its pole, at m = 0, a coordinate's term in log C is no longer quadratic but linear in s.
    passed = np.abs(excess) * (1 + _PEAK_WIDTHS * width) > 1
    drift = log_odds - (log_det + (squares[passed] / excess[passed]).sum()) / 2
    return _contour_integral(log_integrand, s, width, drift)


def _diagonalised(groups: Densities) -> tuple[Array, Array]:
    """Return σ² and δ of the second group, where the first is standard and both are diagonal."""
    second = np.column_stack([groups.factors[1], groups.means[1] - groups.means[0]])
    white = linalg.solve_triangular(groups.factors[0], second, lower=True, check_finite=False)
    factor, shift = white[:, :-1], white[:, -1]
    variances, axes = np.linalg.eigh(factor @ factor.T)
    if variances[0] < _WIDEST_RATIO * variances[-1]:
        axes, deviations, _ = np.linalg.svd(factor)  # slower, but squares nothing
        variances = deviations**2
    return variances, shift @ axes


# The tail of one quadratic form: equation (2) -----------------------------------------------------


class ChiSquare(NamedTuple):
    """A generalised chi-square variable: q = Σ (λⱼ zⱼ² + βⱼ zⱼ) + c, for standard normal z."""

    weights: Array  # λ
    slopes: Array  # β
    constant: float  # c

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
        """Return K(s) = s c + s² Σ β² / (2 m) - Σ log(m) / 2, where m = 1 - 2 s λ."""
        m = 1 - 2 * s[:, None] * self.weights
        quadratic = (1 / m) @ self.slopes**2
        return s * (self.constant + s * quadratic / 2) - _log_product(m) / 2

    def constant_after_squares(self, completed: Array) -> float:
        """Return c - Σ β² / (4 λ): the constant, once the squares of some z are completed."""
        terms = self.slopes[completed] ** 2 / (4 * self.weights[completed])
        return self.constant - float(terms.sum())

    def largest_value(self) -> float:
        falling = self.weights < 0
        if self.weights[~falling].any() or self.slopes[~falling].any():
            return np.inf
        return self.constant_after_squares(falling)


def tail(form: ChiSquare) -> tuple[float, float, float]:
    """Return P(q > 0), a bound on its error, and the saddle point s.

    Importance sampling takes that s for its tilt. It is 0 if q is positive on average, or never.
    """
    sd = form.deviation()
    if sd == 0:
        return float(form.constant > 0), 0.0, 0.0
    if not form.weights.any():  # q is normal, and the saddle point solves a quadratic
        z = form.constant / sd
        s = (math.hypot(z, 2) - z) / (2 * sd) if z < 0 else 0.0
        return float(special.ndtr(z)), 0.0, s
    if form.mean() > 0:  # integrate the smaller tail
        complement, error, _ = tail(form.scaled(-1))
        return 1 - complement, error, 0.0
    form = form.scaled(1 / sd)
    if form.largest_value() <= 0:
        return 0.0, 0.0, 0.0

    def log_integrand(s: Array) -> Array:
        return form.cumulant(s) - np.log(s)

    s = _saddle_point(form, log_integrand)
    m = 1 - 2 * s * form.weights
    curvature_of_K = (2 * (form.weights / m) ** 2 + form.slopes**2 / m**3).sum()
    width = (curvature_of_K + s**-2) ** -0.5
    # Past its pole, at s = 1 / (2 λ), a coordinate's term in K is linear in s.
    passed = np.abs(form.weights) * (s + _PEAK_WIDTHS * width) > 0.5
    value, error = _contour_integral(log_integrand, s, width, form.constant_after_squares(passed))
    return value, error, s / sd


def _saddle_point(form: ChiSquare, log_integrand: Callable[[Array], Array]) -> float:
    """Return the s between 0 and K's first pole at which the integrand is least."""
    sd = form.deviation()
    inverse_pole = 2 * max(form.weights.max(), 0)

    def position(t: Array) -> Array:
        """Map the real line onto that stretch."""
        return 1 / (inverse_pole * _CLEAR_OF_POLE + sd * np.exp(-t))

    t = _lowest_point(lambda t: log_integrand(position(t)), *_LOG_RANGE)
    return float(position(np.array(t)))


# Every pair among many groups, for the samplers and for `overlap` ---------------------------------


class Pairs(NamedTuple):
    """Arrays of shape (g, g): entry [i, k] is about rival k outscoring i at draws of group i."""

    rates: Array  # εᵢₖ = P(q > 0)
    errors: Array  # numerical, of the rates
    tilts: Array  # the saddle point s, at which exp(s q) moves the draws just past the boundary
    bounds: Array  # E exp(s q): Chernoff's bound on the rate


def pairwise_errors(rule_on_groups: RuleOnGroups) -> Pairs:
    """Return the rate of every pair, with what importance sampling needs to reach it."""
    g, d = rule_on_groups.groups.means.shape
    row = partial(_row_of_pairs, rule_on_groups)
    threads = d >= FEATURES_WORTH_THREADS
    rows = run_chunks(row, range(g), progress="Pairs of groups", parallel=threads)
    return Pairs(*np.stack(rows, axis=1))


def _row_of_pairs(rule_on_groups: RuleOnGroups, source: int) -> Array:
    """Return the four fields of `Pairs` for one source, shape (4, g)."""
    entries = []
    for form in map(ChiSquare.of, *error_forms(rule_on_groups, source)):
        rate, error, s = tail(form)
        bound = np.exp(min(form.cumulant(np.array([s]))[0], 0)) if rate > 0 else 0.0
        entries.append([rate, error, s, bound])
    return np.insert(entries, source, 0, axis=0).T  # a group is no rival of its own


# The contour --------------------------------------------------------------------------------------


def _contour_integral(
    log_f: Callable[[Array], Array], saddle: float, width: float, drift: float
) -> tuple[float, float]:
    """Return the integral of f / (2πi) up through `saddle`, and a bound on its error.

    `width` is that of the peak there. Far out, log f changes like `drift` times s, which says to
    which side the contour should bend; the other side is tried if that fails.
    """
    # Laplace's approximation, but for a constant. Dividing by it keeps every term near 1.
    log_size = float(log_f(np.array([saddle]))[0] + np.log(width))
    if log_size < _LOG_UNDERFLOW:
        return 0.0, 0.0
    bend = -_BEND if drift > 0 else _BEND
    value, error = 0.0, np.inf
    for step, factor in product(_STEPS, _BEND_FACTORS):
        trial, gap = _trapezoid(lambda s: log_f(s) - log_size, saddle, width, factor * bend, step)
        if gap < error:
            value, error = trial, gap
        if error <= _RTOL * value:
            break
    if error == np.inf:
        return 0.5, 0.5  # all that is known of a probability
    size = np.exp(log_size)
    return float(value * size), float(error * size)


def _trapezoid(
    log_f: Callable[[Array], Array], saddle: float, width: float, bend: float, step: float
) -> tuple[float, float]:
    """Integrate along s(u) = saddle + width (i sinh u + bend (cosh u - 1)), in even steps of u.

    The lower half of the path mirrors the upper, so the whole is Im ∫ f(s) s'(u) du / π over u > 0.
    The error is judged against the same sum with twice the step; it is infinite if f does not fade.
    """
    blocks = []
    for start in np.arange(0, _LONGEST_CONTOUR, step * _NODES_A_BLOCK):
        u = start + step * np.arange(_NODES_A_BLOCK)
        sinh, cosh = np.sinh(u), np.cosh(u)
        s = saddle + width * (1j * sinh + bend * (cosh - 1))
        tangent = 1j * cosh + bend * sinh  # s'(u) / width, whose size is about exp(u)
        logs = log_f(s)
        log_sizes = logs.real + np.log(width) + u
        faded = log_sizes < _LOG_NEGLIGIBLE
        end = faded.argmax() + 1 if faded.any() else len(u)
        if not (log_sizes[:end] < _LOG_GROWN).all():
            break
        blocks.append((np.exp(logs[:end]) * tangent[:end]).imag)
        if faded.any():
            terms = np.concatenate(blocks) * (width * step / np.pi)
            terms[0] /= 2
            fine = terms.sum()
            coarse = 2 * terms[::2].sum()
            return fine, abs(fine - coarse) + SUM_ROUNDING * np.abs(terms).sum()
    return 0.0, np.inf


def _lowest_point(heights: Callable[[Array], Array], low: float, high: float) -> float:
    """Close in on the minimum of a function with one valley, by ever finer grids.

    A whole grid costs NumPy little more than one point, so this beats a scalar search.
    """
    centre, reach = (low + high) / 2, (high - low) / 2
    while reach > _LEAST_REACH:
        grid = centre + reach * _GRID
        centre = float(grid[heights(grid).argmin()])
        reach *= _GRID[1] - _GRID[0]
    return centre


def _log_product(factors: Array) -> Array:
    """Sum the logarithms along each row, several times faster than NumPy's complex logarithm."""
    log_moduli = np.log(np.abs(factors)).sum(axis=1)
    if np.iscomplexobj(factors):
        return log_moduli + 1j * np.angle(factors).sum(axis=1)
    return log_moduli
