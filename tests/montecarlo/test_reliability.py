"""An interval covers the closed-form mean or comes with a warning, and benign cases get none."""

import warnings

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import norm

from cvlib import AccuracyWarning
from cvlib.montecarlo import antithetic, control_variates, importance_sampling, stein, stratified

RUNS = 300
NOISE = 3 * np.sqrt(0.95 * 0.05 / RUNS)


def outcomes(run, truth):
    rng, covered, warned = np.random.default_rng(0), [], []
    for _ in range(RUNS):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            low, high = run(rng).confidence_interval()
        assert [warning.filename for warning in caught] in ([], [__file__])
        covered.append(low <= truth <= high)
        warned.append(bool(caught))
    return np.array(covered), np.array(warned)


def assert_covers_or_warns(run, truth):
    covered, warned = outcomes(run, truth)
    assert np.mean(~covered & ~warned) < 0.05 + NOISE


def controlled(function, n, rng):
    z = rng.standard_normal(n)
    return control_variates(function(z), z, 0)


def paired(function, n, rng):
    z = rng.standard_normal(n // 2)
    return antithetic(function, z, -z)


def scored(function, n, rng):
    z = rng.standard_normal(n)
    return stein(function(z), z, np.negative, degree=1)


def weighted(function, n, rng):
    z = rng.standard_normal(n)
    return importance_sampling(function(z), np.zeros(n), np.zeros(n))


def layered(function, n, rng, count=10):
    def sample(stratum, size, rng):
        return ndtri((stratum + rng.random(size)) / count)

    return stratified(function, sample, np.full(count, 1 / count), n=n, rng=rng)


def excess_over(edge):
    return norm.pdf(edge) - edge * norm.sf(edge)


def price(z):
    return 100 * np.exp(0.2 * z - 0.02)


D1 = (np.log(2) + 0.02) / 0.2
NEARLY_PERFECT = {
    "indicator": (1000, lambda z: control_variates(z > 2, z > 2.02, ndtr(-2.02)), ndtr(-2)),
    "option": (
        1000,
        lambda z: control_variates(np.maximum(price(z) - 50, 0), price(z), 100),
        100 * ndtr(D1) - 50 * ndtr(D1 - 0.2),
    ),
    "stein": (200, lambda z: stein(np.minimum(z, 3), z, np.negative), -excess_over(3)),
    "antithetic": (
        500,
        lambda z: antithetic(lambda x: np.minimum(0.3 + x, 3.5), z, -z),
        0.3 - excess_over(3.2),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", NEARLY_PERFECT)
def test_a_fit_to_the_sample_but_not_the_population(name):
    n, estimator, truth = NEARLY_PERFECT[name]
    assert_covers_or_warns(lambda rng: estimator(rng.standard_normal(n)), truth)


@pytest.mark.parametrize("misfits", [0, 1, 2])
@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.parametrize("estimator", [controlled, paired, scored])
def test_warns_of_a_fit_that_is_perfect_but_for_rounding_and_misfits(estimator, precision, misfits):
    def line(z):
        return (0.3 + 1.7 * z + (np.arange(len(z)) < misfits)).astype(precision)

    with pytest.warns(AccuracyWarning, match="up to rounding"):
        estimator(line, 1000, np.random.default_rng(0))


@pytest.mark.parametrize("estimator", [weighted, layered])
def test_warns_of_values_that_are_equal_up_to_rounding(estimator):
    with pytest.warns(AccuracyWarning, match="up to rounding"):
        estimator(lambda z: np.sin(z) ** 2 + np.cos(z) ** 2, 1000, np.random.default_rng(0))


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "n"), [(1, 30), (2, 300), (3, 5000)])
@pytest.mark.parametrize("estimator", [controlled, paired, scored, weighted, layered])
def test_lognormal_means(estimator, scale, n):
    truth = np.exp(scale**2 / 2)
    assert_covers_or_warns(lambda rng: estimator(lambda z: np.exp(scale * z), n, rng), truth)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "size"), [(30, 2), (30, 3), (200, 5)])
def test_small_strata_with_a_skewed_one_among_them(count, size):
    assert_covers_or_warns(lambda rng: layered(np.exp, count * size, rng, count), np.exp(0.5))


def test_small_strata_with_a_pareto_tail():
    assert_covers_or_warns(lambda rng: layered(lambda z: ndtr(-z) ** (-1 / 1.2), 100, rng, 20), 6)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [controlled, paired, scored, weighted, layered])
def test_pareto_means_drawn_at_random(estimator):
    def run(rng):
        index, n = rng.uniform(1.2, 4), rng.integers(30, 1000)
        return estimator(lambda z: (1 - 1 / index) * ndtr(-z) ** (-1 / index), n, rng)

    assert_covers_or_warns(run, 1)


@pytest.mark.parametrize("estimator", [controlled, paired, weighted, layered])
def test_a_benign_integrand_keeps_its_level_without_warnings(estimator):
    covered, warned = outcomes(lambda rng: estimator(lambda z: np.exp(ndtr(z)), 200, rng), np.e - 1)
    assert abs(covered.mean() - 0.95) < NOISE
    assert not warned.any()


def test_a_control_that_removes_the_skewness_removes_the_warning():
    control = np.exp(2 * ndtri((np.arange(100) + 0.5) / 100))
    values = control + np.random.default_rng(0).random(100)
    order = np.random.default_rng(1).permutation(100)  # sorted draws would look like a chain
    control, values = control[order], values[order]
    with pytest.warns(AccuracyWarning, match="too skewed for 100"):
        control_variates(values, np.ones(100), 1)
    with warnings.catch_warnings(action="error"):
        control_variates(values, control, np.exp(2))
