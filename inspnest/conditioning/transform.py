"""From strain and a PSD to the frequency-domain segment that the likelihood uses."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from inspnest.common.arrays import Floats, phasors
from inspnest.conditioning.filters import high_pass, tukey
from inspnest.errors import DataError
from inspnest.model.profiles import SETTLING_CYCLES, Analysis
from inspnest.model.segment import Segment
from inspnest.model.spectra import Spectrum
from inspnest.model.strain import Span, Strain, stretches

_LEAST_BEFORE_S, _LEAST_AFTER_S = 1.5, 0.75
_EDGE_S = 0.25  # left out of a shortened segment, where the filter rings most
NEEDED_AROUND_S = _LEAST_BEFORE_S + _EDGE_S, _LEAST_AFTER_S + _EDGE_S  # of unbroken strain
_SHORTEST_ZEROS_S = 1 / 32
_LEAKED = 1.5  # times the given power


def blank_zeros(strain: Strain, gps_time: float, gates: Sequence[Span], *, is_noisy: bool) -> Strain:
    """Treat runs of zeros as gaps, but for gates. If the strain may be free of noise, none is a gap."""
    runs = strain.start_gps + stretches(strain.values == 0) / strain.rate_hz
    runs = runs[runs[:, 1] - runs[:, 0] >= _SHORTEST_ZEROS_S]
    at_trigger = (runs[:, 0] <= gps_time - 0.1) & (gps_time + 0.1 < runs[:, 1])
    if at_trigger.any():
        raise DataError(f"the strain is zero at GPS {gps_time:.2f}")
    gaps = [(a, b) for a, b in runs.tolist() if not any(start <= a and b <= end for start, end in gates)]
    return strain.without(gaps) if is_noisy and gaps else strain


def room(strain: Strain, analysis: Analysis, gps_time: float, *, may_shorten: bool) -> tuple[float, float]:
    """Return how many seconds of the segment before and after the trigger have unbroken strain."""
    first, last = _good_stretch(strain, gps_time)
    trigger_s, slack_s = gps_time - strain.start_gps, 0.5 / strain.rate_hz
    have = trigger_s - first / strain.rate_hz, last / strain.rate_hz - trigger_s
    wanted = analysis.duration - analysis.post_trigger, analysis.post_trigger
    before_s, after_s = (w if h > w - slack_s else h - _EDGE_S for h, w in zip(have, wanted, strict=True))
    least = (min(wanted[0], _LEAST_BEFORE_S), min(wanted[1], _LEAST_AFTER_S)) if may_shorten else wanted
    if before_s < least[0] or after_s < least[1]:
        needed = [min(whole_s, least_s + _EDGE_S) for whole_s, least_s in zip(wanted, least, strict=True)]
        raise DataError(
            f"the strain does not cover the segment: it is unbroken for {have[0]:.2f} s before the trigger "
            f"and {have[1]:.2f} s after it, and {needed[0]:g} s and {needed[1]:g} s are needed"
        )
    return before_s, after_s


def condition(
    detector: str,
    strain: Strain,
    spectrum: Spectrum,
    analysis: Analysis,
    gps_time: float,
    room_s: tuple[float, float] | None = None,
    *,
    whiten_first: bool = False,
) -> Segment:
    """High-pass, cut, taper and transform the strain. A segment with too little `room` is padded.

    The window turns a strong line into bursts at the segment's ends. They do a template no harm, but
    would pass for glitches; with `whiten_first` the lines are flattened before it is applied.
    """
    before_s, after_s = room_s or room(strain, analysis, gps_time, may_shorten=False)
    count = round(analysis.duration * strain.rate_hz)
    if abs(count - analysis.duration * strain.rate_hz) > 1e-3:
        raise DataError(f"{analysis.duration:g} s is not a whole number of samples at {strain.rate_hz:g} Hz")
    if analysis.f_low >= strain.rate_hz / 2:
        raise DataError(f"strain sampled at {strain.rate_hz:g} Hz holds nothing above {analysis.f_low:g} Hz")
    trigger_s, settling = (
        gps_time - strain.start_gps,
        round(SETTLING_CYCLES / analysis.f_low * strain.rate_hz),
    )
    lowest, highest = _good_stretch(strain, gps_time)
    last = min(highest, round((trigger_s + after_s) * strain.rate_hz))
    first = max(lowest, last - round((before_s + after_s) * strain.rate_hz))
    if np.ptp(strain.values[first:last]) == 0:
        raise DataError(f"the strain is constant around GPS {gps_time:.2f}")
    lowest, highest = max(lowest, first - settling), min(highest, last + settling)

    filtered = high_pass(strain.values[lowest:highest], 0.75 * analysis.f_low, strain.rate_hz)
    if whiten_first:
        filtered = whiten(filtered, strain.rate_hz, spectrum, analysis.f_low)
    # The window leaves a signal whole, so nothing is rescaled for the noise power that it removes.
    window = tukey(last - first, 2 * analysis.roll_off / (before_s + after_s))
    tapered = filtered[first - lowest : last - lowest] * window

    frequencies = np.arange(math.floor(analysis.f_high * analysis.duration + 1e-9) + 1) / analysis.duration
    transformed = fft.rfft(tapered, count)[: len(frequencies)] / strain.rate_hz
    transformed = np.pad(transformed, (0, len(frequencies) - len(transformed)))
    transformed *= phasors(len(frequencies), (trigger_s - first / strain.rate_hz) / analysis.duration)

    wanted = (frequencies >= analysis.f_low - 1e-9) & (frequencies <= strain.rate_hz / 2)
    inverse = spectrum.inverse(frequencies) * wanted
    if np.count_nonzero(inverse) < 2:
        raise DataError(
            f"the noise spectrum (PSD) has no power from {analysis.f_low:g} to {analysis.f_high:g} Hz"
        )
    is_clean: np.ndarray | bool = True
    if not whiten_first and spectrum.origin != "estimated":
        lowered = _with_leakage(inverse, spectrum, analysis, before_s + after_s)
        inverse, is_clean = (lowered, True) if analysis.inpaint else (inverse, lowered == inverse)
    if whiten_first:
        transformed *= np.divide(1, np.sqrt(inverse), out=np.zeros(len(inverse)), where=inverse > 0)
    return Segment(
        detector, analysis.duration, transformed, 4 / analysis.duration * inverse, is_clean=is_clean
    )


def _with_leakage(inverse: Floats, spectrum: Spectrum, analysis: Analysis, filled_s: float) -> Floats:
    """Lower 1/S where our window leaks more of a strong line than the given PSD allows for.

    The spill would pass for a glitch at the segment's ends. Our own estimates hold it already.
    """
    size = fft.next_fast_len(4 * len(inverse), real=True)  # twice as long as the segment, and twice as fine
    frequencies = np.arange(size // 2 + 1) / (2 * analysis.duration)
    known = spectrum.inverse(frequencies) * (frequencies >= analysis.f_low)
    power = np.divide(1, known, out=np.zeros(len(known)), where=known > 0)
    window = tukey(round(size * filled_s / (2 * analysis.duration)), 2 * analysis.roll_off / filled_s)
    overlaps = fft.irfft(np.abs(fft.rfft(window, size)) ** 2, size)
    spread = fft.rfft(fft.irfft(power, size) * overlaps / overlaps[0]).real[: 2 * len(inverse) : 2]
    return np.divide(1, spread, out=inverse.copy(), where=spread * inverse > _LEAKED)


def whiten(values: Floats, rate_hz: float, spectrum: Spectrum, f_low_hz: float = 0.0) -> Floats:
    """Divide by the amplitude spectrum. The values are faded in and out first, over up to a second."""
    size = fft.next_fast_len(len(values), real=True)
    frequencies = fft.rfftfreq(size, 1 / rate_hz)
    faded = values * tukey(len(values), min(0.2, 2 * rate_hz / len(values)))
    transformed = fft.rfft(faded.astype(np.float32), size)
    transformed *= np.sqrt(spectrum.inverse(frequencies)) * (frequencies >= f_low_hz)
    return fft.irfft(transformed, size)[: len(values)]


def _good_stretch(strain: Strain, gps_time: float) -> tuple[int, int]:
    """Return the limits of the unbroken samples around a time."""
    at = (gps_time - strain.start_gps) * strain.rate_hz
    if not 0 <= at < len(strain.values):
        raise DataError(f"the strain does not cover GPS {gps_time:.2f}")
    if (is_good := np.isfinite(strain.values)).all():
        return 0, len(is_good)
    for first, last in stretches(is_good).tolist():
        if first <= at < last:
            return first, last
    raise DataError(f"the strain has a gap or NaN, or is marked as bad, at GPS {gps_time:.2f}")
