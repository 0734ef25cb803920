"""The reply to each request on the intake socket."""

import logging
import sqlite3
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from inspnest.common import limits
from inspnest.errors import InputError, InspnestError
from inspnest.inputs import ligolw
from inspnest.inputs.superevents import Delivery
from inspnest.inputs.text import decode, parse_json
from inspnest.inputs.trigger import Trigger
from inspnest.inputs.triggers.reading import from_json, from_xml
from inspnest.inputs.triggers.records import Entry, Unread
from inspnest.inputs.triggers.row import Archive

Reply = dict[str, Any]

_RESULTS_IN_A_REPLY = 100
_PENDING = "it has been accepted, and is not yet answered"
_REQUESTS = (
    'expected a trigger, {"request": "results", "since": SEQUENCE}, {"request": "result", "id": ID}, '
    '{"request": "event", "event": NAME} or {"request": "status"}'
)

_log = logging.getLogger(__name__)


class RetryLaterError(InspnestError):
    """A valid trigger cannot be accepted now."""


class Admission(NamedTuple):
    trigger: Trigger  # as it is stored, now or from before
    is_new: bool
    supersedes: str | None = None
    is_outdated: bool = False  # the alert gives way to that of `trigger`, which stays current


class Results(Protocol):
    def published_after(self, sequence: int, count: int) -> list[dict[str, Any]]: ...


class Records(Results, Protocol):
    def trigger(self, trigger_id: str) -> Trigger | None: ...

    def result(self, trigger_id: str) -> dict[str, Any] | None: ...

    def revisions(self, event: str) -> list[Trigger]: ...

    def add_alert(self, delivery: Delivery) -> None: ...

    def is_retracted(self, event: str) -> bool: ...


@dataclass(frozen=True)
class RequestHandler:
    """The service's intake. `note` is told of each reply to a trigger."""

    admit: Callable[[Trigger, str | None, float | None], Admission]
    records: Records
    status: Callable[[], Mapping[str, object]]
    note: Callable[[Reply], None]

    def answer(self, frames: list[bytes], broker_unix: float | None = None) -> Reply:
        """Take a trigger, or answer a query. Anything else is rejected with its cause.

        `broker_unix` is the time that Kafka gave the message, if it came that way.
        """
        claimed_id = None
        try:
            text = _text_of(frames)
            if ligolw.is_xml(text):
                return _summary(
                    [self.take(entry, broker_unix=broker_unix) for entry in from_xml(text, Archive())]
                )
            if _is_query(request := parse_json(text)):
                return self._query(request)
            if isinstance(request, dict):
                names = (request.get(key) for key in ("id", "uid"))
                claimed_id = next((name for name in names if isinstance(name, str)), None)
            return self.take(from_json(request), text, claimed_id, broker_unix)
        except InputError as error:
            return self.take(Unread(str(error)), claimed_id=claimed_id)
        except sqlite3.Error as error:
            return _later(claimed_id, f"the store failed ({error})")
        except Exception as error:  # no request may stop the service
            _log.exception("internal error on a request", extra={"id": claimed_id})
            return self.take(Unread(f"internal error: {type(error).__name__}"), claimed_id=claimed_id)

    def take(
        self,
        entry: Entry,
        sent: str | None = None,
        claimed_id: str | None = None,
        broker_unix: float | None = None,
    ) -> Reply:
        try:
            if isinstance(entry, Unread):
                reply = self._decline(entry, claimed_id, broker_unix)
            else:
                reply = self._offer(entry, sent, broker_unix)
        except (RetryLaterError, sqlite3.Error) as error:
            cause = str(error) if isinstance(error, RetryLaterError) else f"the store failed ({error})"
            reply = _later(claimed_id if isinstance(entry, Unread) else entry.id, cause)
        self.note(reply)
        return reply

    def _decline(self, entry: Unread, claimed_id: str | None, broker_unix: float | None) -> Reply:
        if entry.is_fault:
            return _reply("rejected", claimed_id, entry.message)
        reply = _reply("rejected", claimed_id, f"skipped {entry.message}") | {"skipped": True}
        if not entry.retraction:
            return reply
        self.records.add_alert(Delivery(alert := entry.retraction.alert, broker_unix))
        return reply | {"id": alert.superevent, "retracted": self.records.is_retracted(alert.superevent)}

    def _offer(self, trigger: Trigger, sent: str | None, broker_unix: float | None) -> Reply:
        kept, is_new, supersedes, is_outdated = self.admit(trigger, sent, broker_unix)
        if is_outdated:
            message = "a later or fuller alert about this superevent has come, so this one is not analysed"
            return _reply("duplicate", kept.id, message) | {"outdated": True}
        if is_new:
            reply = _reply("accepted", kept.id, "stored; its result will be published")
            return reply | {"event": kept.event, "supersedes": supersedes} if kept.event else reply
        if not (changed := differences(trigger, kept)):
            return _reply("duplicate", kept.id, "this trigger was accepted before")
        message = (
            f"this id came before with other values of {', '.join(changed)}; to analyse these, use a new id"
        )
        return _reply("duplicate", kept.id, message) | {"differs": True}

    def _current(self, event: str) -> Reply:
        """Return a superevent's current result, or `pending` while its newest revision is unanswered."""
        if not (revisions := self.records.revisions(event)):
            return _reply("unknown", event, "no alert about this superevent has been accepted")
        current = revisions[-1].id
        result = self.records.result(current)
        reply = {"status": "ok", "result": result} if result else _reply("pending", current, _PENDING)
        return reply | {"retracted": True} if self.records.is_retracted(event) else reply

    def _query(self, request: dict[str, Any]) -> Reply:
        if request["request"] == "status":
            return {"status": "ok", **self.status()}
        if request["request"] == "event" and isinstance(event := request.get("event"), str):
            return self._current(event.encode(errors="replace").decode())
        if request["request"] != "result" or not isinstance(name := request.get("id"), str):
            return _fetch(self.records, request)
        if self.records.trigger(name.encode(errors="replace").decode()) is None:
            return _reply("unknown", name, "no trigger of this id has been accepted")
        if result := self.records.result(name.encode(errors="replace").decode()):
            return {"status": "ok", "result": result}
        return _reply("pending", name, _PENDING)


def differences(trigger: Trigger, earlier: Trigger) -> list[str]:
    """Return the fields in which they differ, but for names. A superevent's rate changes routinely."""
    aside = ("id", "superevent_link", "far" if trigger.event else None)
    fields = (name for name in Trigger.model_fields if name not in aside)
    return [name for name in fields if getattr(trigger, name) != getattr(earlier, name)]


def answer_in_replay(results: Results, frames: list[bytes]) -> Reply:
    try:
        if _is_query(request := parse_json(_text_of(frames))) and request["request"] == "results":
            return _fetch(results, request)
    except InputError as error:
        return _reply("rejected", None, str(error))
    return _reply("rejected", None, "this is a replay, which takes no triggers and only lists its results")


def _text_of(frames: list[bytes]) -> str:
    if len(frames) != 1:
        raise InputError(f"a request is one frame, not {len(frames)}")
    try:
        return decode(frames[0], most_bytes=limits.REQUEST_BYTES)
    except InputError as error:
        raise InputError(f"the request is not JSON or XML that can be read: {error}") from None


def _summary(replies: list[Reply]) -> Reply:
    """Answer for a file of coincidences, and list each one's reply.

    Any that must be sent again speaks for them all; otherwise the one that fared best does.
    """
    order = ("accepted", "duplicate", "rejected")
    best = min(replies, key=lambda reply: -1 if reply.get("retry") else order.index(reply["status"]))
    return best | {"replies": replies} if len(replies) > 1 else best


def _is_query(request: object) -> bool:
    return isinstance(request, dict) and "request" in request and "gps_time" not in request


def _fetch(results: Results, request: dict[str, Any]) -> Reply:
    since = request.get("since")
    if request["request"] != "results" or type(since) is not int or not 0 <= since < 2**63:
        raise InputError(_REQUESTS)
    return {"status": "ok", "results": results.published_after(since, _RESULTS_IN_A_REPLY)}


def _later(trigger_id: str | None, cause: str) -> Reply:
    return _reply("rejected", trigger_id, f"{cause}; retry later") | {"retry": True}


def _reply(status: str, trigger_id: str | None, message: str) -> Reply:
    return {"status": status, "id": trigger_id, "message": message}
