"""Integrating the hypotheses of one binary, each to the precision that its use calls for."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from inspnest.conditioning.plan import Plan
from inspnest.evidence.binaries import BinaryHypothesis, BinaryLikeGlitch, PopulationSignal, Signal
from inspnest.evidence.glitch import Glitch
from inspnest.evidence.hypothesis import Found
from inspnest.evidence.rounds import shared_rounds, walk_rounds
from inspnest.evidence.sampling import Goals, hint_from
from inspnest.evidence.signal_runs import SignalRuns
from inspnest.evidence.tasks import Execute, generator
from inspnest.sampler.bounds import Bound
from inspnest.sampler.nested import Goal

# Errors, over the sampler's accuracy.
_OF_POPULATION, _OF_BINARY_LIKE = 1.5, 3.0
# Beside a glitch, the paper's evidences get this error, which keeps that of ln B_coh,inc under 1. The cost
# grows with the glitch's SNR, so beyond this one they are left as they stand.
_BESIDE_GLITCH, _LOUDEST_SNR = 0.35, 55.0
_LN_FAINT = 0.0  # a smaller evidence adds little to that of the sources outside the plan's limits


def integrate(plan: Plan, found: Found, execute: Execute) -> Found:
    singles = [(name,) for name in plan.detectors]
    paper = map(Signal, [plan.detectors, *singles])
    of_odds = [PopulationSignal(plan.detectors), *map(BinaryLikeGlitch, singles)]
    return integrate_these([*paper, *of_odds], plan, found, execute)


def integrate_these(
    hypotheses: Sequence[BinaryHypothesis], plan: Plan, found: Found, execute: Execute
) -> Found:
    """The network's hypotheses of each kind come before those of one detector."""
    known = {each: runs_of(found, each) for each in hypotheses if each in found}
    goals: Goals = {each: _goal(plan, found, each) for each in hypotheses if each not in known}
    every = dict(known)
    if plan.sampler.method == "full":
        walked = [each for each in goals if isinstance(each, Signal)]
        every |= walk_rounds(plan, walked, known, execute)
        goals = {each: goal for each, goal in goals.items() if each not in walked}
    if goals:
        every |= shared_rounds(plan, goals, _hints(plan, known.values()), execute)
    return {each: every[each] for each in hypotheses}


def finish_negligible(plan: Plan, found: Found, execute: Execute) -> Found:
    """Go on to the usual precision with the runs that were left rough because glitches fitted far better."""
    paper = {each: runs_of(found, each) for each in found if isinstance(each, Signal)}
    if not (paper := {each: runs for each, runs in paper.items() if runs.is_negligible}):
        return {}
    goals: Goals = {each: Goal(plan.sampler.accuracy) for each in paper}
    return dict(shared_rounds(plan, goals, _hints(plan, paper.values()), execute, first_round=3).items())


def runs_of(found: Found, hypothesis: BinaryHypothesis) -> SignalRuns:
    runs = found[hypothesis]
    assert isinstance(runs, SignalRuns)
    return runs


def _hints(plan: Plan, known: Iterable[SignalRuns]) -> tuple[Bound, ...]:
    rng, peaks = generator(plan, "known", plan.detectors), (each for each in known if each.factor.value > 0)
    return tuple(hint for each in peaks if each.is_reported for hint in hint_from(each.merged, rng))


def _goal(plan: Plan, found: Found, hypothesis: BinaryHypothesis) -> Goal:
    accuracy, odds = plan.sampler.accuracy, plan.prior_odds
    glitches = {
        name: found[glitch].factor.value
        for name in hypothesis.detectors
        if (glitch := Glitch((name,))) in found
    }
    ln_competitor = sum(max(0.0, each) for each in glitches.values())
    if isinstance(hypothesis, Signal):
        if plan.purpose in ("rough odds", "odds"):  # they only point to peaks
            return Goal(math.inf, ln_competitor)
        if plan.wants_precise_factors or not glitches:
            return Goal(accuracy)
        is_loud = max(glitches.values()) > _LOUDEST_SNR**2 / 2
        return Goal(accuracy, ln_competitor, math.inf if is_loud else _BESIDE_GLITCH)
    ln_glitch_or_noise = sum(np.logaddexp(0, odds.glitch[name] + each) for name, each in glitches.items())
    if isinstance(hypothesis, BinaryLikeGlitch):
        ln_floor = ln_glitch_or_noise - hypothesis.ln_prior_odds(odds)
        return Goal(_OF_BINARY_LIKE * accuracy, ln_competitor, ln_floor=ln_floor)
    ln_floor = max(_LN_FAINT, odds.beside_glitch + ln_glitch_or_noise)
    return Goal(_OF_POPULATION * accuracy, ln_competitor, ln_floor=ln_floor)
