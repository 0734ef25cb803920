"""Seeded runs and probes on a binary with precession and higher modes."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conditioning.horizon import horizons_mpc
from inspnest.conditioning.plan import Plan
from inspnest.evidence.probes import PROBE_CALLS
from inspnest.evidence.sampling import budget_of
from inspnest.evidence.tasks import Workspace, generator
from inspnest.model.calibration import Envelope
from inspnest.model.harmonics import ALIGNED, BLACK_HOLES, HarmonicWaveform
from inspnest.model.population import in_horizons
from inspnest.model.priors import BinaryPrior, distance_density
from inspnest.model.profiles import Prior
from inspnest.precessing.draws import PrecessingDraws
from inspnest.precessing.heterodyne import Nodes
from inspnest.precessing.likelihood import DISTANCE, LEAST_DRAWS, VARIANCE, VIEW, PrecessingLikelihood
from inspnest.precessing.plan import Detector, PrecessingPlan
from inspnest.sampler.bounds import Bound, enclose
from inspnest.sampler.draws import Run, draw, merge
from inspnest.sampler.fitting import Tempered
from inspnest.sampler.nested import RUN_GROWTH, Goal, improve
from inspnest.sampler.problem import Problem

OF_ODDS, OF_POSTERIOR = range(2)  # the likelihood's columns: under the population, and the plain prior
NEXT_BOUND = Tempered(60)

_LEAST_BATCHES = 10  # before which the best draws say little of how far a run may climb
_USUAL_NODES = 50  # which take half of the time
_BEST_VIEWS = 100  # of the best binaries so far, around which the next views are drawn
_VARIANCE, _MOST_DRAWS = 0.3, 256  # of their estimates; and of the views that may be drawn to reach that
_NEAREST_HORIZON_MPC = 1e-3  # of a binary that merges below the band


@dataclass(frozen=True)
class Outline:
    """What aligned templates say of a signal. With a plan, it builds the likelihood on each worker."""

    prior: Prior  # the plain one
    snrs: tuple[float, ...]
    skies: tuple[tuple[float, float], ...]
    nodes: Nodes | None = None

    waveform: ClassVar = HarmonicWaveform(BLACK_HOLES, 20.0, has_higher_modes=True)

    def __call__(self, plan: Plan) -> PrecessingLikelihood:
        assert self.nodes
        return PrecessingLikelihood(self.plan_for(plan), self.nodes)

    def plan_for(self, plan: Plan) -> PrecessingPlan:
        """Norms keep what lies in holes, so that the likelihood errs low.

        It can take that off at one arrival time alone, and at others a waveform would then get a false SNR.
        """
        segments = (replace(each, holes=()) for each in plan.segments)
        exact, half_s = Envelope.flat(0.0, 0.0), self.prior.time_window / 2
        return PrecessingPlan(
            gps_time=plan.trigger.gps_time,
            seed=plan.sampler.seed,
            detectors=tuple(Detector(*each, exact) for each in zip(segments, self.snrs, strict=True)),
            waveform=self.waveform,
            prior=in_horizons(self.prior) if plan.population.fills_horizon else self.prior,
            times_s=(-half_s, half_s),
            skies=np.array(self.skies),
        )

    def most_calls(self, plan: Plan) -> float:
        """Return the integration's budget. A louder or a longer signal needs more nodes, which cost more."""
        assert self.nodes
        return budget_of(plan) * 2 / (1 + max(1.0, len(self.nodes.frequencies_hz) / _USUAL_NODES))

    @property
    def draws(self) -> PrecessingDraws:
        return PrecessingDraws(self.prior, self.waveform.f_ref_hz)


class ViewTuning(NamedTuple):
    """What earlier estimates have taught of the sky position and the polarisation."""

    bounds: tuple[Bound, ...] = ()
    draws: int = LEAST_DRAWS

    def after(self, rng: np.random.Generator, run: Run) -> "ViewTuning":
        best = np.argsort(-run.ln_l)[:_BEST_VIEWS]
        latest = run.extras[best[best >= run.calls - run.batches[-1].size], VARIANCE]
        effort = np.clip(math.sqrt(latest.mean() / _VARIANCE), 0.8, 1.25) if len(latest) else 1.0
        bound = enclose(rng, run.extras[best][:, VIEW], np.ones(len(best)))
        return ViewTuning((bound,), int(np.clip(self.draws * effort, LEAST_DRAWS, _MOST_DRAWS)))


def problem_of(workspace: Workspace, outline: Outline, tuning: ViewTuning) -> Problem:
    """Its extras are the likelihood's, with distances in Mpc."""
    plan, likelihood, draws = workspace.plan, workspace.shared(outline), outline.draws
    prior, sampled = outline.prior, outline.plan_for(plan).prior

    def ln_likelihood(binaries: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        aligned, units_mpc = binaries[:, ALIGNED], np.ones(len(binaries))
        if plan.population.fills_horizon:
            units_mpc = np.maximum(horizons_mpc(plan.segments, plan.waveform, aligned), _NEAREST_HORIZON_MPC)
        ln_l, extras = likelihood.estimate(binaries, rng, tuning.draws, tuning.bounds, units_mpc)
        # A distance is picked by its weight, so the estimate stays unbiased under another prior on it.
        ratios = distance_density(prior, extras[:, DISTANCE] * units_mpc) / (
            distance_density(sampled, extras[:, DISTANCE]) + 1e-300
        )
        if prior.spin_max:  # the isotropic density of an aligned spin, over the uniform one
            ratios *= np.log(np.abs(aligned[:, 2:]) / prior.spin_max + 1e-300).prod(axis=1)
        extras[:, DISTANCE] *= units_mpc
        ln_plain = BinaryPrior(prior).ln_density(aligned) + np.log(ratios + 1e-300)
        ln_priors = np.column_stack([plan.population.ln_density(aligned), ln_plain])
        return ln_priors + (ln_l - draws.ln_density(aligned))[:, None], extras

    return Problem(draws.all_dimensions, draws.whole, ln_likelihood)


@dataclass(frozen=True)
class PrecessingRunTask:
    outline: Outline
    goal: Goal
    round: int
    index: int
    firsts: tuple[tuple[Bound, int], ...]  # with the number of batches from each
    tuning: ViewTuning
    most_calls: float

    def perform(self, workspace: Workspace) -> tuple[Run, ViewTuning]:
        plan, tuning = workspace.plan, self.tuning
        rng, size = (
            generator(plan, "precessing run", plan.detectors, self.round, self.index),
            plan.sampler.live_points,
        )

        def next_bound(rng: np.random.Generator, run: Run) -> Bound:
            nonlocal tuning
            tuning = tuning.after(rng, run)
            return NEXT_BOUND(rng, run)

        def drawn(bound: Bound, count: int) -> Run:
            return draw(problem_of(workspace, self.outline, tuning), rng, bound, count)

        def wanted(run: Run) -> list[float]:
            has_descended = run.calls >= _LEAST_BATCHES * size
            return [self.goal.wanted_error(run) if has_descended else self.goal.error, math.inf]

        run = improve(
            merge([drawn(bound, batches * size) for bound, batches in self.firsts]),
            rng,
            lambda batches: [drawn(*each) for each in batches],
            wanted,
            next_bound=next_bound,
            size=size,
            growth=RUN_GROWTH,
            may_go_on=lambda run: run.calls < self.most_calls,
        )
        return run, tuning


@dataclass(frozen=True)
class PrecessingProbeTask:
    outline: Outline
    round: int
    index: int
    bound: Bound
    tuning: ViewTuning

    def perform(self, workspace: Workspace) -> Run:
        plan = workspace.plan
        rng = generator(plan, "precessing probe", plan.detectors, self.round, self.index)
        return draw(problem_of(workspace, self.outline, self.tuning), rng, self.bound, PROBE_CALLS)
