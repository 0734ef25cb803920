"""inspnest replay, on real Ray and real sockets."""

import json
import re
import signal
import subprocess
import time

import psutil
import pytest
import zmq

from inspnest_daemon.config import read_config
from tests.example import QUICK, TRIGGERS
from tests.schemas import RESULT
from tests.service import COMMAND, PATIENCE_S, alive, extended, inspnest, rows_of

SIGNAL, _, NOISE = TRIGGERS


@pytest.fixture
def config(example):
    return extended(example, f"{QUICK}[ray]\nworkers = 2")


@pytest.mark.slow
def test_an_archive_is_answered_published_and_ranked_among_slides(config):
    archive, out = config.parent / "archive.csv", config.parent / "out"
    archive.write_text(
        f"name;gps;m1;m2\n=1+1;{SIGNAL['gps_time']};36;29\nrounded;1,4E+09;36;29\n"
        f"../é;{NOISE['gps_time']};36;29\nno data;1126259640,413;36;29\n",
        encoding="utf-16",
    )
    with zmq.Context() as context, context.socket(zmq.SUB) as bus:
        bus.subscribe(b"")
        bus.connect(read_config(config).bus.publish)
        run = inspnest("replay", archive, "--config", config, "--out", out, "--slides", 3)
        messages = [bus.recv_multipart() for _ in iter(lambda: bus.poll(500), 0)]
    assert (run.returncode, "row 3: gps_time 1,4E+09 has been rounded" in run.stderr) == (2, True)
    assert "remaining" in run.stderr
    assert "row 3: gps_time 1,4E+09 has been rounded" in (out / "index.html").read_text()
    published = {json.loads(body)["id"]: topic for topic, body in messages if topic != b"heartbeat"}
    assert published == {"=1+1": b"summary", "../é": b"veto", "no data": b"failed"}

    found, noise, lost = rows_of(out / "results.csv")
    assert (found["id"], found["verdict"], noise["reason"]) == ("'=1+1", "coherent", "noise")
    assert (lost["gps_time"], lost["ln_bsn"], lost["slide_rank"]) == ("1126259640.413", "", "")
    assert [found[key] for key in ("slides", "slide_rank", "pooled_slides", "pooled_rank")] == [
        "3",
        "1",
        "6",
        "1",
    ]
    links = re.findall(r'href="(outputs/[^"]*)">([^<]*)', (out / "index.html").read_text())
    assert [name for _, name in links] == ["=1+1", "../é", "no data"]
    for link, name in links:
        RESULT.validate(result := json.loads((out / link).with_name("result.json").read_text()))
        has_pictures = name != "no data" and result["reason"] != "noise"
        assert (result["id"], "<img" in (out / link).read_text()) == (name, has_pictures)
    slides = rows_of(out / "slides.csv")
    assert all(float(each["ln_bci"]) < 4.6 and len(each["reused"]) == 2 for each in slides)
    assert int(noise["slide_rank"]) == 1 + sum(
        float(s["ln_bcr"]) >= float(noise["ln_bcr"]) for s in slides[3:]
    )

    alone = json.loads(
        inspnest("analyse", config.parent / "signal.json", "--config", config, "--json").stdout
    )
    assert [float(found[key]) for key in ("ln_bsn", "ln_bci")] == [alone["ln_bsn"], alone["ln_bci"]]

    config.write_text(config.read_text().replace("0.2", "0.3"))
    other = inspnest("replay", archive, "--config", config, "--out", out)
    assert (other.returncode, "another [sampler]" in other.stderr) == (2, True)


@pytest.mark.slow
def test_an_interrupted_replay_resumes_without_repeating_work(config):
    archive, out = config.parent / "archive.jsonl", config.parent / "out"
    extended(config, "[output]\nfiles = false")
    triggers = [NOISE | {"id": f"{n}", "gps_time": NOISE["gps_time"] + n / 99} for n in range(60)]
    archive.write_text("\n".join(map(json.dumps, triggers)))
    arguments = "replay", archive, "--config", config, "--out", out
    with subprocess.Popen(
        [*COMMAND, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as first:
        deadline = time.monotonic() + PATIENCE_S
        while not ((out / "results.csv").exists() and rows_of(out / "results.csv")):
            assert first.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.02)
        descendants = psutil.Process(first.pid).children(recursive=True)
        first.send_signal(signal.SIGINT)
    assert (first.returncode, any(map(alive, descendants))) == (130, False)
    before = (out / "results.jsonl").read_text().splitlines()
    assert 0 < len(before) < len(triggers)

    assert inspnest(*arguments).returncode == 0
    after = (out / "results.jsonl").read_text().splitlines()
    assert [json.loads(line)["id"] for line in after] == [trigger["id"] for trigger in triggers]
    assert set(before) < set(after)  # each line holds its own timings, which a second analysis would change
