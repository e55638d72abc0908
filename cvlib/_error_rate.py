"""A rule's error rate and confusion matrix: exact where possible, otherwise estimated."""

import math
import numbers
import warnings
from collections.abc import Callable

import numpy as np

from cvlib._chunks import one_blas_thread
from cvlib._estimate import AccuracyWarning, Estimate
from cvlib._exact.rates import NotExactError, exact_confusion, exact_error
from cvlib._groups import Groups
from cvlib._rules import Rule, lda, projection, qda, require_groups
from cvlib._sampling import pilot
from cvlib._sampling.confusion import sampled_confusion
from cvlib._sampling.counting import Antithetic, Controlled, Naive, Stratified
from cvlib._sampling.lines import Line
from cvlib._sampling.posterior import Importance, Posterior
from cvlib._sampling.problem import WORK_BUDGET, Problem, Sampler
from cvlib._sampling.runs import fewest_draws, run, run_until
from cvlib._types import Array, Seed, as_count, as_generator

_SAMPLERS: dict[str, Callable[[Problem, int], Sampler]] = {
    "naive": lambda problem, n: Naive(problem),
    "lda": lambda problem, n: Controlled(problem, lda(problem.groups)),
    "projection": lambda problem, n: Controlled(problem, projection(problem.groups)),
    "antithetic": lambda problem, n: Antithetic(problem),
    "stratified": Stratified,
    "posterior": lambda problem, n: Posterior(problem),
    "line": lambda problem, n: Line(problem),
    "importance": lambda problem, n: Importance(problem),
    "sobol": lambda problem, n: Posterior(problem).with_sobol_points(),
}
METHODS = ("auto", "exact", *_SAMPLERS, "pairwise")

_DEFAULT_RTOL = 1e-3
_DEFAULT_DRAWS = 100_000
_FIRST_ROUND = 2**13
_EXACT = 1e-8


def error_rate(
    groups: Groups,
    rule: Rule | None = None,
    *,
    method: str = "auto",
    n: int | None = None,
    atol: float | None = None,
    rtol: float | None = None,
    rng: Seed = None,
) -> Estimate:
    """Return the chance that `rule` misclassifies a point drawn from `groups`.

    Parameters
    ----------
    groups : Groups
        Where the data come from.
    rule : Rule, optional
        By default the Bayes rule, ``qda(groups)``. It must list the groups in the same order.
    method : str, optional
        ``"auto"`` is exact where it can be, and otherwise combines estimators after a pilot.
        ``"exact"`` covers two groups, and boundaries that lie in a line or a plane. The unbiased
        estimators are ``"naive"``, ``"lda"`` (the paper's procedure 1), ``"projection"``
        (procedure 2), ``"antithetic"``, ``"stratified"``, ``"posterior"``, ``"line"``,
        ``"pairwise"``, ``"importance"`` and ``"sobol"``.
    n : int, optional
        The total number of draws, pilot included; pairs and Sobol nets may leave a few unused.
        With a tolerance it is the budget, which is otherwise about a minute of one core.
    atol, rtol : float, optional
        Stop once the 95% half-width is within `atol`, or within `rtol` times the estimate. Given
        none of the three, ``"auto"`` takes ``rtol=1e-3`` and a named estimator ``n=100_000``.
    rng : int or numpy.random.Generator, optional
        The seed. The result does not depend on the number of cores.

    Returns
    -------
    Estimate
        Its ``method`` names what ``"auto"`` chose, such as ``"importance+pairwise"``.

    Raises
    ------
    ValueError
        For bad input, and for ``"exact"`` where no exact method exists.

    Warns
    -----
    AccuracyWarning
        If the budget ends before the tolerance is met, the errors are too rare for the method to
        see, or an exact result may be off by more than 1e-8 of itself.

    Examples
    --------
    >>> groups = Groups([[0, 0], [2, 0]], [[[1, 0], [0, 1]], [[1, 0.5], [0.5, 1]]])
    >>> print(f"{error_rate(groups).value:.8f}")
    0.14963855
    >>> estimate = error_rate(groups, method="lda", n=100_000, rng=0)
    >>> print(f"{estimate.value:.2f} ± {estimate.standard_error:.4f}")
    0.15 ± 0.0003
    """
    rule = _checked_rule(groups, rule)
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}.")
    n = None if n is None else as_count(n, "n")
    if method == "auto" and n is None and atol is None and rtol is None:
        rtol = _DEFAULT_RTOL
    goal = _checked_goal(atol, rtol)
    generator = as_generator(rng)

    with one_blas_thread():
        try:
            exact = exact_error(groups, rule) if method in ("auto", "exact") else None
        except NotExactError as error:
            if method == "exact":
                raise ValueError(str(error)) from None
            exact = None
        if exact is None:
            return _estimated(Problem(groups, rule), method, n, goal, generator)
    value, bound = exact
    if bound <= _EXACT * value + 1e-300:
        return Estimate(value, 0.0, "exact", 0, bounds=(0.0, 1.0))
    _warn(f"The exact error rate {value:.6g} may be off by {bound:.1g}, its standard error here.")
    return Estimate(value, bound, "exact", 0, bounds=(0.0, 1.0))


def confusion_matrix(
    groups: Groups, rule: Rule | None = None, *, n: int | None = None, rng: Seed = None
) -> Array:
    """Return the joint probability of each true group (row) and each choice (column).

    Each row sums to its group's prior, and the cells off the diagonal to the error rate.

    Parameters
    ----------
    groups, rule, rng
        As for `error_rate`.
    n : int, optional
        The draws to take where the matrix is not exact: a million, or fewer if that would take
        over a minute. A cell p off the diagonal then has a standard error below sqrt(p / n),
        and far below that when errors are rare.

    Returns
    -------
    numpy.ndarray, shape (g, g)

    Examples
    --------
    >>> confusion_matrix(Groups([0, 2], [1, 1])).round(4)
    array([[0.4207, 0.0793],
           [0.0793, 0.4207]])
    """
    rule = _checked_rule(groups, rule)
    n = None if n is None else as_count(n, "n", minimum=2 * len(groups))
    generator = as_generator(rng)
    with one_blas_thread():
        try:
            cells, bound = exact_confusion(groups, rule)
        except NotExactError:
            problem = Problem(groups, rule)
            return sampled_confusion(problem, n or min(10**6, _budget(problem)), generator)
    if bound > _EXACT:
        _warn(f"A cell of the exact confusion matrix may be off by {bound:.1g}.")
    return cells


def _estimated(
    problem: Problem,
    method: str,
    n: int | None,
    goal: Callable[[float], float] | None,
    rng: np.random.Generator,
) -> Estimate:
    n = n or (_DEFAULT_DRAWS if goal is None else _budget(problem))
    name, spent = method, 0
    sampler: Sampler
    if method == "auto":
        sampler, name, spent = pilot.choose(problem, n, goal, rng)
    elif method == "pairwise":
        sampler, spent = pilot.pairwise(problem, n, rng)
    else:
        sampler = _SAMPLERS[method](problem, n if goal is None else min(n, _FIRST_ROUND))
    least = fewest_draws(sampler)
    if n - spent < least:
        raise ValueError(f"n must be at least {spent + least} for method={method!r} here, not {n}.")

    if goal is None:
        result = run(sampler, n - spent, rng)
    else:
        result = run_until(sampler, goal, max(_FIRST_ROUND, 4 * least), n - spent, rng)
    draws = result.n + spent
    remedy = "Raise n" if method == "auto" else "Use method='auto' or raise n"
    if goal is not None and result.half_width > goal(result.value):
        _warn(
            f"The budget ended after {draws:,} draws, with a half-width of {result.half_width:.2g} "
            f"for an estimate of {result.value:.3g}. {remedy}, or loosen the tolerance.",
            depth=4,
        )
    elif result.unseen_error > max(result.measured_error, result.value / 10):
        _warn(
            f"The errors are too rare for {draws:,} draws of method={method!r} to see, "
            f"so the interval is widened. {remedy}.",
            depth=4,
        )
    return Estimate(
        float(result.value),
        result.standard_error,
        name,
        draws,
        degrees_of_freedom=result.degrees_of_freedom,
        bounds=(0.0, 1.0),
    )


def _budget(problem: Problem) -> int:
    return max(int(WORK_BUDGET / problem.work_a_draw), 256 * len(problem.groups))


def _warn(message: str, depth: int = 3) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=depth)


def _checked_goal(atol: float | None, rtol: float | None) -> Callable[[float], float] | None:
    """Return the half-width that is wanted for a given estimate, if any is."""
    for name, tolerance in ("atol", atol), ("rtol", rtol):
        real = isinstance(tolerance, numbers.Real) and not isinstance(tolerance, bool)
        if tolerance is not None and not (real and 0 <= tolerance < math.inf):
            raise ValueError(f"{name} must be a positive number such as 1e-3, not {tolerance!r}.")
    if atol is None and rtol is None:
        return None
    if not atol and not rtol:
        raise ValueError("atol or rtol must be positive; no estimate has a half-width of zero.")
    return lambda value: max(atol or 0, (rtol or 0) * value)


def _checked_rule(groups: Groups, rule: Rule | None) -> Rule:
    require_groups(groups)
    if rule is None:
        return qda(groups)
    if not isinstance(rule, Rule):
        raise ValueError(f"rule must be a cvlib.Rule, such as cvlib.lda(groups), not {rule!r}.")
    if (len(rule.model), rule.dimension) != (len(groups), groups.dimension):
        raise ValueError(
            f"rule chooses among {len(rule.model)} groups from {rule.dimension} features, but "
            f"groups has {len(groups)} groups and {groups.dimension} features."
        )
    labels = rule.model.labels
    if any(
        label in groups.labels and groups.labels.index(label) != k for k, label in enumerate(labels)
    ):
        raise ValueError(
            f"rule lists the groups as {labels} but groups as {groups.labels}; use one order."
        )
    return rule
