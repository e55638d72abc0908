"""Strata and control variates: the statistics that `montecarlo` and the error rates share.

With strata of probabilities pₕ, in which nₕ draws have the mean mₕ and the variance vₕ,

    estimate = Σ pₕ mₕ,      its variance = Σ pₕ² vₕ / nₕ.

With controls c whose mean μ is known, a value y is adjusted to y - β'(c - μ). The best β is the
slope of the regression of y on c. Fitting it to the same draws would bias the mean, so each draw i
gets the β₋ᵢ of all the others. Let X be the centred controls, with the rows xᵢ. With the draw's
residual eᵢ and its leverage hᵢ = 1 / n + xᵢ' (X'X)⁻¹ xᵢ, that needs no refit:

    β₋ᵢ = β - (X'X)⁻¹ xᵢ eᵢ / (1 - hᵢ).

References
----------
Chapter "Variance reduction".
Neyman (1934), for strata.
Weihs, Calzolari and Röhl (1999), eqs. (8) and (10), for a control and its best slope.
"""

import numpy as np

from cvlib._types import Array

# Strata -------------------------------------------------------------------------------------------


def allocate(weights: Array, n: int, *, minimum: int = 2) -> Array:
    """Return counts with sum `n`, none below `minimum`, otherwise in proportion to `weights`."""
    free = np.asarray(weights if np.any(weights) else np.ones(len(weights)), dtype=float)
    targets = n * (free / free.sum())
    while (targets < minimum).any():  # hold those at the minimum, and share the rest out again
        free = np.where(targets > minimum, free, 0)
        spare = n - minimum * np.count_nonzero(free == 0)
        targets = np.where(free > 0, spare * (free / (free.sum() or 1)), minimum)
    # Rounding the running total keeps the sum, and moves no count by a whole draw.
    totals = np.floor(np.cumsum(targets - minimum) + 0.5).astype(int)
    return minimum + np.diff(totals, prepend=0)


def combine(
    probabilities: Array, means: Array, variances: Array, counts: Array
) -> tuple[float, float, float]:
    """Return the estimate, its variance and Satterthwaite's degrees of freedom.

    `variances` are those of one draw within each stratum.
    """
    parts = probabilities**2 * variances / np.maximum(counts, 1)
    variance = float(parts.sum())
    freedoms = np.maximum(counts - 1, 1)
    dof = 1 / np.sum((parts / variance) ** 2 / freedoms) if variance else freedoms.sum()
    return float(probabilities @ means), variance, float(dof)


# Control variates ---------------------------------------------------------------------------------


# A column with less than this share of its variance left by the earlier ones adds only
# noise.
_COLLINEAR = 1e-10
_ROUNDING = 100 * np.finfo(float).eps  # what a short calculation may lose
# Nearer than this to a leverage of 1, the update formula loses its digits or its meaning.
_ISOLATED = 1e-4


class Regression:
    """The fit of `values` on `controls`, in a basis where the controls are orthonormal.

    Constant and collinear columns get a zero coefficient. They are dropped in their given order,
    not by pivoting, so that leaving out a draw does not change which ones are kept.
    """

    def __init__(self, values: Array, controls: Array, *, intercept: bool = True) -> None:
        self.values = values
        self.controls = controls
        self.intercept = intercept

        # One row per control: reductions along the draws are several times faster that way.
        rows = np.array(controls.T, dtype=float, order="C")
        highest, lowest = rows.max(axis=1), rows.min(axis=1)
        magnitudes = np.maximum(highest, -lowest)
        ranges = highest - lowest if intercept else magnitudes
        # An infinite scale turns a control that varies only by rounding into zeros.
        self._scales = np.where(ranges > _ROUNDING * magnitudes, ranges, np.inf)
        self._centres = rows.mean(axis=1) if intercept else np.zeros(len(rows))
        rows -= self._centres[:, None]
        rows /= self._scales[:, None]
        self._rows = rows

        rounding_squares = len(values) * (_ROUNDING * magnitudes / self._scales) ** 2
        self._basis = _orthonormal_basis(rows @ rows.T, rounding_squares)
        self._response = values - values.mean() if intercept else values
        self._slopes = self._basis @ (rows @ self._response)

    @property
    def rank(self) -> int:
        """The number of controls kept."""
        return len(self._basis)

    @property
    def coefficients(self) -> Array:
        """One for each control, in its own units."""
        return self._slopes @ self._basis / self._scales

    def left_out(self, means: Array) -> tuple[Array, Array]:
        """Return the adjusted values, each with the coefficients fitted to all the other draws.

        Also returns how far each draw moves their mean by its pull on the coefficients.
        """
        # In this basis X'X is the identity, and a draw's c - μ is its column of x plus `offset`.
        x = self._basis @ self._rows
        offset = self._basis @ ((self._centres - means) / self._scales)
        fitted = self._slopes @ x
        x_x = np.einsum("kn,kn->n", x, x)
        x_offset = offset @ x

        one_less_leverage = 1 - x_x - self.intercept / len(self.values)
        isolated = one_less_leverage < _ISOLATED
        residuals = self._response - fitted
        pull = residuals / np.where(isolated, np.inf, one_less_leverage)  # β₋ᵢ = β - xᵢ pullᵢ
        adjusted = self.values - fitted - self._slopes @ offset + pull * (x_x + x_offset)

        for i in np.flatnonzero(isolated):
            others = np.delete(self.values, i), np.delete(self.controls, i, axis=0)
            refit = Regression(*others, intercept=self.intercept)
            adjusted[i] = self.values[i] - (self.controls[i] - means) @ refit.coefficients
        if not self.intercept:  # x is then not centred
            x_offset = x_offset + x.mean(axis=1) @ x
        return adjusted, -pull * x_offset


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
