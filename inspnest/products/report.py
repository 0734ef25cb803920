"""report.html: why a trigger was kept or vetoed, in one file."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

from inspnest.model.detectors import utc
from inspnest.products.pages import template
from inspnest.result import Result

if TYPE_CHECKING:
    from inspnest.followup.findings import Details

_PARAMETERS = {
    "chirp_mass": "Chirp mass, detector frame",
    "mass_1_source": "Heavier mass, source frame",
    "mass_2_source": "Lighter mass, source frame",
    "chi_eff": "Effective spin",
    "luminosity_distance": "Distance, Mpc",
}


class _Gauge(NamedTuple):
    """A value among thresholds, on a scale that is logarithmic far from zero. Places are percentages."""

    place: float
    marks: list[tuple[float, float]]  # each threshold's place and value


def report_file(result: Result, details: "Details | None", command: str | None) -> bytes:
    """Without details, the report has no pictures."""
    context: dict[str, Any] = {"strain": {}, "posterior": [], "gauges": {}, "parameters": []}
    if result["verdict"] != "failed":
        limits = result["thresholds"]
        context["gauges"] = {
            "ln_bsn": _gauge(result["ln_bsn"], [limits["noise_threshold"]]),
            "ln_bci": _gauge(
                result["ln_bci"] or 0, [limits["incoherent_threshold"], limits["coherent_threshold"]]
            ),
        }
        context["parameters"] = [
            (label, *_interval(result["posterior"][key])) for key, label in _PARAMETERS.items()
        ]
    if details:
        from inspnest.products.posterior_pictures import corner_picture, sky_pictures
        from inspnest.products.strain_pictures import strain_pictures

        context["strain"] = strain_pictures(details)
        context["posterior"] = [*sky_pictures(details.sky_map), corner_picture(details.samples)]
    when = f"{utc(result['gps_time']):%Y-%m-%d %H:%M:%S} UTC"
    page = template("report.html").render(result=result, when=when, command=command, **context)
    return page.encode(errors="replace")


def _gauge(value: float, thresholds: list[float]) -> _Gauge:
    positions = [math.asinh(each / 3) for each in (value, *thresholds)]
    low, high = min(positions[0] - 0.5, positions[1] - 2.5), max(positions[0] + 0.5, positions[-1] + 2.5)
    place, *marks = (round(100 * (each - low) / (high - low), 1) for each in positions)
    return _Gauge(place, list(zip(marks, thresholds, strict=True)))


def _interval(quantiles: dict[str, float]) -> list[str]:
    width = quantiles["q95"] - quantiles["q05"]
    digits = max(0, 1 - math.floor(math.log10(width))) if width else 0
    return [f"{quantiles[key]:z.{digits}f}".replace("-", "−") for key in ("q50", "q05", "q95")]
