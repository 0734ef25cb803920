"""Simulated strain: coloured Gaussian noise, signals and glitches."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import lalsimulation
import numpy as np
from scipy import fft

from inspnest.common.arrays import Complexes, Floats
from inspnest.model.glitches import DrawnComponent
from inspnest.model.source import Source
from inspnest.model.spectra import Spectrum
from inspnest.model.strain import Strain
from inspnest.model.waveforms import Waveform

_NOISE_CURVES = {
    "advanced": (lalsimulation.SimNoisePSDaLIGOZeroDetHighPower, 10.0),
    "initial": (lalsimulation.SimNoisePSDiLIGOSRD, 35.0),
    "initial Virgo": (lalsimulation.SimNoisePSDVirgo, 35.0),
}


def design_spectrum(era: str = "advanced", f_high_hz: float = 1024.0) -> Spectrum:
    """Return LIGO's design noise in the "advanced" or "initial" era, or that of "initial Virgo"."""
    curve, f_low_hz = _NOISE_CURVES[era]
    frequencies = np.arange(f_low_hz, f_high_hz + 0.1, 0.25)
    return Spectrum(frequencies, np.array([curve(f) for f in frequencies]))


def silence(start_gps: float, duration_s: float, rate_hz: float = 2048.0) -> Strain:
    return Strain(start_gps, rate_hz, np.zeros(round(duration_s * rate_hz)))


def add_noise(strain: Strain, spectrum: Spectrum, rng: np.random.Generator) -> Strain:
    """Add stationary Gaussian noise, over the frequencies that the spectrum covers."""
    power = np.interp(_frequencies(strain), spectrum.frequencies_hz, spectrum.power_per_hz, left=0, right=0)
    white = fft.rfft(rng.standard_normal(len(strain.values)))
    return _add(strain, white * np.sqrt(power / (2 * strain.rate_hz)))


def add_signal(strain: Strain, detector: str, source: Source, waveform: Waveform) -> Strain:
    return add_faded(
        strain,
        lambda band_hz: source.strain(waveform, detector, band_hz, strain.start_gps),
        waveform.f_ref_hz,
    )


def add_faded(strain: Strain, signal_at: Callable[[Floats], Complexes], start_hz: float) -> Strain:
    """Add a signal, fading in over the tenth below a frequency. One longer than the strain wraps round it."""
    frequencies = _frequencies(strain)
    fade = np.sin(np.pi / 2 * np.clip(10 * frequencies / start_hz - 9, 0, 1)) ** 2
    signal = np.zeros(len(frequencies), dtype=complex)
    signal[fade > 0] = signal_at(frequencies[fade > 0])
    return _add(strain, signal * fade)


def add_blip(
    strain: Strain, spectrum: Spectrum, gps_time: float, snr: float, centre_hz: float = 80.0
) -> Strain:
    """Add a blip-like glitch: a few cycles, Gaussian in ln f, of the given optimal SNR."""
    frequencies = _frequencies(strain)
    inverse = spectrum.inverse(frequencies)
    shape = np.exp(-2 * np.log(np.maximum(frequencies, 1e-3) / centre_hz) ** 2) * (inverse > 0)
    shape *= snr / np.sqrt(4 * frequencies[1] * np.sum(shape**2 * inverse))
    return _add(strain, shape * np.exp(-2j * np.pi * frequencies * (gps_time - strain.start_gps)))


def add_glitch(
    strain: Strain,
    spectrum: Spectrum,
    gps_time: float,
    components: Sequence[DrawnComponent],
    band_hz: tuple[float, float],
) -> Strain:
    """Add components about a time. Each has its SNR within the band, and fades out below it."""
    return _add(strain, _sum_of(components, strain, spectrum, gps_time, band_hz)[0])


def add_burst(
    strain: Strain,
    spectrum: Spectrum,
    detector: str,
    source: Source,
    components: Sequence[DrawnComponent],
    band_hz: tuple[float, float],
) -> Strain:
    """Add components as a wave from the source's direction. Face-on and overhead at 1 Mpc, their SNR is 1."""
    amplitude, delay_s = source.projection(detector)
    wave, snr = _sum_of(components, strain, spectrum, source.geocent_time + delay_s, band_hz)
    return _add(strain, amplitude * wave / snr)


def _sum_of(
    components: Sequence[DrawnComponent],
    strain: Strain,
    spectrum: Spectrum,
    gps_time: float,
    band_hz: tuple[float, float],
) -> tuple[Complexes, float]:
    """Return their strain and its SNR."""
    frequencies = _frequencies(strain)
    fade = np.sin(np.pi / 2 * np.clip(5 * frequencies / band_hz[0] - 4, 0, 1)) ** 2
    is_in_band = (frequencies >= band_hz[0]) & (frequencies <= band_hz[1])
    weights = 4 * frequencies[1] * spectrum.inverse(frequencies) * is_in_band
    total = np.zeros(len(frequencies), dtype=complex)
    for component in components:
        shape = component.shape.amplitudes(np.maximum(frequencies, band_hz[0] / 2))[0] * fade
        turn = np.exp(-2j * np.pi * frequencies * (gps_time - strain.start_gps + component.time_s))
        total += component.snr * turn * shape / np.sqrt(weights @ shape**2)
    return total, float(np.sqrt(weights @ np.abs(total) ** 2))


def _frequencies(strain: Strain) -> Floats:
    return fft.rfftfreq(len(strain.values), 1 / strain.rate_hz)


def _add(strain: Strain, strain_per_hz: Complexes) -> Strain:
    return replace(
        strain, values=strain.values + fft.irfft(strain_per_hz, len(strain.values)) * strain.rate_hz
    )
