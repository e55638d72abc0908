"""The paper's questions: does a line represent the groups, and what would its controls save?

Let e and c be 1 where QDA and a control rule misclassify a draw. At its best weight, the control
removes the share

    ρ² = cov(e, c)² / (var e · var c)

of the variance. A simulation fixes the draws from each group, so each moment is taken within the
groups, and weighted by the priors. The standard error of ρ² is the jackknife's, over batches.

References
----------
Chapter "Your own data", section "Is one line enough?".
Weihs, Calzolari and Röhl (1999), eq. (11).
"""

from dataclasses import dataclass

import numpy as np

from cvlib._estimate import Estimate
from cvlib._groups import Groups
from cvlib._rates.best_projection import BestProjection, best_projection
from cvlib._rates.error_rate import error_rate
from cvlib._rates.work import SECOND, work_per_score
from cvlib._rules import Rule, projection, qda
from cvlib._types import TINY, Array

# The size of the simulation. Its error bar reflects whatever these are.
_BATCHES = 40
_WANTED_ERRORS, _FEWEST_ERRORS = 4000, 100
_HOPELESS_ERRORS = 10  # if fewer are expected, nothing is drawn
_FEWEST_PER_GROUP, _USUAL_DRAWS, _MOST_DRAWS = 400, 200_000, 2e6
_LINE_RTOL = 0.01  # two digits of that error are shown


@dataclass(frozen=True, eq=False)
class Views:
    """The lines and the plane through which the groups can be seen."""

    formula: Estimate  # the error on the line of eq. (12)
    line: BestProjection
    plane: Array | None  # that line, and the direction across it in which the groups differ most


def searched_views(groups: Groups, seed: int) -> Views:
    """Return the best line, and a plane through it. The best plane would take far longer."""
    formula = error_rate(groups, projection(groups), rtol=_LINE_RTOL, rng=seed)
    line = best_projection(groups, 1, rng=seed)
    if groups.dimension == 1:
        return Views(formula, line, None)

    L = np.linalg.cholesky(groups.pooled().covariances[0])
    white_axes, _ = np.linalg.qr(L.T @ line.view, mode="complete")  # the first is the line
    others = np.linalg.solve(L.T, white_axes[:, 1:])
    rest = groups.project(others)  # uncorrelated with the line, and white, within the groups
    shifts = rest.means - rest.priors @ rest.means
    changes = rest.covariances - np.eye(rest.dimension)
    # To second order, the groups' mean Kullback-Leibler divergence from the pooled group.
    spread = shifts.T * rest.priors @ shifts + np.tensordot(rest.priors, changes @ changes, 1) / 2
    second = others @ np.linalg.eigh(spread)[1][:, -1]
    second *= np.sign(second[abs(second).argmax()])
    return Views(formula, line, np.c_[line.view, second])


def variance_saved(
    groups: Groups, controls: dict[str, Rule], bayes_error: float, seed: int
) -> dict[str, Estimate]:
    """Return the squared correlation of each control's errors with QDA's, unless those are rare."""
    g, d = groups.means.shape
    rng = np.random.default_rng(seed)
    affordable = np.clip(SECOND / (g * work_per_score(d)), _FEWEST_PER_GROUP * g, _MOST_DRAWS)
    if bayes_error * affordable < _HOPELESS_ERRORS:
        return {}
    wanted = max(_WANTED_ERRORS / bayes_error, _USUAL_DRAWS)
    size = int(min(wanted, affordable)) // (_BATCHES * g)  # for each batch and group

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
    jackknifed = np.std([_squared_correlations(total - batch) for batch in covariances], axis=0)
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
        for name, share, spread in zip(controls, _squared_correlations(total), spreads, strict=True)
    }


def _squared_correlations(covariance: Array) -> Array:
    variances = covariance[0, 0] * covariance.diagonal()[1:]
    return covariance[0, 1:] ** 2 / np.maximum(variances, TINY)
