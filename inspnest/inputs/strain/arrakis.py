"""Strain from an Arrakis server: a live buffer, and spans from its past."""

import functools
import math
import os
import re
import tempfile
import threading
import time
from collections.abc import Generator
from contextlib import closing, suppress
from importlib import import_module, resources
from pathlib import Path
from typing import Any

import numpy as np

from inspnest.errors import DataError
from inspnest.inputs.strain import quality
from inspnest.inputs.strain.coverage import Coverage, Piece, coverage_of, strain_in
from inspnest.model.strain import Span, Strain
from inspnest.settings import ArrakisSettings

_SECOND_NS = 10**9
_RETRY_S = 2.0
_SILENT_S = 10.0  # of nothing but gaps, after which it connects afresh
_HUNG_S = 60.0
_MOST_REFILLED_S = 200  # more than any segment and its spectrum take, but for a sub-solar trigger's


@functools.cache
def library() -> Any:
    """Import arrakis. Its gpstime would download leap seconds, so it is handed those of tzdata."""
    table = resources.files("tzdata.zoneinfo").joinpath("leapseconds").read_text()
    before = os.environ.get("XDG_CACHE_HOME")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "gpstime").mkdir()
        Path(folder, "gpstime/leapseconds").write_text(re.sub(r"#expires \d+", f"#expires {2**33}", table))
        os.environ["XDG_CACHE_HOME"] = folder
        try:
            return import_module("arrakis")
        finally:
            del os.environ["XDG_CACHE_HOME"]
            os.environ.update({"XDG_CACHE_HOME": before} if before else {})


def fetch(stream: ArrakisSettings, detector: str, span: Span) -> Strain:
    """Return what the server has kept of a span."""
    end_gps = min(math.ceil(span[1]), math.floor(library().mux.gpsnow()))
    pieces, faults = {}, tuple[str, ...]()
    try:
        for strain in filter(None, _blocks(stream, detector, math.floor(span[0]), end_gps)):
            pieces[strain.start_gps, strain.end_gps] = Piece(strain, 0.0)
    except Exception as error:
        faults = (_cause(stream, error),)
    if not (found := strain_in(pieces, span, stream.url, faults)):
        raise DataError(
            "; ".join([f"{stream.url} has no strain from GPS {span[0]:.0f} to {span[1]:.0f}", *faults])
        )
    return found


class ArrakisBuffer:
    """Keeps the newest `stream.buffer` seconds. After each connection it asks for what it missed."""

    def __init__(self, stream: ArrakisSettings, detector: str) -> None:
        library()
        self._stream, self._detector, self._lock = stream, detector, threading.Lock()
        self._pieces: dict[Span, Piece] = {}
        self._faults: tuple[str, ...] = ()
        self._stirred = time.monotonic()
        self._refill: threading.Thread | None = None
        threading.Thread(target=self._follow_for_ever, daemon=True).start()

    def poll(self, patience_s: float) -> Coverage:
        """Raise a DataError if the library has hung, which only a new process mends."""
        if time.monotonic() > self._stirred + _HUNG_S:
            raise DataError(f"{self._stream.url} has not answered for {_HUNG_S:g} s")
        with self._lock:
            return coverage_of(self._pieces, -math.inf, self._faults)

    def read(self, span: Span) -> Strain:
        with self._lock:
            pieces = dict(self._pieces)
        if not (strain := strain_in(pieces, span, self._stream.url, self._faults)):
            absent = f"no strain from GPS {span[0]:.0f} to {span[1]:.0f} is held from {self._stream.url}"
            raise DataError("; ".join([absent, *self._faults]))
        return strain

    def _follow_for_ever(self) -> None:
        while True:
            try:
                self._follow()
                self._faults = (f"{self._stream.url} has stopped sending {self._stream.channel}",)
            except Exception as error:  # those of Arrow Flight, of Kafka and of arrakis itself
                self._faults = (_cause(self._stream, error),)
            self._stirred = time.monotonic()
            time.sleep(_RETRY_S)

    def _follow(self) -> None:
        heard, is_first = time.monotonic(), True
        with closing(_blocks(self._stream, self._detector)) as blocks:
            for strain in blocks:
                self._stirred = time.monotonic()
                if strain:
                    if is_first:
                        self._start_refill(strain.start_gps)
                    self._keep(strain)
                    heard, is_first, self._faults = self._stirred, False, ()
                elif self._stirred > heard + _SILENT_S:
                    return

    def _start_refill(self, until_gps: float) -> None:
        def refill() -> None:
            with suppress(Exception):  # a server need not keep its past
                for strain in filter(None, _blocks(self._stream, self._detector, since_gps, until_gps)):
                    self._keep(strain)

        since_gps = until_gps - min(math.floor(self._stream.buffer), _MOST_REFILLED_S)
        with self._lock:
            for start, end in sorted(self._pieces):  # to the first that is missing
                since_gps = end if start <= since_gps < end else since_gps
        if since_gps < until_gps and not (self._refill and self._refill.is_alive()):
            self._refill = threading.Thread(target=refill, daemon=True)
            self._refill.start()

    def _keep(self, strain: Strain) -> None:
        with self._lock:
            self._pieces.setdefault((strain.start_gps, strain.end_gps), Piece(strain, time.time()))
            oldest_gps = max(end for _, end in self._pieces) - self._stream.buffer
            self._pieces = {span: piece for span, piece in self._pieces.items() if span[1] > oldest_gps}


def _blocks(
    stream: ArrakisSettings, detector: str, start_gps: float | None = None, end_gps: float | None = None
) -> Generator[Strain | None, None, None]:
    """Yield whole seconds, or None for one that is all gap. The library masks what did not come in time."""
    client, names = library().Client(stream.url), list(filter(None, (stream.channel, stream.state_channel)))
    if start_gps and end_gps and start_gps >= end_gps:
        return
    # Without a time the live back end is asked, which may not know an archived channel.
    stride_ns = math.lcm(
        _SECOND_NS, *(each.stride for each in client.describe(names, time=start_gps).values())
    )
    with closing(client.stream(names, start_gps, end_gps, stride=stride_ns / _SECOND_NS)) as blocks:
        for block in blocks:
            series = block[stream.channel]
            values = np.ma.filled(series.data.astype(float), np.nan)
            strain, masks = Strain(series.time, float(series.sample_rate), values, channel=stream.channel), []
            if stream.state_channel:
                state = block[stream.state_channel]
                bits = np.ma.filled(state.data, 0)  # a state that is unknown is not observing
                masks = [quality.Mask(state.time, state.dt, bits, quality.state_bits(detector))]
            yield None if np.isnan(values).all() else quality.apply_masks(strain, masks)


def _cause(stream: ArrakisSettings, error: Exception) -> str:
    return f"{stream.url}: {' '.join(str(error).split()).partition('. gRPC client debug')[0]:.300}"
