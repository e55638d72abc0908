"""Leave-one-out error rates. With ŷ₋ᵢ the rule fitted to all rows but the i-th,

    error = Σᵢ weightᵢ [ŷ₋ᵢ(xᵢ) ≠ yᵢ].

Each weight is 1 / n or, if priors are given, the group's prior over its number of rows.

This file leaves out each row in turn. It takes the scores from `downdates`, which updates one fit,
and goes to `refitting` only for the rows where that cannot be trusted. `by_subject` leaves out
several rows together, and `interval` turns the misses into an estimate with an interval.

References
----------
Chapter "Resampling", sections "Cross-validation" and "Leave-one-out in practice".
Lachenbruch and Mickey (1968), for the method.
Venables and Ripley (2002), for the conventions of MASS.
"""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cvlib._chunks import run_chunks
from cvlib._estimate import warn_of
from cvlib._fit import Priors, Sample, check_sizes, checked_sample, checked_summary
from cvlib._groups import checked_priors
from cvlib._leave_one_out.downdates import RULES, Downdates
from cvlib._leave_one_out.interval import LeaveOneOut, caution, left_out_error
from cvlib._leave_one_out.refitting import (
    TIE,
    FitOptions,
    RowOutcomes,
    is_wide,
    scores_from_moments,
    scores_without,
)
from cvlib._rates.work import SECOND, span_is_cheaper_than_downdates, work_for_downdates
from cvlib._types import Array

__all__ = ["LeaveOneOut", "leave_one_out"]

# Ties are refitted from the rows in samples up to this size, which are as cheap to
# summarise again as to downdate.
_SMALL_SAMPLE = 200_000  # numbers
# The most by which a posterior may differ from that of a refit.
_POSTERIOR_ERROR = 1e-7

# For speed and memory.
_NUMBERS_PER_BLOCK, _FEWEST_ROWS_PER_BLOCK = 2**18, 256
_WORK_WORTH_THREADS = SECOND / 100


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
    warn_of(caution(sample, fit_options))
    return result


def without_each_row(
    sample: Sample, fit_options: FitOptions, posteriors: bool = False
) -> RowOutcomes:
    """Return each row's outcome under the rule fitted to all the others."""
    (n, d), g = sample.points.shape, len(sample.labels)
    shrinkage, pooled = fit_options.shrinkage, fit_options.by_rows
    if is_wide(sample) and span_is_cheaper_than_downdates(n, g, d):
        from cvlib._leave_one_out.by_subject import without_each_subject  # the paper needs none

        check_sizes(sample, shrinkage, leaving_out=True, pooled=pooled)
        names = [*map(sample.name_row, range(n))]
        return without_each_subject(sample, fit_options, np.arange(n), names, posteriors)

    moments, residuals = checked_summary(sample, shrinkage, leaving_out=True, pooled=pooled)
    downdates = Downdates(moments, fit_options.priors, shrinkage, pooled)
    size = max(_NUMBERS_PER_BLOCK // (g * d), _FEWEST_ROWS_PER_BLOCK, d)
    blocks = []
    for group, r in enumerate(residuals):
        rows = np.flatnonzero(sample.codes == group)
        blocks += [(rows[i : i + size], r[:, i : i + size]) for i in range(0, len(rows), size)]

    outcomes = partial(_outcomes_of_block, sample, fit_options, downdates, posteriors)
    if work_for_downdates(n, g, d) > _WORK_WORTH_THREADS:
        parts = run_chunks(outcomes, blocks, progress="Leave-one-out")
    else:
        parts = [*map(outcomes, blocks)]
    return RowOutcomes.joined([rows for rows, _ in blocks], parts)


def _outcomes_of_block(
    sample: Sample,
    fit_options: FitOptions,
    downdates: Downdates,
    posteriors: bool,
    block: tuple[Array, Array],
) -> RowOutcomes:
    """Return the outcomes for some rows of one group, refitting for those left in doubt."""
    rows, r = block
    group = int(sample.codes[rows[0]])
    lowest, highest = downdates.scores(fit_options.rule, group, r)

    # A choice is in doubt if another group's score may reach the leader's.
    small = sample.points.size <= _SMALL_SAMPLE
    leader = lowest.max(axis=0)
    margin = TIE * (1 + np.abs(leader)) if small else 0
    may_lead = highest > leader - margin
    may_lead[lowest.argmax(axis=0), np.arange(len(rows))] = False
    close = may_lead.any(axis=0)
    fragile = downdates.fragile(group, r)
    vague = posteriors and _posterior_slack(lowest, highest) > _POSTERIOR_ERROR

    scores = lowest
    for i in np.flatnonzero(fragile | close | vague):
        row = rows[i : i + 1]
        if fragile[i] or (small and close[i]) or is_wide(sample):
            scores[:, [i]] = scores_without(sample, fit_options, row, sample.name_row(rows[i]))
        else:
            moments = downdates.moments.without(r.T[[i]], sample.codes[row])
            scores[:, [i]] = scores_from_moments(moments, fit_options, sample.points[row])
    return RowOutcomes.of(scores, sample.codes[rows], posteriors)


def _posterior_slack(lowest: Array, highest: Array) -> Array:
    """Bound how far any posterior can move while the scores stay between their bounds."""
    # A posterior moves by at most a quarter of the change in its log odds, and a score is twice
    # a log.
    with np.errstate(invalid="ignore"):  # a zero prior scores -inf
        widest = np.nan_to_num(highest - lowest).max(axis=0)
    by_log_odds = widest / 2 / 4
    # Nor by more than all groups but the leader can have together.
    others = np.sort(highest, axis=0)[:-1] - lowest.max(axis=0)
    by_the_rest = np.exp(np.minimum(special.logsumexp(others / 2, axis=0), 0))
    return np.minimum(by_log_odds, by_the_rest)
