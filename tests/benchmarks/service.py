"""Latency, throughput and memory of the real service."""

import asyncio
import json
import os
import re
import tempfile
import time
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
    GW150914 | {"id": f"{n}", "gps_time": GW150914["gps_time"] + (n % 10 and 2 + n / 6)} for n in range(40)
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


async def black_holes(folder, workers, cores):
    allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
    async with running(
        service_config(folder, CASES / "GW150914", workers), ["taskset", "-c", allowed]
    ) as service:
        await service.ready()
        latency_s = np.median([await timed(service, [GW150914 | {"id": f"alone {n}"}]) for n in range(3)])
        rate = len(ARCHIVE) / await timed(service, ARCHIVE)
        print(
            f"{workers} workers on {cores} cores: GW150914 from submission to bus in {latency_s:.2f} s;",
            end=" ",
        )
        print(f"an archive at {rate:.2f} triggers/s; {peak_mb(service):.0f} MB a worker", flush=True)
    return rate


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
        pinned, free, two = [
            await black_holes(Path(tempfile.mkdtemp(dir=root)), *size) for size in ((1, 1), (1, 2), (2, 2))
        ]
        print(
            f"two workers against one: {two / pinned:.2f}, or {two / free:.2f} if the one has a second core"
        )
        await long_segments(Path(root))


asyncio.run(main())
