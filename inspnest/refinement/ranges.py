"""Ranges of chirp mass and of mass ratio, each of which the burn-in draws from until its evidence is known.

The best fit need not have the most evidence, as a poorer one may be far wider. And a narrow mode's evidence
comes out far too low until it has been resolved. A sampler that went by either would lose modes.

The mode search shows which chirp masses matter. Very unequal masses need care even if the signal is faint:
their precession and higher modes make narrow peaks, which the first stage's templates may not lead to.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats, Integers
from inspnest.model.priors import chirp_mass_of
from inspnest.refinement.prior import RefinedPrior
from inspnest.sampler.tempering import Pool, TemperedDraws, evidence_of

Ranges = tuple[tuple[float, float], ...]

ONE_RANGE: Ranges = ((0.0, math.inf),)

_WIDTH = 1.5  # a ratio of chirp masses
_FAIR_FIT, _FAIR_SHARE = 20.0, 0.08  # below the best ln L, or as a share of it if that is less
_NEGLIGIBLE = 1e-4  # a share of the evidence
_UNEQUAL, _NEARBY = 0.25, 1 / 3  # mass ratios; a first stage below the second already leads to those
_SHARE_A_DRAW = 5e-6  # of the evidence, that either side of it must hold for each draw so far
_EVENING = 0.25  # the power of a side's evidence, by which the two share the draws


class Part(NamedTuple):
    rows: Integers
    share: float  # of the effective points that would be asked of all the rows


def ranges_with_fits(prior: RefinedPrior, points: Floats, ln_l: Floats) -> Ranges:
    """Divide all chirp masses into ranges that each hold a fair fit."""
    chirp_masses = chirp_mass_of(prior.masses(points))
    is_fair = ln_l >= ln_l.max() - np.clip(_FAIR_SHARE * ln_l.max(), 0, _FAIR_FIT)
    best, fair = chirp_masses[ln_l.argmax()], chirp_masses[is_fair]
    steps = np.unique(np.rint(np.log(fair / best) / math.log(_WIDTH)))
    edges = best * _WIDTH ** ((steps[1:] + steps[:-1]) / 2)
    return tuple(itertools.pairwise((0.0, *edges.tolist(), math.inf)))


def rows_in(prior: RefinedPrior, points: Floats, ranges: Ranges) -> list[Integers]:
    chirp_masses = chirp_mass_of(prior.masses(points))
    return [np.flatnonzero((low <= chirp_masses) & (chirp_masses < high)) for low, high in ranges]


def parts_with_evidence(
    prior: RefinedPrior, draws: TemperedDraws, ranges: Ranges, first_ratio: float
) -> list[Part]:
    """Return the ranges that may matter or, if there is only one, the sides of a mass ratio that may.

    `first_ratio` is the first stage's mass ratio.
    """
    weights = evidence_of(draws).weights
    if len(ranges) > 1:
        kept = [rows for rows in rows_in(prior, draws.points, ranges) if weights[rows].sum() > _NEGLIGIBLE]
        return [Part(rows, 1 / math.sqrt(len(kept))) for rows in kept]
    heavier, lighter = prior.masses(draws.points).T
    sides = np.flatnonzero(lighter < _UNEQUAL * heavier), np.flatnonzero(lighter >= _UNEQUAL * heavier)
    evidences = np.array([weights[rows].sum() for rows in sides])
    if first_ratio < _NEARBY or evidences.min() < _SHARE_A_DRAW * len(weights):
        return undivided(draws)
    return list(map(Part, sides, evidences**_EVENING / np.sum(evidences**_EVENING)))


def undivided(draws: TemperedDraws) -> list[Part]:
    return [Part(np.arange(len(draws.points)), 1.0)]


def levelled(pool: Pool, parts: list[Part], beta: float, wanted: float) -> Floats:
    """Return weights that give each part of the pool its share of the total, and of the effective points."""
    weights = np.zeros(len(pool.draws.points))
    for rows, share in parts:
        own = pool.part(rows).softened(beta, math.ceil(share * wanted))
        weights[rows] = share * own / own.sum()
    return weights / weights.max()
