"""The chapters' parameters: what they declare, and what a reader gives.

A chapter declares one in its ``parameters`` cell, as ``N = 100  # Points per group (10 to 5000)``.
The default is a whole number, any number or None, and the end of the comment gives the range.
"""

import ast
import dataclasses
import difflib
import json
import math
import re
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from cvlib._builder.notebooks import read
from cvlib._types import typed_number
from cvlib.files._model import from_yaml

# papermill.inspect_notebook would skip a malformed line, where the author needs a refusal.
_LINE = re.compile(r"^(\w+) = (.+?)  # (.+?)(?: \((\S+ to \S+)\))?$")
_CLOSED = "(only through papermill)"
_IF_EDITED = "If you edited it only to try other values, undo that, and give them with -p or -f."


@dataclasses.dataclass(frozen=True)
class Parameter:
    """A parameter, and the chapters that take it. A default of None stands for an array."""

    name: str
    default: float | None
    meaning: str
    rule: str | None
    chapters: list[Path] = dataclasses.field(default_factory=list)

    def convert(self, given: object) -> Any:
        """Return the value that a text, or nested lists of texts, stands for."""
        if self.default is None:
            unset = isinstance(given, str) and given.lower() in ("", "~", "null", "none")
            return None if unset else self._array(given)
        low, high = map(float, str(self.rule).split(" to "))
        whole, number = isinstance(self.default, int), typed_number(given)
        if not low <= number <= high or (whole and not number.is_integer()):
            raise self._refusal(f"a {'whole ' * whole}number from {self.rule}", given)
        return int(number) if whole else number

    def _array(self, given: object, depth: int = 0) -> Any:
        if isinstance(given, list) and depth < 3:
            return [self._array(item, depth + 1) for item in given]
        number = typed_number(given)
        if math.isnan(number) or depth == 0:
            raise self._refusal("finite numbers in brackets, such as [0.25, 0.75]", given)
        return number

    def _refusal(self, wanted: str, given: object) -> ValueError:
        return ValueError(f"{self.name} must be {wanted}, not {reprlib.repr(given)}.")


def declared(notebooks: Iterable[Path]) -> dict[str, Parameter]:
    """Return the parameters that a reader may set."""
    found: dict[str, Parameter] = {}
    for path in notebooks:
        for new in _declarations(path):
            old = found.setdefault(new.name, new)
            if (old.default, old.rule) != (new.default, new.rule):
                raise ValueError(
                    f"{path.name} and {old.chapters[0].name} give {new.name} different defaults "
                    f"or ranges; make them the same, or rename one. {_IF_EDITED}"
                )
            old.chapters.append(path)
    return found


def changes(given: Mapping[str, object], parameters: Mapping[str, Parameter]) -> dict[str, Any]:
    """Check what a reader gave, and return the values that differ from the defaults."""
    from cvlib.paper import Design

    for name in given:
        if name not in parameters:
            by_lower = {known.lower(): known for known in parameters}
            close = difflib.get_close_matches(name.lower(), by_lower, n=1)
            hint = f"did you mean {by_lower[close[0]]}?" if close else None
            raise ValueError(
                f"the book has no parameter {reprlib.repr(name)}; "
                + (hint or f"it has {', '.join(parameters)}.")
            )
    values = {name: parameters[name].convert(text) for name, text in given.items()}
    together = ("N", "W", "V", "simulation", "means", "covariances", "priors")
    Design(**{name: values[name] for name in together if name in values})
    return {name: value for name, value in values.items() if value != parameters[name].default}


def parameter_listing(
    parameters: Mapping[str, Parameter], changed: Mapping[str, object]
) -> Iterable[str]:
    """Yield the lines of a file for ``-f`` that sets every parameter."""
    for name, each in parameters.items():
        value = json.dumps(changed.get(name, each.default))
        yield f"{name}: {value}  # {each.meaning}" + (f" ({each.rule})" if each.rule else "")


def _declarations(path: Path) -> Iterable[Parameter]:
    cells = [cell for cell in read(path).cells if "parameters" in cell.metadata.get("tags", [])]
    for line in (line.rstrip() for cell in cells for line in cell.source.splitlines()):
        if not line or line.startswith("#") or line.endswith(_CLOSED):
            continue
        try:
            name, literal, meaning, rule = _LINE.findall(line)[0]
            default = ast.literal_eval(literal)
        except (ValueError, SyntaxError, IndexError):
            remedy = f"write {line!r} as 'name = value  # Meaning'"
            raise ValueError(f"{path.name}: {remedy}. {_IF_EDITED}") from None
        if not (default is None or (rule and type(default) in (int, float))):
            remedy = f"make {name} a number, and end the comment with its range, '(1 to 9)'"
            raise ValueError(f"{path.name}: {remedy}. {_IF_EDITED}")
        yield Parameter(name, default, meaning, rule or None)


# --------------------------------------------------------------------------------------------------
# Read the ``-f`` files and ``-p`` pairs of ``cvlib book``.
#
# Every value stays text, or lists of text, until its parameter says what it should be. YAML's own
# guesses would make ``1e3`` a string and ``010`` the number 8.


_LARGEST_FILE = 1_000_000  # bytes
_MOST_VALUES = 1_000_000  # twice what such a file can hold without anchors


def gather(files: Iterable[Path], pairs: Iterable[Sequence[str]]) -> dict[str, object]:
    """Return what was given for each name. Pairs override files, and later files earlier ones."""
    given: dict[str, object] = {}
    for path in files:
        given |= _read(path)
    named: set[str] = set()
    for name, text in pairs:
        if name in named:
            raise ValueError(f"-p sets {name} twice; keep one.")
        named.add(name)
        given[name] = _load(text, f"-p {name}") if text.lstrip().startswith("[") else text.strip()
    return given


def _read(path: Path) -> dict[str, object]:
    with path.open("rb") as file:
        content = file.read(_LARGEST_FILE + 1)
    if len(content) > _LARGEST_FILE:
        raise ValueError(f"{path} is over 1 MB, too large for a file of parameters.")
    # Names and values are ASCII, so a legacy code page can garble only the comments.
    text = content.decode(json.detect_encoding(content), errors="replace")
    text = text.expandtabs(4).replace("\N{NO-BREAK SPACE}", " ").removesuffix("\x1a")
    given = _load(text, str(path))
    if given is None:
        raise ValueError(f"{path} sets no parameter; write one per line, as in 'N: 400'.")
    if not isinstance(given, dict):
        raise ValueError(f"{path} must have one 'name: value' a line, as in 'N: 400'.")
    return given


def _load(text: str, origin: str) -> object:
    try:
        return from_yaml(text, most=_MOST_VALUES)
    except ValueError as error:
        raise ValueError(f"{origin}: {error}") from None
