"""The sentences and numbers that pages, terminals and posts share."""

import math
from typing import Any, NamedTuple

from inspnest.result import AnalysedResult, Result


def explain(result: Result) -> str:
    """Say in a plain sentence why the verdict is what it is."""
    if result["verdict"] == "failed":
        return f"Not vetoed, as no answer could be computed: {result['reason']}."
    names = _listed(result["detectors"])
    if result["verdict"] == "coherent":
        return f"Kept: one signal in {names} explains the data better than glitches do."
    if result["verdict"] == "inconclusive":
        return f"Kept, but not shown to be a signal: {result['reason']}."
    if result["reason"] == "noise":
        return f"Vetoed as noise: there is no evidence of a signal in {names}."
    if len(loud := _with_transients(result)) == 1:
        return f"Vetoed as a glitch: only {loud[0]} has a clear transient, which a glitch explains best."
    if not loud and (scattered := [name for name, used in result["data"].items() if used["arches"]]):
        return (
            f"Vetoed as a glitch: there is scattered light in {_listed(scattered)}, and no signal beside it."
        )
    names = _listed(loud) if loud else names
    return f"Vetoed as glitches: unrelated transients in {names} fit the data far better than a signal."


def early_warning(result: Result) -> str | None:
    if not (early := result["early_warning"]):
        return None
    text = f"This is an early warning: its data end {early['seconds_before_merger']:.0f} s before the merger."
    if result["verdict"] == "veto":
        return text
    merger = result["posterior"]["geocent_time"]
    low, high = (f"{merger[key] - merger['q50']:+.2f}".replace("-", "−") for key in ("q05", "q95"))
    return f"{text} The merger is predicted at GPS {merger['q50']:.2f} (90% within {low} to {high} s)."


def probability(value: float) -> str:
    """Keep two digits of its distance from 0 or from 1, up to a point."""
    if value < 1e-6 or value > 1 - 1e-6:
        return "< 0.000001" if value < 0.5 else "> 0.999999"
    return f"{value:.{1 - math.floor(math.log10(min(value, 1 - value)))}f}"


def measured(value: float | None, error: float | None) -> str:
    return "–" if value is None else f"{value:.2f}\xa0±\xa0{error:.2f}".replace("-", "−")


def _with_transients(result: AnalysedResult) -> list[str]:
    threshold = result["thresholds"]["noise_threshold"]
    return [
        name for name, own in result["single"].items() if max(own["ln_bsn"], own["ln_bgn"] or 0) > threshold
    ]


def _listed(names: list[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def routine_notes(result: Result) -> list[str]:
    return [] if result["verdict"] == "failed" else result["routine_warnings"]


def real_warnings(result: Result) -> list[str]:
    """Return those of both stages that are not routine."""
    refined = result["refined"]["warnings"] if "refined" in result else []
    first = [each for each in result["warnings"] if each not in routine_notes(result)]
    return first + [f"refined: {each}" for each in refined]


class SearchValues(NamedTuple):
    """What the search said of the trigger. A dash means that it did not say."""

    far: str
    snr: str
    detectors: str
    chirp_mass: str


def search_values(result: Result) -> SearchValues:
    given: dict[str, Any] = {} if result["verdict"] == "failed" else result["trigger"]
    masses = [given[key] for key in ("mass1", "mass2") if key in given]
    return SearchValues(
        f"{given['far']:.2g}" if "far" in given else "–",
        f"{given['snr']:.1f}" if "snr" in given else "–",
        " ".join(given.get("detectors", "–")),
        f"{math.prod(masses) ** 0.6 / sum(masses) ** 0.2:.4g}" if masses else "–",
    )
