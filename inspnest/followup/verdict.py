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


def decide(
    signal: BayesFactor,
    coherence: BayesFactor | None,
    thresholds: VerdictSettings,
    doubts: Sequence[str] = (),
) -> tuple[str, str | None]:
    """Return the verdict and its reason. Doubt never becomes a veto."""
    for factor, threshold, reason in (
        (signal, thresholds.noise_threshold, "noise"),
        (coherence, thresholds.incoherent_threshold, "incoherent"),
    ):
        if factor is not None and factor.value + 2 * factor.error < threshold:
            if factor.value + 2 * factor.error + factor.leeway >= threshold:
                doubts = [*doubts, "the runs did not settle"]
            if doubts:
                return "inconclusive", f"not vetoed as {reason}, because {'; '.join(doubts)}"
            return "veto", reason
    if signal.value <= thresholds.noise_threshold:
        return "inconclusive", "ln B_S,N is within twice its error of the noise threshold"
    if coherence is None:
        return "inconclusive", "one detector cannot show coherence"
    if coherence.value > thresholds.coherent_threshold:
        return "coherent", None
    return "inconclusive", "ln B_coh,inc favours neither one signal nor unrelated glitches clearly"
