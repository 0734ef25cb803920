"""A multi-order HEALPix map of the posterior, from its samples.

Each sample spreads as a Gaussian with the shape of its nearest neighbours, so a thin ring stays thin.
The Gaussians widen the posterior slightly, which makes up for the map's fit to its own samples: the
90% region then holds 90% of fresh draws. Pixels are split until they are as fine as the Gaussians in them.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import hpgeom
import numpy as np
from scipy.spatial import KDTree

from inspnest.common.arrays import Floats, Integers
from inspnest.common.compiled import kernel
from inspnest.common.vector import exp_below_zero

_NEIGHBOURS = 60
_BANDWIDTH = 0.6  # of the neighbours' spread
_TAIL_SHARE, _TAIL_WIDTH = 0.05, 2.5  # a wider Gaussian, for what no sample reached
_REACH = 4.0  # of the tail, in its standard deviations
_NARROWEST, _WIDEST = 1e-5, 0.35  # radians
_COARSEST, _FINEST = 4, 16
_SCOUTS = 6000
_SQUARE_DEGREES = (180 / math.pi) ** 2


@dataclass(frozen=True)
class SkyMap:
    """Pixels that tile the sky, each with the mean and standard deviation of its distance in Mpc."""

    orders: Integers
    indices: Integers  # nested
    density: Floats  # per steradian
    distance_mean: Floats
    distance_std: Floats

    @property
    def areas_sr(self) -> Floats:
        return np.pi / 3 / 4.0**self.orders

    def directions(self) -> Floats:
        return _directions(self.orders, self.indices)

    def credible_levels(self) -> Floats:
        """Return the probability in each pixel and all denser ones."""
        order = np.argsort(-self.density, kind="stable")
        levels = np.empty(len(order))
        levels[order] = np.cumsum((self.density * self.areas_sr)[order])
        return levels

    def area_deg2(self, probability: float) -> float:
        order = np.argsort(-self.density, kind="stable")
        areas = np.cumsum(self.areas_sr[order]) * _SQUARE_DEGREES
        return float(np.interp(probability, self.credible_levels()[order], areas))

    def pixel_at(self, ra: Floats, dec: Floats) -> Integers:
        firsts = self.indices << 2 * (_FINEST - self.orders)
        order = np.argsort(firsts)
        finest = hpgeom.angle_to_pixel(2**_FINEST, ra % (2 * np.pi), dec, degrees=False)
        return order[np.searchsorted(firsts[order], finest, side="right") - 1]


class _Gaussians(NamedTuple):
    centres: Floats  # unit vectors
    axes: Floats  # (count, 2, 3): tangent vectors, each over the standard deviation along it
    heights: Floats
    moments: Floats  # (count, 2): the means of D and D²


def make_sky_map(rng: np.random.Generator, samples: dict[str, Floats]) -> SkyMap:
    ra, dec = samples["ra"], samples["dec"]
    rows = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    points, firsts, counts = np.unique(rows, axis=0, return_index=True, return_counts=True)
    weights = counts / counts.sum()
    gaussians = _fit(points, weights, samples["luminosity_distance"][firsts])
    orders, indices = _tile(rng, gaussians, weights)
    sums = _sums(_directions(orders, indices), gaussians)
    density = sums[:, 0] / (sums[:, 0] @ (np.pi / 3 / 4.0**orders))
    # Where there is no probability, the distance is that of the whole posterior.
    moments = np.tile(weights @ gaussians.moments, (len(sums), 1))
    mean, square = np.divide(sums[:, 1:], sums[:, :1], out=moments, where=sums[:, :1] > 0).T
    return SkyMap(orders, indices, density, mean, np.sqrt(np.maximum(square - mean**2, 1e-6 * mean**2)))


def _directions(orders: Integers, indices: Integers) -> Floats:
    return np.column_stack(hpgeom.pixel_to_vector(2**orders, indices))


def _fit(points: Floats, weights: Floats, distances: Floats) -> _Gaussians:
    count = min(_NEIGHBOURS, len(points), 10 + len(points) // 8)
    near = KDTree(points).query(points, count)[1].reshape(len(points), count)
    east = np.cross(np.eye(3)[np.abs(points).argmin(axis=1)], points)
    east /= np.linalg.norm(east, axis=1, keepdims=True)
    plane = np.stack([east, np.cross(points, east)], axis=1)
    offsets = plane @ points[near].transpose(0, 2, 1)
    mean = offsets.mean(axis=2, keepdims=True)
    variances, turns = np.linalg.eigh((offsets - mean) @ (offsets - mean).transpose(0, 2, 1) / count)
    widths = np.clip(_BANDWIDTH * np.sqrt(np.abs(variances)), _NARROWEST, _WIDEST)
    axes = turns.transpose(0, 2, 1) @ plane
    # Each distance is drawn towards its neighbours' by as much as keeps their spread (Liu & West 2001).
    pull = 1 - math.sqrt(1 - _BANDWIDTH**2)
    middle = distances + pull * (distances[near].mean(axis=1) - distances)
    moments = np.column_stack([middle, middle**2 + _BANDWIDTH**2 * distances[near].var(axis=1)])
    return _Gaussians(points, axes / widths[:, :, None], weights / widths.prod(axis=1), moments)


def _tile(rng: np.random.Generator, gaussians: _Gaussians, weights: Floats) -> tuple[Integers, Integers]:
    """Split each pixel that holds a draw from a Gaussian narrower than itself."""
    chosen = rng.choice(len(weights), _SCOUTS, p=weights)
    inverse = np.linalg.norm(gaussians.axes[chosen], axis=2, keepdims=True)
    steps = 1.5 * rng.standard_normal((_SCOUTS, 2, 1)) * gaussians.axes[chosen] / inverse**2
    finest = hpgeom.vector_to_pixel(2**_FINEST, *(gaussians.centres[chosen] + steps.sum(axis=1)).T)
    wanted = np.minimum(np.ceil(np.log2(inverse.max(axis=(1, 2)))), _FINEST)
    orders, indices, pixels = [], [], np.arange(12 * 4**_COARSEST)
    for order in range(_COARSEST, _FINEST + 1):
        is_split = np.isin(pixels, finest[wanted > order] >> 2 * (_FINEST - order))
        indices.append(pixels[~is_split])
        orders.append(np.full(len(indices[-1]), order))
        pixels = (4 * pixels[is_split, None] + np.arange(4)).ravel()
    return np.concatenate(orders), np.concatenate(indices)


def _sums(places: Floats, gaussians: _Gaussians) -> Floats:
    """Return the density at each place, and its products with D and D²."""
    centres, axes, heights, moments = gaussians
    # Counted from a point among them, so that single precision serves for a small region.
    offsets = axes @ centres[0]
    rows = np.column_stack([centres, axes.reshape(-1, 6), offsets, heights / heights.max(), moments])
    sums = np.empty((len(places), 3))
    _add_up(
        np.hstack([places, places - centres[0]]).astype(np.float32),
        np.array(rows.T, np.float32, order="C"),
        sums,
    )
    return sums


@kernel
def _add_up(places: Floats, rows: Floats, sums: Floats) -> None:
    """The inner loop runs over the Gaussians, in vector registers."""
    tail, tail_rate = np.float32(_TAIL_SHARE / _TAIL_WIDTH**2), np.float32(-0.5 / _TAIL_WIDTH**2)
    for at in range(len(places)):
        x, y, z, dx, dy, dz = places[at]
        total = mean = square = np.float32(0.0)
        for each in range(rows.shape[1]):
            across = dx * rows[3, each] + dy * rows[4, each] + dz * rows[5, each] + rows[9, each]
            along = dx * rows[6, each] + dy * rows[7, each] + dz * rows[8, each] + rows[10, each]
            squared = across * across + along * along
            value = tail * exp_below_zero(tail_rate * squared)
            value += np.float32(1 - _TAIL_SHARE) * exp_below_zero(np.float32(-0.5) * squared)
            is_near = x * rows[0, each] + y * rows[1, each] + z * rows[2, each] > 0
            value = (
                value * rows[11, each]
                if is_near & (squared < np.float32((_REACH * _TAIL_WIDTH) ** 2))
                else np.float32(0.0)
            )
            total, mean, square = (
                total + value,
                mean + value * rows[12, each],
                square + value * rows[13, each],
            )
        sums[at, 0], sums[at, 1], sums[at, 2] = total, mean, square
