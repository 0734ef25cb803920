"""The remarks and faults from reading a replay's archives, for its tables and its index page."""

from dataclasses import dataclass, field

from inspnest.inputs.superevents import Delivery, History
from inspnest.inputs.trigger import Trigger
from inspnest.inputs.triggers.records import Entry
from inspnest.result import Standing

_MOST_KEPT = 1000


@dataclass
class ArchiveNotes:
    unread: list[str] = field(default_factory=list)  # the first rows and files that gave no trigger
    unread_count: int = 0
    remarks: list[str] = field(default_factory=list)
    histories: dict[str, History] = field(default_factory=dict)  # of each superevent's alerts

    def follow_events(self, entry: Entry) -> None:
        if (
            alert := entry.alert
            if isinstance(entry, Trigger)
            else entry.retraction and entry.retraction.alert
        ):
            history = self.histories.get(alert.superevent, History())
            self.histories[alert.superevent] = history.with_delivery(Delivery(alert))

    def standing(self, trigger: Trigger) -> Standing:
        history, link = self.histories.get(trigger.event or trigger.id, History()), trigger.superevent_link
        last = history.current.preferred_event if history.current else None
        return Standing(None, last if link and last != link.preferred_event else None, history.is_retracted)

    def add_unread(self, message: str) -> None:
        self.unread_count += 1
        _keep(self.unread, message)

    def add_remark(self, message: str) -> None:
        _keep(self.remarks, message)


def _keep(messages: list[str], message: str) -> None:
    if len(messages) < _MOST_KEPT:
        messages.append(message.encode(errors="replace").decode())  # a file's name may be no Unicode
