"""The rounds of a refinement: one task fits a proposal, and then seeded tasks draw from it side by side.

The burn-in tempers from the first guess to the posterior. Its draws help to fit every later proposal, but do
not enter the answer, since they are on rough nodes and were fitted to.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.evidence.tasks import Execute, Workspace
from inspnest.precessing.heterodyne import Nodes
from inspnest.precessing.likelihood import LEAST_DRAWS, VARIANCE, VIEW, LikelihoodAt
from inspnest.precessing.views import of_images
from inspnest.refinement.mode_search import search_effort
from inspnest.refinement.plan import RefinementPlan
from inspnest.refinement.prior import PHASING
from inspnest.refinement.ranges import Ranges, levelled, parts_with_evidence, undivided
from inspnest.refinement.start import BURN_IN_SNR, find_start, loudest_times, nodes_around
from inspnest.sampler.bounds import Bound, enclose
from inspnest.sampler.mixture import COARSE, FINE
from inspnest.sampler.proposal import Proposal, fit_proposal
from inspnest.sampler.tempering import (
    Pool,
    Proposals,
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
_FOR_OUTLIERS = 0.2  # of that, in addition
_FIXED_WORK, _NODES_A_WORK, _DRAWS_A_WORK = 0.3, 100, 1000  # of one waveform, which is usually about 1
_FITTED_POINTS = (300, 120)  # the least effective number, with no mode search and after a full one
_FLATTENING = 5.0  # or that times the root of the draws
_LAST_BETA = 0.9  # beyond which the target is so like the posterior that it is taken for it
_CLOSE_BETA = 0.3  # at which the burn-in's nodes are chosen again
_TAIL, _TYPICAL_TESTS = 0.01, 12  # a share of the posterior; and binaries, by which nodes are chosen
_KEPT_POINTS = 2000  # of the burn-in, by their weight
_TIDAL_FINENESS = 4.0  # a tidal merger is sharp, and may lie where no tested binary has its own
_MOST_DRAWS, _VARIANCE = 1024, 0.16  # of the views for a waveform, and of its estimate
_VIEW_FITS = ((COARSE,) * 3, (FINE,) * 2)  # while the least draws suffice, and once they do not
_SPARE = 1.03  # of the effective samples, for those beyond the prior that answers


@dataclass(frozen=True)
class Step:
    """What the tasks of one round share."""

    round: int
    beta: float
    guess: Proposals  # after the burn-in, all of its proposals
    proposal: Proposal
    nodes: Nodes
    draws: int
    views: tuple[Bound, ...]
    ranges: Ranges  # of chirp mass, which the burn-in covers equally

    @property
    def work(self) -> float:
        return _FIXED_WORK + len(self.nodes.frequencies_hz) / _NODES_A_WORK + self.draws / _DRAWS_A_WORK


class Sampled(NamedTuple):
    """One independent run, as far as it has gone."""

    step: Step
    burn_in: TemperedDraws
    halves: tuple[Pool, Pool]
    dropped_calls: int  # of the mode search and the burn-in
    work_left: float
    earlier: tuple[tuple[int, float], ...] = ()  # the number of draws, and ln Z, before each round

    @property
    def calls(self) -> int:
        return self.dropped_calls + sum(len(each.draws.points) for each in self.halves)

    @property
    def draws(self) -> TemperedDraws:
        return joined([each.draws for each in self.halves])

    @property
    def ln_z(self) -> float:
        return evidence_of(self.draws, len(self.halves)).ln_z

    @property
    def rise(self) -> float:
        """Return what ln Z has gained since it had about half of the draws.

        While new peaks keep turning up it rises, by more than the scatter of the weights shows.
        """
        total = len(self.draws.points)
        halfway = [ln_z for count, ln_z in self.earlier if total / 3 <= count <= 2 * total / 3]
        return self.ln_z - float(np.median(halfway)) if halfway else 0.0


def begin(plan: RefinementPlan, execute: Execute) -> Sampled:
    """Search for the modes, burn in, and draw the first round of both halves."""
    start, work_left = find_start(plan, execute), _MOST_WORK * max(1.0, plan.effective_samples / 500)
    step = Step(0, 0.0, ((start.guess, 1),), start.guess, start.nodes, LEAST_DRAWS, start.views, start.ranges)
    (pool,) = _new_pools(step, 1, execute)
    while np.isfinite(pool.draws.ln_posterior).any():
        heavy = outliers(pool.draws).points[: 0 if step.beta < _CLOSE_BETA else None]
        ((step, ln_density),) = execute([_FitTask(step, pool, heavy, pool.draws.points, work_left <= 0)])
        if step.beta == 1 or work_left <= 0:
            break
        runs = _runs_after(pool.draws)
        pool, work_left = _grown(pool, step, ln_density, runs, execute), work_left - runs * _RUN * step.work
    step = replace(step, guess=pool.proposals)
    one, other = _new_pools(step, 2, execute)
    calls = start.calls + len(pool.draws.points)
    return Sampled(step, pool.heaviest(_KEPT_POINTS), (one, other), calls, work_left)


def sample(run: Sampled, wanted: float, execute: Execute) -> Sampled:
    """Go on until the run can give `wanted` distinct samples, or has used up its work.

    An outlying weight spoils all the rest until a further round has drawn around it, so more work is allowed.
    """
    while np.isfinite((draws := run.draws).ln_posterior).any():
        evidence = evidence_of(draws, len(run.halves))
        heavy, ln_needed = outliers(draws)
        work_left = run.work_left + bool(len(heavy)) * _FOR_OUTLIERS * _MOST_WORK
        if work_left <= 0 or distinct_count(evidence.weights) >= _SPARE * wanted:
            break
        (older, newer), runs = run.halves, _runs_after(draws)
        ln_least = ln_needed - math.log(runs * _RUN)
        fit = _FitTask(run.step, newer, heavy, older.draws.points, burn_in=run.burn_in, ln_least=ln_least)
        ((step, ln_density),) = execute([fit])
        halves = newer, _grown(older, step, ln_density, runs, execute)
        work_left, now = run.work_left - runs * _RUN * step.work, (len(draws.points), evidence.ln_z)
        run = run._replace(step=step, halves=halves, work_left=work_left, earlier=(*run.earlier, now))
    return run


def _runs_after(draws: TemperedDraws) -> int:
    return max(_LEAST_RUNS, round(_GROWTH * len(draws.points) / _RUN))


def _new_pools(step: Step, count: int, execute: Execute) -> list[Pool]:
    proposals = ((step.proposal, _LEAST_RUNS * _RUN),)
    runs = execute([_RunTask(step, index, proposals) for index in range(count * _LEAST_RUNS)])
    return [Pool(proposals, joined(runs[first::count])) for first in range(count)]


def _grown(pool: Pool, step: Step, ln_density: Floats, runs: int, execute: Execute) -> Pool:
    """Add a round. `ln_density` is its proposal's, at the pool's points."""
    proposals = (*pool.proposals, (step.proposal, runs * _RUN))
    drawn = execute([_RunTask(step, index, proposals) for index in range(runs)])
    ln_summed = np.logaddexp(pool.draws.ln_density, math.log(runs * _RUN) + ln_density)
    return Pool(proposals, joined([pool.draws._replace(ln_density=ln_summed), *drawn]))


@dataclass(frozen=True)
class _FitTask:
    last: Step
    pool: Pool
    outliers: Floats
    others: Floats  # the points at which the new proposal's density is wanted
    must_end: bool = False  # the burn-in, wherever it has come to
    burn_in: TemperedDraws | None = None  # if it has ended
    ln_least: Floats | float = -math.inf  # of the new proposal's density at the outliers

    def perform(self, workspace: Workspace[RefinementPlan]) -> tuple[Step, Floats]:
        plan, last = workspace.plan, self.last
        pool = self.pool if self.burn_in is None else self.pool.after(self.burn_in)
        rng, draws = plan.generator("fit", last.round), pool.draws
        parts, beta = undivided(draws), last.beta
        if self.burn_in is None:
            parts = parts_with_evidence(plan.refined_prior, draws, last.ranges, plan.first_ratio)
        least = float(np.interp(search_effort(plan), (0, 1), _FITTED_POINTS))
        if beta < 1:
            beta = min(pool.part(rows).highest_beta(beta, share * least) for rows, share in parts)
            beta = 1.0 if beta > _LAST_BETA else beta
        wanted = max(least, _FLATTENING * math.sqrt(len(draws.points)))
        weights, nodes = levelled(pool, parts, beta, wanted), last.nodes
        prior, is_turned = plan.refined_prior, last.proposal.prefers_image(draws.points)
        # Of each point and its mirror image, the fit takes the one on the side that is already covered.
        points = np.where(is_turned[:, None], prior.mirror, 1) * draws.points
        proposal = fit_proposal(rng, points, weights, prior.ridges, prior.mirror)
        proposal = proposal.also_around(self.outliers, self.ln_least)
        if self.must_end or last.beta < beta == 1:
            nodes = _nodes_for(plan, rng, draws, weights, 1.0)
        elif last.round and last.beta < _CLOSE_BETA <= beta:
            nodes = _nodes_for(plan, rng, draws, levelled(pool, parts, 1.0, _TYPICAL_TESTS), BURN_IN_SNR)
        latest = slice(-pool.proposals[-1][1], None)
        variance = np.average(draws.extras[latest, VARIANCE], weights=weights[latest] + 1e-300)
        effort = np.clip(math.sqrt(variance * max(beta, 0.3) / _VARIANCE), 0.7, 1.5)
        seen = of_images(draws.extras[:, VIEW], is_turned)
        count = int(np.clip(last.draws * effort, LEAST_DRAWS, _MOST_DRAWS))
        views = tuple(enclose(rng, seen, weights, each) for each in _VIEW_FITS[count > LEAST_DRAWS])
        step = Step(last.round + 1, beta, last.guess, proposal, nodes, count, views, last.ranges)
        return step, proposal.ln_density(self.others)


def _nodes_for(
    plan: RefinementPlan, rng: np.random.Generator, draws: TemperedDraws, weights: Floats, fineness: float
) -> Nodes:
    """A minor mode may need more nodes than the main one, so each tail of the phasing is tested too."""
    shares = weights / weights.sum()
    orders = np.argsort(draws.points[:, PHASING], axis=0).T
    tails = [each[np.cumsum(shares[each]).searchsorted([_TAIL, 1 - _TAIL])] for each in orders]
    tests = np.hstack(
        [draws.ln_posterior.argmax(), *tails, rng.choice(len(shares), _TYPICAL_TESTS, p=shares)]
    )
    snr = fineness * plan.snr * (_TIDAL_FINENESS if plan.waveform.has_tides else 1.0)
    nodes = nodes_around(plan, draws.points[tests], draws.extras[tests[0]], snr)
    return replace(nodes, loudest_s=loudest_times(plan, draws.extras))


@dataclass(frozen=True)
class _RunTask:
    step: Step
    index: int
    proposals: Proposals  # of its pool, this round's included

    def perform(self, workspace: Workspace[RefinementPlan]) -> TemperedDraws:
        plan, step = workspace.plan, self.step
        rng = plan.generator("run", step.round, self.index)
        points = step.proposal.draw(rng, _RUN)
        binaries, ln_prior = plan.refined_prior.transform(points)
        ln_l, extras = workspace.shared(LikelihoodAt(step.nodes)).estimate(
            binaries, rng, step.draws, step.views
        )
        ln_densities = ln_summed_density(step.guess, points), ln_summed_density(self.proposals, points)
        return TemperedDraws(points, ln_prior + ln_l, *ln_densities, extras)
