"""PyCBC's offline results: a statmap, and the found injections of `pycbc_coinc_hdfinjfind`."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from inspnest.common.arrays import Floats, Integers
from inspnest.errors import InputError
from inspnest.inputs.hdf5 import opened, text
from inspnest.inputs.searches.search import Coincidences, Combination, Search
from inspnest.inputs.searches.thinning import sample_of
from inspnest.inputs.strain.segment_files import segments_of

_DETECTOR = "[A-Z][0-9]"
_AT_ONCE = 1 << 22  # rows


def read_statmap(path: Path, bank: Floats, most: int, whole: int = 0) -> Search:
    """Of the slid background, take the `whole` loudest rows and a sample of about `most` others."""
    with opened(path) as file:
        for needed in ("foreground/stat", "background/stat"):
            if needed not in file:
                raise InputError(
                    f"{path} is not the statmap of a PyCBC search with time slides: it has no {needed}"
                )
        foreground = _rows(file["foreground"], bank)
        background = _rows(file["background"], bank, *_thinned(file["background"], most, whole))
        holders = [file[name] for name in file if re.fullmatch(f"({_DETECTOR})+", name)]
        holders = [each for each in holders if "background_time" in each.attrs] or [file]
        combinations = list(map(_combination, holders))
        slides = _picked(file["background/timeslide_id"], background.index)
        is_known = np.zeros(len(background), dtype=bool)
        for holder, combination in zip(holders, combinations, strict=True):
            is_known |= (rows := background.are_of(combination.detectors))
            if len(combination.detectors) > 1:
                pivot = background.detectors.index(
                    text(holder.attrs.get("pivot") or holder.attrs["detector_1"])
                )
                background.shifts_s[rows, pivot] = slides[rows] * float(holder.attrs["timeslide_interval"])
        if not is_known.all():
            row = background.index[is_known.argmin()]
            raise InputError(f"{path} gives no background_time for the detectors of background row {row}")
        foreground_s = float(file.attrs["foreground_time"])
    return Search(
        foreground.checked(path, "foreground").with_detectors(background.detectors, path),
        background.checked(path, "background").slid,
        tuple(combinations),
        foreground_s,
    )


def read_found(path: Path, bank: Floats) -> tuple[Coincidences, Floats, np.ndarray]:
    """Return the injections that were found, every injection's time, and which were in analysed time."""
    with opened(path) as file:
        name = next((each for each in ("found_after_vetoes", "found") if each in file), None)
        if name is None:
            raise InputError(f"{path} is not an HDFINJFIND file of PyCBC's: it has no found injections")
        found = _rows(file[name], bank)
        found.index[:] = file[name]["injection_index"][()]
        times = file["injections/tc" if "injections/tc" in file else "injections/end_time"][()]
        missed = file["missed/after_vetoes" if name != "found" else "missed/within_analysis"][()].astype(int)
    return found.checked(path, "injections"), times, np.isin(np.arange(len(times)), [*found.index, *missed])


def read_ids(path: Path, part: str, rows: Integers) -> dict[str, Integers]:
    """Return the columns by which these rows refer to the search's other files, and to its slides."""
    with opened(path) as file:
        group, order = file[part], np.argsort(rows)
        columns = {name: name for name in ("template_id", "timeslide_id")}
        columns |= {
            f"{name}/trigger_id": own.replace("time", "trigger_id") for name, own in _times(group).items()
        }
        return {
            name: _picked(group[own], rows[order])[np.argsort(order)]
            for name, own in columns.items()
            if own in group
        }


def read_sliding(path: Path) -> dict[str, dict[str, object]]:
    """Return the attributes that say how it was slid, by their group."""
    with opened(path) as file:
        groups = {"/": file} | {name: file[name] for name in file if re.fullmatch(f"({_DETECTOR})+", name)}
        names = "pivot", "fixed", "timeslide_interval"
        return {key: {n: each.attrs[n] for n in names if n in each.attrs} for key, each in groups.items()}


def _parts(count: int) -> Iterator[slice]:
    edges = np.linspace(0, count, 1 + max(1, math.ceil(count / _AT_ONCE))).round().astype(int)
    return map(slice, edges[:-1], edges[1:])


def _picked(dataset: h5py.Dataset, rows: Integers) -> np.ndarray:
    """The rows rise. The dataset is never in memory whole."""
    parts = (
        (each, rows[slice(*rows.searchsorted([each.start, each.stop]))]) for each in _parts(len(dataset))
    )
    return np.concatenate(
        [dataset[:0], *(dataset[part][own - part.start] for part, own in parts if len(own))]
    )


def _thinned(group: h5py.Group, most: int, whole: int) -> tuple[Integers, Floats]:
    """Return rows and their weights. Single-detector triggers, which have no slide, are all taken."""
    rng, count, rows, weights = np.random.default_rng(0), len(group["stat"]), [], []
    for part in _parts(count):
        stats = group["stat"][part]
        own = np.ones(len(stats))
        if "decimation_factor" in group:
            own[:] = group["decimation_factor"][part]
        is_slid = (group["timeslide_id"][part] != 0) & np.isfinite(stats) & (own > 0)
        slid = np.flatnonzero(is_slid)
        sample = sample_of(stats[slid], own[slid], math.ceil(most * len(stats) / (count or 1)), rng, whole)
        own[slid[sample.rows]], is_slid[slid[sample.rows]] = sample.weights, False
        rows.append(part.start + np.flatnonzero(~is_slid))
        weights.append(own[~is_slid])
    return np.concatenate(rows), np.concatenate(weights)


def _times(group: h5py.Group) -> dict[str, str]:
    if "time1" in group:
        return {text(group.file.attrs[f"detector_{n}"]): f"time{n}" for n in (1, 2)}
    return {
        name: f"{name}/time" for name in group if re.fullmatch(_DETECTOR, name) and f"{name}/time" in group
    }


def _rows(
    group: h5py.Group, bank: Floats, rows: Integers | None = None, weights: Floats | None = None
) -> Coincidences:
    rows = np.arange(len(group["stat"])) if rows is None else rows
    detectors = tuple(sorted(columns := _times(group)))
    times = np.column_stack([_picked(group[columns[name]], rows) for name in detectors]).astype(float)
    times[times < 0] = np.nan
    templates = _picked(group["template_id"], rows).astype(int)
    if len(rows) and not 0 <= templates.min() <= templates.max() < len(bank):
        raise InputError(
            f"--bank has {len(bank)} templates, but {group.file.filename} names template {templates.max()}; "
            "give the bank that the search used"
        )
    stat, weights = (
        _picked(group["stat"], rows).astype(float),
        np.ones(len(rows)) if weights is None else weights,
    )
    return Coincidences.of_one_chunk(
        detectors, times, np.zeros_like(times), bank[templates], stat, weights, rows
    )


def _combination(holder: h5py.Group) -> Combination:
    attrs = holder.attrs
    names = text(attrs["ifos"]) if "ifos" in attrs else text(attrs["detector_1"]) + text(attrs["detector_2"])
    detectors = tuple(sorted(re.findall(_DETECTOR, names)))
    places = (f"segments/{each}" for each in (holder.name.lstrip("/"), "".join(detectors), "coinc"))
    own = next((holder.file[each] for each in places if f"{each}/start" in holder.file), None)
    segments = None if own is None else segments_of(zip(own["start"][()], own["end"][()], strict=True))
    foreground_s = attrs.get(
        "foreground_time", abs(segments) if segments else holder.file.attrs["foreground_time"]
    )
    return Combination(detectors, float(attrs["background_time"]), float(foreground_s), segments)
