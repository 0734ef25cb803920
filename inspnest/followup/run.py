"""One seeded piece of work on one hypothesis. Its outcome depends on the plan and the task alone."""

import functools
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from inspnest.arrays import Floats
from inspnest.followup.full import SPECIAL_MOVES, FullModel
from inspnest.followup.plan import Hypothesis, Plan
from inspnest.likelihood.full import FullLikelihood
from inspnest.likelihood.marginalised import Estimator, MarginalisedLikelihood
from inspnest.model.priors import BinaryPrior
from inspnest.sampler.bounds import Bound
from inspnest.sampler.draws import Run
from inspnest.sampler.nested import RUN_CALLS, probe, sample
from inspnest.sampler.problem import Problem
from inspnest.sampler.walk import Walk, walk


@dataclass(frozen=True)
class Task:
    """A nested-sampling run, or a probe that only visits the hinted regions."""

    hypothesis: Hypothesis
    round: int
    index: int
    live_points: int  # or a probe's draws from each hint
    hints: tuple[Bound, ...] = ()
    is_probe: bool = False
    special_moves: tuple[str, ...] = SPECIAL_MOVES  # of the full method


@dataclass(frozen=True)
class Outcome:
    task: Task
    run: Run | Walk
    remote_cpu_s: float = 0.0  # spent in another process


def generator(plan: Plan, purpose: str, hypothesis: Hypothesis, *numbers: int) -> np.random.Generator:
    """Return a stream of its own for each piece of work, so that scheduling cannot change any draw."""
    key = (*numbers, *f"{purpose} {''.join(hypothesis)}".encode())
    return np.random.default_rng(np.random.SeedSequence(plan.sampler.seed, spawn_key=key))


def one_thread() -> AbstractContextManager[Any]:
    """Keep linear algebra on one thread: its rounding depends on how the work is split."""
    return _thread_pools().limit(limits=1)


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


class Runner:
    """Does the tasks of one plan, with one likelihood built for them all."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._prior = plan, plan.binary_prior
        with one_thread():
            self._likelihood = (
                full_likelihood(plan)
                if plan.sampler.method == "full"
                else MarginalisedLikelihood(plan.segments, plan.waveform, plan.prior)
            )

    def run(self, task: Task) -> Run | Walk:
        rng = generator(self._plan, "run", task.hypothesis, task.round, task.index)
        with one_thread():
            if isinstance(self._likelihood, FullLikelihood):
                return self._walk(FullModel(self._plan, self._likelihood, task.hypothesis), task, rng)
            return self._sample(Estimator(self._likelihood, task.hypothesis), task, rng)

    def _walk(self, model: FullModel, task: Task, rng: np.random.Generator) -> Walk:
        steps, moves = self._plan.sampler.mcmc_steps, model.moves(task.special_moves)
        return walk(model.problem, rng, live_points=task.live_points, steps=steps, moves=moves)

    def _sample(self, estimate: Estimator, task: Task, rng: np.random.Generator) -> Run:
        def ln_likelihood(binaries: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
            ln_l, picked = estimate(binaries, rng)
            return ln_l + self._prior.ln_weight(binaries), picked

        plan, problem = self._plan, Problem(self._prior.dimensions, self._prior.transform, ln_likelihood)
        if task.is_probe:
            return probe(problem, rng, task.hints, task.live_points)
        return sample(
            problem,
            rng,
            live_points=task.live_points,
            accuracy=plan.sampler.accuracy * plan.sampler.runs**0.5,
            survey=plan.survey * task.live_points,
            hints=task.hints,
            # Added runs are larger, but a hopeless problem must not hold the workers for long.
            most_calls=RUN_CALLS * plan.sampler.live_points * (2 if task.round else 1),
        )


def full_likelihood(plan: Plan) -> FullLikelihood:
    return FullLikelihood(plan.segments, plan.waveform, BinaryPrior(plan.prior).extremes(), plan.reach_s)
