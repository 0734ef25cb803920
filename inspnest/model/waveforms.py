"""Dominant-mode waveforms from LAL, in its conventions for phase and time."""

import functools
import re
from dataclasses import dataclass
from typing import Any

import lal
import lalsimulation
import numpy as np

from inspnest.common.arrays import Complexes, Floats
from inspnest.common.pausing import may_pause
from inspnest.common.quiet import quiet_lal
from inspnest.errors import InputError, InspnestError
from inspnest.model.chirp_times import seconds_to_merger

MEGAPARSEC_M = 1e6 * lal.PC_SI
# Total mass times frequency, in geometric units. A binary that is past this where the band starts has merged
# already, and has no template: the tail of its ringdown would match any excess at the band's edge.
_RUNG_DOWN = 0.12
_XAS_MODE_TO_PLUS = -np.sqrt(5 / (16 * np.pi))


@dataclass(frozen=True)
class Waveform:
    """A LAL model. `binaries` are rows of (mass 1, mass 2, spin 1z, spin 2z), in the detector frame."""

    name: str
    f_ref_hz: float
    phase_order: int = -1  # twice the post-Newtonian order of TaylorF2; −1 is LAL's highest
    origin_hz: float | None = (
        None  # time is counted from about when a binary passes it, and not from the merger
    )

    @property
    def ends_at_isco(self) -> bool:
        """Inspiral-only models are cut off, which LAL does not do on a sequence of frequencies."""
        return self.name.startswith("TaylorF2")

    def f_end_hz(self, binaries: Floats) -> Floats:
        """Return where each template is cut off, which is infinite if the model ends by itself."""
        total_s = lal.MTSUN_SI * (binaries[:, 0] + binaries[:, 1])
        return 1 / (6**1.5 * np.pi * total_s) if self.ends_at_isco else np.full(len(binaries), np.inf)

    def templates(self, binaries: Floats, frequencies_hz: Floats) -> Complexes:
        """Return h₊ face-on at 1 Mpc and zero phase, one row for each binary."""
        kept = frequencies_hz <= self.f_end_hz(binaries)[:, None]
        if np.all(frequencies_hz[1:] > frequencies_hz[:-1]):
            return self.uncut_templates(binaries, frequencies_hz) * kept
        distinct_hz, places = np.unique(frequencies_hz, return_inverse=True)
        return self.uncut_templates(binaries, distinct_hz)[:, places] * kept

    def template(self, binary: Floats, frequencies_hz: Floats) -> Complexes:
        """Return one binary's. The latest are kept, as each detector and several checks ask for the same."""
        return _latest(self, tuple(binary.tolist()), frequencies_hz.tobytes()).copy()

    def uncut_templates(self, binaries: Floats, frequencies_hz: Floats) -> Complexes:
        """As `templates`, but past `f_end_hz` too. Frequencies must rise strictly."""
        sequence = lal_sequence(frequencies_hz)
        strains = np.zeros((len(binaries), len(frequencies_hz)), dtype=complex)
        is_xas = self.name == "IMRPhenomXAS"
        heaviest = _RUNG_DOWN / (lal.MTSUN_SI * frequencies_hz[0])
        for row, binary in enumerate(binaries.tolist()):
            may_pause()
            if binary[0] + binary[1] < heaviest:
                # A series must outlive the view of its data.
                series = (
                    self._xas_mode(binary, sequence) if is_xas else self._polarisations(binary, sequence)[0]
                )
                strains[row] = series.data.data
        if self.origin_hz:
            strains *= np.exp(
                -2j * np.pi * np.outer(seconds_to_merger(binaries, self.origin_hz), frequencies_hz)
            )
        return strains * _XAS_MODE_TO_PLUS if is_xas else strains

    def times_s(self, binaries: Floats, frequencies_hz: Floats) -> Floats:
        """Return when each binary passes each frequency, −(dφ/df)/2π; zero where it has ended."""
        step_hz = 1e-5
        here = self.templates(binaries, frequencies_hz)
        above = self.templates(binaries, frequencies_hz + step_hz)
        audible = np.abs(above) > 1e-5 * np.abs(here).max(axis=1, keepdims=True)
        return np.where(audible, -np.angle(above * here.conj()) / (2 * np.pi * step_hz), 0.0)

    def _polarisations(
        self, binary: list[float], sequence: Any, inclination: float = 0.0, phase: float = 0.0
    ) -> tuple[Any, Any]:
        mass_1, mass_2, spin_1z, spin_2z = binary
        approximant, options = _model(self.name, self.phase_order)
        try:
            return lalsimulation.SimInspiralChooseFDWaveformSequence(
                phase,
                mass_1 * lal.MSUN_SI,
                mass_2 * lal.MSUN_SI,
                0.0,
                0.0,
                spin_1z,
                0.0,
                0.0,
                spin_2z,
                self.f_ref_hz,
                MEGAPARSEC_M,
                inclination,
                options,
                approximant,
                sequence,
            )
        except RuntimeError:
            raise self._failure(binary) from None

    def _xas_mode(self, binary: list[float], sequence: Any) -> Any:
        """The default model's own entry point takes a third less time than the general one."""
        mass_1, mass_2, spin_1z, spin_2z = binary
        try:
            return lalsimulation.SimIMRPhenomXASFrequencySequence(
                sequence,
                mass_1 * lal.MSUN_SI,
                mass_2 * lal.MSUN_SI,
                spin_1z,
                spin_2z,
                MEGAPARSEC_M,
                0.0,
                self.f_ref_hz,
                None,
            )
        except RuntimeError:
            raise self._failure(binary) from None

    def _failure(self, binary: list[float]) -> InspnestError:
        values = ", ".join(f"{value:.4g}" for value in binary)
        return InspnestError(
            f"LAL cannot make {self.name} from {self.f_ref_hz:g} Hz for the masses and spins {values}"
        )


@functools.lru_cache(maxsize=4)
def _latest(waveform: Waveform, binary: tuple[float, ...], frequencies_hz: bytes) -> Complexes:
    return waveform.templates(np.array([binary]), np.frombuffer(frequencies_hz))[0]


@functools.cache
def lal_name(name: str) -> str:
    """Return a model's name in LAL's letter case, or as it is if LAL has none like it."""
    if isinstance(getattr(lalsimulation, name, None), int):
        return name
    alike = (each for each in dir(lalsimulation) if each.lower() == name.strip().lower())
    return next((each for each in alike if isinstance(getattr(lalsimulation, each), int)), name)


def check_model(name: str) -> None:
    """Raise an InputError unless LAL has this model in the frequency domain, with the dominant mode alone.

    One with precession or tides would run without them, under its name.
    """
    name = lal_name(name)
    waveform, sequence = Waveform(name, 20.0), lal_sequence(np.linspace(20.0, 400.0, 20))
    binary, inclination, phase = [2.6, 1.3, 0.0, 0.0], 1.0, 0.4
    try:
        with quiet_lal():
            face_on = waveform._polarisations(binary, sequence)[0].data.data * np.exp(2j * phase)
            plus, cross = (h.data.data for h in waveform._polarisations(binary, sequence, inclination, phase))
    except InspnestError:
        raise InputError(
            f"analysis.waveform: LAL has no model {name!r} that it can evaluate at chosen frequencies here; "
            "IMRPhenomXAS, IMRPhenomD and TaylorF2 are some that it has"
        ) from None
    spins = lalsimulation.SimInspiralGetSpinSupportFromApproximant(_model(name, -1)[0])
    has_tides = re.search("tid(al|es)|nsbh", name.lower())
    if spins == lalsimulation.SIM_INSPIRAL_PRECESSINGSPIN or has_tides:
        raise InputError(
            f"analysis.waveform: {name} has {'tides' if has_tides else 'precession'}, which this analysis "
            "would leave out; choose an aligned-spin model without tides, such as IMRPhenomXAS"
        )
    cosine = np.cos(inclination)
    misfit = np.abs(plus - face_on * (1 + cosine**2) / 2) + np.abs(cross + 1j * cosine * face_on)
    if not misfit.max() < 1e-4 * np.abs(face_on).max():
        raise InputError(f"analysis.waveform: {name} is not a dominant-mode model, as the likelihood needs")


@functools.cache
def _model(name: str, phase_order: int) -> tuple[int, Any]:
    """LAL's objects cannot be pickled, so each process makes its own."""
    approximant = getattr(lalsimulation, name, None)
    if not isinstance(approximant, int):
        raise InspnestError(f"LAL has no model {name!r}")
    options = None
    if phase_order >= 0:
        options = lal.CreateDict()
        lalsimulation.SimInspiralWaveformParamsInsertPNPhaseOrder(options, phase_order)
        lalsimulation.SimInspiralWaveformParamsInsertPNAmplitudeOrder(options, 0)
    return approximant, options


def lal_sequence(frequencies_hz: Floats) -> Any:
    sequence = lal.CreateREAL8Vector(len(frequencies_hz))
    sequence.data[:] = frequencies_hz
    return sequence
