"""Invert a Laplace transform in m = 2 or 3 variables, in polar coordinates about its saddle point.

For a vector q of m quadratic forms in a standard normal z, `inverse_transform` computes

    I = 1/(2πi)^m ∫ ψ(s) ds,      ψ(s) = E exp(s · q) / Π (intercepts + slopes @ s),

where each sⱼ runs up a vertical line. `three_and_four` says which probabilities have this shape.
There are three steps, and this file has a part for each.

1. **The saddle point.** Newton's method finds the real s₀ at which ψ is least. There ψ does not
   oscillate, so nothing cancels. We then write s = s₀ + T y, with T such that the Hessian of log ψ
   in y is the identity. That makes the peak round, and by Laplace's method I is near
   |T| ψ(s₀) / (2π)^(m/2).

2. **Along a ray.** In polar coordinates y = i r u, with u a unit vector,

       I = |T| ψ(s₀) / (2π)^m ∫ J(u) du,      J(u) = ∫ F(i r u) r^(m-1) dr  over r > 0,

   where F(y) = ψ(s₀ + T y) / ψ(s₀). Along a ray the forms add up to one, u · q, so that a single
   eigendecomposition makes every node cost O(d). Each ray is turned into the complex plane, to the
   side on which F dies away, and J is found by the trapezoidal rule.

3. **Over the directions.** J(-u) is the conjugate of J(u), so twice the real part over half of the
   circle or sphere will do. On a circle, evenly spaced angles suffice if J is smooth. Where groups
   are nearly the same it has kinks, and the angles are subdivided there, as they always are on a
   sphere.

Steps 2 and 3 estimate their own errors, which add up to the bound that is returned. That bound is
an estimate with a safety margin, not a theorem. ``benchmarks/polar_constants.py`` holds it against
independent values, and shows what becomes of it and of the time if a constant below is changed.

References
----------
Chapter "Exact error rates", sections "Three groups: a double integral" and "What the library adds".
Chernoff (1952), for the bound by which a negligible integral is skipped.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import lapack
from scipy.special import ndtr

from cvlib._chunks import run_chunks
from cvlib._rates.exact.two_groups import SUM_ROUNDING
from cvlib._rates.rule_on_groups import Forms
from cvlib._rates.work import SECOND, work_per_ray
from cvlib._types import TINY, Array

# Takes unit vectors u as rows, and returns a row of Re J(u) above a row of their errors.
OfDirections: TypeAlias = Callable[[Array], Array]

# Theory, from double precision.
_LEAST_ATOL = 1e-305
_FINEST = 1e-12  # the accuracy, relative to the peak, that sums of thousands of terms can keep

# Each ray gets a share 1 / (4 m) of the tolerance, so that the half circle (of length π) or
# the hemisphere (of area 2π) leaves room for the error of step 3. No ray is rougher than this.
_ROUGHEST_RAY = 1e-3
# After this work for each angle, step 3 gives up, and its bound says so.
_MOST_WORK_PER_ANGLE = 5 * SECOND


class Transform(NamedTuple):
    """ψ(s) = exp(log_factor) E exp(s · forms) / Π (intercepts + slopes @ s)."""

    forms: Forms
    intercepts: Array
    slopes: Array
    log_factor: float = 0.0


def inverse_transform(
    transform: Transform, start: Array, atol: float, rtol: float = 0.0
) -> tuple[float, float]:
    """Return I and a bound on its error, which aims at the larger of the two tolerances.

    `start` is any real s at which ψ exists and its denominators are positive.
    """
    atol = max(atol, _LEAST_ATOL)
    saddle = _find_saddle_point(transform, start, log_negligible=math.log(atol))
    if saddle.log_bound < math.log(atol):
        return 0.0, math.exp(saddle.log_bound)

    # I is `unit` times the integral of Re J over half of the directions, which is of order 1.
    m, d = saddle.forms.b.shape
    unit = 2 * math.exp(saddle.log_height) / (2 * math.pi) ** m
    least_error = max(atol / unit, _FINEST, saddle.rounding)
    ray_tolerance = min(max(least_error, rtol) / (4 * m), _ROUGHEST_RAY)

    def J(directions: Array) -> Array:
        return _along_rays(saddle, directions, ray_tolerance)

    def allowed(value: float) -> float:
        return max(least_error, rtol * value)

    value, error = 0.0, math.inf
    if m == 2:
        first = _FIRST_IF_ROUGH if ray_tolerance > _ROUGH_TOLERANCE else _FIRST_OTHERWISE
        value, error = _over_even_angles(J, allowed, first)
    if not error <= allowed(value):
        most_rays = int((m - 1) * _MOST_WORK_PER_ANGLE / work_per_ray(d))
        value, error = _over_subdivided_angles(J, m - 1, allowed, most_rays)
    return unit * max(value, 0.0), unit * (error + saddle.rounding * max(value, 1))


# Step 1: the saddle point -------------------------------------------------------------------------

# Any real point gives the same integral, so these affect only how smooth its integrand is.
_MOST_NEWTON_STEPS = 200
_CLOSE_ENOUGH = 1e-2  # the squared Newton decrement: a tenth of the peak's width from its top
_STEP_LENGTHS = 0.5 ** np.arange(60)
_ARMIJO = 1 / 4  # the share of the predicted decrease that a step must achieve
# I is taken to be at most this many times |T| ψ(s₀). Laplace's method gives less than 1.
_LOG_LAPLACE_MARGIN = math.log(1e3)
_ROUNDINGS = 8  # a generous count of those that a term of log ψ has been through


class _SaddlePoint(NamedTuple):
    """ψ(s) ds as ``exp(log_height) F(y) dy``, where F(y) = E exp(y · forms) / Π (1 + poles @ y)."""

    log_height: float  # log |T| ψ(s₀)
    forms: Forms
    poles: Array
    rounding: float  # of log ψ
    log_bound: float  # on I: Chernoff's, or a large multiple of Laplace's approximation


class _Tilted(NamedTuple):
    """For real s, the weight exp(s · q) turns z into ``factor @ z + shift``, with z standard."""

    cumulant: float  # K(s) = log E exp(s · q)
    log_psi: float
    factor: Array
    shift: Array


def _tilted(transform: Transform, s: Array) -> _Tilted | None:
    """Return the tilt at s, or None beyond a pole. With A, b and c those of the form s · q,

    the tilted z has the precision P = I - 2A and the mean P⁻¹b, and K = c + (b'P⁻¹b - log |P|) / 2.
    """
    A, b, c = transform.forms
    denominators = transform.intercepts + transform.slopes @ s
    P = np.eye(b.shape[1]) - 2 * np.tensordot(s, A, axes=1)
    U, not_definite = lapack.dpotrf(P)  # P = U'U
    if not_definite or denominators.min() <= 0:
        return None
    factor = lapack.dtrtri(U)[0]
    white_b = s @ b @ factor
    K = s @ c + white_b @ white_b / 2 - np.log(U.diagonal()).sum()
    return _Tilted(K, K - np.log(denominators).sum(), factor, factor @ white_b)


def _find_saddle_point(transform: Transform, s: Array, log_negligible: float) -> _SaddlePoint:
    """Minimise the convex log ψ from s by Newton's method. Stop early once I proves negligible.

    The gradient of K is the mean of q under the tilt, and its Hessian is their covariance.
    """
    forms, intercepts, slopes, log_factor = transform
    here = _tilted(transform, s)
    assert here is not None, "the start must lie where the transform exists"
    for _ in range(_MOST_NEWTON_STEPS):
        q = forms.substitute(here.factor, here.shift)
        poles = slopes / (intercepts + slopes @ s)[:, None]

        # The Hessian of log ψ is 2 tr(AⱼAₖ) + bⱼ'bₖ + poles'poles = M M'. If the region is thin it
        # is too ill-conditioned to form, so its triangular root comes from M by QR.
        M = np.hstack([math.sqrt(2) * q.A.reshape(len(s), -1), q.b, poles.T])
        root = np.asarray(np.linalg.qr(M.T, mode="r"))
        T = np.linalg.inv(root)
        gradient = (q.means() - poles.sum(axis=0)) @ T  # in y

        log_height = here.log_psi - np.log(np.abs(root.diagonal())).sum()
        log_bound = min(here.cumulant, log_height + _LOG_LAPLACE_MARGIN)
        if gradient @ gradient < _CLOSE_ENOUGH or log_bound < log_negligible - log_factor:
            break

        for move in -np.outer(_STEP_LENGTHS, T @ gradient):
            there = _tilted(transform, s + move)
            predicted_change = move @ root.T @ gradient
            if there is not None and there.log_psi < here.log_psi + _ARMIJO * predicted_change:
                s, here = s + move, there
                break
        else:
            break  # rounding allows no further descent

    forms_in_y = Forms(*(np.tensordot(T.T, part, axes=1) for part in q))
    return _SaddlePoint(
        log_height=float(log_height) + log_factor,
        forms=forms_in_y,
        poles=poles @ T,
        rounding=_rounding_of_log_psi(forms, s, here),
        log_bound=float(log_bound) + log_factor,
    )


def _rounding_of_log_psi(forms: Forms, s: Array, tilted: _Tilted) -> float:
    """Where the tilted z lies, the terms of s · q may be far larger than their sum."""
    mean_square = tilted.shift @ tilted.shift + (tilted.factor**2).sum()  # of the tilted |z|
    quadratic = np.abs(forms.A).max(axis=(1, 2)) * mean_square
    linear = forms.sizes() * math.sqrt(mean_square)
    largest_terms = np.abs(s) @ (quadratic + linear + np.abs(forms.c))
    return float(_ROUNDINGS * np.finfo(float).eps * (1 + largest_terms))


# Step 2: along a ray ------------------------------------------------------------------------------

# Theory. Near the saddle point F(i r u) is exp(-r² / 2), which decays only if r is turned by less
# than π/4. Far out it oscillates, and decays only if r is turned to one side. Halfway between, the
# integrand stays bounded in a strip of half-width π/8 about the real axis of log r.
_TURN = math.pi / 8
# Theory: in a strip of half-width a, the trapezoidal rule with step h errs by M exp(-2π a / h).
# The share of the strip that we count on, and M. They set only the first step, which is
# halved if the error says so. Measured: a share from 0.5 to 1, or an M from 1 to 1000, leaves the
# bound sound and changes the time by 15% at most.
_USABLE_STRIP = 0.75
_ERROR_FACTOR = 30
# Theory: halving the step squares the relative error. We credit less, to be safe. Measured:
# a power of 1 takes a third longer, and 2 saves nothing.
_CREDITED_POWER = 1.5

# Where a ray starts and ends. What is left out is added to its error.
_FADED = 100  # a ray ends where its integrand is this many times below the tolerance
_START_MARGIN = 0.15  # in x
_USUAL_END = 2.7  # in x, so r = 14; a ray that has not faded by then is continued
_FARTHEST = 40.0  # in x
_UNFADED_TAIL = 100  # the length in x that is charged to a ray that never fades
_LOG_EXPLODED = 60  # an integrand that grows to this was turned to the wrong side

# How the error is judged, and what is tried if it is too large.
_STRETCHES = np.array([-np.inf, *np.arange(4, _FARTHEST, 3), np.inf])  # their ends, in x
_STRETCH_BLUR = 0.6  # a sharp end would itself look like roughness
_TRIAL_RADIUS = 30.0  # at which the two sides are compared
_RETRIES = (-1, 1), (1, 2), (-1, 2)  # times the first side, and how many times finer

# For speed alone.
_NUMBERS_PER_BLOCK = 2**9  # for each node; keeps the arrays in the cache
_WORK_WORTH_THREADS = SECOND / 50


class _Rays(NamedTuple):
    """F(t u) as a function of a complex t, with a row for each direction u.

    If u · q has the eigenvalues λ, the slopes β along their axes, and the constant c, then

        F(t u) = exp(t c + t² Σ (β² / 2) / (1 - 2λ t)) / Π √(1 - 2λ t) / Π (1 + t poles).
    """

    constants: Array  # c
    rates: Array  # 2λ, padded with a zero to an even number
    squares: Array  # β² / 2, likewise
    poles: Array

    @classmethod
    def of(cls, saddle: _SaddlePoint, u: Array) -> "_Rays":
        A, b, c = saddle.forms
        count, (m, d) = len(u), b.shape
        eigenvalues, axes = np.linalg.eigh((u @ A.reshape(m, -1)).reshape(count, d, d))
        beta = ((u @ b)[:, None] @ axes)[:, 0]
        rates, squares = np.zeros((2, count, d + d % 2))
        rates[:, :d] = 2 * eigenvalues
        squares[:, :d] = beta**2 / 2
        return cls(u @ c, rates, squares, u @ saddle.poles.T)

    def only(self, chosen: Array) -> "_Rays":
        return _Rays(*(part[chosen] for part in self))

    def log_F(self, sides: Array, r: Array) -> tuple[Array, Array]:
        """Return the log modulus and the phase of F at t = i r exp(i · side · _TURN).

        Nearly all the time goes here. So the coordinates are taken two at a time, which halves the
        logarithms, and the complex numbers are split into real matrix products.
        """
        turn = np.exp(1j * _TURN * sides)[:, None]
        t = 1j * turn * r
        rate1, rate2 = self.rates[:, ::2], self.rates[:, 1::2]
        square1, square2 = self.squares[:, ::2], self.squares[:, 1::2]

        # D = (1 - rate1 t) (1 - rate2 t) / turn². Turned back so, its angle stays within ±π, and
        # arctan2 is on the right branch.
        powers = np.stack([np.ones_like(t), -t, t * t], axis=1) / turn[..., None] ** 2
        coefficients = np.stack([np.ones_like(rate1), rate1 + rate2, rate1 * rate2], axis=2)
        D_real = coefficients @ powers.real.copy()
        D_imag = coefficients @ powers.imag.copy()
        D_squared = D_real * D_real + D_imag * D_imag
        turned_back = 2 * _TURN * rate1.shape[1] * sides[:, None]
        angle_of_product = np.arctan2(D_imag, D_real).sum(axis=1) + turned_back

        # square1 / (1 - rate1 t) + square2 / (1 - rate2 t) = (N₀ - N₁ t) / (D turn²).
        N = np.stack([square1 + square2, square1 * rate2 + square2 * rate1], axis=1)
        N_over_D = N @ (D_real / D_squared) - 1j * (N @ (D_imag / D_squared))
        fractions = N_over_D[:, 0] - t * N_over_D[:, 1]
        exponent = t * (self.constants[:, None] + t * fractions / turn**2)

        denominator = (1 + t * self.poles.T[..., None]).prod(axis=0)
        log_root = np.log(D_squared).sum(axis=1) / 4
        log_modulus = exponent.real - log_root - np.log(np.abs(denominator))
        phase = exponent.imag - angle_of_product / 2 - np.angle(denominator)
        return log_modulus, phase


def _along_rays(saddle: _SaddlePoint, directions: Array, tolerance: float) -> Array:
    """Return a row of Re J(u) above a row of its errors, for the unit rows u of `directions`."""
    m, d = saddle.forms.b.shape
    size = max(_NUMBERS_PER_BLOCK // (d // 2 + 2), 1)
    blocks = [directions[start : start + size] for start in range(0, len(directions), size)]

    def integrals(u: Array) -> Array:
        return _best_attempts(_Rays.of(saddle, u), m, tolerance)

    threads = len(directions) * work_per_ray(d) > _WORK_WORTH_THREADS
    return np.hstack(run_chunks(integrals, blocks, progress="Integrating", parallel=threads))


def _best_attempts(rays: _Rays, m: int, tolerance: float) -> Array:
    """Turn each ray to the side on which F is smaller far out, and retry those that fall short."""
    ones, far = np.ones(len(rays.constants)), np.array([_TRIAL_RADIUS])
    to_the_left, _ = rays.log_F(ones, far)
    to_the_right, _ = rays.log_F(-ones, far)
    sides = np.where(to_the_left < to_the_right, 1.0, -1.0)[:, 0]

    best = _trapezoid(rays, sides, m, tolerance, finer=1)
    for flip, finer in _RETRIES:
        values, errors = best
        poor = np.flatnonzero(errors > tolerance * np.maximum(np.abs(values), 1))
        if not len(poor):
            break
        trial = _trapezoid(rays.only(poor), flip * sides[poor], m, tolerance, finer)
        best[:, poor] = np.where(trial[1] < errors[poor], trial, best[:, poor])
    return best


def _trapezoid(rays: _Rays, sides: Array, m: int, tolerance: float, finer: int) -> Array:
    """Follow each ray until its integrand has faded, in even steps h of x: r = exp(x - exp(-x)).

    That substitution makes r^(m-1) dr = r^m (1 + exp(-x)) dx vanish doubly exponentially towards
    r = 0, and leaves even steps in log r far out.

    The alternating sum of the terms is the error at twice the step, from which that at h follows:

        error = mass (|alternating sum| / mass)^_CREDITED_POWER,      with mass = Σ |term|.

    Each stretch of x is judged so by itself, lest a faint but rough part hide behind a smooth one.
    """
    strip = _USABLE_STRIP * _TURN
    h = 2 * math.pi * strip / math.log(_ERROR_FACTOR / tolerance) / finer
    log_faded = math.log(tolerance / _FADED)
    start = _START_MARGIN - math.log(-log_faded / m)  # about where r^m has faded

    def even_count(length: float) -> int:  # so that the signs alternate from block to block too
        return 2 * math.ceil(length / h / 2)

    values, unfaded = np.zeros((2, len(sides)))
    masses = np.full((len(sides), len(_STRETCHES) - 1), TINY)  # Σ |term| in each stretch
    alternating = np.zeros_like(masses, dtype=complex)
    active = np.arange(len(sides))
    count = even_count(_USUAL_END - start)
    while len(active):
        x = start + h * np.arange(count)
        log_r = x - np.exp(-x)
        log_sizes, phases = rays.only(active).log_F(sides[active], np.exp(log_r))
        log_sizes += m * log_r
        phases += m * _TURN * sides[active, None]  # r^m is turned too

        ended = np.logical_or.accumulate((log_sizes < log_faded) & (x > 0), axis=1)
        weights = h * (1 + np.exp(-x))
        moduli = np.exp(np.minimum(log_sizes, _LOG_EXPLODED)) * ~ended * weights
        terms = moduli * np.exp(1j * phases)
        values[active] += terms.real.sum(axis=1)

        in_stretch = np.diff(ndtr((_STRETCHES - x[:, None]) / _STRETCH_BLUR))
        signs = (-1) ** np.arange(count)[:, None]
        alternating[active] += terms @ (in_stretch * signs)
        masses[active] += moduli @ in_stretch

        start += h * count
        going = ~ended[:, -1]
        lost = going & ((start > _FARTHEST) | (log_sizes[:, -1] > _LOG_EXPLODED))
        unfaded[active[lost]] = _UNFADED_TAIL * moduli[lost, -1] / h
        active = active[going & ~lost]
        count = even_count(start)  # the next block doubles x

    relative_errors = (np.abs(alternating) / masses) ** _CREDITED_POWER + SUM_ROUNDING
    errors = (masses * relative_errors).sum(axis=1) + unfaded + tolerance / _FADED
    return np.array([values, errors])


# Step 3: over the directions ----------------------------------------------------------------------

# Measured: the error over the last coefficients, for one angle and for two. With these the true
# error was at most 0.65 of the bound, on 150 random problems; with a tenth of them it reached 2.6
# times the bound. A kink that crosses a box is smoother once it is integrated along the other side.
_SAFETY = {1: 3, 2: 0.2}

# These set where the rays go; the error is then estimated from what they show.
_FIRST_ANGLE = 0.37  # one that no tidy input is aligned with
_ROUGH_TOLERANCE = 1e-5
_FIRST_IF_ROUGH, _FIRST_OTHERWISE = 8, 16  # directions
_MOST_EVEN = 128  # directions, beyond which it is quicker to subdivide
_LAST_FREQUENCIES = 1 / 16  # the share that judges the error, besides the last two
_NODES_PER_SIDE = {1: 17, 2: 15}
_LAST_COEFFICIENTS = 3  # of a box; symmetry can make every other one vanish
_ROUGHNESS_RANGE = 10  # a box that is this many times smoother than the roughest waits its turn

# The columns of an array of boxes. A box's noise is the error that its rays bring.
_VALUE, _ERROR, _NOISE, _WIDTH, _CORNER = range(5)


def _over_even_angles(
    J: OfDirections, allowed: Callable[[float], float], count: int
) -> tuple[float, float]:
    """Integrate over a half circle by the trapezoidal rule, doubling the `count` of directions.

    For a smooth periodic function no rule is better. Its error is the Fourier coefficient at twice
    the highest frequency that the nodes show, so the last coefficients that they do show bound it.
    """

    def at(steps: Array) -> Array:
        return J(_unit_vectors(_FIRST_ANGLE + np.pi * steps[:, None] / count))

    samples = at(np.arange(count))
    while True:
        value, noise = np.pi * samples.mean(axis=1)
        coefficients = np.abs(np.fft.rfft(samples[0])) * np.pi / count
        last = coefficients[-2 - int(_LAST_FREQUENCIES * count / 2) :]
        error = _SAFETY[1] * last.max() + noise
        if error <= allowed(value) or count >= _MOST_EVEN:
            return float(value), float(error)
        midway = at(np.arange(count) + 0.5)
        samples = np.stack([samples, midway], axis=2).reshape(2, -1)
        count *= 2


def _over_subdivided_angles(
    J: OfDirections, k: int, allowed: Callable[[float], float], most_rays: int
) -> tuple[float, float]:
    """Integrate over k = 1 or 2 angles by Clenshaw and Curtis's rule, halving the roughest boxes.

    A box's error is judged by its last Chebyshev coefficients. Unlike the difference of two Gauss
    rules, they cannot vanish by chance, nor miss a step that lies close to an edge.
    """
    n = _NODES_PER_SIDE[k]
    points = chebyshev.chebpts2(n)
    to_coefficients = np.linalg.inv(chebyshev.chebvander(points, n - 1))
    to_last_coefficients = to_coefficients[-_LAST_COEFFICIENTS:].T
    weights = chebyshev.chebval(1, chebyshev.chebint(to_coefficients, lbnd=-1)) / 2
    nodes = np.array(list(product((points + 1) / 2, repeat=k)))  # in the unit box
    halves = np.array(list(product((0, 0.5), repeat=k)))  # their corners, likewise

    def halved(corners: Array, widths: Array) -> Array:
        """Return the 2^k halves of each box, integrated."""
        corners = (corners[:, None] + widths[:, None, None] * halves).reshape(-1, k)
        widths = np.repeat(widths / 2, len(halves))
        angles = (corners[:, None] + widths[:, None, None] * nodes).reshape(-1, k)
        area_element = np.sin(angles[:, 1:]).prod(axis=1)  # 1 on a circle
        samples = J(_unit_vectors(angles)) * area_element
        samples = samples.reshape(2, -1, *[n] * k) * widths.reshape(-1, *[1] * k) ** k

        # Along each side, with the other integrated out. Axes: side, (value, noise), box, node.
        profiles = samples[None] if k == 1 else np.array([samples @ weights, weights @ samples])
        last = np.abs(profiles[:, 0] @ to_last_coefficients)
        errors = last.max(axis=2).sum(axis=0) * _SAFETY[k]
        values, noises = profiles[0] @ weights
        return np.column_stack([values, errors, noises, widths, corners])

    boxes = halved(corners=np.array([[_FIRST_ANGLE, 0][:k]]), widths=np.array([np.pi]))
    rays = 0
    while True:
        value, error, noise = boxes[:, :_WIDTH].sum(axis=0)
        room = max(allowed(value) - noise, noise)  # no halving gets below the rays' own noise
        if error <= room or rays > most_rays:
            return float(value), float(error + noise)

        # Keep the smoothest boxes, as many as fill half of the room.
        ranked = np.sort(boxes[:, _ERROR])
        first_too_many = ranked[np.searchsorted(ranked.cumsum(), room / 2)]
        rough = boxes[:, _ERROR] >= max(first_too_many, ranked[-1] / _ROUGHNESS_RANGE)
        finer = halved(boxes[rough, _CORNER:], boxes[rough, _WIDTH])
        boxes = np.vstack([boxes[~rough], finer])
        rays += len(finer) * len(nodes)


def _unit_vectors(angles: Array) -> Array:
    """Return the direction for each row: a longitude and, on a sphere, an angle from the pole."""
    around = np.column_stack([np.cos(angles[:, 0]), np.sin(angles[:, 0])])
    if angles.shape[1] == 1:
        return around
    return np.column_stack([around * np.sin(angles[:, 1:]), np.cos(angles[:, 1])])
