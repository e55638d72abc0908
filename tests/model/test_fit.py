"""Groups.fit, and the input that it shares with leave_one_out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_digits, load_iris

from cvlib import Groups, error_rate, lda, leave_one_out, qda

X, y = load_iris(return_X_y=True)
NAMES = np.array(["setosa", "versicolor", "virginica"])[y]
FRAME = pd.DataFrame(X, columns=["sl", "sw", "pl", "pw"], index=range(2, 152))

both = pytest.mark.parametrize("function", [Groups.fit, leave_one_out])


def test_against_numpy():
    groups = Groups.fit(X[20:], NAMES[20:])
    assert groups.labels == ("setosa", "versicolor", "virginica")
    assert_allclose(groups.priors, np.array([30, 50, 50]) / 130)
    for k in range(3):
        rows = X[20:][y[20:] == k]
        assert_allclose(groups.means[k], rows.mean(axis=0))
        assert_allclose(groups.covariances[k], np.cov(rows.T))


def test_shrinkage_against_its_definition():
    plain = Groups.fit(X, y).covariances
    expected = 0.7 * plain + 0.3 * np.diag(plain.mean(axis=0).diagonal())
    assert_allclose(Groups.fit(X, y, shrinkage=0.3).covariances, expected)


def test_priors_in_order_or_by_label():
    by_label = {"virginica": 0.5, "setosa": 0.2, "versicolor": 0.3}
    for priors in ([0.2, 0.3, 0.5], by_label, pd.Series(by_label)):
        assert_allclose(Groups.fit(X, NAMES, priors=priors).priors, [0.2, 0.3, 0.5])


@pytest.mark.parametrize(
    "changed",
    [X * 0.1, X * 1e-8, X + 1e8, X * [1e-9, 1, 1e9, -1e3], X * 1e-60, X * 1e60],
    ids=["x0.1", "x1e-8", "+1e8", "mixed", "x1e-60", "x1e60"],
)
@pytest.mark.parametrize("shrinkage", [0, 0.2])
def test_units_do_not_matter(changed, shrinkage):
    for name, rule in {"qda": qda, "lda": lda}.items():
        ours, plain = (rule(Groups.fit(data, y, shrinkage=shrinkage)) for data in (changed, X))
        assert_array_equal(ours.predict(changed), plain.predict(X))
        ours, plain = (leave_one_out(data, y, name, shrinkage=shrinkage) for data in (changed, X))
        assert_array_equal(ours.predictions, plain.predictions)
    ours, plain = (Groups.fit(data[:, 2:], y, shrinkage=shrinkage) for data in (changed, X))
    # Adding 1e8 rounds the data themselves at the eighth decimal.
    assert error_rate(ours).value == pytest.approx(error_rate(plain).value, rel=1e-6)


@pytest.mark.parametrize("rule", ["qda", "lda"])
def test_units_do_not_matter_on_digits(rule):
    pixels, digits = load_digits(return_X_y=True)
    rng = np.random.default_rng(0)
    changed = (pixels + rng.normal(size=64)) * 10.0 ** rng.integers(-9, 9, 64)
    ours, plain = (leave_one_out(data, digits, rule, shrinkage=0.1) for data in (changed, pixels))
    assert_array_equal(ours.predictions, plain.predictions)


@pytest.mark.parametrize(
    ("data", "labels"),
    [
        (FRAME, pd.Series(NAMES)),
        (FRAME.convert_dtypes(), pd.Series(NAMES, dtype="string")),
        (FRAME, pd.Categorical(NAMES, categories=["virginica", "unused", "setosa", "versicolor"])),
        (FRAME, pd.DataFrame({"species": NAMES})),
        (X.tolist(), NAMES.tolist()),
        ((10 * X).round().astype(np.uint8), NAMES.astype(object)),
        (X.astype(np.float32), tuple(NAMES)),
        (np.asfortranarray(X), NAMES[:, None]),
    ],
)
def test_kinds_of_input(data, labels):
    assert Groups.fit(data, labels).labels == ("setosa", "versicolor", "virginica")
    missed = np.flatnonzero(leave_one_out(data, labels).predictions != NAMES)
    assert (missed + 1).tolist() == [69, 71, 84, 134]


def test_labels_of_mixed_types_stay_apart():
    assert set(Groups.fit(X, [1] * 50 + ["1"] * 50 + [2.5] * 50).labels) == {1, "1", 2.5}


@both
def test_the_data_are_left_unchanged(function):
    data = np.asfortranarray(X[:, :1])
    function(data, y)
    assert_array_equal(data, X[:, :1])


SINGULAR = {
    "constant in a group": (
        FRAME.assign(pw=np.where(y == 1, 0.1, X[:, 3])),
        "feature 'pw' is constant within group 'versicolor'",
    ),
    "constant but for rounding": (
        FRAME.assign(c=np.where(np.arange(150) % 2, 0.1 + 0.2, 0.3)),
        "feature 'c' is constant within group 'setosa'",
    ),
    "constant in every group": (FRAME.assign(c=y), "feature 'c' is constant"),
    "duplicated": (
        FRAME.assign(inches=FRAME.sw / 2.54),
        "features 'sw' and 'inches' are linearly dependent within group 'setosa'",
    ),
    "a sum, far from zero": (
        FRAME.assign(total=FRAME.sl + FRAME.pl) + 1e8,
        "features 'sl', 'pl' and 'total' are linearly dependent",
    ),
    "one-hot": (
        FRAME.join(pd.get_dummies(pd.Series(list("abc") * 50, index=FRAME.index))),
        "features 'a', 'b' and 'c' are linearly dependent.*Drop 1 of them",
    ),
    "without names": (X[:, [0, 1, 1]], r"features 1 and 2 \(counting from 0\)"),
    "more features than rows": (
        np.random.default_rng(0).normal(size=(150, 160)),
        "group 'setosa' has 50 rows, but .* with 160 features",
    ),
}


@pytest.mark.parametrize(("data", "message"), SINGULAR.values(), ids=SINGULAR)
def test_singular_data_are_explained_and_shrinkage_mends_them(data, message):
    for function in (Groups.fit, leave_one_out):
        with pytest.raises(ValueError, match=message + ".*shrinkage"):
            function(data, NAMES)
    rule = qda(Groups.fit(data, NAMES, shrinkage=0.1))
    assert (rule.predict(data) == NAMES).mean() > 0.7


def test_a_constant_feature_changes_nothing_under_shrinkage():
    padded = np.column_stack([X, np.where(np.arange(150) < 70, 0.1 + 0.2, 0.3)])
    ours, plain = (qda(Groups.fit(data, y, shrinkage=0.1)).scores(data) for data in (padded, X))
    assert_allclose(np.diff(ours), np.diff(plain))


def spoiled(value):
    frame = FRAME.astype(object)
    frame.loc[9, "pl"] = value
    return frame


@both
@pytest.mark.parametrize(
    ("data", "labels", "message"),
    [
        (X[:101], NAMES[:101], "group 'virginica' has only one row"),
        (X[:50], NAMES[:50], "single group, 'setosa'"),
        (spoiled(np.nan), y, "feature 'pl' is nan in row 9"),
        (spoiled(-np.inf), y, "feature 'pl' is -inf in row 9"),
        (spoiled(pd.NA), y, "feature 'pl' is <NA> in row 9"),
        (spoiled("tall"), y, "feature 'pl' is 'tall' in row 9"),
        (np.ma.masked_equal(X, 4.9), y, r"nan in row 1 \(counting from 0\)"),
        (FRAME, [*NAMES[1:], np.nan], "no usable label in row 151"),
        (FRAME, [None, *NAMES[1:]], "no usable label in row 2"),
        (FRAME, pd.array([*y[1:], None], dtype="Int64"), "no usable label in row 151"),
        (X[:, 1:], X[:, 0], "measurements"),
        (X[:, 1:], (10 * X[:, 0]).astype(int), "measurements"),
        (X, [f"plant {i}" for i in range(150)], "identifiers"),
        ([], [], "X is empty"),
        (FRAME[[]], y, "X is empty"),
        (X, y[1:], "each of the 150 rows"),
        ([[1, 2], [3]], [0, 1], "equal length"),
        (sparse.csr_array(X), y, "dense"),
        (X * 1j, y, "real numbers"),
        (X * [1, 1e200, 1, 1], y, "range of feature 1"),
        (X * [1, 1, 1e-200, 1], y, "range of feature 2"),
        (np.ones((150, 2)), y, "every feature is constant"),
    ],
)
def test_bad_data(function, data, labels, message):
    with pytest.raises(ValueError, match=message):
        function(data, labels)


@both
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": [0.5, 0.5, 0.5]}, "priors must sum to 1"),
        ({"priors": [0.5, 0.5]}, "priors must be 3 numbers"),
        ({"priors": {0: 0.5, 7: 0.5}}, "priors must name exactly the groups 0, 1 and 2"),
        *(({"shrinkage": bad}, "shrinkage must be") for bad in (-0.1, 2, np.nan, "auto", None)),
    ],
)
def test_bad_options(function, options, message):
    with pytest.raises(ValueError, match=message):
        function(X, y, **options)
