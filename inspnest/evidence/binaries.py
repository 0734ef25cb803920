"""The hypotheses that the data hold one binary's waveform. They differ only in their priors.

Every run draws from the plan's guided density. Each draw then counts for every hypothesis, weighted by the
ratio of that hypothesis's prior to it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from inspnest.common.arrays import Floats
from inspnest.conditioning.plan import Plan
from inspnest.evidence.hypothesis import Detectors, Hypothesis
from inspnest.likelihood.extrinsic import DRAW_COLUMNS
from inspnest.likelihood.marginalised import ln_horizon_weights
from inspnest.model.population import Population
from inspnest.model.prior_odds import PriorOdds
from inspnest.model.priors import BinaryPrior


class Drawn:
    """Binaries, each with a picked draw of the other parameters for each of some sets of detectors."""

    def __init__(self, plan: Plan, binaries: Floats, picked: Floats, subsets: list[Detectors]) -> None:
        self.plan, self.binaries, self._picked, self._subsets = plan, binaries, picked, subsets
        self._ln_densities: dict[int, Floats] = {}

    def snrs(self, detectors: Detectors) -> Floats:
        return self._picked[:, self._subsets.index(detectors), DRAW_COLUMNS.index("snr")]

    def ln_density_in(self, population: Population, detectors: Detectors) -> Floats:
        """It includes the change from the plan's prior on distance to the population's."""
        if id(population) not in self._ln_densities:
            self._ln_densities[id(population)] = population.ln_density(self.binaries)
        ln_density = self._ln_densities[id(population)]
        return (
            ln_density + self._ln_of_horizon[:, self._subsets.index(detectors)]
            if population.fills_horizon
            else ln_density
        )

    @cached_property
    def ln_plain_density(self) -> Floats:
        return BinaryPrior(self.plan.prior).ln_density(self.binaries)

    @cached_property
    def _ln_of_horizon(self) -> Floats:
        rows = self._picked[:, : len(self._subsets)].reshape(-1, len(DRAW_COLUMNS))
        return ln_horizon_weights(rows, self.plan.prior).reshape(len(self.binaries), -1)


@dataclass(frozen=True)
class BinaryHypothesis(Hypothesis):
    def ln_density(self, drawn: Drawn) -> Floats:
        """Return ln of its prior."""
        raise NotImplementedError

    def fills_horizon(self, plan: Plan) -> bool:
        return plan.population.fills_horizon


@dataclass(frozen=True)
class Signal(BinaryHypothesis):
    """The paper's: one binary from the plan's own prior, which all these detectors saw."""

    has_signal: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return "coherent" if len(self.detectors) > 1 else self.detectors[0]

    def ln_prior_odds(self, odds: PriorOdds) -> float:
        return -math.inf

    def ln_density(self, drawn: Drawn) -> Floats:
        return drawn.ln_plain_density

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

    def ln_density(self, drawn: Drawn) -> Floats:
        return drawn.ln_density_in(drawn.plan.population, self.detectors)


@dataclass(frozen=True)
class BinaryLikeGlitch(BinaryHypothesis):
    """A glitch in one detector that matches a binary's waveform."""

    @property
    def name(self) -> str:
        return f"a glitch like a binary in {self.detectors[0]}"

    def ln_prior_odds(self, odds: PriorOdds) -> float:
        (name,) = self.detectors
        return odds.glitch[name] + math.log(odds.binary_like_share[name])

    def ln_density(self, drawn: Drawn) -> Floats:
        prior = drawn.plan.noise[self.detectors[0]].binary_like
        ln_density = drawn.ln_density_in(prior.population_within(drawn.plan.population), self.detectors)
        return ln_density + prior.ln_rarity(drawn.snrs(self.detectors))
