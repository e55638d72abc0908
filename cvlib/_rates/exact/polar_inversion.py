"""The saddle point of a Laplace transform in several variables.

The transform is f(s) = E exp(s · q) / prod(offsets + slopes @ s), for a vector q of quadratic forms
in a standard normal z. For real s, exp(s · q) tilts z into another normal distribution, in whose
coordinates the derivatives of log f are sums of squares.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import lapack
from scipy.special import ndtr

from cvlib._chunks import SECOND, run_chunks
from cvlib._rates.rule_on_groups import Forms
from cvlib._types import Array

_MOST_STEPS = 200
_MARGIN = math.log(1e3)
_CLOSE_ENOUGH = 1e-2  # any point would do; near the saddle the integrand does not oscillate


class SaddlePoint(NamedTuple):
    """f(s) ds as ``exp(height) * E exp(y · forms) / prod(1 + poles @ y) dy``, near the saddle.

    y is 0 there, and scaled so that the Hessian of log f is the identity.
    """

    height: float
    forms: Forms
    poles: Array
    rounding: float  # of log f
    log_bound: float  # on the inverse transform: Chernoff's, or a large multiple of Laplace's


class _Tilt(NamedTuple):
    cumulant: float
    log_f: float
    factor: Array
    shift: Array


def find_saddle_point(
    forms: Forms, offsets: Array, slopes: Array, s: Array, floor: float
) -> SaddlePoint:
    """Descend from s by Newton's method; stop early once the bound is below `floor`."""

    def tilt(s: Array) -> _Tilt | None:
        denominators = offsets + slopes @ s
        precision = np.eye(forms.b.shape[1]) - 2 * np.tensordot(s, forms.A, axes=1)
        root, failed = lapack.dpotrf(precision)
        if failed or denominators.min() <= 0:
            return None
        factor = lapack.dtrtri(root)[0]
        pull = s @ forms.b @ factor
        cumulant = s @ forms.c + pull @ pull / 2 - np.log(root.diagonal()).sum()
        return _Tilt(cumulant, cumulant - np.log(denominators).sum(), factor, factor @ pull)

    here = tilt(s)
    assert here is not None, "the start must lie where the transform exists"
    for _ in range(_MOST_STEPS):
        A, b, c = tilted = forms.substitute(here.factor, here.shift)
        poles = slopes / (offsets + slopes @ s)[:, None]
        # The Hessian is the square of this, and too ill-conditioned to form if the region is thin.
        parts = np.hstack([math.sqrt(2) * A.reshape(len(s), -1), b, poles.T])
        root = np.asarray(np.linalg.qr(parts.T, mode="r"))
        axes = np.linalg.inv(root)
        gradient = (c + np.trace(A, axis1=1, axis2=2) - poles.sum(axis=0)) @ axes
        height = here.log_f - np.log(np.abs(root.diagonal())).sum()
        log_bound = min(here.cumulant, height + _MARGIN)
        if gradient @ gradient < _CLOSE_ENOUGH or log_bound < floor:
            break
        for move in -np.outer(0.5 ** np.arange(60), axes @ gradient):
            there = tilt(s + move)
            if there is not None and there.log_f < here.log_f + move @ root.T @ gradient / 4:
                s, here = s + move, there
                break
        else:
            break
    # The terms of s · q may be far larger than their sum, where the tilted z lies.
    square = here.shift @ here.shift + (here.factor**2).sum()
    terms = np.abs(forms.A).max(axis=(1, 2)) * square + forms.sizes() * math.sqrt(square)
    rounding = 8 * np.finfo(float).eps * (1 + np.abs(s) @ (terms + np.abs(forms.c)))
    whitened = Forms(*(np.tensordot(axes.T, part, axes=1) for part in tilted))
    return SaddlePoint(float(height), whitened, poles @ axes, float(rounding), float(log_bound))


# --------------------------------------------------------------------------------------------------
# The integral of a Laplace transform along rays from its saddle point.
#
# Along a ray the forms add up to one, so a single eigendecomposition makes every node cost O(d).
# Each ray is then turned into the complex plane, to the side on which the integrand dies away.


# Between turns of 0 and π/4 the integrand's normal part decays, so this leaves the most room.
_TURN = math.pi / 8
_FARTHEST = 40.0  # the log of the radius
_STRETCHES = np.array([-np.inf, *np.arange(4, _FARTHEST, 3), np.inf])
_NUMBERS_PER_BLOCK = 2**9


class _Rays(NamedTuple):
    """Each row is one ray's function of a complex z:

    exp(z drift + Σ z² squares / (1 - z rates)) / Π sqrt(1 - z rates) / Π (1 + z poles).
    """

    drifts: Array
    rates: Array  # an even number of them
    squares: Array
    poles: Array

    def only(self, chosen: Array) -> "_Rays":
        return _Rays(*(part[chosen] for part in self))

    def at(self, sides: Array, radii: Array) -> tuple[Array, Array]:
        """Return the log modulus and the phase at z = i · radius · exp(i · side · turn)."""
        turns = np.exp(1j * _TURN * sides)[:, None]
        z = 1j * turns * radii
        # Two factors at a time halve the logarithms. Turned back, their product's angle is in ±π.
        first, second = self.rates[:, ::2], self.rates[:, 1::2]
        powers = np.stack([np.ones_like(z), -z, z * z], axis=1) / turns[..., None] ** 2
        coefficients = np.stack([np.ones_like(first), first + second, first * second], axis=2)
        real, imaginary = coefficients @ powers.real.copy(), coefficients @ powers.imag.copy()
        phases = (
            np.arctan2(imaginary, real).sum(axis=1) + 2 * _TURN * first.shape[1] * sides[:, None]
        )
        norms = real * real + imaginary * imaginary
        one, other = self.squares[:, ::2], self.squares[:, 1::2]
        numerators = np.stack([one + other, one * second + other * first], axis=1)
        sums = numerators @ (real / norms) - 1j * (numerators @ (imaginary / norms))
        exponent = z * (self.drifts[:, None] + z * (sums[:, 0] - z * sums[:, 1]) / turns**2)
        poles = (1 + z * self.poles.T[..., None]).prod(axis=0)
        sizes = exponent.real - np.log(norms).sum(axis=1) / 4 - np.log(np.abs(poles))
        return sizes, exponent.imag - phases / 2 - np.angle(poles)


def along_rays(peak: SaddlePoint, directions: Array, tolerance: float) -> Array:
    """Return rows of the real part of ∫ f(i r u) r^(m-1) dr and of its error, for unit rows u."""
    d = peak.forms.b.shape[1]
    size = max(_NUMBERS_PER_BLOCK // (d // 2 + 2), 1)
    parts = [directions[start : start + size] for start in range(0, len(directions), size)]

    def integrals(part: Array) -> Array:
        return _integrals(_rays(peak, part), part.shape[1], tolerance)

    threads = len(directions) * work_per_ray(d) > SECOND / 50
    return np.hstack(run_chunks(integrals, parts, progress="Integrating", parallel=threads))


def work_per_ray(d: int) -> float:
    """Return about what one direction costs."""
    return 3e5 + 3e4 * d + 500 * d**2 + 2 * d**3


def _rays(peak: SaddlePoint, directions: Array) -> _Rays:
    A, b, c = peak.forms
    n, d = len(directions), b.shape[1]
    weights, axes = np.linalg.eigh((directions @ A.reshape(len(c), -1)).reshape(n, d, d))
    rates, squares = np.zeros((2, n, d + d % 2))
    rates[:, :d], squares[:, :d] = 2 * weights, ((directions @ b)[:, None] @ axes)[:, 0] ** 2 / 2
    return _Rays(directions @ c, rates, squares, directions @ peak.poles.T)


def _integrals(rays: _Rays, m: int, tolerance: float) -> Array:
    ones, far = np.ones(len(rays.drifts)), np.array([30.0])
    sides = np.where(rays.at(ones, far)[0] < rays.at(-ones, far)[0], 1.0, -1.0)[:, 0]
    best = _trapezoid(rays, sides, m, tolerance, finer=1)
    for flip, finer in (-1, 1), (1, 2), (-1, 2):
        poor = np.flatnonzero(best[1] > tolerance * np.maximum(np.abs(best[0]), 1))
        if not len(poor):
            break
        trial = _trapezoid(rays.only(poor), flip * sides[poor], m, tolerance, finer)
        best[:, poor] = np.where(trial[1] < best[1, poor], trial, best[:, poor])
    return best


def _trapezoid(rays: _Rays, sides: Array, m: int, tolerance: float, finer: int) -> Array:
    """Follow each ray until its integrand has faded, in even steps of x: r = exp(x - exp(-x)).

    The alternating sum shows the error at twice the step, which halving the step squares. The
    bound credits only the power 1.5, and judges each stretch of x by itself, lest a faint but
    rough part hide behind a smooth one.
    """
    faded = math.log(tolerance / 100)
    step = 1.5 * math.pi * _TURN / math.log(30 / tolerance) / finer
    start = 0.15 - math.log(-faded / m)
    count = 2 * math.ceil((2.7 - start) / step / 2)
    totals, tails = np.zeros((2, len(sides)))
    masses = np.full((len(sides), len(_STRETCHES) - 1), 1e-300)
    gaps = np.zeros_like(masses, dtype=complex)
    active = np.arange(len(sides))
    while len(active):
        x = start + step * np.arange(count)
        log_radii = x - np.exp(-x)
        sizes, phases = rays.only(active).at(sides[active], np.exp(log_radii))
        sizes += m * log_radii
        ended = np.logical_or.accumulate((sizes < faded) & (x > 0), axis=1)
        moduli = np.exp(np.minimum(sizes, 60)) * ~ended * (step * (1 + np.exp(-x)))
        terms = moduli * np.exp(1j * (phases + m * _TURN * sides[active, None]))
        windows = np.diff(ndtr((_STRETCHES - x[:, None]) / 0.6))
        totals[active] += terms.real.sum(axis=1)
        gaps[active] += terms @ (windows * (-1) ** np.arange(count)[:, None])
        masses[active] += moduli @ windows
        start += step * count
        going = ~ended[:, -1]
        lost = going & ((start > _FARTHEST) | (sizes[:, -1] > 60))
        tails[active[lost]] = 100 * moduli[lost, -1] / step
        active, count = active[going & ~lost], 2 * math.ceil(start / step / 2)
    errors = (masses * ((np.abs(gaps) / masses) ** 1.5 + 1e-15)).sum(axis=1)
    return np.array([totals, errors + tails + tolerance / 100])


# --------------------------------------------------------------------------------------------------
# Integrate over the directions of a half circle or a hemisphere, with a bound on the error.


# Takes unit vectors as rows, and returns a row of values above a row of their errors.
OfDirections: TypeAlias = Callable[[Array], Array]

_START = 0.37  # an angle that no tidy input is aligned with
_MOST_EVEN = 128
_NODES_PER_SIDE = {1: 17, 2: 15}
# A kink that crosses a box is smoother once it is integrated along the other side.
_SAFETY = {1: 3, 2: 0.2}


def over_directions(
    function: OfDirections, m: int, allowed: Callable[[float], float], first: int, most: int
) -> tuple[float, float]:
    """Integrate an even function in m = 2 or 3 dimensions, to an error of ``allowed(value)``.

    A circle starts with `first` directions. The rule gives up, and says so by its bound, after
    about `most`.
    """
    if m == 2:
        value, error = _evenly(function, allowed, first)
        if error <= allowed(value):
            return value, error
    return _adaptively(function, m - 1, allowed, most)


def _evenly(
    function: OfDirections, allowed: Callable[[float], float], count: int
) -> tuple[float, float]:
    """The trapezoidal rule, which is best if the function is smooth.

    Its error is the Fourier coefficient at twice the highest frequency that the nodes show.
    """
    samples = function(_unit_vectors(_START + np.pi * np.arange(count)[:, None] / count))
    while True:
        spectrum = np.abs(np.fft.rfft(samples[0])) * np.pi / count
        value, noise = np.pi * samples.mean(axis=1)
        error = _SAFETY[1] * spectrum[-2 - count // 32 :].max() + noise
        if error <= allowed(value) or count >= _MOST_EVEN:
            return float(value), float(error)
        between = _START + np.pi * (np.arange(count)[:, None] + 0.5) / count
        samples = np.stack([samples, function(_unit_vectors(between))], axis=2).reshape(2, -1)
        count *= 2


def _adaptively(
    function: OfDirections, k: int, allowed: Callable[[float], float], most: int
) -> tuple[float, float]:
    """Clenshaw and Curtis's rule on boxes of k angles, halving the roughest.

    A box's error is judged by its last Chebyshev coefficients. Unlike the difference of two Gauss
    rules, they cannot vanish by chance, nor miss a step that lies close to an edge.
    """
    n = _NODES_PER_SIDE[k]
    points = chebyshev.chebpts2(n)
    to_coefficients = np.linalg.inv(chebyshev.chebvander(points, n - 1))
    weights = chebyshev.chebval(1, chebyshev.chebint(to_coefficients, lbnd=-1)) / 2
    nodes = np.array(list(product((points + 1) / 2, repeat=k)))
    halves = np.array(list(product((0, 0.5), repeat=k)))

    def halved(boxes: Array) -> Array:
        """Each row is a box's value, error, noise, width and corner."""
        corners = (boxes[:, None, 4:] + boxes[:, None, 3:4] * halves).reshape(-1, k)
        widths = np.repeat(boxes[:, 3] / 2, len(halves))
        angles = (corners[:, None] + widths[:, None, None] * nodes).reshape(-1, k)
        samples = function(_unit_vectors(angles)) * np.sin(angles[:, 1:]).prod(axis=1)
        samples = samples.reshape(2, -1, *[n] * k) * widths.reshape(-1, *[1] * k) ** k
        margins = samples[None] if k == 1 else np.array([samples @ weights, weights @ samples])
        errors = np.abs(margins[:, 0] @ to_coefficients[-3:].T).max(axis=2).sum(axis=0)
        values, noises = margins[0] @ weights
        return np.column_stack([values, errors * _SAFETY[k], noises, widths, corners])

    boxes, spent = halved(np.array([[0, 0, 0, np.pi, _START, 0][: 4 + k]])), 0
    while True:
        value, error, noise = boxes[:, :3].sum(axis=0)
        room = max(allowed(value) - noise, noise)
        if error <= room or spent > most:
            return float(value), float(error + noise)
        # Keep the smoothest boxes, as many as fill half of the room.
        ranked = np.sort(boxes[:, 1])
        least = max(ranked[np.searchsorted(ranked.cumsum(), room / 2)], ranked[-1] / 10)
        rough = boxes[:, 1] >= least
        boxes = np.vstack([boxes[~rough], halved(boxes[rough])])
        spent += rough.sum() * len(halves) * len(nodes)


def _unit_vectors(angles: Array) -> Array:
    """From the longitude, and on a sphere the angle from the pole."""
    around = np.column_stack([np.cos(angles[:, 0]), np.sin(angles[:, 0])])
    if angles.shape[1] == 1:
        return around
    return np.column_stack([around * np.sin(angles[:, 1:]), np.cos(angles[:, 1])])
