"""What a replay remembers, and the table that it writes."""

import csv
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from inspnest.errors import InputError
from inspnest.model.strain import Strain
from inspnest.result import failed_result
from inspnest.settings import Settings
from inspnest_daemon.replay.database import ReplayDatabase
from inspnest_daemon.replay.notes import ArchiveNotes
from inspnest_daemon.replay.tables import replay_folder, write_all
from tests.intake import analysed_stand_in
from tests.simulated import GPS, START, trigger
from tests.writers import write_strain


def opened(folder, triggers, slides=0):
    database = ReplayDatabase(folder, Settings(), slides)
    database.list_triggers(triggers)
    return closing(database)


def answer(database, verdict="veto", **values):
    jobs = list(database.jobs())
    for job in jobs:
        slides = [{"slide": n, "ln_bcr": float(n)} for n in job.slides if n % 2]
        analysed = {} if verdict == "failed" else analysed_stand_in(verdict)
        database.record(job, failed_result(job.trigger, None) | analysed | values, slides)
    return [(job.trigger.id, job.slides) for job in jobs]


def test_only_new_changed_and_failed_triggers_are_analysed_again(tmp_path):
    a, b, c = (trigger(id=name) for name in "abc")
    with opened(tmp_path, [a, b, a]) as database:
        assert [name for name, _ in answer(database)] == ["a", "b"]
    revised = [c, trigger(id="b", gps_time=5.0), a]
    for verdict in ("failed", "coherent"):
        with opened(tmp_path, revised) as database:
            assert [name for name, _ in answer(database, verdict)] == ["c", "b"]
    with opened(tmp_path, revised) as database:
        assert answer(database) == []
        assert [(r["id"], r["verdict"]) for r, *_ in database.results()] == [
            ("c", "coherent"),
            ("b", "coherent"),
            ("a", "veto"),
        ]


def test_more_slides_add_to_those_done_and_ties_count_against_the_candidate(tmp_path):
    with opened(tmp_path, [trigger()], slides=4) as database:
        answer(database, ln_bcr=31.0)
    with opened(tmp_path, [trigger()], slides=34) as database:
        assert [slides for _, slides in answer(database, ln_bcr=31.0)] == [range(5, 30), range(30, 35)]
        ((result, ranks, *_),) = database.results()
        assert (ranks["slides"], ranks["slide_rank"], ranks["pooled_rank"], result["sequence"]) == (
            17,
            3,
            3,
            1,
        )


def test_the_table_has_bare_numbers_and_no_formula(tmp_path):
    names = ["=A1", "+1", "-1", "@x", " =A1", "＝A1", 'a,"b"']
    with opened(tmp_path, [trigger(id=name, gps_time=1126259640.000413) for name in names]) as database:
        answer(database, ln_bsn=-1.5e-7)
        with replay_folder(tmp_path).replacing() as new:
            write_all(new, [], database, ArchiveNotes())
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text("utf-8").splitlines()))
    assert [row["id"] for row in rows] == [f"'{name}" for name in names[:-1]] + names[-1:]
    assert (rows[0]["gps_time"], rows[0]["ln_bsn"]) == ("1126259640.000413", "-0.00000015")


def test_it_is_versioned_and_a_later_one_is_left_alone(tmp_path):
    ReplayDatabase(tmp_path, Settings(), 0).close()
    with closing(sqlite3.connect(tmp_path / "replay.sqlite")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (2,)
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="later release"):
        ReplayDatabase(tmp_path, Settings(), 0)


def test_only_what_read_the_changed_strain_is_outdated_and_its_result_is_kept(tmp_path):
    values = np.random.default_rng(0).standard_normal(4096 * 16)
    data = {"files": {"L1": tmp_path / "L1.hdf5"}, "psd": {"L1": tmp_path / "psd"}}
    triggers = [trigger(id="early", gps_time=GPS + 300), trigger(id="late", gps_time=GPS + 3000)]
    facts = {"single": {"H1": {"ln_bsn": 9}, "L1": {"ln_bsn": 1}}, "significance": {"slide_step": 500.0}}

    def redone(changed_s=None):
        values[16 * (changed_s or 0)] += bool(changed_s)
        write_strain(tmp_path / "L1.hdf5", "L1", Strain(START, 16.0, values))
        with closing(ReplayDatabase(tmp_path, Settings(data=data), 2)) as database:
            database.list_triggers(triggers)
            database.withdraw_outdated()
            firsts = [job.is_first for job in database.jobs()]
            done = [
                (*each, is_first) for each, is_first in zip(answer(database, **facts), firsts, strict=True)
            ]
            return done, [each["id"] for each in database.published_after(0, 9)]

    assert len(redone()[0]) == 2
    assert redone()[0] == redone(2000)[0] == []  # the file is written anew each time
    assert redone(3520)[0] == [("late", range(1, 2), False)]
    assert redone(290) == ([("early", range(1, 3), True)], ["early", "late", "early"])
    (tmp_path / "psd").write_text("another")
    assert len(redone()[0]) == 2
