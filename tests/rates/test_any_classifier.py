import threading
import time

import numpy as np
import pandas as pd
import pytest
from audit_problems import counted
from problems import random_groups, side_by_side, training_sample
from scipy import stats
from sklearn import discriminant_analysis, ensemble, linear_model, naive_bayes, svm

import cvlib
from cvlib import plot

GROUPS = random_groups(4, 3, 2, 0.3, seed=0)
NAMED = cvlib.Groups(
    GROUPS.means,
    GROUPS.covariances,
    [0.5, 0.3, 0.2],
    ["c", "a", "b"],
    features=["u", "v", "w", "x"],
)
CONVERTED = [
    discriminant_analysis.LinearDiscriminantAnalysis,
    discriminant_analysis.QuadraticDiscriminantAnalysis,
    naive_bayes.GaussianNB,
    linear_model.LogisticRegression,
    svm.LinearSVC,
]


def holds(result, truth):
    low, high = result.confidence_interval(1 - 1e-5)
    return low <= truth <= high


def methods_for_a_black_box():
    """Those that are documented, and any more that the refusal of another one offers."""
    with pytest.raises(ValueError, match="use one of") as refusal:
        cvlib.error_rate(GROUPS, cvlib.qda(GROUPS).predict, method="exact")
    offered = str(refusal.value).partition("use one of ")[2].rstrip(".").split(", ")
    return sorted({"auto", "naive", "lda", "projection", "antithetic", "posterior", *offered})


@pytest.mark.parametrize("method", methods_for_a_black_box())
@pytest.mark.parametrize(
    "believed", [GROUPS, random_groups(4, 3, 5, 0.5, seed=9)], ids=["Bayes", "bad"]
)
def test_a_rule_in_disguise_against_its_exact_error(method, believed):
    rule = cvlib.qda(believed)
    result = cvlib.error_rate(GROUPS, rule.predict, method=method, n=20_000, rng=0)
    assert holds(result, cvlib.error_rate(GROUPS, rule).value)
    assert result.method == method.replace("auto", "regret")
    assert 0 < result.standard_error < 0.005


def test_a_constant_guess_and_a_guess_at_random():
    rng = np.random.default_rng(0)
    assert holds(cvlib.error_rate(NAMED, lambda X: ["b"] * len(X), rtol=0.01, rng=0), 0.8)
    assert holds(
        cvlib.error_rate(NAMED, lambda X: rng.choice(NAMED.labels, len(X)), atol=0.01, rng=0), 2 / 3
    )


@pytest.mark.slow
def test_the_tolerance_is_met_where_the_bayes_error_is_sampled_too():
    parts = cvlib.paper.simulation(1), cvlib.paper.simulation(2)
    groups, rule = side_by_side(*parts), cvlib.qda(side_by_side(*(part.pooled() for part in parts)))
    truth = 1 - np.prod([1 - cvlib.error_rate(part, cvlib.lda(part)).value for part in parts])
    results = [cvlib.error_rate(groups, rule.predict, rtol=0.01, rng=seed) for seed in range(40)]
    assert all(np.ptp(each.confidence_interval()) <= 0.0202 * each.value for each in results)
    scores = [(each.value - truth) / each.standard_error for each in results]
    assert abs(np.mean(scores)) < 4 / np.sqrt(40)
    assert 0.6 < np.std(scores) < 1.4


def test_confusion_of_a_rule_in_disguise():
    rule, n = cvlib.lda(NAMED), 100_000
    exact, sampled = (cvlib.confusion_matrix(NAMED, each, rng=0) for each in (rule, rule.predict))
    np.testing.assert_allclose(sampled, exact, atol=4 * np.sqrt(2 * 0.2 / n))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("groups", "model", "gain"),
    [
        (cvlib.paper.simulation(2), svm.SVC(), 100),
        (random_groups(10, 5, 2, 0.3, seed=1), ensemble.RandomForestClassifier(random_state=0), 5),
    ],
    ids=["SVC", "forest"],
)
def test_the_regret_needs_far_fewer_predictions_than_counting(groups, model, gain):
    model.fit(*training_sample(groups, 200, 0))
    result, count = (
        cvlib.error_rate(groups, model, method=m, n=30_000, rng=0) for m in ("auto", "naive")
    )
    assert (count.standard_error / result.standard_error) ** 2 > gain
    assert holds(count, result.value)


def test_predictions_come_in_large_batches_from_the_calling_thread():
    calls = []

    def spy(X):
        calls.append((threading.get_ident(), len(X)))
        labels = cvlib.lda(GROUPS).predict(X)
        X[:] = 0  # which must not matter
        return labels

    result = cvlib.error_rate(GROUPS, spy, n=200_000, rng=0)
    threads, sizes = zip(*calls, strict=True)
    assert set(threads) == {threading.get_ident()}
    assert sum(sizes) == result.n == 200_000
    assert np.median(sizes) > 5000
    assert result == cvlib.error_rate(GROUPS, cvlib.lda(GROUPS).predict, n=200_000, rng=0)


@pytest.mark.parametrize("function", [cvlib.error_rate, cvlib.confusion_matrix])
def test_a_slow_classifier_gets_a_bounded_budget(function, monkeypatch):
    rows = []

    def slow(X):
        rows.append(len(X))
        return np.zeros(len(X), dtype=int)

    monkeypatch.setattr(time, "perf_counter", lambda: 0.01 * sum(rows))
    with pytest.warns(cvlib.AccuracyWarning, match="budget ended"):
        function(GROUPS, slow, rng=0)
    assert 0.01 * sum(rows) < 1.2 * 50  # seconds, as the documentation promises
    assert max(rows) <= 512


@pytest.mark.slow
@pytest.mark.parametrize("kind", CONVERTED)
@pytest.mark.parametrize("seen", ["abc", "bc"], ids=["all groups", "two groups"])
def test_converted_models_against_counting_their_own_predictions(kind, seen):
    X, y = training_sample(NAMED, 100, 0)
    X = pd.DataFrame(X, columns=NAMED.features)[["x", "u", "v"]]
    model = kind().fit(X[np.isin(y, list(seen))], y[np.isin(y, list(seen))])
    result, n = cvlib.error_rate(NAMED, model), 40_000
    X, y = training_sample(NAMED, n, 1)
    missed = (model.predict(pd.DataFrame(X, columns=NAMED.features)[["x", "u", "v"]]) != y).reshape(
        3, n
    )
    assert (result.method, result.standard_error) == ("exact", 0)
    assert result.value == pytest.approx(
        NAMED.priors @ missed.mean(axis=1), abs=4 * np.sqrt(0.1 / n)
    )
    assert 1 - cvlib.confusion_matrix(NAMED, model).trace() == pytest.approx(result.value, rel=1e-8)


def test_models_that_only_look_linear_are_black_boxes():
    class Cautious(linear_model.LogisticRegression):
        def predict(self, X):
            return np.where(X[:, 0] > 50, 0, super().predict(X))

    X, y = training_sample(GROUPS, 100, 0)
    for model in Cautious(), svm.SVC(kernel="linear"):
        assert cvlib.error_rate(GROUPS, model.fit(X, y), n=2000, rng=0).method == "regret"


def test_a_conversion_that_predicts_otherwise_is_dropped(monkeypatch):
    model = linear_model.LogisticRegression().fit(*training_sample(GROUPS, 100, 0))
    linear = cvlib.Rule.linear
    monkeypatch.setattr(cvlib.Rule, "linear", lambda W, b, labels: linear(1.05 * W, b, labels))
    assert cvlib.error_rate(GROUPS, model, n=2000, rng=0).method == "regret"


@pytest.mark.parametrize(
    ("rule", "options", "message"),
    [
        (lambda X: np.full(len(X), 7), {}, "the label 7, but must give one of .* 0, 1 and 2"),
        (lambda X: ["0"] * len(X), {}, "the label '0'"),
        (lambda X: 0, {}, "gave 1 for"),
        (lambda X: X[1:, 0], {}, "one label for each"),
        (lambda X: X, {}, "several numbers for one row"),
        (svm.SVC(), {}, "not fitted yet"),
        (linear_model.LogisticRegression(), {}, "not fitted yet"),
        (svm.SVC, {}, "rule must be a cvlib.Rule"),
        (cvlib.lda, {}, r"such as cvlib.lda\(groups\)"),
        (svm.SVC().fit([[0], [1]], [0, 1]), {}, "fitted to 1 features"),
        (svm.SVC().fit(np.eye(4), list("abab")), {}, "the label 'a'"),
        *(
            (len, {"method": m}, "needs a quadratic")
            for m in ("exact", "line", "pairwise", "sobol")
        ),
    ],
)
def test_bad_classifiers(rule, options, message):
    with pytest.raises(ValueError, match=message):
        cvlib.error_rate(GROUPS, rule, rng=0, **options)


def test_a_model_fitted_to_other_columns_is_refused():
    model = svm.SVC().fit(pd.DataFrame(np.eye(4), columns=list("uvwz")), list("abab"))
    with pytest.raises(ValueError, match="features 'z', which are not among"):
        cvlib.error_rate(NAMED, model)


def test_regions_of_a_function():
    ax = plot.regions(cvlib.paper.simulation(1), lambda X: np.where(X[:, 0] > 1, 2, 1))
    outlines = [each for each in ax.collections if not each.filled]
    assert np.abs(outlines[0].get_paths()[0].vertices[:, 0] - 1).max() < 0.03


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
@pytest.mark.parametrize("shift", [0, 1e5])
def test_a_typed_boundary_against_the_normal_distribution(scale, shift):
    # IntClassNorm's example, printed as 1.33%: the first group if -0.7 x + y > 0.
    means, covariances = np.array([[2, 4], [5, 0]]), [[[1, 1.5], [1.5, 3]], [[3, 0], [0, 1]]]
    w = np.array([0.7, -1])
    z = means @ w / np.sqrt(w @ covariances @ w)
    rule = cvlib.Rule.linear(scale * w, -scale * shift * w.sum())
    result = cvlib.error_rate(cvlib.Groups(means + shift, covariances), rule)
    assert result.value == pytest.approx(stats.norm.cdf(z * [1, -1]).mean(), rel=1e-8)
    assert result.value == pytest.approx(0.01335, abs=5e-6)


@pytest.mark.parametrize("huge", [1e3, 1e30, 1.7e308])
def test_huge_intercepts(huge):
    rule = cvlib.Rule.linear(np.eye(3, 4), [-huge, huge, 0], NAMED.labels)
    assert rule.scores(np.ones(4)).tolist() == [[1 - huge, 1 + huge, 1]]
    assert cvlib.error_rate(NAMED, rule).value == pytest.approx(0.7)
    assert holds(cvlib.error_rate(NAMED, rule, method="pairwise", n=2000, rng=0), 0.7)


def test_a_typed_rule_for_many_groups_against_counting():
    groups, rng = random_groups(6, 5, 3, 0.3, seed=2), np.random.default_rng(0)
    model = groups.pooled()
    weights = np.linalg.solve(model.covariances[0], groups.means.T).T
    rule = cvlib.Rule.linear(weights, -(weights * groups.means).sum(axis=1) / 2)
    count = 1 - counted(rng, groups, model).cells.trace()
    assert cvlib.error_rate(groups, rule, rng=0).value == pytest.approx(count, abs=0.004)


def test_bad_weights():
    with pytest.raises(ValueError, match="one number per row"):
        cvlib.Rule.linear(np.eye(3), [0, 0])
