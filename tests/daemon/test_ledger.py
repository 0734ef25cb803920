"""What a replay remembers, and the table that it writes."""

import csv
import sqlite3
from contextlib import closing

import pytest

from inspnest.errors import InputError
from inspnest.result import blank_result
from inspnest.settings import Settings
from inspnest_daemon.replay.ledger import Ledger
from inspnest_daemon.replay.tables import write_all
from tests.simulated import trigger


def opened(folder, triggers, slides=0):
    ledger = Ledger(folder, Settings(), slides)
    ledger.list_triggers(triggers)
    return closing(ledger)


def answer(ledger, verdict="veto", **values):
    jobs = list(ledger.jobs())
    for job in jobs:
        slides = [{"slide": n, "ln_bcr": float(n)} for n in job.slides if n % 2]
        ledger.record(job, blank_result(job.trigger, verdict, None) | values, slides)
    return [(job.trigger.id, job.slides) for job in jobs]


def test_only_new_changed_and_failed_triggers_are_analysed_again(tmp_path):
    a, b, c = (trigger(id=name) for name in "abc")
    with opened(tmp_path, [a, b, a]) as ledger:
        assert [name for name, _ in answer(ledger)] == ["a", "b"]
    revised = [c, trigger(id="b", gps_time=5.0), a]
    for verdict in ("failed", "coherent"):
        with opened(tmp_path, revised) as ledger:
            assert [name for name, _ in answer(ledger, verdict)] == ["c", "b"]
    with opened(tmp_path, revised) as ledger:
        assert answer(ledger) == []
        assert [(r["id"], r["verdict"]) for r in ledger.results()] == [
            ("c", "coherent"),
            ("b", "coherent"),
            ("a", "veto"),
        ]


def test_more_slides_add_to_those_done_and_ties_count_against_the_candidate(tmp_path):
    with opened(tmp_path, [trigger()], slides=4) as ledger:
        answer(ledger, ln_bcr=31.0)
    with opened(tmp_path, [trigger()], slides=34) as ledger:
        assert [slides for _, slides in answer(ledger, ln_bcr=31.0)] == [range(5, 30), range(30, 35)]
        (result,) = ledger.results()
        assert (result["slides"], result["slide_rank"], result["pooled_rank"], result["sequence"]) == (
            17,
            3,
            3,
            1,
        )


def test_the_table_has_bare_numbers_and_no_formula(tmp_path):
    names = ["=A1", "+1", "-1", "@x", " =A1", "＝A1", 'a,"b"']
    with opened(tmp_path, [trigger(id=name, gps_time=1126259640.000413) for name in names]) as ledger:
        answer(ledger, ln_bsn=-1.5e-7)
        write_all(tmp_path, ledger)
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text("utf-8").splitlines()))
    assert [row["id"] for row in rows] == [f"'{name}" for name in names[:-1]] + names[-1:]
    assert (rows[0]["gps_time"], rows[0]["ln_bsn"]) == ("1126259640.000413", "-0.00000015")


def test_it_is_versioned_and_a_later_one_is_left_alone(tmp_path):
    Ledger(tmp_path, Settings(), 0).close()
    with closing(sqlite3.connect(tmp_path / "replay.sqlite")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (1,)
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="later release"):
        Ledger(tmp_path, Settings(), 0)
