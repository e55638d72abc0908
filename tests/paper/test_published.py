"""The paper's formulas, against its printed values and against brute force."""

import numpy as np
import pytest
from scipy import stats

import cvlib
from cvlib import paper


def test_example_against_the_paper():
    line = cvlib.Groups([-3, -2, 0], np.square([2.037, 0.9406, 1]))
    assert paper.published_intervals(line)[1] == pytest.approx([-3.17, -1], abs=0.005)
    unrounded = paper.published_projection(paper.simulation(2)).model
    assert paper.published_line_error(unrounded) == pytest.approx(0.3145, abs=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_crossings_against_a_grid(seed):
    rng = np.random.default_rng(seed)
    means, sds = np.sort(rng.normal(size=2)), rng.uniform(0.5, 2, 2)
    priors = rng.dirichlet([3, 3])
    x = np.linspace(-200, 200, 400_001)
    left, right = np.log(priors)[:, None] + stats.norm.logpdf(x, means[:, None], sds[:, None])
    handovers = x[1:][np.diff((right > left).astype(int)) == 1]
    never = -np.inf if right[0] > left[0] else np.inf
    crossing = paper.published_intervals(cvlib.Groups(means, sds**2, priors))[0, 1]
    assert crossing == pytest.approx(handovers[0] if len(handovers) else never, abs=2e-3)


@pytest.mark.parametrize(
    ("means", "priors"),
    [
        ([3, 0, 1, 7], None),
        ([0, 0.1, 1], [0.45, 0.1, 0.45]),  # the middle group never wins
        ([0, 1, 2], [0, 0, 1]),
        ([1, 1], None),
    ],
)
def test_line_error_is_exact_for_equal_variances(means, priors):
    line = cvlib.Groups(means, np.full(len(means), 2.0), priors)
    assert paper.published_line_error(line) == pytest.approx(cvlib.error_rate(line).value)


def test_equation_15_against_theory():
    groups = paper.simulation(1)
    delta = np.sqrt(4 / (1 - 0.25**2))
    assert paper.published_pooled_error(groups) == pytest.approx(stats.norm.cdf(-delta / 2))
    skewed = cvlib.Groups(groups.means, groups.covariances, [0.8, 0.2])
    assert paper.published_pooled_error(skewed) == pytest.approx(
        paper.published_mean(skewed, 1).value
    )


def test_published_projection_against_scipy():
    groups = paper.simulation(3)
    v = cvlib.projection(groups).view[:, 0]
    X = np.random.default_rng(0).normal(1, 3, (2000, 2))
    densities = stats.norm.pdf((X @ v)[:, None], groups.means @ v, groups.covariances @ v @ v)
    assert (paper.published_projection(groups).predict(X) == densities.argmax(axis=1) + 1).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: paper.simulation(4), "1, 2 or 3"),
        (lambda: paper.simulation(True), "1, 2 or 3"),
        (lambda: paper.simulation([1]), "1, 2 or 3"),
        (lambda: paper.published_line_error(paper.simulation(1)), "one feature"),
        (lambda: paper.published_pooled_error(paper.simulation(2)), "must be two"),
        (lambda: paper.published_mean(paper.simulation(1), 3), "procedure must be"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
