"""Starts each queued trigger when its data have come, and few that are more urgent are under way."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from inspnest.inputs.trigger import Trigger
from inspnest.result import Result, failed_result
from inspnest_actors.dispatcher import MOST_UNDER_WAY, SLOW_AFTER_S, Urgency
from inspnest_actors.strain import Stream
from inspnest_actors.supervisor import Supervisor
from inspnest_daemon.service.backlog import Backlog, QueuedTrigger
from inspnest_daemon.service.store import Store

_TICK_S = 0.02
_MOST_PLACES = 6
_KEPT_FOR_URGENT = 5  # of `MOST_UNDER_WAY`, for lower false-alarm rates than those that have the workers
_EARLY_WAIT_S = 2.0  # the search has had its data already, and an answer after the merger is of no use
_OVERDUE_S = 60.0
_MOST_CRASHES = 3

_log = logging.getLogger(__name__)


class Scheduler:
    """So that none starves, the oldest trigger starts once it is overdue, whatever else is under way."""

    def __init__(
        self,
        backlog: Backlog,
        store: Store,
        supervisor: Supervisor,
        streams: dict[str, Stream],
        wait_s: float,
        deliver: Callable[[QueuedTrigger, Trigger, Result, object], Awaitable[None]],
    ) -> None:
        self._backlog, self._store, self._supervisor, self._streams = backlog, store, supervisor, streams
        self._wait_s, self._deliver, self._began_unix = wait_s, deliver, time.time()
        self._suspects = [queued for queued in backlog.triggers if queued.crashes]
        self.under_way: dict[str, tuple[QueuedTrigger, float]] = {}

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            while True:
                while (
                    self._supervisor.worker_counts.warm
                    and not self._backlog.is_closed
                    and (queued := self._next())
                ):
                    self.under_way[queued.id] = queued, time.monotonic()
                    tasks.create_task(self._follow_up(queued))
                await asyncio.sleep(_TICK_S)

    def awaits_data(self, queued: QueuedTrigger) -> bool:
        """After a restart, the stream is given as long again to catch up."""
        now, wait_s = time.time(), min(self._wait_s, _EARLY_WAIT_S) if queued.is_early else self._wait_s
        return now < max(queued.received_unix, self._began_unix) + wait_s and any(
            self._streams[name].coverage.awaits(queued.span, now)
            for name in queued.detectors
            if name in self._streams
        )

    def _next(self) -> QueuedTrigger | None:
        if not self._suspects:
            return self._most_urgent() or self._overdue()
        # Suspects go one at a time, to find which kills the coordinator. Only the more significant join them.
        suspect = min(self._suspects)
        if (queued := self._most_urgent()) and not queued.crashes and queued.rank[0] < suspect.rank[0]:
            return queued
        is_clear = all(
            not each.crashes and each.rank[0] < suspect.rank[0] for each, _ in self.under_way.values()
        )
        return (
            suspect
            if is_clear and len(self.under_way) < MOST_UNDER_WAY and not self.awaits_data(suspect)
            else None
        )

    def _most_urgent(self) -> QueuedTrigger | None:
        slow_before = time.monotonic() - SLOW_AFTER_S
        others = [
            _urgency(queued, is_slow=started < slow_before) for queued, started in self.under_way.values()
        ]
        # While one trigger's runs are being merged, the workers get on with another's.
        places = min(max(2, self._supervisor.worker_counts.warm // 3), _MOST_PLACES)
        firsts = (
            next(
                (each for each in self._backlog.triggers if each.is_long == is_long and self._is_ready(each)),
                None,
            )
            for is_long in (False, True)
        )
        if not (queued := min(filter(None, firsts), key=_urgency, default=None)):
            return None
        own = _urgency(queued)
        is_significant = sum(other.far_hz <= own.far_hz for other in others) < places
        has_room = len(others) < MOST_UNDER_WAY - (0 if is_significant else _KEPT_FOR_URGENT)
        return queued if has_room and sum(other < own for other in others) < places else None

    def _overdue(self) -> QueuedTrigger | None:
        oldest = min(self._backlog.triggers, key=lambda queued: queued.received_unix, default=None)
        if not oldest or time.time() < oldest.received_unix + _OVERDUE_S:
            return None
        return oldest if self._is_ready(oldest) and len(self.under_way) < MOST_UNDER_WAY else None

    def _is_ready(self, queued: QueuedTrigger) -> bool:
        return queued.id not in self.under_way and not self.awaits_data(queued)

    async def _follow_up(self, queued: QueuedTrigger) -> None:
        trigger, queued_s = self._store.trigger(queued.id), max(0.0, time.time() - queued.received_unix)
        assert trigger is not None
        answer: tuple[Result, object] | None
        if queued.crashes >= _MOST_CRASHES:
            answer = failed_result(trigger, "the coordinator died each time that it ran this trigger"), None
        else:
            _log.info("started", extra={"id": queued.id, "waited_s": round(queued_s, 3)})
            answer = await self._supervisor.follow_up(trigger, _urgency(queued))
        if queued.crashes:
            self._suspects.remove(queued)
        if answer:
            cost = answer[0]["cost"]
            cost["waited_s"] = round(queued_s + cost.get("waited_s", 0.0), 3)
            await self._deliver(queued, trigger, *answer)
        else:
            self._note_crash(queued)
        del self.under_way[queued.id]

    def _note_crash(self, queued: QueuedTrigger) -> None:
        queued.crashes += 1
        self._suspects.append(queued)
        with suppress(sqlite3.Error):  # it is still counted until the next start
            self._store.note_crash(queued.id)
        if queued.crashes < _MOST_CRASHES:
            _log.warning("it was lost with the coordinator, and is repeated", extra={"id": queued.id})


def _urgency(queued: QueuedTrigger, *, is_slow: bool = False) -> Urgency:
    far_hz, minus_snr, number = queued.rank
    return Urgency(far_hz, queued.is_long or is_slow, minus_snr, number)
