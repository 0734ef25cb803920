"""The density from which the sampler's first binaries are drawn. It is no part of any prior.

It covers every mass within some limits, and is densest where a signal is likeliest to be found.
"""

import math
from collections.abc import Sequence

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.model import spins
from inspnest.model.chirp_times import phase_terms, speed_at
from inspnest.model.population import Population
from inspnest.model.priors import BinaryPrior, Marginal, chirp_mass_of
from inspnest.model.profiles import Prior
from inspnest.model.ridge import Ridge
from inspnest.model.segment import Segment

_GRID = 1025
# A half width. Under a neutron star's own, runs would seldom visit the tail, and would understate errors.
_LEAST_SPIN = 0.125
_IF_UNIFORM = 1.0  # the least if the prior is uniform, as the population still has narrow spins
# Errors in ln(chirp mass), at a chirp mass of 1: of a template that matches, and of a catalogue's median.
# They grow as the inverse of the number of cycles.
_ERRORS = 1e-4, 3e-3
_BANDS, _FASTEST = 48, 0.27  # over which the phase is compared, and the `speed_at` which they end
_FEWEST_BANDS = 6  # twice as many as the fit has terms
_BOX = 0.3, 0.4, 0.2, 1.0  # widths in the cube, within which a template that matches lies from its source
_LONG_INSPIRAL = 40.0  # a chirp mass, above which the post-Newtonian phase says little


class GuidedPrior(BinaryPrior):
    """A fifth each of the chirp masses follow the `prior`, the `limits` evenly, and the `population`.

    The rest lie near the `guide`, or without one as a bank of templates would. With a guide, the first
    coordinate is the chirp mass that the data measure: that at which a binary keeps in step with the guide,
    whatever its mass ratio and spins. The posterior's thin, curved ridge then lies along the other axes.
    """

    def __init__(
        self,
        prior: Prior,
        limits: Prior,
        population: Population,
        guide: Floats | None,
        segments: Sequence[Segment],
    ) -> None:
        super().__init__(limits)
        own, (lowest, highest) = BinaryPrior(prior), self.ln_masses.grid[[0, -1]]
        grid = np.append(np.linspace(lowest, highest, _GRID), own.ln_masses.grid[:: 2**4])
        self._most_sharpness: Floats | float = (
            np.inf if prior.spin_distribution == "by-mass" else 1 / _IF_UNIFORM
        )
        self._slopes: Floats = np.zeros(3)
        self._origin, self._guide = 0.0, guide
        self.ridge: Ridge | None = None
        if guide is None:
            grid = np.unique(np.round(grid, 12))
            near = np.exp(-5 / 3 * grid)
        else:
            chirp_mass = float(chirp_mass_of(guide[None])[0])
            centre = min(max(math.log(chirp_mass), lowest), highest)
            least, most = (each * chirp_mass ** (5 / 3) for each in _ERRORS)
            ends = np.arcsinh((np.array([lowest, highest]) - centre) / least)
            steps = least * np.sinh(np.linspace(ends[0], ends[1], _GRID))
            grid = np.unique(np.round(np.append(grid, centre + steps[1:-1]), 12))
            near = 1 / ((np.abs(grid - centre) + least) * (np.abs(grid - centre) + most))
            self._most_sharpness = np.minimum(
                self._most_sharpness, 1 / np.maximum(np.abs(guide[2:]), _LEAST_SPIN)
            )
            # A limit on the heavier mass would make the mass ratio depend on the chirp mass.
            if limits.mass_max is None and lowest < centre < highest:
                self._slopes, weights = _projections(chirp_mass, segments)
                if limits.spin_max and chirp_mass < _LONG_INSPIRAL and weights[1]:
                    self.ridge = Ridge(self, limits.spin_max, weights / weights[1])
                self._origin = float(self._shifts(guide[None])[0])
        self.ln_masses = _mixed(
            grid, own.ln_masses.density(grid), np.ones(len(grid)), population.mass_density(grid), near, near
        )
        if limits.mass_max is None:
            q = np.geomspace(*limits.mass_ratio, _GRID)
            self.ratios = _mixed(q, own.ratios.density(q), np.ones(len(q)))

    def transform(self, cube: Floats) -> Floats:
        binaries = super().transform(cube)
        return self._shifted(binaries, self._shifts(binaries))

    def ln_density(self, binaries: Floats) -> Floats:
        return super().ln_density(self._shifted(binaries, -self._shifts(binaries)))

    def box_around_guide(self) -> tuple[Floats, Floats]:
        """Return the least corner and the widths of a part of the cube; without a guide, of all of it."""
        if self._guide is None:
            return np.zeros(self.dimensions), np.ones(self.dimensions)
        centre, widths = (
            self.locate(self._guide[None])[0, : self.dimensions],
            np.array(_BOX[: self.dimensions]),
        )
        return np.clip(np.nan_to_num(centre) - widths / 2, 0, 1 - widths), widths

    def sharpness(self, masses: Floats) -> Floats:
        return np.minimum(spins.sharpness_of(masses), self._most_sharpness)

    def _shifts(self, binaries: Floats) -> Floats:
        """They depend on the mass ratio and the spins alone, so they keep volumes."""
        return self._slopes @ phase_terms(binaries) - self._origin

    def _shifted(self, binaries: Floats, shifts: Floats) -> Floats:
        """Move ln(chirp mass). What passes one limit comes back at the other."""
        if not self._slopes.any():
            return binaries
        lowest, highest = self.ln_masses.grid[[0, -1]]
        above = np.log(chirp_mass_of(binaries)) - lowest
        moved = binaries.copy()
        moved[:, :2] *= np.exp((above + shifts) % (highest - lowest) - above)[:, None]
        return moved


def _mixed(grid: Floats, *densities: Floats) -> Marginal:
    return Marginal(grid, np.sum([each / np.trapezoid(each, grid) for each in densities], axis=0))


def _projections(chirp_mass: float, segments: Sequence[Segment]) -> tuple[Floats, Floats]:
    """Return what the PSDs make of each of the `phase_terms`.

    That is the change in ln(chirp mass) that best makes up for it, and the size of what is then left.
    """
    weights = np.sum([each.weights for each in segments], axis=0)
    used = np.flatnonzero(weights)
    edges = np.unique(np.geomspace(used[0], used[-1] + 1, _BANDS + 1).round().astype(int))
    frequencies_hz = np.sqrt(edges[1:] * edges[:-1]) / segments[0].duration_s
    powers = np.add.reduceat(weights[: edges[-1]], edges[:-1]) * frequencies_hz ** (-7 / 3)
    speeds = speed_at(chirp_mass, frequencies_hz)
    if np.count_nonzero(powers[speeds < _FASTEST]) < _FEWEST_BANDS:  # the band holds next to no inspiral
        return np.zeros(3), np.zeros(3)
    roots = np.sqrt(powers / powers.sum() * (speeds < _FASTEST))[:, None]
    # A constant phase and a shift in time cost no match.
    free, terms = (roots * speeds[:, None] ** np.array(each) for each in ([-5.0, 0, 3], [-3.0, -2, -1]))
    norms = np.linalg.norm(free, axis=0) + 1e-300
    fitted = np.linalg.lstsq(free / norms, terms)[0]
    left = np.linalg.norm(terms - free / norms @ fitted, axis=0)
    return 3 / 5 * fitted[0] / norms[0] / (1 + (chirp_mass / _LONG_INSPIRAL) ** 4), left
