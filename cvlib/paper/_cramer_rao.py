"""The least variance with which one sample of normal groups can estimate their Bayes error.

Let z be a point of group i in that group's standard units, and m(z) be 1 if the Bayes rule
misclassifies it. The rule is optimal, so moving its boundaries changes the error only to second
order. The error's derivatives by the group's mean and covariance, in those units, are therefore

    πᵢ hᵢ  and  πᵢ Hᵢ / 2,      where  hᵢ = E[m z]  and  Hᵢ = E[m (z z' - I)].

With N points from each group and known priors, the bound of Cramér and Rao is

    variance ≥ Σ πᵢ² (|hᵢ|² + |Hᵢ|² / 2) / N,

where |·|² is the sum of the squared entries. We take the two expectations over Sobol points, which
serve in any dimension.

References
----------
Chapter "Simulations", section "The limit for any estimator".
Rao (1945), for the bound.
"""

import numpy as np

from cvlib._estimate import Estimate
from cvlib._groups import Groups, densities
from cvlib._rules import qda
from cvlib._types import Array

# Measured: on the paper's simulations these leave a relative standard error near 0.1%.
_POINTS, _REPEATS = 2**12, 8


def least_variance(groups: Groups, N: int, rng: np.random.Generator) -> Estimate:
    """Return the bound, with the standard error of its integration."""
    bounds = np.zeros(_REPEATS)
    for repeat in range(_REPEATS):
        # The square of one estimate would be too large by its variance. A product of two is not.
        first, second = _gradients(groups, rng), _gradients(groups, rng)
        bounds[repeat] = groups.priors**2 @ np.vecdot(first, second) / N
    error = float(bounds.std(ddof=1) / np.sqrt(_REPEATS))
    draws = 2 * _REPEATS * _POINTS * len(groups)
    value = max(float(bounds.mean()), 0.0)
    return Estimate(value, error, "sobol", draws, degrees_of_freedom=_REPEATS - 1)


def _gradients(groups: Groups, rng: np.random.Generator) -> Array:
    """Return a row for each group, with the entries of hᵢ and of Hᵢ / √2."""
    from scipy.stats import qmc

    d, rule, rows = groups.dimension, qda(groups), []
    z = qmc.MultivariateNormalQMC(np.zeros(d), rng=rng).random(_POINTS)
    for i, (mean, L) in enumerate(zip(groups.means, densities(groups).factors, strict=True)):
        missed = z[rule.scores(mean + z @ L.T).argmax(axis=1) != i]
        h = missed.sum(axis=0) / _POINTS
        H = (missed.T @ missed - len(missed) * np.eye(d)) / _POINTS
        rows.append(np.append(h, H / np.sqrt(2)))
    return np.array(rows)
