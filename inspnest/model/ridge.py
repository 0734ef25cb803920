"""Coordinates in which the ridge of a posterior in spin and mass ratio is straight."""

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.model import spins
from inspnest.model.chirp_times import phase_terms
from inspnest.model.priors import BinaryPrior


class Ridge:
    """The first spin gives way to the sum of `phase_terms` that the data measure besides the chirp mass.

    A posterior then runs straight along the mass ratio, so a bound can reach its far end.
    """

    def __init__(self, prior: BinaryPrior, spin_max: float, weights: Floats) -> None:
        self._prior, self._limit, self._weights = prior, spin_max, weights

    def from_cube(self, points: Floats) -> tuple[Floats, Floats]:
        binaries, limit = self._unshifted(points), self._limit
        sharpness, (start, size, bend, first, second) = (
            self._prior.sharpness(binaries[:, :2]),
            self._terms(binaries),
        )
        fall = np.exp(-bend * (first * binaries[:, 2] + second * binaries[:, 3]))
        coordinates = points.copy()
        coordinates[:, 2] = start + size * (1 - fall) / bend
        coordinates[:, 3] = spins.widened(binaries[:, 3], sharpness[:, 1], limit)
        densities = spins.over_uniform(binaries[:, 2], sharpness[:, 0], limit) / (2 * limit) ** 2
        return coordinates, size * fall * first / densities

    def to_cube(self, coordinates: Floats) -> Floats:
        points, limit = coordinates.copy(), self._limit
        points[:, 2:] = 0.5
        binaries = self._unshifted(points)
        sharpness, (start, size, bend, first, second) = (
            self._prior.sharpness(binaries[:, :2]),
            self._terms(binaries),
        )
        binaries[:, 3] = spins.narrowed(np.clip(coordinates[:, 3], -limit, limit), sharpness[:, 1], limit)
        fall = np.maximum(1 - bend * (coordinates[:, 2] - start) / size, 1e-300)
        binaries[:, 2] = (-np.log(fall) / bend - second * binaries[:, 3]) / first
        is_inside = np.maximum(np.abs(binaries[:, 2]), np.abs(coordinates[:, 3])) < limit
        points[:, 2:] = np.where(is_inside[:, None], self._prior.locate(binaries)[:, 2:], -1.0)
        return points

    def _unshifted(self, points: Floats) -> Floats:
        """Leave out any shift in chirp mass, which depends on the spins."""
        return BinaryPrior.transform(self._prior, points)

    def _terms(self, binaries: Floats) -> tuple[Floats, ...]:
        """The coordinate is start + size (1 − exp(−bend χ)) / bend, which is right to second order in χ.

        Here χ is the spins' mean, with the weights that follow those three.
        """
        masses, unit = binaries * [1, 1, 0, 0], np.array([[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 1, 1]])
        start, first, second, both = (
            phase_terms((masses + np.vstack([np.zeros(4), unit])[:, None]).reshape(-1, 4))
            .reshape(3, 4, -1)
            .swapaxes(0, 1)
        )
        size = both[1] - start[1]
        bend = 2 * self._weights[2] * (start[2] - both[2]) / size
        return self._weights @ start, size, bend, (first[1] - start[1]) / size, (second[1] - start[1]) / size
