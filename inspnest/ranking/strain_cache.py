"""An archive's strain, decoded and downsampled once, and kept on disk in stretches while a re-ranking runs.

A time slide pairs times that are days apart, so without this each trigger would decode two files.
"""

import math
import pickle
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from inspnest.common.writing import partial_path
from inspnest.errors import DataError
from inspnest.inputs.strain.archive import gather, joined
from inspnest.inputs.strain.digests import STRETCH_S
from inspnest.inputs.strain.segment_files import without_excluded
from inspnest.model.strain import Span, Strain
from inspnest.settings import Settings

_LEAST_RATE_HZ = 4096.0
_FILTER_S = 1 / 16  # read beyond each end, which is more than the anti-aliasing filter's length

Pieces = list[Strain] | DataError  # one for each sample rate in the files


@dataclass(frozen=True)
class StrainCache:
    settings: Settings
    folder: Path  # private to this run

    def stretch(self, name: str, span: Span) -> Pieces:
        """Return one stretch. If the disk had no room for it, it is decoded each time."""
        with suppress(FileNotFoundError):
            return pickle.loads(self._path(name, round(span[0])).read_bytes())
        starts = range(round(span[0]), round(span[1]), STRETCH_S)
        return next(self._stored(name, starts, *self._raw(name, starts)))

    def absent(self, name: str, starts: Iterable[int]) -> list[int]:
        return [at for at in starts if not self._path(name, at).exists()]

    def read(self, name: str, starts: range) -> list[Strain]:
        """Store these stretches, and return the files' own parts of them."""
        pieces, faults = self._raw(name, starts)
        for _ in self._stored(name, starts, pieces, faults):
            pass
        return pieces

    def _raw(self, name: str, starts: range) -> tuple[list[Strain], list[str]]:
        data, span = self.settings.data, (starts[0] - _FILTER_S, starts[-1] + STRETCH_S + _FILTER_S)
        try:
            return gather(data.files[name], name, span, data.channels.get(name), span)
        except DataError as error:
            return [], [str(error)]

    def _stored(self, name: str, starts: range, pieces: list[Strain], faults: list[str]) -> Iterator[Pieces]:
        for start in starts:
            own, path = self._prepared(name, start, pieces, faults), self._path(name, start)
            with suppress(OSError):
                partial_path(path).write_bytes(pickle.dumps(own))
                partial_path(path).replace(path)
            yield own

    def _prepared(self, name: str, start: int, pieces: list[Strain], faults: list[str]) -> Pieces:
        data, span = self.settings.data, (start, start + STRETCH_S)
        around = (each.crop(span[0] - _FILTER_S, span[1] + _FILTER_S) for each in pieces)
        try:
            own = joined(
                [each for each in around if len(each.values)], faults, data.files[name], name, span, span
            )
        except DataError as error:
            return error
        least_hz = max(_LEAST_RATE_HZ, 4 * self.settings.analysis.f_high)
        return [downsampled(without_excluded(each, data, name), least_hz).crop(*span) for each in own]

    def _path(self, name: str, start: int) -> Path:
        return self.folder / f"{name}-{start}"


def downsampled(strain: Strain, least_hz: float) -> Strain:
    """Keep the lower half of the new band unchanged. A few milliseconds are lost at each end and gap."""
    if (factor := 2 ** math.floor(math.log2(strain.rate_hz / least_hz) + 1e-9)) <= 1:
        return strain
    from scipy.signal import resample_poly

    skipped = -round(strain.start_gps % 1 * strain.rate_hz) % factor
    values = resample_poly(strain.values[skipped:], 1, factor, window=("kaiser", 10.0), cval=np.nan)
    return replace(
        strain,
        start_gps=strain.start_gps + skipped / strain.rate_hz,
        rate_hz=strain.rate_hz / factor,
        values=values.astype(np.float32),
    )
