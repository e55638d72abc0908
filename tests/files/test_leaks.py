"""Subject numbers and copies of the label are left out, and measurements like them are not."""

import numpy as np
import pandas as pd
import pytest
from sklearn import datasets

import cvlib
from cvlib.files import read

RNG = np.random.default_rng(0)
WHO = np.repeat(range(24), 6)
LONG = pd.DataFrame(
    {
        "weight": RNG.normal(size=24)[WHO] + RNG.normal(size=144),
        "Time": np.tile(range(6), 24),
        "diet": np.array(["a", "b", "c"])[WHO // 8],
    }
)
DIET = WHO // 8
SPARSE = np.sort(RNG.choice(9000, 24, replace=False))[WHO]
NAMES = np.array([f"bird {k}" for k in range(24)])[WHO]
UNEVEN = np.flatnonzero(LONG["Time"] <= 1 + WHO % 5)


@pytest.fixture
def opened(tmp_path):
    def opened(frame, label="diet", **options):
        frame.to_csv(tmp_path / "data.csv", index=False)
        return read(tmp_path / "data.csv", label=label, **options)

    return opened


def said(table):
    return " ".join(table.warnings)


@pytest.mark.parametrize(
    ("name", "values", "rows"),
    [
        ("Chick", WHO + 1, np.arange(144)),
        ("Chick", WHO + 1, RNG.permutation(144)),
        ("Chick", WHO + 1, UNEVEN),
        ("Chick", WHO + 100 * DIET, np.arange(144)),
        ("Chick", np.where(np.arange(144) == 7, np.nan, WHO), np.arange(144)),
        ("patient_id", SPARSE, RNG.permutation(UNEVEN)),
        ("subject", WHO % 8, np.arange(144)),
        ("sample_no", np.r_[:30, :50, :64], np.arange(144)),
    ],
)
def test_subject_numbers_are_left_out(opened, name, values, rows):
    table = opened(LONG.assign(**{name: values}).iloc[rows])
    assert table.dropped_columns == {name: "an ID of the subjects"}
    assert table.dropped_rows == ()
    assert f"Left out '{name}'" in said(table)
    assert f"--subject {name}," in said(table)
    assert "Time" not in said(table)


def test_the_error_is_that_of_the_measurements(opened):
    frame = LONG.assign(Chick=WHO + 1, code=DIET)
    assert cvlib.assess(opened(frame)).errors["lda"].value > 0.4
    assert cvlib.assess(opened(frame, features=["weight", "Chick"])).errors["lda"].value < 0.1
    assert "--subject" not in said(opened(frame, subject="Chick"))


@pytest.mark.parametrize("code", [[0, 1, 2], [7.5, -1, 0.25]])
def test_a_copy_of_the_labels_is_left_out(opened, code):
    iris = datasets.load_iris(as_frame=True)
    frame = iris.data.assign(target=np.take(code, iris.target), kind=iris.target_names[iris.target])
    table = opened(frame, "kind")
    assert table.dropped_columns == {"target": "a copy of the labels"}
    assert "Left out 'target'" in said(table)
    assert cvlib.assess(table).errors["lda"].value == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("values", "fault"), [(WHO, "number the subjects"), (DIET, "restate the labels")]
)
def test_a_column_that_is_asked_for_is_used_with_the_warning(opened, values, fault):
    frame, warning = LONG.assign(v=values), f"'v' may only {fault}"
    table = opened(frame, features=["weight", "v"])
    assert list(table.X) == ["weight", "v"]
    for result in cvlib.assess(table), cvlib.assess(frame[["weight", "v"]], frame["diet"]):
        assert result.errors["lda"].value < 0.2
        assert sum(warning in text for text in result.to_dict()["warnings"]) == 1


@pytest.mark.parametrize(
    ("values", "rows", "fault"),
    [
        (SPARSE, slice(None), "number the subjects"),
        (WHO, RNG.permutation(UNEVEN), "number the subjects"),
        (DIET == 0, slice(None), "restate the labels"),
        (2 * DIET + (DIET == 0) * (WHO % 2), slice(None), "restate the labels"),
        (DIET, slice(None, None, 12), "restate the labels"),
    ],
)
def test_a_doubtful_column_stays_with_a_warning(opened, values, rows, fault):
    table = opened(LONG.assign(v=1 * values).iloc[rows])
    assert "v" in table.X
    assert f"'v' may only {fault}" in said(table)


@pytest.mark.parametrize("subject", [None, "bird"])
@pytest.mark.parametrize(
    "values",
    [
        RNG.integers(20, 40, 24)[WHO],  # an age
        SPARSE,  # a baseline that no two subjects share
        RNG.normal(size=24)[WHO],
        RNG.normal(size=144) + 20 * DIET,
        RNG.poisson(4, 144) + 50 * DIET,
    ],
)
def test_measurements_of_subjects_and_those_that_part_the_groups_stay(opened, values, subject):
    table = opened(LONG.assign(bird=NAMES, v=values), subject=subject)
    assert list(table.X) == ["weight", "Time", "v"]
    assert "may only" not in said(table)


def test_an_age_that_defines_the_groups_stays(opened):
    age = np.sort(np.random.default_rng(1).integers(10, 30, 144))
    assert "v" in opened(LONG.assign(v=age, diet=age < 18)).X


@pytest.mark.parametrize("order", ["Time", "diet"])
def test_time_is_not_blamed(opened, order):
    frame = LONG.assign(Time=np.tile(range(12), 12))
    assert opened(frame.sort_values(order, kind="stable")).warnings == ()


def test_a_count_that_grows_in_each_subject_is_not_blamed(opened):
    counts = np.sort(np.random.default_rng(2).integers(10**6, size=(12, 12)))
    assert opened(LONG.assign(v=counts.ravel())).warnings == ()


def test_values_that_keep_to_one_group_by_chance_are_not_blamed(opened):
    frame = LONG.assign(v=np.r_[90, 91, np.arange(142) % 16], diet=["rare"] * 2 + ["usual"] * 142)
    assert opened(frame).warnings == ()


@pytest.mark.parametrize("options", [{}, {"features": ["weight"]}, {"exclude": ["the bird"]}])
@pytest.mark.parametrize("values", [NAMES, WHO])
def test_subjects_are_suggested_even_if_they_are_no_feature(opened, values, options):
    assert "--subject 'the bird'," in said(opened(LONG.assign(**{"the bird": values}), **options))


def test_subjects_who_meet_every_group_are_suggested(opened):
    table = opened(LONG.assign(bird=NAMES, diet=np.tile(list("abc"), 48)))
    assert "--subject bird," in said(table)


@pytest.mark.parametrize("kind", [str, "category"])
def test_subjects_are_suggested_in_a_file_that_declares_its_types(tmp_path, kind):
    LONG.assign(bird=NAMES).astype({"bird": kind}).to_stata(path := tmp_path / "data.dta")
    assert "--subject bird," in said(read(path, label="diet"))
