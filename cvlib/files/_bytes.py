"""What a file's bytes are: its format, whatever the file is called, and its encoding."""

import codecs
import contextlib
import importlib
import io
import re
from collections.abc import Iterator, Sequence
from typing import IO, Any, TextIO

from cvlib._types import printable
from cvlib.files._request import Options, listed

_READ = {
    "gzip": rb"\x1f\x8b",
    ".xlsx": rb"PK\x03\x04",
    ".xls": rb"\xd0\xcf\x11\xe0",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "Parquet": rb"PAR1[\x00-\x08\x15-\x1f]",
}
_EXPORT, _UNPACK = "save the table as CSV", "unpack it first"
_REFUSED = {
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": ("an OpenDocument (.ods) file", _EXPORT),
    rb"BZh\d1AY": ("compressed with bzip2", _UNPACK),
    rb"\xfd7zXZ": ("compressed with xz", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("compressed with Zstandard", _UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb".{257}ustar[ \0]": ("a tar archive", _UNPACK),
    rb"RD[AX][23]\n|X\n\0\0\0[\x02\x03]": ("R data (.RData or .rds)", "save it with write.csv"),
    rb"\0{12}\xc2\xea\x81\x60": ("a SAS data set", _EXPORT),
    rb"HEADER RECORD\*{7}LIB": ("a SAS transport file", _EXPORT),
    rb".{40}ASCII SPSS PORT FILE": ("an SPSS portable file", "save it as .sav or CSV"),
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB file", _EXPORT),
    rb"\x89HDF": ("an HDF5 file", _EXPORT),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _EXPORT),
    rb"\x93NUMPY": ("a NumPy array", _EXPORT),
    rb"\x80[\x02-\x05]": ("a Python pickle", _EXPORT),
    rb"ARROW1\0|FEA1\0": ("a Feather (Arrow) file", "save it as Parquet or CSV"),
    rb"SQLite format 3": ("an SQLite database", _EXPORT),
    rb"\x03.[\x01-\x0c][\x01-\x1f]": ("a dBase file", _EXPORT),
    rb"%PDF": ("a PDF file", _EXPORT),
    rb"\x89PNG|\xff\xd8\xff": ("an image", _EXPORT),
    rb"(\xef\xbb\xbf)?\s*<(?i:\?xml|!doctype|html|table)": ("HTML or XML", _EXPORT),
}


def format_of(stream: IO[bytes]) -> str:
    """Return the name of a format that can be read, or refuse one that cannot by its name."""
    stream.seek(0)
    start = stream.read(512)
    stream.seek(0)
    for signature, (what, remedy) in _REFUSED.items():
        if re.match(signature, start, re.S):
            raise ValueError(f"the file is {what}; {remedy}.")
    return next((name for name, signature in _READ.items() if re.match(signature, start)), "text")


def optional(module: str, kind: str) -> Any:
    """Import a reader that only the extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ValueError(
            f"reading {kind} files needs the extra [formats]; in a clone of the project, run: "
            'pip install ".[formats]". Or save the table as CSV.'
        ) from None


@contextlib.contextmanager
def undamaged(kind: str) -> Iterator[None]:
    """Blame the file for what a library raises: none has one exception for a damaged file."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        cause = printable(" ".join(str(error).split())[:100]) or type(error).__name__
        raise ValueError(
            f"the file looks like {kind}, but is damaged or cannot be read ({cause})."
        ) from error


# --------------------------------------------------------------------------------------------------
# From bytes in any encoding to UTF-8 with one kind of line end.
#
# UTF-8 and UTF-16 are read with or without a byte-order mark, and UTF-32 with one. Otherwise a
# Windows code page is guessed, from the names in the options if they are not ASCII. From a few
# words the guess is often wrong, so a note shows what it gives. A wrong guess garbles names, but no
# plain number.


# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    *(f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1258), 932, 949, 950, 874)),
    "gb18030",
]
_BLOCK = 1 << 20
_TOP = 8 * _BLOCK  # more than the layout and the encoding are found from


class Text:
    """A text file, of which only the top is in memory until the limits have been checked."""

    def __init__(self, stream: IO[bytes], options: Options) -> None:
        self.stream, self.options = stream, options
        stream.seek(0)
        top = stream.read(_TOP)
        self.encoding = _evident_encoding(top) or options.encoding or "utf-8-sig"
        self.size = stream.seek(0, 2)
        self.top = _as_utf8(top, options, is_whole=self.size <= _TOP)

    @contextlib.contextmanager
    def lines(self) -> Iterator[TextIO]:
        """Open the text for a look. Bytes of an unknown code page pass through as escapes."""
        self.stream.seek(0)
        lines = io.TextIOWrapper(self.stream, self.encoding, "backslashreplace")
        try:
            yield lines
        finally:
            lines.detach()

    def whole(self) -> bytes:
        """Return all the text."""
        if self.size <= _TOP:
            return self.top
        self.stream.seek(0)
        return _as_utf8(self.stream.read(), self.options, is_whole=True)


def _as_utf8(data: bytes, options: Options, *, is_whole: bool) -> bytes:
    """Return the text in UTF-8, noting any guess."""
    if encoding := options.encoding or _evident_encoding(data):
        data = _transcoded(data, encoding, "strict" if is_whole else "ignore")
    if not is_whole:  # the cut may fall within a character
        data = data.rstrip(bytes(range(0x80, 0x100)))
    if b"\0" in data:
        raise ValueError(
            f"line {_line_at(data, data.index(0))} holds a NUL byte, so this is not plain text; "
            "save the file as CSV or .xlsx, or name its encoding with --encoding."
        )
    if (offset := _first_invalid_byte(data)) is not None:
        cells = _unusual_cells(data, offset)
        typed = [options.label or "", *(options.features or ()), *(options.exclude or ())]
        encoding = _guessed_code_page(b" ".join(cells), [*typed, *(options.missing or ())])
        if encoding is None:
            raise ValueError(
                f"line {_line_at(data, offset)} is not UTF-8, and the encoding cannot be told; "
                "name it with --encoding, such as cp1252 or cp1251."
            )
        data = _transcoded(data, encoding, "strict" if is_whole else "ignore")
        shown = listed([cell.decode(encoding, "replace").strip() for cell in cells[:3]])
        if is_whole:
            options.notes.append(
                f"The file is not UTF-8, and was read as {encoding}, which gives {shown}. That is "
                "only a guess, and from a few words often a wrong one. If names look wrong, give "
                "the encoding with --encoding, or save the file as UTF-8."
            )
    data = data.removeprefix(codecs.BOM_UTF8)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not data or data.isspace():
        raise ValueError("the file is empty.")
    return data


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte in every digit and separator.
    even, odd = data[:4000:2], data[1:4000:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _transcoded(data: bytes, encoding: str, errors: str) -> bytes:
    try:
        return data.decode(encoding, errors).encode()
    except LookupError:
        raise ValueError(f"--encoding {encoding!r} is unknown; try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        raise ValueError(
            f"line {_line_at(data, error.start)} is not valid {encoding}; "
            "name the file's encoding with --encoding."
        ) from None


def _first_invalid_byte(data: bytes) -> int | None:
    """Check for UTF-8 a block at a time: as one string, a large file would double the memory."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    for start in range(0, len(data), _BLOCK):
        try:
            decoder.decode(data[start : start + _BLOCK], final=start + _BLOCK >= len(data))
        except UnicodeDecodeError as error:
            return start + error.start
    return None


def _unusual_cells(data: bytes, offset: int) -> list[bytes]:
    """Return each cell near `offset` that is not ASCII, once: the rest tells a detector nothing."""
    nearby = data[max(offset - _BLOCK, 0) : offset + _BLOCK]
    cells = [
        cell for cell in dict.fromkeys(re.split(rb'[,;\t\r\n"]', nearby)) if not cell.isascii()
    ]
    valid = sum(_first_invalid_byte(cell) is None for cell in cells)
    if 2 * valid >= len(cells):
        raise ValueError(
            f"line {_line_at(data, offset)} is not UTF-8, but other text in the file is; "
            "retype its special characters, or name the file's encoding with --encoding."
        )
    return cells[:1000]


def _guessed_code_page(sample: bytes, names: Sequence[str]) -> str | None:
    from charset_normalizer import from_bytes

    # A name that the user typed is better evidence than any statistics of a few words.
    typed = [name.casefold() for name in names if not name.isascii()]
    texts = {page: sample.decode(page, "replace").casefold() for page in _CODE_PAGES}
    found = {page: sum(name in text for name in typed) for page, text in texts.items()}
    pages = [page for page in _CODE_PAGES if found[page] == max(found.values())]
    if "cp1252" in pages and _looks_western(sample):
        return "cp1252"
    if best := from_bytes(sample, cp_isolation=pages, threshold=0.5).best():
        return best.encoding
    return pages[0] if found[pages[0]] else None


def _looks_western(sample: bytes) -> bool:
    """Whether accents stand alone or in pairs. A few such words are too little for a detector."""
    return not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample) and bool(
        re.search(rb"[A-Za-z]", sample)
    )


def _line_at(data: bytes, offset: int) -> int:
    return data.count(b"\n", 0, offset) + 1
