"""The actor that plans a follow-up, deals its tasks to the workers and merges their runs."""

import logging
import logging.handlers
from collections.abc import Callable, Iterator
from concurrent.futures import as_completed
from queue import SimpleQueue
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from inspnest.data.strain import Span, Strain
from inspnest.errors import DataError
from inspnest.followup.findings import Findings
from inspnest.followup.pipeline import follow_up, warm_up
from inspnest.followup.plan import Plan
from inspnest.followup.run import Outcome, Task, one_thread
from inspnest.settings import Settings
from inspnest.trigger import Trigger
from inspnest_actors.dispatcher import Call, Dispatcher, Lane
from inspnest_actors.fleet import Census, Fleet, Staffing

_READ_S = 180.0


class Coordinator:
    def __init__(self, settings: Settings, staffing: Staffing, buffers: dict[str, Any]) -> None:
        self._settings, self._buffers = settings, buffers
        self._records: SimpleQueue[logging.LogRecord] = SimpleQueue()
        logging.getLogger().addHandler(logging.handlers.QueueHandler(self._records))
        warm_up(settings)  # first, so that the workers find the compiled code in the cache
        one_thread()  # for good, or one trigger's thread would lift the limit under another's
        self._dispatcher = Dispatcher()
        self._fleet = Fleet(settings, staffing, self._dispatcher)

    def report(self) -> tuple[Census, list[logging.LogRecord]]:
        """Return the state of the workers, and what has been logged since the last report."""
        return self._fleet.census(), [self._records.get() for _ in range(self._records.qsize())]

    def follow_up(self, trigger: Trigger, is_long: bool) -> Findings:
        lane = Lane(trigger.id, is_long)
        try:
            return follow_up(trigger, self._settings, lambda plan: self._deal(lane, plan), live=self._read)
        finally:
            self._dispatcher.withdraw(lane)

    def _read(self, detector: str, span: Span) -> Strain:
        try:
            return ray.get(self._buffers[detector].read.remote(span), timeout=_READ_S)
        except RayTaskError as error:
            raise error.cause from None
        except RayError:
            raise DataError("its strain actor does not answer") from None

    def _deal(self, lane: Lane, plan: Plan) -> Callable[[list[Task]], Iterator[Outcome]]:
        shared = ray.put(plan)

        def execute(tasks: list[Task]) -> Iterator[Outcome]:
            futures = [self._dispatcher.put(Call(lane, "run", (shared.hex(), shared, t))) for t in tasks]
            return (future.result() for future in as_completed(futures))

        return execute
