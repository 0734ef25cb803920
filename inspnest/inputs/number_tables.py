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
from inspnest.common.validation import SITES, detectors_named
from inspnest.errors import DataError
from inspnest.inputs.text import COMMENT_MARK, parse_number

_TINY = 1e-10  # strain and spectra lie below this, and no time or frequency does
_SAMPLED_LINES = 50  # for each column's decimal mark
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_UNIT = re.compile(r"\(.*\)|\[.*\]")  # which a space has parted from its heading
_HAS_ONE_MARK = re.compile(r"[-+]?\d*([.,])\d+([eE][-+]?\d+)?")


class NumberTable(NamedTuple):
    headings: list[str]  # of the last columns; an index may have none
    columns: Floats  # a row for each


def from_text(text: str, path: Path) -> NumberTable:
    """Comments, titles above the numbers and columns of text are skipped."""
    lines, headings = io.StringIO(unicodedata.normalize("NFKC", text)), list[str]()
    rows: list[list[float]] = []
    sample = list(map(cells_of, itertools.islice(lines, _SAMPLED_LINES)))
    rows_are_tiny = _has_tiny(_number(cell) or 0.0 for cells in sample for cell in cells)
    marks = [_decimal_mark(column) for column in itertools.zip_longest(*sample, fillvalue="")]
    lines.seek(0)
    for number, line in enumerate(iter(lines.readline, ""), start=1):
        cells = cells_of(line)
        values = [value for value in map(_number, _ungrouped(cells, marks)) if value is not None]
        if not rows and _is_title(cells, values, rows_are_tiny):
            headings = cells or cells_of(re.sub('^[#% ]*(")?[#% ]*', r"\1", line)) or headings
            continue
        if not rows and cells:
            first, headings = (number, line, len(cells)), _of_numbers(headings, cells)
        elif len(rows) == 1 and len(cells) == first[2] and len(values) > len(rows[0]):
            raise DataError(
                f"{path}, line {first[0]}: expected {len(values)} numbers, not {first[1].strip()!r:.60}"
            )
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
    headings = ([""] * len(columns) + table.headings)[-len(columns) :]
    while (
        len(columns) > 2 and len(large := [at for at, each in enumerate(columns) if not _is_tiny(each)]) > 1
    ):
        if (index := next((at for at in large if np.all(columns[at] == columns[at].round())), None)) is None:
            break
        del columns[index], headings[index]  # as pandas writes one
    axis = next((at for at, each in enumerate(columns) if not _is_tiny(each)), 0)
    others = [at for at in range(len(columns)) if at != axis]
    own = others if len(others) == 1 else [at for at in others if _owners(headings[at]) == {detector}]
    # If a detector's name has fallen on the axis, then a heading is missing and the others are misplaced.
    if len(own) != 1 or (len(others) > 1 and _owners(headings[axis])):
        raise DataError(
            f"{path} has {len(columns)} columns of numbers; keep two, or head one of them {detector}"
        )
    return columns[axis], columns[own[0]]


def _of_numbers(headings: list[str], cells: list[str]) -> list[str]:
    """Return the headings without those of the first row's text."""
    headings = [each for each in headings if not _UNIT.fullmatch(each)]
    if len(headings) != len(cells):
        return headings
    return [heading for heading, cell in zip(headings, cells, strict=True) if _number(cell) is not None]


def _owners(heading: str) -> set[str]:
    """GWTC-1's files head a column by its site, as in `LIGO_Hanford_PSD`."""
    return detectors_named(heading) or {
        SITES[word] for word in re.findall("[A-Z0-9]+", heading.upper()) if word in SITES
    }


def _is_tiny(column: Floats) -> bool:
    return bool(np.mean(np.abs(column) >= _TINY) < 0.5)


def _has_tiny(values: Iterable[float]) -> bool:
    return any(0 < abs(value) < _TINY for value in values)


def _is_title(cells: list[str], values: list[float], rows_are_tiny: bool) -> bool:
    """A title may hold numbers, but none as small as strain. Unless rows do, few of them have decimals.

    pandas heads its columns 0, 1 and so on.
    """
    words, fractions = len(cells) - len(values), sum(value % 1 > 0 for value in values)
    has_words = 2 * words >= (1 if rows_are_tiny else max(fractions, 1)) and not _has_tiny(values)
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


def cells_of(line: str) -> list[str]:
    """Split at semicolons, tabs or spaces, when a comma is a decimal mark, or failing those at commas."""
    line = re.sub(f"({COMMENT_MARK}|%).*", "", line[:1000]).strip()
    for cells in (line.split(";"), line.split("\t"), line.split()):
        numbers = (_number(cell.strip('" ')) for cell in cells if cell.strip(",") == cell)
        if sum(number is not None for number in numbers) > 1:
            break
    else:
        cells = next(csv.reader([re.sub(r"[;\t]", ",", line)], skipinitialspace=True), [])
        cells = line.split() if len(cells) == 1 else cells
    return [bare for cell in cells if (bare := cell.strip('" '))]
