"""Our cost beside the release's: whole `inspnest analyse` commands, in turns, with only [data.files] set."""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from inspnest.inputs.observation import load_data
from inspnest.inputs.triggers.reading import read_trigger
from inspnest.model.strain import Strain
from inspnest_daemon.config import read_config
from tests.benchmarks.injections import gauntlet
from tests.cases import ROOT, SHARED
from tests.simulated import BLACK_HOLES, GPS, at_snr, observe
from tests.writers import write_strain

MEAN_OF = 6  # the first workloads
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def real(pattern, gps_time, mass1=None, mass2=None):
    files = {path.name[2:4]: path for path in sorted((SHARED / "data/strain").glob(pattern))}
    return {"gps_time": gps_time} | ({"mass1": mass1, "mass2": mass2} if mass1 else {}), files


def simulated(mass1, mass2, snr, *, has_masses=True):
    sources = [at_snr(replace(BLACK_HOLES, mass_1=mass1, mass_2=mass2), snr)] if snr else []
    data = observe(sources=sources, seed=1, duration=256.0 if mass1 < 5 else 64.0, rate=4096.0)
    masses = {"mass1": mass1, "mass2": mass2} if has_masses else {}
    return {"gps_time": GPS} | masses, {name: strain for name, (strain, _) in data.items()}


def found_by_a_search(name):
    trials = map(json.loads, (gauntlet.OPEN / "trials.jsonl").read_text().splitlines())
    trial = next(each for each in trials if each["id"] == name)
    strains = {key: Strain(start, gauntlet.RATE, x) for key, (start, x) in gauntlet.build(trial).items()}
    return {"gps_time": trial["gps_time"]} | trial["template"], strains


WORKLOADS = {
    "GW150914": lambda: real("*1126259446-32.hdf5", 1126259462.42, 40, 32),
    "GW170814, three detectors": lambda: real("*1186741846-32.txt.gz", 1186741861.53, 34, 28),
    "black holes of SNR 9": lambda: simulated(36, 29, 9),
    "black holes of SNR 60": lambda: simulated(36, 29, 60),
    "neutron stars of SNR 20": lambda: simulated(1.5, 1.3, 20),
    "noise that a search found": lambda: found_by_a_search("noise-000"),
    "GW151226": lambda: real("*1135136334-32.hdf5", 1135136350.65, 15, 8),
    "quiet noise": lambda: real("*1126259446-32.hdf5", 1126259454.25, 40, 32),
    "noise without masses": lambda: simulated(1, 1, 0, has_masses=False),
    "real noise without masses": lambda: real("*1126259446-32.hdf5", 1126259472.25),
}


def write_workload(folder, name):
    """Return the arguments of `analyse`."""
    trigger, files = WORKLOADS[name]()
    folder.mkdir()
    for detector, strain in files.items():
        if isinstance(strain, Strain):
            files[detector] = folder / f"{detector}.hdf5"
            write_strain(files[detector], detector, strain)
    (folder / "trigger.json").write_text(json.dumps(trigger | {"id": "bench", "detectors": list(files)}))
    lines = (f"{detector} = {json.dumps(str(path))}\n" for detector, path in files.items())
    (folder / "config.toml").write_text("[data.files]\n" + "".join(lines))
    return [folder / "trigger.json", "--config", folder / "config.toml", "--json"]


def load_workload(folder, name):
    """Return the arguments of `analyse_data`."""
    path, _, config, _ = write_workload(folder, name)
    settings, trigger = read_config(config).science(), read_trigger(path, [], print)
    return trigger, settings, load_data(trigger, settings)


def timed(tree, arguments):
    """Return the analysis's CPU seconds, and those of the whole process."""
    paths = os.pathsep.join(str(tree / each) for each in ("", "actors", "daemon"))
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    printed = subprocess.check_output(
        [sys.executable, "-m", "inspnest_daemon", "analyse", *arguments],
        cwd=tree,
        env=os.environ | _ONE_THREAD | {"PYTHONPATH": paths},
    )
    return json.loads(printed)["cost"]["cpu_s"], sum(
        resource.getrusage(resource.RUSAGE_CHILDREN)[:2]
    ) - before


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout of the release")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    trees, ratios, outside = (options.release.resolve(), ROOT), [], []
    print(f"{'CPU seconds':28} release    ours   times   whole process: release    ours")
    with tempfile.TemporaryDirectory() as folder:
        for number, name in enumerate(WORKLOADS):
            arguments = write_workload(Path(folder, str(number)), name)
            for tree in () if number else trees:
                timed(tree, arguments)  # to compile
            seeds = range(1, options.seeds + 1)
            times = [[timed(tree, [*arguments, "--seed", str(seed)]) for tree in trees] for seed in seeds]
            (old, old_whole), (new, new_whole) = np.mean(times, axis=0)
            ratios.append(old / new)
            outside.append((old_whole - old, new_whole - new))
            print(
                f"{name:28} {old:7.2f} {new:7.2f} {old / new:7.2f} {old_whole:24.2f} {new_whole:7.2f}",
                flush=True,
            )
    print(f"geometric mean of the first {MEAN_OF}: {np.exp(np.log(ratios[:MEAN_OF]).mean()):.2f} times")
    print(
        "outside the analysis: {:.2f} s in the release, and {:.2f} s now".format(*np.median(outside, axis=0))
    )


if __name__ == "__main__":
    main()
