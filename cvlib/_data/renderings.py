"""An assessment laid out: as text, in a notebook, as a page with no script, and for programs."""

import html
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from cvlib._data.answers import QUESTIONS, answers, notes, warnings
from cvlib._data.blocks import Block, Explanation, Paragraph, Picture
from cvlib._data.findings import DataFindings, Findings
from cvlib._data.sections import SECTIONS
from cvlib._data.validation import apart, left_out, on_test_rows
from cvlib._estimate import Estimate
from cvlib._rules import label_array

if TYPE_CHECKING:
    import pandas as pd

SIGNATURE = '<meta name="generator" content="cvlib report">'
_STYLE = """
body { max-width: 48rem; margin: 2rem auto; padding: 0 1rem; color: #1b1f24; background: #fff;
  font: 1rem/1.55 system-ui, sans-serif; overflow-wrap: break-word; }
h1 { font-size: 1.8rem; line-height: 1.2; }
h2 { margin-top: 2.2rem; font-size: 1.3rem; border-bottom: 1px solid #d5d9de; }
.answers { padding: 0.1rem 1rem; border-left: 4px solid #0072b2; background: #f0f6fa; }
.answers strong { display: block; }
.warning { padding: 0.6rem 1rem; border-left: 4px solid #e69f00; background: #fdf6e7; }
figure { margin: 1.2rem 0; text-align: center; break-inside: avoid; }
img { max-width: 100%; }
figcaption, footer, .cvlib-caption { color: #4b535c; font-size: 0.9rem; text-align: left; }
footer { margin-top: 2.2rem; }
.cvlib-caption { margin-bottom: 0.3rem; }
.cvlib-table { margin: 1rem 0; }
table { border-collapse: collapse; border-block: 1.5px solid #4b535c; font-size: 0.9rem;
  font-variant-numeric: tabular-nums; }
thead { border-bottom: 1px solid #4b535c; }
th, td { padding: 0.3em 0.6em; text-align: left; }
th { vertical-align: bottom; }
tbody tr:nth-child(even) { background: #f3f4f6; }
.number { text-align: right; }
td.number { white-space: nowrap; }
"""


def section(found: Findings, name: str) -> list[Block]:
    """Return a section's answer, if it has one, and its evidence."""
    if name == "warnings":
        return [Paragraph(warning, "Warning:") for warning in warnings(found)]
    answer = answers(found).get(name) if name in QUESTIONS else None
    return [*([Paragraph(answer)] if answer else []), *SECTIONS[name][1](found)]


def as_summary(found: Findings, width: int) -> str:
    """Return the answers and the warnings alone."""
    parts: list[tuple[str, list[Block]]] = [
        (QUESTIONS[name], [Paragraph(answer)]) for name, answer in answers(found).items()
    ]
    parts += _cautions(found)
    return "\n".join(_text(title, blocks, width, "\n") for title, blocks in parts)


def as_text(found: Findings, width: int) -> str:
    """Return what ``cvlib error`` prints."""
    (_, data), *rest = _outline(found)
    parts = [_text(title, blocks, width, "\n\n") for title, blocks in rest]
    return "\n\n".join([_text(SECTIONS["data"][0], data, width, "\n"), *parts])


def as_fragment(found: Findings) -> str:
    """Return the same as HTML, for a notebook."""
    parts = [
        f"<p><strong>{title}</strong></p>"
        + _html(block for block in blocks if not isinstance(block, Explanation | Picture))
        for title, blocks in _outline(found)
    ]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def as_page(found: Findings, title: str) -> str:
    """Return the report."""
    from importlib.metadata import version

    opening = [Paragraph(answer, QUESTIONS[name]) for name, answer in answers(found).items()]
    details = [
        f"<h2>{heading}</h2>\n{body}"
        for heading, blocks in SECTIONS.values()
        if (body := _html(blocks(found)))
    ]
    body = "\n".join([_html(section(found, "warnings")), *details])  # details may add warnings
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
{SIGNATURE}
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<title>{html.escape(title)}</title>
<style>{_STYLE}</style>
</head>
<body>
<main>
<h1>{html.escape(title)}</h1>
<p>A rule assigns each case to a group, from its features. This page compares two standard rules:
linear discriminant analysis (LDA) and quadratic discriminant analysis (QDA).</p>
<div class="answers">{_html(opening)}</div>
{body}
<footer>Made by cvlib {version("cv-error-rates")}, with seed {found.seed}.</footer>
</main>
</body>
</html>
"""


def _outline(found: Findings) -> list[tuple[str, list[Block]]]:
    parts = [(SECTIONS["data"][0], section(found, "data"))]
    parts += [(QUESTIONS[name], section(found, name)) for name in answers(found)]
    return parts + _cautions(found)


def _cautions(found: Findings) -> list[tuple[str, list[Block]]]:
    return [("Take care", doubts)] if (doubts := section(found, "warnings")) else []


def _text(title: str, blocks: Iterable[Block], width: int, gap: str) -> str:
    return f"{title}\n" + gap.join(filter(None, (block.as_text(width) for block in blocks)))


def _html(blocks: Iterable[Block]) -> str:
    return "\n".join(block.as_html() for block in blocks)


# For programs: the JSON, and each row's prediction ------------------------------------------------


def as_dict(found: Findings) -> dict[str, Any]:
    """Return the JSON object. Scripts rely on its keys: add to them, but never change one."""
    fit = found if isinstance(found, DataFindings) else None
    bayes, labels = found.model_error, [*map(str, found.groups.labels)]
    table, trials = (fit.data.table, fit.trials) if fit else (None, {})
    counts = fit.data.sample.counts.tolist() if fit else [None] * len(labels)
    errors = {rule: trial.error for rule, trial in trials.items()}
    tests = {rule: trial.test_error for rule, trial in trials.items() if trial.test_error}
    simpler = {} if fit else found.simpler_errors
    corrected = fit.normal.estimate if fit else None
    return {
        "leave_one_out": _values(errors),
        "leave_one_out_intervals": _intervals(errors),
        "guessing_error": found.guessing_error,
        "test_errors": _values(tests),
        "neighbours_error": fit.neighbours.error.value if fit else None,
        "bayes_error_at_most": fit.limit.at_most if fit else None,
        "forecast_errors": {**fit.forecasts} if fit else {},
        "corrected_bayes_error": corrected.value if corrected else None,
        "corrected_bayes_interval": [*corrected.confidence_interval()] if corrected else None,
        "normal_model_fits": fit.normal.fits if fit else None,
        "bayes_error": bayes.value,
        "standard_error": bayes.standard_error,
        "confidence_interval": [*bayes.confidence_interval()],
        "method": bayes.method,
        "draws": bayes.n,
        "seed": found.seed,
        "label": fit.data.label if fit else None,
        "groups": dict(zip(labels, counts, strict=True)),
        "priors": dict(zip(labels, found.groups.priors.tolist(), strict=True)),
        "features": found.features,
        "shrinkage": float(trials["qda"].fit_options.shrinkage) if fit else 0.0,
        "rows_dropped": len(table.dropped_rows) if table else 0,
        "dropped_row_numbers": [*table.dropped_rows] if table else [],
        "columns_dropped": {**table.dropped_columns} if table else {},
        "model_errors": _values(simpler),
        "model_error_intervals": _intervals(simpler),
        "disagrees": bool(fit) and apart(bayes, errors["qda"]),
        "notes": notes(found),
        "warnings": warnings(found),
    }


def as_predictions(found: DataFindings) -> "pd.DataFrame":
    """Return each row's labels and posteriors, and after them those of the test rows."""
    import pandas as pd

    data, frames = found.data, []
    labels = label_array(data.sample.labels)
    for name, sample, outcomes in (
        ("left out", data.sample, left_out),
        ("test", data.test, on_test_rows),
    ):
        if sample is None:
            continue
        rules = {
            rule: outcomes(data, found.trials[rule].fit_options, True) for rule in ("qda", "lda")
        }
        columns: dict[str, Any] = {"observed": labels[sample.codes]}
        columns |= {f"{rule}_predicted": labels[each.choices] for rule, each in rules.items()}
        for rule, each in rules.items():
            names = (f"{rule}_posterior_{label}" for label in labels)
            columns |= dict(zip(names, each.posteriors.T, strict=True))
        index: Any = sample.index
        frames.append(pd.DataFrame(columns | ({"set": name} if data.test else {}), index))
    return pd.concat(frames)


def _values(errors: Mapping[str, Estimate]) -> dict[str, float]:
    return {rule: error.value for rule, error in errors.items()}


def _intervals(errors: Mapping[str, Estimate]) -> dict[str, list[float]]:
    return {rule: [*error.confidence_interval()] for rule, error in errors.items()}
