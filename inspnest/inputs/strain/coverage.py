"""What a live stream's buffer holds, and what it may yet get."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from inspnest.model.strain import Span, Strain, join

LATE_S = 15.0  # how long a piece is awaited once those on both sides of it have come
_FAR_AHEAD_S = 60.0


class Piece(NamedTuple):
    strain: Strain
    arrived_unix: float


class Gap(NamedTuple):
    start_gps: float
    end_gps: float
    awaited_until_unix: float


@dataclass(frozen=True)
class Coverage:
    """What a buffer holds. The default is one that has no frame yet."""

    gaps: tuple[Gap, ...] = (Gap(-math.inf, math.inf, math.inf),)
    newest_gps: float | None = None
    arrived_unix: float | None = None  # when the newest frame came
    is_observing: bool = False
    held_s: float = 0.0
    is_refilling: bool = False
    faults: tuple[str, ...] = ()

    def awaits(self, span: Span, now_unix: float) -> bool:
        """Say whether some of a span is missing and may yet come."""
        return any(start < span[1] and span[0] < end and now_unix < until for start, end, until in self.gaps)


def coverage_of(pieces: Mapping[Span, Piece], oldest_wanted_gps: float, faults: tuple[str, ...]) -> Coverage:
    if not pieces:
        return Coverage(faults=faults)
    gaps, reached_gps, before_unix, held_s = [], oldest_wanted_gps, 0.0, 0.0
    for (start, end), piece in _without_misdated(sorted(pieces.items())):
        if start > reached_gps:
            gaps.append(Gap(reached_gps, start, max(before_unix, piece.arrived_unix) + LATE_S))
        held_s += max(0, end - max(start, reached_gps))
        reached_gps, before_unix = max(reached_gps, end), piece.arrived_unix
    gaps.append(Gap(reached_gps, math.inf, math.inf))
    is_observing = bool(np.isfinite(piece.strain.values[-1]))
    return Coverage(tuple(gaps), reached_gps, piece.arrived_unix, is_observing, held_s, faults=faults)


def _without_misdated(ordered: list[tuple[Span, Piece]]) -> list[tuple[Span, Piece]]:
    """Leave out frames dated far ahead of the stream, unless several came with no other since."""
    for at in range(len(ordered) - 1, 0, -1):
        if ordered[at][0][0] > ordered[at - 1][0][1] + _FAR_AHEAD_S:
            before, ahead = (
                max(each.arrived_unix for _, each in part) for part in (ordered[:at], ordered[at:])
            )
            if at < len(ordered) - 1 and ahead >= before:
                break
            ordered = ordered[:at]
    return ordered


def strain_in(
    pieces: Mapping[Span, Piece], span: Span, source: str, faults: tuple[str, ...]
) -> Strain | None:
    """Return all that there is of a span, NaN in its gaps."""
    if not (inside := [piece.strain for key, piece in sorted(pieces.items()) if overlap(key, span)]):
        return None
    joined = join([strain for strain in inside if strain.rate_hz == inside[-1].rate_hz]).crop(*span)
    return replace(joined, faults=faults, files=(source,))


def overlap(one: Span, other: Span) -> bool:
    return one[0] < other[1] and other[0] < one[1]
