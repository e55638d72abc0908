"""Work is counted, so a short minute shows what a large problem would do in a real one."""

import numpy as np
import pytest
from problems import random_groups

import cvlib
from cvlib._rates import confusion_matrix, error_rate, exact
from cvlib._rates.exact import two_groups
from cvlib._rates.rule_on_groups import RuleOnGroups
from cvlib._rates.sampling import auto, problem


@pytest.fixture
def short_minute(monkeypatch):
    for module in confusion_matrix, error_rate, auto, problem:
        monkeypatch.setattr(module, "MINUTE", 1e9)


def forbid(monkeypatch, module, name):
    monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail(f"{name} was called"))


@pytest.mark.slow
def test_many_groups_in_a_plane_are_sampled(monkeypatch):
    forbid(monkeypatch, exact, "_probability")
    groups = random_groups(2, 200, 3, 0.3, seed=0)
    result = cvlib.error_rate(groups, rng=0)
    cells = cvlib.confusion_matrix(groups, n=20_000, rng=0)
    assert result.method.startswith("posterior")
    assert 1 - cells.trace() == pytest.approx(result.value, abs=4 * np.sqrt(1 / 20_000))


def test_a_tight_tolerance_makes_the_exact_route_worth_its_cost(monkeypatch):
    monkeypatch.setattr(error_rate, "SECOND", 0)
    groups = random_groups(2, 12, 3, 0.3, seed=0)
    assert cvlib.error_rate(groups, rtol=1e-6, rng=0).method == "exact"
    assert cvlib.error_rate(groups, rtol=1e-1, rng=0).method != "exact"


@pytest.mark.usefixtures("short_minute")
def test_pairs_beyond_the_budget_are_left_unsolved_and_the_shortfall_is_said(monkeypatch):
    forbid(monkeypatch, two_groups, "_row_of_pairs")
    groups = random_groups(10, 30, 12, 0.3, seed=0)
    with pytest.warns(cvlib.AccuracyWarning, match="budget ended"):
        assert cvlib.error_rate(groups, rng=0).n < 200_000
    with pytest.warns(cvlib.AccuracyWarning, match="of 1,000,000 draws"):
        cvlib.confusion_matrix(groups, rng=0)


def test_a_draw_from_a_mixture_is_charged_for_every_part():
    groups = random_groups(10, 30, 9, 0.1, seed=0)
    prepared = problem.Problem(RuleOnGroups.of(groups, cvlib.qda(groups)))
    tilted, plain = auto.Importance(prepared), auto.Posterior(prepared)
    assert len(tilted.shares) > 500
    assert tilted.affordable_draws() < plain.affordable_draws() / 5
