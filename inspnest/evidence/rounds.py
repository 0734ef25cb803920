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
from inspnest.evidence.probes import PROBE_CALLS, PROBE_GROWTH, in_tasks
from inspnest.evidence.sampling import (
    Goals,
    ProbeTask,
    RunTask,
    WalkTask,
    budget_of,
    hint_from,
    in_a_contour,
    subsets_of,
    work,
)
from inspnest.evidence.signal_runs import FinishedRun, SignalRuns
from inspnest.evidence.tasks import Execute, generator
from inspnest.sampler.bounds import Bound
from inspnest.sampler.draws import Run, merge
from inspnest.sampler.fitting import InContour
from inspnest.sampler.nested import Goal, improve
from inspnest.sampler.walk import Walk, merge_walks

Integrated = dict[BinaryHypothesis, SignalRuns]

_SHARED_ROUNDS, _WALK_ROUNDS = 3, (0, 2)
_SHARE = 0.6  # of the budget that is left, for a round; and of that, for its runs
# A posterior that may be published needs more points than its evidence: this share of the accuracy, but no
# more than would give this error, or about 600 effective samples.
_FOR_A_POSTERIOR, _ENOUGH_FOR_A_POSTERIOR = 0.75, 0.045
_OF_COHERENCE = 1.4  # the error of ln B_coh,inc, over the accuracy


def shared_rounds(
    plan: Plan, goals: Goals, known: tuple[Bound, ...], execute: Execute, first_round: int = 0
) -> Integrated:
    """The `known` bounds hold peaks. `first_round` keeps the random streams apart from earlier runs'."""
    found: Integrated = {}
    finished: list[FinishedRun] = []
    earlier: list[Run] = []
    left = budget_of(plan)
    for turn, number in enumerate(range(first_round, first_round + _SHARED_ROUNDS)):
        rng, live_points = generator(plan, "hint", plan.detectors, number), plan.sampler.live_points * 2**turn
        peaks = [each for each in found.values() if each.is_reported or each.wants_runs]
        hints = known + tuple(hint for each in peaks for hint in hint_from(each.merged, rng))
        runs, merged, spent = _round(plan, goals, number, live_points, hints, earlier, _SHARE * left, execute)
        left -= spent
        finished += [FinishedRun(number, live_points, run) for run in runs]
        earlier = [merged]
        found = {
            each: SignalRuns(
                goal,
                merged.of(column),
                tuple(one.of(column) for one in finished),
                plan.guided,
                subsets_of(goals).index(each.detectors),
                is_reported=isinstance(each, Signal),
                troubles=found[each].troubles_so_far if found else (),
            )
            for column, (each, goal) in enumerate(goals.items())
        }
        if left <= 0 or not any(each.wants_runs for each in found.values()):
            break
    return found


def one_round(plan: Plan, goals: Goals, known: tuple[Bound, ...], execute: Execute) -> Run:
    """Return merged runs and probes, for a posterior whose peak is `known` already."""
    return _round(plan, goals, 0, plan.sampler.live_points, known, [], budget_of(plan), execute)[1]


def _round(
    plan: Plan,
    goals: Goals,
    number: int,
    live_points: int,
    hints: tuple[Bound, ...],
    earlier: list[Run],
    budget: float,
    execute: Execute,
) -> tuple[Sequence[Run], Run, float]:
    """Return new runs, their merger with the earlier ones and with probes, and what that spent."""
    count = plan.sampler.runs
    tasks = [
        RunTask(goals, number, index, live_points, _SHARE * budget / count, hints) for index in range(count)
    ]
    runs, tunings = zip(*execute(tasks), strict=True)
    # A survey is as large as its limits call for, so it does not count.
    most_work = sum(work(plan, each) for each in earlier) + budget + count * plan.survey * live_points
    merged = improve(
        merge([*earlier, *runs]),
        generator(plan, "bounds", plan.detectors, number),
        in_tasks(
            execute, lambda index, bound: ProbeTask(goals, number, index, bound, PROBE_CALLS, tunings[0])
        ),
        lambda run: _wanted_errors(plan, goals, run),
        next_bound=InContour(in_a_contour(live_points), plan.guided.ridge),
        size=PROBE_CALLS,
        growth=PROBE_GROWTH,
        may_go_on=lambda run: work(plan, run) < most_work,
    )
    return runs, merged, max(0.0, budget - most_work + work(plan, merged))


def _wanted_errors(plan: Plan, goals: Goals, merged: Run) -> list[float]:
    """Return the error wanted of each evidence: its goal, or less if ln B_coh,inc needs that."""
    runs = {
        each: run for column, each in enumerate(goals) if (run := merged.of(column)).evidence.weights.any()
    }
    wanted = {each: goals[each].wanted_error(run) for each, run in runs.items()}
    paper = [
        each for each in runs if isinstance(each, Signal) and wanted[each] == goals[each].error < math.inf
    ]
    # The fewest calls are needed if each error goes as the root of what it is now.
    errors = {each: runs[each].evidence.error or plan.sampler.accuracy for each in paper}
    network = Signal(plan.detectors)
    terms = [((1 if each == network else -1) * errors[each] ** -0.5, runs[each]) for each in paper]
    variance = max(sum(a * b * one.covariance(other) for a, one in terms for b, other in terms), 1e-12)
    for each in paper:
        share = min(1.0, _OF_COHERENCE * math.sqrt(errors[each] / variance))
        if each == network and plan.purpose == "posterior" and runs[each].evidence.ln_z > CLEAR_LN_B:
            share = min(share, max(_FOR_A_POSTERIOR, _ENOUGH_FOR_A_POSTERIOR / plan.sampler.accuracy))
        wanted[each] *= share
    return [wanted.get(each, math.inf) for each in goals]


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
            found[each] = SignalRuns(Goal(math.inf), merged, runs, plan.guided, troubles=troubles)
        every = {
            each.detectors: one.merged
            for each, one in (known | found).items()
            if isinstance(one.merged, Walk)
        }
        for missed in found.keys() & map(Signal, missed_peaks(plan, every)):
            found[missed] = replace(found[missed], has_missed=True)
    return found
