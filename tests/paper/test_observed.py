"""The proposal of §4.2 and its limit, against doing each step the slow way."""

import numpy as np
import pytest
from random_groups import random_groups
from scipy import stats

import cvlib
from cvlib import paper
from cvlib.paper import _design, _experiment, _fitted_errors, _observed


def design_of(groups, **sizes):
    moments = {name: getattr(groups, name) for name in ("means", "covariances", "priors")}
    return paper.Design(**moments, **sizes)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_many_bayes_errors_against_the_exact_integral(seed, dimension):
    groups, rng = random_groups(seed, dimension), np.random.default_rng(seed)
    copies = [np.repeat([each], 40, axis=0) for each in (groups.means, groups.covariances)]
    found = _fitted_errors.bayes_errors(*copies, groups.priors, 500, rng)
    exact = cvlib.error_rate(groups, rng=rng)
    chance = 5 * np.hypot(stats.sem(found), exact.standard_error)
    assert found.mean() == pytest.approx(exact.value, abs=chance + 1e-9)
    assert found.std() < {1: 1e-12, 2: 0.003, 3: 0.01}[dimension]


@pytest.mark.parametrize("gap", [1e-4, 1e-6])
def test_nearly_collinear_features_change_no_bayes_error(gap):
    plain = paper.simulation(3)
    groups = plain.project([[1, 1], [0, gap]])
    copies = [np.repeat([each], 40, axis=0) for each in (groups.means, groups.covariances)]
    found = _fitted_errors.bayes_errors(*copies, groups.priors, 0, np.random.default_rng(0))
    assert found == pytest.approx(cvlib.error_rate(plain).value, abs=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("groups", [paper.simulation(3), random_groups(1), random_groups(2, 1)])
def test_against_a_fit_and_integrals_for_each_sample(groups):
    design = design_of(groups, N=20, W=40, V=1)
    stream = np.random.default_rng(_design.stream(design, 2, "estimated"))
    samples = _experiment.draw(groups, 20, 40, stream.spawn(2)[0].spawn(1)[0])
    y, priors, rows = np.repeat(np.arange(len(groups)), 20), groups.priors, []
    for X in samples.reshape(40, -1, groups.dimension):
        fit = cvlib.Groups.fit(X, y, priors=priors)
        rules = "qda", "lda", "projection"
        qda, lda, line = (cvlib.leave_one_out(X, y, rule, priors=priors).value for rule in rules)
        lda -= cvlib.error_rate(fit.pooled()).value
        line -= cvlib.error_rate(fit, cvlib.projection(fit)).value
        rows.append([qda, cvlib.error_rate(fit).value, lda, line])
    naive, fitted, *controls = np.transpose(rows)

    bayes = cvlib.error_rate(groups).value
    savings = {"saved_fitted": 1 - fitted.var() / naive.var()}
    biases = {"bias_fitted": fitted.mean() - bayes, "bias_naive": naive.mean() - bayes}
    for p, control in enumerate(controls, start=1):
        savings[f"saved{p}"] = 1 - (naive - control).var() / naive.var()
        savings[f"saved_at_best{p}"] = np.corrcoef(naive, control)[0, 1] ** 2
        biases[f"bias{p}"] = -control.mean()

    # The quick integrals are off by up to 0.003 in a rate that scatters by 0.05, over 40 samples.
    found = {name: each.value for name, each in paper.observed_sample(design, 2).items()}
    noise = 0.003 / np.sqrt(40)
    assert {name: found[name] for name in biases} == pytest.approx(biases, abs=noise)
    assert {name: found[name] for name in savings} == pytest.approx(savings, abs=2 * noise / 0.05)


def test_the_bound_for_two_groups_on_a_line_against_theory():
    """With means 2 apart and unit variances, h = φ(1) and H = φ(1) for each group."""
    bound = _observed.least_variance(cvlib.Groups([0, 2], [1, 1]), 50, np.random.default_rng(0))
    theory = 2 * 0.5**2 * 1.5 * stats.norm.pdf(1) ** 2 / 50
    assert abs(bound.value - theory) < 5 * bound.standard_error < 0.01 * theory


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "d"), [(0, 1), (1, 2), (2, 2), (3, 2), (11, 3)])
def test_the_bound_against_numerical_derivatives_of_the_bayes_error(seed, d):
    groups, step, variance = random_groups(seed, d), 1e-4, 0

    def slope(k, shift=0, change=0):
        ends = []
        for sign in 1, -1:
            means, covariances = groups.means.copy(), groups.covariances.copy()
            means[k] += sign * step * shift
            covariances[k] += sign * step * change
            moved = cvlib.Groups(means, covariances, groups.priors)
            ends.append(cvlib.error_rate(moved, method="exact").value)
        return (ends[0] - ends[1]) / (2 * step)

    # Along the columns of L, a fitted mean and the entries of a fitted covariance are uncorrelated.
    for k, L in enumerate(np.linalg.cholesky(groups.covariances)):
        variance += sum(slope(k, shift=u) ** 2 for u in L.T)
        for i, j in zip(*np.triu_indices(d), strict=True):
            change = np.outer(L[:, i], L[:, j]) + np.outer(L[:, j], L[:, i])
            variance += slope(k, change=change) ** 2 / (2 if i == j else 1)

    bound = _observed.least_variance(groups, 1, np.random.default_rng(seed))
    assert abs(bound.value - variance) < 6 * bound.standard_error < 0.1 * variance


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_in_large_samples_the_fitted_groups_reach_the_limit_and_no_control_passes_it(seed):
    found = paper.observed_sample(design_of(random_groups(seed), N=500, V=10), 2)
    limit = found["limit"]

    def excess(name):
        error = np.hypot(found[name].standard_error, limit.standard_error)
        return (found[name].value - limit.value) / error

    assert abs(excess("saved_fitted")) < 4
    assert max(excess("saved_at_best1"), excess("saved_at_best2")) < 4


@pytest.mark.slow
def test_standard_errors_match_the_spread_between_runs():
    runs = [paper.observed_sample(paper.Design(N=20, V=4, seed=seed), 1) for seed in range(80)]
    for name in runs[0]:
        values, errors = np.array([(r[name].value, r[name].standard_error) for r in runs]).T
        # The standard deviation of 80 values is itself uncertain by 8%.
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(ddof=1), rel=0.3), name


@pytest.mark.parametrize(
    "changes",
    [{"means": [0, 1e3], "covariances": [1, 1]}, {"priors": [1, 0, 0]}],
    ids=["far apart", "one group"],
)
def test_no_saving_where_nothing_is_ever_missed(changes):
    found = paper.observed_sample(paper.Design(N=30, W=3, V=1, **changes), 2)
    assert np.isnan([found["saved1"].value, found["limit"].value]).all()
    assert found["bias_naive"].value == 0


def test_beyond_the_plane_the_samples_are_the_first_of_table_2():
    design = design_of(random_groups(11, 3), N=5, W=101, V=10)
    found, errors = paper.observed_sample(design, 2), design.experiment(2, "estimated").errors
    bayes = cvlib.error_rate(design.groups[2]).value
    assert found["bias_naive"].value == pytest.approx(errors.ravel()[:1000].mean() - bayes)


def test_another_simulation_is_refused():
    with pytest.raises(ValueError, match="simulation must be 1, 2 or 3"):
        paper.observed_sample(paper.Design(), 4)
