"""Sky maps of distributions whose areas are known."""

import numpy as np
import pytest
from scipy import stats

from inspnest.posterior.skymap import make_sky_map

DEG = np.pi / 180
SPOT_RAD = DEG / np.sqrt(2 * np.pi * np.log(10))  # 90% lies in one square degree
Z_90 = stats.norm.ppf(0.95)


def spot(rng, count, centre_dec=0.0):
    """It straddles RA = 0, or covers the pole."""
    x, y = rng.normal(0, SPOT_RAD, (2, count))
    return (np.arctan2(y, x), np.pi / 2 - np.hypot(x, y)) if centre_dec else (x, y)


def ring(width_rad):
    return lambda rng, count: (rng.uniform(0, 2 * np.pi, count), np.arcsin(rng.normal(0.3, width_rad, count)))


SHAPES = {
    "spot": (spot, 1.0),
    "spot on the pole": (lambda rng, count: spot(rng, count, 90), 1.0),
    "broad ring": (ring(0.05), 4 * np.pi * Z_90 * 0.05 / DEG**2),
    "thin ring": (ring(0.003), 4 * np.pi * Z_90 * 0.003 / DEG**2),
}


def map_of(rng, ra, dec, distances=None):
    distances = rng.normal(400, 40, len(ra)) if distances is None else distances
    return make_sky_map(rng, {"ra": ra, "dec": dec, "luminosity_distance": distances})


@pytest.mark.parametrize("name", SHAPES)
def test_the_90_per_cent_region_has_the_true_area_and_holds_fresh_draws(name):
    (draw, area_deg2), rng = SHAPES[name], np.random.default_rng(1)
    maps = [map_of(rng, *draw(rng, 2000)) for _ in range(4)]
    for sky in maps:
        assert (sky.areas_sr.sum(), sky.density @ sky.areas_sr) == pytest.approx((4 * np.pi, 1))
    held = [sky.credible_levels()[sky.pixel_at(*draw(rng, 20_000))] < 0.9 for sky in maps]
    # These two bounds are the accuracy that docs/files.md promises.
    assert [sky.area_deg2(0.9) for sky in maps] == pytest.approx([area_deg2] * len(maps), rel=0.15)
    assert np.mean(held) == pytest.approx(0.9, abs=0.02)


def test_each_part_of_the_sky_has_its_own_distance():
    rng, is_far = np.random.default_rng(2), np.arange(2000) % 2
    ra, dec = spot(rng, 2000)
    sky = map_of(rng, ra + is_far, dec, rng.normal(100 + 400 * is_far, 10))
    pixels = sky.pixel_at(np.array([0.0, 1.0]), np.zeros(2))
    # About 60 samples make each pixel.
    assert sky.distance_mean[pixels] == pytest.approx([100, 500], abs=4 * 10 / np.sqrt(60))
    assert sky.distance_std[pixels] == pytest.approx([10, 10], abs=4 * 10 / np.sqrt(120))


@pytest.mark.parametrize("distinct", [1, 2, 5])
def test_a_few_repeated_samples_still_give_a_map(distinct):
    rng = np.random.default_rng(3)
    sky = map_of(rng, *np.tile(rng.random((2, distinct)), 200))
    assert sky.density @ sky.areas_sr == pytest.approx(1)
    assert np.isfinite([sky.area_deg2(0.9), *sky.distance_mean, *sky.distance_std]).all()
