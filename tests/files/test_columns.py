"""Which columns are meant, and which only number the rows."""

import numpy as np
import pandas as pd
import pytest

from cvlib._leaks import numbers_rows
from cvlib.files import read
from cvlib.files._read import read_test

RNG = np.random.default_rng(0)
COUNT = np.arange(1, 61)
SPARSE = RNG.choice(10**6, 60, replace=False)
FRAME = pd.DataFrame({"x": RNG.normal(size=60), "kind": np.repeat(["a", "b"], 30)})


@pytest.fixture
def opened(tmp_path):
    def opened(content, **options):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / "data.csv").write_text(text)
        return read(tmp_path / "data.csv", **options)

    return opened


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("n", COUNT + 17 * (COUNT > 40)),
        ("n", RNG.permutation(COUNT + COUNT // 7)),
        ("n", np.r_[COUNT[:30], COUNT[29:59]]),
        ("row.names", np.sort(SPARSE)),
        ("ID number", SPARSE),
        ("Sample Number", SPARSE),
        ("ID", np.r_[SPARSE[:50], SPARSE[:10]]),
        ("Sample code number", np.r_[SPARSE[:55], SPARSE[:5]]),
    ],
)
def test_row_numbers_are_left_out(opened, name, values):
    frame = FRAME.assign(**{name: values})
    table = opened(frame)
    assert table.dropped_columns == {name: "an ID that numbers the rows"}
    assert table.warnings == ()
    assert list(opened(frame, features=["x", name]).X) == ["x", name]


@pytest.mark.parametrize(
    ("name", "values", "warned"),
    [
        ("age", np.sort(RNG.integers(18, 80, 60)), False),
        ("mass", np.sort(RNG.normal(size=60)), False),
        ("cell number", SPARSE, False),
        ("acid", SPARSE, False),
        ("n", np.sort(SPARSE), True),
        ("n", np.tile(np.sort(SPARSE[:40]), 2)[10:70], True),
        ("n", COUNT % 10, False),
        ("body mass index", np.r_[SPARSE[:50], SPARSE[:10]], True),
    ],
)
def test_possible_measurements_are_kept(opened, name, values, warned):
    table = opened(FRAME.assign(**{name: values}))
    assert list(table.X) == ["x", name]
    assert [f"'{name}' may only number" in text for text in table.warnings] == [True] * warned


@pytest.mark.parametrize("rows", [20, 50, 200])
def test_sorted_measurements_of_any_density_are_hardly_ever_taken_for_row_numbers(rows):
    rng = np.random.default_rng(rows)
    samples = [rng.integers(0, rows * rng.uniform(0.3, 4), rows) for _ in range(1000)]
    assert sum(numbers_rows(np.sort(sample).astype(float), "age") for sample in samples) <= 2


WIDE = pd.DataFrame(RNG.normal(size=(6, 5)), columns=["a", "b", "a-b", "d.1", "e"])
WIDE.insert(2, "kind", list("uuuvvv"))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"features": "2-5"}, ["b", "a-b", "d.1"]),
        ({"features": "1,5--1"}, ["a", "d.1", "e"]),
        ({"features": "D.1..e"}, ["d.1", "e"]),
        ({"features": "a:b"}, ["a", "b"]),
        ({"features": "a-b"}, ["a-b"]),
        ({"exclude": "b..d.1"}, ["a", "e"]),
    ],
)
def test_ranges(opened, options, expected):
    assert list(opened(WIDE, **options).X) == expected


def test_a_range_past_the_end_is_refused(opened):
    with pytest.raises(ValueError, match="no column '2-7'"):
        opened(WIDE, features="2-7")


def test_a_number_that_is_also_a_name(opened, tmp_path):
    text = "0,1,2\n1,0,-2.5\n1,1,0.5\n2,0,6.5\n2,1,5.5\n"
    with pytest.raises(ValueError, match=r"ambiguous.* name:1 .* column:1"):
        opened(text, label="1")
    assert opened(text, label="name:1").y.tolist() == [0, 1, 0, 1]
    assert opened(text, label="0").y.tolist() == [1, 1, 2, 2]
    table = opened(text, label="column:1", features="name:1-2")
    assert table.y.tolist() == [1, 1, 2, 2]
    assert read_test(tmp_path / "data.csv", table).X.equals(table.X)


def test_doubled_tabs_are_no_missing_values(opened):
    text = "0.5\t1.5\ta\n2.5\t\t3.5\t\ta\n\t1\ta\n4.5\t7\tb\n6\t8.5\tb\n"
    table = opened(text, label="-1")
    assert table.X.to_numpy().tolist() == [[0.5, 1.5], [2.5, 3.5], [4.5, 7], [6, 8.5]]
    assert table.dropped_rows == (3,)
    assert "repeated tabs as one in row 2" in table.notes[1]
    with pytest.raises(ValueError, match="expected 3 cells in row 6"):
        opened(text + "1\t\t\t\tb\n", label="3")


def test_a_header_that_does_not_name_the_labels(opened):
    table = opened("x,z\na,0.5,1\na,2.5,7\nb,3.5,2\nb,1.5,9\n", label="1")
    assert table.X.to_dict("list") == {"x": [0.5, 2.5, 3.5, 1.5], "z": [1, 7, 2, 9]}
    assert "one name short" in table.notes[0]
    with pytest.raises(ValueError, match="expected 2 cells"):  # decimal commas
        opened("kind,x\na,0,5\na,2,5\nb,3,5\nb,1,7\n", label="1")
