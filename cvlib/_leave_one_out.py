"""Leave-one-out error rates. The chapter "Resampling" compares them with the alternatives."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cvlib._downdates import RULES, Downdates
from cvlib._estimate import Estimate
from cvlib._groups import Groups, checked_priors
from cvlib._moments import Moments, Priors, checked_summary, ordered_priors, summarise
from cvlib._rules import label_array, lda, projection, qda
from cvlib._sample import Sample, checked_sample
from cvlib._types import Array

_BLOCK = 2**18  # numbers in a working array
_WIDE = 100  # features beyond which a refit is worth moving into the span of the rows
_SMALL = 200_000  # numbers in a sample that is as cheap to summarise again as to downdate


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
    _guessing: float = field(repr=False)

    def confidence_interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return a Clopper-Pearson interval, which has a width even when no row is missed.

        The rows share their training data, so their outcomes are not independent. That matters
        when the rule is little better than guessing. There the interval is widened, by a factor
        set by simulation, and a value worse than guessing does not raise the lower end.
        """
        super().confidence_interval(level)  # checks the level
        n, tail = self._trials, (1 - level) / 2
        fewest, most = n * min(self.value, self._guessing), n * self.value
        low = special.betaincinv(fewest, n - fewest + 1, tail) if fewest > 0 else 0
        high = special.betaincinv(most + 1, n - most, 1 - tail) if most < n else 1
        return float(low), float(high)


def leave_one_out(
    X: ArrayLike, y: ArrayLike, rule: str = "qda", *, priors: Priors = None, shrinkage: float = 0.0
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

    Returns
    -------
    LeaveOneOut
        An `Estimate` with a binomial-type interval, and with the `predictions`.

    Examples
    --------
    >>> result = leave_one_out([0, 1, 2, 6, 5, 7, 8, 9], list("aaaabbbb"), "lda")
    >>> result.value, "".join(result.predictions)
    (0.25, 'aaababbb')
    """
    if not (isinstance(rule, str) and rule in RULES):
        raise ValueError(f"rule must be 'qda', 'lda' or 'projection', not {rule!r}.")
    sample = checked_sample(X, y)
    given = ordered_priors(priors, sample.labels)
    shares = None if given is None else checked_priors(given, len(sample.labels))
    moments, residuals = checked_summary(sample, shrinkage, leaving_out=True)
    fits = Downdates(moments, shares, shrinkage)
    choices = np.empty_like(sample.codes)
    g, d = moments.means.shape
    size = max(_BLOCK // (g * d), 256)
    for group, block in enumerate(residuals):
        rows = np.flatnonzero(sample.codes == group)
        for start in range(0, len(rows), size):
            part = slice(start, start + size)
            choices[rows[part]] = _choose(sample, fits, rule, rows[part], block[:, part])
    return _result(sample, choices, shares)


def _choose(sample: Sample, fits: Downdates, rule: str, rows: Array, r: Array) -> Array:
    """Return the choices for some rows of one group, refitting for those left in doubt."""
    group = int(sample.codes[rows[0]])
    lowest, highest = fits.scores(rule, group, r)
    choices = lowest.argmax(axis=0)
    # Rounding settles a tie, as whole-number data produce; only the very same sums reproduce it.
    small = sample.points.size <= _SMALL
    best = lowest.max(axis=0)
    rivals = highest > best - small * 1e-9 * (1 + np.abs(best))
    rivals[choices, np.arange(len(rows))] = False
    fragile = fits.fragile(group, r)
    n, d = sample.points.shape
    for i in np.flatnonzero(fragile | rivals.any(axis=0)):
        if d > max(n, _WIDE) and rule != "projection":
            choices[i] = _refit_in_span(sample, rows[i], fits, rule)
        elif small or fragile[i]:
            choices[i] = _refit_from_rows(sample, rows[i], fits, rule)
        else:
            moments = fits.moments.without(group, r[:, i])
            choices[i] = _refit(moments, fits, rule, sample.points[rows[i]])
    return np.asarray(choices)


def _refit_from_rows(sample: Sample, row: int, fits: Downdates, rule: str) -> int:
    try:
        moments, _ = checked_summary(sample.without(row), fits.shrinkage)
    except ValueError as error:
        cause = str(error).removeprefix("X: ")
        raise ValueError(f"X: once {sample.name_row(row)} is left out, {cause}") from None
    return _refit(moments, fits, rule, sample.points[row])


def _refit_in_span(sample: Sample, row: int, fits: Downdates, rule: str) -> int:
    """Refit in n dimensions, not d. In the target's units, all groups are alike off that span."""
    rest = sample.without(row)
    moments, _ = summarise(rest.points, rest.codes)
    varying = ~moments.constant()
    if not varying.any():
        return _refit_from_rows(sample, row, fits, rule)  # which says what is wrong
    scaled = (sample.points - moments.means[0])[:, varying] / np.sqrt(moments.target()[varying])
    points = np.asarray(np.linalg.qr(scaled.T, mode="r")).T
    moments, _ = summarise(np.delete(points, row, axis=0), rest.codes)
    ridge = fits.shrinkage * np.eye(points.shape[1])
    covariances = (1 - fits.shrinkage) * moments.covariances(0) + ridge
    return _classify(moments, covariances, fits.priors, rule, points[row])


def _refit(moments: Moments, fits: Downdates, rule: str, point: Array) -> int:
    # A feature that varies in this row alone adds the same to every score, however large.
    point = np.where(moments.constant(), moments.means[0], point)
    return _classify(moments, moments.covariances(fits.shrinkage), fits.priors, rule, point)


def _classify(
    moments: Moments, covariances: Array, priors: Array | None, rule: str, point: Array
) -> int:
    shares = moments.counts / moments.counts.sum() if priors is None else priors
    groups = Groups(moments.means, covariances, shares)
    fitted = {"qda": qda, "lda": lda, "projection": projection}[rule](groups)
    return int(fitted.scores(point[None]).argmax())


def _result(sample: Sample, choices: Array, priors: Array | None) -> LeaveOneOut:
    missed = choices != sample.codes
    value, trials = float(missed.mean()), float(len(missed))
    counts = np.bincount(sample.codes)
    if priors is not None:
        rates = np.bincount(sample.codes, missed) / counts
        value = min(float(priors @ rates), 1.0)
        # Unequal weights are worth fewer rows: the lesser of what the weights alone imply and
        # of the binomial sample that has the observed variance.
        trials = float(1 / (priors**2 / counts).sum())
        variance = float(priors**2 @ (rates * (1 - rates) / counts))
        if variance > 0 and value < 1:
            trials = min(trials, value * (1 - value) / variance)
    # Near the error of guessing by the priors, the whole boundary swings with the sample and the
    # variance is up to three times the binomial. benchmarks/leave_one_out_coverage.py checks this.
    shares = counts / counts.sum() if priors is None else priors
    guessing = float(1 - shares @ shares)
    trials /= 1 + 2 * (value / guessing if value < guessing else 1) ** 4
    # Half a row keeps the standard error from claiming certainty when none, or all, are missed.
    rate = value if 0 < value < 1 else 0.5 / (trials + 1)
    error = math.sqrt(rate * (1 - rate) / trials)
    predictions = label_array(sample.labels)[choices]
    predictions.setflags(write=False)
    return LeaveOneOut(
        value, error, "leave-one-out", len(missed), predictions, trials, guessing, bounds=(0.0, 1.0)
    )
