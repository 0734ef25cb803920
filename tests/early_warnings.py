"""Simulated BNS signals whose strain ends before the merger."""

from dataclasses import replace

import numpy as np

from inspnest.model import simulation
from inspnest.model.chirp_times import frequency_before_merger
from inspnest.model.waveforms import Waveform
from tests.simulated import BLACK_HOLES, GPS, SPECTRUM, START, at_snr, trigger

STARS = replace(BLACK_HOLES, mass_1=1.45, mass_2=1.35)
WAVEFORM = Waveform("IMRPhenomXAS", 19.0)


def early_warning(source, snr, ahead_s, seed, detectors=("H1", "L1"), late_s=0.0, rate=512.0):
    """Return a trigger and its data. `snr` is that of the whole signal, and `late_s` the trigger's error."""
    rng, data = np.random.default_rng(seed), {}
    loud = at_snr(source, snr or 1.0, detectors, WAVEFORM)
    for name in detectors:
        strain = simulation.add_noise(simulation.silence(START - 300, 320.0, rate), SPECTRUM, rng)
        strain = simulation.add_signal(strain, name, loud, WAVEFORM) if snr else strain
        data[name] = strain.crop(GPS - ahead_s - 150, GPS - ahead_s), None
    own = trigger(detectors, gps_time=GPS + late_s, mass1=source.mass_1, mass2=source.mass_2)
    return trigger(**dict(own) | {"f_final": frequency_before_merger(own.binary, ahead_s)}), data


def probability_outside(sky_map, source):
    """Return the probability outside the smallest area that holds the source."""
    return 1 - sky_map.credible_levels()[sky_map.pixel_at(np.array([source.ra]), np.array([source.dec]))][0]
