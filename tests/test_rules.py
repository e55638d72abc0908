import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.datasets import load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis

from cvlib import Groups, Rule, lda, projection, qda

X, y = load_wine(return_X_y=True)
WINE = Groups.fit(X, y)


def posteriors(rule):
    scores = rule.scores(X)
    weights = np.exp(scores - scores.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def test_scores_against_scipy():
    expected = [
        np.log(prior) + stats.multivariate_normal(mean, covariance).logpdf(X)
        for prior, mean, covariance in zip(WINE.priors, WINE.means, WINE.covariances, strict=True)
    ]
    assert_allclose(qda(WINE).scores(X), np.transpose(expected), rtol=1e-7)


@pytest.mark.parametrize(
    ("rule", "peer"),
    [(qda, QuadraticDiscriminantAnalysis()), (lda, LinearDiscriminantAnalysis(solver="lsqr"))],
)
def test_posteriors_against_scikit_learn(rule, peer):
    # scikit-learn divides by n where Groups.fit divides by n - 1.
    counts = np.bincount(y)[:, None, None]
    groups = Groups(WINE.means, WINE.covariances * (counts - 1) / counts, WINE.priors)
    assert_allclose(posteriors(rule(groups)), peer.fit(X, y).predict_proba(X), atol=1e-7)


def test_projection_against_the_singular_vectors_of_eq_12():
    shifts = (WINE.means[1:] - WINE.means[0]).T
    M = np.hstack([shifts, *(WINE.covariances[1:] - WINE.covariances[0])])
    assert abs(np.linalg.svd(M)[0][:, 0] @ projection(WINE).view[:, 0]) == pytest.approx(1, 1e-12)


def test_a_view_against_fitting_the_projected_data():
    view = np.random.default_rng(0).normal(size=(13, 2)) / X.std(axis=0)[:, None]
    expected = qda(Groups.fit(X @ view, y)).scores(X @ view)
    assert_allclose(Rule(WINE, view=view).scores(X), expected)


def test_a_tie_goes_to_the_first_group_and_a_zero_prior_never_wins():
    groups = Groups([0, 0, 0], [1, 1, 1], [0, 0.5, 0.5], labels=["a", "b", "c"])
    assert_array_equal(qda(groups).predict([-1, 0, 9]), ["b", "b", "b"])


@pytest.mark.parametrize("labels", [(1, "1"), ((0, 1), (2, 3)), (False, True)])
def test_labels_come_back_unchanged(labels):
    assert tuple(qda(Groups([0, 4], [1, 1], labels=labels)).predict([0, 4]).tolist()) == labels


def test_bad_input():
    with pytest.raises(ValueError, match=r"shape \(n, 13\)"):
        qda(WINE).predict(X[:, :3])
    with pytest.raises(ValueError, match="finite"):
        qda(WINE).predict(X * np.nan)
    with pytest.raises(ValueError, match="view must have shape"):
        Rule(WINE, view=[1, 0])
    with pytest.raises(ValueError, match=r"Groups\.fit"):
        lda(X)
