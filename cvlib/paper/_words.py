"""Numbers and lists as they read in a sentence."""

from collections.abc import Iterable, Sequence

import numpy as np


def series(items: Iterable[str]) -> str:
    """Return words such as "a, b and c"."""
    *rest, last = items
    return f"{', '.join(rest)} and {last}" if rest else last


def share(value: float) -> str:
    return f"{value:.0%}".replace("-", "−")


def span(values: Sequence[float], form: str = ".0%") -> str:
    """Return words such as "45% to 94%", or one value if the two ends read alike."""
    ends = dict.fromkeys(format(end, form) for end in (np.nanmin(values), np.nanmax(values)))
    return " to ".join(ends).replace("-", "−").replace("inf", "∞")


def spelt(count: int) -> str:
    names = "none", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"
    return names[count] if count < len(names) else str(count)


def counted(count: int, noun: str) -> str:
    return f"{spelt(count) if count else 'no'} {noun}{'s' * (count != 1)}"
