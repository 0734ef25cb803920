"""The prior on masses and spins, as a map from the unit cube."""

import functools
import itertools
from dataclasses import replace

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.model import spins
from inspnest.model.cosmology import rate_over_euclidean
from inspnest.model.profiles import Prior

_GRID = 4097
_SLACK = 1e-9
_STEP = 0.005  # in ln D


def chirp_mass_of(binaries: Floats) -> Floats:
    mass_1, mass_2 = binaries[:, 0], binaries[:, 1]
    return (mass_1 * mass_2) ** 0.6 / (mass_1 + mass_2) ** 0.2


def heavier_mass(chirp_mass: Floats, q: Floats) -> Floats:
    return chirp_mass * (1 + q) ** 0.2 / q**0.6


def distances_mpc(prior: Prior, shares: Floats) -> Floats:
    """Return the distances within which these shares of the prior lie."""
    nearest, farthest = prior.distance
    if prior.distance_distribution == "cosmological":
        return np.interp(shares, *_cosmological(prior.distance)[::-1])
    if prior.distance_distribution == "euclidean":
        return np.cbrt(nearest**3 + shares * (farthest**3 - nearest**3))
    return nearest * (farthest / nearest) ** shares


def distance_shares(prior: Prior, distance_mpc: Floats) -> Floats:
    """Return the shares of the prior that lie within these distances."""
    nearest, farthest = prior.distance
    inside = np.clip(distance_mpc, nearest, farthest)
    if prior.distance_distribution == "cosmological":
        return np.interp(inside, *_cosmological(prior.distance))
    if prior.distance_distribution == "euclidean":
        return (inside**3 - nearest**3) / (farthest**3 - nearest**3)
    return np.log(inside / nearest) / np.log(farthest / nearest)


def distance_density(prior: Prior, distance_mpc: Floats) -> Floats:
    """Return the prior's density in ln D."""
    farther, nearer = (distance_shares(prior, distance_mpc * np.exp(step)) for step in (_STEP, -_STEP))
    return (farther - nearer) / (2 * _STEP)


@functools.lru_cache(maxsize=16)
def _cosmological(limits_mpc: tuple[float, float]) -> tuple[Floats, Floats]:
    """Return distances, and the prior's share within each."""
    grid = np.geomspace(*limits_mpc, _GRID)
    return grid, _cdf(grid**2 * rate_over_euclidean(grid), grid)


class Marginal:
    """A density on one parameter, which is constant between the points of a grid."""

    def __init__(self, grid: Floats, density: Floats) -> None:
        self.grid, self.cdf = grid, _cdf(density, grid)
        self._densities = np.diff(self.cdf) / np.diff(grid)

    def quantile(self, shares: Floats) -> Floats:
        return np.interp(shares, self.cdf, self.grid)

    def share_below(self, values: Floats) -> Floats:
        return np.interp(values, self.grid, self.cdf)

    def density(self, values: Floats) -> Floats:
        is_inside = (self.grid[0] - _SLACK <= values) & (values <= self.grid[-1] + _SLACK)
        return self._densities[self.grid[1:-1].searchsorted(values)] * is_inside


class BinaryPrior:
    """Maps (chirp mass, mass ratio, effective spin, the other spin), each from 0 to 1, to binaries."""

    def __init__(self, prior: Prior) -> None:
        self._prior, self.dimensions = prior, 4 if prior.spin_max else 2
        self.ratios, self.ln_masses = _marginals(replace(prior, distance=(0.0, 0.0)))

    def transform(self, cube: Floats) -> Floats:
        """Return rows of (mass 1, mass 2, spin 1z, spin 2z)."""
        chirp_mass = np.exp(self.ln_masses.quantile(cube[:, 0]))
        excluded = _excluded(self._prior, self.ratios, chirp_mass)
        q = self.ratios.quantile(excluded + (1 - excluded) * cube[:, 1])
        binaries = np.zeros((len(cube), 4))
        binaries[:, 0] = heavier_mass(chirp_mass, q)
        binaries[:, 1] = q * binaries[:, 0]
        if limit := self._prior.spin_max:
            sharpness = self.sharpness(binaries[:, :2])
            uniform = limit * _spins(self._second_share(q, sharpness), cube[:, 2], cube[:, 3])
            binaries[:, 2:] = spins.narrowed(uniform, sharpness, limit)
        return binaries

    def locate(self, binaries: Floats) -> Floats:
        """Return the points that `transform` takes to these binaries."""
        chirp_mass, q = chirp_mass_of(binaries), binaries[:, 1] / binaries[:, 0]
        excluded = _excluded(self._prior, self.ratios, chirp_mass)
        limit, sharpness = self._prior.spin_max or 1.0, self.sharpness(binaries[:, :2])
        first, second = np.clip(spins.widened(binaries[:, 2:], sharpness, limit) / limit, -1, 1).T
        share = self._second_share(q, sharpness)
        size = np.abs(total := first + share * second)
        tail = np.where(size > 1 - share, (1 + share - size) ** 2 / (8 * share), (1 - size) / 2)
        lowest, highest = np.maximum(-1, (total - 1) / share), np.minimum(1, (total + 1) / share)
        return np.column_stack(
            [
                self.ln_masses.share_below(np.log(chirp_mass)),
                (self.ratios.share_below(q) - excluded) / (1 - excluded),
                np.where(total < 0, tail, 1 - tail),
                (second - lowest) / np.maximum(highest - lowest, 1e-300),
            ]
        )

    def ln_density(self, binaries: Floats) -> Floats:
        """Return ln of the density in ln(chirp mass), mass ratio, and the spins if they vary."""
        chirp_mass = chirp_mass_of(binaries)
        density = self.ln_masses.density(np.log(chirp_mass))
        density *= self.ratios.density(binaries[:, 1] / binaries[:, 0])
        density /= np.maximum(1 - _excluded(self._prior, self.ratios, chirp_mass), 1e-300)
        if limit := self._prior.spin_max:
            each = spins.over_uniform(binaries[:, 2:], self.sharpness(binaries[:, :2]), limit)
            density *= each[:, 0] * each[:, 1] / (2 * limit) ** 2
        return np.log(density, out=np.full(len(density), -np.inf), where=density > 0)

    def extremes(self) -> Floats:
        """Return binaries at the prior's corners and edges, which hold its longest and shortest signals."""
        ends = (1e-9, 1 - 1e-9)
        axes = [(*ends, 0.01, 0.1, 0.5), (*ends, 0.5), ends, (0.5,)][: self.dimensions]
        return self.transform(np.array(list(itertools.product(*axes))))

    def sharpness(self, masses: Floats) -> Floats:
        return spins.sharpness_of(masses) * (self._prior.spin_distribution == "by-mass")

    def _second_share(self, q: Floats, sharpness: Floats) -> Floats:
        """Return how much the second body's uniform spin moves the effective spin, over the first's."""
        peaks = spins.over_uniform(np.zeros_like(sharpness), sharpness, self._prior.spin_max or 1.0)
        return np.minimum(q * peaks[:, 0] / peaks[:, 1], 1.0)


@functools.lru_cache(maxsize=64)
def _marginals(prior: Prior) -> tuple[Marginal, Marginal]:
    """Return those of the mass ratio, but for `mass_max`, and of ln(chirp mass)."""
    q, is_uniform = np.geomspace(*prior.mass_ratio, _GRID), prior.mass_distribution == "uniform"
    # The Jacobian from the two masses to chirp mass and q, or dη/dq.
    ratios = Marginal(q, (1 + q) ** 0.4 * q**-1.2 if is_uniform else (1 - q) / (1 + q) ** 3)
    lowest, highest = prior.chirp_mass
    grid = np.linspace(np.log(lowest), np.log(min(highest, prior.heaviest_chirp_mass)), _GRID)
    density = np.exp((2.0 if is_uniform else -5 / 6) * grid) * (1 - _excluded(prior, ratios, np.exp(grid)))
    return ratios, Marginal(grid, density)


def _excluded(prior: Prior, ratios: Marginal, chirp_mass: Floats) -> Floats | float:
    """Return the share of the mass ratios at which the heavier body would be too heavy."""
    if prior.mass_max is None:
        return 0.0
    return np.interp(chirp_mass / prior.mass_max, 1 / heavier_mass(np.ones(1), ratios.grid), ratios.cdf)


def _cdf(density: Floats, grid: Floats) -> Floats:
    cumulative = np.append(0, np.cumsum((density[1:] + density[:-1]) * np.diff(grid)))
    return cumulative / cumulative[-1]


def _spins(q: Floats, along: Floats, across: Floats) -> Floats:
    """Map to two spins uniform on ±1, by way of s₁ + q s₂, which is what the data measure."""
    tail = np.minimum(along, 1 - along)
    # The sum's density is a trapezium: flat within ±(1 − q), and zero beyond ±(1 + q).
    size = np.where(tail < q / 2, 1 + q - np.sqrt(8 * q * tail), 1 - 2 * tail)
    total = np.copysign(size, along - 0.5)
    lowest, highest = np.maximum(-1, (total - 1) / q), np.minimum(1, (total + 1) / q)
    second = lowest + (highest - lowest) * across
    return np.column_stack([np.clip(total - q * second, -1, 1), second])
