import numpy as np
import pytest
from scipy import integrate, stats

import cvlib
from cvlib._rates.exact import line_and_plane, two_groups
from cvlib._rates.exact.two_groups import ChiSquare
from cvlib._rates.rule_on_groups import Forms


def bayes(means, covariances, priors=None):
    """By the one contour; the two chi-square tails that serve every other rule must agree."""
    groups = cvlib.Groups(means, covariances, priors)
    result = cvlib.error_rate(groups, method="exact")
    cells = cvlib.confusion_matrix(groups)
    assert cells[0, 1] + cells[1, 0] == relative(result.value)
    assert (result.standard_error, result.method, result.n) == (0, "exact", 0)
    return result.value


def relative(value, tolerance=1e-8):
    return pytest.approx(value, rel=tolerance, abs=0)


def spherical_error(d, distance, variance, prior):
    """N(0, I) against a wider sphere: the boundary is a sphere, so both tails are chi-square."""
    centre = distance / (variance - 1)
    odds = 2 * np.log(prior / (1 - prior)) + d * np.log(variance)
    square = variance * centre**2 + odds * variance / (variance - 1)
    outside = stats.ncx2.sf(square, d, centre**2)
    inside = stats.ncx2.cdf(square / variance, d, (centre + distance) ** 2 / variance)
    return prior * outside + (1 - prior) * inside


@pytest.mark.parametrize("d", [1, 2, 3, 20, 200])
@pytest.mark.parametrize(("distance", "variance"), [(0, 4), (1, 1.5), (9, 2), (30, 3), (3, 100)])
@pytest.mark.parametrize("prior", [0.5, 0.9])
def test_spheres_against_scipy(d, distance, variance, prior):
    means = [np.zeros(d), np.full(d, distance / np.sqrt(d))]
    value = bayes(means, [np.eye(d), variance * np.eye(d)], [prior, 1 - prior])
    assert value == relative(spherical_error(d, distance, variance, prior))


@pytest.mark.parametrize("distance", [0.1, 2, 20, 42.6])
@pytest.mark.parametrize("excess", [0, 1e-14, 1e-13, 1e-12])
def test_nearly_equal_covariances_against_theory(distance, excess):
    value = bayes([[0, 0, 0], [distance, 0, 0]], [np.eye(3), (1 + excess) * np.eye(3)])
    assert value == relative(stats.norm.sf(distance / 2))


@pytest.mark.parametrize("excess", 10.0 ** -np.arange(3, 15))
@pytest.mark.parametrize("distance", [0, 1e-9, 2, 40])
def test_equal_in_other_directions_against_the_line(excess, distance):
    value = bayes([np.zeros(4), [distance, 0, 0, 0]], [np.eye(4), np.diag([1 + excess, 1, 1, 1])])
    assert value == relative(bayes([0, distance], [1, 1 + excess]))


@pytest.mark.parametrize("excess", 10.0 ** -np.arange(3, 15))
def test_equal_means_against_chi_square(excess):
    variance = 1 + excess
    edge = 5 * np.log1p(variance - 1) / (variance - 1)
    expected = (stats.chi2.sf(edge * variance, 5) + stats.chi2.cdf(edge, 5)) / 2
    assert bayes(np.zeros((2, 5)), [np.eye(5), variance * np.eye(5)]) == relative(expected, 1e-11)


def test_against_das_and_geisler():
    # IntClassNorm's "Getting Started" prints 0.1979.
    value = bayes([[4, 5], [4, 5]], [[[2, 1], [1, 1]], [[6, -3], [-3, 3]]])
    assert value == pytest.approx(0.1979, abs=5e-5)


def test_contour_against_plane_quadrature():
    rng = np.random.default_rng(0)
    for _ in range(150):
        weights = rng.choice([-1, 1], 2) * 10 ** rng.uniform(-9, 0, 2)
        slopes, constant = rng.standard_normal(2), -(10 ** rng.uniform(-3, 1.3))
        value, bound, _ = two_groups.tail(ChiSquare(weights, slopes, constant))
        forms = Forms(np.diag(weights)[None], slopes[None], np.array([constant]))
        assert value == pytest.approx(
            line_and_plane.probability_in_plane(forms)[0], rel=1e-8, abs=1e-250
        )
        assert bound <= 1e-9 * value


@pytest.mark.parametrize("weight", [-1e-3, 1e-7, 0.2])
def test_weights_of_many_orders_against_quadrature(weight):
    # 50 squares with one weight make a chi-square; the last two coordinates stay exact.
    def given(square):
        form = ChiSquare(np.array([-30, 1e-9]), np.array([1, 2]), weight * square - 25)
        return two_groups.tail(form)[0] * stats.chi2.pdf(square, 50)

    expected = integrate.quad(given, 0, 400, points=[50, 100, 150], epsabs=0, epsrel=1e-10)[0]
    weights, slopes = np.r_[-30, 1e-9, np.full(50, weight)], np.r_[1, 2, np.zeros(50)]
    assert two_groups.tail(ChiSquare(weights, slopes, -25))[0] == relative(expected)


@pytest.mark.parametrize("variance", [1e-13, 1e-20])
def test_a_needle_against_theory(variance):
    narrow = np.sqrt(variance)
    reach = np.sqrt(1 - 2 * np.log(narrow))
    truth = stats.norm.pdf(1) * narrow * reach + stats.norm.sf(reach)
    assert cvlib.error_rate(cvlib.Groups([0, 1], [1, variance])).value == relative(truth)
    assert cvlib.error_rate(cvlib.Groups([1, 0], [variance, 1])).value == relative(truth)

    # A third group leads to the general method, which loses digits here and must say so.
    with pytest.warns(cvlib.AccuracyWarning, match="may be off"):
        result = cvlib.error_rate(cvlib.Groups([0, 1, 5], [1, variance, 1], [0.5, 0.5, 1e-30]))
    assert abs(result.value - truth) < 2 * result.standard_error


def test_unconverged_contour_is_reported(monkeypatch):
    monkeypatch.setattr(two_groups, "_LONGEST_CONTOUR", 0)
    with pytest.warns(cvlib.AccuracyWarning, match="may be off"):
        assert cvlib.error_rate(cvlib.paper.simulation(1)).standard_error > 0.1


@pytest.mark.parametrize(("d", "nugget"), [(30, 1e-9), (100, 1e-10), (100, 1e-12), (200, 1e-12)])
def test_nearly_singular_covariances_give_a_warning_and_a_bound(d, nugget):
    # K and 2K are proportional in floating point too, so the truth is that of I and 2I.
    x = np.linspace(0, 1, d)
    K = np.exp(-((x[:, None] - x) ** 2) / 0.02) + nugget * np.eye(d)
    groups, edge = cvlib.Groups(np.zeros((2, d)), [K, 2 * K]), 2 * d * np.log(2)
    truth = (stats.chi2.sf(edge, d) + stats.chi2.cdf(edge / 2, d)) / 2
    with pytest.warns(cvlib.AccuracyWarning, match="nearly singular"):
        result = cvlib.error_rate(groups)
    assert abs(result.value - truth) < result.standard_error < truth / 2
    with pytest.warns(cvlib.AccuracyWarning, match="nearly singular"):
        cvlib.confusion_matrix(groups)
