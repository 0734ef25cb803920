"""The population's density and draws, against scipy's distributions and against each other."""

import numpy as np
import pytest
from scipy import stats

from inspnest.common.validation import validate
from inspnest.errors import InputError
from inspnest.model.population import holds, population_of
from inspnest.model.priors import BinaryPrior, chirp_mass_of
from inspnest.model.profiles import resolve
from inspnest.settings import Settings

ONE_TYPE = {"share": 7, "chirp_mass": 30, "chirp_mass_width": 0.4, "spin": 0.2}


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
