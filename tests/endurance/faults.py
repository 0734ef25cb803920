"""Kills workers, strain actors, the coordinator and the whole service, and fills its disk."""

import argparse
import asyncio
import json
import resource
import shutil
import sqlite3
import tempfile
from collections import Counter
from contextlib import AsyncExitStack, aclosing, closing, suppress
from pathlib import Path

import numpy as np
import psutil

from inspnest.inputs.strain.frames import write_frame
from inspnest_daemon.client import AsyncClient
from inspnest_daemon.config import read_config
from inspnest_daemon.simulation.runner import StreamOptions, simulate
from inspnest_daemon.simulation.stream import Simulator
from tests.example import CHEAPEST
from tests.service import alive, comparable, live_config, running, until

VICTIMS = ("Worker", "StrainBuffer", "service", "Coordinator", "disk")
_MIX = (*VICTIMS, *["Worker"] * 15, "service", "Coordinator")
_EVENTS = 24  # each is sent again and again, under new ids: a longer stream would slow every restart
_EVERY_S = 8
_MOST_STREAMED_S = 3600
_REFINE = "[refine]\np_signal = 0.9\neffective_samples = 100\n"
_AHEAD = 6  # triggers without an answer, so that every kill finds work under way


async def fill_disk(service):
    """Refuse the service's writes for a while. A trigger that comes meanwhile is told to retry."""
    process = psutil.Process(service.process.pid)
    usual = process.rlimit(resource.RLIMIT_FSIZE)
    process.rlimit(resource.RLIMIT_FSIZE, (1, usual[1]))
    assert (await service.send({"id": "no room", "gps_time": 1e9, "detectors": ["H1"]}))["retry"]
    await asyncio.sleep(1)
    process.rlimit(resource.RLIMIT_FSIZE, usual)


async def kill_one(service, name, rng):
    """One that has just ended by itself, or by the last kill, does not count."""
    while True:
        with suppress(psutil.NoSuchProcess):
            (actor := await service.actor(name, rng)).kill()
            return await until(lambda: not alive(actor))


async def stream(config, options, triggers):
    """Write the events' stream, and then noise in real time for as long as the check lasts."""
    data = read_config(config).data
    await asyncio.to_thread(simulate, data, options, [], triggers.append)
    end_gps = options.start + options.duration
    for _, strains in Simulator(list(data.frames), [], options.seed).seconds(
        end_gps, end_gps + _MOST_STREAMED_S
    ):
        for name, strain in strains.items():
            write_frame(data.frames[name], name, strain, "simulated")
        await asyncio.sleep(1)


async def answers(folder, count, kills, rng, check_result=lambda result: None, refines=False):
    """Return what a client heard. `kills` names the victim that follows some of the triggers."""
    folder.mkdir()
    config, sent, heard, triggers = live_config(folder, CHEAPEST + _REFINE * refines), [], [], []
    stream_s, events = min(count, _EVENTS) * _EVERY_S + 2, ["noise", "black-holes", "noise", "glitch"]
    config.write_text(
        config.read_text().replace(
            "state_channel", f"buffer = {stream_s + 200 + _MOST_STREAMED_S}\nstate_channel"
        )
    )
    options = StreamOptions(stream_s, 16 if kills else np.inf, 1_400_000_000, False, events, _EVERY_S, 0, 1)

    async def listen():
        async with aclosing(AsyncClient(config).results(since=0)) as results:
            async for result in results:
                check_result(result)
                heard.append(result)

    async def until_heard(first):
        """Wait for these very triggers, as a later one may overtake them."""
        await until(lambda: set(sent[: max(first, 0)]) <= {result["id"] for result in heard})

    async with AsyncExitStack() as stack:
        service = await stack.enter_async_context(running(config))
        tasks = await stack.enter_async_context(asyncio.TaskGroup())
        stack.callback(tasks.create_task(listen()).cancel)
        await service.ready()
        stack.callback(tasks.create_task(stream(config, options, triggers)).cancel)
        last_kill, while_refining = -1, 0
        for number in range(count):
            await until_heard(number - _AHEAD)
            await until(lambda number=number: len(triggers) > number % _EVENTS)
            sent.append(f"{number % _EVENTS}-{number // _EVENTS}")
            trigger = json.loads(triggers[number % _EVENTS].to_json()) | {"id": sent[-1]}
            assert (await service.send(trigger))["status"] == "accepted"  # and never sent again
            if victim := kills.get(number):
                # Three kills under one trigger would rightly fail it, so the last one's finish first.
                await until_heard(last_kill + 1)
                last_kill = number
                state = await service.status(
                    lambda state: state["queue"]["under_way"] or not state["queue"]["length"]
                )
                while_refining += bool(state["refinements"])
                await asyncio.sleep(rng.uniform(0, 0.1))
                print(f"trigger {number}: {victim}", flush=True)
            if victim == "service":
                orphans = service.descendants()
                service.process.kill()
                service.process.wait()
                service.log.rename(service.log.with_stem(f"until-{number}"))
                service = await stack.enter_async_context(running(config))
                await until(lambda orphans=orphans: not any(map(alive, orphans)))
            elif victim == "disk":
                await fill_disk(service)
            elif victim:
                await kill_one(service, victim, rng)
        await until_heard(count)
        await service.status(lambda state: not state["queue"]["length"])
        if refines:
            print(f"refinements were pending at {while_refining} of {len(kills)} kills", flush=True)
            await service.status(lambda state: not state["refinements"])
    with closing(sqlite3.connect(folder / "inspnest-data/inspnest.sqlite")) as store:
        assert store.execute("SELECT count(*), max(sequence) FROM results").fetchone() == (count, count)
    assert [result["sequence"] for result in heard] == list(range(1, count + 1))
    assert sorted(result["id"] for result in heard) == sorted(sent)
    return heard


async def check(folder, triggers, kills, seed, victims=VICTIMS, refines=False):
    rng = np.random.default_rng(seed)
    victims = rng.permutation(np.resize(victims, kills)).tolist()
    moments = dict(zip(rng.choice(triggers, kills, replace=False).tolist(), victims, strict=True))
    calm = {each["id"]: each for each in await answers(folder / "run", min(triggers, _EVENTS), {}, rng)}
    (folder / "run").rename(folder / "calm")  # a result names the folder of its frames
    assert not [result for result in calm.values() if result["verdict"] == "failed"]

    def check_result(result):
        first_id = f"{result['id'].partition('-')[0]}-0"
        usual = comparable(calm[first_id])
        ours = comparable(result) | {"id": first_id, "trigger": result["trigger"] | {"id": first_id}}
        assert ours == usual, (
            result["id"],
            {key: (usual.get(key), ours.get(key)) for key in usual | ours if usual.get(key) != ours.get(key)},
        )

    await answers(folder / "run", triggers, moments, rng, check_result, refines)
    return Counter(victims)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for flag, default in (("--triggers", 1200), ("--kills", 1100), ("--seed", 1)):
        parser.add_argument(flag, type=int, default=default)
    parser.add_argument("--victims", nargs="+", choices=VICTIMS, default=_MIX, help="each as often as named")
    parser.add_argument("--refines", action="store_true", help="with the second stage on")
    arguments = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="faults-"))
    print(f"if this fails, its stores and logs stay in {folder}", flush=True)
    killed = asyncio.run(check(folder, **vars(arguments)))
    shutil.rmtree(folder)
    print(
        f"{arguments.triggers} triggers, with kills of {dict(killed)}: each was answered once, with no gap,"
    )
    print("and with the values of an undisturbed run")
