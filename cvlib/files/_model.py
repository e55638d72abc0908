"""Gaussian models in YAML or JSON. A stored format: what opens today must always open."""

import difflib
import json
import math
import re
from typing import Any

from cvlib._groups import Groups
from cvlib.files._limits import require_model_within, require_within
from cvlib.files._words import listed, quoted, tidy

_KEYS = ("means", "covariances", "priors", "labels")
_NULLS = (None, "", "~", "null")


def is_model(data: bytes, suffix: str) -> bool:
    """Whether a text file is a model, by its extension or else by its first lines."""
    return suffix in (".json", ".yaml", ".yml") or bool(
        re.search(rb'\A\s*\{\s*"|^(means|covariances):', data[:10_000], re.M)
    )


def parse_model(data: bytes, suffix: str) -> Groups:
    """Return the groups that a model file describes."""
    require_within(len(data), "bytes of model", "build so large a model with cvlib.Groups")
    # The fence of a block copied from Markdown; its lines stay, so that line numbers are right.
    text = re.sub(r"(?m)^```\w*[ \t]*$", "", data.decode())
    try:
        content = _from_json(text) if suffix == ".json" else from_yaml(text)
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
            raise ValueError(f"a model needs '{key}': a list with one entry a group.")
    first = given["means"][0]
    g, d = len(given["means"]), len(first) if isinstance(first, list) else 1
    require_model_within(g, d)
    return Groups(
        _numbers(given["means"], "means", (g, d)),
        _numbers(given["covariances"], "covariances", (g, d, d)),
        _numbers(given["priors"], "priors", (g,)) if "priors" in given else None,
        _labels(given["labels"]) if "labels" in given else None,
    )


def _from_json(text: str) -> Any:
    try:
        return json.loads(
            text, object_pairs_hook=_mapping, parse_float=str, parse_int=str, parse_constant=str
        )
    except json.JSONDecodeError as error:
        raise ValueError(
            f"line {error.lineno}, column {error.colno} is not valid JSON ({error.msg}). "
            "JSON allows no comments, and no comma before a closing bracket."
        ) from None


def from_yaml(text: str) -> Any:
    import yaml

    # Every scalar stays text, where YAML's own rules would turn no into False and 010 into 8.
    class Loader(yaml.BaseLoader):
        def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
            return _mapping(self.construct_pairs(node, deep))

    try:
        return yaml.load(text, Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise ValueError(f"line {line} is not valid YAML ({error.problem}).") from None
    except yaml.YAMLError as error:
        raise ValueError(f"this is not valid YAML ({str(error).splitlines()[0]}).") from None


def _mapping(pairs: list[tuple[Any, Any]]) -> dict[str, Any]:
    mapping = {}
    for key, value in pairs:
        if not isinstance(key, str):
            raise ValueError("a key must be a word; put quotes around text that holds braces.")
        if key in mapping:
            raise ValueError(f"the key {quoted(key)} appears twice; keep one.")
        mapping[key] = value
    return mapping


def _numbers(value: Any, where: str, shape: tuple[int, ...]) -> Any:
    """Return nested lists of floats, naming the first entry that does not fit `shape`."""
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
    if shape[0] == 1 and not isinstance(value, list):  # on a line, brackets are optional
        value = [value]
    if not isinstance(value, list) or len(value) != shape[0]:
        found = f", not {len(value)}" if isinstance(value, list) else ""
        raise ValueError(f"{where} must be a list of {shape[0]} entries to match the means{found}.")
    return [_numbers(entry, f"{where}[{i}]", shape[1:]) for i, entry in enumerate(value)]


def _labels(value: Any) -> list[str]:
    if not isinstance(value, list) or not all(isinstance(name, str) for name in value):
        raise ValueError("labels must be a list of names, one a group; put quotes around each.")
    return [tidy(name.encode(errors="replace").decode()) for name in value]
