"""Strain from Arrakis's own server. `make test-arrakis` runs these where there is nothing but loopback."""

import math
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import lal
import numpy as np
import pytest

from inspnest.errors import DataError
from inspnest.inputs.strain import arrakis
from inspnest.settings import ArrakisSettings
from inspnest_daemon.demo import bus_table
from tests.example import CHEAPEST
from tests.service import running, until

pytestmark = pytest.mark.arrakis

# The strain is the GPS second, and the state is not observing in every fifth one.
CHANNELS = """
[common]
publisher = "TEST"
stride = 62_500_000
max_latency = 1_000_000_000
["H1:RAMP"]
sample_rate = 256
data_type = "float64"
func = "t"
["H1:STATE"]
sample_rate = 16
data_type = "int32"
func = "482 + sign(floor(Mod(t, 5)))"
["H1:NOISE"]
sample_rate = 2048
data_type = "float64"
"""
_SERVE = """
from inspnest.inputs.strain.arrakis import library
library()  # which keeps it from downloading leap seconds
from arrakis_server.__main__ import main
main()
"""


@pytest.fixture
def url():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return f"grpc://127.0.0.1:{free.getsockname()[1]}"


@contextmanager
def serving(folder, url, *options):
    (folder / "channels.toml").write_text(CHANNELS)
    with subprocess.Popen(
        [sys.executable, "-c", _SERVE, "-u", url, "mock", folder / "channels.toml", *options]
    ) as server:
        try:
            yield
        finally:
            server.kill()


def now_gps():
    return lal.UTCToGPS(time.gmtime())


async def test_it_obeys_the_state_and_makes_up_for_what_it_missed_while_the_server_was_down(tmp_path, url):
    stream = ArrakisSettings(url=url, channel="H1:RAMP", state_channel="H1:STATE", buffer=60)
    buffer = arrakis.ArrakisBuffer(stream, "H1")
    await until(lambda: buffer.poll(0).faults)
    with serving(tmp_path, url):
        await until(lambda: buffer.poll(0).held_s > 30 and not buffer.poll(0).faults)
    await until(lambda: buffer.poll(0).faults)
    lost_gps = buffer.poll(0).newest_gps
    span = lost_gps - 5, lost_gps + 10
    assert buffer.poll(0).awaits(span, time.time())
    await until(lambda: now_gps() > lost_gps + 4)
    with serving(tmp_path, url):
        await until(lambda: not buffer.poll(0).awaits(span, 0))
        fetched = arrakis.fetch(stream, "H1", span)
    times = span[0] + np.arange(15 * 256) / 256
    for strain in (buffer.read(span), fetched):
        np.testing.assert_allclose(strain.values, np.where(times % 5 < 1, np.nan, times), rtol=0, atol=1e-6)
    assert buffer.poll(0).held_s <= 60
    with pytest.raises(DataError, match=f"no strain from GPS 5 to 9 is held from {url}"):
        buffer.read((5, 9))


async def test_masked_blocks_are_gaps_and_an_unknown_channel_is_named(tmp_path, url):
    with serving(tmp_path, url, "--with-faults", "full-gaps", "--fault-interval", "20"):
        buffer, wrong = (
            arrakis.ArrakisBuffer(ArrakisSettings(url=url, channel=name), "H1")
            for name in ("H1:RAMP", "H1:X")
        )
        await until(
            lambda: (
                len(buffer.poll(0).gaps) == 2
                and buffer.poll(0).held_s > 200
                and "H1:X" in "".join(wrong.poll(0).faults)
            )
        )
    values = buffer.read((0, 2**31)).values
    assert np.isnan(values).mean() == pytest.approx(1 / 20, abs=0.002)
    assert np.nanmax(np.abs(np.diff(values) - 1 / 256)) < 1e-6


async def test_a_service_waits_for_the_stream_and_answers(tmp_path, url):
    table = f'[data.arrakis.H1]\nurl = "{url}"\nchannel = "H1:NOISE"\n[data.scale]\nH1 = 1e22\n'
    table += "[ray]\nworkers = 1\n"
    (tmp_path / "config.toml").write_text(table + CHEAPEST + bus_table())
    async with running(tmp_path / "config.toml") as service:
        await service.ready()
        assert (await service.status())["warnings"] == ["H1: no data are arriving"]
        with serving(tmp_path, url):
            await service.status(lambda state: state["detectors"]["H1"]["buffered_s"] > 100)
            await service.send({"id": "a", "gps_time": math.floor(now_gps()) + 2.25, "detectors": ["H1"]})
            _, result = await service.receive()
    assert (result["reason"], result["data"]["H1"]["files"], result["cost"]["waited_s"] > 3) == (
        "noise",
        [url],
        True,
    )
