"""The observatories' calibration envelopes: columns of text, with magnitudes and phases against frequency."""

import functools
from pathlib import Path

import numpy as np

from inspnest.common import limits
from inspnest.common.arrays import Floats
from inspnest.common.isolation import CrashError, isolated
from inspnest.errors import DataError, InputError
from inspnest.inputs import hdf5, number_tables
from inspnest.inputs.marks import kind_of
from inspnest.inputs.text import read_text
from inspnest.model.calibration import Envelope
from inspnest.settings import RefineSettings

_LAYOUT = "the frequency, then a magnitude and a phase in radians for the median, for −1σ and for +1σ"
_BAND_HZ = (30.0, 500.0)  # in which no detector's error is large
_LARGEST_ERROR = 0.5


def envelope_of(detector: str, settings: RefineSettings) -> Envelope:
    if detector not in settings.calibration:
        return Envelope.flat(settings.amplitude_error, settings.phase_error)
    try:
        return read_envelope(settings.calibration[detector], detector)
    except (DataError, InputError) as error:
        raise InputError(f"refine.calibration.{detector}: {error}") from None


def read_envelope(path: Path, detector: str) -> Envelope:
    """Virgo gives what multiplies a template. LIGO and KAGRA give what multiplies the data, its inverse.

    PESummary saves that inverse, in which the −1σ columns lie above the +1σ ones, in magnitude and in phase.
    """
    if kind_of(path) == "hdf5":
        try:
            columns = isolated(functools.partial(_from_release, detector), path)
        except CrashError as error:
            raise InputError(f"{path} is damaged or cut short ({error})") from None
    else:
        columns = number_tables.from_text(read_text(path, most_bytes=limits.FILE_BYTES), path).columns
    if len(columns) == 8 and np.all(np.diff(columns[0]) == 1):  # an index, as pandas writes one
        columns = columns[1:]
    if len(columns) != 7:
        raise InputError(f"{path} has {len(columns)} columns of numbers, and should have seven: {_LAYOUT}")
    if not np.isfinite(columns).all():
        raise InputError(f"{path} has a value that is missing or infinite")
    columns = columns[:, np.unique(columns[0], return_index=True)[1]]
    columns = columns[:, columns[0] > 0]
    frequencies_hz, (median, low, high) = columns[0], columns[1:].reshape(3, 2, -1)
    inside = (_BAND_HZ[0] <= frequencies_hz) & (frequencies_hz <= _BAND_HZ[1])
    if not inside.any():
        raise InputError(
            f"{path} has no frequency from {_BAND_HZ[0]:g} to {_BAND_HZ[1]:g} Hz; it should have {_LAYOUT}"
        )
    departures = np.abs(np.array([median, low, high]) - [[1], [0]])[:, :, inside]
    if np.median(departures, axis=2).max() > _LARGEST_ERROR or median[0].min() <= 0:
        raise InputError(
            f"{path} should have magnitudes near 1 and phases near 0, not per cent or degrees: {_LAYOUT}"
        )
    if np.any((low - median) * (high - median) > 1e-12):
        raise InputError(f"{path} has a median outside its own bounds; the columns should be {_LAYOUT}")
    is_inverted = bool(np.all(low[:, inside] >= high[:, inside]) and np.any(low > high))
    factor = (median[0] * np.exp(1j * median[1])) ** (1 if detector == "V1" or is_inverted else -1)
    deviations = np.abs(high - low) / 2 * np.abs(factor) / [median[0], np.ones(len(factor))]
    return Envelope(frequencies_hz, np.array([factor.real - 1, factor.imag]), deviations)


def _from_release(detector: str, path: Path) -> Floats:
    """A PESummary file has each analysis's envelopes as they were used, and perhaps as published."""
    with hdf5.opened(path) as file:
        datasets = hdf5.datasets(file)
        for group in ("priors/calibration_raw", "priors/calibration", "calibration_envelope"):
            own = [each for name, each in datasets.items() if f"/{name}".endswith(f"/{group}/{detector}")]
            if tables := [each[()] for each in own if each.size and each.nbytes < limits.FILE_BYTES]:
                if any(not np.array_equal(each, tables[0]) for each in tables):
                    raise InputError(f"{path} has different envelopes of {detector}; save one as text")
                return np.array(np.atleast_2d(tables[0].tolist()), dtype=float).T
    raise InputError(f"{path} is HDF5, but holds no envelope of {detector} as PESummary writes one")
