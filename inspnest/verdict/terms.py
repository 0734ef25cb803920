"""The terms of the odds, from the evidences in one or more regions of the prior.

A region is the part of the population that one plan covers: a mass class and a time window. Regions overlap,
so each source is counted once, by weighting the posterior draws of each region's hypotheses.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.evidence.binaries import PopulationSignal
from inspnest.evidence.glitch import Glitch
from inspnest.evidence.hypotheses import Evidences
from inspnest.evidence.hypothesis import BayesFactor, WeightedSources
from inspnest.model.population import holds
from inspnest.model.profiles import Prior
from inspnest.verdict.odds import Odds, Term


class Region(NamedTuple):
    evidences: Evidences
    # Regions with a share divide what they have in common in that proportion. One with none adds only what
    # no region before it covers.
    share: float = 1.0


@dataclass(frozen=True)
class _UnsearchedBesideGlitch(PopulationSignal):
    @property
    def has_glitch(self) -> bool:
        return True


def odds_of(regions: Sequence[Region]) -> Odds:
    first = regions[0].evidences
    terms = [term for index in range(len(regions)) for term in terms_of(regions, index)]
    return Odds((*terms, *_unsearched(regions)), first.plan.has_arch_at_trigger)


def terms_of(regions: Sequence[Region], index: int) -> list[Term]:
    """Return what one region adds to the odds.

    Regions have different segments and bands, so a loud transient's evidences differ between them by far more
    than the odds do. So each region's weights are taken against its own evidence for glitches or noise.
    """
    evidences, terms = regions[index].evidences, []
    ours, theirs = _ln_glitch_or_noise(evidences), _ln_glitch_or_noise(regions[0].evidences)
    for hypothesis, weight in evidences.weighted.items():
        evidence = evidences.found[hypothesis]
        if len(regions) > 1:
            sources = evidence.sources
            share = (
                float(sources.weights @ _counted(regions, index, sources)) if sources else float(not index)
            )
            if not share:
                continue
            weight = weight.shifted(
                math.log(share) + sum(theirs[name] - ours[name] for name in hypothesis.detectors)
            )
        terms.append(Term(hypothesis, weight, evidence.components))
    return terms


def covers(prior: Prior, sources: WeightedSources) -> np.ndarray:
    is_in_window = np.abs(sources.times_s) <= prior.time_window / 2 + 1e-6
    return is_in_window if sources.binaries is None else is_in_window & holds(prior, sources.binaries)


def _counted(regions: Sequence[Region], index: int, sources: WeightedSources) -> Floats:
    """Return the part of each of a region's sources that counts in that region."""
    own, is_covered = regions[index].share, [covers(each.evidences.plan.prior, sources) for each in regions]
    if not own:
        return 1.0 - np.any(is_covered[:index], axis=0)
    is_covered[index] = np.ones(len(sources.weights), dtype=bool)
    return own / (np.array([each.share for each in regions]) @ is_covered)


def _ln_glitch_or_noise(evidences: Evidences) -> dict[str, float]:
    """Return each detector's ln(1 + w) for a glitch of short components, which no region changes."""
    weighted = evidences.weighted
    return {
        name: float(np.logaddexp(0, weighted[Glitch((name,))].value)) for name in evidences.plan.detectors
    }


def _unsearched(regions: Sequence[Region]) -> list[Term]:
    """Return the terms for the binaries outside every region, whose Bayes factor is taken as 1."""
    first = regions[0].evidences
    plan = first.plan
    if not (share := plan.population.share_outside([each.evidences.plan.prior for each in regions])):
        return []
    alone = BayesFactor(plan.prior_odds.binary + math.log(share), 0.0)
    ln_either = max(sum(_ln_glitch_or_noise(first).values()), 1e-300)
    beside = alone.shifted(plan.prior_odds.beside_glitch + ln_either + math.log(-math.expm1(-ln_either)))
    components = {name: first.found[Glitch((name,))].components[name] for name in plan.detectors}
    return [
        Term(PopulationSignal(plan.detectors), alone),
        Term(_UnsearchedBesideGlitch(plan.detectors), beside, components),
    ]
