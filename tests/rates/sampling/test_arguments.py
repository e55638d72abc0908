import tracemalloc

import numpy as np
import pandas as pd
import pytest

import cvlib


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "naive", "antithetic", "stratified", "sobol"])
@pytest.mark.parametrize("tolerance", [{"atol": 1e-3}, {"rtol": 4e-3}])
def test_stops_at_the_tolerance(method, tolerance, common):
    result = cvlib.error_rate(common[0], method=method, rng=0, **tolerance)
    wanted = tolerance.get("atol") or tolerance["rtol"] * result.value
    assert wanted / 10 < np.ptp(result.confidence_interval()) / 2 <= wanted


@pytest.mark.parametrize("method", ["auto", "naive", "sobol"])
def test_budget_ends_first(method, common):
    with pytest.warns(cvlib.AccuracyWarning, match="budget ended") as caught:
        result = cvlib.error_rate(common[0], method=method, rtol=1e-7, n=50_000, rng=0)
    assert 25_000 < result.n <= 50_000
    assert caught[0].filename == __file__


def test_memory_does_not_grow_with_n():
    def peak(n):
        tracemalloc.start()
        cvlib.error_rate(cvlib.paper.simulation(1), method="naive", n=n, rng=0)
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    assert peak(1e7) < peak(1e6) + 1e7  # a byte a draw would show


def test_a_generator_moves_on(common):
    rng = np.random.default_rng(0)
    first, second = (cvlib.error_rate(common[0], n=1000, rng=rng) for _ in range(2))
    assert first == cvlib.error_rate(common[0], n=1000, rng=0) != second


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "LDA"}, "method must be one of"),
        ({"n": 2.5}, "n must be a whole number"),
        ({"n": 3, "method": "naive"}, "n must be at least 8"),
        ({"n": 3}, "n must be at least"),
        ({"rtol": -1}, "rtol must be a positive"),
        ({"atol": np.nan}, "atol must be a positive"),
        ({"atol": 0}, "must be positive"),
        ({"rng": "seed"}, "rng must be"),
        ({"rule": "lda"}, "rule must be a cvlib.Rule"),
        ({"rule": cvlib.qda(cvlib.Groups([0, 1], [1, 1]))}, "among 2 groups from 1 features"),
    ],
)
def test_bad_input(options, message, common):
    with pytest.raises(ValueError, match=message):
        cvlib.error_rate(common[0], **options)


def test_rule_with_labels_in_another_order():
    groups, turned = (cvlib.Groups([0, 1], [1, 1], labels=list(names)) for names in ("ab", "ba"))
    with pytest.raises(ValueError, match="use one order"):
        cvlib.error_rate(groups, cvlib.qda(turned))


def test_rule_with_features_in_another_order():
    X = pd.DataFrame(np.random.default_rng(0).standard_normal((20, 2)), columns=["a", "b"])
    groups, turned = (cvlib.Groups.fit(X[list(names)], [0, 1] * 10) for names in ("ab", "ba"))
    with pytest.raises(ValueError, match="lists the features as"):
        cvlib.error_rate(groups, cvlib.qda(turned))
