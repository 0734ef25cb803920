"""Triggers from CSV, TSV and whitespace tables, and from bare lists of times."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator

from inspnest.common.validation import SITES
from inspnest.errors import InputError
from inspnest.inputs.text import COMMENT_MARK, is_comment, parse_number
from inspnest.inputs.triggers import cells
from inspnest.inputs.triggers.headings import Columns, columns_of
from inspnest.inputs.triggers.records import Entry, TableReader, Unread, attempt
from inspnest.inputs.triggers.row import Archive
from inspnest.inputs.triggers.times import EARLIEST_GPS

_DELIMITERS = ("\t", ";", ",", "|", " ")  # the last stands for any run of white space
_LINES_ABOVE_HEADER = 200
_LONGEST_LINE = 100_000
_LINES_IN_A_ROW = 20
_DATE = r"\d{1,4}[-./]\d\d?[-./]\d{1,4}[T ]+\d\d?:\d\d[^;\t]*"
_TOLD_IN_A_TITLE = re.compile(
    rf"\b((UTC|GMT) ?[-+]\d[\d:]*|{'|'.join(cells.ZONE_WORDS).upper()}|(?i:unix|local|gps))\b"
)


class NoHeaderError(InputError):
    """The text is no table of ours."""


def read_table(text_lines: Iterable[str], archive: Archive) -> Iterator[Entry]:
    lines = enumerate(text_lines, start=1)
    top = list(itertools.islice(lines, _LINES_ABOVE_HEADER))
    found = _find_header([line for _, line in top])
    first = next((number for number, line in top if _is_bare(line)), None)
    # Above a bare list, a title that speaks of times is no header.
    if first and (not found or first < found[0] or (_is_prose(found[2]) and _are_bare(top[found[0] :]))):
        told = _TOLD_IN_A_TITLE.search("".join(line for _, line in top[: first - 1]))
        reader = TableReader([f"time ({told[0]})" if told else "time"], archive)
        yield from _read_list(itertools.chain(top[first - 1 :], lines), reader)
        return
    if not found:
        raise NoHeaderError(
            "it is in no format that we know, and no header row has a time column such as gps_time, gps, tc "
            "or utc"
        )
    start, delimiter, header = found
    below = (line for _, line in top[start:] if line.strip() and not line.lstrip().startswith("#"))
    if top[start - 1][1].lstrip().startswith("#") and delimiter not in next(below, delimiter):
        delimiter = " "  # a catalogue may put commas between its headings alone
    reader = TableReader(header, archive)
    for number, line in _join_quoted(itertools.chain(top[start:], lines), delimiter):
        if entry := _row(line, delimiter, header, reader):
            yield entry.at(f"row {number}") if isinstance(entry, Unread) else entry


def _find_header(lines: list[str]) -> tuple[int, str, list[str]] | None:
    """Return the number, delimiter and cells of the line that names most fields, a time among them."""
    candidates = []
    for number, line in enumerate(lines, start=1):
        for delimiter in _DELIMITERS if len(line) < _LONGEST_LINE else ():
            header = _split(line.lstrip().lstrip("#%") if line.lstrip()[:1] in "#%" else line, delimiter)
            if (columns := columns_of(header)).has_time and not any(map(_is_time, header)):
                # Prose in a title may name fields too, but has more words that name none.
                named = sum(map(len, columns.by_field.values()))
                score = named - 0.5 * (delimiter == " ") - 1e-3 * sum(map(bool, header))
                candidates.append((-score, number, _DELIMITERS.index(delimiter), header))
    if not candidates:
        return None
    _, number, choice, header = min(candidates)
    return number, _DELIMITERS[choice], header


def _is_prose(header: list[str]) -> bool:
    return len(header) > 1 == sum(map(len, columns_of(header).by_field.values()))


def _is_time(cell: str) -> bool:
    is_one_number = not re.search(r"[.,]\d+\s+\d", cell)
    is_seconds = is_one_number and EARLIEST_GPS < (parse_number(cell[:40]) or 0) < 2**31
    return is_seconds or bool(re.fullmatch(_DATE, cell))


def _times_in(line: str) -> list[str]:
    """Return a line of a bare list as one cell, unless it is several times."""
    text = cells.tidy(re.split(COMMENT_MARK, line)[0].strip().strip(",;|\t")).strip('"')
    parts = re.split(r"[\s,;]+", text)
    return parts if all(map(_is_time, parts)) else [text] if text else []


def _is_bare(line: str) -> bool:
    return len(line) < _LONGEST_LINE and any(map(_is_time, _times_in(line)))


def _are_bare(lines: list[tuple[int, str]]) -> bool:
    rows = [line for _, line in lines if _times_in(line)]
    return all(
        _is_bare(line) and len(_times_in(line)) == 1 and not re.search("[,;\t|]", line) for line in rows
    )


def _read_list(lines: Iterable[tuple[int, str]], reader: TableReader) -> Iterator[Entry]:
    for number, line in lines:
        if len(times := _times_in(line)) == 2:
            yield Unread(f"row {number}: its two times may be a segment; give one to a line, or a header")
        else:
            yield from (attempt(f"row {number}", reader.trigger, [time]) for time in times)


def _join_quoted(lines: Iterator[tuple[int, str]], delimiter: str) -> Iterator[tuple[int, str]]:
    """Join the lines of a quoted cell. A quote that is not closed soon spoils its own line alone."""
    mark = re.escape(delimiter)
    closed = re.compile(rf'((?<![^{mark}]) *"([^"]|"")*+" *(?![^{mark}\n])|[^"])*+')
    ahead: list[tuple[int, str]] = []
    while first := (ahead.pop(0) if ahead else next(lines, None)):
        number, line = first
        if line.count('"') % 2:
            ahead += itertools.islice(lines, _LINES_IN_A_ROW - len(ahead))
            for count in range(1, len(ahead) + 1):
                if closed.fullmatch(joined := line + "".join(text for _, text in ahead[:count])):
                    line, ahead = joined, ahead[count:]
                    break
        yield number, line


def _split(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line.rstrip("\n")
    try:
        return [
            cells.tidy(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error:
        return [line]


def _row(line: str, delimiter: str, header: list[str], reader: TableReader) -> Entry | None:
    if len(line) > _LONGEST_LINE:
        return Unread(f"it is longer than the limit of {_LONGEST_LINE} characters")
    row = _split(line, delimiter)
    if row == header or all(re.fullmatch(r"[\s=:+|-]*", cell) for cell in row):
        return None
    _rejoin(row, len(header), reader.columns)
    if any(row[len(header) :]) or (delimiter == " " and len(row) < len(header)):
        entry: Entry = Unread(f"it has {len(row)} cells, but the header has {len(header)}")
    else:
        entry = attempt("", reader.trigger, row + [""] * len(header))
    # A comment starts with #, but so may a name: "#12" heads a row, and "# 12" a comment.
    is_skipped = re.match(r"\s*#(\s|#|$)", line) or (is_comment(line) and isinstance(entry, Unread))
    return None if is_skipped else entry


def _rejoin(row: list[str], width: int, columns: Columns) -> None:
    """Put together a list of detectors, or a date and its time, that the delimiter has cut apart."""
    clock, site = r"\d+:\d\d:\S+|UTC", rf"(?i)([A-Z]\d|{'|'.join(SITES)}),?"
    follows = {"detectors": site, "gps_time": clock, "date": clock}
    for at, field in sorted((columns.by_field[field][0].at, field) for field in follows if field in columns):
        while len(row) > max(width, at + 1) and re.fullmatch(follows[field], row[at + 1]):
            row[at : at + 2] = [f"{row[at]} {row[at + 1]}"]
