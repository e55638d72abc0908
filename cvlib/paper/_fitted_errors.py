"""The Bayes errors of thousands of fitted models at once.

`cvlib.error_rate` takes milliseconds for each model, which is too long for all the samples of an
experiment. In a plane we need fewer digits than it gives, and use a fixed rule instead.

Write a draw from group i as x = μᵢ + Lᵢ t u, with a direction u that is uniform on a half circle.
The signed distance t is then independent of u, with the distribution function

    F(t) = 1/2 + sign(t) (1 - exp(-t² / 2)) / 2.

Along one direction each rival's lead is a quadratic in t, so the chance of an error is a sum of
differences of F between their roots. We average that over equally spaced directions. They start at
a random angle for each model, which makes the average unbiased.

With more than two features we average instead, over draws from the model, the posterior probability
that the Bayes rule is wrong. That is unbiased too.

References
----------
Chapter "Simulations", section "From data alone".
"""

import numpy as np
from scipy.special import ndtr

from cvlib._groups import Groups
from cvlib._rates.error_rate import integrate_or_sample
from cvlib._rates.exact.line_and_plane import misclassified_intervals
from cvlib._rules import qda
from cvlib._types import Array

# Measured: on fits to the paper's simulations, 24 directions leave an error with a standard
# deviation below 0.1 points. The fits scatter by 2, so that adds 0.25% or less to their variance.
_DIRECTIONS = 24


def bayes_errors(
    means: Array, covariances: Array, priors: Array, draws: int, rng: np.random.Generator
) -> Array:
    """Return the Bayes error of each model, given means (count, g, d) and their covariances.

    With more than two features, each takes `draws` points per group.
    """
    count, g, d = means.shape
    if d > 2:
        models = (Groups(*moments, priors) for moments in zip(means, covariances, strict=True))
        runs = (integrate_or_sample(m, qda(m), "posterior", g * draws, None, rng) for m in models)
        return np.array([estimate.value for estimate, _ in runs])
    if d == 1:
        return errors_on_lines(means, covariances, priors, np.ones((count, 1, 1)))
    angles = np.pi * (np.arange(_DIRECTIONS) + rng.random((count, 1))) / _DIRECTIONS
    return _along(np.stack([np.cos(angles), np.sin(angles)], axis=1), means, covariances, priors)


def errors_on_lines(means: Array, covariances: Array, priors: Array, v: Array) -> Array:
    """Return the exact Bayes error of one model, or of many, on the lines v (count, d, 1)."""
    variances = v.mT[:, None] @ covariances @ v[:, None]
    return _along(np.ones((len(v), 1, 1)), means @ v, variances, priors)


def _along(u: Array, means: Array, covariances: Array, priors: Array) -> Array:
    """Return each model's error, averaged over its directions u (count, d, directions)."""
    present = priors > 0
    L = np.linalg.cholesky(covariances[:, present])
    t = np.array(misclassified_intervals(means[:, present], L, priors[present], u))
    at_starts, at_ends = ndtr(t) if u.shape[1] == 1 else (1 - np.sign(t) * np.expm1(-t * t / 2)) / 2
    return (at_ends - at_starts).sum(axis=0).mean(axis=-1) @ priors[present]
