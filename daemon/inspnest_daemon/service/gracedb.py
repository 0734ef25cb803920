"""Posts verdicts to a GraceDB server. The store lists those still pending, so a restart loses none."""

import asyncio
import html
import logging
import re
import sqlite3
import time
from typing import NamedTuple

from inspnest.errors import InputError
from inspnest.products.wording import explain
from inspnest.result import Result, to_json
from inspnest_daemon.config import GraceDbSettings
from inspnest_daemon.service.store import PendingPost, Store
from inspnest_daemon.status import PostsState

# An id goes into the URL, so it must be an event's or a superevent's.
_EVENT = re.compile(r"[GHMTED][0-9]+|(?i:[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12})")
_SUPEREVENT = re.compile(r"[TM]?(S[0-9]+[A-Za-z]*|GW[0-9]{6}([A-Za-z]*|_[0-9]{6}))")
_HOPELESS = (400, 410)
_NOT_FOUND = 404  # as a private event is, to a client whose credentials the server does not take
_NOT_FOUND_FOR_S = 86_400.0
_TIMEOUT_S = 10.0
_FIRST_RETRY_S, _LAST_RETRY_S = 1.0, 300.0

_log = logging.getLogger(__name__)


class _Retry(NamedTuple):
    due: float
    delay_s: float
    cause: str


class Poster:
    def __init__(self, settings: GraceDbSettings, store: Store) -> None:
        try:
            from ligo.gracedb.rest import GraceDb
        except ImportError:
            raise InputError('gracedb.url needs the package ligo-gracedb: pip install ".[gracedb]"') from None

        class Impatient(GraceDb):
            def request(self, *arguments: object, **options: object) -> object:
                return super().request(*arguments, **options | {"timeout": _TIMEOUT_S})

        # Each attempt has a new client, which finds any renewed credentials.
        access = {"fail_if_noauth": True} if settings.authenticate else {"force_noauth": True}
        self._connect = lambda: Impatient(settings.url, retries=0, **access)
        self._labels, self._store = settings.labels, store
        self._retries: dict[int, _Retry] = {}
        self._pending: list[PendingPost] = []
        self._refused, self._succeeded = 0, -_LAST_RETRY_S

    def state(self) -> PostsState:
        return {
            "unposted": len(self._pending),
            "oldest_s": round(time.time() - self._pending[0].stored_unix, 1) if self._pending else 0.0,
            "failing": len(self._retries),
            "refused": self._refused,
            "fault": next((retry.cause for retry in reversed(self._retries.values())), None),
        }

    async def run(self) -> None:
        """A post that fails holds up no other, and a new one goes before any that is tried again."""
        while True:
            now, self._pending = time.monotonic(), self._store.unposted()
            due = {
                pending: self._retries[pending.sequence].due if pending.sequence in self._retries else 0
                for pending in self._pending
            }
            pending = min(due, key=due.__getitem__, default=None)
            if not (pending and due[pending] <= now and await self._try(pending)):
                await asyncio.sleep(0.25)

    async def _try(self, pending: PendingPost) -> bool:
        (result,) = self._store.results_after(pending.sequence - 1, 1)
        facts, name = {"id": result["id"]}, result["event"] or result["id"]
        try:
            if not (_EVENT.fullmatch(name) or _SUPEREVENT.fullmatch(name)):
                _log.info("not posted, as its id is not GraceDB's", extra=facts)
            elif successor := self._store.successor(result["id"]):
                _log.info("not posted, as %s supersedes it", successor, extra=facts)
            elif refusal := await self._post(name, result, pending):
                self._refused += 1
                _log.error("GraceDB refused it for good: %s", refusal, extra=facts)
            self._store.mark_posted(pending.sequence, is_finished=True)
        except Exception as error:
            last = self._retries.pop(pending.sequence, None)
            delay_s = min(2 * last.delay_s, _LAST_RETRY_S) if last else _FIRST_RETRY_S
            self._retries[pending.sequence] = _Retry(time.monotonic() + delay_s, delay_s, f"{error!s:.300}")
            where = "the store" if isinstance(error, sqlite3.Error) else "GraceDB"
            _log.warning("%s failed, and is tried again in %g s: %s", where, delay_s, error, extra=facts)
            return False
        self._retries.pop(pending.sequence, None)
        return True

    async def _post(self, name: str, result: Result, pending: PendingPost) -> str | None:
        """Return why it can never be posted, if so."""
        try:
            if not pending.is_logged:
                await self._call("write_log", name, _message(result), "result.json", to_json(result).encode())
                self._store.mark_posted(pending.sequence, is_finished=False)
            await self._relabel(name, self._labels.get(result["verdict"]))
        except NameError as error:  # the client's word for an unknown label
            return str(error)
        except OSError as error:
            status = getattr(error, "status", None)
            # Only when others go through is an event that stays unknown truly not there.
            is_working = time.monotonic() < self._succeeded + _LAST_RETRY_S
            is_absent = (
                status == _NOT_FOUND and is_working and time.time() > pending.stored_unix + _NOT_FOUND_FOR_S
            )
            if status not in _HOPELESS and not is_absent:
                raise
            return f"{error} {getattr(error, 'text', ''):.200}"
        self._succeeded = time.monotonic()
        return None

    async def _relabel(self, name: str, label: str | None) -> None:
        """Take off the label of a verdict that this one replaces."""
        if (earlier := self._store.label(name)) and earlier != label:
            try:
                await self._call("remove_label", name, earlier)
            except OSError as error:
                if getattr(error, "status", None) != _NOT_FOUND:  # somebody has taken it off
                    raise
        if label != earlier:
            self._store.set_label(name, label)  # first, as the server may take it and we not hear
        if label:
            try:
                await self._call("write_label", name, label)
            except OSError as error:
                if "already applied" not in f"{error} {getattr(error, 'text', '')}".lower():
                    raise

    async def _call(self, method: str, name: str, *arguments: object) -> None:
        def call() -> None:
            with self._connect() as client:
                # The client's own test of the id would take D123 for a superevent.
                plain = getattr(type(client), method).__wrapped__
                plain(client, name, *arguments, is_superevent=not _EVENT.fullmatch(name))

        await asyncio.to_thread(call)


def _message(result: Result) -> str:
    """GraceDB shows a message as HTML."""
    factors = (
        ("ln odds", result["ln_odds"]),
        ("ln B_S,N", result["ln_bsn"]),
        ("ln B_coh,inc", result["ln_bci"]),
    )
    numbers = "".join(f" {name} = {value:.2f}." for name, value in factors if value is not None)
    revision = " The preferred event has changed, and this replaces our last verdict." * bool(
        result["supersedes"]
    )
    return html.escape(f"inspnest: {result['verdict']}. {explain(result)}{numbers}{revision}")
