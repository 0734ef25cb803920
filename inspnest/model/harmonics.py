"""Waveforms with precession, higher modes or tides, as harmonics of the orbital phase.

If the spins turn with the orbit, so that they keep their place beside the line of sight, then each of LAL's
polarisations is Σ exp(imφ) h_m (Roulet et al., arXiv:2207.03508). So the phase φ costs no further waveform.
IMRPhenomXPHM gives each h_m when asked for the modes of that order. Any other model is evaluated at four
phases, from which they follow by a Fourier transform.
"""

import functools
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import lal
import lalsimulation
import numpy as np

from inspnest.common.arrays import Complexes, Floats
from inspnest.common.pausing import may_pause
from inspnest.common.quiet import quiet_lal
from inspnest.errors import InputError
from inspnest.model.waveforms import MEGAPARSEC_M, Waveform, lal_name, lal_sequence

# A row of `binaries`. The spins and ι are LAL's at the reference frequency, for a phase of zero.
COLUMNS = (
    *("mass_1", "mass_2", "spin_1x", "spin_1y", "spin_1z", "spin_2x", "spin_2y", "spin_2z"),
    *("iota", "lambda_1", "lambda_2"),
)
ALIGNED = [0, 1, 4, 7]  # the columns that a `Waveform` takes
BLACK_HOLES, NEUTRON_STARS = "IMRPhenomXPHM", "IMRPhenomXP_NRTidalv3"
SPIN_TAYLOR = "IMRPhenomXPHM-SpinTaylor"  # as the catalogues name XPHM with numerical precession angles

_MODES = ((2, 2), (2, 1), (3, 3), (3, 2), (4, 4))
_SPIN_TAYLOR_FLAGS = {"PhenomXPrecVersion": 320, "PhenomXPFinalSpinMod": 2}
_PHASES = np.pi / 2 * np.arange(4)
_TRACK_POINTS = 2000
_BETWEEN_PAUSES = 16  # calls of LAL
# With tides, LAL crashes if a binary merges near its first frequency, so it gets a lower one. And it puts the
# time origin at the last frequency if that is below the merger's, so it always gets the same last one.
_BEFORE_ANY_MERGER_HZ, _TIDAL_END_HZ = 5.0, 2048.0


@dataclass(frozen=True)
class HarmonicWaveform:
    name: str
    f_ref_hz: float
    has_higher_modes: bool

    @property
    def orders(self) -> tuple[int, ...]:
        return (1, 2, 3, 4) if self.has_higher_modes else (2,)

    @property
    def approximant(self) -> str:
        """Return LAL's name, which makes this model together with `flags`."""
        return self.name.partition("-")[0]

    @property
    def flags(self) -> dict[str, int]:
        return _SPIN_TAYLOR_FLAGS if self.name == SPIN_TAYLOR else {}

    @property
    def is_nsbh(self) -> bool:
        """Such a model takes the heavier body for a black hole."""
        return "NSBH" in self.name

    @property
    def has_tides(self) -> bool:
        return self.is_nsbh or bool(re.search("tid(al|es)", self.name.lower()))

    @property
    def can_precess(self) -> bool:
        support = lalsimulation.SimInspiralGetSpinSupportFromApproximant(self._approximant)
        return bool(support == lalsimulation.SIM_INSPIRAL_PRECESSINGSPIN)

    def harmonics(self, binaries: Floats, frequencies_hz: Floats) -> Complexes:
        """Return h_m at 1 Mpc: (binaries, orders, + and ×, frequencies). It is zero where LAL fails."""
        by_phase = self.has_higher_modes and not self._selects_modes
        calls = [(phase, None) for phase in _PHASES] if by_phase else [(0.0, order) for order in self.orders]
        strains = np.zeros((len(binaries), len(calls), 2, len(frequencies_hz)), dtype=complex)
        for index, (phase, order) in enumerate(calls):
            self._fill(strains[:, index], binaries, frequencies_hz, phase, order)
        strains[~np.isfinite(strains).all(axis=(1, 2, 3))] = 0
        if by_phase:
            return np.einsum(
                "mk,bkpf->bmpf", np.exp(-1j * np.outer(self.orders, _PHASES)) / len(_PHASES), strains
            )
        return strains

    def polarisations(
        self, source: Mapping[str, float], duration_s: float, low_hz: float, high_hz: float
    ) -> Complexes:
        """Return h₊ and h× of a sample at the frequencies k / duration, as Bilby asks LAL for them."""
        may_pause()
        strains = np.zeros((2, round(high_hz * duration_s) + 1), dtype=complex)
        try:
            with quiet_lal():
                made = lalsimulation.SimInspiralChooseFDWaveform(
                    source["mass_1"] * lal.MSUN_SI,
                    source["mass_2"] * lal.MSUN_SI,
                    *(source[name] for name in COLUMNS[2:8]),
                    source["luminosity_distance"] * MEGAPARSEC_M,
                    source["iota"],
                    source["phase"],
                    *(0.0, 0.0, 0.0),  # a circular orbit
                    1 / duration_s,
                    min(low_hz, self.f_ref_hz),
                    max(high_hz + 1, _TIDAL_END_HZ * self.has_tides),
                    self.f_ref_hz,
                    self._options(None, source.get("lambda_1", 0.0), source.get("lambda_2", 0.0)),
                    self._approximant,
                )
        except RuntimeError:
            return strains
        for strain, series in zip(strains, made, strict=True):
            strain[: series.data.length] = series.data.data[: len(strain)]
        return np.nan_to_num(strains)

    def _fill(
        self, strains: Complexes, binaries: Floats, frequencies_hz: Floats, phase: float, order: int | None
    ) -> None:
        """Write h₊ and h× of each binary, or NaN where LAL fails."""
        sequence, own = self._sequence(frequencies_hz, order)
        make = self._maker(sequence, phase, order)
        rows = list(enumerate(binaries.tolist()))
        for first in range(0, len(rows), _BETWEEN_PAUSES):
            may_pause()
            with quiet_lal():
                for row, (mass_1, mass_2, *others) in rows[first : first + _BETWEEN_PAUSES]:
                    try:
                        plus, cross = make(mass_1 * lal.MSUN_SI, mass_2 * lal.MSUN_SI, *others)
                        strains[row, 0], strains[row, 1] = plus.data.data[own], cross.data.data[own]
                    except RuntimeError:
                        strains[row] = np.nan

    def _maker(self, sequence: Any, phase: float, order: int | None) -> Callable[..., Any]:
        """Return LAL's h₊ and h× as a function of a binary's columns, with its masses in kg."""
        f_ref_hz, approximant = self.f_ref_hz, self._approximant
        if self._selects_modes:  # LAL's general function spends a quarter of its time on checking options
            own, modes = lalsimulation.SimIMRPhenomXPHMFrequencySequence, self._options(order, 0.0, 0.0)
            return lambda *row: own(sequence, *row[:8], MEGAPARSEC_M, row[8], phase, f_ref_hz, modes)

        def general(mass_1: float, mass_2: float, *others: float) -> Any:
            *spins, iota, lambda_1, lambda_2 = others
            options = self._options(order, lambda_1, lambda_2)
            source = mass_1, mass_2, *_turned(spins, phase), f_ref_hz, MEGAPARSEC_M, iota
            return lalsimulation.SimInspiralChooseFDWaveformSequence(
                phase, *source, options, approximant, sequence
            )

        return general

    def _sequence(self, frequencies_hz: Floats, order: int | None) -> tuple[Any, slice]:
        """Return the frequencies, with any more that the model needs, and where the given ones lie."""
        before = [min(_BEFORE_ANY_MERGER_HZ, frequencies_hz[0] / 2)] * self.has_tides
        # Some models must start no later than f_ref, which the m = 1 harmonic passes at half that frequency.
        latest_hz = self.f_ref_hz / 2 if order == 1 else self.f_ref_hz
        if not before and self.name != BLACK_HOLES and frequencies_hz[0] > latest_hz:
            before = [latest_hz]
        after = [_TIDAL_END_HZ] * int(self.has_tides and frequencies_hz[-1] < _TIDAL_END_HZ)
        return lal_sequence(np.r_[before, frequencies_hz, after]), slice(len(before), -len(after) or None)

    @property
    def _approximant(self) -> int:
        return getattr(lalsimulation, self.approximant)

    @property
    def _selects_modes(self) -> bool:
        return self.name in (BLACK_HOLES, SPIN_TAYLOR)

    def _options(self, order: int | None, lambda_1: float, lambda_2: float) -> Any:
        if self._selects_modes:
            return _with_modes(order, len(_MODES) if self.has_higher_modes else 1, self.name == SPIN_TAYLOR)
        options = lal.CreateDict()  # LAL writes the quadrupoles into it, so it cannot serve twice
        lalsimulation.SimInspiralWaveformParamsInsertTidalLambda1(options, lambda_1)
        lalsimulation.SimInspiralWaveformParamsInsertTidalLambda2(options, lambda_2)
        return options


@functools.cache
def chosen_waveform(name: str, f_ref_hz: float, *, wants_higher_modes: bool) -> HarmonicWaveform:
    """Return the model that a user named, or raise an InputError if it cannot serve."""
    is_spin_taylor = re.sub("[^a-z]", "", name.lower()) in ("imrphenomxphmspintaylor", "imrphenomxphmst")
    name = SPIN_TAYLOR if is_spin_taylor else lal_name(name)
    whole, powers = HarmonicWaveform(name, f_ref_hz, True), np.zeros(4)
    if is_spin_taylor or isinstance(getattr(lalsimulation, name, None), int):
        masses = (6.0, 1.4) if whole.is_nsbh else (1.6, 1.2) if whole.has_tides else (20.0, 8.0)
        binary = np.array([[*masses, *[0.0] * 6, 1.0, 0.0, 300.0 * whole.has_tides]])
        powers = np.sum(np.abs(whole.harmonics(binary, np.linspace(30.0, 200.0, 20))[0]) ** 2, axis=(1, 2))
    if not powers[1] > 0.5 * powers.sum():
        raise InputError(
            f"refine.waveform: LAL has no model {name!r} that it can evaluate at chosen frequencies here; "
            f"it has {BLACK_HOLES}, {SPIN_TAYLOR}, IMRPhenomXO4a, IMRPhenomNSBH and {NEUTRON_STARS}"
        )
    has_more = bool(powers[1] < (1 - 1e-6) * powers.sum())
    if has_more and not wants_higher_modes and name not in (BLACK_HOLES, SPIN_TAYLOR):
        raise InputError(f"refine.higher_modes cannot be switched off in {name}; choose a model without them")
    return HarmonicWaveform(name, f_ref_hz, has_more and wants_higher_modes)


def _turned(spins: list[float], phase: float) -> list[float]:
    """LAL's axes turn with the orbit, and the spins are held beside the line of sight."""
    cosine, sine = math.cos(phase), math.sin(phase)
    return [
        part
        for x, y, z in (spins[:3], spins[3:])
        for part in (cosine * x + sine * y, cosine * y - sine * x, z)
    ]


class Track:
    """When a binary passes each frequency, and so nearly how each harmonic's phase turns."""

    def __init__(self, binary: Floats, lowest_hz: float, highest_hz: float) -> None:
        """`binary` is a row of a `Waveform`'s. The frequencies are those of any harmonic."""
        grid = np.geomspace(lowest_hz / 2.01, 2.01 * highest_hz, _TRACK_POINTS)
        times_s = Waveform("IMRPhenomXAS", grid[0]).times_s(binary[None], grid)[0]
        self._grid, self._times_s = grid, np.maximum.accumulate(np.minimum(times_s, 0))
        self._turns = np.append(0, np.cumsum(np.diff(grid) * (self._times_s[1:] + self._times_s[:-1]) / 2))

    def times_s(self, order: int, frequencies_hz: Floats) -> Floats:
        return np.interp(2 / order * frequencies_hz, self._grid, self._times_s)

    def phasor(self, order: int, frequencies_hz: Floats) -> Complexes:
        own_hz = 2 / order * frequencies_hz
        below = self._grid.searchsorted(own_hz) - 1
        mean_s = (self._times_s[below] + self.times_s(order, frequencies_hz)) / 2
        return np.exp(-1j * np.pi * order * (self._turns[below] + (own_hz - self._grid[below]) * mean_s))


@functools.cache
def _with_modes(order: int | None, count: int, is_spin_taylor: bool) -> Any:
    """Without an order, the first `count` modes are all on."""
    options, modes = lal.CreateDict(), lalsimulation.SimInspiralCreateModeArray()
    for degree, m in _MODES[:count]:
        for signed in (m, -m) if order in (m, None) else ():
            lalsimulation.SimInspiralModeArrayActivateMode(modes, degree, signed)
    lalsimulation.SimInspiralWaveformParamsInsertModeArray(options, modes)
    for name, value in _SPIN_TAYLOR_FLAGS.items() if is_spin_taylor else ():
        getattr(lalsimulation, f"SimInspiralWaveformParamsInsert{name}")(options, value)
    return options
