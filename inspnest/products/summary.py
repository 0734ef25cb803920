"""From what the stages found to the result that is stored and published."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import TypeAdapter

from inspnest import METHOD, __version__
from inspnest.conclusion import Conclusion, reported
from inspnest.conditioning.early_warning import MovedTrigger, as_given, with_merger_times
from inspnest.evidence.hypotheses import Evidences
from inspnest.inputs.fitted import Fitted
from inspnest.model.background import Background, TemplateMasses
from inspnest.posterior.described import Posterior
from inspnest.posterior.samples import FEW_SAMPLES, classify, quantiles_of
from inspnest.result import (
    SCHEMA,
    AnalysedResult,
    AnalysisUsed,
    Cost,
    Precessing,
    PriorTried,
    PriorUsed,
    Refined,
    SingleDetector,
    SkyArea,
    Thresholds,
    Versions,
    to_json,
)
from inspnest.settings import RefineSettings, Settings

if TYPE_CHECKING:
    from inspnest.refinement.stage import Refinement

_ANALYSIS, _PRIOR, _THRESHOLDS = TypeAdapter(AnalysisUsed), TypeAdapter(PriorUsed), TypeAdapter(Thresholds)


def summarise(
    attempts: Sequence[Conclusion], settings: Settings, fitted: Fitted, cost: Callable[[], Cost]
) -> AnalysedResult:
    conclusion = reported(attempts)
    evidences, posterior, odds = conclusion.evidences, conclusion.posterior, conclusion.odds
    plan, signal, coherence = evidences.plan, evidences.signal.factor, evidences.coherence
    verdict, reason = conclusion.decision
    trigger, notes = as_given(plan.trigger), _notes(attempts)
    detectors = [name for name in plan.trigger.detectors if name in plan.detectors]
    result: AnalysedResult = {
        "schema": SCHEMA,
        "id": plan.trigger.id,
        "gps_time": trigger.gps_time,
        "event": plan.trigger.event,
        "supersedes": None,
        "detectors": detectors,
        "verdict": verdict,
        "reason": reason,
        "warnings": [*notes, *_warnings(conclusion)],
        "routine_warnings": [*notes, *plan.notes.routine],
        "ln_bsn": signal.value,
        "ln_bsn_error": signal.error,
        "ln_bci": coherence.value if coherence else None,
        "ln_bci_error": coherence.error if coherence else None,
        "ln_bcr": evidences.ln_coherence_ratio(settings.significance),
        "ln_odds": odds.of_signal.value,
        "ln_odds_error": odds.of_signal.error,
        "p_signal": odds.p_signal,
        "p_unmodelled": odds.p_unmodelled,
        "far": None,
        "early_warning": plan.trigger.early_warning if isinstance(plan.trigger, MovedTrigger) else None,
        "hypotheses": odds.probabilities,
        "single": {name: _single(evidences, name) for name in detectors},
        "posterior": quantiles_of(
            with_merger_times(posterior.samples, plan.trigger) | (posterior.burst_sky or {})
        ),
        "precessing": _precessing(conclusion),
        "sky_area": _sky_area(posterior),
        "source": classify(posterior.samples),
        "data": plan.notes.detectors,
        "seed": plan.sampler.seed,
        "analysis": _ANALYSIS.validate_python(
            {key: value for key, value in asdict(plan.analysis).items() if key != "origin_hz"}
        ),
        "prior": _PRIOR.validate_python(asdict(plan.prior)),
        "population": settings.population.model_dump(mode="json"),
        "sampler": plan.sampler.model_dump(exclude={"seed"}),
        "thresholds": _THRESHOLDS.validate_python(
            settings.verdict.model_dump(exclude={"noise_model"}) | {"rule": settings.rule}
        ),
        "significance": settings.significance.model_dump(exclude={"background"}),
        "trigger": trigger.model_dump(mode="json", exclude_none=True),
        "versions": _versions(),
        "diagnostics": {
            each.name: checks
            for each, evidence in evidences.found.items()
            if (checks := evidence.diagnostics())
        },
        "attempts": [_prior_tried(each) for each in attempts],
        "cost": cost(),
    }
    if fitted.path:
        result["noise_model"] = str(fitted.path)
    _add_far(result, fitted)
    to_json(result)  # a NaN must fail here, and not where the result is stored
    return result


def _add_far(result: AnalysedResult, fitted: Fitted) -> None:
    if fitted.fault:
        result["warnings"].append(fitted.fault)
    if not (background := fitted.background):
        return
    if result["early_warning"]:
        result["warnings"].append(
            note := "there is no FAR, as a background does not hold for an early warning"
        )
        result["routine_warnings"].append(note)
        return
    background = Background(tuple(each for each in background.combinations if len(each.stat)))
    if cause := background.why_not_for(result["detectors"]) or _outside_search(result, fitted.masses):
        result["warnings"].append(f"there is no FAR, as {cause}")
        return
    own = (
        each.detectors for each in background.combinations if set(each.detectors) <= set(result["detectors"])
    )
    observing = {each: True for each in own if not background.why_not_for(each)}
    rates = background.rates(result["detectors"], np.array([result["ln_odds"]]), observing)
    result["far"] = float(rates.far[0])
    if rates.is_limit[0]:
        result["warnings"].append(
            "the trigger is louder than all the background, so its FAR is an upper limit"
        )


def _outside_search(result: AnalysedResult, searched: TemplateMasses | None) -> str | None:
    """Say so if the trigger's template or, without one, its median masses are none of the search's."""
    given: dict[str, Any] = result["trigger"]
    masses = [given.get(f"mass{n}") or result["posterior"][f"mass_{n}"]["q50"] for n in (1, 2)]
    if searched is None or searched.hold(masses):
        return None
    heavier, lighter = (f"{least:.3g} to {most:.3g}" for least, most in searched)
    return (
        f"the background is of a search for {heavier} and {lighter} solar masses, which does not cover "
        f"this trigger's {max(masses):.3g} and {min(masses):.3g}"
    )


def _single(evidences: Evidences, name: str) -> SingleDetector:
    signal = evidences.signal_in(name).factor
    return {
        "ln_bsn": signal.value,
        "ln_bsn_error": signal.error,
        "ln_bgn": evidences.glitch_in(name).value,
        "snr": evidences.snrs[name],
    }


def _precessing(conclusion: Conclusion) -> Precessing | None:
    if not (runs := conclusion.evidences.precessing):
        return None
    evidence, outline = runs.plain.evidence, runs.outline
    prior = replace(outline.prior, spin_distribution="isotropic")
    return {
        "waveform": outline.waveform.name,
        "f_ref": outline.waveform.f_ref_hz,
        "ln_bsn": evidence.ln_z,
        "ln_bsn_error": max(evidence.error, runs.error),
        "prior": _PRIOR.validate_python(asdict(prior)),
        "gives_posterior": conclusion.samples.precessing is not None,
        "effective_samples": evidence.effective_samples,
        "likelihood_calls": runs.calls or runs.run.calls,
    }


def _prior_tried(attempt: Conclusion) -> PriorTried:
    evidences = attempt.evidences
    return {
        "prior": _PRIOR.validate_python(asdict(evidences.plan.prior)),
        "verdict": attempt.decision[0],
        "ln_bsn": evidences.signal.factor.value,
        "ln_bci": coherence.value if (coherence := evidences.coherence) else None,
        "ln_odds": attempt.odds.of_signal.value,
    }


def _notes(attempts: Sequence[Conclusion]) -> list[str]:
    evidences = reported(attempts).evidences
    found, has_moved = evidences.found, evidences.plan.choice.guide is not None
    moved = ["the source lay outside the first prior, so other priors were tried"] if has_moved else []
    return moved + [f"hypothesis {each.name}: {note}" for each in found for note in found[each].notes()]


def _warnings(conclusion: Conclusion) -> list[str]:
    warnings = conclusion.evidences.plan.notes.warnings.copy()
    for hypothesis, evidence in conclusion.evidences.found.items():
        warnings += [f"hypothesis {hypothesis.name}: {warning}" for warning in evidence.warnings()]
    if glitching := conclusion.samples.glitching:
        warnings.append(
            f"a glitch lies on the signal in {' and '.join(glitching)}, or the templates fit it poorly; the "
            "posterior and the sky map allow for that, but B_S,N and B_coh,inc do not"
        )
    if (glitching or conclusion.samples.precessing) and (
        count := conclusion.samples.effective_samples
    ) < FEW_SAMPLES:
        warnings.append(
            f"the posterior has only {count:.0f} effective samples, so its intervals are rough; --refine "
            "samples it in full"
        )
    if conclusion.odds.p_unmodelled > 0.5:
        warnings.append(
            "the detectors share a transient that no binary was found to fit; the sky map is of that "
            "transient, and the masses, spins and distance are only those of the nearest binary"
        )
    elif conclusion.posterior.leaves_power and conclusion.decision[0] != "veto":
        warnings.append(
            "the best fit leaves coherent power behind, as precession, higher modes or a second signal "
            "would; the first stage's posterior may be wrong, and --refine allows for the first two"
        )
    return warnings + _piled(conclusion.posterior)


def _piled(posterior: Posterior) -> list[str]:
    return [
        f"the posterior of {name} piles against the prior's {side} limit, so the source may lie beyond it "
        "and the other parameters may be biased" + ("" if name.startswith("lambda") else "; widen [prior]")
        for name, side in posterior.piled_edges
    ]


def summarise_refinement(refinement: "Refinement", settings: RefineSettings, cost: Cost) -> Refined:
    posterior, waveform = refinement.posterior, refinement.waveform
    refined: Refined = {
        "waveform": waveform.name,
        "ln_bsn": refinement.factor.value,
        "ln_bsn_error": refinement.factor.error,
        "effective_samples": refinement.effective_samples,
        "converged": refinement.has_converged,
        "warnings": [
            *(f"it has not converged: {each}" for each in refinement.troubles),
            *refinement.warnings,
            *_piled(posterior),
        ],
        "cost": cost,
        "posterior": refinement.quantiles,
        "f_ref": waveform.f_ref_hz,
        "prior": _PRIOR.validate_python(asdict(refinement.prior)),
        "sky_area": _sky_area(posterior),
        "source": classify(posterior.samples),
        "likelihood_calls": refinement.calls,
        "settings": settings.model_dump(mode="json"),
    }
    if refinement.sky:
        refined["prior"]["ra"], refined["prior"]["dec"] = refinement.sky
    to_json(refined)
    return refined


def _sky_area(posterior: Posterior) -> SkyArea:
    return {"deg2_50": posterior.sky_map.area_deg2(0.5), "deg2_90": posterior.sky_map.area_deg2(0.9)}


@functools.cache
def _versions() -> Versions:
    libraries = {name: metadata.version(name) for name in ("lalsuite", "numba", "numpy", "scipy")}
    return TypeAdapter(Versions).validate_python({"inspnest": __version__, "method": METHOD} | libraries)
