import asyncio
import os
import time
from contextlib import closing

import psutil
import pytest

from inspnest.settings import Settings
from inspnest_actors.cluster import running_ray
from inspnest_actors.dispatcher import Call, CallGroup, Dispatcher
from inspnest_actors.fleet import Fleet, WorkerLimits
from tests.service import PATIENCE_S, actors_among, until


@pytest.mark.slow
async def test_workers_that_die_together_fail_no_call(tmp_path):
    """The idle ones are found dead only once they are offered the lost call, which is not to blame."""
    begun = tmp_path / "begun"

    class HangsOnce:
        def perform(self, _):
            if not begun.exists():
                begun.touch()
                time.sleep(PATIENCE_S)
            return os.getpid()

    dispatcher = Dispatcher()
    with running_ray(4), closing(Fleet(Settings(), WorkerLimits(4), dispatcher)) as fleet:
        await until(lambda: fleet.worker_counts().warm == 4)
        workers = actors_among(psutil.Process().children(recursive=True), "Worker")
        answer = dispatcher.put(call := Call(CallGroup("lost"), "run", ("key", None, HangsOnce())))
        await until(begun.exists)
        for worker in workers:
            worker.kill()
        outcome = await asyncio.wait_for(asyncio.wrap_future(answer), PATIENCE_S)
    assert (len(workers), call.losses) == (4, 1)
    assert outcome.value not in [worker.pid for worker in workers]
