import numpy as np
import pytest
from scipy import stats

from inspnest.sampler.bounds import enclose

RNG = np.random.default_rng(0)
CORNER = np.abs(RNG.normal(0, [0.1, 0.2, 0.05], (100, 3)))
PEAK_AND_STRAY = np.vstack([RNG.normal(0.5, 1e-4, (99, 3)), [[0.9, 0.1, 0.3]]])


def test_a_mixtures_density_is_scipys():
    mixture = enclose(np.random.default_rng(0), CORNER).mixture
    parts = [
        w * stats.multivariate_normal(mean, f @ f.T).pdf(CORNER) for w, mean, f in zip(*mixture, strict=True)
    ]
    assert mixture.density(CORNER) == pytest.approx(np.sum(parts, axis=0), rel=1e-9)


def test_the_density_integrates_to_the_share_of_trials_kept():
    rng = np.random.default_rng(1)
    bound = enclose(rng, CORNER)
    points, trials = bound.draw(rng, 20_000)
    densities = bound.density(rng.random((200_000, 3)))
    assert np.all((points > 0) & (points < 1))
    assert abs(len(points) / trials - densities.mean()) < 4 * np.hypot(
        len(points) ** 0.5 / trials, stats.sem(densities)
    )
    assert np.ptp(bound.density(CORNER)) == 0


def test_a_stray_point_does_not_make_draws_endless():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        assert enclose(rng, PEAK_AND_STRAY).draw(rng, 100)[1] < 100 * 200
