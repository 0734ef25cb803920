"""One template fitted to one detector's segment, with its time, phase and amplitude free."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from inspnest.common.arrays import Floats
from inspnest.model.segment import Segment
from inspnest.model.source import template_in
from inspnest.model.waveforms import Waveform

_OVERSAMPLING = 4
_MOST_TURN = 0.02


@dataclass(frozen=True)
class TemplateFit:
    snr: float
    time_s: float
    signal: Segment  # the best fit, in place of the strain


def fit(segment: Segment, waveform: Waveform, binary: Floats, reach_s: float) -> TemplateFit:
    """Fit arrival times within ±`reach_s` of the trigger."""
    template = template_in([segment], waveform, binary)
    template /= np.sqrt(segment.weights @ np.abs(template) ** 2) or 1.0
    product = segment.weights * segment.strain_per_hz * template.conj()
    # Within the reach, neighbouring frequencies of a long segment turn alike, so they are added up first.
    joined = max(1, int(_MOST_TURN * segment.duration_s / reach_s))
    sums = np.add.reduceat(product, np.arange(0, len(product), joined))
    count = fft.next_fast_len(_OVERSAMPLING * len(sums))
    step_s = segment.duration_s / (joined * count)
    places = np.arange(-int(reach_s / step_s), int(reach_s / step_s) + 1)
    series = np.abs(fft.ifft(sums, count, norm="forward")[places])
    # A loud signal would leave a residue if its time were rounded to a sample.
    at = int(series.argmax())
    left, middle, right = series[at - 1 : at + 2] if 0 < at < len(series) - 1 else (0.0, 1.0, 0.0)
    time_s = (places[at] + (right - left) / (2 * (2 * middle - left - right) or 1.0)) * step_s
    turn = segment.advancing(-time_s)
    snr = complex(np.vdot(turn, product))
    return TemplateFit(abs(snr), float(time_s), replace(segment, strain_per_hz=snr * template * turn))


def without(segment: Segment, found: TemplateFit) -> Segment:
    return replace(segment, strain_per_hz=segment.strain_per_hz - found.signal.strain_per_hz)
