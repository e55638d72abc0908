"""Weighted normal densities: all that the numerics use of `Groups` and `Rule`.

With Σ = L L' and the *whitener* W = L⁻¹, a prior π times the density of N(μ, Σ) has the logarithm

    log f(x) = offset - |W (x - μ)|² / 2,      offset = log π - log |L| - d log(2π) / 2.

References
----------
Chapter "Multivariate classification", section "Three rules for normal groups".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvlib._types import Array


@dataclass(frozen=True, eq=False)
class Densities:
    """g normal densities, each times a weight. A rule chooses the largest of them."""

    means: Array
    covariances: Array
    factors: Array  # Cholesky, which gives the same draws on every machine
    log_weights: Array  # of groups, the logs of their priors

    def __len__(self) -> int:
        return len(self.means)

    @property
    def dimension(self) -> int:
        return int(self.means.shape[1])

    def only(self, members: Sequence[int]) -> "Densities":
        """Return some of the densities, with their weights as they are."""
        parts = self.means, self.covariances, self.factors, self.log_weights
        return Densities(*(part[list(members)] for part in parts))

    @cached_property
    def whiteners(self) -> Array:
        """The inverses of the factors."""
        # Rows are scaled first so that pivoting does not depend on the features' units.
        scales = np.sqrt(self.covariances.diagonal(axis1=1, axis2=2))
        return np.linalg.inv(self.factors / scales[..., None]) / scales[:, None]

    @cached_property
    def offsets(self) -> Array:
        """Each of the `logs` at its own mean."""
        log_det_L = np.log(self.factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return self.log_weights - log_det_L - self.dimension * math.log(math.tau) / 2

    def logs(self, points: Array) -> Array:
        """Return the log of each weighted density at each row; shape (n, g)."""
        logs = np.empty((len(self), len(points)))
        for k, (mean, whitener) in enumerate(zip(self.means, self.whiteners, strict=True)):
            white = whitener @ (points - mean).T
            logs[k] = self.offsets[k] - np.einsum("dn,dn->n", white, white) / 2
        return logs.T
