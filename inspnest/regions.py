"""Which regions of the population to integrate. The odds are the sum over all of them.

No run can cover every mass and time, so it begins with the mass class of the search's template, and adds a
region wherever the evidences so far show that it could hold much of the sum.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from inspnest.conditioning.plan import Plan, template_of
from inspnest.errors import DataError, InputError
from inspnest.evidence.hypotheses import Evidences
from inspnest.evidence.hypothesis import CLEAR_LN_B
from inspnest.inputs.trigger import Trigger
from inspnest.model.profiles import (
    COMMONEST_CLASS,
    MASS_CLASSES,
    SUB_SOLAR_CLASS,
    PriorChoice,
    first_choice,
    may_change_class,
)
from inspnest.posterior.source import RegionSamples
from inspnest.settings import Settings
from inspnest.verdict.odds import Odds
from inspnest.verdict.terms import Region, covers, odds_of, terms_of

_BLEND = 0.03  # in ln(chirp mass), either side of a boundary between classes
_BESIDE_GLITCH_WINDOW_S = 0.3
_LEAST_RATIO = 0.04
_MOST_WITH_TEMPLATE = 3  # regions; a transient that no binary fits piles against the limits of each
_EFFORTS = (1.0, 0.6, 0.3)  # of the first region, the second, and any others
_EXCESS_LN_B = 1.0

Analyse = Callable[[PriorChoice, float], tuple[Evidences, RegionSamples]]  # given a `Plan.effort`
Screen = Callable[[PriorChoice], PriorChoice | None]  # returns what is worth integrating of a choice


@dataclass
class Regions:
    """Those integrated so far."""

    every: list[Region] = field(default_factory=list)
    samples: list[RegionSamples] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)  # for each that the template did not choose

    @property
    def odds(self) -> Odds:
        return odds_of(self.every)

    def by_preference(self) -> list[int]:
        """Order them for giving the posterior: first those that hold most of it and do not cut it off."""
        if len(self.every) == 1:
            return [0]
        odds, held = self.odds, np.zeros(len(self.every))
        for index, (evidences, _) in enumerate(self.every):
            for term in terms_of(self.every, index):
                sources = evidences.found[term.hypothesis].sources
                if term.hypothesis.has_signal and sources and sources.binaries is not None:
                    inside = [
                        sources.weights @ covers(each.evidences.plan.prior, sources) for each in self.every
                    ]
                    ln_share = term.weight.value - odds.of_signal.value - odds.glitch_or_noise.value
                    held += math.exp(max(ln_share, -700.0)) * np.array(inside)
        is_likely = held >= held.max() / 2
        # Drawing a posterior has a cost, so it is left until there is a choice to make.
        edges = [
            len(each.rough_edges) if likely and is_likely.sum() > 1 and self.may_be_signal else 0
            for each, likely in zip(self.samples, is_likely, strict=True)
        ]
        return sorted(range(len(held)), key=lambda index: (not is_likely[index], edges[index]))

    @property
    def may_be_signal(self) -> bool:
        """Say if the data favour a signal clearly more than its prior does, or show no glitch."""
        odds, plan = self.odds, self.every[0].evidences.plan
        return odds.of_signal.value > plan.prior_odds.binary + CLEAR_LN_B or not odds.glitch_beats_noise


def integrate_regions(trigger: Trigger, settings: Settings, analyse: Analyse, screen: Screen) -> Regions:
    regions, tried = Regions(), set()

    def add(choice: PriorChoice, share: float) -> bool:
        tried.add(choice)
        try:
            evidences, samples = analyse(choice, _EFFORTS[min(len(regions.every), len(_EFFORTS) - 1)])
        except (DataError, InputError):  # the settings or the data do not suit that class
            if not regions.every:
                raise
            return False
        if regions.every and evidences.plan.detectors != regions.every[0].evidences.plan.detectors:
            return False  # evidences from different networks cannot be added up
        regions.every.append(Region(evidences, share))
        regions.samples.append(samples)
        return True

    for choice, share in _by_template(trigger, settings):
        add(choice, share)
    while not (trigger.chirp_mass and len(regions.every) >= _MOST_WITH_TEMPLATE):
        untried = (each for each in _further(regions, screen, settings) if each[0] not in tried)
        if not (further := next(untried, None)):
            break
        if add(further[0], 0.0):
            regions.reasons.append(further[1])
    return regions


def _by_template(trigger: Trigger, settings: Settings) -> list[tuple[PriorChoice, float]]:
    """Return the template's class and, near a boundary, the class beyond it too, each with its share.

    Two classes analyse slightly different bands, so their evidences for the same source differ. The shares
    change smoothly with the template, and are equal at the boundary, so that the odds do not jump there.
    """
    template = template_of(trigger)
    own = first_choice(settings, template)
    if template and may_change_class(settings):
        for other in {own.mass_class - 1, own.mass_class + 1} & set(range(len(MASS_CLASSES))):
            boundary = MASS_CLASSES[min(other, own.mass_class)].lightest_template
            if (share := 0.5 - abs(math.log(template.chirp_mass / boundary)) / (2 * _BLEND)) > 0:
                return [(own, 1 - share), (first_choice(settings, template, other), share)]
    return [(own, 1.0)]


def _further(regions: Regions, screen: Screen, settings: Settings) -> Iterator[tuple[PriorChoice, str]]:
    if settings.analysis.profile != "online" or regions.every[0].evidences.plan.analysis.origin_hz:
        return
    index, odds = regions.by_preference()[0], regions.odds
    evidences, samples = regions.every[index].evidences, regions.samples[index]
    plan, probabilities = evidences.plan, odds.probabilities
    has_binary, is_glitch = odds.p_signal - odds.p_unmodelled > 0.5, probabilities["glitch"] > 0.5
    # A glitch's posterior piles against limits too, and leads nowhere. But so does a signal's outside them.
    edges = samples.rough_edges if regions.may_be_signal or not plan.trigger.chirp_mass else []
    yield from _beyond_masses(plan, edges, samples, settings)
    yield from _beyond_window(plan, edges, settings)
    if has_binary or not may_change_class(settings):
        return
    # The template is then a glitch's, and a signal beside the glitch may have any masses.
    if is_glitch and plan.choice.mass_class != COMMONEST_CLASS and _detectors_with_excess(evidences) > 1:
        why = "the search's template matched a glitch, and a second detector shows excess power"
        yield PriorChoice(COMMONEST_CLASS, settings.prior.time_window or _BESIDE_GLITCH_WINDOW_S), why
    if plan.trigger.chirp_mass is None and not is_glitch:
        others = map(PriorChoice, [*range(COMMONEST_CLASS + 1, SUB_SOLAR_CLASS), COMMONEST_CLASS - 1])
        for each in filter(None, map(screen, others)):
            yield each, "the trigger has no masses"


def _beyond_masses(
    plan: Plan, edges: list[tuple[str, str]], samples: RegionSamples, settings: Settings
) -> Iterator[tuple[PriorChoice, str]]:
    choice, classes = plan.choice, range(len(MASS_CLASSES) if plan.trigger.chirp_mass else SUB_SOLAR_CLASS)
    for side, step in (("lower", 1), ("upper", -1)) if may_change_class(settings) else ():
        if ("chirp_mass", side) in edges and choice.mass_class + step in classes:
            why = "the posterior of chirp_mass piled against a limit of its class"
            yield replace(choice, mass_class=choice.mass_class + step, chirp_mass=None), why
    least = plan.prior.mass_ratio[0]
    # The prior itself leans on its least mass ratio, so only a posterior wholly near it counts.
    may_widen = (
        settings.prior.mass_ratio is None and least > _LEAST_RATIO and ("mass_ratio", "lower") in edges
    )
    if may_widen and np.quantile(samples.rough_columns["mass_ratio"], 0.95) < 2 * least:
        yield (
            replace(choice, mass_ratio=(_LEAST_RATIO, 1.0)),
            "the posterior of mass_ratio piled against a limit",
        )


def _beyond_window(
    plan: Plan, edges: list[tuple[str, str]], settings: Settings
) -> Iterator[tuple[PriorChoice, str]]:
    if settings.prior.time_window is not None or plan.choice.time_window is not None:
        return
    room_s = 2 * min(plan.analysis.post_trigger, plan.analysis.duration - plan.analysis.post_trigger)
    if any(name == "geocent_time" for name, _ in edges) and (wider_s := 3 * plan.prior.time_window) < room_s:
        yield replace(plan.choice, time_window=wider_s), "the posterior of geocent_time piled against a limit"


def _detectors_with_excess(evidences: Evidences) -> int:
    return sum(evidences.glitch_in(name).value > _EXCESS_LN_B for name in evidences.plan.detectors)
