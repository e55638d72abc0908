"""A user's classifier: as a `Rule` where that is possible, and else as a black box.

scikit-learn's linear and quadratic models are read off their attributes, without importing it. Such
a model scores the output z of the steps before it in a pipeline. If those are affine,

    z = origin + (x - centre) @ matrix,

then scores that are linear or quadratic in z are so in x too. A conversion is kept only if it makes
the model's own choice at every one of some thousands of trial points.

References
----------
Chapter "Any classifier, and the cost of its errors".
Pedregosa and others (2011), for scikit-learn.
"""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from scipy import linalg, special

from cvlib._chunks import run_chunks
from cvlib._groups import Groups, densities
from cvlib._rules import (
    Rule,
    lda,
    projection,
    qda,
    require_groups,
    require_same_order,
    seen_through,
)
from cvlib._types import Array, listing

# Batches keep a slow classifier's progress bar moving, and change no result.
FIRST_BATCH = 512  # rows, until the classifier's speed is known
_SECONDS_PER_BATCH = 2.0

# Where scikit-learn's wrappers keep the models that they have fitted.
_WRAPPED = "best_estimator_", "estimators_", "calibrated_classifiers_", "estimator_", "estimator"


class BlackBox:
    """Calls a user's classifier, from the calling thread, and checks what it returns.

    `columns` are the positions, among the groups' features, of those that it takes.
    """

    def __init__(self, classifier: Any, groups: Groups) -> None:
        self.groups, self._predict = groups, getattr(classifier, "predict", classifier)
        self._codes = {label: code for code, label in enumerate(groups.labels)}
        self._rows, self._seconds = 0, 0.0
        reader = _first_reader(classifier)
        names = getattr(reader, "feature_names_in_", None)
        self._names = None if names is None else list(names)
        self.columns = _columns(self._names, groups)
        taken = getattr(reader, "n_features_in_", None)
        if taken is not None and taken != len(self.columns):
            raise ValueError(
                f"rule was fitted to {taken} features, but groups has {groups.dimension}."
            )
        if (classes := getattr(classifier, "classes_", None)) is not None:
            self.codes(classes)

    def choices(self, points: Array) -> Array:
        """Return the position of the group that is chosen for each row."""
        if not self._rows and len(points) > FIRST_BATCH:
            return np.append(self.choices(points[:FIRST_BATCH]), self.choices(points[FIRST_BATCH:]))
        size = max(self.rows_in(_SECONDS_PER_BATCH), FIRST_BATCH)
        batches = np.array_split(points, max(math.ceil(len(points) / size), 1))
        return np.concatenate(
            run_chunks(self._batch, batches, progress="Predicting", parallel=False)
        )

    def rows_in(self, seconds: float) -> float:
        """Return how many predictions that time would allow, at the speed so far."""
        return seconds * self._rows / self._seconds if self._seconds else math.inf

    def codes(self, labels: Any) -> Array:
        """Return the positions of labels among the groups."""
        values = labels.tolist() if isinstance(labels, np.ndarray) else list(labels)
        try:
            return np.fromiter(map(self._codes.__getitem__, values), np.intp, len(values))
        except KeyError as error:
            stray = f"the label {listing(error.args)}"
        except TypeError:
            stray = "several numbers for one row"
        raise ValueError(
            f"rule gives {stray}, but must give one of the groups' labels, "
            f"{listing(self.groups.labels)}. Train it on those, or give Groups its labels."
        )

    def as_input(self, points: Array) -> Any:
        """Return rows as the classifier takes them: a copy, which it may change."""
        X = np.ascontiguousarray(points[:, self.columns])
        if self._names is None:
            return X
        import pandas as pd

        return pd.DataFrame(X, columns=self._names)

    def _batch(self, points: Array) -> Array:
        X = self.as_input(points)
        start = time.perf_counter()
        try:
            labels = self._predict(X)
        except Exception as error:
            if type(error).__name__ != "NotFittedError":
                raise
            raise ValueError("rule is not fitted yet; call its fit(X, y) first.") from error
        self._rows, self._seconds = self._rows + len(X), self._seconds + time.perf_counter() - start
        if not isinstance(labels, list | tuple):  # NumPy would turn a list's 1 into "1"
            labels = np.asarray(labels)
            labels = labels[:, 0] if labels.shape[1:] == (1,) else np.atleast_1d(labels)
        if len(labels) != len(X):
            raise ValueError(
                f"rule must take all the rows of X at once and give one label for each, but it "
                f"gave {len(labels)} for {len(X)} rows."
            )
        return self.codes(labels)


def _first_reader(model: Any) -> Any:
    """Return the part of a model that knows the names of its input, or else the model.

    A pipeline asks only its very first step, which may be skipped, and its wrappers ask it.
    """
    if hasattr(model, "feature_names_in_"):
        return model
    parts = [step for _, step in model.steps] if hasattr(model, "named_steps") else []
    for name in _WRAPPED:
        inner = getattr(model, name, None)
        parts += inner if isinstance(inner, list) else [inner]
    first = next((part for part in parts if not (part is None or isinstance(part, str))), None)
    reader = None if first is None else _first_reader(first)
    return reader if hasattr(reader, "feature_names_in_") else model


def _columns(names: list[Any] | None, groups: Groups) -> list[int]:
    """Match features by name if both sides have names, and otherwise by position."""
    features = groups.features or ()
    if names is None or not any(isinstance(name, str) for name in features):
        return list(range(groups.dimension))
    if lacking := [name for name in names if name not in features]:
        raise ValueError(
            f"rule was fitted to the features {listing(lacking)}, which are not among those of "
            f"groups, {listing(features)}."
        )
    return [features.index(name) for name in names]


# Which of the two a classifier is -----------------------------------------------------------------


class _Predicts(Protocol):
    def predict(self, X: Any, /) -> Any: ...


Classifier: TypeAlias = _Predicts | Callable[[Array], Any]


def checked_classifier(groups: Groups, rule: Classifier | None) -> Rule | BlackBox:
    """Return the rule, having checked that it fits the groups. None is their Bayes rule."""
    require_groups(groups)
    if rule is None:
        return qda(groups)
    if isinstance(rule, Rule):
        _check_rule(groups, rule)
        return rule
    usable = callable(rule) or callable(getattr(rule, "predict", None))
    if not usable or isinstance(rule, type) or id(rule) in map(id, (qda, lda, projection)):
        raise ValueError(
            "rule must be a cvlib.Rule, such as cvlib.lda(groups), a fitted model with a method "
            f"predict(X), or a function of X, not {rule!r}."
        )
    box = BlackBox(rule, groups)
    return converted(rule, box) or box


def _check_rule(groups: Groups, rule: Rule) -> None:
    if (len(rule.model), rule.dimension) != (len(groups), groups.dimension):
        raise ValueError(
            f"rule chooses among {len(rule.model)} groups from {rule.dimension} features, but "
            f"groups has {len(groups)} groups and {groups.dimension} features."
        )
    require_same_order(groups, rule)


# scikit-learn's models as rules -------------------------------------------------------------------


_DECIDING = "predict", "decision_function", "_decision_function", "_joint_log_likelihood"
# Trial points could not show that a step is affine everywhere, so only these count as such.
_AFFINE_STEPS = {
    *("StandardScaler", "MinMaxScaler", "MaxAbsScaler", "RobustScaler"),
    *("PCA", "IncrementalPCA", "TruncatedSVD", "FactorAnalysis", "FastICA"),
    *("LinearDiscriminantAnalysis", "NeighborhoodComponentsAnalysis"),
    *("GaussianRandomProjection", "SparseRandomProjection"),
}
# Enough trial points, spread widely enough, to fall on both sides of every boundary.
_TRIAL_POINTS, _FEWEST_PER_GROUP = 4096, 64
_WIDEST_STRETCH = 3
_NEVER = -1e300  # the intercept of a group that the model never chooses
_NO_DIRECTION = 1e-10  # a relative singular value that rounding could have made


class _Affine(NamedTuple):
    centre: Array
    origin: Array
    matrix: Array


def converted(model: Any, box: BlackBox) -> Rule | None:
    """Return the model as a rule for the box's groups, if that predicts just as the model does."""
    steps = []
    while _own_class(model) == "Pipeline":
        steps += [step for _, step in model.steps[:-1]]
        model = model.steps[-1][1]
    # A user's own method could differ in a region that no trial point meets.
    methods = [getattr(model, name) for name in _DECIDING if hasattr(model, name)]
    homes = {str(getattr(method, "__module__", "")).partition(".")[0] for method in methods}
    if homes != {"sklearn"} or not hasattr(model, "classes_") or not all(map(_is_affine, steps)):
        return None
    rows = box.codes(model.classes_)
    try:
        convert = _linear if hasattr(model, "coef_") else _quadratic
        rule = convert(model, rows, _affine_map(steps, box), box.groups)
    except (AttributeError, ValueError):  # another kind of model, or a singular one
        return None
    points = _trial_points(box.groups)
    return rule if (rule.scores(points).argmax(axis=1) == box.choices(points)).all() else None


def _own_class(step: Any) -> str | None:
    """Return the name of an object's class, if that is scikit-learn's and not a user's subclass."""
    return type(step).__name__ if type(step).__module__.startswith("sklearn.") else None


def _is_affine(step: Any) -> bool:
    if step is None or isinstance(step, str):  # "passthrough" or "drop"
        return True
    match _own_class(step):
        case None:
            return False
        case "Pipeline":
            return all(_is_affine(part) for _, part in step.steps)
        case "FeatureUnion":
            return all(_is_affine(part) for _, part in step.transformer_list)
        case "ColumnTransformer":
            return all(_is_affine(part) for _, part, _ in getattr(step, "transformers_", ()))
        case "FunctionTransformer":
            return step.func is None
        case "SimpleImputer":  # a draw is never NaN
            return bool(step.missing_values is np.nan)
        case name:
            selects_features = hasattr(step, "get_support")
            return selects_features or (name in _AFFINE_STEPS and not getattr(step, "clip", False))


def _affine_map(steps: list[Any], box: BlackBox) -> _Affine:
    """Read the map off its values at the groups' centre, and one step along each feature."""
    groups, d = box.groups, box.groups.dimension
    steps = [step for step in steps if step is not None and not isinstance(step, str)]
    if not steps:
        return _Affine(np.zeros(d), np.zeros(len(box.columns)), np.eye(d)[:, box.columns])
    centre = groups.priors @ groups.means
    # A short step from a large centre would lose digits.
    points = centre + np.diag(_deviations(groups) + np.abs(centre))
    z = box.as_input(np.vstack([centre, points]))
    for step in steps:
        z = step.transform(z)
    z = np.asarray(z.toarray() if hasattr(z, "toarray") else z, dtype=float)
    return _Affine(centre, z[0], (z[1:] - z[0]) / (points.diagonal() - centre)[:, None])


def _linear(model: Any, rows: Array, affine: _Affine, groups: Groups) -> Rule:
    """The scores are z @ coef' + intercept."""
    coef = np.atleast_2d(getattr(model.coef_, "toarray", lambda: model.coef_)()).astype(float)
    intercept = np.zeros(len(coef)) + model.intercept_
    if len(coef) > 1 and hasattr(model, "support_"):
        raise ValueError("the model votes among pairs")
    if len(coef) == 1:  # one score, for the second class against the first
        coef, intercept = np.vstack([0 * coef, coef]), np.append(0, intercept)
    slopes = coef @ affine.matrix.T
    heights = intercept + coef @ affine.origin - slopes @ affine.centre
    heights[_repeats(np.c_[slopes, heights])] = _NEVER

    weights, intercepts = np.zeros(groups.means.shape), np.full(len(groups), _NEVER)
    weights[rows], intercepts[rows] = slopes, heights
    return Rule.linear(weights, intercepts, groups.labels)


def _quadratic(model: Any, rows: Array, affine: _Affine, groups: Groups) -> Rule:
    """The scores are h - |(z - μ) W|² / 2. With z = shift + u B, each is a normal density in u."""
    view, B = _independent_coordinates(affine.matrix, _deviations(groups))
    shift = affine.origin - affine.centre @ affine.matrix
    means, covariances, log_weights = [], [], []
    for mu, W, h in zip(*_quadratic_scores(model), strict=True):
        # Least squares splits |u M - t|² into |(u - mean) R'|² and a constant.
        M, t = B @ W, (mu - shift) @ W
        Q, R = np.linalg.qr(M.T)
        root = linalg.solve_triangular(R, np.eye(len(R)))
        residual = t - Q @ (Q.T @ t)
        means.append(root @ (Q.T @ t))
        covariances.append(root @ root.T)
        log_weights.append(h - residual @ residual / 2 - np.log(np.abs(R.diagonal())).sum())
    repeats = _repeats(np.c_[means, np.reshape(covariances, (len(rows), -1)), log_weights])

    # A group that the model never saw has a prior of 0, and then its shape does not matter.
    order = np.zeros(len(groups), dtype=int)
    order[rows] = range(len(rows))
    priors = np.zeros(len(groups))
    priors[rows] = special.softmax(np.where(repeats, -np.inf, log_weights))
    belief = Groups(np.array(means)[order], np.array(covariances)[order], priors, groups.labels)
    return Rule(belief) if view is None else seen_through(belief, view)


def _quadratic_scores(model: Any) -> tuple[Array, list[Array], Array]:
    """Return μ, W and h for each class, rounded as the model does if it was fitted in float32."""
    if hasattr(model, "theta_"):
        means, variances, priors = model.theta_, model.var_, model.class_prior_
        whiteners = [np.diag(each.astype(float) ** -0.5) for each in variances]
    else:
        means, variances, priors = model.means_, model.scalings_, model.priors_
        pairs = zip(model.rotations_, variances, strict=True)
        whiteners = [(axes * each**-0.5).astype(float) for axes, each in pairs]
    with np.errstate(divide="ignore"):
        heights = np.log(priors) - np.array([np.log(each).sum() for each in variances], float) / 2
    return means.astype(float), whiteners, heights


def _independent_coordinates(matrix: Array, deviations: Array) -> tuple[Array | None, Array]:
    """Return a view and B with ``matrix = view @ B``; the view is None if all of x matters."""
    unitless = deviations[:, None] * matrix
    lengths = np.linalg.norm(unitless, axis=0)
    axes, sizes, _ = np.linalg.svd(unitless / np.where(lengths, lengths, 1), full_matrices=False)
    axes = axes[:, sizes > _NO_DIRECTION * sizes[0]]
    if axes.shape[1] == len(matrix):
        return None, matrix
    return axes / deviations[:, None], axes.T @ unitless


def _repeats(scores: Array) -> Array:
    """Return which classes have the score of an earlier one. The model never chooses those."""
    return ~np.isin(range(len(scores)), np.unique(scores, axis=0, return_index=True)[1])


def _deviations(groups: Groups) -> Array:
    return np.sqrt(groups.priors @ groups.covariances.diagonal(axis1=1, axis2=2))


def _trial_points(groups: Groups) -> Array:
    """Return draws from each group, stretched so that they cross the boundaries."""
    g, d = groups.means.shape
    count = max(_TRIAL_POINTS // g, _FEWEST_PER_GROUP)
    stretches = np.linspace(1, _WIDEST_STRETCH, count)[:, None]
    z = np.random.default_rng(0).standard_normal((g, count, d)) * stretches
    points = z @ densities(groups).factors.mT + groups.means[:, None]
    return points.reshape(-1, d)
