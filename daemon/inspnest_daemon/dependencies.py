"""What a stored answer depends on besides its trigger: the settings, the files that they name, and strain."""

import functools
import json
import secrets
import sqlite3
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from inspnest.common.output_folder import digest_of
from inspnest.inputs.fitted import BACKGROUND_FILE, NOISE_MODEL_FILE
from inspnest.inputs.strain.digests import (
    STRETCH_S,
    FileStamps,
    digest,
    digests_of,
    read_stretches,
    stretch_starts,
)
from inspnest.model.profiles import wanted_s
from inspnest.model.strain import Strain
from inspnest.settings import Settings

STRAIN_TABLE = """
CREATE TABLE strain (  -- each stretch's digest, which holds while the stamp of its files does
    detector TEXT NOT NULL,
    start INTEGER NOT NULL,
    stamp BLOB NOT NULL,
    digest BLOB NOT NULL,
    PRIMARY KEY (detector, start)
) WITHOUT ROWID;
"""


def named_files(settings: Settings) -> list[Path]:
    """Return those that the settings name, but for the strain."""
    folder, model = settings.significance.background, settings.verdict.noise_model
    fitted = [folder / BACKGROUND_FILE, folder / NOISE_MODEL_FILE] if folder else []
    return [
        *settings.data.psd.values(),
        *settings.data.segments.values(),
        *settings.data.vetoes.values(),
        *settings.refine.calibration.values(),
        *fitted,
        *filter(None, [model]),
    ]


def _content_of(path: Path) -> str | None:
    with suppress(OSError):
        return digest_of(path)
    return None


class Dependencies:
    """The strain is that of [data.files] when this was made. Its digests are kept in `database`."""

    def __init__(
        self,
        database: sqlite3.Connection,
        settings: Settings,
        read: Callable[[str, range], list[Strain]] | None = None,
    ) -> None:
        self._database, self._data = database, settings.data
        self._read = read or functools.partial(read_stretches, settings.data)
        self._stamps = {
            name: FileStamps(entries, name, self._data.channels.get(name))
            for name, entries in self._data.files.items()
        }
        self._read_s = functools.lru_cache(1 << 16)(functools.partial(wanted_s, settings, may_estimate=True))
        self._of_stretches = functools.lru_cache(1 << 16)(self._of_stretches_afresh)
        self._used: dict[str, set[int]] = {name: set() for name in self._stamps}
        self.of_files = digest(json.dumps([*map(_content_of, named_files(settings))]))

    def of(
        self, times: Iterable[tuple[str, float]], chirp_mass: float | None, margin_s: float = 0.0
    ) -> bytes:
        """Return a digest of the files, and of the strain that a template needs at each detector's time."""
        needed = ((name, self.stretches(time, chirp_mass, margin_s)) for name, time in sorted(times))
        return digest(
            self.of_files, [self._of_stretches(*each) if each[0] in self._stamps else b"" for each in needed]
        )

    def stretches(self, time: float, chirp_mass: float | None, margin_s: float) -> range:
        before_s, after_s = self._read_s(chirp_mass)
        return stretch_starts((time - before_s - margin_s, time + after_s + margin_s))

    def unknown(self, name: str, starts: Iterable[int]) -> list[int]:
        """Return the stretches that have no digest of their present files."""
        stamps = dict(self._database.execute("SELECT start, stamp FROM strain WHERE detector = ?", [name]))
        return [at for at in starts if stamps.get(at) != self._stamps[name].of(at)]

    def read_ahead(self, name: str, starts: range) -> None:
        self._of_stretches_afresh(name, starts)

    def changed_strain(self) -> str | None:
        """Name a detector if any of its files that were asked about has changed since this was made."""
        for name, starts in self._used.items():
            if any(self._stamps[name].have_changed((at, at + STRETCH_S)) for at in starts):
                return name
        return None

    def _of_stretches_afresh(self, name: str, starts: range) -> bytes:
        self._used[name].update(starts)
        stamps = {at: self._stamps[name].of(at) for at in starts}
        query = "SELECT start, stamp, digest FROM strain WHERE detector = ? AND start BETWEEN ? AND ?"
        rows = self._database.execute(query, [name, starts[0], starts[-1]])
        known = {at: own for at, stamp, own in rows if stamp == stamps[at]}
        if missing := [at for at in starts if at not in known]:
            wanted = range(missing[0], missing[-1] + 1, STRETCH_S)
            digests = digests_of(self._read(name, wanted), wanted)
            if self._stamps[name].have_changed((wanted[0], wanted[-1] + STRETCH_S)):
                return secrets.token_bytes()  # an answer may be of either strain, so it must match neither
            known |= zip(wanted, digests, strict=True)
            with self._database as database:
                database.executemany(
                    "REPLACE INTO strain VALUES (?, ?, ?, ?)",
                    [(name, at, stamps[at], known[at]) for at in wanted],
                )
        return digest([known[at] for at in starts])
