"""Error rates of Gaussian classifiers: exact where possible, honest Monte Carlo elsewhere.

The package has four parts, each of which imports only from those before it:

1. The paper and its numerics: `paper`, `_leave_one_out`, `_rates`, `montecarlo`, and the model
   (`_groups`, `_rules`) with its tools. To audit its reproduction, start in `paper`.
2. What puts results on a page: `book` and `plot`.
3. The tool for a user's own data: `files` reads them, and `_data` analyses them.
4. The commands, and what builds the book: `_cli` and `_builder`.

Each public name is imported when it is first used, so a program loads only the part that it needs.
"""

import importlib as _importlib
import importlib.machinery as _machinery
import sys as _sys
import typing as _typing

if _typing.TYPE_CHECKING:  # what type checkers and editors read
    from cvlib import montecarlo, paper
    from cvlib._data.assessment import Assessment, assess
    from cvlib._data.learning_curve import LearningCurve, learning_curve
    from cvlib._estimate import AccuracyWarning, Estimate
    from cvlib._groups import Groups
    from cvlib._leave_one_out import LeaveOneOut, leave_one_out
    from cvlib._rates.best_projection import BestProjection, best_projection
    from cvlib._rates.confusion_matrix import confusion_matrix, overlap
    from cvlib._rates.error_rate import error_rate
    from cvlib._rates.expected_cost import expected_cost
    from cvlib._rules import Rule, lda, projection, qda

__all__ = [
    "AccuracyWarning",
    "Assessment",
    "BestProjection",
    "Estimate",
    "Groups",
    "LearningCurve",
    "LeaveOneOut",
    "Rule",
    "assess",
    "best_projection",
    "confusion_matrix",
    "error_rate",
    "expected_cost",
    "lda",
    "learning_curve",
    "leave_one_out",
    "montecarlo",
    "overlap",
    "paper",
    "projection",
    "qda",
]

_NAMES_BY_MODULE = {
    "_data.assessment": ("Assessment", "assess"),
    "_data.learning_curve": ("LearningCurve", "learning_curve"),
    "_estimate": ("AccuracyWarning", "Estimate"),
    "_groups": ("Groups",),
    "_leave_one_out": ("LeaveOneOut", "leave_one_out"),
    "_rates.best_projection": ("BestProjection", "best_projection"),
    "_rates.confusion_matrix": ("confusion_matrix", "overlap"),
    "_rates.error_rate": ("error_rate",),
    "_rates.expected_cost": ("expected_cost",),
    "_rules": ("Rule", "lda", "projection", "qda"),
}
_SUBMODULES = "montecarlo", "paper", "book"  # a released `import cvlib` brought `book` along

if not _typing.TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return _importlib.import_module(f"cvlib.{name}")
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                globals()[name] = getattr(_importlib.import_module(f"cvlib.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'cvlib' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


class _OldModules:
    """Python's last resort for a private module of ours: a release may have had it."""

    def find_spec(self: _typing.Any, name: str, *_: object) -> _typing.Any:
        private = name.startswith("cvlib.") and "._" in name
        return _machinery.ModuleSpec(name, self) if private else None

    def create_module(self, _: object) -> None:
        """Leave that to Python."""

    def exec_module(self, module: _typing.Any) -> None:
        # Not in `find_spec`, where an import could deadlock with another thread's.
        _importlib.import_module("cvlib._released").supply_old_names(module)


_sys.meta_path.append(_typing.cast(_typing.Any, _OldModules()))
