"""The bounded queue of triggers that are stored and not yet answered."""

import bisect
import math
import time
from dataclasses import dataclass, field

from inspnest.inputs.observation import streamed_span
from inspnest.inputs.superevents import Delivery
from inspnest.inputs.trigger import Trigger
from inspnest.model.profiles import segment_s, wanted_s
from inspnest.result import Result
from inspnest_daemon.config import Config
from inspnest_daemon.intake import Admission, RetryLaterError
from inspnest_daemon.service.revisions import renamed, with_same_event
from inspnest_daemon.service.store import Store

_LONG_SEGMENT_S = 32.0


@dataclass(order=True, slots=True)
class QueuedTrigger:
    """What scheduling needs of a trigger. The rest, which may hold spectra, stays on disk."""

    rank: tuple[float, float, int]
    id: str = field(compare=False)
    received_unix: float = field(compare=False)
    detectors: tuple[str, ...] = field(compare=False)
    span: tuple[float, float] = field(compare=False)  # of a live stream, that it waits for
    is_long: bool = field(compare=False)
    crashes: int = field(default=0, compare=False)
    is_early: bool = field(default=False, compare=False)  # an early warning


class Backlog:
    """`triggers` has the lowest false-alarm rate first; without one, the highest SNR; then the earliest."""

    def __init__(self, config: Config, store: Store) -> None:
        self._config, self._store = config, store
        self.triggers = sorted(self.queued(*row) for row in store.unanswered())
        self.is_closed = False

    def refusal(self) -> str | None:
        """Say why a new trigger cannot be taken now, if it cannot."""
        if self.is_closed:
            return "the service is stopping"
        if len(self.triggers) >= self._config.queue.limit:
            return f"the queue is full, with {len(self.triggers)} triggers"
        return self._store.shortage()

    def admit(self, trigger: Trigger, sent: str | None, broker_unix: float | None = None) -> Admission:
        """Keep a new trigger, or a superevent's new preferred event. A repeat changes nothing."""
        supersedes, delivery = None, Delivery(alert, broker_unix) if (alert := trigger.alert) else None
        if delivery and (revisions := self._store.revisions(delivery.alert.superevent)):
            earlier, current = with_same_event(trigger, revisions), revisions[-1]
            is_latest = (
                self._store.history(delivery.alert.superevent).with_delivery(delivery).current
                is delivery.alert
            )
            if earlier is current or not is_latest or (delivery.alert.is_public and current.chirp_mass):
                self._store.add_alert(delivery)
                return Admission(earlier or current, is_new=False, is_outdated=not earlier)
            trigger, supersedes = renamed(trigger, self._store), current.id
        elif earlier := self._store.trigger(trigger.id):
            return Admission(earlier, is_new=False)
        if refusal := self.refusal():
            raise RetryLaterError(refusal)
        now = time.time()
        number = self._store.add_trigger(trigger, sent, now, supersedes, delivery)
        bisect.insort(self.triggers, self.queued(number, now, 0, trigger))
        return Admission(trigger, is_new=True, supersedes=supersedes)

    def answer(self, queued: QueuedTrigger, result: Result, *, to_refine: bool = False) -> Result:
        """Store the result, and return it with its sequence number."""
        numbered = self._store.add_result(result, to_post=bool(self._config.gracedb.url), to_refine=to_refine)
        del self.triggers[bisect.bisect_left(self.triggers, queued)]
        return numbered

    def queued(self, number: int, received_unix: float, crashes: int, trigger: Trigger) -> QueuedTrigger:
        # Every frame that it will read is awaited, so that the order in which they come changes no answer.
        before_s, _ = wanted_s(self._config, trigger.chirp_mass, may_estimate=True)
        start_gps, end_gps = (
            (trigger.data_end_gps or trigger.gps_time) - before_s - 2,
            streamed_span(self._config, trigger)[1],
        )
        return QueuedTrigger(
            (trigger.far or math.inf, -(trigger.snr or 0), number),
            trigger.id,
            received_unix,
            trigger.detectors,
            (start_gps, end_gps),
            not trigger.f_final and segment_s(self._config, trigger.chirp_mass) >= _LONG_SEGMENT_S,
            crashes,
            is_early=bool(trigger.f_final),
        )
