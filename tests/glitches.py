"""Glitches of several shapes, scaled to an optimal SNR; and the plain evidence for one component."""

from dataclasses import replace

import numpy as np
from scipy import special

from inspnest.model import glitches
from inspnest.model.noise_model import shipped_noise
from inspnest.model.segment import Segment
from tests.simulated import SPECTRUM

PRIOR = shipped_noise().components
ONE_COMPONENT = PRIOR.model_copy(update={"count_means": (1e-9,) * 3})


def with_components(plan, prior):
    """Return the plan with another prior on every detector's glitches."""
    noise = {name: each.model_copy(update={"components": prior}) for name, each in plan.noise.items()}
    return replace(plan, noise=noise)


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


def noise_segment(detector, rng, duration=4.0, f_high=256.0):
    f = np.arange(f_high * duration + 1) / duration
    weights = 4 / duration * SPECTRUM.inverse(f) * (f >= 20)
    white = rng.standard_normal((len(f), 2)) @ [1, 1j]
    return Segment(detector, duration, white / np.sqrt(np.where(weights > 0, weights, np.inf)), weights)


def blip(segment, snr, f0_hz, gamma, time_s):
    f = np.maximum(segment.frequencies_hz, 1)
    shape = np.exp(-gamma / 2 * np.log(f / f0_hz) ** 2 - 2j * np.pi * f * time_s + 1j)
    return snr * shape / np.sqrt(segment.weights @ np.abs(shape) ** 2)


def ln_b_by_quadrature(segment, reach_s):
    """Sum over every shape of the prior on a fine grid of times, and integrate the amplitude numerically."""
    band, f = segment.weights > 0, segment.band_hz
    half_s = reach_s + glitches.BEYOND_SIGNAL_S
    times_s = np.arange(-half_s, half_s, 2e-4)
    in_time = 0.2 / len(times_s) + 0.8 * (abs(times_s) < reach_s) / np.sum(abs(times_s) < reach_s)
    turns = np.exp(2j * np.pi * np.outer(f, times_s)).astype(np.complex64)

    snrs, amplitudes = np.linspace(0, 30, 1500)[:, None], np.linspace(0.01, 40, 2000)
    widths = np.array(PRIOR.snr_widths)[:, None]
    prior = PRIOR.snr_shares @ (amplitudes / widths**2 * np.exp(-(amplitudes**2) / (2 * widths**2)))
    over_phase = special.i0e(snrs * amplitudes) * np.exp(-((snrs - amplitudes) ** 2) / 2)
    ln_rest = np.log(np.trapezoid(over_phase * prior, amplitudes))

    terms = []
    for shapes in (glitches.broad_shapes(PRIOR), glitches.narrow_shapes(PRIOR, f[0], f[-1])):
        rows = np.exp(-shapes.gamma[:, None] / 2 * np.log(f / shapes.f0_hz[:, None]) ** 2) * np.sqrt(
            segment.weights[band]
        )
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        found = np.abs((rows * segment.whitened[band]).astype(np.complex64) @ turns)
        ln_l = found**2 / 2 + np.interp(found, snrs[:, 0], ln_rest)
        terms.append(special.logsumexp(ln_l, b=np.outer(shapes.shares, in_time)))
    return special.logsumexp(terms)
