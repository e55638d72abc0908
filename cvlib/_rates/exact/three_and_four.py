"""Three and four groups in any dimension, as double and triple contour integrals.

The Bayes rule chooses the largest fⱼ(x), and its error is the integral of all the others. By
inclusion and exclusion that is

    θ = S₂ - S₃ + S₄ - ...,                                                                  (1)

where Sₖ adds up the *overlap* ∫ min fⱼ dx of every set of k groups. So three groups need the three
overlaps of their pairs, from `two_groups`, and one overlap of all three.

A minimum of three is min(min(a, b), c). The identity of `two_groups` turns the outer minimum into a
power w of the inner one, and by the same residues

    min(a, b)^w = 1/(2πi) ∫ w a^(w-s) b^s / (s (w - s)) ds.

Each factor w cancels a denominator of the step before. So for k groups, with i = √-1,

    ∫ min fⱼ dx = 1/(2πi)^(k-1) ∫ C(s) / (s₁ ⋯ sₖ) ds₂ ⋯ dsₖ,      C(s) = ∫ Π fⱼ(x)^sⱼ dx,      (2)

where the powers sⱼ sum to 1 and have positive real parts.

Equation (1) does not hold for other rules, nor give the confusion matrix. There a draw from one of
three groups has two rivals, with the leads q₁(z) and q₂(z). Each has its tail from `two_groups`,
and the chance that both are ahead is

    P(q₁ > 0, q₂ > 0) = 1/(2πi)² ∫ E exp(s₁ q₁ + s₂ q₂) / (s₁ s₂) ds₁ ds₂.                    (3)

Both integrands are the moment generating function of some quadratic forms, over a product of
linear factors. This module puts them in that shape, and `polar_inversion` integrates it. The number
of features sets only the size of the matrices, not the dimension of the integral.

References
----------
Chapter "Exact error rates", sections "The Bayes error as a sum of overlaps",
"Three groups: a double integral" and "Any rule, and the confusion matrix".
Chernoff (1952), for C(s) at real s as a bound on the overlap.
"""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import combinations

import numpy as np

from cvlib._chunks import run_chunks
from cvlib._densities import Densities
from cvlib._rates.exact.polar_inversion import Transform, inverse_transform
from cvlib._rates.exact.two_groups import Pairs, bayes_error_of_two
from cvlib._rates.rule_on_groups import Forms, RuleOnGroups, leads
from cvlib._rates.work import FEATURES_WORTH_THREADS, work_for_triple_bounds, work_for_triples
from cvlib._types import Array

# Five groups would need a fourfold integral, where sampling is far quicker.
MOST_GROUPS = 4

# How four groups share the allowed error. The one triple integral is by far the dearest, so
# it gets the most, and the shares of all five integrals sum to less than 1.
_SHARE_OF_EACH_THREE, _SHARE_OF_ALL_FOUR = 1 / 20, 0.7
# Theory: E exp(s₁ q₁ + s₂ q₂) exists if each s times the size of its form is below 1/4.
_SAFE_START = 0.2
_ENTRIES_AT_ONCE = 2**18  # limits memory, and changes no result


def bayes_error_by_inclusion_exclusion(
    groups: Densities, allowed: Callable[[float], float]
) -> tuple[float, float]:
    """Return equation (1) for up to four groups, and its error, which aims at ``allowed(θ)``."""
    present = np.flatnonzero(np.isfinite(groups.log_weights))
    g = len(present)

    pairs = [bayes_error_of_two(groups.only(pair)) for pair in combinations(present.tolist(), 2)]
    S2, error = np.sum([(0, 0), *pairs], axis=0)
    theta = S2

    if g >= 3:
        # The tolerance is needed before θ is known, so it is taken at the lower bound 2 S₂ / g.
        atol = allowed(2 * S2 / g) * (1 if g == 3 else _SHARE_OF_EACH_THREE)
        for members in combinations(present, 3):
            overlap, bound = overlap_of(groups, np.array(members), atol)
            theta -= overlap
            error += bound

    if g == 4:
        S4, bound = overlap_of(groups, present, _SHARE_OF_ALL_FOUR * allowed(theta))
        theta += S4
        error += bound
    return float(theta), float(error)


def overlap_of(groups: Densities, members: Array, atol: float) -> tuple[float, float]:
    """Return the overlap of three or four members by equation (2), and a bound on its error.

    The geometric mean G of the k functions fᵢ is normal in shape. Take the coordinates y in which
    G / ∫ G is standard normal, and write sᵢ = 1/k + tᵢ. Since the tᵢ sum to 0,

        C(s) = ∫ G · E exp(Σ tᵢ qᵢ(y)),      with qᵢ = log fᵢ - log f₁ for i = 2, ..., k.
    """
    k, d = len(members), groups.dimension
    Q, R = np.linalg.qr(_least_squares(groups, members[None])[0])

    # Member i whitens the point y to Wᵢ y + rᵢ, so log fᵢ = its offset - |Wᵢ y + rᵢ|² / 2.
    W = math.sqrt(k) * Q[:, :d].reshape(k, d, d)
    r = -Q[:, d].reshape(k, d) * (math.sqrt(k) * R[d, d])
    A = -W.mT @ W / 2
    b = -np.einsum("kd,kde->ke", r, W)
    c = groups.offsets[members] - (r**2).sum(axis=1) / 2

    transform = Transform(
        forms=Forms(A[1:] - A[0], b[1:] - b[0], c[1:] - c[0]),
        # The denominators are s₁ = 1/k - Σ tᵢ, and each other sᵢ = 1/k + tᵢ.
        intercepts=np.full(k, 1 / k),
        slopes=np.vstack([-np.ones(k - 1), np.eye(k - 1)]),
        log_factor=float(_log_integrals_of_G(groups, members[None], R[None])[0]),
    )
    return inverse_transform(transform, start=np.zeros(k - 1), atol=atol)


def both_positive(forms: Forms, atol: float, rtol: float = 0.0) -> tuple[float, float]:
    """Return the chance that two forms are positive by equation (3), and a bound on its error."""
    transform = Transform(forms, intercepts=np.zeros(2), slopes=np.eye(2))
    # The mean keeps the start finite for a constant form, which is positive if it comes here.
    start = _SAFE_START / (forms.sizes() + np.maximum(forms.means(), 0))
    return inverse_transform(transform, start, atol, rtol)


# The geometric mean G of some fᵢ, whose integral is C(s) at equal powers --------------------------


def geometric_means(groups: Densities, sets: Array) -> Array:
    """Return ∫ G dx for the groups in each row of `sets`. That is at least their overlap."""
    size = max(_ENTRIES_AT_ONCE // (sets.shape[1] * groups.dimension**2), 1)

    def block(start: int) -> Array:
        some = sets[start : start + size]
        R = np.asarray(np.linalg.qr(_least_squares(groups, some), mode="r"))
        return np.exp(_log_integrals_of_G(groups, some, R))

    blocks = run_chunks(block, range(0, len(sets), size), progress="Overlaps", parallel=False)
    return np.concatenate([*blocks, []])


def _least_squares(groups: Densities, sets: Array) -> Array:
    """Return [X, t] for each set, such that log G(x) = the mean offset - |X x - t|² / 2.

    Completing the square is thus a least-squares problem, which QR solves without squaring X.
    """
    count, k = sets.shape
    X = groups.whiteners[sets] / math.sqrt(k)
    # x is measured from the narrowest group, which would lose the most to a far origin.
    narrowest = np.take_along_axis(sets, groups.offsets[sets].argmax(axis=1)[:, None], axis=1)
    t = X @ (groups.means[sets] - groups.means[narrowest])[..., None]
    return np.concatenate([X, t], axis=3).reshape(count, -1, groups.dimension + 1)


def _log_integrals_of_G(groups: Densities, sets: Array, R: Array) -> Array:
    """Return log ∫ G dx for each set, from the triangular factor R of its [X, t]."""
    diagonals = np.abs(R.diagonal(axis1=1, axis2=2))
    residuals = diagonals[:, -1]
    log_heights = groups.offsets[sets].mean(axis=1) - residuals**2 / 2
    log_determinants = np.log(diagonals[:, :-1]).sum(axis=1)
    log_volumes = groups.dimension * math.log(2 * math.pi) / 2 - log_determinants
    return log_heights + log_volumes


# S₃ among many groups, as the mean of a control variate -------------------------------------------


class Triples:
    """The terms of S₃, each with a cheap bound by which the negligible ones are dropped.

    For any rule, a term is πᵢ times the chance that two given rivals both outscore i: equation (3).
    For the Bayes rule, the three terms of a triple add up to its overlap: equation (2).
    """

    def __init__(self, rule_on_groups: RuleOnGroups, pairs: Pairs) -> None:
        self.rule_on_groups = rule_on_groups
        self.pairs = pairs
        g, d = rule_on_groups.groups.means.shape
        self.work_for_bounds = work_for_triple_bounds(g, d, rule_on_groups.is_bayes)

    def ceiling(self) -> float:
        """Return a bound on S₃."""
        _, bounds = self._terms
        return float(bounds.sum())

    def work(self, atol: float) -> float:
        """Return about what `total` would cost."""
        _, bounds = self._terms
        kept = bounds[self._negligible(atol) :]
        return work_for_triples(kept, atol, self.rule_on_groups.groups.dimension)

    def total(self, atol: float) -> tuple[float, float]:
        """Return S₃ and a bound on its error, which aims at `atol`.

        Half of that goes to the terms that are dropped, and the others share the rest.
        """
        rule_on_groups, groups = self.rule_on_groups, self.rule_on_groups.groups
        sets, bounds = self._terms
        dropped = self._negligible(atol)
        share = atol / 2 / max(len(sets) - dropped, 1)

        def term(members: Array) -> tuple[float, float]:
            if rule_on_groups.is_bayes:
                return overlap_of(rule_on_groups.truth, members, share)
            source, *rivals = members.tolist()
            prior = groups.priors[source]
            forms = leads(rule_on_groups, source, source, rivals)
            value, error = both_positive(forms, share / prior)
            return prior * value, prior * error

        threads = groups.dimension >= FEATURES_WORTH_THREADS
        terms = run_chunks(term, sets[dropped:], progress="Triples of groups", parallel=threads)
        value, error = np.sum([(0, bounds[:dropped].sum()), *terms], axis=0)
        return float(value), float(error)

    @cached_property
    def _terms(self) -> tuple[Array, Array]:
        """The terms as rows of three groups, and their bounds, in rising order of those."""
        groups = self.rule_on_groups.groups
        sets = np.array(list(combinations(range(len(groups)), 3))).reshape(-1, 3)
        masses = groups.priors[:, None] * (self.pairs.rates + self.pairs.errors)
        if self.rule_on_groups.is_bayes:
            # Three groups overlap no more than any two of them, nor than their geometric mean.
            pair_overlaps = masses + masses.T
            by_pairs = pair_overlaps[sets, np.roll(sets, 1, axis=1)].min(axis=1)
            bounds = np.minimum(by_pairs, geometric_means(self.rule_on_groups.truth, sets))
        else:
            # Each member is the source in turn. Both rivals are ahead no more often than either.
            sets = np.vstack([np.roll(sets, turn, axis=1) for turn in range(3)])
            bounds = masses[sets[:, :1], sets[:, 1:]].min(axis=1)
        order = bounds.argsort(kind="stable")
        return sets[order], bounds[order]

    def _negligible(self, atol: float) -> int:
        """Return how many of the smallest terms stay within half of `atol` together."""
        _, bounds = self._terms
        return int(np.searchsorted(bounds.cumsum(), atol / 2, side="right"))
