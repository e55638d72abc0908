"""The Bayes error within a view and its gradient, cheap enough to search with.

Each group's error is integrated exactly along rays from its mean. On a line the two rays are the
whole integral; in the plane they are the nodes of the trapezoidal rule in the angle. Moving a
Bayes boundary changes the error only to second order, so the gradient holds the regions fixed and
needs only the first two moments of the misclassified points.
"""

import numpy as np
from scipy import special

from cvlib._groups import Groups, densities
from cvlib._rates.error_rate import error_rate
from cvlib._rates.exact import work_per_region
from cvlib._rates.exact.line_and_plane import roots
from cvlib._rules import Rule
from cvlib._types import Array

_FAR = 40.0  # standard deviations; the normal density underflows before this
TINY = 1e-300  # keeps the log finite when the error underflows


class Whitened:
    """The groups of positive prior, centred. A view is orthonormal, of shape (d, k)."""

    def __init__(self, groups: Groups) -> None:
        from scipy import linalg

        self.groups, seen = groups, groups.priors > 0
        self.root = np.linalg.cholesky(np.tensordot(groups.priors, groups.covariances, axes=1))
        self.whitener = linalg.solve_triangular(self.root, np.eye(len(self.root)), lower=True)
        self.priors = groups.priors[seen]
        self.means = (groups.means[seen] - self.priors @ groups.means[seen]) @ self.whitener.T
        self.factors: Array = self.whitener @ densities(groups).factors[seen]
        self.fisher = _principal_axes(self.means, self.priors)

    def exact_error(self, view: Array) -> float:
        """Return the Bayes error within a view."""
        rule = Rule(self.groups, view=self.whitener.T @ view)
        return error_rate(self.groups, rule, method="exact").value

    def exact_work(self, k: int) -> float:
        """Return about what `exact_error` costs."""
        return len(self.priors) * work_per_region(len(self.priors), k) + 40 * self.factors.size

    def in_features(self, view: Array) -> Array:
        """Return a view in the features' units, first the axis on which the means differ most."""
        view = view @ _principal_axes(self.means @ view, self.priors)
        # Each axis rises with the feature that it is most correlated with.
        correlations = self.root @ view / np.linalg.norm(self.root, axis=1, keepdims=True)
        signs = np.sign(correlations[np.abs(correlations).argmax(axis=0), range(view.shape[1])])
        return np.asarray(self.whitener.T @ view * signs)


def _principal_axes(means: Array, priors: Array) -> Array:
    """Return those of centred means as columns, the longest first."""
    return np.asarray(np.linalg.eigh(means.T * priors @ means)[1][:, ::-1])


def log_error(
    view: Array, means: Array, factors: Array, priors: Array, rays: int
) -> tuple[float, Array]:
    """Return the log of the error in a view (d, 1 or 2), and its gradient in the view.

    `factors` (g, d, d) are square roots of the covariances, and `priors` are positive.
    """
    k = view.shape[1]
    angles = 2 * np.pi * (np.arange(rays) + 0.5) / rays
    compass = np.array([[1.0, -1.0]]) if k == 1 else np.array([np.cos(angles), np.sin(angles)])
    # Within group i, the view shows centres[i] + spreads[i] z for a standard normal z.
    frames, upper = np.linalg.qr(factors.mT @ view)
    centres, spreads = means @ view, upper.mT
    whiteners = np.linalg.inv(spreads)
    heights = np.log(priors / np.abs(spreads.diagonal(axis1=1, axis2=2)).prod(axis=1))

    # At z = t * ray, group j outscores group i by at² + bt + c, with axes [i, j, ray].
    steps = whiteners @ (spreads @ compass)[:, None]
    gaps = whiteners @ (centres[:, None] - centres)[..., None]
    a, b = (1 - (steps**2).sum(axis=2)) / 2, -(gaps * steps).sum(axis=2)
    c = (heights - heights[:, None])[..., None] - (gaps**2).sum(axis=2) / 2
    group, ray, radius, sign = _boundaries(a, b, c)

    # The mass, and the first two moments of the radius, beyond each boundary.
    orders = (k + np.arange(3)[:, None]) / 2
    scales = 2 ** (orders - k / 2) * special.gamma(orders) / special.gamma(k / 2)
    beyond = sign * priors[group] * scales * special.gammaincc(orders, radius**2 / 2)
    totals = np.zeros((3, len(priors), compass.shape[1]))
    for total, moment in zip(totals, beyond / compass.shape[1], strict=True):
        np.add.at(total, (group, ray), moment)
    mass = totals[0].sum(axis=1)
    first = totals[1] @ compass.T
    second = (compass * totals[2][:, None]) @ compass.T - mass[:, None, None] * np.eye(k)

    slopes = means[:, :, None] * first[:, None] + factors @ (frames @ second)
    error = max(float(mass.sum()), 0) + TINY
    return float(np.log(error)), (slopes @ whiteners).sum(axis=0) / error


def _boundaries(a: Array, b: Array, c: Array) -> tuple[Array, Array, Array, Array]:
    """Return where rays enter (sign 1) and leave (-1) the places in which some rival is ahead."""
    # A rival that looks the same in this view ties everywhere, and the first of the two wins.
    same = np.abs(a) + np.abs(b) + np.abs(c) < 1e-12
    a, b = np.where(same, 0, a), np.where(same, 0, b)
    c = np.where(same, np.tri(len(a), k=-1)[..., None], c)

    low, high = roots(a, b, c)
    opening = np.where(a < 0, -1, 1) * ~np.isnan(low)
    ahead = np.where(np.isnan(low), (a > 0) | ((a == 0) & (c > 0)), a >= 0)  # at t = -inf
    # Count the rivals ahead along each ray. Roots behind its start change only the first count.
    radii = np.concatenate([low, high], axis=1).mT
    changes = np.concatenate([-opening, opening], axis=1).mT
    start = ahead.sum(axis=1)[..., None] + (changes * (radii <= 0)).sum(axis=-1, keepdims=True)
    changes = np.concatenate([start, changes * (radii > 0)], axis=-1)
    radii = np.concatenate([np.zeros(start.shape), np.where(radii > 0, radii, np.inf)], axis=-1)
    order = radii.argsort(axis=-1)
    lost = np.take_along_axis(changes, order, axis=-1).cumsum(axis=-1) > 0
    group, ray, event = np.nonzero(np.diff(lost, prepend=False))
    radius = np.minimum(radii[group, ray, order[group, ray, event]], _FAR)
    return group, ray, radius, np.where(lost[group, ray, event], 1.0, -1.0)


# --------------------------------------------------------------------------------------------------
# Promising lines for many groups, from a search among the orders in which they can lie.
#
# Two groups cannot change places on a line without passing through each other, so each of the g!/2
# orders can hold a local minimum of the error. A population of lines is bred by rearranging those
# orders. Each is judged by the overlap of neighbours, which is cheap and, when the groups are well
# separated, close to the error.


_MOST_AXES = 40  # of Fisher's discriminants, in which to search
_POPULATION = 64
_NEWTON_STEPS = 4


def well_ordered_lines(white: Whitened, work: float, rng: np.random.Generator) -> list[Array]:
    """Return directions, the best first, each with its own order. Three groups need none."""
    if len(white.priors) <= 3 or len(white.root) == 1:
        return []
    axes = white.fisher[:, : min(len(white.priors) - 1, _MOST_AXES)]
    means, factors = white.means @ axes, axes.T @ white.factors
    means, covariances = means - means.mean(axis=0), factors @ factors.mT
    g, d = means.shape
    inverse, signature = np.linalg.pinv(means, rcond=1e-6), rng.standard_normal(g)
    generation = (_NEWTON_STEPS + 1) * (2e6 + _POPULATION * g * (2000 + 8 * d**2))
    lines, values = np.empty((0, d)), np.empty(0)
    children = rng.standard_normal((4 * _POPULATION, d))
    for _ in range(int(np.clip(work / generation, 1, g**3 / 6))):
        children, overlaps = _improve(children, means, covariances, white.priors)
        lines, values = np.vstack([lines, children]), np.concatenate([values, overlaps])
        lines, values = lines[values.argsort()], np.sort(values)
        # One line is kept for each order, which is the same read backwards.
        ranks = (lines @ means.T).argsort().argsort() - (g - 1) / 2
        orders = np.abs((ranks * signature).sum(axis=1))
        kept = np.sort(np.unique(orders, return_index=True)[1])[:_POPULATION]
        lines, values = lines[kept], values[kept]
        positions = lines @ means.T
        children = lines + (_rearranged(positions, rng) - positions) @ inverse.T
        # With more groups than features few orders can be had, so some lines also jump at random.
        reach = rng.random((len(lines), 1)) ** 4 / np.sqrt(d)
        children += reach * rng.standard_normal(lines.shape)
    return [*lines @ axes.T]


def _rearranged(positions: Array, rng: np.random.Generator) -> Array:
    """Rotate a random run of neighbours in each row, and reverse half of those runs."""
    count, g = positions.shape
    first, last = np.sort(rng.integers(g, size=(2, count, 1)), axis=0)
    ranks = positions.argsort().argsort()
    turned = (ranks - first + rng.integers(-2, 3, size=(count, 1))) % (last - first + 1)
    moved = np.where(rng.random((count, 1)) < 0.5, first + turned, last - turned)
    ranks = np.where((first <= ranks) & (ranks <= last), moved, ranks)
    return np.take_along_axis(np.sort(positions), ranks, axis=1)


def _improve(lines: Array, means: Array, covariances: Array, priors: Array) -> tuple[Array, Array]:
    """Return the lines after some Newton steps on the sphere, and their log overlaps."""
    g, d = means.shape
    rows, flat = np.arange(len(lines))[:, None], covariances.reshape(g * d, d).T
    for step in range(_NEWTON_STEPS + 1):
        lines = lines / np.linalg.norm(lines, axis=1, keepdims=True)
        order = (lines @ means.T).argsort()
        variances = ((lines @ flat).reshape(-1, g, d) @ lines[..., None])[rows, order, 0]
        spreads, log_priors = np.sqrt(np.maximum(variances, 1e-12)), np.log(priors)[order]
        gaps = np.diff(means[order], axis=1) / (spreads[:, 1:] + spreads[:, :-1])[..., None]
        z = (gaps @ lines[..., None])[..., 0]
        log_weights = (log_priors[:, 1:] + log_priors[:, :-1]) / 2
        if step < _NEWTON_STEPS:  # the spreads are held fixed
            slopes = special.softmax(log_weights - z**2 / 2, axis=1)
            multiplier = (slopes * z).sum(axis=1)[:, None, None] + 1e-9
            curvature = gaps.mT @ (gaps * (slopes * z)[..., None])
            # The second term keeps the system regular however far apart the groups are.
            ridge = multiplier + 1e-10 * np.trace(curvature, axis1=1, axis2=2)[:, None, None]
            pull = gaps.mT @ slopes[..., None] - multiplier * lines[..., None]
            across = np.eye(d) - lines[:, :, None] * lines[:, None]
            lines += np.linalg.solve(across @ curvature @ across + ridge * np.eye(d), pull)[..., 0]
    return lines, np.asarray(special.logsumexp(log_weights + special.log_ndtr(-z), axis=1))
