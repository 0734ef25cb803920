"""Ranges of chirp mass that each hold a mode, and that get equal attention until their evidences are known.

The best fit need not have the most evidence, as a poorer one may be far wider. And a narrow mode's evidence
comes out far too low until it has been resolved. A sampler that went by either would lose modes.
"""

import itertools
import math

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


def rows_with_evidence(prior: RefinedPrior, draws: TemperedDraws, ranges: Ranges) -> list[Integers]:
    """Return the rows in each range that may matter."""
    weights = evidence_of(draws).weights
    return [rows for rows in rows_in(prior, draws.points, ranges) if weights[rows].sum() > _NEGLIGIBLE]


def levelled(pool: Pool, parts: list[Integers], beta: float, wanted: float) -> Floats:
    """Return weights that give each part of the pool the same total, and so many effective points."""
    weights = np.zeros(len(pool.draws.points))
    for rows in parts:
        own = pool.part(rows).softened(beta, round(wanted))
        weights[rows] = own / own.sum()
    return weights / weights.max()
