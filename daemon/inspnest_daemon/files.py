"""Writing output files."""

import csv
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any, TextIO

from inspnest.files import partial_file


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    with partial_file(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        yield file


def write_rows(file: TextIO, rows: Iterable[Sequence[Any]]) -> None:
    csv.writer(file).writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> str:
    """Numbers keep all their digits, with no exponent. Text that looks like a formula gets an apostrophe."""
    if isinstance(value, int | float):
        return format(Decimal(str(value)), "f")
    if isinstance(value, dict):
        value = [f"{key}:{each:+g}" for key, each in value.items()]
    text = " ".join(map(str, value)) if isinstance(value, list) else value or ""
    return f"'{text}" if unicodedata.normalize("NFKC", text).lstrip().startswith(tuple("=+-@")) else text
