"""A superevent's preferred event changes, and the store that holds that comes from the release's."""

import itertools
import json
import random
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from inspnest.inputs.triggers.reading import from_json, read_entries
from inspnest.result import failed_result
from inspnest_daemon.replay.notes import ArchiveNotes
from inspnest_daemon.service.store import Store
from tests.example import TRIGGERS
from tests.field_files import ALERT
from tests.intake import Intake
from tests.kafka import alert
from tests.released.test_release import FIRST as FIRST_RELEASE
from tests.released.test_release import restore

SIGNAL, GLITCH, NOISE = TRIGGERS
FIRST, SECOND = alert("S1a", "G1", NOISE), alert("S1a", "G2", SIGNAL, "update")
CURRENT = {"request": "event", "event": "S1a"}
RETRACTION = {"uid": "S1a", "alert_type": "label_added", "data": {"name": "ADVNO"}}


@pytest.fixture
def intake(tmp_path):
    with closing(Store(tmp_path)) as store:
        yield Intake(store)


def said(reply):
    return reply["status"], reply["id"]


def test_a_new_preferred_event_is_answered_and_replaces_the_last(intake):
    assert intake.ask(CURRENT)["status"] == "unknown"
    assert said(intake.ask(FIRST)) == ("accepted", "S1a")
    first = intake.answer("S1a")
    assert intake.ask(CURRENT) == {"status": "ok", "result": first}
    assert (said(intake.ask(SECOND)), said(intake.ask(CURRENT))) == (
        ("accepted", "S1a-G2"),
        ("pending", "S1a-G2"),
    )
    second = intake.answer("S1a-G2")
    assert [(each["event"], each["supersedes"]) for each in (first, second)] == [
        ("S1a", None),
        ("S1a", "S1a"),
    ]
    repeats = FIRST, SECOND, alert("S1a", "G2", SIGNAL, "update", labels=["EM_READY"])
    assert [said(intake.ask(each)) for each in repeats] == [
        ("duplicate", "S1a"),
        *[("duplicate", "S1a-G2")] * 2,
    ]
    assert intake.ask(CURRENT)["result"] == second
    assert [each.superseded_by for each in intake.store.standings(0).values()] == ["S1a-G2", None]
    assert intake.ask(GLITCH | {"id": "S1a"})["differs"]


def test_an_update_may_go_back_to_an_earlier_event_and_a_late_answer_says_that_it_is_stale(intake):
    for message in (
        FIRST,
        SECOND,
        alert("S1a", "G1", NOISE, "update"),
        alert("S1a", "G2", SIGNAL, "update", far=1),
    ):
        assert intake.ask(message)["status"] == "accepted"
    assert intake.ask(CURRENT)["id"] == "S1a-G2-2"
    assert intake.answer("S1a-G2")["superseded_by"] == "S1a-G1"


def test_submit_and_public_alerts_revise_too(intake):
    assert [intake.ask(from_json(each).to_json().encode())["id"] for each in (FIRST, SECOND)] == [
        "S1a",
        "S1a-G2",
    ]
    moved = ALERT | {"alert_type": "UPDATE", "event": ALERT["event"] | {"time": "2015-09-14T09:50:45.5Z"}}
    statuses = [intake.ask(each)["status"] for each in (ALERT, ALERT | {"alert_type": "INITIAL"}, moved)]
    assert statuses == ["accepted", "duplicate", "accepted"]


def test_a_superevent_that_was_stored_without_its_link_is_known_again(intake):
    intake.ask(from_json(FIRST).model_dump(exclude={"superevent_link"}))
    assert (intake.ask(FIRST)["status"], intake.ask(SECOND)["supersedes"]) == ("duplicate", "S1a")


def test_a_retraction_is_shown_until_it_is_taken_back(intake):
    intake.ask(FIRST)
    intake.answer("S1a")
    assert intake.ask(RETRACTION).items() > {"status": "rejected", "skipped": True, "retracted": True}.items()
    assert (intake.ask(CURRENT)["retracted"], intake.store.standings(0)[1].is_retracted) == (True, True)
    intake.ask(RETRACTION | {"alert_type": "label_removed"})
    assert "retracted" not in intake.ask(CURRENT)


def test_an_archive_of_alerts_knows_its_current_answers(tmp_path):
    (tmp_path / "alerts").write_text("\n".join(map(json.dumps, (FIRST, SECOND, RETRACTION))))
    notes, entries = ArchiveNotes(), list(read_entries(tmp_path / "alerts"))
    for entry in entries:
        notes.follow_events(entry)
    assert [notes.standing(each)[1:] for each in entries[:2]] == [("G2", True), (None, True)]


def test_a_triggers_crashes_are_counted_through_a_restart(intake):
    intake.ask(SIGNAL)
    intake.store.note_crash("signal")
    assert [queued.crashes for queued in Intake(intake.store).backlog.triggers] == [1]


_DIES_IN_MIGRATION = """
import os, sqlite3, sys, pathlib
from inspnest_daemon.service.store import Store
def connect(path, usual=sqlite3.connect):
    database = usual(path)
    database.set_trace_callback(lambda statement: sys.argv[2] in statement and os.kill(os.getpid(), 9))
    return database
sqlite3.connect = connect
Store(pathlib.Path(sys.argv[1]))
"""


@pytest.mark.parametrize("fatal", ["CREATE INDEX by_event", "COMMIT"])
def test_the_releases_store_is_migrated_whole_though_it_is_killed_half_way(tmp_path, fatal):
    queries = "SELECT number, id, received_unix, body, sent, sequence FROM triggers", "SELECT * FROM results"
    before = restore(FIRST_RELEASE / "store.sql", path := tmp_path / "store/inspnest.sqlite", *queries)
    killed = subprocess.run([sys.executable, "-c", _DIES_IN_MIGRATION, path.parent, fatal])
    with closing(sqlite3.connect(path)) as database:
        assert (killed.returncode, *database.execute("PRAGMA user_version")) == (-signal.SIGKILL, (1,))
    with closing(Store(path.parent)) as store:
        assert [store._database.execute(query).fetchall() for query in queries] == before
        old = store.trigger("G1").model_dump()
        assert Intake(store).ask(alert("G1", "G8", old | {"mass1": 9}, "update"))["supersedes"] == "G1"


def public(minute, merger):
    event = ALERT["event"] | {"time": f"2015-09-14T09:50:45.{merger}Z"}
    return ALERT | {"superevent_id": "S1a", "time_created": f"2015-09-14T09:5{minute}:00Z", "event": event}


HISTORIES = {  # each in the order in which it was made
    "growing": [
        alert("S1a", f"G{n}", SIGNAL, kind, gw_events=["G"] * size)
        for n, kind, size in ((7, "new", 1), (9, "update", 2), (8, "update", 3), (7, "update", 4))
    ],
    "bare": [FIRST, SECOND, alert("S1a", "G10", GLITCH, "update")],
    "public": [public(1, 5), public(2, 3), public(3, 4)],
}


@pytest.mark.parametrize("name", HISTORIES)
def test_any_order_of_alerts_ends_with_the_same_current_event(tmp_path, name):
    rng, history = random.Random(name), HISTORIES[name]
    wanted = from_json(history[-1]).superevent_link.preferred_event
    for number, order in enumerate(itertools.permutations(history)):
        messages, notes = list(order), ArchiveNotes()
        for repeat in rng.sample(history, 2):
            messages.insert(rng.randint(messages.index(repeat) + 1, len(messages)), repeat)
        restart = rng.randrange(1, len(messages))
        for part in (messages[:restart], messages[restart:]):
            with closing(Store(tmp_path / str(number))) as store:
                replies = list(map(Intake(store).ask, part))
                current = store.revisions("S1a")[-1][0]
            assert not any(each["status"] == "rejected" or each.get("differs") for each in replies)
        for each in order:
            notes.follow_events(from_json(each))
        assert (current.superevent_link.preferred_event, notes.standing(current).superseded_by) == (
            wanted,
            None,
        )


def test_an_alert_that_holds_advno_is_retracted_and_a_burst_search_may_find_a_binary(intake):
    message = alert("S1a", "G1", SIGNAL, labels=["EM_READY", "ADVNO"])
    message["object"]["preferred_event_data"] |= {"group": "Burst", "search": "AllSky"}
    assert intake.ask(message)["skipped"]
    message["object"]["preferred_event_data"]["search"] = "BBH"
    assert (intake.ask(message)["status"], intake.ask(CURRENT)["retracted"]) == ("accepted", True)


def test_refinements_go_by_significance_and_follow_revisions_and_retractions(intake):
    def answer(message, ln_odds):
        trigger = intake.store.trigger(intake.ask(message)["id"])
        result = failed_result(trigger, "") | {"ln_odds": ln_odds, "trigger": trigger.model_dump()}
        intake.store.add_result(result, to_refine=True)
        return [(each.id, each.is_void) for each in intake.store.unrefined()]

    answer(FIRST, 3.0)
    assert answer(GLITCH, 9.0) == [("glitch", False), ("S1a", False)]
    moved = alert("S1a", "G2", NOISE | {"gps_time": NOISE["gps_time"] + 0.004, "far": 1e-9}, "update")
    assert answer(moved, 1.0) == [("S1a-G2", False), ("glitch", False), ("S1a", True)]
    intake.ask(RETRACTION)
    assert intake.store.unrefined()[0].is_void
