"""What the paper prints: the three problems of its section 4, and every result.

None of our results is computed from the printed ones. Those serve only to compare, and their
digits and repeats set the tolerances.

References
----------
Chapter "Simulations".
Weihs, Calzolari and Röhl (1999), whose sections, tables and equations the entries name.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType

from cvlib._groups import Groups

# The results --------------------------------------------------------------------------------------

N = W = 100
REPEATS = {"known": {1: 100, 2: 100, 3: 100}, "estimated": {1: 10, 2: 5, 3: 5}}  # their V


@dataclass(frozen=True)
class Printed:
    """A number as the paper prints it.

    Attributes
    ----------
    text : str
        Its digits; ``%`` follows a percentage, and ``<`` or ``>`` comes before a bound.
    meaning : str
        What it is.
    where : str
        Where it is printed.
    """

    __module__ = "cvlib.paper"
    text: str
    meaning: str
    where: str

    @property
    def scale(self) -> int:
        """100 for a percentage, otherwise 1."""
        return 100 if self.text.endswith("%") else 1

    @property
    def decimals(self) -> int:
        """The number of digits after the point."""
        return len(self.text.rstrip("%").partition(".")[2])

    @property
    def value(self) -> float:
        """The number, with a percentage as a fraction."""
        return float(self.text.strip("<>%")) / self.scale

    @property
    def rounding(self) -> float:
        """Half a unit of the last digit, on the scale of `value`."""
        return 0.0 if self.text[0] in "<>" else 10.0**-self.decimals / 2 / self.scale


# The example of section 3.3 is simulation 2, projected, with its groups in order of their means.
_TEXT = [
    ("exact", 2, "mu1", "-3", "mean μ₁", "§3.3"),
    ("exact", 2, "mu2", "-2", "mean μ₂", "§3.3"),
    ("exact", 2, "mu3", "0", "mean μ₃", "§3.3"),
    ("exact", 2, "sigma1", "2.037", "standard deviation σ₁", "§3.3"),
    ("exact", 2, "sigma2", "0.9406", "standard deviation σ₂", "§3.3"),
    ("exact", 2, "sigma3", "1", "standard deviation σ₃", "§3.3"),
    ("exact", 2, "x12", "-3.17", "crossing x₁₂", "§3.3"),
    ("exact", 2, "x23", "-1", "crossing x₂₃", "§3.3"),
    ("exact", 2, "control2", "31.45%", "control's mean, procedure 2", "§3.3"),
    ("exact", 1, "bayes", "14.97%", "Bayes error", "§4.1"),
    ("exact", 1, "control2", "15.87%", "control's mean, procedure 2", "§4.1"),
    ("exact", 1, "control1", "15.08%", "control's mean, procedure 1", "§4.1"),
    ("exact", 2, "bayes", "28.44%", "Bayes error", "§4.1"),
    ("exact", 3, "control2", "45%", "control's mean, procedure 2", "§4.1"),
    ("exact", 3, "bayes", "33%", "Bayes error", "§4.1"),
    ("known", 1, "estimate", "15.00%", "naive estimate", "eq. (18)"),
    ("known", 1, "difference2", "-0.92%", "mean difference, procedure 2", "eq. (19)"),
    ("known", 1, "estimate2", "14.95%", "estimate, procedure 2", "§4.1"),
    ("known", 1, "mvar2 bound", ">60%", "best reduction, procedure 2", "§4.1"),
    ("known", 1, "difference1", "-0.02%", "mean difference, procedure 1", "eq. (20)"),
    ("known", 1, "estimate1", "15.06%", "estimate, procedure 1", "§4.1"),
]

# The dash that Table 2 prints for var2 of simulation 3 says that there is no reduction.
_TABLES = {
    ("known", "Table 1"): """
        naiveMC proc1  proc2  var1 var2 cor1 cor2 min1  min2  mvar1 mvar2
        2.53%   0.61%  1.65%  94%  57%  0.97 0.79 0.61% 1.55% 94%   62%
        2.55%   2.31%  1.96%  18%  41%  0.59 0.70 2.06% 1.82% 35%   49%
        2.55%   1.93%  2.45%  43%  8%   0.74 0.43 1.72% 2.30% 55%   9%""",
    ("estimated", "Table 2"): """
        naiveMC proc1  proc2  var1 var2 cor1 cor2 min1  min2  mvar1 mvar2
        2.60%   0.88%  1.66%  89%  59%  0.94 0.87 0.88% 1.28% 89%   76%
        2.53%   2.38%  2.07%  12%  33%  0.59 0.68 2.04% 1.86% 35%   54%
        2.57%   2.00%  3.29%  39%  <0%  0.73 0.17 1.76% 2.53% 47%   3%""",
}


def _entries() -> Iterator[tuple[tuple[str, int, str], Printed]]:
    for source, number, name, text, meaning, where in _TEXT:
        yield (source, number, name), Printed(text, meaning, where)
    for (source, where), table in _TABLES.items():
        names, *rows = (line.split() for line in table.strip().splitlines())
        for number, row in enumerate(rows, start=1):
            for name, text in zip(names, row, strict=True):
                yield (source, number, name), Printed(text, name, where)


PRINTED: Mapping[tuple[str, int, str], Printed] = MappingProxyType(dict(_entries()))
"""The printed numbers by ("exact", "known" or "estimated"; simulation; name)."""


# The problems -------------------------------------------------------------------------------------


# Our copy of the paper damages the last two matrices. The reproduction report gives the
# evidence for these readings.
_SIGMA_1 = [[1.0, 0.0], [0.0, 1.0]]  # eq. (16)
_SIGMA_2 = [[1.0, 0.5], [0.5, 1.0]]  # eq. (17)
_SIGMA_3 = [[2.0, -0.3], [-0.3, 2.4]]  # eq. (21)

_MEANS = {
    1: [[0, 0], [2, 0]],
    2: [[0, 0], [2, 0], [3, 0]],
    3: [[0, 0], [2, 0], [1, 1]],  # eq. (22)
}


def simulation(number: int) -> Groups:
    """Return the groups of one of the paper's simulations, labelled from 1 as it labels them.

    Parameters
    ----------
    number : {1, 2, 3}
        Simulation 1 has two groups in the plane; 2 and 3 add a third, in different places.

    Examples
    --------
    >>> simulation(3).means.tolist()
    [[0.0, 0.0], [2.0, 0.0], [1.0, 1.0]]
    """
    if isinstance(number, bool) or number not in tuple(_MEANS):
        raise ValueError(f"simulation must be 1, 2 or 3, not {number!r}.")
    means = _MEANS[number]
    g = len(means)
    return Groups(means, [_SIGMA_1, _SIGMA_2, _SIGMA_3][:g], labels=range(1, g + 1))
