"""From the evidences to what is published: the odds, the verdict, and the posterior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inspnest.conditioning.horizon import overhead_snrs
from inspnest.conditioning.plan import Plan
from inspnest.evidence.hypotheses import Evidences
from inspnest.evidence.hypothesis import WeightedSources
from inspnest.evidence.tasks import Execute
from inspnest.posterior.described import Posterior
from inspnest.posterior.source import PosteriorSamples
from inspnest.settings import Settings
from inspnest.verdict.odds import Odds
from inspnest.verdict.rules import Decision, Findings, decide
from inspnest.verdict.terms import odds_of


@dataclass(frozen=True)
class Conclusion:
    """One analysis, under one prior. Its posterior is drawn only when it is asked for."""

    evidences: Evidences
    odds: Odds
    decision: Decision
    samples: PosteriorSamples

    @cached_property
    def posterior(self) -> Posterior:
        return self.samples.describe()

    @property
    def holds_binary(self) -> bool:
        return self.odds.p_signal - self.odds.p_unmodelled > 0.5

    @property
    def binaries(self) -> WeightedSources:
        """Return the posterior under the population, given a binary, with or without glitches."""
        found, weighted = self.evidences.found, self.evidences.weighted
        own = [each for each in weighted if each.has_signal and not each.is_unmodelled]
        ln_weights = np.array([weighted[each].value for each in own])
        shares = np.exp(ln_weights - np.logaddexp.reduce(ln_weights))
        parts = [
            sources._replace(weights=share * sources.weights)
            for each, share in zip(own, shares, strict=True)
            if (sources := found[each].sources)
        ]
        return WeightedSources(*map(np.concatenate, zip(*parts, strict=True)))


def conclude(evidences: Evidences, settings: Settings, execute_for: Callable[[Plan], Execute]) -> Conclusion:
    odds = odds_of(evidences)
    decision = decide(findings_of(evidences, odds), settings)
    return Conclusion(evidences, odds, decision, PosteriorSamples(evidences, odds, execute_for))


def reported(attempts: Sequence[Conclusion]) -> Conclusion:
    """Return the last that keeps the trigger, as a veto needs every attempt; or else the first."""
    return next((each for each in attempts[::-1] if each.decision[0] != "veto"), attempts[0])


def findings_of(evidences: Evidences, odds: Odds) -> Findings:
    return Findings(
        ln_odds=odds.of_signal,
        glitch_beats_noise=odds.glitch_beats_noise,
        glitch_beats_signal=odds.probabilities["glitch"] > odds.p_signal,
        ln_bsn=evidences.signal.factor,
        ln_bci=evidences.coherence,
        snrs=evidences.snrs,
        ranges=overhead_snrs(
            evidences.plan.segments, evidences.plan.waveform, evidences.likeliest_fit.source.binary
        ),
        faults=tuple(evidences.plan.notes.faults),
    )
