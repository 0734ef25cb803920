"""The files that PyCBC's workflow hands to a re-ranker, from `pycbc_followup_file` and `pycbc_data_store`."""

from pathlib import Path

import h5py
import numpy as np

from inspnest.errors import InputError
from inspnest.inputs.hdf5 import opened
from inspnest.inputs.searches.search import Coincidences
from inspnest.model.strain import Span, Strain


def read_followup_file(path: Path) -> Coincidences:
    """It has only the mean of a coincidence's times, so each detector gets that, moved by its own offset."""
    with opened(path) as file:
        if missing := [name for name in ("time", "offsets", "stat", "waveparams") if name not in file]:
            raise InputError(f"{path} was not written by pycbc_followup_file: it has no {missing[0]}")
        times, offsets, templates = (file[name][()] for name in ("time", "offsets", "waveparams"))
        detectors, count = tuple(sorted(offsets.dtype.names)), len(times)
        shifts_s = np.column_stack([offsets[name] for name in detectors])
        spins = (
            templates[name] if name in templates.dtype.names else np.zeros(count)
            for name in ("spin1z", "spin2z")
        )
        binaries = np.column_stack([templates["mass1"], templates["mass2"], *spins])
        columns = (
            times[:, None] + shifts_s,
            shifts_s,
            binaries,
            file["stat"][()],
            np.ones(count),
            np.arange(count),
        )
    return Coincidences.of_one_chunk(detectors, *columns).checked(path, "triggers")


class DataStore:
    """One detector's strain, in the segments of one channel."""

    def __init__(self, path: Path, detector: str, channel: str | None = None) -> None:
        with opened(path) as file:
            held = [
                name for name, each in file.items() if isinstance(each, h5py.Group) and "segments" in each
            ]
            own = [
                name for name in held if (name == channel if channel else detector in name or ":" not in name)
            ]
            if len(own) != 1:
                raise InputError(
                    f"--hdf-store: {path} should hold one channel of {detector} from pycbc_data_store, but "
                    f"it holds {', '.join(held) or 'none'}; [data.channels] chooses among several"
                )
            self._path, self._channel, segments = path, own[0], file[own[0]]["segments"]
            self._starts, self._ends = segments["start"][()].astype(float), segments["end"][()].astype(float)

    def read(self, span: Span) -> list[Strain]:
        pieces = []
        with opened(self._path) as file:
            for number in np.flatnonzero((self._starts < span[1]) & (self._ends > span[0])):
                samples, start, end = (
                    file[f"{self._channel}/{number}"],
                    self._starts[number],
                    self._ends[number],
                )
                rate_hz = float(round(len(samples) / (end - start)))
                first, last = (max(0, round((each - start) * rate_hz)) for each in span)
                values = samples[first:last].astype(float)
                pieces.append(
                    Strain(
                        start + first / rate_hz,
                        rate_hz,
                        values,
                        files=(str(self._path),),
                        channel=self._channel,
                    )
                )
        return pieces
