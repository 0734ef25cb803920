"""What a glitch may be: a sum of components, each with a shape, a time and a complex amplitude.

A shape is exp(−(γ/2) ln²(f/f₀)) in strain (Bondarescu, Lundgren & Macas, arXiv:2309.06594). With γ up to 8
it is a blip, a tomte or part of a koi fish. With more it is close to a sine-Gaussian.
"""

import math
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.model.noise_model import ComponentPrior

BEYOND_SIGNAL_S = 0.3  # a component may lie this far outside the times at which a signal may arrive
_SHARE_BEYOND = 0.2
_NARROW_GAMMAS = (20.0, 80.0, 320.0, 1280.0)
_NARROW_STEP = 0.9  # in widths, so that a shape between two others matches one of them to 95%


class Shapes(NamedTuple):
    f0_hz: Floats
    gamma: Floats
    shares: Floats  # of the prior

    def amplitudes(self, frequencies_hz: Floats) -> Floats:
        """Return one row for each shape. The frequencies must be positive."""
        distances = np.log(frequencies_hz) - np.log(self.f0_hz)[:, None]
        exponents = self.gamma[:, None] / 2 * distances**2
        return np.exp(-np.minimum(exponents - exponents.min(axis=1, keepdims=True), 80))


def broad_shapes(prior: ComponentPrior) -> Shapes:
    f0_hz, gamma = (each.ravel() for each in np.meshgrid(np.geomspace(10, 600, 22), np.geomspace(0.25, 8, 9)))
    shares = np.full(len(f0_hz), prior.unclassified_share / len(f0_hz))
    for kind in prior.classes:
        x, y = np.log(f0_hz / kind.f0) / kind.f0_width, np.log(gamma / kind.gamma) / kind.gamma_width
        density = np.exp(-(x**2 - 2 * kind.correlation * x * y + y**2) / (2 * (1 - kind.correlation**2)))
        shares += (1 - prior.unclassified_share) * kind.share * density / density.sum()
    return Shapes(f0_hz, gamma, (1 - prior.narrow_share) * shares)


def narrow_shapes(prior: ComponentPrior, f_low_hz: float, f_high_hz: float) -> Shapes:
    """Each γ is as likely, and f₀ is uniform in its logarithm over the band."""
    counts = [
        1 + math.ceil(math.log(f_high_hz / f_low_hz) * gamma**0.5 / _NARROW_STEP) for gamma in _NARROW_GAMMAS
    ]
    f0_hz = np.concatenate([np.geomspace(f_low_hz, f_high_hz, count) for count in counts])
    return Shapes(
        f0_hz, np.repeat(_NARROW_GAMMAS, counts), prior.narrow_share / len(counts) / np.repeat(counts, counts)
    )


class DrawnComponent(NamedTuple):
    shape: Shapes
    time_s: float
    snr: complex


def draw_components(
    rng: np.random.Generator, prior: ComponentPrior, band_hz: tuple[float, float], reach_s: float
) -> list[DrawnComponent]:
    """Draw a glitch from the prior."""
    mean, count = rng.choice(prior.count_means, p=prior.count_shares), 0
    while not count:
        count = rng.poisson(mean)
    shapes = Shapes(
        *map(np.concatenate, zip(broad_shapes(prior), narrow_shapes(prior, *band_hz), strict=True))
    )
    return [
        DrawnComponent(
            Shapes(*(column[[index]] for column in shapes)),
            rng.uniform(-1, 1) * (reach_s + BEYOND_SIGNAL_S * (rng.random() < _SHARE_BEYOND)),
            rng.choice(prior.snr_widths, p=prior.snr_shares) * complex(*rng.standard_normal(2)),
        )
        for index in rng.choice(len(shapes.shares), count, p=shapes.shares)
    ]


def time_shares(times_s: Floats, reach_s: float) -> Floats:
    """Return the prior on evenly spaced times about the trigger. The search fired within ±`reach_s`."""
    is_within = np.abs(times_s) <= reach_s
    return _SHARE_BEYOND / len(times_s) + (1 - _SHARE_BEYOND) * is_within / is_within.sum()
