"""The prior on masses and spins, as a map from the unit cube."""

import functools
import itertools

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.model import spins
from inspnest.model.cosmology import rate_over_euclidean
from inspnest.model.profiles import Prior

_GRID = 4097
_GUIDED_SHARE = 0.5
# A half width. Under a neutron star's own, runs would seldom visit the tail, and would understate errors.
_LEAST_DRAWN_SPIN = 0.125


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


@functools.lru_cache(maxsize=16)
def _cosmological(limits_mpc: tuple[float, float]) -> tuple[Floats, Floats]:
    """Return distances, and the prior's share within each."""
    grid = np.geomspace(*limits_mpc, _GRID)
    return grid, _cdf(grid**2 * rate_over_euclidean(grid), grid)


class BinaryPrior:
    """Maps (chirp mass, mass ratio, effective spin, the other spin), each from 0 to 1, to binaries.

    With a `guide`, the chirp mass of a search's template, half of the cube lies near it. If it `is_blind`,
    half lies as a bank of templates would. The evidence stays that of the true prior if `ln_weight` is
    added to the log-likelihood. Likewise, a body's spins are drawn at least as widely as its `guide_spins`.
    """

    def __init__(
        self,
        prior: Prior,
        guide: float | None = None,
        *,
        is_blind: bool = False,
        guide_spins: Floats | None = None,
    ) -> None:
        self._prior = prior
        self._most_sharpness = (
            np.inf if guide_spins is None else 1 / np.maximum(np.abs(guide_spins), _LEAST_DRAWN_SPIN)
        )
        self.dimensions = 4 if prior.spin_max else 2

        q = self._ratios = np.geomspace(*prior.mass_ratio, _GRID)
        uniform_masses = prior.mass_distribution == "uniform"
        # The Jacobian from the two masses to chirp mass and q, or dη/dq.
        ratio_density = (1 + q) ** 0.4 * q**-1.2 if uniform_masses else (1 - q) / (1 + q) ** 3
        self._ratio_cdf = _cdf(ratio_density, q)
        self._ratio_density = ratio_density / np.trapezoid(ratio_density, q)
        self._chirp_over_heavier = q**0.6 / (1 + q) ** 0.2

        lowest, highest = np.log(prior.chirp_mass)
        highest = min(highest, np.log(prior.heaviest_chirp_mass))
        grid = np.linspace(lowest, highest, _GRID)
        if guide is not None:
            # A search's error in ln(chirp mass) grows as the inverse of the number of cycles.
            centre, width = np.clip(np.log(guide), lowest, highest), 0.002 * (guide / 1.2) ** (5 / 3)
            ends = np.arctan((np.array([lowest, highest]) - centre) / width)
            angles = np.linspace(ends[0], ends[1], _GRID)
            grid = np.unique(np.round(np.append(grid, centre + width * np.tan(angles[1:-1])), 12))
        self._mass_power = 2.0 if uniform_masses else -5 / 6
        mass_density = np.exp(self._mass_power * grid) * (1 - self._excluded(np.exp(grid)))
        true_cdf, self._mass_norm = _cdf(mass_density, grid), np.trapezoid(mass_density, grid)
        self._ln_masses, self._mass_cdf = grid, true_cdf
        if guide is not None:
            near = _cdf(1 / (1 + ((grid - centre) / width) ** 2), grid)
            self._mass_cdf = (1 - _GUIDED_SHARE) * true_cdf + _GUIDED_SHARE * near
        elif is_blind:
            self._mass_cdf = (1 - _GUIDED_SHARE) * true_cdf + _GUIDED_SHARE * _cdf(
                np.exp(-5 / 3 * grid), grid
            )
        tiny = np.finfo(float).tiny
        self._ln_weights = np.log(np.diff(true_cdf) + tiny) - np.log(np.diff(self._mass_cdf) + tiny)

    def transform(self, cube: Floats) -> Floats:
        """Return rows of (mass 1, mass 2, spin 1z, spin 2z)."""
        chirp_mass = np.exp(np.interp(cube[:, 0], self._mass_cdf, self._ln_masses))
        excluded = self._excluded(chirp_mass)
        q = np.interp(excluded + (1 - excluded) * cube[:, 1], self._ratio_cdf, self._ratios)
        mass_1 = heavier_mass(chirp_mass, q)
        masses = np.column_stack([mass_1, q * mass_1])
        if not (limit := self._prior.spin_max):
            return np.hstack([masses, np.zeros_like(masses)])
        sharpness = self._drawn_sharpness(masses)
        uniform = limit * _spins(self._second_share(q, sharpness), cube[:, 2], cube[:, 3])
        return np.hstack([masses, spins.narrowed(uniform, sharpness, limit)])

    def locate(self, binaries: Floats) -> Floats:
        """Return the first three coordinates that `transform` takes to these binaries."""
        chirp_mass, q = chirp_mass_of(binaries), binaries[:, 1] / binaries[:, 0]
        excluded = self._excluded(chirp_mass)
        limit, sharpness = self._prior.spin_max or 1.0, self._drawn_sharpness(binaries[:, :2])
        first, second = np.clip(spins.widened(binaries[:, 2:], sharpness, limit) / limit, -1, 1).T
        share = self._second_share(q, sharpness)
        size = np.abs(total := first + share * second)
        tail = np.where(size > 1 - share, (1 + share - size) ** 2 / (8 * share), (1 - size) / 2)
        return np.column_stack(
            [
                np.interp(np.log(chirp_mass), self._ln_masses, self._mass_cdf),
                (np.interp(q, self._ratios, self._ratio_cdf) - excluded) / (1 - excluded),
                np.where(total < 0, tail, 1 - tail),
            ]
        )

    def ln_weight(self, binaries: Floats) -> Floats:
        """Return ln(true prior / guided prior)."""
        ln_weights = self._ln_weights[self._ln_masses[1:-1].searchsorted(np.log(chirp_mass_of(binaries)))]
        true, drawn = self._sharpness(binaries[:, :2]), self._drawn_sharpness(binaries[:, :2])
        return ln_weights + np.log(self._over_uniform(binaries, true) / self._over_uniform(binaries, drawn))

    def ln_density(self, binaries: Floats) -> Floats:
        """Return ln of the true prior's density in ln(chirp mass), mass ratio, and the spins if they vary."""
        density = np.exp(self._mass_power * np.log(chirp_mass_of(binaries))) / self._mass_norm
        density *= np.interp(binaries[:, 1] / binaries[:, 0], self._ratios, self._ratio_density)
        density *= self._over_uniform(binaries, self._sharpness(binaries[:, :2]))
        return np.log(density + 1e-300) - (self.dimensions - 2) * np.log(2 * self._prior.spin_max or 1.0)

    def extremes(self) -> Floats:
        """Return binaries at the prior's corners and edges, which hold its longest and shortest signals."""
        ends = (1e-9, 1 - 1e-9)
        axes = [(*ends, 0.01, 0.1, 0.5), (*ends, 0.5), ends, (0.5,)][: self.dimensions]
        return self.transform(np.array(list(itertools.product(*axes))))

    def _sharpness(self, masses: Floats) -> Floats:
        return spins.sharpness_of(masses) * (self._prior.spin_distribution == "by-mass")

    def _drawn_sharpness(self, masses: Floats) -> Floats:
        return np.minimum(self._sharpness(masses), self._most_sharpness)

    def _over_uniform(self, binaries: Floats, sharpness: Floats) -> Floats:
        return spins.over_uniform(binaries[:, 2:], sharpness, self._prior.spin_max or 1.0).prod(axis=1)

    def _second_share(self, q: Floats, sharpness: Floats) -> Floats:
        """Return how much the second body's uniform spin moves the effective spin, over the first's."""
        peaks = spins.over_uniform(np.zeros_like(sharpness), sharpness, self._prior.spin_max or 1.0)
        return np.minimum(q * peaks[:, 0] / peaks[:, 1], 1.0)

    def _excluded(self, chirp_mass: Floats) -> Floats:
        """Return the share of the mass ratios at which the heavier body would be too heavy."""
        if self._prior.mass_max is None:
            return np.zeros_like(chirp_mass)
        return np.interp(chirp_mass / self._prior.mass_max, self._chirp_over_heavier, self._ratio_cdf)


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
