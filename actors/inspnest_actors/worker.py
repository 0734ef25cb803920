"""The actor that does seeded runs."""

import time
from typing import Any, NamedTuple

import ray

from inspnest import __version__
from inspnest.files import Files
from inspnest.followup.observation import Observation, observe
from inspnest.followup.pipeline import build_tables, warm_up
from inspnest.followup.plan import Plan
from inspnest.followup.run import Outcome, Runner, Task
from inspnest.followup.slides import Slide, follow_up_with_slides
from inspnest.result import Result
from inspnest.settings import Settings
from inspnest.studies.design import Trial
from inspnest.studies.observatory import Observatory
from inspnest.studies.trials import run_trial
from inspnest.trigger import Trigger

_KEPT_PLANS = 3


class Replayed(NamedTuple):
    result: Result
    slides: list[Slide]
    files: Files | None


class Worker:
    """Lives as long as the service, and keeps the latest triggers' likelihoods between their tasks."""

    def __init__(self, settings: Settings) -> None:
        warm_up(settings)
        build_tables(settings)
        self._settings = settings
        self._runners: dict[str, Runner] = {}

    def version(self) -> str:
        return __version__

    def run(self, plan_key: str, plan: Plan, task: Task) -> Outcome:
        start = time.process_time()
        runner = self._runners.pop(plan_key, None)
        for stale in list(self._runners)[::-1][_KEPT_PLANS - 1 :]:
            del self._runners[stale]
        self._runners[plan_key] = runner or Runner(plan)
        run = self._runners[plan_key].run(task)
        return Outcome(task, run, remote_cpu_s=time.process_time() - start)

    def follow_up(self, trigger: Trigger, slides: range, command: str | None, reader: Any) -> Replayed:
        """Do all of a trigger's runs here, and make its files if given the command that repeats it.

        A `Reader` supplies the data, where this node may lack them.
        """

        def from_reader(*arguments: Any) -> Observation:
            return ray.get(reader.observe.remote(*arguments))

        findings, slid = follow_up_with_slides(
            trigger, self._settings, slides, from_reader if reader else observe
        )
        if command is None:
            return Replayed(findings.result, slid, None)
        from inspnest.products.folder import make_files

        return Replayed(findings.result, slid, make_files(findings, command))

    def run_trial(self, trial: Trial, own: Observatory | None) -> dict[str, Any]:
        return run_trial(trial, own)
