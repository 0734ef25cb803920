"""Everything that a re-ranking has computed, so that a later run does only what is new."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from inspnest import __version__
from inspnest.inputs.fitted import noise_model_of
from inspnest.inputs.searches.coincidence import Coincidence
from inspnest.ranking.glitch_kinds import KINDS
from inspnest.ranking.glitch_scan import Windows
from inspnest.ranking.weighing import Level, Weighed
from inspnest.settings import Settings
from inspnest_daemon.database import Database

# A key is a digest of all that the answer depends on. Numbers are little-endian floats.
_SCHEMA = """
CREATE TABLE odds (
    key BLOB PRIMARY KEY,
    ln_odds REAL NOT NULL,
    snr REAL NOT NULL,
    glitches BLOB NOT NULL,  -- 32 bits each: the evidences of each kind, for the detectors in order of name
    ln_volume REAL NOT NULL,
    beside_glitch REAL NOT NULL,
    needs_more INTEGER NOT NULL
) WITHOUT ROWID;
CREATE TABLE scans (
    key BLOB PRIMARY KEY,
    times BLOB NOT NULL,  -- 64 bits each
    glitches BLOB NOT NULL  -- 32 bits each: the evidences of each kind, for each time
);
"""


class RerankDatabase(Database):
    _holder = "re-ranking or replay"

    def __init__(self, folder: Path, settings: Settings, set_digests: Sequence[str]) -> None:
        super().__init__(folder / "rerank.sqlite", "--out", [_SCHEMA])
        ours = settings.model_dump(mode="json", exclude_defaults=True, exclude={"refine", "significance"})
        described = json.dumps([__version__, ours, noise_model_of(settings).model_dump()], sort_keys=True)
        self._start, self._set_digests = hashlib.sha256(described.encode()), set_digests

    def key_of(self, coincidence: Coincidence, level: Level) -> bytes:
        times, shifts_s, template, number = coincidence
        injections = None if number is None else self._set_digests[number]
        return self._key(int(level), sorted(times.items()), sorted(shifts_s.items()), template, injections)

    def odds(self, coincidence: Coincidence, level: Level) -> Weighed | None:
        query = "SELECT ln_odds, snr, glitches, ln_volume, beside_glitch, needs_more FROM odds WHERE key = ?"
        if not (row := self._database.execute(query, [self.key_of(coincidence, level)]).fetchone()):
            return None
        glitches = dict(zip(sorted(coincidence.times), _evidences(row[2]), strict=True))
        return Weighed(row[0], row[1], glitches, row[3], row[4], bool(row[5]))

    def add_odds(self, answers: Iterable[tuple[Coincidence, Weighed]], level: Level) -> None:
        with self._database as database:
            for coincidence, (ln_odds, snr, glitches, ln_volume, beside_glitch, needs_more) in answers:
                packed = np.array([glitches[name] for name in sorted(glitches)], "<f4").tobytes()
                row = (
                    self.key_of(coincidence, level),
                    ln_odds,
                    snr,
                    packed,
                    ln_volume,
                    beside_glitch,
                    needs_more,
                )
                database.execute("INSERT OR REPLACE INTO odds VALUES (?, ?, ?, ?, ?, ?, ?)", row)

    def scan(self, detector: str, block: int) -> Windows | None:
        query = "SELECT times, glitches FROM scans WHERE key = ?"
        row = self._database.execute(query, [self._key(detector, block)]).fetchone()
        return row and Windows(np.frombuffer(row[0], "<f8"), _evidences(row[1]))

    def add_scans(self, detector: str, scans: Iterable[tuple[int, Windows]]) -> None:
        with self._database as database:
            for block, (times, ln_evidences) in scans:
                packed = times.astype("<f8").tobytes(), ln_evidences.astype("<f4").tobytes()
                database.execute(
                    "INSERT OR REPLACE INTO scans VALUES (?, ?, ?)", [self._key(detector, block), *packed]
                )

    def _key(self, *parts: object) -> bytes:
        digest = self._start.copy()
        digest.update(json.dumps(parts).encode())
        return digest.digest()[:16]


def _evidences(packed: bytes) -> np.ndarray:
    return np.frombuffer(packed, "<f4").reshape(-1, KINDS).astype(float)
