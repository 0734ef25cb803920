"""Triggers from an HDF5 catalogue: a group with a dataset for each column, or one compound dataset."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import h5py
import numpy as np

from inspnest.common import limits
from inspnest.common.isolation import CrashError, isolated
from inspnest.common.validation import DETECTORS
from inspnest.errors import InputError
from inspnest.inputs import hdf5
from inspnest.inputs.triggers.headings import columns_of
from inspnest.inputs.triggers.records import Entry, TableReader
from inspnest.inputs.triggers.row import Archive

Table = dict[str, tuple[h5py.Dataset, str | None]]  # by heading: its dataset, and its field there

_SHARED = ("mass1", "mass2", "spin1z", "spin2z")  # by the detectors of a coincidence
_PREFERRED = ("", "foreground")  # groups, where several have a time column


def read_catalogue(path: Path, archive: Archive) -> Iterator[Entry]:
    try:
        count, columns = isolated(_read_columns, path)
    except (CrashError, *hdf5.FAULTS) as error:
        raise InputError(f"its HDF5 data are damaged or cut short ({error})") from None
    cells = (itertools.repeat("", count) if each is None else map(_text, each) for each in columns.values())
    return TableReader(columns, archive).entries(zip(*cells, strict=True))


def _text(value: object) -> str:
    return hdf5.text(value).strip()


def _read_columns(path: Path) -> tuple[int, dict[str, np.ndarray | None]]:
    """Return the number of rows, and the values of each column that we know a use for."""
    with h5py.File(path, "r") as file:
        table = _live_coincidence(file) or _choose(_tables(file))
        known = columns_of(table).by_field
        times = next(known[field] for field in ("gps_time", "site_time", "date") if field in known)
        first = table[times[0].heading][0]
        _check_not_slid(first.parent)
        table = {heading: each for heading, each in table.items() if each[0].size == first.size}
        wanted = {column.at for columns in columns_of(table).by_field.values() for column in columns}
        read = {heading: each for at, (heading, each) in enumerate(table.items()) if at in wanted}
        if sum(each.nbytes for each in {dataset for dataset, _ in read.values()}) > limits.FILE_BYTES:
            raise InputError(f"its columns are larger than the limit of {limits.FILE_BYTES >> 20} MiB")
        values = {
            name: np.ravel(dataset[field] if field else dataset[()])
            for name, (dataset, field) in read.items()
        }
        count, fixed = first.size, _fixed_parameters(first.parent)
    if (kind := values[times[0].heading].dtype).kind == "f" and kind.itemsize < 8:
        raise InputError(
            "its times are in single precision, which rounds them to minutes; save them as float64"
        )
    columns = {heading: values.get(heading) for heading in table}
    return count, {name: np.full(count, value) for name, value in fixed.items()} | columns


def _fixed_parameters(group: h5py.Group) -> dict[str, str]:
    """A PyCBC injection file keeps those as attributes, which `static_args` lists."""
    names = map(hdf5.text, np.ravel(group.attrs.get("static_args", ())))
    return {name: hdf5.text(group.attrs[name]) for name in names if name in group.attrs}


def _check_not_slid(group: h5py.Group) -> None:
    """Aframe gives each event a `shift` for each detector."""
    if not isinstance(group.get("shift", getlink=True), h5py.HardLink):
        return
    shifts = group["shift"]
    if (
        isinstance(shifts, h5py.Dataset)
        and shifts.ndim == 2
        and (shifts.nbytes > limits.FILE_BYTES or np.any(shifts))
    ):
        raise InputError(
            "its `shift` is not zero, so it holds time-slid background; give the zero-lag events"
        )


def _live_coincidence(file: h5py.File) -> Table | None:
    """PyCBC Live writes one as scalars in `foreground`, and each detector's single triggers beside it."""
    table: Table = {}
    for name, dataset in hdf5.datasets(file).items():
        *groups, heading = PurePosixPath(name).parts
        if groups[:1] == ["foreground"] and dataset.ndim == 0:
            is_own = groups[-1] in DETECTORS and heading not in _SHARED
            table.setdefault(f"{groups[-1]} {heading}" if is_own else heading, (dataset, None))
    if columns_of(table).has_time:
        return table
    if "num_live_detectors" in file.attrs:
        raise InputError("it is a PyCBC Live file that holds single-detector triggers and no coincidence")
    return None


def _tables(file: h5py.File) -> dict[str, Table]:
    """A detector's own group, as in `foreground/H1/time`, belongs to the table above it."""
    tables: dict[str, Table] = defaultdict(dict)
    for name, dataset in hdf5.datasets(file).items():
        *groups, heading = PurePosixPath(name).parts
        if groups and groups[-1] in DETECTORS:
            heading = f"{groups.pop()} {heading}"
        if dataset.ndim == 1 and dataset.dtype.names:
            tables[name] = {field: (dataset, field) for field in dataset.dtype.names}
        elif dataset.ndim == 1:
            tables["/".join(groups)][heading] = dataset, None
    return tables


def _choose(tables: dict[str, Table]) -> Table:
    timed = [name for name, table in tables.items() if columns_of(table).has_time]
    if not timed:
        raise InputError("it is HDF5, but no dataset is a time column such as gps_time, time or tc")
    if len(chosen := [name for name in _PREFERRED if name in timed][:1] or timed) > 1:
        raise InputError(f"it holds several tables ({', '.join(timed):.200}); copy one to a file of its own")
    return tables[chosen[0]]
