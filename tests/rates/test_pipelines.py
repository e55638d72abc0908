"""A converted model makes the very choices of its `predict`, also behind affine steps."""

import numpy as np
import pandas as pd
import pytest
from problems import random_groups, training_sample
from scipy import stats
from sklearn import preprocessing
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA, KernelPCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as LDA
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis as QDA
from sklearn.ensemble import VotingClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import MinMaxScaler, StandardScaler

import cvlib

PLAIN = random_groups(4, 3, 2, 0.3, seed=0).project(np.diag([1, 100, 0.1, 10]))
GROUPS = cvlib.Groups(
    PLAIN.means + 50, PLAIN.covariances, [0.5, 0.3, 0.2], list("cab"), features=list("uvwx")
)


def sample(rows, seed):
    X, y = training_sample(GROUPS, rows, seed)
    return pd.DataFrame(X, columns=GROUPS.features)[list("xwuv")], y


STEPS = {
    "scaler": lambda: [StandardScaler()],
    "PCA": lambda: [SimpleImputer(), StandardScaler(), PCA(2, whiten=True)],
    "nested": lambda: [make_pipeline(MinMaxScaler(), "passthrough", SelectKBest(k=3)), LDA()],
    "columns": lambda: [
        make_column_transformer((StandardScaler(), ["v", "x"]), ("passthrough", ["u"]))
    ],
    "more outputs than inputs": lambda: [StandardScaler(), make_union(PCA(3), MinMaxScaler())],
}


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    "last",
    [LogisticRegression, GaussianNB, lambda: QDA(reg_param=0.01)],
    ids=["logistic", "Bayes", "QDA"],
)
@pytest.mark.parametrize("steps", STEPS)
def test_affine_pipelines_against_counting_their_own_predictions(steps, last, dtype):
    X, y = sample(100, 0)
    model, n = make_pipeline(*STEPS[steps](), last()).fit(X.astype(dtype), y), 20_000
    result = cvlib.error_rate(GROUPS, model, method="exact")
    X, y = sample(n, 1)
    rates = (model.predict(X) != y).reshape(3, n).mean(axis=1)
    noise = np.sqrt(GROUPS.priors**2 @ (rates * (1 - rates)) / n)
    assert result.value == pytest.approx(GROUPS.priors @ rates, abs=4 * noise)


def test_a_scaler_changes_nothing_for_lda():
    bare, piped = (model.fit(*sample(50, 0)) for model in (LDA(), make_pipeline(PCA(), LDA())))
    np.testing.assert_allclose(*(cvlib.confusion_matrix(GROUPS, m) for m in (bare, piped)), 1e-7)


class Capped(StandardScaler):
    def transform(self, X, copy=None):
        return np.minimum(super().transform(X), 30)  # beyond every trial point


@pytest.mark.parametrize(
    "step",
    [
        Capped(),
        MinMaxScaler(clip=True),
        preprocessing.PowerTransformer(),
        preprocessing.FunctionTransformer(np.abs),
        KernelPCA(2, kernel="cosine"),
        make_union(StandardScaler(), preprocessing.Normalizer()),
    ],
    ids=lambda step: type(step).__name__,
)
def test_a_step_that_is_not_affine_everywhere_leaves_a_black_box(step):
    model = make_pipeline(step, GaussianNB()).fit(*sample(30, 0))
    with pytest.raises(ValueError, match="needs a quadratic or linear rule"):
        cvlib.error_rate(GROUPS, model, method="exact")


def test_a_model_with_no_weights_chooses_its_first_class():
    groups = cvlib.Groups([0, 1], [1, 1], [0.9, 0.1], ["well", "ill"])
    model = LogisticRegression().fit([[0], [1]], ["well", "ill"])
    model.coef_[:], model.intercept_[:] = 0, 0
    assert model.predict([[0]]) == ["ill"]
    assert cvlib.error_rate(groups, model, method="exact").value == pytest.approx(0.9)
    np.testing.assert_allclose(cvlib.confusion_matrix(groups, model), [[0, 0.9], [0, 0.1]])
    assert cvlib.expected_cost(groups, [[0, 1], [20, 0]], model).value == pytest.approx(0.9)


@pytest.mark.parametrize("kind", [QDA, GaussianNB, LDA])
def test_of_two_classes_with_the_same_fit_the_model_chooses_the_first(kind):
    groups = cvlib.Groups([0, 0.5, 4], [1, 1, 1], [0.6, 0.3, 0.1], list("bac"))
    x = np.array([-1.0, 0, 1])
    model = kind().fit(np.r_[x, x, x + 4][:, None], np.repeat(list("bac"), 3))
    cells = cvlib.confusion_matrix(groups, model)
    np.testing.assert_allclose(cells[:, 1], groups.priors * stats.norm.cdf(2 - groups.means[:, 0]))
    assert not cells[:, 0].any()


@pytest.mark.parametrize("labels", [["b", "a"], [-1, 1], [1, 2], [2, 1]])
def test_a_typed_rule_without_labels_serves_any_groups(labels):
    groups, rule = cvlib.Groups([0, 2], [1, 1], labels=labels), cvlib.Rule.linear([1], -1)
    assert cvlib.error_rate(groups, rule).value == pytest.approx(stats.norm.cdf(-1))


def test_a_group_that_is_never_chosen_has_an_empty_column():
    groups = cvlib.Groups(np.eye(5), [np.eye(5)] * 5)
    rule = cvlib.Rule.linear(np.eye(5), [0, 0, 0, 0, -1e6])
    for seed in range(6):
        cells = cvlib.confusion_matrix(groups, rule, n=5000, rng=seed)
        assert not cells[:, 4].any()
        np.testing.assert_allclose(cells.sum(axis=1), 0.2)


def test_neither_of_two_identical_groups_outscores_the_other():
    overlaps = cvlib.overlap(cvlib.Groups([0, 2, 0], [1, 1, 1]))
    np.testing.assert_allclose(
        overlaps, stats.norm.cdf(-1) * np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    )


def test_a_large_offset_is_not_called_singular():
    groups, rule = cvlib.Groups([1e8, 1e8 + 2], [1, 1]), cvlib.Rule.linear([1], -1e8 - 1)
    with pytest.warns(cvlib.AccuracyWarning, match="subtract a typical value"):
        assert cvlib.error_rate(groups, rule).value == pytest.approx(stats.norm.cdf(-1))


@pytest.mark.parametrize("skipped", ["passthrough", None])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: model,
        lambda model: make_pipeline(model),
        lambda model: GridSearchCV(model, {"lda__tol": [1e-4]}, cv=2),
        lambda model: CalibratedClassifierCV(model, cv=2, ensemble=False),
        lambda model: OneVsRestClassifier(model),
        lambda model: VotingClassifier([("only", model)]),
    ],
    ids=["plain", "nested", "search", "calibrated", "one against the rest", "voting"],
)
def test_a_skipped_first_step_does_not_hide_the_columns_names(skipped, wrap):
    X, y = sample(100, 0)
    model = wrap(Pipeline([("scale", skipped), ("lda", LDA())])).fit(X, y)
    found = cvlib.error_rate(GROUPS, model, n=5000, rng=0)
    X, y = sample(5000, 1)
    missed = pd.Series(model.predict(X) != y).groupby(y).mean()
    counted = missed[list(GROUPS.labels)] @ GROUPS.priors
    noise = np.hypot(found.standard_error, np.sqrt(counted * (1 - counted) / 5000))
    assert abs(found.value - counted) < 4 * noise
