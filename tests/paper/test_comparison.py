"""Verdicts, tolerances, and which comparisons a changed design keeps."""

import numpy as np
import pytest

from cvlib import paper


def test_every_integral_against_the_paper():
    found = paper.compare(paper.Design(), "exact")
    assert len(found) == sum(source == "exact" for source, _, _ in paper.PRINTED)
    assert all(each.agrees for each in found.values())
    for key in ((1, "bayes"), (2, "bayes"), (2, "control2")):
        assert found[key].tolerance == pytest.approx(1e-4)
    assert found[1, "bayes"].verdict == "reproduced"
    assert found[1, "control1"].verdict == "reproduced only as published"


def test_tolerance_against_normal_theory():
    """The standard deviation of W normal values has a relative error of 1 / sqrt(2 (W - 1))."""
    design = paper.Design(simulation=3, priors=[0.5, 0.25, 0.25])
    each = paper.compare(design, "known")[1, "naiveMC"]
    both_runs = 0.0252 / np.sqrt(2 * 99) * np.sqrt(1 / 100 + 1 / 100)
    assert each.tolerance == pytest.approx(3.5 * both_runs + 0.00005, rel=0.3)


def test_cells_that_contradict_their_rows():
    design = paper.Design(V=2)
    found = {
        (source, *key)
        for source in ("known", "estimated")
        for key, each in paper.compare(design, source).items()
        if each.contradicts_its_row
    }
    assert found == {("known", 3, "mvar2"), ("estimated", 2, "mvar2"), ("estimated", 3, "mvar1")}


@pytest.mark.parametrize(
    ("text", "ours", "corrected", "verdict"),
    [
        ("50%", 0.505, 0.495, "reproduced"),
        ("50%", 0.505, 0.52, "reproduced only as published"),
        ("50%", 0.52, 0.5, "not reproduced"),
        ("50%", np.nan, 0.5, "not reproduced"),
        (">50%", 0.9, 0.4, "reproduced only as published"),
        ("<0%", 0.1, -0.5, "not reproduced"),
        ("-0.5", -0.5, -0.5, "reproduced"),
    ],
)
def test_verdicts(text, ours, corrected, verdict):
    assert paper.Comparison(paper.Printed(text, "", ""), ours, corrected, 0.01).verdict == verdict


@pytest.mark.parametrize(
    ("changes", "integrals", "experiments"),
    [
        ({"seed": 7}, {1, 2, 3}, {1, 2, 3}),
        ({"N": 1e1}, {1, 2, 3}, set()),
        ({"W": 50}, {1, 2, 3}, set()),
        ({"V": 1}, {1, 2, 3}, set()),
        ({"priors": [0.5, 0.3, 0.2]}, {1, 3}, {1, 3}),
        ({"simulation": 1, "means": [0, 1, 2], "covariances": [1, 2, 3]}, {2, 3}, {2, 3}),
        ({"simulation": 1, "means": [[0, 0], [2, 0]], "priors": [0.5, 0.5]}, {1, 2, 3}, {1, 2, 3}),
    ],
)
def test_only_what_still_applies_is_compared(changes, integrals, experiments):
    design = paper.Design(**{"V": 2} | changes)
    assert {k for k, _ in paper.compare(design, "exact")} == integrals
    assert {k for k, _ in paper.compare(design, "known")} == experiments
    assert bool(paper.compare_readings(design, 1)) == (1 in experiments)


def test_changing_one_simulation_leaves_the_others_alone():
    plain, changed = paper.Design(V=1), paper.Design(V=1, means=[[0, 0], [1, 0], [5, 5]])
    same = [
        np.array_equal(plain.experiment(k, "known").errors, changed.experiment(k, "known").errors)
        for k in (1, 2, 3)
    ]
    assert same == [True, False, True]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"simulation": 0}, "simulation must be"),
        ({"seed": -1}, "seed must be"),
        ({"N": 5, "means": np.eye(2, 4), "covariances": [np.eye(4)] * 2}, "N must be at least 6"),
        ({"means": [[0, 0], [1, 1]]}, "covariances must be one 2 x 2 matrix for each of the 2"),
        ({"simulation": 1, "covariances": [np.eye(2), [[1, 0], [0.5, 1]]]}, "group 2 is not sym"),
        ({"priors": [0.5, 0.5, 0.5]}, "sum to 1"),
    ],
)
def test_bad_design(changes, message):
    with pytest.raises(ValueError, match=message):
        paper.Design(**changes)


def test_a_list_that_papermill_passed_as_text_is_told_of_its_flag():
    with pytest.raises(ValueError, match=r'-y "priors: \[0.5, 0.25, 0.25\]"'):
        paper.Design(priors="[0.5, 0.25, 0.25]")
