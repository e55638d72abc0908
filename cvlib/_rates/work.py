"""What each computation costs: the one model behind every choice of a method or a sample size.

A clock would let the speed of the machine change a seeded result. So we count *work* instead, in
units of one multiplication within a large matrix product. One core does about 10¹⁰ of those in a
second. Time spent in Python, in logarithms or in waiting for memory is converted at that rate.

In each formula the powers of g (groups), d (features) and n (rows) are those of the algorithm. The
coefficients are measured, but roughly: a time is usually within a factor of three of its formula,
and three groups in very few dimensions can take ten times as long. That is enough: a wrong one
makes a choice slower or a default sample smaller than it might be, but the error bar still
describes what was done.

To measure them again, run ``benchmarks/work.py``. For the main formulas it prints the time taken
over the time predicted, at several sizes. A ratio that is the same everywhere only means a faster
or slower machine. If one drifts with the size, change the coefficient of the term that leads there.
That may change which method a seed gets, and with it the last digits of an estimate.
"""

import math

import numpy as np

from cvlib._types import Array

SECOND = 1e10
MINUTE = 60 * SECOND

# Measured: with fewer features, an integral spends its time in Python, which threads cannot share.
FEATURES_WORTH_THREADS = 40


# Exact integrals ----------------------------------------------------------------------------------


def work_for_pairs(g: int, d: int, is_bayes: bool) -> float:
    """All g (g - 1) pairwise error rates: an eigendecomposition and a contour for each."""
    return g * (g - 1) * (5e6 + 3e4 * d + (6 if is_bayes else 7) * d**3)


def work_per_ray(d: int) -> float:
    """One direction of a double or triple integral: an eigendecomposition, and its nodes."""
    return 3e5 + 3e4 * d + 500 * d**2 + 2 * d**3


def work_for_inclusion_exclusion(g: int, d: int) -> float:
    """The Bayes error of three groups, which takes a circle of rays, or of four, a sphere."""
    rays_in_circle = 40 + 1000 / (d + 5)  # the more features, the smoother the integrand
    rays = 60 * rays_in_circle if g > 3 else rays_in_circle
    return work_per_ray(d) * rays


def work_per_region(g: int, d: int) -> float:
    """One group's error under any rule, or one cell of the confusion matrix."""
    forms = 5e6 + g * (2e5 + 6 * d**3)
    if g <= 2 or d == 1:
        return forms
    if g == 3 and d > 2:
        return forms + work_for_inclusion_exclusion(g, d)
    return forms + 2e7 + 3e6 * g + 6e4 * g**2  # in a plane; any two conics may cross


def work_per_geometric_mean(k: int, d: int) -> float:
    """The integral of the geometric mean of k densities: one QR decomposition."""
    return 1e4 + k * (150 * d**2 + d**3)


def work_for_triple_bounds(g: int, d: int, is_bayes: bool) -> float:
    """An upper bound on every term of S₃."""
    return math.comb(g, 3) * (work_per_geometric_mean(3, d) if is_bayes else 1e4)


def work_for_triples(bounds: Array, atol: float, d: int) -> float:
    """The terms of S₃ that have these bounds, if they share the tolerance `atol` equally."""
    digits = np.log10(1 + bounds * len(bounds) / atol)
    rays = 10 + 2 * digits**2
    return float((2e7 + rays * work_per_ray(d)).sum())


# Sampling an error rate ---------------------------------------------------------------------------


def work_for_whiteners(g: int, d: int, is_bayes: bool) -> float:
    """Inverting the Cholesky factors. Any rule but the Bayes rule has a second set."""
    return 3.0 * g * d**3 * (1 if is_bayes else 2)


def work_per_draw(g: int, d: int, is_bayes: bool) -> float:
    """Drawing a point and scoring it. Any rule but the Bayes rule also needs the true densities."""
    return (g * d * (d + 20) / 2 + 100 * (d + g)) * (1 if is_bayes else 2)


def extra_work_for_controls(g: int) -> float:
    """Ranking the scores of one draw."""
    return 4 * g**2


def extra_work_for_costs(g: int) -> float:
    """The expected cost of each choice at one draw."""
    return 8 * g**2


def extra_work_for_sobol(d: int) -> float:
    """Normal quantiles in place of one pseudo-random draw."""
    return 50 * d


def extra_work_for_mixture(parts: int, d: int) -> float:
    """Tilting one draw, and the mixture's density there."""
    return 120 * parts + d**2


def work_to_set_up_mixture(parts: int, d: int) -> float:
    """The tilted covariance of every part, which each round of sampling factorises again."""
    return parts * (4e6 + 3 * d**3)


def work_for_overlaps(g: int, d: int) -> float:
    """The means of the controls that are geometric means of two and of three groups."""
    return sum(math.comb(g, k) * work_per_geometric_mean(k, d) for k in (2, 3))


# The search for the best line (k = 1) or plane (k = 2) --------------------------------------------


def work_per_exact_view(g: int, d: int, k: int) -> float:
    """Projecting the groups, and their exact error there."""
    return g * work_per_region(g, k) + 40 * g * d**2


def work_per_rough_view(g: int, d: int, k: int, rays: int) -> float:
    """The error along so many rays from each mean, and its gradient. A line has only two."""
    return 5e6 + 14 * g * d**2 * k + 3500 * g**2 * (2 if k == 1 else rays)


def work_per_pair_of_starts(d: int) -> float:
    """The directions that best part two groups."""
    return 8 * d**3


def work_per_newton_step(lines: int, g: int, d: int) -> float:
    """One step for a whole population of lines."""
    return 2e6 + lines * g * (2000 + 8 * d**2)


# Leaving out rows ---------------------------------------------------------------------------------


def work_for_downdates(n: int, g: int, d: int) -> float:
    """The leading term of scoring every row without itself."""
    return n * g * d**2


def span_is_cheaper_than_downdates(n: int, g: int, d: int) -> bool:
    """Whether n fits in the span of the rows cost less than one d × d factorisation per group."""
    return n**3 * (d + g * n) < g * d**3


def work_per_refit(n: int, g: int, d: int) -> float:
    """Fitting a rule to n rows, within their span if that is the smaller."""
    rank = min(n, d)
    return float(n * d * (200 + 4 * rank) + g * (2e6 + 2 * rank**3))


def work_per_subject(g: int, d: int) -> float:
    """Taking one subject off the sums, and factorising what is left."""
    return g * (3 * d**3 + 200 * d**2 + 1e4)


def work_per_neighbour(d: int) -> float:
    """One distance between two rows, and its share of finding the nearest."""
    return d + 250


# Simulating fits to samples -----------------------------------------------------------------------


def work_per_score(d: int, *, linear: bool = False) -> float:
    """One group's score at one point."""
    return d + 80 if linear else d**2 + 15 * d + 80


def work_per_simulated_fit(d: int) -> float:
    """Drawing one group's sample moments, and inverting its covariance."""
    return 3 * d**3 + 700 * d**2 + 2e4


def work_for_importance_draws(n: int, g: int, d: int) -> float:
    """Finding the close pairs, and weighting n draws from a mixture of some 4 g parts."""
    return g**2 / 2 * work_per_geometric_mean(2, d) + n * 4 * g * work_per_score(d)
