"""Classification rules. Each chooses the group i with the largest quadratic score,

    log πᵢ - log |Σᵢ| / 2 - (x - μᵢ)' Σᵢ⁻¹ (x - μᵢ) / 2,

and they differ only in the groups that they believe in. `qda` takes the true ones. `lda` gives all
of them the pooled covariance Σ πᵢ Σᵢ. `projection` sees them on the leading eigenvector of MM',
where

    M = [μ₂ - μ₁, ..., μ_g - μ₁, Σ₂ - Σ₁, ..., Σ_g - Σ₁].

References
----------
Chapter "Multivariate classification", section "Three rules for normal groups".
Weihs, Calzolari and Röhl (1999), eqs. (1) and (12).
Young, Marco and Odell (1987), for M.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from cvlib._fit import checked_rows
from cvlib._groups import Groups, checked_labels, checked_view, densities, group_names
from cvlib._labelled import carried, in_order, is_numbering, unlabelled
from cvlib._types import Array, as_floats


@dataclass(frozen=True, init=False, eq=False)
class Rule:
    """Choose the largest of g quadratic scores: log prior plus normal log density.

    A tie goes to the first group.

    Parameters
    ----------
    groups : Groups
        What the rule believes, which need not be where the data come from.
    view : array_like, shape (d,) or (d, k), optional
        The rule looks only at ``X @ view``.

    Attributes
    ----------
    model : Groups
        The believed groups, as seen through the view.
    view : numpy.ndarray or None
        The view, with shape (d, k).
    features : tuple or None
        The names of the d features that the rule takes, if the groups have them.

    Examples
    --------
    >>> import numpy as np
    >>> groups = Groups([[0, 0], [2, 1]], [np.eye(2), np.eye(2)], labels=["near", "far"])
    >>> Rule(groups, view=[1, 0]).predict([[0.9, 5], [1.1, -5]]).tolist()
    ['near', 'far']
    """

    __module__ = "cvlib"
    model: Groups
    view: Array | None
    features: tuple[Any, ...] | None = None  # the default serves pickles that have none
    _linear: tuple[Array, Array] | None = field(default=None, repr=False)

    def __init__(self, groups: Groups, *, view: ArrayLike | None = None) -> None:
        object.__setattr__(self, "features", require_groups(groups).features)
        if view is not None:
            view = checked_view(view, groups)
            view.setflags(write=False)
            groups = groups.project(view)
        object.__setattr__(self, "model", groups)
        object.__setattr__(self, "view", view)

    @classmethod
    def linear(
        cls, weights: ArrayLike, intercepts: ArrayLike, labels: Iterable[Hashable] | None = None
    ) -> "Rule":
        """Return the rule whose scores are ``X @ weights.T + intercepts``.

        Parameters
        ----------
        weights : array_like, shape (g, d)
            One row per group. For two groups, one row or a vector will do: the second group is
            then chosen where ``X @ weights + intercepts`` is positive.
        intercepts : array_like, shape (g,)
            One number for each row of `weights`.
        labels : sequence, optional
            Distinct names for the groups; 0 to g - 1 by default. A rule that names no groups
            serves any, in their order. Labels that `weights` and `intercepts` carry are matched as
            in `Groups`, and those of the features become the rule's `features`.

        Examples
        --------
        >>> Rule.linear([1, -1], 0.5, labels=["above", "below"]).predict([[0, 1], [0, 0]]).tolist()
        ['above', 'below']
        """
        shape = unlabelled(weights, "weights").shape
        if len(shape) > 2 or 0 in shape:
            raise ValueError(f"weights must have one row per group, shape (g, d), not {shape}.")
        rows = shape[0] if len(shape) == 2 else 1
        names = checked_labels(labels, max(rows, 2))
        if labels is None and rows > 1 and carried(weights):
            names = checked_labels(carried(weights), rows)
        features = carried(weights, 1 if len(shape) == 2 else 0)
        by_row, by_feature = ("groups", names if rows > 1 else None), ("features", features)
        axes = [by_row, by_feature] if len(shape) == 2 else [by_feature]
        slopes = as_floats(in_order(weights, "weights", *axes), "weights").reshape(rows, -1)
        heights = as_floats(in_order(intercepts, "intercepts", by_row), "intercepts")
        if np.atleast_1d(heights).shape != (rows,):
            raise ValueError(
                f"intercepts must hold one number per row of weights, not shape {heights.shape}."
            )
        if rows == 1:
            slopes, heights = np.vstack([0 * slopes, slopes]), np.append(0, heights)

        # The `model` has the same boundaries as far as its priors can hold them, but is not used.
        scale = np.abs(slopes).max() or 1.0
        with np.errstate(over="ignore"):
            logs = (heights - heights.max()) / scale + ((slopes / scale) ** 2).sum(axis=1) / 2
        spheres = [np.eye(slopes.shape[1])] * len(slopes)
        means: Any = dict(zip(names, slopes / scale, strict=True))
        given = None if labels is None else names
        rule = cls(Groups(means, spheres, softmax(logs), given, features=features))
        object.__setattr__(rule, "_linear", (slopes, heights))
        return rule

    @property
    def dimension(self) -> int:
        """The number of features that the rule takes."""
        return self.model.dimension if self.view is None else len(self.view)

    def scores(self, X: ArrayLike) -> Array:
        """Return the scores of the rows of `X`, shape (n, g).

        If the rule has `features`, a DataFrame's columns are matched by name: their order does
        not matter, others are ignored, and a missing one is refused. Arrays go by position.
        """
        points = checked_rows(X, self.dimension, self.features)
        if self._linear is not None:
            return points @ self._linear[0].T + self._linear[1]
        return densities(self.model).logs(points if self.view is None else points @ self.view)

    def predict(self, X: ArrayLike) -> Array:
        """Return the label chosen for each row of `X`, which is read as by `scores`."""
        return label_array(self.model.labels)[self.scores(X).argmax(axis=1)]


def qda(groups: Groups) -> Rule:
    """Return the quadratic rule, eq. (1): the Bayes rule of `groups`.

    Examples
    --------
    >>> qda(Groups([0, 0], [1, 9], labels=["narrow", "wide"])).predict([-3, 0, 3]).tolist()
    ['wide', 'narrow', 'wide']
    """
    return Rule(groups)


def lda(groups: Groups) -> Rule:
    """Return the linear rule, which gives every group the prior-weighted pooled covariance."""
    return Rule(require_groups(groups).pooled())


def projection(groups: Groups) -> Rule:
    """Return the quadratic rule on the line of eq. (12).

    Unlike `qda` and `lda`, this line depends on the units and on which group comes first.
    """
    require_groups(groups)
    return Rule(groups, view=leading_direction(groups.means, groups.covariances))


def leading_direction(means: Array, covariances: Array) -> Array:
    """Return the first eigenvector of MM' in eq. (12). Leading axes hold separate problems."""
    shifts = (means[..., 1:, :] - means[..., :1, :]).mT
    changes = covariances[..., 1:, :, :] - covariances[..., :1, :, :]
    MM = shifts @ shifts.mT + (changes @ changes).sum(axis=-3)
    direction = np.linalg.eigh(MM)[1][..., -1]
    # An eigenvector has no sign, so its largest entry is made positive.
    largest = np.take_along_axis(direction, np.abs(direction).argmax(axis=-1)[..., None], axis=-1)
    return direction * np.sign(largest)


def linear_scores(rule: Rule) -> tuple[Array, Array] | None:
    """Return the weights and intercepts of a rule from `Rule.linear`."""
    return rule._linear


def seen_through(model: Groups, view: Array) -> Rule:
    """Return the rule that believes `model` of ``X @ view``."""
    rule = Rule(model)
    object.__setattr__(rule, "view", view)
    return rule


def require_same_order(groups: Groups, rule: Rule) -> None:
    """Refuse a rule whose names show that it takes the groups or the features in another order."""
    is_linear = rule._linear is not None
    believed, true = group_names(rule.model), group_names(groups)
    nameless = is_linear and is_numbering(believed) and set(believed) != set(true)
    # Names that an argument carried must be the groups' own. Others only must not contradict them.
    carried_names = believed != rule.model.labels and not is_numbering(true)
    for what, own, wanted, strict in (
        ("groups", () if nameless else believed, true, carried_names),
        ("features", rule.features or (), groups.features or (), is_linear),
    ):
        known = [str(name) for name in wanted]
        pairs = zip(map(str, own), known, strict=False)
        if any(name != right and (strict or name in known) for name, right in pairs):
            raise ValueError(
                f"rule lists the {what} as {own} but groups as {wanted}; use one order, and the "
                "same names."
            )


def label_array(labels: tuple[object, ...]) -> Array:
    """Return labels as an array without turning 1 into "1" or a tuple into a row."""
    if len({type(label) for label in labels}) == 1 and np.isscalar(labels[0]):
        return np.array(labels)
    return np.fromiter(labels, dtype=object)


def require_groups(groups: Groups) -> Groups:
    """Return `groups`, having checked its type."""
    if not isinstance(groups, Groups):
        raise ValueError(
            f"groups must be a cvlib.Groups, not a {type(groups).__name__}; "
            "use Groups(means, covariances) or Groups.fit(X, y)."
        )
    return groups
