"""Reading a stretch of one detector's strain from HDF5 files."""

import glob
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from inspnest.arrays import Floats
from inspnest.errors import DataError

_SUFFIXES = (".hdf5", ".h5", ".hdf")


@dataclass(frozen=True)
class Strain:
    """Evenly sampled strain, NaN where there is none."""

    start_gps: float
    rate_hz: float
    values: Floats


def find_files(entry: Path) -> list[Path]:
    """Return the files that a path names, be it a file, a folder or a glob."""
    if entry.is_dir():
        return sorted(path for path in entry.iterdir() if path.suffix.lower() in _SUFFIXES)
    if entry.exists():
        return [entry]
    # Only the part below the last real folder is a pattern: a folder's name may hold brackets.
    folder = next(parent for parent in entry.absolute().parents if parent.is_dir())
    pattern = str(entry.absolute().relative_to(folder))
    return sorted(folder / name for name in glob.glob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207


def read_strain(entries: Iterable[Path], detector: str, start_gps: float, end_gps: float) -> Strain:
    """Return what the files hold of a span, joined across files."""
    entries = list(entries)
    pieces, faults = [], []
    for path in (path for entry in entries for path in find_files(entry)):
        try:
            if piece := _read_piece(path, detector, start_gps, end_gps):
                pieces.append(piece)
        except DataError as error:
            faults.append(str(error))
    if not pieces:
        searched = ", ".join(map(str, entries))
        raise DataError(faults[0] if faults else f"no strain near GPS {end_gps:.0f} in {searched}")
    rate_hz = max(piece.rate_hz for piece in pieces)
    pieces = [piece for piece in pieces if piece.rate_hz == rate_hz]
    first = min(piece.start_gps for piece in pieces)
    offsets = [round((piece.start_gps - first) * rate_hz) for piece in pieces]
    values = np.full(max(o + len(p.values) for o, p in zip(offsets, pieces, strict=True)), np.nan)
    for offset, piece in zip(offsets, pieces, strict=True):
        np.copyto(values[offset : offset + len(piece.values)], piece.values, where=np.isfinite(piece.values))
    return Strain(first, rate_hz, values)


def _read_piece(path: Path, detector: str, start_gps: float, end_gps: float) -> Strain | None:
    """Return the part of the span in one file, or None if it has none."""
    try:
        with h5py.File(path, "r") as file:
            file_start, spacing, samples = _open_series(file)
            first = max(0, math.floor((start_gps - file_start) / spacing))
            last = min(len(samples), math.ceil((end_gps - file_start) / spacing))
            if first >= last:
                return None
            if (owner := _detector_of(file)) not in (None, detector):
                raise DataError(f"{path} holds strain of {owner}, not {detector}")
            return Strain(
                file_start + first * spacing, 1 / spacing, np.array(samples[first:last], dtype=float)
            )
    except (OSError, KeyError, ValueError, TypeError, ZeroDivisionError) as error:
        raise DataError(f"{path} is not an HDF5 strain file as GWOSC or gwpy writes it ({error})") from None


def _open_series(file: h5py.File) -> tuple[float, float, Any]:
    """Return the start, the spacing and the samples, which are read when they are sliced.

    gwpy takes seconds to import and reads all of an hour-long file, so GWOSC's layout is read directly.
    """
    if "strain/Strain" in file:
        dataset = file["strain/Strain"]
        return float(dataset.attrs["Xstart"]), float(dataset.attrs["Xspacing"]), dataset
    from gwpy.timeseries import TimeSeries

    series = TimeSeries.read(file, format="hdf5")
    return series.t0.value, series.dt.value, series.value


def _detector_of(file: h5py.File) -> str | None:
    name = file["meta/Detector"][()] if "meta/Detector" in file else None
    return name.decode() if isinstance(name, bytes) else name


def write_strain(path: Path, detector: str, strain: Strain) -> None:
    """Write strain in GWOSC's HDF5 layout."""
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("strain/Strain", data=strain.values)
        dataset.attrs.update(Xstart=strain.start_gps, Xspacing=1 / strain.rate_hz, Xunits="second", Yunits="")
        file["meta/Detector"] = detector
        file["meta/GPSstart"] = strain.start_gps
        file["meta/Duration"] = len(strain.values) / strain.rate_hz
