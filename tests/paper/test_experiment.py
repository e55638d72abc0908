"""The replicated experiment, against theory and against doing it the slow way."""

import tracemalloc

import joblib
import numpy as np
import pytest

import cvlib
from cvlib import paper
from cvlib.paper import _comparison, _experiment

SKEWED = cvlib.Groups(
    [[0, 0, 0], [2, 0, 1], [1, 2, 0]],
    [np.eye(3), np.diag([2, 0.5, 1]), np.eye(3) + 0.5],
    [0.5, 0.2, 0.3],
)


def refitted_error(sample, priors, rule):
    """Leave each point of one sample (g, N, d) out, and really fit again."""
    g, N, d = sample.shape
    X, y = sample.reshape(-1, d), np.repeat(np.arange(g), N)
    missed = [
        rule(cvlib.Groups.fit(np.delete(X, i, 0), np.delete(y, i), priors=priors)).predict(X[i])
        != y[i]
        for i in range(len(y))
    ]
    return priors @ np.reshape(missed, (g, N)).mean(axis=1)


def test_left_out_errors_against_refitting():
    samples = _experiment.draw(SKEWED, 12, 3, np.random.default_rng(0))
    rules = {
        "qda": cvlib.qda,
        "lda": cvlib.lda,
        "projection_as_published": paper.published_projection,
    }
    expected = [[refitted_error(s, SKEWED.priors, r) for s in samples] for r in rules.values()]
    np.testing.assert_allclose(
        _experiment.left_out_errors(samples, SKEWED.priors, list(rules)), expected
    )


def test_estimated_densities_against_real_refits_of_the_same_draws():
    experiment = paper.replicate(SKEWED, N=10, W=3, V=1, densities="estimated", rng=5)
    (generator,) = np.random.default_rng(5).spawn(2)[0].spawn(1)  # that of the first block
    samples, priors = _experiment.draw(SKEWED, 10, 3, generator), SKEWED.priors

    def counted(sample, rule):
        return priors @ [np.mean(rule(SKEWED).predict(X) != k) for k, X in enumerate(sample)]

    refitted = {
        cvlib.qda: experiment.errors,
        cvlib.lda: experiment.control(1, as_published=True).errors,
        paper.published_projection: experiment.control(2, as_published=True).errors,
    }
    for rule, rates in refitted.items():
        np.testing.assert_allclose(rates[0], [refitted_error(s, priors, rule) for s in samples])
    for procedure, rule in (1, cvlib.lda), (2, cvlib.projection):
        rates = experiment.control(procedure).errors
        np.testing.assert_allclose(rates[0], [counted(s, rule) for s in samples])


def test_readings_against_refitting():
    groups = paper.simulation(3)
    rates = _comparison._measure(groups, 15, (1, np.random.default_rng(1)))[:, 0]
    (sample,) = _experiment.draw(groups, 15, 1, np.random.default_rng(1))
    X, y, priors = sample.reshape(-1, 2), np.repeat(np.arange(3), 15), groups.priors
    whole = paper.published_projection(cvlib.Groups.fit(X, y))
    expected = [
        refitted_error(sample, priors, cvlib.qda),
        refitted_error(sample, priors, paper.published_projection),
        refitted_error(sample, priors, cvlib.projection),
        refitted_error(sample @ whole.view, priors, paper.published_projection),
        refitted_error(sample @ cvlib.projection(groups).view, priors, paper.published_projection),
        np.mean(whole.predict(X) != y),
        refitted_error(sample[::-1], priors, paper.published_projection),
    ]
    np.testing.assert_allclose(rates, expected)


@pytest.mark.parametrize("groups", [paper.simulation(2), SKEWED])
def test_naive_moments_against_the_binomial(groups):
    joint = cvlib.confusion_matrix(groups, rng=0)
    missed = joint.sum(axis=1) - joint.diagonal()
    summary = paper.replicate(groups, N=30, W=200, V=50, rng=1).summary()
    spread = np.sqrt(missed @ (groups.priors - missed) / 30)
    for found, truth in ((summary["estimate"], missed.sum()), (summary["naiveMC"], spread)):
        assert abs(found.value - truth) < 5 * found.standard_error


@pytest.mark.slow
@pytest.mark.parametrize("densities", ["known", "estimated"])
@pytest.mark.parametrize("groups", [paper.simulation(2), SKEWED])
def test_corrected_procedures_are_unbiased(groups, densities):
    experiment = paper.replicate(groups, N=15, densities=densities, rng=2)
    for procedure in (1, 2):
        bias = experiment.bias(procedure)
        assert abs(bias.value) < 5 * bias.standard_error
        best = experiment.estimates(procedure, alpha="optimal")
        assert abs(best.mean() - experiment.errors.mean()) < 5 * bias.standard_error
        assert best.std() < min(experiment.errors.std(), experiment.estimates(procedure).std())


def test_published_biases_against_integration():
    groups = paper.simulation(2)
    experiment = paper.replicate(groups, V=30, rng=3)
    for procedure, rule in ((1, cvlib.lda(groups)), (2, paper.published_projection(groups))):
        exact = paper.published_mean(groups, procedure).value - cvlib.error_rate(groups, rule).value
        bias = experiment.bias(procedure, as_published=True)
        assert abs(bias.value - exact) < 5 * bias.standard_error < abs(exact) / 2


def test_summary_against_numpy():
    experiment = paper.replicate(paper.simulation(3), N=40, W=20, V=6, rng=4)
    error, control = experiment.errors, experiment.control(2, as_published=True).errors
    naive, proc = error.std(axis=1, ddof=1), (error - control).std(axis=1, ddof=1).mean()
    cor = np.mean([np.corrcoef(*pair)[0, 1] for pair in zip(error, control, strict=True)])
    expected = {
        "naiveMC": naive.mean(),
        "proc2": proc,
        "cor2": cor,
        "var2": 1 - proc**2 / naive.mean() ** 2,
        "min2": naive.mean() * np.sqrt(1 - cor**2),
        "mvar2": cor**2,
    }
    summary = experiment.summary(as_published=True)
    assert {name: summary[name].value for name in expected} == pytest.approx(expected)
    assert summary["naiveMC"].standard_error == pytest.approx(naive.std(ddof=1) / np.sqrt(6))


def test_standard_errors_match_the_spread_between_runs():
    whole = paper.replicate(paper.simulation(2), N=20, W=20, V=300 * 8, rng=5)
    runs = []
    for part in np.split(np.arange(300 * 8), 300):
        controls = {k: paper.Control(c.errors[part], c.mean) for k, c in whole._controls.items()}
        runs.append(paper.Experiment(whole.errors[part], controls).summary())
    for name in runs[0]:
        values, errors = np.array([(r[name].value, r[name].standard_error) for r in runs]).T
        # The standard deviation of 300 values is itself uncertain by about 4.5%.
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.2), name


@pytest.mark.parametrize("densities", ["known", "estimated"])
def test_a_seed_gives_the_same_numbers_on_any_number_of_workers(densities):
    def run(seed, jobs):
        with joblib.parallel_config(backend="threading", n_jobs=jobs):
            return paper.replicate(paper.simulation(2), V=7, densities=densities, rng=seed).errors

    np.testing.assert_array_equal(run(6, 1), run(6, 3))
    assert (run(6, 1) != run(7, 1)).any()


@pytest.mark.slow
def test_memory_does_not_grow_with_the_sample():
    groups = paper.simulation(1)
    with joblib.parallel_config(backend="threading", n_jobs=1):
        paper.replicate(groups, N=1, W=3, V=1)  # imports are not the subject
        tracemalloc.start()
        errors = paper.replicate(groups, N=1_000_003, W=3, V=1, rng=8).errors
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 32e6  # what one sample's coordinates alone would take
    assert np.abs(errors - cvlib.error_rate(groups).value).max() < 5 * np.sqrt(0.13 / 2e6)


@pytest.mark.parametrize("densities", ["known", "estimated"])
def test_degenerate_groups_that_are_never_confused(densities):
    groups = cvlib.Groups([0, 1e3], [1, 1])
    experiment = paper.replicate(groups, N=30, W=3, V=1, densities=densities, rng=9)
    summary = experiment.summary()
    assert (summary["naiveMC"].value, summary["cor1"].value) == (0, 0)
    assert summary["naiveMC"].standard_error == np.inf
    assert np.isnan(summary["var1"].value)
    assert not experiment.estimates(1, alpha="optimal").any()


def test_degenerate_ties_go_to_the_first_group():
    twins = cvlib.Groups([0, 0, 0], [1, 1, 1], [0.2, 0.4, 0.4])
    np.testing.assert_allclose(paper.replicate(twins, N=5, W=3, V=2, rng=0).errors, 0.6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"N": 0}, "N must be a whole number"),
        ({"N": 3, "densities": "estimated"}, "N must be at least 4"),
        ({"W": 2}, "W must be a whole number of at least 3"),
        ({"V": 1.5}, "V must be a whole number"),
        ({"densities": "guessed"}, "densities must be"),
        ({"rng": -1}, "rng must be"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        paper.replicate(paper.simulation(1), **options)


@pytest.mark.parametrize(("procedure", "alpha"), [(0, 1), (1, "best"), (1, np.nan), (1, None)])
def test_bad_procedure_or_alpha(procedure, alpha):
    experiment = paper.replicate(paper.simulation(1), N=5, W=3, V=1)
    with pytest.raises(ValueError, match=r"(procedure|alpha) must be"):
        experiment.estimates(procedure, alpha=alpha)
