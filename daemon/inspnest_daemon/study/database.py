"""The finished trials of the studies in one folder, so that they resume and share their work."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from inspnest import METHOD
from inspnest.inputs.strain.digests import digest
from inspnest.studies.design import Trial
from inspnest.studies.noise_source import NoiseSource, chirp_mass_of_system
from inspnest_daemon.database import Database
from inspnest_daemon.dependencies import STRAIN_TABLE, Dependencies

_SCHEMA_1 = """
CREATE TABLE trials (
    settings TEXT NOT NULL,  -- a digest of the user's settings, or empty where they play no part
    trial TEXT NOT NULL,  -- JSON
    outcome TEXT NOT NULL,  -- JSON
    PRIMARY KEY (settings, trial)
);
"""
_TO_SCHEMA_2 = f"""
ALTER TABLE trials RENAME TO earlier;
CREATE TABLE trials (
    settings TEXT NOT NULL,
    trial TEXT NOT NULL,
    outcome TEXT NOT NULL,
    method INTEGER NOT NULL,
    inputs BLOB,  -- a digest of the user's strain and files, or null where they play no part
    PRIMARY KEY (settings, trial, method)
);
INSERT INTO trials SELECT *, 0, NULL FROM earlier;
DROP TABLE earlier;
{STRAIN_TABLE}
"""


class StudyDatabase(Database):
    """A study uses only the trials of today's method, and of today's strain."""

    def __init__(self, folder: Path, own: NoiseSource | None) -> None:
        super().__init__(folder / "study.sqlite", "--out", [_SCHEMA_1, _TO_SCHEMA_2])
        self._own, self._digest = own, ""
        if own:
            text = own.settings.model_dump_json(exclude_defaults=True)
            self._digest = hashlib.sha256(text.encode()).hexdigest()
            self._dependencies = Dependencies(self._database, own.settings)
            self._seconds = digest(sorted(own.seconds))  # from which the trials' times are drawn

    def row(self, trial: Trial) -> dict | None:
        """Return a trial with its outcome, if it has one."""
        return next(iter(self._rows("settings = ? AND trial = ?", *self._key(trial))), None)

    def is_done(self, trial: Trial) -> bool:
        """Say if a trial is finished. A skipped one is not, as its strain may have arrived since."""
        row = self.row(trial)
        return row is not None and "skipped" not in row

    def record(self, trial: Trial, outcome: dict) -> None:
        values = [*self._key(trial), json.dumps(outcome), METHOD, self._inputs(trial | outcome)]
        with self._database as database:
            database.execute("REPLACE INTO trials VALUES (?, ?, ?, ?, ?)", values)

    def finished(self, kind: str) -> list[dict]:
        """Return the trials of a kind on the set-up in use, but for those that were skipped."""
        rows = self._rows("settings = ? AND json_extract(trial, '$.kind') = ?", self._digest, kind)
        return [row for row in rows if "skipped" not in row]

    def of_other_methods(self, trials: Iterable[Trial]) -> dict[int, list[dict]]:
        query = "SELECT method, outcome FROM trials WHERE settings = ? AND trial = ? AND method != ?"
        rows = defaultdict(list)
        for key in map(self._key, trials):
            for method, outcome in self._database.execute(query, [*key, METHOD]).fetchall():
                rows[method].append(json.loads(key[1]) | json.loads(outcome))
        return rows

    def _rows(self, condition: str, *values: str) -> list[dict]:
        query = f"SELECT trial, outcome, inputs FROM trials WHERE {condition} AND method = ?"
        stored = self._database.execute(query, [*values, METHOD]).fetchall()
        rows = ((json.loads(trial) | json.loads(outcome), inputs) for trial, outcome, inputs in stored)
        return [row for row, inputs in rows if inputs == self._inputs(row)]

    def _inputs(self, row: dict) -> bytes | None:
        if not self._own or row.get("setup") != "own" or "skipped" in row:
            return None
        times = ((name, row["gps_time"]) for name in self._own.detectors)
        return digest(self._seconds, self._dependencies.of(times, chirp_mass_of_system(row["system"])))

    def _key(self, trial: Trial) -> tuple[str, str]:
        return self._digest if trial.get("setup") == "own" else "", json.dumps(trial, sort_keys=True)
