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
from inspnest.sampler.fitting import Tempered, tempered_weights
from inspnest.sampler.nested import Goal, improve

_SAMPLES = 200  # of the aligned binaries
_TEST_BINARIES, _HOPELESS = 12, 4  # by which nodes are chosen; and at first, those that need not be resolved
_TEST_SPREAD = 0.3  # in ln(chirp mass)
# Of the network's SNR, in each round: the likelihood need be no finer than for so faint a signal.
_ROUGH_SNR, _FINE_SNR = 0.2, 0.7
_REACH_S = 0.1  # from the aligned fit's arrival time
_MASS_SPREAD, _SPIN_SPREAD = 0.25, 0.3  # of ln(total mass) and the spins, about those of the aligned binaries
_BATCHES = 4  # of a run's first draws lie where the source may be, for one from the whole prior
_SHARE = 0.6  # of the budget, for a round; and of that, for its runs
_GROWTH = 0.1
_AROUND_PEAKS = Tempered(120)  # with twice the points of a run's own bounds, to keep lesser peaks


def integrate_precessing(
    plan: Plan, aligned: SignalRuns, goal: Goal, posterior_error: float, execute: Execute
) -> PrecessingRuns:
    """A first round finds the peaks. If they are needed and may hold the source, a second weighs them afresh.

    The first one's evidence errs low: its likelihood is rough, and its bounds were fitted to its own draws.
    """
    has_holes = any(each.holes for each in plan.segments)

    def one_round(
        number: int, outline: Outline, first: Bound, tuning: ViewTuning, error: float
    ) -> tuple[PrecessingRuns, ViewTuning]:
        count, draws, most_calls = plan.sampler.runs, outline.draws, _SHARE * outline.most_calls(plan)
        firsts = (Cube(draws.all_dimensions), 1), (first, _BATCHES)
        tasks = [
            PrecessingRunTask(outline, goal, number, index, firsts, tuning, _SHARE * most_calls / count)
            for index in range(count)
        ]
        runs, (tuning, *_) = zip(*execute(tasks), strict=True)

        def next_bound(rng: np.random.Generator, run: Run) -> Bound:
            nonlocal tuning
            tuning = tuning.after(rng, run)
            return NEXT_BOUND(rng, run)

        merged = improve(
            merge(runs),
            generator(plan, "precessing probes", plan.detectors, number),
            in_tasks(
                execute, lambda index, bound: PrecessingProbeTask(outline, number, index, bound, tuning)
            ),
            lambda run: [goal.wanted_error(run), error],
            next_bound=next_bound,
            size=PROBE_CALLS,
            growth=_GROWTH,
            may_go_on=lambda run: run.calls < most_calls,
        )
        finished = tuple(FinishedRun(number, plan.sampler.live_points, run) for run in runs)
        return PrecessingRuns(
            goal,
            merged,
            finished,
            draws,
            is_reported=False,
            outline=outline,
            aligned=aligned,
            has_holes=has_holes,
        ), tuning

    rough, tuning = one_round(0, *_start(plan, aligned), ViewTuning(), math.inf)
    if not rough.is_needed or rough.factor.highest < goal.ln_competitor - CLEAR_LN_B:
        return rough
    rng = generator(plan, "precessing bounds", plan.detectors)
    peaks = _AROUND_PEAKS(rng, rough.run)
    fine, _ = one_round(1, _finer(plan, rough, rng), peaks, tuning, posterior_error)
    found = rough if fine.trouble and fine.run.evidence.ln_z < rough.run.evidence.ln_z else fine
    return replace(found, calls=rough.run.calls + fine.run.calls)


def _finer(plan: Plan, rough: PrecessingRuns, rng: np.random.Generator) -> Outline:
    """Choose the nodes again, for the binaries that were found."""
    run, outline = rough.run, rough.outline
    assert outline.nodes
    weights, own = tempered_weights(run, _SAMPLES), outline.plan_for(plan)
    rows = np.append(run.ln_l.argmax(), rng.choice(run.calls, _TEST_BINARIES, p=weights / weights.sum()))
    arrivals_s = np.array(outline.nodes.arrivals_s)
    snr = max(own.snr, float(np.linalg.norm(rough.snrs)))
    nodes = choose_nodes(own, outline.draws.whole(run.points[rows]), arrivals_s, _FINE_SNR * snr)
    return replace(outline, nodes=replace(nodes, loudest_s=outline.nodes.loudest_s))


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
    nodes = choose_nodes(own, tests, arrivals_s, _ROUGH_SNR * own.snr, ignored=_HOPELESS)
    middle_s = arrivals_s[own.snrs.argmax()]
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
