"""Gaussian models in YAML or JSON. A stored format: what opens today must always open.

The text is UTF-8 or UTF-16. Numbers are decimal, may have an exponent, and may be in quotes. Labels
are read as text exactly as written (no, 010). A key whose value is empty, ~, null, Null or NULL
counts as absent. YAML's comments work, and so do its anchors, unless one holds itself.
"""

import contextlib
import difflib
import json
import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import yaml

from cvlib._groups import Groups
from cvlib.files._bytes import Text
from cvlib.files._request import (
    LIMITS,
    Options,
    listed,
    quoted,
    require_model_within,
    require_within,
    tidy,
)

_KEYS = ("means", "covariances", "priors", "labels")
_NULLS = (None, "", "~", "null", "Null", "NULL")


def is_model(data: bytes, suffix: str) -> bool:
    """Whether a text file is a model, by its extension or else by its first lines."""
    return suffix in (".json", ".yaml", ".yml") or bool(
        re.search(rb'\A\s*\{\s*"|^(means|covariances):', data[:10_000], re.M)
    )


def read_model(file: Text, suffix: str, options: Options) -> Groups:
    """Return the groups that a model file describes."""
    options.refuse("label features exclude subject exclude_groups", "a model")
    options.refuse("header separator decimal missing", "a model")
    with file.lines() as lines:
        length = len(lines.read(LIMITS["bytes of model"] + 1).encode())
    require_within(length, "bytes of model", "build so large a model with cvlib.Groups")
    # The fence of a block copied from Markdown; its lines stay, so that line numbers are right.
    text = re.sub(r"(?m)^```\w*[ \t]*$", "", file.whole().decode())
    try:
        content = _from_json(text) if suffix == ".json" else from_yaml(text, check=_check_length)
    except RecursionError:
        raise ValueError("the lists are nested too deeply for a model.") from None
    if not isinstance(content, dict):
        raise ValueError(
            "a YAML or JSON file must be a model, with the keys 'means' and 'covariances'; "
            "save a table of observations as CSV."
        )
    for key in content:
        if key not in _KEYS:
            close = difflib.get_close_matches(key.lower(), _KEYS, n=1)
            hint = f"Did you mean '{close[0]}'?" if close else f"A model has {listed(_KEYS)}."
            raise ValueError(f"the key {quoted(key)} is unknown. {hint}")
    given = {key: value for key, value in content.items() if value not in _NULLS}
    for key in _KEYS[:2]:
        if not isinstance(given.get(key), list) or not given[key]:
            raise ValueError(f"a model needs '{key}': a list with one entry per group.")
    first = given["means"][0]
    g, d = len(given["means"]), len(first) if isinstance(first, list) else 1
    require_model_within(g, d)
    groups = _groups(given, g, d)
    if options.notes and not all(str(name).isascii() for name in groups.labels):  # of a guess
        raise ValueError("a model must be UTF-8; else name its encoding with --encoding.")
    return groups


def _check_length(depth: int, length: int) -> None:
    """The list under a key has an entry per group, and a list within that, one per feature."""
    if length > LIMITS["groups"] and depth:
        require_model_within(*((length, 1) if depth == 1 else (1, length)))


def _groups(given: dict[str, Any], g: int, d: int) -> Groups:
    """Check all the parts before joining them: by anchors, a few kilobytes stand for 200 MB."""
    seen: dict[object, Any] = {}
    means = _numbers(given["means"], "means", (g, d), seen)
    priors = _numbers(given["priors"], "priors", (g,), seen) if "priors" in given else None
    labels = _labels(given["labels"]) if "labels" in given else None
    names = Groups(np.zeros(g), np.ones(g), priors, labels).labels
    matrices = _entries(given["covariances"], "covariances", g)
    checked = {}
    for k, matrix in enumerate(matrices):
        if id(matrix) not in checked:
            checked[id(matrix)] = values = _numbers(matrix, f"covariances[{k}]", (d, d), seen)
            Groups(means[:2], [values, np.eye(d)], labels=[names[k], None])
    return Groups(means, [checked[id(matrix)] for matrix in matrices], priors, labels)


def _from_json(text: str) -> Any:
    keep = sys.intern  # as text, with one copy of each
    try:
        return json.loads(
            text, object_pairs_hook=mapping, parse_float=keep, parse_int=keep, parse_constant=keep
        )
    except json.JSONDecodeError as error:
        raise ValueError(
            f"line {error.lineno}, column {error.colno} is not valid JSON ({error.msg}). "
            "JSON allows no comments, and no comma before a closing bracket."
        ) from None


def _numbers(value: Any, where: str, shape: tuple[int, ...], seen: dict[object, Any]) -> Any:
    """Return floats, naming the first entry that does not fit `shape`. An alias is read once."""
    if not shape:
        if isinstance(value, list | dict):
            raise ValueError(f"{where} must be one number, not several.")
        try:
            number = float(value) if isinstance(value, str) else math.nan
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            shown = value if isinstance(value, str) else json.dumps(value)
            raise ValueError(f"{where} must be a finite number, not {quoted(shown)}.")
        return number
    if (key := (id(value), shape)) not in seen:
        entries = enumerate(_entries(value, where, shape[0]))
        seen[key] = np.array([_numbers(x, f"{where}[{i}]", shape[1:], seen) for i, x in entries])
    return seen[key]


def _entries(value: Any, where: str, count: int) -> list[Any]:
    if count == 1 and not isinstance(value, list):  # on a line, brackets are optional
        return [value]
    if not isinstance(value, list) or len(value) != count:
        found = f", not {len(value)}" if isinstance(value, list) else ""
        raise ValueError(f"{where} must be a list of {count} entries to match the means{found}.")
    return value


def _labels(value: Any) -> list[str]:
    if not isinstance(value, list) or not all(isinstance(name, str) for name in value):
        raise ValueError("labels must be a list of names, one per group; put quotes around each.")
    return [tidy(name.encode(errors="replace").decode()) for name in value]


# --------------------------------------------------------------------------------------------------
# YAML as dicts, lists and text, at a cost that anchors cannot inflate.
#
# Every scalar stays text, where YAML's own rules would turn no into False and 010 into 8. An alias
# is the very object that its anchor names, so reading costs only as much as the file is long.


_DEEPEST = 50
_LONGEST_ALIASED_TEXT = 1000

Check = Callable[[int, int], None]


def from_yaml(text: str, *, most: float = math.inf, check: Check | None = None) -> Any:
    """Return the content, which may hold `most` values with every alias written out.

    `check` gets the depth and the length of each list as it grows, and can refuse it at once.
    """
    if (
        yaml.__with_libyaml__
    ):  # thirty times as fast, but it rejects a few forms that Python's takes
        with contextlib.suppress(yaml.YAMLError):
            return _Builder(yaml.parse(text, yaml.CBaseLoader), most, check).document()
    try:
        return _Builder(yaml.parse(text, yaml.BaseLoader), most, check).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise ValueError(f"line {line} is not valid YAML ({error.problem}).") from None
    except yaml.YAMLError as error:
        raise ValueError(f"this is not valid YAML ({str(error).splitlines()[0]}).") from None


def mapping(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    """Return a dict, unless a key is repeated or is not text."""
    found = {}
    for key, value in pairs:
        if not isinstance(key, str):
            raise ValueError("a key must be a word; put quotes around text that holds braces.")
        if key in found:
            raise ValueError(f"the key {quoted(key)} appears twice; keep one.")
        found[key] = value
    return found


class _Builder:
    """PyYAML's loaders see the whole file before anything can be checked; its events do not."""

    def __init__(self, events: Iterator[Any], most: float, check: Check | None) -> None:
        self.events, self.most, self.check = events, most, check
        self.anchors: dict[str, tuple[Any, int]] = {}  # the value, and how many it holds
        self.count = 0

    def document(self) -> Any:
        documents: list[Any] = []
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent) and documents:
                raise _invalid(event, "a second document begins")
            if isinstance(event, yaml.NodeEvent):
                documents.append(self._value(event, 0))
        return documents[0] if documents else None

    def _value(self, event: Any, depth: int) -> Any:
        before, anchor = self.count, event.anchor
        if isinstance(event, yaml.ScalarEvent):
            value, self.count = event.value, before + 1
        elif isinstance(event, yaml.AliasEvent):
            value, anchor = self._aliased(event), None
        else:
            self.anchors.pop(anchor, None)
            value = self._collection(isinstance(event, yaml.SequenceStartEvent), depth)
        if self.count > self.most:
            raise ValueError(
                f"with its anchors written out, it has more than {self.most:,} values, the limit."
            )
        if anchor:
            self.anchors[anchor] = value, self.count - before
        return value

    def _aliased(self, event: Any) -> Any:
        if event.anchor not in self.anchors:
            raise _invalid(event, f"the anchor {quoted(event.anchor)} is unknown, or holds itself")
        value, count = self.anchors[event.anchor]
        if isinstance(value, str) and len(value) > _LONGEST_ALIASED_TEXT:
            raise ValueError(f"the anchor {quoted(event.anchor)} is too long for a number or name.")
        self.count += count
        return value

    def _collection(self, is_list: bool, depth: int) -> Any:
        if depth > _DEEPEST:
            raise ValueError("the lists are nested too deeply.")
        self.count += 1
        items: list[Any] = []
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            items.append(self._value(event, depth + 1))
            if is_list and self.check:
                self.check(depth, len(items))
        return items if is_list else mapping(zip(items[::2], items[1::2], strict=True))


def _invalid(event: Any, problem: str) -> ValueError:
    return ValueError(f"line {event.start_mark.line + 1} is not valid YAML ({problem}).")
