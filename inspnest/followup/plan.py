"""From a trigger and settings to everything that its runs need."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from inspnest.data.conditioning import Segment, condition, span_needed
from inspnest.data.spectra import Spectrum, read_spectrum
from inspnest.data.strain import Strain, read_strain
from inspnest.errors import DataError
from inspnest.model.priors import BinaryPrior
from inspnest.model.profiles import Analysis, Prior, resolve
from inspnest.model.waveforms import Waveform
from inspnest.settings import DataSettings, SamplerSettings, Settings, VerdictSettings
from inspnest.trigger import Trigger

Hypothesis = tuple[str, ...]  # the detectors that share one signal
Observation = tuple[Strain, Spectrum] | DataError  # a detector's data, or why it has none


@dataclass(frozen=True)
class Plan:
    trigger: Trigger
    analysis: Analysis
    prior: Prior
    sampler: SamplerSettings
    thresholds: VerdictSettings
    segments: tuple[Segment, ...]  # in alphabetical order, so that the trigger's order changes nothing
    survey: int  # first draws from the whole prior, for each live point
    warnings: tuple[str, ...]
    doubts: tuple[str, ...]  # reasons why no veto may be given

    @property
    def waveform(self) -> Waveform:
        return _waveform(self.analysis)

    @property
    def coherent(self) -> Hypothesis:
        return tuple(segment.detector for segment in self.segments)

    @property
    def hypotheses(self) -> list[Hypothesis]:
        """The network, then each detector alone. With one detector these are the same."""
        return list(dict.fromkeys([self.coherent, *((name,) for name in self.coherent)]))

    def binary_prior(self) -> BinaryPrior:
        return BinaryPrior(self.prior, self.trigger.chirp_mass)


def load_data(trigger: Trigger, settings: Settings) -> dict[str, Observation]:
    """Read each detector's files."""
    span = span_needed(resolve(settings, trigger.chirp_mass)[0], trigger.gps_time)
    return {name: _observe(settings.data, name, span) for name in trigger.detectors}


def _observe(data: DataSettings, name: str, span: tuple[float, float]) -> Observation:
    if name not in data.files:
        return DataError("[data.files] names no strain for it")
    if name not in data.psd:
        return DataError("[data.psd] names no noise spectrum for it")
    try:
        return read_strain(data.files[name], name, *span), read_spectrum(data.psd[name])
    except DataError as error:
        return error


def make_plan(trigger: Trigger, settings: Settings, data: dict[str, Observation]) -> Plan:
    """Condition the data. A detector without any is dropped; if all are, raise a DataError."""
    analysis, prior = resolve(settings, trigger.chirp_mass)
    extremes = BinaryPrior(prior).extremes()

    def lengths_s(f_hz: float) -> list[float]:
        return list(-_waveform(analysis).times_s(extremes, np.array([f_hz, 2 * f_hz]))[:, 0])

    analysis, warnings = _fit_templates(analysis, lambda f: max(lengths_s(f)), settings)
    segments, dropped = [], []
    for name in sorted(trigger.detectors):
        try:
            if isinstance(observation := data[name], DataError):
                raise observation
            segment, narrowed = condition(name, *observation, analysis, trigger.gps_time)
        except DataError as error:
            dropped.append((name, error))
            continue
        segments.append(segment)
        warnings += narrowed
    if not segments:
        raise DataError("no usable data: " + "; ".join(f"{name}: {error}" for name, error in dropped))
    if analysis.inpaint:
        warnings.append("inpaint is on, but this release cannot inpaint glitches: the strain is unaltered")
    doubts = [f"{name} was dropped: {error}" for name, error in dropped]
    doubts += _prior_doubts(trigger, settings, prior)

    # The number of distinct templates grows with the spread of their lengths.
    survey = min(6 + round(1.5 * np.ptp(lengths_s(max(analysis.f_low, 50.0)))), 50)
    return Plan(
        *(trigger, analysis, prior, settings.sampler, settings.verdict, tuple(segments)),
        survey=survey if trigger.chirp_mass else 2 * survey,
        warnings=(*warnings, *doubts),
        doubts=tuple(doubts),
    )


def _waveform(analysis: Analysis) -> Waveform:
    two_pn = analysis.profile == "paper" and analysis.waveform == "TaylorF2"
    return Waveform(analysis.waveform, analysis.f_low, phase_order=4 if two_pn else -1)


def _fit_templates(
    analysis: Analysis, longest_s: Callable[[float], float], settings: Settings
) -> tuple[Analysis, list[str]]:
    """Raise the start frequency until the longest template fits the segment, unless the user chose it."""
    room_s, needed_s = analysis.duration - analysis.post_trigger, longest_s(analysis.f_low)
    if needed_s <= room_s:
        return analysis, []
    problem = (
        f"the longest template lasts {needed_s:.1f} s from {analysis.f_low:g} Hz, "
        f"but the segment starts {room_s:g} s before the trigger"
    )
    if settings.analysis.f_low is not None:
        return analysis, [f"{problem}, so it wraps round"]
    f_low = math.floor(analysis.f_low) + 1.0
    while longest_s(f_low) > room_s and f_low < analysis.f_high / 2:
        f_low += 1
    # A mass class left as it is starts where its segment allows, which is nothing to warn of.
    chosen = {*settings.analysis.model_fields_set, *settings.prior.model_fields_set}
    changed = chosen & {"duration", "post_trigger", "chirp_mass", "mass_ratio", "spin_max"}
    warnings = [f"{problem}, so f_low was raised to {f_low:g} Hz"] if changed else []
    return replace(analysis, f_low=f_low), warnings


def _prior_doubts(trigger: Trigger, settings: Settings, prior: Prior) -> list[str]:
    """A signal that the prior leaves out could be taken for noise."""
    lowest, highest = prior.chirp_mass
    searched = f"chirp masses of {lowest:.4g} to {highest:.4g}"
    if trigger.chirp_mass is None:
        guessed = settings.analysis.profile == "online" and settings.prior.chirp_mass is None
        return [f"the trigger has no masses, and only {searched} were searched"] if guessed else []
    if not lowest <= trigger.chirp_mass <= highest:
        return [f"the template's chirp mass of {trigger.chirp_mass:.4g} is outside the prior's {searched}"]
    return []
