"""Model files are a stored format: what these tests open must open in every later version."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from cvlib.files import read
from cvlib.files._request import LIMITS
from cvlib.paper import simulation

MODEL = {
    "means": [[0, 0], [2, 0.001]],
    "covariances": [[[1, 0], [0, 1]], [[1, 0.5], [0.5, 1]]],
    "priors": [0.4, 0.6],
    "labels": ["no", "010"],
}
YAML = """\
# YAML's own rules would read 1e-3 as text, no as False and 010 as 8.
means: [[0, 0], [2, 1e-3]]
covariances:
  - [[1, 0], [0, 1]]
  - - [1, 0.5]
    - [0.5, 1]
priors: [.4, .6]
labels: [no, 010]
"""


def opened(tmp_path, text, name="model.yaml", written_as="utf-8", **options):
    (tmp_path / name).write_text(text, written_as)
    return read(tmp_path / name, **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("text", "name"),
    [
        (YAML, "m.yaml"),
        (YAML, "m.YML"),
        (YAML, "m.txt"),
        (f"```yaml\n{YAML}```\n", "m.yaml"),
        (json.dumps(MODEL, indent="\t"), "m.json"),
        (json.dumps(MODEL), "m"),
    ],
)
def test_forms(tmp_path, text, name, encoding):
    groups = opened(tmp_path, text, name, encoding)
    for key, value in MODEL.items():
        np.testing.assert_array_equal(getattr(groups, key), value)


@pytest.mark.parametrize("null", ["", "~", "null", "Null", "NULL"])
def test_on_a_line_with_defaults(tmp_path, null):
    groups = opened(tmp_path, f"means: [0, 2]\ncovariances: [1, 4]\npriors: {null}\nlabels: {null}")
    assert groups.covariances.tolist() == [[[1]], [[4]]]
    assert (groups.priors.tolist(), groups.labels) == ([0.5, 0.5], (0, 1))


def test_shared_covariance_by_anchor(tmp_path):
    groups = opened(tmp_path, "means: [[0, 0], [1, 1]]\ncovariances: [&S [[2, 1], [1, 2]], *S]")
    np.testing.assert_array_equal(groups.covariances, [[[2, 1], [1, 2]]] * 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (YAML.replace("priors", "prior"), "'prior' is unknown. Did you mean 'priors'?"),
        (YAML + "title: x", "'title' is unknown. A model has 'means'"),
        (YAML + "priors: [1, 0]", "'priors' appears twice"),
        ("means: [0, 1]", "needs 'covariances'"),
        ("- {x: 1, kind: a}", "must be a model"),
        ("means: [0, 1", "is not valid YAML"),
        ("means: &m [*m]", "is not valid YAML"),
        (YAML + "---\n" + YAML, "line 9 is not valid YAML (a second document"),
        (f"means: [&x {'0' * 2000}, *x]", "'x' is too long"),
        ("[" * 5000, "nested too deeply"),
        (YAML.replace("1e-3", ".nan"), "means[1][1] must be a finite number"),
        (YAML.replace("1e-3", "0,5"), "means[1] must be a list of 2 entries"),
        (YAML.replace("[0.5, 1]", "[0, 1]"), "group '010' is not symmetric"),
        (YAML.replace("0.5", "2"), "group '010' is not positive definite"),
        (YAML.replace(".6", ".5"), "sum to 1"),
        (YAML.replace("010]", "no]"), "distinct names"),
        (YAML.replace("010]", "{{a}}]"), "put quotes"),
        (f"means: {list(range(201))}\ncovariances: [1]", "more than 200 groups"),
    ],
    ids=lambda value: value[-30:],
)
def test_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        opened(tmp_path, text)


def test_bad_json_names_the_line(tmp_path):
    with pytest.raises(ValueError, match=r"line 2, column \d+ is not valid JSON"):
        opened(tmp_path, '{\n"means": [0, 1,]}', "m.json")


def test_table_options_are_refused(tmp_path):
    with pytest.raises(ValueError, match="--label does not apply to a model"):
        opened(tmp_path, YAML, label="species")


def test_labels_are_not_guessed(tmp_path):
    text = YAML.replace("010]", "né]")
    with pytest.raises(ValueError, match="--encoding"):
        opened(tmp_path, text, written_as="cp1252")
    assert opened(tmp_path, text, written_as="cp1252", encoding="cp1252").labels == ("no", "né")


def test_the_manual_is_true(tmp_path):
    page = (Path(__file__).parents[2] / "chapters/reference/files.md").read_text("utf-8")
    groups = opened(tmp_path, re.search(r"```yaml\n(.*?)```", page, re.S)[1])
    np.testing.assert_array_equal(groups.covariances, simulation(1).covariances)
    for what, limit in LIMITS.items():
        assert f"| {limit:,} | {what}" in page
