"""The prior to analyse a trigger under next, if the last one did not hold its source.

The odds integrate over more masses than the prior of the Bayes factors and the posterior has. So they show
where a source lies, and the analysis is then repeated with the class, and the segment, that suit it.
"""

from dataclasses import replace

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conclusion import Conclusion
from inspnest.evidence.hypothesis import CLEAR_LN_B
from inspnest.model.priors import chirp_mass_of
from inspnest.model.profiles import (
    MASS_CLASSES,
    PriorChoice,
    first_class,
    may_change_class,
)
from inspnest.settings import Settings

_MORE_HELD = 0.1  # of the posterior, for a prior to be worth another analysis
_MARGIN = 1.03  # a source beyond the least chirp mass or the time window piles up this close to it
_WIDER_WINDOW = 3


def next_choice(last: Conclusion, settings: Settings) -> PriorChoice | None:
    """Move a limit that the user has not set, if clearly more of the posterior is then within it."""
    plan = last.evidences.plan
    if settings.analysis.profile != "online" or plan.analysis.origin_hz:
        return None
    if last.odds.of_signal.value < plan.prior_odds.binary + CLEAR_LN_B:
        return None
    binaries, times_s, weights = last.binaries
    runs = last.samples.precessing  # their posterior has a prior of its own
    prior = runs.outline.prior if runs else plan.prior
    chirp_masses, middle = chirp_mass_of(binaries), _middle(binaries, weights)
    guided = replace(plan.choice, guide=tuple(middle.tolist()), f_low=plan.analysis.f_low)

    def held(limits: tuple[float, float]) -> float:
        return float(weights @ ((_MARGIN * limits[0] < chirp_masses) & (chirp_masses < limits[1])))

    own = first_class(settings, float(chirp_mass_of(middle[None])[0]))
    for index in range(len(MASS_CLASSES))[own : own + 2] if may_change_class(settings) else ():
        if held((other := MASS_CLASSES[index].prior).chirp_mass) > held(prior.chirp_mass) + _MORE_HELD:
            window_s = settings.prior.time_window or max(prior.time_window, other.time_window)
            return replace(guided, mass_class=index, chirp_mass=None, time_window=window_s)
    wider_s, is_at_edge = _WIDER_WINDOW * prior.time_window, 2 * _MARGIN * np.abs(times_s) > prior.time_window
    if (
        settings.prior.time_window is None
        and wider_s < plan.analysis.room_s
        and weights @ is_at_edge > _MORE_HELD
    ):
        return replace(guided, time_window=wider_s)
    if weights @ (binaries[:, 1] < prior.mass_ratio[0] * binaries[:, 0]) > _MORE_HELD:
        return replace(guided, mass_ratio=plan.limits.mass_ratio)
    return None


def _middle(binaries: Floats, weights: Floats) -> Floats:
    """Return the binary of median chirp mass."""
    order = np.argsort(chirp_mass_of(binaries))
    return binaries[order[np.cumsum(weights[order]).searchsorted(weights.sum() / 2)]]
