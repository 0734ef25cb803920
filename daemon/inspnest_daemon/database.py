"""A versioned SQLite file in a folder that one process at a time holds."""

import fcntl
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from inspnest.errors import InputError


class Database:
    """Whatever has been committed survives a power cut. `setting` is where the user named the folder.

    `versions` holds the first schema, and then the migration to each later one. Each is one transaction.
    """

    _holder = "service or replay"

    def __init__(self, path: Path, setting: str, versions: Sequence[str]) -> None:
        folder = path.parent
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = (folder / "lock").open("w")
        except OSError as error:
            raise InputError(f"{setting}: cannot write to {folder}: {error.strerror}") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._database = _connect(path, versions)
        except BlockingIOError:
            self._lock.close()
            raise InputError(f"{setting}: another {self._holder} is using {folder}") from None
        except sqlite3.Error as error:
            self._lock.close()
            raise InputError(f"{setting}: cannot open the database in {folder}: {error}") from None

    def _column(self, query: str, *values: object) -> Iterator[Any]:
        return (row[0] for row in self._database.execute(query, values))

    def close(self) -> None:
        self._database.close()
        self._lock.close()


def _connect(path: Path, versions: Sequence[str]) -> sqlite3.Connection:
    database, ours = sqlite3.connect(path), len(versions)
    try:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > ours:
            raise sqlite3.DatabaseError(f"a later release wrote it (schema {version}, not {ours})")
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")
        for number, script in enumerate(versions[version:], start=version + 1):
            database.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")
    except sqlite3.Error:
        database.close()
        raise
    return database
