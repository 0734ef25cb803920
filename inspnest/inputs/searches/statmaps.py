"""PyCBC's offline results: a statmap, the found injections of `pycbc_coinc_hdfinjfind`, and their bank."""

import re
from pathlib import Path

import h5py
import numpy as np

from inspnest.common.arrays import Floats
from inspnest.errors import InputError
from inspnest.inputs.hdf5 import opened, text
from inspnest.inputs.searches.search import Coincidences, Combination, Search, cut_of

_TEMPLATE = ("mass1", "mass2", "spin1z", "spin2z")
_DETECTOR = "[A-Z][0-9]"


def read_bank(path: Path) -> Floats:
    with opened(path) as file:
        if "mass1" not in file or "mass2" not in file:
            raise InputError(
                f"--bank: {path} is not a PyCBC template bank in HDF5: it has no mass1 and mass2"
            )
        zeros = np.zeros(len(file["mass1"]))
        return np.column_stack([file[name][()] if name in file else zeros for name in _TEMPLATE]).astype(
            float
        )


def read_statmap(path: Path, bank: Floats, loudest: int | None) -> Search:
    with opened(path) as file:
        for needed in ("foreground/stat", "background/stat"):
            if needed not in file:
                raise InputError(
                    f"{path} is not the statmap of a PyCBC search with time slides: it has no {needed}"
                )
        cut = cut_of(file["background/stat"][()], loudest)
        foreground, background = (_rows(file[part], bank, cut) for part in ("foreground", "background"))
        holders = [file[name] for name in file if re.fullmatch(f"({_DETECTOR})+", name)]
        holders = [each for each in holders if "background_time" in each.attrs] or [file]
        combinations = [_combination(each, is_alone=len(holders) == 1) for each in holders]
        slides = file["background/timeslide_id"][()][background.index]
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
        cut,
    )


def read_found(path: Path, bank: Floats, cut: float) -> tuple[Coincidences, Floats, np.ndarray]:
    """Return the injections found above the cut, every injection's time, and which were in analysed time."""
    with opened(path) as file:
        name = next((each for each in ("found_after_vetoes", "found") if each in file), None)
        if name is None:
            raise InputError(f"{path} is not an HDFINJFIND file of PyCBC's: it has no found injections")
        found = _rows(file[name], bank, cut)
        indices = file[name]["injection_index"][()].astype(int)
        times = file["injections/tc" if "injections/tc" in file else "injections/end_time"][()]
        missed = file["missed/after_vetoes" if name != "found" else "missed/within_analysis"][()].astype(int)
    found.index[:] = indices[found.index]
    return found.checked(path, "injections"), times, np.isin(np.arange(len(times)), [*indices, *missed])


def _rows(group: h5py.Group, bank: Floats, cut: float) -> Coincidences:
    stat = group["stat"][()].astype(float)
    rows = np.flatnonzero(~(stat < cut))
    if "time1" in group:
        columns = {text(group.file.attrs[f"detector_{n}"]): group[f"time{n}"] for n in (1, 2)}
    else:
        columns = {name: group[name]["time"] for name in group if re.fullmatch(_DETECTOR, name)}
    detectors = tuple(sorted(columns))
    times = np.column_stack([columns[name][()][rows] for name in detectors]).astype(float)
    times[times < 0] = np.nan
    templates = group["template_id"][()][rows].astype(int)
    if len(rows) and not 0 <= templates.min() <= templates.max() < len(bank):
        raise InputError(
            f"--bank has {len(bank)} templates, but {group.file.filename} names template {templates.max()}; "
            "give the bank that the search used"
        )
    weights = group["decimation_factor"][()][rows] if "decimation_factor" in group else np.ones(len(rows))
    return Coincidences(detectors, times, np.zeros_like(times), bank[templates], stat[rows], weights, rows)


def _combination(holder: h5py.Group, *, is_alone: bool) -> Combination:
    attrs = holder.attrs
    names = text(attrs["ifos"]) if "ifos" in attrs else text(attrs["detector_1"]) + text(attrs["detector_2"])
    segments = None
    if not is_alone:
        own = holder.file["segments"][holder.name.lstrip("/")]
        segments = np.column_stack([own["start"][()], own["end"][()]])
    return Combination(tuple(sorted(re.findall(_DETECTOR, names))), float(attrs["background_time"]), segments)
