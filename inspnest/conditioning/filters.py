"""The high-pass filter and the window that precede a Fourier transform.

They equal scipy.signal's `sosfiltfilt(butter(8, ...))` and `tukey`, whose import takes 0.6 s.
"""

import math

import numpy as np
from scipy import ndimage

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
    for values in (filtered, filtered[::-1]):
        _apply_sections(values, tuple(gains), tuple(feedback[0]), tuple(feedback[1]))
    return filtered[_PADDING:-_PADDING]


@kernel
def _apply_sections(values: Floats, gains: tuple, firsts: tuple, seconds: tuple) -> None:
    """Apply each bilinear transform of s² / (s² + damping s + 1) in place, with its state in registers."""
    start = values[0]  # as if that value had always been there
    a = b = c = d = (0.0, 0.0)
    for index in range(len(values)):
        value, a = _section(values[index] - start, a, gains[0], firsts[0], seconds[0])
        value, b = _section(value, b, gains[1], firsts[1], seconds[1])
        value, c = _section(value, c, gains[2], firsts[2], seconds[2])
        values[index], d = _section(value, d, gains[3], firsts[3], seconds[3])


@kernel
def _section(
    value: float, state: tuple[float, float], gain: float, first: float, second: float
) -> tuple[float, tuple[float, float]]:
    scaled = gain * value
    out = scaled + state[0]
    return out, (state[1] - 2.0 * scaled - first * out, scaled - second * out)


def running_median(values: Floats, half: int) -> Floats:
    return ndimage.median_filter(values, 2 * half + 1, mode="nearest")


def tukey(count: int, tapered_share: float) -> Floats:
    """Return a window that rises and falls over this share of its length, both ends together."""
    window, rising = np.ones(count), tapered_share * (count - 1) / 2
    edge = np.sin(np.pi / 2 * np.arange(min(math.ceil(rising), (count + 1) // 2)) / rising) ** 2
    window[: len(edge)], window[count - len(edge) :] = edge, edge[::-1]
    return window
