"""The actor that does seeded runs."""

import time

from inspnest.followup.pipeline import warm_up
from inspnest.followup.plan import Plan
from inspnest.followup.run import Outcome, Runner, Task
from inspnest.settings import Settings


class Worker:
    """Lives as long as the service, and keeps the latest trigger's likelihood between its tasks."""

    def __init__(self, settings: Settings) -> None:
        warm_up(settings)
        self._runners: dict[str, Runner] = {}

    def ready(self) -> None:
        """Return once the constructor has."""

    def run(self, plan_key: str, plan: Plan, task: Task) -> Outcome:
        start = time.process_time()
        if plan_key not in self._runners:
            self._runners.clear()
            self._runners[plan_key] = Runner(plan)
        run = self._runners[plan_key].run(task)
        return Outcome(task, run, remote_cpu_s=time.process_time() - start)
