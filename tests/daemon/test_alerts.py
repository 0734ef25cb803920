"""Alerts through igwn-alert, from a broker on loopback."""

import asyncio
import json
import time
from contextlib import asynccontextmanager, closing, suppress

import pytest

from inspnest.errors import InputError
from inspnest_daemon.config import AlertSettings
from inspnest_daemon.service.alerts import AlertFeed
from inspnest_daemon.service.store import Store
from tests import kafka
from tests.example import TRIGGERS
from tests.intake import Intake
from tests.service import until


def alert(number):
    return kafka.alert(f"S{number}", f"G{number}", TRIGGERS[0])


@pytest.fixture
def intake(tmp_path):
    with closing(Store(tmp_path)) as store:
        yield Intake(store)


@asynccontextmanager
async def listening(broker, intake):
    feed = AlertFeed(AlertSettings(server=broker.url, authenticate=False), intake.store)
    task = asyncio.create_task(feed.run(intake.handler))
    yield feed
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task


def ids(intake):
    return [trigger.id for trigger in intake.unanswered()]


async def test_the_feed_outlives_bad_messages_and_a_restart_of_the_broker(intake):
    with kafka.broker() as broker:
        broker.send(alert(0), timestamp=int(1000 * (time.time() - 86_400)))
        for message in (alert(1), b"\xff{", None, b"[1]", {"uid": "S1", "alert_type": "log"}):
            broker.send(message)
        broker.send({"format": "json", "content": json.dumps(alert(2))})
        async with listening(broker, intake) as feed:
            await until(lambda: ids(intake) == ["S1", "S2"] and feed.state()["connected"])
            broker.stop()
            await until(lambda: not feed.state()["connected"])
            broker.send(alert(3))
            broker.start()
            await until(lambda: ids(intake) == ["S1", "S2", "S3"] and feed.state()["connected"])


async def test_an_alert_that_was_not_stored_comes_again_and_one_that_was_does_not(intake):
    with kafka.broker() as broker:
        async with listening(broker, intake):
            broker.send(alert(1))
            await until(lambda: ids(intake))
            intake.backlog.is_closed = True
            broker.send(alert(2))
            await until(lambda: intake.replies[-1].get("retry"))
        again = Intake(intake.store)
        async with listening(broker, again):
            await until(lambda: again.replies)
    assert [(reply["status"], reply["id"]) for reply in again.replies] == [("accepted", "S2")]


async def test_the_brokers_time_orders_the_alerts_that_do_not_show_their_order(intake):
    with kafka.broker() as broker:
        for event, age_s in (("G3", 30), ("G2", 10), ("G4", 20)):
            message = kafka.alert("S1", event, TRIGGERS[0], "update", gw_events=["G2", "G3", "G4"])
            broker.send(message, timestamp=int(1000 * (time.time() - age_s)))
        async with listening(broker, intake):
            await until(lambda: len(intake.replies) == 3)
    assert ids(intake) == ["S1", "S1-G2"]


def test_it_will_not_go_on_without_the_credentials_that_it_was_told_to_use(intake, tmp_path, monkeypatch):
    for name in ("HOME", "XDG_CONFIG_HOME"):
        monkeypatch.setenv(name, str(tmp_path))
    with pytest.raises(InputError, match="no credentials were found"):
        AlertFeed(AlertSettings(server="kafka://127.0.0.1:9"), intake.store)


def test_credentials_are_chosen_by_the_broker_and_by_the_user_in_its_address(intake, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    (path := tmp_path / "hop/auth.toml").parent.mkdir()
    ports = {"first": 1, "second": 2, "third": 2}
    path.write_text(
        "".join(
            f'[[auth]]\nusername = "{user}"\npassword = "secret"\nhostname = "127.0.0.1:{port}"\n'
            for user, port in ports.items()
        )
    )
    path.chmod(0o600)

    def user_for(address):
        return AlertFeed(AlertSettings(server=f"kafka://{address}/"), intake.store)._group.partition("-")[0]

    assert (user_for("127.0.0.1:1"), user_for("third@127.0.0.1:2")) == ("first", "third")
    with pytest.raises(InputError, match="several credentials match"):
        user_for("127.0.0.1:2")
    with pytest.raises(InputError, match="add one with `hop auth add`"):
        user_for("127.0.0.1:3")
