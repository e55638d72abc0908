"""What ``cvlib book`` accepts. ``--list`` goes through every check and runs no notebook."""

import itertools

import pytest
import yaml
from command import main

from cvlib._cli import book_command

PARAMETERS = """
seed = 1999  # Seed (0 to 4294967295)
N = 100  # Points (a group's) (2 to 100000)
simulation = 2  # Which (1 to 3)
means = None  # Means
covariances = None  # Covariances
priors = None  # Priors
level = 0.95  # Level (0.5 to 0.999)
data_file = None  # File (only through papermill)
data_options = {}  # Options (only through papermill)
"""
FILE = "# Größe\nN: 1e3\npriors: [0.2, 0.3, 0.5]\n"


@pytest.fixture
def listed(tmp_path, monkeypatch, capsys, write_book):
    """Return a function from arguments to the values, or to the message of a refusal."""
    source = write_book(tmp_path / "source", one=[("code", PARAMETERS, "parameters")])
    monkeypatch.setattr(book_command, "sources", lambda: source)

    def run(*words, file=None):
        if file is not None:
            (tmp_path / "given.yml").write_bytes(file)
            words = ("-f", str(tmp_path / "given.yml"), *words)
        status, (out, err) = main(["book", "--list", *words]), capsys.readouterr()
        assert (status, err.count("\n")) in ((0, 0), (2, 1))
        return err or yaml.safe_load(out)

    return run


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("N", "1e3", 1000),
        ("N", "010", 10),
        ("N", "1_000", 1000),
        ("N", " 400.0 ", 400),
        ("seed", "4294967295", 2**32 - 1),
        ("level", "9e-1", 0.9),
        ("level", "0.999", 0.999),
        ("priors", "[1/2, 1/4, 25e-2]", [0.5, 0.25, 0.25]),
        ("priors", "null", None),
    ],
)
def test_values(listed, name, text, value):
    found = listed("-p", name, text)[name]
    assert (found, type(found)) == (value, type(value))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("n", "400", "did you mean N?"),
        ("covariance", "1", "did you mean covariances?"),
        ("zzz", "1", "it has seed, N,"),
        ("data_file", "a.csv", "no parameter"),
        ("data_options", "1", "no parameter"),
        *(
            ("N", text, "N must be a whole number from 2 to 100000")
            for text in (
                "ten",
                "10.5",
                "-5",
                "1,000",
                "nan",
                "1e999999999",
                "true",
                "",
                "[4]",
                "1/0",
            )
        ),
        ("N", "3", "N must be at least 4"),
        ("level", "95", "level must be a number from 0.5 to 0.999"),
        ("priors", "0.2, 0.3, 0.5", "in brackets"),
        ("priors", "[0.2, 0.3", "not valid YAML"),
        ("priors", "[0.5, 0.5, 0.5]", "sum to 1"),
        ("means", "[[0, 0], [1, x], [2, 2]]", "'x'"),
        ("means", "[[0, 0], [1], [2, 2]]", "equal length"),
        ("covariances", f"{[[[1, 0], [0.5, 1]]] * 3}", "not symmetric"),
        ("covariances", f"{[[[1, 2], [2, 1]]] * 3}", "not positive definite"),
    ],
)
def test_bad_values(listed, name, text, message):
    assert message in listed("-p", name, text)


@pytest.mark.parametrize(
    "content",
    [
        *(FILE.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        FILE.replace("\n", "\r\n").encode(),
        FILE.replace(": ", ":\t").encode(),
        b'{\n\t"N": 1e3,\n\t"priors": [0.2, 0.3, 0.5]\n}',
        b"---\nN: '1000'\npriors:\n  - 0.2\n  - .3\n  - 5e-1\n",
    ],
)
def test_files_as_people_save_them(listed, content):
    values = listed(file=content)
    assert (values["N"], values["priors"]) == (1000, [0.2, 0.3, 0.5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "sets no parameter"),
        (b"N = 400", "'name: value'"),
        (b"N: 400\nN: 500\n", "'N' appears twice"),
        (b"seed: 1\npriors: [0.5,\n", "line 3"),
        (b"N:\n", "N must be a whole number"),
        (b"PK\x03\x04", "not valid YAML"),
        (b"#" * 1_000_001, "over 1 MB"),
        (
            b"means: [&b [&a [1%s]%s]%s]" % (b",1" * 999, b",*a" * 999, b",*b" * 999),
            "1,000,000 values",
        ),
        (b"means: &a [1, *a]", "holds itself"),
        (b"means: &a {x: [*a]}", "holds itself"),
        (b"means: " + b"[" * 900_000, "nested too deeply"),
    ],
    ids=itertools.count(),
)
def test_bad_files(listed, content, message):
    assert message in listed(file=content)


def test_a_pair_overrides_a_file_but_not_another_pair(listed):
    assert listed("-p", "N", "50", file=FILE.encode())["N"] == 50
    assert "twice" in listed("-p", "N", "50", "-p", "N", "60")


def test_the_list_is_a_parameters_file(listed, capsys):
    main(["book", "--list", "-p", "N", "50"])
    assert listed(file=capsys.readouterr().out.encode()) == listed("-p", "N", "50")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("N = 50  # Points (2 to 100000)", "different defaults"),
        ("M = 50  # Points", "its range"),
        ("M = [5, 6]  # Points (2 to 9)", "make M a number"),
        ("M = True  # Points (0 to 1)", "make M a number"),
        ("M = 50", "name = value  # Meaning"),
    ],
)
def test_bad_declarations(tmp_path, monkeypatch, capsys, write_book, line, message):
    one, two = ([("code", text, "parameters")] for text in (PARAMETERS, line))
    monkeypatch.setattr(book_command, "sources", lambda: write_book(tmp_path, one=one, two=two))
    assert main(["book", "--list"]) == 2
    assert message in capsys.readouterr().err
