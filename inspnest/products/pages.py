"""The HTML templates, in which every value is escaped, and the rows of their lists."""

from typing import NamedTuple

import jinja2

from inspnest import __version__
from inspnest.model.detectors import utc
from inspnest.products.wording import SearchValues, probability, search_values
from inspnest.result import Result, Standing

_BADGES = {"coherent": "✓ Coherent", "veto": "✕ Veto", "inconclusive": "? Inconclusive", "failed": "! Failed"}
_HEADINGS = {
    "p_signal": "",
    "ln odds": "wide",
    "ln B_S,N": "wide",
    "ln B_coh,inc": "wide",
}  # with their classes


def template(name: str) -> jinja2.Template:
    return _ENVIRONMENT.get_template(name)


class VerdictRow(NamedTuple):
    """A result's line in a list of verdicts."""

    sequence: int
    id: str
    gps_time: float
    verdict: str
    reason: str
    numbers: list[str]  # under `_HEADINGS`
    utc: str
    search: SearchValues
    rank: str
    standing: Standing


def verdict_row(result: Result, rank: str = "", standing: Standing | None = None) -> VerdictRow:
    p_signal, logarithms = result["p_signal"], (result["ln_odds"], result["ln_bsn"], result["ln_bci"])
    numbers = ["–" if p_signal is None else probability(p_signal)]
    numbers += ["–" if each is None else f"{each:.1f}".replace("-", "−") for each in logarithms]
    return VerdictRow(
        result["sequence"],
        result["id"],
        result["gps_time"],
        result["verdict"],
        result["reason"] or "",
        numbers,
        f"{utc(result['gps_time']):%Y-%m-%d %H:%M:%S}",
        search_values(result),
        rank,
        standing or Standing(),
    )


_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.PackageLoader("inspnest.products"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_ENVIRONMENT.globals.update(badges=_BADGES, headings=_HEADINGS, version=__version__)
