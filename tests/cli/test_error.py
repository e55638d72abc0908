import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command import main, options_of
from scipy import stats
from sklearn import datasets

import cvlib
import cvlib.files


def frame(name):
    data = getattr(datasets, f"load_{name}")(as_frame=True)
    return data.data.assign(species=data.target_names[data.target])


IRIS = frame("iris")
FEATURES = list(IRIS.columns[:4])
MANUAL = (Path(__file__).parents[2] / "chapters/reference/command-line.md").read_text("utf-8")


@pytest.fixture
def run(tmp_path, capsys):
    """Run the command on a table or on text, and return its status, output and message."""

    def run(content, *options, name="data.csv"):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / name).write_text(text, "utf-8")
        return main(["error", str(tmp_path / name), *options]), *capsys.readouterr()

    return run


@pytest.fixture
def answer(run):
    def answer(content, *options, **name):
        status, output, message = run(content, "--json", *options, **name)
        assert (status, message) == (0, "")
        return json.loads(output)

    return answer


def test_iris_against_scikit_learn_and_counting(answer):
    result = answer(IRIS, "--label", "species")
    assert result["groups"] == {"setosa": 50, "versicolor": 50, "virginica": 50}
    assert (result["features"], result["rows_dropped"]) == (FEATURES, 0)
    assert [result["leave_one_out"][rule] for rule in ("qda", "lda")] == [4 / 150, 3 / 150]
    assert (result["disagrees"], result["warnings"], result["notes"]) == (False, [], [])
    normals = [
        stats.multivariate_normal(rows.mean(), rows.cov(), seed=k)
        for k, (_, rows) in enumerate(IRIS[FEATURES].groupby(IRIS.species))
    ]
    draws = np.array([normal.rvs(100_000) for normal in normals])
    missed = np.argmax([normal.logpdf(draws) for normal in normals], axis=0).T != [0, 1, 2]
    spread = np.hypot(stats.sem(missed, axis=None), result["standard_error"])
    assert result["bayes_error"] == pytest.approx(missed.mean(), abs=4 * spread)


@pytest.mark.slow
@pytest.mark.parametrize("options", [(), ("--shrinkage", "0.2")])
@pytest.mark.parametrize(
    "change",
    [
        lambda X: X * 0.1,
        lambda X: X * 1e-8,
        lambda X: X + 1e8,
        lambda X: X * [1e-100, 1, 1e6, 1e100],
        lambda X: X.sample(frac=1, random_state=0),
        lambda X: X[::-1],
    ],
)
def test_units_and_row_order_change_nothing(answer, change, options):
    expected = answer(IRIS, *options)
    result = answer(change(IRIS[FEATURES]).assign(species=IRIS.species), *options)
    assert result["leave_one_out"] == expected["leave_one_out"]
    assert result["bayes_error"] == pytest.approx(expected["bayes_error"], rel=1e-5)


def test_the_normal_model_is_rejected_for_breast_cancer(answer):
    result = answer(frame("breast_cancer"))
    assert (result["disagrees"], result["normal_model_fits"]) == (True, False)
    assert result["warnings"][0].startswith("The normal model does not fit")


def test_the_command_prints_what_assess_returns(run, answer, tmp_path):
    printed = run(IRIS, "--label", "species")[1]
    result = cvlib.assess(cvlib.files.read(tmp_path / "data.csv", label="species"))
    assert printed.split() == str(result).split()
    assert (
        answer(IRIS, "--label", "species") == cvlib.assess(IRIS[FEATURES], IRIS.species).to_dict()
    )
    assert printed.index("Leave-one-out") < printed.index("Bayes")
    assert not re.search(r"\d\.\d{3,}%", printed)


def test_few_rows_per_feature_are_warned_of_and_not_trusted(run, answer, recwarn):
    y = np.repeat([0, 1], 25)
    X = np.random.default_rng(0).standard_normal((50, 20)) + y[:, None]
    table = pd.DataFrame(X).add_prefix("x").assign(species=np.array(["a", "b"])[y])
    result = answer(table)
    (caution,) = result["warnings"]
    assert (result["corrected_bayes_error"], result["normal_model_fits"]) == (None, None)
    assert "only 25 rows for 20 features" in caution
    output = run(table)[1]
    assert f"Warning: {caution}" in output
    assert "trust" not in output.lower()
    assert not [warning for warning in recwarn if warning.category is cvlib.AccuracyWarning]


@pytest.mark.parametrize(
    "priors", ["0.2 0.3 0.5", "1/5,3/10,1/2", "virginica=.5 setosa=.2 versicolor=.3"]
)
def test_priors(answer, priors):
    result = answer(IRIS, "--priors", *priors.split())
    assert result["priors"] == {"setosa": 0.2, "versicolor": 0.3, "virginica": 0.5}
    expected = cvlib.leave_one_out(IRIS[FEATURES], IRIS.species, priors=[0.2, 0.3, 0.5])
    assert result["guessing_error"] == 0.5
    assert result["leave_one_out"]["qda"] == expected.value


def test_method_tolerance_and_seed(run, answer):
    options = ("--method", "naive", "--atol", "1e-3")
    first, again = answer(IRIS, *options), answer(IRIS, *options)
    assert first == again
    assert first["method"] == "naive"
    assert f"by naive, from {first['draws']:,} draws" in run(IRIS, *options)[1]
    assert 0 < first["confidence_interval"][1] - first["bayes_error"] <= 1e-3
    assert answer(IRIS, *options, "--seed", "7")["bayes_error"] != first["bayes_error"]


def test_model_against_the_paper(answer, run):
    model = "means: [[0, 0], [2, 0]]\ncovariances: [[[1, 0], [0, 1]], [[1, .5], [.5, 1]]]"
    result = answer(model, name="m.yaml")
    assert result["bayes_error"] == pytest.approx(0.1497, abs=1e-4)
    assert result["model_errors"]["projection"] == pytest.approx(stats.norm.cdf(-1))
    assert (result["standard_error"], result["leave_one_out"]) == (0, {})
    assert "14.96%, exact" in run(model, name="m.yaml")[1]
    assert answer(model, "--priors", "1", "0", name="m.yaml")["bayes_error"] == 0


def test_what_is_left_out_is_said(run, answer):
    table = IRIS.assign(id=range(150), site="a")
    table.iloc[3, 0] = np.nan
    result = answer(table, "--label", "species")
    assert (result["rows_dropped"], result["dropped_row_numbers"]) == (1, [5])
    assert list(result["columns_dropped"]) == ["id", "site"]
    assert all(note in run(table, "--label", "species")[1] for note in result["notes"])


def test_terminal_codes_are_spelled_out(run):
    assert r"\x1b[2J" in run(IRIS.replace("setosa", "\x1b[2J"))[1]


SINGULAR = {
    "constant in a group": IRIS.assign(extra=IRIS.iloc[:, 0] ** 2 * (IRIS.species != "setosa")),
    "duplicate": IRIS.assign(extra=IRIS.iloc[:, 0]),
    "one-hot": IRIS.assign(extra=IRIS.index % 2, other=1 - IRIS.index % 2),
    "d + 1 rows": IRIS.drop(index=[*range(4), *range(9, 50)]),
}


@pytest.mark.parametrize("case", SINGULAR)
def test_singular_data_get_a_shrinkage_unless_it_is_forbidden(run, answer, case):
    status, _, message = run(SINGULAR[case], "--shrinkage", "0")
    assert status == 2
    assert re.search(r"group '\w+'.*--shrinkage auto", message)
    assert "'extra'" in message or "extra" not in SINGULAR[case]
    result = answer(SINGULAR[case])
    assert 0 < result["shrinkage"] <= 1
    assert result["corrected_bayes_error"] is None
    assert f"A shrinkage of {result['shrinkage']:g} was chosen" in " ".join(result["notes"])
    for option in "auto", str(result["shrinkage"]):
        again = answer(SINGULAR[case], "--shrinkage", option)
        assert again["leave_one_out"]["qda"] == result["leave_one_out"]["qda"] < 0.1


def test_a_tiny_group_is_named_with_its_remedy(run, answer):
    table = IRIS[48:]
    status, _, message = run(table)
    assert (status, "--exclude-group 'setosa'" in message) == (2, True)
    assert answer(table, "--exclude-group", "setosa")["groups"] == {
        "versicolor": 50,
        "virginica": 50,
    }


def test_subjects_and_a_test_file(answer, tmp_path):
    table = IRIS.assign(plant=IRIS.index % 7)
    (rest := table[1::2]).iloc[:, ::-1].to_csv(tmp_path / "test.csv", index=False)
    result = answer(table[::2], "--subject", "plant", "--test", str(tmp_path / "test.csv"))
    X, y, subjects = (table[::2][name] for name in (FEATURES, "species", "plant"))
    expected = cvlib.assess(X, y, subjects=subjects, test=(rest, rest.species)).to_dict()
    for key in "features", "leave_one_out", "leave_one_out_intervals", "test_errors":
        assert result[key] == expected[key]


@pytest.mark.parametrize("plants", ["new", "same", "unnamed"])
def test_the_test_error_has_an_interval_if_its_subjects_are_named(run, tmp_path, plants):
    table = IRIS.assign(plant=IRIS.index % (7 if plants == "same" else 14))
    rest = table[1::2].drop(columns=["plant"] * (plants == "unnamed"))
    rest.to_csv(path := tmp_path / "test.csv", index=False)
    _, text, _ = run(table[::2], "--subject", "plant", "--test", str(path))
    interval = re.search(r"75 test rows, LDA's error is [\d.]+% \(95% interval", text)
    assert (interval is None) == ("test error has no interval" in text) == (plants == "unnamed")
    assert ("share 7 subject names" in text) == (plants == "same")


def test_predictions_keep_formulas_as_text(run, tmp_path):
    names = {"setosa": "=1+1", "versicolor": "@SUM(A1)", "virginica": "-1"}
    path = tmp_path / "out.csv"
    for _ in range(2):  # the second run replaces the first's file
        assert run(IRIS.replace(names), "--label", "species", "--predictions", str(path))[0] == 0
    header, *rows = csv.reader(path.read_text("utf-8").splitlines())
    assert {cell for row in rows for cell in row[1:4]} == {"'=1+1", "'@SUM(A1)", "-1"}
    assert all(name[0].isalpha() for name in header)
    assert [int(row[0]) - 1 for row in rows if row[1] != row[3]] == [71, 84, 134]
    # MASS 7.3-58.2 gives flower 71 these chances of being versicolor.
    found = dict(zip(header, rows[70], strict=True))
    chances = [found[f"{rule}_posterior_@SUM(A1)"] for rule in ("qda", "lda")]
    assert chances == ["0.161642", "0.177273"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("data.csv --force", "is the input"),
        ("link.csv --force", "is the input"),
        ("mine.csv --test mine.csv --force", "is the input"),
        ("mine.csv", "--force"),
        ("mine.csv --force --label none", "no column"),
    ],
)
def test_predictions_lose_nothing(run, tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    Path("link.csv").symlink_to("data.csv")
    IRIS.to_csv("mine.csv", index=False)
    status, _, message = run(IRIS, "--predictions", *options.split())
    assert (status, cause in message) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == [IRIS.to_csv(index=False)] * 3


@pytest.mark.parametrize(
    "option", ["--shrinkage auto", "--test x", "--predictions x", "--subject x"]
)
def test_options_for_data_are_refused_for_a_model(run, option, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, _, message = run("means: [0, 1]\ncovariances: [1, 1]", *option.split(), name="m.yaml")
    assert (status, option.split()[0] in message) == (2, True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--priors 0.3 0.3 0.3", "must sum to 1, not 0.9"),
        ("--priors 0.5 0.5", "each of the 3 groups"),
        ("--priors a=1 b=0 c=0", "no LABEL=P for 'setosa'"),
        ("--priors nan 1/0 1", "from 0 to 1"),
        ("--shrinkage 2", "from 0 to 1"),
        ("--rtol 0", "above 0"),
        ("--seed -1", "whole number"),
        ("--method best", "invalid choice"),
        ("--shrinkage automatic", "'auto' or"),
        ("--lable species", "unrecognized"),
    ],
)
def test_bad_options_are_one_message(run, options, cause):
    status, output, message = run(IRIS, *options.split())
    assert (status, output, message.count("\n")) == (2, "", 1)
    assert cause in message


@pytest.mark.parametrize("words", [[], ["errors"], ["error"], ["error", "."], ["error", "no.csv"]])
def test_bad_commands_are_one_message(capsys, words):
    assert main(words) == 2
    assert capsys.readouterr().err.count("\n") == 1


def test_interruption_is_quiet(run, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("cvlib.Assessment.__init__", interrupt)
    assert run(IRIS) == (130, "", "")


@pytest.mark.slow
def test_from_a_pipe_without_the_books_tools():
    script = (
        "import runpy, sys;"
        "sys.modules.update(dict.fromkeys(['matplotlib', 'papermill', 'markdown_it']));"
        "runpy.run_module('cvlib', run_name='__main__')"
    )

    def command(name):
        words = [sys.executable, "-c", script, name, "/dev/stdin"]
        return subprocess.run(words, input=IRIS.to_csv(), capture_output=True, text=True)

    assert "2.7%" in command("error").stdout
    refusal = command("report")
    assert (refusal.returncode, "[book]" in refusal.stderr) == (2, True)


def test_the_manual_has_every_option_and_key(answer):
    for option in options_of("error") | options_of("report"):
        assert f"`{option}" in MANUAL
    for key in answer(IRIS):
        assert f"`{key}`" in MANUAL
