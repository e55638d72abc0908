"""Tests that groups are normal, by their multivariate skewness and kurtosis.

With z the n rows of a group, centred and whitened, the two statistics are

    skewness = Σᵢⱼ (zᵢ'zⱼ)³ / n²,      kurtosis = Σᵢ (zᵢ'zᵢ)² / n.

This belongs to the data tool. It stands here, and keeps each group's own results, because released
copies of the chapter "Your own data" import it.

References
----------
Chapter "Your own data", section "The normal model's figure".
Mardia (1970), for the statistics.
Phipson and Smyth (2010), for counting the sample among its simulations.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cvlib._types import Array, Seed, as_generator

MOST_ROWS = 300  # of a group, since the skewness costs their square
SIMULATIONS = 199  # Theory: with the sample itself that makes 200, so a level of 5% is exact
_FARTHEST_SCORE = 8  # Theory: beyond this, a normal tail is lost in the rounding of 1
_NO_DIRECTION = 1e-7  # a relative singular value that a duplicated column could leave


@dataclass(frozen=True, eq=False)
class Normality:
    """Mardia's two tests for each group, and one test of all. NaN where there are too few rows."""

    skewness: Array  # (g,) p-values
    kurtosis: Array
    overall: float
    scores: list[Array]  # each group's sorted distances from its mean, standard normal in theory


def normality(samples: list[Array], rng: Seed = None) -> Normality:
    """Test each sample (rows, d) against simulated normal samples of the same size.

    Both statistics are unchanged by affine maps, so the simulation is exact at any size, where
    the usual chi-square and normal limits need many rows per feature.
    """
    generator = as_generator(rng)
    p_values = np.full((len(samples), 2), np.nan)
    scores, surprises = [], []
    nulls: dict[tuple[int, int], Array] = {}  # groups of one size share a simulation, shuffled
    for k, sample in enumerate(samples):
        if len(sample) > MOST_ROWS:
            sample = generator.choice(sample, MOST_ROWS, replace=False)
        basis = _basis(sample)
        n, rank = basis.shape
        if not 0 < rank < n - 2:
            scores.append(np.empty(0))
            continue
        if (n, rank) not in nulls:
            draws = (generator.standard_normal((n, rank)) for _ in range(SIMULATIONS))
            nulls[n, rank] = np.array([mardia(_basis(draw)) for draw in draws])
        statistics = np.vstack([mardia(basis), generator.permutation(nulls[n, rank])])
        # Skewness can only be too large; tails can be too heavy or too light.
        statistics[:, 1] = np.abs(statistics[:, 1] - statistics[:, 1].mean())
        p_values[k] = (statistics >= statistics[0]).mean(axis=0)
        surprises.append((statistics - statistics.mean(axis=0)) / statistics.std(axis=0))
        # A row's squared Mahalanobis distance, scaled to at most 1, has a beta distribution.
        distances = np.minimum(np.sort((basis**2).sum(axis=1)) * n / (n - 1), 1)
        tails = special.betaincc(rank / 2, (n - rank - 1) / 2, distances)
        scores.append(np.clip(-special.ndtri(tails), -_FARTHEST_SCORE, _FARTHEST_SCORE))
    overall = np.nan
    if surprises:  # one statistic for all groups: the sum of squares of the excesses
        totals = (np.maximum(surprises, 0) ** 2).sum(axis=(0, 2))
        overall = float((totals >= totals[0]).mean())
    return Normality(p_values[:, 0], p_values[:, 1], overall, scores)


def mardia(basis: Array) -> tuple[float, float]:
    """Return the multivariate skewness and kurtosis, from an orthonormal basis of centred data."""
    products = len(basis) * (basis @ basis.T)  # zᵢ'zⱼ
    skewness = (products * products * products).mean()
    kurtosis = (products.diagonal() ** 2).mean()
    return float(skewness), float(kurtosis)


def _basis(sample: Array) -> Array:
    """Span the centred columns, leaving out constant and duplicated ones."""
    centred = sample - sample[0]
    centred = centred[:, centred.any(axis=0)]
    centred -= centred.mean(axis=0)
    vectors, lengths, _ = np.linalg.svd(centred / centred.std(axis=0), full_matrices=False)
    return vectors[:, lengths > _NO_DIRECTION * lengths.max(initial=0)]
