"""The private names that released pickles and notebooks hold, and what each now leads to."""

from dataclasses import dataclass, field, fields
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
from scipy import special

from cvlib._data import answers
from cvlib._data.data import checked_data
from cvlib._data.validation import apart
from cvlib._estimate import Estimate
from cvlib._fit import Sample
from cvlib._types import TINY

# Every module that they name. Any of these files may move or go.
_MODULES = """
    _best_projection _densities _estimate _groups _rates _rates.best_projection _rules _wording
    _fit _fit.sample _leave_one_out _leave_one_out.interval _leave_one_out.recipe
    _leave_one_out.refitting _refits _refits.correction _refits.curve
    _assess _assess.assessment _assess.data _assess.findings _assess.growth _assess.savings
    _assess.validation _data _data.assessment _data.corrected_bayes _data.data _data.findings
    _data.learning_curve _data.least_error _data.validation _data.variance_reduction
    files._numbers files._table files._values montecarlo._importance
    paper._comparison paper._design paper._printed paper._results
"""
# The private classes that they name.
_PARTS = """
    Comparison Correction Data DataFindings Densities Findings FitOptions Growth Limit
    NearestNeighbours NormalModel PairedTest Recipe Sample Trial Views
"""


class Part:
    """Stands in for any of those classes, since only their fields are read."""


def supply_old_names(module: ModuleType) -> None:
    """Let a module offer the old names that it lacks."""
    if module.__name__.removeprefix("cvlib.") not in _MODULES.split():
        raise ModuleNotFoundError(f"No module named {module.__name__!r}", name=module.__name__)
    public = import_module(module.__name__.partition("._")[0])

    def old(name: str) -> object:
        if name in public.__all__:
            return getattr(public, name)
        if name in _PARTS.split():
            return Part
        if name == "Stored":
            return str
        if name in ("percent", "rate_and_interval", "with_interval"):
            return getattr(answers, name)
        if name in ("CorrectedEstimate", "disagreement"):
            return globals()[name]
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module).setdefault("__path__", [])  # it may have been a package
    vars(module)["__getattr__"] = old


def supply_old_parts() -> None:
    """Serve an old `Assessment`, whose parts may have left modules that are still there."""
    for name in _MODULES.split():
        if name.startswith(("_data.", "_fit", "_leave_one_out.")):
            supply_old_names(import_module(f"cvlib.{name}"))


def inputs_of_old(old: Any) -> tuple[Any, dict[str, Any]]:
    """Return the groups or data, and the settings, in a released `Assessment`'s findings."""
    import pandas as pd

    settings = {"seed": old.seed, "error_options": old.error_options}
    if not hasattr(old, "data"):
        return old.groups, settings
    data, sample, qda = {**vars(old.data)}, old.data.sample, vars(old.trials["qda"])
    for name in "sample", "test":
        data[name] = data[name] and {f.name: getattr(data[name], f.name) for f in fields(Sample)}
    # Today's checks give the fields and the warnings that a release lacked.
    y = pd.Series([sample.labels[code] for code in sample.codes], name=data["label"])
    X = pd.DataFrame(sample.points, columns=list(sample.columns))
    now = checked_data(X, y, data["subjects"], None, None)
    doubts = tuple(dict.fromkeys([*data["warnings"], *now.warnings]))
    data = vars(now) | data | {"warnings": doubts, "units": now.units}

    shrinkage = (qda.get("fit_options") or qda["recipe"]).shrinkage or None
    if old.shrinkage_chosen:
        shrinkage = None if any(trial.obstacle for trial in old.trials.values()) else "auto"
    return data, settings | {"shrinkage": shrinkage}


@dataclass(frozen=True)
class CorrectedEstimate(Estimate):
    """The Bayes error of a released `Assessment`, with its limits at five normal deviates."""

    limits: tuple[float, ...] = field(repr=False, kw_only=True)

    def confidence_interval(self, level: float = 0.95) -> tuple[float, float]:
        super().confidence_interval(level)  # checks the level
        z, usual = special.ndtri([(1 + level) / 2, 0.975])
        if z > 4:
            return self.bounds
        probits = special.ndtri(np.maximum(self.limits, TINY))
        ends = special.ndtr(np.interp([-z, z], [-4, -usual, 0, usual, 4], probits))
        low, high = np.clip(ends, self.limits[0], self.limits[-1])
        return min(float(low), self.value), max(float(high), self.value)


def disagreement(bayes: Estimate, left_out: Estimate) -> str | None:
    """Say so if the two 95% intervals have no point in common."""
    if not apart(bayes, left_out):
        return None
    return (
        f"The fitted model's error ({answers.percent(bayes.value)}) and QDA's leave-one-out error "
        f"({answers.percent(left_out.value)}) disagree by more than chance: the groups are not "
        "normal, or the rows are too few to estimate them well. cvlib.assess tells which."
    )
