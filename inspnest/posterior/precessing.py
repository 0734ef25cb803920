"""Draws of precessing binaries, as samples under PESummary's names and as signals."""

import lalsimulation
import numpy as np

from inspnest.common.arrays import Complexes, Floats
from inspnest.evidence.leftover import is_poor_fit
from inspnest.likelihood.holes import removed_modes
from inspnest.model.harmonics import COLUMNS
from inspnest.posterior.samples import with_derived
from inspnest.precessing.likelihood import DISTANCE, LN_L, PHASE, TIME, VIEW
from inspnest.precessing.plan import PrecessingPlan
from inspnest.precessing.views import Sky, is_mirrored

_PLANAR = ("spin_1x", "spin_1y", "spin_2x", "spin_2y")
_ANGLES = ("theta_jn", "phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2")


def as_viewed(binaries: Floats, extras: Floats) -> dict[str, Floats]:
    """Return the binaries' columns. Those whose view takes the mirror image are reflected."""
    columns, is_image = dict(zip(COLUMNS, binaries.T, strict=True)), is_mirrored(extras[:, VIEW])
    columns |= {name: np.where(is_image, -columns[name], columns[name]) for name in _PLANAR}
    return columns | {"iota": np.where(is_image, np.pi - columns["iota"], columns["iota"])}


def samples_of(plan: PrecessingPlan, binaries: Floats, extras: Floats) -> dict[str, Floats]:
    columns = as_viewed(binaries, extras)
    tides = {name: columns.pop(name) for name in ("lambda_1", "lambda_2")}
    phases, q = extras[:, PHASE] % (2 * np.pi), columns["mass_2"] / columns["mass_1"]
    # The spins were held beside the line of sight, and LAL's axes turn with the orbit.
    planar = [(columns[f"spin_{n}x"] + 1j * columns[f"spin_{n}y"]) * np.exp(-1j * phases) for n in (1, 2)]
    columns |= zip(_PLANAR, (part for each in planar for part in (each.real, each.imag)), strict=True)
    columns |= {
        "luminosity_distance": extras[:, DISTANCE],
        "geocent_time": plan.gps_time + extras[:, TIME],
        **Sky(plan).angles(extras[:, VIEW]),
        "phase": phases,
        "log_likelihood": extras[:, LN_L],
        "chi_p": np.maximum(np.abs(planar[0]), q * (4 * q + 3) / (4 + 3 * q) * np.abs(planar[1])),
    }
    columns |= _angles(columns, plan.waveform.f_ref_hz)
    if plan.waveform.has_tides:
        weighted = (1 + 12 * q) * tides["lambda_1"] + (q + 12) * q**4 * tides["lambda_2"]
        columns |= tides | {"lambda_tilde": 16 / 13 * weighted / (1 + q) ** 5}
    columns = with_derived(columns)
    return columns if plan.waveform.has_tides else columns | _remnant(columns)


def _remnant(columns: dict[str, Floats]) -> dict[str, Floats]:
    """By IMRPhenomX's aligned-spin fits (arXiv:1611.00332), with the spins in the plane added."""
    heavy, light = columns["mass_1"], columns["mass_2"]
    rows = np.column_stack([heavy * light / (heavy + light) ** 2, columns["spin_1z"], columns["spin_2z"]])
    fits = lalsimulation.SimIMRPhenomXFinalMass2017, lalsimulation.SimIMRPhenomXFinalSpin2017
    share, along = np.array([[fit(min(eta, 0.25), *spins) for eta, *spins in rows.tolist()] for fit in fits])
    x, y = ((heavy**2 * columns[f"spin_1{axis}"] + light**2 * columns[f"spin_2{axis}"]) for axis in "xy")
    return {
        "final_mass_source": share * (heavy + light) / (1 + columns["redshift"]),
        "final_spin": np.minimum(np.hypot(along, np.hypot(x, y) / (heavy + light) ** 2), 1.0),
    }


def _angles(columns: dict[str, Floats], f_ref_hz: float) -> dict[str, Floats]:
    rows = np.column_stack([columns[name] for name in ("iota", *COLUMNS[2:8], "mass_1", "mass_2", "phase")])
    angles = [
        lalsimulation.SimInspiralTransformPrecessingWvf2PE(*row, f_ref_hz, phase)
        for *row, phase in rows.tolist()
    ]
    return dict(zip(_ANGLES, np.nan_to_num(angles).T, strict=True))


def fits_poorly(plan: PrecessingPlan, binary: Floats, extras: Floats) -> bool:
    """Say whether one draw leaves coherent power behind."""
    used_hz, harmonics, whitened = whitened_harmonics(plan, binary, extras)
    signals = harmonics.sum(axis=1)
    for signal, detector in zip(signals, plan.detectors, strict=True):  # as the strain has lost them
        modes = removed_modes(detector.segment)[:, np.isin(detector.segment.frequencies_hz, used_hz)]
        signal -= (modes.conj() @ signal) @ modes
    # A detector's gain is no fault of the fit.
    gains = np.sum(signals.conj() * whitened, axis=1) / (np.sum(np.abs(signals) ** 2, axis=1) + 1e-300)
    signals *= gains[:, None]
    return len(plan.detectors) > 1 and is_poor_fit(signals, whitened - signals)


def whitened_harmonics(
    plan: PrecessingPlan, binary: Floats, extras: Floats
) -> tuple[Floats, Complexes, Complexes]:
    """Return the frequencies in use, one draw's signal (detectors, harmonics, frequencies), and the data."""
    segments = [each.segment for each in plan.detectors]
    used = np.any([each.weights > 0 for each in segments], axis=0)
    used_hz = segments[0].frequencies_hz[used]
    turns = np.exp(1j * extras[PHASE] * np.array(plan.waveform.orders)) / extras[DISTANCE]
    delays_s, *patterns = (each[0] for each in Sky(plan).responses(extras[None, VIEW]))
    signals = np.einsum("m,pd,mpf->dmf", turns, patterns, plan.waveform.harmonics(binary[None], used_hz)[0])
    factors = np.exp(-2j * np.pi * np.outer(extras[TIME] + delays_s, used_hz))
    factors *= np.sqrt([each.weights[used] for each in segments])
    return used_hz, signals * factors[:, None], np.array([each.whitened[used] for each in segments])
