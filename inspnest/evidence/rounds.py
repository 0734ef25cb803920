"""Rounds of tasks on the hypotheses of one signal, until their evidences are accurate and their runs agree.

By default each run serves every hypothesis, so a peak that any of them found is in the evidences of all.
The runs find the peaks and weigh them roughly. Probes of the merged posteriors, which are many and short,
then bring each evidence to its accuracy. If runs disagree, or the probes found what they missed, more and
larger runs follow, which are told of every known peak.

The paper's sampler has runs of its own for each hypothesis. They are checked against each other's fits, and
added to once.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

from inspnest.conditioning.plan import Plan
from inspnest.evidence.binaries import BinaryHypothesis, Signal
from inspnest.evidence.hypothesis import CLEAR_LN_B
from inspnest.evidence.misses import missed_peaks
from inspnest.evidence.sampling import Goals, ProbeTask, RunTask, WalkTask, draw_budget, hint_from, subsets_of
from inspnest.evidence.signal_runs import FinishedRun, SignalRuns
from inspnest.evidence.tasks import Execute, generator
from inspnest.likelihood.marginalised import Tuning
from inspnest.sampler.bounds import Bound
from inspnest.sampler.draws import Run, merge, pool
from inspnest.sampler.nested import RUN_CALLS, Goal, plan_probes
from inspnest.sampler.walk import Walk, merge_walks

Integrated = dict[BinaryHypothesis, SignalRuns]

_SHARED_ROUNDS, _WALK_ROUNDS = 3, (0, 2)
_PROBE_CALLS = 192
_RUNS_SHARE = 0.6  # of the budget of draws that is left; the probes get the rest
# Over the square of the accuracy: the calls beyond which a larger error will do, and the most.
_USUAL_CALLS, _MOST_CALLS = 12, 40
_FOR_A_POSTERIOR = 0.75  # of the accuracy: one that may be published needs more points than its evidence
_OF_COHERENCE = 1.4  # the error of ln B_coh,inc, over the accuracy
_NEAR_ENOUGH = 1.05


def shared_rounds(
    plan: Plan, goals: Goals, known: tuple[Bound, ...], execute: Execute, first_round: int = 0
) -> Integrated:
    """The `known` bounds hold peaks. `first_round` keeps the random streams apart from earlier runs'."""
    found: Integrated = {}
    finished: list[FinishedRun] = []
    earlier: list[Run] = []
    draws_left = draw_budget(plan)
    for turn, number in enumerate(range(first_round, first_round + _SHARED_ROUNDS)):
        rng, live_points = generator(plan, "hint", plan.detectors, number), plan.sampler.live_points * 2**turn
        peaks = [each for each in found.values() if each.is_reported or each.wants_runs]
        hints = known + tuple(hint for each in peaks for hint in hint_from(each.merged, rng))
        each_draws = _RUNS_SHARE * draws_left / plan.sampler.runs
        runs, tunings, draws = zip(
            *execute(
                [
                    RunTask(goals, number, index, live_points, each_draws, hints)
                    for index in range(plan.sampler.runs)
                ]
            ),
            strict=True,
        )
        finished += [FinishedRun(number, live_points, run) for run in runs]
        before, draws_left = merge([*earlier, *runs]), draws_left - sum(draws)
        merged = _probe(plan, goals, before, tunings[0], draws_left / tunings[0].draws_per_template, execute)
        draws_left -= (merged.calls - before.calls) * tunings[0].draws_per_template
        earlier = [merged]
        found = {
            each: SignalRuns(
                goal,
                merged.of(column),
                tuple(one.of(column) for one in finished),
                plan.binary_prior,
                subsets_of(goals).index(each.detectors),
                is_reported=isinstance(each, Signal),
                troubles=found[each].troubles_so_far if found else (),
            )
            for column, (each, goal) in enumerate(goals.items())
        }
        if draws_left < (1 - _RUNS_SHARE) * draw_budget(plan) or not any(
            each.wants_runs for each in found.values()
        ):
            break
    return found


def one_round(
    plan: Plan,
    hypothesis: BinaryHypothesis,
    goal: Goal,
    known: tuple[Bound, ...],
    most_calls: int,
    execute: Execute,
) -> Run:
    """Return runs and probes of at most so many calls each, for a posterior whose peak is `known` already."""
    goals, count = {hypothesis: goal}, plan.sampler.runs
    each_draws = _RUNS_SHARE * draw_budget(plan) / count
    tasks = [
        RunTask(goals, 0, index, plan.sampler.live_points, each_draws, known, most_calls // count)
        for index in range(count)
    ]
    runs, tunings, draws = zip(*execute(tasks), strict=True)
    affordable = (draw_budget(plan) - sum(draws)) / tunings[0].draws_per_template
    return _probe(plan, goals, merge(runs), tunings[0], min(most_calls, affordable), execute)


def _probe(plan: Plan, goals: Goals, merged: Run, tuning: Tuning, most_calls: float, execute: Execute) -> Run:
    """Add draws from the posteriors. A round at most doubles them, so its bounds are well fitted.

    The odds need less precision than a threshold on B_coh,inc does, so for them a hard case is given less.
    """
    sampler, first_call = plan.sampler, merged.calls
    most_calls, usual_calls = min(most_calls, RUN_CALLS * sampler.live_points * sampler.runs), math.inf
    if not plan.wants_precise_factors:
        most_calls, usual_calls = (
            min(most_calls, _MOST_CALLS / sampler.accuracy**2),
            _USUAL_CALLS / sampler.accuracy**2,
        )
    while (spent := merged.calls - first_call) < most_calls:
        slack = math.sqrt(max(1.0, spent / usual_calls))
        wanted = [(run, slack * error) for run, error in _wanted_errors(plan, goals, merged)]
        if all(run.evidence.error <= _NEAR_ENOUGH * error for run, error in wanted):
            break
        most = math.ceil(min(merged.calls, most_calls - spent, most_calls / 4) / _PROBE_CALLS)
        probes = plan_probes(
            generator(plan, "bounds", plan.detectors, merged.calls), wanted, _PROBE_CALLS, most
        )
        bounds = enumerate(bound for bound, count in probes for _ in range(count))
        runs = iter(execute([ProbeTask(goals, merged.calls, *each, _PROBE_CALLS, tuning) for each in bounds]))
        merged = merge([merged, *(pool(list(itertools.islice(runs, count))) for _, count in probes)])
    return merged


def _wanted_errors(plan: Plan, goals: Goals, merged: Run) -> list[tuple[Run, float]]:
    """Return the error wanted of each evidence: its goal, or less if ln B_coh,inc needs that."""
    runs = {
        each: run for column, each in enumerate(goals) if (run := merged.of(column)).evidence.weights.any()
    }
    wanted = {each: goals[each].wanted_error(run) for each, run in runs.items()}
    paper = [each for each in runs if isinstance(each, Signal) and wanted[each] == goals[each].error]
    # The fewest calls are needed if each error goes as the root of what it is now.
    errors = {each: runs[each].evidence.error or plan.sampler.accuracy for each in paper}
    network = Signal(plan.detectors)
    terms = [((1 if each == network else -1) * errors[each] ** -0.5, runs[each]) for each in paper]
    variance = max(sum(a * b * one.covariance(other) for a, one in terms for b, other in terms), 1e-12)
    for each in paper:
        share = min(1.0, _OF_COHERENCE * math.sqrt(errors[each] / variance))
        if each == network and plan.wants_posterior and runs[each].evidence.ln_z > CLEAR_LN_B:
            share = min(share, _FOR_A_POSTERIOR)
        wanted[each] *= share
    return [(runs[each], error) for each, error in wanted.items() if error < math.inf]


def walk_rounds(plan: Plan, hypotheses: Sequence[Signal], known: Integrated, execute: Execute) -> Integrated:
    found: Integrated = {}
    for turn, number in enumerate(_WALK_ROUNDS if hypotheses else ()):
        wanted = [each for each in hypotheses if each not in found or found[each].wants_runs]
        live_points, count = plan.sampler.live_points * 2**turn, plan.sampler.runs
        tasks = [
            WalkTask(each.detectors, number, index, live_points) for each in wanted for index in range(count)
        ]
        walks = iter(execute(tasks))
        for each in wanted:
            runs = found[each].runs if turn else ()
            runs += tuple(FinishedRun(number, live_points, walk) for walk in itertools.islice(walks, count))
            merged = merge_walks(one.run for one in runs if isinstance(one.run, Walk))
            troubles = found[each].troubles_so_far if turn else ()
            found[each] = SignalRuns(Goal(math.inf), merged, runs, plan.binary_prior, troubles=troubles)
        every = {
            each.detectors: one.merged
            for each, one in (known | found).items()
            if isinstance(one.merged, Walk)
        }
        for missed in found.keys() & map(Signal, missed_peaks(plan, every)):
            found[missed] = replace(found[missed], has_missed=True)
    return found
