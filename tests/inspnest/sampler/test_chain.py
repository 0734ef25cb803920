"""Birth-and-death bookkeeping, on runs that are drawn exactly."""

import numpy as np
import pytest
from scipy import stats

from inspnest.sampler.chain import Chain, merge_chains

WIDTH = 1e-3  # L = exp(−X / WIDTH) / WIDTH, a two-dimensional Gaussian whose evidence is 1


def exact_run(rng, live_points, batch, reach=1.0):
    """Replace `batch` points at a time. The new ones `reach` this share of the allowed volume."""
    volumes, births = rng.random(live_points), np.full(live_points, np.inf)
    live = np.sort(volumes)
    while live[-1] > WIDTH:
        limit = live[-batch]
        new = limit * reach * rng.random(batch)
        volumes, births = np.append(volumes, new), np.append(births, np.full(batch, limit))
        live = np.sort(np.append(live[:-batch], new))
    return Chain(volumes[:, None], -volumes / WIDTH - np.log(WIDTH), -births / WIDTH - np.log(WIDTH))


@pytest.mark.parametrize("batch", [1, 10, 50, 80])
def test_removing_points_in_batches_does_not_bias_the_evidence(batch):
    rng = np.random.default_rng(batch)
    evidences = [exact_run(rng, 100, batch).evidence() for _ in range(100)]
    ln_z, error = np.array([e.ln_z for e in evidences]), np.mean([e.error for e in evidences])
    assert abs(np.exp(ln_z).mean() - 1) < 4 * stats.sem(np.exp(ln_z))
    assert abs(ln_z.std() / error - 1) < 4 / np.sqrt(2 * len(ln_z))


def test_many_small_runs_are_as_good_as_one_large_one():
    rng = np.random.default_rng(0)
    merged = merge_chains(exact_run(rng, size, 1) for size in (10, 30, 60, 100, 200)).evidence()
    assert abs(merged.ln_z) < 4 * merged.error
    information = -np.log(WIDTH) - 1
    assert merged.error == pytest.approx(np.sqrt(information / 400), rel=0.15)


def test_final_live_points_share_the_last_volume_equally():
    ln_l = np.log([1.0, 2.0, 6.0])
    evidence = Chain(np.zeros((3, 1)), ln_l, np.full(3, -np.inf)).evidence()
    assert np.exp(evidence.ln_z) == pytest.approx(3.0)
    assert evidence.weights == pytest.approx([1 / 9, 2 / 9, 6 / 9])


def test_insertion_ranks_pass_fair_runs_and_fail_uneven_ones():
    rng = np.random.default_rng(0)
    fair = [exact_run(rng, 100, 50).insertion_p_value() for _ in range(200)]
    assert stats.kstest(fair, "uniform").pvalue > 0.001
    assert exact_run(rng, 100, 50, reach=0.7).insertion_p_value() < 0.001
