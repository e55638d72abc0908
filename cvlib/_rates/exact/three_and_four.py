"""The Bayes error of up to four groups, by inclusion and exclusion.

It is S₂ - S₃ + S₄, where Sₖ sums, over every set of k groups, the integral of the least of their
priors times densities.
"""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import combinations

import numpy as np

from cvlib._chunks import SECOND, WORTH_THREADS, run_chunks
from cvlib._densities import Densities
from cvlib._rates.exact.polar_inversion import (
    SaddlePoint,
    along_rays,
    find_saddle_point,
    over_directions,
    work_per_ray,
)
from cvlib._rates.exact.two_groups import Pairs, bayes_error_of_two
from cvlib._rates.rule_on_groups import Forms, RuleOnGroups, margins
from cvlib._types import Array

MOST_GROUPS = 4


def bayes_error_by_inclusion_exclusion(
    groups: Densities, allowed: Callable[[float], float]
) -> tuple[float, float]:
    """Return the Bayes error and a bound on its error, which aims at ``allowed(value)``."""
    present = np.flatnonzero(np.isfinite(groups.log_weights))
    k = len(present)
    terms = [bayes_error_of_two(groups.only(pair)) for pair in combinations(present.tolist(), 2)]
    value, error = np.sum([(0, 0), *terms], axis=0)
    if k > 2:
        atol = allowed(2 * value / k) / (1 if k == 3 else 20)  # the error is at least 2 S₂ / k
        for members in combinations(present, 3):
            term, bound = smallest_density(groups, np.array(members), atol)
            value, error = value - term, error + bound
    if k > 3:
        term, bound = smallest_density(groups, present, 0.7 * allowed(value))
        value, error = value + term, error + bound
    return float(value), float(error)


def work_for_bayes_error(k: int, d: int) -> float:
    """Return about what `bayes_error_by_inclusion_exclusion` costs for three or four groups."""
    rays = 40 + 1000 / (d + 5)  # the more features, the smoother
    return work_per_ray(d) * (60 * rays if k > 3 else rays)


# --------------------------------------------------------------------------------------------------
# Integrals that involve three or four groups at once, in any dimension.
#
# Both are inverse Laplace transforms in two or three variables, taken in polar coordinates about
# their saddle point. Each returns its value and a bound on its error, and aims for the larger of an
# absolute and a relative tolerance.


_TINY = 1e-305
_FINEST = 1e-12  # relative to the height of the peak


def both_positive(forms: Forms, atol: float, rtol: float = 0.0) -> tuple[float, float]:
    """Return the chance that two forms are positive: invert E exp(s · q) / (s₁ s₂)."""
    means = forms.c + np.trace(forms.A, axis1=1, axis2=2)
    start = 0.2 / (forms.sizes() + np.maximum(means, 0))  # a constant form here is positive
    atol = max(atol, _TINY)
    return _inverse(
        find_saddle_point(forms, np.zeros(2), np.eye(2), start, math.log(atol)), atol, rtol
    )


def smallest_density(groups: Densities, members: Array, atol: float) -> tuple[float, float]:
    """Integrate the least of k weighted densities p: invert ∫ Π p^s / Π s, where Σ s = 1."""
    k, d, atol = len(members), groups.dimension, max(atol, _TINY)
    # The geometric mean is normal in shape. In coordinates y that make it standard, member i's own
    # whitened point is whiteners[i] @ y + residuals[i].
    system = _least_squares(groups, members[None])[0]
    basis, root = np.linalg.qr(system)
    whiteners, residuals = math.sqrt(k) * basis[:, :d].reshape(k, d, d), -basis[:, d].reshape(k, d)
    residuals *= math.sqrt(k) * root[d, d]
    logs = Forms(
        -whiteners.mT @ whiteners / 2,
        -np.einsum("kd,kde->ke", residuals, whiteners),
        groups.offsets[members] - (residuals**2).sum(axis=1) / 2,
    )
    log_mass = float(_log_masses(groups, members[None], root[None])[0])
    peak = find_saddle_point(
        Forms(*(part[1:] - part[0] for part in logs)),
        np.full(k, 1 / k),
        np.vstack([-np.ones(k - 1), np.eye(k - 1)]),
        np.zeros(k - 1),
        math.log(atol) - log_mass,
    )
    peak = peak._replace(height=peak.height + log_mass, log_bound=peak.log_bound + log_mass)
    return _inverse(peak, atol, 0.0)


def geometric_means(groups: Densities, sets: Array) -> Array:
    """Integrate the geometric mean of each row's weighted densities, which bounds their least."""
    size = max(2**18 // (sets.shape[1] * groups.dimension**2), 1)

    def block(start: int) -> Array:
        rows = sets[start : start + size]
        roots = np.asarray(np.linalg.qr(_least_squares(groups, rows), mode="r"))
        return np.asarray(np.exp(_log_masses(groups, rows, roots)))

    blocks = run_chunks(block, range(0, len(sets), size), progress="Overlaps", parallel=False)
    return np.concatenate([*blocks, []])


def work_per_geometric_mean(k: int, d: int) -> float:
    """Return about what one row of `geometric_means` costs."""
    return 1e4 + k * (150 * d**2 + d**3)


def _least_squares(groups: Densities, sets: Array) -> Array:
    """Completing the square in a mean of log densities is the least-squares problem [X, y]."""
    whiteners = groups.whiteners[sets] / math.sqrt(sets.shape[1])
    narrowest = np.take_along_axis(sets, groups.offsets[sets].argmax(axis=1)[:, None], axis=1)
    targets = whiteners @ (groups.means[sets] - groups.means[narrowest])[..., None]
    return np.concatenate([whiteners, targets], axis=3).reshape(len(sets), -1, groups.dimension + 1)


def _log_masses(groups: Densities, sets: Array, roots: Array) -> Array:
    diagonals = np.abs(roots.diagonal(axis1=1, axis2=2))
    log_volumes = groups.dimension * math.log(math.tau) / 2 - np.log(diagonals[:, :-1]).sum(axis=1)
    return np.asarray(groups.offsets[sets].mean(axis=1) - diagonals[:, -1] ** 2 / 2 + log_volumes)


def _inverse(peak: SaddlePoint, atol: float, rtol: float) -> tuple[float, float]:
    if peak.log_bound < math.log(atol):
        return 0.0, math.exp(peak.log_bound)
    m, d = peak.forms.b.shape
    unit = 2 * math.exp(peak.height) / math.tau**m  # opposite directions give conjugates
    least = max(atol / unit, _FINEST, peak.rounding)
    tolerance = min(max(least, rtol) / (4 * m), 1e-3)
    value, error = over_directions(
        lambda directions: along_rays(peak, directions, tolerance),
        m,
        lambda value: max(least, rtol * value),
        first=8 if tolerance > 1e-5 else 16 if d > 20 else 32,
        most=int(5 * (m - 1) * SECOND / work_per_ray(d)),
    )
    return unit * max(value, 0.0), unit * (error + peak.rounding * max(value, 1))


# --------------------------------------------------------------------------------------------------
# S₃: the chance that two rivals both outscore the true group, summed over all such triples.


class Triples:
    """The terms of S₃, each with a cheap bound by which the negligible ones are dropped.

    A term is a group and two rivals. For the Bayes rule, the three terms of a triple are one.
    """

    def __init__(self, rule_on_groups: RuleOnGroups, pairs: Pairs) -> None:
        self.rule_on_groups, self.pairs = rule_on_groups, pairs
        g, d = rule_on_groups.groups.means.shape
        each = work_per_geometric_mean(3, d) if rule_on_groups.is_bayes else 1e4
        self.work_for_bounds = math.comb(g, 3) * each

    @cached_property
    def _terms(self) -> tuple[Array, Array]:
        """The terms as rows, and their bounds in rising order."""
        groups = self.rule_on_groups.groups
        sets = np.array(list(combinations(range(len(groups)), 3))).reshape(-1, 3)
        masses = groups.priors[:, None] * (self.pairs.rates + self.pairs.errors)
        if self.rule_on_groups.is_bayes:
            bounds = (masses + masses.T)[sets, np.roll(sets, 1, axis=1)].min(axis=1)
            bounds = np.minimum(bounds, geometric_means(self.rule_on_groups.truth, sets))
        else:
            sets = np.vstack([np.roll(sets, turn, axis=1) for turn in range(3)])
            bounds = masses[sets[:, :1], sets[:, 1:]].min(axis=1)
        order = bounds.argsort(kind="stable")
        return sets[order], bounds[order]

    def ceiling(self) -> float:
        """Return a bound on S₃."""
        return float(self._terms[1].sum())

    def work(self, atol: float) -> float:
        """Return about what `total` would cost."""
        kept = self._terms[1][self._negligible(atol) :]
        rays = 10 + 2 * np.log10(1 + kept * len(kept) / atol) ** 2
        return float((2e7 + rays * work_per_ray(self.rule_on_groups.groups.dimension)).sum())

    def total(self, atol: float) -> tuple[float, float]:
        """Return S₃ and a bound on its error, which aims at `atol`."""
        (sets, bounds), dropped, rule_on_groups = (
            self._terms,
            self._negligible(atol),
            self.rule_on_groups,
        )
        share = atol / 2 / max(len(sets) - dropped, 1)

        def term(members: Array) -> tuple[float, float]:
            if rule_on_groups.is_bayes:
                return smallest_density(rule_on_groups.truth, members, share)
            source, *rivals = members.tolist()
            prior, forms = (
                rule_on_groups.groups.priors[source],
                margins(rule_on_groups, source, source, rivals),
            )
            value, error = both_positive(forms, share / prior)
            return prior * value, prior * error

        threads = rule_on_groups.groups.dimension >= WORTH_THREADS
        terms = run_chunks(term, sets[dropped:], progress="Triples of groups", parallel=threads)
        value, error = np.sum([(0, bounds[:dropped].sum()), *terms], axis=0)
        return float(value), float(error)

    def _negligible(self, atol: float) -> int:
        return int(np.searchsorted(self._terms[1].cumsum(), atol / 2, side="right"))
