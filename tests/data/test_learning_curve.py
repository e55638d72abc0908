"""Learning curves against a published table, and against really sampling and refitting."""

import joblib
import numpy as np
import pytest
from problems import random_groups
from scipy import stats

import cvlib
from cvlib._data.simulation import sample_moments
from cvlib._groups import densities

PAIR = cvlib.Groups([[0, 0, 0], [2, 0, 0]], [np.eye(3), 2 * np.eye(3)])


def apart(distance, d):
    return cvlib.Groups([np.zeros(d), distance * np.eye(d)[0]], [np.eye(d)] * 2)


def refitted_errors(groups, counts, rule, shrinkage, runs=300):
    """Return the exact errors of rules that were fitted to rows."""
    rng, errors, counts = np.random.default_rng(1), [], np.array(counts)
    for _ in range(runs):
        parts = zip(groups.means, groups.covariances, counts, strict=True)
        parts = [rng.multivariate_normal(*part) for part in parts]
        means = [rows.mean(axis=0) for rows in parts]
        scatters = np.array([(x - m).T @ (x - m) for x, m in zip(parts, means, strict=True)])
        pooled = scatters.sum(axis=0) / (counts - 1).sum()
        own = [pooled] * len(groups) if rule == "lda" else scatters / (counts - 1)[:, None, None]
        shrunk = (1 - shrinkage) * np.array(own) + shrinkage * np.diag(pooled.diagonal())
        trained = cvlib.Rule(cvlib.Groups(means, shrunk, groups.priors))
        errors.append(cvlib.error_rate(groups, trained).value)
    return np.array(errors)


# Fukunaga's Table 5-7 rests on ten trials per cell. These are its cells recomputed from thousands.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("d", "percentages", "standard_errors"),
    [
        (4, [13.18, 11.808, 10.879, 10.445, 10.236], [0.024, 0.013, 0.006, 0.003, 0.002]),
        (16, [13.256, 11.92, 10.928, 10.481, 10.252], [0.025, 0.014, 0.006, 0.003, 0.002]),
        (64, [13.283, 11.91, 10.96, 10.486, 10.251], [0.033, 0.02, 0.01, 0.005, 0.002]),
    ],
)
def test_lda_matches_fukunagas_table(d, percentages, standard_errors):
    sizes = [k * d for k in (3, 5, 10, 20, 40)]
    curve = cvlib.learning_curve(apart(2.56, d), sizes, "lda", samples=8192 // d, rng=0)
    assert curve.sizes == tuple(sizes)
    for error, known, noise in zip(curve.errors, percentages, standard_errors, strict=True):
        assert abs(error.value - known / 100) < 4 * np.hypot(error.standard_error, noise / 100)
        assert error.standard_error < 0.015 * error.value


@pytest.mark.slow
@pytest.mark.parametrize(
    ("g", "d", "rows", "rule", "shrinkage"),
    [
        (2, 3, 6, "qda", 0),
        (2, 3, 4, "qda", 0),
        (2, 5, 4, "lda", 0),
        (3, 4, 3, "lda", 0),
        (2, 6, 3, "qda", 0.3),
        (2, 6, 2, "lda", 0.2),
        (4, 1, 5, "qda", 0),
    ],
)
def test_matches_really_refitting(g, d, rows, rule, shrinkage):
    rng, drawn = np.random.default_rng(d), random_groups(d, g, 2, 0.6, seed=rows)
    groups = cvlib.Groups(drawn.means, drawn.covariances, rng.dirichlet(np.full(g, 5)))
    groups = groups.project(rng.standard_normal((d, d)))
    curve = cvlib.learning_curve(groups, rows, rule, shrinkage, samples=1024, rng=0)
    errors, (mean,) = refitted_errors(groups, [rows] * g, rule, shrinkage), curve.errors
    assert abs(mean.value - errors.mean()) < 4 * np.hypot(mean.standard_error, stats.sem(errors))
    noise = stats.sem((errors - errors.mean()) ** 2) * np.sqrt(1 + 3 * len(errors) / mean.n)
    assert abs(curve.spreads[0] ** 2 - errors.var(ddof=1)) < 4 * noise


def test_finds_errors_too_rare_to_count():
    (mean,) = cvlib.learning_curve(apart(12, 3), 400, samples=1024, rng=0).errors
    errors = refitted_errors(apart(12, 3), [400, 400], "qda", 0)
    assert abs(mean.value - errors.mean()) < 4 * np.hypot(mean.standard_error, stats.sem(errors))
    assert mean.standard_error < 0.05 * mean.value < 1e-9


@pytest.mark.slow
def test_the_error_bar_matches_the_scatter_between_seeds():
    errors = [cvlib.learning_curve(PAIR, 12, samples=64, rng=k).errors[0] for k in range(40)]
    squares = 39 * np.var([e.value for e in errors], ddof=1)
    ratio = squares / np.mean([e.standard_error**2 for e in errors])
    assert 1e-4 < stats.chi2.cdf(ratio, 39) < 1 - 1e-4


@pytest.mark.parametrize(("distance", "rows"), [(14, 12), (70, 400)])  # the second near 1e-200
def test_warns_when_rare_samples_make_the_mean(distance, rows):
    with pytest.warns(cvlib.AccuracyWarning, match=f"With {rows} rows per group"):
        cvlib.learning_curve(apart(distance, 4), [rows, 10**7], samples=256, rng=0)


@pytest.mark.parametrize("rows", [2, 3, 9])
def test_scatters_have_wisharts_moments_and_rank(rows):
    roots = sample_moments(densities(apart(1, 4)), rows, 4000, np.random.default_rng(0))[1][:, 0]
    scatters, freedom = roots @ roots.mT, rows - 1
    assert np.median(np.linalg.matrix_rank(scatters)) == min(freedom, 4)
    squares = (scatters - freedom * np.eye(4)) ** 2
    for seen, known in (scatters, freedom * np.eye(4)), (squares, freedom * (1 + np.eye(4))):
        assert (np.abs(seen.mean(axis=0) - known) < 5 * stats.sem(seen)).all()


@pytest.mark.parametrize(("rule", "shrinkage"), [("qda", 0), ("lda", 0), ("qda", 0.2)])
def test_units_and_cores_do_not_matter(rule, shrinkage):
    groups = random_groups(3, 2, 2, 0.5, seed=0)
    first = cvlib.learning_curve(groups, 9, rule, shrinkage, samples=64, rng=0)
    with joblib.parallel_config(n_jobs=1):
        scaled = groups.project(np.diag([1e-9, 1, 1e12]))
        second = cvlib.learning_curve(scaled, 9, rule, shrinkage, samples=64, rng=0)
    assert second.errors[0].value == pytest.approx(first.errors[0].value, rel=1e-6)
    assert second.spreads == pytest.approx(first.spreads, rel=1e-6)


def test_lda_needs_only_enough_rows_in_all():
    groups = random_groups(6, 2, 2, 0, seed=0)
    assert cvlib.learning_curve(groups, 4, "lda", samples=64, rng=0).errors[0].n == 64
    with pytest.raises(ValueError, match="LDA needs at least 4 rows per group"):
        cvlib.learning_curve(groups, 3, "lda")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sizes": [3, 10]}, "QDA needs at least 4 rows per group .* or shrinkage"),
        ({"sizes": 1, "shrinkage": 0.5}, "at least 2 rows"),
        ({"sizes": []}, "at least one"),
        ({"sizes": [10.5]}, "whole number"),
        ({"sizes": [[10, 20]]}, "whole number"),
        ({"sizes": "ten"}, "whole number"),
        ({"rule": cvlib.qda}, "'qda' or 'lda'"),
        ({"shrinkage": 2}, "from 0 to 1"),
        ({"samples": 10}, "at least 64"),
        ({"groups": np.eye(2)}, "must be a cvlib.Groups"),
        ({"sizes": range(10, 100_000)}, "over a minute"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        cvlib.learning_curve(**{"groups": PAIR, "sizes": 10} | arguments)
