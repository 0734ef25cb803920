"""The verdict, as a pure function of the odds, the Bayes factors, and faults in the data."""

from collections.abc import Mapping
from dataclasses import dataclass

from scipy.special import logit

from inspnest.conditioning.notes import DataFault
from inspnest.evidence.hypothesis import BayesFactor
from inspnest.result import AnalysedVerdict, VetoReason
from inspnest.settings import Settings, VerdictSettings

Decision = tuple[AnalysedVerdict, str | None]  # a verdict and its reason

_CLEAR_SNR = 5.5  # in one detector; noise seldom reaches it in a template and a time that are all but fixed
_LESS_SENSITIVE = 1.5  # from this ratio of ranges, the reason mentions it
_ONE_DETECTOR = "only one detector was analysed, so no other can confirm a signal"


@dataclass(frozen=True)
class Findings:
    """All that a verdict depends on, besides the settings."""

    ln_odds: BayesFactor
    glitch_beats_noise: bool
    glitch_beats_signal: bool
    ln_bsn: BayesFactor
    ln_bci: BayesFactor | None  # none with one detector
    snrs: Mapping[str, float]  # of the likeliest signal, in each detector
    ranges: Mapping[str, float]  # each detector's sensitive distance for that binary, in any one unit
    faults: tuple[DataFault, ...] = ()

    @property
    def second_snr(self) -> float:
        return sorted([0.0, *self.snrs.values()])[-2]


def decide(findings: Findings, settings: Settings) -> Decision:
    """A fault in the data, or a run that did not converge, can prevent a veto but never cause one."""
    if settings.rule == "odds":
        return _by_odds(findings, settings.verdict)
    faults = findings.faults
    # B_coh,inc is low for a signal beside a glitch too, and for one that a single detector saw.
    if settings.analysis.inpaint and findings.ln_odds.value >= logit(settings.verdict.veto_probability):
        room = "the odds leave room for a signal, beside a glitch or in one detector"
        faults += (DataFault(room, "incoherent"),)
    return _by_bayes_factors(findings, faults, settings.verdict)


def _by_odds(findings: Findings, thresholds: VerdictSettings) -> Decision:
    ln_odds, threshold = findings.ln_odds, logit(thresholds.veto_probability)
    if veto := _veto(
        ln_odds, threshold, "incoherent" if findings.glitch_beats_noise else "noise", findings.faults
    ):
        return veto
    if ln_odds.value < threshold:
        return "inconclusive", "p_signal is under the veto threshold, but by less than twice its error"
    if findings.glitch_beats_signal:
        return "inconclusive", "a glitch is likelier than a signal, but not clearly enough for a veto"
    if findings.ln_bci is None:
        return "inconclusive", _ONE_DETECTOR
    # B_coh,inc misses a signal beside a glitch, and a heavy one, so each detector's SNR counts too.
    if findings.ln_bci.lowest > thresholds.coherent_threshold or findings.second_snr > _CLEAR_SNR:
        return "coherent", None
    return "inconclusive", f"no two detectors clearly support one signal: {_support(findings)}"


def _support(findings: Findings) -> str:
    """Give each detector's SNR, and say which were too insensitive to confirm the loudest one."""
    loudest, *others = sorted(findings.snrs, key=lambda name: -findings.snrs[name])
    text = f"its SNR is {findings.snrs[loudest]:.1f} in {loudest}"
    for name in others:
        text += f", and {findings.snrs[name]:.1f} in {name}"
        if (ratio := findings.ranges[loudest] / (findings.ranges[name] or 1e-300)) > _LESS_SENSITIVE:
            text += f", which was {ratio:.2g} times less sensitive to it"
    return text


def _by_bayes_factors(
    findings: Findings, faults: tuple[DataFault, ...], thresholds: VerdictSettings
) -> Decision:
    signal, coherence = findings.ln_bsn, findings.ln_bci
    if veto := _veto(signal, thresholds.noise_threshold, "noise", faults):
        return veto
    if coherence and (veto := _veto(coherence, thresholds.incoherent_threshold, "incoherent", faults)):
        return veto
    if signal.value <= thresholds.noise_threshold:
        return "inconclusive", "ln B_S,N is within twice its error of the noise threshold"
    if coherence is None:
        return "inconclusive", _ONE_DETECTOR
    if coherence.value > thresholds.coherent_threshold:
        return "coherent", None
    return "inconclusive", "ln B_coh,inc favours neither one signal nor unrelated glitches clearly"


def _veto(
    factor: BayesFactor, threshold: float, reason: VetoReason, faults: tuple[DataFault, ...]
) -> Decision | None:
    """Return the veto, or why it is withheld, if the factor is under its threshold by twice its error."""
    if factor.value + 2 * factor.error >= threshold:
        return None
    causes = [fault.text for fault in faults if fault.only_of in (None, reason)]
    if factor.highest >= threshold:
        causes.append("the runs did not converge")
    return (
        ("inconclusive", f"not vetoed as {reason}, because {'; '.join(causes)}")
        if causes
        else ("veto", reason)
    )
