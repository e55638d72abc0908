"""Control variates by regression, and Stein's way to make them from a score function.

If the controls c have the known mean μ, then for any β the mean of a value y is that of

    y - β'(c - μ).

`_statistics.Regression` fits the β with the least variance, for each draw from all the others.

Controls come free with a density p whose score s = (log p)' is known. Integrating by parts, for any
polynomial P such that P p vanishes at the edges of the support,

    E [P'(x) + P(x) s(x)] = 0.

References
----------
Chapter "Variance reduction".
Chapter "Stein control variates".
Stein (1981), for the identity.
Belomestny, Iosipoi and Zhivotovskiy (2018), for fitting by the empirical variance.
"""

import math
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy import special

from cvlib._estimate import Estimate, warn_of
from cvlib._labelled import aligned, column_names, in_order, row_names
from cvlib._statistics import Regression
from cvlib._types import Array, as_count, as_floats
from cvlib.montecarlo._average import (
    Function,
    bulk,
    checked_matrix,
    checked_values,
    freedom,
    no_variation,
    require_callable,
    spread,
    too_skewed,
)

# A control's mean is doubted only at an extreme level, because skewed controls make the t
# statistic heavy-tailed; and not if the control varies only by rounding.
_LEVEL_OF_DOUBT = 1e-12
_ROUNDING = 1e-12
_LEVEL_OF_DEPENDENCE, _DRAWS_FOR_DEPENDENCE = 1e-5, 10_000  # these show a correlation of 0.05
_FEWEST_PAIRS = 10  # expected in a cell of that test, for its normal approximation
_SPARE_DRAWS = 3  # Theory: one for the intercept, one to leave out, and one to leave a residual


def control_variates(
    values: ArrayLike, controls: ArrayLike, means: ArrayLike, *, cross_fit: bool = True
) -> Estimate:
    """Estimate a mean with the help of correlated quantities whose means are known.

    Parameters
    ----------
    values : array_like, shape (n,)
        The integrand at independent draws.
    controls : array_like, shape (n,) or (n, k)
        The controls at the same draws, in any units. Constant and collinear ones are ignored.
    means : float or array_like, shape (k,)
        The exact mean of each control.
    cross_fit : bool, optional
        Adjust each draw with coefficients fitted to all the other draws, which makes the estimate
        exactly unbiased. If false, fit once to the whole sample: the textbook estimator, with a
        bias of order k / n, which its standard error then includes.

    Returns
    -------
    Estimate

    Warns
    -----
    AccuracyWarning
        If the controls fit all or nearly all the values perfectly, if the values are too skewed for
        their number, if a control lies too far from its stated mean for chance, or if successive
        draws are correlated, as in a Markov chain.

    Examples
    --------
    >>> u = np.random.default_rng(0).random(1000)
    >>> result = control_variates(np.exp(u), u, 0.5)  # e - 1 = 1.718
    >>> print(f"{result.value:.2f} ± {result.standard_error:.3f}")
    1.72 ± 0.002
    """
    controls = aligned(controls, "controls", row_names(values), "values")
    means = in_order(means, "means", ("controls", column_names(controls)))
    values = checked_values(values)
    controls = checked_matrix(controls, "controls", len(values))
    means = np.atleast_1d(as_floats(means, "means"))
    if means.shape != controls.shape[1:]:
        raise ValueError(
            f"means must hold one number for each of the {controls.shape[1]} controls, "
            f"not shape {means.shape}."
        )
    fit = checked_fit(values, controls, "use more draws or fewer controls")
    unbiased, trouble = cross_fitted_estimate(fit, means, "control_variates")
    remedy = "Check means, and that the draws are independent."
    warn_of(_serial_dependence(values, controls) or off_centre(controls, means, remedy) or trouble)
    if cross_fit:
        return unbiased
    value = float(np.mean(values - (controls - means) @ fit.coefficients))
    standard_error = math.hypot(unbiased.standard_error, value - unbiased.value)
    return replace(unbiased, value=value, standard_error=standard_error)


def cross_fitted_estimate(fit: Regression, means: Array, method: str) -> tuple[Estimate, str]:
    """Return the mean of the adjusted values, and any reason to doubt its error bar.

    Their plain standard error is too small just when it matters: in a sample that missed a tail,
    so that the fit extrapolates to `means`. The jackknife sees that, but overlooks a draw that
    bends the fit to itself. So each draw counts with the larger of the two influences.
    """
    terms, pulls = fit.left_out(means)
    n, value = len(terms), float(terms.mean())
    plain = (terms - value) / n
    jackknifed = plain + pulls
    influences = np.where(np.abs(plain) > np.abs(jackknifed), plain, jackknifed)
    standard_error = spread(influences) * math.sqrt(n)
    estimate = Estimate(value, standard_error, method, n, degrees_of_freedom=freedom(influences))
    deviations = fit.values - fit.values.mean()
    return estimate, _perfect_fit(fit, terms) or too_skewed(influences, deviations)


def _perfect_fit(fit: Regression, terms: Array) -> str:
    """Say so if the controls leave nothing of the values, but for a few draws."""
    # A draw that the controls miss bends the fit at all the others, so fit again without it.
    usual = bulk(terms)
    refit = Regression(fit.values[usual], fit.controls[usual], intercept=fit.intercept)
    residuals = fit.values - (fit.controls - fit.controls[0]) @ refit.coefficients
    finding = f"All {len(terms)} values are equal"
    if refit.coefficients.any():
        finding = f"The controls fit all {len(terms)} values perfectly"
    return no_variation(residuals, fit.values, finding)


def checked_fit(
    values: Array, controls: Array, remedy: str, *, intercept: bool = True
) -> Regression:
    """Return the regression, provided that it leaves residuals from which to judge its error."""
    fit = Regression(values, controls, intercept=intercept)
    if fit.rank and len(values) < fit.rank + _SPARE_DRAWS:
        raise ValueError(
            f"values: {len(values)} draws are too few to fit {controls.shape[1]} control(s) and "
            f"judge the error; {remedy}."
        )
    return fit


def off_centre(controls: Array, means: Array, remedy: str) -> str:
    """Say so if a stated mean seems wrong, which gives a bias that no error bar shows."""
    for index, (control, mean) in enumerate(zip(controls.T, means, strict=True)):
        centre = control.mean()
        deviations = control - centre
        noise = spread(deviations) / math.sqrt(len(control))
        gap = abs(centre - mean)
        if not _ROUNDING * abs(centre) < noise < gap:
            continue
        if special.stdtr(_variance_freedom(deviations), -gap / noise) < _LEVEL_OF_DOUBT:
            return (
                f"Control {index} averages {centre:.6g} ± {noise:.2g} but should have mean "
                f"{mean:.6g}, so the estimate may be biased, or the draws missed a tail. {remedy}"
            )
    return ""


def _serial_dependence(values: Array, controls: Array) -> str:
    """Say so if each draw resembles the one before, which the error bar does not allow for.

    The test is that of each column's lag-1 correlation r, for which r √n is about standard normal.
    Only the side of the median counts, so that heavy tails raise no alarm.
    """
    columns = np.column_stack([each[:_DRAWS_FOR_DEPENDENCE] for each in (values, controls)])
    above = columns > np.median(columns, axis=0)
    n, shares = len(above), above.mean(axis=0)
    usable = n * shares**2 >= _FEWEST_PAIRS  # ties can leave too few above the median
    if not usable.any():
        return ""
    centred = above[:, usable] - shares[usable]
    r = (centred[1:] * centred[:-1]).sum(axis=0) / (centred**2).sum(axis=0)
    if special.ndtr(-r.max() * math.sqrt(n)) > _LEVEL_OF_DEPENDENCE / len(r):
        return ""
    return (
        "Successive draws are correlated, as in a Markov chain, so the interval is probably too "
        "narrow. Thin the chain, or average the estimates of independent chains. If independent "
        "draws were merely sorted, shuffle them."
    )


def _variance_freedom(deviations: Array) -> float:
    """Return the degrees of freedom of a sample variance, from the kurtosis."""
    n = len(deviations)
    squares = (deviations / np.abs(deviations).max()) ** 2
    if not squares.var():
        return n - 1.0
    return min(n - 1.0, float(2 * n * squares.mean() ** 2 / squares.var()))


# Stein's controls ---------------------------------------------------------------------------------


Support: TypeAlias = tuple[ArrayLike, ArrayLike]

_HIGHEST_DEGREE = 20  # powers are collinear to rounding long before this
# Measured: with fewer, the residual hides in tails that no draw has reached, and the intervals
# cover about 90% (benchmarks/montecarlo_coverage.py).
_DRAWS_A_DEGREE = 300


def stein(
    values: ArrayLike,
    points: ArrayLike,
    score: Function,
    *,
    degree: int = 3,
    fit: Literal["evm", "ls"] = "evm",
    support: Support = (-math.inf, math.inf),
) -> Estimate:
    """Estimate a mean with the controls of `stein_controls`, cross-fitted and so unbiased.

    Parameters
    ----------
    values : array_like, shape (n,)
        The integrand at `points`.
    points : array_like, shape (n,) or (n, d)
        Independent draws; the error bar is too narrow for a Markov chain.
    score, degree, support
        As in `stein_controls`.
    fit : {"evm", "ls"}, optional
        Minimise the empirical variance, or the sum of squares without an intercept. The second
        is for comparison: it is far worse when the integrand's mean is not near zero.

    Returns
    -------
    Estimate

    Warns
    -----
    AccuracyWarning
        If there are fewer than 300 draws per degree, if the controls fit all or nearly all the
        values perfectly, if the values are too skewed for their number, if a control's average
        suggests that `score` or `support` is wrong, or if successive draws are correlated.

    Notes
    -----
    Polynomials leave a residual that lives in the far tails, which a small sample misses. The
    interval allows for that, and so is wide beside the standard error; use a few thousand draws.

    Examples
    --------
    >>> x = np.random.default_rng(0).standard_normal(1000)
    >>> result = stein(np.cos(x), x, lambda x: -x)  # exp(-1/2) = 0.6065
    >>> print(f"{result.value:.2f} ± {result.standard_error:.3f}")
    0.61 ± 0.001
    """
    if fit not in ("evm", "ls"):
        raise ValueError(f'fit must be "evm" or "ls", not {fit!r}.')
    points = aligned(points, "points", row_names(values), "values")
    values = checked_values(values)
    checked_matrix(points, "points", len(values))
    controls = _controls(points, score, degree, support, centred=True)
    means = np.zeros(controls.shape[1])
    remedy = "use more draws or a lower degree"
    regression = checked_fit(values, controls, remedy, intercept=fit == "evm")
    result, trouble = cross_fitted_estimate(regression, means, f"stein_{fit}")
    if not trouble and result.n < _DRAWS_A_DEGREE * degree:
        trouble = (
            f"{result.n} draws see too little of the tails for polynomials of degree {degree}, so "
            f"the interval may be too narrow; take {_DRAWS_A_DEGREE * degree} or lower the degree."
        )
    remedy = "Check score, and give support if the density has edges."
    warn_of(_serial_dependence(values, controls) or off_centre(controls, means, remedy) or trouble)
    return result


def stein_controls(
    points: ArrayLike,
    score: Function,
    *,
    degree: int = 3,
    support: Support = (-math.inf, math.inf),
) -> Array:
    """Return controls with mean zero: ``p'(x_i) + p(x_i) * score(x)_i`` for polynomials p.

    Parameters
    ----------
    points : array_like, shape (n,) or (n, d)
        Draws from the distribution, whose tails must be light enough to give the controls a
        finite variance.
    score : callable
        Takes the points and returns the gradient of the log density at each, in the same shape.
        The density's constant factor is not needed.
    degree : int, optional
        The highest degree of p, at most 20. The default is the class of Iosipoi's poster.
    support : pair of float or of array_like, optional
        The lower and upper edge of each coordinate. Only polynomials that vanish at the finite
        edges are used: the others have a mean of zero only if the density vanishes there.

    Returns
    -------
    numpy.ndarray, shape (n, k)
        For each coordinate in turn, the controls of p = 1, x, x**2, ..., each multiplied by
        ``x - edge`` for every finite edge, up to `degree`.

    Examples
    --------
    >>> stein_controls([2.0], lambda x: -x)  # normal: -x, 1 - x², 2x - x³, 3x² - x⁴
    array([[-2., -3., -4., -4.]])
    >>> stein_controls([2.0], lambda x: -np.ones_like(x), support=(0, np.inf))  # exponential
    array([[-1.,  0.,  4.]])
    """
    return _controls(points, score, degree, support, centred=False)


def _controls(
    points: ArrayLike, score: Function, degree: int, support: Support, *, centred: bool
) -> Array:
    """Return the controls. Centring keeps their span, and their digits far from the origin."""
    support = in_order(support, "support", ("edges", None), ("columns", column_names(points)))
    points, scores = _checked_points_and_scores(points, score)
    edges = _checked_edges(support, points)
    degree = as_count(degree, "degree", minimum=max(map(len, edges)))
    if degree > _HIGHEST_DEGREE:
        raise ValueError(f"degree must be at most {_HIGHEST_DEGREE}, not {degree}; 3 is usual.")
    columns = []
    for x, s, roots in zip(points.T, scores.T, edges, strict=True):
        centre = x.mean() if centred else 0.0
        x = x - centre
        # The first P vanishes at the edges, and each further one is x times the last.
        first = Polynomial.fromroots(roots - centre) if len(roots) else Polynomial([1])
        P, derivative = first(x), first.deriv()(x)
        for _ in range(degree + 1 - len(roots)):
            columns.append(derivative + P * s)
            P, derivative = x * P, P + x * derivative
    return np.array(columns).T


def _checked_points_and_scores(points: ArrayLike, score: Function) -> tuple[Array, Array]:
    require_callable(score, "score")
    draws = as_floats(points, "points")
    if draws.ndim not in (1, 2) or draws.size == 0:
        raise ValueError(f"points must have shape (n,) or (n, d), not {draws.shape}.")
    scores = as_floats(score(draws.copy()), "score's result")
    if scores.shape != draws.shape:
        raise ValueError(
            f"score must return the gradient of the log density at each point, "
            f"shape {draws.shape}, not {scores.shape}."
        )
    return draws.reshape(len(draws), -1), scores.reshape(len(draws), -1)


def _checked_edges(support: Support, points: Array) -> list[Array]:
    """Return the finite edges of each coordinate."""
    d = points.shape[1]
    try:
        lower, upper = (np.broadcast_to(np.asarray(edge, dtype=float), d) for edge in support)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"support must be (lower, upper), each one number or {d}, such as (0, np.inf)."
        ) from error
    if not ((lower <= points) & (points <= upper)).all():
        raise ValueError(f"support {support!r} must contain every one of the points.")
    return [pair[np.isfinite(pair)] for pair in np.column_stack([lower, upper])]
