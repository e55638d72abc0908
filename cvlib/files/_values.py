"""What a value means: as people write numbers and gaps, and as a file declares a column.

A file has one decimal mark throughout. Exponents and thousands separators are allowed, and each
number becomes the nearest double. 1,234 can be read in two ways, and so can 1.234 in a file with
semicolons. Other numbers in the first 200 rows decide, and if none does the file is refused.
Numbers that a workbook stores as numbers need no mark, and decide nothing.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvlib._types import Array
from cvlib.files._request import Options, listed, quoted, tidy

# "None" and "-" can name a group, so they stand for a missing value only among numbers.
MISSING_LABELS = ("NA", "N/A", "NaN", "null", "<NA>", "#N/A", "n.a.", "?")
MISSING_NUMBERS = (*MISSING_LABELS, "None", "missing", "-NaN", ".", "-", "--", "–", "—")

_SPACERS = " '’"
_PLAIN = {
    mark: re.compile(
        rf"[+-]?((\d++[{mark}]?\d*+|[{mark}]\d+)(e[+-]?\d+)?|inf(inity)?)", re.I | re.A
    )
    for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}{_SPACERS}]\d{{3}})+([{mark}]\d+)?", re.A)
    for mark, other in (".,", ",.")
}

_EVIDENT = re.compile(r"-?\d+(\.\d+)?", re.A)  # most cells, which one look settles


class Stored(str):
    """The digits of a number that the file stores as one, and that has no decimal mark to infer."""

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)  # a `Table` may hold one, and its pickle names nothing private


def as_text(value: object) -> str:
    """Return a cell as it would be typed."""
    if isinstance(value, float):
        return Stored(int(value) if value.is_integer() and abs(value) < 1e18 else value)
    return tidy(value.decode(errors="replace") if isinstance(value, bytes) else str(value))


def absent(spellings: Sequence[str]) -> set[str]:
    """Return the cells that count as missing, once their case is folded."""
    return {"", *(spelling.casefold() for spelling in spellings)}


def parse_number(cell: str, decimal: str) -> float | None:
    """Return the number in a cell, or None."""
    if not cell.isascii():
        if any(unicodedata.category(character) == "No" for character in cell):
            return None  # NFKC would turn 10² into 102
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    if _PLAIN[decimal].fullmatch(cell):
        return float(cell.replace(",", "."))
    if _GROUPED[decimal].fullmatch(cell):
        return float(re.sub(rf"[^-\d{decimal}]", "", cell).replace(",", "."))
    return None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    if _EVIDENT.fullmatch(cell):
        return True
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def is_ambiguous(cell: str) -> bool:
    """Whether the mark in a cell such as 1,234 may be decimal or separate thousands."""
    return bool(re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell))


def decimal_mark(cells: Iterable[str], separator: str) -> str:
    """Return the mark that most of the telling cells use, or raise if it matters and none tells."""
    votes = {".": 0, ",": 0}
    doubtful = None
    for cell, count in Counter(cell for cell in cells if not isinstance(cell, Stored)).items():
        marks = [mark for mark in votes if parse_number(cell, mark) is not None]
        if len(marks) == 1:
            votes[marks[0]] += count
        # A point is the default, except among semicolons, which go with decimal commas.
        elif is_ambiguous(cell) and ("," in cell or separator == ";"):
            doubtful = doubtful or cell
    if doubtful and not any(votes.values()):
        raise ValueError(
            f"'{doubtful}' may have a decimal mark or a thousands separator; "
            "say which mark is decimal with --decimal . or --decimal ,"
        )
    return max(votes, key=votes.__getitem__)


# --------------------------------------------------------------------------------------------------
# What a Stata, SPSS, Parquet or ARFF file declares about a column, and what follows from that.
#
# A column always holds its codes. Their value labels name groups and subjects, and help to tell a
# nominal column from a scale, but never replace a feature's values.
#
# - A declared missing value or code is missing. A label such as NA names a group, unless --missing
#   names it. --missing matches both codes and value labels.
# - Two codes with one value label stay apart.
# - A column with value labels on codes that occur is nominal and left out, unless SPSS calls it a
#   scale or --features names it. If only some codes have one, as in 99 for "refused", there is a
#   warning.
# - A column that SPSS calls nominal, but that has no labels, is a feature, with a warning.
# - Categories and strings are left out; --features reads their digits as numbers.
# - Dates, times, durations and lists are left out.
# - A weight (WEIGHT BY, svyset) is left out, with a warning: every row counts once.


# The kinds of column. Only the first is a feature unless --features names it.
NUMBERS, TEXT, DATES, OBJECTS = "numbers", "text", "dates or times", "lists or other objects"
NOMINAL, WEIGHTS, INDEX = "nominal", "the rows' weights", "an unnamed index"


@dataclass(frozen=True)
class Variable:
    """A column's declaration. `level` is SPSS's: scale, ordinal, nominal or unknown."""

    name: str
    kind: str = NUMBERS
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    level: str = "unknown"


class Contents(NamedTuple):
    """A typed file, of which no row has been read.

    ``load(columns, count)`` returns those columns of the first `count` rows, or of all, indexed by
    the rows' numbers. Whatever the file declares missing is NaN or None.
    """

    rows: int
    variables: list[Variable]
    load: Callable[[list[int], int | None], pd.DataFrame]


def without_missing(codes: pd.Series, variable: Variable, missing: Sequence[str]) -> pd.Series:
    """Blank the labelled codes that --missing names, by the code itself or by its label."""
    words = absent([text for text in missing if not is_number(text)]) - {""}
    numbers = {parse_number(text, ".") for text in missing}
    gone = [
        code
        for code, label in variable.value_labels.items()
        if code in numbers or {tidy(label).casefold(), as_text(code).casefold()} & words
    ]
    return codes.mask(codes.isin(gone)) if gone else codes


def as_names(codes: pd.Series, variable: Variable, notes: list[str]) -> pd.Series:
    """Return each code's label, or else the code. Two codes never get the same name."""
    positions, distinct = pd.factorize(codes)
    typed = [as_text(code) for code in distinct.tolist()]
    labels = [tidy(variable.value_labels.get(code, "")) for code in distinct.tolist()]
    counts = Counter(label or text for label, text in zip(labels, typed, strict=True))
    names = [
        f"{label} ({text})" if counts[label] > 1 and label else label or text
        for label, text in zip(labels, typed, strict=True)
    ]
    if shared := sorted({label for label in labels if label and counts[label] > 1}):
        notes.append(
            f"In {quoted(variable.name)}, different codes share the label(s) {listed(shared)}. "
            "They are kept apart, with the code after the label."
        )
    return pd.Series(np.array([*names, None], dtype=object)[positions], codes.index, dtype=object)


def nominal_columns(
    columns: Mapping[str, Array], variables: Mapping[str, Variable], options: Options
) -> list[str]:
    """Return the numeric columns that hold categories, and say what was decided or is doubtful.

    Only labels on codes that occur count. A column that has any is nominal, unless the file calls
    it a scale or --features names it.
    """
    named = options.features is not None
    nominal: list[str] = []
    coded: list[str] = []
    unlabelled: list[str] = []
    partly_labelled = {}  # a column's name, to an example of its labels
    for name, values in columns.items():
        variable = variables[name]
        has_label = np.isin(values, list(variable.value_labels))
        if not has_label.any():
            if variable.level == "nominal" and not named:
                unlabelled.append(name)
            continue
        (coded if named or variable.level == "scale" else nominal).append(name)
        if not (has_label | np.isnan(values)).all():
            code = max(values[has_label].tolist(), key=abs)
            label = quoted(variable.value_labels[code])
            partly_labelled[name] = f"{as_text(code)} is {label} in {quoted(name)}"
    if nominal:
        options.notes.append(
            f"Took {listed(nominal)} for nominal, because of the value labels; "
            "--features would use the codes as numbers."
        )
    if coded:
        options.notes.append(f"Used the codes of {listed(coded)} as numbers, not the value labels.")
    if partly_labelled:
        options.warnings.append(
            f"Only some codes of {listed(list(partly_labelled))} have a label: for example, "
            f"{next(iter(partly_labelled.values()))}. If such codes stand for missing values, name "
            "them with --missing; until then they count as values."
        )
    if unlabelled:
        options.warnings.append(
            f"The file calls {listed(unlabelled)} nominal, but labels no value, so the numbers "
            "were used as measurements. If they only name categories, use --exclude."
        )
    return nominal
