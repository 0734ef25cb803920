"""The actor that does seeded runs."""

import threading
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import ray

from inspnest import METHOD, __version__
from inspnest.common.threads import one_thread
from inspnest.evidence.tasks import Outcome, Task, Workspace
from inspnest.followup import refine_result
from inspnest.inputs.observation import Observation
from inspnest.inputs.searches.injection_sets import InjectionSet
from inspnest.inputs.trigger import Trigger
from inspnest.model.strain import Span
from inspnest.products.files import FilesWanted, ResultFiles
from inspnest.ranking.strain_cache import Pieces, StrainCache
from inspnest.ranking.strain_store import StrainStore
from inspnest.result import Result, Slide, unrefined, with_refined
from inspnest.settings import Settings
from inspnest.slides import follow_up_with_slides
from inspnest.studies.design import Trial
from inspnest.studies.noise_source import NoiseSource
from inspnest.studies.trials import run_trial
from inspnest.warm_up import warm_up
from inspnest_actors.memory import keep_giving_back
from inspnest_actors.turns import Turn, Turns

if TYPE_CHECKING:
    from inspnest.ranking.jobs import Job
    from inspnest.ranking.weighing import Weigher

VERSION = f"{__version__} (method {METHOD})"
_KEPT_PLANS = 2  # of each stage


class Replayed(NamedTuple):
    result: Result
    slides: list[Slide]
    files: ResultFiles | None


class Worker:
    """Lives as long as the service, and keeps the latest triggers' likelihoods between their tasks.

    Each call has a thread, and one at a time has the turn.
    """

    def __init__(self, settings: Settings, refines: bool = False) -> None:
        warm_up(settings, refines=refines)
        one_thread()  # for good, or one call's end would lift the limit under another
        keep_giving_back()
        self._settings, self._turns, self._lock = settings, Turns(), threading.Lock()
        self._workspaces: dict[str, Workspace[Any]] = {}
        self._weigher: Weigher | None = None

    def version(self) -> str:
        return VERSION

    def resume(self, turn: Turn) -> None:
        self._turns.give(turn)

    def run(self, turn: Turn, plan_key: str, plan: object, task: Task[object]) -> Outcome:
        start = time.thread_time()
        with self._lock:
            workspace = self._workspaces.pop(plan_key, None) or Workspace(plan)
            alike = [key for key, each in self._workspaces.items() if type(each.plan) is type(plan)]
            for stale in alike[::-1][_KEPT_PLANS - 1 :]:
                del self._workspaces[stale]
            self._workspaces[plan_key] = workspace
        with self._turns.taken(turn):
            value = workspace.run(task)
        return Outcome(value, remote_cpu_s=time.thread_time() - start)

    def follow_up(
        self,
        turn: Turn,
        trigger: Trigger,
        slides: range,
        files: FilesWanted | None,
        reader: Any,
        refines: bool,
    ) -> Replayed:
        """Do all of a trigger's runs here, and make its files if they are wanted.

        A `Reader` supplies the data, where this node may lack them.
        """

        def from_reader(name: str, shift_s: float) -> Observation:
            return ray.get(reader.observe.remote(trigger, self._settings, name, shift_s))

        detailed, slid = follow_up_with_slides(
            trigger, self._settings, slides, from_reader if reader else None
        )
        if refines and detailed.result["verdict"] == "veto":
            detailed = detailed._replace(result=with_refined(detailed.result, unrefined("it was vetoed")))
        elif refines:
            detailed = refine_result(detailed, self._settings)
        if files is None:
            return Replayed(detailed.result, slid, None)
        from inspnest.products.folder import make_files

        return Replayed(
            detailed.result, slid, make_files(detailed, files.command, noise_pictures=files.noise_pictures)
        )

    def run_trial(self, turn: Turn, trial: Trial, own: NoiseSource | None) -> dict[str, Any]:
        return run_trial(trial, own)

    def perform(
        self, turn: Turn, job: "Job[Any]", reranked: tuple[StrainCache, Sequence[InjectionSet]], reader: Any
    ) -> Any:
        """The strain, PSDs and templates of one job of a re-ranking are kept for the next."""
        from inspnest.ranking.weighing import Weigher

        cache, injections = reranked

        def from_reader(name: str, span: Span) -> Pieces:
            return ray.get(reader.stretch.remote(cache, name, span))

        if self._weigher is None:
            store = StrainStore(self._settings, from_reader if reader else cache.stretch, injections)
            self._weigher = Weigher(self._settings, store)
        return job.perform(self._weigher)
