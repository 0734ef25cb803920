"""Keeps the service's state up to date, for `inspnest status`, the health endpoints and systemd."""

import asyncio
import logging
import time
from collections import deque

from inspnest import METHOD, __version__
from inspnest.inputs.fitted import fitted_of
from inspnest.products.pages import verdict_row
from inspnest_actors.strain import Stream
from inspnest_actors.supervisor import Supervisor
from inspnest_daemon.config import Config
from inspnest_daemon.service import systemd
from inspnest_daemon.service.alerts import AlertFeed
from inspnest_daemon.service.backlog import Backlog
from inspnest_daemon.service.gracedb import Poster
from inspnest_daemon.service.health import HealthServer
from inspnest_daemon.service.scheduler import Scheduler
from inspnest_daemon.service.store import Store
from inspnest_daemon.service.troubles import troubles
from inspnest_daemon.status import State, Status, in_brief

_RECENT, _ON_PAGE = 10, 200
_EVERY_S = 0.5

_log = logging.getLogger(__name__)


class Monitor:
    def __init__(
        self,
        config: Config,
        store: Store,
        backlog: Backlog,
        scheduler: Scheduler,
        supervisor: Supervisor,
        streams: dict[str, Stream],
        health: HealthServer,
        *,
        feed: AlertFeed | None,
        poster: Poster | None,
    ) -> None:
        self._config, self._store, self._backlog, self._scheduler = config, store, backlog, scheduler
        self._supervisor, self._streams, self._health = supervisor, streams, health
        self._began_unix, self._has_started = time.time(), False
        self._feed, self._poster = feed, poster
        self._background_fault: str | None = None
        self._lengths = deque([len(backlog.triggers)], maxlen=round(60 / _EVERY_S))

    @property
    def is_warm(self) -> bool:
        """At the start, every worker is awaited, unless one has failed to come. After that, one will do."""
        worker_counts = self._supervisor.worker_counts
        has_all = (
            worker_counts.warm >= worker_counts.wanted or worker_counts.fault or self._config.ray.address
        )
        return bool(worker_counts.warm and (self._has_started or has_all))

    async def run(self) -> None:
        was_healthy = True
        while True:
            if self.is_warm and not self._has_started:
                self._has_started, bus = True, self._config.bus
                _log.info(
                    "ready: intake on %s, results on %s, health on %s",
                    bus.intake,
                    bus.publish,
                    self._health.url,
                )
                systemd.notify("READY=1")
            self._list_recent()
            self._lengths.append(len(self._backlog.triggers))
            self._health.update(state := self._state())
            if state["healthy"] != was_healthy:
                was_healthy = state["healthy"]
                _log.warning("healthy again" if was_healthy else f"unhealthy: {state['problems'][0]}")
            systemd.notify("WATCHDOG=1")
            await asyncio.sleep(_EVERY_S)

    async def watch_background(self) -> None:
        """Its files may be long, or on a slow disk, so they are read on a thread."""
        while True:
            fault = (await asyncio.to_thread(fitted_of, self._config)).fault
            if fault != self._background_fault:
                self._background_fault = fault
                _log.warning("%s", fault or "the background and the noise model can be used again")
            await asyncio.sleep(_EVERY_S)

    def status(self) -> Status:
        state = self._state()
        recent = self._store.results_after(state["sequence"] - _RECENT, _RECENT)
        standings = self._store.standings(state["sequence"] - _RECENT)
        return {**state, "recent": [in_brief(each, standings[each["sequence"]]) for each in recent]}

    def _list_recent(self) -> None:
        listed = self._health.pages.recent
        after = max(self._store.latest_sequence() - _ON_PAGE, listed[0].sequence if listed else 0)
        news = list(map(verdict_row, self._store.results_after(after, _ON_PAGE)))
        rows = [*reversed(news), *listed][:_ON_PAGE]
        standings = self._store.standings(rows[-1].sequence - 1) if rows else {}
        self._health.pages.recent = [row._replace(standing=standings[row.sequence]) for row in rows]

    def _state(self) -> State:
        now, worker_counts, triggers = time.time(), self._supervisor.worker_counts, self._backlog.triggers
        fault = self._store.fault()
        cold = None if self.is_warm else worker_counts.fault or "the workers are not warm yet"
        problems = list(dict.fromkeys(filter(None, (fault, self._backlog.refusal(), cold))))
        state: State = {
            "version": __version__,
            "method": METHOD,
            "background_fault": self._background_fault,
            "healthy": not fault,
            "ready": not problems,
            "problems": problems,
            "warnings": [],
            "alerts": self._feed.state() if self._feed else None,
            "gracedb": self._poster.state() if self._poster else None,
            "uptime_s": round(now - self._began_unix, 1),
            "health_url": self._health.url,
            "sequence": self._store.latest_sequence(),
            "queue": {
                "length": len(triggers),
                "limit": self._config.queue.limit,
                "under_way": list(self._scheduler.under_way),
                "awaiting_data": sum(map(self._scheduler.awaits_data, triggers)) if self._streams else 0,
                "oldest_s": round(now - min((queued.received_unix for queued in triggers), default=now), 1),
                "growth_per_minute": len(triggers) - self._lengths[0],
            },
            "refinements": [each.id for each in self._store.unrefined()],
            "workers": {
                "wanted": worker_counts.wanted,
                "warm": worker_counts.warm,
                "busy": worker_counts.busy,
                "lost": worker_counts.lost,
            },
            "detectors": {
                name: {
                    "newest_gps": stream.coverage.newest_gps,
                    "age_s": round(now - (stream.coverage.arrived_unix or self._began_unix), 1),
                    "observing": stream.coverage.is_observing,
                    "buffered_s": stream.coverage.held_s,
                    "faults": len(stream.coverage.faults),
                    "fault": next(iter(stream.coverage.faults), None),
                }
                for name, stream in self._streams.items()
            },
        }
        state["warnings"] += troubles(state)
        return state
