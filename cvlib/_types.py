"""Type aliases, checks on single arguments and words for messages, which every layer shares."""

import math
import numbers
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None

# Near the least positive float. It stands in for 0 where a logarithm or a ratio must stay finite.
TINY = 1e-300
# Probabilities may miss a sum of 1 by this much, as typed ones with seven digits do.
SUM_TOLERANCE = 1e-6


def as_count(value: object, name: str, *, minimum: int = 1) -> int:
    """Return a whole number as an int; ``1e6`` counts as one."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and number.is_integer() and number >= minimum:
            return int(value if isinstance(value, numbers.Integral) else number)  # not rounded
    raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")


def as_floats(value: object, name: str) -> Array:
    """Return a new array of finite real numbers."""
    try:
        given = np.asarray(value)
        if given.dtype.kind in "cmM":
            raise TypeError("complex numbers, dates or durations")
        array = given.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers in rows of equal length.") from error
    if (isinstance(value, np.ma.MaskedArray) and value.mask.any()) or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite; remove the NaN, masked or infinite values.")
    return array


def typed_number(text: object) -> float:
    """Return the number that a user typed as ``1000``, ``1e3`` or ``1/3``, or else NaN."""
    if not isinstance(text, str):
        return math.nan
    text = text.replace("\N{MINUS SIGN}", "-")
    try:
        number = float(Fraction(text) if "/" in text else text)
    except (ValueError, ArithmeticError):
        return math.nan
    return number if math.isfinite(number) else math.nan


def as_generator(rng: Seed) -> np.random.Generator:
    """Return the generator for a seed, as SciPy does."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"rng must be a non-negative integer or a numpy Generator, not {rng!r}."
        ) from error


def printable(text: object) -> str:
    """Return a user's text with its line breaks and terminal codes spelled out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def listing(items: Sequence[Any], most: int = 8) -> str:
    """Return "'a', 'b' and 'c'", cut short when there are many."""
    words = [repr(item.item() if isinstance(item, np.generic) else item) for item in items[:most]]
    if len(items) > most:
        words.append(f"{len(items) - most} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def counted(count: int, noun: str) -> str:
    """Return words such as "1,200 rows"."""
    return f"{count:,} {noun}{'s' * int(count != 1)}"
