"""The terms of the odds, from the evidences."""

import math
from dataclasses import dataclass

import numpy as np

from inspnest.evidence.binaries import PopulationSignal
from inspnest.evidence.glitch import Glitch
from inspnest.evidence.hypotheses import Evidences
from inspnest.evidence.hypothesis import BayesFactor
from inspnest.verdict.odds import Odds, Term


@dataclass(frozen=True)
class _UnsearchedBesideGlitch(PopulationSignal):
    @property
    def has_glitch(self) -> bool:
        return True


def odds_of(evidences: Evidences) -> Odds:
    terms = (
        Term(each, weight, evidences.found[each].components) for each, weight in evidences.weighted.items()
    )
    return Odds((*terms, *_unsearched(evidences)), evidences.plan.has_arch_at_trigger)


def _unsearched(evidences: Evidences) -> list[Term]:
    """Return the terms for the binaries outside the plan's limits, whose Bayes factor is taken as 1."""
    plan = evidences.plan
    if not (share := plan.population.share_outside(plan.limits)):
        return []
    glitches = {name: Glitch((name,)) for name in plan.detectors}
    alone = BayesFactor(plan.prior_odds.binary + math.log(share), 0.0)
    ln_either = max(
        sum(float(np.logaddexp(0, evidences.weighted[each].value)) for each in glitches.values()), 1e-300
    )
    beside = alone.shifted(plan.prior_odds.beside_glitch + ln_either + math.log(-math.expm1(-ln_either)))
    components = {name: evidences.found[each].components[name] for name, each in glitches.items()}
    return [
        Term(PopulationSignal(plan.detectors), alone),
        Term(_UnsearchedBesideGlitch(plan.detectors), beside, components),
    ]
