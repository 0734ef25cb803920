"""Posterior samples of every parameter, and what is said about them."""

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conditioning.plan import Plan
from inspnest.evidence.hypothesis import CLEAR_LN_B
from inspnest.evidence.sampling import draw_sources
from inspnest.evidence.tasks import generator
from inspnest.model.cosmology import redshift
from inspnest.model.priors import chirp_mass_of
from inspnest.model.profiles import Prior
from inspnest.model.source_classes import HEAVIEST_NEUTRON_STAR, classes_of
from inspnest.result import Quantiles, SourceClasses
from inspnest.sampler.draws import Run
from inspnest.sampler.walk import Walk

SAMPLES, _SAMPLES_OF_NOISE, _SAMPLES_OF_CLASSES = 2000, 1000, 500
FEW_SAMPLES = 50  # with fewer effective ones, intervals are rough
_MASS_GAP = (HEAVIEST_NEUTRON_STAR, 5.0)  # solar masses, in the source frame
# Within a tenth of the 90% interval from an edge lie 9% of a flat posterior and 15% of one that peaks there.
_PILED_SHARE = 0.13


def draw_posterior(plan: Plan, coherent: Run | Walk) -> dict[str, Floats]:
    """Return equally weighted samples, under PESummary's names."""
    rng = generator(plan, "posterior", plan.detectors)
    is_signal = coherent.evidence.ln_z > CLEAR_LN_B
    return with_derived(draw_sources(plan, coherent, rng, SAMPLES if is_signal else _SAMPLES_OF_NOISE))


def with_derived(sources: dict[str, Floats]) -> dict[str, Floats]:
    bodies = {name: sources[name] for name in ("mass_1", "mass_2", "spin_1z", "spin_2z")}
    mass_1, mass_2, spin_1z, spin_2z = bodies.values()
    chirp_mass, z = chirp_mass_of(np.column_stack([mass_1, mass_2])), redshift(sources["luminosity_distance"])
    return {
        "chirp_mass": chirp_mass,
        "mass_ratio": mass_2 / mass_1,
        **bodies,
        "chi_eff": (mass_1 * spin_1z + mass_2 * spin_2z) / (mass_1 + mass_2),
        **sources,
        "redshift": z,
        "chirp_mass_source": chirp_mass / (1 + z),
        "mass_1_source": mass_1 / (1 + z),
        "mass_2_source": mass_2 / (1 + z),
    }


def classify(samples: dict[str, Floats]) -> SourceClasses:
    """Return the probabilities of a neutron star and of a mass-gap object, with their definitions."""
    masses = np.array([samples["mass_1_source"], samples["mass_2_source"]])
    lowest, highest = _MASS_GAP
    return {
        "has_neutron_star": float(np.mean(masses[1] < lowest)),
        "has_mass_gap": float(np.mean(((lowest <= masses) & (masses < highest)).any(axis=0))),
        "has_sub_solar": float(np.mean(masses[1] < 1)),
        "definitions": {
            "has_sub_solar": "the lighter body is below 1 solar mass, in the source frame",
            "has_neutron_star": f"the lighter body is below {lowest:g} solar masses, in the source frame",
            "has_mass_gap": f"either body has {lowest:g} to {highest:g} solar masses, in the source frame",
        },
    }


def class_probabilities(plan: Plan, of_population: Run | Walk) -> Floats:
    """Return those of BNS, NSBH and BBH, given a signal from the population."""
    rng, fills_horizon = generator(plan, "classes", plan.detectors), plan.population.fills_horizon
    sources = draw_sources(plan, of_population, rng, _SAMPLES_OF_CLASSES, fills_horizon=fills_horizon)
    stretch = 1 + redshift(sources["luminosity_distance"])
    return classes_of(sources["mass_1"] / stretch, sources["mass_2"] / stretch).mean(axis=1)


def quantiles_of(samples: dict[str, Floats]) -> dict[str, Quantiles]:
    rows = {name: np.quantile(values, [0.05, 0.5, 0.95]).tolist() for name, values in samples.items()}
    return {name: {"q05": low, "q50": median, "q95": high} for name, (low, median, high) in rows.items()}


def piled_edges(prior: Prior, gps_time: float, samples: dict[str, Floats]) -> list[tuple[str, str]]:
    """Return the parameter and the side of each limit of the prior against which the posterior piles."""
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
