"""A row's GPS time, however its columns give it."""

import math
import re
import unicodedata
from typing import Any

from inspnest.errors import InputError
from inspnest.inputs.text import parse_number
from inspnest.inputs.triggers import cells
from inspnest.inputs.triggers.headings import Column
from inspnest.inputs.triggers.row import Row

EARLIEST_GPS = 1e8  # 1983; a smaller number is a spreadsheet's day count or a row number
_FIRST_RUN_UNIX = 1.441e9  # September 2015; as GPS seconds, 2025
_DAYS_TO_UNIX = {"mjd": 40_587, "jd": 2_440_587.5}
_LEAST_DECIMALS_OF_DAYS = 6
# Between detectors' times of one signal: light crosses the Earth in 0.043 s, and searches allow more.
_LONGEST_DELAY_S = 0.05


def time_of(row: Row) -> Any:
    """Return None if there is none. What is no time at all is left for validation."""
    time, date = row.get("gps_time"), None
    if time is None or re.match(r"\d+:", str(time)[:9]):
        date = row.get("date")
    if isinstance(date, str):
        columns = [row.column(name) for name in ("date", "gps_time") if name in row.columns]
        return from_date(f"{date} {time or ''}".strip(), *(each.note for each in columns), row.get("zone"))
    if isinstance(time, dict) and time:
        return _common([_seconds(row, row.column("gps_time"), each) for each in time.values() if each])
    if time is not None:
        return _seconds(row, row.column("gps_time"), time)
    return _common(list(site_times(row).values()))


def site_times(row: Row) -> dict[str, float]:
    """Searches give a detector that found nothing a time of 0 or −1."""
    given = ((column, row.cell(column)) for column in row.columns.by_field.get("site_time", ()))
    return {
        str(column.site): _seconds(row, column, value)
        for column, value in given
        if value is not None and parse_number(str(value)[:40]) not in (0, -1)
    }


def from_date(text: str, *notes: object) -> float:
    """Read a date and time. It is UTC unless it, or a note from its table, names a zone."""
    from inspnest.inputs.triggers.dates import gps_time_of

    return gps_time_of(unicodedata.normalize("NFKC", text), [str(note)[:80] for note in notes if note])


def _common(times: list[Any]) -> float | None:
    if not times:
        return None
    times = [cells.number("gps_time", time) for time in times]
    if (spread_s := max(times) - min(times)) > _LONGEST_DELAY_S:
        raise InputError(
            f"its detectors' times lie {spread_s:.2f} s apart, so it is no coincidence; a time-slid "
            "background trigger cannot be analysed at zero lag"
        )
    return round((max(times) + min(times)) / 2, 6)


def _seconds(row: Row, column: Column, value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return value
    if (count := parse_number(text := str(value)[:400])) is None:
        return from_date(text, column.note, row.get("zone")) if isinstance(value, str) else value
    words, decimals = f"{column.name} {column.note}", -int(count.as_tuple().exponent)
    if days := re.search(r"\bm?jd", words):
        if decimals < _LEAST_DECIMALS_OF_DAYS:
            raise InputError(f"{column.heading:.40} {text:.40} has been rounded; give six decimals or more")
        return _from_unix((float(count) - _DAYS_TO_UNIX[days[0]]) * 86_400)
    if "e" in text.lower() and decimals + round(-math.log10(column.unit_s)) <= 0:
        raise InputError(f"gps_time {text:.40} has been rounded; write the GPS time out with its decimals")
    seconds = float(count) * column.unit_s
    if seconds < EARLIEST_GPS and isinstance(value, str):
        raise InputError(f"gps_time {text:.40} is too small for GPS seconds; give those, or a UTC date")
    if seconds % 1 == 0 and (fraction := _fraction(row, column)):
        seconds += fraction
    if "gps" in words:
        return seconds
    if re.search("unix|posix|1970", words):
        # Programs count Unix time in seconds, or in thousandths of them, down to nanoseconds.
        return _from_unix(next((seconds / n for n in (1, 1e3, 1e6) if seconds / n < 2**32), seconds / 1e9))
    if seconds > _FIRST_RUN_UNIX and re.match("t?ime(stamp|utc)? |datetime|utc|epoch", words):
        advice = "if it is Unix time, head it unix_time"
        if seconds > 2**31:
            raise InputError(f"{column.heading:.40} {text:.40} is too large for GPS seconds; {advice}")
        row.remark(f"the column {column.heading:.40} was read as GPS seconds; {advice}")
    return seconds


def _fraction(row: Row, whole: Column) -> float:
    """Return what another column adds to whole seconds: the one of the same name, or of no name."""
    columns = [each for each in row.columns.by_field.get("fraction", ()) if each.site == whole.site]
    loose = [each for each in columns if each.name == "seconds" or "gps" in each.name + each.note]
    others = [] if whole.name.endswith("endtime") else columns
    if not (
        column := next(iter([each for each in columns if each.name == whole.name] or loose or others), None)
    ):
        return 0.0
    fraction = cells.number(column.heading, row.cell(column) or 0) * column.unit_s
    return fraction % 1 if fraction > EARLIEST_GPS else fraction


def _from_unix(seconds: float) -> float:
    from inspnest.inputs.triggers.dates import gps_time_of_unix

    return gps_time_of_unix(seconds)
