"""From the rows that a rule missed to its error rate p, with an interval.

If the misses were independent, their count would be binomial. They are not, since the rows share
their training data. So we keep Clopper and Pearson's interval, but give it fewer trials:

    trials = n / max(swing, inflation).

Both factors are empirical. Near the error p₀ = 1 - Σ π² of choosing at random by the priors, the
whole boundary swings with the sample, and the variance is up to three times the binomial:

    swing = 1 + 2 min(p / p₀, 1)⁴.

With few rows per feature every row feels the same error in the fit. The *strain* is twice the
groups' mean of min(d / rows, 1), or for QDA the sum of their `_loads` if that is larger, and

    inflation = √(2 strain min(p / 0.05, 1)).

Given priors, and rows that share subjects, lower the trials further, to those that have the
observed variance. Where no widening would do, `caution` gives a warning.

References
----------
Chapter "Resampling", section "Leave-one-out in practice".
Bates, Hastie and Tibshirani (2024), on why the binomial interval is too narrow here.

R's ``survey::svyciprop(method="beta")`` has the effective number of trials for subjects, which it
credits to Korn and Graubard.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from cvlib._estimate import Estimate, half_width
from cvlib._fit import Sample
from cvlib._leave_one_out.refitting import FitOptions, RowOutcomes
from cvlib._rules import label_array
from cvlib._types import Array, listing

# Measured: set by simulation, and checked by benchmarks/leave_one_out_coverage.py.
_MOST_SWING, _SWING_POWER = 3, 4
_STRAIN_PER_FEATURE = 2  # times the features per row
_WEIGHT_OF_STRAIN = 2
_COMMON_ERRORS = 0.05  # below this rate the strain counts in proportion: counting noise is all

# Theory: if the two leading eigenvalues of the paper's eq. (12) are equal, the standard error of
# the line's angle is estimated at 1 / (2 √χ²), with two degrees of freedom. That exceeds this many
# radians in all but 4 samples in a million.
_STEADY_ANGLE = 0.1
# Measured, likewise: QDA's interval holds while no covariance uses more freedom than it leaves.
_MOST_LOAD = 1 + 1e-9


@dataclass(frozen=True)
class LeaveOneOut(Estimate):
    """The `Estimate` that `leave_one_out` returns; `n` is the number of rows.

    Attributes
    ----------
    predictions : numpy.ndarray, shape (n,)
        The label that each row gets from the rule fitted to the others.
    """

    __module__ = "cvlib"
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
        low, _ = clopper_pearson(min(self.value, self._guessing), self._trials, level)
        return low, clopper_pearson(self.value, self._trials, level)[1]


def clopper_pearson(rate: float, n: float, level: float) -> tuple[float, float]:
    """Return the binomial interval of a `rate` in n trials; neither count need be whole."""
    tail, count = (1 - level) / 2, n * rate
    low = special.betaincinv(count, n - count + 1, tail) if count > 0 else 0
    high = special.betaincinv(count + 1, n - count, 1 - tail) if count < n else 1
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
    missed = outcomes.choices != sample.codes
    p, trials = _rate_and_trials(missed, sample.codes, priors)

    counts = sample.counts
    shares = fit_options.shares(counts)
    p0 = float(1 - shares @ shares)
    nearness = p / p0 if p < p0 else 1
    swing = 1 + (_MOST_SWING - 1) * nearness**_SWING_POWER
    trials /= max(swing, _inflation(sample, fit_options, p))
    if subjects is not None:
        trials = min(trials, _subject_trials(missed, sample.codes, priors, subjects) / swing)

    ceiling = p0  # a larger error does not raise the interval's lower end
    if fit_options.priors is None:
        # A row takes some of its group's prior with it, which the rule fitted to all rows keeps.
        lost_score = 2 * np.log(counts / (counts - 1))
        excused = outcomes.deficits < lost_score[sample.codes]
        ceiling = min(p0, float(np.mean(missed & ~excused)))

    method = "leave-one-out" if subjects is None else "leave-one-subject-out"
    return _result(p, trials, ceiling, method, label_array(sample.labels)[outcomes.choices])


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
    return weights / weights.sum()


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
    """Return the trials with which a binomial rate has the variance found between subjects."""
    weights = row_shares(codes, priors)
    sizes = np.bincount(subjects, weights)
    errors = np.bincount(subjects, weights * missed)
    p, count = float(errors.sum()), len(sizes)
    freedom = max(count - 1, 1)
    fewest = 1 / float(sizes @ sizes)  # if each subject's rows were all right or all wrong

    variance = np.sum((errors - p * sizes) ** 2) * count / freedom
    t_over_z = half_width(1, freedom) / half_width(1, math.inf)
    variance *= t_over_z**2
    # Errors may come from a rare kind of subject that the sample lacks, and err on all their rows
    # or on none. One would move p by up to max(p, 1 - p) / fewest, and half of that square is
    # added.
    variance += (max(p, 1 - p) / fewest) ** 2 / 2
    return float(max(p * (1 - p) / variance, fewest))


def _result(value: float, trials: float, ceiling: float, method: str, labels: Array) -> LeaveOneOut:
    """Return the rate with its binomial standard error, from the effective number of trials."""
    # Half a row keeps the standard error from claiming certainty when none, or all, are missed.
    rate = value if 0 < value < 1 else 0.5 / (trials + 1)
    error = math.sqrt(rate * (1 - rate) / trials)
    labels.setflags(write=False)
    return LeaveOneOut(
        value, error, method, len(labels), labels, trials, ceiling, bounds=(0.0, 1.0)
    )


# How much a rule changes when it loses a row ------------------------------------------------------


_TIED_LINE = (
    "The projection's leave-one-out error and its interval are unreliable: the two leading "
    "eigenvalues of eq. (12) are nearly tied, so chance sets its line, and leaving out a row "
    "turns it. Use LDA or QDA."
)


def _inflation(sample: Sample, fit_options: FitOptions, error: float) -> float:
    """Return the factor on the binomial variance that allows for few rows per feature.

    Every row feels the same error in the fit, which adds variance. QDA also judges each row by a
    worse covariance for its own group than for the others, a bias that adds up over the groups.
    """
    counts, d = sample.counts, sample.points.shape[1]
    possible = fit_options.shares(counts) > 0
    strain = _STRAIN_PER_FEATURE * np.minimum(d / counts, 1)[possible].mean()
    if fit_options.rule == "qda":
        strain = max(strain, _loads(counts, d, fit_options.shrinkage)[possible].sum())
    # Both effects need rows near the boundary.
    return math.sqrt(_WEIGHT_OF_STRAIN * strain * min(error / _COMMON_ERRORS, 1))


def caution(sample: Sample, fit_options: FitOptions, effective: Array | None = None) -> str | None:
    """Return a warning if the rule is too unstable for any interval to be relied on.

    `effective` has the independent rows that each group's are worth, if they share subjects.
    """
    if fit_options.rule == "projection":
        return _TIED_LINE if _angle_error(sample, fit_options.shrinkage) > _STEADY_ANGLE else None
    counts, d = sample.counts if effective is None else effective, sample.points.shape[1]
    loads = _loads(counts, d, fit_options.shrinkage) * (fit_options.shares(counts) > 0)
    if fit_options.rule != "qda" or loads.max() < _MOST_LOAD:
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
    # A load of at most 1 means (1 - s) min(d, rows - 1) ≤ (rows - 1) / 2.
    rows_per_feature = max((rows - 1) / d, 1)
    tenths = math.ceil(10 - 5 * rows_per_feature)
    return max(tenths / 10, 0)


def _loads(counts: Array, d: int, shrinkage: float) -> Array:
    """Return the degrees of freedom that each covariance uses up, over those that it leaves."""
    used = (1 - shrinkage) * np.minimum(d, counts - 1)
    return used / np.maximum(counts - 1 - used, 0.5)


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
    moments, residuals = sample.summary
    covariances = (1 - shrinkage) * moments.covariances(0)  # the target cancels in M
    deltas = moments.means - moments.means[0]
    Deltas = covariances - covariances[0]
    eigenvalues, vectors = np.linalg.eigh(deltas.T @ deltas + (Deltas @ Deltas).sum(axis=0))
    u, v = vectors[:, -2], vectors[:, -1]
    gap = eigenvalues[-1] - eigenvalues[-2]

    # Each row's influence on u'MM'v. The first group enters every column of M.
    deltas[0] = -deltas.sum(axis=0)
    Deltas[0] = -Deltas.sum(axis=0)
    influences = []
    for delta, Delta, r in zip(deltas, (1 - shrinkage) * Deltas, residuals, strict=True):
        each = (u @ r) * (v @ delta + v @ Delta @ r) + (v @ r) * (u @ delta + u @ Delta @ r)
        influences.append((each - each.mean()) / len(each))
    return float(np.linalg.norm(np.concatenate(influences) / gap)) if gap > 0 else math.inf
