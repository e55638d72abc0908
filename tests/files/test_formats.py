"""Each format gives the table that was written to it, and the others are refused by name."""

import bz2
import gzip
import io
import lzma
import pickle
import re
import sys
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlwt
from scipy.io import arff, savemat

from cvlib.files import read
from cvlib.files._request import LIMITS

FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 2)).round(9), columns=["x", "z"])
FRAME = FRAME.assign(day=pd.Timestamp("2020-02-29"), kind=["é"] * 6 + ["b"] * 6)
FRAME.loc[2, "z"] = np.nan
CODED, MEANINGS = FRAME.assign(kind=[1] * 6 + [2] * 6), {"kind": {1: "é", 2: "b"}}


def to_xls(path):
    book = xlwt.Workbook()
    sheet, date = book.add_sheet("data"), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for i, row in enumerate([list(FRAME), *FRAME.to_numpy().tolist()]):
        for j, value in enumerate(row):
            if pd.notna(value):
                sheet.write(i, j, value, *[date] * (j == 2))
    book.save(path)


WRITERS = {
    "csv": lambda path: FRAME.to_csv(path, index=False),
    "xlsx": lambda path: FRAME.to_excel(path, index=False),
    "xls": to_xls,
    "dta": lambda path: FRAME.to_stata(path, write_index=False, version=114),
    "118.dta": lambda path: CODED.to_stata(
        path, write_index=False, version=118, value_labels=MEANINGS
    ),
    "big.dta": lambda path: FRAME.to_stata(path, write_index=False, version=117, byteorder=">"),
    "sav": lambda path: pyreadstat.write_sav(CODED, path, variable_value_labels=MEANINGS),
    "parquet": lambda path: FRAME.set_axis(np.arange(12) ** 2).to_parquet(path),
}


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("suffix", WRITERS)
def test_round_trip(tmp_path, suffix, packed):
    WRITERS[suffix](path := tmp_path / f"data.{suffix}")
    if packed:
        path.write_bytes(gzip.compress(path.read_bytes()))
    table = read(path, label="kind")
    assert table.X.to_dict("list") == FRAME.dropna()[["x", "z"]].to_dict("list")
    assert table.y.tolist() == FRAME.dropna().kind.tolist()
    assert table.dropped_columns["day"] == "text"
    assert table.dropped_rows == (4 if suffix in ("csv", "xlsx", "xls") else 3,)


@pytest.mark.parametrize("suffix", ["dta", "118.dta", "big.dta", "sav", "parquet"])
def test_the_recorded_number_of_rows_is_checked_first(tmp_path, monkeypatch, suffix):
    WRITERS[suffix](path := tmp_path / f"data.{suffix}")
    monkeypatch.setitem(LIMITS, "rows", 12)
    assert len(read(path, label="kind").y) == 11
    monkeypatch.setitem(LIMITS, "rows", 11)
    monkeypatch.setattr("cvlib.files._binary.Frame._rows", lambda *_: pytest.fail("rows were read"))
    with pytest.raises(ValueError, match="more than 11 rows"):
        read(path)


@pytest.mark.parametrize("suffix", [*list(WRITERS)[1:], "csv.gz"])
def test_half_a_file_is_refused(tmp_path, suffix):
    WRITERS[suffix.removesuffix(".gz")](path := tmp_path / f"data.{suffix}")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ValueError, match="damaged"):
        read(path, label="kind")


@pytest.mark.parametrize(
    ("suffix", "module"), [("xls", "xlrd"), ("sav", "pyreadstat"), ("parquet", "pyarrow.parquet")]
)
def test_the_extra_is_named(tmp_path, monkeypatch, suffix, module):
    WRITERS[suffix](path := tmp_path / f"data.{suffix}")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=re.escape("[formats]")):
        read(path)


def test_types_that_only_parquet_has(tmp_path):
    frame = FRAME.assign(
        x=np.float32([99.9, *FRAME.x[1:]]),
        z=pd.array([3, None, *range(0, 100, 10)], "Int64"),
        lists=[[1, 2]] * 12,
        truth=FRAME.x > 0,
    )
    frame.to_parquet(tmp_path / "data.parquet")
    table = read(tmp_path / "data.parquet", label="kind", missing="99.9")
    assert table.dropped_rows == (1, 2)
    assert table.dropped_columns == dict.fromkeys(["day", "lists", "truth"], "text")


ARFF = """\
% Collected in spring, by hand, at two sites
@RELATION toy
@attribute 'leaf length' real
@attribute\tz NUMERIC
@attribute site {1,2,3}
@attribute class {a,'b, c'}

@data
% the first site, 1, comes first
0.5,1e-2,1,a
1.5,?,2,a
2.5,7,3,a
%
3.5,2,1,'b, c'
4.5,4,2,'b, c'
"""


def test_arff_against_scipy(tmp_path):
    (path := tmp_path / "data.arff").write_text(text := ARFF.replace("'b, c'", "b"))
    expected = pd.DataFrame(arff.loadarff(io.StringIO(text))[0]).dropna()
    table = read(path, label="class")
    assert table.X.to_dict("list") == expected[["leaf length", "z"]].to_dict("list")
    assert table.y.tolist() == expected["class"].str.decode("ascii").tolist()
    assert table.dropped_rows == (11,)
    assert table.dropped_columns == {"site": "nominal"}


def test_arff_with_quotes_strings_and_comments(tmp_path):
    text = ARFF.replace("{1,2,3}", "string").replace(",1,", r",'it\'s 5% \"é\"', ")
    (path := tmp_path / "data.arff").write_text(text.replace("3,a", "x,a % so"), "utf-8")
    table = read(path, label="class", subject="site")
    assert table.y.tolist() == ["a", "a", "b, c", "b, c"]
    assert table.subjects.iloc[0] == 'it\'s 5% "é"'


def test_a_gzipped_model(tmp_path):
    (path := tmp_path / "m.yaml.gz").write_bytes(
        gzip.compress(b"{means: [0, 2], covariances: [1, 1]}")
    )
    assert read(path).means.tolist() == [[0], [2]]


def written(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


def zipped(name, text=""):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr(name, text)
    return stream.getvalue()


OTHERS = {
    "bzip2": bz2.compress(b"x"),
    "xz": lzma.compress(b"x"),
    "compressed twice": gzip.compress(gzip.compress(b"x")),
    "zip archive": zipped("data.csv"),
    ".xlsb": zipped("xl/workbook.bin"),
    ".ods": zipped("mimetype", "application/vnd.oasis.opendocument.spreadsheet"),
    ".RData": gzip.compress(b"RDX3\nX\n"),
    "pickle": pickle.dumps(FRAME),
    "NumPy": written(lambda stream: np.save(stream, [1])),
    "MATLAB": written(lambda stream: savemat(stream, {"x": 1})),
    "Feather": written(FRAME.to_feather),
    "HTML": FRAME.to_html().encode(),
    "sparse ARFF": ARFF.replace("0.5,1e-2,1,a", "{0 0.5}").encode(),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_formats_are_refused_by_name(tmp_path, name):
    (tmp_path / "data").write_bytes(OTHERS[name])
    with pytest.raises(ValueError, match=re.escape(name)):
        read(tmp_path / "data")


def test_text_that_begins_like_another_format(tmp_path):
    FRAME.rename(columns={"x": "PAR1"}).to_csv(tmp_path / "data.csv", index=False)
    assert list(read(tmp_path / "data.csv", label="kind").X) == ["PAR1", "z"]
