"""``cvlib error`` and ``cvlib report``: the assessment of a user's file.

Both read the same options and make the same `Assessment`. The first prints it, for a reader or as
JSON, and the second writes it as one page.
"""

import argparse
import contextlib
import importlib.util
import json
import re
import shutil
import sys
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cvlib._cli import writing
from cvlib._data.assessment import Assessment, assess
from cvlib._groups import Groups
from cvlib._rates.error_rate import METHODS
from cvlib._types import SUM_TOLERANCE, printable, typed_number

if TYPE_CHECKING:
    from cvlib.files import Table

_WIDEST = 100


def add_error_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of ``cvlib error``."""
    _add_shared_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object instead")


def run_error(arguments: argparse.Namespace) -> int:
    """Print the answer."""
    outputs = writing.Outputs(arguments)
    with _refusals_in_command_terms():
        result = _assessed(arguments)
        if arguments.json:
            answer = json.dumps(result.to_dict(), indent=2, allow_nan=False)
        else:
            width = min(shutil.get_terminal_size().columns, _WIDEST) if sys.stdout.isatty() else 0
            answer = format(result, str(width and max(width, 20)))
        with outputs.replacing(predictions=partial(writing.write_predictions, result)):
            print(answer, flush=True)
    return 0


def add_report_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of ``cvlib report``."""
    _add_shared_arguments(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("report.html"),
        metavar="PAGE",
        help="the page to write (default: report.html)",
    )


def run_report(arguments: argparse.Namespace) -> int:
    """Write the report, and print where it is."""
    if importlib.util.find_spec("matplotlib") is None:
        raise ValueError(
            "cvlib report needs matplotlib; install it, or the extra [book] of cv-error-rates."
        )
    with writing.termination_as_interrupt(), _refusals_in_command_terms():
        outputs = writing.Outputs(arguments)
        result = _assessed(arguments)
        page = result.to_html(f"Error rates for {arguments.file.name}")
        with outputs.replacing(
            output=lambda stream: stream.write(page),
            predictions=partial(writing.write_predictions, result),
        ):
            print(f"Wrote {printable(arguments.output)}", flush=True)
    return 0


# --------------------------------------------------------------------------------------------------
# From a user's files and options to their assessment.


def _assessed(arguments: argparse.Namespace) -> Assessment:
    """Read the files and assess them."""
    from cvlib.files import read  # loads pandas, which --help does not need
    from cvlib.files._read import read_test

    reading = {name: getattr(arguments, name) for name in _READING}
    content = read(arguments.file, **reading)
    settings = {"error_options": _asked_estimating(arguments), "rng": arguments.seed}
    if isinstance(content, Groups):
        for flag in "shrinkage", "test", "predictions":
            if getattr(arguments, flag):
                name = arguments.file.name
                raise ValueError(f"{name}: --{flag} does not apply to a model; remove it.")
        return assess(content, priors=_asked_priors(arguments.priors, content.labels), **settings)
    settings |= {
        "priors": _asked_priors(arguments.priors, list(content.y.cat.categories)),
        "shrinkage": _asked_shrinkage(arguments),
        "test": arguments.test and read_test(arguments.test, content, **reading),
    }
    try:
        return assess(content, **settings)
    except ValueError as error:
        raise _explained(str(error), content) from None


def _explained(message: str, table: "Table") -> ValueError:
    """A group that is too small may be a misspelling, or have lost its rows to missing values."""
    from cvlib.files._cells import lookalikes

    if small := re.search(r"group (.+?) (has [\d,]+ rows?, but|come from one subject)", message):
        message += f" To do without the group, use --exclude-group {small[1]}."
    causes = [note for note in table.notes if note.startswith("Left out row")]
    return ValueError(" ".join([message, *lookalikes(table.y), *causes]))


# --------------------------------------------------------------------------------------------------
# The options that ``cvlib error`` and ``cvlib report`` share.


_READING = (
    *("label", "features", "exclude", "subject", "exclude_groups", "sheet", "header"),
    *("separator", "decimal", "encoding", "missing"),
)


class _NotGiven(float):
    """The released default of ``--shrinkage``. Unlike a typed 0, it gives way if a fit fails."""


def _add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the file, and the options for reading it, fitting to it and integrating."""
    parser.add_argument(
        "file",
        type=Path,
        metavar="FILE",
        help="a table (CSV, xlsx, ARFF, Stata, ...) or model (YAML, JSON)",
    )
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add = parser.add_argument_group("columns, by name or by number from 1").add_argument
    add("--label", metavar="COLUMN", help="the groups (default: the only column of repeated words)")
    add("--features", metavar="COLUMN", help="use only these, or a range such as 3-10", **several)
    add("--exclude", metavar="COLUMN", help="do not use these", **several)
    add("--subject", metavar="COLUMN", help="who or what each row is from; leaves out whole ones")

    add = parser.add_argument_group("the rows").add_argument
    add("--exclude-group", dest="exclude_groups", metavar="LABEL", help="drop these", **several)
    add("--test", type=Path, metavar="FILE", help="a second table, on which to score the rules")
    add("--predictions", type=Path, metavar="CSV", help="write each row's labels and posteriors")
    add("--force", action="store_true", help="replace a file even if cvlib did not write it")

    add = parser.add_argument_group("the model").add_argument
    add("--priors", metavar="P", help="'equal', or LABEL=P or P for each group", **several)
    add(
        "--shrinkage",
        type=_shrinkage,
        default=_NotGiven(),
        metavar="S",
        help="from 0 to 1, or 'auto' (default: 0, but 'auto' for a rule that needs some)",
    )

    add = parser.add_argument_group("the uncorrected Bayes error of the model").add_argument
    add("--method", choices=METHODS, default="auto", metavar="NAME", help=", ".join(METHODS))
    add(
        "--rtol",
        "--tolerance",
        type=_tolerance,
        help="half-width of the 95%% interval, as a share of the error (default: 0.01)",
    )
    add("--atol", type=_tolerance, help="the same as an absolute rate, such as 1e-4")
    add("--seed", type=_seed, default=1999, help="of the random draws (default: 1999)")

    add = parser.add_argument_group("the file's form, inferred if not given").add_argument
    add("--sheet", help="a workbook's sheet, by name or by number from 1")
    add("--header", type=int, metavar="ROW", help="the row of column names, or 0 for none")
    add("--separator", metavar="CHAR", help="one character, tab or space")
    add("--decimal", metavar="MARK", help="a point or a comma")
    add("--encoding", metavar="NAME", help="such as utf-8 or cp1252")
    add("--missing", metavar="TEXT", help="what marks a missing value, such as -999", **several)


def _asked_estimating(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the options for `cvlib.error_rate` that were given."""
    given = {name: getattr(arguments, name) for name in ("method", "atol", "rtol")}
    return {name: value for name, value in given.items() if value not in (None, "auto")}


def _asked_shrinkage(arguments: argparse.Namespace) -> float | str | None:
    """Return what ``--shrinkage`` asks for, as `cvlib.assess` takes it."""
    return None if isinstance(arguments.shrinkage, _NotGiven) else arguments.shrinkage


def _asked_priors(words: Sequence[str] | None, labels: Sequence[object]) -> list[float] | None:
    """Return what ``--priors`` asks for, in the order of `labels`."""
    from cvlib.files._request import listed, quoted, tidy

    if words is None:
        return None
    names = [str(label) for label in labels]
    if list(words) == ["equal"]:
        return [1 / len(names)] * len(names)
    if len(words) == 1:
        words = words[0].split(",")
    pairs = [(tidy(name), share) for name, _, share in (word.rpartition("=") for word in words)]
    if len(pairs) != len(names):
        raise ValueError(
            f"--priors needs one probability for each of the {len(names)} groups "
            f"({listed(names)}), not {len(pairs)}."
        )
    if any(name for name, _ in pairs):
        if absent := [name for name in names if name not in dict(pairs)]:
            raise ValueError(f"--priors has no LABEL=P for {listed(absent)}.")
        pairs.sort(key=lambda pair: names.index(pair[0]))
    shares = [typed_number(text.strip(" ,")) for _, text in pairs]
    for share, (_, text) in zip(shares, pairs, strict=True):
        if not 0 <= share <= 1:
            raise ValueError(
                f"--priors must be from 0 to 1, such as 0.25 or 1/3, not {quoted(text)}."
            )
    if abs(sum(shares) - 1) > SUM_TOLERANCE:
        raise ValueError(
            f"--priors must sum to 1, not {sum(shares):.8g}; fractions such as 1/3 are allowed."
        )
    return shares


@contextlib.contextmanager
def _refusals_in_command_terms() -> Iterator[None]:
    """Reword the library's messages for someone who has options rather than arguments."""
    try:
        yield
    except ValueError as error:
        message = re.sub(r"^([Xy]|subjects|test): ", "", str(error))
        message = re.sub(r"method='(\w+)'", r"--method \1", message)
        raise ValueError(message.replace("shrinkage such as 0.1", "--shrinkage auto")) from None


def _shrinkage(text: str) -> float | str:
    if text != "auto" and not 0 <= typed_number(text) <= 1:
        raise argparse.ArgumentTypeError(f"must be 'auto' or a number from 0 to 1, not {text!r}")
    return text if text == "auto" else typed_number(text)


def _tolerance(text: str) -> float:
    if not 0 < typed_number(text) < 1:
        raise argparse.ArgumentTypeError(
            f"must be above 0 and below 1, such as 0.001, not {text!r}"
        )
    return typed_number(text)


def _seed(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,10}", text) or int(text) >= 2**32:
        raise argparse.ArgumentTypeError(
            f"must be a whole number from 0 to {2**32 - 1}, not {text!r}"
        )
    return int(text)
