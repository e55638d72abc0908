"""The paper's formulas and procedures as published, flaws included.

They exist to reproduce the paper. Procedure 1 is biased as it is stated, and procedure 2 through a
slip that we infer from the paper's numbers. `cvlib.error_rate` has the corrected ones.

Each procedure needs the mean error rate of its control. For procedure 2, the paper gives each group
on the line one interval (aᵢ, bᵢ), and takes

    Σ πᵢ [Φ((aᵢ - μᵢ) / σᵢ) + Φ((μᵢ - bᵢ) / σᵢ)].

For procedure 1 it takes Φ(-δ / 2), with δ the Mahalanobis distance under the pooled covariance.
That is LDA's error if the groups have that covariance, but not on the groups that are sampled.

References
----------
Chapter "Control variates", section "Where the published procedures go wrong".
Weihs, Calzolari and Röhl (1999), §3.3 and eqs. (13) to (15).
"""

import itertools
import math

import numpy as np
from scipy import special

from cvlib._estimate import Estimate
from cvlib._groups import Groups, densities
from cvlib._rates.error_rate import error_rate
from cvlib._rates.exact.line_and_plane import roots
from cvlib._rates.rule_on_groups import RuleOnGroups, leads
from cvlib._rules import Rule, projection, qda, require_groups
from cvlib._types import Array, Seed


def published_intervals(line: Groups) -> Array:
    """Return the one interval that section 3.3 gives to each group on a line, shape (g, 2).

    It runs from the nearest crossing with a group of lower mean to the nearest with a group of
    higher mean. That a wide density wins again in the far tails is ignored. A group that is
    squeezed out gets an interval of no length.

    Examples
    --------
    >>> published_intervals(Groups([0, 2], [1, 1])).tolist()
    [[-inf, 1.0], [1.0, inf]]
    """
    if require_groups(line).dimension != 1:
        raise ValueError(
            f"line must have one feature, not {line.dimension}; use groups.project(direction)."
        )
    low, high = np.full(len(line), -np.inf), np.full(len(line), np.inf)
    for left, right in itertools.combinations(np.argsort(line.means[:, 0], kind="stable"), 2):
        crossing = _handover(line, left, right)
        high[left], low[right] = min(high[left], crossing), max(low[right], crossing)
    return np.column_stack([low, np.maximum(low, high)])


def published_line_error(line: Groups) -> float:
    """Return eq. (13) or (14), for any number of groups: the mass outside `published_intervals`.

    Examples
    --------
    >>> round(published_line_error(Groups([0, 2], [1, 1])), 6)
    0.158655
    """
    ends = (published_intervals(line) - line.means) / np.sqrt(line.covariances[:, 0])
    return float(line.priors @ (special.ndtr(ends[:, 0]) + special.ndtr(-ends[:, 1])))


def published_pooled_error(groups: Groups) -> float:
    """Return eq. (15): the Bayes error of two groups, were both to have the pooled covariance.

    Examples
    --------
    >>> round(published_pooled_error(Groups([0, 2], [0.5, 1.5])), 6)
    0.158655
    """
    if len(require_groups(groups)) != 2:
        raise ValueError(
            f"groups must be two for eq. (15), not {len(groups)}; use error_rate(groups.pooled())."
        )
    shift = np.linalg.solve(
        densities(groups.pooled()).factors[0], groups.means[1] - groups.means[0]
    )
    # With equal priors this is the paper's Phi(-delta / 2).
    return published_line_error(Groups([0, math.hypot(*shift)], [1, 1], groups.priors))


def published_projection(groups: Groups) -> Rule:
    """Return the rule that reproduces procedure 2: it takes each v'Σv as a standard deviation.

    The paper does not say so; we infer this slip from its numbers.

    Examples
    --------
    >>> published_projection(Groups([0, 2], [1, 3])).model.covariances.ravel()
    array([1., 9.])
    """
    rule = projection(groups)
    squared = rule.model.covariances**2 * np.eye(groups.dimension)
    return Rule(Groups(groups.means, squared, groups.priors, groups.labels), view=rule.view)


def published_mean(groups: Groups, procedure: int, *, rng: Seed = None) -> Estimate:
    """Return what the paper takes for E(error_cv): the control's error under its own model.

    Parameters
    ----------
    groups : Groups
        The groups that are sampled.
    procedure : {1, 2}
        LDA, or the projection.
    rng : int or numpy.random.Generator, optional
        Used only where procedure 1 has no exact integral.

    Examples
    --------
    >>> from cvlib.paper import simulation
    >>> print(f"{published_mean(simulation(1), 1).value:.3%}")
    15.085%
    """
    require_groups(groups)
    if procedure == 1:
        return error_rate(groups.pooled(), rng=rng)
    if procedure == 2:
        return Estimate(published_line_error(published_projection(groups).model), 0.0, "exact", 0)
    raise ValueError(f"procedure must be 1 (LDA) or 2 (the projection), not {procedure!r}.")


def _handover(line: Groups, left: int, right: int) -> float:
    """Return the point where group `left` gives way to group `right`, going right."""
    # In the left group's standard units, the right group's lead is a t² + b t + c.
    lead = leads(RuleOnGroups.of(line, qda(line)), left, left, [right])
    a, b, c = (part.reshape(()) for part in lead)
    low, high = roots(a, b, c)
    if np.isnan(low):
        return -math.inf if a + c > 0 else math.inf
    t = float(high if a >= 0 else low)
    return float(line.means[left, 0]) + t * math.sqrt(line.covariances[left, 0, 0])
