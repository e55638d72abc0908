"""The result of every integral and estimator."""

import math
import pkgutil
import warnings
from dataclasses import dataclass, field
from typing import Any

from scipy import special

# A private subclass pickles as an `Estimate` with its key here, so never change a key.
_KINDS = {
    "bracket": "cvlib._data.least_error:Bracket",
    "corrected": "cvlib._released:CorrectedEstimate",
}


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked for, or its error bar is hard to trust."""

    __module__ = "cvlib"


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error.

    Attributes
    ----------
    value : float
        The estimate. Rates are fractions, not percentages.
    standard_error : float
        Zero for an exact result; for an integral that is less accurate than 1e-8 of its value, a
        bound on its error.
    method : str
        What computed it.
    n : int
        The number of draws; zero for an exact result.
    degrees_of_freedom : float
        Of the standard error, for the Student interval.
    bounds : tuple of float
        The range that the true value cannot leave.

    Examples
    --------
    >>> low, high = Estimate(0.25, 0.01, "naive", 1875).confidence_interval(0.95)
    >>> print(f"{low:.4f} to {high:.4f}")
    0.2304 to 0.2696
    """

    __module__ = "cvlib"
    value: float
    standard_error: float
    method: str
    n: int
    degrees_of_freedom: float = field(default=math.inf, repr=False, kw_only=True)
    bounds: tuple[float, float] = field(default=(-math.inf, math.inf), repr=False, kw_only=True)

    def confidence_interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return the two ends of the Student interval, kept within `bounds`."""
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
        reach = half_width(self.standard_error, self.degrees_of_freedom, level)
        lowest, highest = self.bounds
        centre = min(max(self.value, lowest), highest)
        return max(centre - reach, lowest), min(centre + reach, highest)

    def __reduce_ex__(self, protocol: Any) -> Any:
        for kind, path in _KINDS.items():
            if path == f"{type(self).__module__}:{type(self).__name__}":
                return object.__new__, (Estimate,), vars(self) | {"_kind": kind}
        return super().__reduce_ex__(protocol)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if kind := vars(self).pop("_kind", None):
            object.__setattr__(self, "__class__", pkgutil.resolve_name(_KINDS[kind]))


def half_width(standard_error: float, degrees_of_freedom: float, level: float = 0.95) -> float:
    """Return half the length of a Student interval."""
    return standard_error * float(special.stdtrit(degrees_of_freedom, (1 + level) / 2))


def warn_of(doubt: str | None) -> None:
    """Warn whoever called the public function that calls this, if there is a doubt."""
    if doubt:
        warnings.warn(doubt, AccuracyWarning, stacklevel=3)
