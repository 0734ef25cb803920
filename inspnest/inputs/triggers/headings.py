"""What a table's headings say: which column holds which field, and in what unit, frame or time zone."""

import functools
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from inspnest.common.validation import SITES
from inspnest.inputs.triggers import cells

# Each field's names, the preferred first, in lower case and without spaces, punctuation or units.
NAMES = {
    "id": "id graceid name eventname commonname triggerid eventid candidateid supereventid uid event trigger "
    "candidate",
    "gps_time": "gpstime gps tgps gpsseconds geocenttime geocentendtime tc t0 triggertime eventtime "
    "mergertime coalescencetime endtime peaktime detectiontime utc utctime timeutc timegps datetime "
    "timestamp time t seconds sec unix posix epoch mjd jd",
    "date": "date utcdate dateutc",
    "zone": "timezone tz utcoffset",
    "detectors": "detectors instruments obs observing ifos network ifo detector instrument dets triggered "
    "sites observatories",
    "mass1": "mass1 m1 primarymass",
    "mass2": "mass2 m2 secondarymass",
    "chirp_mass": "chirpmass mchirp mc",
    "total_mass": "totalmass mtotal mtot masstotal mass m",
    "mass_ratio": "massratio q",
    "eta": "symmetricmassratio eta η",
    "redshift": "redshift z",
    "distance": "luminositydistance distance dl dist",
    "spin1z": "spin1z s1z chi1z chi1",
    "spin2z": "spin2z s2z chi2z chi2",
    "chi_eff": "chieff χeff effectivespin",
    "spectra": "spectra",
    "superevent_link": "supereventlink",
    "sub_solar": "subsolar",
    "f_final": "ffinal",
    "time_window": "timewindow",
    "far": "far combinedfar falsealarmrate",
    "ifar": "ifar",
    "snr": "snr networksnr networkmatchedfiltersnr",
}
MASSES = ("mass1", "mass2", "chirp_mass", "total_mass")
TIMES = {"gps_time", "date", "site_time"}
_FIELDS = {name: (field, rank) for field, names in NAMES.items() for rank, name in enumerate(names.split())}
# Two columns for one of these must agree. Of other fields, as of each detector's SNR, neither is then used.
_ESSENTIAL = {"id", "gps_time", "date", "detectors", "mass1", "mass2", "chirp_mass", "spin1z", "spin2z"}
_GWOSC_HEADINGS = {"commonname", "catalogshortname", "jsonurl", "detailurl"}

_FRACTIONS = {
    "ns|nsecs?|nanos(ec(ond)?s?)?": 1e-9,
    "us|μs|microsec(ond)?s?": 1e-6,
    "ms|millisec(ond)?s?": 1e-3,
}
_SITE = "|".join([*map(str.lower, SITES), "[ceghiklv][0-3]"])
_IN_TIME = rf"gps|utc|gmt|unix|posix|epoch|iso|mjd|jd|local|s|sec(?:ond)?s?|{'|'.join(_FRACTIONS)}|{_SITE}"
_ZONE = "|".join(cells.ZONE_WORDS)
_IN_MASS = "source|src|detector|det|frame|redshifted|template|msun|msol|solarmasses|s"
_IN_RATE = r"hz|per|1|yr1?|years?|days?|s|sec"
_NOTE = re.compile(r"\((?:[^()]|\([^()]*\))*\)|\[[^][]*\]|(?:utc|gmt) ?[-+−]\d[\d:]*")
# The words that may stand before or after a field's name.
_QUALIFIED = [
    re.compile(f"(?P<before>(?:{words}){{0,2}}?)(?P<name>{'|'.join(names)})(?P<after>(?:{words}){{0,3}})")
    for fields, words in (
        (("gps_time", "date"), f"{_IN_TIME}|{_ZONE}"),
        (("time_window",), "|".join(["sec(?:ond)?s?", *_FRACTIONS])),
        (MASSES, _IN_MASS),
        (("far", "ifar"), _IN_RATE),
        (("distance",), "mpc|gpc"),
        (("mass_ratio", "eta", "spin1z", "spin2z", "chi_eff"), "template"),
    )
    # A name of one letter is too easily part of another word.
    if (names := [name for field in fields for name in NAMES[field].split() if len(name) > 1])
]


class Column(NamedTuple):
    at: int
    heading: str
    field: str
    name: str  # as `NAMES` has it
    note: str  # the rest of the heading, in lower case: its brackets, and the words beside the name
    site: str | None = None  # the detector whose own time it is
    unit_s: float = 1.0  # of a time


@dataclass(frozen=True)
class Columns:
    by_field: dict[str, list[Column]]
    headings: tuple[str, ...]

    def __contains__(self, field: str) -> bool:
        return field in self.by_field

    @property
    def has_time(self) -> bool:
        return bool(self.by_field.keys() & TIMES)


def columns_of(headings: Iterable[str]) -> Columns:
    return _columns_of(tuple(headings))


@functools.lru_cache(maxsize=16)  # JSON lines repeat their keys
def _columns_of(headings: tuple[str, ...]) -> Columns:
    found: dict[str, list[Column]] = {}
    for at, heading in enumerate(headings):
        if column := _read_heading(at, heading[:80]):
            found.setdefault(column.field, []).append(column)
    for field, columns in found.items():
        if field != "fraction":  # which of those is wanted depends on the time's column
            best = min(map(_preference, columns))
            found[field] = [column for column in columns if _preference(column) == best]
    if len(found.get("mass1", ())) == 2 and "mass2" not in found:  # as 4-OGC heads its two masses
        found["mass2"] = [found["mass1"].pop()]
    if "fraction" in found and not found.keys() & TIMES:  # then it counts the whole time
        found["gps_time"] = found.pop("fraction")[:1]
    if "far" in found and _GWOSC_HEADINGS & set(map(_bare, headings)):
        found["far"] = [column._replace(note=column.note or "1/yr") for column in found["far"]]
    several = {*_ESSENTIAL, "fraction", "site_time"}
    return Columns({field: at for field, at in found.items() if len(at) == 1 or field in several}, headings)


def _preference(column: Column) -> tuple[bool, int, bool]:
    """Rank a column. One whose heading states our unit or frame is preferred to one that states none."""
    is_ours = bool(re.search("gps|det|redshifted", column.name + column.note))
    is_zoned = column.field in TIMES and column.note not in ("", "utc")
    return not is_ours, _FIELDS.get(column.name, ("", 0))[1], is_zoned


def _bare(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


def _read_heading(at: int, heading: str) -> Column | None:
    text = unicodedata.normalize("NFKC", heading).lower()
    notes = [note.strip("()[] ") for note in _NOTE.findall(text)]
    text = _NOTE.sub("", text).strip()
    bare, is_one = _bare(text), not re.search("[,;|\t]", text)  # or the line is split at the wrong mark
    name = next((each for each in (bare, re.sub("(s|sec|msun)$", "", bare)) if each in _FIELDS), None)
    if re.fullmatch("|".join(_FRACTIONS), bare):
        name, notes = "seconds", [bare, *notes]
    elif site := re.fullmatch(r"([hlvk])_end_time(_ns)?", text):  # of sim_inspiral
        name, notes = "endtime", [f"{site[1]}1", _bare(site[2] or "")]
    elif site := re.fullmatch(f"t({_SITE})", bare):
        name, notes = "t", [site[1], *notes]
    for pattern in _QUALIFIED if is_one else ():
        if not name and (parts := pattern.fullmatch(bare)):
            name, notes = parts["name"], [parts["before"], parts["after"], *notes]
    if not name or text.startswith((",", ";", "|")):
        return None
    column = Column(at, heading, _FIELDS[name][0], name, " ".join(filter(None, notes)))
    if column.field in MASSES and re.search("source|src", column.note):
        return column._replace(field=f"source_{column.field}")
    if column.field == "time_window":
        return column._replace(unit_s=_as_time(column).unit_s)
    return _as_time(column) if column.field == "gps_time" else column


def _as_time(column: Column) -> Column:
    note = column.note
    if site := re.search(f"(?:^|gps| )({_SITE})(?=$|[ _gnmsu])", note):
        note = note[: site.start(1)] + note[site.end(1) :]
        column = column._replace(field="site_time", site=cells.detectors(site[1])[0], note=note.strip())
    for words, unit_s in _FRACTIONS.items():
        if re.search(rf"(^|gps|unix|epoch|in|[ ,])({words})$", note.strip()):
            return column._replace(field="fraction", unit_s=unit_s)
    return column
