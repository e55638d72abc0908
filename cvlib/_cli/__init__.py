"""The ``cvlib`` command.

A subcommand NAME has two functions, ``add_NAME_arguments(parser)`` and ``run_NAME(arguments)``,
which returns the exit status. It signals bad input by raising ValueError.
"""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from cvlib._types import printable

_COMMANDS = {
    "error": "print the error rates of a table of data or a Gaussian model",
    "report": "write an HTML report on a table of data or a Gaussian model",
    "book": "build the book, with other parameters if given",
}
_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see '{self.prog} --help')")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # labels that the console cannot show
    try:
        status = _dispatch(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes stdout once more on exit, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except OSError as error:
        return _refuse(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except MemoryError:
        return _refuse("there is not enough memory; use fewer rows or features.")
    except ValueError as error:
        return _refuse(str(error))
    return status


def _dispatch(words: list[str]) -> int:
    parser = _Parser(prog="cvlib", description="Error rates of Gaussian classifiers.")
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        # No abbreviations: a new option would break scripts that relied on one.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if words[:1] == [name]:
            # Only the command that was named is imported, since each has slow or optional imports.
            home = "book_command" if name == "book" else "data_commands"
            module = importlib.import_module(f"{__name__}.{home}")
            getattr(module, f"add_{name}_arguments")(command)
            command.set_defaults(run=getattr(module, f"run_{name}"))
    arguments = parser.parse_args(words)
    if arguments.version:
        from importlib.metadata import version

        print("cvlib", version("cv-error-rates"))
        return 0
    if "run" not in arguments:
        parser.error(f"name a command: {', '.join(_COMMANDS)}")
    return int(arguments.run(arguments))


def _refuse(message: str) -> int:
    print(f"cvlib: {printable(message)}", file=sys.stderr)
    return _BAD_INPUT
