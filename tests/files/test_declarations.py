"""In Stata, SPSS, Parquet and ARFF files, what the file declares decides."""

import random
import struct
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import cvlib
from cvlib.files import read
from cvlib.files._request import LIMITS

FORMATS = ["dta", "sav", "parquet", "arff"]
RATINGS = dict(enumerate(["never", "2", "7", "often", "often"], 1))


def table(rows=60, seed=0):
    rng, g = np.random.default_rng(seed), np.arange(rows) % 2 + 1
    return pd.DataFrame({"g": g, "a": rng.normal(size=rows) + g / 2, "b": rng.normal(size=rows)})


def set_spss_weight(path, record):
    data = bytearray(path.read_bytes())
    data[76:80] = struct.pack("<i", record)
    path.write_bytes(data)


class Survey:
    """A random table with declarations, and the clean table that it stands for."""

    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        n, self.groups = 40, rng.choice(["é", "b, c", "it's", "5%", "None"], 3, replace=False)

        def gaps(values):
            return pd.Series(values).mask(rng.random(n) < 0.04)

        columns = {
            "age": gaps(rng.integers(18, 30, n) * 3.0),  # a gap is stored as 999, "refused"
            "rating": gaps(rng.integers(1, 6, n)),  # every code has a label
            "visit": gaps(pd.Timestamp("2020") + pd.to_timedelta(rng.integers(0, 999, n), "D")),
            "zip": pd.Series([f"{code:05}" for code in rng.integers(0, 99999, n)], dtype=object),
            "remark": pd.Series(rng.choice(["1|2;3", "1,234", "a {b}", "?", "x" * 300], n)),
            "job": gaps(rng.integers(1, 4, n)),  # nominal, and two codes share a label
            "freq": pd.Series(rng.integers(1, 30, n)),  # SPSS's weight
        }
        columns = {name: values for name, values in columns.items() if rng.random() < 0.7}
        columns |= {"x": gaps(rng.normal(size=n).round(6)), "kind": gaps(np.arange(n) % 3)}
        self.frame = pd.DataFrame(columns)[rng.permutation(list(columns))]
        self.labels = {
            name: labels
            for name, labels in {
                "kind": {**dict(enumerate(self.groups.tolist())), 9: str(self.groups[0])},
                "age": {999: "refused", -1: "not asked"},
                "rating": RATINGS,
                "job": {1: "other", 2: "clerk", 3: "other"},
            }.items()
            if name in columns
        }
        self.worded = self.frame.assign(kind=self.frame.kind.map(self.labels["kind"]))
        self.coded = self.frame.fillna({"age": 999})

    def clean(self, measured):
        return self.worded[[name for name in self.worded if name in ("kind", *measured)]]

    def dta(self, path):
        self.coded.to_stata(
            path,
            write_index=False,
            value_labels=self.labels,
            convert_dates={"visit": self.rng.choice(["td", "tc", "tm"])}
            if "visit" in self.frame
            else None,
            version=self.rng.choice([117, 118, 119] + [114] * ("remark" not in self.frame)),
            byteorder=self.rng.choice(["<", ">"]),
        )
        return ["x", "age", "freq"], {"missing": [self.rng.choice(["999", "Refused"])]}

    def sav(self, path):
        levels = {"rating": "scale", "job": "nominal", "age": self.rng.choice(["scale", "ordinal"])}
        pyreadstat.write_sav(
            self.coded,
            path,
            variable_value_labels=self.labels,
            column_labels={name: "a title" * len(name) for name in self.frame},
            missing_ranges={"age": [999]} if "age" in self.frame else None,
            variable_measure={name: str(levels[name]) for name in levels if name in self.frame},
            row_compress=self.rng.random() < 0.5,
        )
        if "freq" in self.frame:
            # A record holds 8 bytes, and a string of 300 is stored as one of 255 and one of 48.
            longest = self.frame.get("remark", pd.Series([""])).str.len().max()
            earlier = list(self.frame)[: list(self.frame).index("freq")]
            records = sum(32 + 6 if name == "remark" and longest > 8 else 1 for name in earlier)
            set_spss_weight(path, records + 1)
        return ["x", "age", "rating"], {}

    def parquet(self, path):
        types = {"age": "Int64", "job": "category", "kind": "category", "rating": "float32"}
        frame = self.worded.astype({name: types[name] for name in types if name in self.frame})
        frame = frame.assign(wait=pd.to_timedelta(frame.x, "s"), words=[["a"]] * len(frame))
        frame.assign(month=pd.Period("2020-01")).set_axis(frame.index**2).to_parquet(path)
        return ["x", "age", "rating", "freq"], {}

    def arff(self, path):
        def cell(value):
            if pd.isna(value):
                return "?"
            if isinstance(value, str):
                return value if value.isalnum() else "'" + value.replace("'", r"\'") + "'"
            return f"{value:%Y%m%d}" if isinstance(value, pd.Timestamp) else f"{value:.10g}"

        types = {"visit": "date yyyyMMdd", "zip": "string", "remark": "STRING", "job": "{1, 2, 3}"}
        types["kind"] = "{" + ",".join(map(cell, self.groups)) + "}"
        lines = ["@relation r", *(f"@attribute {c} {types.get(c, 'real')}" for c in self.frame)]
        lines += ["@data"] + [
            self.rng.choice([",", ", ", ",\t", " ", "\t", " , "]).join(map(cell, row))
            + self.rng.choice(["", "", " % it's {1}", "\n", "\n% 1,2"])
            for row in self.worded.itertuples(index=False)
        ]
        path.write_text("\n".join(lines), "utf-8")
        return ["x", "age", "rating", "freq"], {}


@pytest.mark.slow
@pytest.mark.parametrize("suffix", FORMATS)
def test_a_random_survey_gives_the_table_of_its_clean_csv(tmp_path, suffix):
    for seed in range(25):
        survey, path = Survey(seed), tmp_path / f"data.{suffix}"
        measured, options = getattr(survey, suffix)(path)
        survey.clean(measured).to_csv(tmp_path / "clean.csv", index=False)
        found, clean = read(path, label="kind", **options), read(path.with_name("clean.csv"))
        assert found.X.to_dict("list") == clean.X.to_dict("list"), seed
        assert found.y.tolist() == clean.y.tolist(), seed
        assert {*found.X, *found.dropped_columns, "kind"} >= {*survey.frame}, seed
        weighted = suffix == "sav" and "freq" in survey.frame
        assert any("weights are ignored" in text for text in found.warnings) == weighted, seed


@pytest.mark.slow
@pytest.mark.parametrize("suffix", FORMATS)
def test_any_column_in_any_role_is_read_or_refused_by_name(tmp_path, suffix):
    for seed in range(25):
        survey, path, rng = Survey(seed), tmp_path / f"data.{suffix}", random.Random(seed)
        getattr(survey, suffix)(path)
        for role in "label", "subject", "features":
            name = rng.choice([name for name in survey.frame if name != "kind"])
            options = {"label": "kind", "features": ["x"]} | {role: name}
            try:
                outcome = "read" if len(read(path, **options).X) else "empty"
            except ValueError as error:
                outcome = str(error)
            assert outcome == "read" or f"'{name}'" in outcome or "one row" in outcome, seed


@pytest.fixture
def ages():
    frame = table(200)
    frame["age"] = (20 + 15 * frame.g + 5 * frame.b.to_numpy()[::-1]).round().astype(int)
    frame.loc[[3, 40], "age"] = 99
    return frame


def test_a_label_on_a_missing_code_costs_no_scale(tmp_path, ages):
    labels = {"age": {99: "refused"}}
    pyreadstat.write_sav(
        ages, tmp_path / "t.sav", variable_value_labels=labels, missing_ranges={"age": [99]}
    )
    ages.to_stata(tmp_path / "t.dta", write_index=False, value_labels=labels)
    clean = ages[ages.age != 99]
    right = cvlib.leave_one_out(clean[["a", "b", "age"]], clean.g, "lda").value
    for name, missing in ("t.sav", None), ("t.dta", ["99"]), ("t.dta", ["99.0"]):
        found = read(tmp_path / name, label="g", missing=missing)
        assert cvlib.leave_one_out(found.X, found.y, "lda").value == right < 0.1
        assert found.warnings == ()


@pytest.mark.parametrize("features", [None, ["age"]])
def test_an_undeclared_missing_code_is_pointed_out(tmp_path, ages, features):
    ages.to_stata(tmp_path / "t.dta", write_index=False, value_labels={"age": {99: "refused"}})
    found = read(tmp_path / "t.dta", label="g", features=features)
    assert ("age" in found.X) == bool(features)
    assert "99 is 'refused' in 'age'" in found.warnings[0]


def test_features_uses_the_codes_of_a_rating_and_the_notes_say_so(tmp_path):
    frame = table().assign(q=np.arange(60) * 7 % 5 + 1)
    frame.to_stata(tmp_path / "t.dta", write_index=False, value_labels={"q": RATINGS})
    found = read(tmp_path / "t.dta", label="g")
    assert found.dropped_columns == {"q": "nominal"}
    assert "--features would use the codes" in found.notes[0]
    found = read(tmp_path / "t.dta", label="g", features="q")
    assert found.X.q.tolist() == frame.q.tolist()
    assert found.notes == ("Used the codes of 'q' as numbers, not the value labels.",)


def test_codes_that_share_a_label_stay_different_groups_and_subjects(tmp_path):
    frame = table().assign(g=np.arange(60) % 4, who=np.arange(60) // 30)
    labels = {"g": {0: "other", 1: "other", 2: "3"}, "who": {0: "Smith", 1: "Smith"}}
    frame.to_stata(tmp_path / "t.dta", write_index=False, value_labels=labels)
    found = read(tmp_path / "t.dta", label="g", subject="who")
    assert found.y[:4].tolist() == ["other (0)", "other (1)", "3 (2)", "3"]
    assert found.subjects.nunique() == 2
    assert read(tmp_path / "t.dta", label="g", missing=["1"]).y[:2].tolist() == ["other", "3 (2)"]


def test_an_unlabelled_nominal_variable_is_doubted(tmp_path):
    frame = table().assign(region=np.arange(60) * 7 % 5)
    pyreadstat.write_sav(frame, tmp_path / "t.sav", variable_measure={"region": "nominal"})
    assert "calls 'region' nominal" in read(tmp_path / "t.sav", label="g").warnings[0]
    assert read(tmp_path / "t.sav", label="g", features="region").warnings == ()


def test_the_weight_of_svyset(tmp_path):
    table().to_stata(path := tmp_path / "t.dta", write_index=False, version=114)
    data, body = path.read_bytes(), 60 * (4 + 8 + 8)
    text = b"_dta".ljust(33, b"\0") + b"_svy_wvar".ljust(33, b"\0") + b"b\0"
    path.write_bytes(
        data[: -body - 5] + struct.pack("<bi", 1, len(text)) + text + data[-body - 5 :]
    )
    found = read(path, label="g")
    assert (list(found.X), "by 'b', but weights are ignored" in found.warnings[0]) == (["a"], True)


@pytest.mark.parametrize("suffix", ["dta", "sav", "parquet"])
def test_na_is_a_group_unless_it_is_declared_missing(tmp_path, suffix):
    frame, path = table().assign(g=["NA", "EU", "AS"] * 20), tmp_path / f"t.{suffix}"
    writers = {"dta": frame.to_stata, "parquet": frame.to_parquet}
    writers.get(suffix, lambda path: pyreadstat.write_sav(frame, path))(path)
    assert read(path).y.tolist() == frame.g.tolist()
    assert any("'NA' counts as a group" in note for note in read(path).notes)
    assert set(read(path, missing="NA").y) == {"EU", "AS"}


@pytest.mark.parametrize("limit", [59, 60])
@pytest.mark.parametrize("compressed", [False, True])
def test_an_spss_file_that_does_not_record_its_rows(tmp_path, monkeypatch, compressed, limit):
    pyreadstat.write_sav(table(), path := tmp_path / "t.sav", row_compress=compressed)
    data = bytearray(path.read_bytes())
    at = data.index(struct.pack("<4i", 7, 16, 8, 2))
    data[80:84], data[at + 24 : at + 32] = struct.pack("<i", -1), struct.pack("<q", -1)
    path.write_bytes(data)
    monkeypatch.setitem(LIMITS, "rows", limit)
    if limit == 60:
        assert len(read(path, label="g").y) == 60
        return
    loaded, read_sav = [], pyreadstat.read_sav
    monkeypatch.setattr(
        pyreadstat, "read_sav", lambda *a, **k: loaded.append(read_sav(*a, **k)) or loaded[-1]
    )
    with pytest.raises(ValueError, match="more than 59 rows"):
        read(path, label="g")
    assert sum(len(frame) for frame, _ in loaded) == 1


@pytest.mark.parametrize("options", [{}, {"features": ["a", "b"]}, {"exclude": ["spare"]}])
def test_parquet_columns_that_are_not_in_use_are_not_read(tmp_path, options):
    frame = table().assign(spare=[[0.5, 1.5]] * 60)
    frame.to_parquet(path := tmp_path / "t.parquet")
    chunk, data = pq.read_metadata(path).row_group(0).column(3), bytearray(path.read_bytes())
    start, size = chunk.dictionary_page_offset, chunk.total_compressed_size
    data[start : start + size] = b"\xff" * size
    path.write_bytes(data)
    with pytest.raises(OSError, match=r"(?i)thrift|page"):
        pq.read_table(path)
    assert read(path, label="g", **options).X.to_dict("list") == frame[["a", "b"]].to_dict("list")


def test_parquet_keeps_long_ids_decimals_and_namesakes(tmp_path):
    frame = table()
    ids = pa.array([None, *(np.arange(1, 60) // 3 + 2**60).tolist()])
    price = pa.array([None, *(Decimal(f"{x:.2f}") for x in frame.a[1:])])
    columns = pa.table([frame.g, frame.a, ids, frame.b, price], names=["g", "x", "s", "x", "x.y"])
    pq.write_table(columns, tmp_path / "t.parquet")
    found = read(tmp_path / "t.parquet", label="g", subject="s", features=["5", "4"])
    assert found.subjects.nunique() == 20
    np.testing.assert_allclose(found.X, np.c_[frame.a.round(2), frame.b][1:])


def test_lack_of_memory_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    table().to_parquet(tmp_path / "t.parquet")

    def exhausted(*_, **__):
        raise pa.ArrowMemoryError

    monkeypatch.setattr(pq.ParquetFile, "read", exhausted)
    with pytest.raises(MemoryError):
        read(tmp_path / "t.parquet", label="g")


def test_a_parquet_folder_gets_a_remedy(tmp_path):
    table().to_parquet(tmp_path / "parts", partition_cols=["g"])
    with pytest.raises(IsADirectoryError, match="join the parts"):
        read(tmp_path / "parts")


def arff(tmp_path, rows, classes="x,y", more=""):
    header = f"@relation r\n@attribute a real\n@attribute g {{{classes}}}\n{more}@data\n"
    (tmp_path / "t.arff").write_text(header + rows)
    return read(tmp_path / "t.arff", label="g")


def test_in_arff_only_a_bare_question_mark_is_missing(tmp_path):
    rows = "".join(f"{k / 7},{g}\n" for k, g in enumerate(["NA", "'?'", "big x", "?"] * 2))
    assert arff(tmp_path, rows, "NA,'?',big x").y.tolist() == ["NA", "?", "big x"] * 2


@pytest.mark.parametrize(
    ("last", "more", "cause"),
    [
        ("1.5,x,{2}", "", "row 7 has a weight"),
        ("1.5,x {2}", "", "row 7 has a weight"),
        ("{0 1.5}", "", "sparse"),
        ("1.5", "", "row 7 has 1 values, but the file declares 2"),
        ("1.5,x,3", "", "row 7 has 3 values"),
        ("1.5,X", "", "row 7 has 'X' in column 'g', but the file declares only 'x', 'y'"),
        ("", "@attribute bag relational\n", "'bag' is of type 'relational'"),
    ],
)
def test_arff_refusals_name_the_cause(tmp_path, last, more, cause):
    with pytest.raises(ValueError, match=cause):
        arff(tmp_path, f"0.5,x\n0.7,y\n{last}", more=more)


@pytest.mark.parametrize("top", [200, 10**6], ids=["no @data in the top", "all in the top"])
def test_arff_past_the_limit_on_columns(tmp_path, monkeypatch, top):
    monkeypatch.setattr("cvlib.files._bytes._TOP", top)
    more = "".join(f"@attribute x{j} real\n" for j in range(20))
    rows = "".join(f"{k / 7},{'xy'[k % 2]}{',0' * 20}\n" for k in range(6))
    assert len(arff(tmp_path, rows, more=more).y) == 6
    monkeypatch.setitem(LIMITS, "columns", 5)
    with pytest.raises(ValueError, match="more than 5 columns"):
        arff(tmp_path, rows, more=more)
