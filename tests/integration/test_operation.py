"""What an operator sees: status, health, metrics, logs, systemd and the watched folder."""

import asyncio
import json
import os
import re
import socket

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from inspnest_daemon.demo import frames_tables
from tests import kafka
from tests.cases import ROOT
from tests.example import QUICK, TRIGGERS
from tests.gracedb import mock_gracedb
from tests.schemas import RESULT
from tests.service import PATIENCE_S, extended, fetch, inspnest, running

SIGNAL, _, NOISE = TRIGGERS


async def revise_a_veto(service, broker):
    """Ends with the signal's answer, though its superevent was first vetoed and is then retracted."""
    broker.send(kafka.alert("S1a", "G1", NOISE))
    assert (await service.receive())[1]["verdict"] == "veto"
    broker.send(kafka.alert("S1a", "G2", SIGNAL, "update"))
    broker.send({"uid": "S1a", "alert_type": "label_added", "data": {"name": "ADVNO"}})
    _, result = await service.receive()
    RESULT.validate(result)
    assert (result["verdict"], result["event"], result["supersedes"]) == ("coherent", "S1a", "S1a")
    await service.status(lambda state: state["recent"][-1]["retracted"])
    assert (await service.send({"request": "event", "event": "S1a"}))["result"] == result


@pytest.fixture
def outside():
    """A broker and a GraceDB, and the tables that name them."""
    with kafka.broker() as broker, mock_gracedb() as gracedb:
        yield broker, gracedb, f'{broker.table}[gracedb]\nurl = "{gracedb.url}"\nauthenticate = false\n'


@pytest.mark.slow
async def test_the_service_accounts_for_itself(example, outside):
    (broker, gracedb, tables), name = outside, "[red]<b> noise"
    output = "[ray]\nworkers = 1\n[output]\nfiles = false\ndqr = true\nem_bright = true\n"
    config = extended(example, frames_tables("V1") + tables + output + QUICK)
    gracedb.statuses["superevents/S1a/logs/"] = 404
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0inspnest-{os.getpid()}")
        systemd.setblocking(False)
        told = set()

        async def listen():
            while True:
                told.add(await asyncio.get_running_loop().sock_recv(systemd, 100))

        listening = asyncio.create_task(listen())
        async with running(
            config, env=os.environ | {"NOTIFY_SOCKET": f"@inspnest-{os.getpid()}", "no_proxy": "127.0.0.1"}
        ) as service:
            url = (await service.status())["health_url"]
            assert [(await fetch(f"{url}/{page}"))[0] for page in ("healthz", "readyz", "x")] == [
                200,
                503,
                404,
            ]
            assert b"READY=1" not in told
            await service.ready()
            await service.send(NOISE | {"id": name})
            _, result = await service.receive()
            assert (await service.send(SIGNAL | {"id": name}))["differs"]
            await revise_a_veto(service, broker)
            await service.status(
                lambda state: state["gracedb"]["unposted"] == state["gracedb"]["failing"] == 1
            )
            broker.stop()
            async with asyncio.timeout(PATIENCE_S):
                while not re.search(
                    r"(?s)feed is down.*GraceDB are failing.*Retracted", page := (await fetch(f"{url}/"))[1]
                ):
                    await asyncio.sleep(0.1)
            assert await fetch(f"{url}/readyz") == (200, "ok\n")
            families = text_string_to_metric_families((await fetch(f"{url}/metrics"))[1])
            metrics = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
            status, found, unknown = [
                await asyncio.to_thread(inspnest, *arguments, "--config", config)
                for arguments in (["status"], ["result", name, "--json"], ["result", "other"])
            ]
            await asyncio.to_thread(service.stop)
        listening.cancel()
    assert told == {b"READY=1", b"WATCHDOG=1", b"STOPPING=1"}
    counts = [metrics["inspnest_triggers_total", status] for status in ("revised", "skipped", "rejected")]
    assert (metrics["inspnest_results_total", "veto"], counts) == (2, [1, 1, 0])
    assert (metrics["inspnest_alerts_connected",], metrics["inspnest_gracedb_failing",] > 0) == (0, True)
    shown = (
        "Needs attention",
        "V1: no data",
        "GraceDB are failing",
        "Superseded",
        "Retracted",
        "2024-05-17 16:53:10",
        "28.1",
    )
    assert ([text for text in shown if text not in page], "✓ Ready" in page) == ([], False)
    report, source = (
        json.loads((config.parent / "inspnest-data/outputs/3" / name).read_text())
        for name in ("data.json", "em_bright.json")
    )
    assert (report["state"], "p_value" not in report, source["HasNS"], "fixed cut" in source["note"]) == (
        "pass",
        True,
        0,
        True,
    )
    assert metrics["inspnest_data_faults", "V1"] == metrics["inspnest_ready",] == 1
    rules = yaml.safe_load((ROOT / "deploy/alerts.yml").read_text())["groups"][0]["rules"]
    assert set(re.findall(r"inspnest_\w+", " ".join(r["expr"] for r in rules))) <= {key[0] for key in metrics}
    assert all(text in status.stdout for text in (": ready", "Queue    0 of", "V1 ", f"{name}  veto"))
    assert (json.loads(found.stdout), unknown.returncode) == (result, 2)
    assert json.loads((config.parent / "inspnest-data/outputs/1/result.json").read_text()) == result
    about_it = [
        record["message"].partition(":")[0] for record in service.records() if record.get("id") == name
    ]
    about_it.remove("not posted, as its id is not GraceDB's")  # whenever the poster came to it
    assert about_it == ["accepted", "started", "published", "duplicate"]


@pytest.mark.slow
async def test_a_result_whose_files_cannot_be_written_is_published_and_posted_all_the_same(example):
    (store := example.parent / "inspnest-data").mkdir()
    (store / "outputs").write_text("in the way")
    environment = os.environ | {"no_proxy": "127.0.0.1"}
    with mock_gracedb() as server:
        config = extended(
            example, f'[gracedb]\nurl = "{server.url}"\nauthenticate = false\n[ray]\nworkers = 1'
        )
        async with running(config, env=environment) as service:
            await service.ready()
            await service.send(NOISE | {"id": "G1"})
            _, result = await service.receive()
            await service.status(lambda _: server.requests)
    RESULT.validate(result)
    assert [(path, json.loads(form["result.json"])) for _, path, form in server.requests] == [
        ("events/G1/log/", result)
    ]
    assert any(record["message"].startswith("its files were not written") for record in service.records())


@pytest.mark.slow
async def test_a_result_left_without_a_report_gets_one_that_says_how_to_make_the_rest(example):
    config, folder = extended(example, "[ray]\nworkers = 1"), example.parent / "inspnest-data/outputs/1"
    async with running(config) as service:
        await service.send(NOISE)
        await service.status(lambda _: (folder / "trigger.json").exists())
    (folder / "report.html").unlink(missing_ok=True)
    async with running(config) as service:
        await service.ready()
    report = (folder / "report.html").read_text()
    assert all(text in report for text in ("Vetoed as noise", "not drawn", "inspnest analyse trigger.json"))


@pytest.mark.slow
async def test_a_watched_folder_is_read_once_and_waits_for_room_in_the_queue(example):
    inbox = example.parent / "inbox"
    inbox.mkdir()
    (inbox / "before.csv").write_text(
        f"id,gps,mass1,mass2\na,{NOISE['gps_time']},36,29\nb,?,1,1\nc,1000000000.5,36,29\n"
    )
    (inbox / "ignored.tmp").write_text(json.dumps(SIGNAL))
    config = extended(example, '[watch]\ndirectory = "inbox"\n[queue]\nlimit = 1')
    async with running(config) as service:
        (inbox / "late.json").write_text(json.dumps(NOISE)[:20])
        await service.status(lambda state: state["sequence"] == 2)
        (inbox / "late.json").write_text(json.dumps(NOISE))
        state = await service.status(lambda state: state["sequence"] == 3)
        assert [result["id"] for result in state["recent"]] == ["a", "c", "noise"]
        assert any("before.csv: row 3" in record["message"] for record in service.records())
    (inbox / "new.json").write_text(json.dumps(SIGNAL))
    async with running(config) as service:
        await service.status(lambda state: state["queue"]["length"] + state["sequence"] == 4)
        assert [record["file"] for record in service.records() if "file" in record] == ["new.json"]
