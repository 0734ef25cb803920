"""A search's coincidences as columns, and the times that it searched."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from igwn_segments import segmentlist

from inspnest.common.arrays import Floats, Integers
from inspnest.errors import InputError
from inspnest.inputs.searches.coincidence import Coincidence
from inspnest.inputs.strain.segment_files import are_within, segments_of

DAY_S, YEAR_S = 86400.0, 365.25 * 86400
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
    chunk: Integers  # which of several statmaps it is from

    @classmethod
    def of_one_chunk(cls, detectors: tuple[str, ...], *columns: Any) -> "Coincidences":
        times, shifts_s, templates, stat, weight, index = columns
        return cls(
            detectors, times, shifts_s, templates, stat, weight, index, np.zeros(len(index), dtype=int)
        )

    @classmethod
    def joined(cls, parts: Sequence["Coincidences"]) -> "Coincidences":
        columns = (np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)[1:])
        return cls(parts[0].detectors, *columns)

    def __len__(self) -> int:
        return len(self.stat)

    def __getitem__(self, rows: np.ndarray) -> "Coincidences":
        columns = (getattr(self, each.name)[rows] for each in fields(self)[1:])
        return Coincidences(self.detectors, *columns)

    @cached_property
    def are_single(self) -> np.ndarray:
        return self._networks & (self._networks - 1) == 0

    @cached_property
    def _networks(self) -> Integers:
        """Return each row's detectors, as bits."""
        return np.isfinite(self.times) @ (1 << np.arange(len(self.detectors)))

    @cached_property
    def gps_times(self) -> Floats:
        return np.nanmean(self.times - self.shifts_s, axis=1)

    @property
    def networks(self) -> list[tuple[str, ...]]:
        """Return each combination of detectors that some row has."""
        return [
            tuple(compress(self.detectors, each >> np.arange(len(self.detectors)) & 1))
            for each in np.unique(self._networks)
        ]

    def are_of(self, detectors: Sequence[str]) -> np.ndarray:
        """Say which rows have exactly these detectors."""
        return self._networks == sum(1 << (*self.detectors, name).index(name) for name in detectors)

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
        return self[self.shifts_s.any(axis=1) | self.are_single]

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
            (np.isfinite(self.weight) & (self.weight > 0), "has a weight that is blank or not positive"),
            (
                ((masses >= 0.1) & (masses <= 1e4)).all(axis=1),
                "has no masses from 0.1 to 10,000 solar masses",
            ),
            (
                (np.abs(self.templates[:, 2:]) <= 1).all(axis=1),
                "has a spin that is blank or not between −1 and 1",
            ),
        ):
            if not is_good.all():
                raise InputError(
                    f"{path}: row {self.index[is_good.argmin()]} of the {part} (from 0) {problem}"
                )
        return self


@dataclass(frozen=True)
class Combination:
    """Some detectors, which the search slid against each other, or one alone."""

    detectors: tuple[str, ...]
    background_s: float
    foreground_s: float
    segments: segmentlist | None = None  # in which they observed, if the search says

    def observes(self, gps_times: Floats) -> np.ndarray:
        return (
            np.ones(len(gps_times), dtype=bool)
            if self.segments is None
            else are_within(gps_times, self.segments)
        )


@dataclass(frozen=True)
class Search:
    foreground: Coincidences
    background: Coincidences  # time slides, and single-detector triggers
    combinations: tuple[Combination, ...]
    foreground_s: float

    @property
    def detectors(self) -> tuple[str, ...]:
        return self.background.detectors

    @cached_property
    def expected_counts(self) -> Floats:
        """Return how many triggers like each of the background's the foreground is expected to hold."""
        rows, counts = self.background, np.zeros(len(self.background))
        for each in self.combinations:
            counts[rows.are_of(each.detectors)] = each.foreground_s / each.background_s
        return counts * rows.weight

    def spans_of(self, combinations: Sequence[Combination]) -> segmentlist:
        """Return when any of them observed. If the search does not say, that is the span of its triggers."""
        if any(each.segments is None for each in combinations):
            times = np.append(self.foreground.times, self.background.times)
            return segments_of([(np.nanmin(times), np.nanmax(times))])
        return segments_of(span for each in combinations for span in each.segments or ())


def is_near(times: Floats, others: Floats, within_s: float) -> np.ndarray:
    """Say which times, of any shape, are so close to one of the others. NaN is near nothing."""
    ordered = np.sort(others[np.isfinite(others)])
    return ordered.searchsorted(times + within_s, "right") > ordered.searchsorted(times - within_s, "left")
