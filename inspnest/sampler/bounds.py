"""Regions of the unit cube from which new points are drawn.

A fitted bound's density falls off instead of ending, so what the fit missed is still visited now and then.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.sampler.mixture import COARSE, Detail, Mixture, fit_mixture


class Bound(Protocol):
    def density(self, points: Floats) -> Floats:
        """Return the density of kept points per trial. It integrates to the share of trials kept."""

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, int]:
        """Return `count` points, and the number of trials that they took."""


class Chart(Protocol):
    """Other coordinates on the cube, in which a posterior is simpler. The first is the cube's own."""

    def from_cube(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the coordinates, and the volume in them over that in the cube."""

    def to_cube(self, coordinates: Floats) -> Floats:
        """What has no point of the cube lies outside it."""


@dataclass(frozen=True)
class Cube:
    """The whole prior."""

    dimensions: int

    def density(self, points: Floats) -> Floats:
        return np.ones(len(points))

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, int]:
        return rng.random((count, self.dimensions)), count


@dataclass(frozen=True)
class Leaning:
    """The whole prior, with a share of the draws in one box of it."""

    lowest: Floats
    widths: Floats
    share: float

    def density(self, points: Floats) -> Floats:
        is_inside = np.all((self.lowest <= points) & (points <= self.lowest + self.widths), axis=1)
        return 1 - self.share + self.share * is_inside / self.widths.prod()

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, int]:
        points, is_boxed = rng.random((count, len(self.widths))), rng.random((count, 1)) < self.share
        return np.where(is_boxed, self.lowest + self.widths * points, points), count


@dataclass(frozen=True)
class Fitted:
    """The part of a Gaussian mixture that lies in the cube.

    A fit is too high at its own points, which then weigh too little: ln Z would be low by up to 0.1. So at
    each of those, its density is taken to be what it would have been without that point.
    """

    mixture: Mixture
    own: Floats  # those points' first coordinates, which tell them apart, in rising order
    left_out: Floats
    chart: Chart | None = None  # in whose coordinates the mixture is

    def density(self, points: Floats) -> Floats:
        points, volumes = self.chart.from_cube(points) if self.chart else (points, 1.0)
        places = np.searchsorted(self.own[:-1], points[:, 0])
        return volumes * np.where(
            self.own[places] == points[:, 0], self.left_out[places], self.mixture.density(points)
        )

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, int]:
        kept, trials = [], 0
        while count:
            points = self.mixture.draw(rng, 2 * count + 20)
            points = self.chart.to_cube(points) if self.chart else points
            chosen = np.flatnonzero(np.all((points > 0) & (points < 1), axis=1))[:count]
            count -= len(chosen)
            trials += len(points) if count else int(chosen[-1]) + 1
            kept.append(points[chosen])
        return np.concatenate(kept), trials


def enclose(
    rng: np.random.Generator,
    points: Floats,
    weights: Floats,
    detail: Detail = COARSE,
    chart: Chart | None = None,
) -> Fitted:
    """Return a bound around the region which the weighted points sample."""
    points, weights = thin(rng, points, weights, detail.most_points)
    points, used = chart.from_cube(points)[0] if chart else points, np.argsort(points[:, 0])
    mixture, left_out = fit_mixture(rng, points[used], weights[used] / weights.max(), detail)
    return Fitted(mixture, points[used, 0], left_out, chart)


def thin(rng: np.random.Generator, points: Floats, weights: Floats, most: int) -> tuple[Floats, Floats]:
    """Keep so many points, by priority sampling (Duffield et al., doi:10.1145/1314690.1314696)."""
    if np.count_nonzero(weights) <= most:
        return points[weights > 0], weights[weights > 0]
    priorities = weights / (1 - rng.random(len(weights)))
    last, *chosen = np.argpartition(priorities, -most - 1)[-most - 1 :].tolist()
    return points[chosen], np.maximum(weights[chosen], priorities[last])
