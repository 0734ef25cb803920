"""Pieces of work whose outcome depends on the plan and the task alone, wherever they are done."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol

import numpy as np
from typing_extensions import TypeVar

from inspnest.common.compiled import readying_s
from inspnest.common.threads import one_thread
from inspnest.conditioning.plan import Plan
from inspnest.result import Cost

Value = TypeVar("Value")
Output = TypeVar("Output", covariant=True)
AnyPlan = TypeVar("AnyPlan", default=Plan)  # a refinement has a plan of its own kind


def generator(plan: Plan, purpose: str, detectors: Sequence[str], *numbers: int) -> np.random.Generator:
    """Return a stream of its own for each piece of work, so that scheduling cannot change any draw."""
    key = (*numbers, *f"{purpose} {''.join(detectors)}".encode())
    return np.random.default_rng(np.random.SeedSequence(plan.sampler.seed, spawn_key=key))


class Task(Protocol[Output]):
    def perform(self, workspace: "Workspace[Any]") -> Output: ...


class Workspace(Generic[AnyPlan]):
    """Does the tasks of one plan in one process, and keeps what they share, such as the likelihood."""

    def __init__(self, plan: AnyPlan) -> None:
        self.plan = plan
        self._built: dict[object, Any] = {}

    def shared(self, build: Callable[[AnyPlan], Value]) -> Value:
        if build not in self._built:
            self._built[build] = build(self.plan)
        return self._built[build]

    def run(self, task: Task[Value]) -> Value:
        with one_thread():
            return task.perform(self)


@dataclass(frozen=True)
class Outcome:
    value: Any
    remote_cpu_s: float = 0.0  # spent in another process


class Execute(Protocol):
    """Does a round of tasks, side by side if it can, and returns their values in order."""

    def __call__(self, tasks: Sequence[Task[Value]]) -> list[Value]: ...


# Given a plan, returns what does a round of its tasks and yields their outcomes in order.
Executor = Callable[[object], Callable[[Sequence[Task[object]]], Iterable[Outcome]]]
Progress = Callable[[int, int], None]  # told the tasks done and the tasks known so far


def in_this_process(plan: object) -> Callable[[Sequence[Task[object]]], Iterator[Outcome]]:
    workspace = Workspace(plan)
    return lambda tasks: (Outcome(workspace.run(task)) for task in tasks)


class TaskRunner:
    """Runs the tasks of one follow-up, and counts them and their cost."""

    def __init__(self, executor: Executor = in_this_process, progress: Progress | None = None) -> None:
        self._executor, self._progress = executor, progress or (lambda done, known: None)
        self._done, self._remote_cpu_s = 0, 0.0
        self._starts_s = time.perf_counter(), time.thread_time(), readying_s()

    def for_plan(self, plan: object) -> Execute:
        outcomes_of = self._executor(plan)

        def execute(tasks: Sequence[Task[Value]]) -> list[Value]:
            known, values = self._done + len(tasks), []
            self._progress(self._done, known)
            for outcome in outcomes_of(tasks):
                values.append(outcome.value)
                self._done += 1
                self._remote_cpu_s += outcome.remote_cpu_s
                self._progress(self._done, known)
            return values

        return execute

    def cost(self) -> Cost:
        """Readying the kernels is a part of a process's start, and is left out."""
        wall_s, cpu_s, left_out_s = np.subtract(
            (time.perf_counter(), time.thread_time(), readying_s()), self._starts_s
        ).tolist()
        cpu_s = max(cpu_s - left_out_s, 0.0) + self._remote_cpu_s
        return {"wall_s": round(wall_s - left_out_s, 3), "cpu_s": round(cpu_s, 3)}
