"""The mode search: optimisers that look for better fits than the first stage's.

A loud source that is seen edge-on, or that has unequal masses, may lie far from the best aligned template, on
a narrow peak that tempering would miss. So each optimiser runs CMA-ES (Hansen, arXiv:1604.00772) within its
own range of mass ratio and viewing angle. Each goes on for as long as it rises fast enough to take the lead.
"""

import copy
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from inspnest.common.arrays import Floats
from inspnest.evidence.tasks import Execute, Workspace
from inspnest.precessing.heterodyne import Nodes
from inspnest.precessing.likelihood import LEAST_DRAWS, LN_L, VIEW, LikelihoodAt
from inspnest.refinement.plan import RefinementPlan
from inspnest.refinement.prior import RATIO, SIGHT
from inspnest.sampler.bounds import Bound, enclose
from inspnest.sampler.proposal import Proposal

_FAINT_SNR, _LOUD_SNR = 11.0, 22.0  # between which the generations rise from none to all
WORTH_PURSUING, _FAR_OFF = 6.0, 15.0  # gains in ln L

_SIGHT_EDGES = (0.36, 0.64, 0.88, 1)  # shares of the prior; the rest are mirror images of these
_FIRST_RANGES, _LATER_RANGES = 4, 2  # of the mass ratio, in the first pass and in any others
_STAGES = (5, 10, *[12] * 10)  # their generations
_FORESEEN = (2.0, 3.0)  # times an optimiser's last gain, that it may yet make; the second is if far off
_WORTH_A_STAGE = 4.0  # in ln L
_POPULATION = 24
_FIRST_STEP = 0.7  # of the guess's spread
_REMEMBERED = 3  # generations, to whose better half an optimiser's views are fitted, once in as many


@dataclass(frozen=True)
class Optimiser:
    number: int
    lowest: Floats  # shares of the prior, of the mass ratio and the line of sight
    highest: Floats
    strategy: Any = None
    found: tuple[tuple[Floats, Floats, Floats], ...] = ()  # each generation's points, ln L and extras
    earlier_ln_l: float = -math.inf  # its best before the last stage

    @property
    def best_ln_l(self) -> float:
        """Return how well its best sources fit, however narrow their peak."""
        return float(np.sort(np.concatenate([extras[:, LN_L] for _, _, extras in self.found]))[-3:].mean())

    @property
    def calls(self) -> int:
        return sum(len(points) for points, _, _ in self.found)

    def best_source(self, plan: RefinementPlan) -> tuple[Floats, Floats]:
        """Return the binary with the most evidence, and its extras."""
        points, ln_l, extras = findings([self])
        return plan.refined_prior.transform(points[None, ln_l.argmax()])[0][0], extras[ln_l.argmax()]

    def may_reach(self, ln_l: float, foreseen: float) -> bool:
        return self.best_ln_l + foreseen * (self.best_ln_l - self.earlier_ln_l) > ln_l


def search_effort(plan: RefinementPlan) -> float:
    """Return from 0 to 1. A faint source has no narrow modes, and nor has one that is like a template."""
    if plan.waveform.has_tides or not (plan.has_precession or plan.waveform.has_higher_modes):
        return 0.0
    return float(np.interp(plan.snr, (_FAINT_SNR, _LOUD_SNR), (0, 1)))


def is_far_off(plan: RefinementPlan, best_ln_l: float) -> bool:
    """Say if so good a fit shows that the first stage's is far from the source."""
    return best_ln_l > plan.best_ln_l + _FAR_OFF


def search_once(
    plan: RefinementPlan,
    execute: Execute,
    guess: Proposal,
    nodes: Nodes,
    ratios: tuple[float, float],
    first: int,
    to_beat: float = -math.inf,
) -> list[Optimiser]:
    """Return optimisers numbered from `first`, best first. `ratios` are quantiles of the mass ratio.

    `to_beat` is the ln L of an earlier pass, if only a better one is of use.
    """
    ratio_edges = np.linspace(*ratios, 1 + (_LATER_RANGES if first else _FIRST_RANGES))
    ranges = itertools.product(itertools.pairwise(ratio_edges), itertools.pairwise(_SIGHT_EDGES))
    optimisers = [Optimiser(number, *np.transpose(each)) for number, each in enumerate(ranges, first)]
    rising, stopped = optimisers, list[Optimiser]()
    for generations in _STAGES:
        count = max(2, round(search_effort(plan) * generations))
        optimisers = ranked(
            [*execute([OptimiseTask(guess, nodes, each, count) for each in rising]), *stopped]
        )
        best_ln_l = max(optimisers[0].best_ln_l, to_beat)
        if not (plan.leaves_power or plan.glitch_power) and best_ln_l < plan.best_ln_l + WORTH_PURSUING:
            break
        rising, stopped, foreseen = [], [], _FORESEEN[is_far_off(plan, best_ln_l)]
        for each in optimisers:
            (rising if each.may_reach(best_ln_l + _WORTH_A_STAGE, foreseen) else stopped).append(each)
        if not rising:
            break
    return [replace(each, strategy=None) for each in optimisers]


def findings(optimisers: Sequence[Optimiser]) -> tuple[Floats, Floats, Floats]:
    """Return all of their points, with the ln L and extras of each."""
    points, ln_l, extras = map(
        np.concatenate, zip(*(each for one in optimisers for each in one.found), strict=True)
    )
    return points, ln_l, extras


def ranked(optimisers: list[Optimiser]) -> list[Optimiser]:
    return sorted(optimisers, key=lambda each: -each.best_ln_l)


@dataclass(frozen=True)
class OptimiseTask:
    guess: Proposal
    nodes: Nodes
    optimiser: Optimiser
    generations: int

    def perform(self, workspace: Workspace[RefinementPlan]) -> Optimiser:
        plan, optimiser, guess = workspace.plan, self.optimiser, self.guess
        likelihood = workspace.shared(LikelihoodAt(self.nodes))
        rng = plan.generator("scout", optimiser.number, len(optimiser.found))
        straight = guess.straightened(guess.draw(rng, 500))
        centre, spread = np.median(straight, axis=0), straight.std(axis=0)
        centre[3:], spread[3:], centre[RATIO], spread[RATIO] = 0, 1, 0, 1
        # What has come through Ray is read-only.
        strategy, found = (
            copy.deepcopy(optimiser.strategy) or _new_strategy(len(centre)),
            list(optimiser.found),
        )
        strategy.reseed_rng(int(rng.integers(2**32)))
        for generation in range(self.generations):
            if not generation % _REMEMBERED:
                views = _views(rng, found[-_REMEMBERED:])
            steps = np.array([strategy.ask() for _ in range(_POPULATION)])
            straight = centre + spread * steps
            shares = optimiser.lowest + (optimiser.highest - optimiser.lowest) * ndtr(
                steps[:, [RATIO, SIGHT]]
            )
            straight[:, [RATIO, SIGHT]] = ndtri(np.clip(shares, 1e-6, 1 - 1e-6))
            points = guess.bent(straight)
            binaries = plan.refined_prior.transform(points)[0]
            ln_l, extras = likelihood.estimate(binaries, rng, LEAST_DRAWS, views)
            costs = np.sum(steps[:, 1:] ** 2, axis=1) / 2 - np.maximum(ln_l, -1e9)
            strategy.tell(list(zip(steps, costs, strict=True)))
            found.append((points, ln_l, extras))
        earlier_ln_l = optimiser.best_ln_l if optimiser.found else -math.inf
        return replace(optimiser, strategy=strategy, found=tuple(found), earlier_ln_l=earlier_ln_l)


def _new_strategy(dimensions: int) -> Any:
    from cmaes import CMA

    return CMA(np.zeros(dimensions), _FIRST_STEP, population_size=_POPULATION)


def _views(rng: np.random.Generator, found: list[tuple[Floats, Floats, Floats]]) -> list[Bound]:
    if len(found) < _REMEMBERED:
        return []
    _, ln_l, extras = map(np.concatenate, zip(*found, strict=True))
    return [enclose(rng, extras[:, VIEW], 1.0 * (ln_l >= np.median(ln_l)))]
