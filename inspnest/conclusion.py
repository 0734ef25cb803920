"""From the integrated regions to what is published: the odds, the verdict, and one region's posterior."""

from dataclasses import dataclass

from inspnest.conditioning.horizon import overhead_snrs
from inspnest.evidence.hypotheses import Evidences
from inspnest.posterior.source import Posterior, RegionSamples
from inspnest.regions import Regions
from inspnest.settings import Settings
from inspnest.verdict.odds import Odds
from inspnest.verdict.rules import Decision, Findings, decide


@dataclass(frozen=True)
class Conclusion:
    regions: Regions
    odds: Odds  # summed over all the regions
    decision: Decision
    # Of the region whose Bayes factors and posterior are reported:
    evidences: Evidences
    samples: RegionSamples
    posterior: Posterior


def conclude(regions: Regions, settings: Settings) -> Conclusion:
    """Give the verdict. A veto needs every region to allow it, and is reported under the first prior."""
    odds = regions.odds
    decisions = [decide(findings_of(each.evidences, odds), settings) for each in regions.every]
    kept = [index for index, (verdict, _) in enumerate(decisions) if verdict != "veto"]
    index = next(each for each in regions.by_preference() if each in kept) if kept else 0
    samples = regions.samples[index]
    return Conclusion(
        regions, odds, decisions[index], regions.every[index].evidences, samples, samples.describe()
    )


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
