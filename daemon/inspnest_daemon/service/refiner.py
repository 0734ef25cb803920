"""Refines the results that `[refine]` chooses, the most significant first, after they are published."""

import asyncio
import logging
import sqlite3
from collections.abc import Awaitable, Callable

from inspnest.inputs.trigger import Trigger
from inspnest.result import Result, unrefined, with_refined
from inspnest_actors.supervisor import Supervisor
from inspnest_daemon.service.store import PendingRefinement, Store

_TICK_S, _STORE_RETRY_S = 0.2, 2.0
_MOST_CRASHES = 3
_MOST_HELD = 20  # first stages, while they wait; any others are repeated

_log = logging.getLogger(__name__)


class Refiner:
    """Pending refinements are saved in the store, so a restart loses only the work that was under way."""

    def __init__(
        self,
        store: Store,
        supervisor: Supervisor,
        awaits_data: Callable[[Trigger], bool],
        deliver: Callable[[Trigger, Result, object], Awaitable[None]],
    ) -> None:
        self._store, self._supervisor, self._awaits_data, self._deliver = (
            store,
            supervisor,
            awaits_data,
            deliver,
        )
        self._held: dict[int, object] = {}

    def offer(self, result: Result, details: object) -> None:
        if len(self._held) < _MOST_HELD:
            self._held[result["sequence"]] = details

    async def run(self) -> None:
        while True:
            try:
                pending = self._store.unrefined()
                sequences = {each.sequence for each in pending}
                self._held = {
                    sequence: each for sequence, each in self._held.items() if sequence in sequences
                }
                if pending:
                    await self._refine_while_first(pending[0])
                else:
                    await asyncio.sleep(_TICK_S)
            except sqlite3.Error as error:
                _log.error("cannot store a refinement, and will make it again: %s", error)
                await asyncio.sleep(_STORE_RETRY_S)

    async def _refine_while_first(self, own: PendingRefinement) -> None:
        """It is given up if it is no longer due, and begun again later if a more significant one comes."""
        task = asyncio.create_task(self._answer(own))
        try:
            while not (await asyncio.wait([task], timeout=_TICK_S))[0]:
                if (pending := self._store.unrefined())[:1] != [own]:
                    if own not in pending:
                        _log.info("its refinement is cancelled", extra={"id": own.id})
                    return
        finally:
            task.cancel()
        trigger, answer = task.result()
        self._store.set_refinement(own.sequence, answer[0]["refined"] if answer else None)
        if answer:
            await self._deliver(trigger, *answer)
        else:  # its details were lost with the coordinator
            self._held.pop(own.sequence, None)

    async def _answer(self, own: PendingRefinement) -> tuple[Trigger, tuple[Result, object] | None]:
        (first,), details = self._store.results_after(own.sequence - 1, 1), self._held.get(own.sequence)
        trigger = self._store.trigger(first["id"])
        assert trigger is not None
        while not self._supervisor.worker_counts.warm or (details is None and self._awaits_data(trigger)):
            await asyncio.sleep(_TICK_S)
        if own.crashes >= _MOST_CRASHES:
            return trigger, (
                with_refined(first, unrefined("the coordinator died each time that it was tried")),
                None,
            )
        _log.info("refining", extra={"id": trigger.id})
        return trigger, await self._supervisor.refine(trigger, first, details)
