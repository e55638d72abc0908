"""The leading eigenvector of one symmetric matrix under each of many updates of rank two.

Leaving out a row changes the matrix MM' of the projection rule to MM' + r w' + w r'. A new
decomposition for every row would cost d³. In the eigenbasis of MM', that matrix is the diagonal Λ,
and r and w become a and b. The problem is then

    (Λ + a b' + b a') v = ρ v,      and so      vⱼ = (a b'v + b a'v)ⱼ / (ρ - Λⱼ),

which we iterate from the old leading vector, with ρ the Rayleigh quotient, at a cost of d a step.
A vector is accepted once a bound proves it accurate. The few that are left are solved anew.

References
----------
Chapter "Simulations", section "Estimated densities (§4.2)".
Weihs, Calzolari and Röhl (1999), eq. (12), for MM'.
"""

from typing import Any

import numpy as np

from cvlib._types import Array

# How far from the true eigenvector an accepted one can be, in radians; near rounding.
_ANGLE = 1e-12
# For speed alone.
_STEPS = 40
_FEW = 8  # features, up to which many small problems are simply decomposed
_LANCZOS = 100  # features, from which Lanczos' method is quicker than a full decomposition


def dot(a: Array, b: Array) -> Array:
    """Return the inner products of matching columns."""
    return np.einsum("...dn,...dn->...n", a, b)


def updated_leading_vectors(square: Array, r: Array, w: Array) -> Array:
    """Return the leading unit eigenvector of ``square + r w' + w r'`` for each column of r, w.

    `square` is (..., d, d); `r`, `w` and the result are (..., d, columns).
    """
    d = square.shape[-1]
    if d == 1:
        return np.ones_like(r)
    if d == 2:  # the angle of the principal axis has a closed form
        (r0, r1), (w0, w1) = np.moveaxis(r, -2, 0), np.moveaxis(w, -2, 0)
        across = square[..., 0, 1, None] + r0 * w1 + r1 * w0
        excess = (square[..., 0, 0, None] - square[..., 1, 1, None]) / 2 + r0 * w0 - r1 * w1
        angle = np.arctan2(across, excess) / 2
        return np.stack([np.cos(angle), np.sin(angle)], axis=-2)
    if square.ndim > 2 and d <= _FEW:  # many small problems: a loop over them would cost more
        return _decompose(square[..., None, :, :], r.mT, w.mT).mT
    vectors = np.empty_like(r)
    for sample in np.ndindex(square.shape[:-2]):
        vectors[sample] = _iterate(square[sample], r[sample], w[sample])
    return vectors


def _iterate(square: Array, r: Array, w: Array) -> Array:
    """Iterate in the eigenbasis of `square`, at O(d) a column; solve anew what is unproven."""
    eigenvalues, basis = np.linalg.eigh(square)
    vectors = np.empty_like(r)
    pending: Array = np.arange(r.shape[1])
    # Overflow and 0 / 0 only leave a column unproven.
    with np.errstate(all="ignore"):
        scale = abs(eigenvalues[-1]) or 1  # zero if the groups are the same
        Lambda = eigenvalues[:, None] / scale
        a = basis.T @ r
        b = basis.T @ w / scale

        # The update has one positive eigenvalue, a'b + |a| |b|. So by interlacing and by Weyl's
        # inequality, the second eigenvalue of the sum is at most this.
        by_weyl = Lambda[-2] + dot(a, b) + np.sqrt(dot(a, a) * dot(b, b))
        second = np.minimum(Lambda[-1], by_weyl)

        v = np.zeros_like(r)
        v[-1] = 1
        for _ in range(_STEPS):
            update = a * dot(b, v) + b * dot(a, v)
            image = Lambda * v + update
            rho = dot(v, image)
            residual = image - rho * v
            # Davis and Kahan's bound: the sine of the angle is at most the residual over the gap.
            proven = np.sqrt(dot(residual, residual)) < _ANGLE * (rho - second)

            next_v = update
            next_v[:-1] /= rho - Lambda[:-1]
            next_v[-1] = v[-1]
            if proven.any():
                vectors[:, pending[proven]] = basis @ v[:, proven]
                pending, second, a, b, next_v = (
                    array[..., ~proven] for array in (pending, second, a, b, next_v)
                )
            if not pending.size:
                break
            v = next_v / np.sqrt(dot(next_v, next_v))
    for column, own_a, own_b in zip(pending, a.T, b.T, strict=True):
        vectors[:, column] = basis @ _solve(Lambda[:, 0], own_a, own_b)
    return vectors


def _solve(values: Array, a: Array, b: Array) -> Array:
    """Return the leading eigenvector of diag(values) + a b' + b a'."""
    if len(values) < _LANCZOS:
        return _decompose(np.diag(values), a, b)
    from scipy.sparse import linalg

    def times(v: Array) -> Array:
        return values * v + a * (b @ v) + b * (a @ v)

    operator: Any = linalg.LinearOperator  # its type stubs do not know this form
    matrix = operator((len(a), len(a)), times, dtype=float)
    return linalg.eigsh(matrix, 1, which="LA", v0=np.ones(len(a)))[1][:, 0]


def _decompose(square: Array, left: Array, right: Array) -> Array:
    """Return the leading eigenvectors as rows, for updates given as rows."""
    update = left[..., :, None] * right[..., None, :]
    return np.array(np.linalg.eigh(square + update + update.mT)[1][..., -1])
