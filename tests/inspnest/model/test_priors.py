"""The maps from the unit cube against rejection sampling of each prior's definition."""

from dataclasses import replace

import numpy as np
from scipy import stats

from inspnest.model.priors import BinaryPrior, chirp_mass_of
from inspnest.model.profiles import resolve
from inspnest.settings import Settings

ONLINE = resolve(Settings(prior={"chirp_mass": (12, 80)}), 2)[1]
LIGHT = resolve(Settings(), 7)[1]
PAPER = resolve(Settings(analysis={"profile": "paper"}), 0)[1]


def drawn(prior, count=20_000):
    return prior.transform(np.random.default_rng(0).random((count, prior.dimensions)))


def assert_alike(one, other):
    for column, reference in zip(one, other, strict=True):
        assert stats.ks_2samp(column, reference).pvalue > 1e-3


def test_online_is_uniform_in_both_masses_and_spins():
    rng = np.random.default_rng(1)
    plain = np.column_stack([rng.uniform(0, 300, (400_000, 2)), rng.uniform(-0.9, 0.9, (400_000, 2))])
    q, chirp_mass = plain[:, 1] / plain[:, 0], chirp_mass_of(plain)
    plain = plain[(q > 0.125) & (q < 1) & (chirp_mass > 12) & (chirp_mass < 80)]
    assert_alike(*([*b.T, b[:, 2] * b[:, 3], b[:, 1] / b[:, 0]] for b in (drawn(BinaryPrior(ONLINE)), plain)))


def test_light_bodies_spins_follow_a_cauchy_distribution_that_opens_out_with_mass():
    rng = np.random.default_rng(1)
    plain = np.column_stack([rng.uniform(0, 12, (4_000_000, 2)), rng.uniform(-0.9, 0.9, (4_000_000, 2))])
    q, chirp_mass = plain[:, 1] / plain[:, 0], chirp_mass_of(plain)
    plain = plain[(q > 0.125) & (q < 1) & (chirp_mass > 0.87) & (chirp_mass < 2.6)][:20_000]
    cauchy = stats.cauchy(scale=0.015 / np.clip(3 - plain[:, :2], 0.01, 1) ** 2)
    plain[:, 2:] = cauchy.ppf(rng.uniform(cauchy.cdf(-0.9), cauchy.cdf(0.9)))
    ours = drawn(prior := BinaryPrior(LIGHT))
    assert_alike(*([*b.T, b[:, 2] * b[:, 3], b[:, 2] / b[:, 0] ** 3] for b in (ours, plain)))
    np.testing.assert_allclose(prior.locate(ours), np.random.default_rng(0).random((len(ours), 4)), atol=1e-6)
    # Its density integrates to 1 over any other normalised one's draws.
    even = BinaryPrior(replace(LIGHT, spin_distribution="uniform"))
    ratios = np.exp(even.ln_density(ours) - prior.ln_density(ours))
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios)


def test_paper_follows_section_v_a():
    rng = np.random.default_rng(1)
    chirp_mass = rng.uniform(40 ** (-5 / 6), 0.87 ** (-5 / 6), 100_000) ** (-6 / 5)
    eta = rng.uniform(0.01, 0.25, 100_000)
    mass_1 = chirp_mass * eta**-0.6 * (1 + np.sqrt(1 - 4 * eta)) / 2
    ours = drawn(BinaryPrior(PAPER))
    our_eta = ours[:, 0] * ours[:, 1] / (ours[:, 0] + ours[:, 1]) ** 2
    assert_alike(
        [chirp_mass_of(ours), our_eta, ours[:, 0]], [x[mass_1 <= 35] for x in (chirp_mass, eta, mass_1)]
    )
    assert not ours[:, 2:].any()
