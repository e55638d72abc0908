"""A loss of rows that may change the question gets a warning."""

import numpy as np
import pandas as pd
import pytest
from command import main

from cvlib.files import read


def warnings(tmp_path, rows, lost, column="extra"):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(sum(rows), 2)), columns=["x", "extra"])
    frame = frame.assign(y=np.repeat(["sick", "well"], rows), who="p")
    frame.loc[np.r_[: lost[0], rows[0] : rows[0] + lost[1]], column] = None
    frame.to_csv(tmp_path / "t.csv", index=False)
    return read(tmp_path / "t.csv", label="y", subject="who").warnings


@pytest.mark.parametrize("column", ["extra", "who"])
def test_the_warning_names_the_column_and_each_groups_loss(tmp_path, column):
    (warning,) = warnings(tmp_path, [300, 300], [270, 0], column)
    assert f"'{column}'" in warning
    assert "270 of 300 in 'sick' (90%), 0 of 300 in 'well' (0%)" in warning


@pytest.mark.parametrize(
    ("rows", "lost", "warned"),
    [
        ([300, 300], [60, 60], True),  # large, though even
        ([300, 300], [30, 0], True),  # small, but uneven
        ([8, 600], [2, 30], True),  # much of a small group
        ([300, 300], [9, 6], False),
        ([20, 20], [2, 0], False),  # chance explains it
    ],
)
def test_which_losses_count(tmp_path, rows, lost, warned):
    assert bool(warnings(tmp_path, rows, lost)) == warned


def test_a_test_file_of_one_column_lacks_labels_not_a_separator(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("x,y\n1.5,a\n2,a\n0.1,a\n3.5,b\n5,b\n4.2,b\n")
    (tmp_path / "new.csv").write_text("x\n1.5\n2.5\n")
    assert main(["error", str(tmp_path / "t.csv"), "--test", str(tmp_path / "new.csv")]) == 2
    assert "no labels" in capsys.readouterr().err
