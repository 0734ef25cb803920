"""The hypotheses that the data hold one binary's waveform. They differ only in their priors.

Every run draws from the plan's prior. Each draw then counts for every hypothesis, weighted by the ratio of
that hypothesis's prior to the plan's.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conditioning.plan import Plan
from inspnest.evidence.hypothesis import Hypothesis
from inspnest.likelihood.extrinsic import DRAW_COLUMNS
from inspnest.likelihood.marginalised import ln_horizon_weights
from inspnest.model.population import Population
from inspnest.model.prior_odds import PriorOdds


@dataclass(frozen=True)
class BinaryHypothesis(Hypothesis):
    def ln_weights(self, plan: Plan, binaries: Floats, picked: Floats) -> Floats:
        """Return ln of its prior over the plan's, for binaries and their draws of the other parameters."""
        raise NotImplementedError

    def fills_horizon(self, plan: Plan) -> bool:
        return plan.population.fills_horizon

    def _ln_weights_of(self, population: Population, plan: Plan, binaries: Floats, picked: Floats) -> Floats:
        ln_weights = population.ln_density(binaries) - plan.binary_prior.ln_density(binaries)
        return ln_weights + ln_horizon_weights(picked, plan.prior) if population.fills_horizon else ln_weights


@dataclass(frozen=True)
class Signal(BinaryHypothesis):
    """The paper's: one binary from the plan's own prior, which all these detectors saw."""

    has_signal: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return "coherent" if len(self.detectors) > 1 else self.detectors[0]

    def ln_prior_odds(self, odds: PriorOdds) -> float:
        return -math.inf

    def ln_weights(self, plan: Plan, binaries: Floats, picked: Floats) -> Floats:
        return np.zeros(len(binaries))

    def fills_horizon(self, plan: Plan) -> bool:
        return False


@dataclass(frozen=True)
class PopulationSignal(BinaryHypothesis):
    """One binary from the population, as far as that lies within the plan's limits."""

    has_signal: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return "a binary from the population"

    def ln_prior_odds(self, odds: PriorOdds) -> float:
        return odds.binary

    def ln_weights(self, plan: Plan, binaries: Floats, picked: Floats) -> Floats:
        return self._ln_weights_of(plan.population, plan, binaries, picked)


@dataclass(frozen=True)
class BinaryLikeGlitch(BinaryHypothesis):
    """A glitch in one detector that matches a binary's waveform."""

    @property
    def name(self) -> str:
        return f"a glitch like a binary in {self.detectors[0]}"

    def ln_prior_odds(self, odds: PriorOdds) -> float:
        (name,) = self.detectors
        return odds.glitch[name] + math.log(odds.binary_like_share[name])

    def ln_weights(self, plan: Plan, binaries: Floats, picked: Floats) -> Floats:
        prior = plan.noise[self.detectors[0]].binary_like
        ln_weights = self._ln_weights_of(prior.population.within(plan.population), plan, binaries, picked)
        return ln_weights + prior.ln_rarity(picked[:, DRAW_COLUMNS.index("snr")])
