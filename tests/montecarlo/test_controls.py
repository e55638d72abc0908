import itertools

import numpy as np
import pytest
from scipy import stats

from cvlib import AccuracyWarning
from cvlib.montecarlo import control_variates


def slopes(values, controls):
    return np.linalg.lstsq(np.column_stack([controls, np.ones(len(values))]), values)[0][:-1]


@pytest.fixture
def sample():
    rng = np.random.default_rng(0)
    controls = rng.standard_normal((200, 3))
    return np.sin(controls).sum(axis=1) + 5, controls


def test_the_textbook_estimator_against_lstsq(sample):
    values, controls = sample
    for means in 0.1 * np.eye(3):  # each shows one slope
        expected = np.mean(values - (controls - means) @ slopes(values, controls))
        found = control_variates(values, controls, means, cross_fit=False)
        assert found.value == pytest.approx(expected, rel=1e-13)


@pytest.mark.filterwarnings("ignore::cvlib.AccuracyWarning")
def test_cross_fitted_against_refitting(sample):
    values, controls = sample
    seen_once = np.arange(200) == 7
    controls, means = np.column_stack([controls, seen_once]), np.array([0.1, 0.2, 0.3, 0.4])
    adjusted = [
        values[i]
        - (controls[i] - means) @ slopes(np.delete(values, i), np.delete(controls, i, axis=0))
        for i in range(200)
    ]
    # A last control that repeats earlier ones is ignored, whatever its stated mean.
    collinear = np.column_stack([controls, controls[:, 0] - controls[:, 1]])
    found = control_variates(values, collinear, [*means, 0.5])
    assert found.value == pytest.approx(np.mean(adjusted), rel=1e-13)


@pytest.mark.filterwarnings("ignore::cvlib.AccuracyWarning")
def test_exactly_unbiased_against_enumeration():
    # Every sample of 5 from three points; in many, the controls are constant or collinear.
    chances, values = np.array([0.5, 0.3, 0.2]), np.array([1.0, -2, 7])
    controls = np.array([[0.0, 1], [1, 5], [3, 2]])
    expectation = sum(
        chances[rows].prod()
        * control_variates(values[rows], controls[rows], chances @ controls).value
        for rows in map(list, itertools.product(range(3), repeat=5))
    )
    assert expectation == pytest.approx(chances @ values, abs=1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The integrand is too skewed")
def test_only_the_in_sample_fit_is_biased():
    draws = np.random.default_rng(1).random((1500, 10))
    for cross_fit in (True, False):
        values = [control_variates(np.exp(u), u, 0.5, cross_fit=cross_fit).value for u in draws]
        assert (abs(stats.ttest_1samp(values, np.e - 1).statistic) < 4) == cross_fit


def test_variance_against_theory():
    u = np.random.default_rng(2).random(100_000)
    result = control_variates(np.exp(u), u, 0.5)
    variance = (np.e**2 - 1) / 2 - (np.e - 1) ** 2 - 12 * ((3 - np.e) / 2) ** 2
    assert result.n * result.standard_error**2 == pytest.approx(variance, rel=0.03)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x * [1e-200, 1, 1e200],
        lambda x: x + 1e6,
        lambda x: np.column_stack([np.full(len(x), 0.1), x, np.zeros(len(x))]),
        lambda x: np.column_stack([x, x, x.sum(axis=1), 1e12 + x[:, 0]]),
        lambda x: np.column_stack([np.sin(x[:, 0]) ** 2 + np.cos(x[:, 0]) ** 2, x]),
    ],
    ids=["scaled", "shifted", "constant", "collinear", "constant up to rounding"],
)
def test_degenerate_controls_change_nothing(sample, change):
    values, controls = sample
    expected = control_variates(values, controls, np.zeros(3))
    result = control_variates(values, change(controls), change(np.zeros((1, 3)))[0])
    assert result.confidence_interval() == pytest.approx(expected.confidence_interval(), abs=1e-8)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_order_and_units_of_the_values_change_nothing(sample, unit):
    values, controls = sample
    order = np.random.default_rng(0).permutation(len(values))
    expected = control_variates(values, controls, np.zeros(3)).confidence_interval()
    result = control_variates(unit * values[order], controls[order], np.zeros(3))
    assert np.divide(result.confidence_interval(), unit) == pytest.approx(expected)


@pytest.mark.parametrize("k", [0, 1])
def test_no_useful_control_gives_the_plain_mean(sample, k):
    values, _ = sample
    result = control_variates(values, np.ones((200, k)), np.ones(k))
    assert (result.value, result.standard_error) == pytest.approx(
        (values.mean(), stats.sem(values))
    )


def test_inputs_are_left_alone(sample):
    values, controls = sample[0], np.asfortranarray(sample[1])
    before = controls.copy()
    control_variates(values, controls, np.zeros(3))
    assert np.array_equal(controls, before)


def test_warns_of_a_wrong_mean(sample):
    with pytest.warns(AccuracyWarning, match="Control 1 averages"):
        control_variates(*sample, [0, 1, 0])


def test_warns_of_an_event_never_seen(sample):
    with pytest.warns(AccuracyWarning, match="All 200 values are equal"):
        control_variates(np.zeros(200), sample[1], np.zeros(3))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2, 3, 4], [1, 2, 3], 0), "controls must have one row for each of the 4"),
        (([1, 2, np.nan, 4], [1, 2, 3, 4], 0), "values must be finite"),
        (([1, 2, 3, 4], [1, 2, np.inf, 4], 0), "controls must be finite"),
        (([1, 2, 3, 4], [1, 2, 3, 4], np.nan), "means must be finite"),
        (([1, 2, 3, 4], [1, 2, 3, 4], [0, 0]), "means must hold one number"),
        (([], [], 0), "at least 2 draws"),
        (([1, 2, 4], [1, 2, 3], 0), "too few"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        control_variates(*arguments)
