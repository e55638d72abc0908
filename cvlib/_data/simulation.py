"""Simulating fits to normal samples without drawing their rows, and draws on which to score them.

**The fits.** A sample of n rows from N(μ, L L') has the mean μ + L z / √n and the scatter L T T'
L'. By Bartlett's decomposition, T is lower triangular, with standard normal entries below its
diagonal and Tⱼⱼ² ~ χ²(n - j) on it. The cost does not grow with n.

**The draws.** Many fitted rules are compared on one set of importance draws. Their proposal mixes
the groups with *bridges*, the normal densities in proportion to

    pᵢ^(1-s) pⱼ^s,

which lie between two groups i and j, where their errors are: each is group i, tilted by j's lead.

References
----------
Chapter "Faster estimators", section "Importance sampling for rare errors".
Chernoff (1952), for the power s that puts a bridge on the boundary.
Owen and Zhou (2000), for keeping the groups themselves in the mixture.
"""

import math
import warnings
from collections.abc import Iterator

import numpy as np

from cvlib._densities import Densities
from cvlib._estimate import AccuracyWarning, Estimate
from cvlib._groups import Groups
from cvlib._rates.error_rate import error_rate
from cvlib._rates.exact.three_and_four import geometric_means
from cvlib._rates.exact.two_groups import ChiSquare, tail
from cvlib._rates.rule_on_groups import RuleOnGroups, leads, tilted_by
from cvlib._rates.work import work_per_draw
from cvlib._rules import qda
from cvlib._types import Array

# The fits -----------------------------------------------------------------------------------------


def sample_moments(
    groups: Densities, n: int, samples: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the means (samples, g, d) of n rows per group, and their scatters' factors L T."""
    g, d = groups.means.shape
    shape, j = (samples, g, d), np.arange(d)
    freedom = np.maximum(n - 1.0 - j, 0)
    T = np.zeros((*shape, d))
    T[..., *np.tril_indices(d, -1)] = rng.standard_normal((samples, g, d * (d - 1) // 2))
    T[..., j, j] = np.sqrt(2 * rng.standard_gamma(freedom / 2, shape))
    T *= freedom > 0  # a scatter of rank below d has fewer columns
    shifts = groups.factors @ rng.standard_normal((*shape, 1)) / math.sqrt(n)
    return groups.means + shifts[..., 0], groups.factors @ T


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
_NEGLIGIBLE = 1e-3  # a pair whose bound is below this share of the largest gets no bridge
_BRIDGE_SHARES = 0.25, 0.5, 0.25
_HIGHEST_POWER = 0.999  # beyond 1, a bridge need not be a density

_FEWEST_DRAWS = 4096
_DEAREST_SAMPLER = 4  # times the work of scoring, which allows for controls and tilts
_USUAL_RTOL = 1e-3


def importance_proposal(groups: Groups) -> Densities:
    """Return a mixture of the groups and, if errors are rare, of bridges between close pairs."""
    g, bayes = len(groups), RuleOnGroups.of(groups, qda(groups))
    shares = (groups.priors + 1 / g) / 2  # so that a rare group has draws too
    parts = [*zip(groups.means, groups.covariances, strict=True)]

    pairs = np.transpose(np.triu_indices(g, 1))
    bounds = geometric_means(bayes.truth, pairs)  # Bhattacharyya's, on each pair's error
    for_bridges = _MOST_FOR_BRIDGES * (1 - bounds.sum() / _RARE)
    if for_bridges > 0 and bounds.any():
        closest = np.sort(np.argsort(-bounds)[: _PAIRS_PER_GROUP * g])
        closest = closest[bounds[closest] > _NEGLIGIBLE * bounds.max()]
        parts += [bridge for i, j in pairs[closest] for bridge in _bridges(bayes, i, j)]
        roots = np.sqrt(bounds[closest])
        bridge_shares = np.kron(roots / roots.sum(), _BRIDGE_SHARES)
        shares = np.append((1 - for_bridges) * shares, for_bridges * bridge_shares)

    means, covariances = map(np.array, zip(*parts, strict=True))
    return Densities(means, covariances, np.linalg.cholesky(covariances), np.log(shares))


def _bridges(bayes: RuleOnGroups, i: int, j: int) -> Iterator[tuple[Array, Array]]:
    """Yield the moments of the bridge on the boundary, and of those halfway to each group."""
    lead, L = leads(bayes, i, i, [j]), bayes.truth.factors[i]
    _, _, saddle = tail(*map(ChiSquare.of, *lead))
    best = min(saddle, _HIGHEST_POWER)
    for s in best / 2, best, (1 + best) / 2:
        factor, shift = tilted_by(lead, s)
        root = L @ factor
        yield bayes.truth.means[i] + L @ shift, root @ root.T


def importance_draws(mixture: Densities, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return n independent draws (n, d), and the log of the mixture's density at each (n, 1)."""
    parts = rng.choice(len(mixture), n, p=np.exp(mixture.log_weights))
    points = rng.standard_normal((n, mixture.dimension))
    for k, (mean, factor) in enumerate(zip(mixture.means, mixture.factors, strict=True)):
        points[parts == k] = mean + points[parts == k] @ factor.T
    return points, np.logaddexp.reduce(mixture.logs(points), axis=1, keepdims=True)


def bayes_error_within_budget(
    groups: Groups, work: float, atol: float, rng: np.random.Generator
) -> Estimate:
    """Return the Bayes error within `atol` (0.1% if that is 0), or as nearly as `work` allows."""
    each = _DEAREST_SAMPLER * work_per_draw(len(groups), groups.dimension, is_bayes=True)
    draws = max(int(work / each), _FEWEST_DRAWS)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # its error shows that
        return error_rate(groups, n=draws, atol=atol, rtol=None if atol else _USUAL_RTOL, rng=rng)
