"""Table 1 by integration, against a grid, against theory and against counting."""

import numpy as np
import pytest
from random_groups import random_groups

import cvlib
from cvlib import paper


@pytest.mark.parametrize(
    ("number", "as_published", "naive", "proc1", "proc2", "cor1", "cor2"),
    [  # summed over a grid by another program, to about a unit of the last digit
        (1, True, 2.519, 0.601, 1.658, 0.972, 0.789),
        (2, True, 2.554, 2.310, 1.973, 0.600, 0.699),
        (2, False, 2.554, 2.310, 2.095, 0.600, 0.669),
        (3, True, 2.552, 1.921, 2.477, 0.729, 0.420),
        (3, False, 2.552, 1.921, 2.519, 0.729, 0.443),
    ],
)
def test_the_papers_simulations(number, as_published, naive, proc1, proc2, cor1, cor2):
    row = paper.exact_row(paper.simulation(number), as_published=as_published)
    found = [100 * row["naiveMC"], 100 * row["proc1"], 100 * row["proc2"], row["cor1"], row["cor2"]]
    assert found == pytest.approx([naive, proc1, proc2, cor1, cor2], abs=0.0015)


@pytest.mark.parametrize("seed", range(16))
def test_random_groups_against_counting(seed):
    groups, draws = random_groups(seed, dimension=2 if seed % 4 else 1), 50_000
    line = paper.published_projection if seed % 2 else cvlib.projection
    rules, rng = [cvlib.qda(groups), cvlib.lda(groups), line(groups)], np.random.default_rng(seed)
    variances, noise = np.zeros((2, 3))
    for k, prior in enumerate(groups.priors):
        X = rng.multivariate_normal(groups.means[k], groups.covariances[k], draws)
        error, *controls = (1.0 * (rule.predict(X) != k) for rule in rules)
        terms = np.array([error, error - controls[0], error - controls[1]])
        squares = prior**2 * (terms - terms.mean(axis=1, keepdims=True)) ** 2
        variances += squares.mean(axis=1)
        noise += squares.var(axis=1) / draws + (prior**2 / draws) ** 2  # an unseen region

    row = paper.exact_row(groups, N=7, as_published=bool(seed % 2))
    exact = [7 * row[name] ** 2 for name in ("naiveMC", "proc1", "proc2")]
    assert np.all(np.abs(exact - variances) < 5 * np.sqrt(noise))


def test_a_control_that_is_qda_saves_everything():
    row = paper.exact_row(cvlib.Groups([[0, 0], [1, 2]], [np.eye(2)] * 2))
    assert [row[name] for name in ("var1", "mvar1", "var2", "mvar2")] == pytest.approx([1] * 4)


@pytest.mark.parametrize(
    "groups",
    [
        cvlib.Groups([0, 1e3], [1, 1]),
        cvlib.Groups([0, 0], [1, 1]),
        cvlib.Groups([0, 1], [1, 2], [1, 0]),
    ],
)
def test_a_rate_that_never_varies_has_no_saving(groups):
    row = paper.exact_row(groups)
    assert (row["naiveMC"], row["cor1"], np.isnan(row["var1"])) == (0, 0, True)


def test_more_than_two_features_are_refused():
    with pytest.raises(ValueError, match="one or two features, not 3"):
        paper.exact_row(random_groups(0, dimension=3))
