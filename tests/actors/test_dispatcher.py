"""Which call each worker makes, by a clock that the test moves."""

import threading

import pytest

from inspnest.common.pausing import may_pause
from inspnest_actors.dispatcher import IDLE, SLOW_AFTER_S, Call, CallGroup, Dispatcher, Urgency
from inspnest_actors.turns import Turn, Turns


class Scene:
    def __init__(self, workers, **options):
        self.now = 0.0
        self.dispatcher = Dispatcher(clock=lambda: self.now, **options)
        self.seats = [self.dispatcher.seat() for _ in range(workers)]

    def add(self, name, calls=8, **urgency):
        group = CallGroup(name, Urgency(**urgency))
        for _ in range(calls):
            self.dispatcher.put(Call(group, "run", ()))
        return group

    def running(self, after_s=0.0):
        self.now += after_s
        return [call and call.group.id for call in (self.dispatcher.choose(seat, 0) for seat in self.seats)]


def test_an_urgent_trigger_pauses_the_others_which_then_go_on_where_they_were():
    scene = Scene(2)
    glitch = scene.add("glitch", far_hz=1e-4, minus_snr=-500)
    assert scene.running() == ["glitch"] * 2
    paused = [seat.current for seat in scene.seats]
    signal = scene.add("signal", calls=2, far_hz=1e-12, is_slow=True)
    assert scene.running(0.25) == scene.running(1.0) == ["signal"] * 2
    for seat in scene.seats:
        scene.dispatcher.release(seat, seat.current)
    scene.running()
    assert [seat.current for seat in scene.seats] == paused
    assert (signal.waited_s, glitch.waited_s, paused[0].spent_s) == (0.25, 1.0, 0.25)


def test_a_busy_worker_leaves_a_call_to_a_free_one():
    scene = Scene(2)
    scene.add("glitch", calls=1, number=2)
    scene.running()
    scene.add("signal", calls=1, number=1)
    assert scene.running() == ["glitch", "signal"]


def test_without_rates_a_trigger_that_drags_on_gives_way():
    scene = Scene(1)
    scene.add("first", number=1)
    scene.running()
    scene.now += SLOW_AFTER_S + 1
    scene.add("second", number=2)
    assert scene.running() == ["second"]


def test_nothing_starves_and_the_urgent_keeps_four_fifths_of_one_worker():
    scene = Scene(1)
    urgent, *others = [scene.add(str(far_hz), far_hz=far_hz) for far_hz in (1e-12, 1e-5, 1e-4, 1e-3)]
    for _ in range(2000):
        scene.running(0.05)
    assert urgent.spent_s == pytest.approx(80, abs=2)
    assert [each.spent_s for each in others] == pytest.approx([20 / 3] * 3, abs=1)


def test_a_refinement_has_only_the_workers_that_no_trigger_wants():
    scene = Scene(2)
    refinement = scene.add("refinement", **IDLE._asdict())
    assert scene.running() == ["refinement"] * 2
    trigger = scene.add("trigger", is_slow=True)
    assert {each for _ in range(400) for each in scene.running(0.05)} == {"trigger"}
    assert refinement.spent_s == pytest.approx(2 * 0.05)
    scene.dispatcher.withdraw(trigger)
    for seat in scene.seats:
        scene.dispatcher.release(seat, seat.current)
    assert scene.running() == ["refinement"] * 2


def test_a_lost_workers_calls_go_to_the_others_and_a_failed_trigger_gives_up_its_own():
    scene = Scene(2)
    scene.add("kept", calls=1, number=2)
    scene.running()
    scene.dispatcher.withdraw(scene.add("failed", number=1))
    scene.dispatcher.leave(scene.seats.pop(0))
    assert scene.running() == ["kept"]


def test_a_worker_with_a_paused_call_takes_no_other_of_that_trigger():
    scene = Scene(2)
    scene.add("neglected", calls=2, number=2)
    scene.running()
    scene.add("urgent", number=1)
    assert scene.running() == ["urgent"] * 2
    assert scene.running(3.0) == ["neglected", "urgent"]
    scene.dispatcher.leave(scene.seats.pop(0))
    assert scene.running() == ["urgent"]


def test_whole_triggers_are_not_paused():
    scene = Scene(1, preempts=False)
    scene.add("first", calls=1)
    scene.running()
    scene.add("urgent", far_hz=1e-12)
    assert scene.running(60) == ["first"]


def test_a_call_stops_at_its_next_pause_until_it_has_the_turn_again():
    turns, steps, has_begun = Turns(), [], threading.Event()

    def work():
        with turns.taken(Turn(0, call=7)):  # which comes late, after the next turn
            has_begun.set()
            may_pause()
            steps.append("paused one")

    turns.give(Turn(1, call=8))
    (thread := threading.Thread(target=work)).start()
    has_begun.wait()
    thread.join(0.05)
    steps.append("urgent one")
    turns.give(Turn(2, call=7))
    thread.join()
    assert steps == ["urgent one", "paused one"]
