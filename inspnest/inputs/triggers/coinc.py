"""Triggers from the tables of gstlal, PyCBC, MBTA and SPIIR, be they in coinc.xml or in a database."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from inspnest.common.validation import validate
from inspnest.errors import InputError
from inspnest.inputs import ligolw
from inspnest.inputs.text import parse_number
from inspnest.inputs.trigger import SampledSpectrum, Trigger
from inspnest.inputs.triggers import cells
from inspnest.inputs.triggers.records import Entry, TableReader, Unread, attempt
from inspnest.inputs.triggers.row import Archive


def read_search_tables(
    table: Callable[[str], list[ligolw.Row]], spectra: dict[str, SampledSpectrum], archive: Archive
) -> Iterator[Entry]:
    """Yield the coincidences or, if there are none, the injections. `table` gives a table's rows by name."""

    def grouped(name: str, key: str) -> dict[str, list[ligolw.Row]]:
        groups = defaultdict(list)
        for row in table(name):
            groups[row.get(key, "")].append(row)
        return groups

    if not (coincidences := table("coinc_inspiral")):
        if not (injections := table("sim_inspiral")):
            raise InputError("it holds no coincidence: it has no rows of coinc_inspiral or sim_inspiral")
        reader = TableReader(injections[0], archive)
        yield from reader.entries(([*row.values()] for row in injections), "injection")
        return
    events, links = grouped("coinc_event", "coinc_event_id"), grouped("coinc_event_map", "coinc_event_id")
    singles, slides = grouped("sngl_inspiral", "event_id"), grouped("time_slide", "time_slide_id")
    for coincidence in coincidences:
        key = coincidence.get("coinc_event_id", "")
        event = next(iter(events[key]), {})
        members = [
            single
            for link in links[key]
            if link.get("table_name", "sngl_inspiral") == "sngl_inspiral"
            for single in singles[link.get("event_id", "")]
        ]
        offsets = {parse_number(row.get("offset", "")) for row in slides[event.get("time_slide_id", "")]}
        place = f"coincidence {key.split(':')[-1]:.40}"
        if len(offsets) > 1:
            yield Unread("it is a time slide's background, not a trigger", is_fault=False).at(place)
        else:
            yield attempt(place, _trigger, event | coincidence, members, spectra)


def _trigger(row: ligolw.Row, singles: list[ligolw.Row], spectra: dict[str, SampledSpectrum]) -> Trigger:
    """The file holds no name, so one is made of what does not change when it is renamed or sent."""
    if (gps_time := end_time(row)) is None:
        raise InputError("it has no end_time")
    # Detectors that were observing but found nothing have evidence to give too.
    lists = [row.get("ifos", ""), row.get("instruments", ""), *(single.get("ifo", "") for single in singles)]
    names = sorted({name for each in lists if each for name in cells.detectors(each)})
    values = {
        "id": f"coinc-{row.get('coinc_event_id', '').split(':')[-1]}-{gps_time:.6f}",
        "gps_time": gps_time,
        "detectors": names,
        "spectra": {name: spectra[name] for name in names if name in spectra} or None,
        "far": row.get("combined_far"),
        "snr": row.get("snr"),
    }
    return validate(Trigger, values | template_of(singles, row))


def end_time(row: dict[str, Any]) -> float | None:
    return seconds + _value(row, "end_time_ns") / 1e9 if (seconds := _value(row, "end_time")) else None


def template_of(singles: Sequence[dict[str, Any]], coincidence: dict[str, Any]) -> dict[str, float]:
    """Return the loudest detector's template, or else equal masses of the common chirp mass."""
    if with_masses := [row for row in singles if _value(row, "mass1") and _value(row, "mass2")]:
        loudest = max(with_masses, key=lambda row: _value(row, "snr"))
        return {name: _value(loudest, name) for name in ("mass1", "mass2", "spin1z", "spin2z", "f_final")}
    mass = _value(coincidence, "mchirp") * 2**0.2
    return {"mass1": mass, "mass2": mass} if mass else {}


def _value(row: dict[str, Any], name: str) -> float:
    """Searches write an unused column as null or as zero."""
    if row.get(name) is None or cells.is_blank(text := str(row[name])):
        return 0.0
    if (value := parse_number(text)) is None:
        raise InputError(f"{name}: {text!r:.40} is not a number")
    return float(value)
