"""Weighting down the stretches of a long segment that are noisier than its PSD says.

The whitened strain is divided by the root of its own level, in tiles of time and frequency. Its noise is then
stationary, so no template gains from the excess. An inspiral passes each frequency at one time, so its
template loses the same factor if the PSD is raised by the level along its track.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from inspnest.common.arrays import Complexes, Floats
from inspnest.model.segment import Segment
from inspnest.model.strain import stretches

Track = Callable[[Floats], Floats]  # the seconds from the trigger at which a template passes each frequency

_STEP_S = 1.0  # between frames, each of which is twice as long
_FRAMES = 7  # in a running median. A shorter excess is a signal or a glitch, which others deal with.
_NARROWEST_HZ, _WIDTH = 16.0, 0.5  # of a band, and that over its lowest frequency
_MOST_BINS = 128  # of a band, which measure its level well enough
_SIGMAS = 5.0
_TRACK_POINTS = 128


@dataclass(frozen=True)
class NoiseLevels:
    """The noise power over that of the quiet part of a segment, in frames that start with the segment."""

    start_s: float  # from the trigger
    duration_s: float
    levels: Floats  # (frames, frequencies); 1 wherever there is no significant excess

    @property
    def stretches(self) -> list[tuple[float, float, float]]:
        """Return each noisy one's start and end in seconds from the trigger, and its typical level."""
        tops, step_s = self.levels.max(axis=1), self.duration_s / len(self.levels)
        edges_s = (self.start_s + step_s * np.maximum(np.arange(len(tops) + 1) - 0.5, 0)).tolist()
        return [
            (edges_s[a], edges_s[b], float(np.median(tops[a:b]))) for a, b in stretches(tops > 1).tolist()
        ]

    def weighted(self, segment: Segment, track: Track) -> Segment:
        tiles = _tiles(segment, self.start_s) / np.sqrt(self.levels)
        whitened = _from_tiles(tiles, segment, self.start_s)
        weights = segment.weights / self._along(track, segment)
        strain = np.divide(whitened, np.sqrt(weights), out=np.zeros_like(whitened), where=weights > 0)
        return replace(segment, strain_per_hz=strain, weights=weights)

    def _along(self, track: Track, segment: Segment) -> Floats:
        grid_hz, frames = (
            np.geomspace(segment.band_hz[0], segment.band_hz[-1], _TRACK_POINTS),
            len(self.levels),
        )
        times_s = np.interp(segment.frequencies_hz, grid_hz, track(grid_hz))
        places = (times_s - self.start_s) * frames / self.duration_s, np.arange(len(times_s)) * 2 / frames
        return ndimage.map_coordinates(self.levels**-0.5, places, order=1, mode="nearest") ** -2


def find_noise_levels(scan: Segment, start_s: float) -> NoiseLevels | None:
    """Return None if the noise is stationary, or the segment is too short to tell a stretch from a glitch.

    A level is the median power in a band. A chirp crosses either few of its frequencies in a frame, or all of
    them in a few frames. So only one above an SNR of about 50 raises the level for long.
    """
    if (frames := _frames(scan)) < 2 * _FRAMES:
        return None
    powers = np.abs(_tiles(scan, start_s)) ** 2
    bins_hz = np.arange(powers.shape[1]) * frames / (2 * scan.duration_s)
    is_used = np.interp(bins_hz, scan.frequencies_hz, scan.weights > 0, right=0) == 1
    levels, (low_hz, top_hz) = np.ones(powers.shape), scan.band_hz[[0, -1]]
    while low_hz < top_hz:
        width_hz = max(_NARROWEST_HZ, _WIDTH * low_hz)
        is_inside = (bins_hz >= min(low_hz, top_hz - width_hz)) & (bins_hz <= low_hz + width_hz)
        if len(own := np.flatnonzero(is_inside & is_used)):
            level = _excess(powers[:, own[:: math.ceil(len(own) / _MOST_BINS)]])
            if level.max() > 1:
                levels[:, is_inside] = np.maximum(levels[:, is_inside], level[:, None])
        low_hz += width_hz / 2
    return NoiseLevels(start_s, scan.duration_s, levels) if levels.max() > 1 else None


def _excess(powers: Floats) -> Floats:
    """Return one band's level in each frame. A PSD that is too low throughout is another check's concern."""
    each = np.sort(powers, axis=1)[:, [(powers.shape[1] - 1) // 2, powers.shape[1] // 2]].mean(axis=1) / (
        2 * math.log(2)
    )
    # Nothing is mirrored at the end, where it would make a merger last twice as long.
    lasting = ndimage.median_filter(np.pad(each, (0, _FRAMES)), _FRAMES, mode="mirror")[:-_FRAMES]
    quiet = max(1.0, lasting.min())
    # The scatter of a median of medians of exponentials, in frames and bins that overlap, as simulated.
    scatter = 2.1 / math.sqrt(_FRAMES * powers.shape[1])
    if not (is_noisy := lasting > quiet * math.exp(_SIGMAS * scatter)).any():
        return np.ones(len(each))
    is_noisy = ndimage.binary_dilation(is_noisy)
    return np.where(is_noisy, np.maximum(ndimage.maximum_filter(lasting, 3) / quiet, 1), 1.0)


def _frames(segment: Segment) -> int:
    return max(1, round(segment.duration_s / _STEP_S))


def _window(step: int) -> Floats:
    """Return one whose squares, half overlapping, sum to 1."""
    return np.sin(np.pi * (np.arange(2 * step) + 0.5) / (2 * step)).astype(np.float32)


def _tiles(segment: Segment, start_s: float) -> Complexes:
    """Return the short-time transform of the whitened strain, in which noise has a power of 2."""
    frames = _frames(segment)
    step = fft.next_fast_len(math.ceil(len(segment.weights) / frames))
    moved = segment.whitened * segment.advancing(start_s)
    halves = fft.ifft(moved.astype(np.complex64), frames * step, norm="ortho").reshape(frames, step)
    return fft.fft(np.hstack([np.roll(halves, 1, axis=0), halves]) * _window(step)) / math.sqrt(step)


def _from_tiles(tiles: Complexes, like: Segment, start_s: float) -> Complexes:
    step = tiles.shape[1] // 2
    earlier, later = np.split(fft.ifft(tiles * math.sqrt(step)) * _window(step), 2, axis=1)
    moved = fft.fft((np.roll(earlier, -1, axis=0) + later).ravel(), norm="ortho")[: len(like.weights)]
    return moved * like.advancing(-start_s)
