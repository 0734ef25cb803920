"""One detector's evidences for each kind of glitch, in a form that any rates can be applied to afterwards.

They are a vector of ln B. The first is for a sum of short components. Each of the others is for a glitch that
matches a binary, and is the part that one bin of chirp mass adds under a prior that is flat in its logarithm.
"""

import math

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.model.noise_model import BinaryLikePrior, DetectorNoise
from inspnest.model.population import Population, broad_type, population_of
from inspnest.model.priors import chirp_mass_of, heavier_mass
from inspnest.settings import Settings

EDGES = np.geomspace(6.0, 500.0, 25)
_CENTRES = np.geomspace(6.0, 500.0, 49)[1::2]
KINDS = 1 + len(_CENTRES)
IMPOSSIBLE = -1e4  # as a ln B


def flat_population(population: Population) -> Population:
    return Population((broad_type(1.0),)).within(population)


def bins_of(binaries: Floats) -> np.ndarray:
    """The first and the last bins take in all that lies beyond them."""
    return EDGES[1:-1].searchsorted(chirp_mass_of(binaries))


def summed_by_bin(ln_terms: Floats, bins: np.ndarray) -> Floats:
    """Sum over the first axis, which has a bin for each row. The bins become the first axis."""
    top = ln_terms.max(axis=0)
    sums = (bins == np.arange(len(_CENTRES))[:, None]) @ np.exp(ln_terms - top)
    return np.log(sums, out=np.full(sums.shape, IMPOSSIBLE), where=sums > 0) + top * (sums > 0)


def ln_mass_weights(prior: BinaryLikePrior, population: Population) -> Floats:
    """Return ln of the prior over the flat one, in each bin."""
    return _ln_over_flat(prior, population, _CENTRES)


def ln_below_bins(prior: BinaryLikePrior, population: Population, binaries: Floats) -> Floats | float:
    """Return ln of how much rarer each binary is than the first bin counts it, if it is lighter than that."""
    if (chirp_masses := chirp_mass_of(binaries)).min() >= EDGES[0]:
        return 0.0
    ln_weights = _ln_over_flat(prior, population, np.append(chirp_masses, _CENTRES[0]))
    return (ln_weights[:-1] - ln_weights[-1]) * (chirp_masses < EDGES[0])


def _ln_over_flat(prior: BinaryLikePrior, population: Population, chirp_masses: Floats) -> Floats:
    masses = heavier_mass(chirp_masses, np.ones(len(chirp_masses)))
    binaries = np.column_stack([masses, masses, np.zeros((len(masses), 2))])
    own, flat = prior.population.within(population), flat_population(population)
    return own.ln_density(binaries) - flat.ln_density(binaries)


def ln_means_in_noise(population: Population) -> Floats:
    """Return ln of each evidence's mean in Gaussian noise, which for a bin is its share of the flat prior."""
    lightest, heaviest = np.log(population.chirp_mass)
    widths = np.diff(np.clip([-np.inf, *np.log(EDGES[1:-1]), np.inf], lightest, heaviest))
    return np.log(np.append(1.0, np.maximum(widths / (heaviest - lightest), 1e-300)))


def ln_prior_odds(noise: DetectorNoise, settings: Settings) -> Floats:
    """Return those of each kind, in the usual time window."""
    share, ln_rate = noise.binary_like.share, math.log(settings.verdict.glitch_odds * noise.relative_rate)
    by_mass = math.log(share) + ln_mass_weights(noise.binary_like, population_of(settings))
    return ln_rate + np.append(math.log1p(-share), by_mass)


def ln_glitch_or_noise(ln_evidences: Floats, ln_odds: Floats) -> Floats:
    """Return ln of a detector's factor in the denominator of the odds. Kinds are along the last axis."""
    return np.logaddexp(0, np.logaddexp.reduce(ln_evidences + ln_odds, axis=-1))
