"""Simulated sources for the second stage."""

import functools

import numpy as np

from inspnest.followup import investigate
from inspnest.model import simulation
from inspnest.studies.precessing import strain_of
from tests.simulated import GPS, SPECTRUM, observe, trigger

EXACT = {"amplitude_error": 0, "phase_error": 0}
_SPINS = {"spin_1x": 0.6, "spin_1y": 0.3, "spin_1z": 0.2, "spin_2x": 0.0, "spin_2y": -0.2, "spin_2z": 0.1}
_VIEW = {"geocent_time": GPS + 0.004, "ra": 5.1, "dec": 0.9, "psi": 2.0, "phase": 1.0, "iota": 1.1}
UNEQUAL = {"mass_1": 75.0, "mass_2": 15.0, "luminosity_distance": 1.0} | _SPINS | _VIEW


def observe_precessing(source, snr, detectors=("H1", "L1"), seed=None):
    """Return the data, and the source at the distance that gives this SNR."""
    f = np.arange(20, 1024.0, 0.125)
    power = sum(np.abs(strain_of(source, name, 20.0, GPS, f)) ** 2 for name in detectors)
    distance = source["luminosity_distance"] * np.sqrt(4 * 0.125 * power @ SPECTRUM.inverse(f)) / snr
    source, data = source | {"luminosity_distance": distance}, observe(detectors, seed=seed)
    for name, (strain, _) in data.items():
        signal_at = functools.partial(strain_of, source, name, 20.0, strain.start_gps)
        data[name] = simulation.add_faded(strain, signal_at, 18.0), SPECTRUM
    return data, source


def first_stage(data, chosen, **keys):
    return investigate(trigger(tuple(data), **keys), chosen, lambda name, _: data[name]).detailed
