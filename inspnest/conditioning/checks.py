"""Checks of a segment: the strain's scale, its band, and its variance against its PSD."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conditioning.horizon import overhead_snrs
from inspnest.conditioning.notes import DataNotes
from inspnest.errors import DataError
from inspnest.model.profiles import Analysis
from inspnest.model.segment import Segment
from inspnest.model.simulation import design_spectrum
from inspnest.model.spectra import POWERS, Spectrum
from inspnest.model.waveforms import Waveform
from inspnest.settings import Settings

_USUAL_POWERS = (1e-52, 1e-40)  # from beyond Cosmic Explorer's best to beyond TAMA's
_LEAST_LEVEL, _MOST_LEVEL = 0.6, 4.0  # of the whitened strain's variance; a glitch raises it
_NO_GLITCH_LEVEL = 1e10
_SEEN_SNR = 8.0
_LINES_HZ, _LOUD_LINE = (65.0, 280.0), 1e5  # the most sensitive band; and a power over its median
_ROUTINE_START, _ROUTINE_END_HZ = 1.5, 350.0  # a band from this times f_low, up to here, has most of any SNR
_BANDS = 128
_MOST_LEFT_OUT = 0.1  # of the template's SNR
_design_spectrum = functools.cache(design_spectrum)
_ADVICE = (
    "If it was scaled, as by 1e21 or by PyCBC's 2^69 = 5.9029581035870565e20, give the factor in "
    "[data.scale]. Strain that is already whitened cannot be analysed; give the original"
)


def check_scale(name: str, spectrum: Spectrum, notes: DataNotes) -> None:
    """Check an estimated PSD for scaled strain. The factor is not guessed, as two usual ones are alike."""
    level = float(np.median(bucket)) if len(bucket := spectrum.in_bucket) else spectrum.typical
    fault = (
        f"the strain's noise is {math.sqrt(level):.0e} per √Hz, where a detector's is about 1e-23. {_ADVICE}"
    )
    if not POWERS[0] < level < POWERS[1]:
        raise DataError(fault)
    if not _USUAL_POWERS[0] < level < _USUAL_POWERS[1]:
        notes.fault(f"{name}: {fault}")


def check_variance(segment: Segment, spectrum: Spectrum, filled_s: float, notes: DataNotes) -> None:
    """Check the whitened strain's variance. `filled_s` is the length of strain outside the tapers."""
    level = segment.noise_level * segment.duration_s / filled_s
    fault = f"the strain has {level:.2g} times the power of its noise spectrum (PSD)"
    if not level < _NO_GLITCH_LEVEL:
        raise DataError(f"{fault}. {_ADVICE}")
    # Too high a spectrum hides a signal, and too low a one makes glitches of the noise.
    if level < _LEAST_LEVEL:
        notes.fault(f"{segment.detector}: {fault}, so SNRs are too low; check both", only_of="noise")
    elif level > _MOST_LEVEL and spectrum.origin != "estimated":
        notes.fault(
            f"{segment.detector}: {fault}, so noise looks like glitches; check both", only_of="incoherent"
        )


def check_band(
    segment: Segment, spectrum: Spectrum, analysis: Analysis, settings: Settings, notes: DataNotes
) -> None:
    name, band_hz = segment.detector, segment.band_hz
    if spectrum.origin == "amplitude file":
        notes.note(f"{name}: the spectrum file holds amplitudes (an ASD), which were squared to give the PSD")
    wanted = np.count_nonzero(segment.frequencies_hz >= analysis.f_low - 1e-9)
    # Strain is always filtered below its Nyquist frequency, which matters only if more was asked for.
    is_usual = "file" not in spectrum.origin and "f_high" not in settings.analysis.model_fields_set
    if len(band_hz) < wanted and not (is_usual and band_hz[0] < analysis.f_low + 1 and band_hz[-1] > 800):
        is_slight = band_hz[0] < _ROUTINE_START * analysis.f_low and band_hz[-1] > _ROUTINE_END_HZ
        notes.note(
            f"{name}: the band was narrowed to {band_hz[0]:g} to {band_hz[-1]:g} Hz, because a filter, the "
            "noise spectrum (PSD) or the sample rate leaves out the other frequencies"
            + ("" if is_slight else "; this may cost SNR, so give unfiltered strain if you have it"),
            is_routine=is_slight,
        )
    middle = (band_hz > _LINES_HZ[0]) & (band_hz < _LINES_HZ[1])
    weights = segment.weights[segment.weights > 0][middle]
    if len(weights) and not spectrum.notches_hz and np.median(weights) > _LOUD_LINE * weights.min():
        notes.note(
            f"{name}: the PSD has a very loud line at {band_hz[middle][weights.argmin()]:.0f} Hz, so both "
            "stages give the frequencies around it next to no weight"
        )
    if notches := [f"{f_hz:.0f}" for f_hz in spectrum.notches_hz if band_hz[0] < f_hz < band_hz[-1]]:
        where = ", ".join(notches[:12]) + (", …" if notches[12:] else "")
        notes.note(
            f"{name}: the strain is notched near {where} Hz, so those frequencies were given little weight"
        )


def check_start(
    waveform: Waveform, template: Floats, usual_hz: float, start_hz: float, notes: DataNotes
) -> None:
    """Prevent a noise veto if a raised start frequency loses much SNR, by LIGO's design PSD."""
    frequencies = np.geomspace(usual_hz, 1000.0, _BANDS)
    powers = np.abs(waveform.templates(template[None], frequencies)[0]) ** 2 * frequencies
    powers *= _design_spectrum().inverse(frequencies)
    if (lost := 1 - math.sqrt(powers[frequencies >= start_hz].sum() / (powers.sum() or 1))) > _MOST_LEFT_OUT:
        notes.fault(
            f"the template is longer than the segment, so the analysis starts at {start_hz:g} Hz and may "
            f"leave out {lost:.0%} of its SNR; give more strain, or a longer [analysis] duration",
            only_of="noise",
        )


def check_reach(
    segments: Sequence[Segment], waveform: Waveform, binary: Floats, nearest_mpc: float, notes: DataNotes
) -> None:
    """Prevent a noise veto if the detectors could not have seen even the prior's nearest source."""
    if (snr := math.hypot(*overhead_snrs(segments, waveform, binary).values()) / nearest_mpc) < _SEEN_SNR:
        notes.fault(
            f"even overhead at the prior's least distance of {nearest_mpc:g} Mpc, such a source would have "
            f"an SNR of only {snr:.2g} in these data",
            only_of="noise",
        )
