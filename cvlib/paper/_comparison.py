"""Printed against recomputed: each number's tolerance, and its verdict.

Our run and the paper's are independent, and a variance falls as one over the repeats V. So if the
two programs were the same, a Monte Carlo result would lie within

    tolerance = t · our standard error · √(1 + our V / their V) + half a unit of the last digit,

where t is Student's quantile at a level that holds for all such results together. A cell that the
paper derived from other cells also inherits their rounding. An integral has only its rounding, or
an allowance for the paper's quadrature if that is larger.

References
----------
Chapter "Reproduction report".
Weihs, Calzolari and Röhl (1999), for the printed values.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cvlib._estimate import Estimate, half_width
from cvlib._groups import Groups
from cvlib._rates.error_rate import error_rate
from cvlib._rules import lda, leading_direction, projection
from cvlib._types import Array
from cvlib.paper._design import Design, stream
from cvlib.paper._experiment import (
    block_size,
    draw,
    left_out_errors,
    miss_rates,
    moments_of,
    repeat,
)
from cvlib.paper._printed import PRINTED, REPEATS, Printed
from cvlib.paper._published import published_intervals, published_mean, published_projection
from cvlib.paper._results import Control, Experiment, derived_columns

# Theory, by Bonferroni's rule: if the paper's program and ours were the same, chance alone would
# put one or more of its Monte Carlo numbers out of tolerance at most one time in twenty.
_LEVEL = 1 - 0.05 / sum(source != "exact" for source, _, _ in PRINTED)

# The paper's integrals were numerical, and may be off by one in the second decimal of a
# point.
_INTEGRATION = 1e-4


@dataclass(frozen=True)
class Comparison:
    """A printed number beside ours. Percentages are held as fractions.

    Attributes
    ----------
    printed : Printed
        The paper's number.
    ours : float
        By the procedure as published.
    corrected : float
        By the unbiased procedure.
    tolerance : float
        For rounding and, where there is any, the Monte Carlo error of the paper and of ours.
    implied : tuple of float or None
        For a table cell that follows from others in its row, the range that those allow.
    """

    __module__ = "cvlib.paper"
    printed: Printed
    ours: float
    corrected: float
    tolerance: float
    implied: tuple[float, float] | None = None

    @property
    def verdict(self) -> str:
        """One of "reproduced", "reproduced only as published" and "not reproduced"."""
        if not self.agrees or self.contradicts_its_row:
            return "not reproduced"
        holds = self._gap(self.corrected) <= self.tolerance
        return "reproduced" if holds else "reproduced only as published"

    @property
    def agrees(self) -> bool:
        """Whether `ours` is within the tolerance. A NaN is not."""
        return self._gap(self.ours) <= self.tolerance

    @property
    def contradicts_its_row(self) -> bool:
        """Whether no rounding reconciles the printed cell with the printed cells beside it."""
        if self.implied is None:
            return False
        # A whole unit of the last digit, since the paper sometimes cuts digits off.
        nearest = float(np.clip(self.printed.value, *self.implied))
        return self._gap(nearest) > 2 * self.printed.rounding

    def _gap(self, value: float) -> float:
        excess = value - self.printed.value
        return {"<": excess, ">": -excess}.get(self.printed.text[0], abs(excess))


def compare(design: Design, source: str) -> dict[tuple[int, str], Comparison]:
    """Recompute the printed numbers that still apply to a design.

    Parameters
    ----------
    design : Design
        Numbers that its changes make irrelevant are left out.
    source : {"exact", "known", "estimated"}
        The integrals; or the experiments with known densities (Table 1) or estimated (Table 2).

    Returns
    -------
    dict
        A `Comparison` for each (simulation, name).

    Examples
    --------
    >>> found = compare(Design(), "exact")[2, "bayes"]
    >>> print(found.printed.text, f"{found.ours:.3%}", found.verdict)
    28.44% 28.443% reproduced
    """
    if source not in ("exact", *REPEATS):
        raise ValueError(f'source must be "exact", "known" or "estimated", not {source!r}.')
    found: dict[tuple[int, str], Comparison] = {}
    for number, groups in design.groups.items():
        printed = _printed_row(source, number)
        if source == "exact" and design.unchanged(number):
            ours, corrected = _integrals(groups, True), _integrals(groups, False)
            for name, entry in printed.items():
                tolerance = max(entry.rounding, _INTEGRATION if entry.scale == 100 else 0)
                found[number, name] = Comparison(entry, ours[name], corrected[name], tolerance)
        elif source != "exact" and design.comparable(number):
            row = compare_row(design.experiment(number, source), source, number, printed)
            found |= {(number, name): comparison for name, comparison in row.items()}
    return found


def compare_row(
    experiment: Experiment, source: str, number: int, names: Iterable[str]
) -> dict[str, Comparison]:
    """Compare an experiment with the named Monte Carlo results of one simulation."""
    printed, found = _printed_row(source, number), {}
    published, unbiased = experiment.summary(as_published=True), experiment.summary()
    for name in names:
        entry, column = printed[name], name.removesuffix(" bound")
        ours, implied = published[column], _implied(column, printed)
        inherited = (implied[1] - implied[0]) / 2 if implied else 0
        chance = _chance(ours, len(experiment.errors) / REPEATS[source][number])
        tolerance = chance + entry.rounding + inherited
        found[name] = Comparison(entry, ours.value, unbiased[column].value, tolerance, implied)
    return found


def _printed_row(source: str, number: int) -> dict[str, Printed]:
    return {key[2]: entry for key, entry in PRINTED.items() if key[:2] == (source, number)}


def _integrals(groups: Groups, as_published: bool) -> dict[str, float]:
    """Return one simulation's exact results, under the names that `PRINTED` has for them."""
    if as_published:
        rule = published_projection(groups)
        controls = [published_mean(groups, procedure) for procedure in (1, 2)]
    else:
        rule = projection(groups)
        controls = [error_rate(groups, lda(groups)), error_rate(groups, rule)]
    values = {"bayes": error_rate(groups).value}
    values |= {"control1": controls[0].value, "control2": controls[1].value}
    line = rule.model.project([-1])  # an eigenvector has no sign, and the paper's is not ours
    ends = published_intervals(line)[:, 1]
    for place, k in enumerate(np.argsort(line.means[:, 0]), start=1):
        values[f"mu{place}"] = float(line.means[k, 0]) + 0.0  # no negative zero
        values[f"sigma{place}"] = math.sqrt(line.covariances[k, 0, 0])
        values[f"x{place}{place + 1}"] = float(ends[k])
    return values


def _chance(ours: Estimate, our_repeats_to_theirs: float) -> float:
    """Return how far two independent runs may differ. Variance falls as one over the repeats."""
    error = ours.standard_error * math.sqrt(1 + our_repeats_to_theirs)
    return half_width(error, ours.degrees_of_freedom, _LEVEL)


def _implied(column: str, row: dict[str, Printed]) -> tuple[float, float] | None:
    """Return the range of a derived cell over the values that round to its row's others."""
    name, procedure = column[:-1], column[-1]
    if name not in ("var", "min", "mvar"):
        return None
    inputs = [row["naiveMC"], row[f"proc{procedure}"], row[f"cor{procedure}"]]
    ranges = [(cell.value - cell.rounding, cell.value + cell.rounding) for cell in inputs]
    corners: Array = np.array(list(itertools.product(*ranges)))
    values = derived_columns(*corners.T)[name]
    return float(values.min()), float(values.max())


# Other readings of procedure 2 in §4.2, which does not say exactly what is refitted ---------------


_PUBLISHED = "projection_as_published"
_READINGS = (
    "everything refitted",
    "variance not taken for an sd",
    "direction from the whole sample",
    "direction from the true groups",
    "no point left out of the control",
    "eq. (12) with the groups reversed",
)
_MOST_REPEATS = 40  # the paper's own 5 or 10 then account for most of the tolerance


def compare_readings(design: Design, number: int) -> dict[str, dict[str, Comparison]]:
    """Set procedure 2's cells of Table 2 against six readings of how they were computed.

    Parameters
    ----------
    design : Design
        At most 40 of its V repeats are run.
    number : {1, 2, 3}
        The simulation.

    Returns
    -------
    dict
        For each reading, the comparisons "proc2" and "cor2". Empty if Table 2 does not apply.

    Examples
    --------
    >>> found = compare_readings(Design(V=2), 1)["direction from the true groups"]
    >>> found["cor2"].printed.text
    '0.87'
    """
    if not design.comparable(number):
        return {}
    groups, shape = design.groups[number], (min(design.V, _MOST_REPEATS), design.W)
    rng = np.random.default_rng(stream(design, number, "readings"))
    measure = partial(_measure, groups, design.N)
    errors, *controls = repeat(measure, block_size(groups, design.N), shape, rng)
    mean, found = published_mean(groups, 2), {}
    for reading, rates in zip(_READINGS, controls, strict=True):
        experiment = Experiment(errors, {(2, flag): Control(rates, mean) for flag in (False, True)})
        found[reading] = compare_row(experiment, "estimated", number, ("proc2", "cor2"))
    return found


def _measure(groups: Groups, N: int, task: tuple[int, np.random.Generator]) -> Array:
    """Return QDA's leave-one-out error rates, then the control's under each reading."""
    samples, priors = draw(groups, N, *task), groups.priors
    moments, _ = moments_of(samples)
    fitted = leading_direction(moments.means, moments.covariances(0))
    on_fitted = samples @ fitted[:, None, :, None]
    on_true = samples @ leading_direction(groups.means, groups.covariances)[:, None]
    return np.array(
        [
            *left_out_errors(samples, priors, ["qda", _PUBLISHED, "projection"]),
            *left_out_errors(on_fitted, priors, [_PUBLISHED]),
            *left_out_errors(on_true, priors, [_PUBLISHED]),
            _resubstituted(on_fitted[..., 0], priors),
            *left_out_errors(samples[:, ::-1], priors[::-1], [_PUBLISHED]),
        ]
    )


def _resubstituted(line: Array, priors: Array) -> Array:
    """Return the published rule's error rates on the samples (count, g, N) that fitted it."""
    means = line.mean(axis=-1)[:, None, None]
    spreads = line.var(axis=-1, ddof=1)[:, None, None]
    scores = np.log(priors / spreads) - ((line[..., None] - means) / spreads) ** 2 / 2
    return miss_rates(scores.argmax(axis=-1) != np.arange(len(priors))[:, None], priors)
