"""The sampler on problems whose evidence is known. Tolerances are four standard errors."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from inspnest.sampler.bounds import enclose
from inspnest.sampler.draws import merge
from inspnest.sampler.nested import probe, sample
from inspnest.sampler.problem import Problem

SCALES = np.array([0.01, 0.02, 0.005, 0.03])
COVARIANCE = (0.95 + 0.05 * np.eye(4)) * np.outer(SCALES, SCALES)


def on_cube(dimensions, ln_l):
    return Problem(dimensions, lambda cube: cube, lambda points, rng: ln_l(points))


def normal(points, centre, sigma):
    return stats.norm.logpdf(points, centre, sigma).sum(axis=1)


def two_modes(points):
    return np.logaddexp(np.log(0.7) + normal(points, 0.25, 0.02), np.log(0.3) + normal(points, 0.75, 0.03))


def shells(points):
    radii = [np.linalg.norm(points - [x, 0], axis=1) for x in (-3.5, 3.5)]
    return special.logsumexp(stats.norm.logpdf(radii, 2, 0.1), axis=0)


GAUSSIAN = on_cube(4, stats.multivariate_normal(np.full(4, 0.5), COVARIANCE).logpdf)
SHELL_AREA = integrate.quad(lambda r: 2 * np.pi * r * stats.norm.pdf(r, 2, 0.1), 1, 3)[0]
KNOWN = {
    "correlated Gaussian": (GAUSSIAN, 0.0),
    "separated modes": (on_cube(3, two_modes), 0.0),
    "Gaussian shells": (
        Problem(2, lambda cube: 12 * cube - 6, lambda points, rng: shells(points)),
        np.log(2 * SHELL_AREA / 144),
    ),
    "plateau on 1% of the prior": (
        on_cube(2, lambda points: np.where(np.all(points < 0.1, axis=1), 0.0, -np.inf)),
        np.log(0.01),
    ),
    "stepped plateaus": (
        on_cube(2, lambda points: np.select([points[:, 0] < 0.02, points[:, 0] < 0.3], [4.0, 1.0], 0.0)),
        np.log(0.02 * np.e**4 + 0.28 * np.e + 0.7),
    ),
    "normal prior": (
        Problem(2, special.ndtri, lambda points, rng: normal(points, 1.5, 0.1)),
        2 * stats.norm.logpdf(1.5, 0, np.hypot(1, 0.1)),
    ),
    "unbiased noisy likelihood": (
        Problem(3, lambda cube: cube, lambda x, rng: normal(x, 0.5, 0.02) + rng.normal(-0.32, 0.8, len(x))),
        0.0,
    ),
}


def run(problem, seed, live_points=100, **options):
    return sample(problem, np.random.default_rng(seed), live_points=live_points, accuracy=0.07, **options)


@pytest.mark.parametrize("name", KNOWN)
def test_both_evidences_are_right_and_their_errors_honest(name):
    problem, truth = KNOWN[name]
    runs = [run(problem, seed) for seed in range(72)]
    for evidences in ([each.evidence for each in runs], [each.chain().evidence() for each in runs]):
        ln_z, error = np.array([e.ln_z for e in evidences]), np.sqrt(np.mean([e.error**2 for e in evidences]))
        assert abs(ln_z.mean() - truth) < 4 * error / np.sqrt(len(runs))
        assert 1 / 1.5 < ln_z.std(ddof=1) / error < 1.5
    merged = merge(runs[:8])
    for evidence in (merged.evidence, merged.chain().evidence()):
        assert abs(evidence.ln_z - truth) < 4 * evidence.error


def test_posterior_samples_have_the_right_shape():
    merged = merge(run(GAUSSIAN, seed) for seed in range(4))
    points = merged.points[merged.evidence.resample(np.random.default_rng(0), 20_000)]
    white = np.linalg.solve(np.linalg.cholesky(COVARIANCE), (points - 0.5).T)
    sigma = merged.evidence.effective_samples**-0.5
    assert np.abs(white.mean(axis=1)).max() < 4 * sigma
    assert np.abs(np.cov(white) - np.eye(4)).max() < 4 * np.sqrt(2) * sigma


def test_separated_modes_get_their_shares():
    merged = merge(run(KNOWN["separated modes"][0], seed) for seed in range(4))
    share = merged.evidence.weights[merged.points[:, 0] < 0.5].sum()
    assert abs(share - 0.7) < 4 * np.sqrt(0.21 / merged.evidence.effective_samples)


def test_unequal_runs_merge_to_one_answer_with_a_smaller_error():
    small, large = run(GAUSSIAN, 1, live_points=50), run(GAUSSIAN, 2, live_points=300)
    for evidence_of in (lambda r: r.evidence, lambda r: r.chain().evidence()):
        one, other = evidence_of(merge([small, large])), evidence_of(merge([large, small]))
        assert (one.ln_z, one.error) == pytest.approx((other.ln_z, other.error), abs=1e-9)
        assert one.error < min(evidence_of(small).error, evidence_of(large).error)
        assert abs(one.ln_z) < 4 * one.error


def test_a_seed_fixes_the_run():
    assert np.array_equal(run(GAUSSIAN, 5).points, run(GAUSSIAN, 5).points)
    assert run(GAUSSIAN, 5).evidence.ln_z != run(GAUSSIAN, 6).evidence.ln_z


def test_a_peak_that_one_run_was_told_of_is_counted_in_full():
    problem = on_cube(3, lambda x: np.logaddexp(normal(x, 0.4, 0.05), np.log(9) + normal(x, 0.9, 1e-4)))
    rng = np.random.default_rng(0)
    hint = enclose(rng, rng.normal(0.9, 3e-4, (150, 3)))
    blind, told = run(problem, 1), run(problem, 2, hints=[hint])
    assert abs(blind.evidence.ln_z) < 4 * blind.evidence.error
    for knowing in (told, merge([blind, told]), merge([blind, probe(problem, rng, [hint], 20_000)])):
        assert abs(knowing.evidence.ln_z - np.log(10)) < 4 * knowing.evidence.error < 0.4


def test_a_likelihood_that_is_zero_everywhere_has_no_evidence():
    nothing = on_cube(2, lambda points: np.full(len(points), -np.inf))
    assert run(nothing, 0, live_points=10).evidence.ln_z == -np.inf


def test_nan_is_refused():
    with pytest.raises(ValueError, match="NaN"):
        run(on_cube(2, lambda points: np.full(len(points), np.nan)), 0)
