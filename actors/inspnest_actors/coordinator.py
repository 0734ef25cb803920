"""The actor that plans a follow-up, hands its tasks to the workers and merges their runs."""

import functools
import logging
import logging.handlers
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, wait
from dataclasses import replace
from queue import SimpleQueue
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from inspnest.common.threads import one_thread
from inspnest.errors import DataError, InspnestError
from inspnest.evidence.tasks import Outcome, Task
from inspnest.followup import follow_up, refine_result
from inspnest.inputs.observation import Read, reader
from inspnest.inputs.trigger import Trigger
from inspnest.model.strain import Span, Strain
from inspnest.products.details import DetailedResult, ResultDetails
from inspnest.result import Result, unrefined, with_refined
from inspnest.settings import Settings
from inspnest.warm_up import warm_up
from inspnest_actors.dispatcher import IDLE, Call, CallGroup, Dispatcher, Urgency
from inspnest_actors.fleet import Fleet, WorkerCounts, WorkerLimits
from inspnest_actors.memory import keep_giving_back

_READ_S = 180.0
_HEED_EVERY_S = 0.25


class Coordinator:
    def __init__(
        self, settings: Settings, limits: WorkerLimits, buffers: dict[str, Any], refines: bool = False
    ) -> None:
        self._settings, self._buffers, self._cancelled = settings, buffers, 0
        self._records: SimpleQueue[logging.LogRecord] = SimpleQueue()
        logging.getLogger().addHandler(logging.handlers.QueueHandler(self._records))
        warm_up(settings, refines=refines)  # first, so that the workers find the compiled code in the cache
        one_thread()  # for good, or one trigger's thread would lift the limit under another's
        keep_giving_back()
        self._dispatcher = Dispatcher()
        self._fleet = Fleet(settings, limits, self._dispatcher, refines=refines)

    def report(self) -> tuple[WorkerCounts, list[logging.LogRecord]]:
        """Return the state of the workers, and what has been logged since the last report."""
        return self._fleet.worker_counts(), [self._records.get() for _ in range(self._records.qsize())]

    def follow_up(self, trigger: Trigger, urgency: Urgency) -> DetailedResult:
        group = CallGroup(trigger.id, urgency)
        try:
            detailed = follow_up(
                trigger, self._settings, self._reader(trigger), lambda plan: self._deal(group, plan)
            )
            detailed.result["cost"]["waited_s"] = group.waited_s
            return detailed
        finally:
            self._dispatcher.withdraw(group)

    def refine(
        self, number: int, trigger: Trigger, first: Result, details: ResultDetails | None
    ) -> DetailedResult:
        """Refine it on idle workers. Without its details, as after a restart, the first stage is repeated."""
        group = CallGroup(trigger.id, IDLE)
        executor = functools.partial(self._deal, group, is_cancelled=lambda: number <= self._cancelled)
        try:
            if details is None:
                again, details = follow_up(trigger, self._settings, self._reader(trigger), executor)
                if cause := _difference(first, again):
                    return DetailedResult(with_refined(first, unrefined(cause)))
                refined = refine_result(DetailedResult(again, details), self._settings, executor)
                return refined._replace(result=with_refined(first, refined.result["refined"]))
            return refine_result(DetailedResult(first, details), self._settings, executor)
        finally:
            self._dispatcher.withdraw(group)

    def cancel_refinements(self, last_number: int) -> None:
        self._cancelled = max(self._cancelled, last_number)

    def _reader(self, trigger: Trigger) -> Read:
        return reader(trigger, self._settings, live=self._read)

    def _read(self, detector: str, span: Span) -> Strain:
        try:
            strain = ray.get(self._buffers[detector].read.remote(span), timeout=_READ_S)
        except RayTaskError as error:
            raise error.cause from None
        except RayError:
            raise DataError("its strain actor does not answer") from None
        # A view would hold its place in the object store, which a storm's triggers would fill and then spill.
        return replace(strain, values=strain.values.copy())

    def _deal(
        self, group: CallGroup, plan: object, is_cancelled: Callable[[], bool] = bool
    ) -> Callable[[Sequence[Task[object]]], list[Outcome]]:
        shared = ray.put(plan)

        def execute(tasks: Sequence[Task[object]]) -> list[Outcome]:
            futures = [self._dispatcher.put(Call(group, "run", (shared.hex(), shared, t))) for t in tasks]
            pending = set(futures)
            while pending:
                done, pending = wait(pending, _HEED_EVERY_S, FIRST_EXCEPTION)
                for future in done:
                    future.result()  # a failure need not wait for the tasks before it
                if is_cancelled():
                    raise InspnestError("it was cancelled")
            return [future.result() for future in futures]

        return execute


def _difference(first: Result, again: Result) -> str | None:
    """Say why a first stage that was repeated cannot stand in for the published one, if it cannot."""
    if again["verdict"] == "failed" or first["verdict"] == "failed":
        return f"its first stage could not be repeated: {again['reason']}"
    for name in first["detectors"]:
        if name not in again["detectors"]:
            return f"{name}'s strain is no longer there"
        (start, end), (new_start, new_end) = first["data"][name]["span"], again["data"][name]["span"]
        if new_start > start + 0.01 or new_end < end - 0.01:
            return f"a part of {name}'s strain is no longer there"
    if set(again["detectors"]) != set(first["detectors"]):
        return (
            "the strain now has a detector that the first stage lacked; send the trigger again under a new id"
        )
    if again["verdict"] == "veto":
        return "the strain or the settings have changed, and its first stage now gives a veto"
    return None
