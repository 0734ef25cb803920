"""A result as the alert system's own tools read one: the Data Quality Report, and source properties."""

import getpass
import socket
from contextlib import suppress
from datetime import UTC, datetime
from typing import Final

from inspnest import __version__
from inspnest.products.wording import explain
from inspnest.result import Result

_STATES = {"coherent": "pass", "veto": "fail", "inconclusive": "human_input_needed", "failed": "error"}
_FIXED_CUT = (
    "has_neutron_star, or HasNS, is a fixed cut at 3 solar masses, and no average over equations of state. "
    "It takes the trigger to be a signal within inspnest's prior."
)


def data_quality_report(result: Result) -> dict[str, object]:
    """It has no `p_value`: the report needs one that is uniform on clean signals, and `p_signal` is not."""
    keys: Final = ("id", "event", "verdict", "reason", "p_signal", "ln_bsn", "ln_bci")
    facts = {key: result[key] for key in keys}
    facts["method"] = None if result["verdict"] == "failed" else result["versions"]["method"]
    source = [{"has_neutron_star": result["source"]["has_neutron_star"]}] if result["source"] else []
    return {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "hostname": socket.gethostname(),
        "username": _username(),
        "process_name": "inspnest",
        "process_version": __version__,
        "state": _STATES[result["verdict"]],
        "summary": explain(result),
        "extra": [
            facts,
            *source,
            {"note": f"p_signal holds stated prior odds, and is no p-value or p_astro. {_FIXED_CUT}"},
        ],
    }


def em_bright(result: Result) -> dict[str, object] | None:
    """A vetoed trigger has no source to describe. HasRemnant needs an equation of state, and is left out."""
    if result["verdict"] == "failed" or result["verdict"] == "veto":
        return None
    source = result["source"]
    sub_solar = {"HasSSM": source["has_sub_solar"]} if source["has_sub_solar"] is not None else {}
    return {
        "HasNS": source["has_neutron_star"],
        "HasMassGap": source["has_mass_gap"],
        **sub_solar,
        "note": _FIXED_CUT,
    }


def _username() -> str:
    with suppress(KeyError, OSError):  # a container's user may have no name
        return getpass.getuser()
    return "unknown"
