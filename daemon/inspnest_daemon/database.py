"""A versioned SQLite file in a folder that one process at a time holds."""

import fcntl
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from inspnest.errors import InputError


class Database:
    """Whatever has been committed survives a power cut. `setting` is where the user named the folder.

    `versions` holds the first schema, and then the migration to each later one. Each is one transaction, and
    may call the `functions` by their names.
    """

    _holder = "service or replay"

    def __init__(
        self, path: Path, setting: str, versions: Sequence[str], functions: Sequence[Callable[..., Any]] = ()
    ) -> None:
        folder = path.parent
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = (folder / "lock").open("a")
        except OSError as error:
            raise InputError(f"{setting}: cannot write to {folder}: {error.strerror}") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._database = _connect(path, versions, functions)
            return
        except BlockingIOError:
            cause = f"another {self._holder} is using {folder}"
        except OSError as error:
            cause = (
                f"the file system of {folder} gives no locks ({error.strerror}), which its database needs; "
                "choose a folder on another, or mount that one with locks"
            )
        except sqlite3.Error as error:
            cause = f"cannot open the database in {folder}: {error}"
        self._lock.close()
        raise InputError(f"{setting}: {cause}")

    def _column(self, query: str, *values: object) -> Iterator[Any]:
        return (row[0] for row in self._database.execute(query, values))

    def close(self) -> None:
        self._database.close()
        self._lock.close()


def _connect(
    path: Path, versions: Sequence[str], functions: Sequence[Callable[..., Any]]
) -> sqlite3.Connection:
    """It has a rollback journal, as WAL mode needs shared memory, which network file systems do not give."""
    database, ours = sqlite3.connect(path), len(versions)
    try:
        database.execute("PRAGMA locking_mode = EXCLUSIVE")  # so a file in WAL mode opens without that memory
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > ours:
            raise sqlite3.DatabaseError(f"a later release wrote it (schema {version}, not {ours})")
        if not version and database.execute("SELECT 1 FROM sqlite_master").fetchone():
            raise sqlite3.DatabaseError(f"inspnest did not write {path.name}")
        for pragma in (
            "journal_mode = TRUNCATE",
            "synchronous = FULL",
            "locking_mode = NORMAL",
            "user_version",
        ):
            database.execute(f"PRAGMA {pragma}").fetchall()  # the last is a read, which gives up the lock
        for each in functions:
            database.create_function(each.__name__, -1, each)
        for number, script in enumerate(versions[version:], start=version + 1):
            database.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")
    except sqlite3.Error:
        database.close()
        raise
    return database
