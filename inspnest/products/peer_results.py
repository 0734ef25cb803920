"""The second stage's result in PESummary's and Bilby's own formats, with all that it was made from."""

import io
import json
import math
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from inspnest import __version__
from inspnest.common.arrays import Floats
from inspnest.model.profiles import Prior
from inspnest.model.segment import Segment
from inspnest.precessing.calibration import POINTS
from inspnest.products.samples import table_of, with_total_masses
from inspnest.refinement.prior import MOST_LAMBDA
from inspnest.refinement.stage import Refinement
from inspnest.result import Result

_FORMAT = 1
_LABEL = "inspnest"  # PESummary makes file names of it
_ANGLE = f"Uniform(minimum=0, maximum={2 * math.pi}, boundary='periodic')"
_POLAR = f"Sine(minimum=0, maximum={math.pi})"


def pesummary_file(result: Result, refinement: Refinement, segments: tuple[Segment, ...]) -> bytes:
    settings, evidences = _settings(result, refinement, segments), _evidences(refinement, segments)
    analysis = {
        "approximant": refinement.waveform.approximant,
        "description": result["id"],
        "version": f"inspnest {__version__}",
        "posterior_samples": table_of(with_total_masses(refinement.posterior.samples)),
        "psds": {each.detector: _psd(each) for each in segments},
        "priors": {"analytic": _priors(result, refinement, segments), "samples": {}},
        "config_file": {"config": {key: str(value) for key, value in settings.items()}},
        "meta_data": {
            "meta_data": {
                "IFOs": " ".join(settings["detectors"]),
                "cosmology": "Planck15_lal",
                "duration": settings["duration"],
                "delta_f": 1 / settings["duration"],
                "f_low": min(settings["minimum_frequency"].values()),
                "f_final": max(settings["maximum_frequency"].values()),
                "f_ref": settings["reference_frequency"],
                **({"approximant_flags": flags} if (flags := refinement.waveform.flags) else {}),
            },
            "sampler": {
                "pe_algorithm": "inspnest",
                "ln_bayes_factor": evidences["log_bayes_factor"],
                "ln_evidence": evidences["log_evidence"],
                "ln_evidence_error": evidences["log_evidence_err"],
                "ln_noise_evidence": evidences["log_noise_evidence"],
            },
        },
    }
    with h5py.File(content := io.BytesIO(), "w") as file:
        _write(file, {_LABEL: analysis, "version": {"inspnest": __version__}})
        file.attrs.update(format=_FORMAT)
    return content.getvalue()


def bilby_file(result: Result, refinement: Refinement, segments: tuple[Segment, ...]) -> bytes:
    samples, settings = (
        with_total_masses(refinement.posterior.samples),
        _settings(result, refinement, segments),
    )
    priors = _priors(result, refinement, segments)
    likelihood = {
        "interferometers": {
            name: {key: settings[key][name] for key in ("minimum_frequency", "maximum_frequency")}
            for name in settings["detectors"]
        },
        "duration": settings["duration"],
        "waveform_arguments": {
            "waveform_approximant": settings["waveform_approximant"],
            "reference_frequency": settings["reference_frequency"],
            "minimum_frequency": min(settings["minimum_frequency"].values()),
            **refinement.waveform.flags,
        },
    }
    document = {
        "label": _LABEL,
        "sampler": "inspnest",
        "version": f"inspnest {__version__}, in the format of bilby=2.8",
        "search_parameter_keys": [
            key for key in priors if key in samples and "DeltaFunction" not in priors[key]
        ],
        "fixed_parameter_keys": [key for key in priors if "DeltaFunction" in priors[key]],
        "constraint_parameter_keys": [key for key in priors if "Constraint" in priors[key]],
        "priors": priors,
        "posterior": {
            "__dataframe__": True,
            "content": {key: each.tolist() for key, each in samples.items()},
        },
        "use_ratio": True,
        "num_likelihood_evaluations": refinement.calls,
        "meta_data": {"format": _FORMAT, "id": result["id"], "likelihood": likelihood, "settings": settings},
    }
    return json.dumps(document | _evidences(refinement, segments)).encode()


def _write(group: h5py.Group, contents: Mapping[str, Any]) -> None:
    """PESummary keeps a single value as an array of one."""
    for name, value in contents.items():
        if isinstance(value, Mapping):
            _write(group.create_group(name), value)
        else:
            group[name] = np.atleast_1d(value.encode() if isinstance(value, str) else value)


def _psd(segment: Segment) -> Floats:
    return np.column_stack([segment.band_hz, 4 / segment.duration_s / segment.weights[segment.weights > 0]])


def _settings(result: Result, refinement: Refinement, segments: tuple[Segment, ...]) -> dict[str, Any]:
    """Return them under bilby_pipe's names, and then our own."""
    return {
        "trigger_time": result["gps_time"],
        "detectors": [each.detector for each in segments],
        "duration": segments[0].duration_s,
        "minimum_frequency": {each.detector: float(each.band_hz[0]) for each in segments},
        "maximum_frequency": {each.detector: float(each.band_hz[-1]) for each in segments},
        "reference_frequency": refinement.waveform.f_ref_hz,
        "waveform_approximant": refinement.waveform.approximant,
        "waveform_arguments_dict": refinement.waveform.flags,
        "sampling_seed": result.get("seed"),
        "analysis": result.get("analysis"),
        "refine": result["refined"].get("settings"),
    }


def _evidences(refinement: Refinement, segments: tuple[Segment, ...]) -> dict[str, float]:
    """The noise evidence is −(d|d)/2, as in Bilby, for the strain after any inpainting."""
    ln_noise = -sum(float(np.linalg.norm(each.whitened)) ** 2 for each in segments) / 2
    return {
        "log_bayes_factor": refinement.factor.value,
        "log_evidence": refinement.factor.value + ln_noise,
        "log_evidence_err": refinement.factor.error,
        "log_noise_evidence": ln_noise,
    }


def _priors(result: Result, refinement: Refinement, segments: tuple[Segment, ...]) -> dict[str, str]:
    """Return each parameter's prior as a line of a Bilby prior file would give it."""
    prior, half_s = refinement.prior, refinement.prior.time_window / 2
    priors = _mass_priors(prior) | _spin_priors(refinement) | _calibration_priors(refinement, segments)
    priors |= {
        "luminosity_distance": _distance_prior(prior),
        "geocent_time": _within("Uniform", (result["gps_time"] - half_s, result["gps_time"] + half_s)),
        "ra": _fixed(refinement.sky[0]) if refinement.sky else _ANGLE,
        "dec": _fixed(refinement.sky[1])
        if refinement.sky
        else _within("Cosine", (-math.pi / 2, math.pi / 2)),
        "theta_jn": _POLAR,
        "psi": _within("Uniform", (0, math.pi)),
        "phase": _ANGLE,
    }
    if refinement.waveform.has_tides:
        tides = _within("Uniform", (0, MOST_LAMBDA))
        priors |= {"lambda_1": _fixed(0) if refinement.waveform.is_nsbh else tides, "lambda_2": tides}
    return priors


def _mass_priors(prior: Prior) -> dict[str, str]:
    if prior.mass_distribution == "uniform":
        return {
            "chirp_mass": _within("bilby.gw.prior.UniformInComponentsChirpMass", prior.chirp_mass),
            "mass_ratio": _within("bilby.gw.prior.UniformInComponentsMassRatio", prior.mass_ratio),
        }
    low, high = (q / (1 + q) ** 2 for q in prior.mass_ratio)
    return {
        "chirp_mass": _within("PowerLaw", prior.chirp_mass, alpha=-11 / 6),
        "symmetric_mass_ratio": _within("Uniform", (low, high)),
    } | ({"mass_1": _within("Constraint", (0, prior.mass_max))} if prior.mass_max else {})


def _spin_priors(refinement: Refinement) -> dict[str, str]:
    most, is_nsbh = refinement.prior.spin_max, refinement.waveform.is_nsbh
    if not (refinement.has_precession and most):
        aligned = _within("Uniform", (-most, most)) if most else _fixed(0)
        return {"spin_1z": aligned, "spin_2z": _fixed(0) if is_nsbh else aligned}
    size = _within("Uniform", (0, most))
    sizes = {"a_1": size, "a_2": _fixed(0) if is_nsbh else size}
    return sizes | {"tilt_1": _POLAR, "tilt_2": _POLAR, "phi_12": _ANGLE, "phi_jl": _ANGLE}


def _distance_prior(prior: Prior) -> str:
    if prior.distance_distribution == "cosmological":
        named = {"name": "luminosity_distance", "cosmology": "Planck15_LAL"}
        return _within("bilby.gw.prior.UniformSourceFrame", prior.distance, **named)
    return _within("PowerLaw", prior.distance, alpha=2 if prior.distance_distribution == "euclidean" else -1)


def _calibration_priors(refinement: Refinement, segments: tuple[Segment, ...]) -> dict[str, str]:
    priors = {}
    for segment in segments:
        name, points_hz = segment.detector, np.geomspace(segment.band_hz[0], segment.band_hz[-1], POINTS)
        envelope = refinement.envelopes[name].at(points_hz)
        for row, kind in enumerate(("amplitude", "phase")):
            for number, (mean, sigma) in enumerate(
                zip(envelope.means[row], envelope.deviations[row], strict=True)
            ):
                law = f"Gaussian(mu={mean}, sigma={sigma})" if sigma else _fixed(mean)
                priors[f"recalib_{name}_{kind}_{number}"] = law
    return {key: law for key, law in priors.items() if key in refinement.posterior.samples}


def _within(law: str, limits: tuple[float, float], **more: object) -> str:
    rest = "".join(f", {key}={value!r}" for key, value in more.items())
    return f"{law}(minimum={limits[0]}, maximum={limits[1]}{rest})"


def _fixed(value: float) -> str:
    return f"DeltaFunction(peak={value})"
