"""Problems whose evidence is known."""

import numpy as np
from scipy import integrate, special, stats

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
