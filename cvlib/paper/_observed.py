"""The proposal of §4.2 for real data: take the control's mean from the observed sample.

Both error rates are by leave-one-out. The control's mean is its exact error rate under the model
that it fits to the whole sample: groups with the pooled covariance for procedure 1, and the groups
on the fitted line for procedure 2. So the estimate of eq. (8) is

    error - α (error_cv - that fitted rate),

in which the fitted rate varies from sample to sample. Its saving is 1 - var(estimate) / var(error).

The paper proposes this, but computes its Table 2 with the mean under the true groups instead.

No unbiased estimator from the sample can pass a limit, which the second part of this file computes.
Let z be a point of group i in that group's standard units, and m(z) be 1 if the Bayes rule
misclassifies it. The rule is optimal, so moving its boundaries changes the error only to second
order. The error's derivatives by the group's mean and covariance, in those units, are therefore

    πᵢ hᵢ  and  πᵢ Hᵢ / 2,      where  hᵢ = E[m z]  and  Hᵢ = E[m (z z' - I)].

With N points from each group and known priors, the bound of Cramér and Rao is

    variance ≥ Σ πᵢ² (|hᵢ|² + |Hᵢ|² / 2) / N,

where |·|² is the sum of the squared entries. We take the two expectations over Sobol points, which
serve in any dimension.

References
----------
Chapter "Simulations", sections "From data alone" and "The limit for any unbiased estimator".
Weihs, Calzolari and Röhl (1999), §4.2.
Rao (1945), for the bound.
"""

import math
from functools import partial

import numpy as np

from cvlib._estimate import Estimate
from cvlib._groups import Groups, densities
from cvlib._rates.error_rate import error_rate
from cvlib._rules import leading_direction, qda
from cvlib._types import Array
from cvlib.paper._design import Design, stream
from cvlib.paper._experiment import block_size, draw, left_out_errors, moments_of, repeat
from cvlib.paper._fitted_errors import bayes_errors, errors_on_lines
from cvlib.paper._printed import simulation
from cvlib.paper._results import average, centred, slope

# Theory: beyond the plane, a fitted model's error is sampled, with this many draws for each point
# of the sample. A posterior varies less than half as much as a count, so with equal priors that
# adds under 1% of the variance of a counted rate.
_DRAWS_PER_POINT = 50
# Measured: for a sample of 300 points those draws take about 10 ms, so the samples are limited.
_MOST_SAMPLES_IN_SPACE = 1000


def observed_sample(design: Design, number: int) -> dict[str, Estimate]:
    """Run both procedures from data alone, and set them beside the limit on any saving.

    Procedure 2 is without the slip of `published_projection`. The priors are known.

    Parameters
    ----------
    design : Design
        Its V x W samples are those of ``design.experiment(number, "estimated")``. Groups with more
        than two features get at most 1,000 samples.
    number : {1, 2, 3}
        The simulation.

    Returns
    -------
    dict of str to Estimate
        Savings are shares of the variance of QDA's leave-one-out error rate, and NaN if that never
        varies. For procedure 1, "saved1" is the saving at α = 1, "saved_at_best1" that at the
        optimal α, and "bias1" the estimate's mean at α = 1 less that of QDA's rate; and likewise
        for procedure 2. "limit" is the saving at the Cramér-Rao bound for the Bayes error.
        "saved_fitted" is that of the fitted groups' own Bayes error. "bias_fitted" and
        "bias_naive" are the means of that figure and of QDA's rate, less the true Bayes error.

    Examples
    --------
    >>> found = observed_sample(Design(V=20), 1)
    >>> print(f"{found['saved1'].value:.0%} ± {found['saved1'].standard_error:.0%}")
    27% ± 2%
    """
    simulation(number)  # refuses any other number
    groups, size = design.groups[number], design.V * design.W
    if groups.dimension > 2:
        size = min(size, _MOST_SAMPLES_IN_SPACE)
    for_samples, for_integrals = np.random.default_rng(stream(design, number, "estimated")).spawn(2)

    measure = partial(_measure, groups, design.N)
    rates = repeat(measure, block_size(groups, design.N), (1, size), for_samples)
    fitted, lda_means, by_line, line_means = rates[:, 0]
    # The same seed and blocks gave the same samples as for Table 2, which has the other two rates.
    table2 = design.experiment(number, "estimated")
    errors = table2.errors.ravel()[:size]
    by_lda = table2.control(1, as_published=True).errors.ravel()[:size]

    found = {}
    for procedure, control in (1, by_lda - lda_means), (2, by_line - line_means):
        alpha = slope(control, errors)
        found[f"saved{procedure}"] = _saving(_squares(errors - control), errors)
        found[f"saved_at_best{procedure}"] = _saving(_squares(errors - alpha * control), errors)
        found[f"bias{procedure}"] = average(-control)

    bound = least_variance(groups, design.N, for_integrals)
    found["limit"] = _saving(np.full(size, bound.value), errors, bound.standard_error)

    bayes = error_rate(groups, rng=for_integrals)
    found["saved_fitted"] = _saving(_squares(fitted), errors)
    found["bias_fitted"] = average(fitted - bayes.value, bayes.standard_error)
    found["bias_naive"] = average(errors - bayes.value, bayes.standard_error)
    return found


def _measure(groups: Groups, N: int, task: tuple[int, np.random.Generator]) -> Array:
    """Return QDA's and LDA's fitted rates, and the line's leave-one-out and fitted rates."""
    samples, priors = draw(groups, N, *task), groups.priors
    (by_line,) = left_out_errors(samples, priors, ["projection"])

    moments, _ = moments_of(samples)
    mu, Sigma = moments.means, moments.covariances(0)
    pooled = np.average(Sigma, axis=1, weights=priors, keepdims=True).repeat(len(groups), axis=1)
    v = leading_direction(mu, Sigma)[..., None]

    under = partial(bayes_errors, priors=priors, draws=_DRAWS_PER_POINT * N, rng=task[1])
    line_mean = errors_on_lines(mu, Sigma, priors, v)
    return np.array([under(mu, Sigma), under(mu, pooled), by_line, line_mean])


def _squares(values: Array) -> Array:
    """Return terms whose mean is the unbiased variance."""
    return centred(values) ** 2 * len(values) / (len(values) - 1)


def _saving(squares: Array, errors: Array, shared_error: float = 0.0) -> Estimate:
    """Return 1 - mean(squares) / var(errors), with the delta method's standard error for a ratio.

    At the optimal α a variance is flat in α, so having fitted α adds nothing to that error.
    """
    naive = _squares(errors)
    if not naive.any():
        return Estimate(math.nan, math.inf, "replicated", len(errors))
    left = squares.mean() / naive.mean()
    influence = (squares - left * naive) / naive.mean()
    return average(1 - left - influence, shared_error / naive.mean())


# The limit ----------------------------------------------------------------------------------------


# Measured: on the paper's simulations these leave a relative standard error near 0.1%.
_POINTS, _REPEATS = 2**12, 8


def least_variance(groups: Groups, N: int, rng: np.random.Generator) -> Estimate:
    """Return the bound, with the standard error of its integration."""
    bounds = np.zeros(_REPEATS)
    for run in range(_REPEATS):
        # The square of one estimate would be too large by its variance. A product of two is not.
        first, second = _gradients(groups, rng), _gradients(groups, rng)
        bounds[run] = groups.priors**2 @ np.vecdot(first, second) / N
    error = float(bounds.std(ddof=1) / np.sqrt(_REPEATS))
    draws = 2 * _REPEATS * _POINTS * len(groups)
    value = max(float(bounds.mean()), 0.0)
    return Estimate(value, error, "sobol", draws, degrees_of_freedom=_REPEATS - 1)


def _gradients(groups: Groups, rng: np.random.Generator) -> Array:
    """Return a row for each group, with the entries of hᵢ and of Hᵢ / √2."""
    from scipy.stats import qmc

    d, rule, rows = groups.dimension, qda(groups), []
    z = qmc.MultivariateNormalQMC(np.zeros(d), rng=rng).random(_POINTS)
    for i, (mean, L) in enumerate(zip(groups.means, densities(groups).factors, strict=True)):
        missed = z[rule.scores(mean + z @ L.T).argmax(axis=1) != i]
        h = missed.sum(axis=0) / _POINTS
        H = (missed.T @ missed - len(missed) * np.eye(d)) / _POINTS
        rows.append(np.append(h, H / np.sqrt(2)))
    return np.array(rows)
