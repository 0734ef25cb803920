"""The one entry to the method: from a trigger and a source of strain to a result.

`analyse`, the service, replays, time slides and studies all come through `investigate`, and share its checks.
"""

import functools
import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from inspnest.common.threads import one_thread
from inspnest.conclusion import Conclusion, conclude
from inspnest.conditioning.early_warning import moved
from inspnest.conditioning.plan import Network, make_plan, network_of_data
from inspnest.errors import DataError, InputError, InspnestError
from inspnest.evidence import screen
from inspnest.evidence.hypotheses import Evidences, integrate
from inspnest.evidence.tasks import Executor, Progress, TaskRunner, in_this_process
from inspnest.inputs.fitted import fitted_of
from inspnest.inputs.observation import Observation, Read, load_data
from inspnest.inputs.trigger import Trigger
from inspnest.model.profiles import PriorChoice
from inspnest.model.source import FittedSignal
from inspnest.overlap import is_second_signal, other_signal
from inspnest.posterior.source import RegionSamples
from inspnest.products.details import DetailedResult, details_of
from inspnest.products.summary import summarise, summarise_refinement
from inspnest.regions import integrate_regions
from inspnest.result import AnalysedResult, FailedResult, failed_result, unrefined, with_refined
from inspnest.second_stage import refine_simplest, warnings_about_start
from inspnest.settings import Settings

_log = logging.getLogger(__name__)


class Investigation(NamedTuple):
    result: AnalysedResult
    conclusion: Conclusion
    network: Network  # each detector's analysis, for time slides to reuse

    @property
    def detailed(self) -> DetailedResult:
        with one_thread():
            return DetailedResult(self.result, details_of(self.conclusion))


def investigate(
    trigger: Trigger,
    settings: Settings,
    read: Read | None = None,
    executor: Executor = in_this_process,
    progress: Progress | None = None,
) -> Investigation:
    """Analyse a trigger, or raise an InspnestError. Without `read`, the settings name the strain."""
    trigger = moved(trigger, data := load_data(trigger, settings, read))
    fitted = fitted_of(settings)  # once, as a re-ranking may replace its files meanwhile
    network = network_of_data(trigger, settings, data, fitted.noise_model)
    runner = TaskRunner(executor, progress)

    def analyse(
        other: FittedSignal | None, choice: PriorChoice, effort: float
    ) -> tuple[Evidences, RegionSamples]:
        plan = replace(make_plan(trigger, settings, network, choice, other=other), effort=effort)
        evidences = integrate(plan, runner.for_plan(plan))
        return evidences, RegionSamples(evidences, runner.for_plan)

    @functools.cache
    def screened(choice: PriorChoice) -> PriorChoice | None:
        """Return the choice with a guide to the best chirp mass in its class, or None if it shows nothing."""
        if not screen.may_screen(settings):
            return choice
        try:
            plan = make_plan(trigger, settings, network, replace(choice, is_screen=True))
        except (DataError, InputError):  # the whole analysis copes with more
            return choice
        guide = screen.promising_chirp_mass(plan, runner.for_plan(plan))
        return replace(choice, guide=guide) if guide else None

    def concluded(other: FittedSignal | None) -> Conclusion:
        regions = integrate_regions(trigger, settings, functools.partial(analyse, other), screened)
        return conclude(regions, settings)

    with one_thread():
        conclusion = concluded(None)
        if (other := other_signal(conclusion)) and is_second_signal(second := concluded(other)):
            conclusion = second
        return Investigation(summarise(conclusion, settings, fitted, runner.cost), conclusion, network)


def follow_up(
    trigger: Trigger,
    settings: Settings,
    read: Read | None = None,
    executor: Executor = in_this_process,
    progress: Progress | None = None,
) -> DetailedResult:
    """As `investigate`, but whatever goes wrong gives a `failed` result."""
    try:
        return investigate(trigger, settings, read, executor, progress).detailed
    except Exception as error:
        return DetailedResult(failure(trigger, error))


def analyse_data(
    trigger: Trigger,
    settings: Settings,
    data: Mapping[str, Observation],
    executor: Executor = in_this_process,
) -> AnalysedResult:
    """Return the result alone, for data that are in hand."""
    return investigate(trigger, settings, lambda name, _: data[name], executor).result


def refine_result(
    detailed: DetailedResult,
    settings: Settings,
    executor: Executor = in_this_process,
    progress: Progress | None = None,
) -> DetailedResult:
    """Add the second stage. If it fails, the first stage's result is returned unchanged, with the cause."""
    result, details = detailed
    if result["verdict"] == "failed" or details is None:
        return DetailedResult(with_refined(result, unrefined("the first stage failed")))
    if result["early_warning"]:
        return DetailedResult(with_refined(result, unrefined("an early warning is not refined")), details)
    try:
        runner = TaskRunner(executor, progress)
        with one_thread():
            details, refinement = refine_simplest(details, settings, runner)
        refined = summarise_refinement(refinement, settings.refine, runner.cost())
        refined["warnings"] += warnings_about_start(details)
    except Exception as error:
        return DetailedResult(with_refined(result, unrefined(_cause(result["id"], error))), details)
    return DetailedResult(with_refined(result, refined), replace(details, refinement=refinement))


def failure(trigger: Trigger, error: Exception) -> FailedResult:
    return failed_result(trigger, _cause(trigger.id, error))


def _cause(trigger_id: str, error: Exception) -> str:
    if isinstance(error, InspnestError):
        return str(error)
    _log.error("internal error on trigger %r", trigger_id, exc_info=error, extra={"id": trigger_id})
    return f"internal error: {type(error).__name__}: {error}"
