"""The result of a follow-up, as it is printed, stored and published."""

import json
from typing import Any, Literal

from inspnest.trigger import Trigger

SCHEMA = 1

Result = dict[str, Any]
Verdict = Literal["coherent", "veto", "inconclusive", "failed"]


def blank_result(trigger: Trigger, verdict: str, reason: str | None) -> Result:
    """Return the keys that every result has, a failed one too."""
    return {
        "schema": SCHEMA,
        "id": trigger.id,
        "gps_time": trigger.gps_time,
        "detectors": [],
        "verdict": verdict,
        "reason": reason,
        "warnings": [],
        "ln_bsn": None,
        "ln_bsn_error": None,
        "ln_bci": None,
        "ln_bci_error": None,
        "ln_bcr": None,
        "single": {},
        "posterior": {},
        "sky_area": None,
        "source": None,
        "cost": {"wall_s": 0.0, "cpu_s": 0.0},
    }


def to_json(message: dict[str, Any]) -> str:
    """Return strict JSON on one line."""
    return json.dumps(message, allow_nan=False)
