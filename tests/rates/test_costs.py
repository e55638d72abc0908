import numpy as np
import pytest
from audit_problems import least_cost_on_a_line
from problems import fitted, random_groups, training_sample
from scipy import stats

import cvlib

THREE = cvlib.Groups([-1, 1, 4], [1, 2, 0.5], [0.4, 0.5, 0.1])


def holds(result, truth):
    low, high = result.confidence_interval(1 - 1e-5)
    return low <= truth <= high


def test_gains_against_das_and_geisler():
    # IntClassNorm's "Getting Started" prints 2.2509, 1.5236 and 1.8466.
    line = cvlib.Groups([0, 2.5], [1, 1.5], [0.7, 0.3])
    space = cvlib.Groups([[0] * 4, [1] * 4], [np.eye(4)] * 2, [0.7, 0.3])
    for groups, first, printed in (line, 3, 2.2509), (space, 2, 1.5236):
        result = cvlib.expected_cost(groups, -np.diag([first, 1]))
        assert (round(-result.value, 4), result.method) == (printed, "exact")
    result = cvlib.expected_cost(THREE, [[-4, 0, 0], [0, -1, 2], [0, 0, -1]], rtol=1e-4, rng=0)
    assert result.value == pytest.approx(-1.8466, abs=5e-5 + 4 * result.standard_error)
    assert result.standard_error < 2e-5


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_least_risk_against_a_grid(seed):
    rng = np.random.default_rng(seed)
    g = 2 + seed % 3
    groups = cvlib.Groups(
        rng.choice([1, 3]) * np.arange(g), rng.uniform(0.5, 2, g), rng.dirichlet([2] * g)
    )
    costs = (
        rng.standard_normal((g, g))
        if seed % 2
        else rng.exponential(size=(g, g)) ** 3 * (1 - np.eye(g))
    )
    result, truth = (
        cvlib.expected_cost(groups, costs, rtol=1e-2, rng=0),
        least_cost_on_a_line(groups, costs),
    )
    assert result.method == "exact" or g > 2
    assert holds(result, truth) or result.value == pytest.approx(truth, rel=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The errors are too rare")
@pytest.mark.parametrize("gains", [False, True])
@pytest.mark.parametrize("disguised", [False, True])
@pytest.mark.parametrize("g", [3, 5])
def test_a_given_rule_against_counting(g, disguised, gains):
    groups, rng, n = random_groups(5, g, 4, 0.3, seed=g), np.random.default_rng(0), 100_000
    costs = rng.standard_normal((g, g)) if gains else rng.exponential(size=(g, g)) * (1 - np.eye(g))
    rule = cvlib.lda(groups)
    X, y = training_sample(groups, n, 0)
    paid = costs[y, rule.predict(X)]
    result = cvlib.expected_cost(
        groups, costs, rule.predict if disguised else rule, n=50_000, rng=0
    )
    assert (result.method == "exact") == (g == 3 and not disguised)
    assert abs(result.value - paid.mean()) < 4 * np.hypot(stats.sem(paid), result.standard_error)
    assert cvlib.expected_cost(groups, costs, n=50_000, rng=0).value < result.value


def test_rare_errors_with_unequal_costs():
    groups, costs = cvlib.Groups([0, 11, 22], [1, 1.2, 0.8]), [[0, 1, 9], [300, 0, 2], [5, 1, 0]]
    result = cvlib.expected_cost(groups, costs, rng=0)
    assert holds(result, least_cost_on_a_line(groups, np.array(costs)))
    assert result.standard_error < 1e-3 * result.value < 1e-8


def test_costs_of_one_and_costs_that_leave_no_choice():
    wine = fitted("wine")
    assert cvlib.expected_cost(wine, 1 - np.eye(3)).value == pytest.approx(
        cvlib.error_rate(wine).value
    )
    assert cvlib.expected_cost(THREE, [[1, 2, 3]] * 3).value == pytest.approx(1)
    assert cvlib.expected_cost(THREE, np.full((3, 3), -2), len).value == pytest.approx(-2)


@pytest.mark.parametrize(
    ("costs", "message"), [(np.eye(2), r"shape \(3, 3\)"), (np.eye(3) * np.nan, "finite")]
)
def test_bad_costs(costs, message):
    with pytest.raises(ValueError, match=message):
        cvlib.expected_cost(THREE, costs)


def test_overlap_against_mixsim():
    # The output of overlap() in MixSim 1.1-8 for iris, which it computes to 1e-6.
    printed = [[0, 7.2014e-08, 0], [1.1584e-07, 0, 0.02302315], [0, 0.02629446, 0]]
    np.testing.assert_allclose(cvlib.overlap(fitted("iris")), printed, atol=1e-6)


def test_overlap_with_unequal_priors_against_the_normal_distribution():
    edge = 1 + np.log(4) / 2
    expected = [[0, stats.norm.sf(edge)], [stats.norm.cdf(edge - 2), 0]]
    np.testing.assert_allclose(cvlib.overlap(cvlib.Groups([0, 2], [1, 1], [0.8, 0.2])), expected)
