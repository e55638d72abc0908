"""Normal probabilities of regions that quadratics cut from a line."""

import numpy as np
from scipy.special import ndtr

from cvlib._rates.rule_on_groups import Forms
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


def probability_on_lines(a: Array, b: Array, c: Array, *, inside: bool = False) -> Array:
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


# --------------------------------------------------------------------------------------------------
# Normal probabilities of regions that conics cut from the plane.
#
# The integral is exact along x and adaptive along y. Panels end wherever the region's outline
# turns back or has a corner, so that no piece of it, however small, falls between the nodes.


_TOLERANCE = 1e-11
_MOST_PANELS = 20_000
_MOST_HALVINGS = 40
# The normal density underflows beyond the last of these.
_GRID = np.array([-38.5, -30, -22, -15, -9, -5, -2, 0, 2, 5, 9, 15, 22, 30, 38.5])
# An angle and a height that no tidy input is aligned with.
_TURN = np.array([[np.cos(1), -np.sin(1)], [np.sin(1), np.cos(1)]])
_POLE = 0.7390851
_COARSE, _FINE = (np.polynomial.legendre.leggauss(order) for order in (13, 24))
_NODES = (np.concatenate([_COARSE[0], _FINE[0]]) + 1) / 2


def probability_in_plane(forms: Forms, *, inside: bool = False) -> tuple[float, float]:
    """Return the chance that any form is positive (if `inside`, none), and its error bound."""
    A, b, c = forms.substitute(_TURN, np.zeros(2))
    sizes = forms.sizes() + np.abs(c)
    forms = Forms(A / sizes[:, None, None], b / sizes[:, None], c / sizes)

    edges = np.unique(np.concatenate([_GRID, _landmarks(forms)]))
    # A panel is a stretch of u in [0, 1] with y = start + length sin²(πu/2),
    # which smooths the square-root behaviour where the outline turns back.
    start, length = edges[:-1], np.diff(edges)
    offset, width = np.zeros_like(start), 1.0
    total = error = 0.0
    for halvings in range(_MOST_HALVINGS + 1):
        angle = np.pi / 2 * (offset[:, None] + width * _NODES)
        y = start[:, None] + length[:, None] * np.sin(angle) ** 2
        weights = np.exp(-y * y / 2) * np.sin(2 * angle) * length[:, None]
        along_x = probability_on_lines(*_slices(forms, y.ravel()), inside=inside).reshape(y.shape)
        values = along_x * weights * (width * np.sqrt(np.pi / 32))
        fine = values[:, len(_COARSE[1]) :] @ _FINE[1]
        gaps = np.abs(fine - values[:, : len(_COARSE[1])] @ _COARSE[1])
        rough = gaps > _TOLERANCE * (total + fine.sum()) + 1e-305
        if halvings == _MOST_HALVINGS or rough.sum() * len(c) > _MOST_PANELS:
            rough[:] = False
        total += fine[~rough].sum()
        error += gaps[~rough].sum()
        if not rough.any():
            break
        width /= 2
        start, length = np.tile(start[rough], 2), np.tile(length[rough], 2)
        offset = np.concatenate([offset[rough], offset[rough] + width])
    return float(total), float(error)


def _slices(forms: Forms, y: Array) -> tuple[Array, Array, Array]:
    """The coefficients in x of each form (rows) at each height (columns)."""
    A, b, c = (part[..., None] for part in forms)
    return A[:, 0, 0], 2 * A[:, 0, 1] * y + b[:, 0], (A[:, 1, 1] * y + b[:, 1]) * y + c


def _landmarks(forms: Forms) -> Array:
    """The heights at which the outline turns back, crosses the grid or has a corner."""
    A, b, c = forms
    a = A[:, 0, 0]
    turns = roots(
        4 * (A[:, 0, 1] ** 2 - a * A[:, 1, 1]),
        4 * (A[:, 0, 1] * b[:, 0] - a * b[:, 1]),
        b[:, 0] ** 2 - 4 * a * c,
    )
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # Midway between the turns is the waist of a hyperbola, or where two lines cross.
        waist = (a * b[:, 1] - A[:, 0, 1] * b[:, 0]) / (2 * (A[:, 0, 1] ** 2 - a * A[:, 1, 1]))
        turn_y = np.stack([*turns, waist])
        turn_x = -(2 * A[:, 0, 1] * turn_y + b[:, 0]) / (2 * a)
    grid_y = np.stack(roots(*_slices(Forms(A[:, ::-1, ::-1], b[:, ::-1], c), _GRID)))
    grid_x = np.broadcast_to(_GRID, grid_y.shape)
    corner_x, corner_y = _corners(forms)
    x = np.concatenate([turn_x.ravel(), grid_x.ravel(), corner_x.ravel()])
    y = np.concatenate([turn_y.ravel(), grid_y.ravel(), corner_y.ravel()])

    near = (np.abs(x) <= _GRID[-1]) & (np.abs(y) < _GRID[-1])
    x, y = x[near], y[near]
    # Most points lie deep in some rival's region, so a few forms at a time soon thin them out.
    for start in range(0, len(c), 8):
        quadratic, linear, constant = _slices(Forms(*(p[start : start + 8] for p in forms)), y)
        exposed = ((quadratic * x + linear) * x + constant <= 1e-4).all(axis=0)
        x, y = x[exposed], y[exposed]
    return np.concatenate([y, waist[np.abs(waist) < _GRID[-1]]])


def _corners(forms: Forms) -> tuple[Array, Array]:
    """Points among which lie all the crossings of two conics."""
    first, second = np.triu_indices(len(forms.c), 1)
    # In s = 1 / (y - _POLE) the resultant is a full quartic, even for lines and parabolas.
    A, b, c = forms.substitute(np.eye(2), np.array([0, _POLE]))
    a = np.where(A[:, 0, 0] == 0, 1e-30 * np.sqrt(np.arange(2, len(c) + 2)), A[:, 0, 0])[:, None]
    linear = np.column_stack([b[:, 0], 2 * A[:, 0, 1]])
    constant = np.column_stack([c, b[:, 1], A[:, 1, 1]])

    def minor(p: Array, q: Array) -> Array:
        return np.asarray(_multiply(p[first], q[second]) - _multiply(p[second], q[first]))

    outer = minor(a, constant)
    quartic = _multiply(outer, outer) - _multiply(minor(a, linear), minor(linear, constant))
    companion = np.tile(np.eye(4, k=-1), (len(first), 1, 1))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        companion[:, 0] = np.nan_to_num(-quartic[:, 1:] / quartic[:, :1], posinf=0, neginf=0)
        y = _POLE + (1 / np.linalg.eigvals(companion)).real
    y[~(np.abs(y) < _GRID[-1])] = np.nan

    A, b, c = (part[np.stack([first, second])][..., None] for part in forms)
    quadratic, slope = A[:, :, 0, 0], 2 * A[:, :, 0, 1] * y + b[:, :, 0]
    x = np.stack(roots(quadratic, slope, (A[:, :, 1, 1] * y + b[:, :, 1]) * y + c))
    return x, np.broadcast_to(y, x.shape)


def _multiply(p: Array, q: Array) -> Array:
    """Multiply polynomials row by row."""
    product = np.zeros((len(p), p.shape[1] + q.shape[1] - 1))
    for power in range(p.shape[1]):
        product[:, power : power + q.shape[1]] += p[:, power, None] * q
    return product
