"""Seeded nested-sampling runs on a signal, and sources drawn from what they found."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conditioning.plan import Plan
from inspnest.evidence import full
from inspnest.evidence.binaries import BinaryHypothesis, Signal
from inspnest.evidence.hypothesis import Detectors
from inspnest.evidence.tasks import Workspace, generator
from inspnest.likelihood.full import FullLikelihood
from inspnest.likelihood.marginalised import Estimator, MarginalisedLikelihood, Tuning, complete
from inspnest.model.priors import BinaryPrior
from inspnest.sampler.bounds import Bound
from inspnest.sampler.draws import Run, draw
from inspnest.sampler.nested import RUN_CALLS, Goal, posterior_bound, sample
from inspnest.sampler.problem import Problem
from inspnest.sampler.walk import Walk, walk

Goals = dict[BinaryHypothesis, Goal]  # any about the network come first

_ROUGH = 0.15  # a run's own error; probes bring the merged runs' down to the accuracy wanted
_UNMISTAKABLE_LN_L = 12.0  # if the network also fits better than any detector alone
_FEWEST_IN_A_CONTOUR = 32
_MOST_DRAWS, _USUAL_ACCURACY, _USUAL_POINTS = 2e6, 0.05, 200  # under two CPU seconds


@dataclass(frozen=True)
class RunTask:
    """One run, whose every template serves all these hypotheses."""

    goals: Goals  # of the merged runs
    round: int
    index: int
    live_points: int
    most_draws: float  # of sky positions
    hints: tuple[Bound, ...] = ()
    most_calls: int | None = None

    def perform(self, workspace: Workspace) -> tuple[Run, Tuning, float]:
        """Return the run, what it learnt of the likelihood, and the sky positions that it drew."""
        plan, share = workspace.plan, workspace.plan.sampler.runs**0.5
        estimate = estimator(workspace.shared(marginalised_likelihood), self.goals)
        rougher = max(_ROUGH / plan.sampler.accuracy, share)
        run = sample_binaries(
            plan,
            estimate,
            {
                each: goal._replace(
                    error=rougher * goal.error, error_if_negligible=share * goal.error_if_negligible
                )
                for each, goal in self.goals.items()
            },
            generator(plan, "run", _key(self.goals), self.round, self.index),
            live_points=self.live_points,
            hints=self.hints,
            # Added runs are larger, but a hopeless problem must not hold the workers for long.
            most_calls=self.most_calls or RUN_CALLS * plan.sampler.live_points // (2 if self.round else 4),
            most_draws=self.most_draws,
        )
        return run, estimate.tuning, estimate.draws


@dataclass(frozen=True)
class ProbeTask:
    """Draws from one bound, to be merged with the runs."""

    goals: Goals
    round: int
    index: int
    bound: Bound
    count: int
    tuning: Tuning

    def perform(self, workspace: Workspace) -> Run:
        plan = workspace.plan
        estimate = estimator(workspace.shared(marginalised_likelihood), self.goals, self.tuning)
        rng = generator(plan, "probe", _key(self.goals), self.round, self.index)
        return draw(marginalised_problem(plan, estimate, list(self.goals)), rng, self.bound, self.count)


@dataclass(frozen=True)
class WalkTask:
    """One run of the paper's sampler."""

    detectors: Detectors
    round: int
    index: int
    live_points: int
    special_moves: tuple[str, ...] = full.SPECIAL_MOVES

    def perform(self, workspace: Workspace) -> Walk:
        plan = workspace.plan
        rng = generator(plan, "run", self.detectors, self.round, self.index)
        model = full.FullModel(plan, workspace.shared(full_likelihood), self.detectors)
        steps, moves = plan.sampler.mcmc_steps, model.moves(self.special_moves)
        return walk(model.problem, rng, live_points=self.live_points, steps=steps, moves=moves)


def draw_budget(plan: Plan) -> float:
    """Return how many sky positions one integration may draw, which bounds its cost on any data.

    Loud transients that fit no one source take thousands for each template, and never converge.
    """
    if plan.wants_precise_factors:
        return np.inf
    sampler = plan.sampler
    return (
        plan.effort
        * _MOST_DRAWS
        * max(
            1.0, (_USUAL_ACCURACY / sampler.accuracy) ** 2, sampler.runs * sampler.live_points / _USUAL_POINTS
        )
    )


def subsets_of(hypotheses: Iterable[BinaryHypothesis]) -> list[Detectors]:
    """Return the sets of detectors that need a likelihood. Hypotheses about the same set share theirs."""
    return list(dict.fromkeys(each.detectors for each in hypotheses))


def _key(goals: Goals) -> list[str]:
    return [f"{''.join(each)} " for each in subsets_of(goals)]


def estimator(likelihood: MarginalisedLikelihood, goals: Goals, tuning: Tuning | None = None) -> Estimator:
    """Return the estimator. It is made rough only where no hypothesis that uses it needs precision."""
    subsets = subsets_of(goals)
    ln_competitors = [
        min(
            goal.ln_competitor if goal.error_if_negligible == np.inf else -np.inf
            for each, goal in goals.items()
            if each.detectors == subset
        )
        for subset in subsets
    ]
    return Estimator(likelihood, subsets, None, ln_competitors, tuning)


def sample_binaries(
    plan: Plan,
    estimate: Estimator,
    goals: Goals,
    rng: np.random.Generator,
    *,
    live_points: int,
    hints: tuple[Bound, ...],
    most_calls: int,
    most_draws: float,
) -> Run:
    """A bound is fitted to half of the live points, as the draws of earlier bounds count in it too."""
    compared = sum(isinstance(each, Signal) for each in goals)
    return sample(
        marginalised_problem(plan, estimate, list(goals)),
        rng,
        live_points=max(live_points // 2, min(live_points, _FEWEST_IN_A_CONTOUR)),
        goals=list(goals.values()),
        survey=plan.survey * live_points,
        ln_unmistakable=_UNMISTAKABLE_LN_L if compared > 1 else np.inf,
        compared=max(compared, 1),
        hints=hints,
        most_calls=most_calls,
        may_go_on=lambda: estimate.draws < most_draws,
    )


def hint_from(run: Run | Walk, rng: np.random.Generator) -> tuple[Bound, ...]:
    """Return a bound around the masses and spins of the run's posterior, if it has one."""
    return (posterior_bound(rng, run),) if isinstance(run, Run) and run.evidence.weights.any() else ()


def marginalised_problem(plan: Plan, estimate: Estimator, hypotheses: Sequence[BinaryHypothesis]) -> Problem:
    """It has a likelihood for each hypothesis, and its extras are a picked draw for each set of detectors."""
    prior, subsets = plan.binary_prior, subsets_of(hypotheses)
    slots = [subsets.index(each.detectors) for each in hypotheses]

    def ln_likelihood(binaries: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        ln_l, picked = estimate(binaries, rng)
        ln_weights = [
            each.ln_weights(plan, binaries, picked[:, slot])
            for each, slot in zip(hypotheses, slots, strict=True)
        ]
        return ln_l[:, slots] + np.transpose(ln_weights) + prior.ln_weight(binaries)[:, None], picked

    return Problem(prior.dimensions, prior.transform, ln_likelihood)


def marginalised_likelihood(plan: Plan) -> MarginalisedLikelihood:
    return MarginalisedLikelihood(plan.segments, plan.waveform, plan.prior)


def full_likelihood(plan: Plan) -> FullLikelihood:
    return FullLikelihood(plan.segments, plan.waveform, BinaryPrior(plan.prior).extremes(), plan.reach_s)


def draw_sources(
    plan: Plan, run: Run | Walk, rng: np.random.Generator, count: int, *, fills_horizon: bool = False
) -> dict[str, Floats]:
    """Return equally weighted posterior samples of a `Source`'s fields, and their `log_likelihood`.

    The run must be on a hypothesis about the first of its sets of detectors.
    """
    chosen = run.evidence.resample(rng, count)
    binaries = plan.binary_prior.transform(run.points[chosen])
    if isinstance(run, Walk):
        extrinsic = full.complete(rng, run.extras[chosen], plan.trigger.gps_time)
    else:
        extrinsic = complete(
            rng, run.extras[chosen, 0], plan.prior, plan.trigger.gps_time, fills_horizon=fills_horizon
        )
    return dict(zip(("mass_1", "mass_2", "spin_1z", "spin_2z"), binaries.T, strict=True)) | extrinsic
