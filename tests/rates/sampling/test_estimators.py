import warnings

import joblib
import numpy as np
import pytest
from command import methods
from problems import random_groups, side_by_side, with_bayes_error
from scipy import stats

import cvlib

ESTIMATORS = [method for method in methods() if method != "exact"]
NAMED = [method for method in ESTIMATORS if method != "auto"]


def holds(result, truth, level=1 - 1e-5):
    low, high = result.confidence_interval(level)
    return low <= truth <= high


@pytest.mark.parametrize("method", NAMED)
@pytest.mark.parametrize("rule", [cvlib.qda, cvlib.lda, cvlib.projection])
def test_against_exact(method, rule):
    base = cvlib.paper.simulation(3)
    groups = cvlib.Groups(base.means, base.covariances, [0.5, 0.2, 0.3])
    result = cvlib.error_rate(groups, rule(groups), method=method, n=60_000, rng=1)
    assert holds(result, cvlib.error_rate(groups, rule(groups)).value)
    assert result.standard_error < 0.0025
    assert result.method == method or method == "importance"
    assert 57_000 <= result.n <= 60_000


def test_importance_says_when_it_tilts_nothing(rare):
    groups = cvlib.paper.simulation(2)
    untilted, plain = (
        cvlib.error_rate(groups, method=method, n=5000, rng=0)
        for method in ("importance", "posterior")
    )
    assert untilted.method == "posterior"
    assert untilted.value == pytest.approx(plain.value, rel=1e-12)
    assert cvlib.error_rate(rare[0], method="importance", n=5000, rng=0).method == "importance"


@pytest.mark.parametrize("method", NAMED)
def test_ties_zero_priors_and_units_against_exact(method):
    # LDA cannot tell the first two groups apart; the third never occurs.
    covariances = [np.eye(2), 3 * np.eye(2), np.eye(2), np.eye(2)]
    plain = cvlib.Groups([[0, 0], [0, 0], [1, 0], [1, 2]], covariances, [0.3, 0.3, 0, 0.4])
    scaled = plain.project(np.diag([1e-6, 1e6]))
    groups = cvlib.Groups(scaled.means + np.array([100, 0]), scaled.covariances, plain.priors)
    for rule in cvlib.qda, cvlib.lda:
        result = cvlib.error_rate(groups, rule(groups), method=method, n=30_000, rng=2)
        assert holds(result, cvlib.error_rate(groups, rule(groups)).value)


@pytest.mark.slow
@pytest.mark.parametrize("method", ESTIMATORS)
def test_coverage_against_theory(method, common):
    groups, truth = common
    runs = 100
    results = [cvlib.error_rate(groups, method=method, n=4096, rng=seed) for seed in range(runs)]
    assert sum(holds(result, truth, 0.95) for result in results) >= stats.binom.ppf(
        1e-4, runs, 0.95
    )
    scores = np.array([(result.value - truth) / result.standard_error for result in results])
    assert abs(scores.mean()) < 4 / np.sqrt(runs)
    assert 0.6 < scores.std() < 1.3


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lda", "projection"])
def test_procedures_are_unbiased_in_tiny_samples(method):
    groups = cvlib.paper.simulation(2)
    with warnings.catch_warnings(action="ignore", category=cvlib.AccuracyWarning):
        values = [cvlib.error_rate(groups, method=method, n=45, rng=s).value for s in range(400)]
    assert abs(np.mean(values) - cvlib.error_rate(groups).value) < 4 * stats.sem(values)


@pytest.mark.parametrize("method", ESTIMATORS)
def test_rare_error_is_found_or_admitted(method, rare):
    groups, truth = rare
    assert 1e-10 < truth < 1e-8
    for seed in range(3):
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = cvlib.error_rate(groups, method=method, n=20_000, rng=seed)
        assert holds(result, truth)
        if method in ("auto", "importance"):
            assert not caught
            assert 0 < result.standard_error < 0.02 * truth
        else:
            assert "too rare" in str(caught[0].message)


def test_line_allows_for_a_rival_that_it_never_met():
    covariances = [np.eye(2), np.diag([1, 1 + 1e-6]), np.eye(2)]
    groups = cvlib.Groups([[0, 0], [2, 0], [0, 8.5]], covariances)
    truth = cvlib.error_rate(groups).value
    for seed in range(10):
        assert holds(cvlib.error_rate(groups, method="line", n=3000, rng=seed), truth, 0.999)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "part"), [({}, "pairwise"), ({"n": 200_000}, "overlaps"), ({"n": 2**22}, "sobol")]
)
def test_auto_combinations_against_theory(options, part):
    groups, truth = with_bayes_error(cvlib.paper.simulation(1), cvlib.paper.simulation(2))
    result = cvlib.error_rate(groups, rng=3, **options)
    assert part in result.method
    assert holds(result, truth)
    assert np.ptp(result.confidence_interval()) <= 2e-3 * result.value


@pytest.mark.slow
@pytest.mark.parametrize("believed", [1, 1.2])
def test_triples_as_controls_against_a_product(believed):
    parts = [random_groups(3, g, 2, 0.3, seed=g) for g in (2, 3)]
    models = [cvlib.Groups(believed * part.means, part.covariances) for part in parts]
    right = [
        1 - cvlib.error_rate(part, cvlib.qda(model)).value
        for part, model in zip(parts, models, strict=True)
    ]
    rule = cvlib.qda(side_by_side(*models))
    result = cvlib.error_rate(side_by_side(*parts), rule, n=4e6, rng=0)
    assert "triples" in result.method
    assert holds(result, 1 - np.prod(right))


def test_triples_shrink_the_allowance_for_overlaps_that_no_draw_met(rare):
    groups, truth = rare
    result = cvlib.error_rate(groups, rng=0)
    assert result.standard_error < 1e-7 * truth
    assert holds(result, truth)


def test_auto_for_another_rule_against_counting(common):
    groups, _ = common
    rule = cvlib.qda(cvlib.Groups(groups.means * 1.3, groups.covariances[::-1]))
    rng, n = np.random.default_rng(0), 200_000
    draws = map(lambda *pair: rng.multivariate_normal(*pair, n), groups.means, groups.covariances)
    counted = groups.priors[:, None] * [
        np.bincount(rule.predict(X), minlength=4) / n for X in draws
    ]
    noise = 4 * np.sqrt(0.25 / (4 * n))
    assert cvlib.error_rate(groups, rule, rng=0).value == pytest.approx(
        1 - counted.trace(), abs=noise
    )
    np.testing.assert_allclose(cvlib.confusion_matrix(groups, rule, rng=0), counted, atol=noise)


def test_sampled_confusion_sees_rare_errors(rare):
    groups, truth = rare
    cells = cvlib.confusion_matrix(groups, n=100_000, rng=0)
    np.testing.assert_allclose(cells.sum(axis=1), groups.priors, rtol=1e-12)
    assert cells[~np.eye(4, dtype=bool)].sum() == pytest.approx(truth, rel=0.03, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "lda", "sobol"])
def test_same_result_on_one_core(method, common):
    result = cvlib.error_rate(common[0], method=method, n=300_000, rng=5)
    with joblib.parallel_config(n_jobs=1):
        assert cvlib.error_rate(common[0], method=method, n=300_000, rng=5) == result
    assert cvlib.error_rate(common[0], method=method, n=300_000, rng=6) != result


def test_procedure_1_where_lda_has_no_exact_error():
    rng = np.random.default_rng(0)
    factors = np.eye(6) + 0.05 * rng.standard_normal((5, 6, 6))
    groups = cvlib.Groups(rng.standard_normal((5, 6)), factors @ factors.mT)
    with pytest.raises(ValueError, match="No exact method"):
        cvlib.error_rate(groups, cvlib.lda(groups), method="exact")
    controlled, naive = (cvlib.error_rate(groups, method=m, rng=1) for m in ("lda", "naive"))
    assert holds(controlled, cvlib.error_rate(groups, rtol=2e-4, rng=2).value)
    assert controlled.standard_error < 0.75 * naive.standard_error
