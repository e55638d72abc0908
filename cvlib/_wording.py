"""Error rates in words, as both ``cvlib error`` and the chapter "Your own data" put them."""

import math

from cvlib._estimate import Estimate


def disagreement(bayes: Estimate, left_out: Estimate) -> str | None:
    """Say so if the two 95% intervals have no point in common."""
    (low, high), (lowest, highest) = bayes.confidence_interval(), left_out.confidence_interval()
    if low <= highest and lowest <= high:
        return None
    verdict = (
        "The model is too optimistic: the groups are not normal, or the rows are too few to "
        "estimate them well."
        if high < lowest
        else "The model is too pessimistic: outliers, skewness or shrinkage widen its groups."
    )
    return (
        f"The fitted model's error ({percent(bayes.value)}) and QDA's leave-one-out error "
        f"({percent(left_out.value)}) disagree by more than chance. {verdict} "
        "Trust leave-one-out."
    )


def with_interval(value: float, low: float, high: float) -> str:
    """Return a rate, and its interval unless it is exact."""
    if low == high:
        return percent(value, 4)
    return f"{percent(value, _digits(low, high))} (95% interval {interval(low, high)})"


def interval(low: float, high: float) -> str:
    """Return the ends of an interval, with as many digits as tell them apart."""
    return (
        "exact" if low == high else " to ".join(percent(x, _digits(low, high)) for x in (low, high))
    )


def _digits(low: float, high: float) -> int:
    return min(max(3, 1 + math.ceil(math.log10(high / (high - low)))), 12)


def percent(rate: float, digits: int = 3) -> str:
    """Return a rate as a percentage with so many significant digits."""
    return f"{100 * rate:#.{digits}g}".rstrip(".") + "%" if rate else "0%"
