"""Workers that each take whole triggers or trials, which is the fastest way through many."""

import asyncio
from collections.abc import Sequence
from typing import Any

import ray

from inspnest.errors import InspnestError
from inspnest.followup import failure
from inspnest.inputs.observation import Observation, observe
from inspnest.inputs.searches.injection_sets import InjectionSet
from inspnest.inputs.trigger import Trigger
from inspnest.model.strain import Span
from inspnest.products.files import FilesWanted
from inspnest.ranking.strain_cache import Pieces, StrainCache
from inspnest.settings import Settings
from inspnest.studies.design import Trial
from inspnest.studies.noise_source import NoiseSource
from inspnest_actors.cluster import actor
from inspnest_actors.dispatcher import Call, CallGroup, Dispatcher
from inspnest_actors.fleet import Fleet, WorkerLimits
from inspnest_actors.worker import Replayed


class Reader:
    """Reads this node's files for workers on others."""

    def observe(self, trigger: Trigger, settings: Settings, name: str, shift_s: float) -> Observation:
        return observe(trigger, settings, name, shift_s)

    def stretch(self, cache: StrainCache, name: str, span: Span) -> Pieces:
        return cache.stretch(name, span)


class Pool:
    def __init__(
        self,
        settings: Settings,
        most_workers: int,
        *,
        shares_files: bool,
        reranked: tuple[StrainCache, Sequence[InjectionSet]] | None = None,
    ) -> None:
        self._reranked = ray.put(reranked)
        self._dispatcher = Dispatcher(preempts=False)
        self._fleet = Fleet(settings, WorkerLimits(most_workers), self._dispatcher)
        readers = actor(Reader, num_cpus=0, max_concurrency=4, max_restarts=-1, max_task_retries=2)
        self._reader = None if shares_files else readers.remote()

    def close(self) -> None:
        self._fleet.close()

    async def ready(self) -> None:
        """Return once a worker is warm."""
        while not (worker_counts := self._fleet.worker_counts()).warm:
            if worker_counts.fault:
                raise InspnestError(f"the workers did not start: {worker_counts.fault}")
            await asyncio.sleep(0.05)

    async def follow_up(
        self, trigger: Trigger, slides: range, files: FilesWanted | None, *, refines: bool = False
    ) -> Replayed:
        try:
            return await self._call(trigger.id, "follow_up", trigger, slides, files, self._reader, refines)
        except Exception as error:
            return Replayed(failure(trigger, error), [], None)

    async def run_trial(self, trial: Trial, own: NoiseSource | None) -> dict[str, Any]:
        return await self._call(trial["kind"], "run_trial", trial, own)

    async def perform(self, job: object) -> Any:
        """Do one of a re-ranking's jobs."""
        return await self._call("re-ranking", "perform", job, self._reranked, self._reader)

    async def _call(self, name: str, method: str, *arguments: object) -> Any:
        return await asyncio.shield(
            asyncio.wrap_future(self._dispatcher.put(Call(CallGroup(name), method, arguments)))
        )
