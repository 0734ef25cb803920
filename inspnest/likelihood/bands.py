"""Overlapping frequency bands, each sampled only as finely as the prior's templates need there.

A chirp spends little time at high frequencies, so a few widely spaced values describe it there
(Morisaki, arXiv:2104.07813). This rests on the templates alone, so it holds for any data.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from inspnest.common.arrays import Floats, Integers
from inspnest.model.waveforms import Waveform

_TAPER_RINGING = 3.5  # a band's edge rings for this many inverse taper widths
_RINGDOWN_CYCLES = 14.0
_WIDEST_TAPER = 0.35  # of the frequency at which it starts
_LEAST_SPAN_IF_CUT_S = 1.0  # an abrupt end is placed to one over this


@dataclass(frozen=True)
class Band:
    """The part of any template in this band lies in the samples first:first + length about its origin."""

    first: int
    length: int
    harmonics: Integers  # its frequencies, in units of the sample rate over `length`
    window: Floats  # at each frequency, the bands' windows sum to one


def design_bands(
    waveform: Waveform,
    extremes: Floats,
    f_low_hz: float,
    f_high_hz: float,
    duration_s: float,
    samples: int,
    reach_s: float = 0.0,
) -> list[Band]:
    """Cover f_low to f_high for the given extreme binaries, in a segment of so many samples.

    The lowest band keeps the segment's full resolution, and so is exact even if templates wrap round.
    The others leave room for a template to be moved by ±`reach_s`.
    """
    grid = np.geomspace(f_low_hz, f_high_hz, 120)
    times = waveform.times_s(extremes, grid)
    before = np.maximum.accumulate(np.maximum(-times.min(axis=0), 0)[::-1])[::-1]
    after = np.maximum.accumulate(np.maximum(times.max(axis=0), 0)[::-1])[::-1]
    rate_hz = samples / duration_s

    # Each band's rising edge: its frequency and width, then the band's first sample and length.
    edges = [(f_low_hz - 1e-6, 1e-9, 0, samples)]
    for index in range(1, len(grid) - 8):
        f_hz, chirp_s = grid[index], before[index]
        last_hz, last_taper_hz, _, last_length = edges[-1]
        # This width balances the frequencies spent on the overlap against those spent on its ringing.
        taper_hz = min(_WIDEST_TAPER * f_hz, math.sqrt(_TAPER_RINGING * f_hz / (chirp_s + 1e-6)))
        ringing_s = _TAPER_RINGING / taper_hz
        early_s = 1.02 * chirp_s + ringing_s + reach_s
        late_s = after[index] + max(ringing_s, _RINGDOWN_CYCLES / f_hz) + reach_s
        spare_s = max(0.0, _LEAST_SPAN_IF_CUT_S - early_s - late_s) if waveform.ends_at_isco else 0.0
        length = fft.next_fast_len(math.ceil((early_s + late_s + spare_s) * rate_hz))
        if length < 0.55 * last_length and f_hz > last_hz + last_taper_hz:
            edges.append((f_hz, taper_hz, -math.ceil((early_s + spare_s / 2) * rate_hz), length))

    # The data are zero above f_high, so the last band can fade out beyond it.
    top_taper_hz = edges[-1][1] if len(edges) > 1 else 1e-9
    tops = [edge[:2] for edge in edges[1:]] + [(max(f_high_hz + 1e-6, sum(edges[-1][:2])), top_taper_hz)]
    bands = []
    for (start_hz, rise_hz, first, length), (end_hz, fall_hz) in zip(edges, tops, strict=True):
        span_s = length / rate_hz
        harmonics = np.arange(math.ceil(start_hz * span_s), math.floor((end_hz + fall_hz) * span_s) + 1)
        frequencies = harmonics / span_s
        window = _step((frequencies - start_hz) / rise_hz) - _step((frequencies - end_hz) / fall_hz)
        bands.append(Band(first, length, harmonics, window))
    return bands


def _step(x: Floats) -> Floats:
    """Rise from 0 to 1 between x = 0 and 1, with two continuous derivatives."""
    x = np.clip(x, 0, 1)
    return x - np.sin(2 * np.pi * x) / (2 * np.pi)
