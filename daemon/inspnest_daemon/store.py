"""Triggers and results on disk, in SQLite."""

import fcntl
import json
import sqlite3
import time
from pathlib import Path

from inspnest.errors import InputError
from inspnest.result import Result, to_json

SCHEMA_VERSION = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE triggers (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    received_unix REAL NOT NULL,
    body TEXT NOT NULL,  -- the JSON as it was sent
    sequence INTEGER UNIQUE  -- of its result; null until there is one
);
CREATE TABLE results (
    sequence INTEGER PRIMARY KEY,
    stored_unix REAL NOT NULL,
    body TEXT NOT NULL  -- the JSON as it was published
);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""


class Store:
    """A folder that one service at a time holds. Whatever a method has written survives a power cut."""

    def __init__(self, folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = (folder / "lock").open("w")
        except OSError as error:
            raise InputError(f"store.path: cannot write to {folder}: {error.strerror}") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._database = _connect(folder / "inspnest.sqlite")
        except BlockingIOError:
            self._lock.close()
            raise InputError(f"store.path: another service is using {folder}") from None
        except sqlite3.Error as error:
            self._lock.close()
            raise InputError(f"store.path: cannot open the database in {folder}: {error}") from None

    def close(self) -> None:
        self._database.close()
        self._lock.close()

    def add_trigger(self, trigger_id: str, body: str) -> str | None:
        """Keep a new trigger. If the id is known, change nothing and return the body that it came with."""
        with self._database:
            if known := self._database.execute(
                "SELECT body FROM triggers WHERE id = ?", [trigger_id]
            ).fetchone():
                return known[0]
            self._database.execute(
                "INSERT INTO triggers (id, received_unix, body) VALUES (?, ?, ?)",
                [trigger_id, time.time(), body],
            )
        return None

    def unanswered(self, count: int) -> dict[str, str]:
        """Return the bodies of the oldest triggers without a result, by id."""
        query = "SELECT id, body FROM triggers WHERE sequence IS NULL ORDER BY number LIMIT ?"
        return dict(self._database.execute(query, [count]).fetchall())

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
        return [json.loads(body) for (body,) in self._database.execute(query, [sequence, count])]


def _connect(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(path)
    try:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > SCHEMA_VERSION:
            raise sqlite3.DatabaseError(f"a later release wrote it (schema {version}, not {SCHEMA_VERSION})")
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")
        if version == 0:
            database.executescript(_SCHEMA)
    except sqlite3.Error:
        database.close()
        raise
    return database
