"""Which of the first stage's glitches and priors the second stage keeps, and what it says of them."""

from dataclasses import replace

import numpy as np

from inspnest.evidence.signal_and_glitch import beside_glitches
from inspnest.evidence.tasks import TaskRunner
from inspnest.model.population import holds
from inspnest.posterior.samples import draw_posterior
from inspnest.products.details import ResultDetails, SecondStageStart, start_beside
from inspnest.refinement.plan import plan_refinement
from inspnest.refinement.stage import Refinement, refine
from inspnest.settings import Settings

_HELD_SHARE = 0.99


def refine_simplest(
    details: ResultDetails, settings: Settings, runner: TaskRunner
) -> tuple[ResultDetails, Refinement]:
    """Refine, and repeat that from a simpler start if there is one. The details say which answers."""
    details = replace(details, start=_first_start(details, runner))
    first = refine(plan_refinement(*details.start, settings), runner.for_plan)
    if (start := simplest_start(details, first)) is details.start:
        return details, first
    second = refine(plan_refinement(*start, settings), runner.for_plan)
    calls, chirp_masses = first.calls + second.calls, first.posterior.samples["chirp_mass"]
    # Another class's band and masses may hold a glitch, which the repeat has then fitted instead.
    is_same_source = chirp_masses.min() < second.quantiles["chirp_mass"]["q50"] < chirp_masses.max()
    if details.start is details.plain_starts[-1] and not is_same_source:
        return details, replace(first, calls=calls)
    return replace(details, start=start), replace(second, calls=calls)


def _first_start(details: ResultDetails, runner: TaskRunner) -> SecondStageStart:
    """Integrate out a glitch that the first stage's samples ignore, if another detector shows the signal.

    The odds doubt such a signal because it could be a second glitch, but a posterior assumes a signal.
    """
    if (joint := details.ignored_joint) is None:
        return details.start
    others, ln_priors = details.glitches.keys() - set(joint.glitching), details.plan.prior_odds.glitch
    if not any(details.glitches[name].factor.value + ln_priors[name] > 0 for name in others):
        return details.start
    cleaned, run = beside_glitches(details.plan, joint.fit, runner.for_plan)
    return start_beside(details.plan, cleaned, joint.glitching, draw_posterior(cleaned, run), run.chain())


def simplest_start(details: ResultDetails, refinement: Refinement) -> SecondStageStart:
    """Return the start that the refined posterior calls for.

    Aligned templates that fit a source badly lead the first stage to glitches and to other priors, which
    differ from seed to seed. Neither is kept unless the refined posterior needs it.
    """
    if refinement.needs_glitches:
        return details.start
    samples = refinement.posterior.samples
    binaries = np.column_stack([samples["mass_1"], samples["mass_2"], samples["chi_eff"], samples["chi_eff"]])
    offsets_s = np.abs(samples["geocent_time"] - details.plan.trigger.gps_time)
    for start in details.plain_starts[:-1]:
        prior = start.plan.prior
        if prior.mass_ratio == details.plan.prior.mass_ratio:  # the second stage widens either alike
            prior = replace(prior, mass_ratio=(0.0, 1.0))
        if np.mean(holds(prior, binaries) & (offsets_s < prior.time_window / 2)) > _HELD_SHARE:
            return start
    return details.plain_starts[-1]


def warnings_about_start(details: ResultDetails) -> list[str]:
    return _about_glitches(details) + _about_prior(details)


def _about_glitches(details: ResultDetails) -> list[str]:
    if not (suspected := details.ignored_joint.glitching if details.ignored_joint else details.glitching):
        return []
    removed = [each.detector for each in details.start.plan.segments if each.glitch_modes is not None]
    where = " and ".join(removed or suspected)
    if removed:
        return [
            f"a glitch in {where} was integrated out, so ln B_S,N is that of a signal and the glitch against "
            "the glitch alone"
        ]
    return [
        f"the first stage found excess power in {where}; it may be higher modes or precession, so it was "
        "kept as part of the signal, and the posterior may be wrong if it is a glitch"
    ]


def _about_prior(details: ResultDetails) -> list[str]:
    if (own := details.start.plan).choice == details.plan.choice:
        return []
    lowest, highest = own.prior.chirp_mass
    return [
        f"it uses the prior and band for chirp masses of {lowest:.4g} to {highest:.4g}, from "
        f"{own.analysis.f_low:g} Hz, and the first stage reports others; do not compare their ln B_S,N"
    ]
