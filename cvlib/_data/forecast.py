"""A rule's error with twice the rows, from its left-out and its apparent error.

Noise in a fit raises the error on new rows, and lowers the apparent error, that on the rows fitted.
Their gap therefore measures the noise, whatever the groups' shapes, and twice the rows halve it.

How the two errors depend on the noise is taken from LDA on two groups a distance δ apart, whose
fitted distance is √(δ² + v). As normal deviates, the error on new rows and the apparent one are

    a = δ² / (2 √(δ² + v))    and    r = √(δ² + v) / 2.

Solving for δ² and v, and halving v, gives the deviate with twice the rows:

    a √(2 r / (r + a)).

For a small gap that takes off a quarter of it. For a rule that is no better than chance (a = 0) it
promises nothing, however large the gap. For other rules and data it is an approximation, which
benchmarks/real_data.py scores. With few subjects it understates the gain.

References
----------
Chapter "Your own data", section "Would more rows help?".
"""

import math

from scipy import special

from cvlib._data.data import Data
from cvlib._data.validation import Trial


def forecasts(data: Data, trials: dict[str, Trial], apparent: dict[str, float]) -> dict[str, float]:
    """Return each rule's error with twice the rows; or nothing, if the method has no footing."""
    n, d = data.sample.points.shape
    # With no more rows than features a rule fits any labels, so its apparent error says nothing.
    if n <= d + len(data.sample.labels) and not any(apparent.values()):
        return {}
    chance = float(1 - data.priors @ data.priors)
    half_a_row = 0.5 / n  # stands for no apparent error at all
    return {
        rule: error_with_twice_the_rows(trials[rule].error.value, max(error, half_a_row), chance)
        for rule, error in apparent.items()
    }


def error_with_twice_the_rows(left_out: float, apparent: float, chance: float) -> float:
    """Return the forecast. Rates are scaled so that `chance` is a half, as for two equal groups."""
    if not apparent < left_out < chance:
        return left_out
    scale = 2 * chance
    a = -float(special.ndtri(left_out / scale))
    r = -float(special.ndtri(apparent / scale))
    with_twice_the_rows = a * math.sqrt(2 * r / (r + a))
    return scale * float(special.ndtr(-with_twice_the_rows))
