import warnings

import numpy as np
import pytest
from scipy import stats

from cvlib import AccuracyWarning
from cvlib.montecarlo import stratified

SHARES, SPREADS = np.array([0.6, 0.3, 0.1]), np.array([1.0, 2, 20])


def normal(stratum, size, rng):
    return rng.normal(10 * stratum, SPREADS[stratum], size)


def test_proportional_variance_against_theory():
    result = stratified(np.positive, normal, SHARES, n=1e5, rng=0)
    assert result.n * result.standard_error**2 == pytest.approx(SHARES @ SPREADS**2, rel=0.05)
    assert result.value == pytest.approx(5, abs=4 * result.standard_error)


def test_optimal_variance_against_neyman():
    result = stratified(np.positive, normal, SHARES, n=1e5, allocation="optimal", pilot=3000, rng=0)
    assert 97_000 * result.standard_error**2 == pytest.approx((SHARES @ SPREADS) ** 2, rel=0.05)


def test_n_counts_every_draw_and_a_flat_pilot_starves_no_stratum():
    sizes = []

    def sample(stratum, size, rng):
        sizes.append(size)
        return stratum * rng.random(size)

    stratified(np.positive, sample, [0.5, 0.5], n=1000, allocation="optimal", rng=0)
    assert sizes == [50, 50, 45, 855]


def test_same_seed_same_result():
    first, second = (stratified(np.positive, normal, SHARES, n=500, rng=3) for _ in range(2))
    assert first == second


def allocation(weights, n):
    """Return the draws that each stratum is asked for."""
    sizes = []

    def sample(stratum, size, rng):
        sizes.append(size)
        return np.arange(size)

    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        stratified(np.positive, sample, weights / np.sum(weights), n=n)
    return sizes


def test_the_allocation_is_proportional_above_two_draws():
    assert allocation([5, 3, 2], 100) == [50, 30, 20]
    assert allocation([1e-30, 1e-9, 1, 3], 44) == [2, 2, 10, 30]


def test_the_allocation_keeps_the_total_and_two_draws():
    rng = np.random.default_rng(0)
    for _ in range(200):
        m = rng.integers(1, 30)
        n = 2 * m + rng.choice([0, 1, 17, 10**4])
        counts = allocation(rng.random(m) ** 9, n)
        assert sum(counts) == n
        assert min(counts) >= 2


def test_two_strata_against_welch():
    # Two values in each, whose tails are too light to lower the degrees of freedom further.
    strata = np.tile([1.0, 5], 20), np.tile([3.0, 5], 20)
    result = stratified(np.positive, lambda k, *_: strata[k], [0.5, 0.5], n=80)
    welch = stats.ttest_ind(strata[0], -strata[1], equal_var=False)
    assert result.value / result.standard_error == pytest.approx(welch.statistic)
    assert result.degrees_of_freedom == pytest.approx(welch.df)


def test_warns_of_an_event_never_seen():
    with pytest.warns(AccuracyWarning, match="within no stratum"):
        stratified(lambda x: x > 1e3, normal, SHARES, n=100, allocation="optimal", rng=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"probabilities": [0.5, 0, 0.5]}, "stratum 1 has 0"),
        ({"probabilities": [0.5, 0.2, 0.2]}, "sum to 1, not 0.9"),
        ({"probabilities": [0.5, np.nan, 0.5]}, "finite"),
        ({"probabilities": []}, "one number per stratum"),
        ({"sample": lambda k, size, rng: np.ones(size * (k != 2))}, "stratum 2 is empty"),
        ({"sample": lambda k, size, rng: np.ones(size + 1)}, "as many points"),
        ({"sample": lambda k, size, rng: np.full(size, np.nan)}, "stratum 0 must be finite"),
        ({"n": 5}, "at least 6"),
        ({"n": 11, "allocation": "optimal"}, "at least 12"),
        ({"allocation": "best"}, "allocation must be"),
        ({"pilot": 10}, "only with"),
    ],
)
def test_bad_input(change, message):
    arguments = {"function": np.positive, "sample": normal, "probabilities": SHARES, "n": 100}
    with pytest.raises(ValueError, match=message):
        stratified(**arguments | change)
