"""Workers that each take whole triggers, which is the fastest way through an archive."""

import asyncio
from typing import Any

from ray.exceptions import RayActorError

from inspnest.errors import InspnestError
from inspnest.followup.slides import Slide
from inspnest.result import Result, blank_result
from inspnest.settings import Settings
from inspnest.trigger import Trigger
from inspnest_actors.worker import start_workers


class Pool:
    def __init__(self, settings: Settings, workers: int) -> None:
        self._workers = start_workers(settings, workers)
        self._free: asyncio.Queue[Any] = asyncio.Queue()
        for worker in self._workers:
            self._free.put_nowait(worker)

    async def ready(self) -> None:
        try:
            await asyncio.gather(*(worker.ready.remote() for worker in self._workers))
        except RayActorError as error:
            raise InspnestError(f"the workers did not start: {error}") from None

    async def follow_up(self, trigger: Trigger, slides: range) -> tuple[Result, list[Slide]]:
        worker = await self._free.get()
        try:
            return await worker.follow_up.remote(trigger, slides)
        except RayActorError:
            return blank_result(trigger, "failed", "a worker died each time that it ran this trigger"), []
        finally:
            self._free.put_nowait(worker)
