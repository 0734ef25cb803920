"""The latest strain of a live stream, kept in memory as its frames come and go."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from inspnest.errors import DataError
from inspnest.inputs.strain.coverage import Coverage, Piece, coverage_of, overlap, strain_in
from inspnest.inputs.strain.frames import FrameFile, list_frames, read_frame
from inspnest.model.strain import Span, Strain
from inspnest.settings import FrameSettings

_WRITING_S = 2.0  # an unreadable file that changed since then may be half-written
_CRASHES = 3
_CLOCK_TICK_NS = 20_000_000  # two changes within it may have one time stamp


class _Failure(NamedTuple):
    stamp: tuple[int, int]  # the file's change time in ns, and its size
    cause: str


class FrameBuffer:
    """Keeps the newest `stream.buffer` seconds that have frames. The first readable copy of a frame stands.

    Counting the seconds that are there, and not back from the newest, keeps one misdated frame from
    emptying it. `marks` is a folder that outlives the process, for noting a file that crashes LAL.
    """

    def __init__(self, stream: FrameSettings, detector: str, marks: Path | None = None) -> None:
        self._stream, self._detector, self._marks = stream, detector, marks
        self._frames: dict[Span, Piece] = {}
        self._failures: dict[FrameFile, _Failure] = {}
        self._listing_fault: list[str] = []
        self._oldest_wanted_gps = -math.inf
        self._polled: tuple[tuple[int, int] | None, Coverage] = None, Coverage()

    def poll(self, patience_s: float) -> Coverage:
        """Read new frames, the newest first, for about this long at most."""
        deadline, stamp = time.monotonic() + patience_s, self._folder_stamp()
        if stamp and stamp == self._polled[0] and not self._failures:
            return self._polled[1]
        for file in self._wanted():
            self._take(file)
            if time.monotonic() > deadline:
                return Coverage(is_refilling=True)
        self._polled = stamp, self._coverage()
        return self._polled[1]

    def read(self, span: Span) -> Strain:
        """Return all that there is of a span, NaN in its gaps."""
        for file in self._wanted():
            if overlap(file[:2], span):
                self._take(file)
        failures = (each.cause for file, each in self._failures.items() if overlap(file[:2], span))
        faults = (*self._listing_fault, *failures)[:2]
        if not (strain := strain_in(self._frames, span, str(self._stream.directory), faults)):
            raise DataError("; ".join([self._absence(span), *faults]))
        return strain

    def _folder_stamp(self) -> tuple[int, int] | None:
        """Return what changes with the folder's list of files, and each second, as its clock may err."""
        with suppress(OSError):
            changed_ns = self._stream.directory.stat().st_ctime_ns
            if time.time_ns() > changed_ns + _CLOCK_TICK_NS:
                return changed_ns, int(time.monotonic())
        return None

    def _absence(self, span: Span) -> str:
        folder = self._stream.directory
        if not self._frames:
            return f"no frame has come in {folder}"
        if span[1] <= (oldest := min(self._frames)[0]):
            return f"it is older than the buffer of frames, which starts at GPS {oldest}"
        return f"no frame from GPS {span[0]:.0f} to {span[1]:.0f} has come in {folder}"

    def _wanted(self) -> Iterator[FrameFile]:
        """List the folder, drop the frames that are too old, and yield the files still to be read."""
        try:
            files, self._listing_fault = list_frames(self._stream.directory, self._detector), []
        except DataError as error:
            files, self._listing_fault = [], [str(error)]
        # Frames far ahead of all in the folder belong to a stream that has since started again.
        horizon_gps = files[0].end_gps + self._stream.buffer if files else math.inf
        spans = {span for span in self._frames if span[0] < horizon_gps} | {file[:2] for file in files}
        kept, room_s, reached_gps = set(), self._stream.buffer, math.inf
        for start, end in sorted(spans, reverse=True):
            if room_s <= 0:
                break
            kept.add((start, end))
            room_s, reached_gps = room_s - (min(end, reached_gps) - start), start
        self._oldest_wanted_gps = reached_gps if room_s <= 0 else -math.inf
        self._frames = {span: frame for span, frame in self._frames.items() if span in kept}
        files = [file for file in files if file[:2] in kept]
        self._failures = {file: self._failures[file] for file in files if file in self._failures}
        return (file for file in files if file[:2] not in self._frames)

    def _take(self, file: FrameFile) -> None:
        """A file that failed is tried again when it has changed."""
        try:
            status = (self._stream.directory / file.name).stat()
        except OSError:  # it has been deleted
            return
        stamp = status.st_ctime_ns, status.st_size
        if file in self._failures and self._failures[file].stamp == stamp:
            return
        try:
            with self._marked(file):
                strain = read_frame(self._stream, self._detector, file)
        except DataError as error:
            self._failures[file] = _Failure(stamp, str(error))
        else:
            self._frames[file[:2]] = Piece(strain, min(status.st_ctime, time.time()))
            self._failures.pop(file, None)

    @contextmanager
    def _marked(self, file: FrameFile) -> Iterator[None]:
        """Count attempts to read a frame in a marker file, which remains only if the process dies."""
        if self._marks is None:
            yield
            return
        mark, tries = self._marks / f"{self._detector}-{file.name}", 0
        with suppress(OSError), mark.open("ab") as opened:
            tries = opened.tell()
            opened.write(b".")
        if tries >= _CRASHES:
            raise DataError(f"cannot read {self._stream.directory / file.name}: it crashes LAL")
        try:
            yield
        finally:
            mark.unlink(missing_ok=True)

    def _coverage(self) -> Coverage:
        settled_ns = time.time_ns() - _WRITING_S * 1e9
        faults = (
            *self._listing_fault,
            *(f.cause for f in self._failures.values() if f.stamp[0] < settled_ns),
        )
        return coverage_of(self._frames, self._oldest_wanted_gps, faults)
