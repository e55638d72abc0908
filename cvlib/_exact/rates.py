"""Exact error rates and confusion matrices, where the rule's forms allow them."""

import numpy as np

from cvlib._exact import chi_square, line, plane, two_groups
from cvlib._exact.chi_square import ChiSquare
from cvlib._exact.forms import Forms, as_seen_by, in_a_plane, is_bayes, margins
from cvlib._groups import Groups
from cvlib._rules import Rule
from cvlib._types import Array


class NotExactError(ValueError):
    """No exact method applies."""

    def __init__(self) -> None:
        super().__init__(
            "No exact method exists here: that takes two groups, or boundaries that lie in a line "
            "or a plane, as those of a linear rule for three groups do. "
            "Use method='auto' for an estimate with an error bar."
        )


def exact_error(groups: Groups, rule: Rule) -> tuple[float, float]:
    """Return the rule's error rate and a bound on its numerical error."""
    if len(groups) == 2 and is_bayes(rule, seen := as_seen_by(rule, groups)):
        return two_groups.bayes_error(seen)
    value, error = groups.priors @ group_errors(groups, rule)
    return min(float(value), 1.0), float(error)


def group_errors(groups: Groups, rule: Rule) -> Array:
    """Return a row of error rate and numerical error for each group; zeros for a zero prior."""
    seen = as_seen_by(rule, groups)
    rows = np.zeros((len(groups), 2))
    for source in np.flatnonzero(groups.priors).tolist():
        rows[source] = _probability(_region(rule, seen, source, source), inside=False)
    return rows


def exact_confusion(groups: Groups, rule: Rule) -> tuple[Array, float]:
    """Return the joint probabilities of (true, chosen) and a bound on their numerical error."""
    seen = as_seen_by(rule, groups)
    cells = np.zeros((len(groups), len(groups), 2))
    for source in np.flatnonzero(groups.priors).tolist():
        for choice in range(len(groups)):
            cells[source, choice] = _probability(_region(rule, seen, source, choice), inside=True)
    cells *= groups.priors[:, None, None]
    return cells[..., 0], float(cells[..., 1].max())


def _region(rule: Rule, seen: Groups, source: int, choice: int) -> Forms:
    """The forms that are all negative where `choice` wins: one, or any number in a plane."""
    rivals = [rival for rival in range(len(seen)) if rival != choice]
    if len(rivals) > 3 and seen.dimension > 2:  # a few rivals usually rule a plane out
        _simplified(margins(rule, seen, source, choice, rivals[:3]))
    return _simplified(margins(rule, seen, source, choice, rivals))


def _simplified(forms: Forms) -> Forms:
    varying = forms.sizes() > 0
    if not varying.any() or (forms.c[~varying] > 0).any():
        sign = np.where(varying, -1.0, np.sign(forms.c)).max(keepdims=True)
        return Forms(np.zeros((1, 1, 1)), np.zeros((1, 1)), sign)
    # Identical rivals give the same form twice.
    distinct: list[int] = []
    for k in np.flatnonzero(varying).tolist():
        twins = (j for j in distinct if forms.c[j] == forms.c[k])
        if not any(all(np.array_equal(part[j], part[k]) for part in forms) for j in twins):
            distinct.append(k)
    forms = Forms(*(part[distinct] for part in forms))
    flat = forms if len(distinct) == 1 else in_a_plane(forms)
    if flat is None:
        raise NotExactError
    return flat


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
        return float(line.probability(A[:, 0], b, c[:, None], inside=inside)[0]), 0.0
    if len(c) == 1:
        return chi_square.tail(ChiSquare.of(A[0], b[0], c[0]).scaled(-1 if inside else 1))
    return plane.probability(forms, inside=inside)
