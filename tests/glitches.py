"""Glitches of several shapes, scaled to an optimal SNR."""

from dataclasses import replace

import numpy as np


def _sine_gaussian(t, frequency, quality):
    return np.exp(-((2 * np.pi * frequency * t / quality) ** 2)) * np.sin(2 * np.pi * frequency * t)


def _noise_burst(t, rng):
    noise, f = np.fft.rfft(rng.standard_normal(len(t))), np.fft.rfftfreq(len(t), t[1] - t[0])
    return np.fft.irfft(noise * (f > 40) * (f < 400), len(t)) * np.exp(-((t / 0.05) ** 2))


def _tomte(t, _):
    scaled = t / 0.008
    return (1 - 2 * scaled**2) * np.exp(-(scaled**2))


SHAPES = {
    "blip": lambda t, rng: _sine_gaussian(t, rng.uniform(60, 150), 3),
    "tomte": _tomte,
    "spike": lambda t, _: np.exp(-((t / 0.002) ** 2)),
    "ring": lambda t, rng: _sine_gaussian(t, rng.uniform(50, 250), rng.uniform(15, 50)),
    "burst": _noise_burst,
    "arch": lambda t, _: np.exp(-((t / 0.25) ** 2)) * np.sin(2 * np.pi * (38 * t - 25 * t**3)),
    "whistle": lambda t, _: np.exp(-((t / 0.08) ** 2)) * np.sin(2 * np.pi * (250 * t - 400 * t**2)),
}


def optimal_snr(values, rate_hz, spectrum):
    f = np.fft.rfftfreq(len(values), 1 / rate_hz)
    power = np.abs(np.fft.rfft(values) / rate_hz) ** 2
    return np.sqrt(4 * f[1] * np.sum(power * spectrum.inverse(f) * (f >= 20)))


def add_glitch(strain, spectrum, shape, gps_time, snr, rng):
    t = np.arange(len(strain.values)) / strain.rate_hz - (gps_time - strain.start_gps)
    glitch = SHAPES[shape](t, rng)
    return replace(
        strain, values=strain.values + glitch * snr / optimal_snr(glitch, strain.rate_hz, spectrum)
    )
