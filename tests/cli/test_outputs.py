"""No spelling of a path and no link loses a file, and a run that fails changes nothing."""

import errno
import os
import random
from pathlib import Path
from types import SimpleNamespace

import pytest
from command import main

from cvlib._builder import output as book_output
from cvlib._cli import book_command

pytestmark = pytest.mark.skipif(os.name != "posix", reason="makes symbolic links")

TABLE = "x,kind\n" + "".join(f"{i * 7 % 5 + i % 2 / 2},{'ab'[i % 2]}\n" for i in range(8))
EARLIER = {
    "page.html": '<meta name="generator" content="cvlib report">',
    "rows.csv": '"row","observed","qda_predicted"',
}
FILES = {"data.csv": TABLE, "sub/test.csv": TABLE, "sub/deep/thesis": "mine", **EARLIER}


@pytest.fixture(autouse=True)
def quick_page(monkeypatch):
    monkeypatch.setattr("cvlib.Assessment.to_html", lambda *_: EARLIER["page.html"] + "new")


def lay_out(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def state(folder):
    """Each file's bytes, each link's target, and each folder."""
    return {
        path: os.readlink(path) if path.is_symlink() else path.is_file() and path.read_bytes()
        for path in folder.rglob("*")
    }


def spelling(rng, root, target):
    """A path that leads to `target`, or seems to: by detours, and by links that it makes."""
    detours = ["", "./", "sub/../", "sub/deep/../../", "missing/../", "data.csv/../", f"{root}/"]
    path = rng.choice(detours) + target
    for _ in range(rng.randrange(3)):
        name, trick = f"link{rng.getrandbits(32)}", rng.randrange(6)
        if trick == 0:  # ".." then leads to the parent of the link's target
            os.symlink("sub/deep", name)
            path = os.path.join(f"{name}/../..", path)
        elif trick == 1:
            os.symlink(name, name)
            path = rng.choice([name, os.path.join(name, "..", path)])
        elif trick == 2 and os.path.isfile(path):
            os.link(os.path.realpath(path), name)
            path = name
        elif trick == 3:
            os.symlink(os.path.join("..", path), f"sub/{name}")
            path = f"sub/{name}"
        else:
            os.symlink(path, name)
            path = name
    return path


def test_random_spellings_of_a_report_and_of_predictions(tmp_path, monkeypatch):
    statuses = []
    for seed in range(150):
        rng, root = random.Random(seed), lay_out(tmp_path / str(seed), FILES)
        monkeypatch.chdir(root)
        command, force = rng.choice(["error", "report"]), rng.random() < 0.5
        outputs = {
            flag: spelling(rng, root, rng.choice([*FILES, "sub", *[f"new{flag}"] * 4]))
            for flag in ["--predictions", "--output"][: 1 + (command == "report")]
        }
        words = [command, "data.csv", "--test", "sub/test.csv", *["--force"] * force]
        before = state(root)
        statuses.append(main([*words, *(word for pair in outputs.items() for word in pair)]))
        changed = {path for path, now in state(root).items() if before.get(path) != now}
        assert set(before) <= set(state(root)), seed
        if statuses[-1]:
            assert (statuses[-1], changed) == (2, set()), seed
            continue
        # The system's own reading of each path is the oracle.
        assert changed == {Path(path).resolve(strict=True) for path in outputs.values()}, seed
        assert all(map(os.path.isfile, outputs.values())), seed
        lost = {before.get(path) for path in changed}
        assert TABLE.encode() not in lost, seed
        assert force or b"mine" not in lost, seed
    assert min(statuses.count(0), statuses.count(2)) > 15


@pytest.mark.slow
def test_random_spellings_of_a_book(tmp_path, monkeypatch, write_book):
    source = write_book(tmp_path / "source", one=[("code", "N = 5  # N (5 to 9)", "parameters")])
    monkeypatch.setattr(book_command, "sources", lambda: source)
    monkeypatch.setattr("cvlib._builder._run_chapters", lambda *_: ({}, {}))
    monkeypatch.setattr("cvlib._builder._pages", lambda *a: lay_out(a[1] / "p", EARLIER))
    statuses = []
    for seed in range(80):
        rng, root = random.Random(seed), lay_out(tmp_path / str(seed), FILES)
        monkeypatch.chdir(root)
        for name in "book", "kept":
            book_output.publish(lay_out(tmp_path / "pages", {"given.yml": "N: 9"}), root / name)
        path = spelling(rng, root, rng.choice(["book", "kept", "new", "sub", "data.csv", "."]))
        before = state(root)
        statuses.append(main(["book", "--output", path, "-f", "kept/given.yml"]))
        after = state(root)
        changed = {each for each in {*before, *after} if before.get(each) != after.get(each)}
        folders = {each.relative_to(root).parts[0] for each in changed}
        assert folders in ([{"book"}, {"new"}] if statuses[-1] == 0 else [set()]), seed
    assert min(statuses.count(0), statuses.count(2)) > 10


def full_disk(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("earlier", [EARLIER, {}], ids=["replacing", "creating"])
@pytest.mark.parametrize("step", ["draft", "rename", "rename without hard links", "print"])
def test_both_outputs_or_neither(tmp_path, monkeypatch, capsys, earlier, step):
    monkeypatch.chdir(lay_out(tmp_path, {"data.csv": TABLE, **earlier}))
    before, replace, renames = state(tmp_path), os.replace, iter(range(9))
    if step == "draft":
        monkeypatch.setattr("pandas.DataFrame.to_csv", full_disk)
    elif step == "print":
        monkeypatch.setattr("sys.stdout", SimpleNamespace(write=len, flush=full_disk))
    else:
        monkeypatch.setattr(
            os, "replace", lambda *paths: full_disk() if next(renames) == 1 else replace(*paths)
        )
    if "hard links" in step:
        monkeypatch.setattr(os, "link", full_disk)
    status = main(["report", "data.csv", "-o", "page.html", "--predictions", "rows.csv"])
    monkeypatch.undo()
    assert (status, state(tmp_path)) == (2, before)
    assert step == "print" or "rows.csv cannot be written: No space" in capsys.readouterr().err


def test_a_file_that_appears_during_the_analysis_is_kept(tmp_path, monkeypatch):
    monkeypatch.chdir(lay_out(tmp_path, {"data.csv": TABLE}))
    monkeypatch.setattr(
        "cvlib.Assessment.to_html", lambda *_: str(Path("report.html").write_text("mine"))
    )
    assert main(["report", "data.csv"]) == 2
    assert Path("report.html").read_text() == "mine"


def test_terminal_codes_in_file_names_are_spelled_out(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(lay_out(tmp_path, {"data.csv": TABLE}))
    assert main(["error", "no\x1b[31m.csv"]) == 2
    assert main(["report", "data.csv", "-o", "\x1b[31m.html"]) == 0
    assert all("\x1b" not in said and r"\x1b[31m" in said for said in capsys.readouterr())
