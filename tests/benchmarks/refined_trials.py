"""The second stage on groups of the gauntlets' signals: its coverage, convergence and cost.

Each trial is appended to a log, so a run that is interrupted goes on from there.
"""

import argparse
import itertools
import json
import math
import resource
from pathlib import Path

import numpy as np

from inspnest.followup import investigate, refine_result
from inspnest.inputs.trigger import Trigger
from inspnest.model.strain import Strain
from inspnest.settings import Settings
from inspnest.warm_up import warm_up
from tests.benchmarks.gauntlet import gauntlet
from tests.cases import ROOT


def truth_of(source):
    heavy, light, spins = source["mass_1"], source["mass_2"], source["spins"]
    return {
        "chirp_mass": (heavy * light) ** 0.6 / (heavy + light) ** 0.2,
        "mass_ratio": light / heavy,
        "chi_eff": (heavy * spins[2] + light * spins[5]) / (heavy + light),
        "luminosity_distance": source["distance"],
    }


def first_stage(trial, settings):
    data = {
        name: (Strain(start, gauntlet.RATE, values), None)
        for name, (start, values) in gauntlet.build(trial).items()
    }
    trigger = Trigger(id=trial["id"], gps_time=trial["gps_time"], detectors=tuple(data), **trial["template"])
    return investigate(trigger, settings, lambda name, _: data[name]).detailed


def measure(trial, seed):
    settings = Settings(sampler={"seed": seed})
    result, truth = refine_result(first_stage(trial, settings), settings).result, truth_of(trial["source"])
    refined = result["refined"]
    kept = ("ln_bsn", "ln_bsn_error", "converged", "effective_samples", "likelihood_calls", "warnings")
    return {
        "id": trial["id"],
        "seed": seed,
        "group": trial["group"],
        "snr": round(float(np.linalg.norm(list(trial["source"]["snr"].values()))), 1),
        "truth": truth,
        **{
            stage: {key: list(found[key].values()) if found else [math.nan] * 3 for key in truth}
            for stage, found in (("first", result["posterior"]), ("refined", refined["posterior"]))
        },
        "cpu_s": refined["cost"]["cpu_s"],
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    } | {key: refined[key] for key in kept}


def report(rows):
    for stage in ("first", "refined"):
        counts = {
            key: sum(row[stage][key][0] <= row["truth"][key] <= row[stage][key][2] for row in rows)
            for key in rows[0]["truth"]
        }
        print(f"  {stage}: {sum(counts.values())} of {len(counts) * len(rows)} true values inside; {counts}")
    cpu_s = [row["cpu_s"] for row in rows]
    print(f"  {sum(row['converged'] for row in rows)} of {len(rows)} converged")
    print(f"  CPU s: median {np.median(cpu_s):.1f}, most {max(cpu_s):.1f}")
    print(f"  peak resident size {max(row['peak_mb'] for row in rows):.0f} MB")


def disagree(one, other):
    """Say whether the evidences differ by 4σ, or a median by a quarter of the 90% interval."""
    if abs(one["ln_bsn"] - other["ln_bsn"]) > 4 * math.hypot(one["ln_bsn_error"], other["ln_bsn_error"]):
        return True
    pairs = zip(one["refined"].values(), other["refined"].values(), strict=True)
    return any(abs(ours[1] - theirs[1]) > (ours[2] - ours[0]) / 4 for ours, theirs in pairs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="+")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--log", type=Path, default=ROOT / "build/refined_trials.jsonl")
    parser.add_argument("--part", default="1/1", help="1/2 takes every second trial, and 2/2 the others")
    arguments = parser.parse_args()
    log, (part, parts) = arguments.log, map(int, arguments.part.split("/"))
    log.parent.mkdir(exist_ok=True)
    log.touch()
    warm_up(Settings(), refines=True)
    lines = (line for name in ("trials", "wild") for line in (gauntlet.OPEN / f"{name}.jsonl").open())
    trials = [each for each in map(json.loads, lines) if each["group"] in arguments.groups]
    for seed, trial in itertools.product(arguments.seeds, trials[part - 1 :: parts]):
        if f'"{trial["id"]}", "seed": {seed},' not in log.read_text():
            row = json.dumps(measure(trial, seed))
            with log.open("a") as file:
                print(row, file=file)
    rows = [row for row in map(json.loads, log.read_text().splitlines()) if row["group"] in arguments.groups]
    for group, seed in sorted({(row["group"], row["seed"]) for row in rows}):
        print(f"{group}, seed {seed}")
        report([row for row in rows if (row["group"], row["seed"]) == (group, seed)])
    converged = itertools.combinations((row for row in rows if row["converged"]), 2)
    if pairs := [(one, other) for one, other in converged if one["id"] == other["id"]]:
        differing = [one["id"] for one, other in pairs if disagree(one, other)]
        print(f"Of {len(pairs)} pairs of seeds that both converged, these disagree: {differing}")
