"""The sampler on problems whose evidence is known. Tolerances are four standard errors."""

import numpy as np
import pytest

from inspnest.sampler.bounds import enclose
from inspnest.sampler.draws import merge
from inspnest.sampler.nested import probe, sample
from tests.problems import COVARIANCE, GAUSSIAN, KNOWN, normal, on_cube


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
