"""A burst with two independent polarisations, against a direct Gaussian integral; and a burst's sky map."""

import io
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

from inspnest.evidence import burst, glitch, signal, unpolarised_burst
from inspnest.evidence.tasks import TaskRunner
from inspnest.likelihood.glitch_bank import GlitchBank
from inspnest.likelihood.glitch_fit import Component
from inspnest.likelihood.two_polarisations import TwoPolarisations
from inspnest.model import glitches, simulation
from inspnest.model.detectors import celestial, response, sidereal_angle
from inspnest.products.skymap import sky_map_file
from inspnest.settings import Settings
from tests.glitches import ONE_COMPONENT, blip, noise_segment
from tests.refined import first_stage
from tests.simulated import BLACK_HOLES, GPS, SPECTRUM, observe, plan_of

NAMES = ("H1", "L1", "V1")


def with_two_polarisations(snr):
    """Return segments in which h₊ and h× are unlike components, and those components as they reach H1."""
    rng = np.random.default_rng(1)
    segments, shapes = tuple(noise_segment(name, rng) for name in NAMES), [(70, 20, 0.0), (130, 20, 0.02)]
    seen = np.array([response(name, BLACK_HOLES.ra, BLACK_HOLES.dec, 0.3, GPS) for name in NAMES])
    for segment, (*patterns, delay_s) in zip(segments, seen, strict=True):
        for pattern, (f0_hz, gamma, time_s) in zip(patterns, shapes, strict=True):
            segment.strain_per_hz[:] += pattern * blip(
                segment, snr, f0_hz, gamma, time_s + delay_s - seen[0, 2]
            )
    return segments, [Component(0, 10.0, 0.0, snr, time_s, f0_hz, gamma) for f0_hz, gamma, time_s in shapes]


def test_a_directions_likelihood_is_the_gaussian_integral_with_lals_responses_at_any_angle():
    segments, components = with_two_polarisations(12.0)
    likelihood = TwoPolarisations([GlitchBank(each, 0.12, ONE_COMPONENT) for each in segments], components)
    rng, f_hz = np.random.default_rng(2), segments[0].frequencies_hz
    towards = likelihood.towards(rng.random((4000, 2)))
    ours = likelihood.ln_likelihood(towards)
    skies = np.column_stack(list(celestial(towards, sidereal_angle(GPS)).values()))
    powers = np.array([[np.hypot(*response(name, *sky, 0, GPS)[:2]) ** 2 for name in NAMES] for sky in skies])
    volumes = powers.sum(axis=1) ** 1.5  # the detectors have one PSD
    data = np.concatenate([each.whitened for each in segments])
    for row in np.argsort(-ours)[[0, 5, 50]]:
        seen = np.array([response(name, *skies[row], 0.1 * row, GPS) for name in NAMES])
        basis = []
        for each in components:
            shape = glitches.Shapes(*np.array([[each.f0_hz], [each.gamma], [1.0]])).amplitudes(f_hz + 1e-9)[0]
            shape = shape * np.sqrt(segments[0].weights)
            delayed = shape * np.exp(-2j * np.pi * np.outer(each.time_s + seen[:, 2] - seen[0, 2], f_hz))
            size = each.width / np.sqrt(powers[row].sum()) / np.linalg.norm(shape)
            basis += [size * (seen[:, polarisation, None] * delayed).ravel() for polarisation in (0, 1)]
        modes, sizes, _ = np.linalg.svd(np.transpose(basis), full_matrices=False)
        gains = np.abs(modes.conj().T @ data) ** 2 / 2 * sizes**2 / (1 + sizes**2) - np.log(1 + sizes**2)
        # Delays are interpolated, which loses up to a quarter of (2πf × step)² of ln L.
        wanted = gains.sum() + np.log(volumes[row] / volumes.mean())
        assert ours[row] == pytest.approx(
            wanted, abs=0.003 * wanted + 4 * volumes.std() / volumes.mean() / 4000**0.5
        )


def integrated(segments):
    plan = plan_of(observe([each.detector for each in segments], seed=0), analysis={"f_high": 256.0})
    plan, found = replace(plan, segments=segments, purpose="odds", effort=0.02), {}
    execute = TaskRunner().for_plan(plan)
    for kind in (glitch, signal, burst, unpolarised_burst):
        found |= kind.integrate(plan, found, execute)
    return found


def test_unlike_polarisations_outweigh_glitches_and_one_elliptical_waveform():
    found = integrated(with_two_polarisations(40.0)[0])
    ln_glitches = sum(max(0, glitch.glitch_in(found, name).factor.value) for name in NAMES)
    ours, elliptical = found[unpolarised_burst.UnpolarisedBurst(NAMES)], found[burst.Burst(NAMES)]
    assert ours.factor.value > max(ln_glitches, elliptical.factor.value) + 5
    sky = celestial(ours.draw_directions(None, np.random.default_rng(1), 500), sidereal_angle(GPS))
    for name, values in sky.items():
        assert abs(np.median(values) - getattr(BLACK_HOLES, name)) < 4 * values.std() < 0.8


def test_one_component_has_about_the_evidence_of_the_elliptical_model():
    """Any two amplitudes of one shape are an elliptical polarisation. Only the priors on it differ."""
    rng = np.random.default_rng(1)
    segments = tuple(noise_segment(name, rng) for name in NAMES[:2])
    for segment, size in zip(segments, (1, -0.8), strict=True):
        segment.strain_per_hz[:] += size * blip(segment, 11.0, 60, 2, 0.0)
    found = integrated(segments)
    one, other = (found[each(NAMES[:2])] for each in (burst.Burst, unpolarised_burst.UnpolarisedBurst))
    # The two are fitted in unlike data, and the bank's spacing may cost either 3% of the squared SNR.
    assert (one is not other, one.factor.value) == (
        True,
        pytest.approx(other.factor.value, abs=0.03 * 200 / 2),
    )


@pytest.mark.slow
def test_a_burst_in_three_detectors_has_a_small_sky_map_without_distances():
    wavelet = glitches.DrawnComponent(glitches.Shapes(*np.array([[110.0], [80.0], [1.0]])), 0.0, 1.0)
    source = replace(BLACK_HOLES, luminosity_distance=1 / 40)
    data = {
        name: (simulation.add_burst(strain, SPECTRUM, name, source, [wavelet], (20, 512)), SPECTRUM)
        for name, (strain, _) in observe(NAMES, seed=3).items()
    }
    result, details = first_stage(data, Settings(sampler={"live_points": 40, "accuracy": 0.15}))
    assert (result["p_unmodelled"] > 0.99, result["sky_area"]["deg2_90"] < 500) == (True, True)
    place = details.sky_map.pixel_at(np.array([source.ra]), np.array([source.dec]))
    assert details.sky_map.credible_levels()[place] < 0.999
    table = fits.open(io.BytesIO(sky_map_file(result, details.sky_map, None, None)))[1]
    assert (details.has_distances, table.columns.names) == (False, ["UNIQ", "PROBDENSITY"])
