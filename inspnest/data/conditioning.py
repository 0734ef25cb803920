"""From strain and a noise spectrum to the frequency-domain segment that the likelihood sees."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from inspnest.arrays import Complexes, Floats
from inspnest.data.filters import high_pass, tukey
from inspnest.data.spectra import Spectrum
from inspnest.data.strain import Strain
from inspnest.errors import DataError
from inspnest.model.profiles import Analysis

# The high-pass filter's ringing falls by e^−50 in this many cycles of f_low.
_SETTLING_CYCLES = 60


@dataclass(frozen=True)
class Segment:
    """One detector's data at the frequencies k / duration, from zero up to f_high."""

    detector: str
    duration_s: float
    strain_per_hz: Complexes  # with time counted from the trigger
    weights: Floats  # 4 Δf / S inside the band and zero outside: (a|b) = Re Σ weights conj(a) b

    @property
    def frequencies_hz(self) -> Floats:
        return np.arange(len(self.weights)) / self.duration_s


def span_needed(analysis: Analysis, gps_time: float) -> tuple[float, float]:
    """Return the GPS span to read: the segment, and room for the filter to settle if there is any."""
    end, padding = gps_time + analysis.post_trigger, _SETTLING_CYCLES / analysis.f_low
    return end - analysis.duration - padding, end + padding


def condition(
    detector: str, strain: Strain, spectrum: Spectrum, analysis: Analysis, gps_time: float
) -> tuple[Segment, list[str]]:
    """High-pass, cut, taper and transform the strain. Return the segment and any warnings."""
    count = round(analysis.duration * strain.rate_hz)
    if abs(count - analysis.duration * strain.rate_hz) > 1e-6:
        raise DataError(f"{analysis.duration:g} s is not a whole number of samples at {strain.rate_hz:g} Hz")
    if analysis.f_low >= strain.rate_hz / 2:
        raise DataError(f"strain sampled at {strain.rate_hz:g} Hz holds nothing above {analysis.f_low:g} Hz")
    trigger_s = gps_time - strain.start_gps
    first = round((trigger_s + analysis.post_trigger) * strain.rate_hz) - count
    lowest, highest = _good_stretch(strain, first, first + count)

    filtered = high_pass(strain.values[lowest:highest], 0.75 * analysis.f_low, strain.rate_hz)
    # The window leaves a signal whole, so nothing is rescaled for the noise power that it removes.
    tapered = filtered[first - lowest :][:count] * tukey(count, 2 * analysis.roll_off / analysis.duration)

    frequencies = np.arange(math.floor(analysis.f_high * analysis.duration + 1e-9) + 1) / analysis.duration
    transformed = fft.rfft(tapered)[: len(frequencies)] / strain.rate_hz
    transformed = np.pad(transformed, (0, len(frequencies) - len(transformed)))
    transformed *= np.exp(2j * np.pi * frequencies * (trigger_s - first / strain.rate_hz))

    wanted = frequencies >= analysis.f_low - 1e-9
    inverse = spectrum.inverse(frequencies) * (wanted & (frequencies <= strain.rate_hz / 2))
    used = frequencies[inverse > 0]
    if len(used) < 2:
        raise DataError(f"the noise spectrum has no power from {analysis.f_low:g} to {analysis.f_high:g} Hz")
    warnings = []
    if len(used) < wanted.sum():
        warnings.append(
            f"{detector}: the band was narrowed to {len(used)} of its {wanted.sum()} frequencies, from "
            f"{used[0]:g} to {used[-1]:g} Hz; the noise spectrum or the sample rate leaves out the rest"
        )
    return Segment(detector, analysis.duration, transformed, 4 / analysis.duration * inverse), warnings


def _good_stretch(strain: Strain, first: int, last: int) -> tuple[int, int]:
    """Return the limits of the unbroken strain around the samples first:last."""
    start_gps, end_gps = (strain.start_gps + index / strain.rate_hz for index in (first, last))
    span = f"the segment from GPS {start_gps:.2f} to {end_gps:.2f}"
    if first < 0 or last > len(strain.values):
        raise DataError(f"the strain does not cover {span}")
    bad = np.flatnonzero(~np.isfinite(strain.values))
    if np.any((bad >= first) & (bad < last)):
        raise DataError(f"the strain has a gap or NaN in {span}")
    zero = strain.values == 0
    if zero[first:last].mean() > 0.5 or np.ptp(strain.values[first:last]) == 0:
        raise DataError(f"the strain is zero or constant in {span}")
    return int(bad[bad < first].max(initial=-1)) + 1, int(bad[bad >= last].min(initial=len(zero)))
