"""Importance sampling of a curved ridge whose evidence is one. Tolerances are four standard errors."""

import numpy as np
import pytest
from scipy import stats

from inspnest.sampler.proposal import Ridge, fit_proposal
from inspnest.sampler.tempering import (
    Pool,
    TemperedDraws,
    distinct_samples,
    evidence_of,
    ln_summed_density,
    outliers,
)

RIDGES = [Ridge(0, lambda points: points[:, 1:] ** 2)]


def ln_posterior(points):
    across = points[:, 0] - points[:, 1] ** 2
    return stats.norm.logpdf(across, 0, 0.01) + stats.norm.logpdf(points[:, 1:], 0.5, 0.3).sum(axis=1)


def sample(rng):
    proposal = guess = fit_proposal(rng, rng.standard_normal((300, 4)), np.ones(300), RIDGES)
    beta = 0.0
    for _ in range(7):
        points, proposals = proposal.draw(rng, 1000), ((proposal, 1000),)
        densities = guess.ln_density(points), ln_summed_density(proposals, points)
        half = Pool(proposals, TemperedDraws(points, ln_posterior(points), *densities, points))
        beta = half.highest_beta(beta, 120)
        proposal = fit_proposal(rng, points, half.softened(beta, 120), RIDGES)
    assert beta == 1
    return evidence_of(half.draws)


def test_the_evidence_is_right_and_its_error_honest():
    evidences = [sample(np.random.default_rng(seed)) for seed in range(12)]
    pulls = np.array([each.ln_z / each.error for each in evidences])
    assert abs(pulls.mean()) < 4 / np.sqrt(len(pulls))
    assert 1e-4 < stats.chi2.cdf(np.sum(pulls**2), len(pulls)) < 1 - 1e-4
    assert min(each.effective_samples for each in evidences) > 400


def test_distinct_samples_follow_their_weights():
    rng = np.random.default_rng(1)
    values = rng.normal(0, 3, 20_000)
    chosen = distinct_samples(rng, stats.norm.pdf(values, 1) / stats.norm.pdf(values, 0, 3), 100)
    assert len(set(chosen)) == len(chosen) > 5000
    assert stats.kstest(values[chosen], stats.norm(1).cdf).pvalue > 1e-4


def evidences_before_and_after_following_outliers(seed, width, is_hit=False):
    """Half of the evidence is in a narrow mode that the first proposal hardly reaches, unless by luck."""
    rng, centre = np.random.default_rng(seed), np.array([2.0, -2.0, 2.0, 2.0])
    proposals = [(fit_proposal(rng, rng.standard_normal((2000, 4)), np.ones(2000)), 20_000)]
    points = proposals[0][0].draw(rng, 20_000)
    if is_hit:
        points[0] = rng.normal(centre, width)

    def draws():
        modes = (stats.norm.logpdf(points, *each).sum(axis=1) for each in ((0, 1), (centre, width)))
        ln_density = ln_summed_density(proposals, points)
        return TemperedDraws(points, np.logaddexp(*modes) - np.log(2), ln_density, ln_density, points)

    before = evidence_of(draws())
    while len((heavy := outliers(draws())).points):
        assert len(proposals) < 20
        assert np.abs(heavy.points - centre).max() < 1.5
        proposals.append((proposals[0][0].also_around(heavy.points, heavy.ln_needed - np.log(2000)), 2000))
        points = np.vstack([points, proposals[-1][0].draw(rng, 2000)])
    return before, evidence_of(draws())


@pytest.mark.parametrize(("width", "is_hit"), [(0.3, False), (0.01, True)])
def test_draws_around_an_outlier_find_the_mode_that_it_belongs_to(width, is_hit):
    """The true ln Z is 0. The first error is no guide, as it is small if the draws missed the mode."""
    pairs = (evidences_before_and_after_following_outliers(seed, width, is_hit) for seed in range(8))
    before, after = zip(*pairs, strict=True)
    assert all(abs(each.ln_z) < 4 * each.error for each in after)
    assert np.linalg.norm([each.ln_z for each in after]) < np.linalg.norm([each.ln_z for each in before]) / 4


def test_draws_from_one_of_two_mirrored_modes_give_the_evidence_of_both():
    rng, mirror = np.random.default_rng(3), np.array([1.0, -1.0, -1.0, 1.0])
    for centre in (0.2, 3.0):  # the modes overlap, and then they do not
        fitted = centre + rng.standard_normal((2000, 4))
        proposal = fit_proposal(rng, fitted, np.ones(2000), mirror=mirror)
        points = proposal.draw(rng, 5000)
        modes = (stats.norm.logpdf(signs * points, centre).sum(axis=1) for signs in (1, mirror))
        ln_density = ln_summed_density([(proposal, 5000)], points)
        draws = TemperedDraws(points, np.logaddexp(*modes) - np.log(2), ln_density, ln_density, points)
        assert abs(evidence_of(draws).ln_z) < 4 * evidence_of(draws).error < 0.05
    assert proposal.prefers_image(np.array([mirror, np.ones(4)])).tolist() == [True, False]
