"""Runs the manual's commands and examples in one folder, as a reader would. Run by `make test-manual`.

Only this differs: the strain is simulated, GWOSC is a mock, the ports are free ones, and studies are small.
"""

import asyncio
import json
import signal
import subprocess
import sys
from contextlib import AsyncExitStack
from dataclasses import replace
from pathlib import Path

import pytest

from inspnest_daemon.config import read_config
from inspnest_daemon.demo import bus_table
from tests.cases import ROOT
from tests.gwosc import serving, write_open_data
from tests.manual import blocks
from tests.searches import write_search
from tests.service import PATIENCE_S, extended, rows_of, running
from tests.simulated import BLACK_HOLES
from tests.uploads import coinc_xml

pytestmark = pytest.mark.manual

GPS = 1126259462.42
FIRST = int(GPS) - 80
SMALL = " --noise-runs 4 --repeats 1 --snrs 12 --shifts 0 --false-alarm 0.25"
FIRST_PAGES = ("tutorial-event.md", "tutorial-service.md")  # the others need what these leave
ENDLESS = ("inspnest listen", "client.results(")


def prepare(folder, examples):
    """Write what the reader is told to save, and what they are taken to have."""
    source = replace(BLACK_HOLES, geocent_time=GPS, luminosity_distance=2000.0)
    for name, path in write_open_data(folder, FIRST, source).items():
        (folder / "strain" / name).mkdir(parents=True)
        (folder / "strain" / name / f"{name}.hdf5").hardlink_to(path)
    for block in examples:
        if block.file:
            (folder / block.file).write_text(block.text)
    extended(
        folder / "live.toml", (folder / "inspnest.toml").read_text() + bus_table() + "[health]\nport = 0"
    )
    extended(folder / "inspnest.toml", bus_table())
    write_search(folder, start=FIRST)
    (folder / "uploads").mkdir()
    for path in (folder / "coinc.xml", folder / "uploads/coinc.xml"):
        path.write_text(coinc_xml([GPS]))
    (folder / "candidates.csv").write_text(f"id,gps_time,mass1,mass2\nquiet,{GPS + 10},40,32\n")


def run(command, **options):
    """What never ends is interrupted when it has printed a verdict."""
    print(command[-1])
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        if any(each in command[-1] for each in ENDLESS):
            try:
                assert any("coherent" in line for line in process.stdout)
            finally:
                process.send_signal(signal.SIGINT)
        else:
            print(process.communicate(timeout=5 * PATIENCE_S)[0])
            assert process.returncode == 0


async def test_every_command_and_example_works(tmp_path):
    examples = sorted(blocks(), key=lambda block: block.page not in FIRST_PAGES)
    prepare(tmp_path, examples)
    bus = read_config(tmp_path / "live.toml").bus
    async with AsyncExitStack() as stack:
        url, environment = stack.enter_context(serving(tmp_path, FIRST))
        environment |= {
            "PATH": f"{Path(sys.executable).parent}:{environment['PATH']}",
            "PYTHONUNBUFFERED": "1",
        }
        options = {"cwd": tmp_path, "env": environment}
        for block in examples:
            text = block.text.replace("https://gwosc.org", url).replace("--slides 20", "--slides 1")
            text = text.replace("tcp://127.0.0.1:5555", bus.intake).replace(
                "tcp://127.0.0.1:5556", bus.publish
            )
            assert "https:" not in text or block.language == "toml"
            if block.language == "python":
                python = (
                    ROOT / ".venv-tools/bin/python"
                    if "pesummary" in text or "bilby" in text
                    else sys.executable
                )
                await asyncio.to_thread(run, [python, "-c", text], **options)
            for line in text.splitlines() if block.language == "sh" else ():
                if line.startswith("inspnest serve --config live.toml"):
                    service = await stack.enter_async_context(running(tmp_path / "live.toml", **options))
                    await service.ready()
                elif line.startswith("inspnest"):  # the rest install it, or run these tests
                    line = line.partition("#")[0] + SMALL * line.startswith("inspnest study")
                    await asyncio.to_thread(run, ["sh", "-c", f"exec {line}"], **options)

    for folder in ("GW150914", "from-python"):
        assert json.loads((tmp_path / folder / "result.json").read_text())["verdict"] == "coherent"
        assert "Kept: one signal" in (tmp_path / folder / "report.html").read_text()
    assert [row["verdict"] for row in rows_of(tmp_path / "results/results.csv")] == ["veto", "coherent"]
    assert rows_of(tmp_path / "calibration/efficiency.csv")[0]["detected"] == "1.0"
    assert read_config(tmp_path / "defaults.toml").sampler.runs == 2
