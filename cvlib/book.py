"""What a chapter uses to put its results on the page and to check them.

The reference page "Development" says how a chapter is written. Needs the extra ``[book]``.
"""

import html
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvlib._labelled import carried, in_order

__all__ = ["check", "check_close", "glue", "literal", "say", "table"]

_VERDICT_CLASSES = {"✓": " agrees", "✗": " disagrees", "?": " undecided"}  # by a cell's first word


def check(name: str, condition: object) -> None:
    """Raise AssertionError unless `condition`, a boolean or an array of them, is all true.

    Unlike ``assert``, it also works under ``python -O``, and it refuses a number (NaN is truthy)
    or an empty array.

    Examples
    --------
    >>> check("rates are below one half", np.array([0.15, 0.28]) < 0.5)
    """
    truth = np.asarray(condition)
    if truth.dtype != bool or truth.size == 0:
        raise AssertionError(f"{name}: expected true or false, not {condition!r}.")
    if not truth.all():
        raise AssertionError(f"{name}: does not hold.")


def check_close(name: str, value: ArrayLike, target: ArrayLike, tolerance: ArrayLike) -> None:
    """Raise AssertionError unless `value` is within a finite `tolerance` of `target`.

    Arrays are compared element by element, by their labels if they carry any, and NaN fails.

    Examples
    --------
    >>> check_close("Bayes error", 29.12, 28.44, 0.01)
    Traceback (most recent call last):
    AssertionError: Bayes error: 29.12 is not within 0.01 of 28.44.
    """
    axes = ("rows", carried(value)), ("columns", carried(value, 1))
    target, tolerance = in_order(target, "target", *axes), in_order(tolerance, "tolerance", *axes)
    values, targets, tolerances = np.broadcast_arrays(
        *(np.asarray(each, dtype=float) for each in (value, target, tolerance))
    )
    with np.errstate(invalid="ignore"):
        close = (np.abs(values - targets) <= tolerances) & np.isfinite(tolerances)
    if not close.all():
        at = int(close.argmin())
        where = f" (element {at})" if close.size > 1 else ""
        raise AssertionError(
            f"{name}{where}: {values.flat[at]:.10g} is not within {tolerances.flat[at]:.3g} "
            f"of {targets.flat[at]:.10g}."
        )
    check(name, close)


def glue(**values: object) -> None:
    """Hand numbers, booleans and strings to the book's builder, without showing them.

    ``glue(NAME_csv=text)`` writes ``results/NAME.csv``. After ``glue(rate=14.964)``, the role
    ``{glue:text}`rate:.2f``` prints 14.96 on a page, but not in Jupyter; `say` works in both.
    """
    # The format is MyST-NB's. Its own `glue` would import Sphinx into every kernel.
    prefix = "application/papermill.record/"
    for name, value in values.items():
        if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
            value = value.item()
        if not isinstance(value, str | int | float):
            raise ValueError(f"{name} must be a number or a string, not {type(value).__name__}.")
        about = {"name": name, "mime_prefix": prefix}
        _display({prefix + "text/plain": repr(value)}, scrapbook=about)


def say(markdown: str) -> None:
    """Show a passage that holds a result. Pass users' text through `literal`.

    One that begins with a line break, as after three quotation marks, may be indented as code is.
    """
    if markdown.startswith("\n"):
        markdown = textwrap.dedent(markdown).strip()
    _display({"text/markdown": markdown, "text/plain": markdown})


def literal(text: object) -> str:
    """Return Markdown, on one line, that reads exactly as `text`.

    Examples
    --------
    >>> literal("x_1*")
    'x&#95;1&#42;'
    """
    line = " ".join(str(text).split())
    line = re.sub(r"[!-+/:-@\[-`{-~]|^[-.]|(?<=\d)\.(?= )", lambda mark: f"&#{ord(mark[0])};", line)
    # Jupyter looks for $ and \ again after rendering, but finds no formula that crosses an element.
    return re.sub("&#(36|92);", r"<span>\g<0></span>", line)


def table(
    rows: Any, *, caption: str | None = None, formats: str | Mapping[str, str] = ".4g"
) -> None:
    """Show a table, in which all text stays text, and which scrolls sideways when narrow.

    Parameters
    ----------
    rows : pandas.DataFrame, or what its constructor takes
        Usually a list of dicts. An index is shown unless it merely numbers the rows.
    caption : str, optional
        Plain text.
    formats : str or mapping
        The format of floats, such as ``".2f"``, or one for each named column. A missing value
        is shown as a dash.
    """
    import pandas as pd

    frame = pd.DataFrame(rows if isinstance(rows, pd.DataFrame | Mapping) else list(rows))
    if frame.index.names != [None] or frame.index.dtype.kind not in "iu":
        names = [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)

    columns = []
    for name, column in frame.items():
        title = " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)
        form = formats if isinstance(formats, str) else formats.get(title)
        cells = ["–" if pd.isna(value) is True else _cell(value, form) for value in column]
        numeric = all(re.match(r"[-−+±<>≈(\[ ]*\d|–?$", cell) for cell in cells)
        kind = "number" if numeric else "words" if max(map(len, cells)) > 24 else "word"
        columns.append((kind, title, cells))
    _display({"text/html": table_html(columns, caption), "text/plain": _table_text(columns)})


def table_html(columns: Sequence[tuple[str, str, Sequence[str]]], caption: str | None) -> str:
    """Return the HTML of a table, from each column's CSS class, title and cells.

    Each row has a line of its own, so that a diff of a stored output shows which one changed.
    """
    head = [f'<th scope="col" class="{k}">{html.escape(title)}</th>' for k, title, _ in columns]
    body, previous = "", None
    for row in zip(*([_cell_html(k, c) for c in cells] for k, _, cells in columns), strict=True):
        # Rows that begin alike belong together, and the style draws no line between them.
        start = '<tr class="continued">' if row[0] == previous else "<tr>"
        body, previous = f"{body}\n{start}{''.join(row)}</tr>", row[0]
    above = f'<p class="cvlib-caption">{html.escape(caption)}</p>' if caption else ""
    return (
        f'<div class="cvlib-table tex2jax_ignore mathjax_ignore">{above}'
        '<div style="overflow-x: auto" tabindex="0">'
        f"<table><thead><tr>{''.join(head)}</tr></thead><tbody>{body}\n</tbody></table></div></div>"
    )


def _cell_html(kind: str, text: str) -> str:
    verdict = _VERDICT_CLASSES.get(text.partition(" ")[0], "")
    return f'<td class="{kind}{verdict}">{html.escape(text)}</td>'


def _table_text(columns: Sequence[tuple[str, str, Sequence[str]]]) -> str:
    padded = []
    for kind, title, cells in columns:
        width = max(map(len, [title, *cells]))
        pad = str.rjust if kind == "number" else str.ljust
        padded.append([pad(text, width) for text in (title, *cells)])
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def _cell(value: object, form: str | None) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return re.sub("^-", "−", format(value, form or ".4g"))
    if isinstance(value, int | np.integer):
        return format(value, "," if abs(int(value)) >= 10_000 else "").replace("-", "−")
    return str(value)


def _display(bundle: dict[str, str], **metadata: object) -> None:
    from IPython.display import publish_display_data

    publish_display_data(bundle, metadata)  # type: ignore[no-untyped-call]
