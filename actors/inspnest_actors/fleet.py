"""Keeps a warm worker on each of the cluster's processors, whatever dies, joins or leaves.

A lost call is made again. Its seed makes the answer the same.
"""

import itertools
import logging
import math
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import ray
from ray.exceptions import GetTimeoutError, RayError, RayTaskError

from inspnest.errors import InspnestError
from inspnest.settings import Settings
from inspnest_actors.cluster import actor, cause_of
from inspnest_actors.dispatcher import MOST_UNDER_WAY, Call, Dispatcher, Seat
from inspnest_actors.turns import Turn
from inspnest_actors.worker import VERSION, Worker

_MOST_LOSSES = 3  # a death is one, and a timeout two
_START_S = 900.0
_PING_S = 30.0
_LOOK_EVERY_S = 1.0
_CHOOSE_EVERY_S = 0.05  # how soon a more urgent call has a busy worker
_HEED_EVERY_S = 0.2  # how soon a thread notices that the fleet has closed

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class WorkerLimits:
    most_workers: int
    run_timeout_s: float | None = None


class WorkerCounts(NamedTuple):
    wanted: int = 0
    warm: int = 0
    busy: int = 0
    lost: int = 0  # since the fleet began
    fault: str | None = None  # why the latest start of a worker failed


class _Processor(NamedTuple):
    node: str
    number: int


class _Closed(BaseException):
    """Unwinds a thread that was waiting when the fleet closed."""


class Fleet:
    def __init__(
        self, settings: Settings, limits: WorkerLimits, dispatcher: Dispatcher, *, refines: bool = False
    ) -> None:
        self._refines = refines
        self._settings, self._limits, self._dispatcher = settings, limits, dispatcher
        self._processors: list[_Processor] = []
        self._warm: set[_Processor] = set()
        self._lost, self._failed_starts, self._closed = 0, 0, threading.Event()
        self._fault: str | None = None
        self._node_watcher = threading.Thread(target=self._follow_nodes, daemon=True)
        self._node_watcher.start()

    def worker_counts(self) -> WorkerCounts:
        return WorkerCounts(
            len(self._processors), len(self._warm), self._dispatcher.busy, self._lost, self._fault
        )

    def close(self) -> None:
        """Wait until no thread is inside Ray: shutting it down under one can crash the process."""
        self._closed.set()
        self._node_watcher.join()

    def _follow_nodes(self) -> None:
        threads: dict[_Processor, threading.Thread] = {}
        while not self._closed.is_set():
            try:
                cpus = {n["NodeID"]: int(n["Resources"].get("CPU", 0)) for n in ray.nodes() if n["Alive"]}
            except RayError:
                cpus = None
            if cpus is not None:
                offered = (
                    _Processor(node, number) for node, count in cpus.items() for number in range(count)
                )
                processors = dict.fromkeys(
                    itertools.chain((s for s in self._processors if s.node in cpus), offered)
                )
                self._processors = list(processors)[: self._limits.most_workers]
            threads = {processor: thread for processor, thread in threads.items() if thread.is_alive()}
            for processor in set(self._processors) - set(threads):
                threads[processor] = threading.Thread(target=self._run_worker, args=[processor], daemon=True)
                threads[processor].start()
            self._closed.wait(_LOOK_EVERY_S)
        for thread in threads.values():
            thread.join()

    def _run_worker(self, processor: _Processor) -> None:
        """Start one worker, and feed it until it is lost."""
        worker = actor(Worker, processor.node, num_cpus=1, max_concurrency=MOST_UNDER_WAY + 3).remote(
            self._settings, self._refines
        )
        with suppress(_Closed):
            if self._starts(worker):
                self._feed(processor, worker)
            ray.kill(worker)
            self._closed.wait(10 if self._fault else 0)

    def _starts(self, worker: Any) -> bool:
        try:
            if (version := self._get(worker.version.remote(), _START_S)) != VERSION:
                raise InspnestError(f"its node has inspnest {version}, not {VERSION}")
        except (RayError, InspnestError) as error:
            was_killed = isinstance(error, ray.exceptions.ActorDiedError) and not error.actor_init_failed
            self._failed_starts += 1
            is_mishap = was_killed and self._failed_starts < _MOST_LOSSES * len(self._processors)
            self._fault = None if is_mishap else cause_of(error)
            _log.error("a worker did not start: %s", cause_of(error))
            return False
        self._fault, self._failed_starts = None, 0
        return True

    def _feed(self, processor: _Processor, worker: Any) -> None:
        seat, turns, pending = self._dispatcher.seat(), itertools.count(), dict[Call, Any]()
        self._warm.add(processor)
        try:
            while processor in self._processors:
                if not self._take_turn(worker, seat, next(turns), pending):
                    self._get(worker.version.remote(), _PING_S)
        except RayError as error:
            self._lost += 1
            _log.warning("a worker %s", "hung" if isinstance(error, GetTimeoutError) else "died")
            if seat.current and seat.current in pending:  # paused and unsent calls are not to blame
                self._blame(seat.current, is_hung=isinstance(error, GetTimeoutError))
        finally:
            self._warm.discard(processor)
            self._dispatcher.leave(seat)

    def _take_turn(self, worker: Any, seat: Seat, number: int, pending: dict[Call, Any]) -> bool:
        """Let the worker make the right call for a moment, if any. Raise a RayError if it is lost."""
        before = seat.current
        if self._closed.is_set():
            raise _Closed
        if not (call := self._dispatcher.choose(seat, _LOOK_EVERY_S)):
            return False
        if call not in pending:
            if call.losses:  # what killed its last worker may have killed this one, unnoticed while idle
                self._get(worker.version.remote(), _PING_S)
            pending[call] = getattr(worker, call.method).remote(Turn(number, call.number), *call.arguments)
        elif call is not before:
            worker.resume.remote(Turn(number, call.number))
        ready, _ = ray.wait(list(pending.values()), timeout=_CHOOSE_EVERY_S)
        for done in [each for each, answer in pending.items() if answer in ready]:
            self._settle(done, pending[done])
            del pending[done]
            self._dispatcher.release(seat, done)
        if call in pending and call.spent_s > (self._limits.run_timeout_s or math.inf):
            raise GetTimeoutError
        return True

    def _get(self, pending: Any, timeout_s: float | None) -> Any:
        deadline = time.monotonic() + (timeout_s or math.inf)
        while not self._closed.is_set():
            try:
                return ray.get(pending, timeout=_HEED_EVERY_S)
            except GetTimeoutError:
                if time.monotonic() > deadline:
                    raise
        raise _Closed

    def _settle(self, call: Call, answer: Any) -> None:
        try:
            call.future.set_result(ray.get(answer))
        except RayTaskError as error:
            call.future.set_exception(error.cause)
        except RayError:
            raise
        except Exception as error:
            call.future.set_exception(error)

    def _blame(self, call: Call, *, is_hung: bool) -> None:
        call.losses += 2 if is_hung else 1
        if call.losses < _MOST_LOSSES:
            _log.warning("a run was lost with its worker, and is repeated", extra={"id": call.group.id})
        elif is_hung:
            timeout_s = self._limits.run_timeout_s
            cause = f"a run was stopped at [ray] run_timeout, {timeout_s:g} s, and did no better before"
            call.future.set_exception(InspnestError(cause))
        else:
            call.future.set_exception(InspnestError("a worker died each time that it ran this trigger"))
