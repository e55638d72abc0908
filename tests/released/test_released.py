"""What each released commit offered keeps working. Additions pass; removals and changes fail."""

import copy
import json
import pickle
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import cvlib
import cvlib.files

now = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("record.py"))))


RELEASES = ["cab04bf", "3736b85", "910a329"]
each_release = pytest.mark.parametrize("release", RELEASES)


def released(release, record):
    return json.loads((now.RECORDS / release / f"{record}.json").read_text("utf-8"))


def each_of(record, releases=RELEASES):
    """Run a test on each entry of a record, in each release."""
    cases = [
        pytest.param(release, name, then, id=f"{release}-{name}")
        for release in releases
        for name, then in released(release, record).items()
    ]
    return pytest.mark.parametrize(("release", "name", "then"), cases)


def unpickled(release, name):
    return pickle.loads((now.RECORDS / release / f"{name}.pickle").read_bytes())


def breaks(old, new):
    """Return the parameters at which some call that fits the old signature would go wrong."""
    before, after = (
        {
            name: (place, kind, default)
            for place, (name, kind, *default) in enumerate(each.split(" ", 2) for each in signature)
        }
        for signature in (old, new)
    )

    def kept(name):
        (place, kind, default), (new_place, new_kind, new_default) = before[name], after[name]
        in_place = place == new_place or "POSITIONAL" not in kind
        widened = new_kind == "POSITIONAL_OR_KEYWORD" and kind.endswith("_ONLY")
        return in_place and (kind == new_kind or widened) and default in ([], new_default)

    needed = [name for name, (_, kind, default) in after.items() if not (default or "VAR" in kind)]
    return [
        *(name for name in before if name not in after or not kept(name)),
        *(name for name in needed if name not in before),
    ]


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda a, b=1, *, c=2: 0, []),
        (lambda a=0, b=1, d=3, c=2, **more: 0, []),
        (lambda a, b=1, *, d=3, c=2: 0, []),
        (lambda a, b=1: 0, ["c"]),
        (lambda x, b=1, *, c=2: 0, ["a", "x"]),
        (lambda a, d=3, b=1, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, /, b=1, *, c=2: 0, ["a"]),
        (lambda a, b, *, c=5: 0, ["b", "c"]),
        (lambda a, b=1, *, c=2, d: 0, ["d"]),
    ],
)
def test_what_counts_as_a_break(new, broken):
    assert breaks(now.signature(lambda a, b=1, *, c=2: 0), now.signature(new)) == broken


@each_release
def test_names_and_signatures(release):
    then, found = released(release, "names"), now.names()
    assert [name for name in then if name not in found] == []
    attributes = [name for name, old in then.items() if old is None and name.count(".") > 1]
    assert [name for name in attributes if found[name] is not None] == []
    broken = {name: breaks(old, found[name] or []) for name, old in then.items() if old}
    assert {name: where for name, where in broken.items() if where} == {}


@each_of("constants")
def test_constants(release, name, then):
    assert set(then) <= set(now.constants()[name])


@each_of("flags")
def test_flags(release, name, then):
    found = now.flags(name)
    assert set(then) <= set(found)
    assert [flag for flag in found if found[flag]["required"] and flag not in then] == []
    for flag, old in then.items():
        choices = found[flag]["choices"]
        assert choices is None or set(old["choices"] or ["anything"]) <= set(choices), flag
        assert found[flag] == old | {"choices": choices}, flag


def test_version_flag():
    assert now.command("--version").startswith("cvlib ")


@each_of("json-keys")
def test_json_keys_and_their_types(release, name, then):
    assert set(then) <= set(now.json_keys(*name.split()))


@pytest.mark.parametrize("release", RELEASES[1:])
def test_the_parts_of_results(release):
    found = now.results()
    for name, then in released(release, "results").items():
        assert set(then) <= set(found[name]), name


@each_of("parameter-names")
def test_a_chapter_keeps_its_parameters(release, name, then):
    assert set(then) <= set(now.parameter_names(name))


@each_of("parameter-values")
def test_parameter_files(release, name, then):
    found = now.parameter_values(now.RECORDS / release, name)
    assert {key: found.get(key, "absent") for key in then} == then


@each_of("model-values")
def test_model_files(release, name, then):
    assert now.groups_values(cvlib.files.read(now.INPUTS / name)) == then


PICKLED = {release: released(release, "pickle-values") for release in RELEASES}


def each_pickled(*kinds):
    cases = [(r, name) for r in RELEASES for kind in kinds for name in PICKLED[r][kind]]
    return pytest.mark.parametrize(("release", "name"), cases)


@each_release
def test_pickled_groups(release):
    groups, then = unpickled(release, "groups"), PICKLED[release]
    assert now.groups_values(groups) == then["groups"]
    assert (len(groups), groups.dimension, groups.project([1, 0]).dimension) == (2, 2, 1)
    for name, make in (("used-rule", cvlib.qda), ("rule", cvlib.lda)):
        error = cvlib.error_rate(groups, make(groups)).value
        assert error == pytest.approx(then["rules"][name]["error"], rel=1e-8)


@each_pickled("rules")
def test_pickled_rules(release, name):
    rule, groups = unpickled(release, name), unpickled(release, "groups")
    then = PICKLED[release]["rules"][name]
    assert (rule.dimension, rule.view is not None) == (2, "view" in name)
    for points in (now.POINTS, pd.DataFrame(now.POINTS, columns=["length", "width"])):
        np.testing.assert_allclose(rule.scores(points), then["scores"], rtol=1e-10)
        assert rule.predict(points).tolist() == then["predictions"]
    assert cvlib.error_rate(groups, rule).value == pytest.approx(then["error"], rel=1e-8)
    counted = cvlib.error_rate(groups, rule, method="naive", n=10_000, rng=0)
    assert abs(counted.value - then["error"]) < 5 * counted.standard_error


def test_pickles_keep_their_feature_names():
    for release in RELEASES[1:]:
        for name, then in PICKLED[release]["features"].items():
            assert unpickled(release, name).features == (then and tuple(then))
    assert unpickled("cab04bf", "groups").features is None


@each_pickled("estimates")
def test_pickled_estimates(release, name):
    estimate, (method, *numbers) = unpickled(release, name), PICKLED[release]["estimates"][name]
    assert now.estimate_values(estimate) == [method, *map(pytest.approx, numbers)]
    assert estimate == unpickled(release, name)
    if name == "leave-one-out":
        assert estimate.predictions.tolist() == PICKLED[release]["predictions"]


@pytest.mark.parametrize(
    "path", sorted(now.RECORDS.glob("*/*.pickle")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_a_pickled_object_prints_copies_and_pickles_again(path):
    loaded = pickle.loads(path.read_bytes())
    assert type(loaded) is getattr(cvlib, type(loaded).__name__)
    assert repr(pickle.loads(pickle.dumps(loaded))) == repr(copy.deepcopy(loaded)) == repr(loaded)


def run_cells(cells, folder, settings=""):
    """Run a notebook's code, with `settings` after its parameters, and return what it prints."""
    parameters, *rest = map("".join, cells)
    (folder / "notebook.py").write_text("\n".join([parameters, settings, *rest]), "utf-8")
    command = [sys.executable, "-X", "utf8", "notebook.py"]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("file", [None, str(now.INPUTS / "model.json")], ids=["penguins", "model"])
def test_the_first_notebook_on_own_data_still_runs(tmp_path, file):
    cells = released("cab04bf", "own-data-cells")
    assert "The Bayes error is" in run_cells(cells, tmp_path, f"data_file = {file!r}")


@pytest.mark.released_notebooks
@each_of("notebooks", RELEASES[1:])
def test_a_downloaded_notebook_still_passes_its_checks(tmp_path, release, name, then):
    assert run_cells(then, tmp_path)
