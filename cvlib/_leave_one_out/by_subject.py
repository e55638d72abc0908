"""Leaving out whole subjects, by taking each one's rows off the sums of the whole sample.

Let r be a row less its group's mean. If c of a group's n rows leave, the mean moves by

    shift = -Σ r / (n - c),

and the group's scatter S becomes S - Σ r r' - (n - c) shift shift'. The sums run over the rows that
leave, so the work for a subject does not grow with the sample. Subjects of one size are done
together. Where the subtraction would lose its digits, or the features outnumber the rows, the rule
is really refitted.

References
----------
Chapter "Resampling", section "Leave-one-out in practice".
Venables and Ripley (2002), for the conventions of MASS, which the sums follow.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from cvlib._chunks import run_chunks
from cvlib._fit import Moments, Sample, checked_summary
from cvlib._leave_one_out.refitting import TIE, FitOptions, RowOutcomes, is_wide, scores_without
from cvlib._rates.work import SECOND, work_per_refit, work_per_subject
from cvlib._rules import leading_direction
from cvlib._types import Array

# The work for the subjects of one rule, and the folds that there are however long they
# take.
_BUDGET = 10 * SECOND
_FEWEST_FOLDS = 10
# Theory: if less than this share of a variance is kept, the subtraction leaves under nine digits.
_LEAST_KEPT = 1e-7
_ENTRIES_AT_ONCE = 2**19  # limits memory, and changes no result


def affordable_folds(sample: Sample) -> int:
    """Return how many sets of rows can be left out while the sample's owner waits."""
    (n, d), g = sample.points.shape, len(sample.labels)
    work = work_per_refit(n, g, d) if is_wide(sample) else work_per_subject(g, d)
    return max(int(_BUDGET / work), _FEWEST_FOLDS)


def without_each_subject(
    sample: Sample,
    fit_options: FitOptions,
    subjects: Array,
    names: list[str],
    posteriors: bool = False,
) -> RowOutcomes:
    """Return every row's outcome. `subjects` has each row's place among the `names`."""
    order, sizes = np.argsort(subjects, kind="stable"), np.bincount(subjects)
    starts = np.cumsum(sizes) - sizes
    moments = None  # a wide sample has no d × d sums to take rows off
    if not is_wide(sample):
        moments, _ = checked_summary(sample, fit_options.shrinkage, pooled=fit_options.by_rows)
    g, d = len(sample.labels), sample.points.shape[1]
    blocks = []
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        step = max(_ENTRIES_AT_ONCE // (g * d * (d + size)), 1)
        for some in np.split(alike, range(step, len(alike), step)):
            rows = order[starts[some, None] + np.arange(size)]
            blocks.append(([names[k] for k in some], rows))
    outcomes = partial(_outcomes_of_block, sample, fit_options, moments, posteriors)
    parts = run_chunks(outcomes, blocks, progress="Leave-one-out")
    return RowOutcomes.joined([rows.ravel() for _, rows in blocks], parts)


def _outcomes_of_block(
    sample: Sample,
    fit_options: FitOptions,
    moments: Moments | None,
    posteriors: bool,
    block: tuple[list[str], Array],
) -> RowOutcomes:
    """Return the outcomes of some subjects, whose rows have shape (subjects, m)."""
    names, rows = block
    points, codes = sample.points[rows], sample.codes[rows]
    scores = np.zeros((len(rows), len(sample.labels), rows.shape[1]))
    sound = np.zeros(len(rows), dtype=bool)
    if moments is not None:
        with suppress(np.linalg.LinAlgError):  # a refit says which subject leaves a singular fit
            scores, sound = _scores(moments, fit_options, points, codes)
    second, first = np.sort(scores, axis=1)[:, -2:].swapaxes(0, 1)
    sound &= (first - second > TIE * (1 + np.abs(first))).all(axis=1)
    for k in np.flatnonzero(~sound):
        scores[k] = scores_without(sample, fit_options, rows[k], names[k])
    return RowOutcomes.of(np.hstack([*scores]), codes.ravel(), posteriors)


def _scores(
    moments: Moments, fit_options: FitOptions, points: Array, codes: Array
) -> tuple[Array, Array]:
    """Return the scores (subjects, g, m), and which subjects' are sound."""
    s = fit_options.shrinkage
    r = (points - moments.means[codes]) * (moments.within > 0)  # rounding must not make a variance
    rest = moments.without(r, codes)
    sound = np.asarray((rest.counts > 1).all(axis=1))
    sound &= (rest.within >= _LEAST_KEPT * moments.within).all(axis=1)
    rest = replace(rest, counts=np.maximum(rest.counts, 2))  # keeps the unsound ones finite

    if fit_options.by_rows:
        C, before = rest.pooled(s)[:, None], moments.pooled(s)
    else:
        C, before = rest.covariances(s), moments.covariances(s)
    L = np.linalg.cholesky(C)
    pivots = L.diagonal(axis1=2, axis2=3) ** 2  # each variance, given the earlier features
    sound &= (pivots > _LEAST_KEPT * before.diagonal(axis1=-2, axis2=-1)).all(axis=(1, 2))

    offsets = (points[:, None] - rest.means[:, :, None]).mT  # (subjects, g, d, m)
    if fit_options.rule == "projection":
        v = leading_direction(rest.means, C)[:, None, None]
        variances = (v @ C @ v.mT)[..., 0]
        log_dets = np.log(variances)
        distances = (v @ offsets)[:, :, 0] ** 2 / variances
    else:
        log_dets = np.log(pivots).sum(axis=2, keepdims=True)
        distances = ((np.linalg.inv(L) @ offsets) ** 2).sum(axis=2)
    assert fit_options.priors is not None  # as in MASS
    with np.errstate(divide="ignore"):
        return 2 * np.log(fit_options.priors)[:, None] - (log_dets + distances), sound
