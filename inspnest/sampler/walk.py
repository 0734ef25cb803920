"""One seeded run of nested sampling by Markov chains (Veitch & Vecchio 2010, Sections III and IV).

The worst fifth of the live points die together, and as many chains start from survivors and take
their steps side by side, so that the likelihood is called in batches. A chain that never moved is
kept as it is: drawing it again would favour the places where chains move easily. Between
batches the steps are rescaled, as a covariance that spans several modes would leave chains stuck.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from inspnest.common.arrays import Floats, Integers
from inspnest.common.pausing import may_pause
from inspnest.sampler.chain import Chain, EvidenceEstimate, merge_chains
from inspnest.sampler.moves import FIRST_SCALE, Ensemble, Move, differential_step, student_step
from inspnest.sampler.problem import Problem

Moves = Sequence[tuple[float, Move]]  # each with its relative frequency; the first is a Student-t step

USUAL_MOVES: Moves = ((0.9, student_step), (0.1, differential_step))
_DYING_SHARE = 0.2
_LN_REMAINDER = -5.0  # the run ends when the best point, over all the volume left, would add this to Z
_LEAST_LN_VOLUME = -200.0
_WANTED_ACCEPTANCE = 0.2
_LARGEST_ERROR = 5.0  # of a run, beyond which it is simply lost


@dataclass(frozen=True)
class Walk:
    """The dead and final live points of one run, or of several merged."""

    nested: Chain
    extras: Floats
    ancestors: Integers  # which of the first live points each one descends from, numbered from 0
    calls: int
    parts: tuple["Walk", ...] = ()  # the runs, if it was merged

    @property
    def points(self) -> Floats:
        return self.nested.points

    @property
    def ln_l(self) -> Floats:
        return self.nested.ln_l

    @property
    def live_points(self) -> int:
        return int(np.isneginf(self.nested.ln_birth).sum())

    @cached_property
    def evidence(self) -> EvidenceEstimate:
        """The chain's own error assumes that every walk forgets its start. If not, families show it.

        The squares of the families' shares of Z add up to its relative variance, plus what the first
        draw and the random choice of starts contribute. If a share d dies in each batch, the second is
        1 − 2d times the chain's own variance.
        """
        if self.parts:
            return _mean_evidence(self.parts)
        ideal = self.nested.evidence()
        shares = np.bincount(self.ancestors, ideal.weights)
        variance = float(shares @ shares) - 1 / len(shares) - (1 - 2 * _DYING_SHARE) * ideal.error**2
        return replace(ideal, error=math.sqrt(max(ideal.error**2, variance)))

    def chain(self) -> Chain:
        return self.nested


def merge_walks(walks: Iterable[Walk]) -> Walk:
    parts = tuple(walks)
    chains, extras, ancestors, calls = zip(
        *((each.nested, each.extras, each.ancestors, each.calls) for each in parts), strict=True
    )
    return Walk(merge_chains(chains), np.concatenate(extras), np.concatenate(ancestors), sum(calls), parts)


def _mean_evidence(runs: Sequence[Walk]) -> EvidenceEstimate:
    """Each run's Z is unbiased however poorly its chains mix, and so is their mean.

    That holds as far as a step does not depend on the other live points, and so not for a dozen of them.

    The paper's merger, of sorting all the points together, nearly averages ln Z instead. That is low by half
    of a run's variance, however many runs there are. The error is the runs' own, or their scatter if more.
    """
    sizes = np.array([each.live_points for each in runs]) / sum(each.live_points for each in runs)
    ln_z, errors = np.array([(each.evidence.ln_z, each.evidence.error) for each in runs]).T
    ln_mean = float(logsumexp(ln_z, b=sizes))
    own = float(sizes**2 @ np.expm1(np.minimum(errors, _LARGEST_ERROR) ** 2))
    scatter = float(sizes @ (ln_z - sizes @ ln_z) ** 2 / (1 - sizes @ sizes)) if len(runs) > 1 else 0.0
    seen = float(sizes @ sizes) * math.expm1(min(scatter, _LARGEST_ERROR**2))
    shares = sizes * np.exp(ln_z - ln_mean)
    weights = np.concatenate(
        [share * each.evidence.weights for share, each in zip(shares, runs, strict=True)]
    )
    return EvidenceEstimate(ln_mean, math.sqrt(math.log1p(max(own, seen))), weights)


class _Points(NamedTuple):
    points: Floats
    ln_l: Floats
    extras: Floats
    ln_birth: Floats
    ancestors: Integers

    def take(self, chosen: np.ndarray) -> "_Points":
        return _Points(*(column[chosen] for column in self))


def _joined(parts: Iterable[_Points]) -> _Points:
    return _Points(*map(np.concatenate, zip(*parts, strict=True)))


def walk(
    problem: Problem, rng: np.random.Generator, *, live_points: int, steps: int, moves: Moves = USUAL_MOVES
) -> Walk:
    """Sample with N = `live_points`, replacing each dead point by the end of a chain of M = `steps`."""
    first = rng.random((live_points, problem.dimensions))
    live = _Points(
        first, *problem.evaluate(first, rng), np.full(live_points, -np.inf), np.arange(live_points)
    )
    dead = []
    calls, ln_volume, ln_z, scale = live_points, 0.0, -math.inf, FIRST_SCALE
    while live.ln_l.max() + ln_volume > ln_z + _LN_REMAINDER and ln_volume > _LEAST_LN_VOLUME:
        may_pause()
        live = live.take(np.argsort(live.ln_l, kind="stable"))
        threshold = live.ln_l[math.ceil(_DYING_SHARE * live_points) - 1]
        dying = int(np.searchsorted(live.ln_l, threshold, side="right"))
        if dying == live_points:  # all are on one plateau
            break
        ln_z = np.logaddexp(ln_z, logsumexp(live.ln_l[:dying]) + ln_volume - math.log(live_points))
        ln_volume += math.log1p(-dying / live_points)
        starts = np.resize(dying + rng.permutation(live_points - dying), dying)
        ensemble = Ensemble(np.delete(live.points, starts, axis=0), problem.circular, scale)
        new = live.take(starts)._replace(ln_birth=np.full(dying, threshold))
        spent, acceptance = _evolve(problem, rng, new, ensemble, moves, steps)
        calls, scale = calls + spent, min(1.0, scale * math.exp(3 * (acceptance - _WANTED_ACCEPTANCE)))
        dead.append(live.take(np.arange(dying)))
        live = _joined([live.take(np.arange(dying, live_points)), new])
    every = _joined([*dead, live])
    return Walk(Chain(every.points, every.ln_l, every.ln_birth), every.extras, every.ancestors, calls)


def _evolve(
    problem: Problem, rng: np.random.Generator, chains: _Points, ensemble: Ensemble, moves: Moves, steps: int
) -> tuple[int, float]:
    """Take Metropolis-Hastings steps in place. Return the likelihood calls, and the first move's acceptance.

    The prior is flat and the moves are symmetric, so a proposal is accepted if it is inside the cube
    and above the threshold.
    """
    shares, calls, accepted = np.array([share for share, _ in moves]), 0, np.zeros(len(moves))
    kinds = rng.choice(len(moves), steps, p=shares / shares.sum())
    for kind in kinds:
        proposed = moves[kind][1](rng, chains.points, ensemble)
        proposed[:, ensemble.circular] %= 1
        inside = np.flatnonzero((np.abs(proposed - 0.5) < 0.5).all(axis=1))
        if len(inside):
            ln_l, extras = problem.evaluate(proposed[inside], rng)
            above = ln_l > chains.ln_birth[0]
            moved = inside[above]
            chains.points[moved], chains.ln_l[moved] = proposed[moved], ln_l[above]
            chains.extras[moved] = extras[above]
            calls += len(inside)
            accepted[kind] += len(moved)
    tried = np.count_nonzero(kinds == 0) * len(chains.ln_l)
    return calls, accepted[0] / tried if tried else _WANTED_ACCEPTANCE
