"""A hypothesis about the data, and what is learnt by integrating it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.model.prior_odds import PriorOdds
from inspnest.result import Diagnostics
from inspnest.sampler.chain import Chain

Detectors = tuple[str, ...]

CLEAR_LN_B = 2.786  # noise exceeds this ln B_S,N in 1% of trials (Veitch & Vecchio 2010)


@dataclass(frozen=True)
class Hypothesis:
    """What the data of some detectors hold, besides Gaussian noise.

    One that has a signal is about the whole network. One that has none is about a single detector.
    """

    detectors: Detectors

    has_signal: ClassVar[bool] = False
    is_unmodelled: ClassVar[bool] = False

    @property
    def name(self) -> str:
        """Return what results and files call it."""
        raise NotImplementedError

    @property
    def has_glitch(self) -> bool:
        return not self.has_signal

    @property
    def replaces(self) -> "Hypothesis | None":
        """Return the same hypothesis with a poorer waveform, which then takes no part in the odds."""
        return None

    def ln_prior_odds(self, odds: PriorOdds) -> float:
        """Return ln of its prior odds against noise, or −∞ if it takes no part in the odds."""
        raise NotImplementedError


@dataclass(frozen=True)
class BayesFactor:
    """A natural logarithm and its one-sigma error."""

    value: float
    error: float
    unconverged: float = 0.0  # how much higher it could be, beyond its error, as its runs did not converge

    def shifted(self, ln_factor: float) -> "BayesFactor":
        return replace(self, value=self.value + ln_factor)

    @property
    def lowest(self) -> float:
        return self.value - 2 * self.error

    @property
    def highest(self) -> float:
        """Return the most that it could well be."""
        return self.value + 2 * self.error + self.unconverged


def total_of(factors: Sequence[BayesFactor]) -> BayesFactor:
    """Add them up. They may share draws, so their errors are added as if they were fully correlated."""
    ln_total = float(np.logaddexp.reduce([each.value for each in factors]))
    error = sum(math.exp(each.value - ln_total) * each.error for each in factors)
    highest = float(np.logaddexp.reduce([each.highest for each in factors]))
    return BayesFactor(ln_total, error, max(0.0, highest - ln_total - 2 * error))


class WeightedSources(NamedTuple):
    """Where in the prior a hypothesis's posterior lies."""

    binaries: Floats
    times_s: Floats  # at the geocentre, from the trigger
    weights: Floats  # sum to 1


class Evidence(ABC):
    @property
    @abstractmethod
    def factor(self) -> BayesFactor:
        """Return the evidence over that of Gaussian noise."""

    @property
    def components(self) -> dict[str, int]:
        """Return how many clear components it fitted, in each detector or in the network.

        The error of the sum over them is not in `factor`, since hypotheses with the same components share it.
        """
        return {}

    @property
    def sources(self) -> WeightedSources | None:
        return None

    def warnings(self) -> list[str]:
        return []

    def notes(self) -> list[str]:
        """Return the routine warnings, which need no action."""
        return []

    def diagnostics(self) -> Diagnostics | None:
        """Return the runs' diagnostics, which only the paper's hypotheses have."""
        return None

    def chain(self) -> Chain | None:
        return None


Found = dict[Hypothesis, Evidence]


def ln_rivals(odds: PriorOdds, found: Found) -> float:
    """Return ln of the summed weight of these hypotheses and of noise, as the odds weigh them."""
    weights = {each: one.factor.value + each.ln_prior_odds(odds) for each, one in found.items()}
    absent = sum(np.logaddexp.reduce([0.0, *glitches_in(name, weights)]) for name in odds.glitch)
    return float(
        np.logaddexp.reduce([absent, *(value for each, value in weights.items() if each.has_signal)])
    )


def glitches_in(detector: str, values: dict[Hypothesis, float]) -> list[float]:
    return [value for each, value in values.items() if each.detectors == (detector,) and not each.has_signal]
