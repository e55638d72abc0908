"""The double and triple contour integrals, against truths that share nothing with them."""

import numpy as np
import pytest
from audit_problems import counted, disguised, on_an_axis, own_axes, unstructured
from problems import fitted, random_groups, with_bayes_error
from scipy import stats

import cvlib
from cvlib._groups import densities
from cvlib._rates.exact import line_and_plane, polar_inversion, three_and_four
from cvlib._rates.exact.three_and_four import Triples
from cvlib._rates.exact.two_groups import pairwise_errors
from cvlib._rates.rule_on_groups import Forms, RuleOnGroups

pytestmark = pytest.mark.filterwarnings("error")


def off_diagonal(cells):
    return cells - np.diag(cells.diagonal())


def check(case):
    """Both functions are exact, and each error is right relative to its row's errors."""
    result, errors = cvlib.error_rate(case.groups, case.rule), off_diagonal(case.cells)
    assert (result.method, result.standard_error) == ("exact", 0)
    assert result.value == pytest.approx(errors.sum(), rel=1e-8, abs=0)
    cells = cvlib.confusion_matrix(case.groups, case.rule)
    assert (np.abs(off_diagonal(cells) - errors) <= 1e-8 * errors.sum(axis=1, keepdims=True)).all()
    np.testing.assert_allclose(cells.sum(axis=1), case.groups.priors, rtol=1e-8)
    return result.value


@pytest.mark.slow
@pytest.mark.parametrize("bayes", [True, False])
@pytest.mark.parametrize("twins", [False, True])
@pytest.mark.parametrize(("d", "distance"), [(3, 0), (20, 0), (4, 1), (12, 3), (3, 12)])
def test_spherical_groups_against_a_single_integral(d, distance, twins, bayes):
    rng = np.random.default_rng([d, distance, twins, bayes])
    smallest = 1 if twins else 1e-3
    check(
        disguised(rng, on_an_axis(rng, 3, d, distance, smallest=smallest, twins=twins, bayes=bayes))
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_errors_near_1e_minus_100(seed):
    case = on_an_axis(np.random.default_rng(seed), 3, 5, 42, bayes=seed % 2)
    assert 0 < check(case) < 1e-40


def test_concentric_spheres_against_the_chi_square():
    d, variances = 6, np.array([1, 2, 5])
    edges = d * np.diff(np.log(variances)) / -np.diff(1 / variances)
    cells = np.diff(stats.chi2.cdf([0, *edges, np.inf] / variances[:, None], d)) / 3
    groups = cvlib.Groups(np.zeros((3, d)), variances[:, None, None] * np.eye(d))
    assert cvlib.error_rate(groups).value == pytest.approx(1 - cells.trace(), rel=1e-8)
    np.testing.assert_allclose(cvlib.confusion_matrix(groups), cells, rtol=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_bayes_error_against_the_plane(seed):
    rng = np.random.default_rng(seed)
    groups = unstructured(rng, 3, 2, rng.choice([0, 1, 4, 20]), smallest=0.01)
    truth = cvlib.error_rate(groups).value
    value, bound = three_and_four.bayes_error_by_inclusion_exclusion(
        densities(groups), lambda value: 4e-9 * value
    )
    assert abs(value - truth) <= bound + 1e-10 * truth < 1e-8 * truth


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_two_forms_against_the_plane(seed):
    rng = np.random.default_rng(seed)
    A = rng.choice([0.01, 0.3, 3]) * rng.standard_normal((2, 2, 2))
    forms = Forms(A + A.mT, rng.standard_normal((2, 2)), rng.normal(-2, 3, 2))
    truth, _ = line_and_plane.probability_in_plane(Forms(*(-part for part in forms)), inside=True)
    value, bound = three_and_four.both_positive(forms, 0, 4e-9)
    assert abs(value - truth) <= bound + 1e-10 * truth
    assert bound < 1e-8 * truth + 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("name", ["iris", "wine", "random"])
def test_general_groups_against_a_count(name):
    groups = random_groups(10, 3, 2, 0.3, seed=1) if name == "random" else fitted(name)
    other = cvlib.Groups(groups.means, np.roll(groups.covariances, 1, axis=0), groups.priors)
    for model in groups, other:
        case = counted(np.random.default_rng(0), groups, model)
        cells = cvlib.confusion_matrix(groups, case.rule)
        noise = np.sqrt(cells * groups.priors[:, None] / case.draws)
        assert (np.abs(cells - case.cells) < 4.5 * noise + 1 / case.draws).all()
        # For the Bayes rule these are different integrals.
        error = cvlib.error_rate(groups, case.rule).value
        assert error == pytest.approx(off_diagonal(cells).sum(), rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_four_groups_against_a_product_and_single_integrals(seed):
    rng = np.random.default_rng(seed)
    cases = own_axes(rng, 4, 1 + 3 * seed, bayes=True), on_an_axis(rng, 4, 8, seed + 1)
    problems = [(case.groups, off_diagonal(case.cells).sum()) for case in cases]
    problems.append(with_bayes_error(*(unstructured(rng, 2, 6, 1 + seed) for _ in range(2))))
    for groups, truth in problems:
        result = cvlib.error_rate(groups, rtol=1e-6, method="exact")
        assert abs(result.value - truth) <= result.standard_error + 1e-8 * truth < 1e-6 * truth


def test_four_groups_are_sampled_only_if_that_is_quicker():
    groups = random_groups(12, 4, 2, 0.3, seed=1)
    rough, fine = (cvlib.error_rate(groups, rtol=rtol, rng=0) for rtol in (1e-3, 1e-6))
    assert (fine.method, fine.n) == ("exact", 0)
    assert 0 < abs(rough.value - fine.value) < 4 * rough.standard_error


def test_an_unconverged_integral_is_reported(monkeypatch):
    case = on_an_axis(np.random.default_rng(0), 3, 3, 0, smallest=1, twins=True)
    monkeypatch.setattr(polar_inversion, "_MOST_EVEN", 8)
    monkeypatch.setattr(polar_inversion, "_MOST_WORK_PER_ANGLE", 0)
    with pytest.warns(cvlib.AccuracyWarning, match="may be off"):
        result = cvlib.error_rate(case.groups)
    assert abs(result.value - off_diagonal(case.cells).sum()) < result.standard_error
    with pytest.warns(cvlib.AccuracyWarning, match="may be off"):
        cvlib.confusion_matrix(case.groups)


@pytest.mark.slow
@pytest.mark.parametrize("bayes", [True, False])
@pytest.mark.parametrize("atol", [1e-7, 1e-3])
def test_the_sum_of_triples_against_a_count(bayes, atol):
    rng, n = np.random.default_rng(0), 100_000
    groups = random_groups(4, 6, 3, 0.3, seed=3)
    rule = cvlib.qda(groups) if bayes else cvlib.lda(groups)
    counts = []
    for own, pair in enumerate(zip(groups.means, groups.covariances, strict=True)):
        scores = rule.scores(rng.multivariate_normal(*pair, n))
        rivals = (scores > scores[:, [own]]).sum(axis=1)
        counts.append(rivals * (rivals - 1) / 2)
    rule_on_groups = RuleOnGroups.of(groups, rule)
    value, bound = Triples(rule_on_groups, pairwise_errors(rule_on_groups)).total(atol)
    assert bound <= atol
    assert abs(value - np.mean(counts)) < bound + 4 * stats.sem(counts, axis=None)
