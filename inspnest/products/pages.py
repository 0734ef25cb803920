"""The HTML templates, in which every value is escaped, and the words and numbers that they share."""

from typing import Any

import jinja2

from inspnest import __version__
from inspnest.result import Result

_BADGES = {"coherent": "✓ Coherent", "veto": "✕ Veto", "inconclusive": "? Inconclusive", "failed": "! Failed"}


def template(name: str) -> jinja2.Template:
    return _ENVIRONMENT.get_template(name)


def explain(result: Result) -> str:
    """Say in a plain sentence why the verdict is what it is."""
    *others, last = result["detectors"] or [""]
    names, reason = f"{', '.join(others)} and {last}" if others else last, result["reason"]
    if result["verdict"] == "coherent":
        return (
            f"Kept: one signal in {names} explains the data far better than noise or unrelated glitches do."
        )
    if result["verdict"] == "failed":
        return f"Not vetoed, as no answer could be computed: {reason}."
    if result["verdict"] == "inconclusive":
        return f"Kept, but in doubt: {reason}."
    if reason == "noise":
        return f"Vetoed as noise: no signal stands out in {names}."
    loud = [
        name
        for name, own in result["single"].items()
        if own["ln_bsn"] > result["thresholds"]["noise_threshold"]
    ]
    if len(loud) == 1:
        return (
            f"Vetoed as a glitch: only {loud[0]} has a clear transient, which the network does not bear out."
        )
    return (
        f"Vetoed as glitches: unrelated transients in {names} fit the data far better than one signal does."
    )


def _measured(values: dict[str, Any], key: str) -> str:
    if values.get(key) is None:
        return "–"
    return f"{values[key]:.2f}\xa0±\xa0{values[f'{key}_error']:.2f}".replace("-", "−")


_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.PackageLoader("inspnest.products"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_ENVIRONMENT.globals.update(badges=_BADGES, explain=explain, measured=_measured, version=__version__)
_ENVIRONMENT.tests["about"] = lambda warning, name: warning.startswith(f"{name}: ")
