"""Figures in the book's style. Needs matplotlib, which comes with the extra ``[book]``."""

import base64
import html
import io
import json
import re
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from cvlib import book
from cvlib._groups import Groups, densities
from cvlib._rates.classifiers import BlackBox, Classifier, checked_classifier
from cvlib._rules import Rule, require_same_order
from cvlib._types import Array

__all__ = ["group_colour", "literal", "method_colour", "regions", "show", "subplots"]

# Okabe and Ito's palette, then three of Paul Tol's: both made for colour-blind readers.
_PALETTE = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9"),
    *("#D55E00", "#332288", "#999933", "#882255", "#777777"),
)
_METHOD_COLOURS = {
    "exact": "#000000",
    "auto": "#000000",
    "naive": "#777777",
    "qda": "#332288",
    "lda": "#D55E00",
    "projection": "#56B4E9",
    "posterior": "#009E73",
    "regret": "#0072B2",
    "line": "#0072B2",
    "pairwise": "#CC79A7",
    "importance": "#E69F00",
    "sobol": "#332288",
    "antithetic": "#999933",
    "stratified": "#882255",
}
_WIDE_FONTS = ("Noto Sans CJK JP", "Arial Unicode MS", "Microsoft YaHei")  # for users' labels
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": f"cycler(color={list(_PALETTE)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10.5,
    "font.size": 10,
    "grid.color": "#E4E4E4",
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
}
_DOTS_PER_INCH = 160
_shown: dict[str, int] = {}  # a notebook's figures, numbered in order of first appearance


def subplots(rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    """Switch matplotlib to the book's style, and return a figure and its axes.

    The options are `figsize` and those of `matplotlib.figure.Figure.subplots`. The figure is
    unknown to pyplot, so nothing appears until `show`.

    Examples
    --------
    >>> figure, (left, right) = subplots(1, 2, sharey=True)
    """
    installed = {font.name for font in fontManager.ttflist}
    mpl.rcdefaults()  # a user's matplotlibrc may ask for anything, even LaTeX
    mpl.rcParams.update(_STYLE)
    mpl.rcParams["font.family"] = ["DejaVu Sans", *(f for f in _WIDE_FONTS if f in installed)]
    size = (6.4, 3.8) if rows == columns == 1 else (7.6, 0.4 + 2.8 * rows)
    figure = Figure(options.pop("figsize", size), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def group_colour(index: int) -> str:
    """Return the colour of the group at `index`. Colours repeat after ten groups."""
    return _PALETTE[index % len(_PALETTE)]


def method_colour(name: str) -> str:
    """Return the colour of a method of `cvlib.error_rate`, or of the rule ``"qda"``."""
    if name not in _METHOD_COLOURS:
        raise ValueError(f"name must be one of {', '.join(_METHOD_COLOURS)}, not {name!r}.")
    return _METHOD_COLOURS[name]


def literal(text: object) -> str:
    r"""Return a label that matplotlib draws as it is, not as mathematics or not at all.

    Examples
    --------
    >>> print(literal("$x_1$"))
    \$x_1\$
    """
    label = " ".join(str(text).split()).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + label if label.startswith("_") else label  # legends skip "_a"


def regions(
    groups: Groups,
    rule: Classifier | None = None,
    ax: Axes | None = None,
    *,
    limits: Sequence[Sequence[float]] | None = None,
    legend: bool = True,
) -> Axes:
    """Draw groups in the plane over the regions of a rule.

    Each group is its mean and the ellipses that hold 50% and 90% of it.

    Parameters
    ----------
    groups : Groups
        With two features.
    rule : Rule, fitted model or function, optional
        As for `cvlib.error_rate`; the Bayes rule by default.
    ax : matplotlib.axes.Axes, optional
        A new figure's by default.
    limits : ((left, right), (bottom, top)), optional
        Three standard deviations around every mean by default.
    legend : bool
        Whether to name the groups.

    Examples
    --------
    >>> ax = regions(Groups([[0, 0], [2, 1]], [np.eye(2), 2 * np.eye(2)], labels=["a", "b"]))
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['a', 'b']
    """
    if groups.dimension != 2 or (isinstance(rule, Rule) and rule.dimension != 2):
        raise ValueError("groups and rule must have two features; use groups.project(view).")
    if isinstance(rule, Rule):
        require_same_order(groups, rule)
    classifier = rule if isinstance(rule, Rule) else checked_classifier(groups, rule)
    if ax is None:
        ax = subplots()[1]
    if limits is None:
        reach = 3 * np.sqrt(groups.covariances.diagonal(axis1=1, axis2=2))
        limits = np.c_[(groups.means - reach).min(0), (groups.means + reach).max(0)].tolist()
    _shade(ax, classifier, *(np.linspace(low, high, 301) for low, high in limits))

    angles = np.linspace(0, 2 * np.pi, 181)
    circle = np.stack([np.cos(angles), np.sin(angles)])
    for k, (mean, factor) in enumerate(zip(groups.means, densities(groups).factors, strict=True)):
        colour = group_colour(k)
        ax.plot(*mean, "o", color=colour, mec="white", zorder=4, label=literal(groups.labels[k]))
        for share, width in ((0.5, 1.6), (0.9, 0.8)):
            ellipse = mean[:, None] + np.sqrt(-2 * np.log1p(-share)) * factor @ circle
            ax.plot(*ellipse, color=colour, linewidth=width, zorder=3)
    ax.set(xlim=limits[0], ylim=limits[1], xlabel="$x_1$", ylabel="$x_2$")
    if legend:
        ax.legend(frameon=True, edgecolor="none", handletextpad=0.1, ncols=1 + len(groups) // 8)
    return ax


def _shade(ax: Axes, rule: Rule | BlackBox, x: Array, y: Array) -> None:
    """Fill where each score leads. A contour of the lead is smooth; one of the winner is not."""
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    if isinstance(rule, Rule):
        scores = rule.scores(points)
    else:
        scores = np.eye(len(rule.groups))[rule.choices(points)]
    scores = np.maximum(scores, -1e300).T.reshape(-1, len(y), len(x))  # a zero prior scores -inf
    winners = scores.argmax(axis=0)
    second, first = np.sort(scores, axis=0)[-2:]
    for k in np.unique(winners):
        lead = np.where(winners == k, first - second + 1e-12, scores[k] - first - 1e-12)
        ax.contourf(x, y, lead, [0, np.inf], colors=[group_colour(k)], alpha=0.15, zorder=0)
        if lead.min() < 0:
            ax.contour(x, y, lead, [0], colors="#444444", linewidths=0.6, zorder=1)


def encoded(figure: Figure) -> str:
    """Return a figure as PNG, in base 64."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # drawn as a box
        figure.savefig(buffer, format="png", dpi=_DOTS_PER_INCH, facecolor="white")
    return base64.b64encode(buffer.getvalue()).decode()


def show(figure: Figure, *, alt: str, caption: str, name: str) -> None:
    """Show a numbered figure in a notebook, and so in the book.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        From `subplots`.
    alt, caption : str
        Plain text: what there is to see, for those who cannot, and what it means.
    name : str
        Lower-case words with hyphens, unique in the book: the figure's id on its page.
    """
    from IPython.display import publish_display_data

    if not re.fullmatch(r"[a-z][a-z0-9-]*", name):
        raise ValueError(f"name must be lower-case words joined by hyphens, not {name!r}.")
    picture = encoded(figure)
    address, width = f"data:image/png;base64,{picture}", round(100 * figure.get_figwidth())
    number = _shown.setdefault(name, len(_shown) + 1)

    # Jupyter prefers the HTML. The book prefers the Markdown, and numbers the figure itself.
    page = (
        f'<figure id="{name}" class="tex2jax_ignore mathjax_ignore">'
        f'<img src="{address}" alt="{html.escape(alt)}" width="{width}" style="max-width: 100%">'
        f"<figcaption><b>Figure {number}.</b> {html.escape(caption)}</figcaption></figure>"
    )
    directive = (
        f"```{{figure}} {address}\n:name: {name}\n:width: {width}px\n"
        f":alt: {json.dumps(' '.join(alt.split()), ensure_ascii=False)}\n\n"
        f"{book.literal(caption)}\n```"
    )
    publish_display_data(  # type: ignore[no-untyped-call]
        {"text/html": page, "text/markdown": directive, "image/png": picture, "text/plain": alt},
        {"cvlib": {"figure": name, "number": number}},
    )
