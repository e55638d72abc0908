"""Leave-one-out error rates. The chapter "Resampling" compares them with the alternatives."""

import warnings
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cvlib._chunks import run_chunks
from cvlib._estimate import AccuracyWarning
from cvlib._fit import Priors, Sample, check_sizes, checked_sample, checked_summary
from cvlib._groups import checked_priors
from cvlib._leave_one_out.downdates import RULES, Downdates
from cvlib._leave_one_out.interval import LeaveOneOut, caution, left_out_error
from cvlib._leave_one_out.refitting import (
    FitOptions,
    RowOutcomes,
    is_wide,
    scores_from_moments,
    scores_without,
    without_each_fold,
)
from cvlib._types import Array

__all__ = ["LeaveOneOut", "leave_one_out"]


def leave_one_out(
    X: ArrayLike,
    y: ArrayLike,
    rule: str = "qda",
    *,
    priors: Priors = None,
    shrinkage: float = 0.0,
    convention: str = "refit",
) -> LeaveOneOut:
    """Classify each row by the rule fitted to all the others, and return the error rate.

    The predictions are those of calling `Groups.fit` once for each row, but come from updates of
    a single fit, in time linear in the rows.

    Parameters
    ----------
    X, y : array_like or DataFrame
        The data, as for `Groups.fit`. Each group needs d + 2 rows, or 3 with shrinkage.
    rule : {"qda", "lda", "projection"}, optional
        Only the projection depends on the features' units.
    priors : array_like or mapping, optional
        As for `Groups.fit`. Given priors also weight the groups' error rates, as they do in
        `error_rate`. By default each fit uses the shares of its own rows.
    shrinkage : float, optional
        As for `Groups.fit`. Its target, too, is estimated without the row.
    convention : {"refit", "mass"}, optional
        ``"mass"`` gives the predictions of ``lda`` and ``qda`` in R's MASS with ``CV=TRUE``, as
        `assess` does. The priors then stay those of all the rows, so that a row's absence does not
        count against its own group. LDA pools the covariances by rows, not by the priors, and
        needs only 3 rows per group and d + g + 1 in all.

    Returns
    -------
    LeaveOneOut
        An `Estimate` with a binomial-type interval, and with the `predictions`.

    Warns
    -----
    AccuracyWarning
        For QDA, if a group has at most twice as many rows as features. Leaving one out then
        changes the rule so much that the interval is unreliable. Shrinkage s lowers the number of
        rows needed by the factor 1 - s, and from 0.5 there is no warning. For the projection, if
        the leading eigenvalue of eq. (12) is tied within its noise, as for symmetric groups.

    Notes
    -----
    The interval is Clopper and Pearson's, widened when the error nears that of guessing or the rows
    per feature are few. The work on n rows grows as n g d², and takes minutes where that passes
    10¹².

    ``convention="mass"`` was compared with MASS 7.3-58.2 on iris, crabs, biopsy, Pima.tr (with its
    own and with equal priors), fgl (LDA only, as MASS refuses QDA), and mlbench's Vowel and Sonar.
    Every prediction is the same, and the posteriors agree within 2e-12.

    Examples
    --------
    >>> result = leave_one_out([0, 1, 2, 6, 5, 7, 8, 9], list("aaaabbbb"), "lda")
    >>> result.value, "".join(result.predictions)
    (0.25, 'aaababbb')
    """
    if not (isinstance(rule, str) and rule in RULES):
        raise ValueError(f"rule must be 'qda', 'lda' or 'projection', not {rule!r}.")
    if not (isinstance(convention, str) and convention in ("refit", "mass")):
        raise ValueError(f"convention must be 'refit' or 'mass', not {convention!r}.")
    sample = checked_sample(X, y)
    shares = None if priors is None else checked_priors(priors, sample.labels)
    fit_options = FitOptions(rule, shares, shrinkage)
    if convention == "mass":
        fit_options = FitOptions.as_in_mass(rule, fit_options.shares(sample.counts), shrinkage)
    result = left_out_error(sample, fit_options, without_each_row(sample, fit_options), shares)
    if doubt := caution(sample, fit_options):
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    return result


# --------------------------------------------------------------------------------------------------
# Leaving out each row in turn: by downdates where they can be trusted, and else by refitting.


_BLOCK = 2**18  # numbers in a working array
_QUICK = 1e8  # multiplications that are done before workers could be started
_SMALL = 200_000  # numbers in a sample that is as cheap to summarise again as to downdate
_POSTERIOR_ERROR = 1e-7


def without_each_row(
    sample: Sample, fit_options: FitOptions, posteriors: bool = False
) -> RowOutcomes:
    """Return each row's outcome under the rule fitted to all the others."""
    (n, d), g = sample.points.shape, len(sample.labels)
    if is_wide(sample) and n**3 * (d + g * n) < g * d**3:  # cheaper than one d x d factorisation
        check_sizes(sample, fit_options.shrinkage, leaving_out=True, pooled=fit_options.by_rows)
        folds = [(sample.name_row(row), np.array([row])) for row in range(n)]
        return without_each_fold(sample, fit_options, folds, posteriors)
    moments, residuals = checked_summary(
        sample, fit_options.shrinkage, leaving_out=True, pooled=fit_options.by_rows
    )
    fits = Downdates(moments, fit_options.priors, fit_options.shrinkage, fit_options.by_rows)
    size = max(_BLOCK // (g * d), 256, d)
    blocks = []
    for group, r in enumerate(residuals):
        rows = np.flatnonzero(sample.codes == group)
        blocks += [(rows[i : i + size], r[:, i : i + size]) for i in range(0, len(rows), size)]
    choose = partial(_choose, sample, fit_options, fits, posteriors)
    long = n * g * d**2 > _QUICK
    parts = run_chunks(choose, blocks, progress="Leave-one-out") if long else map(choose, blocks)
    return RowOutcomes.joined([rows for rows, _ in blocks], [*parts])


def _choose(
    sample: Sample,
    fit_options: FitOptions,
    fits: Downdates,
    posteriors: bool,
    block: tuple[Array, Array],
) -> RowOutcomes:
    """Return the outcomes for some rows of one group, refitting for those left in doubt."""
    rows, r = block
    group = int(sample.codes[rows[0]])
    lowest, highest = fits.scores(fit_options.rule, group, r)
    # Rounding settles a tie, as whole-number data produce; only the very same sums reproduce it.
    small = sample.points.size <= _SMALL
    best = lowest.max(axis=0)
    rivals = highest > best - small * 1e-9 * (1 + np.abs(best))
    rivals[lowest.argmax(axis=0), np.arange(len(rows))] = False
    close, fragile = rivals.any(axis=0), fits.fragile(group, r)
    vague = posteriors and _posterior_slack(lowest, highest) > _POSTERIOR_ERROR
    for i in np.flatnonzero(fragile | close | vague):
        row = rows[i : i + 1]
        if fragile[i] or (small and close[i]) or is_wide(sample):
            lowest[:, [i]] = scores_without(sample, fit_options, row, sample.name_row(rows[i]))
        else:
            moments = fits.moments.without(group, r[:, i])
            lowest[:, [i]] = scores_from_moments(moments, fit_options, sample.points[row])
    return RowOutcomes.of(lowest, sample.codes[rows], posteriors)


def _posterior_slack(lowest: Array, highest: Array) -> Array:
    """Bound how far any posterior can move while the scores stay between their bounds."""
    # Each group's largest possible posterior, summed over all but the leader, bounds every change;
    # so does a quarter of the largest change in the log odds.
    with np.errstate(invalid="ignore"):  # a zero prior scores -inf
        widest = np.nan_to_num(highest - lowest).max(axis=0)
    others = np.sort(highest, axis=0)[:-1] - lowest.max(axis=0)
    rest = np.exp(np.minimum(special.logsumexp(others / 2, axis=0), 0))
    return np.asarray(np.minimum(widest / 8, rest))
