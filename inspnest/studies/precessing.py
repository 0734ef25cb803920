"""Sources from the second stage's prior, made by LAL alone, so that none of its own short cuts is shared."""

import functools
from collections.abc import Mapping
from dataclasses import asdict, replace

import lal
import lalsimulation
import numpy as np
from scipy.interpolate import CubicSpline

from inspnest.common.arrays import Complexes, Floats
from inspnest.conditioning.plan import Plan
from inspnest.model import simulation
from inspnest.model.detectors import response
from inspnest.model.harmonics import BLACK_HOLES, COLUMNS, NEUTRON_STARS
from inspnest.model.source import Source
from inspnest.model.waveforms import MEGAPARSEC_M, lal_sequence
from inspnest.refinement.prior import MOST_LAMBDA
from inspnest.studies.noise_source import TrialData

Parameters = Mapping[str, float]  # under the names of the refined samples

_SPINS = COLUMNS[2:8]
_CALIBRATION_POINTS = 10
_TIDAL_END_HZ = 2048.0  # a tidal model's time origin depends on the last frequency


def with_spins(rng: np.random.Generator, source: Source, spin_max: float) -> Parameters:
    """Give it isotropic spins of uniform size, and take its angle for the orbit's."""
    sizes, directions = spin_max * rng.random(2), rng.standard_normal((2, 3))
    spins = sizes[:, None] * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    drawn = asdict(source) | dict(zip(_SPINS, spins.ravel().tolist(), strict=True))
    drawn["iota"] = drawn.pop("theta_jn")
    q, planar = source.mass_2 / source.mass_1, np.hypot(spins[:, 0], spins[:, 1])
    return drawn | {
        "chirp_mass": source.mass_1 * q**0.6 / (1 + q) ** 0.2,
        "mass_ratio": q,
        "chi_eff": (spins[0, 2] + q * spins[1, 2]) / (1 + q),
        "chi_p": max(planar[0], q * (4 * q + 3) / (4 + 3 * q) * planar[1]),
        "a_1": sizes[0],
        "tilt_1": np.arccos(spins[0, 2] / sizes[0]),
    }


def with_tides(rng: np.random.Generator, source: Parameters) -> Parameters:
    heavy, light, (first, second) = source["mass_1"], source["mass_2"], MOST_LAMBDA * rng.random(2)
    weighted = (heavy + 12 * light) * heavy**4 * first + (light + 12 * heavy) * light**4 * second
    return {
        **source,
        "lambda_1": first,
        "lambda_2": second,
        "lambda_tilde": 16 / 13 * weighted / (heavy + light) ** 5,
    }


def strain_of(
    source: Parameters, detector: str, f_ref_hz: float, origin_gps: float, band_hz: Floats
) -> Complexes:
    options, has_tides = lal.CreateDict(), "lambda_1" in source
    if has_tides:
        lalsimulation.SimInspiralWaveformParamsInsertTidalLambda1(options, source["lambda_1"])
        lalsimulation.SimInspiralWaveformParamsInsertTidalLambda2(options, source["lambda_2"])
    plus, cross = lalsimulation.SimInspiralChooseFDWaveformSequence(
        source["phase"],
        source["mass_1"] * lal.MSUN_SI,
        source["mass_2"] * lal.MSUN_SI,
        *(source[name] for name in _SPINS),
        f_ref_hz,
        source["luminosity_distance"] * MEGAPARSEC_M,
        source["iota"],
        options,
        getattr(lalsimulation, NEUTRON_STARS if has_tides else BLACK_HOLES),
        lal_sequence(np.append(band_hz, [_TIDAL_END_HZ] * int(has_tides and band_hz[-1] < _TIDAL_END_HZ))),
    )
    time = source["geocent_time"]
    f_plus, f_cross, delay_s = response(detector, source["ra"], source["dec"], source["psi"], time)
    turn = np.exp(-2j * np.pi * band_hz * (time - origin_gps + delay_s))
    return (f_plus * plus.data.data + f_cross * cross.data.data)[: len(band_hz)] * turn


def with_precessing(rng: np.random.Generator, quiet: TrialData, plan: Plan, source: Parameters) -> TrialData:
    """Add it, with calibration errors of the stated sizes."""
    wanted, f_low, data = quiet.settings.refine, plan.analysis.f_low, dict(quiet.data)
    points = np.linspace(np.log(f_low), np.log(plan.analysis.f_high), _CALIBRATION_POINTS)

    def recorded(name: str, band_hz: Floats) -> Complexes:
        errors = rng.standard_normal((len(points), 2)) @ [wanted.amplitude_error, 1j * wanted.phase_error]
        gains = 1 + CubicSpline(points, errors)(np.clip(np.log(band_hz), points[0], points[-1]))
        return gains * strain_of(source, name, wanted.f_ref, quiet.data[name][0].start_gps, band_hz)

    for name, (strain, spectrum) in quiet.data.items():
        data[name] = simulation.add_faded(strain, functools.partial(recorded, name), f_low), spectrum
    return replace(quiet, data=data)
