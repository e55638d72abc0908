"""The one-page implementation, which shares no code with cvlib, agrees with it."""

import json
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import cvlib
from cvlib import paper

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
    assert sum(len(cell.splitlines()) for cell in CELLS) <= 150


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
    for p, version in [(p, version) for p in (1, 2) for version in ("published", "corrected")]:
        row = experiment.summary(as_published=version == "published")
        names = [f"{name}{p}" for name in ("proc", "var", "cor", "min", "mvar", "estimate")]
        for name, value in zip(["naiveMC", *names], scratch.table[k, p, version], strict=True):
            chance = 5 * np.sqrt(2) * row[name].standard_error  # two runs of one size
            assert value == pytest.approx(row[name].value, abs=chance), (version, name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[-0.3, 2.4]", "[-0.3, 2.0]"),
        ("0.0231, 0.18", "0.0251, 0.18"),
        ("error_rate(groups, lda, PLANE)", "error_rate(lda, lda, PLANE)"),
    ],
)
def test_its_checks_can_fail(old, new):
    with pytest.raises(AssertionError, match=r"not within|Not equal to tolerance"):
        run(f"V = {V}", old, new)


@pytest.mark.slow
def test_the_smallest_sizes():
    assert run("N, W, V, seed = 4.0, 3, 1, 0").rates[3].shape == (4, 1, 3)
