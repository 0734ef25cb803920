"""Runs the service by default settings on a real-time stream with gaps and glitches."""

import argparse
import asyncio
import math
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path

import lal
import numpy as np

from tests.endurance.usage import usage
from tests.service import COMMAND, live_config, running

_FILLING_S = 600  # the buffers grow until then
_GPS_TO_UNIX = (now := int(time.time())) - lal.UTCToGPS(time.gmtime(now))


async def soak(folder, duration_s):
    config, samples, results = live_config(folder), [], []

    async def listen():
        while True:
            _, result = await service.receive()
            results.append(result | {"latency_s": time.time() - _GPS_TO_UNIX - result["gps_time"]})
            print(
                result["id"],
                result["verdict"],
                result["reason"],
                f"{results[-1]['latency_s']:.1f} s",
                flush=True,
            )

    async with running(config) as service:
        await service.ready()
        listening, start = asyncio.create_task(listen()), time.monotonic()
        options = f"--duration {duration_s} --every 30 --gaps 400".split()
        with subprocess.Popen(
            [*COMMAND, "simulate", "--config", config, *options], stdout=subprocess.DEVNULL
        ) as stream:
            while stream.poll() is None:
                await asyncio.sleep(10)
                samples.append((time.monotonic() - start, *await asyncio.to_thread(usage, service)))
        state = await service.status(lambda state: not state["queue"]["length"])
        await asyncio.sleep(1)
        listening.cancel()
    assert (stream.returncode, len(results), state["workers"]["lost"]) == (0, state["sequence"], 0)
    return np.array(samples), results


def has_gap(result):
    return result["verdict"] == "failed" or any(
        "too short" in w or "dropped" in w for w in result["warnings"]
    )


def report(samples, results):
    shares_s = []
    for kind in ("black-holes", "neutron-stars", "glitch", "noise"):
        for gap in (False, True):
            if chosen := [r for r in results if r["id"].startswith(kind) and has_gap(r) == gap]:
                times_s, verdicts = [r["latency_s"] for r in chosen], Counter(r["verdict"] for r in chosen)
                label = kind + ", gap in the segment" * gap
                print(
                    f"{label:34} median {np.median(times_s):5.1f} s, worst {max(times_s):5.1f} s",
                    dict(verdicts),
                )
    for result in results:
        if not has_gap(result):
            awaited_s = math.ceil(result["gps_time"] + 3) - result["gps_time"]  # the end of its last frame
            shares_s.append(result["latency_s"] - awaited_s - result["cost"]["wall_s"])
    print(f"the service's own share: median {np.median(shares_s):.2f} s, worst {max(shares_s):.2f} s")
    thirds = np.array(
        [np.median(part, axis=0) for part in np.array_split(samples[samples[:, 0] > _FILLING_S], 3)]
    )
    for minute, own_mb, all_mb, files, threads in thirds / [60, 1, 1, 1, 1]:
        print(
            f"around minute {minute:.0f}: {own_mb:.0f} MB in the service; "
            f"{all_mb:.0f} MB, {files:.0f} files and {threads:.0f} threads in all"
        )
    assert not [r for r in results if r["verdict"] == "veto" and r["id"].startswith(("black", "neutron"))]
    assert (thirds[-1, 1:] < 1.05 * thirds[0, 1:]).all()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=int, default=3600, help=f"in seconds, well over {_FILLING_S}")
    with tempfile.TemporaryDirectory() as name:
        report(*asyncio.run(soak(Path(name), parser.parse_args().duration)))
