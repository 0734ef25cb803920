"""A folder that is resumed after its strain has changed ends as a new one would. On real Ray."""

import json
import shutil

import h5py
import numpy as np
import pytest

from inspnest_daemon.demo import bus_table
from tests.inspnest.test_far import write as write_background
from tests.released import write_fixtures as written
from tests.released.test_release import THIRD
from tests.service import extended, inspnest, rows_of, running

RERANK = [*written.RERANK[:-2], "--loudest", 6, "--out"]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "config.toml").write_text(
        (THIRD / "config.toml")
        .read_text()
        .partition("[bus]")[0]
        .replace("[analysis]", "[analysis]\nf_low = 20.0")
        + bus_table()
    )
    return tmp_path


def run(folder, *command, status=0):
    done = inspnest(*command, cwd=folder)
    assert done.returncode == status, done.stderr
    return done.stderr


@pytest.mark.slow
def test_a_signal_that_is_added_loses_its_veto_and_one_that_is_gone_leaves_the_catalogue(folder):
    def replayed(merger, *flags):
        written.write_data(folder, merger)
        run(folder, "replay", "trigger.json", "--config", "config.toml", "--out", "out", *flags)
        return json.loads((folder / "out/results.jsonl").read_text())

    assert replayed(0)["verdict"] == "veto"
    found = replayed(written.chirp(), "--refine")
    assert (found["verdict"], found["sequence"], len(rows_of(folder / "out/catalogue.csv"))) == (
        "coherent",
        2,
        1,
    )
    assert replayed(written.chirp(), "--refine") == found  # which holds its own timings
    assert (replayed(0)["verdict"], rows_of(folder / "out/catalogue.csv")) == ("veto", [])


@pytest.mark.slow
def test_a_reranking_follows_strain_that_arrives_or_is_replaced(folder):
    def tables(name):
        return [(folder / name / each).read_text() for each in written.RERANK_FILES]

    written.write_data(folder, written.chirp())
    with h5py.File(folder / "L1.hdf5", "r+") as file:
        file["strain/Strain"][14 * 1024 :] = np.nan
    assert "6 of the 6 triggers in the background" in run(folder, *RERANK, "out", status=1)
    assert rows_of(folder / "out/foreground.csv")[0]["far"] == ""

    written.write_data(folder, written.chirp())
    for name in ("out", "new"):
        run(folder, *RERANK, name)
    assert tables("out") == tables("new")
    assert float(rows_of(folder / "out/foreground.csv")[0]["p_astro"]) > 0.99

    written.write_data(folder)
    (folder / "out/background.json").write_text('{"cut": "sho')
    assert "kept as out/background.changed.json" in run(folder, *RERANK, "out")
    assert float(rows_of(folder / "out/foreground.csv")[0]["ln_odds"]) < 0
    written.write_data(folder)
    assert "analyses done" not in run(folder, *RERANK, "out")


@pytest.mark.slow
def test_a_study_follows_its_strain(folder):
    def studied(merger):
        written.write_data(folder, merger)
        return "analyses done" in run(
            folder, *written.STUDY, 2, "--systems", "36+29", "--config", "config.toml"
        )

    assert [studied(each) for each in (0, 0, written.chirp())] == [True, False, True]


@pytest.mark.slow
async def test_a_service_answers_without_its_background_and_says_so(folder):
    written.write_data(folder)
    text = (
        (folder / "config.toml").read_text().replace("f_high = 256.0", "").replace("[25.0, 35.0]", "[20, 60]")
    )
    tables = "[analysis]\nduration = 4.0\ninpaint = false"
    (folder / "config.toml").write_text(
        text.replace("[analysis]", tables).replace("workers = 2", "workers = 1")
    )
    async with running(
        extended(folder / "config.toml", '[significance]\nbackground = "reranked"')
    ) as service:
        await service.ready()
        steps = (lambda _: None, False), (write_background, True), (shutil.rmtree, False)
        for number, (change, is_usable) in enumerate(steps):
            change(folder / "reranked")
            await service.send(written.trigger(f"G{number}", 9.25))
            _, result = await service.receive()
            assert (result["verdict"] != "failed", result["far"] is not None) == (True, is_usable)
            await service.status(lambda state, is_usable=is_usable: bool(state["warnings"]) != is_usable)
    assert sum("there is no FAR" in each["message"] for each in service.records()) == 2
