"""Each detector's complex SNR series near the trigger, for batches of templates.

The series is linear in the template, so the data are folded once into a matrix that takes a
template's values at a few frequencies to the series. A batch is then one matrix product.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from inspnest.arrays import Complexes, Floats
from inspnest.compiled import kernel
from inspnest.data.conditioning import Segment
from inspnest.likelihood.bands import Band, design_bands
from inspnest.model.waveforms import Waveform

TAPS = 8
_FRACTIONS = 512  # interpolation rounds a time to this fraction of a sample
_OVERSAMPLING = 1.5  # complex samples a second, over f_high
_STRAIN_UNIT = 1e-21  # the square of strain itself would underflow single precision


class TimeGrid(NamedTuple):
    """The times of a series, counted from the trigger, and how to interpolate between them."""

    start_s: float
    rate_hz: float
    taps: Complexes  # (fractions + 1, TAPS)


@kernel
def interpolate(series: Complexes, position: float, grid: TimeGrid) -> complex:
    """Return the series at a position in samples, which is at least TAPS / 2 from either end."""
    index = int(position)
    taps = grid.taps[int((position - index) * _FRACTIONS + 0.5)]
    near = series[index + 1 - TAPS // 2 :]
    total = taps[0] * near[0]
    for tap in range(1, TAPS):
        total += taps[tap] * near[tap]
    return complex(total)


class MatchedFilter:
    """Filters a network's segments for arrival times within ±`reach_s` of the trigger."""

    def __init__(
        self, segments: Sequence[Segment], waveform: Waveform, extremes: Floats, reach_s: float
    ) -> None:
        self._waveform = waveform
        duration_s = segments[0].duration_s
        used_hz = segments[0].frequencies_hz[np.any([segment.weights > 0 for segment in segments], axis=0)]
        samples = fft.next_fast_len(math.ceil(_OVERSAMPLING * max(used_hz[-1], 512.0) * duration_s))
        rate_hz = samples / duration_s
        half = math.ceil(reach_s * rate_hz) + TAPS // 2 + 1
        bands = design_bands(waveform, extremes, used_hz[0], used_hz[-1], duration_s, samples)

        frequencies = np.concatenate([band.harmonics * rate_hz / band.length for band in bands])
        order = np.argsort(frequencies, kind="stable")
        self.frequencies_hz = frequencies[order]
        self._matrices, self._norm_weights = {}, {}
        for segment in segments:
            filtered = fft.ifft(
                segment.weights * segment.strain_per_hz * _STRAIN_UNIT, samples, norm="forward"
            )
            inverse = fft.ifft(segment.weights * _STRAIN_UNIT**2, samples, norm="forward")
            matrix = np.vstack(
                [_fold(filtered, band, band.first - half, 2 * half + 1, -half) for band in bands]
            )
            # |h|² has no chirp, so it is centred on zero time.
            weights = np.vstack([_fold(inverse, band, -(band.length // 2), 1, 0) for band in bands])
            self._matrices[segment.detector] = matrix[order]
            self._norm_weights[segment.detector] = weights[order, 0].real.astype(float)

        power = np.abs(waveform.templates(extremes, self.frequencies_hz) / _STRAIN_UNIT) ** 2
        power *= np.abs(sum(self._norm_weights.values()))
        typical = np.mean(power / (power.sum(axis=1, keepdims=True) + 1e-300), axis=0)
        self.grid = TimeGrid(-half / rate_hz, rate_hz, _best_taps(self.frequencies_hz / rate_hz, typical))

    def filter(self, binaries: Floats, detectors: Sequence[str]) -> tuple[Complexes, Floats]:
        """Return the SNR series, (detectors, binaries, times), and the face-on, overhead SNRs at 1 Mpc.

        The series is Σ weights d conj(h) exp(2πift) / σ, where σ² = (h|h).
        """
        templates = self._waveform.templates(binaries, self.frequencies_hz)
        templates *= 1 / _STRAIN_UNIT
        power = templates.real**2 + templates.imag**2
        norms = np.sqrt(np.maximum([power @ self._norm_weights[name] for name in detectors], 1e-30))
        conjugates = templates.astype(np.complex64).conj()
        series = np.stack([conjugates @ self._matrices[name] for name in detectors])
        series *= (1 / norms).astype(np.float32)[:, :, None]
        return series, norms


def _fold(series: Complexes, band: Band, start: int, shifts: int, first_shift: int) -> Complexes:
    """Return a sliding Fourier transform of the periodic series: (the band's frequencies, shifts).

    Column i transforms the band's length of samples from start + i, with time counted from
    first_shift + i. Each column follows from the last by one sample in and one out.
    """
    stretch = series.take(np.arange(start, start + band.length + shifts), mode="wrap")
    turns = np.exp(2j * np.pi * np.arange(band.length) / band.length)
    first = fft.fft(stretch[: band.length])[band.harmonics % band.length]
    folded = np.empty((len(band.harmonics), shifts), dtype=np.complex64)
    scale = turns[band.harmonics * (first_shift - start) % band.length]
    scale *= band.window / band.length
    changes = stretch[band.length :] - stretch[:shifts]
    _slide(first, changes, turns[band.harmonics % band.length], scale, folded)
    return folded


@kernel
def _slide(first: Complexes, changes: Complexes, turns: Complexes, scale: Complexes, out: Complexes) -> None:
    for row in range(len(first)):
        value = first[row]
        for shift in range(len(changes)):
            out[row, shift] = value * scale[row]
            value = (value + changes[shift]) * turns[row]


def _best_taps(cycles_per_sample: Floats, power: Floats) -> Complexes:
    """Return the least-squares interpolation filters for a series with this power spectrum."""
    root = np.sqrt(power + 1e-6 / len(power))[:, None]
    offsets = np.arange(1 - TAPS // 2, 1 + TAPS // 2)
    known = root * np.exp(2j * np.pi * np.outer(cycles_per_sample, offsets))
    # The taps vary smoothly with the fraction, so a polynomial through a few fills in the rest.
    few = np.linspace(0, 1, 11)
    wanted = root * np.exp(2j * np.pi * np.outer(cycles_per_sample, few))
    taps = np.linalg.lstsq(known, wanted, rcond=1e-5)[0].T
    fit = np.polynomial.polynomial.polyfit(few - 0.5, taps, len(few) - 1)
    every = np.polynomial.polynomial.polyval(np.linspace(-0.5, 0.5, _FRACTIONS + 1), fit)
    return np.ascontiguousarray(every.T, dtype=np.complex64)
