"""Everything that a re-ranking has computed, so that a later run does only what is new."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from inspnest import METHOD
from inspnest.inputs.searches.coincidence import Coincidence
from inspnest.inputs.searches.search import Coincidences
from inspnest.inputs.strain.digests import STRETCH_S
from inspnest.model.priors import chirp_mass_of
from inspnest.ranking.glitch_kinds import KINDS
from inspnest.ranking.glitch_scan import Windows
from inspnest.ranking.rough import BLOCK_S
from inspnest.ranking.weighing import Level, Weighed
from inspnest.settings import Settings
from inspnest_daemon.database import Database
from inspnest_daemon.dependencies import STRAIN_TABLE, Dependencies

# A key is a digest of all that the answer depends on. Numbers are little-endian floats.
_SCHEMA_1 = """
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
        super().__init__(folder / "rerank.sqlite", "--out", [_SCHEMA_1, STRAIN_TABLE])
        ours = settings.model_dump(mode="json", exclude_defaults=True, exclude={"refine", "significance"})
        described = json.dumps([METHOD, ours], sort_keys=True)
        self.dependencies = Dependencies(self._database, settings)
        self._start, self._set_digests = hashlib.sha256(described.encode()), set_digests

    def read_strain_near(self, rows: Coincidences) -> None:
        """Make its digests in order of time, so that each long frame is decoded once."""
        for name, times in zip(rows.detectors, rows.times.T, strict=True):
            for stretch in np.unique(times[np.isfinite(times)] // STRETCH_S).tolist():
                self.dependencies.of([(name, stretch * STRETCH_S)], None, STRETCH_S)

    def key_of(self, coincidence: Coincidence, level: Level) -> bytes:
        times, shifts_s, template, number = coincidence
        injections = None if number is None else self._set_digests[number]
        chirp_mass = float(chirp_mass_of(np.array([template]))[0])
        inputs = self.dependencies.of(times.items(), chirp_mass, BLOCK_S)
        return self._key(
            inputs, int(level), sorted(times.items()), sorted(shifts_s.items()), template, injections
        )

    def odds(self, coincidence: Coincidence, level: Level) -> Weighed | None:
        query = "SELECT ln_odds, snr, glitches, ln_volume, beside_glitch, needs_more FROM odds WHERE key = ?"
        if not (row := self._database.execute(query, [self.key_of(coincidence, level)]).fetchone()):
            return None
        glitches = dict(zip(sorted(coincidence.times), _evidences(row[2]), strict=True))
        return Weighed(row[0], row[1], glitches, row[3], row[4], bool(row[5]))

    def add_odds(self, answers: Iterable[tuple[Coincidence, Weighed]], level: Level) -> None:
        keyed = [(self.key_of(coincidence, level), weighed) for coincidence, weighed in answers]
        with self._database as database:
            for key, (ln_odds, snr, glitches, ln_volume, beside_glitch, needs_more) in keyed:
                packed = np.array([glitches[name] for name in sorted(glitches)], "<f4").tobytes()
                row = key, ln_odds, snr, packed, ln_volume, beside_glitch, needs_more
                database.execute("INSERT OR REPLACE INTO odds VALUES (?, ?, ?, ?, ?, ?, ?)", row)

    def scan(self, detector: str, block: int) -> Windows | None:
        query = "SELECT times, glitches FROM scans WHERE key = ?"
        row = self._database.execute(query, [self._key_of_scan(detector, block)]).fetchone()
        return row and Windows(np.frombuffer(row[0], "<f8"), _evidences(row[1]))

    def add_scans(self, detector: str, scans: Iterable[tuple[int, Windows]]) -> None:
        with self._database as database:
            for block, (times, ln_evidences) in scans:
                packed = times.astype("<f8").tobytes(), ln_evidences.astype("<f4").tobytes()
                database.execute(
                    "INSERT OR REPLACE INTO scans VALUES (?, ?, ?)",
                    [self._key_of_scan(detector, block), *packed],
                )

    def _key_of_scan(self, detector: str, block: int) -> bytes:
        return self._key(self.dependencies.of([(detector, block * BLOCK_S)], None, BLOCK_S), detector, block)

    def _key(self, inputs: bytes, *parts: object) -> bytes:
        digest = self._start.copy()
        digest.update(inputs + json.dumps(parts).encode())
        return digest.digest()[:16]


def _evidences(packed: bytes) -> np.ndarray:
    return np.frombuffer(packed, "<f4").reshape(-1, KINDS).astype(float)
