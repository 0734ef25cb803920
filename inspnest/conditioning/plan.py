"""From a trigger, its data and the settings to everything that its runs need."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Literal

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conditioning.checks import check_reach, check_start
from inspnest.conditioning.cleaning import choose_holes
from inspnest.conditioning.detector import DetectorData, Request
from inspnest.conditioning.early_warning import MovedTrigger
from inspnest.conditioning.horizon import horizon_mpc, sensitivity_of
from inspnest.conditioning.network import Ask, Network, NetworkAnalysis
from inspnest.conditioning.notes import DataNotes
from inspnest.conditioning.segments import fitted_to_templates
from inspnest.inputs.fitted import fitted_of
from inspnest.inputs.observation import Observation
from inspnest.inputs.trigger import Trigger
from inspnest.likelihood.holes import hole_modes, with_holes
from inspnest.likelihood.templates import rough_templates
from inspnest.model.guided import GuidedPrior
from inspnest.model.noise_model import DetectorNoise, NoiseModel
from inspnest.model.population import Population, population_of
from inspnest.model.prior_odds import PriorOdds, prior_odds_of
from inspnest.model.priors import BinaryPrior
from inspnest.model.profiles import (
    COARSE_HZ,
    COARSE_S,
    Analysis,
    Prior,
    PriorChoice,
    SearchTemplate,
    first_choice,
    first_class,
    limits_of,
    may_change_class,
    prior_of,
    reach_s,
    resolve,
)
from inspnest.model.segment import Segment
from inspnest.model.source import FittedSignal, Source
from inspnest.model.strain import Span
from inspnest.model.waveforms import Waveform, lal_name
from inspnest.settings import SamplerSettings, Settings

# The most that is asked of an analysis. Each includes those before it. Rough odds have few hypotheses.
Purpose = Literal["rough odds", "odds", "factors", "posterior"]

_TYPICAL_BINARIES = 24
_LEAST_SURVEY, _GUIDED_SURVEY, _BLIND_SURVEY = 1.0, 1.5, 5.0  # the last two for each root of a second
_HARMLESS_START_HZ = 30.0  # what the usual segments allow
_MOST_LOST = 0.3
_EARLY_PSD_TO_HZ = 300.0  # an early warning's own band is too narrow to show a filter, or measure the drift


@dataclass(frozen=True)
class Plan:
    """What the integrators need: the network's segments, the priors, and how much precision is wanted.

    It holds nothing of the verdict's rule or thresholds.
    """

    trigger: Trigger
    choice: PriorChoice
    analysis: Analysis
    segments: tuple[Segment, ...]  # in alphabetical order, so that the trigger's order changes nothing
    notes: DataNotes
    has_arch_at_trigger: bool  # in any detector; it has been subtracted

    prior: Prior  # of the paper's Bayes factors and the posterior
    limits: Prior  # on the masses that are drawn, which the odds integrate over
    population: Population
    noise: dict[str, DetectorNoise]
    prior_odds: PriorOdds

    sampler: SamplerSettings
    survey: float  # first draws from within the limits, for each live point
    wants_precise_factors: bool  # B_S,N and B_coh,inc, even where they are negligible beside glitches
    purpose: Purpose = "posterior"
    effort: float = 1.0  # scales the budgets that bound the cost of loud transients

    @property
    def waveform(self) -> Waveform:
        return _waveform(self.analysis)

    @property
    def detectors(self) -> tuple[str, ...]:
        return tuple(segment.detector for segment in self.segments)

    @property
    def reach_s(self) -> float:
        """Return how far from the trigger a signal may arrive at a detector."""
        return reach_s(self.prior.time_window)

    @property
    def template(self) -> Floats | None:
        return _search_binary(self.trigger, self.prior)

    @cached_property
    def guided(self) -> GuidedPrior:
        """Return the map from the unit cube that every run uses."""
        guide = np.array(self.choice.guide) if self.choice.guide else self.template
        return GuidedPrior(self.prior, self.limits, self.population, guide, self.segments)

    def optimal_snrs(self, source: Source) -> dict[str, float]:
        snrs = {}
        for segment in self.segments:
            signal = source.strain(self.waveform, segment.detector, segment.band_hz, self.trigger.gps_time)
            snrs[segment.detector] = float(
                np.sqrt(segment.weights[segment.weights > 0] @ np.abs(signal) ** 2)
            )
        return snrs


def template_of(trigger: Trigger) -> SearchTemplate | None:
    if trigger.mass1 is None or trigger.mass2 is None or trigger.chirp_mass is None:
        return None
    spin = trigger.mass1 * (trigger.spin1z or 0.0) + trigger.mass2 * (trigger.spin2z or 0.0)
    ratio = trigger.mass2 / trigger.mass1
    return SearchTemplate(trigger.chirp_mass, min(ratio, 1 / ratio), spin / (trigger.mass1 + trigger.mass2))


def network_of_data(
    trigger: Trigger, settings: Settings, data: Mapping[str, Observation], model: NoiseModel | None = None
) -> Network:
    """Without a noise model, the settings name it."""
    model = model or fitted_of(settings).noise_model
    return {
        name: DetectorData(name, data[name], trigger.gps_time, settings, model.of(name))
        for name in trigger.detectors
    }


def make_plan(
    trigger: Trigger,
    settings: Settings,
    network: Network,
    choice: PriorChoice | None = None,
    distance: tuple[float, float] | None = None,
    other: FittedSignal | None = None,
    ask: Ask | None = None,
) -> Plan:
    """Join the detectors' analyses under one prior. Drop any without data; if all are, raise a DataError.

    Unless the settings or `distance` limit them, distances reach the horizon in these data. An `other`
    signal is subtracted from them.
    """
    choice, notes = choice or first_choice(settings, template_of(trigger)), DataNotes()
    request, prior = request_of(trigger, settings, choice, notes)
    detectors = NetworkAnalysis({name: network[name] for name in sorted(trigger.detectors)}, ask)
    if follows_psds(request, settings) and not choice.is_coarse:
        request = detectors.with_band(request, choice.f_low)
    analyses = detectors.analyses(request, notes)
    segments = tuple(each.segment for each in analyses)
    if other:
        segments = tuple(other.taken_from(each, trigger.gps_time) for each in segments)
        notes.warnings.append(_about(other.source, trigger))
    f_low = min(each.f_low for each in analyses)
    analysis = replace(request.analysis, duration=segments[0].duration_s, f_low=f_low)
    _check_template_in_prior(trigger, settings, prior, notes)
    if prior.distance[1] == math.inf:
        farthest_mpc = horizon_mpc(segments, _waveform(analysis), prior)
        prior = replace(prior, distance=distance or (prior.distance[0], farthest_mpc))
    noise = {each.detector: network[each.detector].noise for each in segments}
    plan = plan_of(trigger, settings, choice, analysis, prior, segments, noise, notes)
    if any(each.has_arch_at_trigger for each in analyses):
        plan = replace(plan, has_arch_at_trigger=True, prior_odds=plan.prior_odds.given_a_glitch())
    typical = BinaryPrior(prior).transform(np.full((1, 4), 0.5))[0]
    check_reach(segments, plan.waveform, typical, prior.distance[0], notes)
    # The prior's lightest binary sets the start, so only the template's own class says what it loses.
    is_own_class = choice.mass_class == first_class(settings, trigger.chirp_mass)
    if (
        plan.template is not None
        and is_own_class
        and f_low > max(usual_hz := resolve(settings, choice.mass_class)[0].f_low, _HARMLESS_START_HZ)
    ):
        check_start(plan.waveform, plan.template, usual_hz, f_low, notes)
    if not analysis.inpaint:
        return plan
    holes = choose_holes([each.transients for each in analyses if each.transients], trigger.gps_time, notes)
    inpainted = tuple(_with_holes(plan, segment, own) for segment, own in zip(segments, holes, strict=True))
    plan = replace(plan, segments=inpainted)
    if any(holes) and (lost := _lost_share(plan)) > _MOST_LOST:
        notes.fault(f"inpainting removed {lost:.0%} of the template's power in the network", only_of="noise")
    return plan


def plan_of(
    trigger: Trigger,
    settings: Settings,
    choice: PriorChoice,
    analysis: Analysis,
    prior: Prior,
    segments: tuple[Segment, ...],
    noise: dict[str, DetectorNoise],
    notes: DataNotes,
) -> Plan:
    """Return the plan for segments that are ready."""
    limits = prior if analysis.origin_hz else limits_of(prior, settings)
    # The number of distinct templates grows with the spread of their lengths.
    lengths_s = _lengths_s(
        _waveform(analysis), replace(limits, distance=(0.0, 0.0)), max(analysis.f_low, 50.0)
    )
    for_a_second = _GUIDED_SURVEY if trigger.chirp_mass or choice.guide else _BLIND_SURVEY
    return Plan(
        trigger=trigger.model_copy(update={"spectra": None}),
        choice=choice,
        analysis=analysis,
        segments=segments,
        notes=notes,
        has_arch_at_trigger=False,
        prior=prior,
        limits=limits,
        population=population_of(settings, sensitivity_of(segments, _waveform(analysis))),
        noise=noise,
        prior_odds=prior_odds_of(settings, choice.mass_class, noise),
        sampler=settings.sampler,
        survey=_LEAST_SURVEY + for_a_second * float(np.ptp(lengths_s)) ** 0.5,
        wants_precise_factors=settings.rule == "bayes-factors",
    )


def request_of(
    trigger: Trigger, settings: Settings, choice: PriorChoice, notes: DataNotes
) -> tuple[Request, Prior]:
    """Return what a choice of prior asks of each detector, and that prior."""
    analysis, prior = resolve(settings, choice.mass_class)[0], prior_of(settings, choice)
    analysis = replace(analysis, waveform=lal_name(analysis.waveform))
    given = settings.analysis
    if choice.is_coarse and not (given.duration or given.f_low) and analysis.post_trigger < COARSE_S / 4:
        analysis = replace(analysis, duration=COARSE_S, f_high=min(analysis.f_high, COARSE_HZ))
    if isinstance(trigger, MovedTrigger):
        analysis, prior = trigger.adapt(analysis, prior, settings)
        if trigger.missing_s >= 1:
            notes.fault(
                f"the strain ends {trigger.missing_s:.0f} s earlier than the search's did", only_of="noise"
            )
    else:
        prior = replace(prior, time_window=_window_s(trigger, settings, analysis, prior, notes))
    waveform = _waveform(analysis)
    longest_s = partial(_longest_s, waveform, prior)
    psd_band_hz = (
        analysis.f_low,
        max(analysis.f_high, _EARLY_PSD_TO_HZ) if analysis.origin_hz else given.f_high,
    )
    analysis = fitted_to_templates(analysis, settings, longest_s, notes)
    template = _search_binary(trigger, prior)
    return Request(analysis, waveform, template, reach_s(prior.time_window), longest_s, psd_band_hz), prior


def _about(other: Source, trigger: Trigger) -> str:
    return (
        f"a second signal overlaps it, {other.geocent_time - trigger.gps_time:+.3f} s from the trigger, with "
        f"masses of about {other.mass_1:.3g} and {other.mass_2:.3g}; it was subtracted, as the search's "
        "template points to this one, and any error in that fit is not in the posterior"
    )


def _window_s(
    trigger: Trigger, settings: Settings, analysis: Analysis, prior: Prior, notes: DataNotes
) -> float:
    """Widen the prior's window to the trigger's, unless the settings fix it or the segment cannot hold it."""
    may_widen = analysis.profile == "online" and settings.prior.time_window is None
    if may_widen and prior.time_window < trigger.window_s < analysis.room_s:
        if trigger.time_window is None and trigger.gps_time % 1 == 0:
            notes.note(f"gps_time may have been rounded, so the time window is {trigger.window_s:g} s")
        return trigger.window_s
    if (trigger.time_window or 0.0) > prior.time_window:
        notes.fault(
            f"the trigger's time_window is {trigger.time_window:g} s, but the settings allow only "
            f"{prior.time_window:g} s"
        )
    return prior.time_window


def follows_psds(request: Request, settings: Settings) -> bool:
    given, analysis = settings.analysis, request.analysis
    return analysis.profile == "online" and not (given.f_low or given.duration or analysis.origin_hz)


def _longest_s(waveform: Waveform, prior: Prior, f_hz: float) -> float:
    return float(_lengths_s(waveform, prior, f_hz).max())


@lru_cache(maxsize=256)
def _lengths_s(waveform: Waveform, prior: Prior, f_hz: float) -> Floats:
    """Return how long the prior's extreme binaries last from a frequency."""
    return -waveform.times_s(BinaryPrior(prior).extremes(), np.array([f_hz, 2 * f_hz]))[:, 0]


def _search_binary(trigger: Trigger, prior: Prior) -> Floats | None:
    """Return the search's template, unless it gave none or one that no model here can make."""
    if trigger.mass1 is None or trigger.mass2 is None:
        return None
    bodies = [(trigger.mass1, trigger.spin1z or 0.0), (trigger.mass2, trigger.spin2z or 0.0)]
    masses, spins = np.array(sorted(bodies, reverse=True)).T
    if masses[0] > 100 * masses[1] or masses[1] < 0.1:
        return None
    return np.append(masses, np.clip(spins, -0.99, 0.99) * (prior.spin_max > 0))


def _with_holes(plan: Plan, segment: Segment, holes: list[Span]) -> Segment:
    if not holes:
        return segment
    inside = plan.guided.transform(np.random.default_rng(0).random((_TYPICAL_BINARIES, 4)))
    templates = rough_templates(
        plan.waveform, np.vstack([BinaryPrior(plan.prior).extremes(), inside]), segment.band_hz
    )
    return with_holes(segment, holes, templates, plan.reach_s)


def _lost_share(plan: Plan) -> float:
    """Return the share of the squared SNR of the search's template that lies in holes."""
    if plan.template is None:
        return 0.0
    whole = lost = 0.0
    for segment in plan.segments:
        band = segment.weights > 0
        whitened = (
            np.sqrt(segment.weights[band]) * plan.waveform.templates(plan.template[None], segment.band_hz)[0]
        )
        whole += float(np.linalg.norm(whitened)) ** 2
        lost += float(np.linalg.norm(hole_modes(segment)[:, band] @ whitened.conj())) ** 2
    return lost / (whole or 1.0)


def _waveform(analysis: Analysis) -> Waveform:
    two_pn = analysis.profile == "paper" and analysis.waveform == "TaylorF2"
    return Waveform(
        analysis.waveform, analysis.f_low, phase_order=4 if two_pn else -1, origin_hz=analysis.origin_hz
    )


def _check_template_in_prior(trigger: Trigger, settings: Settings, prior: Prior, notes: DataNotes) -> None:
    """Prevent a veto if the prior does not hold the search's template."""
    if trigger.chirp_mass is None:
        if trigger.sub_solar and settings.prior.chirp_mass is None:
            notes.fault(
                "it is a sub-solar (SSM) candidate, which cannot be found unless its masses are given"
            )
        return
    lowest, highest = prior.chirp_mass
    if may_change_class(settings):  # the source may have been found in another class than the template's
        own = first_choice(settings, template_of(trigger))
        lowest, highest = own.chirp_mass or resolve(settings, own.mass_class)[1].chirp_mass
    if not lowest <= trigger.chirp_mass <= highest:
        notes.fault(
            f"the template's chirp mass of {trigger.chirp_mass:.4g} is outside the prior's "
            f"chirp masses of {lowest:.4g} to {highest:.4g}"
        )
