"""Copies, close replicates, leaving out subjects, and shrinkage that treats both rules alike."""

import numpy as np
import pytest
from scipy import special
from sklearn import datasets

import cvlib


def warnings(X, y, **options):
    return " ".join(cvlib.assess(X, y, **options).to_dict()["warnings"])


def test_copies_are_counted():
    X, y = np.random.default_rng(0).normal(size=(60, 10)), np.repeat([0, 1], 30)
    rows = np.tile(range(60), 3)
    assert "120 of the 180 rows are copies" in warnings(X[rows], y[rows])
    assert "too low" in warnings(X[rows], y[rows])
    assert "copies" not in warnings(X[rows], y[rows], subjects=rows)
    assert "copies of other rows of other subjects" in warnings(
        X[rows], y[rows], subjects=range(180)
    )


def test_copies_of_rounded_measurements():
    X, y = datasets.load_iris(return_X_y=True)
    assert "copies" not in warnings(X, y)  # two of its flowers tie
    assert "copies" in warnings(np.tile(X, (2, 1)), np.tile(y, 2))


def test_an_oversampled_group():
    X, y = np.random.default_rng(0).normal(size=(210, 3)), np.arange(210) < 10
    rows = np.r_[np.repeat(range(10), 20), 10:210]
    assert "190 of the 400 rows are copies" in warnings(X[rows], y[rows])


@pytest.mark.long
def test_chance_ties_among_coarse_features_are_no_copies():
    rng = np.random.default_rng(0)
    for _ in range(30):
        n, d, step = rng.choice([60, 300, 2000]), rng.integers(1, 7), rng.choice([0.3, 1, 2])
        y, shared = np.arange(n) % 2, rng.choice([0, 1, 3]) * rng.normal(size=(n, 1))
        X = np.round((rng.normal(size=(n, d)) + shared + y[:, None]) / step)
        X = np.maximum(X, 0) if rng.random() < 0.3 else X  # with a heap at zero
        assert "copies" not in warnings(X, y, error_options={"rtol": 0.3}), (n, d, step)


@pytest.mark.parametrize(("between", "warned"), [(0.99, True), (0.8, True), (0.05, False)])
def test_close_replicates_get_the_warning_of_few_rows(between, warned):
    rng, subjects = np.random.default_rng(0), np.repeat(range(20), 10)
    X = between**0.5 * rng.normal(size=(20, 8))[subjects]
    X += (1 - between) ** 0.5 * rng.normal(size=(200, 8)) + subjects[:, None] % 2
    said = warnings(X, subjects % 2, subjects=subjects)
    assert ("QDA's leave-one-out error and its interval are unreliable" in said) == warned


@pytest.mark.parametrize("seed", range(12))
def test_each_subject_is_left_out_as_a_refit_would(seed):
    rng = np.random.default_rng(seed)
    n, d, g = 90, rng.integers(1, 6), rng.integers(2, 4)
    subjects = rng.integers(0, 25, n)  # of unequal sizes; in half the cases they span groups
    y = subjects % g if seed % 2 else rng.permutation(n) % g
    X = rng.normal(size=(n, d)) + y[:, None]
    shrinkage = rng.choice([0, 0.3])
    X[subjects == 0] *= 1e5 if seed % 3 == 0 else 1  # which leaves six digits of the others
    result = cvlib.assess(X, y, subjects=subjects, shrinkage=shrinkage)
    found, Z = result.predictions(), (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)
    for left_out in (subjects == each for each in np.unique(subjects)):
        fit = cvlib.Groups.fit(
            Z[~left_out], y[~left_out], priors=np.bincount(y) / n, shrinkage=shrinkage
        )
        pooled = np.average(fit.covariances, axis=0, weights=np.bincount(y[~left_out]) - 1)
        for rule, groups in (
            ("qda", fit),
            ("lda", cvlib.Groups(fit.means, [pooled] * g, fit.priors)),
        ):
            posteriors = special.softmax(cvlib.qda(groups).scores(Z[left_out]), axis=1)
            np.testing.assert_allclose(
                found.filter(like=f"{rule}_post")[left_out], posteriors, atol=1e-5
            )
        on_line = cvlib.projection(fit).predict(Z[left_out])
        assert (result.errors["projection"].predictions[left_out] == on_line).all()


def test_a_rare_flag_does_not_shrink_real_correlations_away():
    rng, y = np.random.default_rng(1), np.repeat([0, 1], 200)
    X = rng.multivariate_normal([0, 0], [[1, 0.95], [0.95, 1]], 400) + np.outer(y, [1, 0])
    plain, flagged = cvlib.assess(X, y), cvlib.assess(np.c_[X, np.arange(400) == 0], y)
    noise = plain.errors["lda"].standard_error
    assert flagged.errors["lda"].value == pytest.approx(plain.errors["lda"].value, abs=noise)
    assert "shrunk LDA" in repr(flagged)
    assert "shrunk" not in repr(plain)


def test_with_few_rows_both_rules_are_shrunk_or_neither():
    y = np.repeat([0, 1], 50)
    X = np.random.default_rng(0).normal(size=(100, 80)) + 0.35 * y[:, None]
    result = cvlib.assess(X, y)
    assert result.errors == cvlib.assess(X, y, shrinkage="auto").errors
    assert result.rule == "lda"


@pytest.mark.parametrize(("second", "tied"), [(8, True), (16, False)])
def test_a_tied_line_of_the_projection_is_pointed_out(recwarn, second, tied):
    y = np.repeat(range(3), 50)
    X = np.random.default_rng(0).normal(size=(150, 2)) + np.array([[0, 0], [8, 0], [0, second]])[y]
    cvlib.leave_one_out(X, y, "projection")
    assert any("nearly tied" in str(each.message) for each in recwarn) == tied
    if tied:  # in standard units too, since the groups are symmetric
        assert "Chance sets that line" in format(cvlib.assess(X, y), "0")


def test_units_change_no_answer_where_rows_are_copies():
    rng, y = np.random.default_rng(0), np.tile([0, 1], 80)
    X = np.tile(rng.normal(size=(80, 4)), (2, 1)) + 0.5 * y[:, None]
    found = [cvlib.assess(X * scale + 1, y).to_dict() for scale in (1, 3.7, 0.011)]
    assert "copies" in found[0]["warnings"][0]
    assert len({each["neighbours_error"] for each in found}) == 1
