"""The high-pass filter and the window that precede a Fourier transform.

They equal scipy.signal's `sosfiltfilt(butter(8, ...))` and `tukey`, whose import takes 0.6 s.
"""

import math

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.common.compiled import kernel

_ORDER = 8
_PADDING = 3 * (_ORDER + 1)


def high_pass(values: Floats, corner_hz: float, rate_hz: float) -> Floats:
    """Run a Butterworth filter forwards and backwards, over the values extended by odd reflection."""
    filtered = np.pad(np.asarray(values, dtype=float), _PADDING, mode="reflect", reflect_type="odd")
    warped = float(np.tan(np.pi * corner_hz / rate_hz))
    dampings = 2 * np.sin(np.pi * np.arange(1, _ORDER, 2) / (2 * _ORDER))
    gains = 1 / (1 + warped * (dampings + warped))
    feedback = 2 * (warped**2 - 1) * gains, (1 + warped * (warped - dampings)) * gains
    for _ in ("forwards", "backwards"):
        filtered -= filtered[0]  # as if the first value had always been there
        _apply_sections(filtered, np.column_stack([gains, *feedback]), np.zeros((len(gains), 2)))
        filtered = filtered[::-1].copy()
    return filtered[_PADDING:-_PADDING]


@kernel
def _apply_sections(values: Floats, sections: Floats, states: Floats) -> None:
    """Apply each bilinear transform of s² / (s² + damping s + 1), in place.

    Sample by sample, so that the sections wait for their own feedback side by side.
    """
    for index in range(len(values)):
        value = values[index]
        for each in range(_ORDER // 2):
            scaled = sections[each, 0] * value
            value = scaled + states[each, 0]
            states[each, 0] = states[each, 1] - 2.0 * scaled - sections[each, 1] * value
            states[each, 1] = scaled - sections[each, 2] * value
        values[index] = value


def tukey(count: int, tapered_share: float) -> Floats:
    """Return a window that rises and falls over this share of its length, both ends together."""
    window, rising = np.ones(count), tapered_share * (count - 1) / 2
    edge = np.sin(np.pi / 2 * np.arange(min(math.ceil(rising), (count + 1) // 2)) / rising) ** 2
    window[: len(edge)], window[count - len(edge) :] = edge, edge[::-1]
    return window
