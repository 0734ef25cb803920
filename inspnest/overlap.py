"""Two signals in one time window. The trigger may be for the fainter, while the louder fits the data best."""

import math
from dataclasses import replace

import numpy as np

from inspnest.common.arrays import Complexes
from inspnest.conclusion import Conclusion
from inspnest.evidence.binaries import PopulationSignal
from inspnest.likelihood.fits import fit
from inspnest.model.profiles import reach_s
from inspnest.model.segment import Segment
from inspnest.model.source import FittedSignal

_SEEN_SNR = 4.0  # in each of two detectors, for one template at nearly one time
_LEAST_WINDOW_S = 0.02  # waveform models differ in which moment they call the merger


def other_signal(conclusion: Conclusion) -> FittedSignal | None:
    """Return the binary that was found, if the search's template points to something else.

    It does if, at the trigger's time, it draws more SNR from what that binary leaves than from the binary.
    """
    plan = conclusion.evidences.plan
    if (template := plan.template) is None or len(plan.segments) == 1 or not conclusion.holds_binary:
        return None
    found = FittedSignal(conclusion.evidences.likeliest_fit.source, plan.waveform)
    near_s = reach_s(min(max(plan.trigger.window_s, _LEAST_WINDOW_S), plan.prior.time_window))
    left = [found.taken_from(each, plan.trigger.gps_time) for each in plan.segments]
    left_snrs = sorted(fit(each, plan.waveform, template, near_s).snr for each in left)
    if left_snrs[-2] < _SEEN_SNR:
        return None
    if conclusion.samples.precessing and (whole := conclusion.posterior.precessing):
        rests = (_without(each, signal) for each, signal in zip(plan.segments, whole.signals, strict=True))
        if sorted(fit(each, plan.waveform, template, near_s).snr for each in rests)[-2] < _SEEN_SNR:
            return None  # the template had found that binary's own higher modes
    own = (
        replace(whole, strain_per_hz=whole.strain_per_hz - rest.strain_per_hz)
        for whole, rest in zip(plan.segments, left, strict=True)
    )
    own_snr = math.hypot(*(fit(each, plan.waveform, template, near_s).snr for each in own))
    return found if math.hypot(*left_snrs) > own_snr else None


def is_second_signal(first: Conclusion, other: FittedSignal, second: Conclusion) -> bool:
    """Say if what the other signal left is a binary too, and neither a glitch nor that one's higher modes."""
    if second.decision[0] != "coherent" or not second.holds_binary:
        return False
    if not (whole := first.evidences.precessing):
        return True
    plan, left, aligned = first.evidences.plan, second.evidences, whole.aligned
    gps_time = plan.trigger.gps_time
    ln_l = sum(_power(each) - _power(other.taken_from(each, gps_time)) for each in plan.segments) / 2
    ln_occam = aligned.factor.value - aligned.picked("snr").max() ** 2 / 2
    own = left.precessing or left.found[PopulationSignal(left.plan.detectors)]
    return bool(ln_l + ln_occam + own.factor.value > whole.factor.value)


def _without(segment: Segment, whitened: Complexes) -> Segment:
    strain = np.divide(
        whitened, np.sqrt(segment.weights), out=np.zeros_like(whitened), where=segment.weights > 0
    )
    return replace(segment, strain_per_hz=segment.strain_per_hz - strain)


def _power(segment: Segment) -> float:
    return float(np.linalg.norm(segment.whitened)) ** 2
