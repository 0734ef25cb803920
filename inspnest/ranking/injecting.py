"""Adding an injection to a detector's strain."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import fft

from inspnest.inputs.searches.injection_sets import Injection
from inspnest.model.detectors import response
from inspnest.model.strain import Strain
from inspnest.ranking.injected_waveforms import Polarisations


def projected(injection: Injection, made: Polarisations, detector: str, like: Strain) -> Strain:
    """Return the signal in one detector, on the samples of some strain."""
    f_plus, f_cross, delay_s = response(
        detector, *(injection[name] for name in ("ra", "dec", "polarization", "tc"))
    )
    position = (injection["tc"] - like.start_gps + delay_s + made.start_s) * like.rate_hz
    first, transformed = math.floor(position), float(f_plus) * made.plus + float(f_cross) * made.cross
    transformed *= np.exp(
        np.complex64(-1j * np.pi * (position - first)) * np.linspace(0, 1, len(transformed), dtype=np.float32)
    )
    return Strain(like.start_gps + first / like.rate_hz, like.rate_hz, fft.irfft(transformed))


def with_signals(strain: Strain, signals: Iterable[Strain], scale: float = 1.0) -> Strain:
    values = np.array(strain.values, dtype=float)
    for signal in signals:
        inside = signal.crop(strain.start_gps, strain.end_gps)
        at = round((inside.start_gps - strain.start_gps) * strain.rate_hz)
        part = values[max(at, 0) :][: len(inside.values)]
        part += scale * inside.values[: len(part)] * (part != 0)  # a gate stays silent
    return replace(strain, values=values)
