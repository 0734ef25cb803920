"""`inspnest rerank` on the PyCBC search in ../shared: its gain, cost, accuracy and calibration."""

import argparse
import itertools
import json
import os
import runpy
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import psutil

from inspnest.common.threads import one_thread
from inspnest.inputs.searches.banks import read_bank
from inspnest.inputs.searches.search import YEAR_S
from inspnest.inputs.searches.statmaps import read_statmap
from inspnest.ranking.strain_cache import StrainCache
from inspnest.ranking.strain_store import StrainStore
from inspnest.ranking.weighing import Level, Weigher
from inspnest.significance.selection import Depth, select
from inspnest_daemon.config import read_config
from tests.benchmarks.rerank_calibration import calibrate_fars, calibrate_p_astro, outcome_of, print_gains
from tests.cases import ROOT
from tests.service import COMMAND, rows_of

SEARCH, FOLDER = ROOT.parent / "shared/search", ROOT / "build/rerank"
STATMAP, BANK = SEARCH / "H1L1-STATMAP.hdf", SEARCH / "H1L1-BANK.hdf"
CONFIG, OUT, LOUDEST = FOLDER / "search.toml", FOLDER / "out", 10_000
INJECTIONS = [
    word
    for each in (SEARCH / f"pass-{number}" for number in range(12))
    for word in ("--injections", each / "INJECTIONS.hdf", each / "H1L1-HDFINJFIND.hdf")
]
SCRATCH = tempfile.TemporaryDirectory()
ANALYSE = """
import json, sys, inspnest
from gwpy.timeseries import TimeSeries
whole = {name: TimeSeries.read(path, format="hdf5.gwosc") for name, path in json.loads(sys.argv[1]).items()}
for gps_time, shifts_s, (mass1, mass2, spin1z, spin2z) in json.loads(sys.argv[2]):
    strain = {n: TimeSeries(s.value, t0=s.t0.value - shifts_s[n], dt=s.dt) for n, s in whole.items()}
    answer = inspnest.analyse(strain, gps_time, mass1=mass1, mass2=mass2, spin1z=spin1z, spin2z=spin2z)
    print(answer.result["cost"]["cpu_s"])
"""


def weigher_of(settings):
    return Weigher(settings, StrainStore(settings, StrainCache(settings, Path(SCRATCH.name)).stretch))


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def rerank(out, loudest, *more):
    """Return the CPU seconds of all its processes, and print its time and memory."""
    command = [
        *COMMAND,
        "rerank",
        STATMAP,
        "--bank",
        BANK,
        "--loudest",
        loudest,
        "--config",
        CONFIG,
        "--out",
        out,
    ]
    start, cpu_s, peak_mb = time.monotonic(), {}, Counter()
    with psutil.Popen(
        list(map(str, [*command, *more])), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as run:
        while run.poll() is None:
            with suppress(psutil.Error):
                for each in (run, *run.children(recursive=True)):
                    cpu_s[each.pid] = sum(each.cpu_times()[:2])
                    peak_mb[each.pid] = max(peak_mb[each.pid], each.memory_info().rss / 1e6)
            time.sleep(0.5)
    assert run.returncode == 0
    print(
        f"--loudest {loudest}{' with injections' if more else ''}: {time.monotonic() - start:.0f} s, "
        f"{sum(cpu_s.values()):.0f} CPU s; at most {peak_mb.pop(run.pid):.0f} MB in the command, and "
        f"{max(peak_mb.values(), default=0):.0f} MB in a worker"
    )
    return sum(cpu_s.values())


def release_cpu_s(release, background):
    """Return the mean cost of its analysis of a slid trigger. As many run at once as there are workers."""
    config, rng = read_config(CONFIG), np.random.default_rng(0)
    files = json.dumps({name: str(paths[0]) for name, paths in config.data.files.items()})
    rows = [background.row(each) for each in rng.choice(len(background), 80, replace=False)]
    runs, workers = [], config.ray.most_workers
    for at in range(workers):
        triggers = json.dumps([(each.gps_time, each.shifts_s, each.template) for each in rows[at::workers]])
        command = [sys.executable, "-c", ANALYSE, files, triggers]
        runs.append(
            subprocess.Popen(
                command, cwd=release, env=os.environ | {"PYTHONPATH": str(release)}, stdout=subprocess.PIPE
            )
        )
    costs = [
        float(line) for each in runs for line in each.communicate()[0].split()[1:]
    ]  # the first may compile
    assert len(costs) == len(rows) - workers
    return np.mean(costs)


def cost(release, search):
    if (OUT / "rerank.sqlite").exists():
        print(f"The cost is not measured, as {OUT} holds earlier work")
        return
    ours, theirs = rerank(OUT, LOUDEST) / LOUDEST, release_cpu_s(release, search.background)
    print(
        f"For each trigger {1000 * ours:.1f} ms, against the release's {theirs:.2f} s: "
        f"{theirs / ours:.1f} times less"
    )
    levels, settings = (
        Counter(row["level"] for row in rows_of(OUT / "background.csv")),
        read_config(CONFIG).science(),
    )
    first, seconds = weigher_of(settings), {}
    for level in (Level.ROUGH, Level.PRECISE):
        spent_s = []
        for number in range(0, LOUDEST, LOUDEST // 100):
            first.weigh(coincidence := search.background.row(number), Level.ROUGH)
            alone = weigher_of(settings)
            start = time.process_time()
            alone.weigh(coincidence, level)
            spent_s.append(time.process_time() - start)
        seconds[level] = np.mean(spent_s)
    mean_s = seconds[Level.ROUGH] + seconds[Level.PRECISE] * (1 - levels["rough"] / LOUDEST)
    print(
        f"With no strain or PSD shared, in one process: rough {1000 * seconds[Level.ROUGH]:.0f} ms, precise "
        f"{1000 * seconds[Level.PRECISE]:.0f} ms; {1000 * mean_s:.0f} ms for these levels, {dict(levels)}"
    )


def outcome(*more):
    return outcome_of(
        STATMAP, "--bank", BANK, "--loudest", LOUDEST, "--config", CONFIG, "--out", OUT, *INJECTIONS, *more
    )


def gain():
    print_gains(outcome(), ["coincidences"])
    runpy.run_path(str(ROOT.parent / "shared/tools/score-rerank"))["score"](OUT)


def budget():
    """The injections serve as candidates."""
    sampled, whole = outcome("--budget", LOUDEST // 4).found_rates, outcome().found_rates
    is_common = whole.far > 1 / (7 * 86400)
    misses = np.abs(sampled.far / whole.far - 1)[is_common]
    within = np.mean(np.abs(sampled.far - whole.far)[is_common] < 2 * sampled.error[is_common])
    print(
        f"With a quarter of the budget, {len(misses)} FARs above one a week are off by "
        f"{np.median(misses):.0%} in the median and {np.quantile(misses, 0.9):.0%} at the ninth decile; "
        f"{within:.0%} are within two errors"
    )


def accuracy(search):
    settings, rows = read_config(CONFIG).science(), rows_of(OUT / "background.csv")[:200]
    weigher, numbers = (
        weigher_of(settings),
        search.background.index.searchsorted(column(rows, "index")),
    )
    errors = column(rows, "ln_odds") - [
        weigher.investigate(search.background.row(n)).result["ln_odds"] for n in numbers
    ]
    print(
        f"The loudest 200 less analyse: mean {errors.mean():+.2f}, rms {np.sqrt(np.mean(errors**2)):.2f}, "
        f"worst {np.abs(errors).max():.2f}; {dict(Counter(row['level'] for row in rows))}"
    )
    candidates = rows_of(OUT / "foreground.csv")
    with h5py.File(STATMAP) as file:
        theirs = 1 / (file["foreground/ifar"][()][column(candidates, "index").astype(int)] * YEAR_S)
    print(f"search_far over PyCBC's FAR: {column(candidates, 'search_far') / theirs}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout of the release")
    parser.add_argument(
        "parts", nargs="*", default=["cost", "gain", "accuracy", "calibration", "budget"], help="or large"
    )
    options = parser.parse_args()
    FOLDER.mkdir(parents=True, exist_ok=True)
    files = (f'{name} = "{next(SEARCH.glob(f"?-{name}_RECOLOURED*"))}"\n' for name in ("H1", "L1"))
    CONFIG.write_text(f"[data.files]\n{''.join(files)}")
    search = select(read_statmap(STATMAP, read_bank(BANK), 10**6), {}, Depth(LOUDEST), 1)
    with one_thread():
        if "cost" in options.parts:
            cost(options.release.resolve(), search)
        if "gain" in options.parts:
            gain()
        if "accuracy" in options.parts:
            accuracy(search)
        if "calibration" in options.parts:
            calibrate_fars(whole := outcome())
            for rank, has_injections in itertools.product([LOUDEST, LOUDEST // 30], [True, False]):
                calibrate_p_astro(
                    whole, np.sort(search.background.stat)[-rank], has_injections=has_injections
                )
        if "budget" in options.parts:
            budget()
        if "large" in options.parts:
            rerank(FOLDER / "large", 100_000)


main()
