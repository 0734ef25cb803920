"""Fresh signals in the gauntlet's real noise, and the cause of every veto among them.

Each injection is seeded by its number and appended to a log, so a study that is interrupted goes on from
there, and several processes can share it.
"""

import argparse
import csv
import functools
import json
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal, stats

from inspnest.conditioning.plan import make_plan, network_of_data
from inspnest.errors import InspnestError
from inspnest.evidence import hypotheses
from inspnest.evidence.tasks import TaskRunner
from inspnest.followup import analyse_data
from inspnest.inputs.trigger import Trigger
from inspnest.model.detectors import response
from inspnest.model.strain import Strain
from inspnest.settings import Settings
from inspnest.verdict.terms import odds_of
from tests.benchmarks.gauntlet import gauntlet
from tests.cases import ROOT

GPS = 1_300_000_000.25
FIRST_UNSEEN = 300_000  # the method was developed on lower numbers; move this up after changing it
LEAST_SNR, MOST_SNR = 8.0, 40.0
ROUGH = Settings(sampler={"accuracy": 0.4, "runs": 1, "live_points": 40})
SAFE_LN_ODDS = -2.0  # five e-folds clear of a veto
# Each kind's share, its detectors and its range of chirp mass. Virgo gets a third stretch of LIGO's noise.
KINDS = {
    "black holes": (7, ("H1", "L1"), (7, 70)),
    "heavy": (2, ("H1", "L1"), (70, 140)),
    "precessing": (2, ("H1", "L1"), (10, 70)),
    "on a glitch": (4, ("H1", "L1"), (10, 70)),
    "three detectors": (2, ("H1", "L1", "V1"), (10, 100)),
    "one detector": (2, ("L1",), (7, 100)),
    "neutron stars": (1, ("H1", "L1"), (1.1, 2.0)),
}
TURNS = [kind for kind, (share, *_) in KINDS.items() for _ in range(share)]


@functools.cache
def places():
    """Return the files and times of the noise under the gauntlet's own signals, and of its real glitches."""
    quiet, glitches = [], []
    for trial in map(json.loads, (gauntlet.OPEN / "trials.jsonl").read_text().splitlines()):
        found = {
            name: (each["file"], trial["gps_time"] - each["shift"]) for name, each in trial["noise"].items()
        }
        if trial["group"] in ("ordinary", "heavy"):
            quiet += found.values()
        elif trial["group"] == "real-glitch":
            glitches.append(found[max(trial["snr"], key=trial["snr"].get)])
    return quiet, glitches


def draw_noise(rng, detectors, least_s):
    def seconds_before(file, time):
        return time - gauntlet.stretch(gauntlet.OPEN / "noise" / file)[0]

    chosen = {}
    while len(chosen) < len(detectors):
        file, time = places()[0][rng.integers(len(places()[0]))]
        if seconds_before(file, time) > least_s:
            chosen[file] = time + rng.uniform(-0.5, 0.5)
    return {
        name: {"file": file, "shift": GPS - chosen[file]}
        for name, file in zip(detectors, chosen, strict=True)
    }


def draw_source(rng, kind):
    _, detectors, masses = KINDS[kind]
    chirp_mass = np.exp(rng.uniform(*np.log(masses)))
    q = rng.uniform(*{"precessing": (0.1, 0.5), "neutron stars": (0.7, 1)}.get(kind, (0.4, 1)))
    sizes = rng.uniform(*{"precessing": (0.5, 0.95), "neutron stars": (0, 0.04)}.get(kind, (0, 0.6)), (2, 1))
    directions = rng.standard_normal((2, 3))
    mass_1 = chirp_mass * (1 + q) ** 0.2 / q**0.6
    return {
        "mass_1": mass_1,
        "mass_2": q * mass_1,
        "spins": (sizes * directions / np.linalg.norm(directions, axis=1, keepdims=True)).ravel().tolist(),
        "distance": 1.0,
        "time": GPS,
        "ra": rng.uniform(0, 2 * np.pi),
        "dec": np.arcsin(rng.uniform(-1, 1)),
        "iota": np.arccos(rng.uniform(-1, 1)),
        "psi": rng.uniform(0, np.pi),
        "phase": rng.uniform(0, 2 * np.pi),
        "calibration": {name: (0.03 * rng.standard_normal((2, 5))).tolist() for name in detectors},
    }


def add_glitch(rng, trial):
    """A real one, a generated blip or a fit to a real one, within 0.3 s of the merger."""
    name, offset_s, form = str(rng.choice(["H1", "L1"])), rng.uniform(-0.3, 0.3), rng.integers(3)
    glitch = {"detector": name, "time": GPS + offset_s}
    if form == 0:
        file, time = places()[1][rng.integers(len(places()[1]))]
        trial["noise"][name] = {"file": file, "shift": GPS + offset_s - time}
    elif form == 1:
        trial["glitches"] = [glitch | {"blip": int(rng.integers(100)), "snr": 8 * 10 ** rng.random()}]
    else:
        fits = list(csv.DictReader((gauntlet.OPEN / "glitch-fits.csv").read_text().splitlines()))
        fit = fits[rng.integers(len(fits))]
        trial["glitches"] = [glitch | {key: float(fit[key]) for key in ("f0", "gamma", "phase", "snr")}]
    return f"a {('real glitch', 'blip', 'fitted glitch')[form]} in {name} at {offset_s:+.2f} s"


def filtered(trial):
    """Return each detector's optimal SNR, and the overlap of its noise with the signal."""
    snrs, overlaps = {}, []
    for name, noise in trial["noise"].items():
        start, values, asd = gauntlet.stretch(gauntlet.OPEN / "noise" / noise["file"])
        if trial["source"]["mass_1"] > 3:
            merger = round((GPS - start - noise["shift"]) * gauntlet.RATE)
            first = max(0, merger - round(13 * gauntlet.RATE))
            start, values = start + first / gauntlet.RATE, values[first : first + round(16 * gauntlet.RATE)]
        f = np.fft.rfftfreq(len(values), 1 / gauntlet.RATE)
        # Of neutron stars, only the last minute is sure to lie in the noise.
        band = (f >= (30 if trial["source"]["mass_1"] < 3 else 20)) & (f <= 440)
        turn = np.exp(-2j * np.pi * f * (GPS - start - noise["shift"]))
        white = (gauntlet.binary(trial["source"], name, f) * turn / asd(f))[band]
        strain = (
            np.fft.rfft(values * signal.windows.tukey(len(values), 2 * gauntlet.RATE / len(values)))
            / gauntlet.RATE
        )
        snrs[name] = float(np.sqrt(4 * f[1]) * np.linalg.norm(white))
        overlaps.append(4 * f[1] * np.vdot(white, (strain / asd(f))[band]).real)
    return snrs, sum(overlaps)


def draw_trial(number):
    """As a search would send it: its SNR is 8 or more, both by itself and in this noise."""
    rng, kind = np.random.default_rng([number, 2010]), TURNS[number % len(TURNS)]
    while True:
        noise = draw_noise(rng, KINDS[kind][1], 64 if kind == "neutron stars" else 8)
        trial = {"noise": noise, "source": draw_source(rng, kind)}
        snrs, overlap = filtered(trial)
        now = np.linalg.norm(list(snrs.values()))
        # As sources fill space; but precession shows only in louder ones.
        snr = min(LEAST_SNR * rng.random() ** (-1 if kind == "precessing" else -1 / 3), MOST_SNR)
        if snr + overlap / now >= LEAST_SNR:
            break
    source = trial["source"]
    source["distance"] *= now / snr
    about = f"{source['mass_1']:.3g} + {source['mass_2']:.3g} at SNRs of "
    about += ", ".join(f"{each * snr / now:.1f}" for each in snrs.values())
    about += f", with {add_glitch(rng, trial)}" if kind == "on a glitch" else ""
    loudest = max(snrs, key=snrs.get)
    # A search's template is off by a few cycles, and its time by some milliseconds.
    scale = np.exp(min(0.15, 0.0005 * (source["mass_2"] / 1.4) ** (5 / 3)) * rng.standard_normal())
    trigger = Trigger(
        id=str(number),
        gps_time=GPS + response(loudest, source["ra"], source["dec"], 0, GPS)[2] + rng.normal(0, 0.005),
        detectors=tuple(noise),
        mass1=scale * source["mass_1"],
        mass2=scale * source["mass_2"],
        spin1z=source["spins"][2],
        spin2z=source["spins"][5],
    )
    return {"number": number, "kind": kind, "about": about}, trigger, trial


def safe_ln_odds(trigger, data):
    """Return rough odds if they are far from a veto. The later kinds of hypothesis all add to them."""
    plan = replace(make_plan(trigger, ROUGH, network_of_data(trigger, ROUGH, data)), purpose="odds")
    execute, found = TaskRunner().for_plan(plan), {}
    for number, integrate in enumerate(hypotheses.KINDS):
        found |= integrate(plan, found, execute)
        if (
            number
            and (odds := odds_of(hypotheses.Evidences(plan, found)).of_signal).value - 2 * odds.error
            > SAFE_LN_ODDS
        ):
            return odds.value
    return None


def inject(number, screens):
    row, trigger, trial = draw_trial(number)
    data = {
        name: (Strain(start, gauntlet.RATE, values), None)
        for name, (start, values) in gauntlet.build(trial).items()
    }
    try:
        if screens and (ln_odds := safe_ln_odds(trigger, data)) is not None:
            return row | {"verdict": "far from a veto", "ln_odds": ln_odds}
        result = analyse_data(trigger, Settings(), data)
    except InspnestError as error:
        return row | {"verdict": "failed", "reason": str(error)}
    keys = "verdict", "reason", "ln_odds", "ln_odds_error", "ln_bsn", "ln_bci", "hypotheses", "single", "cost"
    return row | {key: result[key] for key in keys}


def report(rows):
    for kind in (*KINDS, "all"):
        if chosen := [row for row in rows if kind in (row["kind"], "all")]:
            verdicts = Counter(
                row["reason"] if row["verdict"] == "veto" else row["verdict"] for row in chosen
            )
            lost = stats.binomtest(sum(row["verdict"] == "veto" for row in chosen), len(chosen))
            low, high = lost.proportion_ci()
            print(
                f"{kind:16}{len(chosen):5} vetoed {lost.statistic:.2%} ({low:.2%} to {high:.2%})",
                dict(verdicts),
            )
    for row in sorted(rows, key=lambda row: (row["kind"], row["number"])):
        if row["verdict"] in ("veto", "failed"):
            odds = f"ln odds {row['ln_odds']:.1f}, ln B_S,N {row['ln_bsn']:.1f}" if "ln_odds" in row else ""
            print(f"{row['number']:5} {row['kind']}: {row['about']}: {row['reason']}; {odds}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--log", type=Path, default=ROOT / "build/injections.jsonl", help="delete it to start afresh"
    )
    parser.add_argument("--first", type=int, default=FIRST_UNSEEN, help="the first injection's number")
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--part", default="1/1", help="1/2 and 2/2 share the work between two processes")
    parser.add_argument("--screen", action="store_true", help="let one rough run answer, if far from a veto")
    arguments = parser.parse_args()
    arguments.log.parent.mkdir(parents=True, exist_ok=True)
    part, parts = map(int, arguments.part.split("/"))
    with arguments.log.open("a", buffering=1) as log:
        done = {json.loads(line)["number"] for line in arguments.log.read_text().splitlines()}
        for number in range(arguments.first, arguments.first + arguments.count):
            if number // len(TURNS) % parts == part - 1 and number not in done:
                print(json.dumps(inject(number, arguments.screen)), file=log)
    report([json.loads(line) for line in arguments.log.read_text().splitlines()])


if __name__ == "__main__":
    main()
