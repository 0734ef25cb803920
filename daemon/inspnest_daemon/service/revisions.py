"""Whether an alert about a known superevent repeats an earlier one, or names another preferred event."""

import itertools

from inspnest.inputs.trigger import Trigger
from inspnest_daemon.intake import differences
from inspnest_daemon.service.store import Store

_LONGEST_STEM = 190


def with_same_event(trigger: Trigger, revisions: list[Trigger]) -> Trigger | None:
    """Return the latest of a superevent's triggers that has the same preferred event, if any."""
    assert trigger.superevent_link
    for earlier in reversed(revisions):
        theirs, ours = earlier.superevent_link, trigger.superevent_link.preferred_event
        if theirs.preferred_event == ours if theirs else not differences(trigger, earlier):
            return earlier
    return None


def renamed(trigger: Trigger, store: Store) -> Trigger:
    """Give a revision an id of its own, as in S190425z-G330561."""
    assert trigger.superevent_link
    stem = f"{trigger.id}-{trigger.superevent_link.preferred_event}"[-_LONGEST_STEM:]
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return trigger.model_copy(update={"id": next(name for name in names if not store.trigger(name))})
