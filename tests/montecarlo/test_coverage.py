"""A quick version of benchmarks/montecarlo_coverage.py."""

import numpy as np
import pytest
from scipy import stats

from cvlib import montecarlo

RUNS = 600


def controlled(rng, **options):
    u = rng.random(200)
    return montecarlo.control_variates(np.exp(u), u, 0.5, **options), np.e - 1


def in_sample(rng):
    return controlled(rng, cross_fit=False)


def paired(rng):
    x = rng.standard_normal(100)
    return montecarlo.antithetic(np.cos, x, -x), np.exp(-0.5)


def layered(rng):
    def quarter(stratum, size, rng):
        return (stratum + rng.random(size)) / 4

    options = {"n": 300, "allocation": "optimal", "rng": rng}
    return montecarlo.stratified(lambda u: u**4, quarter, [0.25] * 4, **options), 0.2


def rare(rng):
    x = rng.normal(6, 1, 2000)
    logs = -(x**2) / 2, -((x - 6) ** 2) / 2
    return montecarlo.importance_sampling(x > 6, *logs), stats.norm.sf(6)


def normalised(rng):
    x = rng.normal(0, 2, 500)
    return montecarlo.importance_sampling(x**2, -(x**2) / 2, -(x**2) / 8, normalise=True), 1


def scored(rng):
    x = rng.standard_normal((1000, 3))
    return montecarlo.stein(np.cos(x).sum(axis=1), x, np.negative), 3 * np.exp(-0.5)


@pytest.mark.long
@pytest.mark.filterwarnings("error::cvlib.AccuracyWarning")
@pytest.mark.parametrize("run", [controlled, in_sample, paired, layered, rare, normalised, scored])
def test_coverage(run):
    rng = np.random.default_rng(0)
    covered = 0
    for _ in range(RUNS):
        result, truth = run(rng)
        low, high = result.confidence_interval()
        covered += low <= truth <= high
    assert abs(covered / RUNS - 0.95) < 4 * np.sqrt(0.95 * 0.05 / RUNS)
