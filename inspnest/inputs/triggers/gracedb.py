"""Triggers from GraceDB's events and superevents, and from the igwn-alert messages about them."""

from typing import Any

from inspnest.common.validation import validate
from inspnest.errors import InputError
from inspnest.inputs.superevents import message_digest
from inspnest.inputs.trigger import Trigger
from inspnest.inputs.triggers import cells
from inspnest.inputs.triggers.coinc import end_time, template_of
from inspnest.inputs.triggers.records import Entry, created_gps, not_a_binary, retracted, skipped

_LONGEST_MISMATCH_S = 1.0
_RETRACTING_LABEL = "ADVNO"  # an advocate's no, on which the alert system sends a retraction


def is_from_gracedb(record: dict[str, Any]) -> bool:
    marks = {"alert_type", "extra_attributes", "preferred_event", "preferred_event_data"}
    return "gps_time" not in record and bool(record.keys() & marks or {"graceid", "group"} <= record.keys())


def read_gracedb(record: dict[str, Any]) -> Entry:
    name = record.get("uid") or record.get("superevent_id") or record.get("graceid")
    kind, message = str(record.get("alert_type", "update")).lower(), record
    if "alert_type" in record:
        if (
            kind in ("label_added", "label_removed")
            and _part(record, "data").get("name") == _RETRACTING_LABEL
        ):
            return retracted(
                name,
                message,
                is_retracted=kind == "label_added",
                created_gps=created_gps(record["data"].get("created")),
                event_count=_event_count(_part(record, "object")),
            )
        if kind not in ("new", "update"):
            return skipped(name, f"a {record['alert_type']!s:.40} alert brings no new or changed event")
        record = _part(record, "object") or _part(record, "data")
        name = name or record.get("superevent_id") or record.get("graceid")
    event = _part(record, "preferred_event_data") or record
    if "gpstime" not in event and "instruments" not in event:
        return skipped(name, "it does not hold the event's own data; send its preferred event")
    if unread := not_a_binary(name, event):
        return unread
    extras = _part(event, "extra_attributes")
    singles = [row for row in _listed(extras.get("SingleInspiral")) if isinstance(row, dict)]
    instruments = event.get("instruments")
    values = {
        "id": name,
        "gps_time": event.get("gpstime"),
        "detectors": cells.detectors(instruments) if isinstance(instruments, str) else instruments,
        "far": event.get("far") or record.get("far"),
        "snr": _part(extras, "CoincInspiral").get("snr"),
    }
    if str(event.get("search")).upper() == "SSM":
        values["sub_solar"] = True
    if event is not record and (preferred := event.get("graceid") or record.get("preferred_event")):
        link = {"superevent": str(name), "preferred_event": str(preferred), "is_update": kind == "update"}
        labels = [
            each.get("name") if isinstance(each, dict) else each for each in _listed(record.get("labels"))
        ]
        values["superevent_link"] = link | {
            "event_count": _event_count(record),
            "is_retracted": None if record.get("labels") is None else _RETRACTING_LABEL in labels,
            "digest": message_digest(message),
        }
    trigger = validate(Trigger, values | template_of(singles, _part(extras, "CoincInspiral")))
    times = [time for row in (_part(extras, "CoincInspiral"), *singles) if (time := end_time(row))]
    if times and min(abs(time - trigger.gps_time) for time in times) > _LONGEST_MISMATCH_S:
        raise InputError(f"its gpstime of {trigger.gps_time:.3f} contradicts its end_time of {times[0]:.3f}")
    return trigger


def _event_count(superevent: dict[str, Any]) -> int | None:
    return len(members) if isinstance(members := superevent.get("gw_events"), list) else None


def _part(record: dict[str, Any], key: str) -> dict[str, Any]:
    return record[key] if isinstance(record.get(key), dict) else {}


def _listed(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]
