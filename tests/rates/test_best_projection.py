from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from sklearn.datasets import load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from cvlib import (
    AccuracyWarning,
    Groups,
    Rule,
    best_projection,
    error_rate,
    projection,
)
from cvlib._rates.error_in_view import log_error


def random_groups(seed, g, d):
    rng = np.random.default_rng(seed)
    factors = np.eye(d) + 0.6 * rng.normal(size=(g, d, d))
    return Groups(rng.normal(size=(g, d)), factors @ factors.mT, rng.dirichlet([5] * g))


def exact(groups, view):
    return error_rate(groups, Rule(groups, view=view), method="exact").value


@pytest.mark.parametrize(("k", "tolerance"), [(1, 1e-6), (2, 2e-3)])
def test_objective_and_gradient_against_the_exact_error(k, tolerance):
    groups = random_groups(0, 4, 3)
    view, step = np.random.default_rng(1).normal(size=(2, 3, k))
    value, gradient = log_error(
        view, groups.means, np.linalg.cholesky(groups.covariances), groups.priors, 4000
    )
    low, middle, high = (np.log(exact(groups, view + h * step)) for h in (-1e-5, 0, 1e-5))
    assert value == pytest.approx(middle, abs=tolerance)
    assert (gradient * step).sum() == pytest.approx((high - low) / 2e-5, abs=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "g"), [(0, 2), (1, 3), (2, 3), (3, 5)])
def test_line_against_brute_force_over_angles(seed, g):
    groups = random_groups(seed, g, 2)

    def error(angle):
        return exact(groups, [np.cos(angle), np.sin(angle)])

    start = min(np.linspace(0, np.pi, 180), key=error)
    least = optimize.minimize_scalar(error, bounds=(start - 0.02, start + 0.02)).fun
    assert best_projection(groups, rng=seed).error.value == pytest.approx(least, rel=1e-6)


@pytest.mark.slow
def test_plane_against_brute_force_over_normals():
    groups = random_groups(4, 3, 3)
    normals = np.random.default_rng(0).normal(size=(150, 1, 3))
    least = min(exact(groups, plane.T) for plane in np.linalg.svd(normals)[2][:, 1:])
    assert best_projection(groups, 2, rng=0).error.value <= least


@pytest.mark.slow
@pytest.mark.parametrize("distance", [0, 2, 30, 200])
@pytest.mark.parametrize("dimension", [1, 2])
def test_equal_covariances_against_theory(distance, dimension):
    factor = np.linalg.cholesky(random_groups(0, 2, 3).covariances[0])
    groups = Groups([np.zeros(3), distance * factor[:, 1]], [factor @ factor.T] * 2)
    found = best_projection(groups, dimension, rng=0).error.value
    assert found == pytest.approx(stats.norm.sf(distance / 2), rel=1e-7, abs=0)


@pytest.mark.slow
def test_finds_a_plane_hidden_among_noise():
    plane = random_groups(5, 3, 2)
    covariances = np.tile(np.eye(8), (3, 1, 1))
    covariances[:, :2, :2] = plane.covariances
    hidden = Groups(np.pad(plane.means, [(0, 0), (0, 6)]), covariances, plane.priors)
    mixed = hidden.project(np.random.default_rng(0).normal(size=(8, 8)))
    assert best_projection(mixed, 2, rng=0).error.value == pytest.approx(error_rate(plane).value)


@pytest.mark.long
@pytest.mark.parametrize("dimension", [1, 2])
def test_wine_beats_eq_12_and_fisher_in_any_units(dimension):
    X, y = load_wine(return_X_y=True)
    groups = Groups.fit(X, y)
    best = best_projection(groups, dimension, rng=0)
    fisher = LinearDiscriminantAnalysis().fit(X, y).scalings_[:, :dimension]
    assert best.error.value < exact(groups, fisher) < exact(groups, projection(groups).view)
    assert best.error.value == error_rate(groups, best.rule).value
    pooled = groups.project(best.view).pooled().covariances[0]
    assert_allclose(pooled, np.eye(dimension), atol=1e-9)

    units = 10.0 ** np.arange(-6, 7)
    rescaled = best_projection(Groups.fit(X * units, y), dimension, rng=0)
    assert rescaled.error.value == pytest.approx(best.error.value, rel=1e-6)
    assert_allclose(X * units @ rescaled.view, X @ best.view, atol=0.01)


def separated_groups(seed, g, d, unlike):
    rng = np.random.default_rng(seed)
    means = rng.standard_normal((g, d)) * 30 / np.sqrt(d)
    factors = np.eye(d) + unlike * rng.standard_normal((g, d, d)) / np.sqrt(d)
    return Groups(means, factors @ factors.mT)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_eight_separated_groups_reach_the_best_known_line_from_every_seed(seed):
    assert best_projection(separated_groups(3, 8, 10, 0.1), rng=seed).error.value < 0.0005605


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_line_beats_even_spacing_in_every_order(seed):
    groups = separated_groups(seed, 8, 9, 0)
    spacings = np.array(list(permutations(range(8)))) - 3.5
    lines = spacings @ np.linalg.pinv(groups.means - groups.means.mean(axis=0)).T
    widest = lines[np.linalg.norm(lines, axis=1).argmin()]
    assert best_projection(groups, rng=seed).error.value <= exact(groups, widest)


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_search_cut_short_warns_and_keeps_a_true_error(dimension, monkeypatch):
    monkeypatch.setattr("cvlib._rates.best_projection._BUDGETS", {1: 2e8, 2: 2e8})
    monkeypatch.setattr("cvlib._rates.best_projection._DEAREST_EXACT", 1e8)
    groups = random_groups(8, 5, 4)
    with pytest.warns(AccuracyWarning, match="cut short"):
        best = best_projection(groups, dimension, rng=0)
    assert (best.error.n > 0) == (dimension == 2)
    assert abs(best.error.value - exact(groups, best.view)) <= 5 * best.error.standard_error
    assert best.error.value < exact(groups, projection(groups).view)


@pytest.mark.slow
def test_the_same_seed_gives_the_same_view():
    groups = random_groups(6, 3, 3)
    assert_array_equal(best_projection(groups, rng=1).view, best_projection(groups, rng=1).view)


def test_degenerate():
    groups = random_groups(7, 3, 2)
    whole = best_projection(groups, 2, rng=0).error.value
    assert whole == pytest.approx(error_rate(groups).value)
    assert best_projection(Groups([0, 2], [1, 1])).error.value == pytest.approx(stats.norm.sf(1))
    assert best_projection(Groups(groups.means, groups.covariances, [0, 1, 0])).error.value == 0

    two = best_projection(Groups(groups.means[:2], groups.covariances[:2]), rng=0).error.value
    absent = Groups(groups.means, groups.covariances, [0.5, 0.5, 0])
    assert best_projection(absent, rng=0).error.value == pytest.approx(two)


@pytest.mark.parametrize("dimension", [0, 3, 1.5, "1", True, None, 2])
def test_bad_dimension(dimension):
    with pytest.raises(ValueError, match="dimension must be 1"):
        best_projection(Groups([0, 1], [1, 1]), dimension)
