"""The density that the sampler draws from."""

import numpy as np
import pytest
from scipy import stats

from inspnest.model.guided import GuidedPrior
from inspnest.model.population import population_of
from inspnest.model.priors import BinaryPrior, chirp_mass_of
from inspnest.model.profiles import limits_of, resolve
from inspnest.model.segment import Segment
from inspnest.settings import Settings
from tests.simulated import SPECTRUM, XAS

F = np.arange(4 * 1024 + 1) / 4
SEGMENT = Segment("H1", 4.0, 0j * F, SPECTRUM.inverse(F) * (F >= 30))
CUBE = np.random.default_rng(0).random((100_000, 4))


def priors(settings, mass_class, guide):
    prior = resolve(settings, mass_class)[1]
    guide = guide and np.array(guide)
    return BinaryPrior(prior), GuidedPrior(
        prior, limits_of(prior, settings), population_of(settings), guide, [SEGMENT]
    )


@pytest.mark.parametrize(
    ("tables", "mass_class", "guide"),
    [
        ({"analysis": {"profile": "paper"}}, 0, (1.5, 1.3, 0, 0)),
        ({}, 7, (1.5, 1.3, 0.4, -0.4)),
        ({}, 3, (14.0, 8.0, 0.3, 0.3)),
        ({}, 2, (600.0, 500.0, 0, 0)),
        ({}, 2, None),
        ({"prior": {"chirp_mass": (5.0, 5.05)}}, 5, (7.0, 5.0, 0, 0)),
    ],
)
def test_weighted_draws_give_the_priors_own_averages(tables, mass_class, guide):
    prior, guided = priors(Settings(**tables), mass_class, guide)
    binaries, plain = guided.transform(CUBE), prior.transform(CUBE)
    weights = np.exp(prior.ln_density(binaries) - guided.ln_density(binaries))
    assert abs(weights.mean() - 1) < 4 * stats.sem(weights) < 0.2
    for value in (lambda b: np.log(b[:, 0] / b[:, 1]), lambda b: b[:, 3] > 0.3, lambda b: np.log(b[:, 1])):
        ours, wanted = weights * value(binaries), value(plain)
        assert abs(ours.mean() - wanted.mean()) <= 4 * np.hypot(stats.sem(ours), stats.sem(wanted))


def test_it_reaches_the_heaviest_binaries_and_crowds_around_the_guide():
    chirp_masses = chirp_mass_of(priors(Settings(), 7, (1.38, 1.38, 0, 0))[1].transform(CUBE))
    assert np.mean(np.abs(chirp_masses - 1.2) < 0.02) > 0.3
    assert chirp_masses.max() > 390


def test_binaries_with_the_guides_first_coordinate_keep_in_step_with_it():
    """By LAL's waveforms, they match it far better than those of the same chirp mass."""
    guide = np.array([1.5, 1.3, 0.0, 0.0])
    guided, cube = priors(Settings(), 7, tuple(guide))[1], 0.3 + 0.5 * CUBE[:30]
    cube[:, 0] = guided.locate(guide[None])[0, 0]
    shifted = guided.transform(cube)
    plain = shifted.copy()
    plain[:, :2] *= (chirp_mass_of(guide[None]) / chirp_mass_of(shifted))[:, None]
    f = np.arange(30, 512, 1 / 8)
    whitened = XAS.templates(np.vstack([guide, shifted, plain]), f) * np.sqrt(SPECTRUM.inverse(f))
    whitened /= np.linalg.norm(whitened, axis=1, keepdims=True)
    matches = np.abs(np.fft.ifft(whitened[1:] * whitened[0].conj(), 2**14, norm="forward")).max(axis=1)
    assert np.median(matches[:30]) > 1.5 * np.median(matches[30:])


@pytest.mark.parametrize(("mass_class", "guide"), [(7, (3.9, 1.4, 0.3, 0.0)), (2, (36.0, 29.0, 0.0, 0.0))])
def test_the_ridges_coordinates_lead_back_to_the_cube_and_have_the_volume_that_they_state(mass_class, guide):
    ridge, points, step = priors(Settings(), mass_class, guide)[1].ridge, 0.05 + 0.9 * CUBE[:200], 1e-6
    coordinates, volumes = ridge.from_cube(points)
    assert ridge.to_cube(coordinates) == pytest.approx(points, abs=1e-6)
    slopes = [ridge.from_cube(points + step * axis)[0] - coordinates for axis in np.eye(4)]
    assert np.abs(np.linalg.det(np.stack(slopes, axis=1) / step)) == pytest.approx(volumes, rel=1e-2)


@pytest.mark.parametrize("f_low", [28.0, 31.0, 33.0, 60.0])
def test_a_band_that_holds_little_inspiral_leaves_the_coordinates_sound(f_low):
    prior, segment = resolve(Settings(), 2)[1], Segment("H1", 4.0, 0j * F, SPECTRUM.inverse(F) * (f_low <= F))
    guided = GuidedPrior(prior, prior, population_of(Settings()), np.array([44.0, 44.0, 0, 0]), [segment])
    assert np.isfinite(guided.ln_density(guided.transform(CUBE[:100]))).all()
    assert guided.ridge is None or np.isfinite(guided.ridge.from_cube(CUBE[:100])[0]).all()
