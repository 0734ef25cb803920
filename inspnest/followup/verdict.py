"""From two Bayes factors to a verdict."""

from collections.abc import Sequence
from dataclasses import dataclass

from inspnest.settings import VerdictSettings


@dataclass(frozen=True)
class BayesFactor:
    """A natural logarithm and its one-sigma error."""

    value: float
    error: float
    leeway: float = 0.0  # how much higher it could be, beyond its error, as its runs never settled


@dataclass(frozen=True)
class Doubt:
    """A reason to withhold a veto: any, or only that as "noise" or "incoherent"."""

    text: str
    only_of: str | None = None


def decide(
    signal: BayesFactor,
    coherence: BayesFactor | None,
    thresholds: VerdictSettings,
    doubts: Sequence[Doubt] = (),
) -> tuple[str, str | None]:
    """Return the verdict and its reason. Doubt never becomes a veto."""
    for factor, threshold, reason in (
        (signal, thresholds.noise_threshold, "noise"),
        (coherence, thresholds.incoherent_threshold, "incoherent"),
    ):
        if factor is not None and factor.value + 2 * factor.error < threshold:
            causes = [doubt.text for doubt in doubts if doubt.only_of in (None, reason)]
            if factor.value + 2 * factor.error + factor.leeway >= threshold:
                causes.append("the runs did not settle")
            if causes:
                return "inconclusive", f"not vetoed as {reason}, because {'; '.join(causes)}"
            return "veto", reason
    if signal.value <= thresholds.noise_threshold:
        return "inconclusive", "ln B_S,N is within twice its error of the noise threshold"
    if coherence is None:
        return "inconclusive", "one detector cannot show coherence"
    if coherence.value > thresholds.coherent_threshold:
        return "coherent", None
    return "inconclusive", "ln B_coh,inc favours neither one signal nor unrelated glitches clearly"
