"""The tables of results behind the report, each as a list of rows. Rates are fractions.

References
----------
Chapter "Reproduction report", sections "How a verdict is reached" and "Both biases, measured".
Weihs, Calzolari and Röhl (1999), Tables 1 and 2.
"""

import math
from typing import Any, TypeAlias

from cvlib._rates.error_rate import error_rate
from cvlib._rules import lda
from cvlib.paper._comparison import Comparison, compare
from cvlib.paper._design import Design
from cvlib.paper._exact_row import exact_row
from cvlib.paper._observed import observed_sample
from cvlib.paper._printed import PRINTED
from cvlib.paper._published import published_projection
from cvlib.paper._results import COLUMNS

Row: TypeAlias = dict[str, Any]
Key: TypeAlias = tuple[str, int, str]  # as in PRINTED

VERSIONS = {"as published": True, "corrected": False}

# Agreement within more than this share of a number confirms not even its first digit.
_UNDECIDED = 0.5
# Theory: a distance this many standard errors from an edge stays on its side for nearly any seed.
_NEAR = 3

# The printed numbers by which we read the two damaged matrices. They cannot also test them.
_USED_IN_A_REPAIR = {
    *(("exact", 1, name) for name in ("bayes", "control1", "control2")),
    *(("exact", 2, name) for name in ("sigma1", "sigma2")),
}
# Theory: by eq. (5), each is a printed mean of the control plus a printed difference.
_SUMS = ("known", 1, "estimate1"), ("known", 1, "estimate2")


def verdict_rows(design: Design) -> list[Row]:
    """Return a row for each printed number that applies to the design."""
    rows = []
    for source in "exact", "known", "estimated":
        for (number, name), each in compare(design, source).items():
            key = source, number, name
            verdict = _verdict(source, each)
            notes = {
                "contradicts its row": each.contradicts_its_row,
                "derived": each.implied is not None or key in _SUMS,
                "used in a repair": key in _USED_IN_A_REPAIR,
                _why_corrected_differs(key): verdict == "reproduced only as published",
                "borderline": verdict.startswith("reproduced") and _borderline(design, key, each),
            }
            rows.append(
                {
                    "source": source,
                    "simulation": number,
                    "name": name,
                    "where": each.printed.where,
                    "text": each.printed.text,
                    "printed": each.printed.value,
                    "ours": each.ours,
                    "corrected": each.corrected,
                    "tolerance": each.tolerance,
                    "distance": _distance(each.ours, each),
                    "verdict": verdict,
                    "note": "; ".join(note for note, applies in notes.items() if applies),
                }
            )
    return rows


def _verdict(source: str, each: Comparison) -> str:
    is_vague = source != "exact" and each.tolerance > _UNDECIDED * abs(each.printed.value)
    return "undecided" if is_vague and each.verdict != "not reproduced" else each.verdict


def _why_corrected_differs(key: Key) -> str:
    source, _, name = key
    if source == "estimated":
        return "another estimator"  # our corrected control is not refitted
    return "stated flaw" if name in ("control1", "estimate1") else "inferred slip"


def _distance(value: float, each: Comparison) -> float:
    """Return how far a value lies from the printed one, in tolerances. Meeting a bound counts 0."""
    gap = (value - each.printed.value) / each.tolerance
    return {"<": max(gap, 0.0), ">": min(gap, 0.0)}.get(each.printed.text[0], gap)


def _borderline(design: Design, key: Key, each: Comparison) -> bool:
    """Tell whether another seed could move the corrected value across the tolerance's edge."""
    source, number, name = key
    if source == "exact" or each.corrected == each.ours:
        return False
    corrected = design.experiment(number, source).summary()[name.removesuffix(" bound")]
    # The tolerance is estimated too, from V repeats.
    error = math.hypot(corrected.standard_error / each.tolerance, 1 / math.sqrt(2 * design.V - 2))
    return abs(abs(_distance(each.corrected, each)) - 1) < _NEAR * error


def table_rows(design: Design, densities: str) -> list[Row]:
    """Return Table 1 or Table 2: as printed, as we simulate it and, where we can, exactly."""
    rows = []
    for number, groups in design.groups.items():
        sources: dict[str, Row] = {}
        if design.comparable(number):
            cells = {name: PRINTED[densities, number, name] for name in COLUMNS}
            sources["printed"] = {n: None if "<" in c.text else c.value for n, c in cells.items()}
        for version, as_published in VERSIONS.items():
            summary = design.experiment(number, densities).summary(as_published=as_published)
            sources[f"ours, {version}"] = {name: summary[name].value for name in COLUMNS}
        if densities == "known" and groups.dimension <= 2:
            for version, as_published in VERSIONS.items():
                exact = exact_row(groups, N=design.N, as_published=as_published)
                sources[f"exact, {version}"] = exact
        rows += [{"simulation": number, "source": name, **row} for name, row in sources.items()]
    return rows


def observed_rows(design: Design) -> list[Row]:
    """Return the proposal of §4.2, with a row for each simulation and procedure."""
    rows = []
    for number in design.groups:
        found = observed_sample(design, number)
        for procedure in 1, 2:
            own = {name: found[f"{name}{procedure}"] for name in ("saved", "saved_at_best", "bias")}
            estimates = own | {"limit": found["limit"]}
            rows.append(
                {"simulation": number, "procedure": procedure}
                | {name: each.value for name, each in estimates.items()}
                | {f"{name}_se": each.standard_error for name, each in estimates.items()}
            )
    return rows


def bias_rows(design: Design) -> list[Row]:
    """Return each procedure's bias at α = 1: measured, and for known densities also integrated.

    The "excess" is by how much the corrected control's error rate exceeds the Bayes error.
    """
    rows = []
    for number, groups in design.groups.items():
        known, bayes = design.experiment(number, "known"), error_rate(groups, rng=design.seed)
        for procedure, rule in (1, lda(groups)), (2, published_projection(groups)):
            control = known.control(procedure, as_published=True)
            integrated = control.mean.value - error_rate(groups, rule, rng=design.seed).value
            row: Row = {"simulation": number, "procedure": procedure, "integrated": integrated}
            row["excess"] = known.control(procedure).mean.value - bayes.value
            for densities in "known", "estimated":
                for version, as_published in VERSIONS.items():
                    experiment = design.experiment(number, densities)
                    bias = experiment.bias(procedure, as_published=as_published)
                    row[f"{densities}, {version}"] = bias.value
                    row[f"{densities}, {version}_se"] = bias.standard_error
            rows.append(row)
    return rows
