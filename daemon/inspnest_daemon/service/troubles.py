"""What needs an operator's attention, though the service still takes triggers."""

from collections.abc import Iterator

from inspnest_daemon.status import State

LATE_S = 30.0  # since a detector's newest data came
_BEHIND_S = 120.0
_GROWING = 10  # triggers in a minute


def troubles(state: State) -> Iterator[str]:
    for name, data in state["detectors"].items():
        if data["newest_gps"] is None:
            yield f"{name}: no data are arriving"
        elif data["age_s"] > LATE_S:
            yield f"{name}: its data are stale, as none have come for {data['age_s']:.0f} s"
    if (alerts := state["alerts"]) and not alerts["connected"]:
        yield f"the alert feed is down: {alerts['fault']}"
    if (posts := state["gracedb"]) and posts["failing"]:
        yield f"posts to GraceDB are failing, with {posts['unposted']} pending: {posts['fault']}"
    if state["background_fault"]:
        yield state["background_fault"]
    queue = state["queue"]
    if queue["growth_per_minute"] >= _GROWING:
        yield f"the queue is growing, by {queue['growth_per_minute']} triggers in the last minute"
    if queue["oldest_s"] > _BEHIND_S:
        yield f"the queue is behind: a trigger has waited {queue['oldest_s']:.0f} s"
