"""Gaussian groups: the model that every error rate refers to."""

from collections.abc import Hashable, Iterable, Set
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvlib._densities import Densities
from cvlib._fit import Priors, checked_sample, checked_summary
from cvlib._labelled import Names, carried, in_order, unlabelled
from cvlib._types import SUM_TOLERANCE, Array, as_floats

# Theory: a feature with less than this share of its variance left unexplained by the others is
# within some fifty roundings of being their combination.
_SINGULAR = 1e-14
_ASYMMETRY = 1e-9  # two correlations that differ by less are taken for one, rounded twice


@dataclass(frozen=True, init=False, eq=False)
class Groups:
    """Two or more normal distributions with prior probabilities. Immutable.

    Parameters
    ----------
    means : array_like, shape (g, d)
        One row per group. On a line, shape (g,) will do.
    covariances : array_like, shape (g, d, d)
        Symmetric and positive definite. On a line, g variances will do.
    priors : array_like, shape (g,), optional
        Non-negative, with sum 1. Equal by default.
    labels : sequence, optional
        Distinct names for the groups; 0 to g - 1 by default.
    features : sequence, optional
        The names of the d features. A rule then matches a DataFrame's columns by name.
        By default, those that `means` or `covariances` carry.

    Notes
    -----
    An argument that carries labels (a Series, a DataFrame, a mapping) is matched by them, here and
    in every other function, or refused. Plain arrays follow the order of `labels` and `features`.
    If `labels` is not given, the groups are matched by the names on the rows of `means`.

    Examples
    --------
    >>> groups = Groups([[0, 0], [2, 0]], [[[1, 0], [0, 1]], [[1, 0.5], [0.5, 1]]])
    >>> len(groups), groups.dimension, groups.labels
    (2, 2, (0, 1))
    """

    __module__ = "cvlib"
    means: Array
    covariances: Array
    priors: Array
    labels: tuple[Any, ...]
    _factors: Array = field(repr=False)
    features: tuple[Any, ...] | None = None  # the default serves pickles that have none
    _row_names: Names | None = field(default=None, repr=False)  # of `means`, if no labels came

    def __init__(
        self,
        means: ArrayLike,
        covariances: ArrayLike,
        priors: Priors = None,
        labels: Iterable[Hashable] | None = None,
        *,
        features: Iterable[Hashable] | None = None,
    ) -> None:
        g, d = _checked_means(unlabelled(means, "means")).shape
        row_names = carried(means) if labels is None else None
        if row_names and set(row_names) == set(range(g)):  # the usual labels, in another order
            labels, row_names = row_names, None
        names = checked_labels(labels, g)
        if features is None:
            features = carried(means, 1) or carried(covariances, 2)
        features = _checked_features(features, d)

        by_group, by_feature = ("groups", row_names or names), ("features", features)
        means = _checked_means(in_order(means, "means", by_group, by_feature))
        covariances = in_order(covariances, "covariances", by_group, by_feature, by_feature)
        covariances = _checked_covariances(covariances, g, d)
        covariances = np.stack([_symmetric(*pair) for pair in zip(covariances, names, strict=True)])
        factors = np.stack([_cholesky(*pair) for pair in zip(covariances, names, strict=True)])
        arrays = {
            "means": means,
            "covariances": covariances,
            "priors": checked_priors(priors, row_names or names),
            "_factors": factors,
        }
        for name, array in arrays.items():
            array.setflags(write=False)
            object.__setattr__(self, name, array)
        object.__setattr__(self, "labels", names)
        object.__setattr__(self, "features", features)
        object.__setattr__(self, "_row_names", row_names)

    @classmethod
    def fit(
        cls, X: ArrayLike, y: ArrayLike, *, priors: Priors = None, shrinkage: float = 0.0
    ) -> "Groups":
        """Estimate the groups from labelled data, with the divisor n - 1 in each covariance.

        Parameters
        ----------
        X : array_like or DataFrame, shape (n, d)
            One row per observation. Every value must be a finite number. A DataFrame's column
            names become the `features`.
        y : array_like, shape (n,)
            The label of each row. The groups come in the sorted order of their labels.
        priors : array_like or mapping, optional
            In that order, or by label. The groups' shares of the rows by default.
        shrinkage : float, optional
            From 0 to 1. Each covariance S becomes ``(1 - shrinkage) * S + shrinkage * D``, where
            the diagonal D holds the variances pooled within the groups, so units do not matter.
            Any amount lets constant or duplicated features, or more features than rows, be used.

        Examples
        --------
        >>> groups = Groups.fit([[1], [2], [3], [6], [8]], ["a", "a", "a", "b", "b"])
        >>> groups.means.tolist(), groups.covariances.ravel().tolist(), groups.priors.tolist()
        ([[2.0], [7.0]], [1.0, 2.0], [0.6, 0.4])
        """
        sample = checked_sample(X, y)
        moments, _ = checked_summary(sample, shrinkage)
        shares = moments.counts / moments.counts.sum() if priors is None else priors
        covariances = moments.covariances(shrinkage)
        return cls(moments.means, covariances, shares, sample.labels, features=sample.columns)

    def __len__(self) -> int:
        return len(self.means)

    @property
    def dimension(self) -> int:
        """The number of features."""
        return int(self.means.shape[1])

    def pooled(self) -> "Groups":
        """Return the same groups, each with the prior-weighted mean of the covariances."""
        shared = np.tensordot(self.priors, self.covariances, axes=1)
        covariances = np.broadcast_to(shared, self.covariances.shape)
        return self._with(self.means, covariances, self.features)

    def project(self, view: ArrayLike) -> "Groups":
        """Return the groups of ``X @ view``, for a direction (d,) or a matrix (d, k)."""
        axes = checked_view(view, self)
        factors = axes.T @ self._factors
        return self._with(self.means @ axes, factors @ factors.mT, None)

    def _with(self, means: Array, covariances: Array, features: Names | None) -> "Groups":
        """Return groups with these moments, and the same priors and names."""
        groups = Groups(means, covariances, self.priors, self.labels, features=features)
        object.__setattr__(groups, "_row_names", self._row_names)
        return groups

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_densities"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        vars(self).pop("_densities", None)  # released pickles hold this cache

    @cached_property
    def _densities(self) -> Densities:
        with np.errstate(divide="ignore"):
            return Densities(self.means, self.covariances, self._factors, np.log(self.priors))


def densities(groups: Groups) -> Densities:
    """Return the groups as the numerics take them."""
    return groups._densities


def group_names(groups: Groups) -> Names:
    """Return the names by which the groups are matched: their labels, or what `means` carried."""
    return groups._row_names or groups.labels


def names_used(groups: Groups, argument: object) -> Names:
    """Return the groups' labels if those are what an argument carries, or else `group_names`."""
    keys = carried(argument) or carried(argument, 1) or groups.labels
    return groups.labels if set(keys) == set(groups.labels) else group_names(groups)


def checked_view(view: ArrayLike, groups: Groups) -> Array:
    """Return a view of the groups' features as a matrix with one column per axis."""
    axes = as_floats(in_order(view, "view", ("features", groups.features)), "view")
    dimension = groups.dimension
    if axes.ndim not in (1, 2) or len(axes) != dimension or axes.size == 0:
        raise ValueError(f"view must have shape ({dimension},) or ({dimension}, k): {axes.shape}.")
    return axes.reshape(dimension, -1)


def checked_priors(priors: Priors, labels: Names) -> Array:
    """Return the priors in the order of `labels`, equal by default."""
    count = len(labels)
    if priors is None:
        return np.full(count, 1 / count)
    shares = as_floats(in_order(priors, "priors", ("groups", labels)), "priors")
    if shares.shape != (count,):
        raise ValueError(
            f"priors must be {count} numbers, one per group, not shape {shares.shape}."
        )
    if (shares < 0).any():
        raise ValueError(f"priors must not be negative: {shares.tolist()}.")
    total = float(shares.sum())
    if abs(total - 1) > SUM_TOLERANCE:
        raise ValueError(f"priors must sum to 1, not {total:.8g}; divide them by their sum.")
    return shares / total


def _checked_means(means: ArrayLike) -> Array:
    centres = as_floats(means, "means")
    if centres.ndim == 1:
        centres = centres[:, None]
    if centres.ndim != 2 or centres.shape[1] == 0:
        raise ValueError(f"means must have one row per group, shape (g, d), not {centres.shape}.")
    if len(centres) < 2:
        raise ValueError(f"means must hold at least two groups to classify, not {len(centres)}.")
    return centres


def _checked_covariances(covariances: ArrayLike, g: int, d: int) -> Array:
    spreads = as_floats(covariances, "covariances")
    if d == 1 and spreads.shape in ((g,), (g, 1)):
        spreads = spreads.reshape(g, 1, 1)
    if spreads.shape != (g, d, d):
        raise ValueError(
            f"covariances must be one {d} x {d} matrix for each of the {g} means, "
            f"shape {(g, d, d)}, not {spreads.shape}."
        )
    return spreads


def checked_labels(labels: Iterable[Hashable] | None, count: int) -> Names:
    """Return the labels of `count` groups, 0 to count - 1 by default."""
    if labels is None:
        return tuple(range(count))
    try:
        names = tuple(name.item() if isinstance(name, np.generic) else name for name in labels)
        valid = len(names) == len(set(names)) == count and not isinstance(labels, str)
    except TypeError:
        valid = False
    if not valid:
        raise ValueError(f"labels must be {count} distinct names, one per group, not {labels!r}.")
    return names


def _checked_features(features: Iterable[Hashable] | None, count: int) -> Names | None:
    if features is None:
        return None
    if isinstance(features, Iterable) and not isinstance(features, str | Set):
        names = tuple(name.item() if isinstance(name, np.generic) else name for name in features)
        if len(names) == count and all(isinstance(name, Hashable) for name in names):
            return names
    raise ValueError(f"features must be {count} names, in the order of the means: {features!r}.")


def _symmetric(covariance: Array, label: Hashable) -> Array:
    scale = np.sqrt(np.abs(covariance.diagonal()))
    lopsided = np.abs(covariance - covariance.T) > _ASYMMETRY * np.outer(scale, scale)
    if lopsided.any():
        row, column = np.argwhere(lopsided)[0]
        raise ValueError(
            f"covariances: the matrix of group {label!r} is not symmetric; entry [{row}, {column}] "
            f"is {covariance[row, column]:g} but [{column}, {row}] is {covariance[column, row]:g}."
        )
    return covariance / 2 + covariance.T / 2


def _cholesky(covariance: Array, label: Hashable) -> Array:
    try:
        factor = np.linalg.cholesky(covariance)
        if (factor.diagonal() ** 2 > _SINGULAR * covariance.diagonal()).all():
            return factor
    except np.linalg.LinAlgError:
        pass
    raise ValueError(
        f"covariances: the matrix of group {label!r} is not positive definite; every feature "
        "needs a positive variance, and none may be a combination of the others."
    )
