"""From the rows that a rule missed to its error rate, with an interval."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from cvlib._estimate import Estimate, half_width
from cvlib._fit import Sample, summary_of
from cvlib._leave_one_out.refitting import FitOptions, RowOutcomes
from cvlib._rules import label_array
from cvlib._types import Array, listing


@dataclass(frozen=True)
class LeaveOneOut(Estimate):
    """The `Estimate` that `leave_one_out` returns; `n` is the number of rows.

    Attributes
    ----------
    predictions : numpy.ndarray, shape (n,)
        The label that each row gets from the rule fitted to the others.
    """

    predictions: Array = field(repr=False, compare=False)
    _trials: float = field(repr=False)
    _guessing: float = field(repr=False)  # a larger error does not raise the interval's lower end

    def confidence_interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return a Clopper-Pearson interval, which has a width even when no row is missed.

        The rows share their training data, so their outcomes are not independent. That matters
        when the rule is little better than guessing, or has few rows per feature. There the
        interval is widened, by a factor set by simulation. The lower end is not raised by a value
        worse than guessing, nor by errors due only to a row's absence from its group's prior.
        """
        super().confidence_interval(level)  # checks the level
        n, tail = self._trials, (1 - level) / 2
        fewest, most = n * min(self.value, self._guessing), n * self.value
        low = special.betaincinv(fewest, n - fewest + 1, tail) if fewest > 0 else 0
        high = special.betaincinv(most + 1, n - most, 1 - tail) if most < n else 1
        return float(low), float(high)


def left_out_error(
    sample: Sample,
    fit_options: FitOptions,
    outcomes: RowOutcomes,
    priors: Array | None,
    subjects: Array | None = None,
) -> LeaveOneOut:
    """Return the error on rows that were left out singly, or with the rest of their subject.

    `priors` weight the groups' rates, and `subjects` numbers each row's subject from 0.
    """
    missed, counts = outcomes.choices != sample.codes, sample.counts
    value, trials = _rate_and_trials(missed, sample.codes, priors)
    shares = fit_options.shares(counts)
    ceiling = guessing = float(1 - shares @ shares)
    # Near the error of guessing by the priors, the whole boundary swings with the sample and the
    # variance is up to three times the binomial. benchmarks/leave_one_out_coverage.py checks this.
    swing = 1 + 2 * (value / guessing if value < guessing else 1) ** 4
    trials /= max(swing, inflation(sample, fit_options, value))
    if subjects is not None:
        trials = min(trials, _subject_trials(missed, sample.codes, priors, subjects) / swing)
    if fit_options.priors is None:
        # A row takes some of its group's prior with it, which the rule fitted to all rows keeps.
        excused = outcomes.deficits < 2 * np.log(counts / (counts - 1))[sample.codes]
        ceiling = min(guessing, float(np.mean(missed & ~excused)))
    method = "leave-one-out" if subjects is None else "leave-one-subject-out"
    return _result(value, trials, ceiling, method, label_array(sample.labels)[outcomes.choices])


def held_out_error(
    test: Sample, choices: Array, priors: Array | None, subjects: Array | None
) -> LeaveOneOut:
    """Return the error on rows that no fit has seen, with an interval for this one fit."""
    missed = choices != test.codes
    value, trials = _rate_and_trials(missed, test.codes, priors)
    if subjects is not None:
        trials = min(trials, _subject_trials(missed, test.codes, priors, subjects))
    return _result(value, trials, 1.0, "test", label_array(test.labels)[choices])


def row_shares(codes: Array, priors: Array | None) -> Array:
    """Return each row's weight in an error rate. They sum to 1."""
    weights = np.ones(len(codes)) if priors is None else priors[codes] / np.bincount(codes)[codes]
    return np.asarray(weights / weights.sum())


def _rate_and_trials(missed: Array, codes: Array, priors: Array | None) -> tuple[float, float]:
    """Return the error rate, and the number of binomial trials that it is worth."""
    if priors is None:
        return float(missed.mean()), float(len(missed))
    counts = np.bincount(codes)
    present = np.flatnonzero(counts)  # a test set may lack a group
    rates, counts = np.bincount(codes, missed)[present] / counts[present], counts[present]
    priors = priors if len(present) == len(priors) else priors[present] / priors[present].sum()
    value = min(float(priors @ rates), 1.0)
    # Unequal weights are worth fewer rows: the lesser of what the weights alone imply and
    # of the binomial sample that has the observed variance.
    trials = float(1 / (priors**2 / counts).sum())
    variance = float(priors**2 @ (rates * (1 - rates) / counts))
    if variance > 0 and value < 1:
        trials = min(trials, value * (1 - value) / variance)
    return value, trials


def _subject_trials(missed: Array, codes: Array, priors: Array | None, subjects: Array) -> float:
    """Return the trials that have the variance between subjects (Korn and Graubard, 1998)."""
    weights = row_shares(codes, priors)
    sizes, errors = np.bincount(subjects, weights), np.bincount(subjects, weights * missed)
    value, count = errors.sum(), len(sizes)
    fewest = 1 / (sizes @ sizes)  # if each subject's rows were all right or all wrong together
    variance = np.sum((errors - value * sizes) ** 2) * count / max(count - 1, 1)
    variance *= (half_width(1, max(count - 1, 1)) / half_width(1, math.inf)) ** 2
    # Errors may come from a rare kind of subject that the sample lacks, so half of one is added.
    variance += (max(value, 1 - value) / fewest) ** 2 / 2
    return float(max(value * (1 - value) / variance, fewest))


def _result(value: float, trials: float, ceiling: float, method: str, labels: Array) -> LeaveOneOut:
    # Half a row keeps the standard error from claiming certainty when none, or all, are missed.
    rate = value if 0 < value < 1 else 0.5 / (trials + 1)
    error = math.sqrt(rate * (1 - rate) / trials)
    labels.setflags(write=False)
    return LeaveOneOut(
        value, error, method, len(labels), labels, trials, ceiling, bounds=(0.0, 1.0)
    )


# --------------------------------------------------------------------------------------------------
# How much a rule changes when it loses a row, and what that does to the interval.
#
# The constants come from simulation; benchmarks/leave_one_out_coverage.py checks them.


# In radians. If the two leading eigenvalues are equal, the angle's standard error is estimated at
# 1 / (2 χ₂), which exceeds this in all but 4 samples in a million.
_STEADY_ANGLE = 0.1
_TIED_LINE = (
    "The projection's leave-one-out error and its interval are unreliable: the two leading "
    "eigenvalues of eq. (12) are nearly tied, so chance sets its line, and leaving out a row "
    "turns it. Use LDA or QDA."
)


def inflation(sample: Sample, fit_options: FitOptions, error: float) -> float:
    """Return the factor on the binomial variance that allows for few rows per feature.

    Every row feels the same error in the fit, which adds variance. QDA also judges each row by a
    worse covariance for its own group than for the others, a bias that adds up over the groups.
    """
    counts, d = sample.counts, sample.points.shape[1]
    possible = fit_options.shares(counts) > 0
    strain = 2 * np.minimum(d / counts, 1)[possible].mean()
    if fit_options.rule == "qda":
        strain = max(strain, _loads(counts, d, fit_options.shrinkage)[possible].sum())
    # Both effects need rows near the boundary. When errors are rare, counting noise is all.
    return math.sqrt(2 * strain * min(20 * error, 1))


def caution(sample: Sample, fit_options: FitOptions, effective: Array | None = None) -> str | None:
    """Return a warning if the rule is too unstable for any interval to be relied on.

    `effective` has the independent rows that each group's are worth, if they share subjects.
    """
    if fit_options.rule == "projection":
        return _TIED_LINE if _angle_error(sample, fit_options.shrinkage) > _STEADY_ANGLE else None
    counts, d = sample.counts if effective is None else effective, sample.points.shape[1]
    loads = _loads(counts, d, fit_options.shrinkage) * (fit_options.shares(counts) > 0)
    if fit_options.rule != "qda" or loads.max() < 1 + 1e-9:
        return None
    worst = int(loads.argmax())
    enough = steadying_shrinkage(counts[worst], d)
    rows = f"only {counts[worst]} rows"
    if counts[worst] < sample.counts[worst]:
        rows = f"rows so alike within subjects that they are worth {rows}"
    return (
        f"QDA's leave-one-out error and its interval are unreliable: group "
        f"{listing([sample.labels[worst]])} has {rows} for {d:,} features, so "
        "leaving one out changes the rule a great deal, and tends to overstate its error. Use "
        f"LDA, shrinkage of at least {enough:g}, or fewer features or more rows, so that each "
        "group has over twice as many independent rows as features."
    )


def steadying_shrinkage(rows: int, d: int) -> float:
    """Return the least shrinkage, in tenths, at which a group of `rows` gets no `caution`."""
    return max(math.ceil(10 - 5 * max((rows - 1) / d, 1)) / 10, 0)


def _loads(counts: Array, d: int, shrinkage: float) -> Array:
    """Return the degrees of freedom that each covariance uses up, over those that it leaves."""
    used = (1 - shrinkage) * np.minimum(d, counts - 1)
    return np.asarray(used / np.maximum(counts - 1 - used, 0.5))


def _angle_error(sample: Sample, shrinkage: float) -> float:
    """Return the standard error of the angle of eq. (12)'s line v, towards the next eigenvector u.

    By first-order perturbation, that angle is u' δ(MM') v over the gap between their eigenvalues.
    """
    n, d = sample.points.shape
    if d == 1:
        return 0.0
    if d > n:  # the same geometry, in the span of the rows
        spanned = np.asarray(np.linalg.qr((sample.points - sample.points[0]).T, mode="r")).T
        sample = Sample(spanned, sample.codes, sample.labels)
    moments, residuals = summary_of(sample)
    covariances = (1 - shrinkage) * moments.covariances(0)  # the target cancels in M
    shifts, changes = moments.means - moments.means[0], covariances - covariances[0]
    values, vectors = np.linalg.eigh(shifts.T @ shifts + (changes @ changes).sum(axis=0))
    u, v, gap = vectors[:, -2], vectors[:, -1], values[-1] - values[-2]
    # The first group enters every column of M.
    shifts[0], changes[0] = -shifts.sum(axis=0), -changes.sum(axis=0)
    influences = []
    for shift, change, r in zip(shifts, (1 - shrinkage) * changes, residuals, strict=True):
        each = (u @ r) * (v @ shift + v @ change @ r) + (v @ r) * (u @ shift + u @ change @ r)
        influences.append((each - each.mean()) / len(each))
    return float(np.linalg.norm(np.concatenate(influences) / gap)) if gap > 0 else math.inf
