"""The line or plane in which the groups are told apart best, as in §2 and §3.2 of the paper."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from cvlib._chunks import one_blas_thread
from cvlib._error_rate import error_rate
from cvlib._estimate import Estimate
from cvlib._groups import Groups
from cvlib._rules import Rule, leading_direction, require_groups
from cvlib._types import Array, Seed, as_generator
from cvlib._view_error import TINY, log_error

_MOST_PAIRS = 45
_FINALISTS = 3
_ROUGH = {"ftol": 1e-5, "gtol": 1e-9, "maxfun": 200, "maxls": 5}
_FINE = {"ftol": 1e-10, "gtol": 1e-9, "maxfun": 60, "maxls": 5}


@dataclass(frozen=True, eq=False)
class BestProjection:
    """What `best_projection` found.

    Attributes
    ----------
    view : numpy.ndarray, shape (d, dimension)
        ``X @ view`` has the identity for its pooled covariance. In a plane, the first axis is the
        one along which the means differ most.
    rule : Rule
        The Bayes rule within the view. It takes all d features.
    error : Estimate
        The exact error of that rule.
    """

    view: Array
    rule: Rule
    error: Estimate


def best_projection(groups: Groups, dimension: int = 1, *, rng: Seed = None) -> BestProjection:
    """Search for the line or plane in which the Bayes rule has the least exact error.

    The error has local minima, so the search descends from many starts and then anneals, with
    SciPy's basin hopping. It cannot prove that its minimum is the least, but it is never worse
    than the line of eq. (12) or Fisher's discriminants, and a plane is never worse than the line
    found with the same seed. It works in whitened coordinates, so the units do not matter.

    Parameters
    ----------
    groups : Groups
    dimension : {1, 2}, optional
    rng : int or numpy.random.Generator, optional
        Seeds the random starts.

    Returns
    -------
    BestProjection
        With the `view`, its `rule` and that rule's `error`.

    Examples
    --------
    The means differ along the first feature, but the spreads along the second say more:

    >>> groups = Groups([[0, 0], [0.5, 0]], [np.eye(2), np.diag([1, 25])])
    >>> best = best_projection(groups, rng=0)
    >>> print(f"{best.error.value:.3f}", abs(best.view[:, 0]).argmax())
    0.176 1
    """
    require_groups(groups)
    if isinstance(dimension, bool) or not np.isscalar(dimension) or dimension not in (1, 2):
        raise ValueError(f"dimension must be 1 (a line) or 2 (a plane), not {dimension!r}.")
    if dimension > groups.dimension:
        raise ValueError("dimension must be 1, because the groups have only one feature.")
    with one_blas_thread():
        search = _Search(groups, as_generator(rng))
        directions = search.directions()
        fisher = directions[:2]
        paper = search.root.T @ leading_direction(groups.means, groups.covariances)
        line = search.best([fisher[0], paper], directions)
        if dimension == 1:
            return line
        first = search.root.T @ line.view[:, 0]
        widened = [np.column_stack([first, second]) for second in fisher]
        return search.best([fisher.T, *widened], search.pairs(directions))


class _Search:
    """The groups with their pooled covariance made the identity, and the search among them."""

    def __init__(self, groups: Groups, rng: np.random.Generator) -> None:
        self.groups, self.rng = groups, rng
        self.root = groups.pooled()._factors[0]
        self.whitener = Rule(groups.pooled())._whiteners[0]
        seen = groups.priors > 0
        self.priors = groups.priors[seen]
        self.means = (groups.means[seen] - self.priors @ groups.means[seen]) @ self.whitener.T
        self.factors = self.whitener @ groups._factors[seen]
        # One evaluation costs g², so many groups get fewer descents and fewer rays.
        self.descents = int(np.clip(600 // len(self.priors) ** 2, 3, 12))
        self.rays = int(np.clip(1200 // len(self.priors) ** 2, 48, 256))

    def directions(self) -> Array:
        """Return promising directions as rows, Fisher's discriminants first."""
        covariances = self.factors @ self.factors.mT
        found = [*_axes(self.means, self.priors).T[:2]]
        pairs = self.rng.permutation(list(combinations(range(len(self.priors)), 2)))
        for i, j in pairs[:_MOST_PAIRS]:
            # Where the pair's means differ most, and where either is narrowest beside the other.
            inverse = np.linalg.inv(np.linalg.qr(np.vstack(self.factors[[i, j]].mT), mode="r"))
            ratios = inverse @ np.linalg.eigh(inverse.T @ covariances[i] @ inverse)[1]
            found += [inverse @ inverse.T @ (self.means[i] - self.means[j]), *ratios.T[[0, -1]]]
        found += [*self.rng.standard_normal((32, len(self.root)))]
        return np.array([direction for direction in found if direction.any()])

    def pairs(self, directions: Array) -> Array:
        """Return planes spanned by two of the directions."""
        chosen = self.rng.integers(len(directions), size=(16 * self.descents, 2))
        return np.asarray(directions[chosen[chosen[:, 0] != chosen[:, 1]]].mT)

    def best(self, standards: list[Array], candidates: Array) -> BestProjection:
        """Return the best view found, which is no worse than any of `standards`."""
        standards = [_orthonormal(view) for view in standards]
        d, k = standards[0].shape
        if d == k or len(self.priors) == 1:
            return self._result(standards[0])
        # The starts that look best often share a basin, so as many again are taken blindly.
        count = self.descents * (3 if k == 1 else 1)  # lines are cheap
        views = sorted(map(_orthonormal, candidates), key=self._value)
        starts = [*views[:count], *self.rng.permutation(views[count:])[:count], *standards]
        minima = sorted((_descend(self._rough, view, _ROUGH) for view in starts), key=self._value)
        finalists = _distinct([self._anneal(minima[0], count), *minima])[:_FINALISTS]
        errors = [self._error(view) for view in finalists]
        # Polishing gains little, so only near rivals of the leader can overtake it.
        polished = [
            _descend(self._fine, view, _FINE)
            for view, error in zip(finalists, errors, strict=True)
            if error <= 1.01 * min(errors)
        ]
        return self._result(min(polished + standards, key=self._error))

    def _rough(self, flat: Array, finer: int = 1) -> tuple[float, Array]:
        view = flat.reshape(len(self.root), -1)
        value, slopes = log_error(view, self.means, self.factors, self.priors, finer * self.rays)
        return value, slopes.ravel()

    def _fine(self, flat: Array) -> tuple[float, Array]:
        """Return the exact log error, with the gradient from many rays."""
        error = self._error(_orthonormal(flat.reshape(len(self.root), -1)))
        return float(np.log(error + TINY)), self._rough(flat, finer=24)[1]

    def _value(self, view: Array) -> float:
        return self._rough(view)[0]

    def _error(self, view: Array) -> float:
        rule = Rule(self.groups, view=self.whitener.T @ view)
        return error_rate(self.groups, rule, method="exact").value

    def _anneal(self, view: Array, hops: int) -> Array:
        from scipy import optimize

        def hop(flat: Array) -> Array:
            jump = self.rng.standard_normal(view.shape) / np.sqrt(len(view))
            return _orthonormal(_orthonormal(flat.reshape(view.shape)) + jump).ravel()

        # At this temperature a minimum with a tenth more error is accepted one time in three.
        basinhopping: Any = optimize.basinhopping  # its type stubs allow no gradient
        found = basinhopping(
            self._rough,
            view.ravel(),
            niter=hops,
            T=0.1,
            minimizer_kwargs={"jac": True, "method": "L-BFGS-B", "options": _ROUGH},
            take_step=hop,
            rng=self.rng,
        )
        return _orthonormal(found.x.reshape(view.shape))

    def _result(self, view: Array) -> BestProjection:
        view = view @ _axes(self.means @ view, self.priors)
        # Each axis rises with the feature that it is most correlated with.
        correlations = self.root @ view / np.linalg.norm(self.root, axis=1, keepdims=True)
        signs = np.sign(correlations[np.abs(correlations).argmax(axis=0), range(view.shape[1])])
        axes = self.whitener.T @ view * signs
        axes.setflags(write=False)
        rule = Rule(self.groups, view=axes)
        return BestProjection(axes, rule, error_rate(self.groups, rule, method="exact"))


def _descend(objective: Callable[[Array], tuple[float, Array]], view: Array, options: Any) -> Array:
    from scipy import optimize

    found = optimize.minimize(objective, view.ravel(), jac=True, method="L-BFGS-B", options=options)
    return _orthonormal(found.x.reshape(view.shape))


def _axes(means: Array, priors: Array) -> Array:
    """Return the principal axes of centred means as columns, the longest first."""
    return np.asarray(np.linalg.eigh(means.T * priors @ means)[1][:, ::-1])


def _orthonormal(view: Array) -> Array:
    return np.asarray(np.linalg.qr(view.reshape(len(view), -1))[0])


def _distinct(views: list[Array]) -> list[Array]:
    """Drop each view that is within a few degrees of an earlier one."""
    kept: list[Array] = []
    for view in views:
        if all(abs(np.linalg.det(view.T @ other)) < 0.995 for other in kept):
            kept.append(view)
    return kept
