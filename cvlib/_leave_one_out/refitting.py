"""Scoring rows by a rule that is really fitted without them: the definition, and the fallback.

Throughout this package a score is twice the log of prior times density, up to a term that all
groups share. For a group with the mean m and the covariance C, that is

    score = 2 log π - log |C| - (x - m)' C⁻¹ (x - m).

Shrunk by s towards the diagonal D, a covariance is C = (1 - s) S + s D. If the features outnumber
the rows, S has low rank. In the units of s D, C is then the identity off the span of the rows, and
all the work can be done within that span, with no d × d matrix.

References
----------
Chapter "Resampling", section "Cross-validation".
Lachenbruch and Mickey (1968), for leave-one-out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from cvlib._fit import Moments, Sample, check_sizes, checked_spreads, checked_summary, row_weights
from cvlib._groups import Groups
from cvlib._rules import lda, leading_direction, projection, qda
from cvlib._types import Array

# Scores this close, relatively, may be tied, as they often are with whole-number data.
# Rounding then decides, so only the very sums of a refit give the refit's choice.
TIE = 1e-9
# For speed alone.
_WIDE = 100  # features beyond which a fit is worth moving into the span of the rows


@dataclass(frozen=True, eq=False)
class FitOptions:
    """All that a fit needs besides the rows."""

    rule: str
    priors: Array | None  # None for the shares of the rows that each fit has
    shrinkage: float = 0.0
    by_rows: bool = False  # LDA pools by rows, not by priors, and needs no other covariance

    @classmethod
    def as_in_mass(cls, rule: str, priors: Array, shrinkage: float) -> "FitOptions":
        """Return the options with the conventions of R's MASS."""
        return cls(rule, priors, shrinkage, by_rows=rule == "lda")

    def shares(self, counts: Array) -> Array:
        """Return the priors of a fit to so many rows per group."""
        return counts / counts.sum() if self.priors is None else self.priors


class RowOutcomes(NamedTuple):
    """For each row, the group chosen and how far the true group's score falls short of it."""

    choices: Array
    deficits: Array
    posteriors: Array  # (rows, g), or (rows, 0) if they were not asked for

    @classmethod
    def of(cls, scores: Array, codes: Array, posteriors: bool) -> "RowOutcomes":
        """Return the outcomes of scores (g, rows), each twice the log of prior times density."""
        deficits = scores.max(axis=0) - scores[codes, np.arange(len(codes))]
        chances = special.softmax(scores.T / 2, axis=1) if posteriors else np.empty((len(codes), 0))
        return cls(scores.argmax(axis=0), deficits, chances)

    @classmethod
    def joined(cls, rows: Sequence[Array], parts: Sequence["RowOutcomes"]) -> "RowOutcomes":
        """Return the outcomes of blocks of rows, in the order of the sample."""
        order = np.argsort(np.concatenate(rows), kind="stable")
        return cls(*(np.concatenate(field)[order] for field in zip(*parts, strict=True)))


# Refitting ----------------------------------------------------------------------------------------


def scores_from_moments(moments: Moments, fit_options: FitOptions, points: Array) -> Array:
    """Return the scores (g, points) of the rule with those moments."""
    # A feature that varies in these points alone adds the same to every score, however large.
    points = np.where(moments.constant(), moments.means[0], points)
    shares = fit_options.shares(moments.counts)
    if fit_options.by_rows:
        pooled = np.broadcast_to(moments.pooled(fit_options.shrinkage), moments.scatters.shape)
        fitted = qda(Groups(moments.means, pooled, shares))
    else:
        groups = Groups(moments.means, moments.covariances(fit_options.shrinkage), shares)
        fitted = {"qda": qda, "lda": lda, "projection": projection}[fit_options.rule](groups)
    return 2 * fitted.scores(points).T


def scores_from_rows(sample: Sample, fit_options: FitOptions, points: Array) -> Array:
    """Return the same for the rule fitted to a sample."""
    if is_wide(sample):
        check_sizes(sample, fit_options.shrinkage, pooled=fit_options.by_rows)
        return scores_in_span(sample, fit_options, points)
    moments, _ = checked_summary(sample, fit_options.shrinkage, pooled=fit_options.by_rows)
    return scores_from_moments(moments, fit_options, points)


def scores_without(sample: Sample, fit_options: FitOptions, rows: Array, name: str) -> Array:
    """Return the scores of some rows, which a refusal calls `name`, by a fit to the others."""
    try:
        return scores_from_rows(sample.without(rows), fit_options, sample.points[rows])
    except ValueError as error:
        cause = str(error).removeprefix("X: ")
        raise ValueError(f"X: once {name} is left out, {cause}") from None


# Within the span of the rows ----------------------------------------------------------------------


def is_wide(sample: Sample) -> bool:
    """Whether a fit belongs in the span of the rows."""
    return bool(sample.points.shape[1] > max(len(sample.points), _WIDE))


def scores_in_span(sample: Sample, fit_options: FitOptions, points: Array) -> Array:
    """Return the scores (g, points) of the rule fitted to the sample."""
    varying, means, roots, ridge = _factored(sample, fit_options.shrinkage)
    priors = fit_options.shares(sample.counts)
    offsets = [(points[:, varying] - mean).T for mean in means]
    if fit_options.rule == "qda":
        pairs = zip(roots, offsets, strict=True)
        deviances = np.array([_deviances(root / ridge, x / ridge) for root, x in pairs])
    elif fit_options.rule == "lda":
        weights = row_weights(sample.counts) if fit_options.by_rows else priors
        pooled = np.hstack([np.sqrt(w) * root for w, root in zip(weights, roots, strict=True)])
        deviances = _deviances(pooled / ridge, np.hstack(offsets) / ridge).reshape(len(means), -1)
    else:
        v = _direction((means - means[0]).T, roots)
        from_rows = np.array([[np.sum((v @ root) ** 2)] for root in roots])
        variances = from_rows + v**2 @ ridge**2
        deviances = np.log(variances) + (v @ np.array(offsets)) ** 2 / variances
    with np.errstate(divide="ignore"):
        return 2 * np.log(priors)[:, None] - deviances


def groups_in_span(sample: Sample, priors: Array, shrinkage: float) -> Groups:
    """Return the fitted groups within the span. Off it they are alike, so no error rate is lost."""
    _, means, roots, ridge = _factored(sample, shrinkage)
    _, centres, covariances = _inside((means - means[0]).T / ridge, [r / ridge for r in roots])
    return Groups(centres, covariances + np.eye(centres.shape[1]), priors, sample.labels)


def _factored(sample: Sample, shrinkage: float) -> tuple[Array, Array, list[Array], Array]:
    """Return which features vary, and for those the means and the covariances in two parts.

    Group k has the covariance ``roots[k] @ roots[k].T + diag(ridge**2)``.
    """
    spreads, residuals = checked_spreads(sample)
    varying = ~spreads.constant()
    roots = [r[varying] * np.sqrt((1 - shrinkage) / (r.shape[1] - 1)) for r in residuals]
    ridge = np.sqrt(shrinkage * spreads.target()[varying])[:, None]
    return varying, spreads.means[:, varying], roots, ridge


def _deviances(root: Array, offsets: Array) -> Array:
    """Return log det(C) + x' inv(C) x for each column x of `offsets`, with C = I + root root'."""
    # With root = Q R, C is I + R R' = U'U along the columns of Q, and the identity across them.
    Q, R = np.linalg.qr(root)
    U = np.asarray(np.linalg.qr(np.vstack([R.T, np.eye(len(R))]), mode="r"))
    along = Q.T @ offsets
    across = offsets - Q @ along
    white = np.vstack([np.linalg.solve(U.T, along), across])
    log_det = 2 * np.log(np.abs(U.diagonal())).sum()
    return log_det + (white**2).sum(axis=0)


def _direction(shifts: Array, roots: list[Array]) -> Array:
    """Return the line of eq. (12), from which the target cancels."""
    frame, means, covariances = _inside(shifts, roots)
    return frame @ leading_direction(means, covariances)


def _inside(shifts: Array, roots: list[Array]) -> tuple[Array, Array, Array]:
    """Return an orthonormal frame of the span, and in it the means and each ``root @ root.T``."""
    frame, inside = np.linalg.qr(np.hstack([shifts, *roots]))
    means, *parts = np.hsplit(inside, np.cumsum([a.shape[1] for a in (shifts, *roots[:-1])]))
    return frame, means.T, np.array([a @ a.T for a in parts])
