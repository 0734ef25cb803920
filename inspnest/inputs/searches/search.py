"""A search's coincidences as columns, and the times that it searched."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import compress
from pathlib import Path

import numpy as np

from inspnest.common.arrays import Floats, Integers
from inspnest.errors import InputError
from inspnest.inputs.searches.coincidence import Coincidence

_MOST_APART_S = 0.1  # two detectors are at most 0.043 s apart, and a search allows a little more


@dataclass(frozen=True)
class Coincidences:
    detectors: tuple[str, ...]
    times: Floats  # (rows, detectors); NaN where a detector has no part in the row
    shifts_s: Floats  # likewise
    templates: Floats  # (rows, 4)
    stat: Floats  # the search's
    weight: Floats  # how many triggers the row stands for
    index: Integers  # the row in its file or, for an injection, that in its injection file

    def __len__(self) -> int:
        return len(self.stat)

    def __getitem__(self, rows: np.ndarray) -> "Coincidences":
        columns = (getattr(self, each.name)[rows] for each in fields(self)[1:])
        return Coincidences(self.detectors, *columns)

    @property
    def gps_times(self) -> Floats:
        return np.nanmean(self.times - self.shifts_s, axis=1)

    @property
    def networks(self) -> list[tuple[str, ...]]:
        """Return each combination of detectors that some row has."""
        return [tuple(compress(self.detectors, each)) for each in np.unique(np.isfinite(self.times), axis=0)]

    def are_of(self, detectors: Sequence[str]) -> np.ndarray:
        """Say which rows have exactly these detectors."""
        return np.all(np.isfinite(self.times) == np.isin(self.detectors, detectors), axis=1)

    def with_detectors(self, detectors: tuple[str, ...], path: Path) -> "Coincidences":
        """Return the same rows with a column for each of these detectors."""
        if unknown := set(self.detectors) - set(detectors):
            raise InputError(f"{path} has times in {min(unknown)}, but the background has none")
        times, shifts_s = np.full((len(self), len(detectors)), np.nan), np.zeros((len(self), len(detectors)))
        places = [detectors.index(name) for name in self.detectors]
        times[:, places], shifts_s[:, places] = self.times, self.shifts_s
        return replace(self, detectors=detectors, times=times, shifts_s=shifts_s)

    def row(self, number: int, injection_set: int | None = None) -> Coincidence:
        present = [at for at, time in enumerate(self.times[number]) if np.isfinite(time)]
        return Coincidence(
            {self.detectors[at]: float(self.times[number, at]) for at in present},
            {self.detectors[at]: float(self.shifts_s[number, at]) for at in present},
            tuple(self.templates[number].tolist()),
            injection_set,
        )

    @property
    def slid(self) -> "Coincidences":
        """Leave out the coincidences at zero lag, which are no background."""
        return self[self.shifts_s.any(axis=1) | (np.isfinite(self.times).sum(axis=1) == 1)]

    def checked(self, path: Path, part: str) -> "Coincidences":
        """Raise an InputError that names the first row that cannot be right."""
        slid, masses = self.times - self.shifts_s, self.templates[:, :2]
        apart_s = np.fmax.reduce(slid, axis=1) - np.fmin.reduce(slid, axis=1)
        for is_good, problem in (
            (np.isfinite(self.times).any(axis=1), "has no time in any detector"),
            (
                ~((self.times <= 0) | (self.times > 2**31 - 2**16)).any(axis=1),
                "has a time that is no GPS time",
            ),
            (apart_s <= _MOST_APART_S, "has times that do not coincide, once its time slide is undone"),
            (np.isfinite(self.stat), "has no ranking statistic"),
            (np.isfinite(self.weight) & (self.weight > 0), "has a weight that is not positive"),
            (
                ((masses >= 0.1) & (masses <= 1e4)).all(axis=1),
                "has no masses from 0.1 to 10,000 solar masses",
            ),
            ((np.abs(self.templates[:, 2:]) <= 1).all(axis=1), "has a spin that is not between −1 and 1"),
        ):
            if not is_good.all():
                raise InputError(
                    f"{path}: row {self.index[is_good.argmin()]} of the {part} (from 0) {problem}"
                )
        return self


@dataclass(frozen=True)
class Combination:
    """Some detectors, which the search slid against each other."""

    detectors: tuple[str, ...]
    background_s: float
    segments: Floats | None = None  # rows of GPS start and end in which they observed; none if always

    def observes(self, gps_times: Floats) -> np.ndarray:
        if self.segments is None:
            return np.ones(len(gps_times), dtype=bool)
        starts, ends = np.sort(self.segments, axis=0).T
        return starts.searchsorted(gps_times, "right") > ends.searchsorted(gps_times, "left")


@dataclass(frozen=True)
class Search:
    """The loudest of a search's background, and its foreground above the same cut."""

    foreground: Coincidences
    background: Coincidences
    combinations: tuple[Combination, ...]
    foreground_s: float
    cut: float  # in the search's statistic

    @property
    def detectors(self) -> tuple[str, ...]:
        return self.background.detectors


def cut_of(background_stats: Floats, loudest: int | None) -> float:
    """Return the statistic of the last of the loudest rows."""
    ordered = np.sort(background_stats[np.isfinite(background_stats)])[::-1]
    return float(ordered[:loudest][-1]) if len(ordered) else np.inf
