"""Which prior to try next, when the one that the trigger picked may have left its signal out."""

from collections.abc import Iterator
from dataclasses import replace

from inspnest.followup.conclude import Attempt
from inspnest.followup.plan import Choice
from inspnest.model.profiles import MASS_CLASSES, may_change_class
from inspnest.settings import Settings

_WIDEST_WINDOW_S = 2.0
_LEAST_RATIO = 0.04


def next_choice(
    attempts: list[Attempt], settings: Settings, impossible: set[Choice]
) -> tuple[Choice, str] | None:
    """Return the next prior and the reason for it, if there is one."""
    tried = {attempt.plan.choice for attempt in attempts} | impossible
    return next((each for each in _choices(best_of(attempts), settings) if each[0] not in tried), None)


def best_of(attempts: list[Attempt]) -> Attempt:
    return max(attempts, key=lambda attempt: attempt.result["ln_bsn"])


def final_attempt(attempts: list[Attempt], reasons: list[str]) -> Attempt:
    """Answer with the prior that has the most evidence. A retry can lift a veto, but never brings one."""
    chosen, verdicts = best_of(attempts), [attempt.result["verdict"] for attempt in attempts]
    result = chosen.result
    if result["verdict"] == "veto" and (verdicts[0] != "veto" or "coherent" in verdicts):
        chosen = attempts[0 if verdicts[0] != "veto" else verdicts.index("coherent")]
        doubt = f"not vetoed as {result['reason']}, because another prior finds it coherent"
        result = chosen.result | {"verdict": "inconclusive", "reason": chosen.result["reason"] or doubt}
    keys = ("prior", "verdict", "ln_bsn", "ln_bci")
    notes = {
        "warnings": [
            *(f"other priors were tried, because {why}" for why in dict.fromkeys(reasons)),
            *result["warnings"],
        ],
        "attempts": [{key: attempt.result[key] for key in keys} for attempt in attempts],
    }
    return replace(chosen, result=result | notes)


def _choices(best: Attempt, settings: Settings) -> Iterator[tuple[Choice, str]]:
    plan, choice, is_coherent = best.plan, best.plan.choice, best.result["verdict"] == "coherent"
    if settings.analysis.profile != "online":
        return
    # Where a glitch has withheld the veto, it is the glitch that piles against the limit.
    if may_change_class(settings) and not (best.is_incoherent and best.result["verdict"] == "inconclusive"):
        for side, step in (("lower", 1), ("upper", -1)):
            if ("chirp_mass", side) in best.edges and 0 <= choice.mass_class + step < len(MASS_CLASSES):
                why = "the posterior of chirp_mass piled against a limit of its class"
                yield Choice(choice.mass_class + step, choice.time_window), why
    if settings.prior.time_window is None and choice.time_window is None:
        room_s = 2 * min(plan.analysis.post_trigger, plan.analysis.duration - plan.analysis.post_trigger)
        is_piled = any(name == "geocent_time" for name, _ in best.edges)
        if plan.trigger.gps_time % 1 == 0 and (is_piled or not is_coherent) and room_s > _WIDEST_WINDOW_S:
            yield replace(choice, time_window=_WIDEST_WINDOW_S), "gps_time may have been rounded to a second"
        elif is_piled and room_s > 3 * plan.prior.time_window:
            why = "the posterior of geocent_time piled against a limit"
            yield replace(choice, time_window=3 * plan.prior.time_window), why
    if is_coherent:
        return
    if (template := plan.template) is not None:
        ratio, chi_eff = template[1] / template[0], template[:2] @ template[2:] / template[:2].sum()
        wider = choice
        if settings.prior.spin_max is None and plan.prior.spin_max < min(0.5, abs(chi_eff)):
            wider = replace(wider, spin_max=0.9)
        if settings.prior.mass_ratio is None and ratio < 0.8 * plan.prior.mass_ratio[0]:
            wider = replace(wider, mass_ratio=(_LEAST_RATIO, 1.0))
        yield wider, "the template's spins or mass ratio lie outside its class"
    elif may_change_class(settings) and plan.trigger.chirp_mass is None and not best.is_incoherent:
        for index in [*range(3, len(MASS_CLASSES)), 1]:
            yield Choice(index), "the trigger has no masses"
