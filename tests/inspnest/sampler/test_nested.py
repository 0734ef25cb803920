"""The sampler on problems whose evidence is known. Tolerances are four standard errors."""

import numpy as np
import pytest

from inspnest.sampler.bounds import enclose
from inspnest.sampler.draws import draw, merge, pool
from inspnest.sampler.nested import Goal, plan_probes, sample
from tests.problems import COVARIANCE, GAUSSIAN, KNOWN, normal, on_cube


def run(problem, seed, live_points=100, columns=1, **options):
    return sample(
        problem, np.random.default_rng(seed), live_points=live_points, goals=[Goal(0.07)] * columns, **options
    )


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
    hint = enclose(rng, rng.normal(0.9, 3e-4, (150, 3)), np.ones(150))
    blind, told = run(problem, 1), run(problem, 2, hints=[hint])
    assert abs(blind.evidence.ln_z) < 4 * blind.evidence.error
    for knowing in (told, merge([blind, told]), merge([blind, draw(problem, rng, hint, 20_000)])):
        assert abs(knowing.evidence.ln_z - np.log(10)) < 4 * knowing.evidence.error < 0.4


def three_gaussians(points):
    """Two overlap, and the third lies far from them. Each has an evidence of 1."""
    return np.column_stack(
        [normal(points, 0.3, 0.02), normal(points, 0.305, 0.023), normal(points, 0.8, 0.01)]
    )


def test_likelihoods_that_share_their_draws_have_right_evidences_and_an_honest_covariance():
    runs = [run(on_cube(3, three_gaussians), seed, live_points=50, columns=3) for seed in range(100)]
    ln_z = np.array([[each.of(column).evidence.ln_z for column in range(3)] for each in runs])
    quoted = np.mean(
        [[[r.of(a).covariance(r.of(b)) for a in range(3)] for b in range(3)] for r in runs], axis=0
    )
    assert np.all(np.abs(ln_z.mean(axis=0)) < 4 * np.sqrt(quoted.diagonal() / len(runs)))
    for signs in np.array([[1, -1, 0], [1, 1, 0], [1, -1, -1]]):
        ratio = (ln_z @ signs).std(ddof=1) / np.sqrt(signs @ quoted @ signs)
        assert abs(ratio - 1) < 4 / np.sqrt(2 * len(runs))
    assert quoted[0, 1] > 0.5 * np.sqrt(quoted[0, 0] * quoted[1, 1])  # so that ignoring it would fail above
    assert runs[0].covariance(runs[1]) == 0


def test_planned_probes_bring_each_evidence_near_the_error_wanted():
    problem, rng = on_cube(3, three_gaussians), np.random.default_rng(0)
    rough = run(problem, 0, live_points=50, columns=3)
    probes = plan_probes(rng, [(rough.of(column), 0.015) for column in range(3)], 100, most=1000)
    drawn = [[draw(problem, rng, bound, 100) for _ in range(count)] for bound, count in probes]
    merged = merge([rough, *map(pool, drawn)])
    assert merged.density == pytest.approx(merge([rough, *(one for each in drawn for one in each)]).density)
    for column in range(3):
        evidence = merged.of(column).evidence
        assert abs(evidence.ln_z) < 4 * evidence.error < 4 * 0.015


def test_a_likelihood_that_is_zero_everywhere_has_no_evidence():
    nothing = on_cube(2, lambda points: np.full(len(points), -np.inf))
    assert run(nothing, 0, live_points=10).evidence.ln_z == -np.inf


def test_nan_is_refused():
    with pytest.raises(ValueError, match="NaN"):
        run(on_cube(2, lambda points: np.full(len(points), np.nan)), 0)
