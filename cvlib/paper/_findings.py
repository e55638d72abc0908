"""What the reproduction found: the one source of the front page, the report and the README.

References
----------
Chapter "Reproduction report".
Weihs, Calzolari and Röhl (1999), whose sections are given with its claims.
"""

import math
from collections.abc import Sequence
from typing import Any

from cvlib.paper import _claims
from cvlib.paper._claims import NOT_TESTED, Judgement
from cvlib.paper._design import Design
from cvlib.paper._speed_ups import speed_up_rows
from cvlib.paper._tables import Row, bias_rows, observed_rows, table_rows, verdict_rows

# Each claim in our words, and where the paper makes it.
_CLAIMS = {
    "headline": ("The three headline error rates", "§3.3, §4.1"),
    "numbers": ("All the printed numbers", "§3.3, §4"),
    "only_simulation": ("Only simulation is feasible in higher dimensions", "§1"),
    "search": ("The method can serve at each step of a search", "§2"),
    "exact_mean": ("A control with an exact mean leaves the estimate unbiased", "§3.1"),
    "procedure1": ("Procedure 1 estimates the true error rate", "§3.2"),
    "procedure2": ("Procedure 2 estimates the true error rate", "§3.2, §3.3"),
    "line": ("Eq. (12) gives the line that discriminates best", "§3.2"),
    "variance": ("A control removes much of the variance", "§4.1, §5"),
    "similarity": ("The more a control resembles QDA, the more it saves", "§4.1, §5"),
    "ranking": ("Which control is better depends on the problem", "§4.1"),
    "estimated": (
        "The gain carries over to estimated densities, given the true groups",
        "§4.2, Table 2",
    ),
    "observed": (
        "The gain survives if the observed sample gives the control's mean",
        "§4.2, as a proposal",
    ),
    "main_result": ("Use the projection, once a test shows that a line suffices", "§5"),
    "time": ("The controls save time", "§1, §3.2"),
    "little_work": ("A control adds little to the work", "§3.2"),
    "quicker": ("Procedure 2 is much quicker than procedure 1", "§4.1"),
}
_TIMED = "time", "little_work", "quicker"

# What the abstract says of a claim, by its verdict.
_IN_SHORT = {
    "numbers": {
        "Holds": "The paper's numbers reproduce.",
        "Most hold": "Most of the paper's numbers reproduce.",
        "Holds in part": "Only some of the paper's numbers reproduce.",
        "Does not hold": "The paper's numbers do not reproduce.",
    },
    "variance": {
        "Holds": "With the true distributions known, a control removes much of the variance.",
        "Holds in part": "With the true distributions known, a control may remove much variance.",
        "Does not hold": "Even with the true distributions known, a control removes little.",
    },
    "procedure1": {"Does not hold": "As published, procedure 1 is biased."},
    "procedure2": {"Holds in principle": "Procedure 2 is biased by what we infer was a slip."},
    "observed": {
        "Holds": "With only a sample of data, most of the gain remains.",
        "Holds in part": "With only a sample of data, most of the gain can be lost.",
        "Does not hold": "With only a sample of data, most of the gain is lost.",
    },
}

# With fewer, a saving's standard error can pass 10 points, or its estimate be biased.
_FEWEST_W, _FEWEST_SAMPLES = 30, 1000
_TOO_FEW = "This book was run with too few samples, or too few errors, to tell."


def findings(design: Design, *, timed: bool = False) -> dict[str, Any]:
    """Judge every claim and every printed number of the paper.

    With other groups than the paper's, a finding describes those groups, and its claim is "Not
    tested". So is a claim for which the design has too few samples.

    Parameters
    ----------
    design : Design
        All its experiments are run.
    timed : bool
        Whether to time the procedures on this machine, and judge the claims about time.
        Everything else depends only on the design.

    Returns
    -------
    dict
        "claims" maps a short name to a dict of the "claim", "where" the paper makes it, our
        "verdict" and our "finding". "abstract" gives the main verdicts in words, and "summary" maps
        a heading to a few sentences. The other entries are tables, as lists of dicts: "verdicts",
        "table1", "table2" and "observed", which are the book's CSV files; "biases"; and "times",
        which is empty unless `timed`.

    Examples
    --------
    >>> found = findings(Design(W=30, V=40))
    >>> found["claims"]["procedure1"]["verdict"]
    'Does not hold'
    >>> found["table1"][2]["source"], round(found["table1"][2]["mvar1"], 3)
    ('exact, as published', 0.944)
    """
    tables = {
        "verdicts": verdict_rows(design),
        "table1": table_rows(design, "known"),
        "table2": table_rows(design, "estimated"),
        "observed": observed_rows(design),
        "biases": bias_rows(design),
    }
    known = _rows_from(tables["table1"], "ours, corrected", "exact, corrected")
    estimated = _rows_from(tables["table2"], "ours, as published")
    enough = _is_enough(design, [*known, *estimated], tables["observed"])
    tables["times"] = speed_up_rows(design) if timed and enough else []

    judged = _measured_claims(tables, known, estimated, design) if enough else {}
    if not design.unchanged():
        judged = {name: each._replace(verdict=NOT_TESTED) for name, each in judged.items()}
    judged["headline"] = _claims.headline(tables["verdicts"])
    judged["numbers"] = _claims.printed_numbers(tables["verdicts"])
    judged["only_simulation"] = _claims.only_simulation()
    judged["line"] = _claims.optimal_line()
    judged["search"] = _claims.in_a_search()

    claims = {}
    for name, (claim, where) in _CLAIMS.items():
        if timed or name not in _TIMED:
            judgement = judged.get(name, Judgement(NOT_TESTED, _TOO_FEW))
            claims[name] = {"claim": claim, "where": where, **judgement._asdict()}
    time = _claims.speed_up_at_no_cost(known, estimated) if enough else _TOO_FEW
    summaries = {"abstract": _abstract(claims), "summary": _summary(claims, time)}
    return {"claims": claims, **summaries, **tables}


def _rows_from(table: Sequence[Row], *sources: str) -> list[Row]:
    """Return each simulation's row from one of the sources; an exact row replaces ours."""
    return list({row["simulation"]: row for row in table if row["source"] in sources}.values())


def _is_enough(design: Design, rows: Sequence[Row], observed: Sequence[Row]) -> bool:
    """Tell whether there are samples enough, and every saving is defined."""
    savings = [row["mvar1"] for row in rows] + [row["limit"] for row in observed]
    sizes = design.W >= _FEWEST_W and design.V * design.W >= _FEWEST_SAMPLES
    return sizes and not any(map(math.isnan, savings))


def _measured_claims(
    tables: dict[str, list[Row]], known: Sequence[Row], estimated: Sequence[Row], design: Design
) -> dict[str, Judgement]:
    judged = {
        "exact_mean": _claims.exact_mean(tables["biases"]),
        "procedure1": _claims.first_procedure(tables["biases"]),
        "procedure2": _claims.second_procedure(tables["biases"]),
        "variance": _claims.variance(known),
        "similarity": _claims.similarity(known, tables["biases"]),
        "ranking": _claims.ranking(known),
        "estimated": _claims.estimated_densities(known, estimated),
        "observed": _claims.from_data_alone(tables["observed"], estimated, design.N),
        "main_result": _claims.main_result(known),
    }
    if times := tables["times"]:
        judged["time"] = _claims.time_saved(times)
        judged["little_work"] = _claims.little_work(times)
        judged["quicker"] = _claims.quicker(times, design.W)
    return judged


def _abstract(claims: dict[str, dict[str, str]]) -> str:
    if claims["variance"]["verdict"] == NOT_TESTED:
        return "This book was run with other groups or too few samples, so it gives few verdicts."
    said = (words.get(claims[name]["verdict"]) for name, words in _IN_SHORT.items())
    return " ".join(filter(None, said))


def _summary(claims: dict[str, dict[str, str]], time: str) -> dict[str, str]:
    finding = {name: claim["finding"] for name, claim in claims.items()}
    summary = {
        "The numbers": finding["numbers"],
        "The variance": finding["variance"],
        "The biases": f"{finding['procedure1']} {finding['procedure2']} We correct both, but an "
        "exactly unbiased estimate needs the true groups.",
        "From data alone": "For real data the paper proposes to take the control's mean from the "
        f"observed sample, but does not try it. {finding['observed']}",
        "The time": time,
    }
    return {topic: _TOO_FEW if _TOO_FEW in words else words for topic, words in summary.items()}
