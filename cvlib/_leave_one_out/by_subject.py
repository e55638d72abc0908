"""Leaving out whole subjects, by taking each one's rows off the sums of the whole sample.

Let r be a row less its group's mean. If c of a group's n rows leave, the mean moves by

    shift = -Σ r / (n - c),

and the group's scatter S becomes S - Σ r r' - (n - c) shift shift'. The sums run over the rows that
leave, so the work for a subject does not grow with the sample. Subjects of one size are done
together. Where the subtraction would lose its digits, the rule is really refitted.
"""

from functools import partial

import numpy as np

from cvlib._chunks import SECOND, run_chunks
from cvlib._fit import Moments, Sample, add_diagonal, checked_summary
from cvlib._leave_one_out.refitting import (
    FitOptions,
    RowOutcomes,
    is_wide,
    refit_work,
    scores_without,
    without_each_fold,
)
from cvlib._rules import leading_direction
from cvlib._types import Array

_BUDGET = 10 * SECOND  # for the subjects of one rule
_FEWEST_FOLDS = 10
_ENTRIES_AT_ONCE = 2**19
_LEAST_KEPT = 1e-7  # of a variance; with less, the subtraction leaves under nine digits
_TIE = 1e-9  # between scores, which only the very sums of a refit would settle as it does


def affordable_folds(sample: Sample) -> int:
    """Return how many sets of rows can be left out while the sample's owner waits."""
    g, d = len(sample.labels), sample.points.shape[1]
    work = refit_work(sample) if is_wide(sample) else g * (3 * d**3 + 200 * d**2 + 1e4)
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
    if is_wide(sample):
        folds = [*zip(names, np.split(order, starts[1:]), strict=True)]
        return without_each_fold(sample, fit_options, folds, posteriors)
    moments, _ = checked_summary(sample, fit_options.shrinkage, pooled=fit_options.by_rows)
    g, d = moments.means.shape
    blocks = []
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        step = max(_ENTRIES_AT_ONCE // (g * d * (d + size)), 1)
        for some in np.split(alike, range(step, len(alike), step)):
            blocks.append(([names[k] for k in some], order[starts[some, None] + np.arange(size)]))
    choose = partial(_choose, sample, fit_options, moments, posteriors)
    parts = run_chunks(choose, blocks, progress="Leave-one-out")
    return RowOutcomes.joined([rows.ravel() for _, rows in blocks], parts)


def _choose(
    sample: Sample,
    fit_options: FitOptions,
    moments: Moments,
    posteriors: bool,
    block: tuple[list[str], Array],
) -> RowOutcomes:
    """Return the outcomes of some subjects, whose rows have shape (subjects, m)."""
    names, rows = block
    points, codes = sample.points[rows], sample.codes[rows]
    try:
        scores, sound = _scores(moments, fit_options, points, codes)
    except np.linalg.LinAlgError:  # some subject leaves a covariance singular; its refit says which
        scores = np.zeros((len(rows), len(sample.labels), rows.shape[1]))
        sound = np.zeros(len(rows), dtype=bool)
    second, first = np.sort(scores, axis=1)[:, -2:].swapaxes(0, 1)
    sound &= (first - second > _TIE * (1 + np.abs(first))).all(axis=1)
    for k in np.flatnonzero(~sound):
        scores[k] = scores_without(sample, fit_options, rows[k], names[k])
    return RowOutcomes.of(np.hstack([*scores]), codes.ravel(), posteriors)


def _scores(
    moments: Moments, fit_options: FitOptions, points: Array, codes: Array
) -> tuple[Array, Array]:
    """Return the scores (subjects, g, m) as `Downdates` has them, and which subjects' are sound."""
    counts, means, scatters = _without(moments, points, codes)
    freedom, s = np.maximum(counts - 1, 1), fit_options.shrinkage
    within = scatters.diagonal(axis1=2, axis2=3).sum(axis=1)
    sound = (counts > 1).all(axis=1) & (within >= _LEAST_KEPT * moments.within).all(axis=1)

    total = freedom.sum(axis=1, keepdims=True)
    if fit_options.by_rows:
        covariances = scatters.sum(axis=1, keepdims=True) / total[..., None, None]
        before = moments.pooled(s).diagonal()
    else:
        covariances = scatters / freedom[..., None, None]
        before = moments.covariances(s).diagonal(axis1=1, axis2=2)
    if s:
        target = np.where(moments.within > 0, within / total, moments.target())
        covariances = add_diagonal((1 - s) * covariances, s * target)

    factors = np.linalg.cholesky(covariances)
    pivots = factors.diagonal(axis1=2, axis2=3) ** 2  # each variance, given the earlier features
    sound &= (pivots > _LEAST_KEPT * before).all(axis=(1, 2))
    offsets = (points[:, None] - means[:, :, None]).mT  # (subjects, g, d, m)
    if fit_options.rule == "projection":
        v = leading_direction(means, covariances)[:, None, None]
        variances = (v @ covariances @ v.mT)[..., 0]
        deviances = np.log(variances) + (v @ offsets)[:, :, 0] ** 2 / variances
    else:
        white = np.linalg.inv(factors) @ offsets
        deviances = np.log(pivots).sum(axis=2, keepdims=True) + (white**2).sum(axis=2)
    assert fit_options.priors is not None  # MASS's convention, which every caller follows
    with np.errstate(divide="ignore"):
        return 2 * np.log(fit_options.priors)[:, None] - deviances, sound


def _without(moments: Moments, points: Array, codes: Array) -> tuple[Array, Array, Array]:
    """Return the counts, means and scatters without each subject; axes are (subject, group)."""
    subjects, (g, d) = len(points), moments.means.shape
    counts = np.empty((subjects, g), dtype=int)
    means, scatters = np.empty((subjects, g, d)), np.empty((subjects, g, d, d))
    for k in range(g):
        leaving = codes == k
        r = (points - moments.means[k]) * leaving[..., None]
        counts[:, k] = moments.counts[k] - leaving.sum(axis=1)
        left = np.maximum(counts[:, k], 1)[:, None]
        shift = -r.sum(axis=1) / left
        means[:, k] = moments.means[k] + shift
        scatters[:, k] = moments.scatters[k] - r.mT @ r - (left * shift)[..., None] * shift[:, None]
    return counts, means, scatters
