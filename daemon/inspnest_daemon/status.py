"""The service's state, as the `status` request gives it. docs/operation.md describes it."""

from typing import TypedDict

from inspnest.result import Result, Standing, Verdict


class Health(TypedDict):
    """All that is known while the service starts."""

    healthy: bool
    ready: bool
    problems: list[str]


class QueueState(TypedDict):
    length: int
    limit: int
    under_way: list[str]
    awaiting_data: int
    oldest_s: float
    growth_per_minute: int


class WorkersState(TypedDict):
    wanted: int
    warm: int
    busy: int
    lost: int


class StreamState(TypedDict):
    newest_gps: float | None
    age_s: float
    observing: bool
    buffered_s: float
    faults: int
    fault: str | None


class AlertsState(TypedDict):
    connected: bool
    age_s: float
    fault: str | None


class PostsState(TypedDict):
    unposted: int
    oldest_s: float
    failing: int
    refused: int
    fault: str | None


class RecentResult(TypedDict):
    sequence: int
    id: str
    verdict: Verdict
    reason: str | None
    ln_bsn: float | None
    ln_bsn_error: float | None
    ln_bci: float | None
    ln_bci_error: float | None
    ln_odds: float | None
    p_signal: float | None
    event: str | None
    superseded_by: str | None
    retracted: bool


class State(Health):
    warnings: list[str]  # of what needs an operator, though triggers are still taken
    alerts: AlertsState | None
    gracedb: PostsState | None
    version: str
    method: int
    background_fault: str | None  # why the files of [significance] or of the noise model cannot be used
    uptime_s: float
    health_url: str
    sequence: int
    queue: QueueState
    refinements: list[str]  # the ids of those pending, the one under way first
    workers: WorkersState
    detectors: dict[str, StreamState]


class Status(State):
    recent: list[RecentResult]


def in_brief(result: Result, standing: Standing) -> RecentResult:
    return {
        "sequence": result["sequence"],
        "id": result["id"],
        "verdict": result["verdict"],
        "reason": result["reason"],
        "ln_bsn": result["ln_bsn"],
        "ln_bsn_error": result["ln_bsn_error"],
        "ln_bci": result["ln_bci"],
        "ln_bci_error": result["ln_bci_error"],
        "ln_odds": result["ln_odds"],
        "p_signal": result["p_signal"],
        "event": result["event"],
        "superseded_by": standing.superseded_by,
        "retracted": standing.is_retracted,
    }
