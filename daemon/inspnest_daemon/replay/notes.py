"""The remarks and faults from reading a replay's archives, for its tables and its index page."""

from dataclasses import dataclass, field

from inspnest.inputs.trigger import SupereventLink, Trigger
from inspnest.inputs.triggers.records import Entry
from inspnest.result import Standing

_MOST_KEPT = 1000


@dataclass
class ArchiveNotes:
    unread: list[str] = field(default_factory=list)  # the first rows and files that gave no trigger
    unread_count: int = 0
    remarks: list[str] = field(default_factory=list)
    latest: dict[str, SupereventLink] = field(default_factory=dict)  # of each superevent's alerts
    once_preferred: set[tuple[str, str]] = field(default_factory=set)
    retracted: set[str] = field(default_factory=set)

    def follow_events(self, entry: Entry) -> None:
        if isinstance(entry, Trigger):
            if link := entry.superevent_link:
                names, latest = (
                    (link.superevent, link.preferred_event),
                    self.latest.get(link.superevent, link),
                )
                if not link.precedes(latest, was_preferred=names in self.once_preferred):
                    self.latest[link.superevent] = link
                    self.once_preferred.add(names)
                if link.is_retracted:
                    self.retracted.add(link.superevent)
        elif entry.retraction:
            (self.retracted.add if entry.retraction.is_in_force else self.retracted.discard)(
                entry.retraction.event
            )

    def standing(self, trigger: Trigger) -> Standing:
        if not (link := trigger.superevent_link):
            return Standing(is_retracted=trigger.id in self.retracted)
        last = self.latest.get(link.superevent, link).preferred_event
        return Standing(
            None, None if last == link.preferred_event else last, link.superevent in self.retracted
        )

    def add_unread(self, message: str) -> None:
        self.unread_count += 1
        _keep(self.unread, message)

    def add_remark(self, message: str) -> None:
        _keep(self.remarks, message)


def _keep(messages: list[str], message: str) -> None:
    if len(messages) < _MOST_KEPT:
        messages.append(message.encode(errors="replace").decode())  # a file's name may be no Unicode
