"""The evidence under each answer, as blocks."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from cvlib._data import answers
from cvlib._data.answers import RULE_NAMES, cells, like, percent
from cvlib._data.blocks import Block, Explanation, Grid, Paragraph, Picture
from cvlib._data.findings import DataFindings, Findings
from cvlib._estimate import Estimate
from cvlib._groups import Groups
from cvlib._rules import qda
from cvlib._types import Array, counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMES = 40
_MOST_COLUMNS = 12
_PROJECTION = "The projection is QDA on a single line, eq. (12) of Weihs, Calzolari and Röhl (1999)"


def _data(found: Findings) -> Iterator[Block]:
    labels, features = found.groups.labels, found.features
    details = [f"prior {prior:.3g}" for prior in found.groups.priors]
    source, shrinkage = "", 0.0
    if isinstance(found, DataFindings):
        rows = [counted(count, "row") for count in found.data.sample.counts]
        both = [*map(", ".join, zip(rows, details, strict=True))]
        details = rows if found.data.weights is None else both
        source = f", from column '{found.data.label}'" * (found.data.table is not None)
        shrinkage = 0 if found.shrinkage_chosen else found.trials["qda"].fit_options.shrinkage
    groups = (f"{label} ({detail})" for label, detail in zip(labels, details, strict=True))
    yield Paragraph(", ".join(groups), f"Groups ({len(labels)}){source}:")
    more = f" and {len(features) - _MOST_NAMES:,} more" * (len(features) > _MOST_NAMES)
    yield Paragraph(", ".join(features[:_MOST_NAMES]) + more, f"Features ({len(features):,}):")
    if shrinkage:
        yield Paragraph(f"{shrinkage:g}", "Shrinkage:")
    yield from (Paragraph(note, "Note:") for note in answers.notes(found))


def _error(found: Findings) -> Iterator[Block]:
    if not isinstance(found, DataFindings):
        return
    data, unit = found.data, "subject" if found.data.subject_names else "row"
    yield Explanation(
        "LDA takes the groups to have one covariance (spread and shape), so its boundaries are "
        "flat. QDA lets each group have its own, so its boundaries curve and it needs more rows. A "
        f"rule looks too good on the rows that it was fitted to. So each {unit} was left out in "
        "turn, and classified by the rule fitted to all the others."
    )
    header = ["Rule", "Error", "95% interval"]
    tested = bool(data.test) + data.test_has_interval
    rows = [
        [RULE_NAMES[rule], *cells(trial.error), *cells(trial.test_error or trial.error)[:tested]]
        for rule, trial in found.trials.items()
    ]
    caption = f"Leave-one-{'subject-' * (unit == 'subject')}out errors"
    caption += ", with the groups weighted by their priors" * (data.weights is not None)
    yield Grid(f"{caption}:", header + ["Test error", "Test 95% interval"][:tested], rows)
    yield Paragraph(
        f"{_PROJECTION}, in standardised features. It is there for comparison."
        + " Chance sets that line here, so its interval is unreliable." * found.line_is_tied
    )
    yield from _groups_confused(found)


def _groups_confused(found: DataFindings) -> Iterator[Block]:
    sample, rule = found.data.sample, found.comparison.rule
    names, g = [*map(str, sample.labels)], len(sample.labels)
    pairs = {name: g * sample.codes + found.trials[name].choices for name in ("lda", "qda")}
    counts = {name: np.bincount(p, minlength=g * g).reshape(g, g) for name, p in pairs.items()}
    rows = [
        [names[k], f"{n:,}", *(f"{1 - table[k, k] / n:.1%}" for table in counts.values())]
        for k, n in enumerate(sample.counts)
    ]
    yield Grid("Errors per group:", ["Group", "Rows", "LDA", "QDA"], rows)
    yield _confusion(names, counts[rule], RULE_NAMES[rule], "{:,}".format)


def _confusion(names: list[str], table: Array, what: str, form: Callable[[float], str]) -> Grid:
    g = len(names)
    if g > _MOST_COLUMNS:
        mistakes = table * (1 - np.eye(g))
        worst = np.argsort(-mistakes, axis=None, kind="stable")[: min(np.sum(mistakes > 0), 10)]
        pairs = zip(*np.unravel_index(worst, (g, g)), strict=True)
        rows = [[names[i], names[j], form(table[i, j])] for i, j in pairs]
        return Grid(
            f"Commonest confusions of {what}:", ["True group", "Chosen", "How often"], rows, 2
        )
    columns = names
    if sum(map(len, names)) > 60:
        columns = [f"({k + 1})" for k in range(g)]
        names = [*map(" ".join, zip(columns, names, strict=True))]
    rows = [[name, *map(form, row)] for name, row in zip(names, table, strict=True)]
    return Grid(
        f"Confusion table of {what}; columns are the groups chosen:", ["True group", *columns], rows
    )


def _rule(found: Findings) -> Iterator[Block]:
    if isinstance(found, DataFindings):
        comparison = found.comparison
        yield Paragraph(
            f"Rows misclassified by LDA but not by QDA: {comparison.only_lda:,}. "
            f"By QDA but not by LDA: {comparison.only_qda:,}."
        )
        yield Explanation(
            "Only those rows can tell the rules apart. A rule is called clearly better if it wins "
            "so many of them that a fair coin would do so less than one time in twenty (McNemar's "
            f"test{', with the subjects as units' * bool(found.data.subject_names)})."
            + " Rows are weighted by their groups' priors."
            * (found.data.weights is not None)
        )
        return
    errors = {"qda": found.model_error, **found.simpler_errors}
    rows = [[RULE_NAMES[rule], *cells(error)] for rule, error in errors.items()]
    yield Grid("Errors under the model:", ["Rule", "Error", "95% interval"], rows)
    yield Paragraph(f"{_PROJECTION}, in the units and group order of the model.")


def _bayes(found: Findings) -> Iterator[Block]:
    if not isinstance(found, DataFindings):
        return
    neighbours, rows = found.neighbours, len(found.data.sample.codes)
    yield Explanation(
        "Where groups overlap, even a rule that knew them perfectly would sometimes be wrong. That "
        "least error is the Bayes error. No rule can beat it, so each rule's error is an upper "
        "limit, whatever the groups' shapes. A nearest-neighbour rule gives each row the commonest "
        "label among the rows closest to it, and can follow boundaries that LDA and QDA cannot. No "
        "lower limit holds for every distribution: finer structure may always lie unseen."
    )
    errors = {answers.name(found, rule): found.trials[rule].error for rule in ("lda", "qda")}
    errors[answers.name(found, "neighbours")] = neighbours.error
    yield Grid(
        "Errors on what was left out"
        + f" (the neighbours use {neighbours.error.n:,} of the rows)" * (neighbours.error.n < rows)
        + ":",
        ["Rule", "Error", "95% interval"],
        [[_capitalised(name), *cells(error)] for name, error in errors.items()],
    )
    if found.normal.fits:
        yield Explanation(
            "Fitted normal groups lie further apart than the true ones, so their own Bayes error "
            "is optimistic, and gives the lower end of the range. A rule's leave-one-out error is "
            "pessimistic, and gives the upper end. Trust the range more than any rough estimate, "
            "which can be a fifth too low with few rows per feature. The model is tested by each "
            "group's skewness and kurtosis."
        )
    if found.error_options:
        yield Paragraph(
            "Taking the fitted groups for the truth, which is optimistic, gives "
            f"{answers.integrated(found.model_error)}. That leaves out the uncertainty of the fit."
        )


def _rows(found: Findings) -> Iterator[Block]:
    if not (isinstance(found, DataFindings) and found.forecasts):
        return
    yield Explanation(
        "A rule does better on the rows that it was fitted to than on those left out. That gap "
        "measures the noise in its fit, and more rows narrow it from both sides. The forecast "
        "starts from the leave-one-out error, and is as uncertain as that is. It is for these two "
        "rules: a more flexible one may gain more."
    )
    rows = []
    for rule in "lda", "qda":
        error, name = found.trials[rule].error, answers.name(found, rule)
        rates = found.apparent[rule], error.value, found.forecasts[rule]
        rows.append([_capitalised(name), *(like(error, rate) for rate in rates)])
    yield Grid("Errors behind the forecast:", ["Rule", "Own rows", "Left out", "Forecast"], rows)


def _view(found: Findings) -> Iterator[Block]:
    fitted, (g, d) = isinstance(found, DataFindings), found.groups.means.shape
    if isinstance(found, DataFindings) and not found.viewable:
        yield Paragraph("None is drawn: with so many features, some view separates any groups.")
        return
    yield Picture(
        "own-view",
        partial(_draw_views, found),
        f"The {g} groups as " + "ellipses in a plane and as " * (d > 1) + "curves along a line.",
        "The groups on the line that tells them apart best"
        + " (below), and with a second axis along which they also differ (above)" * (d > 1)
        + ". Shading shows the group that QDA chooses there."
        + " Ellipses hold 50% and 90% of a group." * (d > 1)
        + f" {'Dots and ticks' if d > 1 else 'Ticks'} are rows, or a sample of them." * fitted
        + " The view was chosen on these same rows, which flatters it." * (fitted and d > 2),
    )
    if (weights := found.views.plane) is not None:
        spreads = np.sqrt(found.groups.pooled().covariances[0].diagonal())
        order = np.argsort(-np.linalg.norm(weights, axis=1) * spreads)[:_MOST_COLUMNS]
        form = "{:.2f}" if fitted else "{:.3g}"
        yield Grid(
            f"The weight of each {'standardised ' * fitted}feature in those axes"
            + f", for the {len(order)} of {d} that weigh most" * (d > len(order))
            + ":",
            ["Feature", "Best line", "Second axis"],
            [[found.features[j], *map(form.format, weights[j])] for j in np.sort(order)],
        )
    if not fitted:
        priors = found.groups.priors[:, None]
        shares = found.confusion / np.where(priors > 0, priors, 1)
        names = [*map(str, found.groups.labels)]
        yield _confusion(names, shares, "QDA, as shares of the true group", "{:.1%}".format)


def _controls(found: Findings) -> Iterator[Block]:
    yield Explanation(
        "This last part matters only if you mean to estimate a model's error by simulation, that "
        "is, by drawing points from it and counting QDA's errors. Weihs, Calzolari and Röhl (1999) "
        "also count the errors of a simpler rule, called a control, whose true error is known, and "
        "correct the first count by how far the second is off. The more alike the two rules err, "
        "the fewer draws are needed. They advise checking first whether one line through the "
        "features represents the problem. All figures here take the normal groups for the truth."
    )
    if isinstance(found, DataFindings) and not found.viewable:
        yield Paragraph("With so many features, the fitted groups say nothing about this.")
        return
    if found.groups.dimension > 1:
        yield _on_lines(found)
    if not found.savings:
        yield Paragraph("Errors are too rare here to be counted, with or without a control.")
        return
    titles = "LDA (procedure 1)", "Eq. (12) (procedure 2)", "The best line"
    yield Grid(
        "The share of the draws that each control saves. A control at most doubles the work per "
        "draw, so one that saves 50.0% is worth using; below 20.0%, it hardly repays its cost.",
        ["Control", "Verdict", "Draws saved", "95% interval"],
        [
            [
                title,
                _verdict(saved.value),
                f"{saved.value:.1%}",
                "{:.1%} to {:.1%}".format(*saved.confidence_interval()),
            ]
            for title, saved in zip(titles, found.savings.values(), strict=True)
        ],
        names=2,
    )
    if found.model_error.n == 0:
        yield Paragraph("This Bayes error can also be computed exactly, with no draws at all.")


def _on_lines(found: Findings) -> Paragraph:
    views, least = found.views, found.model_error.value

    def adequate(error: Estimate) -> bool:
        return error.value <= max(1.25 * least, least + 0.001)

    verdict = "We found no adequate line."
    if adequate(views.formula):
        verdict = "The paper's line is adequate."
    elif adequate(views.line.error):
        verdict = "The best line is adequate, but the paper's is not."
    return Paragraph(
        f"The error is {percent(views.formula.value)} on the line of the paper's eq. (12) and "
        f"{percent(views.line.error.value)} on the best line, against {percent(least)} with all "
        "features. We call a line adequate if its error exceeds that by at most a quarter of it, "
        "or by 0.1 percentage points.",
        verdict,
    )


def _verdict(saved: float) -> str:
    return "worth using" if saved >= 0.5 else "marginal" if saved >= 0.2 else "not worth it"


def _capitalised(name: str) -> str:
    return name[0].upper() + name[1:]  # str.capitalize would spoil "LDA"


# Each section's title in the report, and its blocks.
SECTIONS: dict[str, tuple[str, Callable[[Findings], Iterator[Block]]]] = {
    "data": ("What was analysed", _data),
    "error": ("The errors in detail", _error),
    "rule": ("The rules compared", _rule),
    "bayes": ("The least possible error", _bayes),
    "rows": ("The forecast for more rows", _rows),
    "view": ("A picture of the groups", _view),
    "controls": ("For simulations: what control variates would save", _controls),
}


# --------------------------------------------------------------------------------------------------
# The figure. `plot` is imported only when it is drawn, because it needs matplotlib.


_COLOURS = 10  # beyond which they repeat


def _draw_views(found: Findings) -> "Figure":
    """Draw the groups and QDA's regions in the plane and on the line, with some of the rows."""
    from cvlib import plot

    groups, plane, dots = found.groups, found.views.plane, []
    g, names = len(groups), [*map(str, groups.labels)]
    if isinstance(found, DataFindings):
        sample, rng = found.data.sample, np.random.default_rng(found.seed)
        rows = (rng.permutation(np.flatnonzero(sample.codes == k)) for k in range(g))
        dots = [sample.points[some[: max(2000 // g, 20)]] for some in rows]
    if plane is not None:
        figure, (upper, lower) = plot.subplots(2, 1, figsize=(5.4, 6), height_ratios=[1.7, 1])
        plot.regions(groups.project(plane), ax=upper, legend=False)
        for k, points in enumerate(dots):
            upper.scatter(*(points @ plane).T, s=7, color=plot.group_colour(k), linewidths=0)
        for name, mean in zip(names, groups.means @ plane, strict=True) if g > _COLOURS else ():
            upper.annotate(
                _short(name, 10), mean, (3, 3), textcoords="offset points", fontsize=7, zorder=5
            )
        upper.set(xlabel="Best line (pooled sd)", ylabel="Second axis (pooled sd)")
    else:
        figure, lower = plot.subplots()
    _draw_line(lower, groups, found.views.line.view, dots)
    if g <= _COLOURS:
        columns = min(g, 2 if max(map(len, names)) > 12 else 3)
        figure.legend(*lower.get_legend_handles_labels(), loc="outside upper center", ncols=columns)
    return figure


def _draw_line(ax: "Axes", groups: Groups, view: Array, dots: list[Array]) -> None:
    """Draw the groups along a line, each density times its prior, over the rule's regions."""
    from cvlib import plot

    seen = groups.project(view)
    means, spreads = seen.means[:, 0], np.sqrt(seen.covariances[:, 0, 0])
    t = np.unique(means + spreads * np.linspace(-3.5, 3.5, 401)[:, None])
    t = np.union1d(t, np.linspace(t[0], t[-1], 801))
    scores = qda(seen).scores(t)
    winners = scores.argmax(axis=1)
    for k, label in enumerate(groups.labels):
        colour = plot.group_colour(k)
        ax.plot(t, np.exp(scores[:, k]), color=colour, label=_short(str(label), 24))
        band: dict[str, Any] = {"color": colour, "transform": ax.get_xaxis_transform()}
        ax.fill_between(t, 0, 1, where=winners == k, alpha=0.15, linewidth=0, **band)
        if dots:
            ax.vlines(dots[k] @ view, 0, 0.04, linewidth=0.6, **band)
    ax.set(xlim=(t[0], t[-1]), ylim=(0, None))
    ax.set(xlabel="Best line (pooled sd)", ylabel="Density × prior")


def _short(name: str, most: int) -> str:
    from cvlib import plot

    return plot.literal(name if len(name) <= most else name[: most - 1] + "…")
