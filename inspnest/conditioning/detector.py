"""All that depends on one detector alone: its PSD, its segment, and the transients in that.

Times are counted from the trigger, so a time slide reuses the analysis of a detector that it does not move.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conditioning.arches import find_arches, without_arches
from inspnest.conditioning.checks import check_band, check_scale, check_variance
from inspnest.conditioning.cleaning import Transients, find_transients
from inspnest.conditioning.estimation import ENOUGH_S, estimate_spectrum
from inspnest.conditioning.filtered_bands import without_filtered_bands
from inspnest.conditioning.gates import find_gates, find_padding
from inspnest.conditioning.noisy_stretches import NoiseLevels, find_noise_levels
from inspnest.conditioning.notes import DataNotes
from inspnest.conditioning.segments import Length, lowest_start_hz
from inspnest.conditioning.transform import blank_zeros, condition, room
from inspnest.errors import DataError
from inspnest.inputs.observation import Observation
from inspnest.likelihood.arch_fit import ArchFit
from inspnest.likelihood.fits import fit, without
from inspnest.model.noise_model import DetectorNoise
from inspnest.model.profiles import Analysis
from inspnest.model.segment import Segment
from inspnest.model.spectra import POWERS, Spectrum
from inspnest.model.strain import Span, Strain
from inspnest.model.waveforms import Waveform
from inspnest.result import DataUsed, NoisyStretch, SubtractedArch
from inspnest.settings import Settings

_NEEDED_OF_UPLOAD_HZ = np.array([50.0, 110.0, 250.0])


class Request(NamedTuple):
    """What a prior asks of each detector. None of it depends on the other detectors' strain."""

    analysis: Analysis
    waveform: Waveform
    template: Floats | None  # the search's
    reach_s: float  # how far from the trigger a signal may arrive
    longest_s: Length
    psd_band_hz: tuple[float, float]  # in which a PSD is estimated


@dataclass(frozen=True)
class DetectorAnalysis:
    segment: Segment  # without any arches, and before inpainting
    f_low: float
    transients: Transients | None  # none if inpainting is off
    has_arch_at_trigger: bool
    notes: DataNotes


class _Usable(NamedTuple):
    strain: Strain
    spectrum: Spectrum | None  # if one was given
    gates: list[Span]
    notes: DataNotes


class DetectorData:
    """One detector's strain around a trigger. No answer depends on what was asked before."""

    def __init__(
        self, name: str, observation: Observation, gps_time: float, settings: Settings, noise: DetectorNoise
    ) -> None:
        self.name, self._observation, self._gps_time, self._settings = name, observation, gps_time, settings
        self.noise = noise
        self.answers: dict[Hashable, Any] = {}  # which a `NetworkAnalysis` keeps here
        self._rooms_s: dict[tuple[float, float], tuple[float, float]] = {}

    def room_s(self, analysis: Analysis) -> tuple[float, float]:
        """Return the seconds of strain in the segment before and after the trigger, or raise a DataError."""
        may_shorten, key = (
            self._settings.analysis.duration is None,
            (analysis.duration, analysis.post_trigger),
        )
        try:
            if key not in self._rooms_s:
                self._rooms_s[key] = room(
                    self._usable.strain, analysis, self._gps_time, may_shorten=may_shorten
                )
            return self._rooms_s[key]
        except DataError as error:
            faults = () if isinstance(self._observation, DataError) else self._observation[0].faults
            raise DataError("; ".join([str(error), *faults])) from None

    def spectrum(self, f_low_hz: float, f_high_hz: float) -> Spectrum:
        """Return the PSD that was given, or estimate one in this band."""
        strain, given, gates, _ = self._usable
        f_low_hz = max(f_low_hz, self._settings.analysis.f_low_of(self.name) or 0)
        return given or estimate_spectrum(
            strain.without(gates) if gates else strain, self._gps_time, f_low_hz, f_high_hz
        )

    def plain_segment(
        self, spectrum: Spectrum, analysis: Analysis, gps_time: float, *, whiten_first: bool = False
    ) -> Segment:
        """Return the segment around a nearby time, with nothing inpainted or subtracted."""
        strain, analysis = self._usable.strain, self._from_own_start(analysis)
        room_s = room(strain, analysis, gps_time, may_shorten=True)
        return condition(self.name, strain, spectrum, analysis, gps_time, room_s, whiten_first=whiten_first)

    @property
    def size(self) -> int:
        """Return the bytes of its strain."""
        return 0 if isinstance(self._observation, DataError) else self._observation[0].values.nbytes

    @cached_property
    def _usable(self) -> _Usable:
        if isinstance(self._observation, DataError):
            raise self._observation
        strain, notes = self._observation[0], DataNotes()
        spectrum = _usable_spectrum(self.name, self._observation[1], notes)
        if spectrum is None and (padding := find_padding(strain, self._gps_time)):
            strain = strain.without(padding)
            notes.warnings += [
                f"{self.name}: the strain is all but zero from GPS {start:.1f} to {end:.1f}, "
                "which was taken for a gap"
                for start, end in padding
            ]
        gates = find_gates(strain) if self._settings.analysis.inpaint else []
        return _Usable(
            blank_zeros(strain, self._gps_time, gates, is_noisy=spectrum is None), spectrum, gates, notes
        )

    def analysed(self, request: Request, duration_s: float, spectrum: Spectrum) -> DetectorAnalysis:
        """`duration_s` is the network's, which is shorter than was asked for if no detector has that much."""
        name, gps_time, (strain, given, gates, earlier) = self.name, self._gps_time, self._usable
        notes, room_s = DataNotes(), self.room_s(request.analysis)
        notes.include(earlier)
        analysis = replace(self._within(room_s, request, notes), duration=duration_s)
        if not given:
            _check_estimate(name, spectrum, notes)
        template = None if request.template is None else (request.waveform, request.template, request.reach_s)
        arches = (
            find_arches(name, strain, spectrum, analysis, gps_time, self.noise.arches, template)
            if analysis.inpaint
            else []
        )
        strain = without_arches(strain, arches, gps_time)
        segment = condition(name, strain, spectrum, analysis, gps_time, room_s)
        used = notes.detectors[name] = _describe(segment, strain, spectrum, gps_time, room_s, gates, notes)
        used["arches"] = [_record(name, each, gps_time, notes) for each in arches]
        scan = None
        if analysis.inpaint:
            scan = condition(name, strain, spectrum, analysis, gps_time, room_s, whiten_first=True)
            if levels := _noise_levels(scan, room_s[1] - duration_s, request):
                segment, scan = (levels.weighted(each, partial(_track, request)) for each in (segment, scan))
                used["noisy"] = [_record_noisy(name, *each, gps_time, notes) for each in levels.stretches]
        gated_s = sum(end - start for start, end in used["gates"])
        check_variance(segment, spectrum, max(sum(room_s) - 1.25 * analysis.roll_off - gated_s, 0.25), notes)
        check_band(segment, spectrum, analysis, self._settings, notes)
        transients = None
        if scan:
            transients = find_transients(
                scan, request.waveform, request.template, request.reach_s, gps_time, notes
            )
        is_at_trigger = any(abs(each.arch.time_s) < each.arch.duration_s / 2 for each in arches)
        return DetectorAnalysis(segment, analysis.f_low, transients, is_at_trigger, notes)

    def _from_own_start(self, analysis: Analysis) -> Analysis:
        return replace(analysis, f_low=max(analysis.f_low, self._settings.analysis.f_low_of(self.name) or 0))

    def _within(self, room_s: tuple[float, float], request: Request, notes: DataNotes) -> Analysis:
        """Raise the start frequency if the strain is too short for the templates, unless the user set it."""
        own = analysis = self._from_own_start(request.analysis)
        whole_s = analysis.duration - analysis.post_trigger, analysis.post_trigger
        if room_s == whole_s:
            return analysis
        if self._settings.analysis.f_low is None:
            own = replace(analysis, f_low=lowest_start_hz(analysis, request.longest_s, room_s[0]))
        raised = f", and its start frequency raised to {own.f_low:g} Hz" if own != analysis else ""
        notes.note(
            f"{self.name}: the strain is too short for the whole segment, so it was cut to {room_s[0]:.1f} s "
            f"before the trigger and {room_s[1]:.1f} s after it{raised}",
            is_routine=not raised,
        )
        # The search may have had what the gap hides from us.
        earlier = self._usable.strain.crop(0, self._gps_time - room_s[0] - 1)
        if room_s[0] < whole_s[0] and np.isfinite(earlier.values).any():
            notes.fault(f"{self.name}: a gap in the strain may hide part of a signal", only_of="noise")
        return own


def _check_estimate(name: str, spectrum: Spectrum, notes: DataNotes) -> None:
    check_scale(name, spectrum, notes)
    if (seconds := spectrum.estimated_from_s or 0) < ENOUGH_S:
        notes.warnings.append(
            f"{name}: the strain is short, so its noise spectrum (PSD) was estimated from only "
            f"{seconds:.1f} s, and the evidences may be off by a fifth; give more strain, or a PSD "
            "in [data.psd]"
        )


def _usable_spectrum(name: str, spectrum: Spectrum | None, notes: DataNotes) -> Spectrum | None:
    spectrum = spectrum and without_filtered_bands(spectrum)
    if spectrum is None or spectrum.origin != "trigger":
        return spectrum
    if POWERS[0] < spectrum.typical < POWERS[1] and spectrum.inverse(_NEEDED_OF_UPLOAD_HZ).all():
        return spectrum
    notes.warnings.append(f"{name}: the trigger's own noise spectrum (PSD) is unusable, so one was estimated")
    return None


def _noise_levels(scan: Segment, start_s: float, request: Request) -> NoiseLevels | None:
    """An excess counts only if it remains when the search's own template is subtracted."""
    if (levels := find_noise_levels(scan, start_s)) and request.template is not None:
        return find_noise_levels(
            without(scan, fit(scan, request.waveform, request.template, request.reach_s)), start_s
        )
    return levels


def _track(request: Request, frequencies_hz: Floats) -> Floats:
    """Return when the search's template passes each frequency or, without one, the prior's longest."""
    if request.template is None:
        return -np.array([request.longest_s(each) for each in frequencies_hz.tolist()])
    return request.waveform.times_s(request.template[None], frequencies_hz)[0]


def _record_noisy(
    name: str, start_s: float, end_s: float, level: float, gps_time: float, notes: DataNotes
) -> NoisyStretch:
    notes.warnings.append(
        f"{name}: the noise has {level:.2g} times its usual power from {start_s:+.0f} to {end_s:+.0f} s "
        "of the trigger, so that stretch was weighted down; a signal gains less SNR there"
    )
    return {"span": [gps_time + start_s, gps_time + end_s], "power": level}


def _record(name: str, found: ArchFit, gps_time: float, notes: DataNotes) -> SubtractedArch:
    time_s, frequency_hz, duration_s = map(float, found.arch)
    notes.warnings.append(
        f"{name}: a scattered-light arch of SNR {found.snr:.0f} was subtracted; it lasts {duration_s:.1f} s, "
        f"and peaks at {frequency_hz:.0f} Hz, {time_s:+.2f} s from the trigger"
    )
    span = [gps_time + time_s - duration_s / 2, gps_time + time_s + duration_s / 2]
    return {"span": span, "snr": found.snr, "frequency": frequency_hz, "ln_odds": found.ln_odds}


def _describe(
    segment: Segment,
    strain: Strain,
    spectrum: Spectrum,
    gps_time: float,
    room_s: tuple[float, float],
    gates: list[Span],
    notes: DataNotes,
) -> DataUsed:
    start_gps, end_gps = gps_time - room_s[0], gps_time + room_s[1]
    flags = [flag for flag in strain.flags if flag.start_gps < end_gps and start_gps < flag.end_gps]
    notes.warnings += [f"{segment.detector}: {note}" for note in strain.notes]
    notes.warnings += [
        f"{segment.detector}: the strain is flagged for {flag.text} "
        f"from GPS {flag.start_gps:.1f} to {flag.end_gps:.1f}"
        for flag in flags
    ]
    return {
        "span": [start_gps, end_gps],
        "band": segment.band_hz[[0, -1]].tolist(),
        "sample_rate": float(strain.rate_hz),
        "spectrum": spectrum.origin,
        "spectrum_seconds": spectrum.estimated_from_s,
        "drift": spectrum.drift,
        "hardware_injection": any(flag.is_injection for flag in flags),
        "inpainted": [],
        "arches": [],
        "noisy": [],
        "gates": [[max(a, start_gps), min(b, end_gps)] for a, b in gates if a < end_gps and start_gps < b],
        "files": list(strain.files),
        "channel": strain.channel,
    }
