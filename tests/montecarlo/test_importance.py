import numpy as np
import pytest
from scipy import stats

from cvlib import AccuracyWarning
from cvlib.montecarlo import importance_sampling
from cvlib.montecarlo._importance import _tail_shape

pytestmark = pytest.mark.filterwarnings("error::cvlib.AccuracyWarning")


def weighted(function, mean, sd, n=20_000, **options):
    x = np.random.default_rng(0).normal(mean, sd, n)
    logs = stats.norm.logpdf(x), stats.norm.logpdf(x, mean, sd)
    return importance_sampling(function(x), *logs, **options)


def test_cauchy_tail_against_theory():
    x = 2 / np.random.default_rng(0).random(50_000)
    result = importance_sampling(x > 2, stats.cauchy.logpdf(x), np.log(2 / x**2))
    assert result.value == pytest.approx(stats.cauchy.sf(2), abs=4 * result.standard_error)
    assert result.n * result.standard_error**2 == pytest.approx(9.55e-5, rel=0.03)


@pytest.mark.parametrize("edge", [6, 30])
def test_a_rare_event_is_found_without_a_warning(edge):
    result = weighted(lambda x: x > edge, edge, 1)
    assert 0 < result.standard_error < 0.1 * result.value
    assert abs(result.value - stats.norm.sf(edge)) < 4 * result.standard_error


def test_effective_size_against_theory():
    assert weighted(np.cos, 0.5, 1).effective_size == pytest.approx(2e4 / np.exp(0.25), rel=0.02)
    tiny = importance_sampling(np.arange(7), np.full(7, -690), np.zeros(7))
    assert tiny.effective_size == 7


def test_normalised_weights_ignore_constant_factors():
    x = np.random.default_rng(0).normal(0, 2, 5000)
    result = importance_sampling(x**2, 5000 - x**2 / 2, -(x**2) / 8, normalise=True)
    expected = weighted(np.square, 0, 2, n=5000, normalise=True)
    assert result.confidence_interval() == pytest.approx(expected.confidence_interval())


def test_the_target_may_vanish():
    x = np.random.default_rng(0).laplace(size=5000)
    result = importance_sampling(np.cos(x), stats.expon.logpdf(x), stats.laplace.logpdf(x))
    assert result.value == pytest.approx(0.5, abs=4 * result.standard_error)


def test_clustered_terms_raise_no_alarm():
    result = weighted(lambda x: 1 + (x > 2.2), 0.001, 1)
    assert result.value == pytest.approx(1 + stats.norm.sf(2.2), abs=4 * result.standard_error)


@pytest.mark.parametrize("normalise", [False, True])
@pytest.mark.parametrize(("mean", "sd"), [(6, 1), (0, 0.4)], ids=["misplaced", "narrow"])
def test_warns_of_degenerate_weights(mean, sd, normalise):
    with pytest.warns(AccuracyWarning, match="degenerate"):
        weighted(np.ones_like, mean, sd, normalise=normalise)


def test_warns_of_an_event_never_seen():
    with pytest.warns(AccuracyWarning, match="effective sample size is 0.0"):
        weighted(lambda x: x > 9, 0, 1)


@pytest.mark.parametrize("shape", [-0.5, 0.2, 0.8])
def test_tail_shape_against_pareto_quantiles(shape):
    ranked = stats.genpareto.ppf((np.arange(100_000) + 0.5) / 100_000, shape)
    assert _tail_shape(ranked) == pytest.approx(shape, abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [0, 0], [0, -np.inf]), "draw 1: a proposal cannot have zero density"),
        (([1, 2], [0, 0, 0], [0, 0]), "log_target must have one number"),
        (([1, 2], [0, np.nan], [0, 0]), "log_target must not hold NaN"),
        (([1, 2], [0, 0], [0, np.inf]), "log_proposal must not hold NaN"),
        (([1, np.nan], [0, 0], [0, 0]), "values must be finite"),
        (([1, 2], [-np.inf, -np.inf], [0, 0]), "at every draw"),
        (([1, 2], [900, 900], [0, 0]), "normalise=True"),
        (([1, 2], [-900, -900], [0, 0]), "normalise=True"),
        (([1, 2], np.log, [0, 0]), "log_target must be real numbers"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        importance_sampling(*arguments)
