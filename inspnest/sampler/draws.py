"""Every point that a run evaluated, and the evidence that they give together.

Importance nested sampling (Feroz et al., arXiv:1306.2144) keeps the rejected draws too. A point's
weight is its likelihood over the summed density of all the bounds, whichever of them it came from.
So where one run found a peak and another did not, their merger still counts the peak once, in full.
And a point that was drawn for one likelihood serves every other that was evaluated there.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats, Integers
from inspnest.sampler.bounds import Bound
from inspnest.sampler.chain import Chain, EvidenceEstimate
from inspnest.sampler.problem import LN_ZERO, Problem

_LIVE_SHARE = 0.6  # of a contour's effective number of draws are live points of the chain
_CONTOUR_STEP = 0.9  # of the points above one contour of the chain, lie above the next
_FEWEST_LIVE = 20
# On an error. Rare heavy weights are mostly unseen, and a run stops as soon as its error looks small.
_MARGIN = 1.12


class Batch(NamedTuple):
    """So many points were drawn from one bound."""

    bound: Bound
    trials: int
    size: int


@dataclass(frozen=True)
class Run:
    """One seeded run, or several merged. The arrays have a row for each point, batch after batch."""

    batches: tuple[Batch, ...]
    points: Floats  # in the unit cube
    ln_ls: Floats  # a column for each likelihood
    extras: Floats  # whatever else the likelihoods returned
    marks: Floats  # uniform numbers, which say who joins the chain
    density: Floats  # the expected number of draws per unit volume
    column: int = 0  # the likelihood that the rest of this class speaks of

    _columns: dict[int, "Run"] = field(default_factory=dict, repr=False, compare=False)

    def of(self, column: int) -> "Run":
        if column not in self._columns:
            self._columns[column] = replace(self, column=column, _columns={})
        return self._columns[column]

    @property
    def ln_l(self) -> Floats:
        return self.ln_ls[:, self.column]

    @property
    def calls(self) -> int:
        return len(self.points)

    @cached_property
    def evidence(self) -> EvidenceEstimate:
        if (top := self.ln_l.max()) <= LN_ZERO:
            return EvidenceEstimate(-math.inf, math.inf, np.zeros(self.calls))
        weights = np.exp(np.maximum(self.ln_l - top, -300.0)) * (self.ln_l > LN_ZERO) / self.density
        total = weights.sum()
        weights /= total
        return EvidenceEstimate(
            float(top + np.log(total)), math.sqrt(max(self._covariance(weights, weights), 0)), weights
        )

    def covariance(self, other: "Run") -> float:
        """Return that of two ln Z, which is zero unless they come from the same draws."""
        if self.points is not other.points:
            return 0.0
        return self._covariance(self.evidence.weights, other.evidence.weights)

    def _covariance(self, weights: Floats, others: Floats) -> float:
        """Each batch's number of trials is fixed, so the spread between batches adds no variance."""
        firsts = np.cumsum([0, *(batch.size for batch in self.batches[:-1])])
        products = np.add.reduceat(weights, firsts) * np.add.reduceat(others, firsts)
        return _MARGIN**2 * float(
            weights @ others - np.sum(products / [batch.trials for batch in self.batches])
        )

    def chain(self) -> Chain:
        """Return classical nested samples: the draws, resampled to lie evenly inside each contour.

        Most are kept once or not at all, and a few, from a contour's thinnest parts, more than once.
        """
        order = np.argsort(-self.ln_l, kind="stable")
        ln_l, volumes, marks = self.ln_l[order], 1 / self.density[order], self.marks[order]
        born: list[Integers] = []
        ln_birth, kept = [], np.zeros(self.calls, dtype=int)
        contour, inside = -math.inf, self.calls
        while inside >= _FEWEST_LIVE or not born:
            own = volumes[:inside]
            per_volume = _LIVE_SHARE * own.sum() / (own @ own)
            new = np.maximum(np.ceil(per_volume * own - marks[:inside]).astype(int) - kept[:inside], 0)
            kept[:inside] += new
            born.append(np.repeat(np.arange(inside), new))
            ln_birth.append(np.full(len(born[-1]), contour))
            contour = ln_l[int(_CONTOUR_STEP * inside)]
            inside = int(np.count_nonzero(ln_l > contour))
        rows = np.concatenate(born)
        return Chain(self.points[order[rows]], ln_l[rows], np.concatenate(ln_birth))


def draw(problem: Problem, rng: np.random.Generator, bound: Bound, count: int) -> Run:
    """Evaluate points of one bound. Unless that is the whole prior, they are for merging with a run."""
    points, trials = bound.draw(rng, count)
    ln_ls, extras = problem.evaluate(points, rng)
    batch, density = Batch(bound, trials, count), trials * bound.density(points)
    return Run((batch,), points, ln_ls.reshape(count, -1), extras, rng.random(count), density)


def pool(runs: Sequence[Run]) -> Run:
    """Merge what `draw` gave for one and the same bound, which needs no density worked out again."""
    trials = sum(run.batches[0].trials for run in runs)
    batch = Batch(runs[0].batches[0].bound, trials, sum(run.calls for run in runs))
    return _joined(
        runs, (batch,), np.concatenate([run.density * trials / run.batches[0].trials for run in runs])
    )


def merge(runs: Iterable[Run]) -> Run:
    """Merge runs of any sizes on one problem."""
    runs = list(runs)
    points, density = (np.concatenate([getattr(run, key) for run in runs]) for key in ("points", "density"))
    owners = np.repeat(np.arange(len(runs)), [run.calls for run in runs])
    for owner, run in enumerate(runs if len(runs) > 1 else ()):
        others = points[owners != owner]
        density[owners != owner] += sum(batch.trials * batch.bound.density(others) for batch in run.batches)
    return _joined(runs, tuple(batch for run in runs for batch in run.batches), density)


def _joined(runs: Sequence[Run], batches: tuple[Batch, ...], density: Floats) -> Run:
    points, ln_ls, extras, marks = (
        np.concatenate([getattr(run, key) for run in runs]) for key in ("points", "ln_ls", "extras", "marks")
    )
    return Run(batches, points, ln_ls, extras, marks, density)
