"""The one-page implementation, which shares no code with cvlib, agrees with it."""

import itertools
import json
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import cvlib
from cvlib import paper
from cvlib.paper import _experiment

NOTEBOOK = json.loads(
    (Path(__file__).parents[2] / "chapters/paper/from-scratch.ipynb").read_text("utf-8")
)
CELLS = ["".join(cell["source"]) for cell in NOTEBOOK["cells"] if cell["cell_type"] == "code"]
V = 30
GRID = 1e-4  # a sum over cells is good to a fraction of this


def run(settings, old="", new=""):
    code, names = "\n".join([CELLS[0], settings, *CELLS[1:]]), {}
    assert old in code
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "cvlib", None)  # so that importing it fails
        exec(code.replace(old, new), names)
    return SimpleNamespace(**names)


@pytest.fixture(scope="module")
def scratch():
    return run(f"V = {V}")


def test_it_fits_on_a_page():
    assert sum(len(cell.splitlines()) for cell in CELLS) <= 200


@pytest.mark.slow
@pytest.mark.parametrize("k", [1, 2, 3])
def test_rules_and_exact_rates(scratch, k):
    ours, theirs = paper.simulation(k), scratch.simulations[k]
    X = np.random.default_rng(k).normal(1, 2, (2000, 2))
    x = X @ scratch.direction(theirs)
    for rule, believed, points in [
        (cvlib.qda, theirs, X),
        (cvlib.lda, scratch.pooled(theirs), X),
        (cvlib.projection, scratch.on_line(theirs), x),
        (paper.published_projection, scratch.on_line(theirs, slip=True), x),
    ]:
        assert (scratch.choose(believed, points) + 1 == rule(ours).predict(X)).all()
    assert scratch.bayes[k] == pytest.approx(cvlib.error_rate(ours).value, abs=GRID / 10)
    by_formula = scratch.eq_14(scratch.on_line(theirs, slip=True))
    assert by_formula == pytest.approx(paper.published_mean(ours, 2).value, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("k", [1, 2, 3])
def test_table_1(scratch, k):
    experiment = paper.replicate(paper.simulation(k), V=V, rng=k)
    rates = scratch.known[k]
    for p, as_published in itertools.product((1, 2), (True, False)):
        row = experiment.summary(as_published=as_published)
        names = [f"{name}{p}" for name in ("proc", "var", "cor", "min", "mvar", "estimate")]
        cells = scratch.cells(rates[0], rates[p if as_published else 2 * p - 1])
        values = [*np.divide(cells, [100, 100, 100, 1, 100, 100])]
        values.append(scratch.estimates[k, p][not as_published].mean())
        for name, value in zip(["naiveMC", *names], values, strict=True):
            chance = 5 * np.sqrt(2) * row[name].standard_error  # two runs of one size
            assert value == pytest.approx(row[name].value, abs=chance), (as_published, name)


@pytest.mark.slow
@pytest.mark.parametrize("k", [1, 2, 3])
def test_both_programs_leave_out_alike_on_the_same_samples(scratch, k):
    groups = paper.simulation(k)
    samples = _experiment.draw(groups, 25, 50, np.random.default_rng(k))
    rules = ["qda", "lda", "projection_as_published"]
    ours = _experiment.left_out_errors(samples, groups.priors, rules)
    np.testing.assert_allclose(scratch.left_out_rates(samples.swapaxes(1, 2)), ours)


@pytest.mark.long
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[-0.3, 2.4]", "[-0.3, 2.0]"),
        ("2.31, 18", "2.51, 18"),
        ("0.88, 89, 0.94", "1.28, 89, 0.94"),
        ("error_rate(groups, lda, PLANE)", "error_rate(lda, lda, PLANE)"),
    ],
)
def test_its_checks_can_fail(old, new):
    with pytest.raises(AssertionError, match=r"not within|Not equal to tolerance"):
        run(f"V = {V}", old, new)


@pytest.mark.slow
def test_the_smallest_sizes():
    smallest = run("N, W, V, seed = 4.0, 3, 1, 0")
    assert (smallest.known[3].shape, smallest.estimated[3].shape) == ((4, 1, 3), (3, 1, 3))
