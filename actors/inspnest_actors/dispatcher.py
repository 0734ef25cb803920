"""Which call each worker is to be making. A more urgent call pauses one that is under way."""

import itertools
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, NamedTuple

SLOW_AFTER_S = 8.0  # of the workers' time
MOST_UNDER_WAY = 14  # triggers, each of which may have a paused call on every worker
_NEGLECTED_S, _SHARE_S = 2.5, 0.5


class Urgency(NamedTuple):
    """The order in which calls get workers: the lowest value first."""

    far_hz: float = math.inf
    is_slow: bool = False
    minus_snr: float = 0.0
    number: int = 0  # in the order of coming


IDLE = Urgency(is_slow=True, minus_snr=math.inf)  # only for workers that nothing else wants


@dataclass(eq=False)
class CallGroup:
    """The calls of one trigger."""

    id: str
    first_urgency: Urgency = field(default_factory=Urgency)
    spent_s: float = 0.0  # on the workers
    waited_s: float = 0.0  # with calls to make, and none being made
    neglected_s: float = 0.0  # the same, since it last had a worker

    @property
    def urgency(self) -> Urgency:
        return self.first_urgency._replace(is_slow=self.first_urgency.is_slow or self.spent_s > SLOW_AFTER_S)


@dataclass(eq=False)
class Call:
    group: CallGroup
    method: str
    arguments: tuple[object, ...]
    number: int = field(default_factory=itertools.count().__next__)
    future: Future[Any] = field(default_factory=Future)
    losses: int = 0
    spent_s: float = 0.0  # on its present worker, pauses aside


@dataclass(eq=False)
class Seat:
    """A worker's calls. All but the current one are paused."""

    held: list[Call] = field(default_factory=list)
    current: Call | None = None


class Dispatcher:
    """The most urgent trigger has every worker that it can use.

    So that none starves, the one that has gone longest without a worker gets one for half a second in every
    two and a half, unless it is `IDLE`. Without `preempts`, calls are made whole, in the order in which they
    came.
    """

    def __init__(self, *, preempts: bool = True, clock: Callable[[], float] = time.monotonic) -> None:
        self._preempts, self._clock, self._counted = preempts, clock, clock()
        self._changed = threading.Condition()
        self._waiting: list[Call] = []
        self._seats: list[Seat] = []
        self._share: tuple[Call | None, float] = None, -math.inf  # the neglected call, and when it began

    @property
    def busy(self) -> int:
        return sum(bool(seat.held) for seat in self._seats)

    def put(self, call: Call) -> Future[Any]:
        with self._changed:
            self._count_time()
            self._waiting.append(call)
            self._changed.notify_all()
        return call.future

    def seat(self) -> Seat:
        with self._changed:
            self._seats.append(seat := Seat())
            return seat

    def choose(self, seat: Seat, patience_s: float) -> Call | None:
        """Return the call that a worker is to be making now, be it new to it or not."""
        with self._changed:
            self._changed.wait_for(lambda: seat.held or self._waiting, patience_s)
            self._count_time()
            seat.current = call = self._best(seat)
            if call and call not in seat.held:
                self._waiting.remove(call)
                seat.held.append(call)
            return call

    def release(self, seat: Seat, call: Call) -> None:
        with self._changed:
            self._count_time()
            seat.held.remove(call)
            seat.current = None if seat.current is call else seat.current

    def leave(self, seat: Seat) -> None:
        """Hand a lost worker's calls to the others."""
        with self._changed:
            self._count_time()
            self._seats.remove(seat)
            for call in seat.held:
                call.spent_s = 0.0
                self._waiting += [] if call.future.done() else [call]
            self._changed.notify_all()

    def withdraw(self, group: CallGroup) -> None:
        with self._changed:
            self._waiting = [call for call in self._waiting if call.group is not group]

    def _unfinished(self) -> list[Call]:
        return [*(call for seat in self._seats for call in seat.held), *self._waiting]

    def _count_time(self) -> None:
        now = self._clock()
        elapsed_s, self._counted = now - self._counted, now
        running = [seat.current for seat in self._seats if seat.current]
        for call in running:
            call.spent_s += elapsed_s
            call.group.spent_s += elapsed_s
            call.group.neglected_s = 0.0
        for group in {call.group for call in self._unfinished()} - {call.group for call in running}:
            group.waited_s += elapsed_s
            group.neglected_s += elapsed_s

    def _best(self, seat: Seat) -> Call | None:
        free = sum(not each.held for each in self._seats)
        may_take = not seat.held or (self._preempts and len(self._waiting) > free)
        begun = {call.group for call in seat.held}  # two calls of one would share a workspace in mid-run
        choices = [*seat.held, *(call for call in self._waiting if may_take and call.group not in begun)]
        if self._preempts and (neglected := self._neglected()) in choices:
            return neglected
        return min(
            choices, key=lambda call: (call.group.urgency, call not in seat.held, call.number), default=None
        )

    def _neglected(self) -> Call | None:
        call, began = self._share
        if self._counted > began + _NEGLECTED_S:
            pending = (each for each in self._unfinished() if each.group.first_urgency != IDLE)
            call = max(pending, key=lambda each: each.group.neglected_s, default=None)
            if call and call.group.neglected_s > _NEGLECTED_S:
                self._share = call, self._counted
                return call
        return call if self._counted < began + _SHARE_S else None
