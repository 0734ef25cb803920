"""A whole follow-up, wherever its tasks are done."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from inspnest.data import simulation
from inspnest.errors import InspnestError
from inspnest.followup.conclude import conclude
from inspnest.followup.plan import Observation, Plan, load_data, make_plan
from inspnest.followup.review import Review
from inspnest.followup.run import Outcome, Runner, Task, one_thread
from inspnest.likelihood.distance import distance_prior
from inspnest.model.profiles import every_prior
from inspnest.result import Result, blank_result, to_json
from inspnest.settings import AnalysisSettings, SamplerSettings, Settings
from inspnest.trigger import Trigger

# Given a plan, returns what does a round of its tasks and yields their outcomes in any order.
Executor = Callable[[Plan], Callable[[list[Task]], Iterable[Outcome]]]
Progress = Callable[[int, int], None]  # told the tasks done and the tasks known so far

_log = logging.getLogger(__name__)


def in_this_process(plan: Plan) -> Callable[[list[Task]], Iterator[Outcome]]:
    runner = Runner(plan)
    return lambda tasks: (Outcome(task, runner.run(task)) for task in tasks)


def _unwatched(done: int, known: int) -> None:
    """Tell nobody of the progress."""


def follow_up(
    trigger: Trigger,
    settings: Settings,
    executor: Executor = in_this_process,
    progress: Progress = _unwatched,
) -> Result:
    """Read the trigger's data and analyse them. Whatever goes wrong gives a `failed` result."""
    try:
        return analyse_data(trigger, settings, load_data(trigger, settings), executor, progress)
    except InspnestError as error:
        return blank_result(trigger, "failed", str(error))
    except Exception as error:
        _log.exception("internal error on trigger %r", trigger.id)
        return blank_result(trigger, "failed", f"internal error: {type(error).__name__}: {error}")


def analyse_data(
    trigger: Trigger,
    settings: Settings,
    data: dict[str, Observation],
    executor: Executor = in_this_process,
    progress: Progress = _unwatched,
) -> Result:
    """Plan, do every round of tasks, and conclude."""
    wall_start, cpu_start = time.perf_counter(), time.thread_time()
    done: list[Outcome] = []
    with one_thread():
        plan = make_plan(trigger, settings, data)
        review, execute = Review(plan), executor(plan)
        while tasks := review.next_tasks():
            before = len(done)
            progress(before, before + len(tasks))
            for outcome in execute(tasks):
                done.append(outcome)
                progress(len(done), before + len(tasks))
            review.record(done[before:])
        result = conclude(plan, review.tallies)
    cpu_s = time.thread_time() - cpu_start + sum(outcome.remote_cpu_s for outcome in done)
    result["cost"] = {"wall_s": round(time.perf_counter() - wall_start, 3), "cpu_s": round(cpu_s, 3)}
    to_json(result)  # a NaN must fail here, and not where the result is stored
    return result


def build_tables(settings: Settings) -> None:
    """Build the distance table of every mass class, for a process that will meet them all."""
    for prior in every_prior(settings):
        distance_prior(prior.distance, prior.distance_distribution)


def warm_up(settings: Settings) -> None:
    """Compile the kernels, or load them from the cache, by analysing a trifle of simulated noise."""
    spectrum, rng = simulation.design_spectrum(), np.random.default_rng(0)
    trigger = Trigger(id="warm-up", gps_time=1e9 + 4, detectors=("H1",))
    trifle = Settings(
        analysis=AnalysisSettings(profile=settings.analysis.profile, duration=4.0, f_low=100.0, f_high=200.0),
        prior=settings.prior.model_copy(update={"chirp_mass": (5.0, 6.0), "mass_ratio": (0.5, 1.0)}),
        sampler=SamplerSettings(runs=1, live_points=10, accuracy=1.0),
    )
    analyse_data(
        trigger, trifle, {"H1": (simulation.add_noise(simulation.silence(1e9, 8.0), spectrum, rng), spectrum)}
    )
