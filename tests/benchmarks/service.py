"""Latency, throughput and memory of the real service."""

import asyncio
import json
import os
import re
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path

import numpy as np

from inspnest.data.spectra import write_spectrum
from inspnest.data.strain import write_strain
from inspnest_daemon.demo import bus_table
from tests.benchmarks.workloads import neutron_stars
from tests.cases import CASES
from tests.service import running, service_config

GW150914 = json.loads((CASES / "GW150914/trigger.json").read_text())
# Like an archive, it is mostly noise: one trigger in ten is the event.
ARCHIVE = [
    GW150914 | {"id": f"{n}", "gps_time": GW150914["gps_time"] + (n % 10 and 2 + n / 6)} for n in range(20)
]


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


def renamed(triggers, turn):
    return [trigger | {"id": f"{trigger['id']} {turn}"} for trigger in triggers]


async def black_holes(root):
    """Services of each size take turns, so that a drift in the machine's speed touches all alike."""
    sizes, services = [(1, 1), (1, 2), (2, 2)], []
    async with AsyncExitStack() as stack:
        for workers, cores in sizes:
            allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
            config = service_config(Path(tempfile.mkdtemp(dir=root)), CASES / "GW150914", workers)
            services.append(await stack.enter_async_context(running(config, ["taskset", "-c", allowed])))
            await services[-1].ready()
        times = [
            [[await timed(each, renamed(load, turn)) for load in ([GW150914], ARCHIVE)] for each in services]
            for turn in range(4)
        ]
        latencies_s, archives_s = np.mean(times, axis=0).T
        for size, service, latency_s, archive_s in zip(sizes, services, latencies_s, archives_s, strict=True):
            print(
                f"(workers, cores) = {size}: GW150914 from submission to bus in {latency_s:.2f} s;", end=" "
            )
            print(
                f"an archive at {len(ARCHIVE) / archive_s:.2f} triggers/s; {peak_mb(service):.0f} MB a worker"
            )
    pinned, free, _ = archives_s / archives_s[-1]
    print(f"two workers against one: {pinned:.2f}, or {free:.2f} if the one has a second core", flush=True)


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
