"""Kills workers, strain actors, the coordinator and the whole service, and fills its disk."""

import argparse
import asyncio
import resource
import sqlite3
import tempfile
from collections import Counter
from contextlib import AsyncExitStack, aclosing, closing, suppress
from pathlib import Path

import numpy as np
import psutil

from inspnest_daemon.client import AsyncClient
from inspnest_daemon.config import read_config
from inspnest_daemon.simulation.runner import StreamOptions, simulate
from tests.example import CHEAPEST
from tests.service import PATIENCE_S, alive, comparable, live_config, running, until

VICTIMS = ("Worker", "StrainBuffer", "service", "Coordinator", "disk")
_EVERY_S = 8
_AHEAD = 6  # triggers without an answer, so that every kill finds work under way


async def fill_disk(service):
    """Refuse the service's writes for a while. A trigger that comes meanwhile is told to retry."""
    process = psutil.Process(service.process.pid)
    usual = process.rlimit(resource.RLIMIT_FSIZE)
    process.rlimit(resource.RLIMIT_FSIZE, (1, usual[1]))
    assert (await service.send({"id": "no room", "gps_time": 1e9, "detectors": ["H1"]}))["retry"]
    await asyncio.sleep(1)
    process.rlimit(resource.RLIMIT_FSIZE, usual)


async def answers(folder, count, kills, rng):
    """Return what a client heard. `kills` names the victim that follows some of the triggers."""
    folder.mkdir()
    config, sent, heard, triggers = live_config(folder, CHEAPEST), [], [], asyncio.Queue()
    config.write_text(
        config.read_text().replace("state_channel", f"buffer = {count * _EVERY_S + 200}\nstate_channel")
    )
    events = ["noise", "black-holes", "noise", "glitch"]
    options = StreamOptions(
        count * _EVERY_S + 2, 16 if kills else np.inf, 1_400_000_000, False, events, _EVERY_S, 0, 1
    )
    loop = asyncio.get_running_loop()

    def found(trigger):
        loop.call_soon_threadsafe(triggers.put_nowait, trigger)

    async def listen():
        async with aclosing(AsyncClient(config).results(since=0)) as results:
            async for result in results:
                heard.append(result)

    async def until_heard(first):
        """Wait for these very triggers, as a later one may overtake them."""
        await until(lambda: set(sent[: max(first, 0)]) <= {result["id"] for result in heard})

    async with AsyncExitStack() as stack:
        service = await stack.enter_async_context(running(config))
        stack.callback(asyncio.create_task(listen()).cancel)
        await service.ready()
        stream = asyncio.create_task(
            asyncio.to_thread(simulate, read_config(config).data, options, [], found)
        )
        last_kill = -1
        for number in range(count):
            await until_heard(number - _AHEAD)
            trigger = await asyncio.wait_for(triggers.get(), PATIENCE_S)
            assert (await service.send(trigger.to_json().encode()))[
                "status"
            ] == "accepted"  # and never sent again
            sent.append(trigger.id)
            if victim := kills.get(number):
                # Three kills under one trigger would rightly fail it, so the last one's finish first.
                await until_heard(last_kill + 1)
                print(f"trigger {number}: {victim}", flush=True)
                last_kill = number
                await service.status(
                    lambda state: state["queue"]["under_way"] or not state["queue"]["length"]
                )
                await asyncio.sleep(rng.uniform(0, 0.1))
            if victim == "service":
                orphans = service.descendants()
                service.process.kill()
                service.process.wait()
                service = await stack.enter_async_context(running(config))
                async with asyncio.timeout(PATIENCE_S):
                    while any(map(alive, orphans)):
                        await asyncio.sleep(0.1)
            elif victim == "disk":
                await fill_disk(service)
            elif victim:
                with suppress(psutil.NoSuchProcess):
                    (await service.actor(victim, rng)).kill()
        await stream
        await until_heard(count)
        await service.status(lambda state: not state["queue"]["length"])
    with closing(sqlite3.connect(folder / "inspnest-data/inspnest.sqlite")) as store:
        assert store.execute("SELECT count(*), max(sequence) FROM results").fetchone() == (count, count)
    assert [result["sequence"] for result in heard] == list(range(1, count + 1))
    return {result["id"]: comparable(result) for result in heard}


async def check(folder, triggers, kills, seed, victims=VICTIMS):
    rng = np.random.default_rng(seed)
    victims = rng.permutation(np.resize(victims, kills)).tolist()
    moments = dict(zip(rng.choice(triggers, kills, replace=False).tolist(), victims, strict=True))
    calm = await answers(folder / "run", triggers, {}, rng)
    (folder / "run").rename(folder / "calm")  # a result names the folder of its frames
    assert len(calm) == triggers
    assert not [result for result in calm.values() if result["verdict"] == "failed"]
    upset = await answers(folder / "run", triggers, moments, rng)
    assert upset == calm, [
        (name, key, calm[name].get(key), value)
        for name, result in upset.items()
        for key, value in result.items()
        if calm[name].get(key) != value
    ]
    return Counter(victims)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for flag, default in (("--triggers", 2000), ("--kills", 1000), ("--seed", 1)):
        parser.add_argument(flag, type=int, default=default)
    parser.add_argument("--victims", nargs="+", choices=VICTIMS, default=VICTIMS, help="taken equally often")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        killed = asyncio.run(check(Path(name), **vars(arguments)))
    print(
        f"{arguments.triggers} triggers, with kills of {dict(killed)}: each was answered once, with no gap,"
    )
    print("and with the values of an undisturbed run")
