"""What the alerts about a superevent say of it, in whatever order and however often they come."""

import hashlib
import json
from collections.abc import Callable, Sequence
from typing import Annotated, NamedTuple

from pydantic import Field

from inspnest.common.validation import Section

EventName = Annotated[str, Field(pattern=r"^[!-~]{1,60}$")]


class Alert(Section):
    """What one says of a superevent, and of its place among the others. None means that it does not say."""

    superevent: Annotated[str, Field(min_length=1, max_length=200)]
    preferred_event: EventName | None = None
    is_retracted: bool | None = None
    is_update: bool = False
    is_public: bool | None = None  # as GCN's are, which have no masses
    created_gps: float | None = None  # of a public alert, or of the label that one puts on or takes off
    event_count: int | None = None  # in the superevent; it only grows
    digest: Annotated[str, Field(max_length=64)] | None = None  # of the whole message


class SupereventLink(Alert):
    """Says that a trigger is a superevent's preferred event, which a later alert may replace."""

    preferred_event: EventName


class Delivery(NamedTuple):
    alert: Alert
    broker_unix: float | None = None  # the time that Kafka gave it


def message_digest(message: object) -> str:
    return hashlib.sha256(json.dumps(message, sort_keys=True).encode()).hexdigest()[:16]


# The later alert has the higher value. Each is asked only where the ones before it do not decide.
_ORDER: tuple[Callable[[Delivery], float | None], ...] = (
    lambda each: each.alert.is_update,
    lambda each: each.alert.created_gps,
    lambda each: each.alert.event_count,
    lambda each: each.broker_unix,
    # A label comes off after it was put on, and both alerts give the time at which it was made.
    lambda each: not each.alert.is_retracted if each.alert.created_gps else None,
)


class History(NamedTuple):
    """A superevent's alerts, in the order in which they came, without repeats."""

    deliveries: tuple[Delivery, ...] = ()

    def with_delivery(self, new: Delivery) -> "History":
        """A message that has come before is a repeat, unless the broker gives it a time of its own."""
        is_repeat = any(
            each.alert.digest == new.alert.digest and new.broker_unix in (None, each.broker_unix)
            for each in self.deliveries
        )
        return self if is_repeat else History((*self.deliveries, new))

    @property
    def current(self) -> Alert | None:
        """Return the alert that gives the preferred event. A public one counts only without GraceDB's."""
        naming = [each for each in self.deliveries if each.alert.preferred_event]
        return _latest([each for each in naming if not each.alert.is_public] or naming)

    @property
    def is_retracted(self) -> bool:
        """The latest that speaks of it decides. Only the removal of ADVNO undoes a public retraction."""
        saying = [each for each in self.deliveries if each.alert.is_retracted is not None]
        if any(each.alert.is_public for each in saying):
            saying = [each for each in saying if each.alert.is_retracted or not each.alert.preferred_event]
        latest = _latest(saying)
        return bool(latest and latest.is_retracted)


def _latest(deliveries: Sequence[Delivery]) -> Alert | None:
    for value_of in _ORDER:
        highest = max((value for value in map(value_of, deliveries) if value is not None), default=None)
        deliveries = [each for each in deliveries if value_of(each) in (None, highest)]
    return deliveries[-1].alert if deliveries else None
