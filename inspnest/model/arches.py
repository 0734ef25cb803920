"""A scattered-light arch: A sin[2 f T sin(πt/T) + φ] for |t| < T/2 (Tolley et al., arXiv:2301.10491).

Its frequency rises from zero to f and falls again, over T seconds. It is linear in the amplitude A exp(iφ).
"""

import math
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Complexes, Floats
from inspnest.model.noise_model import ArchPrior

FREQUENCIES_HZ, DURATIONS_S = (18.0, 85.0), (1.5, 6.0)  # the prior has next to nothing beyond these
_TAPER = 0.1  # of the duration, at each end


class Arch(NamedTuple):
    time_s: float  # of its top, from the trigger
    frequency_hz: float  # at its top
    duration_s: float

    def analytic(self, times_s: Floats) -> Complexes:
        """Return the complex waveform, whose real part is an arch of unit amplitude."""
        envelope, turns = envelope_and_turns((times_s - self.time_s) / self.duration_s)
        return envelope * np.exp(2j * np.pi * self.frequency_hz * self.duration_s * turns)


def envelope_and_turns(fractions: Floats) -> tuple[Floats, Floats]:
    """Return the envelope, and the number of cycles from the top over f T, at times given as t / T."""
    envelope = np.sin(np.pi / 2 * np.clip((0.5 - np.abs(fractions)) / _TAPER, 0, 1)) ** 2
    return envelope, np.sin(np.pi * fractions) / np.pi


def ln_rate_density(prior: ArchPrior, frequency_hz: Floats | float, duration_s: Floats | float) -> Floats:
    """Return ln of the number of arches per second of strain, per Hz, and per second of duration."""
    x = np.log(frequency_hz / prior.frequency) / prior.frequency_width
    y = np.log(duration_s / prior.duration) / prior.duration_width
    scale = 2 * math.pi * prior.frequency_width * prior.duration_width * frequency_hz * duration_s
    return np.log(prior.rate / scale) - (x**2 + y**2) / 2
