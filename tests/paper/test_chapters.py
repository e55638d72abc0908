"""The chapters' own checks can fail, and are dropped when they no longer apply."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def nbval_after_editing(folder, module, old, new, chapter="paper/report"):
    """Run a chapter under nbval against a copy of the library with one edit."""
    shutil.copytree(ROOT / "cvlib", folder / "cvlib", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / f"chapters/{chapter}.ipynb", folder / "chapter.ipynb")
    shutil.copy(ROOT / "pyproject.toml", folder)
    source = folder / "cvlib/paper" / module
    text = source.read_text(encoding="utf-8")
    assert text.count(old) == 1
    source.write_text(text.replace(old, new), encoding="utf-8")
    return subprocess.run(
        [
            sys.executable,
            "-m",
            "pytest",
            "--nbval-lax",
            "--nbval-current-env",
            "-x",
            "chapter.ipynb",
        ],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder), "PYTHONOPTIMIZE": "1", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )


@pytest.mark.long
def test_nbval_fails_when_sigma_3_has_2_for_2_point_4(tmp_path):
    run = nbval_after_editing(tmp_path, "_printed.py", "[-0.3, 2.4]", "[-0.3, 2.0]")
    assert run.returncode == pytest.ExitCode.TESTS_FAILED
    assert "simulation 2, Bayes error: 29.12" in run.stdout
    assert "printed 28.44%" in run.stdout


@pytest.mark.long
def test_nbval_fails_when_a_table_cell_is_missed(tmp_path):
    run = nbval_after_editing(tmp_path, "_printed.py", "2.31%  1.96%", "2.51%  1.96%")
    assert run.returncode == pytest.ExitCode.TESTS_FAILED
    assert "Table 1, simulation 2, proc1: 2." in run.stdout


@pytest.mark.long
def test_nbval_names_a_finding_that_has_changed(tmp_path):
    edit = "100 * max(abs(row[name])", "100 * min(abs(row[name])"
    run = nbval_after_editing(tmp_path, "_claims.py", *edit, chapter="index")
    assert run.returncode == pytest.ExitCode.TESTS_FAILED
    assert re.search(r"- - \*\*The biases.* by up to 0.1 percentage points", run.stdout)


@pytest.mark.long
@pytest.mark.parametrize("chapter", ["simulations", "report"])
def test_other_groups_under_plain_papermill(tmp_path, chapter):
    papermill = pytest.importorskip("papermill")
    parameters = {"N": 1e1, "W": 3, "V": 1, "means": [0, 1, 3, 4], "covariances": [1, 2, 1, 3]}
    source = ROOT / f"chapters/paper/{chapter}.ipynb"
    notebook = papermill.execute_notebook(
        source, tmp_path / "out.ipynb", parameters, cwd=tmp_path, progress_bar=False
    )
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = json.dumps([output.get("data", {}).get("text/plain") for output in outputs])
    assert "corrected" in shown
    assert not any(dropped in shown for dropped in ("31.45%", "not reproduced"))
    # Simulation 1 keeps its integrals, which only the report lists; no table is compared.
    assert ("15.085" in shown) == (chapter == "report")
    assert "2.53%" not in shown
