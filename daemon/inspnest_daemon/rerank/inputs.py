"""Reads and checks the files that `inspnest rerank` is given."""

from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from inspnest.common.arrays import Floats
from inspnest.errors import InputError
from inspnest.inputs.searches import statmaps, tables
from inspnest.inputs.searches.injection_sets import InjectionSet, read_injection_set
from inspnest.inputs.searches.search import Coincidences, Search
from inspnest.model.background import TemplateMasses

_FOUND_WITHIN_S = 10.0  # of its injection; searches allow a second or two


class Inputs(NamedTuple):
    search: Search
    sets: list[InjectionSet]
    was_analysed: list[np.ndarray]  # for each injection of each set: the search had data at its time
    found: Coincidences  # the injections above the cut, set after set
    set_numbers: np.ndarray  # of those
    masses: TemplateMasses  # of the bank, or else of the background


def read_inputs(arguments: Namespace) -> Inputs:
    bank = statmaps.read_bank(arguments.bank) if arguments.bank else None
    search = _read_search(arguments, bank)
    if not len(search.background):
        raise InputError(f"{arguments.background or arguments.search} has no time-slid trigger to re-rank")
    sets, analysed, parts = [], [], [search.background[np.arange(0)]]
    for injection_path, found_path in arguments.injections:
        sets.append(injections := read_injection_set(injection_path))
        if _is_hdf5(found_path):
            found, times, was_analysed = statmaps.read_found(
                found_path, _needed(bank, found_path), search.cut
            )
            found = found.with_detectors(search.background.detectors, found_path)
        else:
            found = tables.read_table(found_path, "injections", search.background.detectors)
            found, times = found[found.stat >= search.cut], injections.columns["tc"]
            was_analysed = np.ones(len(times), dtype=bool)
        _check_same_set(found, times, injections, f"--injections: {found_path} is not of {injection_path}")
        analysed.append(was_analysed)
        parts.append(found)
    columns = (
        np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(Coincidences)[1:]
    )
    numbers = np.repeat(np.arange(len(sets)), [len(each) for each in parts[1:]] or 0)
    masses = TemplateMasses.of(search.background.templates if bank is None else bank)
    return Inputs(
        search, sets, analysed, Coincidences(search.background.detectors, *columns), numbers, masses
    )


def input_files(arguments: Namespace) -> list[Path]:
    injections = (path for pair in arguments.injections for path in pair)
    return [*filter(None, (arguments.search, arguments.background, arguments.bank)), *injections]


def _read_search(arguments: Namespace, bank: Floats | None) -> Search:
    path, seconds = arguments.search, (arguments.foreground_time, arguments.background_time)
    for_tables = {
        "--background": arguments.background,
        "--foreground-time": seconds[0],
        "--background-time": seconds[1],
    }
    if _is_hdf5(path):
        if given := [flag for flag, value in for_tables.items() if value]:
            raise InputError(
                f"{given[0]} is for a search given as tables; a statmap such as {path} holds its own"
            )
        return statmaps.read_statmap(path, _needed(bank, path), arguments.loudest)
    if missing := [flag for flag, value in for_tables.items() if not value]:
        raise InputError(
            f"{path} is no HDF5 statmap, so it is taken for a table, which needs {', '.join(missing)}"
        )
    return tables.read_tables(path, arguments.background, seconds, arguments.loudest)


def _is_hdf5(path: Path) -> bool:
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return bool(h5py.is_hdf5(path))


def _needed(bank: Floats | None, path: Path) -> Floats:
    if bank is None:
        raise InputError(f"{path} has no masses of its own; give the search's template bank with --bank")
    return bank


def _check_same_set(found: Coincidences, times: Floats, injections: InjectionSet, mistake: str) -> None:
    own = injections.columns["tc"]
    if len(times) != len(own) or np.any(np.abs(times - own) > 1):
        raise InputError(f"{mistake}: their injections are at different times")
    if len(np.unique(found.index)) < len(found):
        raise InputError(f"{mistake}, or has an injection twice")
    if not np.isin(found.index, np.arange(len(own))).all():
        raise InputError(f"{mistake}: an index is not one of its rows, which are 0 to {len(own) - 1}")
    if len(far := found.index[np.abs(found.gps_times - own[found.index]) > _FOUND_WITHIN_S]):
        raise InputError(f"{mistake}: injection {far[0]} (from 0) was found at another time than its own")
