"""Imports point down the layers, each part loads alone, and every public name is still offered."""

import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import cvlib

PACKAGE = Path(__file__).parents[2] / "cvlib"

# From the bottom up: each layer's modules, and the packages that it adds to those below.
LAYERS = [
    ("_types _labelled _fit", "numpy pandas scipy"),
    ("_densities _estimate _groups _rules", ""),
    ("_statistics _chunks montecarlo", "joblib threadpoolctl tqdm"),
    ("_rates", ""),
    ("_leave_one_out", ""),
    ("paper", ""),
    ("book plot", "IPython matplotlib"),
    ("_leaks files", "charset_normalizer openpyxl yaml"),
    ("_data _normality _released __init__", ""),
    (
        "_builder",
        "jupyter_client nbformat papermill sphinx_external_toc",
    ),
    ("_cli __main__", ""),
]
DATA_TOOL = "cvlib._data", "cvlib.files", "cvlib._leaks", "cvlib._normality", "cvlib._released"

TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def imported_names(tree):
    """Return the full name of all that a module imports, anywhere in its code."""
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return [name.removeprefix("cvlib.") for name in names]


def imports_of_part(part):
    """Return the top-level modules and packages that a top-level one of ours imports."""
    trees = (tree for module, tree in TREES.items() if module.split(".")[0] == part)
    tops = {name.split(".")[0] for tree in trees for name in imported_names(tree)}
    return tops - sys.stdlib_module_names - {part}


def printed_by(script):
    """Return the words that a fresh Python prints."""
    return subprocess.check_output([sys.executable, "-c", script], text=True).split()


@pytest.mark.parametrize("part", sorted({module.split(".")[0] for module in TREES}))
def test_imports_point_downward(part):
    allowed = set()
    for modules, packages in LAYERS:
        allowed |= {*modules.split(), *packages.split()}
        if part in modules.split():
            assert imports_of_part(part) - allowed == set()
            return
    pytest.fail(f"give {part} a place in LAYERS")


def test_no_imports_go_round_in_a_circle():
    def home(name):
        """The module that is imported, or that holds what is."""
        owner = name.rpartition(".")[0]
        places = name, f"{name}.__init__", owner, f"{owner}.__init__"
        return next((place for place in places if place in TREES), None)

    graph = {module: set(map(home, imported_names(tree))) for module, tree in TREES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)


def test_the_exact_integrals_know_nothing_of_sampling():
    for module, tree in TREES.items():
        if module.startswith("_rates.exact"):
            assert not [name for name in imported_names(tree) if "sampling" in name], module


def test_the_general_estimators_know_nothing_of_classification():
    assert not imports_of_part("montecarlo") & {"_groups", "_rules", "_rates"}


def test_no_module_reaches_into_anothers_private_attributes():
    for module, tree in TREES.items():
        nodes = list(ast.walk(tree))
        used = {
            node.attr
            for node in nodes
            if isinstance(node, ast.Attribute)
            and ast.unparse(node.value) not in ("self", "super()")
        }
        own = {getattr(node, "name", None) or getattr(node, "id", None) for node in nodes}
        private = {name for name in used - own if name[0] == "_" and name[-1] != "_"}
        assert private <= {"_replace", "_fields", "_asdict"}, module  # those of named tuples


def test_no_chapter_imports_a_private_name():
    private = re.compile(r"cvlib[\w.]*(\.| import ([\w, ]*[ ,])?)_")
    for path in PACKAGE.parent.glob("chapters/**/*.ipynb"):
        assert not private.search(path.read_text("utf-8")), path


def test_the_papers_experiment_loads_none_of_the_data_tool():
    loaded = printed_by("""
import sys, cvlib
design = cvlib.paper.Design(V=2)
for source in "exact", "known", "estimated":
    assert cvlib.paper.compare(design, source)
assert cvlib.paper.findings(design)
import cvlib.book, cvlib.plot  # as its chapters do
print(*(name for name in sys.modules if name.split(".")[0] == "cvlib"))
""")
    assert "cvlib.paper._experiment" in loaded
    assert [name for name in loaded if name.startswith(DATA_TOOL)] == []
    assert len(loaded) <= 50


@pytest.mark.slow
def test_the_public_names_load_nothing_heavy():
    loaded = printed_by("import sys; from cvlib import *; print(*sys.modules)")
    heavy = "matplotlib pandas IPython ipykernel jupyter_client nbformat papermill sphinx joblib"
    assert "cvlib._data.assessment" in loaded
    assert not {*heavy.split(), "scipy.optimize", "scipy.stats"} & set(loaded)


def test_completion_offers_every_name_before_any_is_used():
    offered = printed_by("import cvlib; print(*dir(cvlib))")
    assert [name for name in offered if name[0] != "_"] == sorted(cvlib.__all__)
    with pytest.raises(AttributeError, match="no attribute 'eror_rate'"):
        cvlib.eror_rate  # noqa: B018


def test_type_checkers_see_the_objects_that_a_program_gets():
    declared = [node for node in ast.walk(TREES["__init__"]) if isinstance(node, ast.ImportFrom)]
    seen = {}
    exec(ast.unparse(ast.Module(declared, [])), {}, seen)
    assert seen == {name: getattr(cvlib, name) for name in cvlib.__all__}
