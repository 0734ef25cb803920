"""Gives a result from an earlier release the keys of today's, so that nothing else need allow for it."""

import copy
from collections.abc import Mapping
from typing import Any, cast

from inspnest.result import Result

_NULLS = "event supersedes ln_odds ln_odds_error p_signal p_unmodelled far early_warning hypotheses"
_OF_EVERY_RESULT = dict.fromkeys(_NULLS.split())
# For each type in result.py, the keys that it has gained, and what stands for them in an earlier result.
ADDED_KEYS: dict[str, dict[str, Any]] = {
    "FailedResult": _OF_EVERY_RESULT,
    "AnalysedResult": _OF_EVERY_RESULT | {"routine_warnings": [], "population": None, "precessing": None},
    "Versions": {"method": 0},
    "Thresholds": {"rule": "bayes-factors"}
    | dict.fromkeys(("signal_odds", "glitch_odds", "unmodelled_ratio", "veto_probability")),
    "SourceClasses": {"has_sub_solar": None},
    "SingleDetector": {"ln_bgn": None, "snr": None},
    "DataUsed": {"arches": [], "noisy": [], "gates": [], "files": [], "channel": None},
    "Diagnostics": {"agreement": None},
    "PriorTried": {"ln_odds": None},
}


def upgraded(stored: Mapping[str, Any]) -> Result:
    def filled(kind: str, given: Mapping[str, Any]) -> dict[str, Any]:
        return {
            **given,
            **{key: copy.copy(each) for key, each in ADDED_KEYS[kind].items() if key not in given},
        }

    if stored["verdict"] == "failed":
        return cast(Result, filled("FailedResult", stored))
    result = filled("AnalysedResult", stored)
    for key, kind in (("versions", "Versions"), ("thresholds", "Thresholds"), ("source", "SourceClasses")):
        result[key] = filled(kind, result[key])
    for key, kind in (("single", "SingleDetector"), ("data", "DataUsed"), ("diagnostics", "Diagnostics")):
        result[key] = {name: filled(kind, each) for name, each in result[key].items()}
    result["attempts"] = [filled("PriorTried", each) for each in result["attempts"]]
    if "source" in (refined := result.get("refined", {})):
        result["refined"] = refined | {"source": filled("SourceClasses", refined["source"])}
    return cast(Result, result)
