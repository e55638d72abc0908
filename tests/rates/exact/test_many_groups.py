import numpy as np
import pytest
from scipy import linalg, stats

import cvlib
from cvlib._rates.exact import line_and_plane


def exact(groups, rule=None):
    return cvlib.error_rate(groups, rule, method="exact").value


def random_groups(rng, g, d):
    factors = np.eye(d) + 0.4 * rng.standard_normal((g, d, d))
    covariances = factors @ factors.mT + 0.2 * np.eye(d)
    return cvlib.Groups(1.5 * rng.standard_normal((g, d)), covariances, rng.dirichlet([3] * g))


def test_confusion_against_das_and_geisler():
    # The three-group example of IntClassNorm's "Getting Started", printed to four places.
    printed = [[0.2854, 0.0479, 0], [0.0847, 0.214, 0.0347], [0, 0.0141, 0.3192]]
    cells = cvlib.confusion_matrix(cvlib.Groups([-1, 1, 4], [1, 2, 0.5]))
    np.testing.assert_allclose(cells, printed, atol=5e-5)


@pytest.mark.parametrize("seed", range(4))
def test_line_against_a_grid(seed):
    groups = random_groups(np.random.default_rng(seed), 6, 1)
    x, step = np.linspace(-20, 20, 400_001, retstep=True)
    joint = groups.priors[:, None] * stats.norm.pdf(
        x, groups.means, groups.covariances[:, 0] ** 0.5
    )
    assert exact(groups) == pytest.approx(1 - joint.max(axis=0).sum() * step, abs=1e-8)
    chosen = joint.argmax(axis=0)[:, None] == np.arange(6)
    np.testing.assert_allclose(cvlib.confusion_matrix(groups), joint @ chosen * step, atol=step)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_plane_against_a_grid(seed):
    groups = random_groups(np.random.default_rng(seed), 5, 2)
    axis, step = np.linspace(-14, 14, 1001, retstep=True)
    points = np.stack(np.meshgrid(axis, axis), axis=-1)
    densities = map(stats.multivariate_normal, groups.means, groups.covariances)
    joint = groups.priors[:, None, None] * [density.pdf(points) for density in densities]
    assert exact(groups) == pytest.approx(1 - joint.max(axis=0).sum() * step**2, abs=step**2 / 50)


@pytest.mark.parametrize("distance", [1e-4, 1, 8, 25])
def test_plane_against_a_product_of_lines(distance):
    across, up = cvlib.Groups([0, distance, -distance], [1, 2, 1]), cvlib.Groups([0, 30], [1, 0.5])
    cells = [(i, k) for i in range(3) for k in range(2)]
    groups = cvlib.Groups(
        [[across.means[i, 0], up.means[k, 0] * distance / 30] for i, k in cells],
        [linalg.block_diag(across.covariances[i], up.covariances[k]) for i, k in cells],
    )
    one, other = exact(across), exact(cvlib.Groups([0, distance], [1, 0.5]))
    assert exact(groups) == pytest.approx(one + other - one * other, rel=1e-9, abs=0)


def test_tiny_region_is_not_missed():
    # The middle group wins only a small triangle around its mean.
    angles = 2 * np.pi * np.arange(3) / 3
    means = np.vstack([[0, 0], 2e-3 * np.column_stack([np.cos(angles), np.sin(angles)])])
    cells = cvlib.confusion_matrix(cvlib.Groups(means, [np.eye(2)] * 4))
    assert 4 * cells[0, 0] == pytest.approx(3 * np.sqrt(3) * 1e-6 / (2 * np.pi), rel=1e-5)


def test_linear_rule_against_scipy_orthants():
    groups = random_groups(np.random.default_rng(0), 3, 12)
    weights = np.linalg.solve(groups.pooled().covariances[0], groups.means.T).T
    offsets = np.log(groups.priors) - (weights * groups.means).sum(axis=1) / 2
    right = 0
    for own in range(3):
        slopes = np.delete(weights - weights[own], own, axis=0)
        margins = slopes @ groups.means[own] + np.delete(offsets - offsets[own], own)
        spread = slopes @ groups.covariances[own] @ slopes.T
        right += groups.priors[own] * stats.multivariate_normal(margins, spread).cdf([0, 0])
    assert exact(groups, cvlib.lda(groups)) == pytest.approx(1 - right, abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("flat", [1, 2])
def test_hidden_in_more_dimensions_and_wild_units(seed, flat):
    rng = np.random.default_rng(seed)
    groups = random_groups(rng, 5, flat)
    padded = cvlib.Groups(
        np.pad(groups.means, [(0, 0), (0, 9)]) + 1000,
        [linalg.block_diag(covariance, np.eye(9)) for covariance in groups.covariances],
        groups.priors,
    )
    mixing = rng.standard_normal((flat + 9, flat + 9)) * np.logspace(-6, 6, flat + 9)
    assert exact(padded.project(mixing)) == pytest.approx(exact(groups), rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_properties(seed):
    rng = np.random.default_rng(seed)
    g, d = [(2, 7), (3, 2), (5, 1), (4, 2)][seed % 4]
    groups = random_groups(rng, g, d)
    bayes = exact(groups)
    order = rng.permutation(g)
    shuffled = cvlib.Groups(groups.means[order], groups.covariances[order], groups.priors[order])
    assert exact(shuffled) == pytest.approx(bayes, rel=1e-9)
    assert exact(groups.project(rng.standard_normal((d, d)))) == pytest.approx(bayes, rel=1e-8)
    for rule in cvlib.lda(groups), cvlib.projection(groups), cvlib.qda(random_groups(rng, g, d)):
        cells = cvlib.confusion_matrix(groups, rule)
        np.testing.assert_allclose(cells.sum(axis=1), groups.priors, atol=1e-9)
        assert 1 - np.trace(cells) == pytest.approx(exact(groups, rule), abs=1e-9)
        assert exact(groups, rule) >= bayes - 1e-9


@pytest.mark.parametrize("d", [1, 2, 6])
def test_identical_groups_and_zero_priors(d):
    pair = random_groups(np.random.default_rng(d), 2, d)

    def chosen(members, priors=None):
        return cvlib.Groups(pair.means[members], pair.covariances[members], priors)

    assert exact(chosen([0, 0, 0])) == pytest.approx(2 / 3)
    assert exact(chosen([0, 0], [0.3, 0.7])) == pytest.approx(0.3)
    assert exact(chosen([0, 1], [1, 0])) == 0
    assert exact(chosen([1, 0, 1], [0, 0.5, 0.5])) == pytest.approx(exact(chosen([0, 1])))
    assert exact(chosen([0, 0, 1])) == pytest.approx(1 / 3 + 2 / 3 * exact(chosen([0, 1])))
    assert cvlib.error_rate(chosen([0, 0, 1, 1])).value == pytest.approx(
        1 / 2 + exact(chosen([0, 1])) / 2, rel=1e-9
    )
    cells = cvlib.confusion_matrix(chosen([0, 0, 1]))
    assert cells.sum() == pytest.approx(1)
    assert not cells[:, 1].any()


def test_three_nearly_identical_groups():
    covariances = [np.eye(2), (1 + 1e-14) * np.eye(2), [[1, 3e-15], [3e-15, 1 + 7e-15]]]
    assert exact(cvlib.Groups(np.zeros((3, 2)), covariances)) == pytest.approx(2 / 3, abs=1e-10)


def test_no_exact_method_names_the_alternative():
    with pytest.raises(ValueError, match=r"No exact method.*method='auto'"):
        exact(random_groups(np.random.default_rng(0), 5, 3))


def test_unconverged_quadrature_is_reported(monkeypatch):
    monkeypatch.setattr(line_and_plane, "_MOST_HALVINGS", 0)
    monkeypatch.setattr(line_and_plane, "_landmarks", lambda forms: [])
    with pytest.warns(cvlib.AccuracyWarning, match="may be off"):
        assert cvlib.error_rate(cvlib.paper.simulation(3)).standard_error > 0
