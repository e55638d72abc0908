"""Each rule's error on rows that it was not fitted to, and which rule to prefer.

The errors are those of `_leave_one_out`, with the conventions of R's MASS. Two rules are compared
on the same rows. With Dᵤ the weighted errors of the first less those of the second, in a unit u (a
row or a subject), one is clearly better if

    |Σ Dᵤ| - the weight of one row > 1.96 √(Σ Dᵤ²).

For single rows of equal weight, that is McNemar's test with its continuity correction.

References
----------
Chapter "Your own data", sections "How often will it be wrong?" and "Which rule should I use?".
McNemar (1947), for the test.
Ledoit and Wolf (2004), for the automatic shrinkage.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cvlib._data.data import Data
from cvlib._estimate import Estimate
from cvlib._fit import Sample, check_sizes, checked_spreads
from cvlib._leave_one_out import without_each_row
from cvlib._leave_one_out.by_subject import affordable_folds, without_each_subject
from cvlib._leave_one_out.interval import (
    LeaveOneOut,
    held_out_error,
    left_out_error,
    row_shares,
    steadying_shrinkage,
)
from cvlib._leave_one_out.refitting import FitOptions, RowOutcomes, scores_from_rows
from cvlib._types import Array, listing

_MOST_FEATURES = 1000  # for downdates, which need several d x d matrices per group
# Theory: below this many rows per feature, noise in LDA's covariance adds over a quarter to the
# variance of its scores, and shrinkage alone could win a comparison.
_AMPLE_ROWS = 5
_ROWS_FOR_THE_GAP = 100_000  # more would not change a digit that is shown


@dataclass(frozen=True, eq=False)
class Trial:
    """One rule, tried on rows that were left out and on the test rows."""

    fit_options: FitOptions
    choices: Array
    error: LeaveOneOut
    test_error: LeaveOneOut | None
    obstacle: str | None = None  # why it could not be fitted without shrinkage


def cross_validate_all(data: Data, shrinkage: float | str | None) -> dict[str, Trial]:
    """Try the three rules. If QDA has to be shrunk, so is LDA, unless it has rows to spare."""
    qda, (n, d) = cross_validate(data, "qda", shrinkage), data.sample.points.shape
    like_with_like = qda.obstacle and n < _AMPLE_ROWS * d
    return {
        "qda": qda,
        "lda": cross_validate(data, "lda", "auto" if like_with_like else shrinkage),
        "projection": cross_validate(data, "projection", qda.fit_options.shrinkage),
    }


def cross_validate(data: Data, rule: str, shrinkage: float | str | None) -> Trial:
    """Try a rule. With no shrinkage given, one is chosen only if the rule cannot do without."""
    obstacle = None
    if shrinkage is None:
        try:
            return cross_validate(data, rule, 0.0)
        except ValueError as refusal:
            obstacle, shrinkage = str(refusal), "auto"
    if isinstance(shrinkage, str):
        check_sizes(data.sample, 1, leaving_out=True)
        shrinkage = chosen_shrinkage(data.sample, pooled=rule == "lda")
    fit_options = FitOptions.as_in_mass(rule, data.priors, shrinkage)
    outcomes = left_out(data, fit_options)
    error = left_out_error(data.sample, fit_options, outcomes, data.weights, data.subjects)
    test_error = None
    if data.test:
        choices = on_test_rows(data, fit_options).choices
        test_error = held_out_error(data.test, choices, data.weights, data.test_subjects)
    return Trial(fit_options, outcomes.choices, error, test_error, obstacle)


def left_out(data: Data, fit_options: FitOptions, posteriors: bool = False) -> RowOutcomes:
    """Return each row's outcome when it is left out, with the rest of its subject or fold."""
    count = fold_count(data)
    if data.subjects is None and count is None:
        return without_each_row(data.sample, fit_options, posteriors)
    check_sizes(data.sample, fit_options.shrinkage, leaving_out=True, pooled=fit_options.by_rows)
    units = _units(data)
    if count is None:
        names = [f"subject {listing([name])}" for name in data.subject_names]
    else:
        # Dealt group by group, so that each fold takes its share of each.
        first_rows = np.unique(units, return_index=True)[1]
        order = np.argsort(data.sample.codes[first_rows], kind="stable")
        units = (np.argsort(order) % count)[units]
        names = [f"fold {k + 1} of {count}" for k in range(count)]
    return without_each_subject(data.sample, fit_options, units, names, posteriors)


def apparent_error(data: Data, trial: Trial, seed: int) -> float:
    """Return the rule's error on the very rows that it was fitted to.

    With many rows, that differs from the leave-one-out error in few of them, and some rows serve
    to measure the difference.
    """
    sample, rows = data.sample, np.arange(len(data.sample.codes))
    if len(rows) > _ROWS_FOR_THE_GAP:
        rows = np.random.default_rng(seed).choice(rows, _ROWS_FOR_THE_GAP, replace=False)
    choices = scores_from_rows(sample, trial.fit_options, sample.points[rows]).argmax(axis=0)
    codes, weights = sample.codes[rows], row_shares(sample.codes, data.weights)[rows]
    gap = np.average((trial.choices[rows] != codes) * 1.0 - (choices != codes), weights=weights)
    return max(round(trial.error.value - float(gap), 12), 0.0)  # no errors must give just 0


def on_test_rows(data: Data, fit_options: FitOptions, posteriors: bool = False) -> RowOutcomes:
    """Return each test row's outcome under the rule fitted to all the training rows."""
    assert data.test is not None
    scores = scores_from_rows(data.sample, fit_options, data.test.points)
    return RowOutcomes.of(scores, data.test.codes, posteriors)


def fold_count(data: Data) -> int | None:
    """Return the number of folds, if leaving out each row or subject would take too long."""
    n, d = data.sample.points.shape
    if data.subjects is None and d <= max(n, _MOST_FEATURES):
        return None
    count = affordable_folds(data.sample)
    return count if count < (len(data.subject_names) or n) else None


@dataclass(frozen=True)
class PairedTest:
    """QDA against LDA on the same rows."""

    only_qda: int  # rows that it alone gets wrong
    only_lda: int
    better: str | None  # None if chance could explain the difference

    @property
    def rule(self) -> str:
        """The rule to use: the simpler, unless the other is clearly better."""
        return self.better or "lda"


def mcnemar_test(data: Data, qda: Trial, lda: Trial) -> PairedTest:
    """Compare the two rules on the rows that were left out."""
    codes = data.sample.codes
    by_qda, by_lda = qda.choices != codes, lda.choices != codes
    sign = clear_sign(by_qda, by_lda, row_shares(codes, data.weights), _units(data))
    better = {-1: "qda", 0: None, 1: "lda"}[sign]
    return PairedTest(int((by_qda & ~by_lda).sum()), int((by_lda & ~by_qda).sum()), better)


def clear_sign(first: Array, second: Array, weights: Array, units: Array) -> int:
    """Return 1 if the first rule misses clearly more rows, -1 if the second does, and else 0.

    This is McNemar's test at 5%, with its continuity correction, on weighted rows or subjects.
    """
    excess = first.astype(int) - second
    sums = np.bincount(units, weights * excess)
    step = weights[excess != 0].max(initial=0)
    clear = abs(sums.sum()) - step > special.ndtri(0.975) * np.sqrt(sums @ sums)
    return int(np.sign(sums.sum())) if clear else 0


def apart(first: Estimate, second: Estimate) -> bool:
    """Whether two 95% intervals have no point in common."""
    lows, highs = zip(first.confidence_interval(), second.confidence_interval(), strict=True)
    return bool(max(lows) > min(highs))


def _units(data: Data) -> Array:
    return np.arange(len(data.sample.codes)) if data.subjects is None else data.subjects


# A shrinkage chosen from the covariances alone, so that no error rate is tuned to the rows --------


_LEAST = 0.001  # enough to make any covariance invertible


def chosen_shrinkage(sample: Sample, pooled: bool) -> float:
    """Return the share of the covariances' distance from their target that is sampling noise.

    That is Ledoit and Wolf's estimate of the best shrinkage, for the `pooled` covariance or for
    those of the groups. The latter get at least what makes QDA's leave-one-out error reliable.

    The noise of the variances themselves is taken from normal theory. By their own fourth moments,
    one rare 0/1 feature would outweigh all else, and shrink real correlations away.
    """
    spreads, residuals = checked_spreads(sample)
    varying = spreads.within > 0
    parts = [r[varying] / np.sqrt(spreads.target()[varying, None]) for r in residuals]
    noise = distance = 0.0
    for z in [np.hstack(parts)] if pooled else parts:
        # In these units the covariance is S = z z' / freedom, and its target is the identity.
        d, n = z.shape
        freedom = n - (len(parts) if pooled else 1)
        lengths = (z**2).sum(axis=0)  # of each row, squared
        diagonal = (z**2).sum(axis=1)  # of z z'
        squares = np.sum((z @ z.T if d < n else z.T @ z) ** 2)  # of its entries, by the cheaper way

        # Σ var(Sⱼₖ): off the diagonal from the spread of the products zⱼ zₖ, and on it 2 Sⱼⱼ² /
        # freedom.
        off_diagonal = lengths @ lengths - np.sum(z**4) - (squares - diagonal @ diagonal) / n
        noise += (off_diagonal * n + 2 * diagonal @ diagonal) / freedom**3
        distance += squares / freedom**2 - 2 * lengths.sum() / freedom + d  # |S - I|²
    least = 0 if pooled else steadying_shrinkage(sample.counts.min(), sample.points.shape[1])
    share = noise / distance if noise < distance else 1
    return float(f"{max(share, least, _LEAST):.2g}")
