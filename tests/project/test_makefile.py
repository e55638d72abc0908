"""Which Python the Makefile's environment gets."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.skipif(shutil.which("make") is None, reason="needs make")


@pytest.fixture
def plan(tmp_path):
    """Return a function that gives the commands of ``make book``, where .venv is ready."""
    shutil.copy(ROOT / "Makefile", tmp_path)
    (tmp_path / ".venv/bin").mkdir(parents=True)
    (tmp_path / ".venv/bin/python").symlink_to(sys.executable)
    for name in "pyproject.toml", "constraints.txt", ".venv/.created", ".venv/.book":
        (tmp_path / name).touch()
    (tmp_path / ".venv/pyvenv.cfg").write_text(f"home = {Path(sys.executable).resolve().parent}\n")

    def plan(*settings):
        command = [shutil.which("make"), "--dry-run", "book", *settings]
        return subprocess.check_output(command, cwd=tmp_path, env={}, text=True)

    return plan


def test_an_environment_keeps_its_python(plan):
    assert "-m venv" not in plan() + plan(f"PYTHON={sys.executable}")


def test_another_python_replaces_it(plan, tmp_path):
    other = tmp_path / "other"
    other.write_text("#!/bin/sh\necho /elsewhere 3.99\n")
    other.chmod(0o755)
    commands = plan(f"PYTHON={other}")
    assert f"{other} -m venv --clear .venv" in commands
    assert "pip install" in commands
