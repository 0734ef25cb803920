"""Early warnings: their sky areas and vetoes over 100 simulated BNS, and the latency on a live stream."""

import argparse
import asyncio
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import stats

from inspnest.followup import investigate
from inspnest.model.source import Source
from inspnest.settings import Settings
from inspnest_daemon.config import read_config
from inspnest_daemon.simulation.runner import StreamOptions, simulate
from tests.early_warnings import WAVEFORM, early_warning, probability_outside
from tests.service import live_config, running
from tests.simulated import GPS, SPECTRUM, at_snr

DETECTORS, AHEAD_S, LEAST_SNR = ("H1", "L1", "V1"), (10, 20, 30, 45, 60), 10.0


def power(source, top_hz):
    f = np.arange(24.0, top_hz, 0.125)
    return (
        sum(np.abs(source.strain(WAVEFORM, name, f, GPS)) ** 2 for name in DETECTORS)
        @ SPECTRUM.inverse(f)
        / 2
    )


def draw_source(rng):
    """As a search finds them: in proportion to the volume in which their orientation lets them be seen."""
    while True:
        ra, psi, phase = rng.uniform(0, 2 * np.pi, 3)
        dec, theta_jn = np.arcsin(rng.uniform(-1, 1)), np.arccos(rng.uniform(-1, 1))
        source = Source(*np.sort(rng.uniform(1.25, 1.6, 2))[::-1], 1.0, GPS, ra, dec, theta_jn, psi, phase)
        if rng.random() < np.mean([abs(source.projection(name)[0]) ** 2 for name in DETECTORS]) ** 1.5:
            return source


def trial(number):
    rng, ahead_s = np.random.default_rng([number, 23]), AHEAD_S[number % len(AHEAD_S)]
    source = at_snr(draw_source(rng), 1.0, DETECTORS, WAVEFORM)
    f_final = early_warning(source, 0.0, ahead_s, 0, ("H1",))[0].f_final
    snr = min(LEAST_SNR * rng.random() ** (-1 / 3), 40.0) / np.sqrt(power(source, f_final))
    trigger, data = early_warning(source, snr, ahead_s, number, DETECTORS, late_s=rng.normal(0, 0.1))
    result, details = investigate(trigger, Settings(), lambda name, _: data[name]).detailed
    merger = result["posterior"]["geocent_time"]
    outside = probability_outside(details.sky_map, source)
    return (
        ahead_s,
        result["verdict"] == "veto",
        result["verdict"] == "coherent",
        1 - outside,
        result["sky_area"]["deg2_90"],
        abs(merger["q50"] - GPS),
        result["cost"]["cpu_s"],
    )


def coverage():
    ahead_s, is_vetoed, is_coherent, levels, areas, errors_s, cpu_s = np.array(
        [trial(n) for n in range(100)]
    ).T
    print(
        f"{is_vetoed.sum():.0f} vetoed and {is_coherent.sum():.0f} coherent; the 90% areas hold "
        f"{np.sum(levels < 0.9)}, and the 50% ones {np.sum(levels < 0.5)}; "
        f"KS p-value {stats.kstest(levels, 'uniform').pvalue:.2f}"
    )
    for each in AHEAD_S:
        own = ahead_s == each
        print(
            f"{each} s ahead: {is_vetoed[own].sum():.0f} vetoed; medians: {np.median(areas[own]):.0f} deg², "
            f"merger off by {np.median(errors_s[own]):.2f} s, {np.median(cpu_s[own]):.1f} CPU s"
        )


async def latency(folder):
    config, loop, triggers = live_config(folder), asyncio.get_running_loop(), asyncio.Queue()
    options = StreamOptions(70, 1.0, 1_400_000_000, False, ["early-warning"], 14, 0, 1)
    async with running(config) as service, asyncio.TaskGroup() as tasks:
        await service.ready()
        offer = lambda trigger: loop.call_soon_threadsafe(triggers.put_nowait, trigger)  # noqa: E731
        tasks.create_task(asyncio.to_thread(simulate, read_config(config).data, options, [], offer))
        for _ in range(5):
            trigger, start = await triggers.get(), time.perf_counter()
            await service.send(trigger.to_json().encode())
            result = (await service.receive())[1]
            print(
                f"{result['verdict']} on the bus {time.perf_counter() - start:.2f} s after the trigger",
                flush=True,
            )


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", default=["coverage", "latency"])
parts = parser.parse_args().parts
if "coverage" in parts:
    coverage()
if "latency" in parts:
    with tempfile.TemporaryDirectory() as temporary:
        asyncio.run(latency(Path(temporary)))
