"""The scores that each row gets from a rule fitted to all the other rows, without refitting.

Dropping a row that lies r from the mean of its n rows moves that mean by -r / (n - 1), and makes
the covariance ``scatter / (n - 2) - weight * r r'`` with ``weight = n / ((n - 1)(n - 2))``.
Arrays here have the features before the rows, (..., d, rows), and leading axes hold separate
samples. A score is twice the log of prior times density, up to a term that all groups share.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cvlib._fit import Moments, add_diagonal, row_weights, summarise
from cvlib._leave_one_out.eigenvector import dot, updated_leading_vectors
from cvlib._types import Array

RULES = ("qda", "lda", "projection")


class Downdates:
    """The fits that lack one row. Methods take a group and residuals r of rows of that group.

    Shrinkage's target also loses a little with each row, and that change has full rank. So `qda`
    and `lda` return the lowest and the highest that each score can be; without shrinkage the two
    are equal. `projection` is exact either way. Shrinkage takes one sample, with no leading axes.
    LDA pools the covariances by the priors, or with `by_rows` by their degrees of freedom.
    """

    def __init__(
        self, moments: Moments, priors: Array | None, shrinkage: float = 0.0, by_rows: bool = False
    ) -> None:
        self.moments, self.priors, self.shrinkage = moments, priors, shrinkage
        self.by_rows = by_rows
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
        own_white, kept = self._leverage(group, r)
        distances[..., group, :] = self.stretches[group] ** 2 * dot(own_white, own_white) / kept
        volumes[..., group, :] = self._short_whiteners[1][..., group, None] + np.log(kept)
        scores = self._log_priors(group) - distances - volumes
        if not self.shrinkage:
            return scores, scores
        lost = self.ridge[:, None] * self._losses(group, r)
        further = np.array(
            [dot(lost, (w.T @ z) ** 2) for w, z in zip(whiteners, white, strict=True)]
        )
        smaller = dot(whiteners, whiteners) @ lost
        own = self._short_whiteners[0][group]
        along = dot(lost, (own.T @ own_white) ** 2) / kept
        further[group] = self.stretches[group] ** 2 * along / kept
        smaller[group] = dot(own, own) @ lost + self.weights[group] * along
        return self._bounds(group, r, scores, further, smaller)

    def lda(self, group: int, r: Array) -> tuple[Array, Array]:
        """Bound the linear scores: the pooled covariance changes by rank one as well."""
        _, whitener, weight = self._pooled(group)
        white, gaps = whitener @ r, self._gaps(group) @ whitener.mT
        length, along = dot(white, white)[..., None, :], gaps @ white
        pull = weight * (length + along) / _positive(1 - weight * length)
        distances = length + 2 * along + (gaps**2).sum(axis=-1, keepdims=True)
        distances += pull * (length + along)
        distances[..., group, :] *= self.stretches[group] ** 2
        scores = self._log_priors(group) - distances
        if not self.shrinkage:
            return scores, scores
        # The inverse covariance takes the row's offset from a mean to (1 + pull) u + that mean's v.
        lost, u, v = (
            self.ridge[:, None] * self._losses(group, r),
            whitener.T @ white,
            gaps @ whitener,
        )
        further = (1 + pull) * ((1 + pull) * dot(lost, u**2) + 2 * v @ (lost * u)) + v**2 @ lost
        further[group] *= self.stretches[group] ** 2
        return self._bounds(group, r, scores, further, np.zeros(1))

    def projection(self, group: int, r: Array, *, variance_as_sd: bool = False) -> Array:
        """Return the quadratic scores on each row's own line of eq. (12)."""
        v = self._directions(group, r)
        along = dot(v, r)
        offsets = along[..., None, :] + self._gaps(group) @ v
        offsets[..., group, :] *= self.stretches[group]
        variances = dot(self.whole @ v[..., None, :, :], v[..., None, :, :])
        own = dot(self.short[..., group, :, :] @ v, v)
        variances[..., group, :] = own - self.weights[group] * along**2
        if self.shrinkage:
            variances -= dot(v**2, self.ridge[..., None] * self._losses(group, r))[..., None, :]
        variances = np.where(variances > 0, variances, 1) ** (2 if variance_as_sd else 1)
        return np.asarray(self._log_priors(group) - np.log(variances) - offsets**2 / variances)

    def fragile(self, group: int, r: Array) -> Array:
        """Return which rows of one sample hold so much of some variance that subtraction fails."""
        if self.by_rows:  # the group's own covariance may be singular
            covariance, whitener, weight = self._pooled(group)
        else:
            covariance, weight = self.short[group], self.weights[group]
            whitener = self._short_whiteners[0][group]
        white = whitener @ r
        kept = _positive(1 - weight * dot(white, white))
        fragile = kept < 1e-3
        # Few rows per feature also leave little, but harmlessly: no feature loses its variance,
        # and the inverse of the correlation matrix, which magnifies rounding, stays moderate.
        variances, solved = covariance.diagonal()[:, None], whitener.T @ white[:, fragile]
        fragile[fragile] = (weight * dot(variances * solved, solved) > 1e8 * kept[fragile]) | (
            weight * r[:, fragile] ** 2 > 0.99 * variances
        ).any(axis=0)
        if self.shrinkage:
            fragile |= self._losses(group, r).max(axis=0) > 1 - 1e-3
        return np.asarray(fragile)

    def _directions(self, group: int, r: Array) -> Array:
        """Return eq. (12)'s direction for each row, whose loss adds r w' + w r' to MM'."""
        shifts = -self._gaps(0)[..., 1:, :]
        if group == 0:  # every difference is taken from the first group
            changes = self.short[..., :1, :, :] - self.whole[..., 1:, :, :]
            shift, change, terms = -shifts.sum(axis=-2), changes.sum(axis=-3), shifts.shape[-2]
            square = (changes @ changes).sum(axis=-3)
        else:
            change = self.short[..., group, :, :] - self.whole[..., 0, :, :]
            before = self.whole[..., group, :, :] - self.whole[..., 0, :, :]
            shift, terms = shifts[..., group - 1, :], 1
            square = self._squared_changes - before @ before + change @ change
        square += shifts.mT @ shifts
        step, weight = self.stretches[group] - 1, self.weights[group]
        w = terms / 2 * (step**2 + weight**2 * dot(r, r))[..., None, :] * r
        w -= step * shift[..., None] + weight * change @ r
        return updated_leading_vectors(square, r, w)

    def _bounds(
        self, group: int, r: Array, scores: Array, further: Array, smaller: Array
    ) -> tuple[Array, Array]:
        """Allow for the target's loss, from its first-order effects on distance and log volume.

        Each is the first term of a series of positive terms, whose ratio is at most the largest
        share that a variance loses.
        """
        most = 1 / _positive(1 - self._losses(group, r).max(axis=0))
        return scores - most * further + smaller, scores - further + most * smaller

    def _pooled(self, group: int) -> tuple[Array, Array, float]:
        """Return the pooled covariance before r r' is taken off, its whitener, and r's weight."""
        shares = row_weights(self._counts(group)) if self.by_rows else self._shares(group)
        pooled = np.einsum("k,...kde->...de", shares, self.whole)
        pooled += shares[group] * (self.short[..., group, :, :] - self.whole[..., group, :, :])
        return pooled, _whiten(pooled)[0], shares[group] * self.weights[group]

    def _leverage(self, group: int, r: Array) -> tuple[Array, Array]:
        """Return r whitened, and the share of the determinant that is kept."""
        white = self._short_whiteners[0][..., group, :, :] @ r
        return white, _positive(1 - self.weights[group] * dot(white, white))

    def _losses(self, group: int, r: Array) -> Array:
        """Return the share of each of the target's variances that leaves with the row."""
        within = self.moments.within[..., None]
        return np.asarray(self.stretches[group] * r**2 / np.where(within > 0, within, 1))

    def _gaps(self, group: int) -> Array:
        return np.asarray(self.moments.means[..., group, None, :] - self.moments.means)

    def _counts(self, group: int) -> Array:
        return np.asarray(self.moments.counts - (np.arange(len(self.moments.counts)) == group))

    def _shares(self, group: int) -> Array:
        counts = self._counts(group)
        return np.asarray(counts / counts.sum()) if self.priors is None else self.priors

    def _log_priors(self, group: int) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(2 * np.log(self._shares(group))[:, None])

    @cached_property
    def _squared_changes(self) -> Array:
        changes = self.whole[..., 1:, :, :] - self.whole[..., :1, :, :]
        return np.asarray((changes @ changes).sum(axis=-3))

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
