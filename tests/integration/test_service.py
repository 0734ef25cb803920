"""The service as its users meet it: a process with real Ray, real sockets and a real store."""

import asyncio
import ipaddress
import json
import re
import signal
import subprocess
import sys

import psutil
import pytest
import pytest_asyncio
import zmq

from inspnest_daemon.demo import bus_table
from tests.cases import CASES, SHARED, expected, needs_shared
from tests.example import QUICK, TRIGGERS, write_example
from tests.kafka import alert
from tests.service import (
    COMMAND,
    PATIENCE_S,
    alive,
    analysed,
    comparable,
    extended,
    inspnest,
    running,
    service_config,
)

SIGNAL, GLITCH, NOISE = TRIGGERS


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def service(tmp_path_factory):
    """One for all the tests that leave it running. Each must take every result that it causes."""
    config = extended(write_example(tmp_path_factory.mktemp("shared")), f"{QUICK}[ray]\nworkers = 2")
    async with running(config) as started:
        await started.ready()
        yield started


def shares_the_service(test):
    return pytest.mark.xdist_group("service")(pytest.mark.asyncio(loop_scope="module")(test))


@shares_the_service
async def test_each_request_gets_its_answer_and_disturbs_no_other(service):
    before = (await service.status())["sequence"]
    for frames, cause in (
        ([b"{"], "JSON"),
        ([b""], "JSON"),
        ([SIGNAL, SIGNAL], "one frame"),
        ([{"id": "x"}], "gps"),
    ):
        reply = await service.send(*frames)
        assert reply["status"] == "rejected"
        assert cause in reply["message"]
    lost = SIGNAL | {"id": "no data", "gps_time": 1e9}
    statuses = [(await service.send(trigger))["status"] for trigger in (lost, SIGNAL, SIGNAL, GLITCH, NOISE)]
    assert statuses == ["accepted", "accepted", "duplicate", "accepted", "accepted"]

    messages = [await service.receive() for _ in range(4)]
    assert [m["sequence"] - before for _, m in messages] == [1, 2, 3, 4]
    assert {m["id"]: (topic, m["verdict"], str(m["reason"])[:14]) for topic, m in messages} == {
        "no data": ("failed", "failed", "no usable data"),
        "signal": ("summary", "coherent", "None"),
        "glitch": ("veto", "veto", "incoherent"),
        "noise": ("veto", "veto", "noise"),
    }
    assert (await service.receive(lambda topic, _: topic == "heartbeat"))[1]["sequence"] == before + 4

    with service.context.socket(zmq.DEALER) as dealer:
        dealer.connect(service.addresses.intake)
        await dealer.send_json(NOISE)
        assert await dealer.poll(1000 * PATIENCE_S)
        assert (await dealer.recv_json())["status"] == "duplicate"

    processes = [psutil.Process(service.process.pid), *service.descendants()]
    sockets = [each for process in processes if alive(process) for each in process.net_connections()]
    hosts = {ipaddress.ip_address(end.ip) for each in sockets for end in (each.laddr, each.raddr) if end}
    assert len(sockets) > 5
    assert all((getattr(host, "ipv4_mapped", None) or host).is_loopback for host in hosts)

    second = inspnest("serve", "--config", service.config)
    assert (second.returncode, "another service" in second.stderr) == (2, True)


@shares_the_service
@pytest.mark.slow
async def test_an_urgent_trigger_overtakes_and_a_paused_one_gives_the_result_of_analyse(service):
    for number in range(6):
        await service.send(SIGNAL | {"id": f"seeded-{number}"})
    await service.send(NOISE | {"id": "urgent", "far": 1e-12})
    results = [(await service.receive())[1] for _ in range(7)]
    place = [each["id"] for each in results].index("urgent")
    assert place < 4
    overtaken = results[place + 1]
    (service.config.parent / "seeded.json").write_text(json.dumps(SIGNAL | {"id": overtaken["id"]}))
    assert overtaken["cost"]["waited_s"] > 0
    assert comparable(overtaken) == comparable(analysed(service.config, "seeded"))


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 3])
async def test_a_seed_gives_one_result_however_it_is_run(example, workers):
    async with running(extended(example, f"[ray]\nworkers = {workers}")) as service:
        await service.ready()
        assert len(service.actors("Worker")) == workers
        for trigger in (SIGNAL, NOISE):
            await service.send(trigger)
        results = [(await service.receive())[1] for _ in range(2)]
    for result in results:
        assert comparable(result) == comparable(analysed(example, result["id"]))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
async def test_a_stop_leaves_no_process_and_loses_no_trigger(example, number):
    async with running(
        extended(example, "[queue]\ndrain = 200\n[ray]\nworkers = 1\n[output]\nfiles = false")
    ) as service:
        await service.ready()
        await service.send(NOISE)
        await service.receive()
        await service.send(GLITCH)
        await service.actor("Worker.run")
        assert service.stop(number) == []
        published = [record["id"] for record in service.records() if record["message"] == "published"]
        assert published == (["noise", "glitch"] if number == signal.SIGTERM else ["noise"])
        assert service.process.returncode == 0
        assert "Traceback" not in service.log.read_text()
    async with running(example) as service:
        await service.receive(lambda _, message: message["sequence"] == 2)
        stored = (await service.send({"request": "results", "since": 0}))["results"]
        assert [(result["sequence"], result["id"]) for result in stored] == [(1, "noise"), (2, "glitch")]
        assert (await service.send(NOISE))["status"] == "duplicate"


@pytest.mark.parametrize("number", [pytest.param(signal.SIGINT, marks=pytest.mark.slow), signal.SIGTERM])
async def test_a_stop_while_ray_is_starting_leaves_no_process(example, number):
    async with running(example) as service, asyncio.timeout(PATIENCE_S):
        while not any("gcs_server" in process.name() for process in service.descendants() if alive(process)):
            await asyncio.sleep(0.05)
        assert service.stop(number) == []
        assert (service.process.returncode, "Traceback" in service.log.read_text()) == (0, False)


@shares_the_service
async def test_submit_and_listen(service):
    example, folder, before = service.config, service.config.parent, (await service.status())["sequence"]
    for trigger in (SIGNAL, NOISE):
        (folder / f"sent-{trigger['id']}.json").write_text(
            json.dumps(trigger | {"id": f"sent-{trigger['id']}"})
        )
    (folder / "bad.json").write_text("{}")
    submitted = inspnest("submit", folder / "bad.json", folder / "sent-noise.json", "--config", example)
    assert (submitted.returncode, "bad.json" in submitted.stderr) == (2, True)
    assert submitted.stdout.startswith("sent-noise: accepted")
    _, first = await service.receive()
    listeners = [
        await asyncio.create_subprocess_exec(
            *COMMAND, "listen", "--config", example, "--since", str(before), *flags, stdout=subprocess.PIPE
        )
        for flags in (["--json"], [])
    ]
    try:
        async with asyncio.timeout(PATIENCE_S):
            assert json.loads(await listeners[0].stdout.readline()) == first
            assert (await listeners[1].stdout.readline()).split()[:3] == [
                b"%d" % (before + 1),
                b"sent-noise",
                b"veto",
            ]
            assert inspnest("submit", folder / "sent-signal.json", "--config", example).returncode == 0
            assert json.loads(await listeners[0].stdout.readline()) == (await service.receive())[1]
    finally:
        for listener in listeners:
            listener.terminate()
            await listener.wait()


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize(("name", "topic"), [("GW150914", "summary"), ("blip-and-noise", "veto")])
async def test_real_data_come_back_on_the_bus(tmp_path, name, topic):
    async with running(service_config(tmp_path, CASES / name, workers=2)) as service:
        await service.ready()
        assert (await service.send((CASES / name / "trigger.json").read_bytes()))["status"] == "accepted"
        heard, result = await service.receive()
    assert heard == topic
    assert (
        abs(result["ln_bci"] - expected(name)["ln_bci"]) < 4 * (result["ln_bci_error"] ** 2 + 0.03**2) ** 0.5
    )


@pytest.mark.slow
def test_the_demo_shows_four_verdicts_and_leaves_their_reports(tmp_path):
    command = [sys.executable, "-m", "inspnest_daemon.demo"]
    demo = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert demo.returncode == 0, demo.stderr
    for line in (r"black-holes-\d+: COHERENT", r"glitch-\d+: VETO, incoherent", r"noise-\d+: VETO, noise"):
        assert re.search(line, demo.stdout)
    assert re.search(r"early-warning-\d+: COHERENT.*\nThis is an early warning", demo.stdout)
    pages = [(tmp_path / path).read_text() for path in re.findall(r"\S+/report.html", demo.stdout)]
    sentences = [re.search(r'"why">([^:]*)', page)[1] for page in pages if "<img" in page]
    assert sorted(sentences) == ["Kept", "Kept", "Vetoed as a glitch", "Vetoed as noise"]


@pytest.mark.slow
@needs_shared
async def test_a_superevent_vetoed_at_a_wrong_time_ends_coherent_as_gw150914(tmp_path):
    strain = SHARED / "data/strain"
    (tmp_path / "config.toml").write_text(f'[data.files]\nH1 = "{strain}"\nL1 = "{strain}"\n{bus_table()}')
    event, verdicts = {"gps_time": 1126259462.42, "detectors": ["H1", "L1"], "mass1": 40, "mass2": 32}, []
    async with running(tmp_path / "config.toml") as service:
        for sent in (
            alert("S1a", "G1", event | {"gps_time": 1126259456.25}),
            alert("S1a", "G2", event, "update"),
        ):
            await service.send(sent)
            await service.receive()
            verdicts.append((await service.send({"request": "event", "event": "S1a"}))["result"]["verdict"])
    assert verdicts == ["veto", "coherent"]
