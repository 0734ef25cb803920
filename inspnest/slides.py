"""Time slides: a trigger analysed again with its detectors shifted apart, so that no signal is shared."""

from dataclasses import replace

from inspnest.common.threads import one_thread
from inspnest.conditioning.detector import DetectorData
from inspnest.conditioning.plan import make_plan
from inspnest.errors import DataError
from inspnest.evidence.hypotheses import ZeroEvidenceError, integrate
from inspnest.evidence.tasks import TaskRunner
from inspnest.followup import Investigation, failure, investigate
from inspnest.inputs.observation import Read, reader
from inspnest.inputs.trigger import Trigger
from inspnest.model.slide_shifts import shifts_s
from inspnest.products.details import DetailedResult
from inspnest.result import Slide
from inspnest.settings import Settings
from inspnest.verdict.terms import odds_of


def follow_up_with_slides(
    trigger: Trigger, settings: Settings, numbers: range, read: Read | None = None
) -> tuple[DetailedResult, list[Slide]]:
    """Return the trigger's result, and those of its numbered slides that have the strain they need."""
    try:
        read = read or reader(trigger, settings)
        found = investigate(trigger, settings, read)
        with one_thread():
            slides = [_slide(found, settings, n, read) for n in numbers if found.result["ln_bci"] is not None]
        return found.detailed, [slide for slide in slides if slide]
    except Exception as error:
        return DetailedResult(failure(trigger, error)), []


def _slide(found: Investigation, settings: Settings, number: int, read: Read) -> Slide | None:
    candidate = found.conclusion.evidences
    shifts, trigger = shifts_s(found.result, number), candidate.plan.trigger
    moved = {
        name: DetectorData(name, read(name, shift_s), trigger.gps_time, settings, found.network[name].noise)
        for name, shift_s in shifts.items()
        if shift_s
    }
    used = trigger.model_copy(update={"detectors": candidate.plan.detectors})
    try:
        plan = make_plan(
            used, settings, {**found.network, **moved}, candidate.plan.choice, candidate.plan.prior.distance
        )
    except DataError:
        return None
    if plan.detectors != candidate.plan.detectors:
        return None
    known = candidate.valid_for(plan)
    plan = replace(plan, purpose="factors")
    try:
        evidences = integrate(plan, TaskRunner().for_plan(plan), known)
    except ZeroEvidenceError:
        return None
    coherence, ln_bcr = evidences.coherence, evidences.ln_coherence_ratio(settings.significance)
    assert coherence is not None  # a slide has two detectors at least
    assert ln_bcr is not None
    return {
        "slide": number,
        "shifts": shifts,
        "ln_bsn": evidences.signal.factor.value,
        "ln_bci": coherence.value,
        "ln_bcr": ln_bcr,
        "ln_odds": odds_of(evidences).of_signal.value,
        "reused": sorted({name for each in known for name in each.detectors}),
    }
