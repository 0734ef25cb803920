"""Getting a process ready, so that its first trigger is as quick as the rest."""

import math

import numpy as np

from inspnest.evidence.binaries import PopulationSignal
from inspnest.evidence.precessing_integral import integrate_precessing
from inspnest.evidence.signal import runs_of
from inspnest.evidence.tasks import TaskRunner
from inspnest.followup import investigate
from inspnest.inputs.trigger import Trigger
from inspnest.model import simulation
from inspnest.products.details import details_of
from inspnest.refinement.plan import plan_refinement
from inspnest.refinement.start import try_out
from inspnest.sampler.bounds import enclose
from inspnest.sampler.nested import Goal
from inspnest.settings import AnalysisSettings, SamplerSettings, Settings


def warm_up(settings: Settings, *, refines: bool = False) -> None:
    """Compile the kernels, or load them from the cache, by analysing a little simulated noise."""
    spectrum, rng = simulation.design_spectrum(), np.random.default_rng(0)
    trigger = Trigger(id="warm-up", gps_time=1e9 + 4.25, detectors=("H1",))
    trifle = Settings(
        analysis=AnalysisSettings(profile=settings.analysis.profile, duration=4.0, f_low=100.0, f_high=200.0),
        prior=settings.prior.model_copy(update={"chirp_mass": (5.0, 6.0), "mass_ratio": (0.5, 1.0)}),
        sampler=SamplerSettings(
            method=settings.sampler.method, runs=1, live_points=10, accuracy=1.0, mcmc_steps=2
        ),
    )
    strain = simulation.add_noise(simulation.silence(1e9, 8.0), spectrum, rng)
    found = investigate(trigger, trifle, lambda *_: (strain, spectrum))
    if settings.analysis.profile == "online":
        evidences = found.conclusion.evidences
        execute = TaskRunner().for_plan(evidences.plan)
        integrate_precessing(
            evidences.plan,
            runs_of(evidences.found, PopulationSignal(("H1",))),
            Goal(math.inf),
            math.inf,
            execute,
        )
    if refines:
        details = details_of(found.attempts)
        try_out(plan_refinement(*details.start, trifle))
    points = rng.random((20, 2))  # noise may need no bound but the prior
    enclose(rng, points, np.ones(len(points))).density(points)
