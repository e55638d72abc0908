"""Whatever carries labels is matched by them or refused. The oracle is the call with arrays."""

import numpy as np
import pandas as pd
import pytest
from problems import random_groups, training_sample
from scipy import stats

import cvlib
from cvlib import book, montecarlo, plot

LABELS, FEATURES = ["ill", "well", "other"], ["u", "v", "w"]
PLAIN = random_groups(3, 3, 2, 0.3, seed=0)
PRIORS = np.array([0.2, 0.7, 0.1])
GROUPS = cvlib.Groups(PLAIN.means, PLAIN.covariances, PRIORS, LABELS, features=FEATURES)
SEEDS = pytest.mark.parametrize("seed", range(8))


def shuffled(rng, array, *axes):
    """Return an array as a Series, a DataFrame or mappings, with each axis in a random order."""
    rows = rng.permutation(len(array))
    if len(axes) == 2 and rng.random() < 0.6:
        return pd.DataFrame(array, *axes).iloc[rows, rng.permutation(array.shape[1])]
    if len(axes) == 1 and rng.random() < 0.6:
        return pd.Series(array, axes[0]).iloc[rows]
    return {axes[0][i]: shuffled(rng, array[i], *axes[1:]) if axes[1:] else array[i] for i in rows}


@SEEDS
@pytest.mark.parametrize("names", [{"labels": LABELS, "features": FEATURES}, {}])
def test_groups_costs_and_views(seed, names):
    rng = np.random.default_rng(seed)
    groups = cvlib.Groups(
        shuffled(rng, GROUPS.means, LABELS, FEATURES),
        shuffled(rng, GROUPS.covariances, LABELS, FEATURES, FEATURES),
        shuffled(rng, PRIORS, LABELS),
        **names,
    )
    assert groups.labels == tuple(names.get("labels", range(3)))
    costs, view = rng.random((3, 3)), rng.normal(size=3)
    rule = cvlib.Rule(groups, view=shuffled(rng, view, FEATURES))
    found = cvlib.expected_cost(groups, shuffled(rng, costs, LABELS, LABELS), rule)
    right = cvlib.expected_cost(GROUPS, costs, cvlib.Rule(GROUPS, view=view))
    assert found.value == pytest.approx(right.value)


def test_a_cost_table_in_another_order_against_the_normal_distribution():
    groups = cvlib.Groups([2, 0], [1, 1], [0.1, 0.9], labels=["ill", "well"])
    costs = pd.DataFrame([[0, 1], [20, 0]], index=["well", "ill"], columns=["well", "ill"])
    cut = 1 + np.log(0.9 / 2) / 2
    right = 0.9 * stats.norm.sf(cut) + 2 * stats.norm.cdf(cut - 2)
    assert cvlib.expected_cost(groups, costs).value == pytest.approx(right)


@SEEDS
def test_a_typed_rule(seed):
    rng = np.random.default_rng(seed)
    weights, intercepts, X = rng.normal(size=(3, 3)), rng.normal(size=3), rng.normal(size=(5, 3))
    typed = shuffled(rng, weights, LABELS, FEATURES), shuffled(rng, intercepts, LABELS)
    frame = pd.DataFrame(X, columns=FEATURES)
    scores = cvlib.Rule.linear(*typed, LABELS).scores(frame)
    np.testing.assert_allclose(scores, X @ weights.T + intercepts)
    scores = cvlib.Rule.linear(shuffled(rng, weights[0], FEATURES), 1).scores(frame)
    np.testing.assert_allclose(scores[:, 1], X @ weights[0] + 1)


@pytest.mark.slow
@SEEDS
def test_data_priors_and_subjects(seed):
    rng = np.random.default_rng(seed)
    X, y = training_sample(GROUPS, 8, seed)
    rows, subjects, order = [f"r{k}" for k in range(24)], np.arange(24) // 2, np.argsort(LABELS)
    frame = pd.DataFrame(X, rows)
    labels, who = (pd.Series(each, rows).sample(frac=1, random_state=rng) for each in (y, subjects))
    priors = shuffled(rng, PRIORS, LABELS)
    fitted = cvlib.Groups.fit(frame, labels, priors=priors)
    np.testing.assert_allclose(fitted.means, X.reshape(3, 8, 3).mean(axis=1)[order])
    np.testing.assert_allclose(fitted.priors, PRIORS[order])
    right = cvlib.leave_one_out(X, y, priors=PRIORS[order])
    assert cvlib.leave_one_out(frame, labels, priors=priors) == right
    found = cvlib.assess(frame, labels, subjects=who, test=(frame, labels), priors=priors)
    right = cvlib.assess(X, y, subjects=subjects, test=(X, y), priors=PRIORS[order])
    assert found.errors == right.errors
    assert found.to_dict()["test_errors"] == right.to_dict()["test_errors"]


def test_what_carries_no_labels_goes_by_position():
    X, y = training_sample(GROUPS, 8, 0)
    from_a_split = pd.Series(y, np.arange(24)[::-1] * 3)
    assert cvlib.leave_one_out(pd.DataFrame(X), from_a_split) == cvlib.leave_one_out(X, y)
    costs = np.arange(9.0).reshape(3, 3)
    assert cvlib.expected_cost(GROUPS, pd.DataFrame(costs)) == cvlib.expected_cost(GROUPS, costs)


def test_numbers_are_labels_too():
    groups = cvlib.Groups([0, 1], [1, 1], pd.Series({1: 0.9, 0: 0.1}))
    assert groups.priors.tolist() == [0.1, 0.9]
    groups = cvlib.Groups(pd.Series({1: 5.0, 0: 0.0}), [1, 1])
    assert cvlib.qda(groups).predict([5]) == [1]
    design = cvlib.paper.Design(simulation=1, priors=pd.Series({2: 0.9, 1: 0.1}))
    assert design.groups[1].priors.tolist() == [0.1, 0.9]


def test_rows_that_are_series():
    rows = [pd.Series(mean, FEATURES) for mean in GROUPS.means]
    rule = cvlib.qda(GROUPS)
    np.testing.assert_allclose(rule.scores([rows[0][::-1], *rows[1:]]), rule.scores(GROUPS.means))


def test_the_general_estimators():
    rng = np.random.default_rng(0)
    u = pd.DataFrame(rng.random((2000, 2)), [f"d{k}" for k in range(2000)], ["a", "b"])
    values, logs = np.exp(u.a) + u.b**2, np.log(0.5 + u.a)
    controls, means = u * [1, 4], pd.Series({"b": 2, "a": 0.5})
    edges = pd.Series({"b": 4, "a": 1})

    def stratified(shares):
        return montecarlo.stratified(np.exp, lambda k, n, r: k + r.random(n), shares, n=900, rng=0)

    for found, right in [
        (
            montecarlo.control_variates(values, controls[::-1], means),
            montecarlo.control_variates(values.to_numpy(), controls.to_numpy(), [0.5, 2]),
        ),
        (
            montecarlo.importance_sampling(values, logs[::-1], 0 * logs),
            montecarlo.importance_sampling(values.to_numpy(), logs.to_numpy(), np.zeros(2000)),
        ),
        (
            montecarlo.antithetic(lambda x: np.exp(x[:, 0]), u, 1 - u.iloc[::-1, ::-1]),
            montecarlo.antithetic(lambda x: np.exp(x[:, 0]), u.to_numpy(), 1 - u.to_numpy()),
        ),
        (
            montecarlo.stein(values, controls[::-1], np.zeros_like, support=(0, edges)),
            montecarlo.stein(values, controls.to_numpy(), np.zeros_like, support=(0, [1, 4])),
        ),
        (stratified(pd.Series({1: 0.7, 0: 0.3})), stratified([0.3, 0.7])),
    ]:
        assert found.value == pytest.approx(right.value, rel=1e-12)
    book.check_close("by label", means, means[::-1], 0)


NAMED_MEANS = pd.DataFrame(GROUPS.means, LABELS, FEATURES)
PLANE = cvlib.Groups(np.eye(2), [np.eye(2)] * 2, labels=["a", "b"])
REFUSED = {
    "must name exactly the groups 'ill'": lambda: cvlib.expected_cost(
        GROUPS, pd.DataFrame(np.eye(3), list("abc"), list("abc"))
    ),
    "on one side only": lambda: cvlib.expected_cost(
        GROUPS, pd.DataFrame(np.eye(3), columns=LABELS[::-1])
    ),
    "must name exactly the groups 0 and 1": lambda: cvlib.Groups(
        [0, 1], [1, 1], pd.Series({"a": 0.9, "b": 0.1})
    ),
    "must name exactly the features": lambda: GROUPS.project(pd.Series([1, 2, 3], list("uvx"))),
    "different indexes": lambda: cvlib.Groups.fit(
        pd.DataFrame([1, 2, 4, 7]), pd.Series(list("aabb"), [2, 0, 3, 1])
    ),
    "lists the groups as": lambda: cvlib.error_rate(
        GROUPS, cvlib.Rule.linear(NAMED_MEANS[::-1], [0, 0, 0])
    ),
    "but groups as": lambda: cvlib.error_rate(
        cvlib.Groups(NAMED_MEANS, GROUPS.covariances),
        cvlib.lda(cvlib.Groups(NAMED_MEANS[::-1], GROUPS.covariances)),
    ),
    "lists the features as": lambda: cvlib.error_rate(
        GROUPS, cvlib.Rule.linear(NAMED_MEANS.add_prefix("x"), [0, 0, 0])
    ),
    "use one order": lambda: plot.regions(PLANE, cvlib.Rule.linear([1, 1], 0, ["b", "a"])),
    "labelled by the groups": lambda: cvlib.learning_curve(PLANE, pd.Series({"a": 9, "b": 90})),
}


@pytest.mark.parametrize("message", REFUSED)
def test_labels_that_cannot_be_matched_are_refused(message):
    with pytest.raises(ValueError, match=message):
        REFUSED[message]()
