"""Joins the service's parts, and runs them until it is told to stop."""

import asyncio
import itertools
import logging
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

from inspnest.inputs.trigger import Trigger
from inspnest.result import Result
from inspnest_daemon import intake
from inspnest_daemon.config import Config
from inspnest_daemon.lifetime import Jobs, run_on_ray
from inspnest_daemon.service import systemd
from inspnest_daemon.service.alerts import AlertFeed
from inspnest_daemon.service.backlog import Backlog, QueuedTrigger
from inspnest_daemon.service.gracedb import Poster
from inspnest_daemon.service.health import HealthServer
from inspnest_daemon.service.pages import Pages
from inspnest_daemon.service.store import Store
from inspnest_daemon.service.watch import Watcher
from inspnest_daemon.sockets import Sockets

_STORE_RETRY_S = 2.0

_log = logging.getLogger(__name__)


def serve(config: Config) -> None:
    """Run until SIGINT or SIGTERM. A trigger that is not finished then is analysed after the next start."""
    with (
        closing(Store(config.store.path)) as store,
        closing(Sockets(config.bus, config.refine.publish)) as sockets,
        closing(
            HealthServer(config.health, Pages(config.store.path, has_reports=config.output.files))
        ) as health,
    ):
        _log.info("starting the workers; the first start compiles for half a minute")
        service = _Service(config, store, sockets, health)
        run_on_ray(config.ray, service.jobs, drain=service.drain, echo=False)
    _log.info("stopped")


class _Service:
    def __init__(self, config: Config, store: Store, sockets: Sockets, health: HealthServer) -> None:
        self._config, self._store, self._sockets, self._health = config, store, sockets, health
        self._backlog = Backlog(config, store)
        self._poster = Poster(config.gracedb, store) if config.gracedb.url else None
        self._feed = AlertFeed(config.alerts, store) if config.alerts.server else None

    def jobs(self, scratch: Path) -> Jobs:
        # Slow to import, so only once the store and the ports are known to be free.
        from inspnest_actors.fleet import WorkerLimits
        from inspnest_actors.strain import Stream
        from inspnest_actors.supervisor import Supervisor
        from inspnest_daemon.service.monitor import Monitor
        from inspnest_daemon.service.outputs import Outputs, prune_for_ever
        from inspnest_daemon.service.refiner import Refiner
        from inspnest_daemon.service.scheduler import Scheduler

        config, backlog, store = self._config, self._backlog, self._store
        streams = {name: Stream(stream, name, scratch) for name, stream in config.data.streams.items()}
        limits = WorkerLimits(config.ray.most_workers, config.ray.run_timeout)
        supervisor = Supervisor(
            config.science(),
            limits,
            {n: each.handle for n, each in streams.items()},
            refines=config.refine.is_on,
        )
        self._scheduler = Scheduler(backlog, store, supervisor, streams, config.queue.wait, self._deliver)
        self._monitor = Monitor(
            config,
            store,
            backlog,
            self._scheduler,
            supervisor,
            streams,
            self._health,
            feed=self._feed,
            poster=self._poster,
        )
        self._outputs = Outputs(config, store)
        self._refiner = Refiner(
            store,
            supervisor,
            lambda trigger: self._scheduler.awaits_data(backlog.queued(0, 0.0, 0, trigger)),
            self._deliver_refined,
        )
        handler = intake.RequestHandler(backlog.admit, store, self._monitor.status, self._note)
        yield supervisor.keep()
        yield from (stream.follow() for stream in streams.values())
        yield self._scheduler.run()
        yield self._monitor.run()
        yield self._monitor.watch_background()
        yield self._sockets.answer_requests(handler.answer)
        yield self._sockets.beat(lambda: (store.latest_sequence(), self._monitor.is_warm))
        yield self._outputs.run()
        yield prune_for_ever(config, scratch)
        if config.refine.is_on:
            yield self._refiner.run()
        if self._poster:
            yield self._poster.run()
        if self._feed:
            yield self._feed.run(handler)
        if config.watch.directory:
            yield Watcher(config.watch.directory, config.data.detectors, store, handler).run()

    async def drain(self) -> None:
        """Take and start no more triggers, and give those under way a while to finish."""
        self._backlog.is_closed = True
        systemd.notify("STOPPING=1")
        _log.info("stopping, within %g s", self._config.queue.drain)
        with suppress(TimeoutError):
            async with asyncio.timeout(self._config.queue.drain):
                while self._scheduler.under_way:
                    await asyncio.sleep(0.05)
                await self._outputs.finish()

    def _note(self, reply: intake.Reply) -> None:
        outcome = (
            "revised" if reply.get("differs") else "skipped" if reply.get("skipped") else reply["status"]
        )
        self._health.metrics.triggers.labels(outcome).inc()
        level = logging.WARNING if outcome in ("rejected", "revised") else logging.INFO
        _log.log(level, "%s: %s", reply["status"], reply["message"], extra={"id": reply["id"]})

    async def _deliver(
        self, queued: QueuedTrigger, trigger: Trigger, result: Result, details: object
    ) -> None:
        to_refine = self._config.refine.chooses(trigger, result)
        for attempt in itertools.count():
            try:
                result = self._backlog.answer(queued, result, to_refine=to_refine)
                break
            except sqlite3.Error as error:
                if not attempt:
                    _log.error(
                        "cannot store its result, and will keep trying: %s", error, extra={"id": queued.id}
                    )
                await asyncio.sleep(_STORE_RETRY_S)
        await self._sockets.publish_result(result)
        latency_s = time.time() - queued.received_unix
        self._health.metrics.results.labels(result["verdict"]).inc()
        self._health.metrics.latency.observe(latency_s)
        self._health.metrics.waits.observe(waited_s := result["cost"].get("waited_s", 0.0))
        facts = {
            "waited_s": waited_s,
            "id": result["id"],
            "sequence": result["sequence"],
            "verdict": result["verdict"],
            "reason": result["reason"],
        }
        level = logging.WARNING if result["verdict"] == "failed" else logging.INFO
        _log.log(level, "published", extra=facts | {"latency_s": round(latency_s, 3)})
        self._outputs.add(trigger, result, details)
        if to_refine:
            self._refiner.offer(result, details)

    async def _deliver_refined(self, trigger: Trigger, result: Result, details: object) -> None:
        await self._sockets.publish_refined(result)
        refined = result["refined"]
        level = logging.INFO if refined["converged"] else logging.WARNING
        _log.log(level, "; ".join(["refined", *refined["warnings"]]), extra={"id": result["id"]})
        if refined["ln_bsn"] is not None:
            self._outputs.add(trigger, result, details)
