"""One detector's evidences for each kind of glitch, in a form that any rates can be applied to afterwards.

They are a vector of ln B. The first is for a sum of short components. Each of the others is for a glitch that
matches a binary, and is the part that one bin of chirp mass adds under a prior that is flat in its logarithm.
"""

import functools
import math

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.model.noise_model import BinaryLikePrior, DetectorNoise
from inspnest.model.population import Limits, Population, broad_type, population_of
from inspnest.model.priors import chirp_mass_of, heavier_mass
from inspnest.settings import Settings

EDGES = np.geomspace(6.0, 500.0, 25)
_CENTRES = np.geomspace(6.0, 500.0, 49)[1::2]
KINDS = 1 + len(_CENTRES)
IMPOSSIBLE = -1e4  # as a ln B


def by_bin(prior: BinaryLikePrior, population: Population, binaries: Floats, weights: Floats) -> Floats:
    """Return ln of each bin's evidence over the whole of it under the `prior`, given the posterior's weights.

    The first and the last bins take in all that lies beyond them.
    """
    sums = np.bincount(EDGES[1:-1].searchsorted(chirp_mass_of(binaries)), weights, len(_CENTRES))
    ln_sums = np.log(sums, out=np.full(len(sums), IMPOSSIBLE), where=sums > 0)
    return ln_sums - ln_mass_weights(prior, population.limits) * (sums > 0)


@functools.lru_cache(maxsize=64)
def ln_mass_weights(prior: BinaryLikePrior, limits: Limits) -> Floats:
    """Return ln of the prior over the flat one, in each bin."""
    masses, flat = heavier_mass(_CENTRES, np.ones(len(_CENTRES))), Population((broad_type(1.0),), *limits)
    binaries = np.column_stack([masses, masses, np.zeros((len(masses), 2))])
    return prior.population_within(flat).ln_density(binaries) - flat.ln_density(binaries)


def ln_means_in_noise(population: Population) -> Floats:
    """Return ln of each evidence's mean in Gaussian noise, which for a bin is its share of the flat prior."""
    lightest, heaviest = np.log(population.chirp_mass)
    widths = np.diff(np.clip([-np.inf, *np.log(EDGES[1:-1]), np.inf], lightest, heaviest))
    return np.log(np.append(1.0, np.maximum(widths / (heaviest - lightest), 1e-300)))


def ln_prior_odds(noise: DetectorNoise, settings: Settings) -> Floats:
    """Return those of each kind, in the usual time window."""
    share, ln_rate = noise.binary_like.share, math.log(settings.verdict.glitch_odds * noise.relative_rate)
    by_mass = math.log(share) + ln_mass_weights(noise.binary_like, population_of(settings).limits)
    return ln_rate + np.append(math.log1p(-share), by_mass)


def ln_glitch_or_noise(ln_evidences: Floats, ln_odds: Floats) -> Floats:
    """Return ln of a detector's factor in the denominator of the odds. Kinds are along the last axis."""
    return np.logaddexp(0, np.logaddexp.reduce(ln_evidences + ln_odds, axis=-1))
