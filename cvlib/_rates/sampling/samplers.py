"""Samplers that count misclassified draws, the two procedures of the paper among them."""

from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from cvlib._rates.exact import NotExactError, group_errors
from cvlib._rates.exact.line_and_plane import probability_on_lines
from cvlib._rates.exact.two_groups import pairwise_errors
from cvlib._rates.rule_on_groups import Forms, RuleOnGroups, error_forms
from cvlib._rates.sampling.problem import Integrand, Problem, Sampler, Scorer
from cvlib._rules import Rule
from cvlib._statistics import Regression
from cvlib._types import Array

_MOST_SLICES = 64


def outscoring(scores: Array, own: int) -> Array:
    """Mark the rivals that beat group `own`; a tie goes to the first."""
    return np.concatenate([scores[:own] >= scores[own], scores[own + 1 :] > scores[own]])


def _misses(problem: Problem, source: int, z: Array) -> Array:
    return np.asarray(outscoring(problem.scores(problem.points(source, z)), source).any(axis=0))


class Naive(Sampler):
    """The share of each group's draws that the rule gets wrong."""

    def integrand(self, stratum: int) -> Integrand:
        return partial(_misses, self.problem, self.sources[stratum])


class Antithetic(Naive):
    """Each draw paired with its mirror image in the group's mean."""

    draws_per_value = 2

    def integrand(self, stratum: int) -> Integrand:
        misses = super().integrand(stratum)
        return lambda z: np.mean([misses(z), misses(-z)], axis=0)


class Stratified(Sampler):
    """Each group cut into equally likely slices across its nearest boundary."""

    def __init__(self, problem: Problem, n: int) -> None:
        super().__init__(problem)
        self.slices = int(np.clip(n // (32 * len(self.sources)), 1, _MOST_SLICES))
        self.directions = [
            boundary_axes(error_forms(problem.rule_on_groups, source))[:, 0]
            for source in self.sources
        ]
        self.shares = np.repeat(self.shares / self.slices, self.slices)

    def integrand(self, stratum: int) -> Integrand:
        group, index = divmod(stratum, self.slices)
        direction = self.directions[group]

        def values(z: Array) -> Array:
            along = direction @ z
            within = ndtri(np.minimum((index + ndtr(along)) / self.slices, 1 - 2**-53))
            moved = z + np.outer(direction, within - along)
            return _misses(self.problem, self.sources[group], moved)

        return values


class Controlled(Sampler):
    """Procedures 1 and 2: a simpler rule's errors as the control, with eq. (10) cross-fitted.

    Where that rule's error has no exact mean (LDA with more than three groups), the control is
    the number of rivals that outscore the true group under it. Either way the control is a whole
    number and the error is 0 or 1, so no sample can give a slope beyond ±1.
    """

    def __init__(self, problem: Problem, control: Rule) -> None:
        super().__init__(problem)
        rule_on_groups = RuleOnGroups.of(problem.groups, control)
        self.control = Scorer(rule_on_groups.belief, problem.centre, control.view)
        try:
            self.means = group_errors(rule_on_groups)[:, 0]
        except NotExactError:
            self.means = pairwise_errors(rule_on_groups).rates.sum(axis=1)
            self.reach = len(problem.groups) - 1

    def integrand(self, stratum: int) -> Integrand:
        source = self.sources[stratum]

        def values(z: Array) -> Array:
            points = self.problem.points(source, z)
            misses = outscoring(self.problem.scores(points), source).any(axis=0)
            rivals = np.minimum(outscoring(self.control(points), source).sum(axis=0), self.reach)
            fit = Regression(np.asarray(misses, float), rivals[:, None])
            return fit.left_out(self.means[[source]])[0]

        return values


# --------------------------------------------------------------------------------------------------
# Conditioning: exact along the direction that matters most, sampled across it.


_ENOUGH_ERRORS = 10


def boundary_axes(forms: Forms) -> Array:
    """Return orthonormal columns, ordered by how squarely they cross the nearby boundaries."""
    A, b, c = forms
    sizes = forms.sizes()
    live = sizes > 0
    if not live.any():
        return np.eye(b.shape[1])
    A, b = A[live] / sizes[live, None, None], b[live] / sizes[live, None]
    distances = c[live] / sizes[live] + np.trace(A, axis1=1, axis2=2)
    normals = b[:, :, None] * b[:, None, :] + 4 * A @ A  # the mean square of each gradient
    axes = np.linalg.eigh(np.tensordot(softmax(-(distances**2) / 2), normals, axes=1))[1][:, ::-1]
    largest = axes[np.abs(axes).argmax(axis=0), np.arange(len(axes))]
    return np.asarray(axes * np.sign(largest))  # LAPACK's signs differ between machines


def unmet_errors(problem: Problem, n: int) -> float:
    """Return the mass of the pairwise errors that are too rare for n draws to have explored."""
    if not problem.can_afford_pairs:
        return np.inf
    masses = problem.groups.priors[:, None] * problem.pairs.rates
    return float(masses[n * masses < _ENOUGH_ERRORS].sum())


class Line(Sampler):
    """The exact chance of an error on the line through each draw."""

    def integrand(self, stratum: int) -> Integrand:
        forms = error_forms(self.problem.rule_on_groups, self.sources[stratum])
        A, b, c = forms.substitute(boundary_axes(forms), np.zeros(forms.b.shape[1]))

        def values(z: Array) -> Array:
            across = z[1:]
            slopes = b[:, :1] + 2 * A[:, 0, 1:] @ across
            heights = c[:, None] + b[:, 1:] @ across
            for height, matrix in zip(heights, A[:, 1:, 1:], strict=True):
                height += np.einsum("dn,dn->n", across, matrix @ across)
            return probability_on_lines(A[:, 0, :1], slopes, heights)

        return values

    def could_hide(self, n: int) -> float:
        return unmet_errors(self.problem, n)
