"""One seeded run of nested sampling, for one likelihood or for several that share their draws.

The run surveys the prior and then descends in stages. Each serves the likelihood whose evidence is least
certain: a bound is fitted to its best points (`fitting.py`), and is drawn from.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.sampler.bounds import Bound, Cube
from inspnest.sampler.draws import Run, draw, merge
from inspnest.sampler.fitting import InContour, NextBound
from inspnest.sampler.problem import Problem

# For each live point: first draws, a batch, and the most after those.
_SURVEY, _STAGE, _RUN_CALLS = 6, 2.5, 400
RUN_GROWTH = 1 / 16
_NEAR_ENOUGH = 1.05
_ONE_POINT = 0.7  # a larger error says only that one point has most of the weight, and the peak may be unseen
_BEST_POINTS, _ROOMS, _CLEAR_LEAD = 30, 3.0, 10.0


class Goal(NamedTuple):
    """The precision that a caller wants of one evidence."""

    error: float  # of ln Z
    ln_competitor: float = -math.inf  # an evidence that lies far below this one is negligible
    error_if_negligible: float = math.inf
    ln_floor: float = -math.inf  # below this, the error is a share of it, and not of the evidence itself

    def is_negligible(self, run: Run) -> bool:
        """Say if the evidence lies far below its competitor, even if the run has yet to reach its peak."""
        return run.evidence.ln_z + _CLEAR_LEAD + _ROOMS * room_to_climb(run.ln_l) < self.ln_competitor

    def wanted_error(self, run: Run) -> float:
        if self.is_negligible(run):
            return max(self.error, self.error_if_negligible)
        if not run.evidence.weights.any():
            return self.error
        error = min(self.error, _ONE_POINT) if self.error < math.inf else self.error
        return error * math.exp(min(max(self.ln_floor - run.evidence.ln_z, 0.0), 10.0))


Wanted = Callable[[Run], Sequence[float]]  # the error wanted of each likelihood's evidence, given the draws
Batches = Sequence[tuple[Bound, int]]  # how many points to draw from each bound


def survey(
    problem: Problem,
    rng: np.random.Generator,
    run: Run,
    most: int,
    has_found: Callable[[Run], bool],
) -> Run:
    """Add draws from the whole prior, until the run `has_found` what is sought."""
    cube = Cube(problem.dimensions)
    while run.calls < most and not has_found(run):
        run = merge([run, draw(problem, rng, cube, min(run.calls, most - run.calls))])
    return run


def improve(
    run: Run,
    rng: np.random.Generator,
    draw_all: Callable[[Batches], Sequence[Run]],
    wanted: Wanted,
    *,
    next_bound: NextBound,
    size: int,
    growth: float,
    may_go_on: Callable[[Run], bool],
) -> Run:
    """Add draws where they most lower the errors, until each is as wanted or the caller's budget is spent.

    This is the one stopping rule, of a run and of merged runs. A step adds batches of `size` draws, and no
    more of them than the share `growth` of the draws so far.
    """
    while may_go_on(run):
        columns = [(run.of(column), error) for column, error in enumerate(wanted(run))]
        if not (wanting := [each for each in columns if each[0].evidence.error > _NEAR_ENOUGH * each[1]]):
            break
        batches = _allot(rng, wanting, next_bound, size, max(1, int(growth * run.calls / size)))
        run = merge([run, *draw_all(batches)])
    return run


def sample(
    problem: Problem,
    rng: np.random.Generator,
    *,
    live_points: int,
    error: float,
    ln_competitor: float = -math.inf,
) -> Run:
    """Return one run on a problem that has one likelihood. The last two are as in a `Goal`."""
    first = _SURVEY * live_points
    return improve(
        draw(problem, rng, Cube(problem.dimensions), first),
        rng,
        lambda batches: [draw(problem, rng, *each) for each in batches],
        lambda run: [Goal(error, ln_competitor).wanted_error(run)],
        next_bound=InContour(live_points),
        size=round(_STAGE * live_points),
        growth=RUN_GROWTH,
        may_go_on=lambda run: run.calls < first + _RUN_CALLS * live_points,
    )


def _allot(
    rng: np.random.Generator,
    wanting: Sequence[tuple[Run, float]],
    next_bound: NextBound,
    size: int,
    most: int,
) -> Batches:
    """Give each batch to the evidence that is then furthest from its error.

    The runs are the columns of one. A batch for any of them also serves the others, as far as they overlap.
    """
    run = wanting[0][0]
    if not all(each.evidence.weights.any() for each, _ in wanting):
        return [(Cube(run.points.shape[1]), most * size)]
    squares = np.array([each.evidence.weights**2 for each, _ in wanting])
    squares *= [[(each.evidence.error / error) ** 2] for each, error in wanting] / squares.sum(
        axis=1, keepdims=True
    )
    bounds: dict[int, Bound] = {}
    densities: dict[int, Floats] = {}
    counts: Counter[int] = Counter()
    added = np.zeros(run.calls)
    while (excess := squares @ (run.density / (run.density + added))).max() > 1:
        if (worst := int(excess.argmax())) not in bounds:
            bounds[worst] = next_bound(rng, wanting[worst][0])
        counts[worst] += 1
        if counts.total() == most:
            break
        if worst not in densities:
            densities[worst] = size * bounds[worst].density(run.points)
        added += densities[worst]
    return [(bounds[each], count * size) for each, count in counts.items()]


def room_to_climb(ln_l: Floats) -> float:
    """Return the spread of the best points' ln L, which near a peak exceeds what is left to gain."""
    best = np.sort(ln_l)[-_BEST_POINTS:]
    return float(best[-1] - best[0])
