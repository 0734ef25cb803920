"""The phase and distance integral against direct quadrature."""

import functools

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import interpolate, special, stats

from inspnest.likelihood.distance import distance_prior, draw_distances, ln_marginal

PRIORS = [((10.0, 5000.0), "euclidean"), ((1.0, 100.0), "log-uniform"), ((400.0, 420.0), "euclidean")]
PRIORS += [((1.0, 1300.0), "cosmological"), ((1000.0, 5e5), "cosmological")]
# Bilinear interpolation over steps of 0.1 in ρ and 0.03 in ln u errs by up to (12 × 0.03)² / 8 at ρ = 12.
TOLERANCE = 0.0162


@functools.cache
def source_frame_density():
    """Return ln of dV/dD / (1 + z) against ln D, by astropy."""
    cosmology, z = FlatLambdaCDM(67.90, 0.3065), np.geomspace(1e-4, 100, 2000)
    distance = cosmology.luminosity_distance(z).value
    per_redshift = cosmology.differential_comoving_volume(z).value / (1 + z)
    return interpolate.CubicSpline(np.log(distance), np.log(per_redshift / np.gradient(distance, z)))


def integrand(snr, snr_at_1_mpc, limits, distribution):
    edges = np.geomspace(*limits, 400_001)
    distance = np.sqrt(edges[1:] * edges[:-1])
    mass = np.diff(edges**3 if distribution == "euclidean" else np.log(edges))
    if distribution == "cosmological":
        mass = np.diff(edges) * np.exp(source_frame_density()(np.log(distance)))
    u = snr_at_1_mpc / distance
    return edges[1:], np.log(mass / mass.sum() * special.i0e(snr * u)) + snr * u - u**2 / 2


def difference(snr, snr_at_1_mpc, prior):
    direct = special.logsumexp(integrand(snr, snr_at_1_mpc, *prior)[1])
    return ln_marginal(snr, snr_at_1_mpc, distance_prior(*prior)) - direct


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("snr", [0.0, 0.5, 5.0, 11.99, 12.0, 60.0, 200.0])
def test_it_holds_inside_at_and_beyond_the_limits(prior, snr):
    nearest, farthest = prior[0]
    for best_mpc in (
        1e-5 * nearest,
        nearest / 2,
        nearest,
        np.sqrt(nearest * farthest),
        farthest,
        1.5 * farthest,
    ):
        assert abs(difference(snr, max(snr, 1) * best_mpc, prior)) < TOLERANCE


@pytest.mark.parametrize("faintest", [1.9, 7.0, 20.0])
@pytest.mark.parametrize("snr", [0.05, 0.15, 0.55])
def test_it_holds_where_every_signal_is_too_loud_for_the_data(snr, faintest):
    assert abs(difference(snr, faintest * 5000.0, PRIORS[0])) < TOLERANCE


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.floats(0, 40), st.floats(-9, 3.5), st.sampled_from(PRIORS))
def test_it_holds_anywhere(snr, ln_faintest, prior):
    assert abs(difference(snr, np.exp(ln_faintest) * prior[0][1], prior)) < TOLERANCE


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("snr", [1.0, 6.0, 60.0])
def test_drawn_distances_follow_the_integrand(prior, snr):
    snr_at_1_mpc = snr * 0.98 * prior[0][1]
    drawn = draw_distances(
        np.random.default_rng(1), np.full(3000, snr), np.full(3000, snr_at_1_mpc), distance_prior(*prior)
    )
    distance, ln_mass = integrand(snr, snr_at_1_mpc, *prior)
    assert (
        stats.kstest(drawn, lambda d: np.interp(d, distance, special.softmax(ln_mass).cumsum())).pvalue > 1e-3
    )


@pytest.mark.parametrize("snr", [1e10, 1.2e14, 1e20])
def test_an_absurd_snr_ends_and_gives_no_more_than_the_best_fit(snr):
    """A template with no power in the band can have one, from rounding alone."""
    assert ln_marginal(snr, 3.0, distance_prior((1e-3, 1.0), "euclidean")) <= 3000 * snr
