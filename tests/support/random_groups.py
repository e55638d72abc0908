"""Normal groups at random, of kinds that the paper's three are not."""

import numpy as np

import cvlib


def random_groups(seed, dimension=2):
    """Return two to four groups with unequal priors, in units from 1e-2 to 1e2."""
    rng = np.random.default_rng(seed)
    g, unit = rng.integers(2, 5), 10 ** rng.uniform(-2, 2)
    factors = np.eye(dimension) + 0.5 * rng.standard_normal((g, dimension, dimension))
    covariances = factors @ factors.mT + 0.05 * np.eye(dimension)
    means = rng.standard_normal((g, dimension))
    return cvlib.Groups(unit * means, unit**2 * covariances, rng.dirichlet(np.full(g, 5)))
