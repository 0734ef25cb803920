"""One template fitted to one detector's segment, with its time, phase and amplitude free."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from inspnest.common.arrays import Complexes, Floats
from inspnest.model.segment import Segment
from inspnest.model.waveforms import Waveform

_OVERSAMPLING = 4


@dataclass(frozen=True)
class TemplateFit:
    snr: float
    time_s: float
    signal: Segment  # the best fit, in place of the strain


def fit(segment: Segment, waveform: Waveform, binary: Floats, reach_s: float) -> TemplateFit:
    """Fit arrival times within ±`reach_s` of the trigger."""
    template: Complexes = np.zeros(len(segment.weights), dtype=complex)
    template[segment.weights > 0] = waveform.templates(binary[None], segment.band_hz)[0]
    template /= np.sqrt(segment.weights @ np.abs(template) ** 2) or 1.0
    product = segment.weights * segment.strain_per_hz * template.conj()
    count = fft.next_fast_len(_OVERSAMPLING * len(template))
    step_s = segment.duration_s / count
    places = np.arange(-int(reach_s / step_s), int(reach_s / step_s) + 1)
    series = np.abs(fft.ifft(product, count, norm="forward")[places])
    # A loud signal would leave a residue if its time were rounded to a sample.
    at = int(series.argmax())
    left, middle, right = series[at - 1 : at + 2] if 0 < at < len(series) - 1 else (0.0, 1.0, 0.0)
    time_s = (places[at] + (right - left) / (2 * (2 * middle - left - right) or 1.0)) * step_s
    turn = np.exp(-2j * np.pi * segment.frequencies_hz * time_s)
    return TemplateFit(
        float(series[at]),
        float(time_s),
        replace(segment, strain_per_hz=product @ turn.conj() * template * turn),
    )


def without(segment: Segment, found: TemplateFit) -> Segment:
    return replace(segment, strain_per_hz=segment.strain_per_hz - found.signal.strain_per_hz)
