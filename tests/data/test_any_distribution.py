"""The least error and the forecast, on data that need not be normal."""

import numpy as np
import pytest
from scipy import stats
from sklearn import datasets
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.neighbors import KNeighborsClassifier

import cvlib
from cvlib._data import neighbours
from cvlib._data.forecast import error_with_twice_the_rows


def words(result):
    return " ".join(repr(result).split())


def alarms(seed, n=200):
    """The label is a function of the features, so the Bayes error is 0."""
    X = np.random.default_rng(seed).normal(size=(n, 2))
    return X, (X > 1).any(axis=1)


def chessboard(seed, n=400):
    X = np.random.default_rng(seed).uniform(0, 3, (n, 2))
    return X, X.astype(int).sum(axis=1) % 2


def test_no_normal_figure_where_the_label_is_a_function_of_the_features():
    for seed in range(8):
        result = cvlib.assess(*alarms(seed))
        assert result.normal_model_fits is False
        assert "If the groups are normal" not in words(result)
        assert result.bayes_error.value > 0.05  # it stays, as released


def test_lognormal_groups_against_their_known_bayes_error():
    y, truth = np.repeat([0, 1], 30), stats.norm.cdf(-0.5)
    for seed in range(10):
        X = np.exp(0.7 * (np.random.default_rng(seed).normal(size=(60, 6)) + y[:, None] / 6**0.5))
        found = cvlib.assess(X, y).to_dict()
        assert found["normal_model_fits"] is False
        assert found["bayes_error_at_most"] >= truth


def test_a_flexible_classifier_is_advised_only_where_it_is_better():
    result = cvlib.assess(*chessboard(0))
    found = result.to_dict()
    assert found["neighbours_error"] < found["bayes_error_at_most"] < found["leave_one_out"]["qda"]
    assert "will probably beat both" in words(result)
    assert "will probably beat" not in words(cvlib.assess(*datasets.load_iris(return_X_y=True)))


def test_passing_with_few_rows_is_called_weak_evidence():
    rng = np.random.default_rng(0)
    for rows, weak in (30, True), (250, False):
        y = np.repeat([0, 1], rows)
        result = cvlib.assess(rng.normal(size=(len(y), 2)) + y[:, None], y)
        assert result.normal_model_fits
        assert ("weak evidence" in words(result)) == weak


@pytest.mark.parametrize("rows_per_subject", [1, 5])
def test_neighbours_against_scikit_learn(rows_per_subject):
    rng, subjects = np.random.default_rng(0), np.arange(100) // rows_per_subject
    x = rng.uniform(0, 4, (100, 1))  # on a line, the metric does not matter
    y = (x[:, 0] + 0.2 * rng.normal(size=100)).astype(int) % 2
    errors = [
        np.mean(y != cross_val_predict(peer, x, y, groups=subjects, cv=LeaveOneGroupOut()))
        for peer in map(KNeighborsClassifier, (3, 15))
    ]
    found = cvlib.assess(x, y, subjects=subjects if rows_per_subject > 1 else None).to_dict()
    assert found["neighbours_error"] == pytest.approx(min(errors))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["many features", "subjects", "copies", "given priors"])
def test_nothing_flatters_the_limit_on_pure_noise(kind):
    rng, runs, found = np.random.default_rng(0), 20, []
    for _ in range(runs):
        X, y, options = rng.normal(size=(40, 36 if kind == "many features" else 3)), [0, 1] * 20, {}
        if kind in ("subjects", "copies"):
            rows = np.repeat(range(40), 4)
            X, y = X[rows] + (kind == "subjects") * 0.01 * rng.normal(size=(160, 3)), rows % 2
            options = {"subjects": rows} if kind == "subjects" else {}
        elif kind == "given priors":
            y, options = [0] * 30 + [1] * 10, {"priors": [0.5, 0.5]}
        found.append(cvlib.assess(X, y, **options).to_dict())
    errors = [each["neighbours_error"] for each in found]
    assert np.mean(errors) > 0.45 - 3 * stats.sem(errors)  # less the choice between two rules
    too_low = sum(each["bayes_error_at_most"] < 0.5 for each in found)
    assert too_low <= stats.binom.ppf(0.998, runs, 0.05)


def test_a_subsample_serves_for_many_rows(monkeypatch):
    X, y = chessboard(0, 3000)
    whole = cvlib.assess(X, y).to_dict()
    monkeypatch.setattr(neighbours, "_WORK_FOR_NEIGHBOURS", 1000**2 * 252)
    result = cvlib.assess(X, y)
    assert "the neighbours use 1,001 of the rows" in " ".join(str(result).split())
    assert whole["neighbours_error"] < result.to_dict()["neighbours_error"] < 0.1


def test_the_order_of_the_rows_changes_no_new_answer():
    X, y = datasets.load_iris(return_X_y=True)
    order = np.random.default_rng(0).permutation(150)
    first, second = (cvlib.assess(X[rows, :2], y[rows]).to_dict() for rows in (slice(None), order))
    for key in "neighbours_error", "bayes_error_at_most", "forecast_errors":
        assert first[key] == pytest.approx(second[key])


@pytest.mark.long
@pytest.mark.parametrize(("distance", "d", "n"), [(2, 10, 30), (1, 10, 50), (3, 20, 40)])
def test_the_forecast_against_the_simulated_learning_curve(distance, d, n):
    groups = cvlib.Groups(np.outer([0, distance], np.eye(d)[0]), [np.eye(d)] * 2)
    now, then = (e.value for e in cvlib.learning_curve(groups, [n, 2 * n], "lda", rng=0).errors)
    rng, y, gains = np.random.default_rng(0), np.repeat([0, 1], n), []
    for _ in range(40):
        X = rng.normal(size=(2 * n, d)) + groups.means[y]
        # Subjects only spare the time of the normal model.
        found = cvlib.assess(X, y, subjects=np.minimum(range(2 * n), 2 * n - 2)).to_dict()
        gains.append(found["leave_one_out"]["lda"] - found["forecast_errors"]["lda"])
    # It is a first-order formula, so a fifth of the gain is allowed beside the noise.
    assert np.mean(gains) == pytest.approx(now - then, abs=4 * stats.sem(gains) + (now - then) / 5)


def test_the_forecast_in_its_limits():
    # A quarter of a small gap.
    assert error_with_twice_the_rows(0.2, 0.196, 0.5) == pytest.approx(0.199, abs=2e-5)
    assert error_with_twice_the_rows(0.5, 0.1, 0.5) == 0.5  # noise stays noise
    assert error_with_twice_the_rows(0.2, 0.21, 0.5) == 0.2


def test_the_forecast_starts_from_the_printed_error_also_for_subjects():
    X, y = datasets.load_breast_cancer(return_X_y=True)
    result = cvlib.assess(X, y, subjects=np.arange(len(y)) // 3)
    found, said = result.to_dict(), words(result)
    assert all(0 < found["forecast_errors"][r] < found["leave_one_out"][r] for r in ("lda", "qda"))
    printed = said.split("wrong about ")[1].split()[0]
    assert f"twice as many subjects, LDA's error would fall from {printed} " in said


def test_no_forecast_where_any_labels_would_be_fitted():
    result = cvlib.assess(np.random.default_rng(0).normal(size=(20, 200)), [0, 1] * 10)
    assert result.to_dict()["forecast_errors"] == {}
    assert "These data cannot tell. The forecast" in words(result)


def test_a_model_has_none_of_the_three():
    found = cvlib.assess(cvlib.paper.simulation(1)).to_dict()
    keys = "neighbours_error", "bayes_error_at_most", "forecast_errors"
    assert [found[key] for key in keys] == [None, None, {}]
