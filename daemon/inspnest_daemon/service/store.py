"""Triggers and results on disk, in SQLite."""

import json
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from inspnest.inputs.superevents import Alert, Delivery, History
from inspnest.inputs.trigger import Trigger
from inspnest.products.stored_results import upgraded
from inspnest.result import Refined, Result, Standing, to_json, unrefined, with_sequence
from inspnest_daemon.database import Database
from inspnest_daemon.service.store_schema import FUNCTIONS, VERSIONS

# Joins a refinement to its trigger, and says whether that has been replaced or retracted.
_REFINED = "refinements JOIN triggers AS own USING (sequence)"
_IS_VOID = """(
    EXISTS (SELECT 1 FROM triggers WHERE supersedes = own.id)
    OR EXISTS (SELECT 1 FROM retracted WHERE event = coalesce(own.event, own.id))
)"""


class Reserve(NamedTuple):
    """Free space to keep: so many bytes, or this share of a small disk."""

    most_bytes: int
    share: float


_FOR_RESULTS = Reserve(64 << 20, 0.05)
_SAME_EVENT_S = 0.5  # triggers this close are refined once


class Unanswered(NamedTuple):
    number: int
    received_unix: float
    crashes: int
    trigger: Trigger


class PendingPost(NamedTuple):
    """A result that is still to be posted."""

    sequence: int
    is_logged: bool  # only its label is pending
    stored_unix: float


class PendingRefinement(NamedTuple):
    sequence: int
    id: str
    crashes: int


class Store(Database):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder / "inspnest.sqlite", "store.path", VERSIONS, FUNCTIONS)
        self._folder = folder
        self._write_fault: str | None = None

    def add_trigger(
        self,
        trigger: Trigger,
        sent: str | None,
        received_unix: float,
        supersedes: str | None = None,
        delivery: Delivery | None = None,
    ) -> int:
        """Return its number."""
        with self._writing() as database:
            added = database.execute(
                "INSERT INTO triggers (id, received_unix, body, sent, event, supersedes) "
                "VALUES (?, ?, ?, ?, ?, ?)",
                [trigger.id, received_unix, trigger.to_json(), sent, trigger.event, supersedes],
            )
            if delivery:
                self._add_alert(delivery)
            return added.lastrowid or 0

    def history(self, event: str) -> History:
        rows = self._database.execute(
            "SELECT body, broker_unix FROM alerts WHERE event = ? ORDER BY number", [event]
        )
        return History(tuple(Delivery(Alert.model_validate_json(body), unix) for body, unix in rows))

    def add_alert(self, delivery: Delivery) -> None:
        with self._writing():
            self._add_alert(delivery)

    def _add_alert(self, delivery: Delivery) -> None:
        """Keep it unless it is a repeat, and bring the retraction and the refinements up to date."""
        event, database = delivery.alert.superevent, self._database
        if (after := (before := self.history(event)).with_delivery(delivery)) is before:
            return
        row = event, delivery.alert.model_dump_json(exclude_none=True), delivery.broker_unix
        database.execute("INSERT INTO alerts (event, body, broker_unix) VALUES (?, ?, ?)", row)
        database.execute("DELETE FROM retracted WHERE event = ?", [event])
        if after.is_retracted:
            database.execute("INSERT INTO retracted VALUES (?)", [event])
        query = f"SELECT gps_time FROM {_REFINED} WHERE id = ?1 OR event = ?1"
        for (gps_time,) in database.execute(query, [event]).fetchall():
            self._choose_refinements(gps_time)

    def revisions(self, event: str) -> list[Trigger]:
        """Return a superevent's triggers, the current one last.

        The first has the superevent's id, and may have come with nothing else to say that it is one.
        """
        query = "SELECT body FROM triggers WHERE id = ?1 OR event = ?1 ORDER BY number"
        return list(map(Trigger.model_validate_json, self._column(query, event)))

    def successor(self, trigger_id: str) -> str | None:
        return next(self._column("SELECT id FROM triggers WHERE supersedes = ?", trigger_id), None)

    def is_retracted(self, event: str) -> bool:
        return any(self._column("SELECT 1 FROM retracted WHERE event = ?", event))

    def standings(self, after: int) -> dict[int, Standing]:
        """Return what has become of each result after a sequence number."""
        query = """
            SELECT own.sequence, stored_unix - own.received_unix, later.id, retracted.event NOTNULL
            FROM triggers AS own JOIN results USING (sequence)
            LEFT JOIN triggers AS later ON later.supersedes = own.id
            LEFT JOIN retracted ON retracted.event = coalesce(own.event, own.id)
            WHERE own.sequence > ?
        """
        rows = self._database.execute(query, [after])
        return {row[0]: Standing(row[1], row[2], bool(row[3])) for row in rows}

    def note_crash(self, trigger_id: str) -> None:
        with self._writing() as database:
            database.execute("UPDATE triggers SET crashes = crashes + 1 WHERE id = ?", [trigger_id])

    def trigger(self, trigger_id: str) -> Trigger | None:
        body = next(self._column("SELECT body FROM triggers WHERE id = ?", trigger_id), None)
        return Trigger.model_validate_json(body) if body else None

    def unanswered(self) -> Iterator[Unanswered]:
        query = (
            "SELECT number, received_unix, crashes, body FROM triggers WHERE sequence IS NULL ORDER BY number"
        )
        for number, received_unix, crashes, body in self._database.execute(query):
            yield Unanswered(number, received_unix, crashes, Trigger.model_validate_json(body))

    def add_result(self, result: Result, *, to_post: bool = False, to_refine: bool = False) -> Result:
        """Keep the answer to a trigger, unless it has one. Return the one kept, with its sequence number."""
        if earlier := self.result(result["id"]):  # a commit that reported a failure may have gone through
            return upgraded(earlier)
        with self._writing() as database:
            sequence = self.latest_sequence() + 1
            numbered = with_sequence(result, sequence)
            numbered["supersedes"] = next(
                self._column("SELECT supersedes FROM triggers WHERE id = ?", result["id"]), None
            )
            if successor := self.successor(result["id"]):
                numbered["superseded_by"] = successor
            database.execute(
                "INSERT INTO results VALUES (?, ?, ?)", [sequence, time.time(), to_json(numbered)]
            )
            database.execute("UPDATE triggers SET sequence = ? WHERE id = ?", [sequence, result["id"]])
            if to_post:
                database.execute("INSERT INTO unposted (sequence) VALUES (?)", [sequence])
            if to_refine:
                row = sequence, result["gps_time"]
                database.execute("INSERT INTO refinements (sequence, gps_time) VALUES (?, ?)", row)
                self._choose_refinements(result["gps_time"])
        return numbered

    def result(self, trigger_id: str) -> dict[str, Any] | None:
        """Return it as it was published, with its refinement once there is one, or why that was cancelled."""
        query = f"""
            SELECT results.body, refinements.body, refinements.sequence NOTNULL AND {_IS_VOID}
            FROM triggers AS own JOIN results USING (sequence) LEFT JOIN refinements USING (sequence)
            WHERE id = ?
        """
        if not (row := self._database.execute(query, [trigger_id]).fetchone()):
            return None
        body, refined, is_cancelled = row
        if refined or is_cancelled:
            cancelled = unrefined("its trigger was retracted or replaced")
            return json.loads(body) | {"refined": json.loads(refined) if refined else cancelled}
        return json.loads(body)

    def unrefined(self) -> list[PendingRefinement]:
        """Return those that are due, with the lowest FAR first and, without one, the highest odds."""
        query = f"""
            SELECT sequence, own.id, refinements.crashes FROM {_REFINED} JOIN results USING (sequence)
            WHERE is_due
            ORDER BY coalesce(json_extract(results.body, '$.trigger.far'), 1e999),
                json_extract(results.body, '$.ln_odds') DESC, sequence
        """
        return list(map(PendingRefinement._make, self._database.execute(query)))

    def set_refinement(self, sequence: int, refined: Refined | None) -> None:
        """None counts a crash."""
        with self._writing() as database:
            database.execute(
                "UPDATE refinements SET body = ?1, crashes = crashes + (?1 IS NULL) WHERE sequence = ?2",
                [refined and to_json(refined), sequence],
            )
            (gps_time,) = self._column("SELECT gps_time FROM refinements WHERE sequence = ?", sequence)
            self._choose_refinements(gps_time)

    def _choose_refinements(self, gps_time: float) -> None:
        """Decide which are due near a time. An event needs one that is not void, and is made or due."""
        near = "gps_time BETWEEN ?1 - ?2 AND ?1 + ?2"
        query = f"""
            SELECT sequence, gps_time, refinements.body IS NULL AND NOT {_IS_VOID}
            FROM {_REFINED} WHERE {near} ORDER BY 3, 1
        """
        rows = self._database.execute(query, [gps_time, _SAME_EVENT_S]).fetchall()
        another = f"""
            SELECT 1 FROM {_REFINED} WHERE {near} AND sequence != ?3 AND NOT {_IS_VOID}
            AND (is_due OR json_extract(refinements.body, '$.ln_bsn') NOTNULL)
        """
        for sequence, own_time, is_open in rows:
            is_due = (
                is_open
                and not self._database.execute(another, [own_time, _SAME_EVENT_S, sequence]).fetchall()
            )
            self._database.execute("UPDATE refinements SET is_due = ? WHERE sequence = ?", [is_due, sequence])

    def latest_sequence(self) -> int:
        return self._database.execute("SELECT coalesce(max(sequence), 0) FROM results").fetchone()[0]

    def published_after(self, sequence: int, count: int) -> list[dict[str, Any]]:
        query = "SELECT body FROM results WHERE sequence > ? ORDER BY sequence LIMIT ?"
        return [json.loads(body) for body in self._column(query, sequence, count)]

    def results_after(self, sequence: int, count: int) -> list[Result]:
        return list(map(upgraded, self.published_after(sequence, count)))

    def unposted(self) -> list[PendingPost]:
        query = (
            "SELECT sequence, is_logged, stored_unix FROM unposted JOIN results USING (sequence) ORDER BY 1"
        )
        return list(map(PendingPost._make, self._database.execute(query)))

    def label(self, event: str) -> str | None:
        return next(self._column("SELECT label FROM labels WHERE event = ?", event), None)

    def set_label(self, event: str, label: str | None) -> None:
        with self._writing() as database:
            database.execute("DELETE FROM labels WHERE event = ?", [event])
            if label:
                database.execute("INSERT INTO labels VALUES (?, ?)", [event, label])

    def mark_posted(self, sequence: int, *, is_finished: bool) -> None:
        change = "DELETE FROM unposted" if is_finished else "UPDATE unposted SET is_logged = 1"
        with self._writing() as database:
            database.execute(f"{change} WHERE sequence = ?", [sequence])

    def fact(self, name: str, first_value: str) -> str:
        """Return a value that is set once for the life of the store."""
        with self._writing() as database:
            database.execute("INSERT OR IGNORE INTO facts VALUES (?, ?)", [name, first_value])
        return next(self._column("SELECT value FROM facts WHERE name = ?", name))

    def watched(self) -> dict[bytes, str]:
        return dict(self._database.execute("SELECT name, stamp FROM watched"))

    def set_watched(self, name: bytes, stamp: str | None) -> None:
        with self._writing() as database:
            database.execute("DELETE FROM watched WHERE name = ?", [name])
            if stamp:
                database.execute("INSERT INTO watched VALUES (?, ?)", [name, stamp])

    def shortage(self, reserve: Reserve = _FOR_RESULTS) -> str | None:
        """Say so if only the reserve is left. The usual one is for the results of triggers accepted."""
        try:
            total, _, free = shutil.disk_usage(self._folder)
        except OSError as error:
            return f"the store's folder is gone: {error.strerror}"
        is_short = free < min(reserve.most_bytes, reserve.share * total)
        return f"the store's disk is nearly full, with {free / 2**20:.1f} MB left" if is_short else None

    def fault(self) -> str | None:
        """Say what is wrong, if anything. After a failed write, try another to see if the cause has gone."""
        if self._write_fault:
            with suppress(sqlite3.Error), self._writing() as database:
                database.execute("INSERT OR REPLACE INTO watched VALUES (x'', zeroblob(65536))")
                database.commit()
                database.execute("DELETE FROM watched WHERE name = x''")
        return self.shortage() or self._write_fault

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._database as database:
                yield database
        except sqlite3.Error as error:
            self._write_fault = f"the store cannot be written: {error}"
            raise
        self._write_fault = None
