"""The actor that does seeded runs."""

import time
from typing import Any

import ray

from inspnest import __version__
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

    def follow_up(self, trigger: Trigger, slides: range, reader: Any) -> tuple[Result, list[Slide]]:
        """Do all of a trigger's runs here. A `Reader` supplies the data, where this node may lack them."""

        def from_reader(*arguments: Any) -> Observation:
            return ray.get(reader.observe.remote(*arguments))

        return follow_up_with_slides(trigger, self._settings, slides, from_reader if reader else observe)

    def run_trial(self, trial: Trial, own: Observatory | None) -> dict[str, Any]:
        return run_trial(trial, own)
