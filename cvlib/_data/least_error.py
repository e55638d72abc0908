"""The Bayes error θ from data: a limit for any distribution, and a bracket for normal groups.

No rule beats θ. So, whatever the groups' shapes,

    θ ≤ the least upper confidence limit among the errors of LDA, QDA, nearest neighbours and
        guessing.

A lower limit needs a model. Noise in a fit looks like a difference between the groups, so the Bayes
error of fitted normal groups tends to be too low. That gives a bracket:

    θ of the fitted groups  ≲  θ  ≲  the left-out error of LDA, of QDA or of guessing.

Each end is moved outwards by its sampling error. The lower one is treated as a share of the rows,
which is cautious: in large samples a maximum-likelihood fit varies less than a count.

To first order, QDA's left-out error is as far above θ as the fitted error is below. So the estimate
is their middle, in normal deviates. benchmarks/calibration.py measures its bias and the coverage.

The bracket is believed only if the groups' skewness and kurtosis are normal, and no rule clearly
beats its optimistic estimate.

References
----------
Chapter "Your own data", sections "How good could any rule be?" and "The normal model's figure".
Mardia (1970), for the tests of shape.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from cvlib._chunks import one_blas_thread
from cvlib._data.data import Data
from cvlib._data.simulation import bayes_error_within_budget
from cvlib._data.validation import Trial, cross_validate
from cvlib._estimate import Estimate, half_width
from cvlib._fit import checked_summary
from cvlib._groups import Groups
from cvlib._leave_one_out.interval import clopper_pearson, held_out_error
from cvlib._leave_one_out.refitting import groups_in_span, is_wide
from cvlib._normality import MOST_ROWS, normality
from cvlib._rates.work import SECOND
from cvlib._types import Array, counted, listing

_FINER = 5  # the fitted error is integrated this many times more finely than the rows could count
_ROWS_PER_FEATURE, _SPARE_ROWS = 2, 4  # that each group needs; the calibration goes no lower
_SHAPE_LEVEL = 0.05  # of Mardia's tests, for all groups together
_MOST_FEATURES = MOST_ROWS // 3  # in those tests, which need several rows for each


@dataclass(frozen=True)
class Limit:
    """An upper limit of the Bayes error, and the rule whose error gives it."""

    at_most: float
    rule: str  # "lda", "qda", "neighbours" or "guessing"
    error: Estimate


def upper_limit(data: Data, errors: dict[str, Estimate]) -> Limit:
    """Return the least upper end among the 95% intervals of these rules, and of guessing.

    Each end alone is a 97.5% limit. That leaves room for choosing among rules whose errors move
    together.
    """
    commonest = np.full(len(data.sample.codes), data.priors.argmax())
    errors = {
        "guessing": held_out_error(data.sample, commonest, data.weights, data.units),
        **errors,
    }
    limits = [
        Limit(min(_upper_end(error, _choices(data, rule), 0.95), _highest(data)), rule, error)
        for rule, error in errors.items()
    ]
    return min(limits, key=lambda each: each.at_most)


def _choices(data: Data, rule: str) -> int:
    """Any of the groups may be the largest by chance, so guessing chooses among as many rules."""
    return len(data.priors) if rule == "guessing" else 1


def _upper_end(error: Estimate, choices: int, level: float) -> float:
    return error.confidence_interval(1 - (1 - level) / choices)[1]  # by Bonferroni's inequality


def _highest(data: Data) -> float:
    """Guessing's error is exact under given priors. Of g unknown shares, one is 1 / g or more."""
    return float(1 - (1 / len(data.priors) if data.weights is None else data.priors.max()))


@dataclass(frozen=True)
class Bracket(Estimate):
    """An estimate whose interval allows for its bias, and so need not be symmetric.

    `n` counts the rows, and `standard_error` is the 95% interval's length over 2 × 1.96.
    """

    optimistic: float = field(repr=False)
    trials: float = field(repr=False)  # the rows that it is worth
    pessimistic: Estimate | None = field(repr=False)  # None if it is clearly the lower of the two
    choices: int = field(repr=False)  # the rules among which that one was chosen

    def confidence_interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return the optimistic estimate's lower end and the pessimistic one's upper end."""
        super().confidence_interval(level)  # checks the level
        low, high = clopper_pearson(self.optimistic, self.trials, level)
        if self.pessimistic:
            high = _upper_end(self.pessimistic, self.choices, level)
        return min(low, self.value), max(min(high, self.bounds[1]), self.value)


def bracket(data: Data, fit: Groups, qda: float, limit: Limit, seed: int) -> Bracket:
    """Return the bracket, from the groups' `fit` and QDA's left-out error, both unshrunk."""
    counts = data.sample.counts
    trials = float(1 / (data.priors**2 / counts).sum())  # all the rows, unless priors weight them
    tolerance = math.sqrt(max(qda, 1 / trials) / trials) / _FINER
    plug_in = bayes_error_within_budget(fit, SECOND, tolerance, np.random.default_rng(seed))
    optimistic = plug_in.confidence_interval()[0]

    deviates = special.ndtri([plug_in.value, np.clip(qda, plug_in.value, 1 - 1 / trials)])
    middle = float(special.ndtr(deviates.mean()))
    # Ends that cross refute the model. The bracket then says what the model alone would.
    crossed = limit.rule != "guessing" and optimistic > limit.at_most
    found = Bracket(
        value=middle if crossed else min(middle, limit.at_most),
        standard_error=math.nan,
        method="corrected",
        n=int(counts.sum()),
        optimistic=optimistic,
        trials=trials,
        pessimistic=None if crossed else limit.error,
        choices=_choices(data, limit.rule),
        bounds=(0.0, _highest(data)),
    )
    low, high = found.confidence_interval()
    return replace(found, standard_error=(high - low) / (2 * half_width(1, math.inf)))


@dataclass(frozen=True)
class NormalModel:
    """The bracket, if there is one, and whether it can be believed."""

    estimate: Bracket | None
    fits: bool | None  # None if that was not tested
    reason: str = ""  # why it cannot be believed, as a clause


def normal_model(data: Data, trials: dict[str, Trial], limit: Limit, seed: int) -> NormalModel:
    """Bracket the Bayes error, and test the model against the data and the `limit` of all rules."""
    if reason := _obstacle(data):
        return NormalModel(None, None, reason)
    qda = trials["qda"]
    try:
        if qda.fit_options.shrinkage:
            qda = cross_validate(data, "qda", 0.0)
        fit = fitted(data, 0.0)
    except ValueError:
        reason = (
            "within some group a feature is constant, or a combination of others, in all rows "
            "or all but one"
        )
        return NormalModel(None, None, reason)
    by_normal_rules = upper_limit(data, {rule: trials[rule].error for rule in ("lda", "qda")})
    estimate = bracket(data, fit, qda.error.value, by_normal_rules, seed)

    if data.copied_rows:
        return NormalModel(estimate, False, "it needs independent rows, but some are copies")
    if limit.rule != "guessing" and estimate.optimistic > limit.at_most:
        return NormalModel(estimate, False, "a rule does better than normal groups would allow")
    if not _shapes_p_value(data, np.random.default_rng(seed)) > _SHAPE_LEVEL:
        return NormalModel(estimate, False, "the groups' skewness or tails are not normal")
    return NormalModel(estimate, True)


def _obstacle(data: Data) -> str | None:
    """Return why these rows allow no bracket, if they do not."""
    sample, d = data.sample, data.sample.points.shape[1]
    if data.subjects is not None and len(data.subject_names) < len(sample.codes):
        return "it needs independent rows, but some share a subject"
    needed, smallest = max(_ROWS_PER_FEATURE * d, d + _SPARE_ROWS), int(sample.counts.argmin())
    if sample.counts[smallest] < needed:
        return (
            f"with {counted(d, 'feature')} it needs {needed:,} or more rows per group, and group "
            f"{listing([sample.labels[smallest]])} has {counted(sample.counts[smallest], 'row')}"
        )
    return None


def _shapes_p_value(data: Data, rng: np.random.Generator) -> float:
    """Test some rows and features. Any part of a normal sample is normal, so the level holds."""

    def some(indices: Array, most: int) -> Array:
        return rng.choice(indices, most, replace=False) if len(indices) > most else indices

    points, codes = data.sample.points, data.sample.codes
    rows = [some(np.flatnonzero(codes == k), MOST_ROWS) for k in range(len(data.priors))]
    columns = some(np.arange(points.shape[1]), _MOST_FEATURES)
    with one_blas_thread():
        return normality([points[np.ix_(each, columns)] for each in rows], rng).overall


def fitted(data: Data, shrinkage: float) -> Groups:
    """Return the normal groups. With more features than rows, they are those within their span."""
    if is_wide(data.sample):
        return groups_in_span(data.sample, data.priors, shrinkage)
    moments, _ = checked_summary(data.sample, shrinkage)
    return Groups(moments.means, moments.covariances(shrinkage), data.priors, data.sample.labels)
