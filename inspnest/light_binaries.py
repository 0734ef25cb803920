"""A search for a binary that is lighter than the usual prior's, when the trigger has no masses.

Most of a light binary's cycles lie at frequencies that add little to its SNR. Without those, far fewer
templates cover every mass, so the search has a short segment and a narrow band. It only gives a guide.
"""

from dataclasses import replace

from inspnest.conclusion import Conclusion
from inspnest.conditioning.plan import Plan
from inspnest.evidence import signal
from inspnest.evidence.binaries import Signal
from inspnest.evidence.tasks import TaskRunner
from inspnest.model.population import DISTANCES_IN_HORIZONS
from inspnest.model.priors import chirp_mass_of
from inspnest.model.profiles import (
    COMMONEST_CLASS,
    MASS_CLASSES,
    SUB_SOLAR_CLASS,
    PriorChoice,
    first_class,
    may_change_class,
)
from inspnest.settings import Settings

_LIGHTEST = MASS_CLASSES[SUB_SOLAR_CLASS - 1].prior.chirp_mass[0]
CHOICE = PriorChoice(
    SUB_SOLAR_CLASS - 1,
    chirp_mass=(_LIGHTEST, MASS_CLASSES[COMMONEST_CLASS].prior.chirp_mass[0]),
    is_coarse=True,
)
_SURVEY, _ACCURACY, _EFFORT = 30, 0.3, 0.3
_PROMISING_LN_B = 1.0  # over glitches or noise


def should_seek(first: Conclusion, better: PriorChoice | None, settings: Settings) -> bool:
    """`better` is the choice that the first analysis points to, if any."""
    if first.evidences.plan.trigger.chirp_mass or not may_change_class(settings):
        return False
    return not first.holds_binary or (better is not None and better.mass_class > COMMONEST_CLASS)


def light_choice(plan: Plan, first: Conclusion, settings: Settings, runner: TaskRunner) -> PriorChoice | None:
    """Return the class of the likeliest binary, if there is any evidence for one. The plan is `CHOICE`'s."""
    # Each binary's distances, and a law that favours light ones, keep the Occam factor small for all.
    prior = replace(plan.prior, mass_distribution="paper")
    if plan.population.fills_horizon:
        prior = replace(prior, distance=DISTANCES_IN_HORIZONS, distance_distribution="euclidean")
    sampler = plan.sampler.model_copy(update={"method": "marginalised", "accuracy": _ACCURACY})
    plan = replace(
        plan, prior=prior, limits=prior, sampler=sampler, survey=_SURVEY, effort=_EFFORT, purpose="factors"
    )
    hypothesis = Signal(plan.detectors)
    runs = signal.runs_of(signal.integrate_these([hypothesis], plan, {}, runner.for_plan(plan)), hypothesis)
    if runs.factor.value + runs.factor.error < _PROMISING_LN_B + first.odds.glitch_or_noise.value:
        return None
    binary = runs.best_binary()
    return PriorChoice(
        first_class(settings, float(chirp_mass_of(binary[None])[0])), guide=tuple(binary.tolist())
    )
