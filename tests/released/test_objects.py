"""A released pickle of any public class opens and holds what it held. A new one names no file."""

import copy
import doctest
import importlib
import inspect
import io
import json
import pickle
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import cvlib

HERE = Path(__file__).parent
RECORDS = HERE / "records"
recorder = runpy.run_path(str(HERE / "record_objects.py"))
contents = recorder["contents"]

VALUES = {
    f"{path.parent.name}/{path.name.partition('-')[0]}s/{name}": value
    for kind in ("object", "table", "assessment")
    for path in sorted(RECORDS.glob(f"*/{kind}-values.json"))
    for name, value in json.loads(path.read_text("utf-8")).items()
}
# The next release corrected this result, and an `Assessment` is analysed again.
VALUES["3736b85/assessments/wide"] = VALUES["910a329/assessments/wide"]
ASSESSMENTS = [name for name in VALUES if "assessment" in name]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (cvlib, cvlib.paper, cvlib.montecarlo, importlib.import_module("cvlib.files"))
    for name in module.__all__
    if inspect.isclass(getattr(module, name))
}


def unpickled(name):
    return pickle.loads((RECORDS / f"{name}.pickle").read_bytes())


def leaves(tree, path=""):
    """Return every value in nested dicts, by its path."""
    if not isinstance(tree, dict):
        return {path: tree}
    return {k: v for key in tree for k, v in leaves(tree[key], f"{path}/{key}").items()}


def assert_holds(value, then):
    found = leaves(contents(value))
    for path, old in leaves(then).items():
        expected = pytest.approx(old, rel=1e-8, nan_ok=True) if type(old) is float else old
        assert found[path] == expected, path


def our_globals(value, protocol):
    """Return the classes and functions of cvlib that a pickle of the value names."""
    names = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Spy(io.BytesIO(pickle.dumps(value, protocol))).load()
    return {name for name in names if name.startswith("cvlib")}


@pytest.mark.parametrize("release", ["cab04bf", "3736b85", "910a329"])
def test_every_public_class_of_a_release_is_pickled(release):
    pickled = {type(unpickled(name)) for name in VALUES if name.startswith(f"{release}/objects")}
    names = json.loads((RECORDS / release / "names.json").read_text("utf-8"))
    assert [name for name in names if name in PUBLIC and PUBLIC[name] not in pickled] == []


@pytest.mark.parametrize("name", VALUES)
def test_it_holds_what_it_held_and_pickles_again(name):
    loaded = unpickled(name)
    for each in loaded, pickle.loads(pickle.dumps(loaded)), copy.deepcopy(loaded):
        assert_holds(each, VALUES[name])
    assert our_globals(loaded, 4) <= set(PUBLIC)


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in VALUES if "/assessments/" not in name])
def test_it_opens_in_a_fresh_process(name):
    script = "import pickle, sys; pickle.load(sys.stdin.buffer)"
    stored = (RECORDS / f"{name}.pickle").read_bytes()
    subprocess.run([sys.executable, "-c", script], input=stored, check=True)


@pytest.fixture(scope="module")
def new():
    return recorder["objects"]() | recorder["tables"]() | recorder["assessments"]()


@pytest.mark.long
@pytest.mark.parametrize("name", ASSESSMENTS)
def test_an_old_assessment_answers_as_a_new_one_of_its_data(name, new):
    old, fresh = unpickled(name), new[name.rpartition("/")[2]]
    assert (old.bayes_error, old.normal_model_fits) == (fresh.bayes_error, fresh.normal_model_fits)
    assert old.to_dict() == fresh.to_dict()
    assert "How good could any rule be?" in old.to_html()


@pytest.mark.slow
@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_a_new_pickle_names_only_public_classes(protocol, new):
    assert set(PUBLIC.values()) <= set(map(type, new.values()))
    for name, value in new.items():
        assert set() < our_globals(value, protocol) <= set(PUBLIC), name


@pytest.mark.slow
def test_every_private_subclass_pickles_as_a_public_class(new):
    unpickled("910a329/objects/bayes-error")
    for public in PUBLIC.values():
        for cls in public.__subclasses__():
            if cls.__module__.startswith("cvlib"):
                assert our_globals(object.__new__(cls), 4) <= set(PUBLIC), cls


@pytest.mark.slow
def test_a_new_pickle_gives_the_same_answers(new):
    for name, value in new.items():
        for twin in pickle.loads(pickle.dumps(value)), copy.copy(value), copy.deepcopy(value):
            assert (type(twin), repr(twin)) == (type(value), repr(value)), name
            assert_holds(twin, contents(value))
            if isinstance(value, cvlib.Assessment):
                assert (twin.to_dict(), str(twin)) == (value.to_dict(), str(value)), name


@pytest.mark.slow
def test_a_new_bayes_error_keeps_its_interval_in_a_fresh_process(new):
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).confidence_interval(0.8))"
    for estimate in new["bayes-error"], unpickled("910a329/objects/bayes-error"):
        printed = subprocess.check_output(
            [sys.executable, "-c", script], input=pickle.dumps(estimate)
        )
        assert printed.decode().strip() == str(estimate.confidence_interval(0.8))


@pytest.mark.slow
def test_neither_loading_nor_a_deep_copy_runs_the_analysis(new, monkeypatch):
    assessment = new["assessment"]
    monkeypatch.setattr("cvlib._data.assessment.analyse_data", None)
    assert pickle.loads(pickle.dumps(assessment)).errors == assessment.errors
    assert copy.deepcopy(assessment).errors == assessment.errors


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_of_a_public_class(name):
    """Doctest passes over a class, and its methods, where ``__module__`` is not the file's."""
    cls = PUBLIC[name]
    private = [module for key, module in [*sys.modules.items()] if key.startswith("cvlib.")]
    (home,) = (
        module
        for module in private
        if vars(module).get(cls.__name__) is cls
        and re.search(rf"(?m)^class {cls.__name__}\b", inspect.getsource(module))
    )
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for examples in doctest.DocTestFinder().find(cls, module=home):
        assert not runner.run(examples).failed
