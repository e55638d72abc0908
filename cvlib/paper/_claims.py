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
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cvlib._groups import Groups
from cvlib._rates.error_rate import error_rate
from cvlib._rules import projection
from cvlib.paper._fitted_errors import errors_on_lines
from cvlib.paper._printed import simulation
from cvlib.paper._tables import Row
from cvlib.paper._words import counted, series, share, span, spelt

NOT_TESTED = "Not tested"

# As the report states: what the paper's words are taken to mean.
_MUCH = 0.25  # of the variance
_MOST = 0.5  # of a saving
_REAL_BIAS = 1e-4  # a unit of the last digit of its error rates
_MUCH_QUICKER = 2
_LITTLE = 0.5  # of the time per sample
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
    values = series(f"{row['ours']:.3%} for {row['text']}" for row in rows)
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
        f"{counted(unexplained, 'number')} that we cannot explain": unexplained,
        f"{counted(derived, 'cell')} derived from {origin}": derived,
        f"{counted(contradictory, 'cell')} at odds with the rest of their rows": contradictory,
    }
    if failed:
        finding += (
            f" The rest we do not reproduce: {series(w for w in exceptions if exceptions[w])}."
        )
    holds = _holding(row["verdict"] != "not reproduced" for row in verdicts)
    return Judgement("Most hold" if failed and most else holds, finding)


# The variance: `known` and `estimated` hold one row of Table 1 or 2 for each simulation -----------


def variance(known: Sequence[Row]) -> Judgement:
    optimal, at_one = _of_the_better(known, "mvar"), _of_the_better(known, "var")
    return Judgement(
        _holding(saved >= _MUCH for saved in optimal),
        f"With known densities, the better corrected control removes {span(optimal)} of the "
        f"variance at its optimal weight, and {span(at_one)} at the paper's weight of 1.",
    )


def ranking(known: Sequence[Row]) -> Judgement:
    winners = {row["simulation"]: _winner(row) for row in known}
    return Judgement(
        _holding(winners[number] == _BETTER_PROCEDURE[number] for number in winners),
        f"With known densities and at the optimal weight, {_who_wins(known)}.",
    )


def similarity(known: Sequence[Row], biases: Sequence[Row]) -> Judgement:
    saved = {(row["simulation"], p): row[f"mvar{p}"] for row in known for p in (1, 2)}
    ranked = sorted(biases, key=lambda row: row["excess"])
    savings = [saved[row["simulation"], row["procedure"]] for row in ranked]
    return Judgement(
        _holding(closer > further for closer, further in pairwise(savings)),
        "Rank the six corrected controls by how near their error rates come to the Bayes error. "
        f"With known densities and at the optimal weight, they save {series(map(share, savings))}.",
    )


def main_result(known: Sequence[Row]) -> Judgement:
    rows = [row for row in known if row["simulation"] in _LINE_REPRESENTS]
    savings = series(f"{row['mvar2']:.0%}" for row in rows)
    return Judgement(
        _holding(row["mvar2"] >= max(_MUCH, row["mvar1"]) for row in rows),
        "In simulations 1 and 2, where the paper takes a line to suffice, the corrected projection "
        f"saves {savings}, with known densities and at the optimal weight. LDA saves "
        f"{series(share(row['mvar1']) for row in rows)} there. The paper prefers the projection "
        "for its simpler exact mean, and does not say that it saves more.",
    )


def estimated_densities(known: Sequence[Row], estimated: Sequence[Row]) -> Judgement:
    optimal = _of_the_better(estimated, "mvar")
    same = [_winner(one) == _winner(two) for one, two in zip(known, estimated, strict=True)]
    where = "every simulation" if all(same) else counted(sum(same), "simulation")
    return Judgement(
        _holding([*same, *(saved >= _MUCH for saved in optimal)]),
        f"As published and at the optimal weight, the better control removes {span(optimal)}. It "
        f"is the same control as with known densities in {where}.",
    )


def from_data_alone(observed: Sequence[Row], estimated: Sequence[Row], N: int) -> Judgement:
    table = {(row["simulation"], p): row[f"var{p}"] for row in estimated for p in (1, 2)}
    cases = {(row["simulation"], row["procedure"]): row for row in observed}
    number, procedure = best = max(table, key=table.__getitem__)
    kept = [cases[case]["saved"] >= _MOST * saved for case, saved in table.items() if saved > 0]
    gains = sum(row["saved"] > _BEYOND_CHANCE * row["saved_se"] for row in observed)
    losses = sum(row["saved"] < -_BEYOND_CHANCE * row["saved_se"] for row in observed)
    return Judgement(
        _holding(kept),
        f"With {N:,} points per group and a weight of 1, procedure {procedure} in simulation "
        f"{number} then saves {share(cases[best]['saved'])} of the variance of the leave-one-out "
        "error rate, against "
        f"{share(table[best])} with the true groups' mean. No unbiased estimator from the sample "
        f"alone could save more than about {cases[best]['limit']:.0%} there. Over both procedures "
        f"and the three simulations, that weight saves variance in {counted(gains, 'case')} and "
        f"adds to it in {spelt(losses)}. The optimal weight saves "
        f"{span([row['saved_at_best'] for row in observed])}.",
    )


# The biases ---------------------------------------------------------------------------------------


def exact_mean(biases: Sequence[Row]) -> Judgement:
    unbiased = [_is_unbiased(row, kind) for row in biases for kind in ("known", "estimated")]
    detected = "no bias" if all(unbiased) else f"a bias in {counted(unbiased.count(False), 'case')}"
    return Judgement(
        _holding(unbiased),
        f"With the control's exact mean under the sampled groups, we detect {detected}. That is "
        "for both procedures and every simulation, with known and with estimated densities.",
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
        verdict = "Holds in principle"
    return Judgement(
        verdict,
        "Procedure 2 is sound in principle, but we infer a slip from the paper's numbers: "
        f"variances used as standard deviations. {_largest_biases(rows)}",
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


def speed_up_at_no_cost(known: Sequence[Row], estimated: Sequence[Row]) -> str:
    """Say what can be said of time without a clock."""
    with np.errstate(divide="ignore"):  # a control may be QDA itself, and leave only rounding
        with_known, with_estimated = (
            1 / np.round([1 - row[f"var{p}"] for row in rows for p in (1, 2)], 9)
            for rows in (known, estimated)
        )
    return (
        "Even if a control took no time, its speed-up at a weight of 1 would be "
        f"{span([*with_known], '.1f')} with known densities, corrected, and "
        f"{span([*with_estimated], '.1f')} with estimated ones, as published. It does take time, "
        "so where it saves little it is slower than plain counting. The report has the timings."
    )


def time_saved(times: Sequence[Row]) -> Judgement:
    sentences = []
    for densities, version in ("known", "corrected"), ("estimated", "as published"):
        rows = [row for row in times if row["densities"] == densities]
        optimal, at_one = (
            span([row[name][0] for row in rows], ".1f") for name in ("optimal", "at_one")
        )
        sentences.append(
            f"With {densities} densities, {version}, the speed-up is {optimal} at the optimal "
            f"weight, and {at_one} at a weight of 1."
        )
    counts = Counter(row["verdict"] for row in times)
    names = {"faster": "faster", "slower": "slower", "undecided": "too close to call"}
    outcomes = series(f"{names[key]} in {spelt(counts[key])}" for key in names if counts[key])
    sentences.append(f"At the optimal weight, a control is {outcomes} of the twelve cases.")
    return Judgement(_holding(row["verdict"] == "faster" for row in times), " ".join(sentences))


def little_work(times: Sequence[Row]) -> Judgement:
    known, estimated = (
        [row["cost"] - 1 for row in times if row["densities"] == densities]
        for densities in ("known", "estimated")
    )
    return Judgement(
        _holding(extra <= _LITTLE for extra in known + estimated),
        f"A control adds {span(known)} to the time per sample with known densities, and "
        f"{span(estimated)} when it is refitted for every point.",
    )


def quicker(times: Sequence[Row], W: int) -> Judgement:
    ratios: dict[str, list[float]] = {"known": [], "estimated": []}
    for first, second in zip(times[::2], times[1::2], strict=True):
        one, two = (W * row["cost"] + row["mean"] for row in (first, second))
        ratios[first["densities"]].append(one / two)
    return Judgement(
        _holding(ratio >= _MUCH_QUICKER for ratio in ratios["known"] + ratios["estimated"]),
        f"For {W} samples and the exact mean, procedure 1 takes {span(ratios['known'], '.1f')} "
        f"times as long with known densities, and {span(ratios['estimated'], '.1f')} with "
        "estimated ones. The paper's way of integrating for procedure 1 may have been far slower.",
    )


# Claims that need no experiment -------------------------------------------------------------------


def only_simulation() -> Judgement:
    d, integrated = _HIGH_DIMENSION, {}
    for g in 2, 3, 5:
        covariances = [np.diag(np.linspace(1, k + 1, d)) for k in range(g)]
        try:
            error_rate(Groups(2 * np.eye(g, d), covariances), method="exact")
            integrated[g] = True
        except ValueError:  # no exact method exists
            integrated[g] = False
    exact, simulated = (
        [spelt(g) for g in integrated if integrated[g] == wanted] for wanted in (True, False)
    )
    return Judgement(
        _holding(not done for done in integrated.values()),
        f"In {d} dimensions we can integrate the Bayes error of {series(exact)} normal groups, "
        f"which are as many as the paper treats. For {series(simulated)} we must still simulate.",
    )


def optimal_line() -> Judgement:
    angles = np.radians(np.arange(180))
    v = np.stack([np.cos(angles), np.sin(angles)], axis=1)[..., None]
    gaps = []
    for groups in map(simulation, (1, 2, 3)):
        on_lines = errors_on_lines(groups.means, groups.covariances, groups.priors, v)
        gaps.append(error_rate(groups, projection(groups)).value - float(on_lines.min()))
    return Judgement(
        _holding(gap < _REAL_BIAS for gap in gaps),
        f"In the paper's simulations, a search finds lines whose error rates are lower by "
        f"{span([100 * gap for gap in gaps], '.1f')} percentage points. The paper mentions such a "
        "search too, and a control need not be optimal.",
    )


def in_a_search() -> Judgement:
    return Judgement(NOT_TESTED, "The paper suggests this use but does not try it, and nor do we.")


# Cases --------------------------------------------------------------------------------------------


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
            parts.append(f"{name}{verb} in simulation{'s' * (len(won) > 1)} {series(won)}")
    return ", and ".join(parts)
