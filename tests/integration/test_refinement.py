"""The second stage in the service, a replay and the command, on real Ray and real sockets."""

import json

import pytest
import zmq

from tests.example import QUICK, TRIGGERS
from tests.schemas import RESULT
from tests.service import PATIENCE_S, analysed, comparable, extended, inspnest, rows_of, running, until

SIGNAL, GLITCH, NOISE = TRIGGERS
REFINE = f"{QUICK}[ray]\nworkers = 2\n[refine]\neffective_samples = 100\nhigher_modes = false\n"


def refined_alone(config):
    run = inspnest("analyse", config.parent / "signal.json", "--config", config, "--refine", "--json")
    return comparable(json.loads(run.stdout)["refined"])


@pytest.mark.slow
async def test_the_service_refines_an_event_once_apart_from_the_bus_and_through_a_restart(
    example, unused_tcp_port
):
    address = f"tcp://127.0.0.1:{unused_tcp_port}"
    config = extended(example, f'{REFINE}p_signal = 0.9\npublish = "{address}"\n[queue]\ndrain = 0')
    async with running(config) as service:
        await service.ready()
        await service.send(SIGNAL)
        _, verdict = await service.receive()
        await until(lambda: '"refining"' in service.log.read_text())
        assert not service.stop()
    assert '"refined' not in service.log.read_text()

    async with running(config) as service:
        (refinements := service.context.socket(zmq.SUB)).subscribe(b"")
        refinements.connect(address)
        await service.ready()
        for trigger in (SIGNAL | {"id": "another search"}, GLITCH):
            await service.send(trigger)
        others = {each["id"]: each for _, each in [await service.receive() for _ in range(2)]}
        assert await refinements.poll(1000 * PATIENCE_S)
        topic, body = await refinements.recv_multipart()
        RESULT.validate(result := json.loads(body))
        assert result == (await service.send({"request": "result", "id": "signal"}))["result"]
        await until(lambda: list(config.parent.glob("**/refined_samples.h5")))
        assert (await service.receive(lambda *_: True))[0] == "heartbeat"
        assert service.log.read_text().count('"refining"') == 1

    refined = result.pop("refined")
    assert (topic, result, refined["converged"]) == (b"refined", verdict, True)
    assert comparable(others["glitch"]) == comparable(analysed(config, "glitch"))
    assert comparable(refined) == refined_alone(config)


@pytest.mark.slow
def test_a_finished_replay_can_be_refined_and_vetoes_are_left(example):
    config, archive, out = extended(example, REFINE), example.parent / "all.jsonl", example.parent / "out"
    archive.write_text("\n".join(map(json.dumps, (SIGNAL, NOISE))))

    def replay(*flags):
        assert inspnest("replay", archive, "--config", config, "--out", out, *flags).returncode == 0
        return [json.loads(line) for line in (out / "results.jsonl").read_text().splitlines()]

    before, after = replay(), replay("--refine")
    assert replay("--refine") == after
    signal, noise = (each.pop("refined") for each in after)
    assert (after, noise["warnings"]) == (before, ["it was not refined: it was vetoed"])
    assert comparable(signal) == refined_alone(config)
    (row,) = rows_of(out / "catalogue.csv")
    final_mass = signal["posterior"]["final_mass_source"]
    assert float(row["final_mass_source"]) + float(row["final_mass_source_upper"]) == pytest.approx(
        final_mass["q95"]
    )
    assert (out / "catalogue.tex").read_text().count("^{+") == 9
    (samples,) = out.glob("outputs/*/refined_samples.h5")
    assert json.loads(samples.with_name("result.json").read_text())["refined"] == signal
