"""How far apart groups are: a statistic that follows the Bayes error and costs far less."""

from dataclasses import dataclass

import numpy as np

from cvlib._groups import Groups
from cvlib._types import Array

_ENTRIES_AT_ONCE = 2**18


def bhattacharyya(means: Array, covariances: Array) -> Array:
    """Return each pair's distance, in the order of `triu_indices`. Leading axes hold samples."""
    *samples, g, d = means.shape
    volumes = np.linalg.slogdet(covariances)[1]
    pairs = np.array(np.triu_indices(g, 1))
    step = max(_ENTRIES_AT_ONCE * g // covariances.size, 1)
    distances = []
    for i, j in np.split(pairs, range(step, pairs.shape[1], step), axis=1):
        # The last row of the bordered matrix's factor is the whitened gap between the means.
        bordered = np.full((*samples, len(i), d + 1, d + 1), 1e300)
        bordered[..., :d, :d] = (covariances[..., i, :, :] + covariances[..., j, :, :]) / 2
        bordered[..., d, :d] = means[..., i, :] - means[..., j, :]
        factors = np.linalg.cholesky(bordered)
        volume = np.log(factors.diagonal(axis1=-2, axis2=-1)[..., :d]).sum(axis=-1)
        unlike = volume - (volumes[..., i] + volumes[..., j]) / 4
        distances.append((factors[..., d, :d] ** 2).sum(axis=-1) / 8 + unlike)
    return np.asarray(np.maximum(np.concatenate(distances, axis=-1), 0))


def pair_work(d: int) -> float:
    """Return the work of one Bhattacharyya distance."""
    return d**3 / 2 + 150 * d**2 + 4e3


def pair_weights(distances: Array, priors: Array) -> Array:
    """Return the logs of weights that make each pair count as it does in the Bayes error.

    With equal covariances and a Mahalanobis distance D, a pair's error falls at a rate in
    proportion to ``sqrt(p q) exp(-log(p / q)**2 / (2 D**2))`` times its Bhattacharyya coefficient.
    """
    first, second = np.log(np.maximum(priors, 1e-300))[np.array(np.triu_indices(len(priors), 1))]
    logs = (first + second) / 2 - (first - second) ** 2 / (2 * (8 * distances + 1))
    return np.asarray(logs - np.logaddexp.reduce(logs))


def separation(distances: Array, log_weights: Array) -> Array:
    """Return the Mahalanobis distance with the pairs' mean coefficient. It is nearly normal."""
    return np.asarray(
        np.sqrt(8 * np.maximum(-np.logaddexp.reduce(log_weights - distances, axis=-1), 0))
    )


# --------------------------------------------------------------------------------------------------
# A path of groups: identical at 0, and at 1 as far apart as a fit less its noise.


_LEAST_KEPT = (
    0.02  # of a squared difference that looks like noise, so that the path leads somewhere
)
_FLATTEST = 1e-12  # a covariance's least eigenvalue over its largest
_NOISE_SAMPLES = 24


class SeparationPath:
    """Means move in straight lines, and covariances in the logarithms of their eigenvalues."""

    def __init__(self, fit: Groups, counts: Array, standard_roots: Array) -> None:
        covariances = _denoised_covariances(
            fit.covariances, counts, standard_roots[:_NOISE_SAMPLES]
        )
        # About a mean by rows, a small and wide group would widen faster than it moved away.
        frame = np.linalg.cholesky(covariances.mean(axis=0))
        whitener = np.linalg.inv(frame)
        self.logs, axes = _log_spectra(whitener @ covariances @ whitener.T)
        self.axes, self.priors = frame @ axes, fit.priors
        variances = np.exp(self.logs).sum(axis=1) / counts
        self.means = _denoised_means(fit.means @ whitener.T, variances) @ frame.T

    def __call__(self, t: float) -> Groups:
        return Groups(t * self.means, _composed(t * self.logs, self.axes), self.priors)


def _denoised_means(means: Array, variances: Array) -> Array:
    """Shrink along each principal axis of the means, given each mean's total sampling variance."""
    g, d = means.shape
    rank = min(g - 1, d)
    centred = means - np.average(means, axis=0, weights=1 / variances)
    _, lengths, axes = np.linalg.svd(means - means.mean(axis=0), full_matrices=False)
    noise = variances[:, None] / rank
    signal = _less(lengths[:rank] ** 2 / (g - 1), noise.mean())
    shrunk = centred @ axes[:rank].T * np.sqrt(signal / (signal + noise)) @ axes[:rank]
    return np.asarray(shrunk - shrunk.mean(axis=0))


def _denoised_covariances(covariances: Array, counts: Array, roots: Array) -> Array:
    """Shrink each towards the pooled one, in size and in shape, by what equal ones would show."""
    logs, axes = _against_pooled(covariances, counts)
    alike = _against_pooled(roots @ roots.mT / (counts - 1)[:, None, None], counts)[0]
    sizes, alike_sizes = logs.mean(axis=-1, keepdims=True), alike.mean(axis=-1, keepdims=True)
    shapes, alike_shapes = logs - sizes, alike - alike_sizes
    bias = alike_sizes.mean(axis=0)
    logs = _shrunk(shapes, alike_shapes) + _shrunk(sizes - bias, alike_sizes - bias)
    return _composed(logs, axes)


def _shrunk(seen: Array, alike: Array) -> Array:
    squares = (seen**2).sum(axis=-1, keepdims=True) + 1e-300
    noise = (alike**2).sum(axis=-1, keepdims=True).mean(axis=0)
    return np.asarray(seen * np.sqrt(_less(squares, noise) / squares))


def _less(squares: Array, noise: Array) -> Array:
    return np.asarray(np.maximum(squares - noise, _LEAST_KEPT * squares))


def _against_pooled(covariances: Array, counts: Array) -> tuple[Array, Array]:
    pooled = np.average(covariances, axis=-3, weights=counts - 1, keepdims=True)
    frame = np.linalg.cholesky(pooled)
    whitener = np.linalg.inv(frame)
    logs, axes = _log_spectra(whitener @ covariances @ whitener.mT)
    return logs, frame @ axes


def _log_spectra(covariances: Array) -> tuple[Array, Array]:
    values, axes = np.linalg.eigh(covariances)
    return np.log(np.maximum(values, _FLATTEST * values[..., -1:])), axes


def _composed(logs: Array, axes: Array) -> Array:
    values = np.exp(np.clip(logs, -200, 200))
    values = np.maximum(values, _FLATTEST * values.max(axis=-1, keepdims=True))
    return np.asarray(axes * values[:, None] @ axes.mT)


# --------------------------------------------------------------------------------------------------
# Groups that a sample cannot tell apart.
#
# The Bayes error falls in proportion to the distance between two groups that nearly coincide, and a
# fit finds some distance even where there is none. No correction that is smooth in the data can
# undo that. So the interval's upper end is taken from groups in which such twins are identical, and
# its lower end from groups in which they keep as much of the fitted distance as may be real.


# A pair may be identical if its distance lies within this many standard deviations of the mean for
# identical groups. Measured: at 2.5, pairs just beyond it were covered only 90% of the time, and
# at 3.5 small samples got needlessly wide intervals.
_DEVIATIONS = 3


@dataclass(frozen=True)
class Twins:
    """Sets of groups that may be identical."""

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
        real = np.maximum(1 - least_noise / np.maximum(distances[alike], 1e-300), 0)
        sets = csgraph.connected_components(linked, directed=False)[1]
        return cls(sets, float(np.sqrt(real.max())))

    def merged(self, groups: Groups, counts: Array) -> Groups:
        """Return the groups with each set given its average mean and covariance."""
        weights = (self.sets[:, None] == self.sets) * counts
        weights = weights / weights.sum(axis=1, keepdims=True)
        covariances = np.tensordot(weights, groups.covariances, axes=1)
        return Groups(weights @ groups.means, covariances, groups.priors)
