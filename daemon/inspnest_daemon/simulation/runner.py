"""Writes a simulated stream into the folders of [data.frames], and submits its triggers."""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import lal
import numpy as np

from inspnest.errors import InputError
from inspnest.inputs.strain.archive import best_at, read_strain
from inspnest.inputs.strain.frames import list_frames, write_frame
from inspnest.inputs.strain.segment_files import without_excluded
from inspnest.inputs.trigger import Trigger
from inspnest.model.strain import Span, Strain
from inspnest.settings import DataSettings
from inspnest_daemon.simulation.stream import Event, Simulator, draw_event

_LABEL = "simulated"
_HISTORY_S = {False: 80, True: 260}  # written at once, so that the first trigger has a past; longer for stars
_AFTER_EVENT_S = 5  # of stream, so that the last trigger gets all its data
_LONGEST_GAP_S = 8


@dataclass(frozen=True)
class StreamOptions:
    """The options of `inspnest simulate`."""

    duration: int
    speed: float
    start: int | None
    archived: bool
    events: Sequence[str]
    every: int
    gaps: int
    seed: int


def simulate(
    data: DataSettings, options: StreamOptions, given: Sequence[Trigger], submit: Callable[[Trigger], None]
) -> None:
    """A frame is written as its second ends. A trigger follows that of its own time, ahead of the rest."""

    def archive(name: str, span: Span) -> Strain:
        choices = read_strain(data.files.get(name, ()), name, span, data.channels.get(name))
        return without_excluded(best_at(choices, span[0]), data, name)

    detectors, history_s = (
        list(data.frames),
        _HISTORY_S[bool({"neutron-stars", "early-warning"} & {*options.events})],
    )
    written = _claim_folders(data)
    start_gps, began = _start(options, written, history_s)
    end_gps = start_gps + options.duration
    events = _events(options, start_gps, detectors)
    triggers = deque(sorted([*given, *(event.trigger for event in events)], key=_sent_gps))
    simulator = Simulator(detectors, events, options.seed, archive if options.archived else None)
    states = {name: _states(options, name) for name in detectors}
    is_empty = True
    with ThreadPoolExecutor(1) as sender:  # so that a slow reply delays no frame
        for second, strains in simulator.seconds(start_gps - history_s, end_gps):
            time.sleep(max(0.0, began + (second + 1 - start_gps) / options.speed - time.monotonic()))
            for name, strain in strains.items():
                is_empty, stream = False, data.frames[name]
                if (state := next(states[name]) if second >= start_gps else "good") != "missing":
                    marred = strain.without([(second, second + 1)] if state == "not observing" else [])
                    written[name].append((second, write_frame(stream, name, marred, _LABEL)))
                while written[name] and written[name][0][0] < second - stream.buffer:
                    written[name].popleft()[1].unlink(missing_ok=True)
            while triggers and (_sent_gps(triggers[0]) < second + 1 or second + 1 == end_gps):
                sender.submit(submit, triggers.popleft())
    if is_empty:
        raise InputError(f"[data.files] has no strain from GPS {start_gps - history_s} to {end_gps}")


def _sent_gps(trigger: Trigger) -> float:
    return trigger.data_end_gps or trigger.gps_time


def _claim_folders(data: DataSettings) -> dict[str, deque[tuple[int, Path]]]:
    """Return the frames of earlier simulations. Simulated frames must never mix with a detector's own."""
    for name, stream in data.frames.items():
        if real := next((p for p in stream.directory.glob("*.gwf") if f"_{_LABEL}-" not in p.name), None):
            raise InputError(
                f"data.frames.{name}: {real} is not simulated; give the simulation a folder of its own"
            )
    found = {}
    for name, stream in data.frames.items():
        try:
            stream.directory.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"data.frames.{name}: cannot make {stream.directory}: {error.strerror}"
            ) from None
        files = reversed(list_frames(stream.directory, name))
        found[name] = deque((file.start_gps, stream.directory / file.name) for file in files)
    return found


def _start(
    options: StreamOptions, written: dict[str, deque[tuple[int, Path]]], history_s: int
) -> tuple[int, float]:
    """Return the first GPS second, and the monotonic time at which it begins.

    By default it is now, or past the frames of an earlier simulation, which a service may still hold.
    """
    if options.start is not None:
        for frames in written.values():
            while frames:
                frames.pop()[1].unlink(missing_ok=True)
        return options.start, time.monotonic()
    now_unix, now = time.time(), time.monotonic()
    now_gps = lal.UTCToGPS(time.gmtime(now_unix))
    past = (frames[-1][0] + 1 + history_s for frames in written.values() if frames)
    return max([now_gps, *past]), now - now_unix % 1


def _events(options: StreamOptions, start_gps: int, detectors: Sequence[str]) -> list[Event]:
    if not options.every:
        return []
    seconds = range(
        start_gps + math.ceil(options.every / 2), start_gps + options.duration - _AFTER_EVENT_S, options.every
    )
    kinds = itertools.cycle(options.events)
    return [
        draw_event(kind, second, detectors, options.seed)
        for second, kind in zip(seconds, kinds, strict=False)
    ]


def _states(options: StreamOptions, detector: str) -> Iterator[str]:
    """Yield what becomes of each second."""
    rng = np.random.default_rng([options.seed, *detector.encode()])
    while True:
        if options.gaps and rng.random() < 1 / options.gaps:
            yield from [str(rng.choice(["missing", "not observing"]))] * int(
                rng.integers(1, _LONGEST_GAP_S + 1)
            )
        yield "good"
