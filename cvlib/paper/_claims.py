"""Each claim of the paper: its verdict, and a finding that names its conditions.

A function here reads rows of `_tables` or `_speed_ups`, and returns a `Judgement`. A claim is tried
in several cases, and holds in all of them, in part, or in none.

References
----------
Chapter "Reproduction report", section "The claims".
Weihs, Calzolari and Röhl (1999), whose sections `_findings` gives with each claim.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cvlib._groups import Groups
from cvlib._rates.error_rate import error_rate
from cvlib.paper._tables import Row

NOT_TESTED = "Not tested"

# Chosen, and stated in the report: what the paper's words are taken to mean.
_MUCH = 0.25  # of the variance
_MOST = 0.5  # of a saving
_REAL_BIAS = 1e-4  # a unit of the last digit of its error rates
_MUCH_QUICKER = 2
_MOST_NUMBERS = 0.75
_HIGH_DIMENSION = 20
# Theory: chance takes an estimate this many standard errors away less than once in a million.
_BEYOND_CHANCE = 5

# As the paper measured them, and reads them in §4.1.
_BETTER_PROCEDURE = {1: 1, 2: 2, 3: 1}
_LINE_REPRESENTS = 1, 2


class Judgement(NamedTuple):
    verdict: str
    finding: str


# The printed numbers ------------------------------------------------------------------------------


def headline(verdicts: Sequence[Row]) -> Judgement:
    wanted = ("exact", 1, "bayes"), ("exact", 2, "bayes"), ("exact", 2, "control2")
    rows = [row for row in verdicts if (row["source"], row["simulation"], row["name"]) in wanted]
    rows.sort(key=lambda row: row["printed"])
    values = _series(f"{row['ours']:.3%} for {row['text']}" for row in rows)
    return Judgement(
        _holding(row["verdict"] != "not reproduced" for row in rows),
        f"We get {values}. The tolerance is 0.01 percentage points.",
    )


def printed_numbers(verdicts: Sequence[Row]) -> Judgement:
    failed = [row for row in verdicts if row["verdict"] == "not reproduced"]
    undecided = sum(row["verdict"] == "undecided" for row in verdicts)
    agreeing = len(verdicts) - len(failed) - undecided
    contradictory = sum("contradicts its row" in row["note"] for row in failed)
    derived = sum("derived" in row["note"] for row in failed) - contradictory
    unexplained = len(failed) - contradictory - derived

    most = agreeing >= _MOST_NUMBERS * len(verdicts)
    amount = "All" if agreeing == len(verdicts) else "Most" if most else "Some"
    finding = f"{amount if agreeing else 'None'} of the printed numbers that we compare agree with "
    finding += "ours" + ", and some are too noisy to decide" * bool(undecided) + "."
    origin = {0: "others", 1: "it"}.get(unexplained, "those")
    exceptions = {
        f"{_counted(unexplained, 'number')} that we cannot explain": unexplained,
        f"{_counted(derived, 'cell')} derived from {origin}": derived,
        f"{_counted(contradictory, 'cell')} at odds with the rest of their rows": contradictory,
    }
    if failed:
        finding += (
            f" The rest we do not reproduce: {_series(w for w in exceptions if exceptions[w])}."
        )
    holds = _holding(row["verdict"] != "not reproduced" for row in verdicts)
    return Judgement("Most hold" if failed and most else holds, finding)


# The variance: `known` and `estimated` hold one row of Table 1 or 2 for each simulation -----------


def variance(known: Sequence[Row]) -> Judgement:
    optimal, at_one = _of_the_better(known, "mvar"), _of_the_better(known, "var")
    return Judgement(
        _holding(saved >= _MUCH for saved in optimal),
        f"With known densities, the better corrected control removes {_span(optimal)} of the "
        f"variance at its optimal weight, and {_span(at_one)} at the paper's weight of 1.",
    )


def ranking(known: Sequence[Row]) -> Judgement:
    winners = {row["simulation"]: _winner(row) for row in known}
    return Judgement(
        _holding(winners[number] == _BETTER_PROCEDURE[number] for number in winners),
        f"With known densities and at the optimal weight, {_who_wins(known)}.",
    )


def main_result(known: Sequence[Row]) -> Judgement:
    rows = [row for row in known if row["simulation"] in _LINE_REPRESENTS]
    savings = _series(f"{row['mvar2']:.0%}" for row in rows)
    return Judgement(
        _holding(row["mvar2"] >= max(_MUCH, row["mvar1"]) for row in rows),
        "In simulations 1 and 2, where the paper takes a line to suffice, the corrected projection "
        f"saves {savings}, with known densities and at the optimal weight. Over all three, "
        f"{_who_wins(known)}.",
    )


def estimated_densities(known: Sequence[Row], estimated: Sequence[Row]) -> Judgement:
    optimal = _of_the_better(estimated, "mvar")
    same = [_winner(one) == _winner(two) for one, two in zip(known, estimated, strict=True)]
    where = "every simulation" if all(same) else _counted(sum(same), "simulation")
    return Judgement(
        _holding([*same, *(saved >= _MUCH for saved in optimal)]),
        f"As published and at the optimal weight, the better control removes {_span(optimal)}. It "
        f"is the same control as with known densities in {where}.",
    )


def from_data_alone(observed: Sequence[Row], estimated: Sequence[Row]) -> Judgement:
    table = {(row["simulation"], p): row[f"var{p}"] for row in estimated for p in (1, 2)}
    cases = {(row["simulation"], row["procedure"]): row for row in observed}
    number, procedure = best = max(table, key=table.__getitem__)
    kept = [cases[case]["saved"] >= _MOST * saved for case, saved in table.items() if saved > 0]
    useless = sum(row["saved"] < _BEYOND_CHANCE * row["saved_se"] for row in observed)
    return Judgement(
        _holding(kept),
        f"With estimated densities and a weight of 1, procedure {procedure} in simulation {number} "
        f"then saves {_share(cases[best]['saved'])} of the variance, against "
        f"{_share(table[best])} with the true groups' mean. In {_words(useless)} of the six cases "
        "we can detect no saving. To first order, no unbiased estimator from one sample saves over "
        f"{cases[best]['limit']:.0%} in simulation {number}.",
    )


# The biases ---------------------------------------------------------------------------------------


def exact_mean(biases: Sequence[Row]) -> Judgement:
    unbiased = [_is_unbiased(row, kind) for row in biases for kind in ("known", "estimated")]
    return Judgement(
        _holding(unbiased),
        "With the control's exact mean under the sampled groups, we can detect a bias in "
        f"{_words(unbiased.count(False))} of the twelve cases, with known and estimated densities.",
    )


def first_procedure(biases: Sequence[Row]) -> Judgement:
    rows = [row for row in biases if row["procedure"] == 1]
    return Judgement(
        _holding([max(abs(row["integrated"]) for row in rows) < _REAL_BIAS]),
        "Procedure 1 takes the control's mean under a common covariance, but samples the true "
        f"groups. {_largest_biases(rows)}",
    )


def second_procedure(biases: Sequence[Row]) -> Judgement:
    rows = [row for row in biases if row["procedure"] == 2]
    verdict = _holding(_is_unbiased(row, "known") for row in rows)
    if verdict == "Holds" and max(abs(row["integrated"]) for row in rows) >= _REAL_BIAS:
        verdict = "Holds as described"
    return Judgement(
        verdict,
        "In procedure 2 we infer a slip from the paper's numbers: variances used as standard "
        f"deviations. {_largest_biases(rows)}",
    )


def _is_unbiased(row: Row, densities: str) -> bool:
    """Judge the corrected procedure. The floor is for rates that never vary."""
    chance = _BEYOND_CHANCE * row[f"{densities}, corrected_se"]
    return abs(row[f"{densities}, corrected"]) < max(chance, _REAL_BIAS)


def _largest_biases(rows: Sequence[Row]) -> str:
    known, estimated = (
        100 * max(abs(row[name]) for row in rows)
        for name in ("integrated", "estimated, as published")
    )
    return (
        f"At a weight of 1 it is biased by up to {known:.1f} percentage points with known "
        f"densities, and {estimated:.1f} with estimated ones."
    )


# The time -----------------------------------------------------------------------------------------


def worth_in_draws(known: Sequence[Row], estimated: Sequence[Row]) -> str:
    """Say what can be said of time without a clock: the speed-up if a control cost nothing."""
    with np.errstate(divide="ignore"):
        worth = [
            1 / (1 - np.array([row[f"var{p}"] for row in rows for p in (1, 2)]))
            for rows in (known, estimated)
        ]
    return (
        "A control takes time, so it pays only where it saves enough. At a weight of 1, and with "
        f"known densities, a corrected control is worth {_span([*worth[0]], '.1f')} times the "
        "draws. With estimated ones, as published, the worst is worth "
        f"{worth[1].min():.1f} times the draws"
        + (", and so is slower than plain counting." if worth[1].min() < 1 else ".")
    )


def time_saved(times: Sequence[Row]) -> Judgement:
    sentences = []
    for densities, version in ("known", "corrected"), ("estimated", "as published"):
        rows = [row for row in times if row["densities"] == densities]
        optimal, at_one = (
            _span([row[name][0] for row in rows], ".1f") for name in ("optimal", "at_one")
        )
        sentences.append(
            f"With {densities} densities, {version}, the speed-up is {optimal} at the optimal "
            f"weight, and {at_one} at a weight of 1."
        )
    counts = Counter(row["verdict"] for row in times)
    outcomes = _series(f"{word} in {_words(count)}" for word, count in counts.most_common())
    sentences.append(f"Of the twelve cases at the optimal weight, a control is {outcomes}.")
    return Judgement(_holding(row["verdict"] == "faster" for row in times), " ".join(sentences))


def quicker(times: Sequence[Row]) -> Judgement:
    first, second = ([row for row in times if row["procedure"] == p] for p in (1, 2))
    pairs = [pair for pair in zip(first, second, strict=True) if pair[0]["densities"] == "known"]
    means = [one["mean"] / two["mean"] for one, two in pairs]
    samples = [one["cost"] / two["cost"] for one, two in pairs]
    return Judgement(
        _holding([min(samples) > 1, min(means + samples) >= _MUCH_QUICKER]),
        f"With known densities, procedure 1 takes {_span(means, '.1f')} times as "
        f"long for its exact mean, and {_span(samples, '.1f')} times as long for a sample.",
    )


# Claims that the paper's simulations do not touch -------------------------------------------------


def only_simulation() -> Judgement:
    d = _HIGH_DIMENSION
    means = 2 * np.eye(3, d)
    covariances = [np.eye(d), np.diag(np.linspace(0.5, 2, d)), np.eye(d) + 0.1]
    rates = [error_rate(Groups(means[:g], covariances[:g]), method="exact") for g in (2, 3)]
    integrated = [rate.standard_error == 0 for rate in rates]
    return Judgement(
        _holding(not each for each in integrated),
        "For two or three normal groups, as in the paper, the Bayes error is a single or a double "
        f"integral in any dimension. We compute it here in {d}. For five groups or more we "
        "still simulate.",
    )


def in_a_search() -> Judgement:
    return Judgement(NOT_TESTED, "The paper suggests this use but does not try it, and nor do we.")


# Words --------------------------------------------------------------------------------------------


def _holding(cases: Iterable[bool]) -> str:
    cases = list(cases)
    if not cases:
        return NOT_TESTED
    return "Holds" if all(cases) else "Holds in part" if any(cases) else "Does not hold"


def _winner(row: Row) -> int:
    return 1 if row["mvar1"] >= row["mvar2"] else 2


def _of_the_better(rows: Sequence[Row], column: str) -> list[float]:
    return [max(row[f"{column}1"], row[f"{column}2"]) for row in rows]


def _who_wins(rows: Sequence[Row]) -> str:
    parts: list[str] = []
    for procedure, name in (1, "LDA"), (2, "the projection"):
        if won := [str(row["simulation"]) for row in rows if _winner(row) == procedure]:
            verb = "" if parts else " is the better control"
            parts.append(f"{name}{verb} in simulation{'s' * (len(won) > 1)} {_series(won)}")
    return ", and ".join(parts)


def _series(items: Iterable[str]) -> str:
    *rest, last = items
    return f"{', '.join(rest)} and {last}" if rest else last


def _share(value: float) -> str:
    return f"{value:.0%}".replace("-", "−")


def _span(values: Sequence[float], form: str = ".0%") -> str:
    ends = dict.fromkeys(format(end, form) for end in (np.nanmin(values), np.nanmax(values)))
    return " to ".join(ends).replace("-", "−")


def _words(count: int) -> str:
    names = "none", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"
    return names[count] if count < len(names) else str(count)


def _counted(count: int, noun: str) -> str:
    return f"{_words(count) if count else 'no'} {noun}{'s' * (count != 1)}"
