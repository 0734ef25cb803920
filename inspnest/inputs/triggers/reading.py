"""Triggers from any file or message. Its content tells its format, and its name does not matter."""

import functools
import io
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from inspnest.common import limits
from inspnest.errors import InputError
from inspnest.inputs import ligolw
from inspnest.inputs.marks import Kind, kind_of
from inspnest.inputs.text import parse_json, read_text
from inspnest.inputs.trigger import Trigger
from inspnest.inputs.triggers import alerts, bilby, gwosc
from inspnest.inputs.triggers.coinc import read_search_tables
from inspnest.inputs.triggers.databases import read_database
from inspnest.inputs.triggers.gracedb import is_from_gracedb, read_gracedb
from inspnest.inputs.triggers.records import Entry, Unread, attempt, to_trigger
from inspnest.inputs.triggers.row import Archive
from inspnest.inputs.triggers.tables import read_table

Remark = Callable[[str], None]

_MOST_FAULTS = 100  # that are read past, in search of a file's one trigger


def read_entries(path: Path, usual: Sequence[str] = (), remark: Remark | None = None) -> Iterator[Entry]:
    """Yield a file's triggers, and what gave none. Rows without detectors take the `usual` ones.

    `remark` is told once of each thing that the user should know of how the file was understood.
    """

    @functools.cache
    def once(text: str) -> None:
        if remark:
            remark(f"{path}: {text}")

    archive = Archive(usual, once)
    try:
        kind = kind_of(path)
        text = read_text(path, most_bytes=limits.FILE_BYTES) if kind == "text" else ""
    except InputError as error:
        yield Unread(str(error))
        return
    try:
        for entry in _parse(text, archive) if kind == "text" else _read_binary(path, kind, archive):
            yield entry.at(str(path)) if isinstance(entry, Unread) else entry
    except InputError as error:
        yield Unread(f"{path}: {error}")


def read_trigger(path: Path, usual: Sequence[str] = (), remark: Remark | None = None) -> Trigger:
    """Return the trigger of a file that must hold just one. No more is read than it takes to tell."""
    trigger, faults, skips = None, list[Unread](), list[Unread]()
    for entry in read_entries(path, usual, remark):
        if isinstance(entry, Unread):
            (faults if entry.is_fault else skips).append(entry)
        elif trigger:
            raise InputError(f"{path} holds several triggers, not one; use inspnest replay")
        else:
            trigger = entry
        if len(faults) > _MOST_FAULTS:
            break
    if faults:
        raise InputError(faults[0].message)
    if not trigger:
        raise InputError(f"skipped {skips[0].message}" if skips else f"{path} holds no trigger")
    return trigger


def from_json(record: object, archive: Archive | None = None, *, is_alone: bool = True) -> Entry:
    if not isinstance(record, dict):
        raise InputError('expected one JSON object, with "id", "gps_time" and "detectors"')
    if alerts.is_public_alert(record):
        return alerts.read_public_alert(record)
    if is_from_gracedb(record):
        return read_gracedb(record)
    return to_trigger(record, archive or Archive(), is_alone=is_alone)


def from_xml(text: str, archive: Archive) -> Iterator[Entry]:
    if alerts.is_voevent(document := ligolw.parse_xml(text)):
        return iter([attempt("", alerts.read_voevent, document)])
    ligolw.check_root(document)
    return read_search_tables(functools.partial(ligolw.table, document), ligolw.spectra(document), archive)


def _read_binary(path: Path, kind: Kind, archive: Archive) -> Iterator[Entry]:
    if kind == "hdf5":  # of which only some columns are read
        from inspnest.inputs.triggers.catalogues import read_catalogue

        return read_catalogue(path, archive)
    if path.stat().st_size > limits.FILE_BYTES:
        raise InputError(f"it is larger than the limit of {limits.FILE_BYTES >> 20} MiB")
    if kind == "sqlite":
        return read_database(path, archive)
    if kind == "zip":
        from inspnest.inputs.triggers.workbooks import read_workbook

        return read_workbook(path, archive)
    if kind == "avro":
        raise InputError(
            "it is an Avro alert, as SCiMMA sends; give the same alert's JSON or VOEvent from GCN"
        )
    raise InputError(f"triggers are not read from {kind} files; save them as CSV")


def _parse(text: str, archive: Archive) -> Iterator[Entry]:
    if not text or text.isspace():
        raise InputError("it is empty")
    if ligolw.is_xml(text):
        return from_xml(text, archive)
    if re.search(r"^TITLE:\s+GCN/", text[:10_000], re.MULTILINE):
        raise InputError(
            "it is a GCN notice in the classic text format; give the same alert's JSON or VOEvent"
        )
    if re.match(r'\s*(\{|\[\s*([\[\]{]|"?\d{4}))', text) or re.search(
        r'^ *\{ *"', text[:10_000], re.MULTILINE
    ):
        return _read_json(text, archive)
    return read_table(io.StringIO(text), archive)


def _read_json(text: str, archive: Archive) -> Iterator[Entry]:
    def item(value: object) -> Entry:
        record = {"gps_time": value} if isinstance(value, float | int | str) else value  # of a bare list
        return from_json(record, archive, is_alone=False)

    try:
        whole = parse_json(text)
    except InputError:
        if not re.search(r"^ ?\{.*\} *$", text[:1_000_000], re.MULTILINE) or "\n" not in text.strip():
            raise
        for number, line in enumerate(io.StringIO(text), start=1):
            if line.strip() and not line.lstrip().startswith("#"):
                yield attempt(f"row {number}", lambda row: item(parse_json(row)), line)
        return
    if columns := bilby.injection_columns(whole):
        yield from bilby.read_injections(columns, archive)
        return
    if remark := gwosc.paging_remark(whole):
        archive.remark(remark)
    if events := gwosc.events_in(whole):
        yield from gwosc.read_events(events, archive)
        return
    if isinstance(whole, dict):  # GraceDB wraps the results of a query
        whole = next((whole[key] for key in ("events", "superevents") if _is_query(whole, key)), whole)
    if isinstance(whole, list):
        yield from (attempt(f"item {n}", item, each) for n, each in enumerate(whole, start=1))
    else:
        yield attempt("", from_json, whole, archive)


def _is_query(record: dict[str, Any], key: str) -> bool:
    return isinstance(record.get(key), list) and "gps_time" not in record and not is_from_gracedb(record)
