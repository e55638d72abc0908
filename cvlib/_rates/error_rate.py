"""A rule's error rate: the public function, and its choice between integrating and sampling.

    θ = Σᵢ πᵢ P(the rule does not choose i | x is from group i).

With ``method="auto"``, `_by_quicker_route` decides in three steps:

1. Two groups are integrated at once. So are more, if an integral applies and takes about a second
   or less. The exception is the triple integral of four groups, which may take far longer.
2. If one might apply and would take under a minute, a pilot estimates the work of sampling. The
   integral is used unless it costs several times as much.
3. Otherwise the error is sampled. `sampling.auto` says how.

A classifier that is not a `Rule` is always sampled; see `sampling.regret`.

References
----------
Chapter "Exact error rates", section "Where sampling is still needed".
Chapter "Faster estimators", section "Which to use".
Weihs, Calzolari and Röhl (1999), for the problem.
"""

import math
import numbers
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from cvlib._chunks import one_blas_thread
from cvlib._estimate import Estimate, half_width, warn_of
from cvlib._groups import Groups
from cvlib._rates.classifiers import BlackBox, Classifier, checked_classifier
from cvlib._rates.exact import (
    EXACT,
    NotExactError,
    distortion,
    exact_error,
    needs_inclusion_exclusion,
    rounding_error,
)
from cvlib._rates.rule_on_groups import RuleOnGroups
from cvlib._rates.sampling import SAMPLERS, Outcome, sampled_error
from cvlib._rates.sampling.auto import Request
from cvlib._rates.sampling.problem import Problem
from cvlib._rates.sampling.regret import BlackBoxProblem, with_regret
from cvlib._rates.sampling.runs import Goal
from cvlib._rates.work import MINUTE, SECOND, work_for_inclusion_exclusion, work_per_region
from cvlib._rules import Rule, qda
from cvlib._types import TINY, Seed, as_count, as_generator

METHODS = ("auto", "exact", *SAMPLERS, "pairwise")

_FOR_ANY_CLASSIFIER = "auto", "naive", "lda", "projection", "antithetic", "posterior"

# The defaults that `error_rate` documents.
_DEFAULT_RTOL, _DEFAULT_DRAWS = 1e-3, 100_000
# The accuracy for four groups, if the user gave `n` and so no tolerance.
_QUADRATURE_RTOL = 1e-6
# An exact result is worth this many times the work of sampling.
_WORTH_OF_EXACTNESS = 3
# Theory: rounding below this share of the standard error would add only 5% to it.
_SLIGHT_ROUNDING = 1 / 3


def error_rate(
    groups: Groups,
    rule: Classifier | None = None,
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
    rule : Rule, fitted model or function, optional
        By default the Bayes rule, ``qda(groups)``. A `Rule` must list the groups in the same order.
        Anything else must have a method ``predict(X)``, or be a function of X, that returns one of
        the groups' labels for each row. scikit-learn's linear and quadratic models count as a
        `Rule`, also in a pipeline after affine steps such as scalers and PCA.
        For any other classifier, ``"auto"`` estimates by how much its error exceeds the
        Bayes error (its regret), and adds the two.
    method : str, optional
        ``"auto"`` is exact where it can be, unless sampling is clearly quicker, and otherwise
        combines estimators after a pilot. ``"exact"`` covers up to three groups, boundaries that
        lie in a line or a plane, and the Bayes rule for four groups. For those four it stops at
        `atol` or `rtol`, if one is given, and its bound on the error is then the standard error.

        The unbiased estimators are ``"naive"``, ``"lda"`` (the paper's procedure 1),
        ``"projection"`` (procedure 2), ``"antithetic"`` and ``"posterior"`` for any classifier;
        and ``"stratified"``, ``"line"``, ``"pairwise"``, ``"importance"`` and ``"sobol"`` for a
        `Rule`.
    n : int, optional
        The total number of draws, pilot included; some methods leave a few unused.
        With a tolerance it is the budget, which is otherwise about a minute of one core. For a
        classifier that is not a `Rule` it counts predictions, and the default is two million.
    atol, rtol : float, optional
        Stop once the 95% half-width is within `atol`, or within `rtol` times the estimate. With
        no tolerance and no `n`, ``"auto"`` takes ``rtol=1e-3``, and any other ``n=100_000``.
    rng : int or numpy.random.Generator, optional
        The seed. The result does not depend on the number of cores.

    Returns
    -------
    Estimate
        Its ``method`` names what was used, such as ``"importance+pairwise"`` for ``"auto"``.
        ``"importance"`` tilts only the groups whose errors are rare. If there are none, it is the
        same estimator as ``"posterior"``, and goes by that name.

    Raises
    ------
    ValueError
        For bad input, and for ``"exact"`` where no exact method exists.

    Warns
    -----
    AccuracyWarning
        If the budget ends before the tolerance is met, the errors are too rare for the method to
        see, or an exact result may be off by more than 1e-8 of itself, as it may when a covariance
        is nearly singular.

    Notes
    -----
    **Time.** With default arguments a call ends within about a minute of one core. ``"auto"``
    counts the work of each route, the exact one included, and warns if the minute did not suffice.
    A method that you name, or an `n` that you give, takes however long it needs. The pairwise
    controls and importance sampling solve g (g - 1) problems of order d³. ``"auto"`` goes without
    them when that would take most of its minute, and then warns if errors are rare.

    **Exact results.** Quadrature for four groups takes up to half a minute if they are nearly the
    same, and may then miss its tolerance, with a warning. Rounding limits every method once a
    group's correlation matrix has a condition number of about 1e7. An exact result then comes with
    a warning, and its standard error is a bound that is often 100 times too large. A rate below
    about 1e-300 underflows, and is returned as 0.

    **Estimates.** Every estimate lies between 0 and 1. One with the pairwise control is also moved
    into the bounds that the exact pairs give, if chance took it outside. That can only bring it
    nearer the truth. Apart from such moves, every estimator is unbiased for a fixed `n`. Stopping
    at a tolerance adds a relative bias of the order of `rtol` squared, which matters only if that
    is very loose. An estimate that contradicts the exact bounds beyond chance is replaced by a
    count of errors, with a warning. Where four groups hardly ever meet, the interval of ``"auto"``
    is mostly a bound on what no draw met, and holds more often than 95%.

    **Other classifiers.** One that is not a `Rule` could be wrong where no draw went, so its
    standard error is never below 2 / n. Its default budget also ends after 50 s of predictions.
    That is the one case in which the speed of the machine can change a result, and it comes with a
    warning.

    Examples
    --------
    >>> groups = Groups([[0, 0], [2, 0]], [[[1, 0], [0, 1]], [[1, 0.5], [0.5, 1]]])
    >>> print(f"{error_rate(groups).value:.8f}")
    0.14963855
    >>> estimate = error_rate(groups, method="lda", n=100_000, rng=0)
    >>> print(f"{estimate.value:.2f} ± {estimate.standard_error:.4f}")
    0.15 ± 0.0003
    """
    classifier = checked_classifier(groups, rule)
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}.")
    n, goal = checked_effort(n, atol, rtol, named=method != "auto")
    with one_blas_thread():
        result, doubt = integrate_or_sample(groups, classifier, method, n, goal, as_generator(rng))
    warn_of(doubt)
    return result


def integrate_or_sample(
    groups: Groups,
    rule: Rule | BlackBox,
    method: str,
    n: int | None,
    goal: Goal | None,
    rng: np.random.Generator,
) -> Outcome:
    """Return the error rate for arguments that have been checked."""
    if isinstance(rule, Rule):
        rule_on_groups = RuleOnGroups.of(groups, rule)
        return with_rounding(
            _by_quicker_route(rule_on_groups, method, n, goal, rng), groups, rule_on_groups
        )
    if method not in _FOR_ANY_CLASSIFIER:
        raise ValueError(
            f"{method=} needs a quadratic or linear rule, and only the predictions of this one are "
            f"known; use one of {', '.join(_FOR_ANY_CLASSIFIER)}."
        )
    request = Request(BlackBoxProblem(rule, groups), n, goal, rng)
    if method != "auto":
        return sampled_error(request, method)
    bayes = partial(integrate_or_sample, groups, qda(groups), "auto", None, rng=rng)
    return with_regret(request, 1 - np.eye(len(groups)), bayes)


def with_rounding(outcome: Outcome, groups: Groups, rule_on_groups: RuleOnGroups) -> Outcome:
    """Widen the error bar, and warn, if rounding in the covariances may matter."""
    result, doubt = outcome
    distorted = distortion(groups, rule_on_groups)
    rounding = rounding_error(result.value, distorted.size)
    if rounding <= max(EXACT * result.value, _SLIGHT_ROUNDING * result.standard_error):
        return outcome
    error = math.hypot(result.standard_error, rounding)
    result = replace(result, standard_error=error, bounds=(0.0, 1.0))
    return result, f"{doubt or _may_be_off(result)} {distorted.cause}"


def _by_quicker_route(
    rule_on_groups: RuleOnGroups,
    method: str,
    n: int | None,
    goal: Goal | None,
    rng: np.random.Generator,
) -> Outcome:
    """Return the error rate by the method named or, for "auto", by the module's three steps."""
    if method == "exact":
        try:
            return _exact(rule_on_groups, goal)
        except NotExactError as error:
            raise ValueError(str(error)) from None
    if method != "auto":
        return sampled_error(Request(Problem(rule_on_groups, n or 0), n, goal, rng), method)

    # Whether an integral applies shows only when it is tried.
    work, is_quick = _exact_work(rule_on_groups)
    if is_quick:
        with suppress(NotExactError):
            return _exact(rule_on_groups, None)

    request = Request(Problem(rule_on_groups, n or 0), n, goal, rng)
    is_possible = not is_quick and work < MINUTE
    if is_possible and work < _WORTH_OF_EXACTNESS * request.work_of_sampling():
        with suppress(NotExactError):
            return _exact(rule_on_groups, goal or (lambda value: _QUADRATURE_RTOL * value))

    return sampled_error(request, method)


def _exact_work(rule_on_groups: RuleOnGroups) -> tuple[float, bool]:
    """Return the work of the exact route, and whether step 1 takes it."""
    g, d = rule_on_groups.groups.means.shape
    present = int(np.count_nonzero(rule_on_groups.groups.priors))
    if needs_inclusion_exclusion(rule_on_groups):
        work = work_for_inclusion_exclusion(present, d)
        return work, present < 3 or (present == 3 and work <= SECOND)
    work = present * work_per_region(g, d)
    return work, g == 2 or work <= SECOND


def _exact(rule_on_groups: RuleOnGroups, goal: Goal | None) -> Outcome:
    """Return the integral. With four groups or more, meeting the goal spares it a warning."""
    result, doubt = exact_outcome(*exact_error(rule_on_groups, goal))
    reached = half_width(result.standard_error, math.inf)
    enough = goal and len(rule_on_groups.groups) > 3 and reached <= goal(result.value)
    return result, None if enough else doubt


def exact_outcome(value: float, bound: float) -> Outcome:
    """Return an integral as an estimate, whose standard error is its bound if that matters."""
    if bound <= EXACT * value + TINY:
        return Estimate(value, 0.0, "exact", 0, bounds=(0.0, 1.0)), None
    result = Estimate(value, bound, "exact", 0, bounds=(0.0, 1.0))
    return result, _may_be_off(result)


def _may_be_off(result: Estimate) -> str:
    return (
        f"The error rate {result.value:.6g} may be off by {result.standard_error:.1g}, "
        "which is given as its standard error."
    )


def checked_effort(
    n: int | None, atol: float | None, rtol: float | None, *, named: bool = False
) -> tuple[int | None, Goal | None]:
    """Return the draws and the goal, of which at least one is given or has its default."""
    n = None if n is None else as_count(n, "n")
    for name, tolerance in ("atol", atol), ("rtol", rtol):
        real = isinstance(tolerance, numbers.Real) and not isinstance(tolerance, bool)
        if tolerance is not None and not (real and 0 <= tolerance < math.inf):
            raise ValueError(f"{name} must be a positive number such as 1e-3, not {tolerance!r}.")
    if atol is None and rtol is None:
        if n or named:
            return n or _DEFAULT_DRAWS, None
        rtol = _DEFAULT_RTOL
    if not atol and not rtol:
        raise ValueError("atol or rtol must be positive; no estimate has a half-width of zero.")
    return n, lambda value: max(atol or 0, (rtol or 0) * value)
