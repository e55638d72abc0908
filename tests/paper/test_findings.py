"""Verdicts follow from the evidence, and their words from the verdicts.

nbval holds the findings at the default parameters. Here the evidence is changed.
"""

import copy

import numpy as np
import pytest

from cvlib import Estimate, paper
from cvlib.paper import _claims, _speed_ups


@pytest.fixture(scope="module")
def found():
    return paper.findings(paper.Design(V=10, seed=3))


def rows(found, table, source=None, **changes):
    chosen = [row for row in copy.deepcopy(found[table]) if source in (None, row.get("source"))]
    return [row | changes for row in chosen]


def test_the_verdicts_are_not_those_of_one_seed(found):
    assert {name: claim["verdict"] for name, claim in found["claims"].items()} == {
        "headline": "Holds",
        "numbers": "Most hold",
        "only_simulation": "Holds in part",
        "line": "Does not hold",
        "similarity": "Holds",
        "search": "Not tested",
        "exact_mean": "Holds",
        "procedure1": "Does not hold",
        "procedure2": "Holds in principle",
        "variance": "Holds",
        "ranking": "Holds",
        "estimated": "Holds",
        "observed": "Does not hold",
        "main_result": "Holds in part",
    }


def test_other_evidence_gives_other_verdicts(found):
    known = rows(found, "table1", "exact, corrected")
    estimated = rows(found, "table2", "ours, as published")
    weak = rows(found, "table1", "exact, corrected", mvar1=0.1, mvar2=0.2)
    unbiased, biased = rows(found, "biases", integrated=0), rows(found, "biases")
    biased[1]["known, corrected"] = 0.02
    judged = [
        (_claims.variance(weak), "Does not hold"),
        (_claims.similarity(weak, found["biases"]), "Holds in part"),
        (_claims.ranking(weak), "Holds in part"),
        (_claims.main_result(weak), "Does not hold"),
        (_claims.main_result([row | {"mvar2": 0.99} for row in known]), "Holds"),
        (_claims.estimated_densities(weak, estimated), "Holds in part"),
        (_claims.from_data_alone(rows(found, "observed", saved=0.9), estimated, 100), "Holds"),
        (_claims.first_procedure(unbiased), "Holds"),
        (_claims.second_procedure(unbiased), "Holds"),
        (_claims.second_procedure(biased), "Holds in part"),
        (_claims.exact_mean(biased), "Holds in part"),
        (_claims.headline(rows(found, "verdicts", verdict="not reproduced")), "Does not hold"),
        (_claims.printed_numbers(rows(found, "verdicts", verdict="reproduced")), "Holds"),
    ]
    assert [each.verdict for each, _ in judged] == [verdict for _, verdict in judged]


def test_one_rule_says_which_numbers_are_undecided(found):
    for row in found["verdicts"]:
        vague = row["source"] != "exact" and row["tolerance"] > abs(row["printed"]) / 2
        assert (row["verdict"] == "undecided") == (vague and row["verdict"] != "not reproduced")
        assert abs(row["distance"]) <= 1 or row["verdict"] == "not reproduced"


def test_the_notes_tell_a_flaw_from_a_slip_and_from_another_estimator(found):
    notes = {
        (row["source"], row["simulation"], row["name"]): row["note"] for row in found["verdicts"]
    }
    assert "stated flaw" in notes["exact", 1, "control1"]
    assert notes["exact", 2, "control2"] == "inferred slip"
    assert "another estimator" in notes["estimated", 1, "proc1"]


@pytest.mark.slow
def test_other_groups_get_findings_but_no_verdicts():
    found = paper.findings(
        paper.Design(N=10, V=10, means=np.eye(2, 3), covariances=[np.eye(3)] * 2)
    )
    assert found["claims"]["variance"]["verdict"] == "Not tested"
    assert "to 100% of the variance" in found["summary"]["The variance"]  # here LDA is QDA
    assert "to ∞ with known densities" in found["summary"]["The time"]
    assert "other groups" in found["abstract"]
    assert {row["simulation"] for row in found["table1"] if "exact" in row["source"]} == {1, 3}
    assert len(found["observed"]) == 6


@pytest.mark.parametrize(
    "changes", [{"W": 3, "V": 1}, {"V": 10, "means": [0, 1e3], "covariances": [1, 1]}]
)
def test_too_few_samples_or_errors_give_no_figures(changes):
    found = paper.findings(paper.Design(N=10, **changes), timed=True)
    for name in "variance", "observed", "procedure1", "time":
        assert found["claims"][name]["verdict"] == "Not tested"
    assert not any(map(str.isdigit, "".join(found["summary"].values())))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cost", "verdict", "quicker"),
    [
        ({1: 0.01, 2: 0.01}, "Holds in part", "Does not hold"),
        ({1: 300, 2: 99}, "Does not hold", "Holds"),
    ],
)
def test_the_claims_on_time_with_a_stand_in_for_the_clock(monkeypatch, cost, verdict, quicker):
    steps = {f"{step}{p}": cost[p] for step in ("control", "published", "mean") for p in cost}
    monkeypatch.setattr(_speed_ups, "costs", lambda *_, **__: {"naive": 1.0, **steps})
    design = paper.Design(N=20, V=10)
    found = paper.findings(design, timed=True)
    assert [found["claims"][name]["verdict"] for name in ("time", "quicker")] == [verdict, quicker]
    assert (found["claims"]["little_work"]["verdict"] == "Holds") == (cost[1] < 1)
    saved = design.experiment(1, "known").summary()["var1"].value
    assert found["times"][0]["at_one"][0] == pytest.approx(1 / (1 + cost[1]) / (1 - saved))


def test_the_words_on_time_keep_the_two_kinds_of_densities_apart():
    times = [
        {"densities": densities, "cost": cost, "mean": 100, "verdict": "faster"}
        | {"optimal": [6 / cost], "at_one": [3 / cost]}
        for densities, costs in (("known", [1.5, 1.2]), ("estimated", [2, 3]))
        for cost in costs
    ]
    assert "20% to 50% to the time per sample with known" in _claims.little_work(times).finding
    assert "1.1 times as long with known densities, and 0.8" in _claims.quicker(times, 100).finding
    assert (
        "corrected, the speed-up is 4.0 to 5.0 at the optimal weight, and 2.0 to 2.5"
        in _claims.time_saved(times).finding
    )


def test_the_range_of_a_speed_up():
    saving = Estimate(0.75, 0.0, "replicated", 100)
    assert _speed_ups.speed_up(np.full(4, 2.0), saving) == pytest.approx((2, 2 / 1.2, 2.4))
    # Logs of ±0.1 have the standard error 0.1 / √3, and Student's quantile is 3.182.
    _, _, high = _speed_ups.speed_up(2 * np.exp([0.1, -0.1, 0.1, -0.1]), saving)
    assert high == pytest.approx(2.4 * np.exp(3.182 * 0.1 / np.sqrt(3)), rel=1e-3)
