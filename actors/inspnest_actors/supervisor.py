"""The service's handle to the coordinator, which it replaces when it dies or hangs."""

import asyncio
import itertools
import logging
from typing import Any

import ray
from ray.exceptions import RayError

from inspnest.errors import InspnestError
from inspnest.inputs.trigger import Trigger
from inspnest.result import Result, failed_result
from inspnest.settings import Settings
from inspnest_actors.cluster import actor, cause_of
from inspnest_actors.coordinator import Coordinator
from inspnest_actors.dispatcher import MOST_UNDER_WAY, Urgency
from inspnest_actors.fleet import WorkerCounts, WorkerLimits

_THREADS = MOST_UNDER_WAY + 3
_FAILED_STARTS = 5
_START_S = 900.0
_HUNG_S = 60.0
_REPORT_EVERY_S = 0.25
_LEAST_PATIENCE_S = 3600.0

_log = logging.getLogger(__name__)


class Supervisor:
    def __init__(
        self, settings: Settings, limits: WorkerLimits, buffers: dict[str, Any], *, refines: bool = False
    ) -> None:
        self._arguments = settings, limits, buffers, refines
        self._patience_s = max(_LEAST_PATIENCE_S, 12 * (limits.run_timeout_s or 0))
        self._coordinator: Any = None
        self._refinements = itertools.count(1)
        self.worker_counts = WorkerCounts()

    async def keep(self) -> None:
        """Keep a coordinator alive, and `worker_counts` fresh. Raise an InspnestError if none starts."""
        failed_starts = 0
        while True:
            self._coordinator = actor(Coordinator, num_cpus=0, max_concurrency=_THREADS).remote(
                *self._arguments
            )
            lost, timeout_s = self.worker_counts.lost, _START_S
            failed_starts += 1
            try:
                while True:
                    async with asyncio.timeout(timeout_s):
                        worker_counts, records = await self._coordinator.report.remote()
                    self.worker_counts = worker_counts._replace(lost=lost + worker_counts.lost)
                    failed_starts, timeout_s = 0, _HUNG_S
                    for record in records:
                        _log.handle(record)
                    await asyncio.sleep(_REPORT_EVERY_S)
            except (RayError, TimeoutError) as error:
                cause = cause_of(error)
            if failed_starts >= _FAILED_STARTS:
                raise InspnestError(f"the coordinator does not start: {cause}")
            _log.error("the coordinator was lost, and is replaced: %s", cause)
            self.worker_counts = WorkerCounts(
                lost=self.worker_counts.lost + self.worker_counts.warm
            )  # its workers die with it
            ray.kill(self._coordinator)

    async def follow_up(self, trigger: Trigger, urgency: Urgency) -> tuple[Result, object] | None:
        """Return the result and a reference to its details, or None if the coordinator was lost meanwhile.

        It turns all other failures into results.
        """
        coordinator = self._coordinator
        try:
            async with asyncio.timeout(self._patience_s):
                result, details = coordinator.follow_up.options(num_returns=2).remote(trigger, urgency)
                return await result, details
        except TimeoutError:
            ray.kill(coordinator)  # nothing else stops one of its threads
            return failed_result(trigger, f"it was stopped after {self._patience_s:g} s"), None
        except RayError:
            # Until `keep` has noticed too, the next trigger would be sent to the dead.
            await asyncio.sleep(4 * _REPORT_EVERY_S)
            return None

    async def refine(self, trigger: Trigger, first: Result, details: object) -> tuple[Result, object] | None:
        """As `follow_up`, but it can be cancelled, and has no time limit, as busy workers may hold it up."""
        coordinator, number = self._coordinator, next(self._refinements)
        try:
            result, details = coordinator.refine.options(num_returns=2).remote(
                number, trigger, first, details
            )
            return await result, details
        except asyncio.CancelledError:
            coordinator.cancel_refinements.remote(number)
            raise
        except RayError:
            await asyncio.sleep(4 * _REPORT_EVERY_S)
            return None
