import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.datasets import load_digits, load_iris, load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.model_selection import LeaveOneOut, cross_val_predict

import cvlib
from cvlib import Groups, _leave_one_out, assess, leave_one_out
from cvlib._fit import checked_sample, summarise
from cvlib._leave_one_out.downdates import Downdates
from cvlib._leave_one_out.eigenvector import updated_leading_vectors
from cvlib._leave_one_out.refitting import FitOptions, scores_in_span

IRIS = load_iris(return_X_y=True)

pytestmark = pytest.mark.filterwarnings("ignore:QDA's leave-one-out:cvlib.AccuracyWarning")
RULES = "qda", "lda", "projection"
every_rule = pytest.mark.parametrize("rule", RULES)


def refit(X, y, rule, row, **options):
    return getattr(cvlib, rule)(Groups.fit(np.delete(X, row, 0), np.delete(y, row), **options))


def assert_equals_refitting(X, y, rule, rows=None, **options):
    rows = range(len(y)) if rows is None else rows
    expected = [refit(X, y, rule, row, **options).predict(X[[row]])[0] for row in rows]
    assert_array_equal(leave_one_out(X, y, rule, **options).predictions[rows], expected)


def overlapping(seed, counts, d):
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.repeat(range(len(counts)), counts))
    spreads, means = rng.uniform(0.5, 2, (len(counts), d)), rng.normal(size=(len(counts), d))
    return rng.normal(size=(len(y), d)) * spreads[y] + means[y], y


@pytest.mark.parametrize(
    ("rule", "peer", "missed"),
    [
        ("qda", QuadraticDiscriminantAnalysis(), [69, 71, 84, 134]),
        ("lda", LinearDiscriminantAnalysis(), [71, 84, 134]),
    ],
)
def test_iris_against_scikit_learn(rule, peer, missed):
    X, y = IRIS
    result = leave_one_out(X, y, rule)
    assert (np.flatnonzero(result.predictions != y) + 1).tolist() == missed
    assert (result.value, result.n) == (len(missed) / 150, 150)
    assert_array_equal(result.predictions, cross_val_predict(peer, X, y, cv=LeaveOneOut()))


@every_rule
def test_wine_against_refitting(rule):
    assert_equals_refitting(*load_wine(return_X_y=True), rule)


@every_rule
@pytest.mark.parametrize("d", [1, 2, 5])
@pytest.mark.parametrize("shrinkage", [0, 1e-6, 0.3, 1])
@pytest.mark.parametrize("priors", [None, [0.6, 0, 0.1, 0.3]])
def test_small_groups_against_refitting(rule, d, shrinkage, priors):
    X, y = overlapping(d, [d + 2, d + 3, 12, 9], d)
    assert_equals_refitting(X, y, rule, priors=priors, shrinkage=shrinkage)


@every_rule
@pytest.mark.parametrize("shrinkage", [0, 0.3])
def test_scores_against_refitting(rule, shrinkage):
    """The bounds hold the refitted scores, and without shrinkage they are those scores."""
    X, y = overlapping(0, [9, 14, 11], 4)
    moments, residuals = summarise(X, y)
    for group, r in enumerate(residuals):
        lowest, highest = Downdates(moments, None, shrinkage).scores(rule, group, r)
        for i, row in enumerate(np.flatnonzero(y == group)):
            scores = 2 * refit(X, y, rule, row, shrinkage=shrinkage).scores(X[row])[0]
            # Some shift, common to the groups, must put every score between its bounds.
            assert (lowest[:, i] - scores).max() <= (highest[:, i] - scores).min() + 1e-9
        assert (shrinkage and rule != "projection") or np.array_equal(lowest, highest)


@pytest.mark.slow
@every_rule
def test_digits_against_refitting(rule):
    X, y = load_digits(return_X_y=True)
    alone = np.flatnonzero(X[:, np.count_nonzero(X, axis=0) == 1].any(axis=1))
    assert alone.size  # rows without which a pixel is constant
    assert_equals_refitting(X, y, rule, [*alone, *range(0, len(y), 30)], shrinkage=0.1)


@every_rule
@pytest.mark.parametrize("d", [40, 120])
def test_more_features_than_rows_against_refitting(rule, d):
    X, y = overlapping(1, [3, 8, 10], d)
    X = X - 0.9 * Groups.fit(X, y, shrinkage=1).means[y]  # so that the choices are close
    X[:, 0], X[1:, 1] = 5, 0
    assert_equals_refitting(X, y, rule, shrinkage=0.2)


@pytest.mark.slow
@every_rule
@pytest.mark.parametrize("seed", range(8))
def test_scores_of_random_wide_samples_against_refitting(rule, seed):
    rng = np.random.default_rng(seed)
    g, shrinkage = rng.integers(2, 5), [1e-4, 0.1, 0.6, 1][seed % 4]
    X, y = overlapping(seed, rng.integers(3, 9, g), rng.integers(10, 60))
    X *= rng.lognormal(size=X.shape[1])
    priors = rng.dirichlet([3] * g) if seed < 4 else None
    moments, residuals = summarise(X, y)
    for group, r in enumerate(residuals):
        lowest, highest = Downdates(moments, priors, shrinkage).scores(rule, group, r)
        for i, row in enumerate(np.flatnonzero(y == group)):
            fitted = refit(X, y, rule, row, priors=priors, shrinkage=shrinkage)
            scores = 2 * fitted.scores(X[row])[0]
            slack = 1e-8 * np.abs(scores).max()
            rest = checked_sample(X, y).without(row)
            in_span = scores_in_span(rest, FitOptions(rule, priors, shrinkage), X[[row]])[:, 0]
            assert np.ptp(in_span - scores) < slack
            assert (lowest[:, i] - scores).max() <= (highest[:, i] - scores).min() + slack


@every_rule
def test_sparse_wide_counts_against_refitting(rule):
    """Many features vary in one row alone, and too many rows for the span to be quicker."""
    X = np.random.default_rng(0).poisson(0.05, (45, 110))
    assert_equals_refitting(X, np.arange(45) % 3, rule, shrinkage=0.1)


@every_rule
@pytest.mark.parametrize(("counts", "d", "shrinkage"), [([42, 43], 40, 0), ([20, 25], 60, 1e-4)])
def test_rows_of_high_leverage_against_refitting(rule, counts, d, shrinkage):
    assert_equals_refitting(*overlapping(5, counts, d), rule, shrinkage=shrinkage)


@every_rule
@pytest.mark.parametrize("shrinkage", [0, 0.2])
def test_a_wild_outlier_against_refitting(rule, shrinkage):
    X, y = overlapping(2, [15, 15], 3)
    X[0, 1] = 1e12
    assert_equals_refitting(X, y, rule, shrinkage=shrinkage)


@every_rule
def test_exact_ties_against_refitting(rule):
    X = np.array([0, 1, 2, 3, 2, 3, 4, 5, 4, 5, 6, 7, 3, 4])[:, None] / 10
    assert_equals_refitting(X, np.array([0] * 4 + [1] * 4 + [2] * 4 + [0, 2]), rule)


@every_rule
def test_the_path_for_large_samples_against_refitting(rule, monkeypatch):
    monkeypatch.setattr(_leave_one_out, "_SMALL_SAMPLE", 0)
    monkeypatch.setattr(_leave_one_out, "_NUMBERS_PER_BLOCK", 1)
    assert_equals_refitting(*overlapping(3, [270, 30], 3), rule, shrinkage=0.5)
    assert_equals_refitting(*overlapping(3, [6, 9], 3), rule, shrinkage=0.5)


@every_rule
def test_a_large_sample_needs_few_refits(rule, monkeypatch):
    refits = []
    monkeypatch.setattr(_leave_one_out, "scores_from_moments", lambda *_: refits.append(1) or 0)
    leave_one_out(*overlapping(4, [20_000] * 3, 6), rule, shrinkage=0.1)
    assert len(refits) < 100


@pytest.mark.parametrize("d", [1, 2, 3, 12, 110])
@pytest.mark.parametrize("size", [0, 1e-3, 0.1, 10])
@pytest.mark.parametrize("gap", [0, 1e-6, 1])
def test_updated_eigenvectors_against_lapack(d, size, gap):
    rng = np.random.default_rng(d)
    turn = np.linalg.qr(rng.normal(size=(d, d)))[0]
    square = turn * [1 + gap, 1, *rng.uniform(size=d)][:d] @ turn.T
    r, w = size * rng.normal(size=(2, d, 200 if d < 100 else 10))
    update = r.T[:, :, None] * w.T[:, None]
    matrices = square + update + update.mT
    v = updated_leading_vectors(square, r, w).T[..., None]
    assert_allclose(np.linalg.norm(v, axis=1), 1)
    largest = np.linalg.eigvalsh(matrices)[:, -1, None, None]
    assert_allclose(matrices @ v, largest * v, atol=1e-11 * (1 + size**2))


@pytest.mark.slow
@pytest.mark.parametrize("d", [2, 3, 9])
def test_many_samples_at_once_against_one_at_a_time(d):
    y, priors = np.arange(36) % 3, np.array([0.5, 0.3, 0.2])
    samples = np.random.default_rng(0).normal(size=(2, 2, 36, d)) * (1 + y[:, None]) + y[:, None]
    moments, residuals = summarise(samples, y)
    choices = {rule: np.empty((2, 2, 36)) for rule in (*RULES, "projection_as_published")}
    for rule, chosen in choices.items():
        for k, r in enumerate(residuals):
            chosen[..., y == k] = Downdates(moments, priors).scores(rule, k, r)[0].argmax(axis=-2)
    for index in np.ndindex(2, 2):
        X = samples[index]
        for rule in RULES:
            expected = leave_one_out(X, y, rule, priors=priors).predictions
            assert_array_equal(choices[rule][index], expected)
        for row in range(36):
            fitted = refit(X, y, "projection", row, priors=priors)
            normals = stats.norm(fitted.model.means.ravel(), fitted.model.covariances.ravel())
            scores = np.log(priors) + normals.logpdf(X[row] @ fitted.view)
            assert choices["projection_as_published"][index][row] == scores.argmax()


@pytest.mark.parametrize(("rows", "missed"), [(100, 0), (150, 4)])
def test_interval_against_scipy(rows, missed):
    result = leave_one_out(IRIS[0][:rows], IRIS[1][:rows])
    binomial = stats.binomtest(missed, rows).proportion_ci(0.9)
    # So far from guessing, the widening is a few parts in a million.
    assert_allclose(result.confidence_interval(0.9), binomial, rtol=1e-5)
    assert result.standard_error > 0


def test_priors_weight_the_groups_errors():
    X, y = IRIS
    result = leave_one_out(X, y, priors=[0.1, 0.1, 0.8])
    rates = (result.predictions != y).reshape(3, 50).mean(axis=1)
    assert result.value == pytest.approx(rates @ [0.1, 0.1, 0.8])


@pytest.mark.slow
@pytest.mark.parametrize("priors", [None, [0.5, 0.5]])
def test_interval_covers_the_fitted_rules_exact_error(priors):
    rng, y, runs = np.random.default_rng(0), np.repeat([0, 1], [25, 100]), 300
    truth = Groups([0, 2], [1, 1], priors or [0.2, 0.8])
    covered = 0
    for X in rng.normal(2 * y, size=(runs, len(y))):
        low, high = leave_one_out(X, y, priors=priors).confidence_interval()
        rule = cvlib.qda(Groups.fit(X, y, priors=priors))
        covered += low <= cvlib.error_rate(truth, rule).value <= high
    assert covered >= stats.binom.ppf(1e-4, runs, 0.95)


def test_interval_covers_one_half_when_the_groups_are_the_same():
    runs, y = 400, np.arange(100) % 2
    samples = np.random.default_rng(0).normal(size=(runs, len(y)))
    low, high = np.transpose([leave_one_out(X, y, "lda").confidence_interval() for X in samples])
    assert np.sum((low <= 0.5) & (high >= 0.5)) >= stats.binom.ppf(1e-4, runs, 0.95)


@pytest.mark.parametrize(("d", "rows"), [(50, 55), (20, 25), (20, 30), (50, 75), (20, 40)])
def test_few_rows_per_feature_warn_and_the_remedies_work(d, rows):
    X, y = overlapping(0, [3 * d, rows], d)
    with pytest.warns(cvlib.AccuracyWarning, match=f"group 1 has only {rows} rows for {d}") as said:
        leave_one_out(X, y)
    enough = float(str(said[0].message).split("at least ")[1].split(",")[0])
    with warnings.catch_warnings(action="error"):
        leave_one_out(X, y, shrinkage=enough)
        leave_one_out(X, y, "lda")
        leave_one_out(X[:, : (rows - 1) // 2], y)


@every_rule
@pytest.mark.parametrize("load", [load_iris, load_wine])
def test_iris_and_wine_get_no_warning(rule, load):
    with warnings.catch_warnings(action="error"):
        leave_one_out(*load(return_X_y=True), rule)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "truth", "rows"),
    [
        # QDA's bias adds up over the groups.
        ("qda", Groups(2 * np.arange(20), np.ones(20)), 4),
        # The priors alone decide between groups that are near beside the pooled variance.
        ("lda", Groups([0, 1, 2, 3, 40], [0.01, 0.01, 0.01, 0.01, 900]), 12),
    ],
)
def test_interval_covers_where_leaving_out_is_biased(rule, truth, rows):
    rng, y, runs, covered = np.random.default_rng(0), np.repeat(truth.labels, rows), 60, 0
    for X in rng.normal(truth.means[y, 0], truth.covariances[y, 0, 0] ** 0.5, (runs, len(y))):
        low, high = leave_one_out(X, y, rule).confidence_interval()
        covered += (
            low <= cvlib.error_rate(truth, getattr(cvlib, rule)(Groups.fit(X, y))).value <= high
        )
    assert covered >= stats.binom.ppf(1e-4, runs, 0.95)


@every_rule
def test_groups_too_small_to_lose_a_row(rule):
    X, y = overlapping(0, [10, 4], 3)
    with pytest.raises(ValueError, match=r"group 1 has 4 rows.*at least 5.*shrinkage"):
        leave_one_out(X, y, rule)
    with pytest.raises(ValueError, match=r"group 0 has 2 rows.*at least 3"):
        leave_one_out(*overlapping(0, [2, 9], 3), rule, shrinkage=0.5)


@every_rule
def test_a_row_without_which_a_covariance_is_singular(rule):
    X, y = IRIS[0].copy(), IRIS[1]
    X[51:100, 2] = 4
    with pytest.raises(ValueError, match=r"row 50 .* feature 2 .* constant within group 1"):
        leave_one_out(X, y, rule)


def test_bad_rule():
    with pytest.raises(ValueError, match="rule must be 'qda', 'lda' or 'projection'"):
        leave_one_out(*IRIS, "knn")


def as_in_mass(X, y, rule, priors, shrinkage=0.0):
    """Return the posteriors. `assess` has them too, but shrinks LDA where QDA cannot be fitted."""
    fit_options = FitOptions.as_in_mass(rule, np.array(priors), shrinkage)
    return _leave_one_out.without_each_row(checked_sample(X, y), fit_options, True).posteriors


@pytest.mark.parametrize(
    ("rule", "missed", "posteriors"),
    [
        ("lda", [7, 51, 52, 57, 64, 65], [0.1932129243, 0.4629313914, 0.6801066777, 0.9552069726]),
        (
            "qda",
            [51, 52, 54, 57, 60, 64, 65],
            [0.1611586626, 0.5386841381, 0.6889204330, 0.8971459711],
        ),
    ],
)
def test_unequal_groups_against_mass(rule, missed, posteriors):
    """The numbers are from MASS 7.3-58.2, with ``prior=c(.5, .5), CV=TRUE``; rows count from 1."""
    X, y = IRIS[0][50:115, :2], IRIS[1][50:115]
    result = leave_one_out(X, y, rule, priors=[0.5, 0.5], convention="mass")
    by_both = [1, 2, 3, 5, 9, 16, 19, 23, 25, 26, 27, 28, 37, 38]
    assert set(np.flatnonzero(result.predictions != y) + 1) == {*by_both, *missed}
    found = assess(X, y, priors=[0.5, 0.5]).predictions()[f"{rule}_posterior_1"]
    assert_allclose(found[[0, 6, 51, 56]], posteriors, rtol=1e-8)


@pytest.mark.parametrize(
    ("counts", "d", "shrinkage"),
    [([3, 4, 20], 6, 0), ([3, 5, 4], 8, 0), ([40, 90], 3, 0.3), ([3, 8, 10], 120, 0.2)],
)
def test_posteriors_of_lda_pooled_by_rows_against_scipy(counts, d, shrinkage):
    X, y = overlapping(6, counts, d)
    priors, found = np.full(len(counts), 1 / len(counts)), []
    for row in range(len(y)):
        rest, codes = np.delete(X, row, 0), np.delete(y, row)
        means = np.array([rest[codes == k].mean(axis=0) for k in range(len(counts))])
        pooled = np.cov((rest - means[codes]).T, ddof=len(counts))
        pooled = (1 - shrinkage) * pooled + shrinkage * np.diag(pooled.diagonal())
        found.append(special.softmax(stats.multivariate_normal(X[row], pooled).logpdf(means)))
    assert_allclose(as_in_mass(X, y, "lda", priors, shrinkage), found, atol=2e-7)


def test_fixed_priors_do_not_count_against_the_row_left_out():
    y = np.repeat([0, 1], 10)
    samples = np.random.default_rng(0).normal(size=(300, 20))
    fixed, moving = (
        [leave_one_out(x, y, "lda", convention=name).value for x in samples]
        for name in ("mass", "refit")
    )
    assert np.mean(fixed) < np.mean(moving) - 0.05
    for x, value in zip(samples[:20], fixed, strict=False):
        # With equal priors and one feature, LDA takes the nearer mean.
        own = (np.bincount(y, x)[y] - x) / 9
        assert value == np.mean(np.abs(x - own) > np.abs(x - np.bincount(y, x)[1 - y] / 10))


def test_lda_pooled_by_rows_names_what_it_lacks():
    X, y = overlapping(0, [3, 4], 5)
    with pytest.raises(ValueError, match=r"together have 7 rows.*at least 8.*shrinkage"):
        leave_one_out(X, y, "lda", convention="mass")
    with pytest.raises(ValueError, match="linearly dependent within every group"):
        leave_one_out(X[:, [0, 0]], y, "lda", convention="mass")
    with pytest.raises(ValueError, match="convention must be"):
        leave_one_out(X, y, convention="R")
