"""How much sooner a control reaches a given precision than counting does, on this machine.

The time needed is proportional to the variance per sample times the time per sample. So if a
control saves a share s of the variance, and multiplies the time per sample by a *cost*,

    speed-up = 1 / (cost · (1 - s)).

Its range is Student's 95% interval on the log scale, from the scatter of the timings and the Monte
Carlo error of s, widened by what a busy machine can do to a ratio of times.

References
----------
Chapter "Reproduction report", section "Does it save time?".
Weihs, Calzolari and Röhl (1999), §3.1 and §3.2.
"""

import math
from collections import defaultdict

import numpy as np

from cvlib._estimate import Estimate, half_width
from cvlib._types import Array
from cvlib.paper._design import Design
from cvlib.paper._experiment import costs
from cvlib.paper._tables import Row

_RUNS = 4  # the fewest for which Student's quantile is moderate
_BUSY = 1.2  # Measured: other work on the machine moves a ratio of times by about 20%
_NO_VARIANCE = 1e-9  # Theory: a smaller share of the variance is left only by rounding

# With estimated densities we time the paper's controls, which are refitted for every point.
_AS_PUBLISHED = {"known": False, "estimated": True}


def speed_up_rows(design: Design) -> list[Row]:
    """Return a row for each kind of densities, simulation and procedure."""
    seconds, rows = _timings(design), []
    for densities, as_published in _AS_PUBLISHED.items():
        for number in design.groups:
            summary = design.experiment(number, densities).summary(as_published=as_published)
            times = seconds[number, densities]
            for procedure in 1, 2:
                step = f"{'published' if as_published else 'control'}{procedure}"
                cost = 1 + times[step] / times["naive"]
                optimal = speed_up(cost, summary[f"mvar{procedure}"])
                _, low, high = optimal
                rows.append(
                    {
                        "densities": densities,
                        "simulation": number,
                        "procedure": procedure,
                        "verdict": "faster" if low > 1 else "slower" if high < 1 else "undecided",
                        "optimal": optimal,
                        "at_one": speed_up(cost, summary[f"var{procedure}"]),
                        "cost": float(np.exp(np.log(cost).mean())),
                        "mean": float(np.median(times[f"mean{procedure}"] / times["naive"])),
                    }
                )
    return rows


def speed_up(cost: Array, saving: Estimate) -> tuple[float, float, float]:
    """Return the speed-up and the two ends of its range, given the cost in each run."""
    left, logs = 1 - saving.value, np.log(cost)
    if not left > _NO_VARIANCE:
        return math.nan, math.nan, math.nan
    error = math.hypot(logs.std(ddof=1) / math.sqrt(len(logs)), saving.standard_error / left)
    factor = _BUSY * math.exp(half_width(error, min(len(logs) - 1, saving.degrees_of_freedom)))
    value = math.exp(-logs.mean()) / left
    return value, value / factor, value * factor


def _timings(design: Design) -> dict[tuple[int, str], dict[str, Array]]:
    """Return the seconds that each step takes in every run, by simulation and densities."""
    # Simulations with as many groups and features do the same work, and share their timings.
    alike = defaultdict(list)
    for number, groups in design.groups.items():
        alike[groups.means.shape].append(number)

    runs = defaultdict(list)
    for run in range(_RUNS):  # outermost, so that a busy spell does not hit every run of one case
        for numbers in alike.values():
            groups = design.groups[numbers[run % len(numbers)]]
            for densities in _AS_PUBLISHED:
                timed = costs(groups, N=design.N, densities=densities)
                for number in numbers:
                    runs[number, densities].append(timed)
    return {
        case: {step: np.array([each[step] for each in timed]) for step in timed[0]}
        for case, timed in runs.items()
    }
