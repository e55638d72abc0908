"""Stata, SPSS and Parquet files: what each declares, and how to load some of its columns.

pandas, pyreadstat and PyArrow read the data. The few declarations that they do not pass on are
taken from the files' headers here.
"""

import contextlib
import re
import struct
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import IO, Any

import pandas as pd

from cvlib.files._bytes import optional, undamaged
from cvlib.files._columns import HEAD_CELLS, HEAD_ROWS, ColumnPlan, Layout, Rows
from cvlib.files._request import LIMITS, Options, listed, quoted, require_shape, tidy
from cvlib.files._values import (
    DATES,
    INDEX,
    NOMINAL,
    NUMBERS,
    OBJECTS,
    TEXT,
    WEIGHTS,
    Contents,
    Variable,
    as_names,
    as_text,
    without_missing,
)

_STATA_HEADER = 1 << 24  # bytes: enough for the declarations of as many columns as are allowed
_STATA_DATE = re.compile(r"%-?[td]")
_SPSS_DATE = re.compile(r"[AEJS]?DATE|[DM]?TIME|YMDHMS|QYR|MOYR|WKYR|WKDAY|MONTH")


@contextlib.contextmanager
def _reading(stream: IO[bytes], kind: str) -> Iterator[None]:
    stream.seek(0)
    with undamaged(kind), warnings.catch_warnings(action="ignore"):
        yield


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """The first observation is row 1."""
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _stata(stream: IO[bytes]) -> Contents:
    def reader() -> Any:
        return pd.read_stata(stream, iterator=True, convert_categoricals=False)

    with _reading(stream, "Stata"), reader() as file:
        names, label_sets = list(file.variable_labels()), file.value_labels()
    with _reading(stream, "Stata"):
        rows, formats, set_names, weight = _stata_header(stream.read(_STATA_HEADER), len(names))

    def variable(name: str, form: str, set_name: str) -> Variable:
        kind = DATES if _STATA_DATE.match(form) else TEXT if form.endswith("s") else NUMBERS
        return Variable(name, WEIGHTS if name == weight else kind, label_sets.get(set_name, {}))

    def load(columns: list[int], count: int | None) -> pd.DataFrame:
        with _reading(stream, "Stata"), reader() as file:
            return _numbered(file.read(count, columns=[names[j] for j in columns]))

    return Contents(rows, list(map(variable, names, formats, set_names)), load)


def _stata_header(top: bytes, width: int) -> tuple[int, list[str], list[str], str]:
    """Return the number of rows, each column's format and set of labels, and svyset's weight."""
    tagged = re.match(rb"(?s)<stata_dta><header><release>(\d+).*?<byteorder>(.).*?</K><N>", top)
    version, big = (int(tagged[1]), tagged[2] == b"M") if tagged else (top[0], top[1] == 1)
    name_size = 129 if version >= 118 else 33 if version > 108 else 9
    format_size = 57 if version >= 118 else 49 if version > 113 else 12 if version > 104 else 7
    count_size = 8 if version >= 118 else 4 if version > 102 else 2
    count_at = tagged.end() if tagged else 6
    if tagged:
        formats_at = top.index(b"</sortlist><formats>") + len(b"</sortlist><formats>")
        sets_at = formats_at + width * format_size + len(b"</formats><value_label_names>")
    else:
        title_and_time = (81 if version > 105 else 32) + (18 if version > 104 else 0)
        types_names_and_order = width + width * name_size + 2 * (width + 1)
        formats_at = count_at + count_size + title_and_time + types_names_and_order
        sets_at = formats_at + width * format_size

    def text(start: int, size: int) -> str:
        field = top[start : start + size].partition(b"\0")[0]
        return field.decode("utf-8" if version >= 118 else "latin-1", "replace")

    # svyset leaves the weight's name in a "characteristic" of the data set.
    survey = re.search(rb"(?s)_dta\0.{%d}(_svy_wvar)\0" % (name_size - 5), top)
    return (
        int.from_bytes(top[count_at : count_at + count_size], "big" if big else "little"),
        [text(formats_at + j * format_size, format_size) for j in range(width)],
        [text(sets_at + j * name_size, name_size) for j in range(width)],
        text(survey.start(1) + name_size, name_size) if survey else "",
    )


def _spss(stream: IO[bytes]) -> Contents:
    pyreadstat = optional("pyreadstat", "SPSS")

    def read(**options: Any) -> Any:
        with _reading(stream, "SPSS"):
            return pyreadstat.read_sav(stream, **options)

    about = read(metadataonly=True)[1]
    names, rows = about.column_names, about.number_rows
    require_shape(1, len(names))
    numeric = [name for name in names if about.readstat_variable_types[name] != "string"]
    with _reading(stream, "SPSS"):
        weights = [numeric[k] for k in _spss_weight(stream)]
    if rows is None or rows < 0:  # not every program records it; skipping rows takes no memory
        most = min(LIMITS["rows"], LIMITS["cells"] // max(len(names), 1))
        too_many = len(read(usecols=names[:1], row_offset=most, row_limit=1)[0])
        rows = most + 1 if too_many else len(read(usecols=names[:1])[0])

    def variable(name: str) -> Variable:
        kind = TEXT if about.readstat_variable_types[name] == "string" else NUMBERS
        if _SPSS_DATE.match(about.original_variable_types[name] or ""):
            kind = DATES
        labels, level = about.variable_value_labels.get(name, {}), about.variable_measure[name]
        return Variable(name, WEIGHTS if name in weights else kind, labels, level)

    def load(columns: list[int], count: int | None) -> pd.DataFrame:
        wanted = [names[j] for j in columns] if len(columns) < len(names) else None
        return _numbered(read(usecols=wanted, row_limit=count or 0)[0])

    return Contents(rows, list(map(variable, names)), load)


def _spss_weight(stream: IO[bytes]) -> list[int]:
    """Return the place among the numeric columns of the one that WEIGHT BY names, if any.

    The header gives its place among the variable records, of which a string takes several.
    """
    header = stream.read(176)
    order = "<" if header[64] else ">"  # the layout code there is 2 or 3
    (place,) = struct.unpack_from(f"{order}i", header, 76)
    numeric = 0
    for _ in range(place):
        _, string_size, has_title, missing_codes = struct.unpack(f"{order}4i16x", stream.read(32))
        (title_size,) = struct.unpack(f"{order}i", stream.read(4)) if has_title else (0,)
        stream.seek(title_size + -title_size % 4 + 8 * abs(missing_codes), 1)
        numeric += string_size == 0
    return [numeric - 1] if numeric else []


def _parquet(stream: IO[bytes]) -> Contents:
    parquet = optional("pyarrow.parquet", "Parquet")
    types = optional("pyarrow.types", "Parquet")
    with _reading(stream, "Parquet"):
        file = parquet.ParquetFile(stream)
        schema = file.schema_arrow
        # Parquet itself keeps categories only if they are text.
        described = (schema.pandas_metadata or {}).get("columns", [])
        categorical = {c.get("field_name") for c in described if c["pandas_type"] == "categorical"}

    def kind(field: Any) -> str:
        stored = field.type
        if field.name.startswith("__index_level_"):
            return INDEX
        if types.is_dictionary(stored) or field.name in categorical:
            return NOMINAL
        if types.is_temporal(stored):
            return DATES
        if types.is_nested(stored) or _is_extension(field):
            return OBJECTS
        numeric = types.is_integer, types.is_floating, types.is_decimal, types.is_null
        return NUMBERS if any(test(stored) for test in numeric) else TEXT

    def load(columns: list[int], count: int | None) -> pd.DataFrame:
        names = [schema.names[j] for j in columns]
        wanted = list(dict.fromkeys(names))
        with _reading(stream, "Parquet"):
            table = next(file.iter_batches(count, columns=wanted)) if count else file.read(wanted)
            places = [
                table.schema.get_all_field_indices(name)[namesakes[j]]
                for j, name in zip(columns, names, strict=True)
            ]
            # As floats, whole numbers with a gap among them would lose their last digits.
            frame = table.select(places).to_pandas(ignore_metadata=True, integer_object_nulls=True)
        return _numbered(frame)

    all_names = pd.Series(schema.names)
    namesakes = all_names.groupby(all_names).cumcount()  # the earlier columns of the same name
    return Contents(file.metadata.num_rows, [Variable(f.name, kind(f)) for f in schema], load)


def _is_extension(field: Any) -> bool:
    """Whether stored numbers stand for something else, as those of pandas' periods do."""
    unregistered = b"ARROW:extension:name" in (field.metadata or {})
    return unregistered or hasattr(field.type, "storage_type")


READERS: dict[str, Callable[[IO[bytes]], Contents]] = {
    "Stata": _stata,
    "SPSS": _spss,
    "Parquet": _parquet,
}


# --------------------------------------------------------------------------------------------------
# Reading the columns in use, and no others, from a file that declares their types.


class Frame:
    """The `Source` that a Stata, SPSS, Parquet or ARFF file is."""

    def __init__(self, contents: Contents, options: Options) -> None:
        self.contents, self.options = contents, options
        variables = contents.variables
        require_shape(contents.rows, len(variables))
        if not (contents.rows and variables):
            raise ValueError("the file is empty.")
        names = [tidy(variable.name) for variable in variables]
        self.layout = Layout([], names, 0, variables=variables)
        if options.label is None:  # it is then found from the first rows
            worded = [
                j for j, v in enumerate(variables) if v.kind in (TEXT, NOMINAL) or v.value_labels
            ]
            self.layout = replace(self.layout, body=self._head(worded, naming=worded))
        if weights := [variable.name for variable in variables if variable.kind == WEIGHTS]:
            options.warnings.append(
                f"The file weights its rows by {listed(weights)}, but weights are ignored. Each "
                "row counts once, so the answers describe the rows, not the weighted population."
            )

    def sample(self, plan: ColumnPlan) -> tuple[Rows, int]:
        return self._head(self._in_use(plan), naming=[plan.label]), self.contents.rows

    def cells(self, plan: ColumnPlan) -> pd.DataFrame:
        naming = [j for j in (plan.label, plan.subject) if j is not None]
        columns, variables = self._in_use(plan), self.contents.variables
        if plan.subject is None:  # words may name the subjects
            words = [j for j in plan.features if variables[j].kind in (TEXT, NOMINAL)]
            with contextlib.suppress(ValueError):  # a fault in a column not in use is no refusal
                return self._rows(sorted({*columns, *words}), None, naming, self.options.notes)
        return self._rows(columns, None, naming, self.options.notes)

    def _in_use(self, plan: ColumnPlan) -> list[int]:
        features = [j for j in plan.features if j not in self.layout.unmeasured]
        if self.options.features is not None:
            features = plan.features
        for variable in (self.contents.variables[j] for j in features):
            if variable.kind in (DATES, OBJECTS):
                raise ValueError(
                    f"--features: column {quoted(variable.name)} holds {variable.kind}, "
                    "not numbers."
                )
        return sorted(j for j in (plan.label, plan.subject, *features) if j is not None)

    def _head(self, columns: list[int], naming: list[int]) -> Rows:
        """Return the first rows as text, with empty cells in all other columns."""
        if not columns:
            return []
        head = self._rows(columns, min(HEAD_ROWS, HEAD_CELLS // len(columns)), naming, [])
        rows = [[""] * len(self.contents.variables) for _ in range(len(head))]
        for row, cells in zip(rows, head.to_numpy(object, na_value="").tolist(), strict=True):
            for j, cell in zip(columns, cells, strict=True):
                row[j] = as_text(cell)
        return rows

    def _rows(
        self, columns: list[int], count: int | None, naming: list[int], notes: list[str]
    ) -> pd.DataFrame:
        """Return codes, but names in the columns `naming`."""
        frame = self.contents.load(columns, count).set_axis(columns, axis="columns")
        for j, dtype in zip(columns, frame.dtypes, strict=True):
            variable = self.contents.variables[j]
            if variable.kind in (DATES, OBJECTS):  # as text, as in CSV
                frame[j] = frame[j].astype(object).map(as_text, na_action="ignore")
            elif dtype.kind not in "iuf":
                frame[j] = frame[j].astype(object)
            if variable.value_labels:
                frame[j] = without_missing(frame[j], variable, self.options.missing or ())
                if j in naming:
                    frame[j] = as_names(frame[j], variable, notes)
        return frame
