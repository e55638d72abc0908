import numpy as np
import pytest
from scipy import stats

from cvlib import AccuracyWarning
from cvlib._statistics import allocate, combine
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
