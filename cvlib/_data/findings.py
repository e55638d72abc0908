"""All that the analysis found. What only a page shows is computed when it is first wanted."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from cvlib._data.data import Data, effective_rows
from cvlib._data.forecast import forecasts
from cvlib._data.least_error import Limit, NormalModel, fitted, normal_model, upper_limit
from cvlib._data.neighbours import NearestNeighbours, nearest_neighbours
from cvlib._data.validation import (
    PairedTest,
    Trial,
    apparent_error,
    cross_validate_all,
    mcnemar_test,
)
from cvlib._data.variance_reduction import Views, searched_views, variance_saved
from cvlib._estimate import AccuracyWarning, Estimate
from cvlib._groups import Groups
from cvlib._leave_one_out.interval import caution
from cvlib._rates.confusion_matrix import confusion_matrix
from cvlib._rates.error_rate import error_rate
from cvlib._rules import lda, projection
from cvlib._types import Array

# A fitted model is far less certain than 1% of its error, so more digits are rarely of use.
_USUAL_TOLERANCE = {"rtol": 0.01}
_CONFUSION_DRAWS = 300_000  # the report shows its cells to 0.1%


@dataclass(frozen=True, eq=False)
class Findings:
    """What is found of Gaussian groups, whether they were given or fitted."""

    groups: Groups
    seed: int
    error_options: Mapping[str, Any]
    doubts: list[str] = field(default_factory=list, kw_only=True)  # what the numerics warned of

    @cached_property
    def model_error(self) -> Estimate:
        """The Bayes error of `groups`."""
        with self._recording():
            return error_rate(self.groups, **self._settings())

    @cached_property
    def simpler_errors(self) -> dict[str, Estimate]:
        """The errors of the other rules, if `groups` are the truth."""
        settings = self._settings() | {"method": "auto"}
        with self._recording():
            return {
                rule.__name__: error_rate(self.groups, rule(self.groups), **settings)
                for rule in (lda, projection)
            }

    @cached_property
    def confusion(self) -> Array:
        with self._recording():
            return confusion_matrix(self.groups, n=_CONFUSION_DRAWS, rng=self.seed)

    @cached_property
    def views(self) -> Views:
        with self._recording():
            return searched_views(self.groups, self.seed)

    @cached_property
    def savings(self) -> dict[str, Estimate]:
        groups = self.groups
        controls = {"lda": lda(groups), "projection": projection(groups)}
        controls["best line"] = self.views.line.rule
        return variance_saved(groups, controls, self.model_error.value, self.seed)

    @property
    def guessing_error(self) -> float:
        return float(1 - self.groups.priors.max())

    @property
    def features(self) -> list[str]:
        names = self.groups.features or [f"x{j + 1}" for j in range(self.groups.dimension)]
        return [*map(str, names)]

    def _settings(self) -> dict[str, Any]:
        precise = any(self.error_options.get(name) for name in ("n", "atol", "rtol"))
        return {"rng": self.seed, **self.error_options, **({} if precise else _USUAL_TOLERANCE)}

    @contextmanager
    def _recording(self) -> Iterator[None]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            yield
        self.doubts.extend(str(warning.message) for warning in caught)


@dataclass(frozen=True, eq=False)
class DataFindings(Findings):
    """What is found of data. With more features than rows, `groups` are those within their span."""

    data: Data
    trials: dict[str, Trial]
    shrinkage_chosen: bool
    comparison: PairedTest
    neighbours: NearestNeighbours
    limit: Limit
    normal: NormalModel
    apparent: dict[str, float]  # LDA's and QDA's errors on the rows that they were fitted to

    @cached_property
    def forecasts(self) -> dict[str, float]:
        return forecasts(self.data, self.trials, self.apparent)

    @cached_property
    def line_is_tied(self) -> bool:
        return caution(self.data.sample, self.trials["projection"].fit_options) is not None

    @cached_property
    def qda_caution(self) -> str | None:
        """The warning, if QDA has too few independent rows to be judged."""
        sample, subjects = self.data.sample, self.data.subjects
        effective = None if subjects is None else effective_rows(sample, subjects)
        return caution(sample, self.trials["qda"].fit_options, effective)

    @property
    def features(self) -> list[str]:
        return [*map(str, self.data.sample.columns or ())]

    @property
    def viewable(self) -> bool:
        """Whether a view can say anything: with enough features, some view parts any rows."""
        n, d = self.data.sample.points.shape
        return bool(d < n - len(self.groups))


def analyse_data(
    data: Data, shrinkage: float | str | None, seed: int, error_options: Mapping[str, Any]
) -> DataFindings:
    """Run the analysis."""
    trials = cross_validate_all(data, shrinkage)
    groups = fitted(data, trials["qda"].fit_options.shrinkage)
    neighbours = nearest_neighbours(data, trials, seed)
    honest = () if data.copied_rows else ("lda", "qda")  # copies flatter those, but no neighbours
    errors: dict[str, Estimate] = {rule: trials[rule].error for rule in honest}
    limit = upper_limit(data, errors | {"neighbours": neighbours.error})
    chosen = shrinkage in (None, "auto") and any(t.fit_options.shrinkage for t in trials.values())
    return DataFindings(
        groups,
        seed,
        error_options,
        data,
        trials,
        shrinkage_chosen=chosen,
        comparison=mcnemar_test(data, trials["qda"], trials["lda"]),
        neighbours=neighbours,
        limit=limit,
        normal=normal_model(data, trials, limit, seed),
        apparent={rule: apparent_error(data, trials[rule], seed) for rule in ("qda", "lda")},
    )
