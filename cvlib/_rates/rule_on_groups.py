"""A rule applied to the true groups, as quadratic forms in a standard normal vector.

This is the input of every exact integral and of every estimator. A draw from group i is
x = μᵢ + Lᵢ z, with z standard normal. The score of a rival k then exceeds that of a group j by

    q(z) = z'Az + b'z + c,

the rival's *lead*. The rule chooses j where no lead is positive. If the rule believes the truth and
j = i, then with Wₖ the inverse of Lₖ, R = Wₖ Lᵢ and δ = Wₖ (μₖ - μᵢ),

    A = (I - R'R) / 2,      b = R'δ,      c = log(πₖ / πᵢ) + log |R| - δ'δ / 2.

In any other case the same formulas hold for the groups that the rule believes in, and an affine
change of variables leads from their z to that of the true group.

References
----------
Chapter "Exact error rates", section "Any rule, and the confusion matrix".
Fukunaga (1990), pp. 87-90, for a quadratic rule's error as the tail of such a form.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from cvlib._densities import Densities
from cvlib._groups import Groups, densities
from cvlib._rules import Rule, linear_scores
from cvlib._types import Array

# Theory: the normal density underflows before this many standard deviations.
FARTHEST_DRAW = 40.0
# Theory: a direction this weak moves a probability by about its square, once its mean is kept.
# That is far below the 1e-8 that an exact result promises.
_NEGLIGIBLE_DIRECTION = 1e-6
# Below this norm of A, the subtraction I - R'R has lost a digit or more.
_NEARLY_EQUAL = 0.1


class RuleOnGroups(NamedTuple):
    """The true groups and the rule's belief, both in the coordinates that the rule looks at."""

    groups: Groups
    belief: Densities
    view: Array | None  # from the features to those coordinates

    @classmethod
    def of(cls, groups: Groups, rule: Rule) -> "RuleOnGroups":
        if (linear := linear_scores(rule)) is not None:
            return _linear_rule_on_groups(groups, *linear)
        seen = groups if rule.view is None else groups.project(rule.view)
        is_bayes = seen is rule.model or all(
            np.array_equal(getattr(seen, name), getattr(rule.model, name))
            for name in ("means", "covariances", "priors")
        )
        belief = densities(seen if is_bayes else rule.model)
        return cls(seen, belief, rule.view)

    @property
    def truth(self) -> Densities:
        return densities(self.groups)

    @property
    def is_bayes(self) -> bool:
        """Whether the rule believes just what it sees."""
        return self.belief is self.truth


class Forms(NamedTuple):
    """m forms z'Az + b'z + c, with shapes (m, d, d), (m, d) and (m,)."""

    A: Array
    b: Array
    c: Array

    def substitute(self, matrix: Array, shift: Array) -> "Forms":
        """Return the forms in y, where z = matrix @ y + shift."""
        A_shift = self.A @ shift
        A = matrix.T @ self.A @ matrix
        b = (self.b + 2 * A_shift) @ matrix
        c = self.c + (self.b + A_shift) @ shift
        return Forms(A, b, c)

    def only(self, chosen: Array | list[int] | slice) -> "Forms":
        """Return some of the forms."""
        return Forms(self.A[chosen], self.b[chosen], self.c[chosen])

    def means(self) -> Array:
        """Return the expectation of each form."""
        return self.c + np.trace(self.A, axis1=1, axis2=2)

    def sizes(self) -> Array:
        """Return the size of each form's random part: its standard deviation, within √2."""
        return np.sqrt((self.A**2).sum(axis=(1, 2)) + (self.b**2).sum(axis=1))


def leads(rule_on_groups: RuleOnGroups, source: int, choice: int, rivals: Sequence[int]) -> Forms:
    """Return each rival's score less the score of `choice`, in the z of a draw from `source`."""
    truth, belief = rule_on_groups.truth, rule_on_groups.belief
    forms = _leads_in_own_coordinates(belief, choice, np.asarray(rivals, dtype=int))
    if rule_on_groups.is_bayes and source == choice:
        return forms
    # The believed group whitens x = μ + L z to W (μ - its mean) + W L z.
    W = belief.whiteners[choice]
    shift = W @ (truth.means[source] - belief.means[choice])
    return forms.substitute(W @ truth.factors[source], shift)


def error_forms(rule_on_groups: RuleOnGroups, source: int) -> Forms:
    """Return the leads of all rivals. A draw from `source` is misclassified if any is positive."""
    rivals = [k for k in range(len(rule_on_groups.groups)) if k != source]
    return leads(rule_on_groups, source, source, rivals)


def tilted_by(lead: Forms, s: float) -> tuple[Array, Array]:
    """Return a factor of V = (I - 2sA)⁻¹, and sVb: the moments of z when tilted by exp(s q)."""
    (A,), (b,), _ = lead
    factor = np.linalg.inv(np.linalg.cholesky(np.eye(len(b)) - 2 * s * A)).T
    return factor, factor @ (s * b @ factor)


def in_a_plane(forms: Forms) -> Forms | None:
    """Return the forms in the one or two coordinates that they depend on, if there are so few.

    Those coordinates span all the rows of every A and every b.
    """
    d = forms.b.shape[1]
    sizes = forms.sizes()
    rows = np.concatenate([forms.A, forms.b[:, None]], axis=1)
    rows /= np.where(sizes > 0, np.minimum(sizes, 1), 1)[:, None, None]  # a weak form counts too
    rows = rows.reshape(-1, d)

    _, strengths, axes = np.linalg.svd(rows, full_matrices=False)
    rank = max(int((strengths > _NEGLIGIBLE_DIRECTION).sum()), 1)
    if rank > 2:
        return None
    if rank == d:
        return forms
    A, b, c = forms.substitute(axes[:rank].T, np.zeros(d))
    mean_left_out = np.trace(forms.A, axis1=1, axis2=2) - np.trace(A, axis1=1, axis2=2)
    return Forms(A, b, c + mean_left_out)


def _leads_in_own_coordinates(model: Densities, i: int, rivals: Array) -> Forms:
    """Return the A, b and c of the module's equation, with the rivals k along the first axis."""
    W = model.whiteners[rivals]
    R = W @ model.factors[i]
    delta = np.einsum("kij,kj->ki", W, model.means[rivals] - model.means[i])
    precisions = R.mT @ R
    A = (np.eye(model.dimension) - precisions) / 2
    log_det_R = np.log(R.diagonal(axis1=1, axis2=2)).sum(axis=1)

    # Nearly equal covariances cancel in both lines above, but their own difference is exact.
    # With E = Wᵢ (Σₖ - Σᵢ) Wᵢ', the inverse of R'R is I + E, and so I - R'R = R'R E.
    close = np.linalg.norm(A, axis=(1, 2)) < _NEARLY_EQUAL
    if close.any():
        differences = model.covariances[rivals[close]] - model.covariances[i]
        E = model.whiteners[i] @ differences @ model.whiteners[i].T
        A[close] = precisions[close] @ E / 2
        log_det_R[close] = -np.log1p(np.linalg.eigvalsh(E)).sum(axis=1) / 2

    with np.errstate(invalid="ignore"):  # two priors of zero give NaN
        log_odds = model.log_weights[rivals] - model.log_weights[i]
    b = np.einsum("kij,ki->kj", R, delta)
    c = log_odds + log_det_R - (delta**2).sum(axis=1) / 2

    # A zero prior always loses, and a tie goes to the first group. Such leads become ±1.
    always_zero = (c == 0) & ~A.any(axis=(1, 2)) & ~b.any(axis=1)
    tied = np.isnan(c) | always_zero
    settled = tied | np.isinf(c)
    c[settled] = np.where(tied, np.sign(i - rivals), np.sign(c))[settled]
    A[settled] = 0
    b[settled] = 0
    return Forms((A + A.mT) / 2, b, c)


def _linear_rule_on_groups(groups: Groups, weights: Array, intercepts: Array) -> RuleOnGroups:
    """Write linear scores as those of unit spheres, so that they need no methods of their own.

    The score m'y + h differs from -|y - m|² / 2 + (h + m'm / 2) only by a term that all groups
    share. To keep the digits, y is measured from the groups' centre, in their pooled spread.
    """
    g = len(groups)
    centre = groups.priors @ groups.means
    L = densities(groups.pooled()).factors[0]

    # No choice changes if all the scores are scaled, or have one of them subtracted.
    scale = np.abs(weights).max() or 1.0
    with np.errstate(over="ignore"):
        h = (intercepts - intercepts.max()) / scale
        weights = weights / scale - weights[h.argmax()] / scale
        h = h + weights @ centre
        slopes = weights @ L
        steepest = np.abs(slopes).max() or 1.0
        h = (h - h.max()) / steepest

    # One row of slopes is now zero, so the rule looks at no more than g - 1 coordinates y.
    axes = np.linalg.svd(slopes, full_matrices=False)[2][: g - 1].T
    view = linalg.solve_triangular(L.T, axes)
    m = slopes @ axes / steepest
    seen = Groups(groups.means - centre, groups.covariances, groups.priors).project(view)

    # A score that lies further below the best than any draw can make up never wins.
    radius = np.abs(seen.means).max() + FARTHEST_DRAW * np.sqrt(seen.covariances.max())
    largest_gain = 2 * m.shape[1] * np.abs(m).max() * radius
    h[h < -largest_gain] = -np.inf

    spheres = np.tile(np.eye(m.shape[1]), (g, 1, 1))
    belief = Densities(m, spheres, spheres, h + (m**2).sum(axis=1) / 2)
    return RuleOnGroups(seen, belief, view)
