"""From a trigger, its data and the settings to everything that its runs need."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conditioning.checks import check_reach
from inspnest.conditioning.cleaning import choose_holes
from inspnest.conditioning.notes import DataNotes
from inspnest.conditioning.segments import Estimate, cut_segments
from inspnest.inputs.observation import Observation
from inspnest.inputs.trigger import Trigger
from inspnest.likelihood.holes import hole_modes, with_holes
from inspnest.model.detectors import network_of
from inspnest.model.priors import BinaryPrior
from inspnest.model.profiles import (
    SCREEN_HZ,
    SCREEN_S,
    Analysis,
    Prior,
    PriorChoice,
    SearchTemplate,
    first_choice,
    may_change_class,
    resolve,
)
from inspnest.model.segment import Segment
from inspnest.model.source import Source
from inspnest.model.strain import Span
from inspnest.model.waveforms import Waveform
from inspnest.settings import SamplerSettings, Settings, SignificanceSettings, VerdictSettings

_TYPICAL_BINARIES = 24
_MOST_LOST = 0.3


@dataclass(frozen=True)
class Plan:
    """A trigger's checked segments, with the settings and the prior that were fitted to them."""

    trigger: Trigger
    choice: PriorChoice
    analysis: Analysis
    prior: Prior
    sampler: SamplerSettings
    thresholds: VerdictSettings
    significance: SignificanceSettings
    segments: tuple[Segment, ...]
    survey: int  # first draws from the whole prior, for each live point
    notes: DataNotes
    estimates: dict[str, Estimate]
    wants_posterior: bool = True

    @property
    def waveform(self) -> Waveform:
        return _waveform(self.analysis)

    @property
    def detectors(self) -> tuple[str, ...]:
        return tuple(segment.detector for segment in self.segments)

    @property
    def reach_s(self) -> float:
        """Return how far from the trigger a signal may arrive at a detector."""
        return self.prior.time_window / 2 + network_of(self.detectors).longest_delay_s

    @property
    def template(self) -> Floats | None:
        """Return the search's binary, unless it gave none or one that no model here can make."""
        trigger = self.trigger
        if trigger.mass1 is None or trigger.mass2 is None:
            return None
        bodies = [(trigger.mass1, trigger.spin1z or 0.0), (trigger.mass2, trigger.spin2z or 0.0)]
        masses, spins = np.array(sorted(bodies, reverse=True)).T
        if masses[0] > 100 * masses[1] or masses[1] < 0.1:
            return None
        return np.append(masses, np.clip(spins, -0.99, 0.99) * (self.prior.spin_max > 0))

    @cached_property
    def binary_prior(self) -> BinaryPrior:
        return BinaryPrior(self.prior, self.trigger.chirp_mass or self.choice.guide, is_blind=True)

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


def make_plan(
    trigger: Trigger,
    settings: Settings,
    data: dict[str, Observation],
    choice: PriorChoice | None = None,
    earlier: dict[str, Estimate] | None = None,
) -> Plan:
    """`earlier` holds the estimates of another plan on the same strains."""
    choice = choice or first_choice(settings, template_of(trigger))
    analysis, prior = resolve(settings, choice.mass_class)
    if choice.is_screen:  # the start frequency then rises until the templates fit
        analysis = replace(
            analysis, duration=min(analysis.duration, SCREEN_S), f_high=min(analysis.f_high, SCREEN_HZ)
        )
    prior = replace(
        prior,
        time_window=choice.time_window or prior.time_window,
        spin_max=choice.spin_max or prior.spin_max,
        mass_ratio=choice.mass_ratio or prior.mass_ratio,
        chirp_mass=choice.chirp_mass or prior.chirp_mass,
    )
    extremes, waveform = BinaryPrior(prior).extremes(), _waveform(analysis)

    def lengths_s(f_hz: float) -> Floats:
        return -waveform.times_s(extremes, np.array([f_hz, 2 * f_hz]))[:, 0]

    analysis, segments, scans, notes, estimates = cut_segments(
        {name: data[name] for name in trigger.detectors},
        trigger.gps_time,
        analysis,
        settings,
        longest_s=lambda f_hz: float(lengths_s(f_hz).max()),
        earlier=earlier or {},
    )
    _doubt_the_prior(trigger, settings, prior, notes)
    # The number of distinct templates grows with the spread of their lengths.
    spread = min(round(1.5 * np.ptp(lengths_s(max(analysis.f_low, 50.0)))), 44)
    plan = Plan(
        trigger=trigger.model_copy(update={"spectra": None}),
        choice=choice,
        analysis=analysis,
        prior=prior,
        sampler=settings.sampler,
        thresholds=settings.verdict.model_copy(update={"rule": settings.rule}),
        significance=settings.significance,
        segments=segments,
        survey=6 + spread * (1 if trigger.chirp_mass or choice.guide else 2),
        notes=notes,
        estimates=estimates,
    )
    typical = plan.binary_prior.transform(np.full((1, plan.binary_prior.dimensions), 0.5))[0]
    check_reach(segments, plan.waveform, typical, prior.distance[0], notes)
    if not analysis.inpaint:
        return plan
    holes = choose_holes(scans, plan.waveform, plan.template, plan.reach_s, trigger.gps_time, notes)
    inpainted = tuple(_with_holes(plan, segment, own) for segment, own in zip(segments, holes, strict=True))
    plan = replace(plan, segments=inpainted)
    if any(holes) and (lost := _lost_share(plan)) > _MOST_LOST:
        notes.doubt(f"inpainting removed {lost:.0%} of the template's power in the network", only_of="noise")
    return plan


def _with_holes(plan: Plan, segment: Segment, holes: list[Span]) -> Segment:
    if not holes:
        return segment
    prior = BinaryPrior(plan.prior)
    inside = prior.transform(np.random.default_rng(0).random((_TYPICAL_BINARIES, prior.dimensions)))
    templates = plan.waveform.templates(np.vstack([prior.extremes(), inside]), segment.band_hz)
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
    return Waveform(analysis.waveform, analysis.f_low, phase_order=4 if two_pn else -1)


def _doubt_the_prior(trigger: Trigger, settings: Settings, prior: Prior, notes: DataNotes) -> None:
    """A signal that the prior leaves out could be taken for noise."""
    if trigger.chirp_mass is None:
        return
    lowest, highest = prior.chirp_mass
    if may_change_class(settings):  # this may be a retry, in another class than the template's
        own = first_choice(settings, template_of(trigger))
        lowest, highest = own.chirp_mass or resolve(settings, own.mass_class)[1].chirp_mass
    if not lowest <= trigger.chirp_mass <= highest:
        notes.doubt(
            f"the template's chirp mass of {trigger.chirp_mass:.4g} is outside the prior's "
            f"chirp masses of {lowest:.4g} to {highest:.4g}"
        )
