"""Runs both gauntlets, and adds up their logs: vetoes, odds, posterior intervals and cost."""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.benchmarks.gauntlet import gauntlet
from tests.cases import ROOT

SETS = {"gauntlet.jsonl": ("trials.jsonl", []), "gauntlet-wild.jsonl": ("wild.jsonl", ["--wild"])}
GLITCHES = (*gauntlet.GLITCHES, *gauntlet.WILD_GLITCHES)
BINARIES = {*gauntlet.SIGNALS, *gauntlet.WILD_SIGNALS} - {"burst"}
LOUD_SNR = 50


def read(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def run(folder):
    for log, (_, flags) in SETS.items():
        command = [sys.executable, gauntlet.__file__, folder / log, *flags, "--limit", "30"]
        halves = [subprocess.Popen([*command, "--part", f"{n}/2"], stdout=subprocess.DEVNULL) for n in (1, 2)]
        for each in halves:
            each.wait()
        subprocess.run(command, check=True)


def are_inside(row):
    source = row["source"]
    mass_1, mass_2, spins = source["mass_1"], source["mass_2"], source["spins"]
    truth = {
        "chirp_mass": (mass_1 * mass_2) ** 0.6 / (mass_1 + mass_2) ** 0.2,
        "mass_ratio": mass_2 / mass_1,
        "chi_eff": (mass_1 * spins[2] + mass_2 * spins[5]) / (mass_1 + mass_2),
        "luminosity_distance": source["distance"],
    }
    found = row.get("posterior")
    return [
        bool(found) and found[name]["q05"] <= value <= found[name]["q95"] for name, value in truth.items()
    ]


def report(rows):
    def share(label, groups, test):
        hits = np.ravel([test(row) for row in rows if row["group"] in groups])
        print(f"{label:64}{hits.sum():5} of {len(hits):4} {hits.mean():7.1%}")

    def is_veto(row):
        return row["verdict"] == "veto"

    def is_coherent(row):
        return row["verdict"] == "coherent"

    share("Glitches vetoed", GLITCHES, is_veto)
    share("Glitches called coherent", GLITCHES, is_coherent)
    share("Binaries vetoed", BINARIES, is_veto)
    share("Binaries with p_signal under 0.001", BINARIES, lambda row: row.get("p_signal", 1) < 1e-3)
    share("Bursts vetoed as glitches", ["burst"], lambda row: row.get("reason") == "incoherent")
    share("Ordinary and heavy binaries called coherent", ["ordinary", "heavy"], is_coherent)
    clear = [
        row.get("ln_odds", -np.inf)
        for row in rows
        if row["group"] in ("exceptional", "heavy-unequal") and sorted(row["source"]["snr"].values())[-2] >= 7
    ]
    print(f"Of {len(clear)} unequal binaries of SNR 7 twice, {np.less(clear, 10).sum()} have ln odds < 10")
    for group in ("ordinary", "on-classed-glitch", "on-arch", "under-loud-glitch"):
        share(f"True values in the 90% intervals, {group}", [group], are_inside)
    quiet = [
        row
        for row in rows
        if max((one["ln_bgn"] for one in row.get("single", {}).values()), default=np.inf) < LOUD_SNR**2 / 2
    ]
    rough = [row["ln_bci_error"] for row in quiet if row["ln_bci_error"] > 1]
    print(f"Of {len(quiet)} trials under SNR {LOUD_SNR}, {len(rough)} have an error over 1 in ln B_coh,inc")
    usual_s, worst = (
        np.median([row["cpu_s"] for row in rows if row["group"] == "ordinary"]),
        max(rows, key=lambda row: row["cpu_s"]),
    )
    print(f"{worst['id']} is costliest: {worst['cpu_s'] / usual_s:.1f} times the ordinary {usual_s:.2f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=ROOT / "build", help="of the logs")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    run(folder)
    trials = {each["id"]: each for name, _ in SETS.values() for each in read(gauntlet.OPEN / name)}
    report([trials[row["id"]] | row for log in SETS for row in read(folder / log)])


main()
