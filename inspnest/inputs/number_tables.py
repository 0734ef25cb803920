"""Columns of numbers in text or in .npy, as strain and spectra are saved."""

import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from inspnest.common import limits
from inspnest.common.arrays import Floats
from inspnest.common.validation import detectors_named
from inspnest.errors import DataError
from inspnest.inputs.text import parse_number

_TINY = 1e-10  # strain and spectra lie below this, and no time or frequency does
_SAMPLED_LINES = 50  # for each column's decimal mark
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_HAS_ONE_MARK = re.compile(r"[-+]?\d*([.,])\d+([eE][-+]?\d+)?")


class NumberTable(NamedTuple):
    headings: list[str]  # of the last columns; an index may have none
    columns: Floats  # a row for each


def from_text(text: str, path: Path) -> NumberTable:
    """Comments, titles above the numbers and columns of text are skipped."""
    lines, headings = io.StringIO(unicodedata.normalize("NFKC", text)), list[str]()
    rows: list[list[float]] = []
    sample = map(_cells, itertools.islice(lines, _SAMPLED_LINES))
    marks = [_decimal_mark(column) for column in itertools.zip_longest(*sample, fillvalue="")]
    lines.seek(0)
    for number, line in enumerate(iter(lines.readline, ""), start=1):
        cells = _cells(line)
        values = [value for value in map(_number, _ungrouped(cells, marks)) if value is not None]
        if not rows and _is_title(cells, values):
            headings = cells or _cells(line.lstrip("#% ")) or headings
            continue
        if rows and len(values) == len(rows[0]) - 1 == len(cells) > 0 and line.rstrip("\n")[-1] in ",;\t":
            values.append(math.nan)  # as pandas writes one
        elif cells and (len(values) != len(rows[0]) if rows else len(values) < min(2, len(cells))):
            raise DataError(f"{path}, line {number}: expected {_wanted(rows)}, not {line.strip()!r:.60}")
        rows += [values] if cells else []
        if len(rows) == 1 and cells and (rest := _at_once(lines, line, len(values))) is not None:
            return NumberTable(headings, np.vstack([rows, rest]).T)
    return NumberTable(headings, np.array(rows).T if rows else np.empty((0, 0)))


def from_npy(path: Path) -> NumberTable:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # its header is parsed as Python, whose errors are many
        if "Python objects" in str(error):
            raise DataError(
                f"{path} holds pickled objects, which are never loaded; save plain numbers"
            ) from None
        raise DataError(f"{path} is damaged or cut short ({error})") from None
    if array.size > 2 * limits.STRAIN_SAMPLES:
        raise DataError(f"{path} holds more than the limit of {2 * limits.STRAIN_SAMPLES} numbers")
    names = list(array.dtype.names or ())
    parts = [array[name] for name in names] or [array]
    if any(part.dtype.kind not in "fiu" or not 1 <= part.ndim <= 2 - bool(names) for part in parts):
        raise DataError(
            f"{path} holds {array.dtype!s:.60} of shape {array.shape}, not columns of real numbers"
        )
    table = np.atleast_2d(np.array(parts if names else array, dtype=float))
    return NumberTable(names, table if len(table) <= table.shape[1] and table.shape != (2, 2) else table.T)


def axis_and_values(table: NumberTable, path: Path, detector: str) -> tuple[Floats, Floats]:
    """Return the times or frequencies of a table with two columns or more, and the detector's values."""
    columns = list(table.columns)
    while (
        len(columns) > 2 and len(large := [at for at, each in enumerate(columns) if not _is_tiny(each)]) > 1
    ):
        if (index := next((at for at in large if np.all(columns[at] == columns[at].round())), None)) is None:
            break
        columns.pop(index)  # as pandas writes one
    if len(columns) == 2:
        return (columns[1], columns[0]) if _is_tiny(columns[0]) else (columns[0], columns[1])
    headings = table.headings[1 - len(columns) :]
    own = [at for at, heading in enumerate(headings, start=1) if detectors_named(heading) == {detector}]
    if len(own) != 1 or len(headings) != len(columns) - 1:
        raise DataError(
            f"{path} has {len(columns)} columns of numbers; keep two, or head one of them {detector}"
        )
    return columns[0], columns[own[0]]


def _is_tiny(column: Floats) -> bool:
    return bool(np.mean(np.abs(column) >= _TINY) < 0.5)


def _is_title(cells: list[str], values: list[float]) -> bool:
    """A title may hold numbers, but none as small as strain, and few with decimals.

    pandas heads its columns 0, 1 and so on.
    """
    words, fractions = len(cells) - len(values), sum(value % 1 > 0 for value in values)
    has_words = 2 * words >= max(fractions, 1) and not any(0 < abs(value) < _TINY for value in values)
    return has_words or cells == [str(at) for at in range(len(cells))]


def _wanted(rows: list[list[float]]) -> str:
    return f"as many numbers as the first row's {len(rows[0])}" if rows else "numbers"


def _at_once(lines: io.StringIO, first: str, width: int) -> Floats | None:
    """Return the remaining rows if NumPy can read them, which it does far faster."""
    delimiter = next((mark for mark in ";\t," if mark in first), None)
    place, rest = lines.tell(), lines.read()
    lines.seek(place)
    if not re.search(r"(?m)^[^#\n]*\d", rest[:10_000]):
        return None
    if delimiter != "," and "," in rest and "." in rest:  # one of them may group thousands
        return None
    try:
        text = rest if delimiter == "," else rest.replace(",", ".")
        rows = np.loadtxt(io.StringIO(text), delimiter=delimiter, quotechar='"', comments="# ", ndmin=2)
    except ValueError:
        return None
    return rows if rows.shape[1] == width else None


def _ungrouped(cells: list[str], column_marks: list[str | None]) -> list[str]:
    """5,000 is five thousand below 1.25, and five below 1,25. If its column does not tell, its row may."""
    plain = []
    for cell, column_mark in zip(cells, itertools.chain(column_marks, itertools.repeat(None)), strict=False):
        mark = _MAY_BE_THOUSANDS.fullmatch(cell) and (column_mark or _decimal_mark(cells))
        plain.append(cell.replace("," if mark == "." else ".", "") if mark else cell)
    return plain


def _decimal_mark(cells: Iterable[str]) -> str | None:
    sure = (_HAS_ONE_MARK.fullmatch(cell) for cell in cells if not _MAY_BE_THOUSANDS.fullmatch(cell))
    marks = {match[1] for match in sure if match}
    return marks.pop() if len(marks) == 1 else None


def _number(cell: str) -> float | None:
    try:
        return float(cell)
    except ValueError:
        return None if (value := parse_number(cell)) is None else float(value)


def _cells(line: str) -> list[str]:
    """Split at semicolons, tabs or spaces, when a comma is a decimal mark, or failing those at commas."""
    line = re.sub(r"(#(?![A-Z/0]{3,5}[!?]|N/A)|%).*", "", line[:1000]).strip()  # #DIV/0! is no comment
    for cells in (line.split(";"), line.split("\t"), line.split()):
        numbers = (_number(cell.strip('" ')) for cell in cells if cell.strip(",") == cell)
        if sum(number is not None for number in numbers) > 1:
            break
    else:
        cells = next(csv.reader([re.sub(r"[;\t]", ",", line)], skipinitialspace=True), [])
        cells = line.split() if len(cells) == 1 else cells
    return [bare for cell in cells if (bare := cell.strip('" '))]
