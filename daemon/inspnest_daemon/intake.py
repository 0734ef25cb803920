"""The reply to each request on the intake socket."""

import sqlite3
from typing import Any

from inspnest.errors import InputError
from inspnest.text import decode
from inspnest.trigger import MOST_BYTES, Trigger, parse_object
from inspnest.validation import validate
from inspnest_daemon.store import Store

_RESULTS_IN_A_REPLY = 100


def answer(store: Store, frames: list[bytes]) -> dict[str, Any]:
    """Take a trigger, or fetch stored results. Anything else is rejected with its cause."""
    claimed_id = None
    try:
        text = _text_of(frames)
        request = parse_object(text)
        if "request" in request and "gps_time" not in request:
            return _fetch(store, request)
        claimed_id = request.get("id") if isinstance(request.get("id"), str) else None
        return _take(store, validate(Trigger, request), text)
    except InputError as error:
        return _reply("rejected", claimed_id, str(error))
    except sqlite3.Error as error:
        return _reply("rejected", claimed_id, f"the store failed ({error}); send it again later")


def _text_of(frames: list[bytes]) -> str:
    if len(frames) != 1:
        raise InputError(f"a request is one frame, not {len(frames)}")
    if len(frames[0]) > MOST_BYTES:
        raise InputError(f"the request is larger than the limit of {MOST_BYTES} bytes")
    try:
        return decode(frames[0])
    except InputError as error:
        raise InputError(f"the request is not JSON: {error}") from None


def _take(store: Store, trigger: Trigger, text: str) -> dict[str, Any]:
    earlier = store.add_trigger(trigger.id, text)
    if earlier is None:
        return _reply("accepted", trigger.id, "stored; its result will be published")
    if validate(Trigger, parse_object(earlier)) == trigger:
        return _reply("duplicate", trigger.id, "this trigger was accepted before")
    return _reply(
        "duplicate", trigger.id, "this id came before with other values; to analyse these, use a new id"
    )


def _fetch(store: Store, request: dict[str, Any]) -> dict[str, Any]:
    since = request.get("since")
    if request["request"] != "results" or type(since) is not int or not 0 <= since < 2**63:
        raise InputError('expected a trigger, or {"request": "results", "since": SEQUENCE}')
    return {"status": "ok", "results": store.results_after(since, _RESULTS_IN_A_REPLY)}


def _reply(status: str, trigger_id: str | None, message: str) -> dict[str, Any]:
    return {"status": status, "id": trigger_id, "message": message}
