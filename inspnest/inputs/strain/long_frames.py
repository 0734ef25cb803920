"""A cache on disk for the samples of long GWF frames.

A frame's channel is compressed as a whole, so reading a few seconds of a 4096 s file costs as much as reading
all of it. The first process to do so leaves the samples for every later trigger and process.
"""

import fcntl
import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from inspnest.common.folders import cache_root
from inspnest.model.strain import Strain

_KEPT_BYTES = 4 << 30  # eight of GWOSC's largest files


def kept_samples(file: os.stat_result, channel: str, frame: int, decode: Callable[[], Strain]) -> Strain:
    """Return what `decode` gives, mapped from disk. Without room there, it is decoded each time."""
    if (root := cache_root()) is None:
        return decode()
    identity = file.st_dev, file.st_ino, file.st_size, file.st_mtime_ns, file.st_ctime_ns, channel, frame
    path, strain = root / "frames" / f"{hashlib.sha256(repr(identity).encode()).hexdigest()[:32]}.npy", None
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        with suppress(OSError, ValueError):
            return _load(path)
        # Others that want the same frame wait here. So only one frame at a time is in memory whole.
        with (path.parent / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            with suppress(OSError, ValueError):
                return _load(path)
            _store(path, strain := decode())
    return strain or decode()


def _load(path: Path) -> Strain:
    """The samples are followed by their start and their rate."""
    values = np.load(path, mmap_mode="r")
    start_gps, rate_hz = np.fromfile(path, "<f8", offset=path.stat().st_size - 16).tolist()
    path.touch()
    return Strain(start_gps, rate_hz, values)


def _store(path: Path, strain: Strain) -> None:
    room = _KEPT_BYTES - strain.values.nbytes
    for each in sorted(path.parent.glob("*.npy"), key=lambda each: -each.stat().st_mtime):
        if (room := room - each.stat().st_size) < 0:
            each.unlink()
    partial = path.with_name("partial")
    try:
        with partial.open("wb") as file:
            np.save(file, strain.values)
            file.write(np.array([strain.start_gps, strain.rate_hz], "<f8").tobytes())
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
