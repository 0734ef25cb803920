"""The finished trials of the studies in one folder, so that they resume and share their work."""

import hashlib
import json
from pathlib import Path

from inspnest.settings import Settings
from inspnest.studies.design import Trial
from inspnest_daemon.database import Database

_SCHEMA = """
CREATE TABLE trials (
    settings TEXT NOT NULL,  -- a digest of the user's settings, or empty where they play no part
    trial TEXT NOT NULL,  -- JSON
    outcome TEXT NOT NULL,  -- JSON
    PRIMARY KEY (settings, trial)
);
"""


class StudyDatabase(Database):
    def __init__(self, folder: Path, own: Settings | None) -> None:
        super().__init__(folder / "study.sqlite", "--out", [_SCHEMA])
        text = own.model_dump_json(exclude_defaults=True) if own else ""
        self._digest = hashlib.sha256(text.encode()).hexdigest() if own else ""

    def row(self, trial: Trial) -> dict | None:
        """Return a trial with its outcome, if it has one."""
        key = self._key(trial)
        outcome = next(
            self._column("SELECT outcome FROM trials WHERE settings = ? AND trial = ?", *key), None
        )
        return json.loads(key[1]) | json.loads(outcome) if outcome else None

    def is_done(self, trial: Trial) -> bool:
        """Say if a trial is finished. A skipped one is not, as its strain may have arrived since."""
        row = self.row(trial)
        return row is not None and "skipped" not in row

    def record(self, trial: Trial, outcome: dict) -> None:
        with self._database as database:
            database.execute("REPLACE INTO trials VALUES (?, ?, ?)", [*self._key(trial), json.dumps(outcome)])

    def finished(self, kind: str) -> list[dict]:
        """Return the trials of a kind on the set-up in use, but for those that were skipped."""
        query = "SELECT trial, outcome FROM trials WHERE settings = ? AND json_extract(trial, '$.kind') = ?"
        rows = (json.loads(a) | json.loads(b) for a, b in self._database.execute(query, [self._digest, kind]))
        return [row for row in rows if "skipped" not in row]

    def _key(self, trial: Trial) -> tuple[str, str]:
        return self._digest if trial.get("setup") == "own" else "", json.dumps(trial, sort_keys=True)
