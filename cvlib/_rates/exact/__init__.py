"""Exact error rates: which integral applies to a rule, and how far rounding can move it.

A rule chooses group j where all of its rivals' leads q are negative (see `rule_on_groups`). So a
cell of the confusion matrix, and the error rate, are

    P(i, j) = πᵢ P(every q < 0 at a draw from i),      θ = Σᵢ πᵢ P(some q > 0 at a draw from i).

`_integrate` picks the method for such a probability by the number of forms and of coordinates:

    one coordinate, any number of forms                `line_and_plane`
    one form (two groups), in any dimension            `two_groups`
    two coordinates, any number of forms               `line_and_plane`
    two forms (three groups), in any dimension         `three_and_four`

The Bayes error has a shorter route, which also reaches four groups: by inclusion and exclusion it
is a sum of overlaps (`three_and_four`). Anything else raises `NotExactError`, and is sampled.
Every integral returns its value and a "bound" on its numerical error. Unlike Chernoff's bound, that
is an estimate with a safety margin, and no theorem.

References
----------
Chapter "Exact error rates".
Fukunaga (1990), pp. 87-90, for two groups.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvlib._chunks import run_chunks
from cvlib._groups import Groups
from cvlib._rates.exact.line_and_plane import probability_in_plane, probability_on_lines
from cvlib._rates.exact.three_and_four import (
    MOST_GROUPS,
    bayes_error_by_inclusion_exclusion,
    both_positive,
)
from cvlib._rates.exact.two_groups import ChiSquare, tail
from cvlib._rates.rule_on_groups import Forms, RuleOnGroups, in_a_plane, leads
from cvlib._types import Array

# The relative error up to which a result counts as exact. Users are promised this.
EXACT = 1e-8
# Each integral aims lower, since a result may be made of several.
_AIM = 0.4 * EXACT
# A smaller rounding error in a lead is too far below EXACT to be worth a second integral.
_ROUNDING_WORTH_MEASURING = 1e-11
_EPSILON = np.finfo(float).eps

_ILL_CONDITIONED = (
    "A covariance is nearly singular, so that rounding matters; drop features that nearly repeat "
    "others, or fit with shrinkage."
)
_FAR_FROM_ZERO = (
    "The means lie so many standard deviations from zero that rounding matters; subtract a "
    "typical value from each feature."
)


class NotExactError(ValueError):
    """No exact method applies."""

    def __init__(self) -> None:
        super().__init__(
            "No exact method exists here: that takes at most three groups, the Bayes rule for "
            "four, or boundaries that lie in a line or a plane. "
            "Use method='auto' for an estimate with an error bar."
        )


def exact_error(
    rule_on_groups: RuleOnGroups, goal: Callable[[float], float] | None = None
) -> tuple[float, float]:
    """Return the rule's error rate and a bound on its numerical error.

    Four groups take long, so for them it is enough that twice the bound is within `goal(value)`.
    """
    priors = rule_on_groups.groups.priors

    def allowed(value: float) -> float:
        if goal and np.count_nonzero(priors) > 3:
            return max(_AIM * value, goal(value) / 2)
        return _AIM * value

    if needs_inclusion_exclusion(rule_on_groups):
        return bayes_error_by_inclusion_exclusion(rule_on_groups.truth, allowed)
    value, error = priors @ group_errors(rule_on_groups)
    return min(float(value), 1.0), float(error)


def needs_inclusion_exclusion(rule_on_groups: RuleOnGroups) -> bool:
    """Tell whether this is the Bayes rule of a few groups, for which no simpler route will do."""
    present = np.flatnonzero(rule_on_groups.groups.priors).tolist()
    if not rule_on_groups.is_bayes or len(present) > MOST_GROUPS:
        return False
    if len(present) < 3:
        return True  # one overlap, in place of two tails
    if rule_on_groups.groups.dimension < 3:
        return False
    try:
        regions = (_region(rule_on_groups, source, source) for source in present)
        two_forms_in_space = any(len(c) > 1 and b.shape[1] > 2 for _, b, c in regions)
    except NotExactError:
        return True
    return two_forms_in_space and len(present) == 3  # one double integral, in place of three


def group_errors(rule_on_groups: RuleOnGroups) -> Array:
    """Return a row of error rate and numerical error for each group; zeros for a zero prior."""
    groups = rule_on_groups.groups
    sources = np.flatnonzero(groups.priors).tolist()
    regions = [(source, source) for source in sources]
    rows = np.zeros((len(groups), 2))
    rows[sources] = _probabilities(rule_on_groups, regions, inside=False)
    return rows


def exact_confusion(rule_on_groups: RuleOnGroups) -> tuple[Array, Array]:
    """Return the joint probabilities of (true, chosen), and bounds on their errors."""
    priors = rule_on_groups.groups.priors
    g = len(priors)
    sources = np.flatnonzero(priors).tolist()
    regions = [(source, choice) for source in sources for choice in range(g)]
    cells = np.zeros((g, g, 2))
    cells[sources] = _probabilities(rule_on_groups, regions, inside=True).reshape(-1, g, 2)
    cells *= priors[:, None, None]
    return cells[..., 0], cells[..., 1]


def chance_of_a_lead(forms: Forms) -> float:
    """Return the chance that some form is positive. The forms may come from several rules."""
    return _probability(_simplified(forms), inside=False)[0]


def _probabilities(
    rule_on_groups: RuleOnGroups, regions: list[tuple[int, int]], inside: bool
) -> Array:
    """Return the chance, for each (source, choice), of a draw inside or outside that region."""

    def integral(region: tuple[int, int]) -> tuple[float, float]:
        return _probability(_region(rule_on_groups, *region), inside=inside)

    return np.array(run_chunks(integral, regions, progress="Integrating", parallel=False))


def _region(rule_on_groups: RuleOnGroups, source: int, choice: int) -> Forms:
    """Return the forms that are all negative where `choice` wins, if they can be integrated."""
    groups = rule_on_groups.groups
    rivals = [rival for rival in range(len(groups)) if rival != choice]
    if len(rivals) > 3 and groups.dimension > 2:
        # Three rivals usually rule a plane out, and so raise NotExactError at little cost.
        _simplified(leads(rule_on_groups, source, choice, rivals[:3]))
    return _simplified(leads(rule_on_groups, source, choice, rivals))


def _simplified(forms: Forms) -> Forms:
    """Return the same region with no constant or repeated form, and in a plane if it can be."""
    varying = forms.sizes() > 0
    always_ahead = (forms.c[~varying] > 0).any()
    if always_ahead or not varying.any():  # the region is empty, or the whole space
        sign = np.where(varying, -1.0, np.sign(forms.c)).max(keepdims=True)
        return Forms(np.zeros((1, 1, 1)), np.zeros((1, 1)), sign)

    # Identical rivals give the same form twice. Only those with one constant need be compared.
    by_constant: dict[float, list[int]] = {}
    for k in np.flatnonzero(varying).tolist():
        alike = by_constant.setdefault(forms.c[k], [])
        if not any(all(np.array_equal(part[j], part[k]) for part in forms) for j in alike):
            alike.append(k)
    distinct = forms.only([k for alike in by_constant.values() for k in alike])

    if len(distinct.c) == 1:
        return distinct
    if (flat := in_a_plane(distinct)) is not None:
        return flat
    if len(distinct.c) > 2:
        raise NotExactError
    return distinct


def _probability(forms: Forms, *, inside: bool) -> tuple[float, float]:
    """Return `_integrate`, with the rounding of the forms themselves in its error."""
    value, error = _integrate(forms, inside)
    # Huge coefficients cancel near the boundary. Move it by a few roundings, and see what changes.
    rounding = 4 * _EPSILON * (forms.sizes() + np.abs(forms.c))
    if rounding.max() > _ROUNDING_WORTH_MEASURING:
        moved, _ = _integrate(forms._replace(c=forms.c + rounding), inside)
        error += abs(moved - value)
    return value, error


def _integrate(forms: Forms, inside: bool) -> tuple[float, float]:
    """Return the chance that some form is positive or, if `inside`, that none is; and its error."""
    A, b, c = forms
    count, d = b.shape
    if d == 1:
        return float(probability_on_lines(A[:, 0], b, c[:, None], inside=inside)[0]), 0.0
    if count == 1:
        form = ChiSquare.of(A[0], b[0], c[0])
        value, error, _ = tail(form.scaled(-1) if inside else form)
        return value, error
    if d == 2:
        return probability_in_plane(forms, inside=inside)

    # Two forms: P(either) = P(first) + P(second) - P(both).
    tails, errors, _ = np.transpose([tail(form) for form in map(ChiSquare.of, A, b, c)])
    if inside and tails.sum() > 0.5:  # 1 - P(either) could be small, and lose its digits
        return both_positive(Forms(-A, -b, -c), atol=0, rtol=_AIM)
    both, error = both_positive(forms, atol=_AIM * tails.max()) if tails.all() else (0, 0)
    either = min(float(tails.sum()) - both, 1.0)
    return 1 - either if inside else either, float(errors.sum()) + error


# Rounding in the groups' own parameters, which limits sampling too --------------------------------


class Distortion(NamedTuple):
    """How far rounding may leave a group from standard normal, once it is whitened."""

    size: float
    cause: str  # the larger of the two, with its remedy


def distortion(groups: Groups, rule_on_groups: RuleOnGroups) -> Distortion:
    """Return the distortion of the worst group.

    Factorising a covariance moves its entry [i, j] by a rounding error of sd[i] * sd[j], and
    whitening magnifies that by the trace of the inverse correlation matrix. A view also rounds
    the means, each in proportion to its size.
    """
    W = rule_on_groups.truth.whiteners
    deviations = np.sqrt(groups.covariances.diagonal(axis1=1, axis2=2))
    shifts = np.zeros(len(groups))
    if rule_on_groups.view is not None:
        W = W @ rule_on_groups.view.T
        shifts = np.linalg.norm(W * groups.means[:, None], axis=(1, 2))
    traces = np.einsum("gkd,gkd,gd->g", W, W, deviations**2)
    magnifications = traces + shifts
    worst = np.where(groups.priors > 0, magnifications, 0).argmax()
    cause = _FAR_FROM_ZERO if shifts[worst] > traces[worst] else _ILL_CONDITIONED
    return Distortion(float(_EPSILON * magnifications[worst]), cause)


def rounding_error(rate: float, distortion: float) -> float:
    """Bound the change in a probability.

    A tail that begins z deviations out changes by about z² times the distortion, relatively, and
    z² grows like minus the log of the tail.
    """
    if not 0 < rate < 1:
        return 0.0
    return min(rate * distortion * (1 - math.log(rate)), 0.5)
