"""The bound from which a run draws next, given its draws so far."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.sampler.bounds import Bound, Chart, Cube, enclose
from inspnest.sampler.draws import Run
from inspnest.sampler.mixture import SPLIT
from inspnest.sampler.problem import LN_ZERO

_EQUALLED = 8  # the heaviest points of a posterior, which would otherwise shrink its bound onto themselves
_BETAS = 0.8 ** np.arange(48)

NextBound = Callable[[np.random.Generator, Run], Bound]


@dataclass(frozen=True)
class InContour:
    """Around the highest contour that holds `live_points`; or the posterior, once most error lies outside."""

    live_points: int
    chart: Chart | None = None

    def __call__(self, rng: np.random.Generator, run: Run) -> Bound:
        volumes, squares = _contour(run, self.live_points), run.evidence.weights**2
        if squares[volumes > 0].sum() > 0.5 * squares.sum():
            return enclose(rng, run.points, volumes, chart=self.chart)
        return posterior_bound(rng, run, self.chart)


@dataclass(frozen=True)
class Tempered:
    """Around the tempered posterior. In many dimensions it descends faster than contours do."""

    live_points: int

    def __call__(self, rng: np.random.Generator, run: Run) -> Bound:
        return enclose(rng, run.points, tempered_weights(run, self.live_points), SPLIT)


def tempered_weights(run: Run, count: int) -> Floats:
    """Return those of the highest power of the likelihood that leaves so many effective points.

    Half as many of the heaviest are lowered to one weight.
    """
    is_positive, equalled = run.ln_l > LN_ZERO, count // 2
    if np.count_nonzero(is_positive) <= count:
        return 1 / run.density
    for beta in _BETAS:
        weights = np.exp(np.maximum(beta * (run.ln_l - run.ln_l.max()), -300.0)) * is_positive / run.density
        weights = np.minimum(weights, np.partition(weights, -equalled)[-equalled])
        if weights.sum() ** 2 >= count * (weights @ weights):
            break
    return weights / weights.max()


def _contour(run: Run, live_points: int) -> Floats:
    """Return the volume that each point stands for, in the highest contour with so many effective points."""
    order = np.argsort(-run.ln_l)
    volumes = 1 / run.density[order]
    is_enough = np.cumsum(volumes) ** 2 >= live_points * np.cumsum(volumes**2)
    lowest = run.ln_l[order[np.argmax(is_enough) if is_enough.any() else -1]]
    # On a plateau there is no such contour, and what rises above it must do.
    is_above = run.ln_l > lowest
    return (is_above if is_above.sum() > 4 * run.points.shape[1] else run.ln_l >= lowest) / run.density


def posterior_bound(rng: np.random.Generator, run: Run, chart: Chart | None = None) -> Bound:
    weights = run.evidence.weights
    count = _EQUALLED + 2 * run.points.shape[1]
    if np.count_nonzero(weights) <= count:
        return Cube(run.points.shape[1])
    return enclose(rng, run.points, np.minimum(weights, np.partition(weights, -count)[-count]), chart=chart)
