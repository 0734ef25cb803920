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
from inspnest.inputs.searches.search import Coincidences, Combination, Search, cut_of
from inspnest.inputs.text import is_comment, parse_number, read_text

_MOST_BYTES = 1 << 30
_DELIMITERS = ("\t", ";", ",", " ")
_LINES_ABOVE_HEADER = 50
_OTHER_NAMES = {"search_stat": "stat", "decimation_factor": "weight", "injection_index": "index"}
_KNOWN = r"stat|weight|index|timeslide_id|mass[12]|spin[12]z|[A-Z]\d_(time|offset)"
_ABSENT = {"", "nan", "na", "n/a", "none", "null", "-", "–"}


def read_tables(
    foreground: Path, background: Path, seconds: tuple[float, float], loudest: int | None
) -> Search:
    """`seconds` are the foreground's and the background's, which hold for every combination that was slid."""
    slid = read_table(background, "background")
    cut = cut_of(slid.stat, loudest)
    own = read_table(foreground, "foreground", slid.detectors)
    combinations = tuple(Combination(each, seconds[1]) for each in slid.slid.networks)
    return Search(own[own.stat >= cut], slid[slid.stat >= cut].slid, combinations, seconds[0], cut)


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
    shifts_s = -np.column_stack([column(f"{name}_offset", 0.0) for name in own])
    if part == "background" and not shifts_s.any() and len(own) > 1 and count:
        shifts_s = _shifts_of_slides(path, times, columns.get("timeslide_id"))
    templates = np.column_stack(
        [columns["mass1"], columns["mass2"], column("spin1z", 0), column("spin2z", 0)]
    )
    weights = column("weight", 1.0) if part == "background" else np.ones(count)
    index = column("index", -1).astype(int) if part == "injections" else np.arange(count)
    rows = Coincidences(own, times, shifts_s, templates, columns["stat"], weights, index)
    return rows.checked(path, part).with_detectors(detectors or own, path)


def _shifts_of_slides(path: Path, times: Floats, slides: Floats | None) -> Floats:
    """The slides' interval is taken to be a round number of seconds, of up to four digits."""
    if slides is None or not np.isfinite(slides).all() or not slides.any():
        raise InputError(
            f"{path} does not say how its rows were slid, which the detectors' delay depends on; "
            "add a column such as H1_offset, which is added to H1_time to make it coincide, or timeslide_id"
        )
    apart_s = times - np.fmin.reduce(times, axis=1, keepdims=True)
    interval_s = float(
        f"{np.abs(slides) @ np.nan_to_num(np.fmax.reduce(apart_s, axis=1)) / (slides @ slides):.4g}"
    )
    steps = np.abs(slides)[:, None] * interval_s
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
    return _OTHER_NAMES.get(name, name)


def _number(cell: str) -> float | None:
    try:
        return float(cell)
    except ValueError:
        number = math.nan if cell.lower() in _ABSENT else parse_number(cell[:60])
        return None if number is None else float(number)
