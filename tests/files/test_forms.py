"""Files as people save them give the numbers of the clean file."""

import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from sklearn.datasets import load_iris

from cvlib.files import read

IRIS = load_iris()
NAMES = ["length", "width", "petal", "Größe"]
FRAME = pd.DataFrame(IRIS.data, columns=NAMES).assign(species=IRIS.target_names[IRIS.target])
CSV = FRAME.to_csv(index=False, lineterminator="\n")
HEADER, *ROWS = CSV.splitlines()
BODY = "\n".join(ROWS) + "\n"
GERMAN = CSV.replace(",", ";").replace(".", ",")
SPACED = CSV.replace(",", " ")


def saved(tmp_path, content, name="data.csv"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def assert_iris(table):
    np.testing.assert_array_equal(table.X, IRIS.data)
    assert table.y.tolist() == FRAME.species.tolist()
    assert table.dropped_rows == ()


CELLS = [list(FRAME.columns), *FRAME.to_numpy().tolist()]
SILENT = {
    "clean": CSV,
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", "|"),
    "semicolons": CSV.replace(",", ";"),
    "decimal commas": GERMAN,
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "spaces": SPACED,
    "spaces and decimal commas": SPACED.replace(".", ","),
    "aligned": FRAME.to_string(index=False),
    "savetxt": "# " + SPACED,
    "spaces around cells": CSV.replace(",", " , ").replace("\n", " \n"),
    "comma and tab": CSV.replace(",", ",\t"),
    "no-break spaces": CSV.replace(",", "\xa0,"),
    "all quoted": FRAME.to_csv(index=False, quoting=1),
    "trailing separators": CSV.replace("\n", ",,\n"),
    "trailing separators in the data only": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "blank rows": "\n\n" + CSV.replace("\n", "\n\n", 9) + ",,,,\n  \n",
    "many blank rows": CSV.replace("\n", "\n\n"),
    "empty first column": "".join(f",{line}\n" for line in CSV.splitlines()),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "label in capitals": CSV.replace("species", " SPECIES"),
    "full-width digits": CSV.replace("5.1", "５.１"),
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "xlsx": workbook(data=CELLS),
    "xlsx, offset": workbook(data=[[], *([None, *row] for row in CELLS)]),
    "xlsx, numbers as text": workbook(data=[line.split(";") for line in GERMAN.splitlines()]),
}


@pytest.mark.parametrize("form", SILENT)
def test_same_as_clean(tmp_path, form):
    table = read(saved(tmp_path, SILENT[form]), label="species")
    assert_iris(table)
    assert list(table.X) == NAMES
    assert table.notes == ()


NOTED = {
    "title": ("Iris data,,,,\n,,,,\n" + CSV, "Skipped row 1 above the data: 'Iris data'"),
    "wordy title": ("The iris data of Anderson and Fisher, 1936\n" + SPACED, "Skipped row 1"),
    "export details": ("Rows,150\n# Source: a, b\n\n" + CSV, "Skipped rows 1, 2 above"),
    "two headers": ("Sepal,Sepal,Petal,Petal,\n" + CSV, "Skipped row 1"),
    "units": (f"{HEADER}\ncm,mm,in,ft,\n{BODY}", "Skipped row 2 above the data: 'cm mm in ft'"),
    "sep line": ("sep=;\n" + GERMAN, "Skipped row 1"),
    "footnote": (CSV + "\nSource: Fisher\n", "Skipped row 153: a remark"),
    "code fence": (f"```csv\n{CSV}```\n", "Skipped row 153"),
    "pandas index": (FRAME.to_csv(), "'column 1': an unnamed index"),
    "pandas index, twice": (FRAME.reset_index(names="Unnamed: 0").to_csv(), "an unnamed index"),
    "stacked index": (FRAME.set_axis(np.arange(150) % 50).to_csv(), "an unnamed index"),
    "R write.csv": (FRAME.rename(index=lambda i: str(i + 1)).to_csv(quoting=2), "unnamed index"),
    "R write.table": (FRAME.to_csv(sep=" ", quoting=2, index_label=False), "an unnamed index"),
    "counter": (FRAME.assign(n=np.arange(150)[::-1] + 7).to_csv(index=False), "'n': an ID"),
    "ID with gaps": (FRAME.assign(plant_id=np.arange(150) * 3).to_csv(index=False), "an ID"),
    "constant": (FRAME.assign(year=1936).to_csv(index=False), "'year': constant"),
    "text": (FRAME.assign(remark="a; 5; b c").to_csv(index=False), "'remark': text"),
    "booleans": (FRAME.assign(tall=FRAME.length > 6).to_csv(index=False), "'tall': text"),
    "empty column": (FRAME.assign(mass=np.nan).to_csv(index=False), "'mass': empty"),
    "line break": (FRAME.assign(remark="a\nb").to_csv(index=False), "150 line break"),
    "cp1252": (GERMAN.encode("cp1252"), "read as cp1252"),
    "later sheet": (workbook(notes=[["Read me"]], data=CELLS), "Read sheet 'data'"),
}


@pytest.mark.parametrize("form", NOTED)
def test_same_as_clean_with_a_note(tmp_path, form):
    content, note = NOTED[form]
    table = read(saved(tmp_path, content), label="species")
    assert_iris(table)
    assert list(table.X) == NAMES
    assert note in " ".join(table.notes)


@pytest.mark.parametrize("label", ["5", "-1", "column 5", None])
@pytest.mark.parametrize("top", ["", "Irises\n\n"])
def test_no_header(tmp_path, label, top):
    table = read(saved(tmp_path, top + BODY), label=label)
    assert_iris(table)
    assert "no header" in table.notes[0]


@pytest.mark.parametrize("label", ["setosa", None])
def test_column_named_like_a_label(tmp_path, label):
    assert_iris(read(saved(tmp_path, CSV.replace("species", "setosa")), label=label))


def test_numbers_as_column_names(tmp_path):
    assert_iris(read(saved(tmp_path, "0,1,2,3,species\n" + BODY)))
    path = saved(tmp_path, "400,410,420,430,species\n" + BODY)
    assert_iris(read(path, label="species"))
    with pytest.raises(ValueError, match="--header 1"):
        read(path, label="5")
    assert_iris(read(path, label="5", header=1))


@pytest.mark.parametrize(
    ("encoding", "label"),
    [
        ("cp1252", "Adélie"),
        ("cp1251", "Ирис щетинистый"),
        ("cp932", "ヒオウギアヤメの花"),
        ("cp949", "부채붓꽃 입니다"),
    ],
)
def test_code_pages(tmp_path, encoding, label):
    content = CSV.replace("Größe", "size").replace("setosa", label).encode(encoding)
    assert read(saved(tmp_path, content), label="species").y.iloc[0] == label


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1250", "odrůda"),
        ("cp1251", "вид"),
        ("cp1253", "είδος"),
        ("cp1254", "sınıf"),
        ("cp1255", "סוג"),
        ("cp1256", "نوع"),
        ("cp1257", "rūšis"),
        ("cp874", "ชนิด"),
        ("cp932", "種類"),
        ("cp949", "종류"),
        ("cp950", "品種"),
        ("gb18030", "品种"),
    ],
)
def test_a_name_that_the_user_typed_settles_the_code_page(tmp_path, encoding, name):
    content = CSV.replace("Größe", "size").replace("species", name).encode(encoding)
    table = read(saved(tmp_path, content), label=name)
    assert_iris(table)
    assert table.y.name == name


def test_a_guess_says_so_and_shows_what_it_gives(tmp_path):
    content = CSV.replace("Größe", "size").replace("setosa", "kosaćiec").encode("cp1250")
    (note,) = read(saved(tmp_path, content), label="species").notes
    assert "cp1252, which gives 'kosaæiec'. That is only a guess" in note


@pytest.mark.parametrize(("separator", "decimal"), [",.", ";,"])
def test_numbers_are_read_as_python_reads_them(tmp_path, separator, decimal):
    rng = np.random.default_rng(0)
    values = rng.standard_normal(300) * 10.0 ** rng.integers(-25, 25, 300)
    cells = ["0.000000000000003126", *(f"{x:.40f}" for x in values), *(f"{x:.17g}" for x in values)]
    rows = [f"{x.replace('.', decimal)}{separator}{'ab'[i % 2]}" for i, x in enumerate(cells)]
    table = read(saved(tmp_path, "\n".join([f"x{separator}kind", *rows])))
    assert table.X.x.tolist() == [float(cell) for cell in cells]


def test_encoding_option_settles_a_guess(tmp_path):
    path = saved(tmp_path, CSV.replace("setosa", "kosaćiec").encode("cp1250"))
    assert "--encoding" in read(path, label="species").notes[0]
    assert read(path, label="species", encoding="cp1250").y.iloc[0] == "kosaćiec"


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "NaN", "null", "#N/A", "?", ".", " NA "])
@pytest.mark.parametrize("row", [2, 3, 151])
def test_missing_values(tmp_path, spelling, row):
    lines = CSV.splitlines()
    lines[row - 1] = ",".join([spelling] * 4 + [FRAME.species[row - 2]])
    table = read(saved(tmp_path, "\n".join(lines)), label="species")
    assert table.dropped_rows == (row,)
    np.testing.assert_array_equal(table.X, np.delete(IRIS.data, row - 2, axis=0))
    assert f"Left out row {row}: no value in 'length'" in table.notes[0]


def test_missing_option(tmp_path):
    path = saved(tmp_path, CSV.replace("setosa", "NA").replace("7.9", "-999.0"))
    assert len(read(path, label="species").dropped_rows) == 50
    table = read(path, label="species", missing=["-999"])
    assert table.dropped_rows == (133,)
    assert table.y.iloc[0] == "NA"


def test_labels_keep_their_spelling(tmp_path):
    text = CSV.replace("setosa", "01").replace("versicolor", "None").replace("virginica", "-")
    assert set(read(saved(tmp_path, text), label="species").y) == {"01", "None", "-"}


def test_whole_number_labels_sort_as_numbers(tmp_path):
    text = CSV.replace("setosa", "10").replace("versicolor", "9").replace("virginica", "-1")
    assert list(read(saved(tmp_path, text), label="species").y.cat.categories) == [-1, 9, 10]


def test_lookalike_labels(tmp_path):
    table = read(saved(tmp_path, CSV.replace("setosa", "Set osa", 20)), label="species")
    assert table.y.nunique() == 4
    assert "'Set osa', 'setosa' differ only in case" in table.notes[0]


def test_thousands_need_evidence(tmp_path):
    text = "mass;kind\n3,750;a\n950;a\n4,200;b\n4,100;b\n"
    with pytest.raises(ValueError, match=r"'3,750' may have .* --decimal"):
        read(saved(tmp_path, text))
    assert read(saved(tmp_path, text), decimal=",").X.mass.tolist() == [3.75, 950, 4.2, 4.1]
    assert read(saved(tmp_path, text), decimal=".").X.mass.tolist() == [3750, 950, 4200, 4100]
    table = read(saved(tmp_path, "m;n;k\n3.750;1,5;a\n950;2;a\n4.200;1;b\n4.100;7;b\n"), label="k")
    assert table.X.m.tolist() == [3750, 950, 4200, 4100]
    assert "Read '3.750' in 'm' as 3750" in table.notes[0]


def test_a_stored_number_is_never_thousands(tmp_path):
    rows = [["x", "k"], [1.234, "a"], ["2,5", "a"], ["3,5", "b"], ["4,5", "b"]]
    assert read(saved(tmp_path, workbook(data=rows))).X.x.tolist() == [1.234, 2.5, 3.5, 4.5]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("cut", range(1500, 1504))
def test_the_top_of_a_long_file_may_end_within_a_character(tmp_path, monkeypatch, encoding, cut):
    monkeypatch.setattr("cvlib.files._bytes._TOP", cut)
    monkeypatch.setattr("cvlib.files._delimited._HEAD_BYTES", 500)
    table = read(
        saved(tmp_path, CSV.replace("setosa", "é" + "séé" * 9).encode(encoding)), label="species"
    )
    np.testing.assert_array_equal(table.X, IRIS.data)
    assert table.y.iloc[0] == "é" + "séé" * 9
    assert len(table.notes) == (encoding == "cp1252")


def test_choosing_columns(tmp_path):
    path = saved(tmp_path, FRAME.assign(n=range(150)).to_csv(index=False))
    assert list(read(path, features=["PETAL", "1,n"]).X) == ["petal", "length", "n"]
    assert list(read(path, exclude="width").X) == ["length", "petal", "Größe"]


def test_faults_deep_in_a_long_file(tmp_path):
    text = HEADER + "\n" + BODY * 1000  # several of pandas' blocks
    table = read(saved(tmp_path, text + "n/a,1,1,1,setosa\n7,1,1,1,setosa,,\n"), label="species")
    assert table.dropped_rows == (150_002,)
    assert table.X.length.sum() == pytest.approx(1000 * FRAME.length.sum() + 7, abs=1e-6)
    with pytest.raises(ValueError, match="row 150002 has 'oops'"):
        read(saved(tmp_path, text + "1,oops,1,1,setosa\n"), label="species")


@pytest.mark.parametrize("scale", [1e-300, 1, 1e300])
def test_standardised(tmp_path, scale):
    table = read(saved(tmp_path, FRAME.assign(length=FRAME.length * scale).to_csv(index=False)))
    expected = (IRIS.data - IRIS.data.mean(axis=0)) / IRIS.data.std(axis=0, ddof=1)
    np.testing.assert_allclose(table.standardised(), expected, atol=1e-12)


REFUSED = {
    "empty": ("", {}, "the file is empty"),
    "only a mark": (b"\xef\xbb\xbf\n", {}, "the file is empty"),
    "only a header": (HEADER, {}, "no row holds"),
    "stray word": (CSV.replace("7.9", "big"), {}, "row 133 has 'big' among the numbers"),
    "stray word first": (CSV.replace("5.1", "ca. 5", 1), {}, "row 2 has 'ca. 5'"),
    "stray word, one feature": ("x,k\nbig,a\n1,a\n2,a\n5,b\n7,b", {}, "row 2 has 'big'"),
    "superscript": (CSV.replace("7.9", "10²"), {}, "row 133 has '10²'"),
    "repeated header": (CSV + CSV, {}, "row 152 has 'length'"),
    "two decimal marks": (GERMAN.replace("7,9", "7.9"), {}, "row 133 has '7.9'"),
    "infinity": (CSV.replace("7.9", "-Inf"), {}, "infinite in row 133"),
    "a cell too many": (CSV.replace("7.9", "7,9"), {}, "expected 5 cells in row 133"),
    "unquoted decimal commas": (CSV.replace(".", ","), {}, "expected 5 cells"),
    "spaces in names": (SPACED.replace("petal", "petal size"), {}, "header has 6 words"),
    "formula error": ("x,z,k\n#REF!,1,0\n1,3,0\n2,2,0\n5,8,1\n7,1,1", {"label": "k"}, "row 2 has"),
    "open quote": (CSV.replace("7.9", '"7.9'), {}, "row 133 has a quotation mark"),
    "one group": ("\n".join([HEADER, *ROWS[:50]]), {}, "at least two groups"),
    "one row": (CSV.replace("setosa", "Setosa", 1), {}, "(row 2), too few"),
    "measurements": (CSV, {"label": "width"}, "holds measurements"),
    "misspelt label": (CSV, {"label": "specis"}, "Did you mean 'species'?"),
    "label but no header": (BODY, {"label": "species"}, "no header"),
    "two label columns": (FRAME.assign(sex="f").to_csv(), {}, "--label: one of 'species', 'sex'"),
    "same name twice": (CSV.replace("width", "species"), {"label": "species"}, "columns 2, 5"),
    "label as feature": (CSV, {"features": ["species"]}, "holds the labels"),
    "text as feature": (
        FRAME.assign(s="f").to_csv(),
        {"label": "6", "features": "s"},
        "holds text",
    ),
    "no feature": ("x,k\n1,a\n1,a\n1,b\n1,b", {}, "'x': constant"),
    "two sheets": (workbook(a=CELLS, b=CELLS), {}, "'a', 'b' with --sheet"),
    "no such sheet": (workbook(a=CELLS), {"sheet": "b"}, "no sheet 'b', only 'a'"),
    "empty sheet": (workbook(a=[]), {}, "empty"),
    "sheet of a text": (CSV, {"sheet": "b"}, "--sheet does not apply"),
    "damaged workbook": (workbook(a=CELLS)[:999], {}, "damaged"),
    "xls": (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, "looks like .xls, or a workbook with a password"),
    "binary": (bytes(range(256)), {}, "not plain text"),
    "mixed encodings": (CSV.encode().replace(b"setosa", b"s\xe9tosa", 1), {}, "line 2 is not UTF"),
    "unknown encoding": (CSV, {"encoding": "elvish"}, "'elvish' is unknown"),
    "header beyond the end": (CSV, {"header": 999}, "--header must be"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refused_with_the_cause(tmp_path, case):
    content, options, message = REFUSED[case]
    with pytest.raises(ValueError, match=r"^data\.csv: .*" + re.escape(message)):
        read(saved(tmp_path, content), **options)


def test_an_endless_number_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"308 digits|infinite in row 3"):  # by pandas' version
        read(saved(tmp_path, f"x,k\n1,a\n{'9' * 400},a\n3,b\n4,b"))


def test_sheet_option(tmp_path):
    path = saved(tmp_path, workbook(a=CELLS[:120], Second=CELLS))
    assert_iris(read(path, sheet="second"))
    assert_iris(read(path, sheet="2"))
