"""The paper's questions: does a line represent the groups, and what would its controls save?"""

from dataclasses import dataclass

import numpy as np

from cvlib._chunks import SECOND
from cvlib._estimate import Estimate
from cvlib._groups import Groups
from cvlib._rates.best_projection import BestProjection, best_projection
from cvlib._rates.error_rate import error_rate
from cvlib._rules import Rule, projection, qda
from cvlib._types import Array

_BATCHES = 40
_WANTED_ERRORS, _FEWEST_ERRORS = 4000, 100


@dataclass(frozen=True, eq=False)
class Views:
    """The lines and the plane through which the groups can be seen."""

    formula: Estimate  # the error on the line of eq. (12)
    line: BestProjection
    plane: Array | None  # that line, and the direction across it in which the groups differ most


def searched_views(groups: Groups, seed: int) -> Views:
    """Return the best line, and a plane through it. The best plane would take far longer."""
    formula = error_rate(groups, projection(groups), rtol=0.01, rng=seed)
    line = best_projection(groups, 1, rng=seed)
    if groups.dimension == 1:
        return Views(formula, line, None)
    root = np.linalg.cholesky(groups.pooled().covariances[0])
    others = np.linalg.solve(root.T, np.linalg.qr(root.T @ line.view, mode="complete")[0][:, 1:])
    rest = groups.project(others)  # uncorrelated with the line, and white, within the groups
    shifts = rest.means - rest.priors @ rest.means
    changes = rest.covariances - np.eye(rest.dimension)
    # To second order, the groups' mean Kullback-Leibler divergence from the pooled group.
    spread = shifts.T * rest.priors @ shifts + np.tensordot(rest.priors, changes @ changes, 1) / 2
    second = others @ np.linalg.eigh(spread)[1][:, -1]
    return Views(formula, line, np.c_[line.view, second * np.sign(second[abs(second).argmax()])])


def variance_saved(
    groups: Groups, controls: dict[str, Rule], bayes_error: float, seed: int
) -> dict[str, Estimate]:
    """Return the squared correlation of each control's errors with QDA's, unless those are rare."""
    (g, d), rng = groups.means.shape, np.random.default_rng(seed)
    affordable = np.clip(SECOND / (g * (d + 12) ** 2), 400 * g, 2e6)
    if bayes_error * affordable < _FEWEST_ERRORS / 10:
        return {}
    size = int(min(max(_WANTED_ERRORS / bayes_error, 200_000), affordable)) // (_BATCHES * g)
    rules = [qda(groups), *controls.values()]
    covariances, errors = np.zeros((_BATCHES, len(rules), len(rules))), 0
    for k in np.flatnonzero(groups.priors):
        mean, covariance = groups.means[k], groups.covariances[k]
        for batch in covariances:
            points = rng.multivariate_normal(mean, covariance, size, method="cholesky")
            missed = np.array([rule.scores(points).argmax(axis=1) != k for rule in rules])
            batch += groups.priors[k] * np.cov(missed)
            errors += missed[0].sum()
    if errors < _FEWEST_ERRORS:
        return {}
    total = covariances.sum(axis=0)
    jackknifed = np.std([_squares(total - batch) for batch in covariances], axis=0)
    spreads, draws = jackknifed * np.sqrt(_BATCHES - 1), size * _BATCHES * g
    return {
        name: Estimate(
            float(share),
            float(spread),
            "naive",
            draws,
            degrees_of_freedom=_BATCHES - 1,
            bounds=(0, 1),
        )
        for name, share, spread in zip(controls, _squares(total), spreads, strict=True)
    }


def _squares(covariance: Array) -> Array:
    variances = covariance[0, 0] * covariance.diagonal()[1:]
    return np.asarray(covariance[0, 1:] ** 2 / np.maximum(variances, 1e-300))
