"""The odds that a signal is present, as one sum over hypotheses.

Each hypothesis H has a weight w(H): its prior odds times its evidence, both against Gaussian noise. Those
with a signal exclude each other. Without one, each detector has its own glitch or none, so

    odds = Σ w(H with a signal) / ∏ (1 + Σ w(H, a glitch in d)),  over the detectors d.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import expit

from inspnest.evidence.hypothesis import BayesFactor, Hypothesis, total_of
from inspnest.likelihood.glitch_fit import ERROR_PER_COMPONENT
from inspnest.result import HypothesisProbabilities

_NOISE = BayesFactor(0.0, 0.0)


@dataclass(frozen=True)
class Term:
    hypothesis: Hypothesis
    weight: BayesFactor
    components: Mapping[str, int] = field(default_factory=dict)  # as `Evidence` counts them


@dataclass(frozen=True)
class Odds:
    terms: tuple[Term, ...]
    has_known_glitch: bool = (
        False  # one at the trigger, which was subtracted before any hypothesis was weighed
    )

    @cached_property
    def of_signal(self) -> BayesFactor:
        present, absent = total_of([each.weight for each in self._signals]), self.glitch_or_noise
        error = math.hypot(present.error, absent.error, self._error_of_components(present.value))
        return BayesFactor(present.value - absent.value, error, present.unconverged)

    @cached_property
    def glitch_or_noise(self) -> BayesFactor:
        each = self._without_signal.values()
        return BayesFactor(sum(one.value for one in each), math.hypot(*(one.error for one in each)))

    @property
    def p_signal(self) -> float:
        return float(expit(self.of_signal.value))

    @property
    def p_unmodelled(self) -> float:
        return min(
            self.p_signal, self.probability(each for each in self._signals if each.hypothesis.is_unmodelled)
        )

    @property
    def glitch_beats_noise(self) -> bool:
        return self._p_glitch_if_no_signal > 0.5

    @property
    def probabilities(self) -> HypothesisProbabilities:
        with_glitch = [each for each in self._signals if each.hypothesis.has_glitch or self.has_known_glitch]
        absent = float(expit(-self.of_signal.value))
        return {
            "signal": self.probability(each for each in self._signals if each not in with_glitch),
            "signal_and_glitch": self.probability(with_glitch),
            "glitch": absent * self._p_glitch_if_no_signal,
            "noise": 0.0 if self.has_known_glitch else absent * math.exp(-self.glitch_or_noise.value),
        }

    def probability(self, signals: Iterable[Term]) -> float:
        """Return that of any of these hypotheses with a signal."""
        ln_total = self.glitch_or_noise.value + float(np.logaddexp(0, self.of_signal.value))
        return min(1.0, sum((math.exp(each.weight.value - ln_total) for each in signals), 0.0))

    @property
    def _p_glitch_if_no_signal(self) -> float:
        return 1.0 if self.has_known_glitch else -math.expm1(-self.glitch_or_noise.value)

    @property
    def _signals(self) -> list[Term]:
        return [each for each in self.terms if each.hypothesis.has_signal]

    @cached_property
    def _without_signal(self) -> dict[tuple[str, ...], BayesFactor]:
        """Return each detector's factor in the denominator."""
        weights: dict[tuple[str, ...], list[BayesFactor]] = {}
        for each in self.terms:
            if not each.hypothesis.has_signal:
                weights.setdefault(each.hypothesis.detectors, [_NOISE]).append(each.weight)
        return {detector: total_of(own) for detector, own in weights.items()}

    def _error_of_components(self, ln_present: float) -> float:
        """A detector's n-th component errs alike in every hypothesis that has one, so it can cancel."""
        slopes: dict[tuple[str, int], float] = {}  # of ln odds, against that error
        for each in self.terms:
            if each.hypothesis.has_signal:
                slope = math.exp(each.weight.value - ln_present)
            else:
                slope = -math.exp(each.weight.value - self._without_signal[each.hypothesis.detectors].value)
            for owner, count in each.components.items():
                for number in range(1, count):
                    slopes[owner, number] = slopes.get((owner, number), 0.0) + slope
        return ERROR_PER_COMPONENT * math.hypot(*slopes.values())
