"""The bracket of the Bayes error, against known truths and against its definition."""

import calibration
import numpy as np
import pytest
from calibration import spheres
from scipy import stats
from sklearn import datasets

import cvlib


def assessed(groups, rows, seed=0, **options):
    X, y = calibration.sample(groups, [rows] * len(groups), False, np.random.default_rng(seed))
    return cvlib.assess(X, y, **options)


def misses(groups, counts, drawn=None, *, runs):
    truth = cvlib.error_rate(groups, rtol=0.001, rng=0).value * (1 - 1e-9)
    counts = np.broadcast_to(counts, len(groups))
    _, low, high, *_ = calibration.trial(groups, counts, drawn, runs, np.random.default_rng(0))
    return ((truth < low) | (high < truth)).sum()


@pytest.mark.slow
def test_it_covers_where_covariances_differ_in_few_directions():
    assert misses(calibration.waveform(), 70, runs=20) <= stats.binom.ppf(0.998, 20, 0.05)


@pytest.mark.long
@pytest.mark.parametrize(
    "design",
    [
        *map(calibration.random_design, range(3)),
        *map(calibration.low_rank_design, range(3)),
        (spheres(10, [0, 0, 0], variances=[1, 1, 3]), 100),
        (spheres(2, [0, 1], [0.9, 0.1]), [270, 30], "drawn"),  # nearly all the noise is the share's
        (spheres(4, [0, 2], [0.2, 0.8], [1, 2]), [200, 12]),
    ],
)
def test_it_covers_the_truth(design):
    assert misses(*design, runs=40) <= stats.binom.ppf(0.998, 40, 0.05)


def test_its_ends_and_middle_by_hand():
    X, y = calibration.sample(spheres(2, [0, 2]), [60, 90], False, np.random.default_rng(0))
    result = cvlib.assess(X, y)
    fitted = cvlib.error_rate(cvlib.Groups.fit(X, y)).value
    for level in 0.5, 0.95, 0.999:
        low = stats.beta.ppf((1 - level) / 2, 150 * fitted, 150 * (1 - fitted) + 1)
        high = min(result.errors[rule].confidence_interval(level)[1] for rule in ("lda", "qda"))
        assert result.bayes_error.confidence_interval(level) == pytest.approx((low, high))
    deviates = stats.norm.ppf([fitted, max(fitted, result.errors["qda"].value)])
    assert result.bayes_error.value == pytest.approx(stats.norm.cdf(deviates.mean()))
    with pytest.raises(ValueError, match="level"):
        result.bayes_error.confidence_interval(95)


def test_with_many_rows_it_closes_on_the_binomial_interval():
    n, truth = 100_000, stats.norm.sf(1)
    found = assessed(spheres(3, [0, 2]), n // 2).bayes_error
    binomial = np.sqrt(truth * (1 - truth) / n)
    assert abs(found.value - truth) < 4 * binomial
    assert binomial / 2 < found.standard_error < 2 * binomial


@pytest.mark.parametrize("priors", [[0.5, 0.5], [0.999, 0.001]])
def test_it_never_exceeds_guessing(priors):
    found = assessed(spheres(3, [0, 0]), 30, priors=priors).bayes_error
    low, high = found.confidence_interval()
    assert 0 <= low <= found.value <= high == pytest.approx(priors[1])


@pytest.mark.parametrize(
    "groups", [spheres(3, [0, 9]), spheres(3, [0, 1e6, 3e6]), spheres(3, [0, 0], None, [1e-8, 1])]
)
def test_groups_that_never_meet_get_no_more_than_the_rows_can_show(groups):
    result = assessed(groups, 30)
    rule_of_three = 1 - 0.025 ** (1 / (30 * len(groups)))
    assert result.bayes_error.confidence_interval() == pytest.approx((0, rule_of_three), abs=1e-9)
    assert "it lies between 0% and " in " ".join(repr(result).split())


def test_the_middle_is_withheld_where_it_is_far_too_low():
    for rows, printed in (60, False), (100, True):
        said = " ".join(repr(assessed(spheres(20, [0, 2]), rows)).split())
        assert "it lies between" in said
        assert ("a rough estimate" in said) == printed


def test_a_reason_takes_the_place_of_a_number():
    result = assessed(spheres(10, [0, 2]), 19)
    assert result.bayes_error is None
    assert "20 or more rows per group, and group 0 has 19 rows" in " ".join(repr(result).split())
    assert assessed(spheres(10, [0, 2]), 20).bayes_error is not None


@pytest.mark.parametrize(("name", "fits"), [("iris", True), ("breast_cancer", False)])
def test_the_model_on_real_data(name, fits):
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    assert cvlib.assess(X, y).normal_model_fits is fits


@pytest.mark.long
@pytest.mark.parametrize("d", [3, 310])
def test_heavy_tails_fail_and_normal_rows_pass(d):
    rng, y = np.random.default_rng(0), np.repeat([0, 1], 700)
    shift = np.outer(y, 2 * np.eye(d)[0])
    assert cvlib.assess(shift + rng.standard_normal(shift.shape), y).normal_model_fits is True
    assert cvlib.assess(shift + rng.standard_t(3, shift.shape), y).normal_model_fits is False


def test_ends_that_cross_refute_the_model_and_leave_no_narrow_interval():
    X = np.random.default_rng(0).normal(size=(3000, 2))
    result = cvlib.assess(X, (X > 1).any(axis=1))
    found, (low, high) = result.bayes_error, result.bayes_error.confidence_interval()
    assert result.normal_model_fits is False
    assert result.errors["qda"].confidence_interval()[1] < low < found.value < high
    assert found.standard_error == pytest.approx(
        np.sqrt(found.value * (1 - found.value) / 3000), 0.1
    )
