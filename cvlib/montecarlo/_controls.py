"""Control variates by regression. The chapter "Variance reduction" explains them."""

import math
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cvlib._estimate import AccuracyWarning, Estimate
from cvlib._types import Array, as_floats
from cvlib.montecarlo._average import checked_rows, checked_values, freedom, spread, warn_if_flat
from cvlib.montecarlo._regression import Regression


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
        If all the values are equal, or a control lies too far from its stated mean for chance.

    Examples
    --------
    >>> u = np.random.default_rng(0).random(1000)
    >>> result = control_variates(np.exp(u), u, 0.5)  # e - 1 = 1.718
    >>> print(f"{result.value:.2f} ± {result.standard_error:.3f}")
    1.72 ± 0.002
    """
    values = checked_values(values)
    controls = checked_rows(controls, "controls", len(values))
    means = np.atleast_1d(as_floats(means, "means"))
    if means.shape != controls.shape[1:]:
        raise ValueError(
            f"means must hold one number for each of the {controls.shape[1]} controls, "
            f"not shape {means.shape}."
        )
    fit = checked_fit(values, controls, "use more draws or fewer controls")
    warn_if_flat(values)
    warn_if_off_centre(controls, means, "Check means, and that the draws are independent.")
    unbiased = cross_fitted_estimate(fit, means, "control_variates")
    if cross_fit:
        return unbiased
    value = float(np.mean(values - (controls - means) @ fit.coefficients))
    standard_error = math.hypot(unbiased.standard_error, value - unbiased.value)
    return replace(unbiased, value=value, standard_error=standard_error)


def coefficients(values: Array, controls: Array) -> Array:
    """Return the least-squares slopes, with an intercept; zero for a redundant control."""
    return Regression(values, controls).coefficients


def cross_fitted(values: Array, controls: Array, means: Array) -> Array:
    """Return the adjusted values. None is used in its own fit, so their mean is unbiased."""
    return Regression(values, controls).left_out(means)[0]


def cross_fitted_estimate(fit: Regression, means: Array, method: str) -> Estimate:
    """Return the mean of the adjusted values, with an error bar that allows for the fit.

    Their plain standard error is too small just when it matters: in a sample that missed a tail,
    so that the fit extrapolates to `means`. The jackknife sees that, but overlooks a draw that
    bends the fit to itself. So each draw counts with the larger of the two influences.
    """
    terms, pulls = fit.left_out(means)
    n, value = len(terms), float(terms.mean())
    plain = (terms - value) / n
    influences = np.maximum(np.abs(plain), np.abs(plain + pulls))
    standard_error = spread(influences) * math.sqrt(n)
    # Residuals are skewed as well as heavy-tailed. The half is empirical: see the coverage
    # benchmark, which measures it on smooth, skewed and many-control problems.
    dof = freedom(influences) / (2 if fit.rank else 1)
    return Estimate(value, standard_error, method, n, degrees_of_freedom=dof)


def checked_fit(
    values: Array, controls: Array, remedy: str, *, intercept: bool = True
) -> Regression:
    """Return the regression, provided that it leaves residuals from which to judge its error."""
    fit = Regression(values, controls, intercept=intercept)
    if fit.rank and len(values) < fit.rank + 3:
        raise ValueError(
            f"values: {len(values)} draws are too few to fit {controls.shape[1]} control(s) and "
            f"judge the error; {remedy}."
        )
    return fit


def warn_if_off_centre(controls: Array, means: Array, remedy: str) -> None:
    """Warn the caller's caller of a wrong mean, which gives a bias that no error bar shows."""
    for index, (control, mean) in enumerate(zip(controls.T, means, strict=True)):
        centre = control.mean()
        deviations = control - centre
        noise = spread(deviations) / math.sqrt(len(control))
        # The threshold is extreme because skewed controls make the t statistic heavy-tailed.
        if 1e-12 * abs(centre) < noise < abs(centre - mean) and (
            special.stdtr(freedom(deviations), -abs(centre - mean) / noise) < 1e-12
        ):
            warnings.warn(
                f"Control {index} averages {centre:.6g} ± {noise:.2g} but should have mean "
                f"{mean:.6g}, so the estimate may be biased, or the draws missed a tail. {remedy}",
                AccuracyWarning,
                stacklevel=3,
            )
            return
