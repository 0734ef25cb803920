"""The integral over binaries with precession and higher modes, which starts from the aligned ones' fit."""

import math
from dataclasses import replace

import numpy as np

from inspnest.conditioning.horizon import horizon_mpc
from inspnest.conditioning.plan import Plan
from inspnest.evidence.hypothesis import CLEAR_LN_B
from inspnest.evidence.precessing_runs import PrecessingRuns
from inspnest.evidence.precessing_sampling import (
    NEXT_BOUND,
    Outline,
    PrecessingProbeTask,
    PrecessingRunTask,
    ViewTuning,
)
from inspnest.evidence.probes import PROBE_CALLS, in_tasks
from inspnest.evidence.sampling import draw_sources
from inspnest.evidence.signal_runs import FinishedRun, SignalRuns
from inspnest.evidence.tasks import Execute, generator
from inspnest.model.harmonics import ALIGNED
from inspnest.model.priors import chirp_mass_of
from inspnest.model.source import likeliest_source
from inspnest.precessing.draws import PrecessingDraws
from inspnest.precessing.heterodyne import choose_nodes
from inspnest.sampler.bounds import Bound, Cube, enclose
from inspnest.sampler.draws import Run, merge
from inspnest.sampler.fitting import tempered_weights
from inspnest.sampler.nested import Goal, Wanted, improve

_SAMPLES = 200  # of the aligned binaries
_TEST_BINARIES, _HOPELESS = 12, 4  # by which nodes are chosen; and those that need not be resolved
_TEST_SPREAD = 0.3  # in ln(chirp mass)
_ROUGH_SNR = 0.15  # of the network's: the likelihood need be no finer than for so faint a signal
_REACH_S = 0.1  # from the aligned fit's arrival time
_MASS_SPREAD, _SPIN_SPREAD = 0.25, 0.3  # of ln(total mass) and the spins, about those of the aligned binaries
_NEAR_BATCHES = 4  # of a run's first draws lie there, for one from the whole prior
_ROUNDS, _SHARE = 2, 0.6  # of the budget that is left, for a round's runs
_GROWTH = 0.1


def integrate_precessing(
    plan: Plan, aligned: SignalRuns, goal: Goal, posterior_error: float, execute: Execute
) -> PrecessingRuns:
    """If the runs disagree, or the probes found what they missed, further runs are told of every peak.

    The posterior gets its error only if the evidence comes near its competitor's.
    """
    outline, near = _start(plan, aligned)
    count, budget, draws = plan.sampler.runs, outline.most_calls(plan), outline.draws
    rng = generator(plan, "precessing bounds", plan.detectors)

    def wanted(run: Run) -> list[float]:
        is_likely = run.evidence.ln_z > goal.ln_competitor - CLEAR_LN_B
        return [goal.wanted_error(run), posterior_error if is_likely else math.inf]

    firsts = (Cube(draws.all_dimensions), 1), (near, _NEAR_BATCHES)
    earlier: list[Run] = []
    finished: list[FinishedRun] = []
    for number in range(_ROUNDS):
        peaks = tuple((NEXT_BOUND(rng, each), _NEAR_BATCHES) for each in earlier)
        most_calls = _SHARE * (budget - sum(each.calls for each in earlier)) / count
        tasks = [
            PrecessingRunTask(outline, goal, number, index, firsts + peaks, most_calls)
            for index in range(count)
        ]
        runs, tunings = zip(*execute(tasks), strict=True)
        finished += [FinishedRun(number, plan.sampler.live_points, run) for run in runs]
        earlier = [_probed(plan, outline, number, merge([*earlier, *runs]), tunings[0], wanted, execute)]
        found = PrecessingRuns(
            goal,
            earlier[0],
            tuple(finished),
            draws,
            is_reported=False,
            outline=outline,
            ln_aligned=aligned.factor.value,
            has_holes=any(each.holes for each in plan.segments),
        )
        if not found.wants_runs or earlier[0].calls >= budget:
            break
    return found


def _probed(
    plan: Plan,
    outline: Outline,
    number: int,
    merged: Run,
    tuning: ViewTuning,
    wanted: Wanted,
    execute: Execute,
) -> Run:
    def next_bound(rng: np.random.Generator, run: Run) -> Bound:
        nonlocal tuning
        tuning = tuning.after(rng, run)
        return NEXT_BOUND(rng, run)

    return improve(
        merged,
        generator(plan, "precessing probes", plan.detectors, number),
        in_tasks(execute, lambda index, bound: PrecessingProbeTask(outline, number, index, bound, tuning)),
        wanted,
        next_bound=next_bound,
        size=PROBE_CALLS,
        growth=_GROWTH,
        may_go_on=lambda run: run.calls < outline.most_calls(plan),
    )


def _start(plan: Plan, aligned: SignalRuns) -> tuple[Outline, Bound]:
    """Return the likelihood's outline, and a bound around the masses and spins that may fit."""
    rng, population = generator(plan, "precessing start", plan.detectors), plan.population
    sources = draw_sources(plan, aligned.merged, rng, _SAMPLES, fills_horizon=population.fills_horizon)
    best = likeliest_source(sources)
    prior = replace(plan.limits, spin_max=population.spin_max, spin_distribution="uniform")
    if population.fills_horizon:
        prior = replace(prior, distance=(prior.distance[0], horizon_mpc(plan.segments, plan.waveform, prior)))
    skies = tuple(zip(sources["ra"].tolist(), sources["dec"].tolist(), strict=True))
    outline = Outline(prior, tuple(plan.optimal_snrs(best).values()), skies)
    own, draws = outline.plan_for(plan), outline.draws

    tests = draws.whole(rng.random((_TEST_BINARIES, draws.all_dimensions)))
    scales = chirp_mass_of(best.binary[None]) / chirp_mass_of(tests)
    tests[:, :2] *= (scales * np.exp(_TEST_SPREAD * rng.standard_normal(len(tests))))[:, None]
    tests[0] = 0
    tests[0, ALIGNED] = best.binary
    arrivals_s = best.geocent_time - own.gps_time + np.array([best.projection(name)[1] for name in own.names])
    nodes, middle_s = (
        choose_nodes(own, tests, arrivals_s, _ROUGH_SNR * own.snr, ignored=_HOPELESS),
        arrivals_s[own.snrs.argmax()],
    )

    nodes = replace(nodes, loudest_s=(middle_s - _REACH_S, middle_s + _REACH_S))
    return replace(outline, nodes=nodes), _near(rng, aligned, draws)


def _near(rng: np.random.Generator, aligned: SignalRuns, draws: PrecessingDraws) -> Bound:
    """Templates that fit poorly still measure the total mass roughly, but say little of the mass ratio."""
    run = aligned.merged
    assert isinstance(run, Run)
    weights, points = tempered_weights(run, _SAMPLES), rng.random((_SAMPLES, draws.all_dimensions))
    fair = aligned.guided.transform(run.points[rng.choice(run.calls, _SAMPLES, p=weights / weights.sum())])
    ratios, (heavier, faster) = draws.ratios.quantile(points[:, 1]), rng.standard_normal((2, _SAMPLES))
    mass_1 = fair[:, :2].sum(axis=1) * np.exp(_MASS_SPREAD * heavier) / (1 + ratios)
    spins = fair[:, 2] + _SPIN_SPREAD * faster
    known = [0, 2][: draws.dimensions // 2]
    points[:, known] = draws.locate(np.column_stack([mass_1, ratios * mass_1, spins, spins]))[:, known]
    return enclose(rng, points, np.ones(_SAMPLES))
