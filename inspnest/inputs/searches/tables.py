"""Any search's coincidences as a text table, with a time for each detector; see docs/rerank.md."""

import csv
import itertools
import math
import re
from array import array
from pathlib import Path

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.errors import InputError
from inspnest.inputs.searches.search import Coincidences, Combination, Search
from inspnest.inputs.text import is_comment, parse_number, read_text
from inspnest.inputs.triggers.headings import NAMES

_MOST_BYTES = 1 << 30
_DELIMITERS = ("\t", ";", ",", " ")
_LINES_ABOVE_HEADER = 50
_NAMES = {
    "stat": "stat searchstat rankingstat rankingstatistic",
    "weight": "weight weights decimationfactor decimation",
    "index": "index injectionindex",
    "timeslide_id": "timeslideid slideid timeslide slide",
    **{name: NAMES[name] for name in ("mass1", "mass2", "spin1z", "spin2z")},
}
_OTHER_NAMES = {other: name for name, others in _NAMES.items() for other in others.split()}
_RESEMBLING = r".*(weight|decim|spin_?[12]_?z|chi_?[12]).*"  # a heading that must not be passed over
_DELAY_S, _MOST_SLIDE_ERROR_S = 0.005, 0.002  # the least scatter of delays between detectors
_KNOWN = r"stat|weight|index|timeslide_id|mass[12]|spin[12]z|[A-Z]\d_(time|offset)"
_ABSENT = {"", "nan", "na", "n/a", "none", "null", "-", "–"}


def read_tables(foreground: Path, background: Path, seconds: tuple[float, float]) -> Search:
    """`seconds` are the foreground's and the slides', for every combination. Singles cannot be slid."""
    slid = read_table(background, "background").slid
    combinations = tuple(Combination(each, seconds[len(each) > 1], seconds[0]) for each in slid.networks)
    return Search(read_table(foreground, "foreground", slid.detectors), slid, combinations, seconds[0])


def read_table(path: Path, part: str, detectors: tuple[str, ...] = ()) -> Coincidences:
    columns = _columns(path)
    own = tuple(sorted(name[:2] for name in columns if name.endswith("_time")))
    needed = ["stat", "mass1", "mass2", *["index"] * (part == "injections")]
    if missing := [name for name in needed if name not in columns]:
        raise InputError(f"{path} has no column named {' or '.join(missing)}")
    count = len(columns["stat"])

    def column(name: str, default: float) -> Floats:
        return (
            np.where(np.isnan(columns[name]), default, columns[name])
            if name in columns
            else np.full(count, default)
        )

    times = np.column_stack([column(f"{name}_time", np.nan) for name in own])
    times[times == -1] = np.nan
    shifts_s = 0 - np.column_stack([column(f"{name}_offset", 0.0) for name in own])
    if part == "background" and not shifts_s.any() and np.any(np.isfinite(times).sum(axis=1) > 1):
        shifts_s = _shifts_of_slides(path, times, columns.get("timeslide_id"))
    spins = (columns.get(name, np.zeros(count)) for name in ("spin1z", "spin2z"))
    templates = np.column_stack(
        [
            columns["mass1"],
            columns["mass2"],
            *(each if np.isfinite(each).any() else np.zeros(count) for each in spins),
        ]
    )
    weights = columns.get("weight", np.ones(count)) if part == "background" else np.ones(count)
    index = column("index", -1).astype(int) if part == "injections" else np.arange(count)
    rows = Coincidences.of_one_chunk(own, times, shifts_s, templates, columns["stat"], weights, index)
    return rows.checked(path, part).with_detectors(detectors or own, path)


def _shifts_of_slides(path: Path, times: Floats, slides: Floats | None) -> Floats:
    """The slides' interval is fitted to the times, in which the delays between detectors are the errors."""
    slides = None if slides is None else np.abs(np.where(np.isfinite(times).sum(axis=1) > 1, slides, 0))
    if slides is None or not np.isfinite(slides).all() or not slides.any():
        raise InputError(
            f"{path} does not say how its rows were slid, which the detectors' delay depends on; "
            "add a column such as H1_offset, which is added to H1_time to make it coincide, or timeslide_id"
        )
    apart_s = times - np.fmin.reduce(times, axis=1, keepdims=True)
    widest_s = np.nan_to_num(np.fmax.reduce(apart_s, axis=1))
    interval_s = slides @ widest_s / (slides @ slides)
    scatter_s = np.clip(np.sqrt(np.mean((widest_s - slides * interval_s) ** 2)), _DELAY_S, 10 * _DELAY_S)
    error_s = scatter_s / np.sqrt(slides @ slides)
    rounded_s = round(interval_s, math.floor(-math.log10(100 * error_s)))  # far rounder than chance would be
    if abs(rounded_s - interval_s) < 3 * error_s:
        interval_s = rounded_s
    elif error_s * slides.max() > _MOST_SLIDE_ERROR_S:
        raise InputError(
            f"{path}: its rows give the slides' interval as {interval_s:.9g} ± {error_s:.1g} s, which "
            "is too rough for the detectors' delay; add a column such as H1_offset"
        )
    steps = slides[:, None] * interval_s
    return np.where(apart_s > steps / 2, steps, 0.0)


def _columns(path: Path) -> dict[str, Floats]:
    lines = read_text(path, most_bytes=_MOST_BYTES).split("\n")
    for start, delimiter in itertools.product(range(min(len(lines), _LINES_ABOVE_HEADER)), _DELIMITERS):
        header = [_name(cell) for cell in _cells(lines[start].lstrip("#% "), delimiter)]
        if "stat" in header and any(re.fullmatch(r"[A-Z]\d_time", name) for name in header):
            break
    else:
        raise InputError(f"{path} has no header row with a column named stat and one such as H1_time")
    places = {name: at for at, name in enumerate(header) if re.fullmatch(_KNOWN, name)}
    for name in header:
        meant = "weight" if re.search("weight|decim", name) else "spin1z"
        if name not in places and meant not in places and re.fullmatch(_RESEMBLING, name):
            raise InputError(f"{path} has a column {name[:40]}; head it as {meant} is, or remove it")
    if repeated := [name for name in places if header.count(name) > 1]:
        raise InputError(f"{path} has two columns for {repeated[0]}")
    columns = {name: array("d") for name in places}
    for number, line in enumerate(lines[start + 1 :], start=start + 2):
        cells = _cells(line, delimiter)
        if not any(cells) or is_comment(line) or (cells[0][:1].isalpha() and line == lines[start]):
            continue
        if any(cells[len(header) :]) or len(cells) <= max(places.values()):
            raise InputError(
                f"{path}: line {number} has {len(cells)} cells, but the header has {len(header)}"
            )
        for name, at in places.items():
            if (value := _number(cells[at])) is None:
                raise InputError(
                    f"{path}: line {number} has {cells[at][:40]!r} for {name}, which is no number"
                )
            columns[name].append(value)
    return {name: np.array(values) for name, values in columns.items()}


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        text = " ".join(line.split()) if delimiter == " " else line
        return [
            cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
        ]
    except csv.Error:
        return [line]


def _name(cell: str) -> str:
    name = re.sub(r"[\W_]+", "_", cell.lower()).strip("_")
    if named := re.fullmatch(r"([a-z]\d)_(?:end_)?(time|offset)", name):
        return f"{named[1].upper()}_{named[2]}"
    return _OTHER_NAMES.get(re.sub(r"_|m_?sun$", "", name), name)


def _number(cell: str) -> float | None:
    try:
        return float(cell)
    except ValueError:
        number = math.nan if cell.lower() in _ABSENT else parse_number(cell[:60])
        return None if number is None else float(number)
