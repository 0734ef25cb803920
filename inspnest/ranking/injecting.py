"""Adding an injection to strain as PyCBC does: LAL's polarisations in time, with their origin at `tc`."""

import functools
import math
from collections.abc import Iterable
from dataclasses import replace

import lal
import lalsimulation
import numpy as np
from scipy import fft

from inspnest.common.arrays import Floats
from inspnest.common.quiet import quiet_lal
from inspnest.errors import DataError
from inspnest.inputs.searches.injection_sets import Injection
from inspnest.model.detectors import response
from inspnest.model.strain import Strain
from inspnest.model.waveforms import MEGAPARSEC_M

_MOST_RATE_HZ = 32768
_PADDING_S = 0.25


def projected(injection: Injection, detector: str, like: Strain) -> Strain:
    """Return the signal in one detector, on the samples of some strain."""
    start_s, factor, plus, cross = _polarisations(injection, like.rate_hz)
    f_plus, f_cross, delay_s = response(
        detector, injection.ra, injection.dec, injection.polarization, injection.tc
    )
    position = (injection.tc - like.start_gps + delay_s + start_s) * like.rate_hz
    first = math.floor(position - _PADDING_S * like.rate_hz)
    count = fft.next_fast_len(math.ceil(len(plus) / factor + 2 * _PADDING_S * like.rate_hz), real=True)
    transformed = fft.rfft(f_plus * plus + f_cross * cross, count * factor)[: count // 2 + 1] / factor
    transformed *= np.exp(-2j * np.pi * fft.rfftfreq(count) * (position - first))
    return Strain(like.start_gps + first / like.rate_hz, like.rate_hz, fft.irfft(transformed, count))


def with_signals(strain: Strain, signals: Iterable[Strain], scale: float = 1.0) -> Strain:
    values = np.array(strain.values, dtype=float)
    for signal in signals:
        inside = signal.crop(strain.start_gps, strain.end_gps)
        at = round((inside.start_gps - strain.start_gps) * strain.rate_hz)
        part = values[max(at, 0) :][: len(inside.values)]
        part += scale * inside.values[: len(part)] * (part != 0)  # a gate stays silent
    return replace(strain, values=values)


@functools.lru_cache(maxsize=32)  # for the other detectors
def _polarisations(injection: Injection, rate_hz: float) -> tuple[float, int, Floats, Floats]:
    """Return the first sample's time, the sample rate over the strain's, h₊ and h×.

    Some models refuse a sample rate that is too low for their ringdown.
    """
    options = lal.CreateDict()
    lalsimulation.SimInspiralWaveformParamsInsertTidalLambda1(options, injection.lambda1)
    lalsimulation.SimInspiralWaveformParamsInsertTidalLambda2(options, injection.lambda2)
    factor = 1
    while factor * rate_hz <= _MOST_RATE_HZ:
        try:
            with quiet_lal():
                plus, cross = lalsimulation.SimInspiralTD(
                    injection.mass1 * lal.MSUN_SI,
                    injection.mass2 * lal.MSUN_SI,
                    *injection.spins,
                    injection.distance * MEGAPARSEC_M,
                    injection.inclination,
                    injection.coa_phase,
                    *(0.0, 0.0, 0.0),  # a circular orbit
                    1 / (factor * rate_hz),
                    injection.f_lower,
                    injection.f_ref,
                    options,
                    lalsimulation.SimInspiralGetApproximantFromString(injection.approximant),
                )
            return float(plus.epoch), factor, plus.data.data.copy(), cross.data.data.copy()
        except RuntimeError:
            factor *= 4
    raise DataError(f"LAL cannot make {injection.approximant} for the injection at GPS {injection.tc:.2f}")
