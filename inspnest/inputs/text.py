"""Reading text that people and their tools have saved."""

import codecs
import gzip
import io
import json
import re
import unicodedata
import zlib
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

from inspnest.common import limits
from inspnest.errors import InputError

GZIP_MARK = b"\x1f\x8b"
COMMENT_MARK = r"#(?![A-Z/0]{3,5}[!?]|N/A)"  # a spreadsheet's error, such as #DIV/0!, is a cell
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,3})?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?\d{1,3}(?P<mark>[.,])\d{3}((?P=mark)\d{3})+|[-+]?\d{1,3}(?P<only>[.,])\d{3}[.,]")
_TOO_DEEP = f"the JSON is nested more deeply than the limit of {limits.NESTING} levels"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252"), error.end


codecs.register_error("windows-1252", _as_windows_1252)


def decode(raw: bytes, *, most_bytes: int) -> str:
    """Undo any gzip. Decode by the byte-order mark, else as UTF-8 with any other bytes as Windows-1252."""
    if raw.startswith(GZIP_MARK) and len(raw) <= most_bytes:
        try:
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(most_bytes + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"its gzip data are damaged or cut short ({error})") from None
    if len(raw) > most_bytes:
        raise InputError(f"it is larger than the limit of {most_bytes >> 20} MiB")
    if raw.startswith(b"PK\x03\x04"):
        raise InputError("it is a workbook or a zip archive, not text; save it as CSV")
    marked = [encoding for mark, encoding in _MARKS if raw.startswith(mark)]
    if not marked and b"\0" in raw[:2]:
        marked = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    with suppress(UnicodeDecodeError):
        text = raw.decode(marked[0]) if marked else raw.decode("utf-8", "windows-1252")
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
    raise InputError("it is not text in UTF-8, UTF-16 or Windows-1252")


def read_text(path: Path, *, most_bytes: int) -> str:
    """Return a file's text, or raise an InputError that names the file and the cause."""
    try:
        with path.open("rb") as file:
            return decode(file.read(most_bytes + 1), most_bytes=most_bytes)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from None


def is_comment(line: str) -> bool:
    return re.match(COMMENT_MARK, line.lstrip()) is not None


def parse_number(cell: str) -> Decimal | None:
    """Read a number with either decimal mark and any grouping of thousands. A lone mark is decimal."""
    text = re.sub(r"[\s'’_]", "", unicodedata.normalize("NFKC", cell)).replace("−", "-")
    if grouped := _GROUPED.match(text):
        text = text.replace(grouped["mark"] or grouped["only"], "")
    text = text.replace(",", ".")
    return Decimal(text) if _PLAIN.fullmatch(text) else None


def parse_json(text: str) -> Any:
    try:
        value = json.loads(text)
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    level = [value]
    for _ in range(limits.NESTING + 1):
        nests = (each.values() if isinstance(each, dict) else each for each in level if _nests(each))
        if not (level := [inner for nest in nests for inner in nest]):
            return value
    raise InputError(_TOO_DEEP)


def _nests(value: object) -> bool:
    return isinstance(value, dict | list)
