"""Writes the fixtures of a release: `python write_fixtures.py FOLDER`, in that release's own environment.

It uses the command line and the client alone, so it runs on the latest release. FOLDER needs a config.toml.
If that has a [refine] table, the strain holds a signal, which is refined.
"""

import json
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import h5py
import lal
import lalsimulation
import numpy as np

from inspnest_daemon.client import Client, NoServiceError

COMMAND = [sys.executable, "-m", "inspnest_daemon"]
START = 1_400_000_000
# A replay's database holds the paths of its strain, so the fixtures name a folder that is nobody's.
PLACEHOLDER = "/released"
REPLAY = ["replay", "archive.jsonl", "--config", "config.toml", "--out", "replay", "--slides", "2"]
STUDY = ["study", "noise", "--out", "study", "--false-alarm", "0.5", "--noise-runs"]
RERANK = ["rerank", "foreground.csv", "--background", "background.csv", "--config", "config.toml"]
RERANK += ["--foreground-time", "32", "--background-time", "1e6", "--out", "rerank"]
RERANK_FILES = ("background.json", "noise_model.json", "foreground.csv", "background.csv")
FIRST_FILES = ("posterior_samples.h5", "skymap.multiorder.fits")
REFINED_FILES = ("refined_samples.h5", "refined_skymap.multiorder.fits")


def trigger(name, offset_s):
    return {"id": name, "gps_time": START + offset_s, "detectors": ["H1", "L1"], "mass1": 36.0, "mass2": 29.0}


ARCHIVE = [trigger(f"archived {number}", 8.25 + number) for number in range(12)]
ANSWERED = [trigger("G1", 9.25), trigger("no data", 1000.25)]
UNANSWERED = trigger("G2", 12.25)
# H1's time and L1's, from the loudest down.
SLIDES = [(12.25 + 0.37 * (number % 12), 27.25 - 0.07 * number) for number in range(100)]


def alert(event, kind, labels):
    """Return one about a superevent whose preferred event has the time and masses of G1."""
    preferred = {"graceid": event, "group": "CBC", "gpstime": START + 9.25, "instruments": "H1,L1"}
    preferred["extra_attributes"] = {"SingleInspiral": [{"mass1": 36.0, "mass2": 29.0}]}
    about = {"preferred_event_data": preferred, "gw_events": ["G2", "G3"], "labels": labels}
    return {"uid": "S1a", "alert_type": kind, "object": about}


ALERTS = [alert("G2", "update", []), alert("G3", "update", ["ADVNO"])]


def refines(folder):
    return "[refine]" in (folder / "config.toml").read_text()


def chirp():
    """Return 32 s of strain with a merger of the triggers' masses at the time of G1."""
    masses = (36 * lal.MSUN_SI, 29 * lal.MSUN_SI)
    plus, _ = lalsimulation.SimInspiralChooseFDWaveform(
        *masses, *[0] * 6, 4e9 * lal.PC_SI, *[0] * 5, 1 / 32, 18, 512, 20, None, lalsimulation.IMRPhenomXAS
    )
    delay = np.exp(-2j * np.pi * np.arange(plus.data.length) / 32 * (ANSWERED[0]["gps_time"] - START))
    return 1024 * np.fft.irfft(plus.data.data * delay)


def write_inputs(folder):
    write_data(folder, chirp() if refines(folder) else 0)


def write_data(folder, merger=0):
    """Write white noise, its spectrum, and triggers in it."""
    for seed, name in enumerate(("H1", "L1")):
        with h5py.File(folder / f"{name}.hdf5", "w") as file:
            noise = 2e-22 * np.random.default_rng(seed).standard_normal(32 * 1024)
            file["strain/Strain"] = noise + (-1) ** seed * merger
            file["strain/Strain"].attrs.update(Xstart=START, Xspacing=1 / 1024)
    np.savetxt(folder / "psd.txt", [(f, 2 * 2e-22**2 / 1024) for f in (1, 512)])
    (folder / "archive.jsonl").write_text("\n".join(map(json.dumps, ARCHIVE)))
    (folder / "trigger.json").write_text(json.dumps(ANSWERED[0]))
    header = "H1_time,L1_time,L1_offset,stat,mass1,mass2\n"
    (folder / "foreground.csv").write_text(f"{header}{START + 9.25},{START + 9.25},0,30,36,29\n")
    rows = (f"{START + a},{START + b},{a - b},{9 - at / 32},36,29\n" for at, (a, b) in enumerate(SLIDES))
    (folder / "background.csv").write_text(header + "".join(rows))


def wait_until(is_so):
    deadline = time.monotonic() + 300
    while time.monotonic() < deadline:
        with suppress(NoServiceError, OSError):
            if is_so():
                return
        time.sleep(0.01)
    raise TimeoutError


def write_store(folder):
    client = Client(folder / "config.toml")
    with subprocess.Popen([*COMMAND, "serve", "--config", "config.toml"], cwd=folder) as service:
        wait_until(lambda: client.status()["ready"])
        for each in ALERTS:  # the refinements of both are cancelled
            name = client.submit(each)["id"]
            wait_until(lambda name=name: client.result(name))
        wait_until(lambda: not client.status()["refinements"])
        # The signal comes last, so that the service stops with its refinement pending.
        for each in ANSWERED[::-1] if refines(folder) else ANSWERED:
            client.submit(each)
            wait_until(lambda each=each: client.result(each["id"]))
        service.send_signal(signal.SIGINT)
    with subprocess.Popen([*COMMAND, "serve", "--config", "config.toml"], cwd=folder) as service:
        wait_until(lambda: client.submit(UNANSWERED))  # before its workers are warm
        service.send_signal(signal.SIGINT)


def write_replay(folder):
    with subprocess.Popen([*COMMAND, *REPLAY], cwd=folder) as replay:
        wait_until(lambda: len((folder / "replay/results.csv").read_text().splitlines()) > 3)
        replay.send_signal(signal.SIGINT)


def write_rerank(folder):
    """Finish the loudest six, and stop a run on the whole as soon as it has added anything."""

    def odds():
        with closing(sqlite3.connect(folder / "rerank/rerank.sqlite")) as database:
            return database.execute("SELECT count(*) FROM odds").fetchone()[0]

    subprocess.run([*COMMAND, *RERANK, "--loudest", "6"], cwd=folder, check=True)
    before = odds()
    with subprocess.Popen([*COMMAND, *RERANK], cwd=folder) as rerank:
        wait_until(lambda: odds() > before)
        rerank.send_signal(signal.SIGINT)


def keep(database, target):
    with closing(sqlite3.connect(database)) as opened:
        (version,) = opened.execute("PRAGMA user_version").fetchone()
        lines = [*opened.iterdump(), f"PRAGMA user_version = {version};\n"]
    target.write_text("\n".join(lines).replace(str(database.parents[1]), PLACEHOLDER))


def main(fixtures):
    with tempfile.TemporaryDirectory() as name:
        shutil.copy(fixtures / "config.toml", folder := Path(name))
        write_inputs(folder)
        write_store(folder)
        write_replay(folder)
        write_rerank(folder)
        subprocess.run([*COMMAND, *STUDY, "2"], cwd=folder, check=True)
        analyse = ["analyse", "trigger.json", "--config", "config.toml", "--out", "result"]
        subprocess.run([*COMMAND, *analyse, *["--refine"] * refines(folder)], cwd=folder, check=True)
        keep(folder / "inspnest-data/inspnest.sqlite", fixtures / "store.sql")
        keep(folder / "replay/replay.sqlite", fixtures / "replay.sql")
        keep(folder / "study/study.sqlite", fixtures / "study.sql")
        keep(folder / "rerank/rerank.sqlite", fixtures / "rerank.sql")
        (fixtures / "rerank").mkdir(exist_ok=True)
        for file in RERANK_FILES:
            shutil.copy(folder / "rerank" / file, fixtures / "rerank")
        (fixtures / "result").mkdir(exist_ok=True)
        result = (folder / "result/result.json").read_text()
        (fixtures / "result/result.json").write_text(result.replace(str(folder), PLACEHOLDER))
        for file in REFINED_FILES if refines(folder) else FIRST_FILES:
            shutil.copy(folder / "result" / file, fixtures / "result")
        if not refines(folder):
            shutil.copytree(folder / "result/chains", fixtures / "result/chains", dirs_exist_ok=True)
    (fixtures / "defaults.toml").write_bytes(subprocess.check_output([*COMMAND, "config"]))


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
