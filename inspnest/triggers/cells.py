"""Times and lists of detectors, as people and spreadsheets write them."""

import re
import unicodedata
import warnings
from datetime import UTC, datetime

from inspnest.errors import InputError
from inspnest.text import parse_number

_BLANKS = {"", "-", "--", "–", "—", "?", "na", "n/a", "#n/a", "nan", "none", "null", "\\n"}
_SITES = {"H": "H1", "L": "L1", "V": "V1", "K": "K1", "I": "I1", "G": "G1", "T": "T1"}
_EARLIEST_GPS = 1e8  # 1983; a smaller number is a spreadsheet's day count or a row number


def tidy(cell: str) -> str:
    """Trim a cell, and undo a spreadsheet's ="..." around text."""
    cell = cell.strip().strip("\u200b\u200e\u200f\u2060\ufeff").strip()
    return cell[2:-1] if re.fullmatch(r'="[^"]*"', cell) else cell


def is_blank(cell: str) -> bool:
    return cell.strip().lower() in _BLANKS


def detectors(cell: str) -> list[str]:
    """Read `H1 L1`, `h1,l1`, `H1L1`, `HL` and the like. What is none of these is left for validation."""
    text = re.sub(r"""\bAND\b|[\s,;+/|&_'"()\[\]{}-]""", "", unicodedata.normalize("NFKC", cell).upper())
    if not re.fullmatch(r"([A-Z]\d?){1,9}", text):
        return [cell]
    return [_SITES.get(name, name) for name in re.findall(r"[A-Z]\d?", text)]


def gps_time(cell: str) -> float:
    """Read GPS seconds, or a date and time, which is UTC unless it gives an offset."""
    if (seconds := parse_number(cell)) is None:
        return _from_date(unicodedata.normalize("NFKC", cell))
    if "e" in cell.lower() and int(seconds.as_tuple().exponent) >= 0:
        raise InputError(f"gps_time {cell:.40} has been rounded; write the GPS time out with its decimals")
    if seconds < _EARLIEST_GPS:
        raise InputError(f"gps_time {cell:.40} is too small for GPS seconds; give those, or a UTC date")
    return float(seconds)


def _from_date(cell: str) -> float:
    import lal

    if len(cell) > 100 or not re.search(r"\d:\d\d:\d\d|T\d{6}", cell, re.IGNORECASE):
        raise InputError(f"gps_time {cell!r:.50} is neither GPS seconds nor a UTC date with seconds")
    readings = _readings(cell)
    if len(readings) > 1:
        raise InputError(f"gps_time {cell!r:.50} can be read in several ways; write it as YYYY-MM-DD")
    if not readings or not 1983 < (moment := readings.pop()).year < 2048:
        raise InputError(f"gps_time {cell!r:.50} is not a UTC date such as 2015-09-14 09:50:45.42")
    return round(lal.UTCToGPS(moment.utctimetuple()) + moment.microsecond / 1e6, 6)


def _readings(cell: str) -> set[datetime]:
    """Return each moment that the text could mean. A part that is missing shows up as two."""
    from dateutil import parser

    year_leads, dotted = re.match(r"\d{4}", cell), re.match(r"\d+\.\d+\.\d{4}", cell)
    orders = [(False, True)] if year_leads else [(True, False)] if dotted else [(True, False), (False, False)]
    orders += [] if re.search(r"(?<![.,\d])\d{4}|\.\d{4} ", cell) else [(False, True)]
    readings = set()
    for day_first, year_first in orders:
        for default in (datetime(2000, 1, 1), datetime(2001, 3, 2)):
            try:
                with warnings.catch_warnings(action="error"):  # of a time zone that it does not know
                    moment = parser.parse(cell, default=default, dayfirst=day_first, yearfirst=year_first)
                readings.add(moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC))
            except (ValueError, OverflowError, Warning):
                continue
    return readings
