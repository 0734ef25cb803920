"""Seeded nested-sampling runs on a signal, and sources drawn from what they found."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conditioning.plan import Plan
from inspnest.evidence import full
from inspnest.evidence.binaries import BinaryHypothesis, Drawn, Signal
from inspnest.evidence.hypothesis import Detectors
from inspnest.evidence.tasks import Workspace, generator
from inspnest.likelihood.extrinsic import DRAW_COLUMNS, PICKS
from inspnest.likelihood.full import FullLikelihood
from inspnest.likelihood.marginalised import Estimator, MarginalisedLikelihood, Tuning, complete
from inspnest.model.priors import BinaryPrior
from inspnest.sampler.bounds import Bound, Leaning
from inspnest.sampler.draws import Run, draw, merge
from inspnest.sampler.fitting import InContour, posterior_bound
from inspnest.sampler.nested import RUN_GROWTH, Batches, Goal, improve, survey
from inspnest.sampler.problem import Problem
from inspnest.sampler.walk import Walk, walk

Goals = dict[BinaryHypothesis, Goal]  # any about the network come first

_ROUGH = 0.3  # a run's own error; probes bring the merged runs' down to the accuracy wanted
_UNMISTAKABLE_LN_L = 12.0  # if the network also fits better than any detector alone
_FEWEST_IN_A_CONTOUR = 32
_FIRST_SURVEY = 2  # draws for each live point, before any look at what was found
_NEAR_GUIDE = 0.4  # their share that lies near the search's template
_BUDGET, _USUAL_ACCURACY, _USUAL_POINTS = 20_000, 0.1, 200  # in templates, or about a CPU second
_SKY_DRAWS_IN_A_TEMPLATE = 200  # that cost as much


@dataclass(frozen=True)
class RunTask:
    """One run, whose every template serves all these hypotheses."""

    goals: Goals  # of the merged runs
    round: int
    index: int
    live_points: int
    budget: float
    hints: tuple[Bound, ...] = ()

    def perform(self, workspace: Workspace) -> tuple[Run, Tuning]:
        """Return the run, and what it learnt of the likelihood."""
        plan, share = workspace.plan, workspace.plan.sampler.runs**0.5
        estimate = estimator(workspace.shared(marginalised_likelihood), self.goals)
        rougher = max(_ROUGH / plan.sampler.accuracy, share)
        goals = {
            each: goal._replace(
                error=rougher * goal.error, error_if_negligible=share * goal.error_if_negligible
            )
            for each, goal in self.goals.items()
        }
        rng = generator(plan, "run", _key(self.goals), self.round, self.index)
        run = sample_binaries(plan, estimate, goals, rng, self.live_points, self.hints, self.budget)
        return run, estimate.tuning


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


def budget_of(plan: Plan) -> float:
    """Return the most `work` of one integration, which bounds its cost on any data."""
    sampler = plan.sampler
    scale = max(
        1.0, (_USUAL_ACCURACY / sampler.accuracy) ** 2, sampler.runs * sampler.live_points / _USUAL_POINTS
    )
    return plan.effort * _BUDGET * scale


def work(plan: Plan, run: Run) -> float:
    """Return its cost, in templates.

    Loud transients that fit no one source take thousands of sky positions for each, and never converge. Those
    are not counted if the verdict rests on their Bayes factors.
    """
    draws = 0.0 if plan.wants_precise_factors else run.extras[:, :, DRAW_COLUMNS.index("sky_draws")].sum()
    return run.calls + draws / _SKY_DRAWS_IN_A_TEMPLATE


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
    live_points: int,
    hints: tuple[Bound, ...],
    budget: float,
) -> Run:
    """Return one run. Its `hints` are known to be worth a visit, and its `budget` is for after its survey."""
    problem, compared = (
        marginalised_problem(plan, estimate, list(goals)),
        sum(isinstance(each, Signal) for each in goals),
    )

    def has_found(run: Run) -> bool:
        return compared > 1 and run.ln_l.max() >= max(_UNMISTAKABLE_LN_L, run.ln_ls[:, :compared].max())

    def draw_all(batches: Batches) -> list[Run]:
        return [draw(problem, rng, *each) for each in batches]

    size = max(live_points, _FEWEST_IN_A_CONTOUR)
    first, most = Leaning(*plan.guided.box_around_guide(), _NEAR_GUIDE), round(plan.survey * size)
    run = survey(problem, rng, draw(problem, rng, first, min(_FIRST_SURVEY * size, most)), most, has_found)
    most_work = work(plan, run) + budget
    return improve(
        merge([run, *draw_all([(each, size) for each in hints])]),
        rng,
        draw_all,
        lambda run: [goal.wanted_error(run.of(column)) for column, goal in enumerate(goals.values())],
        next_bound=InContour(in_a_contour(live_points), plan.guided.ridge),
        size=size,
        growth=RUN_GROWTH,
        may_go_on=lambda run: work(plan, run) < most_work,
    )


def in_a_contour(live_points: int) -> int:
    """A bound is fitted to a part of the live points, as the draws of earlier bounds count in it too."""
    return max(live_points // 3, min(live_points, _FEWEST_IN_A_CONTOUR))


def hint_from(run: Run | Walk, rng: np.random.Generator) -> tuple[Bound, ...]:
    """Return a bound around the masses and spins of the run's posterior, if it has one."""
    return (posterior_bound(rng, run),) if isinstance(run, Run) and run.evidence.weights.any() else ()


def marginalised_problem(plan: Plan, estimate: Estimator, hypotheses: Sequence[BinaryHypothesis]) -> Problem:
    """It has a likelihood for each hypothesis, and its extras are a picked draw for each set of detectors."""
    guided, subsets = plan.guided, subsets_of(hypotheses)
    slots = [subsets.index(each.detectors) for each in hypotheses]

    def ln_likelihood(binaries: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        ln_l, picked = estimate(binaries, rng)
        drawn = Drawn(plan, binaries, picked, subsets)
        ln_priors = np.transpose([each.ln_density(drawn) for each in hypotheses])
        return ln_l[:, slots] + ln_priors - guided.ln_density(binaries)[:, None], picked

    return Problem(guided.dimensions, guided.transform, ln_likelihood)


def marginalised_likelihood(plan: Plan) -> MarginalisedLikelihood:
    return MarginalisedLikelihood(
        plan.segments,
        plan.waveform,
        plan.prior,
        plan.limits,
        fills_horizon=plan.population.fills_horizon,
        shares_design=plan.purpose == "rough odds",
    )


def full_likelihood(plan: Plan) -> FullLikelihood:
    return FullLikelihood(plan.segments, plan.waveform, BinaryPrior(plan.prior).extremes(), plan.reach_s)


def draw_sources(
    plan: Plan, run: Run | Walk, rng: np.random.Generator, count: int, *, fills_horizon: bool = False
) -> dict[str, Floats]:
    """Return equally weighted posterior samples of a `Source`'s fields, and their `log_likelihood`.

    The run must be on a hypothesis about the first of its sets of detectors.
    """
    chosen = run.evidence.resample(rng, count)
    binaries = plan.guided.transform(run.points[chosen])
    if isinstance(run, Walk):
        extrinsic = full.complete(rng, run.extras[chosen], plan.trigger.gps_time)
    else:
        # A population's weight is that of the first pick alone.
        slots = 0 if fills_horizon else -rng.integers(PICKS, size=count)
        extrinsic = complete(
            rng, run.extras[chosen, slots], plan.prior, plan.trigger.gps_time, fills_horizon=fills_horizon
        )
    return dict(zip(("mass_1", "mass_2", "spin_1z", "spin_2z"), binaries.T, strict=True)) | extrinsic
