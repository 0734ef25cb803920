"""A rough look through a whole mass class, for a trigger that has no masses.

Most of a light binary's cycles lie at frequencies that add little to its SNR. Without those, far fewer
templates cover the class, so a short and narrow segment finds a signal sooner than the whole one would.
"""

from dataclasses import dataclass

import numpy as np

from inspnest.conditioning.plan import Plan
from inspnest.evidence.binaries import Signal
from inspnest.evidence.sampling import marginalised_likelihood, marginalised_problem
from inspnest.evidence.tasks import Execute, Workspace, generator
from inspnest.likelihood.marginalised import Estimator
from inspnest.model.priors import chirp_mass_of
from inspnest.model.profiles import MASS_CLASSES, SCREEN_S
from inspnest.sampler.draws import Run, merge
from inspnest.sampler.nested import Goal, sample
from inspnest.settings import Settings

_RUNS, _LIVE_POINTS, _ACCURACY, _MOST_CALLS = 2, 40, 0.3, 1500
_SURVEY = 120  # draws in each run, for each square root of a second in the whole segment
# A class with a lower ln B adds too little to the odds to lift a veto. A shortened segment leaves less of it.
_PROMISING_LN_B, _PROMISING_IF_SHORTENED = 1.5, 0.6


def may_screen(settings: Settings) -> bool:
    """Say if mass classes may be screened, which they are not if the user chose the segment or method."""
    analysis = settings.analysis
    is_usual = analysis.duration is None and analysis.f_low is None and analysis.post_trigger < SCREEN_S / 4
    return is_usual and settings.sampler.method == "marginalised"


def promising_chirp_mass(plan: Plan, execute: Execute) -> float | None:
    """Return the likeliest binary's, unless the class has next to no evidence for a signal."""
    merged = merge(execute([_ScreenTask(index) for index in range(_RUNS)]))
    is_shortened = MASS_CLASSES[plan.choice.mass_class].duration > plan.analysis.duration
    if merged.evidence.ln_z + merged.evidence.error < (
        _PROMISING_IF_SHORTENED if is_shortened else _PROMISING_LN_B
    ):
        return None
    return float(chirp_mass_of(plan.binary_prior.transform(merged.points[[np.argmax(merged.ln_l)]]))[0])


@dataclass(frozen=True)
class _ScreenTask:
    index: int

    def perform(self, workspace: Workspace) -> Run:
        plan = workspace.plan
        return sample(
            marginalised_problem(
                plan,
                Estimator(workspace.shared(marginalised_likelihood), [plan.detectors]),
                [Signal(plan.detectors)],
            ),
            generator(plan, "screen", plan.detectors, plan.choice.mass_class, self.index),
            live_points=_LIVE_POINTS,
            goals=[Goal(_ACCURACY)],
            survey=round(_SURVEY * MASS_CLASSES[plan.choice.mass_class].duration ** 0.5),
            most_calls=_MOST_CALLS,
        )
