"""Columns that give the answer away: they number the rows or the subjects, or restate the labels.

The page "File formats and limits" states the rules, and benchmarks/leaks.py scores them.
"""

import re
import shlex
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from cvlib._types import Array, listing, printable

ROWS, SUBJECTS = "an ID that numbers the rows", "an ID of the subjects"
LABELS = "a copy of the labels"
FAINT, LIKELY, SURE = range(3)

_NUMBER = r"[ _.-]?(number|num|no\.?|nr\.?|#)"
_WHO = "subject|subj|patient|participant|respondent|person|individual|animal"
_UNIT = f"sample|specimen|case|record|serial|row|obs|observation|{_WHO}"
_ID = re.compile(
    rf"(?i:(.*[ _.-])?(id({_NUMBER})?|rowid|row[ _.]?names?|({_UNIT})([ _.]?code)?{_NUMBER}))"
    r"|.*[a-z]I[Dd]"
)
_SUBJECT = re.compile(rf"{_ID.pattern}|(?i:({_WHO})([ _.]?code)?|({_WHO}|child|school|user)id)")
# These can also end the name of a measurement, as in body mass index, or NO for nitric oxide.
_HINT = r"(.*[ _.-])?(index|row|no\.?|nr\.?|#)"
_LIKELY_ID, _POSSIBLE_ID = re.compile(_HINT, re.I), re.compile(f"{_HINT}|{_UNIT}", re.I)
# Occasions are numbered as evenly as subjects, so often only the name tells them apart.
_TIME = re.compile(r"(.*[ _.-])?(time|date|day|week|month|year|age|visit|period|wave)s?", re.I)


class Suspicion(NamedTuple):
    """What a column may be. Only a `SURE` one is left out."""

    kind: str
    strength: int
    nested: bool = False  # each value keeps to one group


def suspicion(values: Array, name: str, groups: Array, text: bool = False) -> Suspicion | None:
    """Judge a column with NaN for its gaps, by each row's group from 0. Text comes as codes."""
    present = ~np.isnan(values) & (groups >= 0)
    values, groups = values[present], groups[present]
    if not len(values) or values.min() == values.max():
        return None
    sizes = np.bincount(groups)
    g, of_group = int(np.count_nonzero(sizes)), np.zeros(len(sizes))
    of_group[groups] = values
    if (of_group[groups] == values).all():
        if text or len(values) < g + 6:
            return None
        # A trait that some groups share is no copy, and in few rows a measurement may be as tidy.
        sure = len(set(of_group[sizes > 0])) == g and len(values) >= 20
        return Suspicion(LABELS, SURE if sure else LIKELY)
    if not len(_whole(values)):
        return None
    return _of_subjects(values, name, groups, text) or (None if text else _of_rows(values, name, g))


def _of_subjects(values: Array, name: str, groups: Array, text: bool) -> Suspicion | None:
    """A subject's age repeats just as its number does, so no one sign is enough."""
    distinct, first, which, counts = np.unique(values, True, True, True)
    k, sizes = len(distinct), np.bincount(groups)
    if not 3 <= k <= 0.8 * len(values) or _TIME.fullmatch(name):
        return None
    log_chance = (counts - 1) @ np.log(sizes[groups[first]] / len(values))
    nested = bool((groups[first][which] == groups).all() and log_chance < np.log(1e-3))
    if nested and k < 2 * np.count_nonzero(sizes):  # too few to leave a subject out
        return None if text else Suspicion(LABELS, LIKELY)
    usual = np.bincount(counts).argmax()
    even = usual > 1 and _most(counts == usual)
    in_runs = np.count_nonzero(np.diff(values)) == k - 1
    consecutive = not text and _most(np.diff(distinct) == 1)
    # A score by which the file is sorted also comes in runs, but seldom from 1 to so high.
    numbered = consecutive and (even or (in_runs and k >= 15 and distinct[0] in (0, 1)))
    named = k > 3 and _SUBJECT.fullmatch(name)
    by_name = named and (nested or even or in_runs or numbers_rows(values, name))
    if by_name or (nested and numbered and k >= 8):
        return Suspicion(SUBJECTS, SURE, nested)
    gapless = k >= 15 and np.ptp(distinct) < 1.1 * k  # unlike a measurement that parts the groups
    if named or (nested and (text or gapless or (consecutive and (even or in_runs)))):
        return Suspicion(SUBJECTS, LIKELY, nested)
    faint = (even or in_runs) if nested else (in_runs and k >= 8 and (text or numbered))
    return Suspicion(SUBJECTS, FAINT, nested) if faint else None


def _of_rows(values: Array, name: str, g: int) -> Suspicion | None:
    """In a file sorted by group, a row number separates the groups and predicts nothing."""
    if numbers_rows(values, name):
        return Suspicion(ROWS, SURE)
    steps, rising = np.diff(values), np.diff(np.sort(values))
    if len(steps) < 5 or (rising > 0).mean() < 0.5:  # such as a time that restarts in each subject
        return None
    against, along = sorted([(steps > 0).sum(), (steps < 0).sum()])
    ordered = along >= 0.9 * len(steps) and against < g  # perhaps afresh in each group
    doubtful = ordered or _most(rising == 1) or _ID.fullmatch(name) or _POSSIBLE_ID.fullmatch(name)
    return Suspicion(ROWS, LIKELY) if doubtful else None


def leak_warnings(
    found: Mapping[str, Suspicion], used: Collection[str], dropped: Collection[str], subjects: bool
) -> list[str]:
    """Name the suspects, of which some are `used` as features, and some `dropped` for it."""
    units = [name for name in found if found[name].kind == SUBJECTS]
    best = None if subjects else max(units, key=lambda name: found[name][1:], default=None)
    said = []
    for kind, fault in (
        (ROWS, "number the rows"),
        (SUBJECTS, "number the subjects"),
        (LABELS, "restate the labels"),
    ):
        # A faint suspect beside the true subjects is more likely a measurement of them.
        names = [n for n, s in found.items() if s.kind == kind and (s.strength or n == best)]
        if kept := [name for name in names if name in used]:
            said.append(
                f"The feature(s) {listing(kept)} may only {fault}, which can make the error rates "
                "far too low. If so, leave them out (--exclude)."
            )
        if kind != ROWS and (gone := [name for name in names if name in dropped]):
            said.append(
                f"Left out {listing(gone)}: such a column seems to {fault}, which can give the "
                "answer away. If it is a measurement, name it with --features."
            )
    if best is not None:
        said.append(
            f"Rows with the same {best!r} may come from one subject. If so, the error on new "
            f"subjects may be far higher; use --subject {shlex.quote(printable(best))}, or "
            "subjects= in assess."
        )
    return said


def numbers_rows(values: Array, name: str) -> bool:
    """Whether a column plainly numbers the rows, in any order, perhaps with gaps and repeats."""
    steps = np.diff(np.sort(values))
    if len(steps) < 2:
        return False
    if not (repeats := (steps == 0).mean()) and ((steps == 1).all() or _LIKELY_ID.fullmatch(name)):
        return True
    if _ID.fullmatch(name):
        return bool(repeats <= 0.5 or _most(np.diff(values) == 1))  # afresh in each group
    return bool(repeats <= 0.1 and _most(steps == 1))


def sample_of_row_numbers(values: Array, name: str, rows: int) -> bool:
    """Whether these can be some of the values of a column that numbers about so many rows."""
    if not len(values := _whole(values)):
        return False
    dense = len(set(values)) >= 0.8 * len(values) and np.ptp(values) < 2 * rows
    return bool(dense or _SUBJECT.fullmatch(name) or _LIKELY_ID.fullmatch(name))


def _whole(values: Array) -> Array:
    """Return the values that are present, or none unless all are whole numbers."""
    values = values[~np.isnan(values)]
    return (
        values if (values == np.round(values)).all() and (abs(values) < 1e19).all() else values[:0]
    )


def _most(flags: Array) -> bool:
    """Whether more than half are true, by two standard errors or more.

    Between rounded measurements in sorted order, at most about 40% of the steps are 1, however
    dense they lie. No larger a share of their values repeats equally often.
    """
    return bool(flags.sum() >= len(flags) / 2 + np.sqrt(len(flags)))
