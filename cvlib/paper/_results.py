"""What a replicated experiment found, and the columns of the paper's two tables.

From QDA's error rate on a sample, and a control rule's error_cv, the estimate of eq. (8) is

    error - α (error_cv - E error_cv).

The paper's procedures take α = 1. The best α is cov(error, error_cv) / var(error_cv), by eq. (10).
With ρ the correlation of the two rates, it leaves a share 1 - ρ² of the variance, by eq. (11).

References
----------
Chapter "Control variates", section "The best weight".
Weihs, Calzolari and Röhl (1999), §3.1, and Tables 1 and 2.
"""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from cvlib._estimate import Estimate
from cvlib._types import Array

COLUMNS = (
    "naiveMC",
    *(f"{name}{procedure}" for name in ("proc", "var", "cor", "min", "mvar") for procedure in "12"),
)


@dataclass(frozen=True, eq=False)
class Control:
    """A control variate in a replicated experiment.

    Attributes
    ----------
    errors : numpy.ndarray, shape (V, W)
        The control rule's error rate on each sample.
    mean : Estimate
        What the procedure takes for their expectation.
    """

    __module__ = "cvlib.paper"
    errors: Array = field(repr=False)
    mean: Estimate


@dataclass(frozen=True, eq=False)
class Experiment:
    """The result of `replicate`.

    Attributes
    ----------
    errors : numpy.ndarray, shape (V, W)
        QDA's error rate on each sample: the naive estimates.
    """

    __module__ = "cvlib.paper"
    errors: Array = field(repr=False)
    _controls: Mapping[tuple[int, bool], Control] = field(repr=False)

    def control(self, procedure: int, *, as_published: bool = False) -> Control:
        """Return the control of procedure 1 (LDA) or 2 (the projection)."""
        if procedure not in (1, 2):
            raise ValueError(f"procedure must be 1 (LDA) or 2 (the projection), not {procedure!r}.")
        return self._controls[procedure, bool(as_published)]

    def estimates(
        self, procedure: int, *, alpha: float | Literal["optimal"] = 1.0, as_published: bool = False
    ) -> Array:
        """Return the estimate of eq. (8) from each sample, shape (V, W).

        The "optimal" `alpha` is eq. (10). Each half of the samples uses the value fitted on the
        other half, so that fitting it adds no bias.
        """
        control = self.control(procedure, as_published=as_published)
        weights: Array | float
        if alpha == "optimal":
            x, y = control.errors.ravel(), self.errors.ravel()
            weights = np.empty(self.errors.shape)
            weights.flat[0::2] = slope(x[1::2], y[1::2])
            weights.flat[1::2] = slope(x[0::2], y[0::2])
        elif not (isinstance(alpha, numbers.Real) and math.isfinite(alpha)):
            raise ValueError(f'alpha must be a finite number or "optimal", not {alpha!r}.')
        else:
            weights = float(alpha)
        return self.errors - weights * (control.errors - control.mean.value)

    def bias(self, procedure: int, *, as_published: bool = False) -> Estimate:
        """Measure the bias at α = 1: the control's supposed mean less its observed one."""
        control = self.control(procedure, as_published=as_published)
        return average(control.mean.value - control.errors, control.mean.standard_error)

    def summary(self, *, as_published: bool = False) -> dict[str, Estimate]:
        """Return a row of the paper's tables, and the means that its text quotes.

        As in the paper, each standard deviation and correlation is taken over W samples and
        averaged over the V repeats, and the other columns follow from these averages. Standard
        errors are the jackknife's over repeats, and infinite for V = 1.

        Returns
        -------
        dict of str to Estimate
            "naiveMC" is the standard deviation of the naive estimate, and "estimate" its mean.
            The other names end in the procedure, 1 or 2: "proc" is the standard deviation at
            α = 1, "var" the share of variance that saves, "min" and "mvar" the same two at the
            optimal α, "cor" the correlation (0 where a rate never varies), "difference" the
            mean of error - error_cv, and "estimate" eq. (5). Savings are NaN if QDA's error
            rate never varies.
        """
        size = self.errors.size
        naive = _leave_one_out_means(_spread(self.errors))
        found = {"naiveMC": _jackknife_estimate(naive, size), "estimate": average(self.errors)}
        for procedure in sorted({procedure for procedure, _ in self._controls}):
            control = self.control(procedure, as_published=as_published)
            differences = self.errors - control.errors
            proc = _leave_one_out_means(_spread(differences))
            cor = _leave_one_out_means(_correlation(self.errors, control.errors))
            cells = {"proc": proc, "cor": cor, **derived_columns(naive, proc, cor)}
            found |= {
                f"{name}{procedure}": _jackknife_estimate(cells[name], size) for name in cells
            }
            found[f"difference{procedure}"] = average(differences)
            found[f"estimate{procedure}"] = average(
                differences + control.mean.value, control.mean.standard_error
            )
        return {name: found[name] for name in COLUMNS if name in found} | found


def derived_columns(naive: Array, proc: Array, cor: Array) -> dict[str, Array]:
    """Return the columns that follow from two standard deviations and a correlation: eq. (11)."""
    varying = np.where(naive > 0, naive, np.nan)
    return {
        "var": 1 - (proc / varying) ** 2,
        "min": naive * np.sqrt(np.maximum(1 - cor**2, 0)),
        "mvar": np.where(naive > 0, cor**2, np.nan),
    }


def centred(rates: Array) -> Array:
    """Subtract each row's mean. Shifting by a member first makes a constant row exactly zero."""
    shifted = rates - rates[..., :1]
    return shifted - shifted.mean(axis=-1, keepdims=True)


def _spread(rates: Array) -> Array:
    """Return the standard deviation over the W samples of each repeat."""
    return centred(rates).std(axis=-1, ddof=1)


def slope(x: Array, y: Array) -> float:
    """Return cov(x, y) / var(x), the α of eq. (10); or 0 if x never varies."""
    x = centred(x)
    return float(x @ y / (x @ x)) if x.any() else 0.0


def _correlation(x: Array, y: Array) -> Array:
    """Return the correlation over the W samples of each repeat; 0 where a rate never varies."""
    x, y = centred(x), centred(y)
    scale = np.sqrt(np.vecdot(x, x) * np.vecdot(y, y))
    return np.vecdot(x, y) / np.where(scale > 0, scale, 1)


def average(rates: Array, offset_error: float = 0.0) -> Estimate:
    """Return the mean over all samples. `offset_error` is an error that all of them share."""
    error = math.hypot(float(_spread(rates.ravel())) / math.sqrt(rates.size), offset_error)
    size = rates.size
    return Estimate(float(rates.mean()), error, "replicated", size, degrees_of_freedom=size - 1)


def _leave_one_out_means(values: Array) -> Array:
    """Return the mean of `values`, followed by their mean without each in turn."""
    if len(values) == 1:
        return values
    return np.append(values.mean(), (values.sum() - values) / (len(values) - 1))


def _jackknife_estimate(values: Array, size: int) -> Estimate:
    """Return the estimate from a statistic of all repeats, followed by it without each."""
    freedom = len(values) - 2
    error = float(values[1:].std()) * math.sqrt(freedom) if freedom > 0 else math.inf
    return Estimate(float(values[0]), error, "replicated", size, degrees_of_freedom=max(freedom, 1))
