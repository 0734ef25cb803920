"""The actor that does seeded runs."""

import time
from typing import Any

from inspnest.followup.pipeline import build_tables, warm_up
from inspnest.followup.plan import Plan
from inspnest.followup.run import Outcome, Runner, Task
from inspnest.followup.slides import Slide, follow_up_with_slides
from inspnest.result import Result
from inspnest.settings import Settings
from inspnest.trigger import Trigger
from inspnest_actors.cluster import actor

# While one trigger's runs are being merged, the workers get on with the next one's.
TRIGGERS_AT_ONCE = 2


class Worker:
    """Lives as long as the service, and keeps the latest triggers' likelihoods between their tasks."""

    def __init__(self, settings: Settings) -> None:
        warm_up(settings)
        build_tables(settings)
        self._settings = settings
        self._runners: dict[str, Runner] = {}

    def ready(self) -> None:
        """Return once the constructor has."""

    def run(self, plan_key: str, plan: Plan, task: Task) -> Outcome:
        start = time.process_time()
        runner = self._runners.pop(plan_key, None)
        for stale in list(self._runners)[::-1][TRIGGERS_AT_ONCE - 1 :]:
            del self._runners[stale]
        self._runners[plan_key] = runner or Runner(plan)
        run = self._runners[plan_key].run(task)
        return Outcome(task, run, remote_cpu_s=time.process_time() - start)

    def follow_up(self, trigger: Trigger, slides: range) -> tuple[Result, list[Slide]]:
        """Do all of a trigger's runs here. The seeds make the answer that of the coordinator."""
        return follow_up_with_slides(trigger, self._settings, slides)


def start_workers(settings: Settings, count: int) -> list[Any]:
    return [actor(Worker, num_cpus=1).remote(settings) for _ in range(count)]
