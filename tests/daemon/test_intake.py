"""Replies to requests, and the store behind them."""

import gzip
import json
import os
import sqlite3
from contextlib import closing

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from inspnest.errors import InputError
from inspnest.products.files import result_folder
from inspnest.result import failed_result, to_json
from inspnest_daemon.outputs import folder_of, messages
from inspnest_daemon.service import outputs
from inspnest_daemon.service.store import Store
from tests.intake import Intake
from tests.simulated import trigger
from tests.uploads import coinc_xml

GOOD = {"id": "G1'; DROP TABLE triggers;--", "gps_time": 1126259640.413, "detectors": ["H1", "L1"]}


@pytest.fixture
def intake(tmp_path):
    with closing(Store(tmp_path)) as store:
        yield Intake(store)


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        (b"\x80\x81\xfe", "not JSON"),
        (b"[" * 100_000, "nested"),
        (b" " * 34_000_000, "larger"),
        (gzip.compress(b" " * 34_000_000), "larger"),
        ({"alert_type": "log", "uid": "G1"}, "skipped"),
        (b"<LIGO_LW/>", "no coincidence"),
        ([GOOD], "one JSON object"),
        (GOOD | {"id": "two\nlines"}, "id"),
        (GOOD | {"id": "\ud800"}, "id"),
        (GOOD | {"gps_time": float("nan")}, "gps_time"),
        (GOOD | {"gps_time": True}, "gps_time"),
        (GOOD | {"gps_time": 10**400}, "gps_time"),
        (GOOD | {"detectors": []}, "from 1 to 5"),
        (GOOD | {"detectors": ["H1", "h1"]}, "twice"),
        (GOOD | {"detectors": ["H1", "Z9"]}, "Z9"),
        (GOOD | {"mass1": 3}, "mass2"),
        (GOOD | {"mass1": -3, "mass2": 1}, "mass1"),
        ({"request": "results", "since": -1}, "since"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_request_is_rejected_with_its_cause(intake, request_, cause):
    reply = json.loads(to_json(intake.ask(request_)))
    assert (reply["status"], intake.unanswered()) == ("rejected", [])
    assert cause in reply["message"]


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=4,
)


@settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(
    st.dictionaries(
        st.sampled_from([*GOOD, "mass1", "mass2", "spin1z", "snr", "far", "ifar", "request"]), ANY_JSON
    )
)
def test_any_values_get_a_reply(intake, changes):
    reply = json.loads(to_json(intake.ask(GOOD | changes)))
    assert reply["status"] in ("accepted", "duplicate", "rejected")
    assert "internal" not in reply["message"]


@pytest.mark.parametrize("value", ["1e-999", "1e999", "1e" + "9" * 30, [1.7e308] * 3, -1, 10**400, True, {}])
@pytest.mark.parametrize("key", ["far", "ifar", "snr"])
def test_an_unusable_significance_refuses_no_trigger(intake, key, value):
    assert intake.ask(GOOD | {key: value})["status"] == "accepted"


def test_a_repeated_id_changes_nothing_and_says_if_it_differs(intake):
    first = GOOD | {"pipeline": "gstlal", "far": 1e-9}
    assert intake.ask(first)["status"] == "accepted"
    same, other = intake.ask(first), intake.ask(GOOD | {"gps_time": 5.0})
    assert (same["status"], other["status"]) == ("duplicate", "duplicate")
    assert (other["differs"], "gps_time, far" in other["message"], "differs" in same) == (True, True, False)
    assert [trigger.gps_time for trigger in intake.unanswered()] == [GOOD["gps_time"]]
    assert json.loads(intake.store._database.execute("SELECT sent FROM triggers").fetchone()[0]) == first


def test_an_upload_is_taken_as_it_is_with_its_spectra(intake):
    upload = coinc_xml([1126259640.413, 1126259650.5], {"H1": [1e-46, 2e-46]})
    reply = intake.ask(gzip.compress(upload.encode()))
    assert [each["status"] for each in (reply, *reply["replies"])] == ["accepted"] * 3
    first, second = intake.unanswered()
    assert (first.gps_time, second.gps_time) == (1126259640.413, 1126259650.5)
    assert first.spectra["H1"].power == (1e-46, 2e-46)
    assert "accepted before" in intake.ask(upload.encode())["message"]


def test_a_full_disk_is_a_rejection(intake):
    intake.store._database.execute("PRAGMA max_page_count = 1")
    assert intake.ask(GOOD | {"notes": "x" * 100_000})["status"] == "rejected"
    assert intake.unanswered() == []
    assert "full" in intake.store.fault()
    intake.store._database.execute("PRAGMA max_page_count = 1000")
    assert intake.store.fault() is None


def test_the_most_significant_go_first_after_a_restart_too(intake):
    alert = {"graceid": "alert", "group": "CBC", "gpstime": 1e9, "instruments": "H1,L1", "far": 1e-10}
    for request in (
        GOOD | {"id": "plain"},
        GOOD | {"id": "unusable", "far": "n/a", "snr": [None]},
        GOOD | {"id": "snr 9", "snr": 9},
        GOOD | {"id": "snr 10", "snrs": {"H1": 6, "L1": 8}},
        GOOD | {"id": "daily", "far": 1e-5, "snr": 99},
        GOOD | {"id": "yearly", "ifar": 1},
        alert,
    ):
        assert intake.ask(request)["status"] == "accepted"
    order = ["alert", "yearly", "daily", "snr 10", "snr 9", "plain", "unusable"]
    assert [queued.id for queued in intake.backlog.triggers] == order
    assert [queued.id for queued in Intake(intake.store).backlog.triggers] == order


def test_a_full_queue_says_to_retry_and_still_knows_its_duplicates(intake):
    replies = [intake.ask(GOOD | {"id": number}) for number in range(201)]
    assert [reply["status"] for reply in replies] == ["accepted"] * 200 + ["rejected"]
    assert (replies[-1]["retry"], "retry" in replies[-1]["message"]) == (True, True)
    assert intake.ask(GOOD | {"id": 0})["status"] == "duplicate"
    intake.backlog.answer(intake.backlog.triggers[0], failed_result(intake.unanswered()[0], "why"))
    reply = intake.ask(coinc_xml([1126259640.413, 1126259650.5], {}).encode())
    assert [each["status"] for each in (reply, *reply["replies"])] == ["rejected", "accepted", "rejected"]


def test_a_trigger_has_one_answer_which_its_id_finds(intake):
    query = {"request": "result", "id": GOOD["id"]}
    assert intake.ask(query)["status"] == intake.ask(query | {"id": "\ud800"})["status"] == "unknown"
    intake.ask(GOOD)
    assert intake.ask(query)["status"] == "pending"
    (trigger,) = intake.unanswered()
    first, second = (intake.store.add_result(failed_result(trigger, why)) for why in "ab")
    assert first == second == intake.ask(query)["result"]
    assert (first["reason"], intake.store.latest_sequence()) == ("a", 1)


def test_old_outputs_are_pruned(tmp_path):
    for sequence in (1, 2, 3):
        result_folder(folder_of(tmp_path, sequence), "serve").write(messages(trigger(), {"id": "../x"}))
    (notes := tmp_path / "outputs/3/notes.txt").write_text("the user's")
    for sequence in (1, 3):
        os.utime(folder_of(tmp_path, sequence), (0, 0))
    outputs.prune(tmp_path, 3600)
    assert list(tmp_path.rglob("result.json")) == [tmp_path / "outputs/2/result.json"]
    assert (folder_of(tmp_path, 1).exists(), notes.exists()) == (False, True)


def test_the_store_is_versioned_and_a_later_one_is_left_alone(tmp_path):
    Store(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / "inspnest.sqlite")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (4,)
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="later release"):
        Store(tmp_path)
