"""An injection's polarisations, as PyCBC 2.11 makes them from LAL's models."""

import math
from functools import partial
from typing import Any, NamedTuple

import lal
import lalsimulation
import numpy as np
from scipy import fft

from inspnest.common.arrays import Complexes
from inspnest.common.isolation import CrashError, isolated
from inspnest.common.quiet import quiet_lal
from inspnest.errors import InspnestError
from inspnest.inputs.searches.injection_sets import (
    CHOICES,
    COEFFICIENTS,
    ORBIT,
    ORDERS,
    SPINS,
    Injection,
    modes_of,
)
from inspnest.model.waveforms import MEGAPARSEC_M

# PyCBC makes these models in frequency. Each has the highest m by which PyCBC reckons its length.
_IN_FREQUENCY = {
    **dict.fromkeys(("TaylorF2", "SpinTaylorF2", "IMRPhenomC", "IMRPhenomD", "IMRPhenomPv2"), 2),
    **dict.fromkeys(("IMRPhenomD_NRTidal", "IMRPhenomPv2_NRTidal", "SEOBNRv4_ROM", "SEOBNRv5_ROM"), 2),
    **dict.fromkeys(
        ("SEOBNRv2_ROM_DoubleSpin", "SEOBNRv2_ROM_EffectiveSpin", "EOBNRv2_ROM", "EOBNRv2HM_ROM"), 2
    ),
    **dict.fromkeys(("IMRPhenomHM", "IMRPhenomXHM", "IMRPhenomPv3HM", "IMRPhenomXPHM"), 4),
    "SEOBNRv4HM_ROM": 5,
}
_LONGER, _LOWERING, _KAISER = 1.5, 0.99, 8.0  # PyCBC's
_HIGHER_MODES_S = 64.0  # before that they are too faint to matter, and are left to wrap round
_AFTER_S, _PADDING_S = 1.0, 0.25
_MOST_RATE_HZ = 32768
_TAPERS = {
    "start": lalsimulation.SIM_INSPIRAL_TAPER_START,
    "end": lalsimulation.SIM_INSPIRAL_TAPER_END,
    "startend": lalsimulation.SIM_INSPIRAL_TAPER_STARTEND,
}


class Polarisations(NamedTuple):
    """The discrete Fourier transforms of h₊ and h×, over an even number of samples."""

    start_s: float  # from `tc`
    plus: Complexes
    cross: Complexes


def polarisations(injection: Injection, rate_hz: float) -> Polarisations:
    """They are made in a child process, as some of LAL's models crash or never end."""
    make = _in_frequency if injection["approximant"] in _IN_FREQUENCY else _in_time
    try:
        with quiet_lal():  # no other thread is inside LAL as the child is forked
            return isolated(partial(make, rate_hz), injection)
    except (RuntimeError, CrashError):
        raise InspnestError(
            f"LAL cannot make {injection['approximant']} for the injection at GPS {injection['tc']:.2f}"
        ) from None


def _in_frequency(rate_hz: float, injection: Injection) -> Polarisations:
    """It fades in from below `f_lower`. Without an `f_ref`, the spins and phase refer to that start."""
    highest = _IN_FREQUENCY[injection["approximant"]]
    if highest > 2 and injection["mode_array"]:
        highest = max(1, *(order for _, order in modes_of(injection["mode_array"])))

    def length_s(f_hz: float, order: int = highest) -> float:
        masses = (injection[name] * lal.MSUN_SI for name in ("mass1", "mass2"))
        return lalsimulation.SimIMRPhenomDChirpTime(
            *masses, injection["spin1z"], injection["spin2z"], 2 * f_hz / order
        )

    start_hz = full_hz = injection["f_lower"]
    reached_s = usual_s = length_s(full_hz)
    while reached_s < _LONGER * usual_s:
        reached_s, start_hz = length_s(start_hz), _LOWERING * start_hz
    before_s = 1.1 * max(length_s(start_hz, 2), min(length_s(start_hz), _HIGHER_MODES_S), 0) + 2 * _AFTER_S
    # IMRPhenomXPHM writes past its arrays if the step in frequency is not a power of two.
    count = 2 * round(2 ** math.ceil(math.log2(before_s + _AFTER_S)) * rate_hz / 2)
    step_hz, top_hz = rate_hz / count, min(injection["f_final"] or math.inf, rate_hz / 2)
    made = lalsimulation.SimInspiralChooseFDWaveform(
        *_binary(injection), step_hz, start_hz, top_hz, *_model(injection)
    )
    frequencies_hz = step_hz * np.arange(count // 2 + 1)
    factors = rate_hz * np.exp(2j * np.pi * frequencies_hz * _AFTER_S)
    below = (full_hz - frequencies_hz[frequencies_hz < full_hz]) / (full_hz - start_hz or 1.0)
    factors[: len(below)] *= np.i0(_KAISER * np.sqrt(np.maximum(1 - below**2, 0))) / np.i0(_KAISER)
    both = (
        np.pad(each.data.data[: len(factors)], (0, max(len(factors) - each.data.length, 0))) for each in made
    )
    return Polarisations(
        _AFTER_S - count / rate_hz, *((each * factors).astype(np.complex64) for each in both)
    )


def _in_time(rate_hz: float, injection: Injection) -> Polarisations:
    """Some models refuse a sample rate that is too low for their ringdown."""
    factor = 1
    while True:
        try:
            made = lalsimulation.SimInspiralChooseTDWaveform(
                *_binary(injection), 1 / (factor * rate_hz), injection["f_lower"], *_model(injection)
            )
            break
        except RuntimeError:
            if (factor := 2 * factor) * rate_hz > _MOST_RATE_HZ:
                raise
    if taper := _TAPERS.get(injection["taper"].lower().removeprefix("taper_")):
        for each in made:
            lalsimulation.SimInspiralREAL8WaveTaper(each.data, taper)
    padding = round(_PADDING_S * rate_hz)
    count = 2 * fft.next_fast_len(math.ceil(made[0].data.length / (2 * factor)) + padding, real=True)
    both = (fft.rfft(np.pad(each.data.data, (factor * padding, 0)), factor * count) for each in made)
    return Polarisations(
        float(made[0].epoch) - padding / rate_hz,
        *((each[: count // 2 + 1] / factor).astype(np.complex64) for each in both),
    )


def _binary(injection: Injection) -> list[float]:
    return [
        *(injection[name] * lal.MSUN_SI for name in ("mass1", "mass2")),
        *(injection[name] for name in SPINS),
        injection["distance"] * MEGAPARSEC_M,
        *(injection[name] for name in ("inclination", "coa_phase", *ORBIT)),
    ]


def _model(injection: Injection) -> tuple[float, Any, int]:
    values: dict[str, Any] = {
        own: int(injection[name]) for name, own in ORDERS.items() if injection[name] != -1
    }
    values |= {own: int(injection[name]) for name, own in CHOICES.items() if injection[name]}
    values |= {own: injection[name] for name, own in COEFFICIENTS.items() if injection[name]}
    if injection["numrel_data"]:
        values["NumRelData"] = injection["numrel_data"]
    if modes := modes_of(injection["mode_array"]):
        values["ModeArray"] = lalsimulation.SimInspiralCreateModeArray()
        for mode in modes:
            lalsimulation.SimInspiralModeArrayActivateMode(values["ModeArray"], *mode)
    options = lal.CreateDict()
    for name, value in values.items():
        getattr(lalsimulation, f"SimInspiralWaveformParamsInsert{name}")(options, value)
    return injection["f_ref"], options, lalsimulation.GetApproximantFromString(injection["approximant"])
