"""The service: intake, store, follow-up and bus, on one event loop."""

import asyncio
import logging
import signal
import sqlite3
from contextlib import closing
from typing import Any

from inspnest.errors import InspnestError
from inspnest.result import SCHEMA, Result, blank_result
from inspnest.trigger import Trigger, parse_object
from inspnest.validation import validate
from inspnest_daemon import intake
from inspnest_daemon.config import Config
from inspnest_daemon.sockets import Sockets
from inspnest_daemon.store import Store

_HEARTBEAT_S = 1.0
_STORE_RETRY_S = 5.0
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

_log = logging.getLogger(__name__)


def serve(config: Config) -> None:
    """Run until SIGINT or SIGTERM. A trigger that is under way then is analysed after the next start."""
    stop = _Stop()
    with closing(Store(config.store.path)) as store, closing(Sockets(config.bus)) as sockets:
        # Slow to import, so only once the store and the ports are known to be free.
        from inspnest_actors.cluster import embedded_ray
        from inspnest_actors.coordinator import start_coordinator
        from inspnest_actors.worker import TRIGGERS_AT_ONCE

        _log.info("starting %d workers; the first start compiles for half a minute", config.ray.workers)
        try:
            with embedded_ray(config.ray.workers):
                stop.listen()
                coordinator = start_coordinator(config.science(), config.ray.workers)
                asyncio.run(_Service(config, store, sockets, coordinator, TRIGGERS_AT_ONCE).run_until(stop))
        except SystemExit:  # Ray's own answer to a SIGTERM that comes while it starts
            pass
    _log.info("stopped")


class _Stop:
    """Notes a signal instead of raising, so that a second Ctrl-C cannot cut the clean-up short."""

    def __init__(self) -> None:
        self.wanted = False
        self.listen()

    def listen(self) -> None:
        for number in _STOP_SIGNALS:
            signal.signal(number, lambda *_: setattr(self, "wanted", True))


class _Service:
    def __init__(
        self, config: Config, store: Store, sockets: Sockets, coordinator: Any, at_once: int
    ) -> None:
        self._config, self._store, self._sockets, self._coordinator = config, store, sockets, coordinator
        self._at_once = at_once
        self._changed = asyncio.Event()  # a trigger has come, or a follow-up has ended
        self._ready = False

    async def run_until(self, stop: _Stop) -> None:
        jobs = (self._sockets.answer_requests(self._answer), self._work(), self._beat())
        tasks = [asyncio.create_task(job) for job in jobs]
        while not stop.wanted:
            finished, _ = await asyncio.wait(tasks, timeout=0.1, return_when=asyncio.FIRST_COMPLETED)
            for task in finished:
                task.result()  # none of them ends but by an error

    def _answer(self, frames: list[bytes]) -> dict[str, Any]:
        reply = intake.answer(self._store, frames)
        if reply["status"] == "accepted":
            self._changed.set()
        if "message" in reply:
            _log.info("%s %.200r: %s", reply["status"], reply["id"], reply["message"])
        return reply

    async def _beat(self) -> None:
        while True:
            beat = {"schema": SCHEMA, "sequence": self._store.latest_sequence(), "ready": self._ready}
            await self._sockets.publish("heartbeat", beat)
            await asyncio.sleep(_HEARTBEAT_S)

    async def _work(self) -> None:
        """Answer the stored triggers in the order in which they came."""
        try:
            await self._coordinator.ready.remote()
        except Exception as error:
            raise InspnestError(f"the workers did not start: {error}") from error
        self._ready = True
        _log.info("ready: intake on %s, results on %s", self._config.bus.intake, self._config.bus.publish)
        under_way: dict[str, asyncio.Task[Result]] = {}
        while True:
            self._changed.clear()
            for name, body in self._store.unanswered(self._at_once).items():
                if name not in under_way:
                    under_way[name] = asyncio.create_task(
                        self._follow_up(validate(Trigger, parse_object(body)))
                    )
                    under_way[name].add_done_callback(lambda _: self._changed.set())
            oldest = next(iter(under_way), None)
            if oldest is not None and under_way[oldest].done():
                result = await self._keep(under_way.pop(oldest).result())
                await self._sockets.publish_result(result)
                _log.info("published %r: %s", oldest, result["verdict"])
            else:
                await self._changed.wait()

    async def _follow_up(self, trigger: Trigger) -> Result:
        try:
            return await self._coordinator.follow_up.remote(trigger)
        except Exception as error:  # the coordinator itself turns all other failures into results
            _log.error("the coordinator was lost on %r: %s", trigger.id, error)
            return blank_result(trigger, "failed", f"the coordinator was lost ({type(error).__name__})")

    async def _keep(self, result: Result) -> Result:
        while True:
            try:
                return self._store.add_result(result)
            except sqlite3.Error as error:
                _log.error("cannot store the result of %r, and will try again: %s", result["id"], error)
                await asyncio.sleep(_STORE_RETRY_S)
