"""The reply to each request on the intake socket."""

import sqlite3
from typing import Any, Protocol

from inspnest import ligolw, limits
from inspnest.errors import InputError
from inspnest.result import Result
from inspnest.text import decode, parse_json
from inspnest.triggers.coinc import read_coincidences
from inspnest.triggers.reading import from_json
from inspnest.triggers.records import Entry, Unread
from inspnest_daemon.store import Store

Reply = dict[str, Any]

_RESULTS_IN_A_REPLY = 100


class Results(Protocol):
    def results_after(self, sequence: int, count: int) -> list[Result]: ...


def answer(store: Store, frames: list[bytes]) -> Reply:
    """Take a trigger, or fetch stored results. Anything else is rejected with its cause."""
    claimed_id = None
    try:
        text = _text_of(frames)
        if ligolw.is_xml(text):
            return _summary([_take(store, entry) for entry in read_coincidences(text)])
        if _is_fetch(request := parse_json(text)):
            return _fetch(store, request)
        if isinstance(request, dict):
            claimed_id = next(
                (request[key] for key in ("id", "uid") if isinstance(request.get(key), str)), None
            )
        return _take(store, from_json(request), text, claimed_id)
    except InputError as error:
        return _reply("rejected", claimed_id, str(error))
    except sqlite3.Error as error:
        return _reply("rejected", claimed_id, f"the store failed ({error}); send it again later")


def answer_in_replay(results: Results, frames: list[bytes]) -> Reply:
    try:
        if _is_fetch(request := parse_json(_text_of(frames))):
            return _fetch(results, request)
    except InputError as error:
        return _reply("rejected", None, str(error))
    return _reply("rejected", None, "this is a replay, which takes no triggers")


def _text_of(frames: list[bytes]) -> str:
    if len(frames) != 1:
        raise InputError(f"a request is one frame, not {len(frames)}")
    try:
        return decode(frames[0], most_bytes=limits.REQUEST_BYTES)
    except InputError as error:
        raise InputError(f"the request is not JSON or XML that can be read: {error}") from None


def _take(store: Store, entry: Entry, sent: str | None = None, claimed_id: str | None = None) -> Reply:
    if isinstance(entry, Unread):
        return _reply("rejected", claimed_id, entry.message if entry.is_fault else f"skipped {entry.message}")
    earlier = store.add_trigger(entry, sent)
    if earlier is None:
        return _reply("accepted", entry.id, "stored; its result will be published")
    if earlier == entry:
        return _reply("duplicate", entry.id, "this trigger was accepted before")
    return _reply(
        "duplicate", entry.id, "this id came before with other values; to analyse these, use a new id"
    )


def _summary(replies: list[Reply]) -> Reply:
    """Answer for a file of coincidences with the best that befell any of them, and list each one's reply."""
    best = min(replies, key=lambda reply: ("accepted", "duplicate", "rejected").index(reply["status"]))
    return best | {"replies": replies} if len(replies) > 1 else best


def _is_fetch(request: Any) -> bool:
    return isinstance(request, dict) and "request" in request and "gps_time" not in request


def _fetch(results: Results, request: dict[str, Any]) -> Reply:
    since = request.get("since")
    if request["request"] != "results" or type(since) is not int or not 0 <= since < 2**63:
        raise InputError('expected a trigger, or {"request": "results", "since": SEQUENCE}')
    return {"status": "ok", "results": results.results_after(since, _RESULTS_IN_A_REPLY)}


def _reply(status: str, trigger_id: str | None, message: str) -> Reply:
    return {"status": status, "id": trigger_id, "message": message}
