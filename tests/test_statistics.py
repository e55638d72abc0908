"""What no public name shows: other minimums, unequal strata, and each draw's adjusted value."""

import numpy as np
import pytest
from scipy import stats

from cvlib._statistics import Regression, allocate, combine
from cvlib.montecarlo._importance import effective_size


def test_allocate_is_proportional_above_the_minimum():
    assert allocate(np.array([5, 3, 2]), 100).tolist() == [50, 30, 20]
    assert allocate(np.array([0, 1e-9, 1, 3]), 44).tolist() == [2, 2, 10, 30]
    assert allocate(np.zeros(3), 9).tolist() == [3, 3, 3]


def test_allocate_keeps_the_total_and_the_minimum():
    rng = np.random.default_rng(0)
    for _ in range(500):
        m, minimum = rng.integers(1, 30), rng.integers(0, 4)
        n = m * minimum + rng.choice([0, 1, 17, 10**9])
        counts = allocate(rng.random(m) ** 9 * (rng.random(m) < 0.8), n, minimum=minimum)
        assert counts.sum() == n
        assert counts.min() >= minimum


def test_combine_against_welch():
    a, b = np.array([1.0, 4, 2, 8]), np.array([3.0, 3.5, 2, 4, 3, 1])
    value, variance, dof = combine(
        np.array([0.5, 0.5]),
        np.array([a.mean(), b.mean()]),
        np.array([a.var(ddof=1), b.var(ddof=1)]),
        np.array([4, 6]),
    )
    welch = stats.ttest_ind(a, -b, equal_var=False)
    assert (value / np.sqrt(variance), dof) == pytest.approx((welch.statistic, welch.df))


def coefficients(values, controls):
    return Regression(values, controls).coefficients


def cross_fitted(values, controls, means):
    return Regression(values, controls).left_out(means)[0]


@pytest.fixture
def sample():
    rng = np.random.default_rng(0)
    controls = rng.standard_normal((200, 3))
    return np.sin(controls).sum(axis=1) + 5, controls


def test_cross_fitted_against_refitting(sample):
    values, controls = sample
    seen_once = np.arange(200) == 7
    controls = np.column_stack([controls, seen_once, controls[:, 0] - controls[:, 1]])
    means = np.array([0.1, 0.2, 0.3, 0.4, 0.5])
    expected = [
        values[i]
        - (controls[i] - means) @ coefficients(np.delete(values, i), np.delete(controls, i, axis=0))
        for i in range(200)
    ]
    assert cross_fitted(values, controls, means) == pytest.approx(expected, rel=1e-12)


def test_effective_size_of_tiny_weights_and_of_none():
    assert effective_size(np.full(7, 1e-300)) == 7
    assert effective_size(np.zeros(7)) == 0
