"""Simulated triggers for the benchmarks, by default settings."""

from dataclasses import replace

import numpy as np

from inspnest.followup import analyse_data
from inspnest.settings import Settings
from inspnest.warm_up import warm_up
from tests.simulated import BLACK_HOLES, at_snr, observe, trigger

DETECTORS = ("H1", "L1", "V1", "K1", "I1")


def simulated(chirp_mass=28.0, snr=20.0, detectors=2, prior=None):
    """Return a trigger, its settings and its data. The mass picks the prior and the segment."""
    names, mass_1 = DETECTORS[:detectors], chirp_mass * 1.8**0.2 / 0.8**0.6
    template = trigger(names, mass1=mass_1, mass2=0.8 * mass_1)
    settings = Settings(analysis={"inpaint": False}, verdict={"rule": "bayes-factors"}, prior=prior or {})
    source = at_snr(replace(BLACK_HOLES, mass_1=mass_1, mass_2=0.8 * mass_1), snr, names)
    return template, settings, observe(names, [source], seed=1, duration=256.0 if chirp_mass < 4 else 64.0)


def neutron_stars():
    return simulated(1.2, prior={"chirp_mass": (0.87, 2.4)})


def over_seeds(workload, seeds):
    """Return the results of a warm process."""
    template, settings, data = workload
    warm_up(settings)
    reseeded = (settings.sampler.model_copy(update={"seed": seed}) for seed in seeds)
    return [analyse_data(template, settings.model_copy(update={"sampler": each}), data) for each in reseeded]


def mean_cpu_s(results):
    return np.mean([result["cost"]["cpu_s"] for result in results])
