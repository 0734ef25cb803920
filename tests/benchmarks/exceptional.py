"""How often each stage's 90% intervals hold the truth, for the gauntlet's exceptional signals.

Each trial is appended to a log, so a run that is interrupted goes on from there.
"""

import argparse
import json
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


def first_stage(trial):
    data = {
        name: (Strain(start, gauntlet.RATE, values), None)
        for name, (start, values) in gauntlet.build(trial).items()
    }
    trigger = Trigger(id=trial["id"], gps_time=trial["gps_time"], detectors=tuple(data), **trial["template"])
    return investigate(trigger, Settings(), lambda name, _: data[name]).detailed


def measure(trial):
    result, truth = refine_result(first_stage(trial), Settings()).result, truth_of(trial["source"])
    refined = result["refined"]
    return {
        "id": trial["id"],
        "snr": round(float(np.linalg.norm(list(trial["source"]["snr"].values()))), 1),
        **{
            stage: {
                key: bool(found) and found[key]["q05"] <= value <= found[key]["q95"]
                for key, value in truth.items()
            }
            for stage, found in (("first", result["posterior"]), ("refined", refined["posterior"]))
        },
        "is_advised": any("coherent power" in each for each in result["warnings"]),
        "gain": refined["ln_bsn"] - result["ln_bsn"],
        "cpu_s": refined["cost"]["cpu_s"],
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    } | {key: refined[key] for key in ("converged", "effective_samples", "likelihood_calls", "warnings")}


def report(rows):
    for stage in ("first", "refined"):
        counts = {key: sum(row[stage][key] for row in rows) for key in rows[0][stage]}
        print(f"{stage}: {sum(counts.values())} of {len(counts) * len(rows)} true values inside; {counts}")
    cpu_s, gaining = [row["cpu_s"] for row in rows], [row for row in rows if row["gain"] > 10]
    print(f"{sum(row['converged'] for row in rows)} of {len(rows)} converged")
    print(f"CPU s: median {np.median(cpu_s):.1f}, most {max(cpu_s):.1f}")
    print(f"peak resident size {max(row['peak_mb'] for row in rows):.0f} MB")
    print(f"the first stage advised it for {sum(row['is_advised'] for row in rows)}", end=", and for ")
    print(
        f"{sum(row['is_advised'] for row in gaining)} of the {len(gaining)} that gained over 10 in ln B_S,N"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--log", type=Path, default=ROOT / "build/exceptional.jsonl")
    parser.add_argument("--part", default="1/1", help="1/2 and 2/2 share the work between two processes")
    arguments = parser.parse_args()
    log, (part, parts) = arguments.log, map(int, arguments.part.split("/"))
    log.parent.mkdir(exist_ok=True)
    log.touch()
    warm_up(Settings(), refines=True)
    trials = map(json.loads, (gauntlet.OPEN / "trials.jsonl").read_text().splitlines())
    for trial in [each for each in trials if each["group"] == "exceptional"][part - 1 :: parts]:
        if f'"{trial["id"]}"' not in log.read_text():
            row = json.dumps(measure(trial))
            with log.open("a") as file:
                print(row, file=file)
    report([json.loads(line) for line in log.read_text().splitlines()])
