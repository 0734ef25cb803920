"""What Prometheus reads. docs/operation.md lists it."""

from collections.abc import Callable, Iterator
from typing import Any, Literal, cast

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from inspnest_daemon.status import Health, State

_LATENCIES_S = (0.5, 1, 2, 3, 5, 10, 20, 30, 60, 120, 300)
_OF_DETECTORS: dict[str, tuple[Literal["age_s", "observing", "buffered_s", "faults"], str]] = {
    "data_age_seconds": ("age_s", "Since the newest frame came"),
    "data_observing": ("observing", "Whether the newest frame has usable strain"),
    "data_buffered_seconds": ("buffered_s", "Frames held"),
    "data_faults": ("faults", "Frames or folders that cannot be read"),
}


class Metrics(Collector):
    def __init__(self, state: Callable[[], Health | State]) -> None:
        self._state, self._registry = state, CollectorRegistry()
        shared: dict[str, Any] = {"namespace": "inspnest", "registry": self._registry}
        self.triggers = Counter("triggers", "Triggers sent, by their reply", ["status"], **shared)
        self.results = Counter("results", "Results published", ["verdict"], **shared)
        self.latency = Histogram("latency_seconds", "From receipt to result", buckets=_LATENCIES_S, **shared)
        self.waits = Histogram(
            "wait_seconds", "For data, a place and workers", buckets=_LATENCIES_S, **shared
        )
        # A series that starts at its first event hides that event from a rate.
        for status in ("accepted", "duplicate", "revised", "rejected", "skipped"):
            self.triggers.labels(status)
        for verdict in ("coherent", "inconclusive", "veto", "failed"):
            self.results.labels(verdict)
        ProcessCollector(registry=self._registry)
        self._registry.register(self)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        state = self._state()
        yield GaugeMetricFamily("inspnest_healthy", "As /healthz", state["healthy"])
        yield GaugeMetricFamily("inspnest_ready", "As /readyz", state["ready"])
        if "queue" not in state:
            return
        state = cast(State, state)
        queue, workers = state["queue"], state["workers"]
        for name, meaning, value in (
            ("warnings", "Things that need an operator", len(state["warnings"])),
            (
                "background_fault",
                "Whether the background or noise model is unusable",
                bool(state["background_fault"]),
            ),
            ("sequence", "Of the latest result", state["sequence"]),
            ("queue_length", "Triggers accepted and not yet answered", queue["length"]),
            ("queue_limit", "The most that the queue takes", queue["limit"]),
            ("queue_oldest_seconds", "The age of the oldest unanswered trigger", queue["oldest_s"]),
            ("queue_growth", "Of its length, in the last minute", queue["growth_per_minute"]),
            ("refinements_pending", "Refinements under way or waiting", len(state["refinements"])),
            ("workers_wanted", "Processors that should have a worker", workers["wanted"]),
            ("workers_warm", "Workers that can take runs", workers["warm"]),
            ("workers_busy", "Workers in a run", workers["busy"]),
        ):
            yield GaugeMetricFamily(f"inspnest_{name}", meaning, value)
        yield CounterMetricFamily("inspnest_workers_lost", "Workers that died or hung", workers["lost"])
        if alerts := state["alerts"]:
            yield GaugeMetricFamily("inspnest_alerts_connected", "To the broker", alerts["connected"])
            yield GaugeMetricFamily("inspnest_alerts_age_seconds", "Since any alert came", alerts["age_s"])
        if posts := state["gracedb"]:
            yield GaugeMetricFamily("inspnest_gracedb_unposted", "Results still pending", posts["unposted"])
            yield GaugeMetricFamily(
                "inspnest_gracedb_failing", "Those whose last try failed", posts["failing"]
            )
            yield CounterMetricFamily("inspnest_gracedb_refused", "Posts given up", posts["refused"])
        for name, (key, meaning) in _OF_DETECTORS.items():
            family = GaugeMetricFamily(f"inspnest_{name}", meaning, labels=["detector"])
            for detector, data in state["detectors"].items():
                family.add_metric([detector], data[key])
            yield family
