"""How far each detector is moved in a trigger's time slides."""

from inspnest.model.profiles import reach_s
from inspnest.result import AnalysedResult

# Each detector's shift, in units of the slide's, so that no two stay together.
_MULTIPLES = (0, 1, -1, 2, -2)


def shifts_s(candidate: AnalysedResult, number: int) -> dict[str, float]:
    """The loudest detector stays. Slides 1, 2, 3, … move the next by +1, −1, +2, … steps."""
    # A step shorter than the time window would leave a signal coherent.
    step_s = max(candidate["significance"]["slide_step"], 2 * reach_s(candidate["prior"]["time_window"]))
    unit_s = step_s * ((number + 1) // 2) * (1 if number % 2 else -1)
    names = sorted(candidate["single"], key=lambda name: (-candidate["single"][name]["ln_bsn"], name))
    return {name: unit_s * multiple for name, multiple in zip(names, _MULTIPLES, strict=False)}
