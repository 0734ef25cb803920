"""A cache on disk for the samples of long GWF frames.

A frame's channel is compressed as a whole, so reading a few seconds of a 4096 s file costs as much as reading
all of it. The first process to do so leaves the samples for every later trigger and process.
"""

import fcntl
import hashlib
import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from inspnest.common.folders import cache_root
from inspnest.model.strain import Span, Strain, sample_range

_KEPT_BYTES = 4 << 30  # eight of GWOSC's largest files
_BLOCK = 1 << 16  # samples under one checksum, so that a short read checks little


def kept_samples(
    file: os.stat_result, channel: str, frame: int, span: Span, decode: Callable[[], Strain]
) -> Strain:
    """Return a span of what `decode` gives. Without room on the disk, it is decoded each time."""
    if (root := cache_root()) is None:
        return decode().crop(*span)
    identity = file.st_dev, file.st_ino, file.st_size, file.st_mtime_ns, file.st_ctime_ns, channel, frame
    path, strain = root / "frames" / f"{hashlib.sha256(repr(identity).encode()).hexdigest()[:32]}.npy", None
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        if kept := _load(path, span):
            return kept
        # Others that want the same frame wait here. So only one frame at a time is in memory whole.
        with (path.parent / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if kept := _load(path, span):
                return kept
            _store(path, strain := decode())
    return (strain or decode()).crop(*span)


def _load(path: Path, span: Span) -> Strain | None:
    """Return None if it is absent or damaged. The samples are followed by their start, rate and checksums."""
    with suppress(Exception):  # NumPy meets a damaged header with errors of many kinds
        values = np.load(path, mmap_mode="r")
        start_gps, rate_hz, *sums = np.fromfile(path, "<f8", offset=values.offset + values.nbytes).tolist()
        whole = Strain(start_gps, rate_hz, values)
        first, last = sample_range(start_gps, rate_hz, len(values), *span)
        blocks = {0, *range(first // _BLOCK, (last - 1) // _BLOCK + 1)}
        if all(sums[at] == _checksum(path, whole, at) for at in blocks):
            path.touch()
            return replace(whole.crop(*span), values=np.array(values[first:last]))
    return None


def _checksum(path: Path, strain: Strain, block: int) -> int:
    """It covers the header and the name too, so any block shows damage to those."""
    about = (
        path.name,
        float(strain.start_gps),
        float(strain.rate_hz),
        strain.values.dtype.str,
        strain.values.shape,
    )
    return zlib.crc32(strain.values[block * _BLOCK :][:_BLOCK].data, zlib.crc32(repr(about).encode()))


def _store(path: Path, strain: Strain) -> None:
    room = _KEPT_BYTES - strain.values.nbytes
    for each in sorted(path.parent.glob("*.npy"), key=lambda each: -each.stat().st_mtime):
        if (room := room - each.stat().st_size) < 0:
            each.unlink()
    sums = [_checksum(path, strain, at) for at in range(len(strain.values) // _BLOCK + 1)]
    partial = path.with_name("partial")
    try:
        with partial.open("wb") as file:
            np.save(file, strain.values)
            file.write(np.array([strain.start_gps, strain.rate_hz, *sums], "<f8").tobytes())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
