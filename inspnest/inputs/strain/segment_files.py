"""Science segments and vetoes, from lists in text or JSON and from LIGO_LW tables."""

import functools
import math
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from igwn_segments import segment, segmentlist

from inspnest.common import limits
from inspnest.common.arrays import Floats
from inspnest.common.validation import detectors_named
from inspnest.errors import DataError, InputError
from inspnest.inputs import ligolw, number_tables
from inspnest.inputs.text import parse_json, parse_number, read_text
from inspnest.model.strain import Strain
from inspnest.settings import DataSettings

_LEAST_GPS = 1e8
_MOST_WORDS = 2  # in a row that starts with one
_NAMED_WITHIN_S = 4.0  # of a trigger


def segments_of(rows: Iterable[Iterable[float]]) -> segmentlist:
    return segmentlist(segment(*map(float, each)) for each in rows).coalesce()


def are_within(times: Floats, segments: segmentlist) -> np.ndarray:
    """Say which times, of any shape, lie in coalesced segments. NaN lies in none."""
    return np.ravel(segments).searchsorted(times, "right") % 2 == 1


def excluded(data: DataSettings, name: str) -> segmentlist:
    """Return the time that [data.segments] and [data.vetoes] leave out, or raise a DataError."""
    return functools.reduce(segmentlist.__or__, _excluded_by_key(data, name).values(), segmentlist())


def without_excluded(strain: Strain, data: DataSettings, name: str, gps_time: float = -math.inf) -> Strain:
    """Blank that time. If some lies near `gps_time`, the strain's faults name the cause."""
    for key, segments in _excluded_by_key(data, name).items():
        if spans := segments & segments_of([(strain.start_gps, strain.end_gps)]):
            near = (each for each in spans if gps_time in each.protract(_NAMED_WITHIN_S))
            causes = (f"[data.{key}] leaves out GPS {start:.1f} to {end:.1f}" for start, end in near)
            strain = replace(strain.without(spans), faults=(*strain.faults, *causes))
    return strain


def _excluded_by_key(data: DataSettings, name: str) -> dict[str, segmentlist]:
    found = {}
    for key, files in (("segments", data.segments), ("vetoes", data.vetoes)):
        try:
            if path := files.get(name):
                status = path.stat()
                found[key] = _read(path, name, key, status.st_ino, status.st_size, status.st_ctime_ns)
        except OSError as error:
            raise DataError(f"data.{key}.{name}: cannot read {path}: {error.strerror}") from None
        except (InputError, DataError) as error:
            raise DataError(f"data.{key}.{name}: {error}") from None
    return found


@functools.lru_cache(maxsize=2 * limits.DETECTORS)
def _read(path: Path, name: str, key: str, *stamp: int) -> segmentlist:
    """Return the time that a file leaves out."""
    text = read_text(path, most_bytes=limits.FILE_BYTES)
    try:
        if ligolw.is_xml(text):
            rows = _from_ligolw(text, name, may_join=key == "vetoes")
        else:
            rows = _from_json(text) if text.lstrip()[:1] in ("{", "[") else _from_text(text, name)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if len(faulty := rows[~((rows[:, 0] <= rows[:, 1]) & (rows[:, 1] > _LEAST_GPS))]):
        raise InputError(f"{path}: {faulty[0, 0]:.12g} to {faulty[0, 1]:.12g} is no span of GPS times")
    if key == "segments" and not len(rows):
        raise InputError(f"{path} holds no segment of {name}, so nothing could be analysed")
    listed = segments_of(rows)
    return listed if key == "vetoes" else segments_of([(-math.inf, math.inf)]) - listed


def _from_text(text: str, name: str) -> Floats:
    """A row has two GPS times. An index, a duration, a detector or a flag may stand beside them."""
    rows: list[list[float]] = []
    for number, line in enumerate(text.splitlines(), start=1):
        values = list(map(parse_number, cells := number_tables.cells_of(line)))
        owners, words = detectors_named(" ".join(cells)), values.count(None)
        is_prose = words > _MOST_WORDS and values[0] is None
        is_title = not rows and (is_prose or not re.search(r"\d{4}", " ".join(cells)))
        if cells and not is_title and (name in owners or not owners):
            if len(times := [float(each) for each in values if each and each > _LEAST_GPS]) != 2:
                raise InputError(f"line {number} should have a start and an end in GPS seconds: {line!r:.80}")
            rows.append(times)
    return np.reshape(rows, (-1, 2))


def _from_json(text: str) -> Floats:
    """GWOSC lists them under `segments`, and the segment database under `active`."""
    content = parse_json(text)
    try:
        rows: Any = content.get("segments", content.get("active")) if isinstance(content, dict) else content
        return np.reshape([[float(start), float(end)] for start, end in rows], (-1, 2))
    except (TypeError, ValueError):
        raise InputError('it should list [start, end] pairs, alone or under "segments" or "active"') from None


def _from_ligolw(text: str, name: str, *, may_join: bool) -> Floats:
    ligolw.check_root(document := ligolw.parse_xml(text))
    if not (flags := ligolw.table(document, "segment_definer")):
        is_definer = bool(ligolw.table(document, "veto_definer"))
        raise InputError(
            "it is a veto definer, which names flags but not their times; give the segments of those flags"
            if is_definer
            else "it has no segment_definer table"
        )
    try:
        own = {row["segment_def_id"]: row["name"] for row in flags if name in (row["ifos"] or name)}
        if not own:
            raise InputError(f"it has no segments of {name}")
        if len(names := sorted(set(own.values()))) > 1 and not may_join:
            raise InputError(f"it has several lists of {name}, {' and '.join(names[:4])}; give a file of one")
        rows = (row for row in ligolw.table(document, "segment") if row["segment_def_id"] in own)
        ends = [[ligolw.gps_time(row, f"{end}_time") for end in ("start", "end")] for row in rows]
    except (KeyError, ValueError) as error:
        raise InputError(f"its segment tables are damaged: {error}") from None
    return np.reshape(ends, (-1, 2))
