"""A released pickle of any public class opens, and holds what it held."""

import importlib
import inspect
import json
import pickle
import runpy
from pathlib import Path

import pytest

import cvlib

HERE = Path(__file__).parent
RECORD = HERE / "records" / "910a329"
VALUES = json.loads((RECORD / "object-values.json").read_text("utf-8"))
contents = runpy.run_path(str(HERE / "record_objects.py"))["contents"]


def unpickled(name):
    return pickle.loads((RECORD / "objects" / f"{name}.pickle").read_bytes())


def leaves(tree, path=""):
    """Return every value in nested dicts, by its path."""
    if not isinstance(tree, dict):
        return {path: tree}
    return {k: v for key in tree for k, v in leaves(tree[key], f"{path}/{key}").items()}


def test_every_public_class_of_the_release_is_pickled():
    pickled = [unpickled(name) for name in VALUES]
    for name in json.loads((RECORD / "names.json").read_text("utf-8")):
        module, _, last = name.rpartition(".")
        if module.islower() and last.isidentifier():
            value = getattr(importlib.import_module(module), last)
            assert not inspect.isclass(value) or value in map(type, pickled), name


@pytest.mark.parametrize("name", VALUES)
def test_it_holds_what_it_held_and_pickles_again(name):
    then, loaded = leaves(VALUES[name]), unpickled(name)
    for each in loaded, pickle.loads(pickle.dumps(loaded)):
        found = leaves(contents(each))
        for path, old in then.items():
            expected = pytest.approx(old, rel=1e-8, nan_ok=True) if type(old) is float else old
            assert found[path] == expected, path


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in VALUES if "assessment" in name])
def test_an_assessment_still_gives_its_answers(name):
    assessment = unpickled(name)
    assert isinstance(assessment, cvlib.Assessment)
    for text in repr(assessment), str(assessment), assessment.to_html():
        assert "How good could any rule be?" in text
    assert 0 < assessment.to_dict()["bayes_error"] < 0.5
