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
from inspnest.result import failed_result, unrefined
from inspnest_daemon.replay.notes import ArchiveNotes
from inspnest_daemon.service.store import Store
from tests.example import TRIGGERS
from tests.field_files import ALERT
from tests.intake import Intake
from tests.kafka import alert
from tests.released.test_release import FIRST as FIRST_RELEASE
from tests.released.test_release import THIRD as THIRD_RELEASE
from tests.released.test_release import restore
from tests.released.write_fixtures import ALERTS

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


def superevent(event, kind, size, *labels):
    return alert("S1a", event, SIGNAL, kind, gw_events=["G"] * size, labels=list(labels))


def label(kind, minute):
    made = {"name": "ADVNO", "created": f"2015-09-14 10:0{minute}:00 UTC"}
    return {"uid": "S1a", "alert_type": f"label_{kind}", "data": made}


def state_of(store):
    return store.revisions("S1a")[-1].superevent_link.preferred_event, store.is_retracted("S1a")


def delivered(folder, deliveries, rng):
    """Return the state that they leave, with repeats among them, and with a restart."""
    deliveries = list(deliveries)
    for repeat in rng.choices(deliveries, k=3):
        deliveries.insert(rng.randint(deliveries.index(repeat) + 1, len(deliveries)), repeat)
    restart = rng.randrange(1, len(deliveries))
    for part in (deliveries[:restart], deliveries[restart:]):
        with closing(Store(folder)) as store:
            store._database.execute("PRAGMA synchronous = OFF")
            replies = [Intake(store).ask(*each) for each in part]
            assert all(each["status"] != "rejected" or each["skipped"] for each in replies)
            assert not any(each.get("differs") for each in replies)
            state = store.revisions("S1a") and state_of(store)
    return state


# Each is in the order in which it was made, and has the state that it ends in.
ORDERED_BY_THEMSELVES = {
    "growing": (
        [
            superevent(f"G{n}", kind, size)
            for n, kind, size in ((7, "new", 1), (9, "update", 2), (7, "update", 3))
        ],
        ("G7", False),
    ),
    "public": ([public(1, 5), public(2, 3), public(3, 4)], ("1126259462.400", False)),
    "public beside GraceDB's": ([public(1, 5), superevent("G1", "new", 1), public(2, 3)], ("G1", False)),
    "labels": ([FIRST, label("added", 1), label("removed", 1)], ("G1", False)),
    "labelled again": ([FIRST, label("added", 1), label("removed", 1), label("added", 2)], ("G1", True)),
}


@pytest.mark.parametrize("name", ORDERED_BY_THEMSELVES)
def test_alerts_that_show_their_own_order_end_in_one_state_in_any(tmp_path, name):
    rng, (history, wanted) = random.Random(name), ORDERED_BY_THEMSELVES[name]
    for number, order in enumerate(itertools.permutations(history)):
        assert delivered(tmp_path / str(number), [(each, None) for each in order], rng) == wanted
        notes, entries = ArchiveNotes(), list(map(from_json, order))
        for entry in entries:
            notes.follow_events(entry)
        standings = {
            each.alert.preferred_event: notes.standing(each) for each in entries if hasattr(each, "id")
        }
        assert {key: each.is_retracted for key, each in standings.items() if not each.superseded_by} == dict(
            [wanted]
        )


@pytest.mark.parametrize("seed", range(4))
def test_any_history_ends_in_one_state_in_every_order_that_the_brokers_times_allow(tmp_path, seed):
    """A topic's partitions are read independently, so any order is allowed; each alert keeps its time."""
    rng, size, labels = random.Random(seed), 2, ()
    history = [superevent(event := "G3", "update", size)]
    while len(history) < 5:
        if rng.random() < 0.4:
            history.append(RETRACTION | {"alert_type": "label_removed" if labels else "label_added"})
            labels = () if labels else ("ADVNO",)
        else:
            event, size = "G2" if event == "G3" else "G3", size + (rng.random() < 0.2)
            history.append(superevent(event, "update", size, *labels))
    timed = [(each, 1.8e9 + at) for at, each in enumerate(history)]
    for number, order in enumerate(itertools.permutations(timed)):
        assert delivered(tmp_path / str(number), order, rng) == (event, bool(labels)), order


def test_without_a_broker_the_order_of_arrival_decides_and_a_repeat_changes_nothing(intake):
    labelled = superevent("G3", "update", 2, "ADVNO")
    for message in (labelled, RETRACTION, RETRACTION | {"alert_type": "label_removed"}, labelled, RETRACTION):
        intake.ask(message)
    assert state_of(intake.store) == ("G3", False)
    assert intake.ask(superevent("G2", "update", 2))["status"] == "accepted"
    assert (intake.ask(labelled)["status"], state_of(intake.store)) == ("duplicate", ("G2", False))


def test_an_alert_that_was_told_to_retry_is_no_repeat(intake):
    intake.ask(FIRST)
    intake.backlog.is_closed = True
    assert intake.ask(SECOND)["retry"]
    intake.backlog.is_closed = False
    assert intake.ask(SECOND)["status"] == "accepted"


def test_a_public_alert_does_not_replace_a_plain_trigger_that_has_masses(intake):
    intake.ask(SIGNAL | {"id": "S1a"})
    assert intake.ask(public(1, 5))["outdated"]


def test_an_alert_that_holds_advno_is_retracted_and_a_burst_search_may_find_a_binary(intake):
    message = alert("S1a", "G1", SIGNAL, labels=["EM_READY", "ADVNO"])
    message["object"]["preferred_event_data"] |= {"group": "Burst", "search": "AllSky"}
    assert intake.ask(message)["skipped"]
    message["object"]["preferred_event_data"]["search"] = "BBH"
    assert (intake.ask(message)["status"], intake.ask(CURRENT)["retracted"]) == ("accepted", True)


def due(intake):
    return [each.id for each in intake.store.unrefined()]


def answered(intake, message, ln_odds=1.0):
    trigger = intake.store.trigger(intake.ask(message)["id"])
    result = failed_result(trigger, "") | {"ln_odds": ln_odds, "trigger": trigger.model_dump()}
    intake.store.add_result(result, to_refine=True)
    return due(intake)


def test_refinements_go_by_significance_and_follow_revisions_and_retractions(intake):
    answered(intake, FIRST, 3.0)
    assert answered(intake, GLITCH, 9.0) == ["glitch", "S1a"]
    moved = alert("S1a", "G2", NOISE | {"gps_time": NOISE["gps_time"] + 0.004, "far": 1e-9}, "update")
    assert answered(intake, moved) == ["S1a-G2", "glitch"]
    intake.ask(RETRACTION)
    assert due(intake) == ["glitch"]
    assert "retracted" in intake.ask(CURRENT)["result"]["refined"]["warnings"][0]
    intake.ask(RETRACTION | {"alert_type": "label_removed"})
    assert (due(intake), "refined" in intake.ask(CURRENT)["result"]) == (["S1a-G2", "glitch"], False)


def test_an_event_is_refined_once_whichever_of_its_triggers_that_takes(intake):
    def finish(**changes):
        intake.store.set_refinement(intake.store.unrefined()[0].sequence, unrefined("no strain") | changes)
        return due(intake)

    assert answered(intake, FIRST) == answered(intake, NOISE | {"id": "twin"}) == ["S1a"]
    intake.ask(RETRACTION)
    assert (due(intake), finish()) == (["twin"], [])
    assert (answered(intake, NOISE | {"id": "again"}), finish(ln_bsn=9.0)) == (["again"], [])
    intake.ask(RETRACTION | {"alert_type": "label_removed"})
    assert answered(intake, NOISE | {"id": "once more"}) == []


def test_the_latest_releases_store_knows_its_alerts_and_makes_a_cancelled_refinement(tmp_path):
    restore(THIRD_RELEASE / "store.sql", tmp_path / "store/inspnest.sqlite")
    with closing(Store(tmp_path / "store")) as store:
        intake = Intake(store)
        assert (state_of(store), due(intake)) == (("G3", True), ["G1"])
        assert "retracted" in store.result("S1a-G3")["refined"]["warnings"][0]
        store.set_refinement(store.unrefined()[0].sequence, unrefined("no strain"))
        for message in (RETRACTION | {"alert_type": "label_removed"}, *ALERTS[::-1]):
            assert intake.ask(message)["status"] != "accepted"
        assert (state_of(store), due(intake)) == (("G3", False), ["S1a-G3"])
