"""The means and covariances of normal samples, drawn without drawing the rows."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from cvlib._data.separation import bhattacharyya
from cvlib._densities import Densities
from cvlib._estimate import AccuracyWarning, Estimate
from cvlib._groups import Groups, densities
from cvlib._rates.error_rate import error_rate
from cvlib._types import Array


@dataclass(frozen=True, eq=False)
class StandardMoments:
    """The moments of samples from standard normal groups. Any groups' moments follow from them."""

    shifts: Array  # (samples, g, d), the means
    roots: Array  # (samples, g, d, d), lower triangular factors of the scatters

    @classmethod
    def draw(
        cls, counts: Array, d: int, samples: int, rng: np.random.Generator
    ) -> "StandardMoments":
        """Use Bartlett's decomposition. A scatter of rank below d has fewer columns."""
        shape, axis = (samples, len(counts), d), np.arange(d)
        freedom = np.maximum(counts[:, None] - 1 - axis, 0)
        roots = np.zeros((*shape, d))
        roots[..., *np.tril_indices(d, -1)] = rng.standard_normal((*shape[:2], d * (d - 1) // 2))
        roots[..., axis, axis] = np.sqrt(2 * rng.standard_gamma(freedom / 2, shape))
        shifts = rng.standard_normal(shape) / np.sqrt(counts)[:, None]
        return cls(shifts, roots * (freedom > 0)[:, None])

    def applied(self, means: Array, factors: Array) -> tuple[Array, Array]:
        """Return the sample means, and the scatters' factors, of groups with Cholesky `factors`."""
        return means + (factors @ self.shifts[..., None])[..., 0], factors @ self.roots


def work_per_simulated_fit(d: int) -> float:
    """Return the work of drawing one group's moments, and of inverting its covariance."""
    return 3 * d**3 + 700 * d**2 + 2e4


def standardised(groups: Groups, *, rotate: bool = True) -> tuple[Groups, Array, Array]:
    """Return the groups centred and free of units, and the origin and axes that undo that.

    Their mean covariance becomes the identity, or without `rotate` only its diagonal does.
    """
    origin, average = groups.means.mean(axis=0), groups.covariances.mean(axis=0)
    scales = np.sqrt(average.diagonal())
    axes = np.linalg.cholesky(average / np.outer(scales, scales)) if rotate else np.eye(len(scales))
    centred = Groups(groups.means - origin, groups.covariances, groups.priors)
    return centred.project((np.linalg.inv(axes) / scales).T), origin, scales[:, None] * axes


# --------------------------------------------------------------------------------------------------
# Weighted draws on which many rules, or many nearby groups, can be compared at once.


_RARE = 0.2  # Bhattacharyya's bound, below which few of the groups' own draws are near a boundary
_EXPONENTS = special.expit(np.linspace(-8, 8, 321))


def importance_proposal(groups: Groups) -> Densities:
    """Return a mixture of the groups and, if errors are rare, of bridges between close pairs."""
    g, own = len(groups), densities(groups)
    shares = (groups.priors + 1 / g) / 2
    means, covariances = [*groups.means], [*groups.covariances]
    i, j = np.triu_indices(g, 1)
    bounds = (own.log_weights[i] + own.log_weights[j]) / 2
    bounds -= bhattacharyya(groups.means, groups.covariances)
    # Nearby groups get nearby mixtures, so that with one seed they get nearly the same draws.
    bridged = 0.6 * (1 - np.exp(bounds).sum() / _RARE)
    if bridged > 0 and bounds.max() > -np.inf:
        closest = np.sort(np.argsort(-bounds)[: 2 * g])
        closest = closest[bounds[closest] > bounds.max() - 7]
        for pair in closest:
            for mean, covariance in _bridges(own, i[pair], j[pair]):
                means.append(mean)
                covariances.append(covariance)
        weights = np.kron(special.softmax(bounds[closest] / 2), [0.25, 0.5, 0.25])
        shares = np.append((1 - bridged) * shares, bridged * weights)
    stacked = np.array(covariances)
    return Densities(np.array(means), stacked, np.linalg.cholesky(stacked), np.log(shares))


def _bridges(own: Densities, i: int, j: int) -> list[tuple[Array, Array]]:
    """Return Chernoff's geometric mean of two groups, and the ones halfway to each of them."""
    axes, ratios, _ = linalg.svd(own.whiteners[i] @ own.factors[j])
    gap = axes.T @ own.whiteners[i] @ (own.means[j] - own.means[i])
    s, ratios, axes = _EXPONENTS[:, None], ratios**2, own.factors[i] @ axes
    mixed = (1 - s) * ratios + s
    distances = (s * (1 - s) * gap**2 / mixed + np.log(mixed) - (1 - s) * np.log(ratios)).sum(1) / 2
    odds = own.log_weights[j] - own.log_weights[i]
    best = _EXPONENTS[(distances - _EXPONENTS * odds).argmax()]
    bridges = []
    for share in best / 2, best, (1 + best) / 2:
        mixed = (1 - share) * ratios + share
        bridges.append(
            (own.means[i] + axes @ (share * gap / mixed), axes * ratios / mixed @ axes.T)
        )
    return bridges


def importance_draws(mixture: Densities, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return n independent draws (n, d), and the log of the mixture's density at each (n, 1)."""
    parts = rng.choice(len(mixture), n, p=np.exp(mixture.log_weights))
    points = rng.standard_normal((n, mixture.dimension))
    for k, (mean, factor) in enumerate(zip(mixture.means, mixture.factors, strict=True)):
        points[parts == k] = mean + points[parts == k] @ factor.T
    logs = mixture.logs(points)
    top = logs.max(axis=1, keepdims=True)
    return points, top + np.log(np.exp(logs - top).sum(axis=1, keepdims=True))


def score_work(d: int) -> float:
    """Return the work of one quadratic score."""
    return d**2 + 15 * d + 80


def bayes_error_within_budget(
    groups: Groups, work: float, atol: float, rng: np.random.Generator
) -> Estimate:
    """Return the Bayes error within `atol` or 0.1%, or as nearly as `work` allows."""
    draws = max(int(work / (4 * len(groups) * (score_work(groups.dimension) + 200))), 4096)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the standard error tells the same
        return error_rate(groups, n=draws, atol=atol, rtol=None if atol else 1e-3, rng=rng)
