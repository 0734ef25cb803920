"""Estimating a PSD from the strain around a trigger.

Welch's average is taken over the parts of a spectrogram that hold no glitch or signal. A few tens of
seconds leave it noisy, which would cost SNR, so it is smoothed between its lines. It is then scaled to
the noise at the trigger (Zackay et al., arXiv:1908.05644).
"""

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage
from scipy.special import gammainccinv

from inspnest.common.arrays import Floats
from inspnest.conditioning.filtered_bands import without_filtered_bands
from inspnest.conditioning.filters import high_pass, running_median, tukey
from inspnest.conditioning.transform import whiten
from inspnest.errors import DataError
from inspnest.model.spectra import Spectrum
from inspnest.model.strain import Strain, stretches

ENOUGH_S = 12.0  # from less, the spectrum is rough
_LEAST_S = 4.0
# A rough spectrum adds this over its seconds to an SNR's variance, as measured in simulated noise.
_ROUGHNESS_S = 0.4
_SETTLING_S = 0.5  # dropped at each end of a stretch, where the high-pass filter rings
_ROLL_OFF_S = 0.4  # as the segment's, so that lines leak alike
_SIGNAL_S = (-0.5, 0.25)
_LINE_P = 0.003
# A Gaussian of this width averages 2√π times as long, or 18 s, which measures the noise power to about 3%.
_DRIFT_WIDTH_S = 5.0
# Whitening makes a sample this many times the noise ring for seconds, so it is cut out first.
_SPIKE, _SPIKE_HALF_S, _MOST_SPIKES = 30.0, 1.0, 6
_DRIFT_CLIP = 4.0
_AROUND_S, _ALIKE, _LEVEL_BINS = 24.0, 2.0, 256  # within that of the trigger; a ratio of powers
_FLOOR_HZ = 4.0  # on each side, over which the median is the PSD without its lines


def estimate_spectrum(strain: Strain, gps_time: float, f_low_hz: float, f_high_hz: float) -> Spectrum:
    values, trigger_s = _filtered(strain, f_low_hz), gps_time - strain.start_gps
    count, starts, covered_s = _choose_windows(values, strain.rate_hz, trigger_s)
    length_s = count / strain.rate_hz
    frequencies = fft.rfftfreq(count, 1 / strain.rate_hz)
    band = slice(frequencies.searchsorted(f_low_hz - 1, "right"), frequencies.searchsorted(f_high_hz + 1))
    window = tukey(count, 2 * _ROLL_OFF_S / length_s)
    faded = sliding_window_view(values.astype(np.float32), count)[starts]
    faded *= window.astype(np.float32)
    powers = np.abs(fft.rfft(faded)[:, band]).astype(float) ** 2
    if powers.shape[1] < 32 or np.mean(powers > 0, axis=0).min() < 0.5:
        raise DataError(f"the strain has no noise above {f_low_hz:g} Hz to estimate a spectrum (PSD) from")
    is_alike = _like_the_triggers(powers, (np.array(starts) + count / 2) / strain.rate_hz - trigger_s)
    powers, covered_s = powers[is_alike], covered_s * float(is_alike.mean())
    power = _smooth(_quiet_mean(powers), covered_s / length_s) * 2 / (strain.rate_hz * np.sum(window**2))
    spectrum = without_filtered_bands(Spectrum(frequencies[band], power), strain.rate_hz / 2)
    drift = _drift(values, strain.rate_hz, trigger_s, spectrum)
    roughness = 1 + _ROUGHNESS_S / covered_s if covered_s < ENOUGH_S else 1.0
    scaled = np.asarray(spectrum.power_per_hz * drift * roughness, dtype=float)
    return replace(spectrum, power_per_hz=scaled, origin="estimated", estimated_from_s=covered_s, drift=drift)


def _filtered(strain: Strain, f_low_hz: float) -> Floats:
    values, edge = np.full(len(strain.values), np.nan), round(_SETTLING_S * strain.rate_hz)
    for first, last in stretches(np.isfinite(strain.values)):
        if last - first > 4 * edge:
            filtered = high_pass(strain.values[first:last], 0.75 * f_low_hz, strain.rate_hz)
            values[first + edge : last - edge] = filtered[edge:-edge]
    return values


def _choose_windows(values: Floats, rate_hz: float, trigger_s: float) -> tuple[int, list[int], float]:
    """Return the windows' length, their first samples and the seconds covered.

    They avoid the merger, as a signal in the spectrum would lower its own SNR. Short strain gets short ones.
    """
    beside = np.isfinite(values)
    usual_s = 8.0 if beside.sum() > 120 * rate_hz else 4.0
    beside[slice(*(max(0, round((trigger_s + offset_s) * rate_hz)) for offset_s in _SIGNAL_S))] = False
    for length_s, least_s in ((usual_s, ENOUGH_S), (2.0, _LEAST_S)):
        count = round(length_s * rate_hz)
        spans = [(first, last) for first, last in stretches(beside).tolist() if last - first >= count]
        covered = sum(last - first for first, last in spans)
        if covered >= least_s * rate_hz:
            step = np.clip(covered / 48, count / 8, count / 2)
            places = (np.linspace(a, b - count, 1 + math.ceil((b - a - count) / step)) for a, b in spans)
            return count, np.concatenate([*places]).astype(int).tolist(), covered / rate_hz
    raise DataError(
        f"too little good strain to estimate a noise spectrum (PSD), which takes about {_LEAST_S + 2:g} s; "
        "give more, or a PSD in [data.psd]"
    )


def _like_the_triggers(powers: Floats, times_s: Floats) -> np.ndarray:
    """Choose the windows whose broadband noise is as it is around the trigger, if those are the fewer.

    `_quiet_mean` copes with a minority of others. With a majority it would mix the two kinds of noise.
    """
    some = powers[:, :: math.ceil(powers.shape[1] / _LEVEL_BINS)]
    levels = np.median(some / _quantile(some, 0.4), axis=1)
    own = np.quantile(levels[np.abs(times_s) <= max(_AROUND_S, np.abs(times_s).min())], 0.3)
    is_alike = (own / _ALIKE < levels) & (levels < own * _ALIKE)
    return is_alike if 0 < is_alike.mean() < 0.5 else np.ones(len(levels), dtype=bool)


def _quiet_mean(powers: Floats) -> Floats:
    """Average each frequency over the windows that have no excess around it."""
    ratios, loud = (powers / _quantile(powers, 0.4)).astype(np.float32), np.zeros(powers.shape, dtype=bool)
    for half in (6, 48):
        local = _running_mean(ratios, half)
        # Over n independent frequencies, the mean's relative scatter is 1/√n.
        excess = local > _quantile(local, 0.3) * (1 + 5.5 / math.sqrt(1.5 * half))
        rows = excess.any(axis=1)
        loud[rows] |= ndimage.maximum_filter1d(excess[rows], half + 1)
    loud &= ~loud.all(axis=0)
    return np.einsum("ij,ij->j", powers, ~loud) / np.sum(~loud, axis=0)


def _quantile(rows: Floats, share: float) -> Floats:
    """Return each column's. Sorting so few rows is several times quicker than NumPy's partition."""
    ordered, (whole, part) = np.sort(rows, axis=0), divmod(share * (len(rows) - 1), 1)
    return (1 - part) * ordered[int(whole)] + part * ordered[min(int(whole) + 1, len(rows) - 1)]


def _smooth(power: Floats, averages: float) -> Floats:
    """Replace all but the lines by a mean over enough neighbours to be good to a tenth."""
    half = int(np.clip(round(60 / averages), 2, 12))
    floor = np.exp(_running_mean(np.log(running_median(power, half)), half // 2))
    is_line = power > floor * gammainccinv(averages, _LINE_P) / gammainccinv(averages, 0.5)
    is_line = ndimage.maximum_filter1d(is_line, 3)
    sums, counts = (_running_mean(each * ~is_line, half) for each in (power / floor, np.ones(len(power))))
    floor *= np.divide(sums, counts, out=np.ones(len(power)), where=counts > 1e-9)
    return np.where(is_line, np.maximum(power, floor), floor)


def _running_mean(values: Floats, half: int) -> Floats:
    return ndimage.uniform_filter1d(values, 2 * half + 1, mode="mirror")


def _drift(values: Floats, rate_hz: float, trigger_s: float, spectrum: Spectrum) -> float:
    """Return the noise power near the trigger over the spectrum's, weighted as an inspiral weighs it."""
    powers, times_s, frequencies = _whitened_tiles(values, rate_hz, trigger_s, spectrum)
    in_time = np.exp(-((times_s / _DRIFT_WIDTH_S) ** 2) / 2) * (
        (times_s < _SIGNAL_S[0]) | (times_s > _SIGNAL_S[1])
    )
    weights = np.outer(in_time, frequencies ** (-7 / 3) * spectrum.inverse(frequencies))
    if not weights.any():
        return 1.0
    weights /= weights.sum()
    level = np.quantile(powers, 0.5, weights=weights, method="inverted_cdf") / math.log(2)
    mean_below_clip = 1 - _DRIFT_CLIP / math.expm1(_DRIFT_CLIP)  # of an exponential distribution
    for _ in range(4):
        level = np.average(powers, weights=weights * (powers <= _DRIFT_CLIP * level)) / mean_below_clip
    return float(level)


def _whitened_tiles(
    values: Floats, rate_hz: float, trigger_s: float, spectrum: Spectrum
) -> tuple[Floats, Floats, Floats]:
    """Return the power in quarter-second tiles, which is 1 on average, with their times and frequencies.

    Around a line the PSD holds the window's leakage, so the whitened strain is too quiet there. Each
    frequency is therefore weighted as in a matched filter, which gives lines next to no weight.
    """
    count, fine_hz = round(rate_hz / 4), spectrum.frequencies_hz
    half = round(_FLOOR_HZ / (fine_hz[1] - fine_hz[0]))
    shares = np.minimum(running_median(spectrum.power_per_hz, half) / spectrum.power_per_hz, 1)
    weighted = replace(spectrum, power_per_hz=spectrum.power_per_hz / shares)
    window, frequencies = np.hanning(count), fft.rfftfreq(count, 1 / rate_hz)
    band = (frequencies > spectrum.frequencies_hz[0] + 4) & (frequencies < spectrum.frequencies_hz[-1] - 4)
    offsets = np.arange(-2 * half, 2 * half + 1) * (fine_hz[1] - fine_hz[0]) * count / rate_hz
    response = (np.sinc(offsets) + (np.sinc(offsets - 1) + np.sinc(offsets + 1)) / 2) ** 2  # a tile's
    in_tiles = np.convolve(np.pad(shares, 2 * half, mode="edge"), response / response.sum(), "valid")
    expected = np.interp(frequencies[band], fine_hz, in_tiles) * rate_hz * np.sum(window**2) / 2
    start, end = (max(0, math.ceil((trigger_s + way * 2.5 * _DRIFT_WIDTH_S) * rate_hz)) for way in (-1, 1))
    powers, times_s = [np.empty((0, band.sum()))], [np.empty(0)]
    for first, white in _whitened_stretches(values[start:end], rate_hz, weighted):
        tiles = sliding_window_view(white, count)[:: count // 2]
        powers.append(np.abs(fft.rfft(tiles * window.astype(np.float32))[:, band]) ** 2 / expected)
        times_s.append((start + first + count // 2 * (1 + np.arange(len(tiles)))) / rate_hz - trigger_s)
    return np.concatenate(powers), np.concatenate(times_s), frequencies[band]


def _whitened_stretches(values: Floats, rate_hz: float, spectrum: Spectrum) -> list[tuple[int, Floats]]:
    """Return the first sample and the whitened strain of each stretch that lies clear of gaps and spikes."""
    edge, half = round(rate_hz), round(_SPIKE_HALF_S * rate_hz)
    pending, clean, spikes = stretches(np.isfinite(values)).tolist(), [], 0
    while pending:
        first, last = pending.pop()
        if last - first <= 3 * edge:
            continue
        white = whiten(values[first:last], rate_hz, spectrum)
        peak = int(np.abs(white).argmax())
        if abs(white[peak]) < _SPIKE * math.sqrt(rate_hz / 2):  # noise has at most that root as its rms
            clean.append((first + edge, white[edge:-edge]))
        elif (spikes := spikes + 1) <= _MOST_SPIKES:
            pending += [[first, first + peak - half], [first + peak + half, last]]
    return clean
