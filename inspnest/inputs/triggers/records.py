"""From a record, be it a table's row or a JSON object, to a trigger."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from inspnest.common.validation import validate
from inspnest.errors import InputError
from inspnest.inputs.superevents import Alert, message_digest
from inspnest.inputs.text import parse_number
from inspnest.inputs.trigger import Trigger
from inspnest.inputs.triggers import cells
from inspnest.inputs.triggers.headings import columns_of
from inspnest.inputs.triggers.row import Archive, Row
from inspnest.inputs.triggers.template import template_in
from inspnest.inputs.triggers.times import site_times, time_of

_YEAR_S = 31_557_600
_PERIODS_S = {r"y(ea)?r|\by\b|annu": _YEAR_S, "month": _YEAR_S / 12, r"day|\bd\b": 86_400, r"hz|^s$|sec": 1}
_MOST_NAMED = 20


class Retraction(NamedTuple):
    """An alert that retracts a superevent, or takes that back."""

    alert: Alert
    message: dict[str, Any]  # that says the same to a service


@dataclass(frozen=True)
class Unread:
    """Something in a file that gave no trigger."""

    message: str
    is_fault: bool = True  # else it is sound, but nothing for us
    retraction: Retraction | None = None

    def at(self, place: str) -> "Unread":
        return replace(self, message=f"{place}: {self.message}")


Entry = Trigger | Unread


def attempt(place: str, read: Callable[..., Entry], *arguments: object) -> Entry:
    """Turn a fault into an entry that says where it is, so that it stops no other."""
    try:
        entry = read(*arguments)
    except InputError as error:
        entry = Unread(str(error))
    return entry.at(place) if place and isinstance(entry, Unread) else entry


def skipped(name: object, reason: str) -> Unread:
    return Unread(f"{name!r:.40} is no trigger of ours: {reason}", is_fault=False)


def not_a_binary(name: object, event: dict[str, Any]) -> Unread | None:
    """Skip an alert's event unless it is a compact binary, which the burst searches for BBH find too."""
    group, search = str(event.get("group", "CBC")), str(event.get("search")).upper()
    if group.lower() in ("cbc", "test") or (group.lower(), search) == ("burst", "BBH"):
        return None
    return skipped(name, f"it is an event of the {group:.40} group, not a compact-binary trigger")


def retracted(name: object, message: dict[str, Any], *, is_retracted: bool, **order: Any) -> Unread:
    """`order` is what else the alert says of its place among the others."""
    notice = skipped(name, "it is a retraction" if is_retracted else "it takes back a retraction")
    if not (isinstance(name, str) and name.isprintable() and 0 < len(name) <= 200):
        return notice
    alert = Alert(
        superevent=name, is_retracted=is_retracted, is_update=True, digest=message_digest(message), **order
    )
    return replace(notice, retraction=Retraction(alert, message))


def created_gps(created: object) -> float | None:
    """Return when an alert or a label was made, or None if that is unreadable. It only orders alerts."""
    from inspnest.inputs.triggers.dates import gps_time_of

    with suppress(InputError, ValueError):
        return gps_time_of(created) if isinstance(created, str) else None
    return None


class TableReader:
    """Turns rows into triggers, and remarks on the columns that the first of them left unused."""

    def __init__(self, headings: Iterable[str], archive: Archive) -> None:
        self.columns, self._archive, self._is_first = columns_of(headings), archive, True

    def trigger(self, values: Sequence[Any]) -> Trigger:
        row = Row(self.columns, values, self._archive.remark)
        trigger = _trigger(row, self._archive.usual)
        if self._is_first:
            self._is_first = False
            unused = [name for at, name in enumerate(self.columns.headings) if name and at not in row.used]
            if unused:
                names = ", ".join(f"{name:.40}" for name in unused[:_MOST_NAMED])
                more = f" and {len(unused) - _MOST_NAMED} more" if unused[_MOST_NAMED:] else ""
                row.remark(f"these columns were not used: {names}{more}")
        return trigger

    def entries(self, rows: Iterable[Sequence[Any]], place: str = "row") -> Iterator[Entry]:
        return (attempt(f"{place} {number}", self.trigger, row) for number, row in enumerate(rows, start=1))


def to_trigger(record: dict[str, Any], archive: Archive, *, is_alone: bool) -> Trigger:
    """A record that is alone, and no row of an archive, must give its id and its detectors."""
    row = Row(columns_of(record), list(record.values()), archive.remark)
    return _trigger(row, None if is_alone else archive.usual)


def _trigger(row: Row, usual: Sequence[str] | None) -> Trigger:
    """In an archive, the `usual` detectors stand in for a missing column, and the time for a missing id."""
    plain = "id", "spectra", "snr", "superevent_link", "sub_solar", "f_final"
    values = {name: row.get(name) for name in plain} | {"time_window": _window_s(row)}
    values |= {"gps_time": time_of(row), "far": _far_hz(row), "detectors": _detectors(row, usual)}
    if usual is not None and values["id"] is None:
        is_time = isinstance(seconds := values["gps_time"], int | float) and abs(seconds) < 2**31
        values["id"] = f"{seconds:.6f}" if is_time else "?"
    given = {name: value for name, value in values.items() if value is not None}
    return validate(Trigger, given | template_in(row))


def _detectors(row: Row, usual: Sequence[str] | None) -> object:
    if "detectors" not in row.columns:
        return usual or list(site_times(row)) or None
    return cells.detectors(names) if isinstance(names := row.get("detectors"), str) else names


def _window_s(row: Row) -> float | None:
    if (value := row.get("time_window")) is None:
        return None
    column = row.column("time_window")
    return cells.number(column.heading, value) * column.unit_s


def _far_hz(row: Row) -> float | None:
    """A catalogue may give a limit, as `<1e-5`. What is no rate at all is no reason to refuse a trigger."""
    for name, usual_s in (("far", 1), ("ifar", _YEAR_S)):
        if (value := float(parse_number(str(row.get(name))[:40].lstrip("<>≤≥=~ ")) or 0)) > 0:
            note = row.column(name).note
            period_s = next((each for words, each in _PERIODS_S.items() if re.search(words, note)), usual_s)
            return value / period_s if name == "far" else 1 / (value * period_s)
    return None
