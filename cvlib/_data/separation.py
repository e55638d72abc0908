"""How far apart groups are, and a family of groups that differ only in that.

`corrected_bayes` needs a statistic that follows the Bayes error, and costs far less. Two groups,
with the mean Σ of their covariances and the gap δ between their means, have the Bhattacharyya
distance

    B = -log ∫ √(pᵢ pⱼ) dx = δ'Σ⁻¹δ / 8 + log(|Σ| / √(|Σᵢ| |Σⱼ|)) / 2.

With weights w that make each pair count as it does in the Bayes error, the *separation* is

    √(-8 log Σ w exp(-B)).

For two groups with one covariance, that is their Mahalanobis distance. It is nearly normal in
samples.

References
----------
Chapter "Your own data", section "The normal model's figure".
Fukunaga (1990), for the Bhattacharyya distance.
"""

from dataclasses import dataclass

import numpy as np

from cvlib._groups import Groups
from cvlib._types import TINY, Array

_ENTRIES_AT_ONCE = 2**18  # Chosen: limits memory, and changes no result


def bhattacharyya(means: Array, covariances: Array) -> Array:
    """Return each pair's B, in the order of `triu_indices`. Leading axes hold samples."""
    *samples, g, d = means.shape
    log_dets = np.linalg.slogdet(covariances)[1]
    pairs = np.array(np.triu_indices(g, 1))
    step = max(_ENTRIES_AT_ONCE * g // covariances.size, 1)
    distances = []
    for i, j in np.split(pairs, range(step, pairs.shape[1], step), axis=1):
        # Border Σ by δ, with a corner so large that the whole is positive definite. The last row of
        # its Cholesky factor is then δ whitened, and no system has to be solved.
        bordered = np.full((*samples, len(i), d + 1, d + 1), 1 / TINY)
        bordered[..., :d, :d] = (covariances[..., i, :, :] + covariances[..., j, :, :]) / 2
        bordered[..., d, :d] = means[..., i, :] - means[..., j, :]
        L = np.linalg.cholesky(bordered)
        of_means = (L[..., d, :d] ** 2).sum(axis=-1) / 8
        half_log_det = np.log(L.diagonal(axis1=-2, axis2=-1)[..., :d]).sum(axis=-1)
        of_covariances = half_log_det - (log_dets[..., i] + log_dets[..., j]) / 4
        distances.append(of_means + of_covariances)
    return np.maximum(np.concatenate(distances, axis=-1), 0)


def pair_weights(distances: Array, priors: Array) -> Array:
    """Return log w, where w sums to 1.

    With equal covariances and a Mahalanobis distance D, a pair's error falls at a rate in
    proportion to √(πᵢ πⱼ) exp(-log(πᵢ / πⱼ)² / (2 D²)) times exp(-B).
    """
    i, j = np.triu_indices(len(priors), 1)
    log_priors = np.log(np.maximum(priors, TINY))
    log_odds = log_priors[i] - log_priors[j]
    D_squared = 8 * distances + 1  # the 1 leaves some weight to a pair that coincides
    log_w = (log_priors[i] + log_priors[j]) / 2 - log_odds**2 / (2 * D_squared)
    return log_w - np.logaddexp.reduce(log_w)


def separation(distances: Array, log_weights: Array) -> Array:
    """Return the separation, from each pair's B along the last axis."""
    log_mean = np.logaddexp.reduce(log_weights - distances, axis=-1)
    return np.sqrt(8 * np.maximum(-log_mean, 0))


# The family of groups -----------------------------------------------------------------------------

# Chosen, and checked by benchmarks/calibration.py.
_LEAST_KEPT = (
    0.02  # of a squared difference that looks like noise, so that the path leads somewhere
)
_NOISE_SAMPLES = 24  # from which to learn how unequal equal covariances look
# Chosen: limits that keep a covariance usable, however far the path is followed.
_FLATTEST = 1e-12  # its least eigenvalue over its largest
_LARGEST_LOG = 200


class SeparationPath:
    """Groups as a function of t: identical at 0, and at 1 as far apart as a fit less its noise.

    Means move in straight lines, and covariances in the logarithms of their eigenvalues.
    `standard_roots` are simulated factors of the scatters of standard normal groups.
    """

    def __init__(self, fit: Groups, counts: Array, standard_roots: Array) -> None:
        self.priors = fit.priors
        covariances = _denoised_covariances(
            fit.covariances, counts, standard_roots[:_NOISE_SAMPLES]
        )
        # At 0 all have the plain mean of these. About a mean by rows, a small and wide group would
        # widen faster than it moved away.
        L = np.linalg.cholesky(covariances.mean(axis=0))
        W = np.linalg.inv(L)
        self.log_eigenvalues, axes = _log_spectra(W @ covariances @ W.T)
        self.axes = L @ axes
        noise_of_means = np.exp(self.log_eigenvalues).sum(axis=1) / counts
        self.means = _denoised_means(fit.means @ W.T, noise_of_means) @ L.T

    def __call__(self, t: float) -> Groups:
        return Groups(t * self.means, _composed(t * self.log_eigenvalues, self.axes), self.priors)


def _denoised_means(means: Array, variances: Array) -> Array:
    """Shrink along each principal axis of the means, given each mean's total sampling variance.

    The factor is the root of the usual signal / (signal + noise), since what should come out right
    is the squared distance between the means, and not their positions.
    """
    g, d = means.shape
    rank = min(g - 1, d)
    _, lengths, axes = np.linalg.svd(means - means.mean(axis=0), full_matrices=False)
    axes = axes[:rank]
    noise = variances[:, None] / rank
    signal = _less_noise(lengths[:rank] ** 2 / (g - 1), noise.mean())

    centred = means - np.average(means, axis=0, weights=1 / variances)
    shrunk = centred @ axes.T * np.sqrt(signal / (signal + noise)) @ axes
    return shrunk - shrunk.mean(axis=0)


def _denoised_covariances(covariances: Array, counts: Array, roots: Array) -> Array:
    """Shrink each towards the pooled one, in size and in shape, by what equal ones would show.

    Against the pooled covariance, a size is the mean of the log eigenvalues, and a shape the rest.
    """
    logs, axes = _against_pooled(covariances, counts)
    sizes = logs.mean(axis=-1, keepdims=True)
    null_logs, _ = _against_pooled(roots @ roots.mT / (counts - 1)[:, None, None], counts)
    null_sizes = null_logs.mean(axis=-1, keepdims=True)
    bias = null_sizes.mean(axis=0)  # a small group's determinant comes out too small

    shapes = _shrunk(logs - sizes, null_logs - null_sizes)
    sizes = _shrunk(sizes - bias, null_sizes - bias)
    return _composed(shapes + sizes, axes)


def _shrunk(seen: Array, null: Array) -> Array:
    """Shorten each vector, so that its squared length loses the mean of the simulated ones'."""
    squares = (seen**2).sum(axis=-1, keepdims=True) + TINY
    noise = (null**2).sum(axis=-1, keepdims=True).mean(axis=0)
    return seen * np.sqrt(_less_noise(squares, noise) / squares)


def _less_noise(squares: Array, noise: Array) -> Array:
    return np.maximum(squares - noise, _LEAST_KEPT * squares)


def _against_pooled(covariances: Array, counts: Array) -> tuple[Array, Array]:
    """Return the log eigenvalues relative to the pooled covariance, and axes for `_composed`."""
    pooled = np.average(covariances, axis=-3, weights=counts - 1, keepdims=True)
    L = np.linalg.cholesky(pooled)
    W = np.linalg.inv(L)
    logs, axes = _log_spectra(W @ covariances @ W.mT)
    return logs, L @ axes


def _log_spectra(covariances: Array) -> tuple[Array, Array]:
    eigenvalues, axes = np.linalg.eigh(covariances)
    return np.log(np.maximum(eigenvalues, _FLATTEST * eigenvalues[..., -1:])), axes


def _composed(logs: Array, axes: Array) -> Array:
    """Return the covariances with these log eigenvalues along these axes."""
    eigenvalues = np.exp(np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG))
    eigenvalues = np.maximum(eigenvalues, _FLATTEST * eigenvalues.max(axis=-1, keepdims=True))
    return axes * eigenvalues[:, None] @ axes.mT


# Groups that a sample cannot tell apart -----------------------------------------------------------


# Measured: a pair may be identical if its distance lies within this many standard deviations of the
# mean for identical groups. At 2.5, pairs just beyond it were covered only 90% of the time, and at
# 3.5 small samples got needlessly wide intervals.
_DEVIATIONS = 3


@dataclass(frozen=True)
class Twins:
    """Sets of groups that may be identical.

    The Bayes error falls in proportion to the distance between two groups that nearly coincide and
    have like priors, and a fit finds some distance even where there is none. No correction that is
    smooth in the data can undo that. So the interval's upper end is taken from groups in which such
    twins are identical, and its lower end from groups in which they keep as much of the fitted
    distance as may be real.
    """

    sets: Array  # a number for each group, which it shares with those that it cannot be told from
    real_share: float  # of the fitted distance between twins, the most that need not be noise

    @classmethod
    def among(cls, g: int, distances: Array, if_identical: Array) -> "Twins | None":
        """Find them from each pair's Bhattacharyya distance, and rows of simulated ones."""
        from scipy.sparse import csgraph  # slow to import

        seen, null = np.sqrt(distances), np.sqrt(if_identical)  # the roots are nearly normal
        mean, spread = null.mean(axis=0), null.std(axis=0)
        alike = seen < mean + _DEVIATIONS * spread
        if not alike.any():
            return None
        linked = np.zeros((g, g), dtype=bool)
        linked[np.triu_indices(g, 1)] = alike
        # Noise adds to a Bhattacharyya distance, which is a square.
        least_noise = np.maximum(mean - _DEVIATIONS * spread, 0)[alike] ** 2
        real = np.maximum(1 - least_noise / np.maximum(distances[alike], TINY), 0)
        sets = csgraph.connected_components(linked, directed=False)[1]
        return cls(sets, float(np.sqrt(real.max())))

    def merged(self, groups: Groups, counts: Array) -> Groups:
        """Return the groups with each set given its average mean and covariance."""
        weights = (self.sets[:, None] == self.sets) * counts
        weights = weights / weights.sum(axis=1, keepdims=True)
        covariances = np.tensordot(weights, groups.covariances, axes=1)
        return Groups(weights @ groups.means, covariances, groups.priors)
