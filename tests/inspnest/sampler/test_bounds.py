import numpy as np
import pytest
from scipy import stats

from inspnest.sampler.bounds import enclose
from inspnest.sampler.mixture import COARSE, FINE

RNG = np.random.default_rng(0)
CORNER = np.abs(RNG.normal(0, [0.1, 0.2, 0.05], (100, 3)))
EVEN = np.ones(100)
PEAK_AND_STRAY = np.vstack([RNG.normal(0.5, 1e-4, (99, 3)), [[0.9, 0.1, 0.3]]])


def test_a_mixtures_density_is_scipys():
    mixture = enclose(np.random.default_rng(0), CORNER, EVEN).mixture
    parts = [
        w * stats.multivariate_normal(mean, f @ f.T).pdf(CORNER) for w, mean, f in zip(*mixture, strict=True)
    ]
    assert mixture.density(CORNER) == pytest.approx(np.sum(parts, axis=0), rel=1e-9)


def test_the_density_integrates_to_the_share_of_trials_kept():
    rng = np.random.default_rng(1)
    bound = enclose(rng, CORNER, EVEN)
    points, trials = bound.draw(rng, 20_000)
    densities = bound.density(rng.random((200_000, 3)))
    assert np.all((points > 0) & (points < 1))
    assert abs(len(points) / trials - densities.mean()) < 4 * np.hypot(
        len(points) ** 0.5 / trials, stats.sem(densities)
    )


def test_a_stray_point_does_not_make_draws_endless():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        assert enclose(rng, PEAK_AND_STRAY, EVEN).draw(rng, 100)[1] < 100 * 200


def test_a_bound_is_as_dense_at_its_own_points_as_at_fresh_ones():
    rng, own, hugged = np.random.default_rng(2), [], []
    for _ in range(200):
        points, fresh = rng.normal(0.5, 0.05, (2, 30, 4))
        bound = enclose(rng, points, np.ones(30))
        usual = np.log(bound.density(fresh)).mean()
        own.append(np.log(bound.density(points)).mean() - usual)
        hugged.append(np.log(bound.mixture.density(points)).mean() - usual)
    assert abs(np.mean(own)) < 4 * stats.sem(own) < np.mean(hugged)


def test_a_fine_bound_follows_a_thin_curved_ridge_more_closely():
    rng = np.random.default_rng(3)
    angles = rng.uniform(0, 2 * np.pi, (2, 3000))
    points, fresh = 0.5 + 0.3 * np.stack([np.cos(angles), np.sin(angles)], axis=2)
    points, fresh = (each + rng.normal(0, 0.003, each.shape) for each in (points, fresh))
    coarse, fine = (
        np.log(enclose(rng, points, np.ones(3000), each).density(fresh)) for each in (COARSE, FINE)
    )
    assert np.mean(fine - coarse) > np.log(1.5)
