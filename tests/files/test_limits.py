"""Input past a limit is refused before the work that it bounds, and input within one is not."""

import gzip
import re
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml

from cvlib.files import _excel, read
from cvlib.files._request import LIMITS


@pytest.fixture
def refused(tmp_path, monkeypatch):
    """Return a function that expects a refusal, with no table parsed, and gives its peak in MB."""

    def refused(content, message, name="data.csv", **options):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        monkeypatch.setattr(pd, "read_csv", lambda *_, **__: pytest.fail("the table was parsed"))
        tracemalloc.start()
        try:
            with pytest.raises(ValueError, match=re.escape(message)):
                read(tmp_path / name, **options)
            return tracemalloc.get_traced_memory()[1] / 1e6
        finally:
            tracemalloc.stop()

    return refused


def table(rows, features, groups=2):
    values = np.random.default_rng(0).standard_normal((rows, features)).round(2)
    kinds = [f"g{row * groups // rows}" for row in range(rows)]  # sorted, so the top shows few
    return pd.DataFrame(values).add_prefix("x").assign(kind=kinds)


def as_csv(frame):
    return frame.to_csv(index=False, lineterminator="\n")


def test_bytes_of_text(tmp_path, refused):
    with (tmp_path / "data.csv").open("wb") as stream:
        stream.truncate(2_000_000_001)
    assert refused(None, "more than 2,000,000,000 bytes") < 1


def test_bytes_of_workbook(tmp_path, refused):
    with zipfile.ZipFile(tmp_path / "data.xlsx", "w") as archive:
        archive.writestr("xl/sheet", b"")
        archive.infolist()[0].file_size = 250_000_001
    assert refused(None, "more than 250,000,000 bytes", "data.xlsx") < 50


def test_bytes_of_model(refused):
    content = b"means: [" + b"0," * 50_000_000
    assert refused(content, "more than 20,000,000 bytes", "m.yaml") < 100


@pytest.mark.long
@pytest.mark.parametrize(
    ("end", "encoding"), [("\n", "utf-8"), ("\r", "utf-16"), ("\r\n", "cp1252")]
)
def test_rows(refused, end, encoding):
    content = (
        f"é,k{end}".encode(encoding)
        + f"1.25,a{end}".encode(encoding.replace("16", "16-le")) * 10_000_001
    )
    assert refused(content, "more than 10,000,000 rows") < len(content) / 2e6


def test_columns(refused):
    refused("1," * 20_001 + "a\n", "more than 20,000 columns")


def test_cells(refused):
    refused(as_csv(table(10, 999)) + "\n" * 199_991, "more than 200,000,000 cells", label="kind")


def test_groups(refused):
    refused(as_csv(table(20_100, 2, groups=201)), "more than 200 groups", label="kind")


@pytest.mark.long
def test_entries(refused):
    refused(as_csv(table(606, 500, groups=101)), "more than 25,000,000 entries", label="kind")


@pytest.mark.long
@pytest.mark.parametrize("gaps", [False, True])
def test_features(refused, gaps):
    frame = table(8, 10_001)
    if gaps:
        frame.iloc[:, :8] = frame.iloc[:, :8].mask(np.eye(8, dtype=bool))
    refused(as_csv(frame), "more than 10,000 features in a table of at most 1,000 rows")


@pytest.mark.long
def test_features_of_many_rows(refused):
    header, body = as_csv(table(20, 1001)).split("\n", 1)
    refused(f"{header}\n{body * 55}", "more than 1,000 features, the limit")


@pytest.mark.slow
def test_spectra_are_read(tmp_path):
    frame = table(60, 2000, groups=10)
    (path := tmp_path / "data.csv").write_text(as_csv(frame) + "\n" * 2000)
    np.testing.assert_array_equal(read(path).X, frame.drop(columns="kind"))


@pytest.mark.slow
def test_a_line_may_be_longer_than_any_cell(tmp_path):
    frame = table(4, 2000)
    frame.to_csv(path := tmp_path / "data.csv", index=False, float_format="%.70f")
    assert read(path, label="kind", features="x0").X.x0.tolist() == frame.x0.tolist()


def test_gzip_is_limited_by_its_unpacked_size(refused, monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes of text", 10_000)
    packed = gzip.compress(b"1,a\n" * 2000)
    refused(gzip.compress(b"1,a\n" * 2501), "more than 10,000 bytes", "data.gz")
    refused(packed + packed, "more than 10,000 bytes", "data.gz")  # records only its last part


def test_a_workbook_is_refused_from_its_first_rows(tmp_path, refused, monkeypatch):
    book = openpyxl.Workbook(write_only=True)  # which records no size
    sheet, frame = book.create_sheet(), table(30, 301)
    for row in [list(frame), *frame.to_numpy().tolist()]:
        sheet.append(row)
    book.save(tmp_path / "data.xlsx")
    seen, cells = [], _excel._cells
    monkeypatch.setattr("cvlib.files._excel.HEAD_CELLS", 1500)
    monkeypatch.setitem(LIMITS, "features", 29)
    monkeypatch.setattr(
        _excel, "_cells", lambda *given: (seen.append(c) or c for c in cells(*given))
    )
    refused(None, "more than 29 features", "data.xlsx", label="kind")
    assert len(seen) < 2000


WIDE = "features in a table of at most 1,000 rows"
EXTRA = {
    "text": ["a", "b", "c"] * 10,
    "text below numbers": [*np.linspace(0, 1, 14), *"abcdefghijklmnop"],
    "constant": [1.5] * 30,
    "constant in the complete rows": [2.5] + [1.5] * 29,
    "constant but for a missing code": [1.5, -999] * 15,
    "empty": [np.nan] * 30,
    "an ID": np.random.default_rng(0).permutation(30),
}


def test_columns_that_are_no_features_do_not_count(tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, WIDE, 1000)
    frame = table(30, 1000).assign(**EXTRA, plot_id=np.arange(30) * 1000)
    frame.loc[0, "x0"] = np.nan
    frame.to_csv(tmp_path / "data.csv")
    assert read(tmp_path / "data.csv", label="kind", missing=["-999"]).X.shape == (29, 1000)


def test_a_wide_table_opens_with_fewer_columns(tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, WIDE, 1000)
    (path := tmp_path / "data.csv").write_text(as_csv(table(20, 1001)))
    assert list(read(path, features=["x7", "x1000"]).X) == ["x7", "x1000"]
    assert read(path, exclude=["x7"]).X.shape == (20, 1000)


def test_rows_above_the_data_and_missing_labels_are_no_groups(tmp_path):
    text = '"A title\non two lines",,of mine\n' + as_csv(table(600, 2, groups=200)) + "1,2,NA\n"
    (path := tmp_path / "data.csv").write_text(text)
    assert read(path, label="kind").y.nunique() == 200


ROWS = "means: [&row [1" + ", 1" * 999 + "]" + ", *row" * 24 + "]\n"
MATRIX = "[*row" + ", *row" * 999 + "]"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{ROWS}covariances: [&m {MATRIX}{', *m' * 24}]", "not positive definite"),
        (f"{ROWS}covariances: [{', '.join([MATRIX] * 25)}]", "not positive definite"),
        (f"{ROWS}covariances: [&m {MATRIX}{', *m' * 199}]", "a list of 25 entries"),
        (f"{ROWS}covariances: [&m {MATRIX}{', *m' * 999}]", "more than 200 groups"),
        (f"{ROWS[:-2]}, *row]\ncovariances: [1]", "more than 25,000,000 entries"),
        (f"means: [{'0, ' * 1_000_000} {{never parsed", "more than 200 groups"),
        (f"covariances: [[[{'0, ' * 1_000_000} {{never parsed", "more than 1,000 features"),
    ],
    ids=range(7),
)
def test_models(refused, text, message):
    assert refused(text, message, "m.yaml") < 100  # the covariances alone would take 200 MB


@pytest.mark.slow
@pytest.mark.parametrize("libyaml", {False, yaml.__with_libyaml__})
def test_anchors_may_stand_for_a_large_model(tmp_path, monkeypatch, libyaml):
    monkeypatch.setattr(yaml, "__with_libyaml__", libyaml)
    shared, means = np.eye(100) + 0.5, np.arange(20_000.0).reshape(200, 100)
    text = f"means: {means.tolist()}\ncovariances: [&S {shared.tolist()}{', *S' * 199}]"
    (tmp_path / "m.yaml").write_text(text)
    groups = read(tmp_path / "m.yaml")
    assert (groups.means == means).all()
    assert (groups.covariances == shared).all()
