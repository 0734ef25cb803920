"""Simulated observations for the tests and benchmarks."""

from dataclasses import replace

import numpy as np

from inspnest.conditioning.plan import make_plan, network_of_data
from inspnest.inputs.trigger import Trigger
from inspnest.model import simulation
from inspnest.model.segment import Segment
from inspnest.model.source import Source
from inspnest.model.waveforms import Waveform
from inspnest.settings import Settings

START = 1_000_000_000
GPS = START + 8.25
SPECTRUM = simulation.design_spectrum()
XAS = Waveform("IMRPhenomXAS", 20.0)
BLACK_HOLES = Source(36.0, 29.0, 1.0, GPS + 0.004, ra=5.1, dec=0.9, theta_jn=0.7, psi=2.0, phase=1.0)


def settings(**tables):
    """Return settings for heavy black holes, with any keys replaced."""
    usual = {
        "analysis": {"f_low": 20.0, "duration": 4.0, "inpaint": False},
        "prior": {"chirp_mass": (20.0, 60.0)},
        "verdict": {"rule": "bayes-factors"},
    }
    return Settings(**{name: usual.get(name, {}) | tables.get(name, {}) for name in {*usual, *tables}})


def trigger(detectors=("H1", "L1"), **keys):
    return Trigger(**{"id": "test", "gps_time": GPS, "detectors": detectors, "mass1": 36, "mass2": 29} | keys)


def at_snr(source, snr, detectors=("H1", "L1"), waveform=XAS):
    """Return the source at the distance that gives this optimal SNR in the network."""
    f = np.arange(waveform.f_ref_hz, 1024.0, 0.125)
    power = sum(np.abs(source.strain(waveform, name, f, GPS)) ** 2 for name in detectors)
    now = np.sqrt(4 * 0.125 * np.sum(power * SPECTRUM.inverse(f)))
    return replace(source, luminosity_distance=source.luminosity_distance * now / snr)


def observe(detectors=("H1", "L1"), sources=(), *, seed=None, waveform=XAS, duration=16.0, rate=2048.0):
    """Return each detector's strain, which ends 7.75 s after GPS, and spectrum. No seed means no noise."""
    data, rng = {}, np.random.default_rng(seed)
    for name in detectors:
        strain = simulation.silence(START + 16 - duration, duration, rate)
        if seed is not None:
            strain = simulation.add_noise(strain, SPECTRUM, rng)
        for source in sources:
            strain = simulation.add_signal(strain, name, source, waveform)
        data[name] = strain, SPECTRUM
    return data


def plan_for(trigger, settings, data):
    return make_plan(trigger, settings, network_of_data(trigger, settings, data))


def plan_of(data, **tables):
    return plan_for(trigger(tuple(data)), settings(**tables), data)


def ideal_segment(detector, source, rng=None, duration=4.0):
    """Return a signal from 20 to 512 Hz, in noise if there is a generator, with no filter or window."""
    f = np.arange(512 * duration + 1) / duration
    band = f >= 20
    weights = 4 / duration * SPECTRUM.inverse(f) * band
    strain = np.zeros(len(f), dtype=complex)
    strain[band] = source.strain(XAS, detector, f[band], GPS)
    if rng is not None:
        strain[band] += rng.standard_normal((band.sum(), 2)) @ [1, 1j] / np.sqrt(weights[band])
    return Segment(detector, duration, strain, weights)
