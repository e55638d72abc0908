"""The Bayes error on a line or in a plane, in forms that are cheap enough to search with.

A *view* V has k = 1 or 2 columns, and shows group i as N(V'μᵢ, V'ΣᵢV). Its Bayes error θ(V) comes
here in three grades.

`Whitened.exact_error` is the exact integral.

`log_error` integrates each group's error exactly along rays from its mean. If a ray is
misclassified from the radius r₁ to r₂, it adds

    πᵢ [P(χₖ > r₁) - P(χₖ > r₂)] / (the number of rays).

On a line the two rays are the whole integral; in the plane they are the nodes of the trapezoidal
rule in the angle. Moving a Bayes boundary changes the error only to second order. So the gradient
in V holds the regions fixed, and needs only the first two moments of the misclassified points.

`well_ordered_lines` counts only the overlap of neighbours i and j on a line,

    Σ √(πᵢ πⱼ) Φ(-z),      z = (the gap between their means) / (the sum of their spreads),

which is close to θ when the groups are well separated.

References
----------
Chapter "Multivariate classification", section "Fewer dimensions".
Röhl and Weihs (1999), for choosing a view by its error rate.
"""

import numpy as np
from scipy import linalg, special

from cvlib._groups import Groups, densities
from cvlib._rates.error_rate import error_rate
from cvlib._rates.exact.line_and_plane import misclassified_intervals
from cvlib._rates.rule_on_groups import FARTHEST_DRAW
from cvlib._rates.work import work_per_exact_view, work_per_newton_step
from cvlib._rules import Rule
from cvlib._types import TINY, Array


class Whitened:
    """The groups of positive prior, centred. A view is orthonormal, of shape (d, k)."""

    def __init__(self, groups: Groups) -> None:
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
        g, d = self.means.shape
        return work_per_exact_view(g, d, k)

    def in_features(self, view: Array) -> Array:
        """Return a view in the features' units, first the axis on which the means differ most."""
        view = view @ _principal_axes(self.means @ view, self.priors)
        # Each axis rises with the feature that it is most correlated with.
        correlations = self.root @ view / np.linalg.norm(self.root, axis=1, keepdims=True)
        signs = np.sign(correlations[np.abs(correlations).argmax(axis=0), range(view.shape[1])])
        return self.whitener.T @ view * signs


def _principal_axes(means: Array, priors: Array) -> Array:
    """Return those of centred means as columns, the longest first."""
    return np.linalg.eigh(means.T * priors @ means)[1][:, ::-1]


# Along rays ---------------------------------------------------------------------------------------


def log_error(
    view: Array, means: Array, factors: Array, priors: Array, rays: int
) -> tuple[float, Array]:
    """Return the log of the error in a view (d, 1 or 2), and its gradient in the view.

    `factors` (g, d, d) are square roots of the covariances, and `priors` are positive.
    """
    g, k = len(priors), view.shape[1]
    angles = 2 * np.pi * (np.arange(rays) + 0.5) / rays
    u = np.array([[1.0, -1.0]]) if k == 1 else np.array([np.cos(angles), np.sin(angles)])
    rays = u.shape[1]

    # Within group i, the view shows its mean + L[i] z for a standard normal z.
    frames, upper = np.linalg.qr(factors.mT @ view)
    L = upper.mT
    starts, ends = np.clip(misclassified_intervals(means @ view, L, priors, u), 0, FARTHEST_DRAW)
    _, group, ray = filled = np.nonzero(starts < ends)

    # E χₖ^p [χₖ > radius] for p = 0, 1 and 2 is an incomplete gamma function of order (k + p) / 2.
    orders = (k + np.arange(3)[:, None]) / 2
    whole_moments = 2 ** (orders - k / 2) * special.gamma(orders) / special.gamma(k / 2)
    beyond_start = special.gammaincc(orders, starts[filled] ** 2 / 2)
    beyond_end = special.gammaincc(orders, ends[filled] ** 2 / 2)
    between = priors[group] * whole_moments * (beyond_start - beyond_end)
    moments = np.zeros((3, g, rays))
    for total, terms in zip(moments, between / rays, strict=True):
        np.add.at(total, (group, ray), terms)

    # The integrals of 1, z and zz' - I over each group's errors. The last two are those of the
    # scores of its mean and its covariance, which the chain rule carries to the view.
    mass = moments[0].sum(axis=1)
    first = moments[1] @ u.T
    second = (u * moments[2][:, None]) @ u.T - mass[:, None, None] * np.eye(k)
    through_means = means[:, :, None] * first[:, None]
    through_covariances = factors @ (frames @ second)
    gradient = ((through_means + through_covariances) @ np.linalg.inv(L)).sum(axis=0)

    theta = max(float(mass.sum()), 0) + TINY
    return float(np.log(theta)), gradient / theta


# By the overlap of neighbours ---------------------------------------------------------------------

# These shape a search for starting points, and the result is judged by its exact error.
_MOST_AXES = 40  # of Fisher's discriminants, in which to search
_POPULATION = 64
_FIRST_GENERATION = 4 * _POPULATION
_GENERATIONS_DIVISOR = 6  # g groups get at most g³ / 6 generations
_NEWTON_STEPS = 4
_LONGEST_ROTATION = 2  # places
_JUMP_POWER = 4  # of a uniform draw, so that most random jumps are short
# Floors that keep the arithmetic regular, however far apart or flat the groups are.
_PINV_RCOND, _LEAST_VARIANCE, _LEAST_MULTIPLIER, _RIDGE = 1e-6, 1e-12, 1e-9, 1e-10


def well_ordered_lines(white: Whitened, work: float, rng: np.random.Generator) -> list[Array]:
    """Return promising directions, the best first, each with the groups in its own order.

    Two groups cannot change places on a line without passing through each other, so each of the
    g!/2 orders can hold a local minimum of the error. A population of lines is bred by rearranging
    those orders. Three groups have so few that they need no such search.
    """
    if len(white.priors) <= 3 or len(white.root) == 1:
        return []
    axes = white.fisher[:, : min(len(white.priors) - 1, _MOST_AXES)]
    means = white.means @ axes
    means = means - means.mean(axis=0)
    factors = axes.T @ white.factors
    covariances = factors @ factors.mT
    g, d = means.shape
    positions_to_line = np.linalg.pinv(means, rcond=_PINV_RCOND).T
    signature = rng.standard_normal(g)

    work_per_generation = (_NEWTON_STEPS + 1) * work_per_newton_step(_POPULATION, g, d)
    generations = int(np.clip(work / work_per_generation, 1, g**3 / _GENERATIONS_DIVISOR))
    lines, overlaps = np.empty((0, d)), np.empty(0)
    children = rng.standard_normal((_FIRST_GENERATION, d))
    for _ in range(generations):
        children, their_overlaps = _improved(children, means, covariances, white.priors)
        lines = np.vstack([lines, children])
        overlaps = np.concatenate([overlaps, their_overlaps])
        lines, overlaps = lines[overlaps.argsort()], np.sort(overlaps)

        # The best line is kept for each order. Its fingerprint is the same read backwards.
        centred_ranks = (lines @ means.T).argsort().argsort() - (g - 1) / 2
        fingerprints = np.abs((centred_ranks * signature).sum(axis=1))
        kept = np.sort(np.unique(fingerprints, return_index=True)[1])[:_POPULATION]
        lines, overlaps = lines[kept], overlaps[kept]

        positions = lines @ means.T
        children = lines + (_rearranged(positions, rng) - positions) @ positions_to_line
        # With more groups than features few orders can be had, so some lines also jump at random.
        lengths = rng.random((len(lines), 1)) ** _JUMP_POWER / np.sqrt(d)
        children += lengths * rng.standard_normal(lines.shape)
    return [*lines @ axes.T]


def _rearranged(positions: Array, rng: np.random.Generator) -> Array:
    """Rotate a random run of neighbours in each row, and reverse half of those runs."""
    count, g = positions.shape
    first, last = np.sort(rng.integers(g, size=(2, count, 1)), axis=0)
    rotations = rng.integers(-_LONGEST_ROTATION, _LONGEST_ROTATION + 1, size=(count, 1))
    forwards = rng.random((count, 1)) < 0.5

    ranks = positions.argsort().argsort()
    place_in_run = (ranks - first + rotations) % (last - first + 1)
    moved = np.where(forwards, first + place_in_run, last - place_in_run)
    ranks = np.where((first <= ranks) & (ranks <= last), moved, ranks)
    return np.take_along_axis(np.sort(positions), ranks, axis=1)


def _improved(lines: Array, means: Array, covariances: Array, priors: Array) -> tuple[Array, Array]:
    """Return the lines after some Newton steps on the sphere, and the logs of their overlaps."""
    g, d = means.shape
    rows = np.arange(len(lines))[:, None]
    side_by_side = covariances.reshape(g * d, d).T
    for step in range(_NEWTON_STEPS + 1):
        lines = lines / np.linalg.norm(lines, axis=1, keepdims=True)
        order = (lines @ means.T).argsort()
        variances = ((lines @ side_by_side).reshape(-1, g, d) @ lines[..., None])[rows, order, 0]
        spreads = np.sqrt(np.maximum(variances, _LEAST_VARIANCE))
        log_priors = np.log(priors)[order]

        # For each two neighbours, z = gap @ line.
        gaps = np.diff(means[order], axis=1) / (spreads[:, 1:] + spreads[:, :-1])[..., None]
        z = (gaps @ lines[..., None])[..., 0]
        log_weights = (log_priors[:, 1:] + log_priors[:, :-1]) / 2
        if step < _NEWTON_STEPS:
            lines += _newton_step(lines, gaps, z, log_weights)
    return lines, np.asarray(special.logsumexp(log_weights + special.log_ndtr(-z), axis=1))


def _newton_step(lines: Array, gaps: Array, z: Array, log_weights: Array) -> Array:
    """Return the step that lessens the overlap, with the spreads fixed and the length kept at 1.

    The overlap has the gradient -Σ weight φ(z) gap, and the Hessian Σ weight φ(z) z gap gap'.
    """
    identity = np.eye(lines.shape[1])
    slopes = special.softmax(log_weights - z**2 / 2, axis=1)  # weight φ(z), up to a factor
    lagrange = (slopes * z).sum(axis=1)[:, None, None] + _LEAST_MULTIPLIER
    descent = gaps.mT @ slopes[..., None] - lagrange * lines[..., None]
    hessian = gaps.mT @ (gaps * (slopes * z)[..., None])
    ridge = lagrange + _RIDGE * np.trace(hessian, axis1=1, axis2=2)[:, None, None]
    across = identity - lines[:, :, None] * lines[:, None]
    return np.linalg.solve(across @ hessian @ across + ridge * identity, descent)[..., 0]
