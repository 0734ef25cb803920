"""Commands that would lose a file, or that cannot do their work, say so before they start."""

import errno
import fcntl
import sqlite3
from contextlib import closing

import h5py
import numpy as np
import pytest

from inspnest_daemon import coinc_followup
from inspnest_daemon.cli import main
from inspnest_daemon.service.store import Store
from tests.example import CHEAPEST
from tests.released import write_fixtures as written
from tests.searches import DURATION_S, NOISE_S, START, strain_of
from tests.service import extended

RERANK, REPLAY = written.RERANK[:-2], written.REPLAY[:4]
ANALYSE, STUDY = ["analyse", "trigger.json", "--config", "config.toml"], ["study", "noise"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written.write_data(tmp_path)
    (tmp_path / "config.toml").write_text(f'[data.files]\nH1 = "H1.hdf5"\nL1 = "L1.hdf5"\n{CHEAPEST}')
    return tmp_path


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_reranking_does_not_replace_its_inputs(folder, capsys):
    before = files_in(folder)
    assert main([*RERANK, "--out", "."]) == 2
    assert ("foreground.csv is one of the inputs" in capsys.readouterr().err, files_in(folder)) == (
        True,
        before,
    )


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *((RERANK, name) for name in ("injections.csv", "noise_model.json", "index.html")),
        *((REPLAY, name) for name in ("results.csv", "index.html")),
        ([*REPLAY, "--refine"], "catalogue.tex"),
        *((ANALYSE, name) for name in ("result.json", "posterior_samples.h5")),
        (STUDY, "noise.png"),
    ],
    ids=lambda each: each if isinstance(each, str) else each[0],
)
def test_no_command_replaces_a_file_that_it_did_not_write(folder, capsys, command, name):
    (folder / "out").mkdir()
    (folder / "out" / name).write_text("the user's")
    before = files_in(folder)
    assert main([*command, "--out", "out"]) == 2
    assert (f"{name} was not written by" in capsys.readouterr().err, files_in(folder)) == (True, before)


def test_an_analysis_removes_no_file_that_it_did_not_write(folder):
    extended(folder / "config.toml", "em_bright = true\ndqr = true")
    assert main([*ANALYSE, "--out", "out"]) == 0
    (folder / "out/refined_samples.h5").write_text("the user's")
    (folder / "config.toml").write_text((folder / "config.toml").read_text().replace("dqr = true", ""))
    assert main([*ANALYSE, "--seed", "2", "--out", "out"]) == 0
    assert [(folder / "out" / name).exists() for name in ("refined_samples.h5", "data.json")] == [True, False]


@pytest.mark.parametrize("command", [RERANK, REPLAY, STUDY], ids=lambda each: each[0])
def test_a_file_system_without_locks_is_named(folder, capsys, monkeypatch, command):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert main([*command, "--out", "out"]) == 2
    assert "--out: the file system of out gives no locks" in capsys.readouterr().err


def test_a_database_needs_no_shared_memory_and_others_can_read_it(tmp_path):
    Store(tmp_path).close()
    with closing(sqlite3.connect(path := tmp_path / "inspnest.sqlite")) as database:
        database.execute("PRAGMA journal_mode = WAL")
    (tmp_path / "inspnest.sqlite-shm").mkdir()  # so that, as on a network file system, it cannot be mapped
    (tmp_path / "lock").write_text("the user's")
    with closing(Store(tmp_path)) as store, closing(sqlite3.connect(path, timeout=0)) as other:
        assert other.execute("PRAGMA journal_mode").fetchone() != ("wal",)
        assert store.fact("a", "b") == other.execute("SELECT value FROM facts").fetchone()[0]
    assert (tmp_path / "lock").read_text() == "the user's"


def test_pycbcs_slot_fails_if_a_candidate_does_and_replaces_only_its_own_output(tmp_path, capsys):
    for name in ("H1", "L1"):
        with h5py.File(tmp_path / f"{name}.hdf", "w") as file:
            file[f"{name}:A/0"] = strain_of(name).values
            file.update({f"{name}:A/segments/start": [START], f"{name}:A/segments/end": [START + DURATION_S]})
    with h5py.File(given := tmp_path / "in.hdf", "w") as file:
        file.update(time=START + np.array([NOISE_S, 500, 600]), stat=np.ones(3))
        file["offsets"] = np.zeros(3, [("H1", float), ("L1", float)])
        file["waveparams"] = np.array([(36, 29)] * 3, [("mass1", float), ("mass2", float)])
    command = ["--input-file", str(given), "--hdf-store", *(f"{n}:{tmp_path}/{n}.hdf" for n in ("H1", "L1"))]

    def run(output, *more):
        return coinc_followup.main([*command, "--output-file", str(output), *more])

    out = tmp_path / "out.hdf"
    assert (run(out), "2 of 3 rows" in capsys.readouterr().err) == (1, True)
    with h5py.File(out) as file:
        assert (file["stat"][()] == -1e30).tolist() == [False, True, True]
    assert (run(out, "--end-index", "2"), run(out, "--end-index", "1"), run(given)) == (1, 0, 2)
