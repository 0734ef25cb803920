"""Replies to requests, and the store behind them."""

import gzip
import json
import sqlite3
from contextlib import closing

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from inspnest.errors import InputError
from inspnest.result import to_json
from inspnest_daemon.intake import answer
from inspnest_daemon.store import Store
from tests.uploads import coinc_xml

GOOD = {"id": "G1'; DROP TABLE triggers;--", "gps_time": 1126259640.413, "detectors": ["H1", "L1"]}


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path)) as opened:
        yield opened


def ask(store, request):
    return answer(store, [request if isinstance(request, bytes) else json.dumps(request).encode()])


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
def test_a_malformed_request_is_rejected_with_its_cause(store, request_, cause):
    reply = json.loads(to_json(ask(store, request_)))
    assert (reply["status"], store.unanswered(9)) == ("rejected", [])
    assert cause in reply["message"]


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=4,
)


@settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(st.dictionaries(st.sampled_from([*GOOD, "mass1", "mass2", "spin1z", "snr", "request"]), ANY_JSON))
def test_any_values_get_a_reply(store, changes):
    assert json.loads(to_json(ask(store, GOOD | changes)))["status"] in ("accepted", "duplicate", "rejected")


def test_a_repeated_id_changes_nothing_and_says_if_it_differs(store):
    first = GOOD | {"pipeline": "gstlal", "far": 1e-9}
    assert ask(store, first)["status"] == "accepted"
    same, other = ask(store, first), ask(store, GOOD | {"gps_time": 5.0})
    assert (same["status"], other["status"]) == ("duplicate", "duplicate")
    assert "other values" in other["message"]
    assert "other values" not in same["message"]
    assert [trigger.gps_time for trigger in store.unanswered(9)] == [GOOD["gps_time"]]
    assert json.loads(store._database.execute("SELECT sent FROM triggers").fetchone()[0]) == first


def test_an_upload_is_taken_as_it_is_with_its_spectra(store):
    upload = coinc_xml([1126259640.413, 1126259650.5], {"H1": [1e-46, 2e-46]})
    reply = ask(store, gzip.compress(upload.encode()))
    assert [each["status"] for each in (reply, *reply["replies"])] == ["accepted"] * 3
    first, second = store.unanswered(9)
    assert (first.gps_time, second.gps_time) == (1126259640.413, 1126259650.5)
    assert first.spectra["H1"].power == (1e-46, 2e-46)
    assert "accepted before" in ask(store, upload.encode())["message"]


def test_a_full_disk_is_a_rejection(store):
    store._database.execute("PRAGMA max_page_count = 1")
    assert ask(store, GOOD | {"notes": "x" * 100_000})["status"] == "rejected"
    assert store.unanswered(9) == []


def test_the_store_is_versioned_and_a_later_one_is_left_alone(tmp_path):
    Store(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / "inspnest.sqlite")) as database:
        assert database.execute("PRAGMA journal_mode").fetchone() == ("wal",)
        assert database.execute("PRAGMA user_version").fetchone() == (1,)
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="later release"):
        Store(tmp_path)
