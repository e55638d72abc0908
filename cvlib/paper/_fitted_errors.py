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
from scipy.special import ndtr, softmax

from cvlib._groups import Groups
from cvlib._rates.exact.line_and_plane import roots
from cvlib._rules import qda
from cvlib._types import Array
from cvlib.paper._experiment import block_size, draw

# Measured: on fits to the paper's simulations, 24 directions leave an error with a standard
# deviation below 0.1 points. The fits scatter by 2, so that adds 0.25% or less to their variance.
_DIRECTIONS = 24
# Theory: beyond this distance, F and Φ are 0 or 1 in double precision.
_FAR = 40.0


def bayes_errors(
    means: Array, covariances: Array, priors: Array, draws: int, rng: np.random.Generator
) -> Array:
    """Return the Bayes error of each model, given means (count, g, d) and their covariances.

    With more than two features, each takes `draws` points from every group.
    """
    count, _, d = means.shape
    if d > 2:
        models = (Groups(*moments, priors) for moments in zip(means, covariances, strict=True))
        return np.array([_by_posteriors(model, draws, rng) for model in models])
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
    means, covariances, priors = means[:, present], covariances[:, present], priors[present]
    count, g, d = means.shape
    if g == 1:
        return np.zeros(count)

    L = np.linalg.cholesky(covariances)
    W = np.linalg.inv(L)
    heights = np.log(priors) + np.log(W.diagonal(axis1=-2, axis2=-1)).sum(axis=-1)
    errors = np.zeros(count)
    for i in range(g):
        # Rival k whitens the point at t to t s - δ, and leads by a t² + b t + c.
        rivals = np.delete(np.arange(g), i)
        s = W[:, rivals] @ L[:, [i]] @ u[:, None]
        delta = W[:, rivals] @ (means[:, rivals] - means[:, [i]])[..., None]
        a = (1 - (s**2).sum(axis=2)) / 2
        b = (s * delta).sum(axis=2)
        c = (heights[:, rivals] - heights[:, [i]])[..., None] - (delta**2).sum(axis=2) / 2
        quadratics = (np.moveaxis(each, 1, 0) for each in (a, b, c))
        errors += priors[i] * _chance_of_a_lead(*quadratics, dimension=d).mean(axis=-1)
    return errors


def _by_posteriors(model: Groups, draws: int, rng: np.random.Generator) -> float:
    """Return the mean of 1 less the largest posterior probability, weighted by the priors."""
    total, step = np.zeros(len(model)), block_size(model, 1)
    for start in range(0, draws, step):
        points = draw(model, min(step, draws - start), 1, rng).reshape(-1, model.dimension)
        wrong = 1 - softmax(qda(model).scores(points), axis=1).max(axis=1)
        total += wrong.reshape(len(model), -1).sum(axis=1)
    return float(model.priors @ total / draws)


def _chance_of_a_lead(a: Array, b: Array, c: Array, *, dimension: int) -> Array:
    """Return the chance that some a t² + b t + c is positive. The first axis runs over rivals."""
    crossings = np.nan_to_num(np.concatenate(roots(a, b, c)), nan=_FAR).clip(-_FAR, _FAR)
    far = np.full_like(crossings[:1], _FAR)
    cuts = np.concatenate([-far, np.sort(crossings, axis=0), far])

    # No lead changes its sign between two cuts, so one point decides for the whole piece.
    t = (cuts[:-1] + cuts[1:]) / 2
    wrong = np.zeros(t.shape, dtype=bool)
    for k in range(len(a)):
        wrong |= (a[k] * t + b[k]) * t + c[k] > 0

    F = ndtr(cuts) if dimension == 1 else (1 - np.sign(cuts) * np.expm1(-(cuts**2) / 2)) / 2
    return (np.diff(F, axis=0) * wrong).sum(axis=0)
