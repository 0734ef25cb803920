"""Everything that a re-ranking has computed, so that a later run does only what is new."""

import hashlib
import json
import math
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from inspnest import METHOD
from inspnest.inputs.searches.coincidence import Coincidence
from inspnest.inputs.searches.search import Coincidences
from inspnest.model.priors import chirp_mass_of
from inspnest.ranking.glitch_kinds import KINDS
from inspnest.ranking.glitch_scan import Windows
from inspnest.ranking.rough import BLOCK_S
from inspnest.ranking.strain_cache import StrainCache
from inspnest.ranking.weighing import Failure, Level, Weighed
from inspnest.settings import Settings
from inspnest_daemon.database import Database
from inspnest_daemon.dependencies import STRAIN_TABLE, Dependencies

_CACHE = ".inspnest-strain-"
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
_OF_CATALOGUES = """
ALTER TABLE odds ADD COLUMN classes BLOB;  -- 32 bits each: the probabilities of BNS, NSBH and BBH
ALTER TABLE odds ADD COLUMN template_snr REAL;
ALTER TABLE odds ADD COLUMN is_hardware INTEGER;
CREATE TABLE without_strain (key BLOB PRIMARY KEY, cause TEXT NOT NULL) WITHOUT ROWID;
"""


class RerankDatabase(Database):
    _holder = "re-ranking or replay"

    def __init__(self, folder: Path, settings: Settings, set_digests: Sequence[str]) -> None:
        super().__init__(folder / "rerank.sqlite", "--out", [_SCHEMA_1, STRAIN_TABLE + _OF_CATALOGUES])
        for each in folder.glob(f"{_CACHE}*"):  # which a run that was killed has left
            shutil.rmtree(each, ignore_errors=True)
        self.strain = StrainCache(settings, Path(tempfile.mkdtemp(prefix=_CACHE, dir=folder.resolve())))
        ours = settings.model_dump(mode="json", exclude_defaults=True, exclude={"refine", "significance"})
        described = json.dumps([METHOD, ours], sort_keys=True)
        self.dependencies = Dependencies(self._database, settings, self.strain.read)
        self._start, self._set_digests = hashlib.sha256(described.encode()), set_digests

    def close(self) -> None:
        shutil.rmtree(self.strain.folder, ignore_errors=True)
        super().close()

    def stretches_of(self, rows: Coincidences, name: str) -> set[int]:
        """Return the starts of the stretches of a detector's strain that these rows are analysed with."""
        times = rows.times[:, rows.detectors.index(name)]
        own = zip(
            times[is_in := np.isfinite(times)].tolist(),
            chirp_mass_of(rows.templates[is_in]).tolist(),
            strict=True,
        )
        return set().union(*{self.dependencies.stretches(*each, BLOCK_S) for each in own})

    def stretches_of_scans(self, blocks: Iterable[int]) -> set[int]:
        return set().union(*{self.dependencies.stretches(each * BLOCK_S, None, BLOCK_S) for each in blocks})

    def key_of(self, coincidence: Coincidence, level: Level) -> bytes:
        times, shifts_s, template, number = coincidence
        injections = None if number is None else self._set_digests[number]
        chirp_mass = float(chirp_mass_of(np.array([template]))[0])
        inputs = self.dependencies.of(times.items(), chirp_mass, BLOCK_S)
        return self._key(
            inputs, int(level), sorted(times.items()), sorted(shifts_s.items()), template, injections
        )

    def odds(self, coincidence: Coincidence, level: Level) -> Weighed | Failure | None:
        key = [self.key_of(coincidence, level)]
        if not (row := self._database.execute("SELECT * FROM odds WHERE key = ?", key).fetchone()):
            row = self._database.execute("SELECT cause FROM without_strain WHERE key = ?", key).fetchone()
            return row and Failure(row[0], lacks_strain=True)
        _, ln_odds, snr, packed, ln_volume, beside_glitch, needs_more, classes, template_snr, is_hardware = (
            row
        )
        return Weighed(
            ln_odds,
            snr,
            dict(zip(sorted(coincidence.times), _evidences(packed), strict=True)),
            ln_volume,
            beside_glitch,
            bool(needs_more),
            tuple(np.frombuffer(classes, "<f4").tolist()),
            math.nan if template_snr is None else template_snr,
            bool(is_hardware),
        )

    def add_odds(self, answers: Iterable[tuple[Coincidence, Weighed | Failure]], level: Level) -> None:
        """A failure is kept only if it follows from the strain."""
        keyed = [(self.key_of(coincidence, level), answer) for coincidence, answer in answers]
        with self._database as database:
            for key, each in keyed:
                if isinstance(each, Weighed):
                    glitches = np.array(
                        [each.glitches[name] for name in sorted(each.glitches)], "<f4"
                    ).tobytes()
                    row = each._asdict() | {
                        "glitches": glitches,
                        "classes": np.array(each.classes, "<f4").tobytes(),
                    }
                    database.execute(f"REPLACE INTO odds VALUES (?{', ?' * len(row)})", [key, *row.values()])
                elif each.lacks_strain:
                    database.execute("REPLACE INTO without_strain VALUES (?, ?)", [key, each.cause])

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
