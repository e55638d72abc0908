"""The test of the normal model, on real data and on samples whose law is known."""

import numpy as np
import pytest
from calibration import spheres
from scipy import stats
from sklearn import datasets

import cvlib
from cvlib._data.corrected_bayes import corrected_bayes_error
from cvlib._data.least_error import normal_model_fits
from cvlib._leave_one_out.downdates import left_out_choices


def verdict(X, y, priors=None):
    fit, counts = cvlib.Groups.fit(X, y, priors=priors), np.bincount(y)
    wrong = (left_out_choices(X, y, fit.priors, rules=["qda"])["qda"] != y).sum()
    return normal_model_fits(corrected_bayes_error(fit, counts, 0).groups, counts, wrong, 0)


@pytest.mark.parametrize(
    ("name", "fits"), [("iris", True), ("wine", True), ("breast_cancer", False)]
)
def test_real_data(name, fits):
    assert verdict(*getattr(datasets, f"load_{name}")(return_X_y=True)) is fits


@pytest.mark.parametrize("counts", [[1000, 500], [60_000, 20_000]])
def test_heavy_tails_fail_and_normal_rows_pass(counts):
    rng, y = np.random.default_rng(0), np.repeat([0, 1], counts)
    shift = np.outer(y, [2, 0, 0])
    assert verdict(shift + rng.standard_normal(shift.shape), y, [0.3, 0.7]) is True
    assert verdict(shift + rng.standard_t(2.5, shift.shape), y, [0.3, 0.7]) is False


@pytest.mark.slow
@pytest.mark.parametrize(("deviate", "fits"), [(-4, False), (-2, True), (2, True), (4, False)])
def test_a_million_rows_follow_the_binomial(deviate, fits):
    n, p = 10**6, stats.norm.sf(1)
    wrong = round(n * p + deviate * np.sqrt(n * p * (1 - p)))
    assert normal_model_fits(spheres(2, [0, 2]), [n // 2] * 2, wrong, 0) is fits


def test_no_verdict_where_simulation_costs_too_much_and_the_limit_does_not_hold():
    assert normal_model_fits(spheres(50, [0, 2]), [10**7, 100], 0, 0) is None
