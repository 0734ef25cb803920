"""The population of sources: one prior on masses, spins and distance for the odds, across all mass classes.

It is a mixture of source types. Within a type, ln(chirp mass), the mass ratio and each aligned spin are
independent truncated normals. It describes the sources that are *observed*, so masses are in the detector
frame, and each binary fills space uniformly out to its own horizon distance.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import log_ndtr, ndtri_exp, softmax

from inspnest.common.arrays import Floats
from inspnest.model import spins
from inspnest.model.priors import chirp_mass_of, heavier_mass
from inspnest.model.profiles import Prior, resolve
from inspnest.model.selection import observed
from inspnest.settings import PopulationSettings, Settings, SourceType

# The horizon is the distance at which a face-on source, overhead at every detector, has this network SNR.
HORIZON_SNR = 4.5
DISTANCES_IN_HORIZONS = (1e-3, 1.0)
_FLAT = 1e3  # a normal of this width is uniform within any limits
_WIDEST = (0.1, 1000.0), (0.01, 1.0), 0.99
_TYPICAL_BINARIES = 2048

Limits = tuple[tuple[float, float], tuple[float, float], float, bool]


@dataclass(frozen=True)
class Population:
    types: tuple[SourceType, ...]
    chirp_mass: tuple[float, float] = _WIDEST[0]
    mass_ratio: tuple[float, float] = _WIDEST[1]
    spin_max: float = _WIDEST[2]
    fills_horizon: bool = True  # if not, distances follow the prior that the user set

    @property
    def limits(self) -> Limits:
        """Return all but the types, for another population to be renormalised to."""
        return self.chirp_mass, self.mass_ratio, self.spin_max, self.fills_horizon

    def ln_density(self, binaries: Floats) -> Floats:
        """Return ln of the density in ln(chirp mass), mass ratio, and the two spins if they can vary."""
        means, widths, _, ln_masses, ln_shares = self._normals
        values = np.repeat(_coordinates(binaries)[:, None, : means.shape[1]], len(means), axis=1)
        ln_narrowing: Floats | float = 0.0
        if self.spin_max and (own := spins.sharpness_of(binaries[:, :2])).any():
            sharpness, given = own[:, None] * self._is_by_mass, binaries[:, None, 2:]
            values[:, :, 2:] = spins.widened(given, sharpness, self.spin_max)
            ln_narrowing = np.log(spins.over_uniform(given, sharpness, self.spin_max).prod(axis=2))
        offsets = (values - means) / widths
        ln_heights = ln_shares - np.sum(ln_masses + np.log(widths * math.sqrt(2 * math.pi)), axis=1)
        return np.logaddexp.reduce(ln_heights + ln_narrowing - np.sum(offsets**2, axis=2) / 2, axis=1)

    def mass_density(self, ln_chirp_mass: Floats) -> Floats:
        means, widths, _, ln_masses, ln_shares = self._normals
        offsets = (ln_chirp_mass[:, None] - means[:, 0]) / widths[:, 0]
        return (
            np.exp(ln_shares - ln_masses[:, 0] - offsets**2 / 2) @ (1 / widths[:, 0]) / math.sqrt(2 * math.pi)
        )

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Return rows of (mass 1, mass 2, spin 1z, spin 2z)."""
        means, widths, tails, ln_masses, ln_shares = self._normals
        chosen = rng.choice(len(means), count, p=np.exp(ln_shares))
        ln_inside = ln_masses[chosen] + np.log(1 - rng.random((count, means.shape[1])))
        sides, ln_below = tails[:, chosen]
        values = means[chosen] + widths[chosen] * sides * ndtri_exp(np.logaddexp(ln_below, ln_inside))
        mass_1 = heavier_mass(np.exp(values[:, 0]), values[:, 1])
        masses = np.column_stack([mass_1, values[:, 1] * mass_1])
        if not self.spin_max:
            return np.hstack([masses, np.zeros_like(masses)])
        sharpness = spins.sharpness_of(masses) * self._is_by_mass[chosen]
        return np.hstack([masses, spins.narrowed(values[:, 2:], sharpness, self.spin_max)])

    def share_outside(self, limits: Prior) -> float:
        """Return the share of the population whose masses or spins lie outside these limits."""
        return float(np.mean(~holds(limits, self._typical)))

    @cached_property
    def _typical(self) -> Floats:
        return self.draw(np.random.default_rng(0), _TYPICAL_BINARIES)

    @cached_property
    def _is_by_mass(self) -> np.ndarray:
        return np.array([[each.spins_by_mass] for each in self.types])

    @cached_property
    def _normals(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Return the means and widths, the cut tails, ln of what the cuts keep, and ln of each type's share.

        There is a row for each type and a column for each parameter. Limits above a mean are mirrored, so
        that a far tail keeps its precision; `tails` holds the sign for that, and ln of what lies below.
        """
        size = 4 if self.spin_max else 2
        means = np.array([[math.log(t.chirp_mass), t.mass_ratio, t.spin, t.spin] for t in self.types])
        widths = np.array(
            [[t.chirp_mass_width, t.mass_ratio_width, t.spin_width, t.spin_width] for t in self.types]
        )
        either = (-self.spin_max, self.spin_max)
        limits = np.array([np.log(self.chirp_mass), self.mass_ratio, either, either]).T[:, None]
        ends = ((limits - means) / widths)[:, :, :size]
        sides = np.where(ends[0] > 0, -1.0, 1.0)
        ln_below, ln_up_to = log_ndtr(np.sort(sides * ends, axis=0))
        ln_masses = ln_up_to + np.log(-np.expm1(ln_below - ln_up_to))
        ln_shares = np.log([each.share for each in self.types])
        if self.chirp_mass != _WIDEST[0]:  # that limit chooses among the types; the others only reshape them
            ln_shares += ln_masses[:, 0] - Population(self.types)._normals[3][:, 0]
        ln_shares = np.log(np.maximum(softmax(ln_shares), 1e-300))
        return means[:, :size], widths[:, :size], np.array([sides, ln_below]), ln_masses, ln_shares


def population_of(settings: Settings, ln_snrs: tuple[float, ...] | None = None) -> Population:
    """Return what a network observes, given its `selection.observed` SNRs; without them, what merges nearby.

    A limit that the user sets in [prior], or that the paper's profile sets, limits the population too.
    """
    given = resolve(settings, 0)[1] if settings.analysis.profile == "paper" else settings.prior
    limits = (
        given.chirp_mass or _WIDEST[0],
        given.mass_ratio or _WIDEST[1],
        _WIDEST[2] if given.spin_max is None else given.spin_max,
        given.distance is None and given.distance_distribution in (None, "cosmological"),
    )
    return _population_of(settings.population, limits, ln_snrs)


@lru_cache(maxsize=256)
def _population_of(
    chosen: PopulationSettings, limits: Limits, ln_snrs: tuple[float, ...] | None
) -> Population:
    sources = observed(chosen.sources, ln_snrs) if ln_snrs and chosen.frame == "source" else chosen.sources
    broad_share, total = chosen.broad_share, sum(each.share for each in sources)
    types = [each.model_copy(update={"share": (1 - broad_share) * each.share / total}) for each in sources]
    return Population((*(each for each in types if each.share), broad_type(broad_share)), *limits)


def broad_type(share: float, chirp_mass: float = 10.0, chirp_mass_width: float = _FLAT) -> SourceType:
    """Return a type that is uniform in mass ratio, black holes' spins, and by default ln(chirp mass)."""
    return SourceType(
        share=share,
        chirp_mass=chirp_mass,
        chirp_mass_width=chirp_mass_width,
        mass_ratio_width=_FLAT,
        spin_width=_FLAT,
        spins_by_mass=True,
    )


def in_horizons(prior: Prior) -> Prior:
    """Return it with the population's distances, which are in units of each binary's horizon."""
    return replace(prior, distance=DISTANCES_IN_HORIZONS, distance_distribution="euclidean")


def holds(prior: Prior, binaries: Floats) -> np.ndarray:
    """Say which binaries lie within a prior's limits on masses and spins."""
    ln_chirp_mass, q, *both = _coordinates(binaries).T
    (lightest, heaviest), slack = np.log(prior.chirp_mass), 1e-9
    return (
        (lightest - slack <= ln_chirp_mass)
        & (ln_chirp_mass <= heaviest + slack)
        & (prior.mass_ratio[0] - slack <= q)
        & (q <= prior.mass_ratio[1] + slack)
        & (np.abs(both).max(axis=0) <= prior.spin_max + slack)
    )


def _coordinates(binaries: Floats) -> Floats:
    return np.column_stack(
        [np.log(chirp_mass_of(binaries)), binaries[:, 1] / binaries[:, 0], binaries[:, 2:]]
    )
