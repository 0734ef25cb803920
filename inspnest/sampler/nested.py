"""One seeded run of nested sampling, for one likelihood or for several that share their draws.

The run surveys the prior and then descends in stages. Each serves the likelihood whose evidence is least
certain: a bound is fitted to the highest contour that still holds `live_points`, and is drawn from. Once
most of the error lies outside that contour, the peak has been found, and bounds are fitted to the posterior.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.sampler.bounds import Bound, Cube, enclose
from inspnest.sampler.draws import Run, draw, merge
from inspnest.sampler.problem import Problem

_SURVEY = 6  # first draws, for each live point, unless they are given
_FIRST_SURVEY = 4  # of them come before any look at what was found
_STAGE = 2.5  # draws, for each live point
_EQUALLED = 8  # the heaviest points of a posterior, which would otherwise shrink its bound onto themselves
_BEST_POINTS, _ROOMS, _CLEAR_LEAD = 30, 3.0, 10.0
RUN_CALLS = 400  # the most in one run, beyond its survey, for each live point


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
        return self.error * math.exp(min(max(self.ln_floor - run.evidence.ln_z, 0.0), 10.0))


def sample(
    problem: Problem,
    rng: np.random.Generator,
    *,
    live_points: int,
    goals: Sequence[Goal],
    survey: int | None = None,
    ln_unmistakable: float = math.inf,
    compared: int = 1,
    hints: Sequence[Bound] = (),
    most_calls: int | None = None,
    may_go_on: Callable[[], bool] = lambda: True,
) -> Run:
    """Sample until each likelihood's evidence meets its goal, or `most_calls` are spent after the survey.

    `survey` is the number of first draws from the whole prior; fewer do, once the first likelihood leads the
    first `compared` and has passed `ln_unmistakable`. `hints` are regions known to be worth a visit.
    The caller can end the run by `may_go_on`.
    """
    cube, survey = Cube(problem.dimensions), survey or _SURVEY * live_points
    run = draw(problem, rng, cube, min(survey, _FIRST_SURVEY * live_points))
    while run.calls < survey and run.ln_l.max() < max(ln_unmistakable, run.ln_ls[:, :compared].max()):
        run = merge([run, draw(problem, rng, cube, min(run.calls, survey - run.calls))])
    stage, last_call = round(_STAGE * live_points), run.calls + (most_calls or RUN_CALLS * live_points)
    run = merge([run, *(draw(problem, rng, hint, stage) for hint in hints)])
    while run.calls < last_call and may_go_on():
        wanting = [
            (each.evidence.error / wanted, each)
            for column, goal in enumerate(goals)
            if (each := run.of(column)).evidence.error > (wanted := goal.wanted_error(each))
        ]
        if not wanting:
            break
        worst = max(wanting, key=lambda each: each[0])[1]
        volumes = _contour(worst, live_points)
        squares = worst.evidence.weights**2
        if not squares.any():
            bound: Bound = cube
        elif squares[volumes > 0].sum() > 0.5 * squares.sum():
            bound = enclose(rng, run.points, volumes)
        else:
            bound = posterior_bound(rng, worst)
        run = merge([run, draw(problem, rng, bound, max(stage, run.calls // 16))])
    return run


def _contour(run: Run, live_points: int) -> Floats:
    """Return the volume that each point stands for, in the highest contour with so many effective points."""
    order = np.argsort(-run.ln_l)
    volumes = 1 / run.density[order]
    is_enough = np.cumsum(volumes) ** 2 >= live_points * np.cumsum(volumes**2)
    lowest = run.ln_l[order[np.argmax(is_enough) if is_enough.any() else -1]]
    # On a plateau there is no such contour, and what rises above it must do.
    is_above = run.ln_l > lowest
    return (is_above if is_above.sum() > 4 * run.points.shape[1] else run.ln_l >= lowest) / run.density


def posterior_bound(rng: np.random.Generator, run: Run) -> Bound:
    weights = run.evidence.weights
    count = _EQUALLED + 2 * run.points.shape[1]
    if np.count_nonzero(weights) <= count:
        return Cube(run.points.shape[1])
    return enclose(rng, run.points, np.minimum(weights, np.partition(weights, -count)[-count]))


def plan_probes(
    rng: np.random.Generator, wanted: Sequence[tuple[Run, float]], size: int, most: int
) -> list[tuple[Bound, int]]:
    """Return bounds, and how many probes of `size` draws each needs, to bring each evidence to its error.

    The runs are the columns of one. A probe for any of them also serves the others, as far as they overlap.
    """
    density, added = wanted[0][0].density, np.zeros(wanted[0][0].calls)
    squares = np.array([run.evidence.weights**2 for run, _ in wanted])
    squares *= [[(run.evidence.error / error) ** 2] for run, error in wanted] / squares.sum(
        axis=1, keepdims=True
    )
    bounds: dict[int, tuple[Bound, Floats]] = {}
    counts: Counter[int] = Counter()
    while counts.total() < most and (excess := squares @ (density / (density + added))).max() > 1:
        if (worst := int(excess.argmax())) not in bounds:
            bound = posterior_bound(rng, wanted[worst][0])
            bounds[worst] = bound, size * bound.density(wanted[worst][0].points)
        counts[worst] += 1
        added += bounds[worst][1]
    return [(bounds[each][0], count) for each, count in counts.items()]


def room_to_climb(ln_l: Floats) -> float:
    """Return the spread of the best points' ln L, which near a peak exceeds what is left to gain."""
    best = np.sort(ln_l)[-_BEST_POINTS:]
    return float(best[-1] - best[0])
