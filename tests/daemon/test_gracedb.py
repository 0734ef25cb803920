"""Posting verdicts through the real client, to a mock server."""

import asyncio
import json
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from inspnest.result import failed_result
from inspnest_daemon.config import GraceDbSettings
from inspnest_daemon.service.gracedb import Poster
from inspnest_daemon.service.store import Store
from tests.example import TRIGGERS
from tests.gracedb import mock_gracedb
from tests.intake import Intake, analysed_stand_in
from tests.kafka import alert
from tests.service import PATIENCE_S, until
from tests.simulated import trigger

pytestmark = pytest.mark.filterwarnings("ignore:Support for identity-based X.509")


def write_certificate(path, days=1):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "test")])
    builder = x509.CertificateBuilder(
        name, name, key.public_key(), 1, now - timedelta(9), now + timedelta(days)
    )
    path.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM))


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # where the client seeks credentials
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for name in ("BEARER_TOKEN", "BEARER_TOKEN_FILE", "SCITOKEN", "SCITOKEN_FILE", "X509_USER_CERT"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("X509_USER_PROXY", str(tmp_path / "proxy.pem"))
    write_certificate(tmp_path / "proxy.pem")
    with mock_gracedb() as mock:
        yield mock


async def post(server, folder, ids=(), pending=(), **settings):
    """Answer these triggers, and post until just `pending` is left."""
    with closing(Store(folder)) as store:
        for name in ids:
            store.add_trigger(trigger(id=name), None, 0.0)
            store.add_result(failed_result(trigger(id=name), "<b>no strain"), to_post=True)
        task = asyncio.create_task(Poster(GraceDbSettings(url=server.url, **settings), store).run())
        async with asyncio.timeout(PATIENCE_S):
            while [each[:2] for each in store.unposted()] != list(pending):
                await asyncio.sleep(0.02)
        task.cancel()
    return [path for status, path, _ in server.requests if status == 201]


async def test_a_verdict_is_logged_with_its_result_and_no_label(server, tmp_path):
    server.statuses["events/G400/log/"] = 400
    superevents = ["S190425z", "MS181101abcd", "GW190814_211039"]
    posted = await post(server, tmp_path, ["G1", "../G2", "G400", "D3", *superevents])
    assert posted == [
        "events/G1/log/",
        "events/D3/log/",
        *(f"superevents/{each}/logs/" for each in superevents),
    ]
    form = server.requests[0][2]
    assert (
        form["comment"] == "inspnest: failed. Not vetoed, as no answer could be computed: &lt;b&gt;no strain."
    )
    assert json.loads(form["result.json"])["sequence"] == 1


async def test_what_fails_is_retried_from_the_store_and_holds_up_no_other(server, tmp_path):
    server.statuses |= {"events/G1/log/": 404, "events/G2/labels/DQV": 500}
    labels = {"failed": "DQV"}
    before = await post(server, tmp_path, ["G1", "G2", "G3"], [(1, False), (2, True)], labels=labels)
    assert before == ["events/G2/log/", "events/G3/log/", "events/G3/labels/DQV"]
    server.statuses.clear()
    after = await post(server, tmp_path, labels=labels)
    assert after[3:] == ["events/G1/log/", "events/G1/labels/DQV", "events/G2/labels/DQV"]


async def test_lapsed_credentials_show_and_lose_nothing(server, tmp_path):
    write_certificate(tmp_path / "proxy.pem", days=-1)
    with closing(Store(tmp_path)) as store:
        store.add_trigger(trigger(id="G1"), None, 0.0)
        store.add_result(failed_result(trigger(id="G1"), "no strain"), to_post=True)
        task = asyncio.create_task((poster := Poster(GraceDbSettings(url=server.url), store)).run())
        await until(lambda: poster.state()["failing"])
        assert (server.requests, "credentials" in poster.state()["fault"]) == ([], True)
        write_certificate(tmp_path / "proxy.pem")
        await until(lambda: not poster.state()["unposted"])
        task.cancel()
    assert (len(server.requests), poster.state()["failing"]) == (1, 0)


async def test_a_revision_goes_to_its_superevent_and_takes_off_our_label(server, tmp_path):
    def revise(*numbers, **changes):
        with closing(Store(tmp_path)) as store:
            intake = Intake(store, gracedb={"url": server.url})
            names = [intake.ask(alert("S190425z", f"G{n}", TRIGGERS[0], "update"))["id"] for n in numbers]
            for name in names:
                intake.answer(name, **changes)
        return post(server, tmp_path, labels={"failed": "DQV"})

    place = "superevents/S190425z"
    assert await revise(1) == [f"{place}/logs/", f"{place}/labels/"]
    assert (await revise(2, 3, **analysed_stand_in("inconclusive")))[2:] == [
        f"{place}/logs/",
        f"DELETE {place}/labels/DQV/",
    ]
    assert json.loads(server.requests[2][2]["result.json"])["id"] == "S190425z-G3"


async def test_a_label_that_is_on_already_is_no_refusal(server, tmp_path):
    with closing(Store(tmp_path)) as store:
        intake = Intake(store, gracedb={"url": server.url})
        poster = Poster(GraceDbSettings(url=server.url, labels={"failed": "DQV"}), store)
        task = asyncio.create_task(poster.run())
        for event in ("G1", "G2"):
            intake.answer(intake.ask(alert("S190425z", event, TRIGGERS[0], "update"))["id"])
            await until(lambda: not store.unposted())
        task.cancel()
    assert [status for status, *_ in server.requests] == [201, 201, 201, 400]
    assert (poster.state()["refused"], poster.state()["failing"]) == (0, 0)
