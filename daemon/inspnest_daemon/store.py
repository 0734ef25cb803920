"""Triggers and results on disk, in SQLite."""

import json
import time
from pathlib import Path

from inspnest.result import Result, to_json
from inspnest.trigger import Trigger
from inspnest_daemon.database import Database

_VERSION = 1
_SCHEMA = """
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
"""


class Store(Database):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder / "inspnest.sqlite", "store.path", _SCHEMA, _VERSION)

    def add_trigger(self, trigger: Trigger, sent: str | None) -> Trigger | None:
        """Keep a new trigger. If the id is known, change nothing and return the trigger that has it."""
        with self._database as database:
            if known := database.execute("SELECT body FROM triggers WHERE id = ?", [trigger.id]).fetchone():
                return Trigger.model_validate_json(known[0])
            database.execute(
                "INSERT INTO triggers (id, received_unix, body, sent) VALUES (?, ?, ?, ?)",
                [trigger.id, time.time(), trigger.to_json(), sent],
            )
        return None

    def unanswered(self, count: int) -> list[Trigger]:
        """Return the oldest triggers without a result."""
        query = "SELECT body FROM triggers WHERE sequence IS NULL ORDER BY number LIMIT ?"
        return [Trigger.model_validate_json(body) for body in self._column(query, count)]

    def add_result(self, result: Result) -> Result:
        """Keep the answer to a trigger, and return it with its sequence number."""
        with self._database:
            sequence = self.latest_sequence() + 1
            numbered = result | {"sequence": sequence}
            self._database.execute(
                "INSERT INTO results VALUES (?, ?, ?)", [sequence, time.time(), to_json(numbered)]
            )
            self._database.execute("UPDATE triggers SET sequence = ? WHERE id = ?", [sequence, result["id"]])
        return numbered

    def latest_sequence(self) -> int:
        return self._database.execute("SELECT coalesce(max(sequence), 0) FROM results").fetchone()[0]

    def results_after(self, sequence: int, count: int) -> list[Result]:
        query = "SELECT body FROM results WHERE sequence > ? ORDER BY sequence LIMIT ?"
        return [json.loads(body) for body in self._column(query, sequence, count)]
