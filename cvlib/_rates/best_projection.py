"""The line or plane in which the groups are told apart best, as in §2 and §3.2 of the paper.

With θ(V) the Bayes error of the groups that a view V shows (see `error_in_view`), we seek

    the V with k = 1 or 2 orthonormal columns that minimises log θ(V).

θ has many local minima, so `_Search.best` goes through four stages, each with a share of the work:
it screens many starts, descends from the best by L-BFGS, hops from basin to basin as in simulated
annealing, and polishes the few best minima on the exact error.

References
----------
Chapter "Multivariate classification", section "Fewer dimensions".
Röhl and Weihs (1999), for choosing a view by its error rate.
Weihs, Calzolari and Röhl (1999), eq. (12), for the line that is always among the starts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from cvlib._chunks import one_blas_thread, run_chunks
from cvlib._estimate import Estimate, warn_of
from cvlib._groups import Groups
from cvlib._rates.error_in_view import Whitened, log_error, well_ordered_lines
from cvlib._rates.error_rate import error_rate
from cvlib._rates.work import SECOND, work_per_pair_of_starts, work_per_rough_view
from cvlib._rules import Rule, leading_direction, require_groups
from cvlib._types import TINY, Array, Seed, as_generator

# --------------------------------------------------------------------------------------------------
# The line or plane in which the groups are told apart best, as in §2 and §3.2 of the paper.


# These decide how good a view is found, but not whether its error is right.
# The tests hold the search against brute force.
_DEAREST_EXACT = 12 * SECOND  # beyond this, the error of the result is estimated
_DRAWS_IF_ESTIMATED = 500_000

# The work, and each stage's share of it.
_BUDGETS = {1: 20 * SECOND, 2: 30 * SECOND}  # a plane's search follows a line's
_FOR_SCREENING, _FOR_DESCENTS, _FOR_ANNEALING, _FOR_POLISHING = 0.1, 0.55, 0.2, 0.15
_FOR_STARTS = 3 * SECOND  # besides, for each of two kinds

_MOST_PAIRS = 45  # all those of ten groups
_RANDOM_LINES = 32
_PLANES_PER_DESCENT = 16

# One evaluation costs g², so many groups get fewer of each. (Over g², least, most.)
_DESCENTS = 600, 3, 12
_RAYS = 1200, 48, 256
_TIMES_MORE_RAYS = 1e6, 1, 24  # when polishing
_TIMES_MORE_LINES = 3  # descents, since lines are cheap

_TEMPERATURE = 0.1  # of log θ: a minimum with a tenth more error is accepted one time in three
_FINALISTS = 3
_SAME_VIEW = 0.995  # the cosine of about six degrees
_NEAR_RIVAL = 1.01  # polishing gains little, so a worse error could not overtake the leader's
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
        The error of that rule. It is exact, but for a plane with over about 100 groups.
    """

    __module__ = "cvlib"
    view: Array
    rule: Rule
    error: Estimate


def best_projection(groups: Groups, dimension: int = 1, *, rng: Seed = None) -> BestProjection:
    """Search for the line or plane in which the Bayes rule has the least exact error.

    The error has local minima, so the search descends from many starts and then anneals. Some
    starts come from a search among the orders in which the groups can lie on a line. It cannot
    prove that its minimum is the least, but it is never worse than the line of eq. (12) or
    Fisher's discriminants, and a plane is never worse than the line found with the same seed. It
    works in whitened coordinates, so the units do not matter.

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

    Warns
    -----
    AccuracyWarning
        If the search was cut short to keep within about a minute of one core. Planes may then be
        compared by an approximate error.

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
    generator = as_generator(rng)
    with one_blas_thread():
        white = Whitened(groups)
        found, cut_short = _best_view(white, int(dimension), generator)
        view = white.in_features(found)
        view.setflags(write=False)
        rule = Rule(groups, view=view)
        if white.exact_work(view.shape[1]) > _DEAREST_EXACT:
            error = error_rate(rule.model, method="posterior", n=_DRAWS_IF_ESTIMATED, rng=generator)
        else:
            error = error_rate(groups, rule, method="exact")
    if cut_short:
        warn_of(
            f"The search for the best {'line' if dimension == 1 else 'plane'} among {len(groups)} "
            f"groups with {groups.dimension} features was cut short to save time, so a better one "
            "may exist. Try other seeds, or fewer groups or features."
        )
    return BestProjection(view, rule, error)


# The search ---------------------------------------------------------------------------------------


def _best_view(white: Whitened, k: int, rng: np.random.Generator) -> tuple[Array, bool]:
    """Return the best view found of k dimensions, and whether the budget cut the search short."""
    directions = _directions(white, rng)
    fisher = directions[:2]
    paper = white.root.T @ leading_direction(white.groups.means, white.groups.covariances)
    lines = _Search(white, 1, rng)
    line = lines.best([fisher[0], paper], directions, well_ordered_lines(white, _FOR_STARTS, rng))
    if k == 1:
        return line, lines.cut_short

    planes = _Search(white, 2, rng)
    through_the_line = [np.column_stack([line, second]) for second in fisher]
    pairs = rng.integers(len(directions), size=(_PLANES_PER_DESCENT * planes.descents, 2))
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    plane = planes.best([fisher.T, *through_the_line], directions[pairs].mT, [])
    return plane, lines.cut_short or planes.cut_short


def _directions(white: Whitened, rng: np.random.Generator) -> Array:
    """Return promising directions as rows, Fisher's discriminants first."""
    g, d = white.means.shape
    found = [*white.fisher.T[:2]]
    affordable = int(_FOR_STARTS / work_per_pair_of_starts(d)) + 1
    pairs = rng.permutation(list(combinations(range(g), 2)))
    for i, j in pairs[: min(_MOST_PAIRS, affordable)]:
        # W whitens Σᵢ + Σⱼ.
        both = np.vstack([white.factors[i].T, white.factors[j].T])
        W = np.linalg.inv(np.asarray(np.linalg.qr(both, mode="r"))).T
        # Where the pair's means differ most, and where either is narrowest beside the other.
        discriminant = W.T @ (W @ (white.means[i] - white.means[j]))
        L = W @ white.factors[i]
        by_variance_ratio = W.T @ np.linalg.eigh(L @ L.T)[1]
        found += [discriminant, *by_variance_ratio.T[[0, -1]]]
    found += [*rng.standard_normal((_RANDOM_LINES, d))]
    return np.array([direction for direction in found if direction.any()])


class _Search:
    """A search among views of k dimensions.

    Each stage adds its share of the budget to `left`, and each evaluation takes its work from it.
    """

    def __init__(self, white: Whitened, k: int, rng: np.random.Generator) -> None:
        g, d = white.means.shape
        self.white = white
        self.rng = rng
        self.shape = d, k
        self.descents = _shared(g**2, *_DESCENTS) * (_TIMES_MORE_LINES if k == 1 else 1)
        self.rays = _shared(g**2, *_RAYS)
        self.fine_rays = self.rays * _shared(g**2 * self.rays, *_TIMES_MORE_RAYS)
        self.rough_work = work_per_rough_view(g, d, k, self.rays)
        self.fine_work = work_per_rough_view(g, d, k, self.fine_rays) + white.exact_work(k)
        self.left = 0.0
        self.cut_short = False

    def best(self, standards: list[Array], candidates: Array, tips: list[Array]) -> Array:
        """Return the best view found, which is no worse than any of `standards`.

        `candidates` are raw starts, and `tips` are ones that lie near a minimum already.
        """
        standards, count = [*map(self._view, standards)], self.descents
        d, k = self.shape
        if d == k or len(self.white.priors) == 1:
            return standards[0]
        exact = self.white.exact_work(k)
        budget = _BUDGETS[k] - min(exact, _DEAREST_EXACT)  # the result needs its error

        self.left = _FOR_SCREENING * budget
        promising = sorted([*standards, *map(self._view, tips[:count])], key=self._value)
        values = self._each(lambda view: self._value(self._view(view)), [*candidates])
        views = [self._view(candidates[i]) for i in np.argsort(values, kind="stable")]
        # The starts that look best often share a basin, so as many again are taken blindly.
        starts = sorted([*promising, *views[:count]], key=self._value)
        starts += [*self.rng.permutation(views[count:])[:count]]

        self.left += _FOR_DESCENTS * budget
        minima = self._each(self._descend, starts)

        self.left += _FOR_ANNEALING * budget
        minima += self._anneal(*min(minima, key=lambda minimum: minimum[0]))
        minima.sort(key=lambda minimum: minimum[0])
        finalists = _distinct([view for _, view in minima])[:_FINALISTS]

        self.left += _FOR_POLISHING * budget - exact * (len(finalists) + len(standards))
        if self.left < 0:  # too dear to compare exactly
            self.cut_short = True
            return finalists[0]
        errors = [self.white.exact_error(view) for view in finalists]
        enough = _FINE["maxls"] * self.fine_work  # for one line search
        polished = [
            self._descend(view, fine=True)[1] if self.left >= enough else view
            for view, error in zip(finalists, errors, strict=True)
            if error <= _NEAR_RIVAL * min(errors)
        ]
        return min(polished + standards, key=self.white.exact_error)

    def _each(self, step: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Take the step for the first item, and for as many more as the work left allows."""

        def if_affordable(position: int) -> Any:
            return step(items[position]) if self.left > 0 or position == 0 else None

        label = "Best line" if self.shape[1] == 1 else "Best plane"
        results = run_chunks(if_affordable, range(len(items)), progress=label, parallel=False)
        self.cut_short |= results[-1] is None
        return [result for result in results if result is not None]

    def _descend(self, view: Array, *, fine: bool = False) -> tuple[float, Array]:
        """Return the log error and the view at a nearby minimum."""
        from scipy import optimize

        options: Any = dict(_FINE if fine else _ROUGH)
        affordable = self.left // (self.fine_work if fine else self.rough_work)
        options["maxfun"] = int(np.clip(affordable, 1, options["maxfun"]))
        found = optimize.minimize(
            self._objective, view.ravel(), (fine,), jac=True, method="L-BFGS-B", options=options
        )
        return float(found.fun), self._view(found.x)

    def _anneal(self, value: float, view: Array) -> list[tuple[float, Array]]:
        """Hop from basin to basin, and return the minima that were met."""

        def hop(_: int) -> tuple[float, Array]:
            nonlocal value, view
            jump = self.rng.standard_normal(view.shape) / np.sqrt(len(view))
            found = self._descend(self._view(view + jump))
            if found[0] < value + _TEMPERATURE * self.rng.exponential():  # Metropolis's rule
                value, view = found
            return found

        return self._each(hop, range(self.descents))

    def _objective(self, flat: Array, fine: bool = False) -> tuple[float, Array]:
        """Return the log error and its gradient; if `fine`, the exact error and more rays."""
        white, rays = self.white, self.fine_rays if fine else self.rays
        self.left -= self.fine_work if fine else self.rough_work
        view = flat.reshape(self.shape)
        value, slopes = log_error(view, white.means, white.factors, white.priors, rays)
        if fine:
            value = float(np.log(white.exact_error(self._view(view)) + TINY))
        return value, slopes.ravel()

    def _value(self, view: Array) -> float:
        return self._objective(view)[0]

    def _view(self, spanning: Array) -> Array:
        return np.linalg.qr(spanning.reshape(self.shape))[0]


def _shared(among: int, total: float, least: int, most: int) -> int:
    """Return the whole share that each of so many gets, within limits."""
    return int(np.clip(total // among, least, most))


def _distinct(views: list[Array]) -> list[Array]:
    """Drop each view that is within a few degrees of an earlier one."""
    kept: list[Array] = []
    for view in views:
        if all(abs(np.linalg.det(view.T @ other)) < _SAME_VIEW for other in kept):
            kept.append(view)
    return kept
