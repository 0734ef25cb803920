"""Draws for merged runs, in many short tasks that can be done side by side."""

import itertools
from collections.abc import Callable

from inspnest.evidence.tasks import Execute, Task
from inspnest.sampler.bounds import Bound
from inspnest.sampler.draws import Run, pool
from inspnest.sampler.nested import Batches

PROBE_CALLS, PROBE_GROWTH = 96, 0.5  # in each task; and in each step, as a share of the draws so far


def in_tasks(execute: Execute, task_of: Callable[[int, Bound], Task[Run]]) -> Callable[[Batches], list[Run]]:
    """Return what draws batches for `improve`. Each task has a number of its own."""
    numbers = itertools.count()

    def draw_all(batches: Batches) -> list[Run]:
        parts = [(bound, size // PROBE_CALLS) for bound, size in batches]
        drawn = iter(
            execute([task_of(next(numbers), bound) for bound, pieces in parts for _ in range(pieces)])
        )
        return [pool(list(itertools.islice(drawn, pieces))) for _, pieces in parts]

    return draw_all
