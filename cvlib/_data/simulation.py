"""Simulating fits to normal samples without drawing their rows, and draws on which to score them.

**The fits.** A sample of n rows from N(μ, L L') has the mean μ + L z / √n and the scatter L T T'
L'. By Bartlett's decomposition, T is lower triangular, with standard normal entries below its
diagonal and Tⱼⱼ² ~ χ²(n - j) on it. The cost does not grow with n, and one z and T serve any μ and
L.

**The draws.** Many fitted rules are compared on one set of importance draws. Their proposal mixes
the groups with *bridges*, the normal densities in proportion to

    pᵢ^(1-s) pⱼ^s,

which lie between two groups i and j, where their errors are.

References
----------
Chapter "Faster estimators", section "Importance sampling for rare errors".
Chernoff (1952), for the power s that puts a bridge on the boundary.
Owen and Zhou (2000), for keeping the groups themselves in the mixture.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from cvlib._densities import Densities
from cvlib._estimate import AccuracyWarning, Estimate
from cvlib._groups import Groups, densities
from cvlib._rates.error_rate import error_rate
from cvlib._rates.work import work_per_draw_of_auto
from cvlib._types import Array

# The fits -----------------------------------------------------------------------------------------


@dataclass(frozen=True, eq=False)
class StandardMoments:
    """The moments of samples from standard normal groups. Any groups' moments follow from them."""

    shifts: Array  # (samples, g, d), the means z / √n
    roots: Array  # (samples, g, d, d), the factors T of the scatters

    @classmethod
    def draw(
        cls, counts: Array, d: int, samples: int, rng: np.random.Generator
    ) -> "StandardMoments":
        """Use Bartlett's decomposition. A scatter of rank below d has fewer columns."""
        shape, j = (samples, len(counts), d), np.arange(d)
        freedom = np.maximum(counts[:, None] - 1 - j, 0)
        T = np.zeros((*shape, d))
        T[..., *np.tril_indices(d, -1)] = rng.standard_normal((*shape[:2], d * (d - 1) // 2))
        T[..., j, j] = np.sqrt(2 * rng.standard_gamma(freedom / 2, shape))
        z = rng.standard_normal(shape)
        return cls(z / np.sqrt(counts)[:, None], T * (freedom > 0)[:, None])

    def applied(self, means: Array, factors: Array) -> tuple[Array, Array]:
        """Return the sample means, and the scatters' factors, of groups with Cholesky `factors`."""
        return means + (factors @ self.shifts[..., None])[..., 0], factors @ self.roots


def standardised(groups: Groups, *, rotate: bool) -> Groups:
    """Return the groups centred and free of units.

    Their mean covariance becomes the identity, or without `rotate` only its diagonal does.
    """
    origin, average = groups.means.mean(axis=0), groups.covariances.mean(axis=0)
    scales = np.sqrt(average.diagonal())
    axes = np.linalg.cholesky(average / np.outer(scales, scales)) if rotate else np.eye(len(scales))
    centred = Groups(groups.means - origin, groups.covariances, groups.priors)
    return centred.project((np.linalg.inv(axes) / scales).T)


# The draws ----------------------------------------------------------------------------------------


# The weights allow for any proposal, so these set only how noisy they are.
_RARE = 0.2  # Bhattacharyya's bound, below which few of the groups' own draws are near a boundary
_MOST_FOR_BRIDGES = 0.6  # of the draws
_PAIRS_PER_GROUP = 2
_LOG_NEGLIGIBLE = 7  # a pair whose bound is this far below the largest gets no bridge
_BRIDGE_SHARES = 0.25, 0.5, 0.25
_POWERS = special.expit(np.linspace(-8, 8, 321))  # among which s is sought

_FEWEST_DRAWS = 4096
_USUAL_RTOL = 1e-3


def importance_proposal(groups: Groups) -> Densities:
    """Return a mixture of the groups and, if errors are rare, of bridges between close pairs."""
    g, own = len(groups), densities(groups)
    shares = (groups.priors + 1 / g) / 2  # so that a rare group has draws too
    means, covariances = [*groups.means], [*groups.covariances]

    # A pair's error is at most √(πᵢ πⱼ) exp(-their Bhattacharyya distance).
    i, j = np.triu_indices(g, 1)
    log_bounds = (own.log_weights[i] + own.log_weights[j]) / 2
    log_bounds -= np.array([_bhattacharyya(own, pair) for pair in np.column_stack([i, j])])

    for_bridges = _MOST_FOR_BRIDGES * (1 - np.exp(log_bounds).sum() / _RARE)
    if for_bridges > 0 and log_bounds.max() > -np.inf:
        closest = np.sort(np.argsort(-log_bounds)[: _PAIRS_PER_GROUP * g])
        closest = closest[log_bounds[closest] > log_bounds.max() - _LOG_NEGLIGIBLE]
        for pair in closest:
            for mean, covariance in _bridges(own, i[pair], j[pair]):
                means.append(mean)
                covariances.append(covariance)
        bridge_shares = np.kron(special.softmax(log_bounds[closest] / 2), _BRIDGE_SHARES)
        shares = np.append((1 - for_bridges) * shares, for_bridges * bridge_shares)

    stacked = np.array(covariances)
    return Densities(np.array(means), stacked, np.linalg.cholesky(stacked), np.log(shares))


def _bhattacharyya(own: Densities, pair: Array) -> float:
    """Return -log ∫ √(pᵢ pⱼ) = δ' Σ⁻¹ δ / 8 + log(|Σ| / √(|Σᵢ| |Σⱼ|)) / 2, with Σ their mean."""
    covariances, delta = own.covariances[pair], np.subtract(*own.means[pair])
    mean = covariances.mean(axis=0)
    of_covariances = np.linalg.slogdet(mean)[1] - np.linalg.slogdet(covariances)[1].mean()
    return float(delta @ np.linalg.solve(mean, delta) / 8 + of_covariances / 2)


def _bridges(own: Densities, i: int, j: int) -> list[tuple[Array, Array]]:
    """Return the moments of the bridge at Chernoff's s, and of those halfway to each group."""
    # Along these axes group i is standard, and group j has the means δ and independent variances.
    rotation, deviations, _ = linalg.svd(own.whiteners[i] @ own.factors[j])
    delta = rotation.T @ own.whiteners[i] @ (own.means[j] - own.means[i])
    variances = deviations**2
    axes = own.factors[i] @ rotation

    s = _POWERS[:, None]
    m = (1 - s) * variances + s
    terms = s * (1 - s) * delta**2 / m + np.log(m) - (1 - s) * np.log(variances)
    chernoff_distances = terms.sum(axis=1) / 2
    log_odds = own.log_weights[j] - own.log_weights[i]
    best = _POWERS[(chernoff_distances - _POWERS * log_odds).argmax()]

    bridges = []
    for s in best / 2, best, (1 + best) / 2:
        m = (1 - s) * variances + s
        mean = own.means[i] + axes @ (s * delta / m)
        covariance = axes * variances / m @ axes.T
        bridges.append((mean, covariance))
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


def bayes_error_within_budget(
    groups: Groups, work: float, atol: float, rng: np.random.Generator
) -> Estimate:
    """Return the Bayes error within `atol` (0.1% if that is 0), or as nearly as `work` allows."""
    draws = max(int(work / work_per_draw_of_auto(*groups.means.shape)), _FEWEST_DRAWS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the standard error tells the same
        return error_rate(groups, n=draws, atol=atol, rtol=None if atol else _USUAL_RTOL, rng=rng)
