"""Time slides: a trigger analysed again with its detectors shifted apart, so that no signal is shared."""

from collections.abc import Callable
from typing import Any

import numpy as np

from inspnest.errors import DataError
from inspnest.followup.conclude import Attempt, ln_coherence_ratio
from inspnest.followup.findings import Findings, findings_of
from inspnest.followup.observation import Observation, observe
from inspnest.followup.pipeline import Work, failure, investigate
from inspnest.followup.plan import Hypothesis, make_plan
from inspnest.followup.review import Review, Tally
from inspnest.followup.run import one_thread
from inspnest.settings import Settings
from inspnest.trigger import Trigger

Slide = dict[str, Any]
Observer = Callable[[Trigger, Settings, str, float], Observation]

# Each detector's shift, in units of the slide's, so that no two stay together.
_MULTIPLES = (0, 1, -1, 2, -2)


def follow_up_with_slides(
    trigger: Trigger, settings: Settings, numbers: range, read: Observer = observe
) -> tuple[Findings, list[Slide]]:
    """Return the trigger's findings, and those of its numbered slides that have the strain they need."""
    try:
        data = {name: read(trigger, settings, name, 0.0) for name in trigger.detectors}
        candidate = investigate(trigger, settings, data, Work())
        with one_thread():
            slides = [
                _slide(trigger, settings, data, candidate, n, read)
                for n in numbers
                if candidate.result["ln_bci"] is not None
            ]
        return findings_of(candidate), [slide for slide in slides if slide]
    except Exception as error:
        return Findings(failure(trigger, error)), []


def shifts_s(candidate: Attempt, number: int, step_s: float) -> dict[str, float]:
    """The loudest detector stays. Slides 1, 2, 3, … move the next by +1, −1, +2, … steps."""
    # A step shorter than the time window would leave a signal coherent.
    unit_s = max(step_s, 2 * candidate.plan.reach_s) * ((number + 1) // 2) * (1 if number % 2 else -1)
    names = sorted(candidate.plan.coherent, key=lambda name: -candidate.result["single"][name]["ln_bsn"])
    return {name: unit_s * multiple for name, multiple in zip(names, _MULTIPLES, strict=False)}


def _slide(
    trigger: Trigger,
    settings: Settings,
    data: dict[str, Observation],
    candidate: Attempt,
    number: int,
    read: Observer,
) -> Slide | None:
    shifts = shifts_s(candidate, number, settings.significance.slide_step)
    moved = {name: read(trigger, settings, name, shift_s) for name, shift_s in shifts.items() if shift_s}
    network = trigger.model_copy(update={"detectors": candidate.plan.coherent})
    try:
        plan = make_plan(network, settings, data | moved, candidate.plan.choice)
    except DataError:
        return None
    if plan.coherent != candidate.plan.coherent:
        return None
    known: dict[Hypothesis, Tally] = {
        (ours.detector,): candidate.tallies[ours.detector,]
        for ours, theirs in zip(plan.segments, candidate.plan.segments, strict=True)
        if np.array_equal(ours.strain_per_hz, theirs.strain_per_hz)
        and np.array_equal(ours.weights, theirs.weights)
    }
    tallies = Work().finish(Review(plan, known, wants_posterior=False))
    coherent, *singles = (tallies[hypothesis].merged.evidence.ln_z for hypothesis in plan.hypotheses)
    if not np.isfinite([coherent, *singles]).all():
        return None
    return {
        "slide": number,
        "shifts": shifts,
        "ln_bsn": coherent,
        "ln_bci": coherent - sum(singles),
        "ln_bcr": ln_coherence_ratio(plan, tallies),
        "reused": [name for (name,) in known],
    }
