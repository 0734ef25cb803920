"""The one entry to the method: from a trigger and a source of strain to a result.

`analyse`, the service, replays, time slides and studies all come through `investigate`, and share its checks.
"""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from inspnest import light_binaries
from inspnest.common.threads import one_thread
from inspnest.conclusion import Conclusion, conclude, reported
from inspnest.conditioning.early_warning import moved
from inspnest.conditioning.network import Network
from inspnest.conditioning.plan import Plan, Purpose, make_plan, network_of_data, template_of
from inspnest.errors import DataError, InputError, InspnestError
from inspnest.evidence.hypotheses import integrate
from inspnest.evidence.tasks import Executor, Progress, TaskRunner, in_this_process
from inspnest.inputs.fitted import fitted_of
from inspnest.inputs.observation import Observation, Read, load_data
from inspnest.inputs.trigger import Trigger
from inspnest.model.profiles import PriorChoice, first_choice
from inspnest.model.source import FittedSignal
from inspnest.next_prior import next_choice
from inspnest.overlap import is_second_signal, other_signal
from inspnest.products.details import DetailedResult, details_of
from inspnest.products.summary import summarise, summarise_refinement
from inspnest.result import AnalysedResult, FailedResult, failed_result, unrefined, with_refined
from inspnest.settings import Settings

_log = logging.getLogger(__name__)

_MOST_ATTEMPTS = 4  # a transient that no binary fits may lie at the limits of every prior


class Investigation(NamedTuple):
    result: AnalysedResult
    attempts: tuple[Conclusion, ...]
    network: Network  # each detector's analysis, for time slides to reuse

    @property
    def conclusion(self) -> Conclusion:
        return reported(self.attempts)

    @property
    def detailed(self) -> DetailedResult:
        with one_thread():
            return DetailedResult(self.result, details_of(self.attempts))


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
    with one_thread():
        attempts = attempt_all(trigger, settings, network, runner)
        return Investigation(summarise(attempts, settings, fitted, runner.cost), attempts, network)


def attempt_all(
    trigger: Trigger, settings: Settings, network: Network, runner: TaskRunner, purpose: Purpose = "posterior"
) -> tuple[Conclusion, ...]:
    """Return the analysis under each prior that was tried, with any louder signal subtracted."""
    ask = runner.for_plan(network)

    def attempted(other: FittedSignal | None) -> tuple[Conclusion, ...]:
        def planned(choice: PriorChoice) -> Plan:
            return replace(
                make_plan(trigger, settings, network, choice, other=other, ask=ask), purpose=purpose
            )

        def concluded(plan: Plan) -> Conclusion:
            return conclude(integrate(plan, runner.for_plan(plan)), settings, runner.for_plan)

        attempts = [first := concluded(planned(first_choice(settings, template_of(trigger))))]
        choice = next_choice(first, settings)
        with suppress(DataError, InputError):  # the settings or the data do not suit another class
            if light_binaries.should_seek(first, choice, settings):
                choice = light_binaries.light_choice(planned, first, settings, runner) or choice
            while choice and len(attempts) < _MOST_ATTEMPTS:
                if (plan := planned(choice)).detectors != first.evidences.plan.detectors:
                    break
                attempts.append(concluded(plan))
                choice = next_choice(attempts[-1], settings)
        return tuple(attempts)

    first = attempted(None)
    if not (other := other_signal(reported(first))):
        return first
    second = attempted(other)
    return second if is_second_signal(reported(first), other, reported(second)) else first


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
    from inspnest.second_stage import refine_simplest, warnings_about_start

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
