import json
import os
import re
import signal

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from command import main

AWKWARD = ["<script>alert(1)</script>", "$x_1$ $\\bad$", "{{a}}", "_*b* {numref}`c` [d](e.md) \"'"]


def sample(groups, features, rows=30):
    rng = np.random.default_rng(0)
    means = np.repeat(2 * rng.standard_normal((len(groups), len(features))), rows, axis=0)
    table = pd.DataFrame(means + rng.standard_normal(means.shape), columns=features)
    return table.assign(kind=np.repeat(groups, rows))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sample(["a", "b"], ["x"]).to_csv("data.csv", index=False)
    return tmp_path


def page(folder, *words):
    assert main(["report", *words]) == 0
    soup = BeautifulSoup((folder / "report.html").read_text("utf-8"), "html.parser")
    assert not soup.select("script, a, iframe, object")
    assert all(image["src"].startswith("data:") and image["alt"] for image in soup("img"))
    text = soup.main.get_text()
    assert not any(word in text for word in ("penguin", "glue:", "nan%", str(folder)))
    return text, len(soup("img"))


def test_text_stays_text_and_numbers_are_those_of_cvlib_error(folder, capsys):
    name, features = "{{a}} <b>$x_1$.csv", [f"f {text}" for text in AWKWARD[:3]]
    table = sample(AWKWARD, features).rename(columns={"kind": AWKWARD[3]})
    table.assign(**{"<i>{{b}}</i>": "text"}).to_csv(name, index=False)
    options = [
        name,
        "--label",
        AWKWARD[3],
        "--shrinkage",
        "0.1",
        "--priors",
        *["0.1", "0.2", "0.3", "0.4"],
    ]
    assert main(["error", *options, "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    text, figures = page(folder, *options)
    assert figures == 1
    for expected in (name, *AWKWARD, *features, "<i>{{b}}</i>"):
        assert expected in text
    sentence = re.search(r"normal, it lies between (\S+)% and (\S+)% .*? is (\S+)%", text)
    assert text.index("How often") < sentence.start() < text.index("Weihs")
    corrected = *answer["corrected_bayes_interval"], answer["corrected_bayes_error"]
    assert are_rounded(sentence.groups(), corrected)
    for rule, rate in answer["leave_one_out"].items():
        row = re.search(rf"(?i){rule}([\d.]+)%([\d.]+)% to ([\d.]+)%", text)
        assert are_rounded(row.groups(), (rate, *answer["leave_one_out_intervals"][rule]))


def are_rounded(percentages, rates):
    pairs = zip(percentages, rates, strict=True)
    return all(text == f"{100 * rate:.{len(text.partition('.')[2])}f}" for text, rate in pairs)


def test_one_feature_and_replacing_an_earlier_report(folder):
    (folder / "report.html").write_text('<meta name="generator" content="cvlib report">')
    text, figures = page(folder, "data.csv")
    assert ("Second axis" in text, figures) == (False, 1)


@pytest.mark.long
def test_many_groups(folder):
    sample(range(21), ["x", "y", "z"], rows=6).to_csv("many.csv", index=False)
    text, figures = page(folder, "many.csv", "--label", "kind")
    assert ("Commonest confusions" in text, figures) == (True, 1)


def test_more_features_than_rows(folder):
    sample(["a", "b"], range(150), rows=6).add_prefix("x").to_csv("wide.csv", index=False)
    text, figures = page(folder, "wide.csv", "--predictions", "out.csv")
    assert ("These data cannot tell. The forecast" in text, figures) == (True, 0)
    assert len(pd.read_csv("out.csv")) == 12


def test_model_against_the_papers_table(folder):
    (folder / "m.yaml").write_text(
        "means: [[0, 0], [2, 0]]\ncovariances: [[[1, 0], [0, 1]], [[1, .5], [.5, 1]]]"
    )
    (folder / "report.html").write_text("mine")
    text, figures = page(folder, "m.yaml", "--force")
    assert ("14.96%" in text, "eave-one-out" in text, figures) == (True, False, 1)
    saved = [float(share) for share in re.findall(r"procedure \d\)\D+([\d.]+)%", text)]
    assert saved == pytest.approx([94, 62], abs=1)  # Table 1: mvar1 and mvar2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--output data.csv --force", "is the input"),
        ("--output link.html --force", "is the input"),
        ("--output mine.html", "not an earlier report"),
        ("--output both --predictions both", "the same file"),
        ("--output .", "is a folder"),
        ("--output absent/page.html", "no folder"),
        ("--output mine.html --force --label y", "no column 'y'"),
    ],
)
def test_refusals_lose_nothing(folder, capsys, options, cause):
    (folder / "link.html").symlink_to("data.csv")
    (folder / "mine.html").write_text("mine")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(["report", "data.csv", *options.split()]) == 2
    assert cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_run_that_is_ended_while_writing_loses_nothing(folder, monkeypatch, name):
    monkeypatch.setattr("cvlib.Assessment.to_html", lambda *_: "new")
    monkeypatch.setattr("shutil.copymode", lambda *_: signal.raise_signal(signal.Signals[name]))
    (folder / "report.html").write_text("earlier")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    try:
        assert main(["report", "data.csv", "--force"]) == 130
    finally:
        signal.signal(signal.SIGINT, before)
    assert (folder / "report.html").read_text() == "earlier"
    assert len(list(folder.iterdir())) == 2
