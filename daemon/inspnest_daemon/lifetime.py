"""Running jobs on Ray until they end or a signal stops them."""

import asyncio
import signal
from collections.abc import Callable, Coroutine, Iterable
from contextlib import suppress
from typing import Any

Jobs = Iterable[Coroutine[Any, Any, None]]


def run_on_ray(workers: int, start_jobs: Callable[[], Jobs]) -> int | None:
    """Return once any job has ended, or SIGINT or SIGTERM has come, with that signal's number."""
    stop = _Stop()
    from inspnest_actors.cluster import embedded_ray

    # SystemExit is Ray's own answer to a SIGTERM that comes while it starts.
    with suppress(SystemExit), embedded_ray(workers):
        stop.listen()
        asyncio.run(_until(stop, start_jobs))
        return stop.number
    return signal.SIGTERM


class _Stop:
    """Notes a signal instead of raising, so that a second Ctrl-C cannot cut the clean-up short."""

    def __init__(self) -> None:
        self.number: int | None = None
        self.listen()

    def listen(self) -> None:
        for each in (signal.SIGINT, signal.SIGTERM):
            signal.signal(each, lambda number, _: setattr(self, "number", number))


async def _until(stop: _Stop, start_jobs: Callable[[], Jobs]) -> None:
    tasks, finished = [asyncio.create_task(job) for job in start_jobs()], set[asyncio.Task[None]]()
    while not (stop.number or finished):
        finished, _ = await asyncio.wait(tasks, timeout=0.1, return_when=asyncio.FIRST_COMPLETED)
    for task in finished:
        task.result()
