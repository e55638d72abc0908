"""``cvlib book``: run every chapter and build the book. See the page "Rerunning the book"."""

import argparse
import sys
from pathlib import Path

from cvlib._builder import build
from cvlib._builder.notebooks import BuildError, chapters, require_tools, sources
from cvlib._builder.output import destination
from cvlib._builder.parameters import changes, declared, gather, parameter_listing
from cvlib._cli.writing import termination_as_interrupt
from cvlib._types import printable


def add_book_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("_build", "html"),
        metavar="DIR",
        help="the folder for the pages: new, empty or an earlier book (default: %(default)s)",
    )
    parser.add_argument(
        "-p",
        "--parameter",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter, such as -p N 400; may be repeated, and overrides -f",
    )
    parser.add_argument(
        "-f",
        "--parameters-file",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="read parameters from a YAML or JSON file; a later file overrides an earlier one",
    )
    parser.add_argument(
        "--list",
        action="store_true",
        help="check the parameters, print each with the value that it would have, and stop",
    )


def run_book(arguments: argparse.Namespace) -> int:
    """Build the book; return 1 if a chapter or a page fails."""
    require_tools()
    source = sources()
    parameters = declared(chapters(source))
    changed = changes(gather(arguments.parameters_file, arguments.parameter), parameters)
    if arguments.list:
        print(*parameter_listing(parameters, changed), sep="\n")
        return 0
    output = destination(arguments.output, inputs=arguments.parameters_file)
    try:
        with termination_as_interrupt():
            build(source, output, parameters, changed)
    except BuildError as error:
        summary = f"cvlib: {str(error).rstrip('.')}. Nothing in {printable(output)} was changed."
        print(f"{error.details.strip()}\n{summary}".strip(), file=sys.stderr)
        return 1
    print(f"The book is at {(output / 'index.html').as_uri()}")
    return 0
