"""The rounds of a refinement: one task fits a proposal, and then seeded runs draw from it side by side."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.evidence.tasks import Execute, Workspace
from inspnest.refinement.heterodyne import Nodes
from inspnest.refinement.likelihood import LEAST_DRAWS, VARIANCE, VIEW, LikelihoodAt
from inspnest.refinement.plan import RefinementPlan
from inspnest.refinement.start import TEST_BINARIES, find_start, loudest_times, nodes_around
from inspnest.refinement.views import of_images
from inspnest.sampler.bounds import Bound, enclose
from inspnest.sampler.proposal import Proposal, fit_proposal
from inspnest.sampler.tempering import (
    Half,
    TemperedDraws,
    distinct_count,
    evidence_of,
    joined,
    ln_summed_density,
    outliers,
)

_RUN = 125  # waveforms
_LEAST_RUNS, _GROWTH = 6, 0.06  # in a round, and as a share of all so far
_MOST_WORK = 130_000  # or as much for each 500 samples that are wanted of a run
_FIXED_WORK, _NODES_A_WORK, _DRAWS_A_WORK = 0.3, 100, 1500  # of one waveform, which is usually about 1
_FITTED_POINTS, _FLATTENING = 120, 5.0  # the least effective number; and that over the root of the draws
_CLOSE_BETA = 0.3  # at which the nodes are chosen again, for the posterior
_TIDAL_FINENESS = 4.0  # a tidal merger is sharp, and may lie where no tested binary has its own
_MOST_DRAWS, _VARIANCE = 2048, 0.12  # of the views for a waveform, and of its estimate
_VIEW_FITS = 3
_SPARE = 1.03  # of the effective samples, for those beyond the prior that answers

Halves = tuple[Half, Half]


@dataclass(frozen=True)
class Step:
    """What the runs of one round share."""

    round: int
    beta: float
    guess: Proposal
    proposal: Proposal
    nodes: Nodes
    draws: int
    views: tuple[Bound, ...]

    @property
    def work(self) -> float:
        return _FIXED_WORK + len(self.nodes.frequencies_hz) / _NODES_A_WORK + self.draws / _DRAWS_A_WORK


class Sampled(NamedTuple):
    """One independent run, as far as it has gone."""

    step: Step
    halves: Halves
    dropped_calls: int  # of the mode search, and on the rough nodes
    work_left: float

    @property
    def calls(self) -> int:
        return self.dropped_calls + _count(self.halves)

    @property
    def draws(self) -> TemperedDraws:
        return joined([each.draws for each in self.halves])


def begin(plan: RefinementPlan, execute: Execute) -> Sampled:
    start = find_start(plan, execute)
    step = Step(0, 0.0, start.guess, start.guess, start.nodes, LEAST_DRAWS, start.views)
    work = _MOST_WORK * max(1.0, plan.effective_samples / 500)
    return Sampled(step, _fresh(step, execute), start.calls, work)


def sample(run: Sampled, wanted: float, execute: Execute) -> Sampled:
    """Go on until the run can give `wanted` distinct samples, or has used up its work."""
    step, halves, calls, work_left = run
    while work_left > 0 and (runs_wanted := _runs_wanted(wanted, halves, step.beta)):
        (older, newer), was_rough = halves, step.beta < _CLOSE_BETA
        both = joined([older.draws, newer.draws])
        fitted = Half(newer.proposals, both) if step.round == 0 else newer
        heavy = outliers(both)[: 0 if was_rough else None]
        ((step, ln_density),) = execute([_FitTask(step, fitted, older.draws.points, heavy)])
        if was_rough and step.beta >= _CLOSE_BETA:  # no draw on the rough nodes enters the answer
            calls, halves = calls + _count(halves), _fresh(step, execute)
            continue
        proposals = (*older.proposals, (step.proposal, runs_wanted * _RUN))
        runs = execute([_RunTask(step, index, proposals) for index in range(runs_wanted)])
        ln_density = np.logaddexp(older.draws.ln_density, math.log(runs_wanted * _RUN) + ln_density)
        work_left -= runs_wanted * _RUN * step.work
        halves = newer, Half(proposals, joined([older.draws._replace(ln_density=ln_density), *runs]))
    return Sampled(step, halves, calls, work_left)


def _fresh(step: Step, execute: Execute) -> Halves:
    """Draw both halves from this step's proposal."""
    proposals = ((step.proposal, _LEAST_RUNS * _RUN),)
    runs = execute([_RunTask(step, index, proposals) for index in range(2 * _LEAST_RUNS)])
    return Half(proposals, joined(runs[::2])), Half(proposals, joined(runs[1::2]))


def _count(halves: Halves) -> int:
    return sum(len(each.draws.points) for each in halves)


def _runs_wanted(wanted: float, halves: Halves, beta: float) -> int:
    draws = joined([each.draws for each in halves])
    if not np.isfinite(draws.ln_posterior).any():
        return 0
    if beta == 1 and distinct_count(evidence_of(draws).weights) >= _SPARE * wanted:
        return 0
    return max(_LEAST_RUNS, round(_GROWTH * len(draws.points) / _RUN))


@dataclass(frozen=True)
class _FitTask:
    last: Step
    half: Half
    others: Floats  # the other half's points, at which the new proposal's density is wanted
    outliers: Floats  # of both halves

    def perform(self, workspace: Workspace[RefinementPlan]) -> tuple[Step, Floats]:
        plan, last, draws = workspace.plan, self.last, self.half.draws
        rng, beta = plan.generator("fit", last.round), self.half.highest_beta(last.beta, _FITTED_POINTS)
        wanted = max(_FITTED_POINTS, round(_FLATTENING * math.sqrt(len(draws.points))))
        weights, nodes = self.half.softened(beta, wanted), last.nodes
        prior, is_turned = plan.refined_prior, last.proposal.prefers_image(draws.points)
        # Of each point and its mirror image, the fit takes the one on the side that is already covered.
        points = np.where(is_turned[:, None], prior.mirror, 1) * draws.points
        proposal = fit_proposal(rng, points, weights, prior.ridges, prior.mirror).also_around(self.outliers)
        if last.beta < _CLOSE_BETA <= beta:
            tests = [
                draws.ln_posterior.argmax(),
                *rng.choice(len(weights), TEST_BINARIES, p=weights / weights.sum()),
            ]
            fineness = _TIDAL_FINENESS if plan.waveform.has_tides else 1.0
            nodes = nodes_around(plan, draws.points[tests], draws.extras[tests[0]], fineness * plan.snr)
            nodes = replace(nodes, loudest_s=loudest_times(plan, draws.extras))
        latest = slice(-self.half.proposals[-1][1], None)
        variance = np.average(draws.extras[latest, VARIANCE], weights=weights[latest] + 1e-300)
        effort = np.clip(math.sqrt(variance * max(beta, 0.3) / _VARIANCE), 0.7, 1.5)
        seen = of_images(draws.extras[:, VIEW], is_turned)
        views = tuple(enclose(rng, seen, weights) for _ in range(_VIEW_FITS))
        count = int(np.clip(last.draws * effort, LEAST_DRAWS, _MOST_DRAWS))
        step = Step(last.round + 1, beta, last.guess, proposal, nodes, count, views)
        return step, proposal.ln_density(self.others)


@dataclass(frozen=True)
class _RunTask:
    step: Step
    index: int
    proposals: tuple[tuple[Proposal, int], ...]  # of its half, this round's included

    def perform(self, workspace: Workspace[RefinementPlan]) -> TemperedDraws:
        plan, step = workspace.plan, self.step
        rng = plan.generator("run", step.round, self.index)
        points = step.proposal.draw(rng, _RUN)
        binaries, ln_prior = plan.refined_prior.transform(points)
        ln_l, extras = workspace.shared(LikelihoodAt(step.nodes)).estimate(
            binaries, rng, step.draws, step.views
        )
        ln_densities = step.guess.ln_density(points), ln_summed_density(self.proposals, points)
        return TemperedDraws(points, ln_prior + ln_l, *ln_densities, extras)
