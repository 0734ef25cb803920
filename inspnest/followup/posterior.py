"""Posterior samples of every parameter, and what is said about them."""

import numpy as np

from inspnest.arrays import Floats
from inspnest.followup.plan import Plan
from inspnest.followup.run import generator
from inspnest.likelihood.marginalised import complete
from inspnest.model.priors import chirp_mass_of
from inspnest.sampler.draws import Run

_SAMPLES, _SAMPLES_OF_NOISE = 2000, 300
# Within a tenth of the 90% interval from an edge lie 9% of a flat posterior and 15% of one that peaks there.
_PILED_SHARE = 0.13


def draw_posterior(plan: Plan, coherent: Run) -> dict[str, Floats]:
    """Return equally weighted samples, under PESummary's names."""
    rng = generator(plan, "posterior", plan.coherent)
    is_signal = coherent.evidence.ln_z > plan.thresholds.noise_threshold
    chosen = coherent.resample(rng, _SAMPLES if is_signal else _SAMPLES_OF_NOISE)
    binaries = plan.binary_prior().transform(coherent.points[chosen])
    mass_1, mass_2, spin_1z, spin_2z = binaries.T
    return {
        "chirp_mass": chirp_mass_of(binaries),
        "mass_ratio": mass_2 / mass_1,
        "mass_1": mass_1,
        "mass_2": mass_2,
        "spin_1z": spin_1z,
        "spin_2z": spin_2z,
        "chi_eff": (mass_1 * spin_1z + mass_2 * spin_2z) / (mass_1 + mass_2),
        **complete(rng, coherent.extras[chosen], plan.prior, plan.trigger.gps_time),
    }


def summarise(samples: dict[str, Floats]) -> dict[str, dict[str, float]]:
    return {
        name: dict(zip(("q05", "q50", "q95"), np.quantile(values, [0.05, 0.5, 0.95]).tolist(), strict=True))
        for name, values in samples.items()
    }


def piled_edges(plan: Plan, samples: dict[str, Floats]) -> list[tuple[str, str]]:
    """Return the parameter and the side of each limit of the prior against which the posterior piles."""
    prior, gps_time = plan.prior, plan.trigger.gps_time
    limits = {
        "chirp_mass": prior.chirp_mass,
        "mass_ratio": prior.mass_ratio,
        "luminosity_distance": prior.distance,
        "geocent_time": (gps_time - prior.time_window / 2, gps_time + prior.time_window / 2),
    }
    edges = []
    for name, (lowest, highest) in limits.items():
        near = 0.1 * np.ptp(np.quantile(samples[name], [0.05, 0.95]))
        for side, limit in (("lower", lowest), ("upper", highest)):
            natural = name == "mass_ratio" and limit == 1
            if not natural and np.mean(np.abs(samples[name] - limit) <= near) > _PILED_SHARE:
                edges.append((name, side))
    return edges
