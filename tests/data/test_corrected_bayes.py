"""The corrected Bayes error against known truths, and against the large-sample formula."""

import pickle

import calibration
import numpy as np
import pytest
from calibration import spheres
from problems import fitted, random_groups
from scipy import stats

import cvlib
from cvlib._data.corrected_bayes import corrected_bayes_error, obstacle
from cvlib._data.separation import bhattacharyya


@pytest.mark.long
@pytest.mark.parametrize(
    ("groups", "counts", "drawn"),
    [
        (spheres(10, [0, 2]), [30, 30], False),
        (spheres(4, [0, 2], [0.2, 0.8], [1, 2]), [200, 12], False),
        (spheres(2, [0, 3, 60]), [10, 10, 10], False),  # the close pair is far from the centre
        (spheres(2, [0, 1], [0.9, 0.1]), [270, 30], True),  # nearly all the noise is the share's
    ],
)
def test_centred_on_the_truth_and_covers_it(groups, counts, drawn):
    runs, truth = 30, cvlib.error_rate(groups, rtol=0.01, rng=0).value
    found = calibration.trial(groups, counts, drawn, runs, np.random.default_rng(0))
    values, low, high, given, at_most = found
    assert stats.binomtest((values < truth).sum(), runs).pvalue > 0.002
    most = stats.binom.ppf(0.998, runs, 0.05)
    assert ((truth < low) | (high < truth)).sum() <= most
    assert (at_most < truth).sum() <= most
    assert (given != 1).sum() <= stats.binom.ppf(0.998, runs, 0.1)


@pytest.mark.long
@pytest.mark.parametrize(
    "groups", [spheres(10, [0, 0, 0], variances=[1, 1, 3]), spheres(6, [0, 0, 0, 3])]
)
def test_groups_that_coincide_beside_another(groups):
    runs, truth, rng = 20, cvlib.error_rate(groups).value, np.random.default_rng(0)
    _, low, high, *_ = calibration.trial(groups, [200] * len(groups), False, runs, rng)
    assert ((truth < low) | (high < truth)).sum() <= stats.binom.ppf(0.998, runs, 0.05)


def test_estimated_shares_of_groups_that_coincide():
    # Of two identical groups the rarer is always misclassified, and the third never is.
    n, groups = 30_000, spheres(2, [0, 0, 50])
    found = corrected_bayes_error(groups, [n // 3] * 3, 0, priors_estimated=True).estimate
    binomial = 1 / 3 + stats.norm.ppf(0.975) * np.sqrt(2 / 9 / n)
    assert found.confidence_interval()[1] >= binomial - 1e-4  # the limits are taken on a log scale


@pytest.mark.long
@pytest.mark.parametrize(("g", "d"), [(2, 10), (6, 2)])
def test_labels_drawn_without_regard_to_the_features(g, d):
    runs, truth, rng = 24, 1 - 1 / g - 1e-9, np.random.default_rng(0)
    _, _, high, _, at_most = calibration.trial(spheres(d, [0] * g), [100] * g, True, runs, rng)
    assert max((high < truth).sum(), (at_most < truth).sum()) <= stats.binom.ppf(0.99, runs, 0.075)


@pytest.mark.long
def test_groups_that_coincide_pass_as_normal():
    runs, rng = 24, np.random.default_rng(0)
    groups, counts, drawn = calibration.random_design(109)  # two of three, with 800 rows each
    given = calibration.trial(groups, counts, drawn, runs, rng)[3]
    assert (given != 1).sum() <= stats.binom.ppf(0.99, runs, 0.06)  # the three tests' level


def test_estimated_shares_against_the_binomial():
    groups, n = spheres(2, [0, 0.1], [0.9, 0.1]), 10_000  # the rule always chooses the first group
    found = corrected_bayes_error(groups, [9000, 1000], 0, priors_estimated=True).estimate
    assert found.standard_error == pytest.approx(np.sqrt(0.9 * 0.1 / n), rel=0.02)


@pytest.mark.parametrize(("distance", "n"), [(1, 10**4), (3, 10**6), (10, 10**5)])
def test_large_samples_match_the_delta_method(distance, n):
    found = corrected_bayes_error(spheres(3, [0, distance]), [n, n], 0).estimate
    known = stats.norm.pdf(distance / 2) / 2 * np.sqrt(2 / n + distance**2 / (4 * n))
    assert abs(found.value - stats.norm.sf(distance / 2)) < 0.4 * known
    assert found.standard_error == pytest.approx(known, rel=0.2)  # 4 standard errors of 200 samples


def test_the_corrected_groups_have_that_error_and_the_datas_names():
    iris = fitted("iris")
    fit = cvlib.Groups(iris.means, iris.covariances, [0.2, 0.3, 0.5], [*"abc"], features=[*"wxyz"])
    found = corrected_bayes_error(fit, [50, 40, 30], 0)
    estimate, groups = found.estimate, found.groups
    assert (groups.labels, groups.features) == (fit.labels, fit.features)
    assert groups.priors == pytest.approx(fit.priors)
    assert groups.means == pytest.approx(fit.means, abs=0.3)
    error = cvlib.error_rate(groups, rtol=0.01, rng=0).value
    assert abs(error - estimate.value) < 0.4 * estimate.standard_error
    assert pickle.loads(pickle.dumps(estimate)) == estimate


def test_intervals_nest_and_lean_upwards_when_errors_are_rare():
    estimate = corrected_bayes_error(spheres(4, [0, 6]), [20, 20], 0).estimate
    lows, highs = np.transpose(
        [estimate.confidence_interval(p) for p in (0.5, 0.95, 0.999, 0.99999)]
    )
    assert (np.diff([*lows[::-1], estimate.value, *highs]) > 0).all()
    assert highs[1] - estimate.value > 2 * (estimate.value - lows[1])
    assert (lows[-1], highs[-1]) == (0, 0.5)
    with pytest.raises(ValueError, match="level"):
        estimate.confidence_interval(95)


def test_units_do_not_matter_and_the_groups_order_hardly():
    fit, counts = random_groups(3, 3, 2, 0.5, seed=3), np.array([15, 30, 60])
    first = corrected_bayes_error(fit, counts, 0).estimate
    scaled = corrected_bayes_error(fit.project(np.diag([1e-9, 1, 1e12])), counts, 0).estimate
    assert scaled.confidence_interval() == pytest.approx(first.confidence_interval(), rel=1e-4)
    turned = cvlib.Groups(fit.means[::-1], fit.covariances[::-1])
    other = corrected_bayes_error(turned, counts[::-1], 0).estimate
    assert abs(other.value - first.value) < 0.5 * first.standard_error


@pytest.mark.parametrize("priors", [[0.5, 0.5], [0.999, 0.001]])
def test_groups_closer_than_chance_keep_an_interval(priors):
    estimate = corrected_bayes_error(spheres(3, [0, 0], priors), [30, 30], 0).estimate
    low, high = estimate.confidence_interval()
    assert estimate.value == high == pytest.approx(priors[1])
    assert 0 < low < high


@pytest.mark.parametrize(
    ("groups", "most"),
    [
        (spheres(3, [0, 60]), 1e-80),
        (spheres(3, [0, 1e6, 3e6]), 1e-290),
        (spheres(3, [0, 0, 0], variances=[1e-10, 1, 1e10]), 1e-10),
        (spheres(3, [0, 2], [1, 0]), 0),
    ],
)
def test_groups_that_never_meet(groups, most):
    estimate = corrected_bayes_error(groups, [30] * len(groups), 0).estimate
    low, high = estimate.confidence_interval()
    assert 0 <= low <= estimate.value <= high <= most


def test_a_reason_takes_the_place_of_a_number():
    fit = cvlib.Groups(np.eye(2, 10), [np.eye(10)] * 2, labels=["many", "few"])
    reason = obstacle([500, 19], 10, fit.labels)
    assert "'few' has 19 rows" in reason
    assert "20 or more rows per group" in reason
    assert obstacle([500, 20], 10, fit.labels) is None
    assert "4,000 or more" in obstacle([30, 30], 2000, fit.labels)
    assert "too long" in obstacle([1000] * 500, 50, range(500))


def test_bhattacharyya_distances_match_their_integrals():
    groups, x = random_groups(1, 4, 2, 0.5, seed=0), np.linspace(-40, 40, 8001)
    roots = np.sqrt(stats.norm.pdf(x, groups.means, np.sqrt(groups.covariances[:, 0])))
    integrals = (roots @ roots.T)[np.triu_indices(4, 1)] * (x[1] - x[0])
    assert bhattacharyya(groups.means, groups.covariances) == pytest.approx(-np.log(integrals))
