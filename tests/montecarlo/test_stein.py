import numpy as np
import pytest
from scipy import signal, stats

from cvlib import AccuracyWarning
from cvlib.montecarlo import control_variates, stein, stein_controls


def exponential_score(x):
    return -np.ones_like(x)


@pytest.mark.parametrize(
    ("law", "score", "count"),
    [
        (stats.norm(1, 2), lambda x: (1 - x) / 4, 4),
        (stats.expon(2), exponential_score, 3),
        (stats.uniform(1, 2), np.zeros_like, 2),
        (stats.beta(3, 5), lambda x: 2 / x - 4 / (1 - x), 2),
    ],
)
def test_controls_have_mean_zero_against_quadrature(law, score, count):
    def controls(x):
        return stein_controls([x], score, support=law.support())[0]

    assert len(controls(law.median())) == count
    for k in range(count):
        assert law.expect(lambda x, k=k: controls(x)[k]) == pytest.approx(0, abs=1e-7)


def test_each_coordinate_has_its_own_support():
    controls = stein_controls([[2, 3]], np.negative, degree=1, support=([-np.inf, 0], np.inf))
    assert controls.tolist() == [[-2, 1 - 4, 1 - 9]]


@pytest.mark.parametrize("centre", [0, 1e4])
def test_evm_is_exact_within_its_class(centre):
    x = np.random.default_rng(0).normal(centre, 1, (200, 10))
    with pytest.warns(AccuracyWarning, match="perfectly"):
        result = stein(((x - centre) ** 4).sum(axis=1), x, lambda x: centre - x)
    assert result.confidence_interval() == pytest.approx((30, 30), abs=1e-8)


def test_ls_against_refitting_without_an_intercept():
    x = np.random.default_rng(1).standard_normal(60)
    values, controls = np.cos(x), stein_controls(x, np.negative)
    terms = [
        values[i]
        - controls[i] @ np.linalg.lstsq(np.delete(controls, i, 0), np.delete(values, i))[0]
        for i in range(60)
    ]
    with pytest.warns(AccuracyWarning, match="60 draws see too little"):
        result = stein(values, x, np.negative, fit="ls")
    assert result.value == pytest.approx(np.mean(terms))


def test_evm_variance_against_hermite_expansion():
    x = np.random.default_rng(2).standard_normal(200_000)
    result = stein(np.cos(x), x, np.negative, degree=1)
    variance = (np.cosh(1) - 1 - 1 / 2) / np.e
    assert result.n * result.standard_error**2 == pytest.approx(variance, rel=0.15)


def test_a_forgotten_edge_is_pointed_out():
    x = np.random.default_rng(3).exponential(size=2000)
    with pytest.warns(AccuracyWarning, match="perfectly"):
        result = stein(x**2, x, exponential_score, support=(0, np.inf))
    assert result.value == pytest.approx(2)
    with pytest.warns(AccuracyWarning, match="give support"):
        stein(x**2, x, exponential_score)


def test_warns_of_a_wrong_score():
    x = np.random.default_rng(4).standard_normal(2000)
    with pytest.warns(AccuracyWarning, match="Check score"):
        stein(np.cos(x), x, np.positive)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"points": np.arange(9)}, "points must have one row for each of the 10"),
        ({"score": np.sum}, "score must return the gradient"),
        ({"score": lambda x: x * np.nan}, "result must be finite"),
        ({"score": np.arange(10)}, "score must be callable"),
        ({"fit": "ols"}, "fit must be"),
        ({"degree": -1}, "degree must be"),
        ({"degree": 21}, "at most 20"),
        ({"degree": 8}, "too few"),
        ({"support": (0, 1)}, "must contain every"),
        ({"support": 0}, "support must be"),
    ],
)
def test_bad_input(change, message):
    x = np.linspace(-2, 2, 10)
    with pytest.raises(ValueError, match=message):
        stein(**{"values": np.cos(x), "points": x, "score": np.negative} | change)


def metropolis(draws, chains, rng):
    """Return random-walk chains for the standard normal, one in each row."""
    steps, now = [], rng.normal(size=chains)
    for _ in range(draws):
        tried = now + 2.4 * rng.normal(size=chains)
        now = np.where(np.log(rng.random(chains)) < (now**2 - tried**2) / 2, tried, now)
        steps.append(now)
    return np.transpose(steps)


def test_a_markov_chain_is_warned_of():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=3000)
    never_repeating, alternating = (signal.lfilter([0.6], [1, r], noise) for r in (-0.8, 0.8))
    for x in *metropolis(1000, 10, rng), never_repeating, alternating:
        with pytest.warns(AccuracyWarning, match="Markov chain"):
            stein(np.cos(x), x, lambda x: -x)
        with pytest.warns(AccuracyWarning, match="Markov chain"):
            control_variates(np.cos(x), x**2, 1)


def test_independent_draws_are_not_taken_for_a_chain(recwarn):
    rng = np.random.default_rng(0)
    for _ in range(100):
        n = int(20 * 100 ** rng.random())
        controls = np.c_[rng.standard_cauchy(n), rng.random(n) < 0.02, rng.poisson(1, n)]
        control_variates(rng.lognormal(size=n), controls, [0, 0.02, 1])
    assert not [warning for warning in recwarn if "Markov" in str(warning.message)]
