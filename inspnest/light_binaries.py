"""A search for a binary that is lighter than the usual prior's, when the trigger has no masses.

Most of a light binary's cycles lie at frequencies that add little to its SNR. Without those, far fewer
templates cover every mass, so the search has a short segment and a narrow band. It only gives a guide.
"""

from collections.abc import Callable
from dataclasses import replace

from inspnest.conclusion import Conclusion
from inspnest.conditioning.plan import Plan
from inspnest.evidence import signal
from inspnest.evidence.binaries import Signal
from inspnest.evidence.signal_runs import SignalRuns
from inspnest.evidence.tasks import TaskRunner
from inspnest.model.population import in_horizons
from inspnest.model.priors import chirp_mass_of
from inspnest.model.profiles import (
    COMMONEST_CLASS,
    SUB_SOLAR_CLASS,
    PriorChoice,
    first_class,
    may_change_class,
)
from inspnest.settings import Settings

# The first holds its binaries from 20 Hz.
_LIMITS = (3.3, 12.0), (0.87, 3.3)
_ACCURACY, _EFFORT = 0.3, 0.3
_PROMISING_LN_B = 1.0  # over glitches or noise


def should_seek(first: Conclusion, better: PriorChoice | None, settings: Settings) -> bool:
    """`better` is the choice that the first analysis points to, if any."""
    if first.evidences.plan.trigger.chirp_mass or not may_change_class(settings):
        return False
    return not first.holds_binary or (better is not None and better.mass_class > COMMONEST_CLASS)


def light_choice(
    planned: Callable[[PriorChoice], Plan], first: Conclusion, settings: Settings, runner: TaskRunner
) -> PriorChoice | None:
    """Return the class of the likeliest binary, if there is any evidence for one."""
    plans = (planned(PriorChoice(SUB_SOLAR_CLASS - 1, chirp_mass=each, is_coarse=True)) for each in _LIMITS)
    runs = max((_search(plan, runner) for plan in plans), key=lambda each: each.factor.value)
    if runs.factor.value + runs.factor.error < _PROMISING_LN_B + first.odds.glitch_or_noise.value:
        return None
    binary = runs.best_binary()
    return PriorChoice(
        first_class(settings, float(chirp_mass_of(binary[None])[0])), guide=tuple(binary.tolist())
    )


def _search(plan: Plan, runner: TaskRunner) -> SignalRuns:
    # Each binary's distances, and a law that favours light ones, keep the Occam factor small for all.
    prior = replace(plan.prior, mass_distribution="paper")
    if plan.population.fills_horizon:
        prior = in_horizons(prior)
    sampler = plan.sampler.model_copy(update={"method": "marginalised", "accuracy": _ACCURACY})
    plan = replace(plan, prior=prior, limits=prior, sampler=sampler, effort=_EFFORT, purpose="factors")
    hypothesis = Signal(plan.detectors)
    return signal.runs_of(signal.integrate_these([hypothesis], plan, {}, runner.for_plan(plan)), hypothesis)
