"""A rule facing groups: the input of every exact integral and of every estimator."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from cvlib._densities import Densities
from cvlib._groups import Groups, densities
from cvlib._rules import Rule, linear_scores
from cvlib._types import Array


class RuleOnGroups(NamedTuple):
    """The true groups and the rule's belief, both in the coordinates that the rule looks at."""

    groups: Groups
    belief: Densities
    view: Array | None  # from the features to those coordinates

    @classmethod
    def of(cls, groups: Groups, rule: Rule) -> "RuleOnGroups":
        if (linear := linear_scores(rule)) is not None:
            return _linear(groups, *linear)
        seen = groups if rule.view is None else groups.project(rule.view)
        is_bayes = seen is rule.model or all(
            np.array_equal(getattr(seen, name), getattr(rule.model, name))
            for name in ("means", "covariances", "priors")
        )
        return cls(seen, densities(seen if is_bayes else rule.model), rule.view)

    @property
    def truth(self) -> Densities:
        return densities(self.groups)

    @property
    def is_bayes(self) -> bool:
        """Whether the rule believes just what it sees."""
        return self.belief is self.truth


def _linear(groups: Groups, weights: Array, intercepts: Array) -> RuleOnGroups:
    """Linear scores are those of unit spheres. Put them near the groups, to keep the digits."""
    centre, root = groups.priors @ groups.means, densities(groups.pooled()).factors[0]
    scale = np.abs(weights).max() or 1.0
    with np.errstate(over="ignore"):
        heights = (intercepts - intercepts.max()) / scale
        weights = weights / scale - weights[heights.argmax()] / scale
        heights, slopes = heights + weights @ centre, weights @ root
        length = np.abs(slopes).max() or 1.0
        heights = (heights - heights.max()) / length
    axes = np.linalg.svd(slopes, full_matrices=False)[2][: len(groups) - 1].T
    view, means = linalg.solve_triangular(root.T, axes), slopes @ axes / length
    seen = Groups(groups.means - centre, groups.covariances, groups.priors).project(view)
    # A score that lies further below the best than any draw can make up never wins.
    radius = np.abs(seen.means).max() + 40 * np.sqrt(seen.covariances.max())
    heights[heights < -2 * means.shape[1] * np.abs(means).max() * radius] = -np.inf
    spheres = np.tile(np.eye(means.shape[1]), (len(means), 1, 1))
    return RuleOnGroups(
        seen, Densities(means, spheres, spheres, heights + (means**2).sum(1) / 2), view
    )


# --------------------------------------------------------------------------------------------------
# A rule's score differences as quadratic forms in a standard normal vector.


# A direction this weak moves a probability by about its square, once its mean is kept.
_NEGLIGIBLE = 1e-6


class Forms(NamedTuple):
    """m forms z'Az + b'z + c, with shapes (m, d, d), (m, d) and (m,)."""

    A: Array
    b: Array
    c: Array

    def substitute(self, matrix: Array, shift: Array) -> "Forms":
        """Return the forms in y, where z = matrix @ y + shift."""
        pulled = self.A @ shift
        return Forms(
            matrix.T @ self.A @ matrix,
            (self.b + 2 * pulled) @ matrix,
            self.c + (self.b + pulled) @ shift,
        )

    def sizes(self) -> Array:
        """Return the size of each form's random part."""
        return np.asarray(np.sqrt((self.A**2).sum(axis=(1, 2)) + (self.b**2).sum(axis=1)))


def margins(rule_on_groups: RuleOnGroups, source: int, choice: int, rivals: Sequence[int]) -> Forms:
    """Return each rival's score less the score of `choice`, at whitened draws of `source`."""
    truth, belief = rule_on_groups.truth, rule_on_groups.belief
    forms = _in_own_coordinates(belief, choice, np.asarray(rivals, dtype=int))
    if rule_on_groups.is_bayes and source == choice:
        return forms
    whitener = belief.whiteners[choice]
    shift = whitener @ (truth.means[source] - belief.means[choice])
    return forms.substitute(whitener @ truth.factors[source], shift)


def error_forms(rule_on_groups: RuleOnGroups, source: int) -> Forms:
    """Return the forms of which any that is positive means an error for `source`."""
    return margins(
        rule_on_groups,
        source,
        source,
        np.delete(range(len(rule_on_groups.groups)), source).tolist(),
    )


def _in_own_coordinates(model: Densities, choice: int, rivals: Array) -> Forms:
    whiteners, own = model.whiteners[rivals], model.whiteners[choice]
    relative = whiteners @ model.factors[choice]
    precisions = relative.mT @ relative
    distances = np.einsum("kij,kj->ki", whiteners, model.means[rivals] - model.means[choice])
    A = (np.eye(model.dimension) - precisions) / 2
    log_volumes = -np.log(relative.diagonal(axis1=1, axis2=2)).sum(axis=1)

    # Nearly equal covariances cancel in both lines above; their difference itself is exact.
    close = np.linalg.norm(A, axis=(1, 2)) < 0.1
    if close.any():
        changes = own @ (model.covariances[rivals[close]] - model.covariances[choice]) @ own.T
        A[close] = precisions[close] @ changes / 2
        log_volumes[close] = np.log1p(np.linalg.eigvalsh(changes)).sum(axis=1) / 2

    with np.errstate(invalid="ignore"):
        log_odds = model.log_weights[rivals] - model.log_weights[choice]
    b = np.einsum("kij,ki->kj", relative, distances)
    c = log_odds - log_volumes - (distances**2).sum(axis=1) / 2

    # A zero prior always loses, and a tie goes to the first group.
    tied = np.isnan(c) | ((c == 0) & ~A.any(axis=(1, 2)) & ~b.any(axis=1))
    settled = tied | np.isinf(c)
    c[settled] = np.where(tied, np.sign(choice - rivals), np.sign(c))[settled]
    A[settled], b[settled] = 0, 0
    return Forms((A + A.mT) / 2, b, c)


def in_a_plane(forms: Forms) -> Forms | None:
    """Return the forms in the one or two coordinates that they depend on, if there are so few."""
    d = forms.b.shape[1]
    if d == 1:
        return forms
    sizes = forms.sizes()
    columns = np.concatenate([forms.A, forms.b[:, None]], axis=1)
    columns /= np.where(sizes > 0, np.minimum(sizes, 1), 1)[:, None, None]
    if d > 8 and np.linalg.svd(columns[..., :3].reshape(-1, 3), compute_uv=False)[2] > _NEGLIGIBLE:
        return None  # three coordinates already rule it out, at a fraction of the cost
    _, strengths, axes = np.linalg.svd(columns.reshape(-1, d), full_matrices=False)
    rank = max(int((strengths > _NEGLIGIBLE).sum()), 1)
    if rank > 2:
        return None
    if rank == d:
        return forms
    A, b, c = forms.substitute(axes[:rank].T, np.zeros(d))
    left_out = np.trace(forms.A, axis1=1, axis2=2) - np.trace(A, axis1=1, axis2=2)
    return Forms(A, b, c + left_out)
