"""The prior to analyse a trigger under next, if the last one did not hold its source.

The odds integrate over more masses than the prior of the Bayes factors and the posterior has. So they show
where a source lies, and the analysis is then repeated with the class, and the segment, that suit it.
"""

from dataclasses import replace

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conclusion import Conclusion
from inspnest.evidence.hypothesis import CLEAR_LN_B
from inspnest.model.population import holds
from inspnest.model.priors import chirp_mass_of
from inspnest.model.profiles import (
    MASS_CLASSES,
    WIDE_RATIOS,
    Prior,
    PriorChoice,
    first_class,
    may_change_class,
    prior_of,
)
from inspnest.settings import Settings

_MORE_HELD = 0.1  # of the posterior, for a prior to be worth another analysis
_MARGIN = 1.03  # a source beyond the least chirp mass or the time window piles up this close to it
_WIDER_WINDOW = 3


def next_choice(last: Conclusion, settings: Settings) -> PriorChoice | None:
    plan = last.evidences.plan
    if settings.analysis.profile != "online" or plan.analysis.origin_hz:
        return None
    is_found = last.odds.of_signal.value > plan.prior_odds.binary + CLEAR_LN_B
    better = _holding_more(last, settings) if is_found else None
    is_unguided = not (plan.trigger.chirp_mass or plan.choice.guide or plan.choice.seeks_all_masses)
    if is_unguided and may_change_class(settings):
        is_lighter = better is not None and better.mass_class > plan.choice.mass_class
        if is_lighter or not last.holds_binary:
            return replace(plan.choice, seeks_all_masses=True)
    return better


def _holding_more(last: Conclusion, settings: Settings) -> PriorChoice | None:
    """Move each limit that the user has not set, if clearly more of the posterior is then within it."""
    plan, (binaries, times_s, weights) = last.evidences.plan, last.binaries

    def held(prior: Prior) -> float:
        lightest, heaviest = prior.chirp_mass
        inner = replace(prior, chirp_mass=(_MARGIN * lightest, heaviest))
        return float(weights @ (holds(inner, binaries) & (2 * _MARGIN * np.abs(times_s) < prior.time_window)))

    middle = _middle(binaries, weights)
    best, prior = plan.choice, plan.prior
    changes: list[dict] = []
    if may_change_class(settings):
        own = first_class(settings, float(chirp_mass_of(middle[None])[0]))
        classes = (each for each in (own, own + 1, own - 1) if 0 <= each < len(MASS_CLASSES))
        changes += [{"mass_class": each, "chirp_mass": None} for each in classes]
    if settings.prior.mass_ratio is None:
        changes.append({"mass_ratio": min(WIDE_RATIOS, prior.mass_ratio)})
    wider_s = _WIDER_WINDOW * prior.time_window
    if settings.prior.time_window is None and best.time_window is None and wider_s < plan.analysis.room_s:
        changes.append({"time_window": wider_s})
    for change in changes:
        other = prior_of(settings, choice := replace(best, **change))
        other = replace(other, time_window=choice.time_window or plan.prior.time_window)
        if held(other) > held(prior) + _MORE_HELD:
            best, prior = choice, other
    return (
        None if best is plan.choice else replace(best, guide=tuple(middle.tolist()), seeks_all_masses=False)
    )


def _middle(binaries: Floats, weights: Floats) -> Floats:
    """Return the binary of median chirp mass."""
    order = np.argsort(chirp_mass_of(binaries))
    return binaries[order[np.cumsum(weights[order]).searchsorted(0.5)]]
