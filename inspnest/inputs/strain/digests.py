"""Digests of an archive's strain, by which whatever was computed from it is known to be current.

A digest is of the samples and flags in one stretch, so it survives copying the files. A stamp is of the
files' names, sizes and times. It is cheap, and while it stays the same the digest need not be made again.
"""

import hashlib
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from inspnest.errors import InspnestError
from inspnest.inputs.strain.archive import ALL_TIME, gather
from inspnest.inputs.strain.finding import candidates
from inspnest.model.strain import Span, Strain
from inspnest.settings import DataSettings

STRETCH_S = 64
_READ_AT_ONCE = 16


def digest(*parts: object) -> bytes:
    return hashlib.sha256(repr(parts).encode()).digest()[:16]


def stretch_starts(span: Span) -> range:
    return range(int(span[0] // STRETCH_S) * STRETCH_S, int(span[1]) + 1, STRETCH_S)


class FileStamps:
    """One detector's files, as they were when this was made."""

    def __init__(self, entries: Sequence[Path], detector: str, channel: str | None) -> None:
        found = []
        with suppress(InspnestError):  # a faulty list of frames, which each trigger then reports
            found = candidates(entries, detector, ALL_TIME)
        self._paths, self._channel = [each.path for each in found], channel
        self._starts, self._ends = np.reshape([each.span or ALL_TIME for each in found], (-1, 2)).T
        self._stamps = _stamps(self._paths)

    def of(self, start: int) -> bytes:
        """Return the stamp of the files that may hold a stretch."""
        return digest(self._channel, int(self._stamps[self._overlapping(start, start + STRETCH_S)].sum()))

    def have_changed(self, span: Span) -> bool:
        own = self._overlapping(*span)
        return not np.array_equal(self._stamps[own], _stamps(self._paths[at] for at in own))

    def _overlapping(self, start: float, end: float) -> np.ndarray:
        return np.flatnonzero((self._starts <= end) & (start <= self._ends + 1))


def in_runs(starts: Iterable[int]) -> Iterator[range]:
    """Group stretches that follow each other, as many as are read at once."""
    run = range(0)
    for start in sorted(set(starts)):
        if run and (start != run[-1] + STRETCH_S or len(run) == _READ_AT_ONCE):
            yield run
            run = range(0)
        run = range(run[0] if run else start, start + 1, STRETCH_S)
    yield from filter(None, [run])


def read_stretches(data: DataSettings, detector: str, starts: range) -> list[Strain]:
    span = starts[0], starts[-1] + STRETCH_S
    with suppress(InspnestError):
        return gather(data.files[detector], detector, span, data.channels.get(detector), span)[0]
    return []


def digests_of(pieces: list[Strain], starts: range) -> list[bytes]:
    parts = ([each.crop(at, at + STRETCH_S) for each in pieces] for at in starts)
    return [digest(sorted({_digest_of(each) for each in own if len(each.values)})) for own in parts]


def _digest_of(strain: Strain) -> bytes:
    span = strain.start_gps, strain.end_gps
    flags = [
        (round(max(start, span[0]), 4), round(min(end, span[1]), 4), text)
        for start, end, text, _ in strain.flags
        if start < span[1] and span[0] < end
    ]
    samples = hashlib.sha256(np.ascontiguousarray(strain.values).data).digest()
    return digest(f"{strain.start_gps:.5f} {strain.rate_hz:.6f} {np.array(flags).tolist()}", samples)


def _stamps(paths: Iterable[str]) -> np.ndarray:
    def stamp(path: str) -> int:
        with suppress(OSError):
            status = os.stat(path)  # noqa: PTH116
            return int.from_bytes(digest(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)[:8])
        return 0

    return np.fromiter(map(stamp, paths), np.uint64)
