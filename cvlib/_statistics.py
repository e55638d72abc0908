"""Dividing draws among strata, and combining the strata's means."""

import numpy as np

from cvlib._types import Array


def allocate(weights: Array, n: int, *, minimum: int = 2) -> Array:
    """Return counts with sum `n`, none below `minimum`, otherwise in proportion to `weights`."""
    free = np.asarray(weights if np.any(weights) else np.ones(len(weights)), dtype=float)
    targets = n * (free / free.sum())
    while (targets < minimum).any():
        free = np.where(targets > minimum, free, 0)
        spare = n - minimum * np.count_nonzero(free == 0)
        targets = np.where(free > 0, spare * (free / (free.sum() or 1)), minimum)
    # Rounding the running total keeps the sum, and moves no count by a whole draw.
    totals = np.floor(np.cumsum(targets - minimum) + 0.5).astype(int)
    return np.asarray(minimum + np.diff(totals, prepend=0))


def combine(
    probabilities: Array, means: Array, variances: Array, counts: Array
) -> tuple[float, float, float]:
    """Return the estimate, its variance and Satterthwaite's degrees of freedom.

    `variances` are those of one draw within each stratum.
    """
    parts = probabilities**2 * variances / np.maximum(counts, 1)
    variance = float(parts.sum())
    within = np.maximum(counts - 1, 1)
    dof = 1 / np.sum((parts / variance) ** 2 / within) if variance else within.sum()
    return float(probabilities @ means), variance, float(dof)


# --------------------------------------------------------------------------------------------------
# Least squares on control variates, with every draw left out in turn.


# A column with less than this share of its variance left by the earlier ones adds only noise.
_COLLINEAR = 1e-10
_ROUNDING = 100 * np.finfo(float).eps
# Nearer than this to a leverage of 1, the update formula loses its digits or its meaning.
_ISOLATED = 1e-4


class Regression:
    """The fit of `values` on `controls`, in a basis where the controls are orthonormal.

    Constant and collinear columns get a zero coefficient. They are dropped in their given order,
    not by pivoting, so that leaving out a draw does not change which ones are kept.
    """

    def __init__(self, values: Array, controls: Array, *, intercept: bool = True) -> None:
        self.values, self.controls, self.intercept = values, controls, intercept
        # One row per control: reductions along the draws are several times faster that way.
        rows = np.array(controls.T, dtype=float, order="C")
        highest, lowest = rows.max(axis=1), rows.min(axis=1)
        magnitudes = np.maximum(highest, -lowest)
        scales = highest - lowest if intercept else magnitudes
        scales = np.where(scales > _ROUNDING * magnitudes, scales, np.inf)
        self._centres = rows.mean(axis=1) if intercept else np.zeros(len(rows))
        rows -= self._centres[:, None]
        rows /= scales[:, None]
        noise = len(values) * (_ROUNDING * magnitudes / scales) ** 2
        self._rows, self._scales = rows, scales
        self._basis = _orthonormal_basis(rows @ rows.T, noise)
        self._response = values - values.mean() if intercept else values
        self._slopes = self._basis @ (rows @ self._response)

    @property
    def rank(self) -> int:
        """The number of controls kept."""
        return len(self._basis)

    @property
    def coefficients(self) -> Array:
        """One for each control, in its own units."""
        return np.asarray(self._slopes @ self._basis / self._scales)

    def left_out(self, means: Array) -> tuple[Array, Array]:
        """Return the adjusted values, each with the coefficients fitted to all the other draws.

        Also returns how far each draw moves their mean by its pull on the coefficients.
        """
        white = self._basis @ self._rows
        offset = self._basis @ ((self._centres - means) / self._scales)
        fitted, overlaps = self._slopes @ white, offset @ white
        distances = np.einsum("kn,kn->n", white, white)
        slack = 1 - distances - self.intercept / len(self.values)
        isolated = slack < _ISOLATED
        # Sherman-Morrison: without draw i the slopes fall by white[:, i] * pull[i].
        pull = (self._response - fitted) / np.where(isolated, np.inf, slack)
        terms = self.values - fitted - self._slopes @ offset + pull * (distances + overlaps)
        for i in np.flatnonzero(isolated):
            others = np.delete(self.values, i), np.delete(self.controls, i, axis=0)
            refit = Regression(*others, intercept=self.intercept)
            terms[i] = self.values[i] - (self.controls[i] - means) @ refit.coefficients
        if not self.intercept:
            overlaps = overlaps + white.mean(axis=1) @ white
        return terms, -pull * overlaps


def _orthonormal_basis(gram: Array, noise: Array) -> Array:
    """Return B with ``B @ gram @ B.T = I``, by Gram-Schmidt, skipping dependent columns."""
    basis, rank = np.zeros_like(gram), 0
    floors = np.maximum(_COLLINEAR * gram.diagonal(), noise)
    for column, floor in enumerate(floors):
        overlaps = basis[:rank] @ gram[column]
        left = gram[column, column] - overlaps @ overlaps
        if left > floor:
            direction = -overlaps @ basis[:rank]
            direction[column] += 1
            basis[rank] = direction / np.sqrt(left)
            rank += 1
    return basis[:rank]
