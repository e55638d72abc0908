"""The scores that each row gets from a rule fitted to all the other rows, without refitting.

Dropping a row that lies r from the mean of its n rows moves that mean by -r / (n - 1), and makes
the covariance ``scatter / (n - 2) - weight * r r'`` with ``weight = n / ((n - 1)(n - 2))``.
Arrays here have the features before the rows, (..., d, rows), and leading axes hold separate
samples. A score is twice the log of prior times density, up to a term that all groups share.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cvlib._eigenvector import dot, updated_leading_vectors
from cvlib._moments import Moments, add_diagonal, summarise
from cvlib._types import Array

RULES = ("qda", "lda", "projection")


class Downdates:
    """The fits that lack one row. Methods take a group and residuals r of rows of that group.

    Shrinkage's target also loses a little with each row, and that change has full rank. So `qda`
    and `lda` return the lowest and the highest that each score can be; without shrinkage the two
    are equal. `projection` is exact either way.
    """

    def __init__(self, moments: Moments, priors: Array | None, shrinkage: float = 0.0) -> None:
        self.moments, self.priors, self.shrinkage = moments, priors, shrinkage
        counts = moments.counts
        self.weights = (1 - shrinkage) * counts / ((counts - 1) * (counts - 2))
        self.stretches = counts / (counts - 1)  # the row's distance from the new mean, over r
        self.whole = moments.scatters * ((1 - shrinkage) / (counts - 1))[:, None, None]
        self.short = moments.scatters * ((1 - shrinkage) / (counts - 2))[:, None, None]
        if shrinkage:
            self.ridge = shrinkage * moments.target(fewer=1)
            self.whole = add_diagonal(self.whole, self.ridge)
            self.short = add_diagonal(self.short, self.ridge)

    def scores(self, rule: str, group: int, r: Array) -> tuple[Array, Array]:
        """Return the lowest and highest scores (..., g, rows) of the rule with that name."""
        if rule in ("qda", "lda"):
            return self.qda(group, r) if rule == "qda" else self.lda(group, r)
        scores = self.projection(group, r, variance_as_sd=rule == "projection_as_published")
        return scores, scores

    def qda(self, group: int, r: Array) -> tuple[Array, Array]:
        """Bound the quadratic scores, by Sherman-Morrison and the determinant lemma."""
        whiteners, log_dets = self._whole_whiteners
        white = whiteners @ (r[..., None, :, :] + self._gaps(group)[..., None])
        distances = dot(white, white)
        volumes = np.repeat(log_dets[..., None], r.shape[-1], axis=-1)
        length, kept = self._leverage(group, r)
        distances[..., group, :] = self.stretches[group] ** 2 * length / kept
        volumes[..., group, :] = self._short_whiteners[1][..., group, None] + np.log(kept)
        return self._bounds(group, r, distances, volumes)

    def lda(self, group: int, r: Array) -> tuple[Array, Array]:
        """Bound the linear scores: the pooled covariance changes by rank one as well."""
        shares = self._shares(group)
        pooled = np.einsum("k,...kde->...de", shares, self._covariances(group))
        whitener, _ = _whiten(pooled)
        white, gaps = whitener @ r, self._gaps(group) @ whitener.mT
        length, along = dot(white, white)[..., None, :], gaps @ white
        weight = shares[group] * self.weights[group]
        distances = length + 2 * along + (gaps**2).sum(axis=-1, keepdims=True)
        distances += weight * (length + along) ** 2 / _positive(1 - weight * length)
        distances[..., group, :] *= self.stretches[group] ** 2
        return self._bounds(group, r, distances, None)

    def projection(self, group: int, r: Array, *, variance_as_sd: bool = False) -> Array:
        """Return the quadratic scores on each row's own line of eq. (12)."""
        covariances = self._covariances(group)
        v = self._directions(group, r, covariances)
        along = dot(v, r)
        offsets = along[..., None, :] + self._gaps(group) @ v
        offsets[..., group, :] *= self.stretches[group]
        variances = dot(covariances @ v[..., None, :, :], v[..., None, :, :])
        variances[..., group, :] -= self.weights[group] * along**2
        if self.shrinkage:
            variances -= dot(v**2, self.ridge[..., None] * self._losses(group, r))[..., None, :]
        variances = np.where(variances > 0, variances, 1) ** (2 if variance_as_sd else 1)
        return np.asarray(self._log_priors(group) - np.log(variances) - offsets**2 / variances)

    def fragile(self, group: int, r: Array) -> Array:
        """Return which rows hold nearly all of some variance, so that subtracting them fails."""
        kept = self._leverage(group, r)[1]
        if self.shrinkage:
            kept = np.minimum(kept, 1 - self._losses(group, r).max(axis=-2))
        return np.asarray(kept < 1e-3)

    def _directions(self, group: int, r: Array, covariances: Array) -> Array:
        """Return eq. (12)'s direction for each row, whose loss adds r w' + w r' to MM'."""
        shifts = -self._gaps(0)[..., 1:, :]
        changes = covariances[..., 1:, :, :] - covariances[..., :1, :, :]
        square = shifts.mT @ shifts + (changes @ changes).sum(axis=-3)
        if group == 0:  # every difference is taken from the first group
            shift, change, terms = -shifts.sum(axis=-2), -changes.sum(axis=-3), shifts.shape[-2]
        else:
            shift, change, terms = shifts[..., group - 1, :], changes[..., group - 1, :, :], 1
        step, weight = self.stretches[group] - 1, self.weights[group]
        w = terms / 2 * (step**2 + weight**2 * dot(r, r))[..., None, :] * r
        w -= step * shift[..., None] + weight * change @ r
        return updated_leading_vectors(square, r, w)

    def _bounds(
        self, group: int, r: Array, distances: Array, volumes: Array | None
    ) -> tuple[Array, Array]:
        scores = self._log_priors(group) - distances - (0 if volumes is None else volumes)
        if not self.shrinkage:
            return scores, scores
        # The true covariance lies between the one used and `kept.min()` times it.
        kept = _positive(1 - self._losses(group, r))
        lowest = scores - distances * (1 / kept.min(axis=-2, keepdims=True) - 1)
        if volumes is None:
            return lowest, scores
        return lowest, scores - np.log(kept).sum(axis=-2, keepdims=True)

    def _leverage(self, group: int, r: Array) -> tuple[Array, Array]:
        """Return r's squared whitened length, and the share of the determinant that is kept."""
        white = self._short_whiteners[0][..., group, :, :] @ r
        length = dot(white, white)
        return length, _positive(1 - self.weights[group] * length)

    def _losses(self, group: int, r: Array) -> Array:
        """Return the share of each of the target's variances that leaves with the row."""
        within = self.moments.within()[..., None]
        return np.asarray(self.stretches[group] * r**2 / np.where(within > 0, within, 1))

    def _gaps(self, group: int) -> Array:
        return np.asarray(self.moments.means[..., group, None, :] - self.moments.means)

    def _covariances(self, group: int) -> Array:
        covariances = self.whole.copy()
        covariances[..., group, :, :] = self.short[..., group, :, :]
        return np.asarray(covariances)

    def _shares(self, group: int) -> Array:
        if self.priors is not None:
            return self.priors
        counts = self.moments.counts.copy()
        counts[group] -= 1
        return np.asarray(counts / counts.sum())

    def _log_priors(self, group: int) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(2 * np.log(self._shares(group))[:, None])

    @cached_property
    def _whole_whiteners(self) -> tuple[Array, Array]:
        return _whiten(self.whole)

    @cached_property
    def _short_whiteners(self) -> tuple[Array, Array]:
        return _whiten(self.short)


def left_out_choices(
    points: Array,
    codes: Array,
    priors: Array | None = None,
    *,
    rules: Sequence[str] = (*RULES, "projection_as_published"),
) -> dict[str, Array]:
    """Return the group that each rule picks for each left-out row, for many samples at once.

    `points` is (..., n, d), `codes` (n,) numbers the groups from 0, and each result is (..., n).
    The rule "projection_as_published" takes the projected variance for a standard deviation.
    Nothing is checked: this is for simulated, well-conditioned samples.
    """
    moments, residuals = summarise(points, codes)
    fits = Downdates(moments, priors)
    choices = {rule: np.empty(points.shape[:-1], dtype=np.intp) for rule in rules}
    for group, r in enumerate(residuals):
        for rule in rules:
            choices[rule][..., codes == group] = fits.scores(rule, group, r)[0].argmax(axis=-2)
    return choices


def _whiten(covariances: Array) -> tuple[Array, Array]:
    """Return the inverse Cholesky factors and the log determinants, whatever the units."""
    scales = np.sqrt(covariances.diagonal(axis1=-2, axis2=-1))
    factors = np.linalg.cholesky(covariances)
    log_dets = 2 * np.log(factors.diagonal(axis1=-2, axis2=-1)).sum(axis=-1)
    return np.linalg.inv(factors / scales[..., None]) / scales[..., None, :], log_dets


def _positive(shares: Array) -> Array:
    """Keep the arithmetic quiet on fragile rows, whose scores are not used."""
    return np.asarray(np.maximum(shares, 1e-12))
