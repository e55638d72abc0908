"""Install the project in fresh environments and use it there: ``make test-install``.

These tests need a package index, and take several minutes.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import yaml
from sklearn.datasets import load_iris

from cvlib._builder import notebooks

pytestmark = pytest.mark.install

ROOT = Path(__file__).parents[2]
PINNED = ("--quiet", "--constraint", ROOT / "constraints.txt")
SMALL = ("-p", "N", "30", "-p", "W", "2e1", "-p", "V", "3", "-p", "seed", "7")
OTHER_GROUPS = """
simulation: 1
means: [[0, 0], [1, 2], [3, 0]]
covariances: [[[1, 0], [0, 2]], [[2, 0.5], [0.5, 1]], [[1, 0], [0, 1]]]
priors: [0.2, 0.3, 0.5]
"""
PLATFORMS = "x86_64-manylinux_2_28", "aarch64-manylinux_2_28", "aarch64-apple-darwin", "windows"


@pytest.fixture
def run(tmp_path):
    """Return a function that runs a program of a new environment, which is not on the path."""
    venv.create(tmp_path / "env", with_pip=True)
    load_iris(as_frame=True).frame.to_csv(tmp_path / "iris.csv", index=False)
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    env["OPENBLAS_NUM_THREADS"] = "1"

    def run(program, *words, status=0):
        command = [tmp_path / "env" / "bin" / program, *words]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stderr if status else done.stdout

    yield run
    shutil.rmtree(tmp_path / "env")  # a gigabyte


def check_error(run):
    answer = json.loads(run("cvlib", "error", "iris.csv", "--label", "target", "--json"))
    assert answer["leave_one_out"]["qda"] == pytest.approx(4 / 150)


def check_report_and_book(run, folder, *parameters):
    """Return the front page."""
    run("cvlib", "report", "iris.csv", "--label", "target", "--output", "report.html")
    assert "data:image/png" in (folder / "report.html").read_text("utf-8")
    run("cvlib", "book", "--output", "book", *parameters)
    return (folder / "book" / "chapters" / "index.html").read_text("utf-8")


def test_a_wheel_without_and_with_the_extra(run, tmp_path):
    pip_wheel = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT]
    subprocess.run(pip_wheel, cwd=tmp_path, check=True)
    (wheel,) = tmp_path.glob("*.whl")

    run("pip", "install", *PINNED, wheel)
    package = Path(run("python", "-c", "import cvlib.paper; print(*cvlib.__path__)").strip())
    assert package.is_relative_to(tmp_path.resolve())
    assert (package / "py.typed").is_file()
    check_error(run)
    assert "[book]" in run("cvlib", "book", status=2)
    assert "[book]" in run("cvlib", "report", "iris.csv", "--label", "target", status=2)

    run("pip", "install", *PINNED, f"{wheel}[book]")
    front = check_report_and_book(run, tmp_path, *SMALL)
    assert "N = 30; W = 20; V = 3; seed = 7" in front
    assert "All of the printed numbers that we compare agree with ours." in front
    verdicts = (tmp_path / "book/results/verdicts.csv").read_text("utf-8").splitlines()
    assert len(verdicts) == 1 + 15  # at other sizes, only the integrals are compared
    assert "commit unknown" in front

    def validate(download):
        """Run the command that its note names, away from the other files of the book."""
        shutil.copy(download, tmp_path)
        note = notebooks.read(download).cells[0].source
        return run(*re.search(r"`(pytest .*?)`", note)[1].split())

    with ThreadPoolExecutor(2) as pool:
        validated = list(pool.map(validate, tmp_path.glob("book/_sources/**/*.ipynb")))
    assert len(validated) == len(notebooks.chapters(ROOT))


def test_git(run, tmp_path):
    # In two steps, because the pip that comes with Python 3.11 refuses "name[book] @ git+file:///".
    run("pip", "install", *PINNED, f"git+{ROOT.as_uri()}")
    run("pip", "install", *PINNED, "cv-error-rates[book]")
    check_error(run)
    (tmp_path / "groups.yml").write_text(OTHER_GROUPS)
    front = check_report_and_book(run, tmp_path, "-f", "groups.yml", "-p", "V", "5")
    assert "priors = [0.2, 0.3, 0.5]" in front
    assert "14.97%" not in front
    head = subprocess.check_output(["git", "-C", ROOT, "rev-parse", "HEAD"], text=True)
    assert f"commit {head[:7]}, built on" in front
    assert str(ROOT) not in (tmp_path / "book/results/build.json").read_text()


def test_the_pip_section_of_the_conda_environment(run, tmp_path):
    """Conda writes that section to a file beside environment.yml, and hands it to pip."""
    subprocess.run(["git", "clone", "--quiet", ROOT, "clone"], cwd=tmp_path, check=True)
    section = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"][-1]["pip"]
    (tmp_path / "clone" / "section.txt").write_text("\n".join(section))
    pip = [tmp_path / "env" / "bin" / "pip", "install", "--quiet", "-r", "section.txt"]
    subprocess.run(pip, cwd=tmp_path / "clone", check=True)
    check_error(run)
    assert "seed: 1999" in run("cvlib", "book", "--list")


def commands_of(page):
    blocks = re.findall(r"(?s)```bash\n(.*?)```", page.read_text("utf-8"))
    lines = "".join(blocks).replace("\\\n", "").splitlines()
    return [line.split("  #")[0].strip() for line in lines]


def test_the_manuals_commands_as_typed(tmp_path):
    """In an unpacked archive. Other tests build books, so here ``--list`` ends a build early."""
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", "HEAD"])
    subprocess.run(["tar", "-x"], input=archive, cwd=tmp_path, check=True)
    manual = ROOT / "chapters/reference/rerun.md"
    example = re.search(r"(?s)```yaml\n(.*?)```", manual.read_text("utf-8"))[1]
    (tmp_path / "parameters.yml").write_text(example)
    iris = load_iris(as_frame=True).frame.rename(columns={"target": "species"})
    iris.to_csv(tmp_path / "flowers.csv", index=False)
    (tmp_path / "_build").mkdir()
    env = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}

    commands = dict.fromkeys(commands_of(ROOT / "README.md") + commands_of(manual))
    assert next(iter(commands)) == "make book"
    for command in commands:
        if command.startswith("make book"):
            command = command.replace('ARGS="', 'ARGS="--list ', 1)
            command += "" if "ARGS" in command else " ARGS=--list"
        elif command.startswith("make "):
            command += " --dry-run"  # .ci/run or a test calls each of these
        elif "cvlib book" in command:
            command += " --list"
        done = subprocess.run(command, shell=True, cwd=tmp_path, env=env, capture_output=True)
        assert done.returncode == 0, (command, done.stdout, done.stderr)

    assert "$N$ = 400 points" in (tmp_path / "_build/larger.ipynb").read_text("utf-8")
    assert not (tmp_path / ".venv/bin/jupyter-lab").exists()
    shutil.rmtree(tmp_path / ".venv")


@pytest.mark.parametrize("platform", PLATFORMS)
@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14", "3.15"])
def test_the_pins_need_no_compiler(python, platform):
    uv = [sys.executable, "-m", "uv", "pip", "compile", "pyproject.toml", "--all-extras"]
    target = "--python-version", python, "--python-platform", platform
    env = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
    command = [*uv, *PINNED, *target, "--only-binary", ":all:"]
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
