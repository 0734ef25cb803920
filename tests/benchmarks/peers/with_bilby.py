"""The coherent evidence alone by Bilby, under GW150914's prior: DATA.npz OUT.json MOST_CPU_SECONDS."""

import json
import sys
import time
from pathlib import Path

import bilby
import numpy as np
from bilby.core.prior import Cosine, PowerLaw, Sine, Uniform


class TimeIsUp(BaseException):
    pass


class Capped(bilby.gw.GravitationalWaveTransient):
    calls, deadline = 0, np.inf

    def log_likelihood_ratio(self, parameters=None):
        Capped.calls += 1
        if time.process_time() > Capped.deadline:
            raise TimeIsUp
        return super().log_likelihood_ratio(parameters)


def priors_about(gps):
    return bilby.gw.prior.BBHPriorDict(
        {
            "chirp_mass": bilby.gw.prior.UniformInComponentsChirpMass(12, 80),
            "mass_ratio": bilby.gw.prior.UniformInComponentsMassRatio(0.125, 1),
            "chi_1": Uniform(-0.9, 0.9),
            "chi_2": Uniform(-0.9, 0.9),
            "luminosity_distance": PowerLaw(2, 10, 5000),
            "geocent_time": Uniform(gps - 0.1, gps + 0.1),
            "ra": Uniform(0, 2 * np.pi, boundary="periodic"),
            "dec": Cosine(),
            "theta_jn": Sine(),
            "psi": Uniform(0, np.pi, boundary="periodic"),
            "phase": Uniform(0, 2 * np.pi, boundary="periodic"),
        }
    )


def likelihood_of(arrays, priors):
    network = bilby.gw.detector.InterferometerList(arrays["detectors"].tolist())
    for detector, strain, inverse in zip(network, arrays["strain"], arrays["inverse_psd"], strict=True):
        detector.set_strain_data_from_frequency_domain_strain(strain, 2048, 4, float(arrays["gps"]) - 2)
        detector.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            frequency_array=arrays["frequencies"][inverse > 0], psd_array=1 / inverse[inverse > 0]
        )
    waveforms = bilby.gw.WaveformGenerator(
        duration=4,
        sampling_frequency=2048,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={"waveform_approximant": "IMRPhenomXAS", "reference_frequency": 20.0},
    )
    integrated = {f"{name}_marginalization": True for name in ("time", "phase", "distance")}
    return Capped(network, waveforms, priors=priors, **integrated)


if __name__ == "__main__":
    arrays, start = np.load(sys.argv[1]), time.process_time()
    bilby.core.utils.random.seed(1)
    priors = priors_about(float(arrays["gps"]))
    likelihood = likelihood_of(arrays, priors)
    ready = time.process_time()
    Capped.deadline, ln_bsn = ready + float(sys.argv[3]), None
    try:
        options = {"nlive": 300, "sample": "acceptance-walk", "naccept": 20, "check_point": False}
        ln_bsn = bilby.run_sampler(
            likelihood, priors, "dynesty", save=False, seed=1, **options
        ).log_bayes_factor
    except TimeIsUp:
        pass
    outcome = {"ln_bsn": ln_bsn, "calls": Capped.calls, "set_up_s": ready - start}
    Path(sys.argv[2]).write_text(json.dumps(outcome | {"cpu_s": time.process_time() - ready}))
