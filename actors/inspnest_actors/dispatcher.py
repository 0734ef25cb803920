"""Deals tasks to the workers as they fall free, the oldest trigger's first."""

import itertools
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from queue import PriorityQueue
from typing import Any

import ray
from ray.exceptions import RayActorError, RayTaskError

from inspnest.errors import InspnestError
from inspnest.followup.run import Outcome


class Dispatcher:
    def __init__(self, workers: Sequence[Any]) -> None:
        self._waiting: PriorityQueue[tuple[int, int, tuple[Any, ...], Future[Outcome]]] = PriorityQueue()
        self._tickets = itertools.count()
        for worker in workers:
            threading.Thread(target=self._feed, args=[worker], daemon=True).start()

    def submit(self, rank: int, *arguments: Any) -> Future[Outcome]:
        """Queue a call of `Worker.run`. Lower ranks go first."""
        future: Future[Outcome] = Future()
        self._waiting.put((rank, next(self._tickets), arguments, future))
        return future

    def _feed(self, worker: Any) -> None:
        while True:
            self._call(worker, *self._waiting.get()[2:])

    def _call(self, worker: Any, arguments: tuple[Any, ...], future: Future[Outcome]) -> None:
        if not future.set_running_or_notify_cancel():
            return
        try:
            future.set_result(ray.get(worker.run.remote(*arguments)))
        except RayTaskError as error:
            future.set_exception(error.cause)
        except RayActorError:
            future.set_exception(InspnestError("a worker died each time that it ran this trigger"))
        except Exception as error:
            future.set_exception(error)
