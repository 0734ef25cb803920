"""The population's density and draws, against scipy's distributions and against each other."""

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from scipy import stats

from inspnest.common.validation import validate
from inspnest.errors import InputError
from inspnest.model.population import holds, population_of
from inspnest.model.priors import BinaryPrior, chirp_mass_of
from inspnest.model.profiles import resolve
from inspnest.model.selection import CHIRP_MASSES, observed, responses
from inspnest.settings import Settings
from tests.gwtc4 import black_hole_binaries

ONE_TYPE = {"share": 7, "chirp_mass": 30, "chirp_mass_width": 0.4, "spin": 0.2}


def merging_black_holes():
    settings = Settings(
        population={"sources": Settings().population.sources[:4], "frame": "source", "broad_share": 1e-6}
    )
    return population_of(settings).draw(np.random.default_rng(0), 100_000)


def test_the_default_black_holes_have_the_masses_of_gwtc_4():
    """A distance of 0.05 between distributions is well within the catalogue's, of about 150 events."""
    ours, (ln_chirp_masses, ratios, shares) = merging_black_holes(), black_hole_binaries()
    for own, theirs in ((np.log(chirp_mass_of(ours)), ln_chirp_masses), (ours[:, 1] / ours[:, 0], ratios)):
        for edge in np.quantile(own, np.linspace(0.05, 0.99, 12)):
            assert np.mean(own < edge) == pytest.approx(shares @ (theirs < edge), abs=0.05)


@pytest.mark.parametrize("snr", [2e3, 1e5])
def test_the_observed_masses_are_those_of_simulated_mergers_above_the_threshold(snr):
    """The redshifts and volumes are Astropy's."""
    rng, kind = np.random.default_rng(0), Settings().population.sources[1]
    cosmology, z = FlatLambdaCDM(67.9, 0.3065), np.geomspace(1e-4, 17, 2000)
    counts = (
        z * cosmology.differential_comoving_volume(z).value * (1 + z) ** 2.2 / (1 + ((1 + z) / 2.9) ** 6.1)
    )
    at = rng.integers(len(z), size=400_000)
    ln_masses = np.log(kind.chirp_mass * (1 + z[at])) + kind.chirp_mass_width * rng.standard_normal(len(at))
    snrs = snr * np.exp(0.3 * ln_masses) / cosmology.luminosity_distance(z).value[at]
    weights = counts[at] * (snrs * rng.choice(responses(), len(at)) > 9) * (ln_masses < np.log(512))
    mean = np.average(ln_masses, weights=weights)
    width = np.sqrt(np.average((ln_masses - mean) ** 2, weights=weights))
    (ours,) = observed((kind,), tuple(np.log(snr * CHIRP_MASSES**0.3)))
    error = width * np.linalg.norm(weights) / weights.sum()
    assert (np.log(ours.chirp_mass), ours.chirp_mass_width) == pytest.approx(
        (mean, width), abs=4 * error + 0.005
    )


def test_a_users_own_sources_are_observed_ones_unless_they_say_otherwise():
    own, loud = Settings(population={"sources": [ONE_TYPE]}), (15.0,) * len(CHIRP_MASSES)
    assert population_of(own, loud).types[0].chirp_mass == 30
    merging = Settings(population={"sources": [ONE_TYPE], "frame": "source"})
    assert population_of(merging, loud).types[0].chirp_mass > 60


def test_a_type_is_a_product_of_truncated_normals():
    settings = Settings(population={"sources": [ONE_TYPE], "broad_share": 0.2})
    binary = np.array([[40.0, 24.0, 0.5, -0.1]])

    def normal(value, mean, width, low, high):
        return stats.truncnorm.pdf(value, (low - mean) / width, (high - mean) / width, mean, width)

    peak = normal(np.log(chirp_mass_of(binary)), np.log(30), 0.4, *np.log([0.1, 1000]))
    peak *= normal(0.6, 1, 0.3, 0.01, 1) * normal(binary[0, 2:], 0.2, 0.25, -0.99, 0.99).prod()
    broad = 1 / (np.log(1e4) * 0.99 * 1.98**2)
    assert np.exp(population_of(settings).ln_density(binary)) == pytest.approx(
        0.8 * peak + 0.2 * broad, rel=1e-4
    )


@pytest.mark.parametrize(
    ("tables", "mass_class"),
    [
        ({}, 1),
        ({}, 3),
        ({}, 7),
        ({"prior": {"chirp_mass": (600, 601), "spin_max": 0}}, 0),
        ({"prior": {"mass_ratio": (0.02, 0.05), "spin_max": 0.3}}, 2),
    ],
)
def test_weighted_draws_of_a_prior_give_the_share_of_the_population_within_it(tables, mass_class):
    settings, rng = Settings(**tables), np.random.default_rng(0)
    population, prior = population_of(settings), resolve(settings, mass_class)[1]
    binaries = BinaryPrior(prior).transform(rng.random((500_000, 4)))
    weights = np.exp(population.ln_density(binaries) - BinaryPrior(prior).ln_density(binaries))
    is_inside = holds(prior, population.draw(rng, 200_000))
    error = np.hypot(stats.sem(weights), stats.sem(is_inside))
    assert abs(weights.mean() - is_inside.mean()) < 4 * error < 0.1 * is_inside.mean()


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"broad_share": 0}, "population.broad_share"),
        ({"sources": []}, "population.sources"),
        ({"sources": [{"share": 1}]}, "chirp_mass is missing"),
        ({"sources": [ONE_TYPE | {"spin_widht": 1}]}, "unknown key .*did you mean spin_width"),
    ],
)
def test_a_faulty_population_is_refused_by_its_key(table, cause):
    with pytest.raises(InputError, match=cause):
        validate(Settings, {"population": table})
