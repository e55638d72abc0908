"""Exact error rates and confusion matrices, where the rule's forms allow them."""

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
    work_for_bayes_error,
)
from cvlib._rates.exact.two_groups import ChiSquare, tail
from cvlib._rates.rule_on_groups import Forms, RuleOnGroups, in_a_plane, margins
from cvlib._types import Array

EXACT = 1e-8  # the relative error up to which a result counts as exact
_AIM = 0.4 * EXACT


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
    if needs_inclusion_exclusion(rule_on_groups):
        loose = goal if goal and np.count_nonzero(rule_on_groups.groups.priors) > 3 else lambda _: 0
        return bayes_error_by_inclusion_exclusion(
            rule_on_groups.truth, lambda v: max(_AIM * v, loose(v) / 2)
        )
    value, error = rule_on_groups.groups.priors @ group_errors(rule_on_groups)
    return min(float(value), 1.0), float(error)


def needs_inclusion_exclusion(rule_on_groups: RuleOnGroups) -> bool:
    """Tell whether this is the Bayes rule of a few groups, for which no simpler route will do."""
    present = np.flatnonzero(rule_on_groups.groups.priors).tolist()
    if not rule_on_groups.is_bayes or len(present) > MOST_GROUPS:
        return False
    if len(present) < 3 or rule_on_groups.groups.dimension < 3:
        return len(present) < 3
    try:
        regions = (_region(rule_on_groups, source, source) for source in present)
        return any(len(c) > 1 and b.shape[1] > 2 for _, b, c in regions) and len(present) == 3
    except NotExactError:
        return True


def group_errors(rule_on_groups: RuleOnGroups) -> Array:
    """Return a row of error rate and numerical error for each group; zeros for a zero prior."""
    sources = np.flatnonzero(rule_on_groups.groups.priors).tolist()
    rows = np.zeros((len(rule_on_groups.groups), 2))
    rows[sources] = _integrals(
        rule_on_groups, [(source, source) for source in sources], inside=False
    )
    return rows


def exact_confusion(rule_on_groups: RuleOnGroups) -> tuple[Array, Array]:
    """Return the joint probabilities of (true, chosen), and bounds on their errors."""
    sources, g = np.flatnonzero(rule_on_groups.groups.priors).tolist(), len(rule_on_groups.groups)
    regions = [(source, choice) for source in sources for choice in range(g)]
    cells = np.zeros((g, g, 2))
    cells[sources] = _integrals(rule_on_groups, regions, inside=True).reshape(-1, g, 2)
    cells *= rule_on_groups.groups.priors[:, None, None]
    return cells[..., 0], cells[..., 1]


def work_per_region(g: int, d: int) -> float:
    """Return about what one group's error, or one cell of the confusion matrix, would cost."""
    forms = 5e6 + g * (2e5 + 6 * d**3)
    if g == 3 and d > 2:
        return forms + work_for_bayes_error(g, d)
    return forms + (2e7 + 3e6 * g + 6e4 * g**2 if g > 2 and d > 1 else 0)


def _integrals(rule_on_groups: RuleOnGroups, regions: list[tuple[int, int]], inside: bool) -> Array:
    def integral(region: tuple[int, int]) -> tuple[float, float]:
        return _probability(_region(rule_on_groups, *region), inside=inside)

    return np.array(run_chunks(integral, regions, progress="Integrating", parallel=False))


def _region(rule_on_groups: RuleOnGroups, source: int, choice: int) -> Forms:
    """The forms that are all negative where `choice` wins: one or two, or more in a plane."""
    rivals = [rival for rival in range(len(rule_on_groups.groups)) if rival != choice]
    if (
        len(rivals) > 3 and rule_on_groups.groups.dimension > 2
    ):  # a few rivals usually rule a plane out
        _simplified(margins(rule_on_groups, source, choice, rivals[:3]))
    return _simplified(margins(rule_on_groups, source, choice, rivals))


def _simplified(forms: Forms) -> Forms:
    varying = forms.sizes() > 0
    if not varying.any() or (forms.c[~varying] > 0).any():
        sign = np.where(varying, -1.0, np.sign(forms.c)).max(keepdims=True)
        return Forms(np.zeros((1, 1, 1)), np.zeros((1, 1)), sign)
    # Identical rivals give the same form twice.
    by_constant: dict[float, list[int]] = {}
    for k in np.flatnonzero(varying).tolist():
        alike = by_constant.setdefault(forms.c[k], [])
        if not any(all(np.array_equal(part[j], part[k]) for part in forms) for j in alike):
            alike.append(k)
    distinct = [k for alike in by_constant.values() for k in alike]
    forms = Forms(*(part[distinct] for part in forms))
    flat = forms if len(distinct) == 1 else in_a_plane(forms)
    if flat is None and len(distinct) > 2:
        raise NotExactError
    return flat or forms


def _probability(forms: Forms, *, inside: bool) -> tuple[float, float]:
    value, error = _integrate(forms, inside)
    # Huge coefficients cancel near the boundary. Measure what their rounding can do.
    rounding = 4 * np.finfo(float).eps * (forms.sizes() + np.abs(forms.c))
    if rounding.max() > 1e-11:
        error += abs(_integrate(forms._replace(c=forms.c + rounding), inside)[0] - value)
    return value, error


def _integrate(forms: Forms, inside: bool) -> tuple[float, float]:
    A, b, c = forms
    if b.shape[1] == 1:
        return float(probability_on_lines(A[:, 0], b, c[:, None], inside=inside)[0]), 0.0
    if len(c) == 1:
        return tail(ChiSquare.of(A[0], b[0], c[0]).scaled(-1 if inside else 1))[:2]
    if b.shape[1] == 2:
        return probability_in_plane(forms, inside=inside)
    tails, errors, _ = np.transpose([tail(form) for form in map(ChiSquare.of, *forms)])
    if inside and tails.sum() > 0.5:  # a small complement would lose its digits
        return both_positive(Forms(-A, -b, -c), 0, _AIM)
    both, error = both_positive(forms, _AIM * tails.max()) if tails.all() else (0, 0)
    either = min(float(tails.sum()) - both, 1.0)
    return 1 - either if inside else either, float(errors.sum()) + error


# --------------------------------------------------------------------------------------------------
# How far rounding in nearly singular covariances, or in large means, can move a probability.


_ILL_CONDITIONED = (
    "A covariance is nearly singular, so that rounding matters; drop features that nearly repeat "
    "others, or fit with shrinkage."
)
_FAR_FROM_ZERO = (
    "The means lie so many standard deviations from zero that rounding matters; subtract a "
    "typical value from each feature."
)


class Distortion(NamedTuple):
    size: float
    cause: str  # the larger of the two, with its remedy


def distortion(groups: Groups, rule_on_groups: RuleOnGroups) -> Distortion:
    """Return how far rounding may leave a group from standard normal, once it is whitened.

    Factorising a covariance moves its entry [i, j] by a rounding error of sd[i] * sd[j], and
    whitening magnifies that by the trace of the inverse correlation matrix. A view also rounds
    the means, each in proportion to its size.
    """
    whiteners = rule_on_groups.truth.whiteners
    deviations = np.sqrt(groups.covariances.diagonal(axis1=1, axis2=2))
    shifts = np.zeros(len(groups))
    if rule_on_groups.view is not None:
        whiteners = whiteners @ rule_on_groups.view.T
        shifts = np.linalg.norm(whiteners * groups.means[:, None], axis=(1, 2))
    traces = np.einsum("gkd,gkd,gd->g", whiteners, whiteners, deviations**2)
    worst = np.where(groups.priors > 0, traces + shifts, 0).argmax()
    size = float(np.finfo(float).eps * (traces + shifts)[worst])
    return Distortion(size, _FAR_FROM_ZERO if shifts[worst] > traces[worst] else _ILL_CONDITIONED)


def rounding_error(rate: float, distortion: float) -> float:
    """Bound the change in a probability. One that lies z deviations out moves by z² times more."""
    if not 0 < rate < 1:
        return 0.0
    return min(rate * distortion * (1 - math.log(rate)), 0.5)
