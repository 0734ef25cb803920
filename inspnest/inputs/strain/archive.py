"""One detector's strain, joined from the files that hold parts of it."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from inspnest.common.isolation import each_isolated
from inspnest.common.quiet import quiet_lal
from inspnest.errors import AmbiguityError, DataError
from inspnest.inputs.strain.finding import candidates, in_turns
from inspnest.inputs.strain.formats import read_file
from inspnest.model.strain import Span, Strain, join

ALL_TIME = (0.0, 2.0**31 - 1)
_AT_TRIGGER_S = 2.0
_ROUNDING = 1e-5  # of the largest value, between two copies of the same strain


def read_strain(
    entries: Sequence[Path],
    detector: str,
    span: Span,
    channel: str | None = None,
    gps_time: float | None = None,
) -> list[Strain]:
    """Return what the files hold of a span, joined, for each sample rate among them.

    Among many files, those with the weaker clues are opened only while there is nothing at `gps_time`.
    """
    near = _around(gps_time) if gps_time else span
    return joined(*gather(entries, detector, span, channel, near), entries, detector, span, near)


def joined(
    pieces: list[Strain], faults: list[str], entries: Sequence[Path], detector: str, span: Span, near: Span
) -> list[Strain]:
    """Join what `gather` found, for each sample rate."""
    if not pieces:
        absent = f"no strain from GPS {span[0]:.0f} to {span[1]:.0f} in {', '.join(map(str, entries))}"
        raise DataError("; ".join([absent, *faults[:2]]))
    by_rate = defaultdict(list)
    for piece in sorted(pieces, key=lambda piece: (not _good_s(piece, near), -len(piece.values))):
        by_rate[round(piece.rate_hz, 6)].append(piece)
    return [
        replace(_one_version(each, detector, near), faults=tuple(faults[:2])) for each in by_rate.values()
    ]


def gather(
    entries: Sequence[Path], detector: str, span: Span, channel: str | None, near: Span
) -> tuple[list[Strain], list[str]]:
    """Return each file's part of a span, and why any file could not be read."""
    pieces: list[Strain] = []
    faults: list[str] = []
    for paths in in_turns(candidates(entries, detector, span)):
        if not any(_good_s(piece, near) for piece in pieces):
            for outcome in read_files(paths, detector, span, channel):
                pieces += outcome if isinstance(outcome, list) else []
                faults += [] if isinstance(outcome, list) else [str(outcome)]
    return pieces, faults


def read_files(
    paths: Sequence[str], detector: str, span: Span, channel: str | None
) -> list[list[Strain] | DataError]:
    """Return what each file holds of a span, or why it cannot be read."""
    with quiet_lal():  # no other thread is inside LAL's frame library as the child is forked
        outcomes = each_isolated(functools.partial(read_file, detector, span, channel), paths)
    return [
        outcome
        if isinstance(outcome, list | DataError)
        else DataError(f"{path} is damaged or cut short ({outcome})")
        for path, outcome in zip(paths, outcomes, strict=True)
    ]


def covered_seconds(entries: Sequence[Path], detector: str, channel: str | None) -> set[int]:
    """Return the GPS seconds that the files span. Only those whose span is not stated are opened."""
    seconds: set[int] = set()
    for path, _, stated in candidates(entries, detector, ALL_TIME):
        (read,) = [[]] if stated else read_files([path], detector, ALL_TIME, channel)
        if isinstance(read, DataError):
            raise read
        for start, end in [stated] if stated else [(each.start_gps, each.end_gps) for each in read]:
            seconds.update(range(math.ceil(start), math.floor(end)))
    return seconds


def best_at(choices: Sequence[Strain], gps_time: float) -> Strain:
    """Prefer the sample rate that has data at the time, then the one with most, then the highest."""

    def merit(strain: Strain) -> tuple[float, ...]:
        return *(round(_good_s(strain, span)) for span in (_around(gps_time), ALL_TIME)), strain.rate_hz

    best = max(choices, key=merit) if len(choices) > 1 else choices[0]
    if others := [
        each for each in choices if each.rate_hz != best.rate_hz and _good_s(each, _around(gps_time))
    ]:
        note = f"its strain at {best.rate_hz:g} Hz was used, and not that at {others[0].rate_hz:g} Hz"
        return replace(best, notes=(*best.notes, f"{note} in {others[0].files[0]}"))
    return best


def _around(gps_time: float) -> Span:
    return gps_time - _AT_TRIGGER_S, gps_time + _AT_TRIGGER_S


def _good_s(strain: Strain, span: Span) -> float:
    return float(np.isfinite(strain.crop(*span).values).sum() / strain.rate_hz)


def _one_version(pieces: list[Strain], detector: str, near: Span) -> Strain:
    """Join the pieces that agree. Raise an AmbiguityError if two differ near the trigger."""
    at_trigger = [piece for piece in pieces if _good_s(piece, near)]
    for first, second in itertools.combinations(at_trigger, 2):
        if _differ(first.crop(*near), second.crop(*near)):
            raise AmbiguityError(
                f"{detector}: {first.files[0]} and {second.files[0]} overlap with different strain, as two "
                "versions or two detectors would; name the files of just one in [data.files]"
            )
    kept, notes = list[Strain](), []
    for piece in pieces:
        if other := next((each for each in kept if _differ(each, piece)), None):
            notes.append(f"{piece.files[0]} was left out, as it overlaps {other.files[0]} with other strain")
        else:
            kept.append(piece)
    whole = join(kept)
    return replace(whole, notes=(*whole.notes, *notes[:2]))


def _differ(first: Strain, second: Strain) -> bool:
    shared = max(first.start_gps, second.start_gps), min(first.end_gps, second.end_gps)
    if shared[0] >= shared[1]:
        return False
    ours, theirs = first.crop(*shared).values, second.crop(*shared).values
    count = min(len(ours), len(theirs))
    both = np.isfinite(ours[:count]) & np.isfinite(theirs[:count])
    ours, theirs = ours[:count][both], theirs[:count][both]
    return bool(np.any(np.abs(ours - theirs) > _ROUNDING * np.abs(ours).max(initial=0)))
