import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.datasets import load_iris
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

import cvlib
from cvlib._data import validation
from cvlib._data.answers import with_interval
from cvlib._data.data import checked_data
from cvlib._data.validation import Trial, chosen_shrinkage, cross_validate, mcnemar_test
from cvlib._fit import Sample, checked_sample
from cvlib._leave_one_out.interval import held_out_error

X, Y = load_iris(return_X_y=True)


def data_of(X, y, subjects=None):
    return checked_data(X, y, subjects, None, None)


def words(result):
    return " ".join(str(result).split())


@pytest.fixture(scope="module")
def iris():
    return cvlib.assess(X, Y)


def test_every_rendering_gives_the_same_answers_in_order(iris):
    shown = [repr(iris), str(iris), iris._repr_html_()]
    bayes = f"and {iris.bayes_error.confidence_interval()[1]:.1%} (95% interval), and a rough"
    for text in (" ".join(text.split()) for text in shown):
        marks = (
            "2.0% of the time (95% interval 0.4% to 5.7%)",
            "cannot tell",
            bayes,
            "twice the rows",
        )
        places = [text.index(mark) for mark in marks]
        assert places == sorted(places)
    assert json.loads(json.dumps(iris.to_dict())) == iris.to_dict()
    assert repr(pickle.loads(pickle.dumps(iris))) == repr(iris)


def test_a_notebook_gets_users_text_as_text(monkeypatch):
    shown = []
    monkeypatch.setattr("IPython.display.publish_display_data", lambda data, _: shown.append(data))
    result = cvlib.assess(X[:, :2], np.array(["<b>", "*a*", "c"])[Y], subjects=np.arange(150) % 3)
    result.show("data", "error")
    rich = [data.get("text/html") or data["text/markdown"] for data in shown]
    assert "&lt;b&gt;" in "".join(rich)
    assert "<b>" not in "".join([*rich, result._repr_html_()])
    with pytest.raises(ValueError, match="sections must be among"):
        result.show("all")


def test_lda_is_given_unshrunk_when_qda_cannot_be_fitted():
    flat = np.c_[X[:, :2], X[:, 2] * (Y > 0)]
    result = cvlib.assess(flat, Y)
    expected = cvlib.leave_one_out(flat, Y, "lda", convention="mass")
    assert_array_equal(result.errors["lda"].predictions, expected.predictions)
    assert "'x3' is constant within group 0" in words(result)
    assert "LDA needs none" in words(result)
    assert (result.bayes_error, result.normal_model_fits) == (None, None)


def test_a_given_shrinkage_does_not_change_the_bayes_error(iris):
    shrunk = cvlib.assess(X, Y, shrinkage=0.8)
    assert (shrunk.bayes_error.value, shrunk.normal_model_fits) == (iris.bayes_error.value, True)


def test_constant_features_are_left_out(iris):
    result = cvlib.assess(np.c_[np.ones(150), X], Y)
    assert (result.errors, result.to_dict()["features"][0]) == (iris.errors, "x2")


def test_a_feature_that_differs_only_by_rounding_is_constant(iris):
    result = cvlib.assess(np.c_[X, np.where(Y == 1, 0.1 + 0.2, 0.3)], Y)
    assert result.errors == iris.errors


def test_no_errors_in_few_rows_are_not_called_rare():
    result = cvlib.assess([0, 1, 2, 10, 11, 12], list("aaabbb"))
    assert "has an estimated error of 0% (95% interval 0% to 46%)" in words(result)


def test_a_test_set_that_lacks_a_group_is_not_compared():
    rows = slice(50, None)
    result = cvlib.assess(X[:, :2], Y, priors=[0.9, 0.05, 0.05], test=(X[rows, :2], Y[rows]))
    found = result.to_dict()
    _, highest = found["leave_one_out_intervals"][result.rule]
    assert found["test_errors"][result.rule] > highest + 0.1  # which would otherwise get a warning
    assert "No test row has the label 0" in found["notes"][0]
    assert not any("test rows" in warning for warning in found["warnings"])


@pytest.mark.parametrize("count", [5, 20])
def test_the_test_interval_covers_when_subjects_differ(count):
    rng, subjects = np.random.default_rng(0), np.repeat(np.arange(count), 30)
    test, covered = Sample(None, np.zeros_like(subjects), (0, 1)), 0
    for rates in rng.beta(0.5, 2, (500, count)):  # whose mean is 0.2
        choices = rng.binomial(1, rates[subjects])
        low, high = held_out_error(test, choices, None, subjects).confidence_interval()
        covered += low <= 0.2 <= high
    assert covered >= stats.binom.ppf(0.001, 500, 0.95)


def test_subjects_against_scikit_learn():
    subjects = np.arange(150) % 5  # equal groups in every fold, so the conventions agree
    result = cvlib.assess(X[:, :2], Y, subjects=subjects)
    peer = cross_val_predict(
        LinearDiscriminantAnalysis(), X[:, :2], Y, groups=subjects, cv=LeaveOneGroupOut()
    )
    assert_array_equal(result.errors["lda"].predictions, peer)
    assert_array_equal(result.predictions()["lda_predicted"], peer)
    assert result.bayes_error is None


def test_copies_of_a_subjects_row_do_not_narrow_the_interval():
    rows = np.arange(0, 150, 5)
    single = cvlib.assess(X[rows, :2], Y[rows]).errors["lda"]
    copies = np.repeat(rows, 20)
    result = cvlib.assess(X[copies, :2], Y[copies], subjects=copies).errors["lda"]
    low, high = result.confidence_interval()
    binomial = stats.binomtest(round(30 * result.value), 30).proportion_ci()
    assert low <= binomial.low < single.value < binomial.high <= high


def test_many_subjects_are_dealt_whole_into_folds(monkeypatch):
    monkeypatch.setattr(validation, "affordable_folds", lambda _: 5)
    subjects = np.arange(150) // 2
    result = cvlib.assess(X[:, :2], Y, subjects=subjects)
    expected = cvlib.assess(X[:, :2], Y, subjects=subjects % 5)
    assert_array_equal(result.errors["qda"].predictions, expected.errors["qda"].predictions)
    assert "in 5 folds" in words(result)


@pytest.mark.parametrize("priors", [None, [0.2, 0.5, 0.3]])
def test_test_errors_against_a_fitted_rule(priors):
    frame, new = pd.DataFrame(X[:, :2], columns=["a", "b"]), np.arange(51, 140, 2)
    result = cvlib.assess(frame[::2], Y[::2], test=(frame.iloc[new, ::-1], Y[new]), priors=priors)
    chosen = cvlib.qda(cvlib.Groups.fit(frame[::2], Y[::2], priors=priors)).predict(X[new, :2])
    missed = pd.Series(chosen != Y[new])
    expected = missed.groupby(Y[new]).mean() @ [5 / 8, 3 / 8] if priors else missed.mean()
    assert result.to_dict()["test_errors"]["qda"] == pytest.approx(expected)
    assert_array_equal(result.predictions().query("set == 'test'")["qda_predicted"], chosen)


def test_the_error_of_a_wide_model_against_all_its_dimensions():
    rng, y = np.random.default_rng(0), np.repeat([0, 1], [7, 9])
    wide = rng.normal(size=(16, 3)) @ rng.normal(size=(3, 120)) + 0.1 * rng.normal(size=(16, 120))
    result = cvlib.assess(wide, y, shrinkage=0.7)
    expected = cvlib.error_rate(cvlib.Groups.fit(wide, y, shrinkage=0.7)).value
    assert result.to_dict()["bayes_error"] == pytest.approx(expected, rel=1e-6)
    assert (result.bayes_error, result.savings()) == (None, {})


def test_the_chosen_shrinkage_against_scikit_learn():
    rng, y = np.random.default_rng(0), np.arange(400) % 2
    points = rng.normal(size=(400, 30)) + 0.3 * rng.normal(size=(400, 1))
    residuals = points - np.array([points[y == k].mean(axis=0) for k in (0, 1)])[y]
    expected = ledoit_wolf_shrinkage(residuals / residuals.std(axis=0))
    found = chosen_shrinkage(checked_sample(points + y[:, None], y), pooled=True)
    assert found == pytest.approx(expected, abs=0.01)  # ours has two digits


@pytest.mark.parametrize("rule", ["qda", "lda"])
def test_the_chosen_shrinkage_finds_nothing_in_noise(rule):
    rng, y = np.random.default_rng(0), np.arange(16) % 2
    samples = rng.normal(size=(60, 16, 12)) + rng.normal(size=(60, 16, 1))
    errors = [cross_validate(data_of(sample, y), rule, "auto").error.value for sample in samples]
    assert np.mean(errors) > 0.5 - 3 * stats.sem(errors)


def test_the_comparison_against_mcnemars_test():
    data, rows = data_of(X, Y), np.arange(150)
    for a, b in np.ndindex(25, 25):
        missed = rows < a, (a <= rows) & (rows < a + b)
        qda, lda = (Trial(None, (Y + each) % 3, None, None) for each in missed)
        clear = a != b and stats.chi2.sf((abs(a - b) - 1) ** 2 / (a + b), 1) < 0.05
        assert mcnemar_test(data, qda, lda).better == (
            (a > b and "lda") or "qda" if clear else None
        )


def test_one_subject_cannot_decide_between_the_rules():
    qda, lda = (Trial(None, (Y + (np.arange(150) < n)) % 3, None, None) for n in (0, 10))
    assert mcnemar_test(data_of(X, Y), qda, lda).better == "qda"
    assert mcnemar_test(data_of(X, Y, np.arange(150) // 10), qda, lda).better is None


def test_qda_is_chosen_where_only_the_spreads_differ():
    y = np.repeat([0, 1], 60)
    result = cvlib.assess(np.random.default_rng(0).normal(size=(120, 2)) * (1 + 3 * y[:, None]), y)
    assert (result.rule, "clearly below LDA's" in words(result)) == ("qda", True)


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((0.531, 0.402, 0.657), "53% (95% interval 40% to 66%)"),
        ((0.02, 0.0041, 0.0573), "2.0% (95% interval 0.4% to 5.7%)"),
        ((0.00181, 0.00002, 0.012), "0.2% (95% interval 0.002% to 1.2%)"),
        ((0.123456, 0.12281, 0.12411), "12.35% (95% interval 12.28% to 12.41%)"),
        ((0, 0, 0.036), "0% (95% interval 0% to 3.6%)"),
        ((1.2716e-28, 1.26e-28, 1.283e-28), "1.272e-26% (95% interval 1.260e-26% to 1.283e-26%)"),
        ((0.1496385,) * 3, "14.96%"),
    ],
)
def test_digits_follow_the_interval(numbers, text):
    assert with_interval(*numbers) == text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"y": None}, "y is missing"),
        ({"subjects": [1, 2]}, "subjects must hold one label for each of the 150"),
        ({"subjects": [1] * 150}, "one subject"),
        ({"subjects": Y}, "all rows of group 0 come from one subject"),
        ({"subjects": np.arange(150) % 50 > 0}, "once subject True is left out, group 0 has 1 row"),
        ({"y": [1] * 50 + ["1"] * 50 + [2] * 50}, "'1' both as text and as a number"),
        ({"test": (X * [1, 1e200, 1, 1], Y)}, "too far from the others in feature 1"),
        ({"test": (X, Y, [1])}, "test: subjects must hold one label"),
        ({"test": X}, "a pair"),
        ({"test": (X[:, :2], Y)}, r"test: X must have shape \(n, 4\)"),
        ({"test": (X, Y + 1)}, "no training row has the label 3"),
        ({"shrinkage": "best"}, "'auto' or a number"),
        ({"shrinkage": 2}, "from 0 to 1"),
        ({"error_options": {"method": "best"}}, "method must be"),
        ({"X": cvlib.Groups([0, 1], [1, 1])}, "y does not apply to a model"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(ValueError, match=cause):
        cvlib.assess(**{"X": X, "y": Y} | options)
