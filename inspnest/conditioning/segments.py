"""The segment length and the start frequency that suit the prior's templates and the strain at hand."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

from inspnest.conditioning.notes import DataNotes
from inspnest.model.profiles import Analysis
from inspnest.settings import Settings

Length = Callable[[float], float]  # that of the prior's longest template from a frequency, in seconds


def shortened(analysis: Analysis, rooms_before_s: Iterable[float]) -> Analysis:
    """Shorten the segment if no detector has strain for the whole of it."""
    if (most_s := max(rooms_before_s, default=math.inf)) >= analysis.duration - analysis.post_trigger:
        return analysis
    shorter_s = 2.0 * math.ceil((most_s + analysis.post_trigger) / 2)
    return replace(analysis, duration=min(analysis.duration, shorter_s))


def fitted_to_templates(
    analysis: Analysis, settings: Settings, longest_s: Length, notes: DataNotes
) -> Analysis:
    """Raise the start frequency until the longest template fits the segment, unless the user chose it."""
    room_s, needed_s = analysis.duration - analysis.post_trigger, longest_s(analysis.f_low)
    if needed_s <= room_s:
        return analysis
    problem = (
        f"the longest template lasts {needed_s:.1f} s from {analysis.f_low:g} Hz, "
        f"but the segment starts {room_s:g} s before the trigger"
    )
    if settings.analysis.f_low is not None:
        notes.warnings.append(
            f"{problem}, so it wraps round and loses SNR; raise f_low, or lengthen the duration"
        )
        return analysis
    f_low = lowest_start_hz(analysis, longest_s, room_s)
    # A mass class left as it is starts where its segment allows, which is nothing to warn of.
    chosen = {*settings.analysis.model_fields_set, *settings.prior.model_fields_set}
    if chosen & {"duration", "post_trigger", "chirp_mass", "mass_ratio", "spin_max"}:
        notes.note(f"{problem}, so f_low was raised to {f_low:g} Hz")
    return replace(analysis, f_low=f_low)


def lowest_start_hz(analysis: Analysis, longest_s: Length, room_s: float) -> float:
    f_low, most_hz = analysis.f_low, analysis.f_high * (0.85 if analysis.origin_hz else 0.5)
    while (needed_s := longest_s(f_low)) > room_s and f_low < most_hz:
        # A template's length falls no faster than f^−4, so this never steps past the answer.
        f_low = math.floor(min(f_low * (needed_s / room_s) ** 0.25, most_hz)) + 1.0
    return f_low
