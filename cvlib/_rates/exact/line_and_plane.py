"""Any number of groups with one or two features: normal probabilities of regions cut by quadratics.

On a line each rival leads on at most two intervals, between or beyond the roots of a t² + b t + c.
With Φ the normal distribution function, and (t₁, t₂) the intervals of their union,

    P(some q > 0) = Σ [Φ(t₂) - Φ(t₁)].                                                       (1)

In the plane, fixing the *height* y leaves a problem on a line, so that

    P(some q > 0) = ∫ φ(y) P(some q(x, y) > 0 | y) dy.                                       (2)

The inner probability is exact by (1). It is smooth in y except where the region's outline turns
back or has a corner. Those heights are roots of quadratics and quartics. We find them first, and
apply Gauss's rule between them, so that no piece of the region, however small, falls between the
nodes.

References
----------
Chapter "Exact error rates", section "Any number of groups on a line or in a plane".
Weihs, Calzolari and Röhl (1999), §3.3, for (1) with one interval to a group.
"""

import numpy as np
from scipy.special import ndtr

from cvlib._rates.rule_on_groups import Forms
from cvlib._types import Array

# Theory: the normal density underflows beyond this.
_EDGE = 38.5
_LEAST_GAP = 1e-305

# These set where the nodes go; each panel then measures its own error, as the difference
# between a coarse and a fine Gauss-Legendre rule.
_RTOL = 1e-11  # for each panel, since there may be hundreds
_COARSE_NODES, _COARSE_WEIGHTS = np.polynomial.legendre.leggauss(13)
_FINE_NODES, _FINE_WEIGHTS = np.polynomial.legendre.leggauss(24)
_NODES = (np.concatenate([_COARSE_NODES, _FINE_NODES]) + 1) / 2  # of both, in [0, 1]
_GRID = np.array([-_EDGE, -30, -22, -15, -9, -5, -2, 0, 2, 5, 9, 15, 22, 30, _EDGE])
_MOST_PANELS = 20_000  # times the forms
_MOST_HALVINGS = 40
_NEAR_THE_OUTLINE = 1e-4  # a generous lead: a needless landmark costs only one more panel
_FORMS_AT_ONCE = 8

# An angle and a height that no tidy input is aligned with, and a stand-in for zero.
_ROTATION = np.array([[np.cos(1), -np.sin(1)], [np.sin(1), np.cos(1)]])
_POLE = 0.7390851
_NEARLY_FLAT = 1e-30
# A lead whose coefficients are this small comes from a rival that looks the same.
_NO_LEAD = 1e-12


# On a line: equation (1) --------------------------------------------------------------------------


def roots(a: Array, b: Array, c: Array) -> tuple[Array, Array]:
    """Return the lower and upper root of at² + bt + c, NaN where there are not two.

    If a is 0, one root is infinite, as in the limit from above.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        discriminant = b * b - 4 * a * c
        root = np.sqrt(np.where(discriminant > 0, discriminant, np.nan))
        pivot = -(b + np.copysign(root, b)) / 2  # never the difference of close numbers
        first = pivot / (a + 0.0)  # adding 0.0 turns -0.0 into 0.0
        second = c / pivot
    return np.minimum(first, second), np.maximum(first, second)


def probability_on_lines(a: Array, b: Array, c: Array, *, inside: bool = False) -> Array:
    """Return the chance that some at² + bt + c is positive or, if `inside`, that none is.

    The first axis runs over the quadratics, the others over separate lines.
    """
    starts, ends = positive_intervals(a, b, c)
    if inside:  # added up by itself, since one less the rest would lose a small probability
        return _normal_mass(ends[:-1], starts[1:]).sum(axis=0)
    outer = ndtr(ends[0]) + ndtr(-starts[-1])
    return outer + _normal_mass(starts[1:-1], ends[1:-1]).sum(axis=0)


def positive_intervals(a: Array, b: Array, c: Array) -> tuple[Array, Array]:
    """Return the starts and the ends of disjoint intervals, on which some quadratic is positive.

    They rise along the first axis, from -∞ to ∞, and may be empty.
    """
    low, high = roots(a, b, c)
    crosses = ~np.isnan(low)
    positive_far_out = (a > 0) | ((a == 0) & (c > 0))
    always = (~crosses & positive_far_out).any(axis=0)

    # An upward parabola is positive beyond its roots. Together they leave (left, right) free.
    upward = crosses & (a >= 0)
    left = np.where(upward, low, -np.inf).max(axis=0)
    right = np.where(upward, high, np.inf).min(axis=0)
    left[always] = np.inf
    right = np.maximum(right, left)

    # A downward one is positive between its roots, and cuts a hole in that interval.
    downward = crosses & (a < 0)
    cutting = downward.reshape(len(downward), -1).any(axis=1)
    starts = np.clip(np.where(downward, low, np.inf)[cutting], left, right)
    ends = np.clip(np.where(downward, high, np.inf)[cutting], left, right)

    # Sorting starts and ends apart keeps the union of the holes. Then no hole need start before
    # the last one has ended, and none is counted twice.
    far = np.full((1, *left.shape), np.inf)
    starts = np.concatenate([-far, np.sort(starts, axis=0), right[None]])
    ends = np.concatenate([left[None], np.sort(ends, axis=0), far])
    starts[1:] = np.maximum(starts[1:], ends[:-1])
    return starts, ends


def misclassified_intervals(means: Array, L: Array, priors: Array, u: Array) -> tuple[Array, Array]:
    """Return the intervals of t on which the Bayes rule does not choose i at μᵢ + Lᵢ t u.

    The directions u are columns, and leading axes hold separate models. Starts and ends have the
    axes [interval, ..., i, direction].
    """
    W = np.linalg.inv(L)[..., None, :, :, :]
    log_heights = np.log(priors / np.abs(L.diagonal(axis1=-2, axis2=-1)).prod(axis=-1))

    # There, group j outscores group i by at² + bt + c, with axes [..., i, j, direction].
    steps = W @ (L @ u[..., None, :, :])[..., None, :, :]
    gaps = W @ (means[..., :, None, :] - means[..., None, :, :])[..., None]
    a = (1 - (steps**2).sum(axis=-2)) / 2
    b = -(gaps * steps).sum(axis=-2)
    log_odds = log_heights[..., None, :] - log_heights[..., :, None]
    c = log_odds[..., None] - (gaps**2).sum(axis=-2) / 2

    # A rival that looks the same ties everywhere, and the first of the two wins.
    same = np.abs(a) + np.abs(b) + np.abs(c) < _NO_LEAD
    same |= np.eye(len(priors), dtype=bool)[..., None]  # or rounding could set i against itself
    a = np.where(same, 0, a)
    b = np.where(same, 0, b)
    c = np.where(same, np.tri(len(priors), k=-1)[..., None], c)
    return positive_intervals(*(np.moveaxis(each, -2, 0) for each in (a, b, c)))


def _normal_mass(low: Array, high: Array) -> Array:
    """Return Φ(high) - Φ(low), mirrored into the lower tail, where Φ keeps its digits."""
    side = np.where(low > 0, -1.0, 1.0)
    return np.abs(ndtr(side * high) - ndtr(side * low))


# In the plane: equation (2) -----------------------------------------------------------------------


def probability_in_plane(forms: Forms, *, inside: bool = False) -> tuple[float, float]:
    """Return the chance that some form is positive (if `inside`, none), and its error bound."""
    # Neither a rotation nor the scale of a form changes the probability.
    A, b, c = forms.substitute(_ROTATION, np.zeros(2))
    scales = forms.sizes() + np.abs(c)
    forms = Forms(A / scales[:, None, None], b / scales[:, None], c / scales)

    # Between two edges, y = start + length sin²(πu/2) for u in [0, 1]. That smooths the square root
    # with which a slice grows where the outline turns back. A panel is a stretch of u.
    edges = np.unique(np.concatenate([_GRID, _landmarks(forms)]))
    start, length = edges[:-1], np.diff(edges)
    first_u, width = np.zeros_like(start), 1.0
    total = error = 0.0
    for halvings in range(_MOST_HALVINGS + 1):
        angle = np.pi / 2 * (first_u[:, None] + width * _NODES)
        y = start[:, None] + length[:, None] * np.sin(angle) ** 2
        given_y = probability_on_lines(*_slices(forms, y.ravel()), inside=inside).reshape(y.shape)

        # The constant has 1/√(2π) from φ, π/2 from dy/du, and 1/2 from Gauss's interval [-1, 1].
        density = np.exp(-y * y / 2) * np.sin(2 * angle) * length[:, None]
        integrand = given_y * density * (width * np.sqrt(np.pi / 32))
        coarse = integrand[:, : len(_COARSE_NODES)] @ _COARSE_WEIGHTS
        fine = integrand[:, len(_COARSE_NODES) :] @ _FINE_WEIGHTS
        gaps = np.abs(fine - coarse)

        rough = gaps > _RTOL * (total + fine.sum()) + _LEAST_GAP
        if halvings == _MOST_HALVINGS or rough.sum() * len(c) > _MOST_PANELS:
            rough[:] = False  # give up; their gaps go into the error
        total += fine[~rough].sum()
        error += gaps[~rough].sum()
        if not rough.any():
            break
        width /= 2
        start = np.tile(start[rough], 2)
        length = np.tile(length[rough], 2)
        first_u = np.concatenate([first_u[rough], first_u[rough] + width])
    return float(total), float(error)


def _slices(forms: Forms, y: Array) -> tuple[Array, Array, Array]:
    """Return the coefficients of x², x and 1, for each form (rows) at each height (columns)."""
    A, b, c = (part[..., None] for part in forms)
    quadratic = A[..., 0, 0, :]
    linear = 2 * A[..., 0, 1, :] * y + b[..., 0, :]
    constant = (A[..., 1, 1, :] * y + b[..., 1, :]) * y + c
    return quadratic, linear, constant


def _landmarks(forms: Forms) -> Array:
    """Return the heights at which the outline turns back, crosses the grid or has a corner."""
    A, b, c = forms
    A_xx, A_xy, A_yy = A[:, 0, 0], A[:, 0, 1], A[:, 1, 1]
    b_x, b_y = b.T

    # A conic turns back where its slice has a double root. That discriminant is quadratic in y.
    quadratic = 4 * (A_xy**2 - A_xx * A_yy)
    linear = 4 * (A_xy * b_x - A_xx * b_y)
    turns = roots(quadratic, linear, b_x**2 - 4 * A_xx * c)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # Midway between the turns is the waist of a hyperbola, or where two lines cross.
        waist = -linear / (2 * quadratic)
        turn_y = np.stack([*turns, waist])
        turn_x = -(2 * A_xy * turn_y + b_x) / (2 * A_xx)

    # A nearly level outline sweeps through all the mass in x within a short stretch of y.
    swapped = Forms(A[:, ::-1, ::-1], b[:, ::-1], c)
    grid_y = np.stack(roots(*_slices(swapped, _GRID)))
    grid_x = np.broadcast_to(_GRID, grid_y.shape)

    corner_x, corner_y = _corners(forms)
    x = np.concatenate([turn_x.ravel(), grid_x.ravel(), corner_x.ravel()])
    y = np.concatenate([turn_y.ravel(), grid_y.ravel(), corner_y.ravel()])
    near = (np.abs(x) <= _EDGE) & (np.abs(y) < _EDGE)
    x, y = x[near], y[near]

    # A point at which another rival leads is not on the outline. Most are such points, so a few
    # forms at a time soon thin them out.
    for start in range(0, len(c), _FORMS_AT_ONCE):
        quadratic, linear, constant = _slices(forms.only(slice(start, start + _FORMS_AT_ONCE)), y)
        q = (quadratic * x + linear) * x + constant
        on_outline = (q <= _NEAR_THE_OUTLINE).all(axis=0)
        x, y = x[on_outline], y[on_outline]
    return np.concatenate([y, waist[np.abs(waist) < _EDGE]])


def _corners(forms: Forms) -> tuple[Array, Array]:
    """Return the x and y of points among which lie all the crossings of two conics.

    Two slices a x² + b x + c have a common root where their resultant vanishes:

        (a₁c₂ - a₂c₁)² - (a₁b₂ - a₂b₁) (b₁c₂ - b₂c₁) = 0.

    That is a quartic in y. We solve it in 1 / (y - _POLE), in which it keeps its full degree even
    for lines and parabolas, so that all pairs can go through one call for eigenvalues.
    """
    count = len(forms.c)
    first, second = np.triu_indices(count, 1)

    # a, b and c as polynomials in y - _POLE, with the constant term first.
    moved = forms.substitute(np.eye(2), np.array([0, _POLE]))
    A_xx, A_xy, A_yy = moved.A[:, 0, 0], moved.A[:, 0, 1], moved.A[:, 1, 1]
    # Two lines would have the resultant 0, so each is bent a little, and by its own amount.
    a = np.where(A_xx == 0, _NEARLY_FLAT * np.sqrt(np.arange(2, count + 2)), A_xx)[:, None]
    b = np.column_stack([moved.b[:, 0], 2 * A_xy])
    c = np.column_stack([moved.c, moved.b[:, 1], A_yy])

    def minor(p: Array, q: Array) -> Array:
        return _multiply(p[first], q[second]) - _multiply(p[second], q[first])

    ac = minor(a, c)
    resultant = _multiply(ac, ac) - _multiply(minor(a, b), minor(b, c))
    companion = np.tile(np.eye(4, k=-1), (len(first), 1, 1))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        companion[:, 0] = np.nan_to_num(-resultant[:, 1:] / resultant[:, :1], posinf=0, neginf=0)
        y = _POLE + (1 / np.linalg.eigvals(companion)).real  # a near miss is worth an edge too
    y[~(np.abs(y) < _EDGE)] = np.nan

    both_conics = forms.only(np.stack([first, second]))
    x = np.stack(roots(*_slices(both_conics, y)))
    return x, np.broadcast_to(y, x.shape)


def _multiply(p: Array, q: Array) -> Array:
    """Multiply polynomials row by row."""
    product = np.zeros((len(p), p.shape[1] + q.shape[1] - 1))
    for power in range(p.shape[1]):
        product[:, power : power + q.shape[1]] += p[:, power, None] * q
    return product
