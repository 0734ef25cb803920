"""Finding short transients in a segment, and the holes that would cover them.

Times are counted from the trigger, and wrap round the segment.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from inspnest.common.arrays import Complexes, Floats, Integers, transform_size
from inspnest.common.compiled import kernel
from inspnest.common.pausing import may_pause
from inspnest.common.vector import squared
from inspnest.likelihood.holes import refill
from inspnest.model.segment import Segment

LOUD_SNR = 7.0  # Gaussian noise passes this in one 128 s segment out of 10⁴
_LEFT_OVER_SNR = 5.5  # beside a hole
_HARMFUL_SNR = 2.5  # a tile that could add less to an inspiral's SNR is not worth a hole
_QUALITIES = (2, 4, 8, 16, 32, 64)  # a tile's frequency over its standard deviation in frequency
_NARROWEST_HZ = 0.4
_BLOCK = 128
_MOST_STEPS = 24
_LONGEST_HOLE_S = 3.0
_MOST_SAMPLES = 2**17  # that are transformed at once, so that they stay in the cache


class Tile(NamedTuple):
    """A sine-Gaussian in the whitened strain."""

    snr: float
    time_s: float
    frequency_hz: float
    width_s: float  # the standard deviation of its envelope

    @property
    def span_s(self) -> tuple[float, float]:
        """Return the times outside which it has an SNR below about 1."""
        half_s = 0.005 + self.width_s * math.sqrt(2 * math.log(max(self.snr, 2)))
        return self.time_s - half_s, self.time_s + half_s


@dataclass(frozen=True)
class Hole:
    start_s: float
    end_s: float
    peak: Tile

    def later_by(self, by_s: float) -> "Hole":
        return Hole(
            self.start_s + by_s, self.end_s + by_s, self.peak._replace(time_s=self.peak.time_s + by_s)
        )

    def overlaps(self, start_s: float, end_s: float) -> bool:
        return self.start_s <= end_s and start_s <= self.end_s


def loudest_tile(segment: Segment, start_s: float, end_s: float) -> Tile:
    return max(row_peaks(segment, start_s, end_s), default=Tile(0, 0, 0, 0))


def snr_of(tile: Tile, segment: Segment) -> float:
    """Return the SNR that another segment has in the same tile."""
    frequencies = segment.frequencies_hz
    shape = np.exp(-2 * (np.pi * tile.width_s * (frequencies - tile.frequency_hz)) ** 2) * (
        segment.weights > 0
    )
    white = segment.whitened * segment.advancing(tile.time_s)
    return float(abs(shape @ white) / (np.linalg.norm(shape) or 1.0))


def find_holes(segment: Segment, start_s: float) -> list[Hole]:
    """Return the spans whose inpainting leaves no transient, the loudest first.

    The loudest is removed before the next is sought, as whitening spreads its ringing over seconds.
    """
    holes: list[Hole] = []
    rest = segment
    for _ in range(_MOST_STEPS):
        peaks = sorted(row_peaks(rest, start_s, start_s + segment.duration_s), reverse=True)
        loud = (t for t in peaks if t.snr > LOUD_SNR or (t.snr > _LEFT_OVER_SNR and _touched(holes, t)))
        if not (grown := next(filter(None, (_with_tile(holes, tile) for tile in loud)), None)):
            break
        holes, rest = grown, inpaint(segment, grown)
    return sorted(holes, key=lambda hole: -hole.peak.snr)


def inpaint(segment: Segment, holes: Sequence[Hole]) -> Segment:
    return refill(segment, [(hole.start_s, hole.end_s) for hole in holes])


def _touched(holes: Sequence[Hole], tile: Tile) -> list[Hole]:
    return [
        hole
        for hole in holes
        if hole.overlaps(tile.time_s - 2 * tile.width_s, tile.time_s + 2 * tile.width_s)
    ]


def _with_tile(holes: list[Hole], tile: Tile) -> list[Hole] | None:
    """Return the holes with the tile covered, or None if that adds nothing or makes one too long."""
    start_s, end_s = tile.span_s
    if touched := _touched(holes, tile):
        # A long tile can join up what is left on both sides of a short glitch, so holes grow by steps.
        near = min(touched, key=lambda hole: abs(hole.peak.time_s - tile.time_s))
        step_s = max(0.03, (near.end_s - near.start_s) / 2)
        start_s = np.clip(start_s, near.start_s - step_s, near.end_s)
        end_s = np.clip(end_s, near.start_s, near.end_s + step_s)
    parts = [Hole(float(start_s), float(end_s), tile), *(h for h in holes if h.overlaps(start_s, end_s))]
    merged = Hole(min(h.start_s for h in parts), max(h.end_s for h in parts), max(h.peak for h in parts))
    if merged in holes or merged.end_s - merged.start_s > _LONGEST_HOLE_S:
        return None
    return [*(hole for hole in holes if hole not in parts), merged]


def row_peaks(
    segment: Segment, start_s: float, end_s: float, least_harm: float = _HARMFUL_SNR
) -> Iterator[Tile]:
    """Yield each shape's loudest tile between two times, if it could add `least_harm` to a signal's SNR."""
    in_band, band_hz = segment.weights > 0, segment.band_hz
    white = (segment.whitened * segment.advancing(start_s)).astype(np.complex64)
    inspiral = segment.weights * np.maximum(segment.frequencies_hz, 1) ** (-7 / 3)
    inspiral /= inspiral.sum()
    # With a spectrum that is too low, all the noise would count as transients.
    level = max(1.0, segment.noise_level / 1.5)
    sums = np.array([in_band, inspiral], dtype=np.float32)
    for rows in _rows(segment.duration_s, band_hz[0], band_hz[-1]):
        may_pause()
        parts = np.zeros((len(rows.firsts), rows.size), dtype=np.complex64)
        norms, shares, powers = np.zeros((3, len(parts)))  # a share is that of an inspiral's power
        _shape_rows(white, sums, rows.firsts, rows.shapes, parts, norms, shares)
        step_s, places = segment.duration_s / rows.size, np.zeros(len(parts), dtype=int)
        series = fft.ifft(parts, norm="forward", overwrite_x=True)
        _find_peaks(series, min(math.ceil((end_s - start_s) / step_s) + 1, rows.size), powers, places)
        found = np.sqrt(powers / (np.maximum(norms, 1) * level))
        for row in np.flatnonzero((norms >= 1) & (found * np.sqrt(shares) > least_harm)).tolist():
            centre_hz, width_hz = rows.centres_and_widths_hz[row]
            yield Tile(
                float(found[row]), start_s + int(places[row]) * step_s, centre_hz, 1 / (2 * np.pi * width_hz)
            )


@kernel
def _shape_rows(
    white: Complexes,
    sums: Floats,
    firsts: Integers,
    shapes: Floats,
    parts: Complexes,
    norms: Floats,
    shares: Floats,
) -> None:
    for row in range(len(parts)):
        near, in_band, inspiral = white[firsts[row] :], sums[0, firsts[row] :], sums[1, firsts[row] :]
        norm = share = np.float32(0.0)
        for index in range(min(shapes.shape[1], len(near))):
            shape = shapes[row, index]
            parts[row, index] = complex(near[index].real * shape, near[index].imag * shape)
            norm += in_band[index] * shape * shape
            share += inspiral[index] * shape
        norms[row], shares[row] = norm, share


@kernel
def _find_peaks(series: Complexes, count: int, powers: Floats, places: Integers) -> None:
    for row in range(len(series)):
        top, place = np.float32(0.0), 0
        for first in range(0, count, _BLOCK):
            block, louder = series[row, first : min(first + _BLOCK, count)], 0
            for index in range(len(block)):  # in vector registers
                louder += 1 if squared(block[index]) > top else 0
            for index in range(len(block) if louder else 0):
                if squared(block[index]) > top:
                    top, place = np.float32(squared(block[index])), first + index
        powers[row], places[row] = top, place


class _Rows(NamedTuple):
    """Shapes that share a size of Fourier transform."""

    size: int
    centres_and_widths_hz: list[tuple[float, float]]
    firsts: Integers  # the index of each one's first frequency
    shapes: Floats  # its Gaussian from there on


@functools.lru_cache(maxsize=3)
def _rows(duration_s: float, f_low_hz: float, f_high_hz: float) -> list[_Rows]:
    by_size = defaultdict(list)
    for quality in _QUALITIES:
        count = 2 + int(quality * math.log(f_high_hz / f_low_hz) / 1.2)
        for centre_hz in np.geomspace(f_low_hz, f_high_hz, count).tolist():
            if (width_hz := centre_hz / quality) >= _NARROWEST_HZ:
                first = math.floor(max(f_low_hz, centre_hz - 3 * width_hz) * duration_s)
                length = math.floor(min(f_high_hz, centre_hz + 3 * width_hz) * duration_s) + 1 - first
                by_size[transform_size(1.4 * length)].append((centre_hz, width_hz, first, length))
    groups = []
    for size, members in sorted(by_size.items()):
        step = max(4, _MOST_SAMPLES // size)
        for some in (members[at : at + step] for at in range(0, len(members), step)):
            centres_hz, widths_hz, firsts, lengths = (
                np.array(each)[:, None] for each in zip(*some, strict=True)
            )
            places = np.arange(lengths.max(), dtype=np.float32)
            offsets = (places + np.float32(firsts - centres_hz * duration_s)) / np.float32(
                widths_hz * duration_s
            )
            shapes = np.exp(-(offsets**2) / 2) * (places < lengths)
            groups.append(_Rows(size, [each[:2] for each in some], firsts[:, 0], shapes))
    return groups
