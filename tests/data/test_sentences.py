"""The words of the answers agree with their numbers."""

import re

import numpy as np
import pytest
from sklearn.datasets import load_iris

import cvlib


def words(result):
    return " ".join(repr(result).split())


def more_rows(result):
    return words(result).split("Would more rows help? ")[1].split(" Take care")[0]


@pytest.mark.slow
def test_a_gain_that_is_claimed_shows_in_the_figures():
    rng, claims = np.random.default_rng(0), 0
    for _ in range(40):
        y = np.repeat([0, 1], rng.integers(8, 15))
        X = rng.normal(size=(len(y), 6)) + rng.uniform(0.5, 2) * y[:, None]
        if (said := more_rows(cvlib.assess(X, y))).startswith(("Yes", "A little")):
            claims += 1
            falls = re.findall(r"fall from ([\d.]+)% to about ([\d.]+)%", said)
            assert any(float(after) < float(before) for before, after in falls), said
    assert claims > 10


@pytest.mark.parametrize(("count", "verdict"), [(60, "With only 60 subjects"), (200, "Hardly.")])
def test_few_subjects_cannot_show_that_more_would_not_help(count, verdict):
    subjects = np.repeat(range(count), 2400 // count)
    y = np.arange(2400) % 2
    X = np.random.default_rng(0).normal(size=(2400, 2)) + y[:, None]
    said = more_rows(cvlib.assess(X, y, subjects=subjects))
    assert said.startswith(verdict)
    assert "understate" in said


def test_guessing_is_not_said_to_reach_its_upper_limit():
    rng, subjects = np.random.default_rng(0), np.repeat(np.arange(12), 6)
    X = rng.normal(size=(72, 3)) + rng.normal(size=(12, 3))[subjects]
    said = words(cvlib.assess(X, subjects < 4, subjects=subjects))
    assert "guessing the largest group is wrong 33%" in said
    assert re.search(
        r"at most 50%.* guessing the commonest group would do at least that well", said
    )


def test_a_group_that_is_mostly_missed_is_named():
    y = np.repeat(["paid", "default"], [2000, 70])
    X = np.random.default_rng(0).normal(size=(2070, 2)) + 1.2 * (y == "default")[:, None]
    result = cvlib.assess(X, y)
    missed = np.sum(result.errors[result.rule].predictions[2000:] != "default")
    assert f"misses most of group 'default': {missed} of its 70 rows" in words(result)
    assert "misses most" not in words(cvlib.assess(*load_iris(return_X_y=True)))


def test_a_warning_says_which_rate_it_quotes():
    options = {"method": "naive", "n": 200, "rtol": 1e-3}
    found = cvlib.assess(*load_iris(return_X_y=True), error_options=options).to_dict()
    (warning,) = found["warnings"]
    assert warning.startswith("In integrating the fitted normal groups, not your rows: ")
