"""Triggers and results on disk, in SQLite."""

import json
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from inspnest.inputs.trigger import SupereventLink, Trigger
from inspnest.result import Refined, Result, Standing, to_json, with_refined, with_sequence
from inspnest_daemon.database import Database

_SCHEMA_1 = """
CREATE TABLE triggers (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    received_unix REAL NOT NULL,
    body TEXT NOT NULL,  -- as it was understood, in our JSON
    sent TEXT,  -- as it was sent, if that was JSON
    sequence INTEGER UNIQUE  -- of its result; null until there is one
);
CREATE TABLE results (
    sequence INTEGER PRIMARY KEY,
    stored_unix REAL NOT NULL,
    body TEXT NOT NULL  -- the JSON as it was published
);
CREATE TABLE watched (  -- the files in the watched folder that have been read
    name BLOB PRIMARY KEY,
    stamp TEXT NOT NULL
);
CREATE TABLE unposted (  -- the results that are still to be posted to GraceDB
    sequence INTEGER PRIMARY KEY,
    is_logged INTEGER NOT NULL DEFAULT 0  -- only its label is pending
);
"""
_TO_SCHEMA_2 = """
ALTER TABLE triggers ADD COLUMN event TEXT;  -- the superevent whose preferred event it is
ALTER TABLE triggers ADD COLUMN supersedes TEXT;  -- the id of that superevent's trigger before it
ALTER TABLE triggers ADD COLUMN crashes INTEGER NOT NULL DEFAULT 0;  -- of the coordinator, under it
CREATE INDEX by_event ON triggers (event) WHERE event NOTNULL;
CREATE INDEX by_superseded ON triggers (supersedes) WHERE supersedes NOTNULL;
CREATE TABLE retracted (event TEXT PRIMARY KEY);
CREATE TABLE labels (  -- those that we have put on GraceDB, which a later verdict may take off
    event TEXT PRIMARY KEY,
    label TEXT NOT NULL
);
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE refinements (
    sequence INTEGER PRIMARY KEY,  -- of the result
    gps_time REAL NOT NULL,
    crashes INTEGER NOT NULL DEFAULT 0,
    body TEXT  -- its `refined`, as JSON; null while it is pending
);
CREATE INDEX by_time ON refinements (gps_time);
"""
_TO_SCHEMA_3 = """
CREATE TABLE latest_alerts (  -- by the alerts' own order, and not by when they came
    event TEXT PRIMARY KEY,
    link TEXT NOT NULL  -- its `superevent_link`, as JSON
);
CREATE INDEX pending ON refinements (sequence) WHERE body IS NULL;
"""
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
    is_void: bool  # as its trigger has been retracted or replaced


class Store(Database):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder / "inspnest.sqlite", "store.path", [_SCHEMA_1, _TO_SCHEMA_2, _TO_SCHEMA_3])
        self._folder = folder
        self._write_fault: str | None = None

    def add_trigger(
        self, trigger: Trigger, sent: str | None, received_unix: float, supersedes: str | None = None
    ) -> int:
        """Return its number."""
        with self._writing() as database:
            added = database.execute(
                "INSERT INTO triggers (id, received_unix, body, sent, event, supersedes) "
                "VALUES (?, ?, ?, ?, ?, ?)",
                [trigger.id, received_unix, trigger.to_json(), sent, trigger.event, supersedes],
            )
            if trigger.superevent_link:
                _set_latest(database, trigger.superevent_link)
            return added.lastrowid or 0

    def latest_alert(self, event: str) -> SupereventLink | None:
        link = next(self._column("SELECT link FROM latest_alerts WHERE event = ?", event), None)
        return SupereventLink.model_validate_json(link) if link else None

    def set_latest_alert(self, link: SupereventLink) -> None:
        with self._writing() as database:
            _set_latest(database, link)

    def revisions(self, event: str) -> list[tuple[Trigger, str | None]]:
        """Return a superevent's triggers, the current one last, each with the JSON that was sent.

        The first has the superevent's id, and may have come with nothing else to say that it is one.
        """
        query = "SELECT body, sent FROM triggers WHERE id = ?1 OR event = ?1 ORDER BY number"
        return [
            (Trigger.model_validate_json(body), sent) for body, sent in self._database.execute(query, [event])
        ]

    def successor(self, trigger_id: str) -> str | None:
        return next(self._column("SELECT id FROM triggers WHERE supersedes = ?", trigger_id), None)

    def retract(self, event: str, *, is_in_force: bool) -> None:
        change = (
            "INSERT OR IGNORE INTO retracted VALUES (?)"
            if is_in_force
            else "DELETE FROM retracted WHERE event = ?"
        )
        with self._writing() as database:
            database.execute(change, [event])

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
            return earlier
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
                database.execute(
                    "INSERT INTO refinements (sequence, gps_time) SELECT ?1, ?2 WHERE NOT EXISTS "
                    f"(SELECT 1 FROM {_REFINED} WHERE gps_time BETWEEN ?2 - ?3 AND ?2 + ?3 "
                    f"AND NOT {_IS_VOID})",
                    [sequence, result["gps_time"], _SAME_EVENT_S],
                )
        return numbered

    def result(self, trigger_id: str) -> Result | None:
        """Return it as it was published, with its refinement once there is one."""
        query = (
            "SELECT results.body, refinements.body FROM triggers JOIN results USING (sequence) "
            "LEFT JOIN refinements USING (sequence) WHERE id = ?"
        )
        body, refined = self._database.execute(query, [trigger_id]).fetchone() or ("null", None)
        return with_refined(json.loads(body), json.loads(refined)) if refined else json.loads(body)

    def unrefined(self) -> list[PendingRefinement]:
        """Return them with the lowest FAR first and, without one, the highest odds."""
        query = f"""
            SELECT sequence, own.id, refinements.crashes, {_IS_VOID}
            FROM {_REFINED} JOIN results USING (sequence) WHERE refinements.body IS NULL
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

    def latest_sequence(self) -> int:
        return self._database.execute("SELECT coalesce(max(sequence), 0) FROM results").fetchone()[0]

    def results_after(self, sequence: int, count: int) -> list[Result]:
        query = "SELECT body FROM results WHERE sequence > ? ORDER BY sequence LIMIT ?"
        return [json.loads(body) for body in self._column(query, sequence, count)]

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


def _set_latest(database: sqlite3.Connection, link: SupereventLink) -> None:
    database.execute(
        "INSERT OR REPLACE INTO latest_alerts VALUES (?, ?)", [link.superevent, link.model_dump_json()]
    )
