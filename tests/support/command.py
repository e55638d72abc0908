"""The ``cvlib`` command as users reach it, but in this process, which is quicker."""

import contextlib
import io
import re
from importlib.metadata import entry_points

import pytest

(_script,) = entry_points(group="console_scripts", name="cvlib")
main = _script.load()  # takes the words after "cvlib", and returns the exit status


def help_of(name):
    """Return what ``cvlib NAME --help`` prints."""
    with contextlib.redirect_stdout(io.StringIO()) as text, pytest.raises(SystemExit):
        main([name, "--help"])
    return text.getvalue()


def options_of(name):
    """Return the long options of a command."""
    return set(re.findall(r"--[a-z-]+", help_of(name))) - {"--help"}


def methods():
    """Return the names that ``--method``, and so ``error_rate``, takes."""
    return re.split(r",\s+", re.search(r"(?s)--method NAME\s+(auto.*?)\s+--", help_of("error"))[1])
