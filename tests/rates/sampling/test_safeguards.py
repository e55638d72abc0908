"""What keeps a sampled result from being confidently wrong."""

import warnings
from itertools import product

import audit
import numpy as np
import pytest
from problems import random_groups, side_by_side
from scipy import integrate, stats

import cvlib
from cvlib._groups import densities
from cvlib._rates.rule_on_groups import RuleOnGroups
from cvlib._rates.sampling import posterior
from cvlib._rates.sampling.auto import Pilot
from cvlib._rates.sampling.losses import Loss, sum_of_geometric_means
from cvlib._rates.sampling.posterior import Importance, Overlaps, Posterior
from cvlib._rates.sampling.problem import Problem


@pytest.fixture(scope="module")
def poorly_trained():
    """QDA from 23 rows per group, and its error on the true groups by plain counting."""
    groups = cvlib.Groups(12 * np.eye(20)[:4], [np.eye(20)] * 4)
    y, fresh = np.repeat(range(4), 23), np.repeat(range(4), 100_000)
    X = groups.means[y] + np.random.default_rng(55).standard_normal((len(y), 20))
    rule = cvlib.qda(cvlib.Groups.fit(X, y))
    X = groups.means[fresh] + np.random.default_rng(1).standard_normal((len(fresh), 20))
    missed = rule.predict(X) != fresh
    return groups, rule, missed.mean(), stats.sem(missed)


@pytest.mark.slow
def test_a_poorly_trained_rule_against_counting(poorly_trained):
    groups, rule, counted, noise = poorly_trained
    for seed in range(12):
        result = cvlib.error_rate(groups, rule, n=100_000, rng=seed)
        assert abs(result.value - counted) < 4.5 * np.hypot(noise, result.standard_error)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_no_value_is_beyond_the_reach_whatever_the_pilot_saw(seed, monkeypatch):
    # The parts that a mixture omits are charged to its error bar instead.
    monkeypatch.setattr(posterior, "_NEGLIGIBLE_SHARE", 0)
    rng = np.random.default_rng(seed)
    g = int(rng.integers(3, 12))
    groups = random_groups(4, g, rng.choice([1, 4, 10]), 0.3, seed)
    believed = groups if seed % 2 else random_groups(4, g, 10, 0.6, seed)
    problem = Problem(RuleOnGroups.of(groups, cvlib.qda(believed)))
    for kind in Posterior, Importance, *[Overlaps] * problem.is_bayes:
        pilot = Pilot.of(kind(problem), 5000, rng)
        # Controls that hardly moved in the pilot would get huge slopes from least squares.
        faint = pilot._replace(value=1.0, controls=1e-20 * pilot.controls)
        for each, triples in product([pilot, faint], [False, True]):
            sampler = each.sampler.controlled(each.slopes(triples=triples))
            assert sampler.reach < g**2
            for stratum in range(min(len(sampler.shares), 10)):
                z = rng.standard_normal((4, 3000)) * rng.uniform(0, 8, 3000)
                assert np.abs(sampler.integrand(stratum)(z)).max() < 1.05 * sampler.reach


def test_overlaps_against_quadrature():
    groups = cvlib.Groups([0, 1, 3], [1, 4, 0.5], [0.2, 0.3, 0.5])

    def geometric_mean(x):
        return np.prod(groups.priors * stats.norm.pdf(x, [0, 1, 3], [1, 2, 0.5**0.5])) ** (1 / 3)

    assert sum_of_geometric_means(densities(groups), 3) == pytest.approx(
        integrate.quad(geometric_mean, -15, 15)[0]
    )


def test_an_estimate_outside_the_exact_bounds_is_replaced(common, monkeypatch):
    groups, truth = common
    monkeypatch.setattr(Loss, "control_means", lambda self: (np.array([3, 0]), [0, 0]))
    with pytest.warns(cvlib.AccuracyWarning, match="contradicts the exact bounds"):
        result = cvlib.error_rate(groups, n=20_000, rng=0)
    assert result.method == "naive"
    assert abs(result.value - truth) < 4 * result.standard_error


@pytest.mark.slow
def test_chance_does_not_take_an_estimate_past_the_exact_bounds(common):
    problem = Problem(RuleOnGroups.of(common[0], cvlib.qda(common[0])))
    lowest, highest = problem.pairs and problem.known_range()
    assert 0 < lowest < common[1] < highest < 1
    with warnings.catch_warnings(action="ignore", category=cvlib.AccuracyWarning):
        values = [
            cvlib.error_rate(common[0], method="pairwise", n=30, rng=seed).value
            for seed in range(100)
        ]
    assert lowest <= min(values) < max(values) <= highest


@pytest.mark.parametrize("seed", range(3))
def test_a_rare_groups_row_against_a_product_of_exact_matrices(seed):
    means, covariances = [np.zeros(10), 4 * np.eye(10)[0]], [np.eye(10), 3 * np.eye(10)]
    condition = cvlib.Groups(means, covariances, [1 - 1e-5, 1e-5])
    other = cvlib.Groups([np.zeros(3), np.eye(3)[0]], [np.eye(3), 2 * np.eye(3)])
    groups, n = side_by_side(condition, other), 100_000
    truth = np.kron(cvlib.confusion_matrix(condition), cvlib.confusion_matrix(other))
    gaps = (cvlib.confusion_matrix(groups, n=n, rng=seed) - truth) / groups.priors[:, None]
    assert np.abs(gaps).max() < 4 * np.sqrt(2 * len(groups) / n)


@pytest.mark.long
@pytest.mark.parametrize("number", range(3 * len(audit.FAMILIES)))
def test_a_slice_of_the_audit(number):
    verdicts = audit.judge(number, settings=[{"rtol": 1e-2}, {"n": 30_000}])
    assert [each for each in verdicts if each.is_wild] == []
    assert not verdicts[0].warned


def test_the_audit_notices_a_wrong_number(monkeypatch):
    family, case = audit.draw(4)

    def is_wild():
        judged = audit.judge_error_rate(case, case.rule, method="posterior", n=30_000, rng=0)
        return audit.Verdict(4, family, "named", *judged).is_wild

    assert not is_wild()
    monkeypatch.setattr(Loss, "value", lambda self, w, scores: w[0] / 2)
    assert is_wild()
