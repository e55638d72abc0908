"""What a user asks of a file, the limits on that, and the words in which we answer."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from cvlib._types import Array, printable

_NAMED_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass
class Options:
    """The options of `read`, checked and as text. Each step adds to the notes and warnings."""

    label: str | None = None
    features: Sequence[str] | None = None
    exclude: Sequence[str] | None = None
    sheet: str | None = None
    header: int | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: Sequence[str] | None = None
    subject: str | None = None
    exclude_groups: Sequence[str] | None = None
    is_test: bool = False  # the options were chosen for another file, the training data
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name in ("label", "sheet", "subject"):
            if (value := getattr(self, name)) is not None:
                setattr(self, name, str(value))
        for name in ("features", "exclude", "missing", "exclude_groups"):
            if (value := getattr(self, name)) is not None:
                setattr(self, name, [value] if isinstance(value, str) else list(map(str, value)))
        mark = self.separator = _NAMED_SEPARATORS.get(self.separator or "", self.separator)
        if mark is not None and (len(mark.encode()) != 1 or mark in '"\r\n'):
            raise ValueError(f"--separator must be one character, tab or space, not {mark!r}.")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be a point or a comma, not {self.decimal!r}.")

    def refuse(self, names: str, kind: str) -> None:
        """Refuse any of these options that was given, since it does not apply to such a file."""
        for name in names.split():
            if getattr(self, name) is not None and not self.is_test:
                flag = name.replace("_groups", "-group")
                raise ValueError(f"--{flag} does not apply to {kind}; remove it.")


# --------------------------------------------------------------------------------------------------
# Comparing and quoting the names that people type.


def tidy(text: str) -> str:
    """Return text without surrounding space, with each accent stored in one way."""
    return unicodedata.normalize("NFC", text).strip()


def folded(text: str) -> str:
    """Return what is left of a name when case and spacing do not count."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", text)).casefold()


def quoted(text: object) -> str:
    """Return a cell as a message shows it."""
    shown = printable(text)
    return f"'{shown}'" if len(shown) <= 60 else f"'{shown[:57]}...'"


def listed(items: Sequence[Any] | Array | pd.Index, most: int = 10) -> str:
    """Return the first few items, and how many more there are."""
    shown = ", ".join(quoted(item) if isinstance(item, str) else str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def rows_named(rows: Sequence[int] | Array | pd.Index) -> str:
    """Return "row 3" or "rows 3, 7"."""
    return f"{'row' if len(rows) == 1 else 'rows'} {listed(rows)}"


# --------------------------------------------------------------------------------------------------
# Limits on the size of input. The page "File formats and limits" lists them.
#
# Input past a limit is refused within about 2 s of start-up, and in under 500 MB. These take
# longer:
#
# - Too many groups or features, where a sample of the rows does not show it, as with a few rare
#   labels or nearly constant columns. The whole table is read first. The sample comes from all over
#   a text file, but from the first rows of a workbook or a Stata, SPSS, Parquet or ARFF file.
# - Too many features in an SPSS file: two passes over the list of its columns, about 4 s for
#   12,000.
# - A YAML model whose excess comes late: it is read up to there, at about 500,000 numbers per
#   second.
# - A pipe or a gzip file: it is first copied to a temporary file, up to the limit on bytes.


LIMITS = {
    "bytes of text": 2_000_000_000,
    "bytes of unpacked workbook": 250_000_000,
    "bytes of model": 20_000_000,
    "rows": 10_000_000,
    "columns": 20_000,
    "cells": 200_000_000,
    "features": 1_000,
    "features in a table of at most 1,000 rows": 10_000,
    "groups": 200,
    "entries of covariance matrices": 25_000_000,
}


def require_within(count: int, what: str, remedy: str) -> None:
    """Refuse a count beyond its limit."""
    if count > LIMITS[what]:
        raise ValueError(f"there are more than {LIMITS[what]:,} {what}, the limit; {remedy}.")


def require_size(size: int) -> None:
    """Refuse a file that is too long."""
    require_within(size, "bytes of text", "use a sample of the rows")


def require_shape(rows: int, columns: int) -> None:
    """Refuse a table that is too large to hold."""
    require_within(rows, "rows", "use a sample of them")
    require_within(columns, "columns", "save only those that you need")
    require_within(rows * columns, "cells", "save only the columns that you need")


def require_sample_within(groups: int, features: int, rows: int) -> None:
    """Refuse a sample too large to analyse. With few rows, the analysis works in their span."""
    if rows <= LIMITS["features"]:
        require_within(features, "features in a table of at most 1,000 rows", "choose fewer")
    else:
        require_within(features, "features", "choose fewer, or use at most 1,000 rows")
    require_model_within(groups, min(features, rows))


def require_model_within(groups: int, features: int) -> None:
    """Refuse a model that is too large to integrate."""
    require_within(groups, "groups", "merge or remove some")
    require_within(features, "features", "choose fewer")
    require_within(groups * features**2, "entries of covariance matrices", "use fewer features")
