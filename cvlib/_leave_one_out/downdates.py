"""The scores that each row gets from a rule fitted to all the other rows, without refitting.

Take a row that lies r from the mean of its group's n rows, whose scatter is S. Without it, the mean
moves so that the row lies κ r from it, and the covariance is C - ω r r', where

    κ = n / (n - 1),      C = S / (n - 2),      ω = n / ((n - 1) (n - 2)).

That is a change of rank one. With h = r'C⁻¹r, the determinant lemma and the formula of Sherman and
Morrison give, for any x,

    |C - ω r r'| = |C| (1 - ω h),                                                            (1)
    x' (C - ω r r')⁻¹ x = x'C⁻¹x + ω (x'C⁻¹r)² / (1 - ω h).                                  (2)

So one factorisation for each group serves all its rows. Shrinkage s multiplies C and ω by 1 - s,
and adds a diagonal to C.

Arrays here have the features before the rows, (..., d, rows), and leading axes hold separate
samples. A score is twice the log of prior times density, as in `refitting`.

References
----------
Chapter "Resampling", section "Cross-validation".
Lachenbruch and Mickey (1968), for leave-one-out by such updates.
Weihs, Calzolari and Röhl (1999), eq. (12), for the projection's line.
"""

from functools import cached_property

import numpy as np

from cvlib._fit import Moments, add_diagonal, row_weights
from cvlib._leave_one_out.eigenvector import dot, updated_leading_vectors
from cvlib._types import Array

RULES = ("qda", "lda", "projection")

# When a row holds so much of a variance that it is refitted instead. Each limit keeps about
# half of the digits or more; the tests hold such rows against real refits.
_LEAST_KEPT = 1e-3  # of the determinant, or of a variance of the target
_MOST_OF_A_VARIANCE = 0.99
_MOST_MAGNIFIED = 1e8
_FLOOR = 1e-12  # keeps the arithmetic quiet on those rows, whose scores are not used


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
        self.moments = moments
        self.shrinkage = shrinkage
        self.by_rows = by_rows

        n, S = moments.counts, moments.scatters
        self.kappa = n / (n - 1)
        self.omega = (1 - shrinkage) * n / ((n - 1) * (n - 2))
        # Each group's covariance if the row leaves another group; and its C, if the row is its own.
        self.intact = S * ((1 - shrinkage) / (n - 1))[:, None, None]
        self.C = S * ((1 - shrinkage) / (n - 2))[:, None, None]
        if shrinkage:
            self.ridge = shrinkage * moments.target(fewer=1)
            self.intact = add_diagonal(self.intact, self.ridge)
            self.C = add_diagonal(self.C, self.ridge)

        # Row k of each is for a fit in which group k has lost a row.
        self.counts = n - np.eye(len(n), dtype=int)
        self.priors = (
            self.counts / (n.sum() - 1) if priors is None else np.tile(priors, (len(n), 1))
        )
        with np.errstate(divide="ignore"):
            self.prior_scores = 2 * np.log(self.priors)[..., None]

    def scores(self, rule: str, group: int, r: Array) -> tuple[Array, Array]:
        """Return the lowest and highest scores (..., g, rows) of the rule with that name.

        "projection_as_published" takes the projected variance for a standard deviation.
        """
        if rule == "qda":
            return self.qda(group, r)
        if rule == "lda":
            return self.lda(group, r)
        scores = self.projection(group, r, variance_as_sd=rule == "projection_as_published")
        return scores, scores

    def qda(self, group: int, r: Array) -> tuple[Array, Array]:
        """Bound the quadratic scores. Only the row's own group changes."""
        kappa, omega = self.kappa[group], self.omega[group]
        W, intact_log_dets = self._intact_whiteners
        white = W @ (r[..., None, :, :] + self._gaps(group)[..., None])
        distances = dot(white, white)
        log_dets = np.repeat(intact_log_dets[..., None], r.shape[-1], axis=-1)

        own_W, own_log_dets = self._C_whiteners
        own_W = own_W[..., group, :, :]
        own_white = own_W @ r
        h = dot(own_white, own_white)
        kept = np.maximum(1 - omega * h, _FLOOR)
        log_dets[..., group, :] = own_log_dets[..., group, None] + np.log(kept)  # (1)
        distances[..., group, :] = kappa**2 * h / kept  # (2), at x = κ r
        scores = self.prior_scores[group] - distances - log_dets
        if not self.shrinkage:
            return scores, scores

        # To first order, taking the diagonal `lost` off a covariance with the inverse P adds
        # Σ lost (P x)² to a distance, and takes Σ lost diag(P) off the log determinant.
        lost = self.ridge[:, None] * self._losses(group, r)
        further = np.array([dot(lost, (Wk.T @ z) ** 2) for Wk, z in zip(W, white, strict=True)])
        smaller = dot(W, W) @ lost
        along_r = dot(lost, (own_W.T @ own_white) ** 2) / kept
        further[group] = kappa**2 * along_r / kept
        smaller[group] = dot(own_W, own_W) @ lost + omega * along_r
        return self._bounds(group, r, scores, further, smaller)

    def lda(self, group: int, r: Array) -> tuple[Array, Array]:
        """Bound the linear scores. The pooled covariance changes by rank one as well.

        The row lies x = r + gap from another group's mean. The determinant is the same for all.
        """
        _, W, omega = self._pooled(group)
        white_r = W @ r
        white_gaps = self._gaps(group) @ W.mT
        h = dot(white_r, white_r)[..., None, :]
        gap_r = white_gaps @ white_r
        x_r = h + gap_r
        x_x = h + 2 * gap_r + (white_gaps**2).sum(axis=-1, keepdims=True)
        pull = omega * x_r / np.maximum(1 - omega * h, _FLOOR)
        distances = x_x + pull * x_r  # (2)
        distances[..., group, :] *= self.kappa[group] ** 2
        scores = self.prior_scores[group] - distances
        if not self.shrinkage:
            return scores, scores

        # As for QDA, where now P x = (1 + pull) u + v, with u = C⁻¹r and v = C⁻¹gap.
        lost = self.ridge[:, None] * self._losses(group, r)
        u = W.T @ white_r
        v = white_gaps @ W
        u_u, u_v, v_v = dot(lost, u**2), v @ (lost * u), v**2 @ lost
        further = (1 + pull) * ((1 + pull) * u_u + 2 * u_v) + v_v
        further[group] *= self.kappa[group] ** 2
        return self._bounds(group, r, scores, further, smaller=np.zeros(1))

    def projection(self, group: int, r: Array, *, variance_as_sd: bool = False) -> Array:
        """Return the quadratic scores on each row's own line v, that of eq. (12) in the paper."""
        v = self._directions(group, r)
        r_on_line = dot(v, r)
        offsets = r_on_line[..., None, :] + self._gaps(group) @ v
        offsets[..., group, :] *= self.kappa[group]

        variances = dot(self.intact @ v[..., None, :, :], v[..., None, :, :])
        own_before = dot(self.C[..., group, :, :] @ v, v)
        variances[..., group, :] = own_before - self.omega[group] * r_on_line**2
        if self.shrinkage:
            lost = self.ridge[..., None] * self._losses(group, r)
            variances -= dot(v**2, lost)[..., None, :]
        variances = np.where(variances > 0, variances, 1)  # such a row is fragile
        if variance_as_sd:
            variances = variances**2
        return self.prior_scores[group] - np.log(variances) - offsets**2 / variances

    def fragile(self, group: int, r: Array) -> Array:
        """Return which rows of one sample hold so much of some variance that subtraction fails."""
        if self.by_rows:  # the group's own covariance may be singular
            C, W, omega = self._pooled(group)
        else:
            C, W, omega = self.C[group], self._C_whiteners[0][group], self.omega[group]
        white = W @ r
        kept = np.maximum(1 - omega * dot(white, white), _FLOOR)
        fragile = kept < _LEAST_KEPT
        if fragile.any():
            # Few rows per feature also keep little, but harmlessly: no feature loses its variance,
            # and the inverse of the correlation matrix, which magnifies rounding, stays moderate.
            variances = C.diagonal()[:, None]
            solved = W.T @ white[:, fragile]
            magnifies = omega * dot(variances * solved, solved) > _MOST_MAGNIFIED * kept[fragile]
            holds_a_variance = omega * r[:, fragile] ** 2 > _MOST_OF_A_VARIANCE * variances
            fragile[fragile] = magnifies | holds_a_variance.any(axis=0)
        if self.shrinkage:
            fragile |= self._losses(group, r).max(axis=0) > 1 - _LEAST_KEPT
        return fragile

    def _directions(self, group: int, r: Array) -> Array:
        """Return the leading eigenvector of MM' = Σ (δ δ' + Δ²) without each row.

        δ and Δ are a group's mean and covariance less those of the first, where the row's own group
        has the covariance C. The row's loss then takes (κ - 1) r off that group's δ, and ω r r' off
        its Δ. That adds r w' + w r' to MM', where

            w = terms ((κ - 1)² + ω² r'r) r / 2 - (κ - 1) δ - ω Δ r.

        Usually one term of the sum changes. A row of the first group changes all g - 1, and δ and Δ
        in this formula are then minus their sums.
        """
        deltas = -self._gaps(0)[..., 1:, :]
        if group == 0:
            Deltas = self.C[..., :1, :, :] - self.intact[..., 1:, :, :]
            delta, Delta, terms = -deltas.sum(axis=-2), Deltas.sum(axis=-3), deltas.shape[-2]
            MM = (Deltas @ Deltas).sum(axis=-3)
        else:
            Delta = self.C[..., group, :, :] - self.intact[..., 0, :, :]
            intact_Delta = self.intact[..., group, :, :] - self.intact[..., 0, :, :]
            delta, terms = deltas[..., group - 1, :], 1
            MM = self._intact_squares - intact_Delta @ intact_Delta + Delta @ Delta
        MM += deltas.mT @ deltas

        step, omega = self.kappa[group] - 1, self.omega[group]
        w = terms / 2 * (step**2 + omega**2 * dot(r, r))[..., None, :] * r
        w -= step * delta[..., None] + omega * Delta @ r
        return updated_leading_vectors(MM, r, w)

    def _bounds(
        self, group: int, r: Array, scores: Array, further: Array, smaller: Array
    ) -> tuple[Array, Array]:
        """Allow for the target's loss, from its first-order effects on distance and log volume.

        Each is the first term of a series of positive terms, whose ratio is at most the largest
        share that a variance loses. So the whole effect is between 1 and `most` times that term.
        """
        ratio = self._losses(group, r).max(axis=0)
        most = 1 / np.maximum(1 - ratio, _FLOOR)
        return scores - most * further + smaller, scores - further + most * smaller

    def _pooled(self, group: int) -> tuple[Array, Array, float]:
        """Return the pooled covariance's C, its whitener and its ω."""
        shares = row_weights(self.counts[group]) if self.by_rows else self.priors[group]
        C = np.einsum("k,...kde->...de", shares, self.intact)
        C += shares[group] * (self.C[..., group, :, :] - self.intact[..., group, :, :])
        W, _ = _whiten(C)
        return C, W, shares[group] * self.omega[group]

    def _losses(self, group: int, r: Array) -> Array:
        """Return the share of each of the target's variances that leaves with the row."""
        within = self.moments.within[..., None]
        return self.kappa[group] * r**2 / np.where(within > 0, within, 1)

    def _gaps(self, group: int) -> Array:
        """Return this group's mean less each group's."""
        return self.moments.means[..., group, None, :] - self.moments.means

    @cached_property
    def _intact_squares(self) -> Array:
        Deltas = self.intact[..., 1:, :, :] - self.intact[..., :1, :, :]
        return (Deltas @ Deltas).sum(axis=-3)

    @cached_property
    def _intact_whiteners(self) -> tuple[Array, Array]:
        return _whiten(self.intact)

    @cached_property
    def _C_whiteners(self) -> tuple[Array, Array]:
        if self.shrinkage:
            return _whiten(self.C)
        # C is then a multiple of the intact covariance, which spares a factorisation.
        W, log_dets = self._intact_whiteners
        n = self.moments.counts
        ratios = (n - 1) / (n - 2)
        return W / np.sqrt(ratios)[:, None, None], log_dets + W.shape[-1] * np.log(ratios)


def _whiten(covariances: Array) -> tuple[Array, Array]:
    """Return the inverse Cholesky factors and the log determinants, whatever the units."""
    scales = np.sqrt(covariances.diagonal(axis1=-2, axis2=-1))
    factors = np.linalg.cholesky(covariances)
    log_dets = 2 * np.log(factors.diagonal(axis1=-2, axis2=-1)).sum(axis=-1)
    return np.linalg.inv(factors / scales[..., None]) / scales[..., None, :], log_dets
