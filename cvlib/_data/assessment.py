"""The door: `assess` and what it returns. The chapter "Your own data" explains them."""

import numbers
import sys
from collections.abc import Mapping
from dataclasses import fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from cvlib._data import renderings
from cvlib._data.data import Data, checked_data
from cvlib._data.findings import DataFindings, Findings, analyse_data
from cvlib._data.sections import SECTIONS
from cvlib._estimate import Estimate
from cvlib._fit import Priors, Sample
from cvlib._groups import Groups, checked_priors, names_used
from cvlib._released import inputs_of_old, supply_old_parts
from cvlib._types import Seed, as_generator

if TYPE_CHECKING:
    import pandas as pd

    from cvlib.files import Table

_WIDTH = 88


class Assessment:
    """What `assess` found. At a prompt it shows the answers, and ``print`` adds their evidence.

    ``format(result, "120")`` gives the printed text at another width, and "0" leaves it unwrapped.

    Attributes
    ----------
    errors : dict
        An `Estimate` for each of "qda", "lda" and "projection". For data it is the leave-one-out
        error, and for a model the error under the model.
    rule : str
        The rule to use. For data it is "lda", unless "qda" is clearly better.
    bayes_error : Estimate or None
        The least error that any rule can have, if the groups are normal. For data, use it only if
        `normal_model_fits` is True, and go by its interval: that brackets the truth between an
        optimistic and a pessimistic estimate, and the value is only a rough middle. It is None if
        the rows are too few or share subjects, or a covariance is singular. In `to_dict` it is
        "corrected_bayes_error"; "bayes_error" there is that of the fitted groups, which is
        optimistic, and "bayes_error_at_most" holds for any distribution.
    normal_model_fits : bool or None
        Whether the groups pass Mardia's tests of their shapes, and no rule does clearly better than
        the fitted groups allow. None if that was not tested. With few rows, True is weak evidence.
    """

    __module__ = "cvlib"

    def __init__(self, _given: Data | Groups, **_settings: Any) -> None:
        self._given, self._settings = _given, _settings
        found = self._found
        self.errors: dict[str, Estimate]
        self.bayes_error: Estimate | None
        if isinstance(found, DataFindings):
            self.errors = {rule: trial.error for rule, trial in found.trials.items()}
            self.rule, self.bayes_error = found.comparison.rule, found.normal.estimate
            self.normal_model_fits = found.normal.fits
        else:
            self.errors = {"qda": found.model_error, **found.simpler_errors}
            self.rule, self.bayes_error, self.normal_model_fits = "qda", found.model_error, None

    @cached_property
    def _found(self) -> Findings:
        """The analysis. A pickle or a copy leaves it out, and runs it again when it is wanted."""
        if isinstance(self._given, Groups):
            found = Findings(self._given, **self._settings)
        else:
            found = analyse_data(self._given, **self._settings)
        _ = found.model_error  # now, so that bad options are refused at once
        return found

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON of ``cvlib error``, whose keys the page "Command line" lists."""
        return renderings.as_dict(self._found)

    def to_html(self, title: str = "Error rates") -> str:
        """Return the page of ``cvlib report``. Needs matplotlib."""
        return renderings.as_page(self._found, title)

    def predictions(self) -> "pd.DataFrame":
        """Return the label and the posteriors that QDA and LDA give each row when it is left out.

        Test rows follow, and a column "set" then tells the two kinds apart.
        """
        if not isinstance(self._found, DataFindings):
            raise ValueError("a model has no rows to predict.")
        return renderings.as_predictions(self._found)

    def savings(self) -> dict[str, Estimate]:
        """Return the share of the variance that each of the paper's controls would remove.

        The keys are "lda", "projection" and "best line". There are none if errors are too rare to
        be counted, or if there are about as many features as rows, or more.
        """
        hopeless = isinstance(self._found, DataFindings) and not self._found.viewable
        return {} if hopeless else {**self._found.savings}

    def show(self, *sections: str) -> None:
        """Show sections of the report in a notebook, with their figures; by default, all.

        They are "data", "error", "rule", "bayes", "rows", "view", "controls" and "warnings".
        """
        known = [*SECTIONS, "warnings"]
        if unknown := [name for name in sections if name not in known]:
            raise ValueError(f"sections must be among {', '.join(known)}, not {unknown[0]!r}.")
        for name in sections or known:
            for block in renderings.section(self._found, name):
                block.show()

    def __repr__(self) -> str:
        return renderings.as_summary(self._found, _WIDTH)

    def __str__(self) -> str:
        return format(self)

    def __format__(self, width: str) -> str:
        return renderings.as_text(self._found, int(width or _WIDTH) or sys.maxsize)

    def _repr_html_(self) -> str:
        return renderings.as_fragment(self._found)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_found"}
        return state | {"_given": _plain(self._given)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_found" in state:  # a released pickle, which is analysed again
            given, settings = inputs_of_old(vars(self).pop("_found"))
            vars(self).update(vars(Assessment(_restored(given), **settings)))
        else:
            self._given = _restored(state["_given"])


def assess(
    X: "ArrayLike | Table | Groups",
    y: ArrayLike | None = None,
    *,
    subjects: ArrayLike | None = None,
    test: "tuple[ArrayLike, ...] | Table | None" = None,
    priors: Priors = None,
    shrinkage: float | str | None = None,
    error_options: Mapping[str, Any] | None = None,
    rng: Seed = 1999,
) -> Assessment:
    """Say how often QDA and LDA will be wrong, which to use, how good any rule could be, and
    whether more rows would help.

    Leave-one-out follows R's MASS, as ``leave_one_out(..., convention="mass")`` does.

    Parameters
    ----------
    X, y : array_like or DataFrame
        The data, as for `Groups.fit`. Each group needs 3 rows. Without `y`, `X` is what
        `cvlib.files.read` returns: a table, or `Groups` that are taken for the truth.
    subjects : array_like, shape (n,), optional
        Who or what each row comes from. Whole subjects are then left out, and are the units of the
        intervals. Without them, the rows are taken to be independent.
    test : (X, y) or (X, y, subjects), optional
        More labelled rows, on which the rules fitted to all of `X` are scored. If `subjects` is
        given, the test error has an interval only if the test rows name theirs too.
    priors : array_like or mapping, optional
        As for `Groups.fit`. Given priors also weight the groups' error rates.
    shrinkage : float or "auto", optional
        As for `Groups.fit`. "auto" chooses it by Ledoit and Wolf's formula, which looks at no error
        rate. By default it is chosen so for a rule that cannot be fitted without, and else is 0.
        If QDA needs it and there are under five rows per feature, LDA gets it too.
    error_options : mapping, optional
        Options of `error_rate`, for the uncorrected Bayes error of the fitted groups or the model.
    rng : int or numpy.random.Generator, optional
        The seed. Its default is that of ``cvlib error``.

    Returns
    -------
    Assessment
        Doubts about the results are part of it, and are not raised as warnings.

    Notes
    -----
    **Subjects.** Each group needs rows from at least two subjects. The interval rests on the
    variance between subjects, and allows for a kind of subject that the sample lacks, so with few
    it is wide. Subjects are also the units of McNemar's test between QDA and LDA. A warning says
    if the test rows share subjects with `X`, and a note if they lack a group.

    **Folds.** If leaving out every subject would take more than about ten seconds per rule, the
    subjects are dealt into at least ten folds, and a note says so. So are the rows, if that would
    take as long and the features outnumber both the rows and 1,000.

    **Shrinkage.** "auto" is estimated once for the groups' covariances and once for LDA's pooled
    one, and need not give the least error. QDA gets at least the shrinkage that makes its
    leave-one-out error reliable, which is 0.5 where features far outnumber rows. The normal model
    is fitted without shrinkage, but the upper end of its bracket comes from the rules as shrunk.

    **The least error.** The limit for any distribution is the upper end of the 95% interval of the
    best among LDA, QDA, nearest neighbours and guessing. That of guessing is widened, since the
    largest group is chosen from the data. Nearest neighbours use some 6,000 rows at
    most, and fewer with hundreds of features. For the normal model's bracket with d features, every
    group needs at least 2d rows, and at least d + 4. It allows for the noise in the groups' shares,
    unless priors are given. Mardia's tests use at most 300 rows per group and 100 features.

    **More rows.** The forecast follows from the leave-one-out and the apparent error. With subjects
    it is for twice as many of them, and tends to understate the gain. There is none if the rules
    fit the rows perfectly merely because there are as many features as rows.

    **Copies.** A warning counts the rows that repeat others beyond chance, if they are 2% or more.
    Only nearest neighbours and guessing, which they do not flatter, then bound the least error.

    **The projection.** The line of eq. (12) depends on the units and on which group comes first.
    So the features are standardised, once and with all rows, and the groups are sorted by label.
    Rescaling a column, shifting it or reordering the rows then changes no answer. Renaming the
    groups can change the projection's error.

    References
    ----------
    O. Ledoit and M. Wolf, A well-conditioned estimator for large-dimensional covariance matrices,
    Journal of Multivariate Analysis 88, 2004.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> result = assess(*load_iris(return_X_y=True))
    >>> result.rule, result.errors["lda"].value, result.normal_model_fits
    ('lda', 0.02, True)
    """
    generator = as_generator(rng)
    seed = int(rng if isinstance(rng, numbers.Integral) else generator.integers(2**32))
    options = {**(error_options or {})}
    if isinstance(X, Groups):
        unused = {"y": y, "subjects": subjects, "test": test, "shrinkage": shrinkage or None}
        if given := [name for name, value in unused.items() if value is not None]:
            raise ValueError(f"{given[0]} does not apply to a model; remove it.")
        if priors is not None:
            shares = checked_priors(priors, names_used(X, priors))
            X = Groups(X.means, X.covariances, shares, X.labels, features=X.features)
        return Assessment(X, seed=seed, error_options=options)
    if isinstance(shrinkage, str) and shrinkage != "auto":
        raise ValueError(f"shrinkage must be 'auto' or a number from 0 to 1, not {shrinkage!r}.")
    data = checked_data(X, y, subjects, test, priors)
    return Assessment(data, shrinkage=shrinkage, seed=seed, error_options=options)


def _plain(value: object) -> object:
    if isinstance(value, Data | Sample):
        return {each.name: _plain(getattr(value, each.name)) for each in fields(value)}
    return value


def _restored(plain: dict[str, Any] | Groups) -> Data | Groups:
    if isinstance(plain, Groups):
        return plain
    samples = {name: Sample(**plain[name]) for name in ("sample", "test") if plain[name]}
    return Data(**plain | samples)


supply_old_parts()  # an old pickle names `Assessment` first, so this is in time
