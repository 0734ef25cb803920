"""report.html: why a trigger was kept or vetoed, in one file.

The result is read here, through its types. The template is given only what it is to show.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

from inspnest.model.detectors import utc
from inspnest.products.pages import template
from inspnest.products.wording import (
    early_warning,
    explain,
    measured,
    probability,
    real_warnings,
    routine_notes,
    search_values,
)
from inspnest.result import AnalysedResult, Diagnostics, Quantiles, Result

if TYPE_CHECKING:
    from inspnest.products.pictures import Picture

_PARAMETERS = {
    "chirp_mass": "Chirp mass, detector frame",
    "mass_1_source": "Heavier mass, source frame",
    "mass_2_source": "Lighter mass, source frame",
    "chi_eff": "Effective spin χ_eff",
    "luminosity_distance": "Distance, Mpc",
}
_REFINED_PARAMETERS = {
    "mass_ratio": "Mass ratio",
    "chi_p": "Precessing spin χ_p",
    "lambda_tilde": "Tidal deformability Λ̃",
}
_SPECTRA = {
    "power file": "from a PSD file",
    "amplitude file": "from an ASD file",
    "trigger": "the search's own",
}
_AGREEMENTS = {
    "agreed": "✓ yes",
    "runs added": "✓ with more runs",
    "not converged": "✕ no",
    "negligible": "they were stopped early, as this evidence is negligible",
    None: "–",
}
_TICKS = (-1000.0, -100.0, -30.0, -10.0, 0.0, 10.0, 30.0, 100.0, 1000.0, 1e4, 1e5, 1e6)
_LEAST_GAP = 9.0  # between two labels of a gauge, in per cent


class ReportPictures(NamedTuple):
    strain: "list[Picture]"
    posterior: "list[Picture]"


class _Gauge(NamedTuple):
    """A value among thresholds, on a scale that is logarithmic far from zero. Places are percentages."""

    title: str
    ends: tuple[str, str]  # what a low and a high value mean
    place: float
    marks: list[tuple[float, float]]  # each threshold's place and value
    ticks: list[tuple[float, float]]  # of its scale, likewise


def report_file(result: Result, command: str | None, pictures: ReportPictures | None = None) -> bytes:
    page = template("report.html").render(
        id=result["id"],
        verdict=result["verdict"],
        why=explain(result),
        early_warning=early_warning(result),
        far_hz=result["far"],
        when=f"GPS {result['gps_time']:.3f} · {utc(result['gps_time']):%Y-%m-%d %H:%M:%S} UTC",
        detectors=result["detectors"],
        search=search_values(result),
        warnings=real_warnings(result),
        notes=routine_notes(result),
        command=command,
        pictures=pictures or ReportPictures([], []),
        analysis=None if result["verdict"] == "failed" else _sections(result),
    )
    return page.encode(errors="replace")


def _sections(result: AnalysedResult) -> dict[str, object]:
    source, analysis = result["source"], result["analysis"]
    return {
        "hypotheses": _hypotheses(result),
        "gauges": _gauges(result),
        "template": _template(result),
        "prior": _prior(result),
        "has_source": result["verdict"] != "veto",
        "detectors": [_detector_row(result, name) for name in result["detectors"]],
        "is_inpainted": any(each["inpainted"] for each in result["data"].values()),
        "parameters": [(label, *_interval(result["posterior"][key])) for key, label in _PARAMETERS.items()],
        "source_note": _source_note(result),
        "classes": [
            ("HasNS", source["has_neutron_star"], source["definitions"]["has_neutron_star"]),
            ("HasMassGap", source["has_mass_gap"], source["definitions"]["has_mass_gap"]),
            *(
                [("HasSSM", source["has_sub_solar"], source["definitions"]["has_sub_solar"])]
                if source["has_sub_solar"] is not None
                else []
            ),
        ],
        "refined": _refined(result),
        "runs": [_runs_row(result, name, checks) for name, checks in result["diagnostics"].items()],
        "set_up": f"{analysis['waveform']} from {analysis['f_low']:g} Hz, seed {result['seed']}, "
        f"{result['cost']['cpu_s']:.1f} CPU s",
    }


def _source_note(result: AnalysedResult) -> str | None:
    if (result["p_unmodelled"] or 0.0) > 0.5:
        return (
            "These are only the nearest binary's, as none was found to fit. The sky map is the signal's own."
        )
    if (precessing := result["precessing"]) and precessing["gives_posterior"]:
        return f"These have precession and higher modes, from {precessing['waveform']}."
    return None


def _refined(result: AnalysedResult) -> dict[str, object] | None:
    if not (refined := result.get("refined")) or refined["ln_bsn"] is None:
        return None
    posterior, error = refined["posterior"], math.hypot(result["ln_bsn_error"], refined["ln_bsn_error"] or 0)
    gain = measured(refined["ln_bsn"] - result["ln_bsn"], error)
    labels = {key: label for key, label in (_PARAMETERS | _REFINED_PARAMETERS).items() if key in posterior}
    return {
        "parameters": [(label, *_interval(posterior[key])) for key, label in labels.items()],
        "note": f"{refined['waveform']} gains {gain} in ln B_S,N. "
        f"It has {refined['effective_samples']:.0f} effective samples"
        + ("." if refined["converged"] else ", and has not converged."),
    }


def _hypotheses(result: AnalysedResult) -> list[tuple[str, float, str]]:
    if not (found := result["hypotheses"]):
        return []
    rows = {"A signal": found["signal"]}
    if (p_unmodelled := result["p_unmodelled"]) is not None:
        rows["… that no template fits"] = p_unmodelled
    rows |= {
        "A signal and a glitch": found["signal_and_glitch"],
        "A glitch": found["glitch"],
        "Noise": found["noise"],
    }
    return [(label, round(100 * value, 1), probability(value)) for label, value in rows.items()]


def _gauges(result: AnalysedResult) -> list[_Gauge]:
    """Return the gauges. Thresholds are marked only on those that the verdict's rule uses."""
    limits, gauges = result["thresholds"], []
    by_odds = limits["rule"] == "odds"
    if (ln_odds := result["ln_odds"]) is not None and (chance := limits["veto_probability"]):
        title = f"Signal or not: ln odds = {measured(ln_odds, result['ln_odds_error'])}"
        veto = round(math.log(chance / (1 - chance)), 1)
        gauges.append(_gauge(title, ("veto" if by_odds else "none", "signal"), ln_odds, [veto] * by_odds))
    title = f"Transient or noise: ln B_S,N = {measured(result['ln_bsn'], result['ln_bsn_error'])}"
    gauges.append(
        _gauge(
            title,
            ("noise", "signal or glitch"),
            result["ln_bsn"],
            [] if by_odds else [limits["noise_threshold"]],
        )
    )
    if result["ln_bci"] is not None:
        title = f"One signal or several: ln B_coh,inc = {measured(result['ln_bci'], result['ln_bci_error'])}"
        thresholds = [] if by_odds else [limits["incoherent_threshold"], limits["coherent_threshold"]]
        gauges.append(_gauge(title, ("unrelated", "one signal"), result["ln_bci"], thresholds))
    return gauges


def _gauge(title: str, ends: tuple[str, str], value: float, thresholds: list[float]) -> _Gauge:
    position, marked = math.asinh(value / 3), [math.asinh(each / 3) for each in thresholds or [0.0]]
    low, high = min(position - 0.5, marked[0] - 2.5), max(position + 0.5, marked[-1] + 2.5, 3.3)

    def place(number: float) -> float:
        return round(100 * (math.asinh(number / 3) - low) / (high - low), 1)

    marks = [(place(each), each) for each in thresholds]
    labelled = list(marks)
    for tick in sorted(_TICKS, key=abs):
        if 3 < place(tick) < 97 and all(abs(place(tick) - other) > _LEAST_GAP for other, _ in labelled):
            labelled.append((place(tick), tick))
    return _Gauge(title, ends, place(value), marks, labelled[len(marks) :])


def _template(result: AnalysedResult) -> str:
    trigger = result["trigger"]
    if "mass1" not in trigger:
        return "none was given"
    spins = f", spins {trigger.get('spin1z', 0):.2f} and {trigger.get('spin2z', 0):.2f}" * bool(
        trigger.keys() & {"spin1z", "spin2z"}
    )
    if trigger["mass1"] == trigger["mass2"]:  # as they are made when a search gives the chirp mass alone
        return f"a chirp mass of {search_values(result).chirp_mass} solar masses{spins}"
    return f"{trigger['mass1']:.4g} + {trigger['mass2']:.4g} solar masses{spins}"


def _prior(result: AnalysedResult) -> str:
    prior, limits = result["prior"], result["thresholds"]
    ranges = {
        "chirp mass": prior["chirp_mass"],
        "mass ratio": prior["mass_ratio"],
        "distance in Mpc": prior["distance"],
    }
    parts = [f"{name} {low:.5g} to {high:.5g}" for name, (low, high) in ranges.items()]
    slower = " (but mostly under 0.05 for a neutron star)" * (prior["spin_distribution"] == "by-mass")
    parts += [f"spins to {prior['spin_max']:g}{slower}", f"a window of {prior['time_window']:g} s"]
    if limits["signal_odds"]:
        parts.append(
            f"odds of {limits['signal_odds']:g} for a signal and {limits['glitch_odds']:g} for each glitch"
        )
    return "; ".join(parts)


def _detector_row(result: AnalysedResult, name: str) -> tuple[str, ...]:
    own, data = result["single"][name], result["data"][name]
    snr, ln_bgn = (
        "–" if each is None else f"{each:z.1f}".replace("-", "−") for each in (own["snr"], own["ln_bgn"])
    )
    origin = _SPECTRA.get(data["spectrum"]) or f"estimated from {data['spectrum_seconds']:.0f} s"
    band = f"{data['band'][0]:.0f} to {data['band'][1]:.0f} Hz"
    return name, snr, measured(own["ln_bsn"], own["ln_bsn_error"]), ln_bgn, f"{origin}, {band}"


def _runs_row(result: AnalysedResult, name: str, checks: Diagnostics) -> tuple[str, ...]:
    merged = result["single"].get(name) or result
    is_alone = checks["agreement"] == "agreed" and len(checks["runs"]) == 1
    runs = ", ".join(measured(run["ln_bsn"], run["ln_bsn_error"]) for run in checks["runs"])
    return (
        name,
        runs,
        measured(merged["ln_bsn"], merged["ln_bsn_error"]),
        f"{checks['effective_samples']:.0f}",
        "one run" if is_alone else _AGREEMENTS[checks["agreement"]],
    )


def _interval(quantiles: Quantiles) -> list[str]:
    width = quantiles["q95"] - quantiles["q05"]
    digits = max(0, 1 - math.floor(math.log10(width))) if width else 0
    values = quantiles["q50"], quantiles["q05"], quantiles["q95"]
    return [f"{value:z.{digits}f}".replace("-", "−") for value in values]
