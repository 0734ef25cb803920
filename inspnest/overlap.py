"""Two signals in one time window. The trigger may be for the fainter, while the louder fits the data best."""

import math
from dataclasses import replace

from inspnest.conclusion import Conclusion
from inspnest.likelihood.fits import fit
from inspnest.model.profiles import reach_s
from inspnest.model.source import FittedSignal

_SEEN_SNR = 4.0  # in each of two detectors, for one template at nearly one time
_LEAST_WINDOW_S = 0.02  # waveform models differ in which moment they call the merger


def other_signal(conclusion: Conclusion) -> FittedSignal | None:
    """Return the binary that was found, if the search's template points to something else.

    It does if, at the trigger's time, it draws more SNR from what that binary leaves than from the binary.
    """
    plan = conclusion.evidences.plan
    if conclusion.samples.precessing:  # what aligned templates leave is then that one signal's own
        return None
    if (template := plan.template) is None or len(plan.segments) == 1 or not conclusion.holds_binary:
        return None
    found = FittedSignal(conclusion.evidences.likeliest_fit.source, plan.waveform)
    near_s = reach_s(min(max(plan.trigger.window_s, _LEAST_WINDOW_S), plan.prior.time_window))
    left = [found.taken_from(each, plan.trigger.gps_time) for each in plan.segments]
    left_snrs = sorted(fit(each, plan.waveform, template, near_s).snr for each in left)
    if left_snrs[-2] < _SEEN_SNR:
        return None
    own = (
        replace(whole, strain_per_hz=whole.strain_per_hz - rest.strain_per_hz)
        for whole, rest in zip(plan.segments, left, strict=True)
    )
    own_snr = math.hypot(*(fit(each, plan.waveform, template, near_s).snr for each in own))
    return found if math.hypot(*left_snrs) > own_snr else None


def is_second_signal(conclusion: Conclusion) -> bool:
    """Say if what the other signal left is a binary too, and so no glitch."""
    return conclusion.decision[0] == "coherent" and conclusion.holds_binary
