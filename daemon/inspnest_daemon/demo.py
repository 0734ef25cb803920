"""Runs the real service on simulated data, and prints what arrives on the bus."""

import json
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from inspnest.data import simulation
from inspnest.data.formats import write_strain
from inspnest.data.spectrum_files import write_spectrum
from inspnest.model.source import Source
from inspnest.model.waveforms import Waveform
from inspnest_daemon import client, display
from inspnest_daemon.config import read_config

_START_GPS = 1_400_000_000
_PATIENCE_S = 600
TRIGGERS: list[dict[str, Any]] = [
    {"id": name, "gps_time": _START_GPS + offset_s, "detectors": ["H1", "L1"], "mass1": 36.0, "mass2": 29.0}
    for name, offset_s in (("signal", 8.25), ("glitch", 16.25), ("noise", 24.25))
]


def write_example(folder: Path) -> Path:
    """Write 32 s of strain that holds a signal and a glitch, and return a configuration for it."""
    signal_gps, glitch_gps, _ = (trigger["gps_time"] for trigger in TRIGGERS)
    source = Source(36.0, 29.0, 2500.0, signal_gps, ra=1.0, dec=0.7, theta_jn=0.5)
    spectrum, rng = simulation.design_spectrum(), np.random.default_rng(2010)
    write_spectrum(folder / "psd.txt", spectrum)
    for name in ("H1", "L1"):
        strain = simulation.add_noise(simulation.silence(_START_GPS, 32.0), spectrum, rng)
        strain = simulation.add_signal(strain, name, source, Waveform("IMRPhenomXAS", 15.0))
        if name == "H1":
            strain = simulation.add_blip(strain, spectrum, glitch_gps, snr=30.0)
        write_strain(folder / f"{name}.hdf5", name, strain)
    path = folder / "config.toml"
    path.write_text(
        "[analysis]\ninpaint = true\n"
        '[data.files]\nH1 = "H1.hdf5"\nL1 = "L1.hdf5"\n'
        '[data.psd]\nH1 = "psd.txt"\nL1 = "psd.txt"\n' + bus_table()
    )
    return path


def bus_table() -> str:
    """Return a [bus] table with two loopback ports that are free."""
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        intake, publish = (f"tcp://127.0.0.1:{server.getsockname()[1]}" for server in (first, second))
    return f'[bus]\nintake = "{intake}"\npublish = "{publish}"\n'


def _receive(
    bus: zmq.Socket, service: subprocess.Popen[bytes], deadline: float
) -> tuple[str, dict[str, Any]]:
    while service.poll() is None and time.monotonic() < deadline:
        if bus.poll(500):
            topic, body = bus.recv_multipart()
            return topic.decode(), json.loads(body)
    sys.exit("The service stopped, or did not answer in time.")


def _converse(config: Path, service: subprocess.Popen[bytes]) -> None:
    addresses, deadline = read_config(config).bus, time.monotonic() + _PATIENCE_S
    with zmq.Context() as context, context.socket(zmq.SUB) as bus:
        bus.linger = 0
        bus.subscribe(b"")
        bus.connect(addresses.publish)
        while not _receive(bus, service, deadline)[1]["ready"]:
            pass
        for trigger in TRIGGERS:
            client.request(addresses, json.dumps(trigger))
            while (message := _receive(bus, service, deadline))[0] == "heartbeat":
                pass
            print(f"\nMessage {message[1]['sequence']} from the bus, on the topic {message[0]}:", flush=True)
            display.print_table(message[1])
            print(flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="inspnest-demo-") as folder:
        print(
            "Simulating a binary black hole, a glitch in H1 and plain noise, and starting the service.",
            flush=True,
        )
        config = write_example(Path(folder))
        with subprocess.Popen(
            [sys.executable, "-m", "inspnest_daemon", "serve", "--config", config]
        ) as service:
            try:
                _converse(config, service)
            except KeyboardInterrupt:
                sys.exit(130)
            finally:
                service.terminate()
                service.wait()


if __name__ == "__main__":
    main()
