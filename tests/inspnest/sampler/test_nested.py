"""The sampler on problems whose evidence is known. Tolerances are four standard errors."""

import numpy as np
import pytest

from inspnest.sampler.bounds import Cube, Leaning, enclose
from inspnest.sampler.draws import draw, merge, pool
from inspnest.sampler.fitting import InContour
from inspnest.sampler.nested import improve, sample
from tests.problems import COVARIANCE, GAUSSIAN, KNOWN, normal, on_cube


def run(problem, seed, live_points=100):
    return sample(problem, np.random.default_rng(seed), live_points=live_points, error=0.07)


def improved(problem, seed, start, errors, *, growth=0.0, most=50_000):
    rng = np.random.default_rng(seed)
    return improve(
        merge(draw(problem, rng, *each) for each in start),
        rng,
        lambda batches: [draw(problem, rng, *each) for each in batches],
        lambda _: errors,
        next_bound=InContour(50),
        size=125,
        growth=growth,
        may_go_on=lambda each: each.calls < most,
    )


@pytest.mark.parametrize("name", KNOWN)
def test_both_evidences_are_right_and_their_errors_honest(name):
    problem, truth = KNOWN[name]
    # About one run in a thousand misses a mode that lies apart, which is why runs are merged.
    runs = [merge([run(problem, seed), run(problem, 100 + seed)]) for seed in range(48)]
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
    blind, told = run(problem, 1), improved(problem, 2, [(Cube(3), 600), (hint, 250)], [0.07])
    assert abs(blind.evidence.ln_z) < 4 * blind.evidence.error
    for knowing in (told, merge([blind, told]), merge([blind, draw(problem, rng, hint, 20_000)])):
        assert abs(knowing.evidence.ln_z - np.log(10)) < 4 * knowing.evidence.error < 0.4


def three_gaussians(points):
    """Two overlap, and the third lies far from them. Each has an evidence of 1."""
    return np.column_stack(
        [normal(points, 0.3, 0.02), normal(points, 0.305, 0.023), normal(points, 0.8, 0.01)]
    )


def test_likelihoods_that_share_their_draws_have_right_evidences_and_an_honest_covariance():
    runs = [improved(on_cube(3, three_gaussians), seed, [(Cube(3), 300)], [0.07] * 3) for seed in range(100)]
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


def test_each_evidence_gets_the_error_wanted_of_it_unless_the_budget_ends_first():
    problem, start, errors = on_cube(3, three_gaussians), [(Cube(3), 300)], [0.015, 0.1, 0.05]
    whole = improved(problem, 0, start, errors, growth=0.5)
    for column, error in enumerate(errors):
        evidence = whole.of(column).evidence
        assert abs(evidence.ln_z) < 4 * evidence.error < 4 * 1.06 * error
    assert whole.of(2).evidence.error > 2 * whole.of(0).evidence.error
    assert improved(problem, 0, start, errors, growth=0.5, most=1000).calls < 1500 < whole.calls


def test_draws_of_one_bound_pool_as_they_merge():
    rng = np.random.default_rng(0)
    bound = enclose(rng, rng.normal(0.5, 0.3, (150, 4)), np.ones(150))
    drawn = [draw(GAUSSIAN, rng, bound, 100) for _ in range(3)]
    assert pool(drawn).density == pytest.approx(merge(drawn).density)


def test_draws_that_lean_towards_a_box_give_the_same_evidence():
    problem, bound = (
        on_cube(2, lambda x: normal(x, 0.4, 0.08)),
        Leaning(np.full(2, 0.2), np.full(2, 0.25), 0.4),
    )
    evidence = draw(problem, np.random.default_rng(0), bound, 50_000).evidence
    assert abs(evidence.ln_z) < 4 * evidence.error < 0.1


def test_a_chain_without_its_points_of_zero_likelihood_has_the_same_evidence():
    problem = on_cube(2, lambda x: np.where(x[:, 0] > 0.45, normal(x, 0.7, 0.04), -np.inf))
    chain = merge(run(problem, seed) for seed in range(4)).chain()
    positive = chain.where_positive()
    assert positive.points[:, 0].min() > 0.45 > chain.points[:, 0].min()
    assert positive.evidence().ln_z == pytest.approx(chain.evidence().ln_z, abs=chain.evidence().error)


def test_a_likelihood_that_is_zero_everywhere_has_no_evidence():
    nothing = on_cube(2, lambda points: np.full(len(points), -np.inf))
    assert run(nothing, 0, live_points=10).evidence.ln_z == -np.inf


def test_nan_is_refused():
    with pytest.raises(ValueError, match="NaN"):
        run(on_cube(2, lambda points: np.full(len(points), np.nan)), 0)
