"""Triggers from the JSON of GWOSC's event API, in either version, and of its community catalogues.

Its CSV is a table like any other.
"""

from collections.abc import Iterator
from typing import Any

from inspnest.inputs.triggers.records import Entry, attempt, to_trigger
from inspnest.inputs.triggers.row import Archive


def events_in(whole: object) -> list[dict[str, Any]]:
    """Return GWOSC's events, which are none if this is other JSON."""
    if not isinstance(whole, dict) or "gps_time" in whole:
        return []
    if isinstance(events := whole.get("events"), dict):
        return [{"event": key} | event for key, event in events.items() if isinstance(event, dict)]
    listed = next((whole[key] for key in ("results", "events") if isinstance(whole.get(key), list)), [whole])
    marks = {"commonName", "shortName", "catalog", "default_parameters", "pe_sets", "event_name"}
    return [
        each
        for each in listed
        if isinstance(each, dict) and marks & each.keys() and {"gps", "GPS"} & each.keys()
    ]


def paging_remark(whole: object) -> str | None:
    """GWOSC and GraceDB give a long list a page at a time, each with the address of the next."""
    if not isinstance(whole, dict):
        return None
    links = whole["links"] if isinstance(whole.get("links"), dict) else whole
    if links.get("next") or links.get("previous"):
        return (
            "it is one page of a longer list, and the other pages were not read; save and give each of them"
        )
    return None


def read_events(events: list[dict[str, Any]], archive: Archive) -> Iterator[Entry]:
    for number, event in enumerate(events, start=1):
        yield attempt(f"event {number}", _trigger, event, archive)


def _trigger(event: dict[str, Any], archive: Archive) -> Entry:
    record = {str(each.get("name")): each.get("best") for each in _listed(event, "default_parameters")}
    # A community catalogue lists its searches' results and its sets of estimates.
    estimates = sorted(_listed(event, "pe_sets"), key=lambda each: not each.get("is_preferred"))
    for found in (*_listed(event, "search")[:1], *estimates[:1]):
        record |= {
            str(each.get("parameter_name")): each.get("median") for each in _listed(found, "parameters")
        }
    record |= event
    record["far (1/yr)"] = record.pop("far", None)
    with_strain = sorted({str(each.get("detector")) for each in _listed(event, "strain")})
    usual = [name for name in archive.usual if name in with_strain] or archive.usual or with_strain
    if not record.get("detectors"):
        record.pop("detectors", None)
    return to_trigger(record, Archive(usual, archive.remark), is_alone=False)


def _listed(event: dict[str, Any], key: str) -> list[dict[str, Any]]:
    return [each for each in event[key] if isinstance(each, dict)] if isinstance(event.get(key), list) else []
