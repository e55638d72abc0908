"""Samplers that know which group each draw came from: counting errors, and its refinements.

Let e(z) be 1 if the rule misclassifies the draw μᵢ + Lᵢ z from group i, and else 0. The error rate
is θ = Σ πᵢ E e(z). Each class averages something with that mean:

    `Naive`        e(z)
    `Antithetic`   (e(z) + e(-z)) / 2
    `Stratified`   e(z), with u'z confined in turn to equally likely slices
    `Controlled`   e(z) - α (c(z) - E c),  where c counts the errors of a simpler rule
    `Line`         E[e(z) | the part of z across u]

The direction u crosses the group's nearest boundaries as squarely as it can. The last four aim at
less variance than counting. Antithetic pairs can fail at that: they double it if the errors lie
symmetrically about the mean.

References
----------
Chapter "Faster estimators", sections "Counting" and "Conditioning on a line".
Chapter "Control variates", for `Controlled`.
Weihs, Calzolari and Röhl (1999), eqs. (8) and (10), for the control and its weight α.
Hammersley and Morton (1956), for antithetic pairs.
Rao (1945) and Blackwell (1947), for conditioning.
"""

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

# Each slice gets enough draws to show its variance, and more slices would gain little.
_DRAWS_PER_SLICE = 32
_MOST_SLICES = 64
_BELOW_ONE = 1 - 2**-53  # Theory: the largest probability whose normal quantile is finite


def outscoring(scores: Array, own: int) -> Array:
    """Mark the rivals that beat group `own`; a tie goes to the first."""
    return np.concatenate([scores[:own] >= scores[own], scores[own + 1 :] > scores[own]])


def misclassified(problem: Problem, source: int, z: Array) -> Array:
    """Return e(z) for each column."""
    scores = problem.scores(problem.points(source, z))
    return np.asarray(outscoring(scores, source).any(axis=0))


def boundary_axes(forms: Forms) -> Array:
    """Return orthonormal columns, ordered by how squarely they cross the nearby boundaries.

    The gradient of a lead is b + 2Az, and its outer product has the mean bb' + 4A². The axes are
    the eigenvectors of the sum of these, in which a boundary counts for less the further off it is.
    """
    sizes = forms.sizes()
    varying = sizes > 0
    if not varying.any():
        return np.eye(forms.b.shape[1])
    A, b, c = forms.only(varying)
    sizes = sizes[varying]
    standard = Forms(A / sizes[:, None, None], b / sizes[:, None], c / sizes)

    nearness = softmax(-(standard.means() ** 2) / 2)
    A, b, _ = standard
    outer_products = b[:, :, None] * b[:, None, :] + 4 * A @ A
    _, axes = np.linalg.eigh(np.tensordot(nearness, outer_products, axes=1))
    axes = axes[:, ::-1]
    largest = axes[np.abs(axes).argmax(axis=0), np.arange(len(axes))]
    return axes * np.sign(largest)  # LAPACK's signs differ between machines


class Naive(Sampler):
    """The share of each group's draws that the rule gets wrong."""

    def integrand(self, stratum: int) -> Integrand:
        return partial(misclassified, self.problem, self.sources[stratum])


class Antithetic(Naive):
    """Each draw paired with its mirror image in the group's mean."""

    draws_per_value = 2

    def integrand(self, stratum: int) -> Integrand:
        e = super().integrand(stratum)
        return lambda z: np.mean([e(z), e(-z)], axis=0)


class Stratified(Sampler):
    """Each group cut into equally likely slices across its nearest boundary."""

    def __init__(self, problem: Problem, n: int) -> None:
        super().__init__(problem)
        possible = n // (_DRAWS_PER_SLICE * len(self.sources))
        self.slices = int(np.clip(possible, 1, _MOST_SLICES))
        self.shares = np.repeat(self.shares / self.slices, self.slices)
        self.directions = [
            boundary_axes(error_forms(problem.rule_on_groups, source))[:, 0]
            for source in self.sources
        ]

    def integrand(self, stratum: int) -> Integrand:
        group, index = divmod(stratum, self.slices)
        u = self.directions[group]

        def values(z: Array) -> Array:
            t = u @ z
            quantile = (index + ndtr(t)) / self.slices  # uniform within the slice
            t_in_slice = ndtri(np.minimum(quantile, _BELOW_ONE))
            moved = z + np.outer(u, t_in_slice - t)
            return misclassified(self.problem, self.sources[group], moved)

        return values


class Controlled(Sampler):
    """Procedures 1 and 2: a simpler rule's errors as the control.

    Each draw gets the α of eq. (10) that is fitted to the other draws, so there is no bias.

    Where that rule's error has no exact mean (LDA with more than three groups), the control is
    the number of rivals that outscore the true group under it. Either way the control is a whole
    number and the error is 0 or 1, so no sample can give a slope beyond ±1.
    """

    def __init__(self, problem: Problem, control: Rule) -> None:
        super().__init__(problem)
        control_on_groups = RuleOnGroups.of(problem.groups, control)
        self.control_scores = Scorer(control_on_groups.belief, problem.centre, control.view)
        try:
            self.control_means = group_errors(control_on_groups)[:, 0]
        except NotExactError:
            self.control_means = pairwise_errors(control_on_groups).rates.sum(axis=1)
            self.reach = len(problem.groups) - 1

    def integrand(self, stratum: int) -> Integrand:
        source = self.sources[stratum]

        def values(z: Array) -> Array:
            points = self.problem.points(source, z)
            e = outscoring(self.problem.scores(points), source).any(axis=0)
            rivals_ahead = outscoring(self.control_scores(points), source).sum(axis=0)
            c = np.minimum(rivals_ahead, self.reach)  # with a reach of 1, the control's own error
            fit = Regression(np.asarray(e, float), c[:, None])
            adjusted, _ = fit.left_out(self.control_means[[source]])
            return adjusted

        return values


class Line(Sampler):
    """The exact chance of an error on the line through each draw.

    With z = t u + y, each lead is the quadratic (u'Au) t² + (b + 2Ay)'u t + q(y) in a normal t.
    """

    def integrand(self, stratum: int) -> Integrand:
        forms = error_forms(self.problem.rule_on_groups, self.sources[stratum])
        # Rotated so that u is the first axis.
        A, b, c = forms.substitute(boundary_axes(forms), np.zeros(forms.b.shape[1]))

        def values(z: Array) -> Array:
            y = z[1:]
            quadratic = A[:, 0, :1]
            linear = b[:, :1] + 2 * A[:, 0, 1:] @ y
            constant = c[:, None] + b[:, 1:] @ y
            for row, A_yy in zip(constant, A[:, 1:, 1:], strict=True):
                row += np.einsum("dn,dn->n", y, A_yy @ y)
            return probability_on_lines(quadratic, linear, constant)

        return values

    def could_hide(self, n: int) -> float:
        return self.problem.unmet_errors(n)
