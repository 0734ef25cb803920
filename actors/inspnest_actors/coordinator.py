"""The actor that plans a follow-up, deals its tasks to the workers and merges their runs."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import as_completed
from typing import Any

import ray

from inspnest.followup.pipeline import follow_up, warm_up
from inspnest.followup.plan import Plan
from inspnest.followup.run import Outcome, Task
from inspnest.result import Result
from inspnest.settings import Settings
from inspnest.trigger import Trigger
from inspnest_actors.cluster import actor
from inspnest_actors.dispatcher import Dispatcher
from inspnest_actors.worker import TRIGGERS_AT_ONCE, start_workers


class Coordinator:
    def __init__(self, settings: Settings, workers: int) -> None:
        self._settings = settings
        warm_up(settings)  # first, so that the workers find the compiled code in the cache
        self._workers = start_workers(settings, workers)
        self._dispatcher = Dispatcher(self._workers)

    def ready(self) -> None:
        """Return once every worker is warm."""
        ray.get([worker.ready.remote() for worker in self._workers])

    def follow_up(self, trigger: Trigger) -> Result:
        return follow_up(trigger, self._settings, self._on_workers)

    def _on_workers(self, plan: Plan) -> Callable[[list[Task]], Iterator[Outcome]]:
        started, shared_plan = time.monotonic_ns(), ray.put(plan)

        def execute(tasks: list[Task]) -> Iterator[Outcome]:
            futures = [self._dispatcher.submit(started, shared_plan.hex(), shared_plan, t) for t in tasks]
            try:
                yield from (future.result() for future in as_completed(futures))
            finally:
                for future in futures:
                    future.cancel()

        return execute


def start_coordinator(settings: Settings, workers: int) -> Any:
    """Return the handle of a new coordinator, on the Ray that `embedded_ray` has started."""
    return actor(Coordinator, num_cpus=0, max_concurrency=TRIGGERS_AT_ONCE).remote(settings, workers)
