"""A whole follow-up, wherever its tasks are done."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from inspnest.data import simulation
from inspnest.errors import DataError, InputError, InspnestError
from inspnest.followup.conclude import Attempt, conclude
from inspnest.followup.findings import Findings, findings_of
from inspnest.followup.observation import Fetch, Observation, load_data
from inspnest.followup.plan import Choice, Hypothesis, Plan, make_plan
from inspnest.followup.retry import final_attempt, next_choice
from inspnest.followup.review import Review, Tally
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


class Work:
    """Does the rounds of reviews, and keeps count of their tasks and cost."""

    def __init__(self, executor: Executor = in_this_process, progress: Progress = _unwatched) -> None:
        self._executor, self._progress = executor, progress
        self._done, self._remote_cpu_s = 0, 0.0
        self._wall_start, self._cpu_start = time.perf_counter(), time.thread_time()

    def finish(self, review: Review) -> dict[Hypothesis, Tally]:
        execute = self._executor(review.plan)
        while tasks := review.next_tasks():
            known, outcomes = self._done + len(tasks), []
            self._progress(self._done, known)
            for outcome in execute(tasks):
                outcomes.append(outcome)
                self._done += 1
                self._remote_cpu_s += outcome.remote_cpu_s
                self._progress(self._done, known)
            review.record(outcomes)
        return review.tallies

    def cost(self) -> dict[str, float]:
        cpu_s = time.thread_time() - self._cpu_start + self._remote_cpu_s
        return {"wall_s": round(time.perf_counter() - self._wall_start, 3), "cpu_s": round(cpu_s, 3)}


def follow_up(
    trigger: Trigger,
    settings: Settings,
    executor: Executor = in_this_process,
    progress: Progress = _unwatched,
    fetch: Fetch | None = None,
    live: Fetch | None = None,
) -> Findings:
    """Read the trigger's data and analyse them. Whatever goes wrong gives a `failed` result."""
    try:
        data = load_data(trigger, settings, fetch, live)
        return findings_of(investigate(trigger, settings, data, Work(executor, progress)))
    except Exception as error:
        return Findings(failure(trigger, error))


def failure(trigger: Trigger, error: Exception) -> Result:
    if isinstance(error, InspnestError):
        return blank_result(trigger, "failed", str(error))
    _log.error("internal error on trigger %r", trigger.id, exc_info=error, extra={"id": trigger.id})
    return blank_result(trigger, "failed", f"internal error: {type(error).__name__}: {error}")


def analyse_data(
    trigger: Trigger,
    settings: Settings,
    data: dict[str, Observation],
    executor: Executor = in_this_process,
    progress: Progress = _unwatched,
) -> Result:
    return investigate(trigger, settings, data, Work(executor, progress)).result


def investigate(trigger: Trigger, settings: Settings, data: dict[str, Observation], work: Work) -> Attempt:
    """Analyse under the trigger's own prior and any others called for. Return the chosen attempt."""

    def attempt(choice: Choice | None) -> Attempt:
        plan = make_plan(trigger, settings, data, choice)
        return conclude(plan, work.finish(Review(plan)))

    with one_thread():
        attempts, reasons, impossible = [attempt(None)], [], set[Choice]()
        while retry := next_choice(attempts, settings, impossible):
            try:
                attempts.append(attempt(retry[0]))
                reasons.append(retry[1])
            except (DataError, InputError):  # the settings or the data do not suit that class
                impossible.add(retry[0])
    chosen = final_attempt(attempts, reasons)
    to_json(chosen.result)  # a NaN must fail here, and not where the result is stored
    return replace(chosen, result=chosen.result | {"cost": work.cost()})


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
        sampler=SamplerSettings(
            method=settings.sampler.method, runs=1, live_points=10, accuracy=1.0, mcmc_steps=2
        ),
    )
    analyse_data(
        trigger, trifle, {"H1": (simulation.add_noise(simulation.silence(1e9, 8.0), spectrum, rng), spectrum)}
    )
