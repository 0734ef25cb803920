"""Triggers from the public alerts that GCN sends, as JSON or as VOEvent. They give no masses."""

from typing import Any
from xml.etree.ElementTree import Element

from inspnest.inputs.superevents import SupereventLink, message_digest
from inspnest.inputs.triggers.records import Entry, created_gps, not_a_binary, retracted, skipped, to_trigger
from inspnest.inputs.triggers.row import Archive


def is_public_alert(record: dict[str, Any]) -> bool:
    return {"alert_type", "superevent_id", "event"} <= record.keys() and "gps_time" not in record


def read_public_alert(record: dict[str, Any]) -> Entry:
    event = record["event"] if isinstance(record["event"], dict) else {}
    return _trigger(
        record["superevent_id"], record["alert_type"], event | {"created": record.get("time_created")}
    )


def is_voevent(document: Element) -> bool:
    return document.tag.split(":")[-1] == "VOEvent"


def read_voevent(document: Element) -> Entry:
    event: dict[str, str | None] = {}
    for element in document.iter():
        if (tag := element.tag.split(":")[-1]) == "Param":
            event.setdefault(element.get("name", "").lower(), element.get("value"))
        elif tag in ("ISOTime", "Date"):
            event["time" if tag == "ISOTime" else "created"] = (element.text or "").strip()
    if not event.get("graceid"):
        return skipped(document.get("ivorn"), "it is no gravitational-wave alert, as it has no GraceID")
    return _trigger(event["graceid"], event.get("alerttype"), event)


def _trigger(name: object, kind: object, event: dict[str, Any]) -> Entry:
    if str(kind).lower() == "retraction":
        message = {"alert_type": "RETRACTION", "superevent_id": name, "event": None}
        return retracted(name, message, is_retracted=True, is_public=True)
    if unread := not_a_binary(name, event):
        return unread
    record = {"id": name} | {key: event.get(key) for key in ("time", "instruments", "far")}
    if str(event.get("search")).upper() == "SSM":
        record["sub_solar"] = True
    trigger = to_trigger(record, Archive(), is_alone=True)
    # It does not name the preferred event, but another one has another time.
    link = SupereventLink(
        superevent=trigger.id,
        preferred_event=f"{trigger.gps_time:.3f}",
        is_update=True,
        is_public=True,
        created_gps=created_gps(event.get("created")),
        digest=message_digest([kind, event]),
    )
    return trigger.model_copy(update={"superevent_link": link})
