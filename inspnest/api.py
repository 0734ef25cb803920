"""The public Python interface, which docs/python.md describes. Import its names from `inspnest`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.common.validation import detector_name, validate
from inspnest.errors import DataError, InputError, InspnestError
from inspnest.followup import investigate, refine_result
from inspnest.inputs.calibration_files import envelope_of
from inspnest.inputs.fitted import noise_model_of
from inspnest.inputs.observation import Observation, reader
from inspnest.inputs.trigger import Trigger
from inspnest.model.spectra import AMPLITUDES, POWERS, Spectrum, underflow
from inspnest.model.strain import Strain
from inspnest.model.waveforms import check_model
from inspnest.products.details import DetailedResult
from inspnest.products.files import result_file, result_folder
from inspnest.products.samples import all_samples, with_total_masses
from inspnest.sampler.draws import merge
from inspnest.sampler.nested import sample
from inspnest.sampler.problem import Problem
from inspnest.settings import SamplerSettings, Settings

if TYPE_CHECKING:
    from gwpy.frequencyseries import FrequencySeries
    from gwpy.timeseries import TimeSeries

_SAMPLES = 2000
_Converted = TypeVar("_Converted")


class Answer:
    """What `analyse` found. `result` is the dictionary that result.json holds."""

    def __init__(self, detailed: DetailedResult) -> None:
        self._detailed = detailed
        self.result: dict[str, Any] = cast(dict[str, Any], detailed.result)
        self.verdict: str = detailed.result["verdict"]
        self.ln_bsn: float = self.result["ln_bsn"]
        self.ln_bci: float | None = self.result["ln_bci"]

    def __repr__(self) -> str:
        return f"Answer(verdict={self.verdict!r}, ln_bsn={self.ln_bsn}, ln_bci={self.ln_bci})"

    @cached_property
    def samples(self) -> dict[str, Floats]:
        """The columns of posterior_samples.h5."""
        assert self._detailed.details
        return all_samples(self._detailed.details)

    @property
    def refined_samples(self) -> dict[str, Floats] | None:
        """The columns of refined_samples.h5, if there is a second stage."""
        assert self._detailed.details
        refinement = self._detailed.details.refinement
        return with_total_masses(refinement.posterior.samples) if refinement else None

    def write(self, folder: str | PathLike[str]) -> None:
        """Write the files of `inspnest analyse --out`."""
        from inspnest.products.folder import make_files

        files = make_files(self._detailed, None).with_contents(result_file(self._detailed.result))
        files.write(result_folder(Path(folder), "analyse"))
        if files.faults:
            raise InspnestError("; ".join(files.faults))


def analyse(
    strain: "Mapping[str, TimeSeries]",
    gps_time: float,
    *,
    mass1: float | None = None,
    mass2: float | None = None,
    spin1z: float | None = None,
    spin2z: float | None = None,
    time_window: float | None = None,
    psd: "Mapping[str, FrequencySeries] | None" = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    id: str = "trigger",
    refine: bool = False,
) -> Answer:
    """Analyse a trigger in this process, or raise an InspnestError that names the cause.

    `strain` and `psd` are keyed by detector or channel. Without a `psd`, one is estimated. The masses
    and spins are the search template's, and `settings` has the tables of the configuration.
    `refine` adds the second stage.
    """
    strains, spectra = _by_detector("strain", strain, _strain), _by_detector("psd", psd or {}, _spectrum)
    if unused := sorted(spectra.keys() - strains.keys()):
        raise InputError(f"psd: {unused[0]} has no strain")
    template = {"mass1": mass1, "mass2": mass2, "spin1z": spin1z, "spin2z": spin2z}
    time = float(gps_time) if hasattr(gps_time, "__float__") else gps_time  # as LIGOTimeGPS has
    given = {"id": id, "gps_time": time, "time_window": time_window, "detectors": list(strains)}
    trigger = validate(Trigger, given | template)
    chosen = validate(Settings, dict(settings or {}))
    if "data" in chosen.model_fields_set:
        raise InputError("settings: give the data as strain and psd, and not as a [data] table")
    if seed is not None:
        chosen = chosen.with_sampler(seed=validate(SamplerSettings, {"seed": seed}).seed)
    if chosen.analysis.waveform:
        check_model(chosen.analysis.waveform)
    noise_model_of(chosen)
    for name in strains if refine else ():
        envelope_of(name, chosen.refine)
    from_series = reader(trigger, chosen, lambda name, span: strains[name].crop(*span))

    def read(name: str, shift_s: float) -> Observation:
        found = from_series(name, shift_s)
        return found if isinstance(found, DataError) else (found[0], spectra.get(name))

    detailed = investigate(trigger, chosen, read).detailed
    return Answer(refine_result(detailed, chosen) if refine else detailed)


def _by_detector(
    argument: str, given: object, convert: Callable[[object], _Converted]
) -> dict[str, _Converted]:
    if not isinstance(given, Mapping):
        raise InputError(f"{argument}: give a dictionary, with a detector's name for each key")
    converted = {}
    for key, series in given.items():
        if (name := detector_name(str(key).partition(":")[0])) in converted:
            raise InputError(f"{argument}: {name} is given twice")
        try:
            converted[name] = convert(series)
        except InputError as error:
            raise InputError(f"{argument}: {name} {error}") from None
    return converted


def _strain(series: "TimeSeries") -> Strain:
    try:
        return Strain(
            series.t0.to_value("s"),
            series.sample_rate.to_value("Hz"),
            np.array(series.value, dtype=float),
            channel=str(series.name) if series.name else None,
        )
    except (AttributeError, ValueError):
        raise InputError("should be an evenly sampled gwpy TimeSeries") from None


def _spectrum(series: "FrequencySeries") -> Spectrum:
    if not hasattr(series, "frequencies"):
        raise InputError("should be a gwpy FrequencySeries")
    spectrum = Spectrum(series.frequencies.to_value("Hz"), np.array(series.value, dtype=float))
    if not POWERS[0] < spectrum.typical < POWERS[1]:
        hint = "; square an ASD first" if AMPLITUDES[0] < spectrum.typical < AMPLITUDES[1] else ""
        raise InputError(f"is near {spectrum.typical:.0e}, which is no detector's power spectrum{hint}")
    if fault := underflow(spectrum):
        raise InputError(f"is unusable: {fault}")
    return spectrum


@dataclass(frozen=True)
class Inference:
    """What `nested_sample` found."""

    ln_z: float
    ln_z_error: float
    samples: Floats  # equally weighted, one row each
    calls: int


def nested_sample(
    ln_likelihood: Callable[[Floats], Any],
    prior_transform: Callable[[Floats], Floats],
    dimensions: int,
    *,
    vectorised: bool = False,
    runs: int = 2,
    live_points: int = 100,
    accuracy: float = 0.05,
    seed: int = 1,
) -> Inference:
    """Return the evidence and the posterior of any likelihood, from seeded runs that are merged.

    `prior_transform` takes a point of the unit cube to the parameters. If `vectorised`, both functions
    take one row for each of many points.
    """
    validate(SamplerSettings, {"runs": runs, "live_points": live_points, "accuracy": accuracy, "seed": seed})
    if not 1 <= dimensions <= live_points / 4:
        raise InputError("dimensions should be from 1 to a quarter of live_points")

    def batched(function: Callable[[Floats], Any], rows: Floats) -> Floats:
        rows = rows.copy()  # as dynesty's users do, a function may work in place
        return np.asarray(function(rows) if vectorised else [function(row) for row in rows], dtype=float)

    problem = Problem(
        dimensions,
        lambda cube: batched(prior_transform, cube),
        lambda points, _: batched(ln_likelihood, points).reshape(len(points)),
    )
    last, *others = np.random.default_rng(seed).spawn(runs + 1)
    merged = merge(
        sample(problem, rng, live_points=live_points, error=accuracy * runs**0.5) for rng in others
    )
    if not merged.evidence.weights.any():
        raise InspnestError("the likelihood was zero at every point that was tried")
    samples = problem.transform(merged.points[merged.evidence.resample(last, _SAMPLES)])
    return Inference(merged.evidence.ln_z, merged.evidence.error, samples, merged.calls)
