"""The paper's sampler on problems whose evidence is known. Tolerances are four standard errors."""

import numpy as np
import pytest
from scipy import special, stats

from inspnest.sampler.moves import Ensemble, differential_step, student_step
from inspnest.sampler.problem import Problem
from inspnest.sampler.walk import merge_walks, walk
from tests.problems import GAUSSIAN, KNOWN, on_cube

# A von Mises peak that straddles the join of its axis.
ACROSS_THE_JOIN = Problem(
    2, lambda cube: cube, lambda x, rng: 200 * np.cos(2 * np.pi * x[:, 0]), circular=(0,)
)
PROBLEMS = {name: each for name, each in KNOWN.items() if "noisy" not in name and "shells" not in name}
PROBLEMS["circular"] = ACROSS_THE_JOIN, 200 + np.log(special.i0e(200))


def run(problem, seed, live_points=100, steps=25):
    return walk(problem, np.random.default_rng(seed), live_points=live_points, steps=steps)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_evidence_is_right_and_its_error_honest(name):
    problem, truth = PROBLEMS[name]
    live_points = 2000 if "1%" in name else 100  # so that some begin on the plateau
    evidences = [run(problem, seed, live_points).evidence for seed in range(16)]
    pulls = np.array([(each.ln_z - truth) / each.error for each in evidences])
    assert abs(pulls.mean()) < 4 / np.sqrt(len(pulls))
    assert 1e-4 < stats.chi2.cdf(np.sum(pulls**2), len(pulls)) < 1 - 1e-4


@pytest.mark.slow
def test_the_error_grows_with_the_scatter_when_walks_remember_their_starts():
    """Two equal peaks, of which one is narrow. Short local steps never pass from one to the other."""

    def ln_likelihood(x, _):
        return np.logaddexp(stats.norm(0.2, 0.05).logpdf(x[:, 0]), stats.norm(0.8, 0.002).logpdf(x[:, 0]))

    problem, local = Problem(1, lambda cube: cube, ln_likelihood), [(1.0, student_step)]
    walks = [
        walk(problem, np.random.default_rng(seed), live_points=2000, steps=1, moves=local)
        for seed in range(60)
    ]

    def chance_of_more_scatter(evidences):
        return stats.chi2.sf(
            sum(((each.ln_z - np.log(2)) / each.error) ** 2 for each in evidences), len(walks)
        )

    assert 1e-4 < chance_of_more_scatter(each.evidence for each in walks) < 1 - 1e-4
    assert chance_of_more_scatter(each.chain().evidence() for each in walks) < 1e-4


def test_merged_runs_have_the_evidence_and_error_of_one_large_run():
    merged = merge_walks(run(GAUSSIAN, seed) for seed in range(4)).evidence
    large = run(GAUSSIAN, 9, live_points=400).evidence
    assert abs(merged.ln_z - large.ln_z) < 4 * np.hypot(merged.error, large.error)
    assert large.error / 2 < merged.error < 2 * large.error


@pytest.mark.slow
def test_merging_adds_no_bias_where_each_run_scatters_widely():
    """The paper's merger, by sorting, keeps a single run's bias of half its variance."""
    peak = on_cube(2, lambda points: -np.sum((points - 0.5) ** 2, axis=1) / 2e-4 - np.log(2e-4 * np.pi))
    short = {"live_points": 20, "steps": 2, "moves": [(1.0, lambda rng, points, _: rng.normal(points, 0.02))]}
    merged = [
        merge_walks(walk(peak, np.random.default_rng([trial, each]), **short) for each in range(16))
        for trial in range(12)
    ]
    ours, by_sorting = np.transpose([(each.evidence.ln_z, each.nested.evidence().ln_z) for each in merged])
    assert abs(ours.mean()) < 4 * stats.sem(ours)
    assert by_sorting.mean() < -4 * stats.sem(by_sorting)


def test_a_student_step_has_two_degrees_of_freedom_and_a_tenth_of_the_covariance():
    rng = np.random.default_rng(1)
    live = rng.multivariate_normal([0.5, 0.5], [[4e-4, 3e-4], [3e-4, 9e-4]], 50)
    steps = student_step(rng, np.zeros((20_000, 2)), Ensemble(live, ()))
    for direction in np.array([[1, 0], [0, 1], [1, -1]]):
        scale = np.sqrt(0.1 * np.var(live @ direction, ddof=1))
        assert stats.kstest(steps @ direction / scale, stats.t(2).cdf).pvalue > 1e-4


def test_a_circular_axis_has_its_variance_about_the_circular_mean():
    points = np.random.default_rng(2).normal(0, 0.01, (200, 2))
    wrapped = Ensemble(np.column_stack([points[:, 0] % 1, points[:, 1]]), [0])
    assert wrapped.factor[0, 0] == pytest.approx(points[:, 0].std(), rel=1e-3)


def test_a_differential_step_adds_each_difference_of_two_live_points_equally_often():
    live = np.array([[0.0], [1.0], [10.0]])
    steps = differential_step(np.random.default_rng(3), np.zeros((6000, 1)), Ensemble(live, ()))
    differences, counts = np.unique(steps, return_counts=True)
    assert differences.tolist() == [-10, -9, -1, 1, 9, 10]
    assert stats.chisquare(counts).pvalue > 1e-4
