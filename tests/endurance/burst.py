"""Sends 1,000 and then 10,000 triggers at once, each time to a new service."""

import asyncio
import json
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import zmq

from tests.endurance.usage import usage
from tests.example import CHEAPEST, TRIGGERS, write_example
from tests.service import PATIENCE_S, extended, running

_WATCHED_S = 30


async def burst(folder, count):
    beats, sizes = [], []

    async def listen():
        while True:
            await service.receive(lambda topic, _: topic == "heartbeat")
            beats.append(time.monotonic())
            sizes.append(asyncio.create_task(asyncio.to_thread(usage, service)))

    async with running(extended(write_example(folder), f"{CHEAPEST}[ray]\nworkers = 2")) as service:
        await service.ready()
        listening, start = asyncio.create_task(listen()), time.monotonic()
        with service.context.socket(zmq.DEALER) as dealer:
            dealer.sndhwm = 0
            dealer.connect(service.addresses.intake)
            for number in range(count):
                await dealer.send_json(TRIGGERS[2] | {"id": number, "snr": number % 97})
            async with asyncio.timeout(PATIENCE_S):
                replies = [json.loads(await dealer.recv()) for _ in range(count)]
        took_s = time.monotonic() - start
        await asyncio.sleep(_WATCHED_S)
        state = await service.status()
        listening.cancel()
        own_mb, all_mb = np.max(await asyncio.gather(*sizes), axis=0)[:2]
    statuses, silence_s = Counter(reply["status"] for reply in replies), np.diff([start, *beats]).max()
    print(
        f"{count:6} triggers in {took_s:.1f} s: {dict(statuses)}; heartbeats at most {silence_s:.2f} s apart;"
    )
    print(f"       {own_mb:.0f} MB in the service, {all_mb:.0f} MB with Ray", flush=True)
    assert [reply["id"] for reply in replies] == [str(number) for number in range(count)]
    assert all(reply["status"] == "accepted" or "queue is full" in reply["message"] for reply in replies)
    assert state["sequence"] + state["queue"]["length"] == statuses["accepted"]
    assert silence_s < 2
    return all_mb


async def main():
    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
        sizes_mb = await burst(Path(small), 1000), await burst(Path(large), 10_000)
    assert sizes_mb[1] < 1.1 * sizes_mb[0]


asyncio.run(main())
