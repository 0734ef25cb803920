"""The evidence for a glitch, against direct quadrature and against its mean in noise."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from inspnest.likelihood.glitch_bank import GlitchBank
from inspnest.likelihood.glitch_fit import ERROR_PER_COMPONENT, Covariance, fit_glitch
from inspnest.likelihood.holes import with_holes
from tests.glitch_reference import Reference, glitch_of
from tests.glitches import ONE_COMPONENT, PRIOR, add_glitch, blip, ln_b_by_quadrature, noise_segment
from tests.simulated import GPS, SPECTRUM, XAS, observe, plan_of

REACH_S = 0.1


def fit_of(segment):
    bank = GlitchBank(segment, REACH_S, ONE_COMPONENT)
    return fit_glitch(Covariance(bank), bank.data)


def test_the_prior_is_normalised_and_its_tiles_have_unit_norm():
    bank = GlitchBank(noise_segment("H1", np.random.default_rng(0)), REACH_S, PRIOR)
    assert bank.shares.sum() == pytest.approx(1)
    overlaps = bank.overlaps(bank.data)
    for index in range(0, len(bank.shares), 997):
        assert np.linalg.norm(bank.tile(index)) == pytest.approx(1, abs=1e-6)
        assert abs(np.vdot(bank.tile(index), bank.data)) == pytest.approx(abs(overlaps[index]), abs=1e-4)


@pytest.mark.parametrize(("snr", "f0_hz", "gamma"), [(0, 60, 1), (7, 60, 1), (7, 20, 3), (8, 90, 80)])
def test_one_component_agrees_with_a_quadrature_over_shape_time_and_amplitude(snr, f0_hz, gamma):
    differences = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        segment = noise_segment("H1", rng)
        segment = replace(
            segment,
            strain_per_hz=segment.strain_per_hz + blip(segment, snr, f0_hz, gamma, rng.uniform(-0.05, 0.05)),
        )
        differences.append(fit_of(segment).ln_b - ln_b_by_quadrature(segment, REACH_S))
    # The bank's times and pooled shapes lose up to 3% of a squared SNR at a peak, and gain that beside it.
    assert np.abs(differences).max() < 0.03 * max(snr, 4) ** 2 / 2


@pytest.mark.parametrize("second_time_s", [0.012, -0.08])
def test_two_components_agree_with_the_sum_over_every_pair(second_time_s):
    prior = PRIOR.model_copy(update={"count_means": (mean := 0.01,) * 3})
    segment = noise_segment("H1", np.random.default_rng(1))
    both = blip(segment, 14, 40, 2, 0.0) + blip(segment, 10, 120, 6, second_time_s)
    bank = GlitchBank(replace(segment, strain_per_hz=segment.strain_per_hz + both), REACH_S, prior)
    fit = fit_glitch(Covariance(bank), bank.data)
    assert len(fit.components) == 2

    # Tiles that see neither component add nothing beside those that do.
    chosen = np.argsort(-np.abs(bank.overlaps(bank.data)))[:2000]
    tiles = np.array([bank.tile(each) for each in chosen])
    z, gram = tiles.conj() @ bank.data, tiles.conj() @ tiles.T
    cross, shares = (z.conj()[:, None] * gram * z).real, np.outer(bank.shares[chosen], bank.shares[chosen])
    terms = []
    for (one, one_share), (other, other_share) in np.broadcast(*np.ix_(*[WIDTHS] * 2)):
        a, b = 1 + one**-2, 1 + other**-2
        determinant = a * b - np.abs(gram) ** 2
        power = (b * np.abs(z[:, None]) ** 2 + a * np.abs(z) ** 2 - 2 * cross) / determinant / 2
        terms.append(
            special.logsumexp(power, b=shares * one_share * other_share / (determinant * (one * other) ** 2))
        )
    wanted = special.logsumexp(terms) + np.log(mean**2 / 2 / np.expm1(mean))
    assert fit.ln_b == pytest.approx(wanted, abs=1.0)


@pytest.mark.parametrize("count", [3, pytest.param(5, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_several_components_agree_with_sequential_monte_carlo_under_the_shipped_prior(count):
    bank = glitch_of(rng := np.random.default_rng([count, 100]), count)
    fit = fit_glitch(Covariance(bank), bank.data)
    assert fit.clear_components >= 3
    # The reference's own error is about 0.3 for each component, which adds little to the quoted one.
    assert (
        abs(fit.ln_b - Reference(bank, rng).ln_b())
        < 3 * ERROR_PER_COMPONENT * (fit.clear_components - 1) ** 0.5
    )


WIDTHS = np.array(list(zip(PRIOR.snr_widths[:4], PRIOR.snr_shares[:4], strict=True)), dtype="f8,f8")


@pytest.mark.parametrize("spans_s", [[], [(-0.06, 0.05)]])
def test_it_averages_one_in_gaussian_noise_under_a_weak_prior(spans_s):
    """With σ² under 1, B has a variance. A hole over most of the times would show a norm that ignored it."""
    prior = PRIOR.model_copy(update={"snr_widths": tuple(np.linspace(0.6, 0.9, 8))})
    rng = np.random.default_rng(2)
    segment = noise_segment("H1", rng)
    if spans_s:
        segment = with_holes(
            segment, spans_s, XAS.templates(np.array([[36.0, 29, 0, 0]]), segment.band_hz), REACH_S
        )
    bank = GlitchBank(segment, REACH_S, prior)
    noises = rng.standard_normal((400, len(bank.data), 2)) @ [1, 1j]
    factors = np.exp([fit_glitch(Covariance(bank), each).ln_b for each in noises])
    assert abs(factors.mean() - 1) < 4 * stats.sem(factors) < 0.05


@pytest.mark.parametrize("snr", [20.0, 1000.0])
@pytest.mark.parametrize("shape", ["blip", "tomte", "spike", "ring", "arch"])
def test_it_leaves_little_of_a_glitch(shape, snr):
    strain, _ = observe(["H1"], seed=0)["H1"]
    glitched = add_glitch(strain, SPECTRUM, shape, GPS + 0.02, snr, np.random.default_rng(1))
    (quiet,), (loud,) = (plan_of({"H1": (each, SPECTRUM)}).segments for each in (strain, glitched))
    bank = GlitchBank(loud, REACH_S, PRIOR)
    fitted = bank.uncrop(fit_glitch(Covariance(bank), bank.data).fitted)
    glitch = loud.whitened - quiet.whitened
    # Each component takes an SNR of about 5 to pay for itself.
    assert np.linalg.norm(glitch - fitted) < 10 + 0.02 * np.linalg.norm(glitch)
