"""The answers, notes and warnings, in plain words."""

import math
import re

import numpy as np

from cvlib._data.findings import DataFindings, Findings
from cvlib._data.validation import apart, fold_count
from cvlib._estimate import Estimate
from cvlib._types import counted, listing

QUESTIONS = {
    "error": "How often will it be wrong?",
    "rule": "Which rule should I use?",
    "bayes": "How good could any rule be?",
    "rows": "Would more rows help?",
}
_NEGLIGIBLE = 1e-3  # of the bracket's upper end; less rests on tails that no sample has seen
_RARE = 0.01  # an error rate below which a gain is judged by its size, not by its share
_MUCH, _LITTLE = 0.2, 0.05  # shares of the error that more rows remove; conventions
_MANY_ROWS = 200  # in a group; with fewer, tests of normality miss a good deal
# Measured: with fewer rows per entry of a covariance, the bracket's middle can be half the truth.
_ROWS_PER_ENTRY = 1 / 4
# Measured, on tables of workers, patients and schools: from 40 subjects, twice as many often
# removed over 5% of the error where the forecast saw hardly any gain. From 64 they seldom did.
_MANY_SUBJECTS = 64


def answers(found: Findings) -> dict[str, str]:
    """Return the answer to each of the `QUESTIONS` that applies."""
    if isinstance(found, DataFindings):
        every = _how_often, _which_rule, _how_good, _more_rows
        return {key: answer(found) for key, answer in zip(QUESTIONS, every, strict=True)}
    bayes = found.model_error
    return {
        "bayes": f"The Bayes error of the model is {integrated(bayes)}. No rule can be wrong less "
        "often, and the quadratic rule (QDA) attains it. Always guessing the most probable group "
        f"is wrong {percent(found.guessing_error)} of the time.",
        "rule": "QDA, if the model is right. The simpler linear rule (LDA) has an error of "
        f"{stated(found.simpler_errors['lda'])}.",
    }


def name(found: DataFindings, rule: str) -> str:
    """Return what a rule is called in a sentence. A shrunk rule is another rule."""
    if rule == "neighbours":
        return f"{found.neighbours.k} nearest neighbours"
    return "shrunk " * bool(found.trials[rule].fit_options.shrinkage) + RULE_NAMES[rule]


def integrated(error: Estimate) -> str:
    """Return a model's error, and how it was computed."""
    return stated(error) + (
        f", by {error.method}, from {error.n:,} draws" if error.n else ", exact"
    )


def notes(found: Findings) -> list[str]:
    """Return what was left out, inferred or chosen."""
    if not isinstance(found, DataFindings):
        return []
    data, said = found.data, [*found.data.notes]
    qda, lda = (found.trials[rule] for rule in ("qda", "lda"))
    if qda.obstacle:
        cause = re.split(r"\. (?=Use|Drop|Add)", qda.obstacle.removeprefix("X: "))[0]
        said.append(f"QDA cannot be fitted without shrinkage: {cause}.")
    if found.shrinkage_chosen:
        amounts = [f"{trial.fit_options.shrinkage:g}" for trial in (qda, lda)]
        said.append(
            f"A shrinkage of {amounts[0]} was chosen for QDA and the projection"
            + (
                f", and of {amounts[1]} for LDA. "
                if lda.fit_options.shrinkage
                else "; LDA needs none. "
            )
            + "The choice comes from the noise in the covariances and looks at no error rate, so "
            "it does not flatter the errors."
        )
    if data.test and not data.test_has_interval:
        said.append(
            "The test error has no interval, because the test rows do not name their subjects."
        )
    if folds := fold_count(data):
        said.append(
            f"To save time, the {'subjects' if data.subject_names else 'rows'} were left out in "
            f"{folds} folds instead of one at a time."
        )
    return said


def warnings(found: Findings) -> list[str]:
    """Return the doubts that could change a decision."""
    said: list[str | None] = []
    doubts = found.doubts
    if isinstance(found, DataFindings):
        # They may quote a rate, which is none of those in the answers.
        doubts = [f"In integrating the fitted normal groups, not your rows: {d}" for d in doubts]
        best = found.trials[found.comparison.rule]
        said += [*found.data.warnings, found.qda_caution]
        if found.normal.fits is False:
            said.append(
                "The normal model does not fit. The four answers still apply, but distrust what "
                "takes the groups to be normal: their ellipses and curves, the savings from "
                "control variates, and any estimate of the Bayes error but the upper limit."
            )
        data = found.data
        comparable = data.test and data.test_has_interval and data.test.counts.all()
        if comparable and best.test_error and apart(best.error, best.test_error):
            said.append(
                "The error on the test rows differs from the leave-one-out error by more than "
                "chance. The test rows may come from another population"
                + ", or have the groups in other proportions" * (data.weights is None)
                + "; or the rows may be dependent."
            )
    return [*dict.fromkeys(filter(None, [*said, *doubts]))]


def _how_often(found: DataFindings) -> str:
    data, rule = found.data, found.comparison.rule
    trial, group = found.trials[rule], "largest" if data.weights is None else "most probable"
    (rate, interval), new = cells(trial.error), "subjects" if data.subject_names else "rows"
    claim = f"will be wrong about {rate} of the time"
    if not trial.error.value:
        claim = "has an estimated error of 0%"
    words = (
        f"On new {new}, {name(found, rule)} {claim} (95% interval {interval}). Always guessing the "
        f"{group} group is wrong {percent(found.guessing_error)} of the time"
    )
    if trial.error.confidence_interval()[1] >= found.guessing_error:
        words += ", so these data do not show that the rule beats guessing"
    words += f".{_mostly_missed(found, rule)}"
    if data.subject_names:
        words += (
            f" The interval assumes that the {len(data.subject_names):,} subjects are independent."
        )
    else:
        words += (
            " The leave-one-out estimate assumes independent rows. If several come from one "
            "person, site or batch, the true error may be far higher; name them with --subject, "
            "or with subjects= in Python."
        )
    if test := trial.test_error:
        rate = stated(test) if data.test_has_interval else cells(test)[0]
        words += f" On the {counted(test.n, 'test row')}, {name(found, rule)}'s error is {rate}."
    return words


def _mostly_missed(found: DataFindings, rule: str) -> str:
    """Name the groups of which the rule misses most rows, since a low total can hide them."""
    sample = found.data.sample
    missed = np.bincount(sample.codes, found.trials[rule].choices != sample.codes)
    shares = missed / sample.counts
    mostly = sorted(np.flatnonzero(shares > 0.5), key=lambda k: -shares[k])
    if not mostly:
        return ""
    worst, *others = mostly
    words = (
        f" In these data the rule misses most of group {listing([sample.labels[worst]])}: "
        f"{missed[worst]:,.0f} of its {sample.counts[worst]:,} rows ({shares[worst]:.0%})."
    )
    if others:
        words += f" It also misses most of {listing([sample.labels[k] for k in others])}."
    return words


def _which_rule(found: DataFindings) -> str:
    better = found.comparison.better
    qda, lda = (name(found, rule) for rule in ("qda", "lda"))
    by_qda, by_lda = (cells(found.trials[rule].error)[0] for rule in ("qda", "lda"))
    quadratic, linear = f"Use {qda}, the quadratic rule.", f"Use {lda}, the linear rule."
    if better == "qda":
        return f"{quadratic} Its error of {by_qda} is clearly below {lda}'s {by_lda}."
    if better == "lda" and found.qda_caution:
        return f"{linear} Its error is {by_lda}, and QDA has too few rows to be judged."
    if better == "lda":
        return f"{linear} Its error of {by_lda} is clearly below {qda}'s {by_qda}."
    return (
        f"These data cannot tell the linear rule ({lda}, {by_lda}) from the quadratic one ({qda}, "
        f"{by_qda}): chance could explain any difference. LDA is the simpler, and needs fewer rows."
    )


def _how_good(found: DataFindings) -> str:
    limit, neighbours, normal = found.limit, found.neighbours, found.normal
    reason = "always guessing the commonest group would do at least that well"
    if limit.rule != "guessing":
        verb = "reach" if limit.rule == "neighbours" else "reaches"
        reason = f"{name(found, limit.rule)} {verb} {cells(limit.error)[0]}"
    words = [
        f"Whatever the groups' shapes, the least possible error (the Bayes error) is at most "
        f"{like(limit.error, limit.at_most)}, with about 95% confidence, because {reason}. "
        "It may be far lower."
    ]
    if neighbours.beats_both:
        rate = "" if limit.rule == "neighbours" else f", with {cells(neighbours.error)[0]}"
        words.append(
            f"Nearest neighbours do clearly better than LDA and QDA{rate}, so a flexible "
            "classifier will probably beat both."
        )
    if not (normal.fits and normal.estimate):
        return " ".join([*words, f"A normal model adds nothing here: {normal.reason}."])
    low, high = normal.estimate.confidence_interval()
    lowest, middle, highest = (
        like(normal.estimate, rate if rate > _NEGLIGIBLE * high else 0)
        for rate in (low, normal.estimate.value, high)
    )
    fewest = int(found.data.sample.counts.min())
    caveat = "which does not prove it"
    if fewest < _MANY_ROWS:
        caveat = f"but with as few as {fewest} rows in a group that is weak evidence"
    has_middle = fewest >= _ROWS_PER_ENTRY * len(found.features) ** 2
    words.append(
        f"If the groups are normal, it lies between {lowest} and {highest} (95% interval)"
        + f", and a rough estimate is {middle}" * has_middle
        + f". They pass our tests of normality, {caveat}."
    )
    return " ".join(words)


def _more_rows(found: DataFindings) -> str:
    if not found.forecasts:
        return (
            "These data cannot tell. The forecast compares a rule's errors on new rows and on its "
            "own, and with so many features it would fit its own perfectly whatever their labels."
        )
    rules = ["lda"] if found.qda_caution and found.comparison.rule == "lda" else ["lda", "qda"]
    now = min(found.trials[rule].error.value for rule in rules)
    best = min(rules, key=found.forecasts.__getitem__)
    gain = (now - found.forecasts[best]) / max(now, _RARE)
    verdict = "Yes" if gain > _MUCH else "A little" if gain > _LITTLE else "Hardly"

    changes: list[str] = []
    for rule in rules:
        error, forecast = found.trials[rule].error, found.forecasts[rule]
        low, high = error.confidence_interval()
        length = high - low
        if rule == best and gain > _LITTLE:  # digits enough to show the gain that is claimed
            length = min(length, 10 * (error.value - forecast))
        before, after = rounded(error.value, length), rounded(forecast, length)
        change = (
            f"stay near {before}" if before == after else f"fall from {before} to about {after}"
        )
        changes.append(f"{name(found, rule)}'s {'error ' * (not changes)}would {change}")
    subjects = len(found.data.subject_names)
    words = f"With twice {'as many subjects' if subjects else 'the rows'}, {' and '.join(changes)}."
    if not 0 < subjects < len(found.data.sample.codes):
        return f"{verdict}. {words}"
    if verdict == "Hardly" and subjects < _MANY_SUBJECTS:
        verdict = f"With only {subjects} subjects, these data cannot tell"
    return f"{verdict}. {words} For subjects, that forecast tends to understate the gain."


# Error rates in words, with no more digits than their intervals support ---------------------------


RULE_NAMES = {"qda": "QDA", "lda": "LDA", "projection": "Projection"}
_MOST_PLACES = 6  # beyond which a percentage is easier to read with an exponent


def stated(estimate: Estimate) -> str:
    """Return words such as "2.0% (95% interval 0.4% to 5.7%)"."""
    return with_interval(estimate.value, *estimate.confidence_interval())


def cells(estimate: Estimate) -> tuple[str, str]:
    """Return a rate and its interval, for a table."""
    return rate_and_interval(estimate.value, *estimate.confidence_interval())


def like(estimate: Estimate, rate: float) -> str:
    """Return a rate with the digits of an estimate, so that the two can be compared."""
    low, high = estimate.confidence_interval()
    return rounded(rate, high - low)


def with_interval(value: float, low: float, high: float) -> str:
    """Return a rate, and its interval unless it is exact."""
    rate, interval = rate_and_interval(value, low, high)
    return rate if low == high else f"{rate} (95% interval {interval})"


def rate_and_interval(value: float, low: float, high: float) -> tuple[str, str]:
    """Return both, rounded to the second significant digit of the interval's length."""
    if low == high:
        return percent(value, 4), "exact"
    rate, lowest, highest = (rounded(each, high - low) for each in (value, low, high))
    return rate, f"{lowest} to {highest}"


def rounded(rate: float, length: float) -> str:
    """Return a percentage whose interval has that `length`. One above 0 keeps a digit."""
    if rate <= 0:
        return "0%"
    first = math.floor(math.log10(100 * rate))
    places = max(1 - math.floor(math.log10(100 * length)), -first, 0)
    if first < -_MOST_PLACES:
        return f"{100 * rate:.{places + first}e}%"
    return f"{100 * rate:.{places}f}%"


def percent(rate: float, digits: int = 2) -> str:
    """Return a rate as a percentage with so many significant digits."""
    if rate >= 1 - 0.5 * 10.0**-digits:
        return "100%"
    return f"{100 * rate:#.{digits}g}".rstrip(".") + "%" if rate else "0%"
