"""Heavy, unequal binaries: fresh ones in real noise, the evidence beside the second stage's, and GW231123."""

import argparse
import json
from pathlib import Path

import numpy as np

from inspnest.followup import follow_up, refine_result
from inspnest.inputs.trigger import Trigger
from inspnest.model.strain import Strain
from inspnest.settings import Settings
from tests.benchmarks import injections
from tests.benchmarks.events import event
from tests.benchmarks.gauntlet import gauntlet
from tests.cases import ROOT

FIRST_UNSEEN = 1000
ONE_PRIOR = Settings(
    prior={"chirp_mass": (25.0, 250.0), "mass_ratio": (0.1, 1.0), "spin_max": 0.99},
    refine={"amplitude_error": 0, "phase_error": 0, "effective_samples": 200},
)


def analysed(number, settings, ratios=(0.08, 0.7), snrs=(12, 60)):
    """As the gauntlet's `heavy-unequal`, with a template that is off by 15% in mass and has milder ratios."""
    rng = np.random.default_rng([number, 231123])
    trial = {"noise": injections.draw_noise(rng, ("H1", "L1"), 8)}
    source = trial["source"] = injections.draw_source(rng, "precessing")
    chirp_mass, snr = (np.exp(rng.uniform(*np.log(each))) for each in ((50, 150), snrs))
    q = rng.uniform(*ratios)
    source["mass_1"] = chirp_mass * (1 + q) ** 0.2 / q**0.6
    source["mass_2"] = q * source["mass_1"]
    each = np.array(list(injections.filtered(trial)[0].values()))
    source["distance"] *= np.linalg.norm(each) / snr
    mass_1 = min(source["mass_1"], 300) * np.exp(0.15 * rng.standard_normal())
    time = injections.GPS + rng.normal(0, 0.008)
    trigger = Trigger(
        id="heavy", gps_time=time, detectors=("H1", "L1"), mass1=mass_1, mass2=max(q, 0.3) * mass_1
    )
    data = {
        name: Strain(start, gauntlet.RATE, values) for name, (start, values) in gauntlet.build(trial).items()
    }
    return (
        follow_up(trigger, settings, lambda name, _: (data[name], None)),
        source,
        each * snr / np.linalg.norm(each),
    )


def fresh(number):
    (result, details), source, snrs = analysed(number, Settings())
    place = details.sky_map.pixel_at(np.array([source["ra"]]), np.array([source["dec"]]))
    row = {key: result[key] for key in ("verdict", "ln_odds", "hypotheses", "precessing", "cost")}
    return row | {"snrs": snrs.tolist(), "sky_level": details.sky_map.credible_levels()[place].item()}


def report_fresh(rows):
    clear = [row for row in rows if min(row["snrs"]) >= 7]
    used = [row for row in rows if row["precessing"] and row["precessing"]["gives_posterior"]]
    for label, some, test in (
        ("vetoed", rows, lambda row: row["verdict"] == "veto"),
        ("vetoed, with an SNR of 7 in both detectors", clear, lambda row: row["verdict"] == "veto"),
        ("ln odds under 10, likewise", clear, lambda row: row["ln_odds"] < 10),
        ("a false glitch", rows, lambda row: row["hypotheses"]["signal"] + row["hypotheses"]["noise"] < 0.5),
        ("inside the 90% sky area", rows, lambda row: row["sky_level"] < 0.9),
        ("a posterior with precession", rows, lambda row: row in used),
        ("with under 50 effective samples", used, lambda row: row["precessing"]["effective_samples"] < 50),
    ):
        print(f"{label:44}{sum(map(test, some)):4} of {len(some)}")
    print(
        "CPU s: median {:.1f}, most {:.1f}".format(
            *np.quantile([row["cost"]["cpu_s"] for row in rows], [0.5, 1])
        )
    )


def compare(number):
    first, source, snrs = analysed(number, ONE_PRIOR, (0.12, 0.6), (15, 30))
    if not (ours := first.result["precessing"]) or not ours["gives_posterior"]:
        return {}
    refined = refine_result(first, ONE_PRIOR).result["refined"]
    values = [each[key] for each in (ours, refined) for key in ("ln_bsn", "ln_bsn_error")]
    about = f"{source['mass_1']:.0f} + {source['mass_2']:.0f} at an SNR of {np.linalg.norm(snrs):.0f}"
    return {
        "about": about,
        "values": values,
        "aligned": first.result["ln_bsn"],
        "converged": refined["converged"],
    }


def report_compared(rows):
    for row in filter(lambda row: "values" in row, rows):
        ours, error, theirs, their_error = row["values"]
        print(
            f"{row['about']:28} aligned {row['aligned']:6.1f}, first {ours:7.2f} ± {error:.2f}, "
            f"second {theirs:7.2f} ± {their_error:.2f}{'' if row['converged'] else ', not converged'}: "
            f"{(ours - theirs) / np.hypot(error, their_error):+.1f} σ"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["fresh", "compare", "GW231123"])
    parser.add_argument("--first", type=int, default=FIRST_UNSEEN)
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument(
        "--folder", type=Path, default=ROOT / "build", help="of the logs, from which it resumes"
    )
    options = parser.parse_args()
    if options.kind == "GW231123":
        result = follow_up(*event("GW231123", 1, None)).result
        keys = (
            "verdict",
            "ln_odds",
            "ln_odds_error",
            "p_unmodelled",
            "hypotheses",
            "precessing",
            "warnings",
            "cost",
        )
        masses = {key: result["posterior"][key] for key in ("mass_1_source", "mass_2_source", "chi_eff")}
        print(json.dumps({key: result[key] for key in keys} | masses, indent=1))
        return
    trial, report = (fresh, report_fresh) if options.kind == "fresh" else (compare, report_compared)
    options.folder.mkdir(parents=True, exist_ok=True)
    path = options.folder / f"heavy-{options.kind}.jsonl"
    with path.open("a", buffering=1) as log:
        done = {json.loads(line)["number"] for line in path.read_text().splitlines()}
        for number in sorted(set(range(options.first, options.first + options.count)) - done):
            print(json.dumps(trial(number) | {"number": number}), file=log)
    report([json.loads(line) for line in path.read_text().splitlines()])


if __name__ == "__main__":
    main()
