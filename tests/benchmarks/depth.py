"""A re-ranking's cost on backgrounds of 10⁷ and 10⁸ rows, and on frames of 16 kHz beside the release's."""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import h5py
import numpy as np

from inspnest.inputs.searches.coincidence import Coincidence
from inspnest.inputs.searches.injection_sets import InjectionSet
from inspnest.inputs.searches.search import DAY_S, YEAR_S
from inspnest.inputs.strain.digests import STRETCH_S, digests_of, in_runs
from inspnest.model import simulation
from inspnest.ranking.strain_cache import StrainCache
from inspnest.ranking.strain_store import StrainStore
from inspnest.ranking.weighing import Level, Weigher
from inspnest.settings import Settings
from inspnest.significance.fars import Significance
from inspnest_daemon.cli import make_parser
from inspnest_daemon.rerank.inputs import read_inputs
from tests.benchmarks.production.observing import write_frame
from tests.searches import START, write_search

CHUNK_S, AT_ONCE = 5 * DAY_S, 10**6
STRAIN_S, FRAME_S, RATE_HZ, NAMES = 2048, 64, 16384, ("H1", "L1")
RELEASE = """
import json, os, sys
from inspnest.inputs.searches.coincidence import Coincidence
from inspnest.ranking.strain_store import StrainStore
from inspnest.ranking.weighing import Level, Weigher
from inspnest.settings import Settings
weigher = Weigher(settings := Settings(**json.loads(sys.argv[1])), StrainStore(settings))
for times, shifts_s, template, _ in json.loads(sys.argv[2]):
    before = sum(os.times()[:4])
    weigher.weigh(Coincidence(times, shifts_s, tuple(template)), Level.ROUGH)
    print(sum(os.times()[:4]) - before)
"""


def cpu_s():
    return sum(os.times()[:4])


def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def write_deep(folder, count):
    """Five days, slid every 0.1 s. A share exp(−stat) of the rows lies above any statistic."""
    words, rng = write_search(folder)[:3], np.random.default_rng(0)
    with h5py.File(words[0], "a") as file:
        del file["background"]
        file.attrs.update(foreground_time=CHUNK_S, background_time=CHUNK_S**2 / 0.1)
        for at in range(0, count, AT_ONCE):
            slides, times = (
                rng.integers(1, CHUNK_S / 0.2, AT_ONCE),
                START + rng.uniform(0, CHUNK_S / 2, AT_ONCE),
            )
            columns = {"H1/time": times + 0.1 * slides, "L1/time": times, "timeslide_id": slides}
            columns |= {"stat": rng.exponential(size=AT_ONCE), "template_id": slides % 2}
            for name, values in (columns | {"decimation_factor": np.ones(AT_ONCE)}).items():
                file.require_dataset(f"background/{name}", count, values.dtype)[at : at + AT_ONCE] = values
    return words


def read_deep(words, count):
    """Time all that depends on the depth, and compare the sample's FARs with the true ones."""
    start = time.monotonic()
    arguments = make_parser().parse_args(["rerank", *map(str, words), "--out", "unused"])
    selection = read_inputs(arguments, Settings(), print).selection
    whole, rows = selection.whole, selection.background
    Significance(whole, whole.background.stat, selection.signals).candidate_rates(rows[:100], rows.stat[:100])
    spent_s, fars = time.monotonic() - start, np.array([365.25, 52, 1, 0.01]) / YEAR_S
    counts = fars * whole.combinations[0].background_s
    ratios = [rows.weight[rows.stat > np.log(count / each)].sum() / each for each in counts[counts < count]]
    print(f"{count:.0e} rows: {spent_s:.0f} s and {peak_mb():.0f} MB; {len(rows)} to analyse")
    print(f"  FAR over the true one, at {fars[counts < count] * YEAR_S} a year: {np.round(ratios, 3)}")


def deep():
    for count in (10**7, 10**8):
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as fresh:
            fresh.submit(int).result()  # so that it starts before this process has grown
            fresh.submit(read_deep, write_deep(Path(folder), count), count).result()


def write_frames(folder):
    spectrum = simulation.design_spectrum(f_high_hz=RATE_HZ / 2)
    for name in NAMES:
        (folder / name).mkdir()
        rng = np.random.default_rng(list(name.encode()))
        strain = simulation.add_noise(simulation.silence(START, STRAIN_S, RATE_HZ), spectrum, rng)
        for at in range(START, START + STRAIN_S, FRAME_S):
            path = folder / name / f"{name[0]}-{name}_STRAIN-{at}-{FRAME_S}.gwf"
            write_frame(path, name, at, strain.crop(at, at + FRAME_S).values, RATE_HZ)


def frames(release):
    """There is a background trigger for every ten seconds, and a BNS injection for every 24."""
    with tempfile.TemporaryDirectory() as temporary:
        with ProcessPoolExecutor(1) as other:
            other.submit(write_frames, folder := Path(temporary)).result()
        given, rng = (
            {"data": {"files": {name: str(folder / name) for name in NAMES}}},
            np.random.default_rng(0),
        )
        pairs = sorted((START + rng.uniform(20, STRAIN_S - 20, (STRAIN_S // 10, 2))).tolist())
        rows = [
            Coincidence({"H1": a, "L1": b}, {"H1": a - b, "L1": 0.0}, (36.0, 29.0, 0.0, 0.0))
            for a, b in pairs
        ]
        command = [sys.executable, "-c", RELEASE, json.dumps(given), json.dumps(rows[60:86])]
        printed = subprocess.check_output(command, cwd=release, env=os.environ | {"PYTHONPATH": str(release)})
        theirs = np.mean([float(each) for each in printed.split()[1:]])

        times = START + np.arange(200, 1000, 24.0)
        columns = {"mass1": 1.5, "mass2": 1.3, "distance": 150.0, "ra": 1.0, "dec": 0.5, "f_lower": 20.0}
        columns = {
            n: np.full(len(times), each) for n, each in (columns | {"approximant": "IMRPhenomPv2"}).items()
        }
        cache = StrainCache(settings := Settings(**given), folder)
        weigher = Weigher(
            settings, StrainStore(settings, cache.stretch, [InjectionSet(columns | {"tc": times})])
        )
        weigher.weigh(rows[0], Level.ROUGH)
        marks = [cpu_s()]
        for name in NAMES:
            for run in in_runs(range(START, START + STRAIN_S, STRETCH_S)):
                digests_of(cache.read(name, run), run)
        marks.append(cpu_s())
        for each in rows:
            weigher.weigh(each, Level.ROUGH)
        reading_s, weighing_s = np.diff([*marks, cpu_s()]) / len(rows)
        print(
            f"A rough trigger: {reading_s:.3f} CPU s to read and {weighing_s:.3f} to weigh, against the "
            f"release's {theirs:.2f}, or {theirs / (reading_s + weighing_s):.1f} times less"
        )
        start_s = cpu_s()
        for at in times[10:20].tolist():
            weigher.weigh(
                Coincidence(dict.fromkeys(NAMES, at), dict.fromkeys(NAMES, 0.0), (1.5, 1.3, 0, 0), 0),
                Level.PRECISE,
            )
        print(f"A precise BNS injection: {(cpu_s() - start_s) / 10:.1f} CPU s; {peak_mb():.0f} MB at most")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout of the release")
    parser.add_argument("parts", nargs="*", default=["deep", "frames"])
    options = parser.parse_args()
    if "deep" in options.parts:
        deep()
    if "frames" in options.parts:
        frames(options.release.resolve())


if __name__ == "__main__":
    main()
