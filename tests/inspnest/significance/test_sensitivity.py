"""Volumes against those of spheres, however the injections were drawn."""

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from scipy import integrate, stats

from inspnest.errors import InputError
from inspnest.inputs.searches.injection_sets import InjectionSet
from inspnest.significance.sensitivity import injected, volumes_at

COUNT = 4000
RADII = {
    "log-{}": stats.loguniform(0.01, 1),
    "{}": stats.uniform(0, 1),
    "{}-squared": stats.powerlaw(2),
    "measured in {}": stats.beta(1.5, 3, scale=2),
}


def sources(rng, count=COUNT):
    """Return columns, and the distances at which the SNR is 8."""
    masses, responses = np.exp(rng.uniform(*np.log([10, 60]), count)), rng.beta(2, 3, count)
    return {"tc": masses, "mass1": masses, "mass2": masses}, 100 * masses ** (5 / 6) * responses


def check(sets, reaches, law=None):
    every = injected([InjectionSet(each) for each in sets], [each["tc"] > 0 for each in sets], law)
    fars = np.where(every.columns["distance"] < np.outer([0.5, 1], np.concatenate(reaches)), 1e-9, np.nan)
    found = volumes_at(np.array([1e-8]), fars, every.volumes)
    true = np.mean(4 * np.pi / 3 * (sources(np.random.default_rng(9), 10**6)[1] / 1000) ** 3)
    assert np.all(np.abs(found.volume[:, 0] - true * np.array([1 / 8, 1])) < 3 * found.error[:, 0])
    assert abs(found.ratio[0] - 8) < 3 * found.ratio_error[0] < 6
    return every.laws


@pytest.mark.parametrize("name", RADII)
@pytest.mark.parametrize("radius", ["distance", "chirp-distance"])
def test_the_law_is_found_and_the_volume_does_not_depend_on_it(name, radius):
    columns, reaches = sources(rng := np.random.default_rng(1))
    scale = 3000 if radius == "distance" else 100 * columns["mass1"] ** (5 / 6)
    columns["distance"] = scale * RADII[name].rvs(COUNT, random_state=rng)
    columns["optimal_snr_H1"] = 8 * reaches / columns["distance"]
    (law,) = check([columns], [reaches])
    assert law.replace(" ", "-") == name.format(radius).replace(" ", "-")


def test_injections_may_be_drawn_in_snr_or_by_a_law_that_the_user_names():
    columns, reaches = sources(rng := np.random.default_rng(2))
    snrs = stats.loguniform(6, 40).rvs(COUNT, random_state=rng)
    columns["distance"] = 8 * reaches / snrs
    with pytest.raises(InputError, match="needs an optimal SNR"):
        check([columns], [reaches], "log-snr")
    for law in (None, "log-snr"):
        assert check([columns | {"optimal_snr": snrs}], [reaches], law) == ("log-snr",)


def test_a_near_set_and_a_far_set_of_one_population_are_joined():
    rng = np.random.default_rng(3)
    (near, first), (far, second) = sources(rng), sources(rng)
    near["distance"], far["distance"] = rng.uniform(0, 600, COUNT), rng.uniform(400, 3000, COUNT)
    check([near, far], [first, second])


def test_a_stated_law_gives_the_comoving_volume_though_hopeless_injections_were_left_out():
    cosmos, z = FlatLambdaCDM(67.9, 0.3065), np.random.default_rng(4).uniform(0, 2, COUNT)
    masses = (1 + (z := z[z < 1])) * 1.4
    columns = {"tc": z, "mass1": masses, "mass2": masses, "redshift": z, "lnpdraw_z": np.log(0.5) + 0 * z}
    columns |= {"distance": cosmos.luminosity_distance(z).value, "total_generated": COUNT + 0 * z}
    every = injected([InjectionSet(columns)], [z > 0])
    true = integrate.quad(
        lambda z: 4 * np.pi * cosmos.differential_comoving_volume(z).value / (1 + z), 0, 0.8
    )[0]
    own = every.comoving_volumes[z < 0.8]
    assert abs(own.sum() - true / 1e9) < 3 * np.linalg.norm(own)
    assert every.classes.all(axis=1).tolist() == [True, False, False]
