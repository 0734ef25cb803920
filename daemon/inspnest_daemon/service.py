"""The service: intake, store, follow-up and bus, on one event loop."""

import asyncio
import logging
import sqlite3
from contextlib import closing
from typing import Any

from inspnest.errors import InspnestError
from inspnest.result import Result, blank_result
from inspnest.trigger import Trigger
from inspnest_daemon import intake
from inspnest_daemon.config import Config
from inspnest_daemon.lifetime import Jobs, run_on_ray
from inspnest_daemon.sockets import Sockets
from inspnest_daemon.store import Store

_STORE_RETRY_S = 5.0

_log = logging.getLogger(__name__)


def serve(config: Config) -> None:
    """Run until SIGINT or SIGTERM. A trigger that is under way then is analysed after the next start."""
    with closing(Store(config.store.path)) as store, closing(Sockets(config.bus)) as sockets:
        _log.info("starting %d workers; the first start compiles for half a minute", config.ray.workers)
        run_on_ray(config.ray.workers, lambda: _Service(config, store, sockets).jobs())
    _log.info("stopped")


class _Service:
    def __init__(self, config: Config, store: Store, sockets: Sockets) -> None:
        # Slow to import, so only once the store and the ports are known to be free.
        from inspnest_actors.coordinator import start_coordinator
        from inspnest_actors.worker import TRIGGERS_AT_ONCE

        self._config, self._store, self._sockets = config, store, sockets
        self._coordinator, self._at_once = (
            start_coordinator(config.science(), config.ray.workers),
            TRIGGERS_AT_ONCE,
        )
        self._changed = asyncio.Event()  # a trigger has come, or a follow-up has ended
        self._ready = False

    def jobs(self) -> Jobs:
        yield self._sockets.answer_requests(self._answer)
        yield self._work()
        yield self._sockets.beat(lambda: (self._store.latest_sequence(), self._ready))

    def _answer(self, frames: list[bytes]) -> dict[str, Any]:
        reply = intake.answer(self._store, frames)
        if reply["status"] == "accepted":
            self._changed.set()
        if "message" in reply:
            _log.info("%s %.200r: %s", reply["status"], reply["id"], reply["message"])
        return reply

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
            for trigger in self._store.unanswered(self._at_once):
                if trigger.id not in under_way:
                    under_way[trigger.id] = asyncio.create_task(self._follow_up(trigger))
                    under_way[trigger.id].add_done_callback(lambda _: self._changed.set())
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
