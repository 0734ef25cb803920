"""inspnest rerank, on real Ray."""

import json
import shutil
import sqlite3
import subprocess
import time
from contextlib import closing, suppress

import h5py
import psutil
import pytest

from inspnest.inputs.searches.search import YEAR_S
from inspnest_daemon.cli import main
from tests.searches import BACKGROUND, BACKGROUND_S, SIGNAL_S, START, write_search, write_strains
from tests.service import COMMAND, PATIENCE_S, extended, inspnest, rows_of

LOST = (500.0, 20.003, 3.0)  # H1 has no strain then


def test_a_search_is_reranked_and_its_background_gives_later_triggers_a_far(tmp_path, capsys):
    config = extended(write_strains(tmp_path), "[ray]\nworkers = 1\n[output]\nfiles = false")
    out = tmp_path / "out"
    command = ["rerank", *write_search(tmp_path, [*BACKGROUND, LOST]), "--config", config, "--out", out]
    run = inspnest(*command)
    assert run.returncode == 0, run.stderr
    assert "1 of 11 background triggers could not be analysed, so they are left out" in run.stderr
    assert "no strain" in (out / "index.html").read_text()
    with_signal, *_, lost = rows_of(out / "background.csv")
    assert (lost["stat"], with_signal["removed"]) == ("", "1")
    # H1 has strain from 20 to 95 s of the search's 20 to 500 s, and the statmap says that 80 s were live.
    assert float(rows_of(out / "foreground.csv")[0]["far"]) == pytest.approx(80 / 75 / BACKGROUND_S, rel=1e-3)
    assert not list(out.glob(".inspnest-strain*"))

    # Nothing is new, so these need no workers.
    assert main([*map(str, command), "--loudest", "10"]) == 0
    shutil.copytree(
        out, closed := tmp_path / "closed", ignore=shutil.ignore_patterns("*.csv", "*.hdf", "*.json")
    )
    assert main([*map(str, command), "--closed-box"]) == 2
    assert "its box is open" in capsys.readouterr().err
    assert main([*map(str, command), "--closed-box", "--loudest", "10", "--out", str(closed)]) == 0
    said = capsys.readouterr()
    assert "analyses done" not in said.err
    assert "candidate" not in said.out
    assert {each.name for each in out.iterdir()} - {each.name for each in closed.iterdir()} == {
        "foreground.csv",
        "background.json",
        "RERANKED-STATMAP.hdf",
    }
    assert not any(
        f"{START + SIGNAL_S:.0f}" in (closed / name).read_text() for name in ("background.csv", "index.html")
    )

    signal, noise = rows_of(out / "foreground.csv")
    assert (float(signal["gps_time"]), signal["far_is_limit"]) == (START + SIGNAL_S, "1")
    assert float(signal["p_astro"]) > 0.99
    assert float(noise["stat"]) < -5
    assert float(signal["p_bbh"]) == float(signal["p_astro"])
    assert float(noise["search_far"]) == pytest.approx(4 / BACKGROUND_S / (1 - 2 / 80) ** 2)
    with h5py.File(out / "RERANKED-STATMAP.hdf") as statmap, h5py.File(out / "sensitivity.hdf") as injections:
        assert 1 / statmap["foreground/ifar"][0] / YEAR_S == pytest.approx(float(signal["far"]))
        # The search's own statistic makes both candidates confident, and each is in one time slide.
        assert (len(statmap["background/stat"]), len(statmap["background_exc/stat"])) == (10, 8)
        assert (injections["events"]["inspnest_p_astro"] > 0.9).tolist() == [True, True, False]
    found = rows_of(out / "injections.csv")
    assert sorted((row["set"], row["index"], float(row["stat"]) > 10) for row in found) == [
        ("0", "0", True),
        ("0", "1", True),
    ]

    # The tables that it writes are tables that it reads.
    tables = [
        tmp_path / "foreground.csv",
        "--background",
        tmp_path / "background.csv",
        "--foreground-time",
        80,
    ]
    for path in (tables[0], tables[2]):
        path.write_text((out / path.name).read_text().replace(",stat,", ",ours,"))
    again = [*tables, "--background-time", BACKGROUND_S, "--config", config, "--out", out]
    assert main(["rerank", *map(str, again)]) == 0
    again, before = (
        [row["ln_odds"] for row in rows_of(each)] for each in (out / "background.csv", tables[2])
    )
    assert sorted(again) == sorted(before)

    trigger = {
        "id": "signal",
        "gps_time": START + SIGNAL_S,
        "detectors": ["H1", "L1"],
        "mass1": 36,
        "mass2": 29,
    }
    (tmp_path / "trigger.json").write_text(json.dumps(trigger))
    analyse = ["analyse", str(tmp_path / "trigger.json"), "--json", "--config", str(config)]
    extended(config, '[significance]\nbackground = "out"')
    capsys.readouterr()
    assert main(analyse) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["far"] == pytest.approx(1 / BACKGROUND_S / (1 - 4 / 80) ** 2)
    assert result["noise_model"].endswith("noise_model.json")
    assert any("upper limit" in each for each in result["warnings"])
    extended(config, "[verdict]\nsignal_odds = 0.1")
    assert main(analyse) == 0
    assert "FARs do not hold for these settings" in capsys.readouterr().out


@pytest.mark.slow
def test_a_killed_run_resumes_and_gives_the_same_tables(tmp_path):
    config = extended(write_strains(tmp_path), "[ray]\nworkers = 2")
    command, out = ["rerank", *write_search(tmp_path), "--config", config, "--out"], tmp_path / "killed"

    def scans():
        with (
            suppress(sqlite3.Error),
            closing(sqlite3.connect(f"file:{out}/rerank.sqlite?mode=ro", uri=True)) as database,
        ):
            return database.execute("SELECT count(*) FROM scans").fetchone()[0]

    with psutil.Popen([*COMMAND, *command, out], stderr=subprocess.DEVNULL) as run:
        deadline = time.monotonic() + PATIENCE_S
        while not scans() and time.monotonic() < deadline:
            time.sleep(0.02)
        for each in [run, *run.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                each.kill()
    assert scans()
    assert not (out / "foreground.csv").exists()
    assert [inspnest(*command, each).returncode for each in (out, tmp_path / "whole")] == [0, 0]
    for name in ("foreground.csv", "background.csv", "injections.csv", "noise_model.json"):
        assert (out / name).read_text() == (tmp_path / "whole" / name).read_text()
    reports = list(out.glob("reports/*/report.html"))
    assert len(reports) == 7
    assert all(str(each.relative_to(out)) in (out / "index.html").read_text() for each in reports)
