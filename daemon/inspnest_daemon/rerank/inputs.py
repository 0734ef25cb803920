"""Reads and checks the files that `inspnest rerank` is given."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.errors import DataError, InputError
from inspnest.inputs.hdf5 import is_hdf5
from inspnest.inputs.searches import banks, chunks, statmaps, tables
from inspnest.inputs.searches.injection_files import read_injection_set
from inspnest.inputs.searches.injection_sets import InjectionSet
from inspnest.inputs.searches.search import Coincidences, Search
from inspnest.inputs.strain.segment_files import excluded
from inspnest.model.background import TemplateMasses
from inspnest.ranking.outcome import Found
from inspnest.ranking.statmap import SearchIds, search_ids
from inspnest.settings import Settings
from inspnest.significance.live_time import around
from inspnest.significance.selection import Depth, Selection, select
from inspnest.significance.sensitivity import injected

_FOUND_WITHIN_S = 10.0  # of its injection; searches allow a second or two
_ROWS_HELD = 1_000_000  # of a deeper background, a sample is read


class Inputs(NamedTuple):
    selection: Selection
    sets: list[InjectionSet]
    was_analysed: list[np.ndarray]  # for each injection of each set: the search had data at its time
    found: Found
    distance_law: str | None
    masses: TemplateMasses  # of the bank, or else of the background
    ids: SearchIds | None  # if the search came as statmaps


def read_inputs(arguments: Namespace, settings: Settings, notify: Callable[[str], None]) -> Inputs:
    bank = banks.read_bank(arguments.bank) if arguments.bank else None
    search = _read_search(arguments, bank)
    if not len(search.background):
        raise InputError(f"{arguments.background or arguments.search[0]} has no time-slid trigger to re-rank")
    sets, analysed, parts = [], [], [search.background[np.arange(0)]]
    for injection_path, found_path in arguments.injections:
        sets.append(injections := read_injection_set(injection_path, notify))
        if has_bank := is_hdf5(found_path):
            found, times, was_analysed = statmaps.read_found(found_path, _needed(bank, found_path))
            found = found.with_detectors(search.detectors, found_path)
        else:
            found, times = (
                tables.read_table(found_path, "injections", search.detectors),
                injections.columns["tc"],
            )
            was_analysed = np.ones(len(times), dtype=bool)
        _check_same_set(found, times, injections, f"--injections: {found_path} is not of {injection_path}")
        if has_bank:
            # Those that the background outranks may be noise at an injection's time.
            clear = found[found.stat >= np.quantile(search.background.stat, 0.99)]
            banks.check_order(
                arguments.bank, clear.templates, injections.chirp_masses[clear.index], clear.stat
            )
        analysed.append(was_analysed)
        parts.append(found)
    if any(each.any() for each in analysed):
        injected(sets, analysed, arguments.distance_law)  # which refuses a law that cannot be applied
    try:
        dead = {name: around(excluded(settings.data, name)) for name in search.detectors}
    except DataError as error:
        raise InputError(str(error)) from None
    depth = Depth(arguments.loudest, arguments.cut_far, arguments.budget, arguments.closed_box)
    selection = select(search, dead, depth, settings.sampler.seed)
    return Inputs(
        selection,
        sets,
        analysed,
        Found(
            Coincidences.joined(parts),
            np.repeat(np.arange(len(sets)), [len(each) for each in parts[1:]] or 0),
        ),
        arguments.distance_law,
        TemplateMasses.of(search.background.templates if bank is None else bank),
        None if arguments.background or depth.is_closed else search_ids(arguments.search, selection),
    )


def input_files(arguments: Namespace) -> list[Path]:
    injections = (path for pair in arguments.injections for path in pair)
    return [*arguments.search, *filter(None, (arguments.background, arguments.bank)), *injections]


def _read_search(arguments: Namespace, bank: Floats | None) -> Search:
    paths, seconds = arguments.search, (arguments.foreground_time, arguments.background_time)
    for_tables = {
        "--background": arguments.background,
        "--foreground-time": seconds[0],
        "--background-time": seconds[1],
    }
    if not (others := [each for each in paths if not is_hdf5(each)]):
        if given := [flag for flag, value in for_tables.items() if value]:
            raise InputError(
                f"{given[0]} is for a search given as tables; a statmap such as {paths[0]} holds its own"
            )
        most = max(_ROWS_HELD, 10 * (arguments.budget or 0)) // len(paths)
        read = [
            statmaps.read_statmap(each, _needed(bank, each), most, arguments.loudest or 0) for each in paths
        ]
        return chunks.combined(read, paths)
    if len(paths) > 1:
        raise InputError(f"{others[0]} is no HDF5 statmap, and only those can be given as several chunks")
    if missing := [flag for flag, value in for_tables.items() if not value]:
        raise InputError(
            f"{paths[0]} is no HDF5 statmap, so it is taken for a table, which needs {', '.join(missing)}"
        )
    return tables.read_tables(paths[0], arguments.background, seconds)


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
