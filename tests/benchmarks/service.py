"""Latency and memory of the real service."""

import asyncio
import json
import re
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path

import numpy as np

from inspnest_daemon.demo import bus_table
from tests.benchmarks.workloads import neutron_stars
from tests.cases import CASES
from tests.service import running, service_config
from tests.writers import write_spectrum, write_strain

GW150914 = json.loads((CASES / "GW150914/trigger.json").read_text())


def peak_mb(service):
    statuses = (Path(f"/proc/{worker.pid}/status").read_text() for worker in service.actors("Worker"))
    return max(int(re.search(r"VmHWM:\s*(\d+)", status)[1]) for status in statuses) / 1024


async def timed(service, triggers):
    start = time.perf_counter()
    for trigger in triggers:
        assert (await service.send(trigger))["status"] == "accepted"
    results = [(await service.receive())[1] for _ in triggers]
    assert all(result["verdict"] != "failed" for result in results)
    return time.perf_counter() - start


async def black_holes(root):
    """Services of each size take turns, so that a drift in the machine's speed touches all alike."""
    async with AsyncExitStack() as stack:
        services = {}
        for workers in (1, 2):
            config = service_config(Path(tempfile.mkdtemp(dir=root)), CASES / "GW150914", workers)
            services[workers] = await stack.enter_async_context(running(config))
            await services[workers].ready()
        times = [
            [await timed(each, [GW150914 | {"id": f"{n}"}]) for each in services.values()] for n in range(5)
        ]
        for (workers, service), latency_s in zip(services.items(), np.median(times, axis=0), strict=True):
            print(f"GW150914 on {workers} workers: {latency_s:.2f} s; {peak_mb(service):.0f} MB a worker")


async def long_segments(folder):
    trigger, settings, data = neutron_stars()
    for name, (strain, spectrum) in data.items():
        write_strain(folder / f"{name}.hdf5", name, strain)
        write_spectrum(folder / "psd.txt", spectrum)
    (folder / "config.toml").write_text(
        f"prior.chirp_mass = {list(settings.prior.chirp_mass)}\nray.workers = 2\n"
        'data.files = {H1 = "H1.hdf5", L1 = "L1.hdf5"}\ndata.psd = {H1 = "psd.txt", L1 = "psd.txt"}\n'
        + bus_table()
    )
    async with running(folder / "config.toml") as service:
        await service.ready()
        first, *others = (trigger.model_dump() | {"id": f"{n}"} for n in range(4))
        latency_s = await timed(service, [first])
        await timed(service, others)
        print(f"neutron stars in 128 s, on 2 workers: {latency_s:.1f} s; {peak_mb(service):.0f} MB a worker")


async def main():
    with tempfile.TemporaryDirectory() as root:
        await black_holes(root)
        await long_segments(Path(root))


asyncio.run(main())
