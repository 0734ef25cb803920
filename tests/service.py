"""A real service in a process of its own, and plain pyzmq clients for it."""

import asyncio
import csv
import json
import os
import re
import signal
import subprocess
import sys
from contextlib import asynccontextmanager, closing, suppress
from http.client import HTTPConnection

import psutil
import zmq
import zmq.asyncio

from inspnest_daemon.config import read_config
from inspnest_daemon.demo import bus_table, frames_tables

COMMAND = [sys.executable, "-m", "inspnest_daemon"]
PATIENCE_S = 240  # for what should come at once; a cold machine compiles first


def inspnest(*arguments, **options):
    options = {"capture_output": True, "text": True, "timeout": PATIENCE_S} | options
    return subprocess.run([*COMMAND, *map(str, arguments)], **options)


class Service:
    def __init__(self, config, **options):
        self.config, self.addresses = config, read_config(config).bus
        self.log = config.parent / "service.log"
        with self.log.open("w") as log:
            command = [*COMMAND, "serve", "--config", config]
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, start_new_session=True, **options
            )
        self.context = zmq.asyncio.Context()
        self.bus = self.context.socket(zmq.SUB)
        self.bus.subscribe(b"")
        self.bus.connect(self.addresses.publish)

    async def send(self, *frames):
        with self.context.socket(zmq.REQ) as socket:
            socket.linger = 0
            socket.connect(self.addresses.intake)
            await socket.send_multipart(
                [f if isinstance(f, bytes) else json.dumps(f).encode() for f in frames]
            )
            async with asyncio.timeout(PATIENCE_S):
                while not await socket.poll(1000):
                    assert self.process.poll() is None or await socket.poll(1000), self.log.read_text()
            (reply,) = await socket.recv_multipart()
            return json.loads(reply)

    async def receive(self, wanted=lambda topic, message: topic != "heartbeat"):
        async with asyncio.timeout(PATIENCE_S):
            while True:
                assert self.process.poll() is None, self.log.read_text()
                if await self.bus.poll(200):
                    topic, body = await self.bus.recv_multipart()
                    if wanted(topic.decode(), message := json.loads(body)):
                        return topic.decode(), message

    async def ready(self):
        await self.receive(lambda topic, message: message.get("ready"))

    async def status(self, wanted=lambda state: True):
        async with asyncio.timeout(PATIENCE_S):
            while not wanted(state := await self.send({"request": "status"})):
                await asyncio.sleep(0.05)
        return state

    async def actor(self, name, rng=None):
        """Wait for an actor of this kind. "Worker.run" is a worker in mid-run."""
        async with asyncio.timeout(PATIENCE_S):
            while not (found := self.actors(name)):
                await asyncio.sleep(0.02)
        return found[rng.integers(len(found)) if rng else 0]

    def records(self):
        """Ray's own C++ may write a line of its own as it is shut down."""
        lines = self.log.read_text().splitlines()
        return [json.loads(line) for line in lines if not re.match(r"\[\d{4}-.* \w+\.cc:\d+: ", line)]

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def actors(self, name):
        return actors_among(self.descendants(), name)

    def stop(self, number=signal.SIGTERM):
        """Signal the service, or for Ctrl-C its whole group, and return the processes that outlive it."""
        descendants = self.descendants()
        (os.killpg if number == signal.SIGINT else os.kill)(self.process.pid, number)
        self.process.wait(PATIENCE_S)
        return [process for process in descendants if alive(process)]


async def until(is_so):
    async with asyncio.timeout(PATIENCE_S):
        while not is_so():
            await asyncio.sleep(0.02)


def actors_among(processes, name):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            found += [process] if " ".join(process.cmdline()).startswith(f"ray::{name}") else []
    return found


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@asynccontextmanager
async def running(config, **options):
    service = Service(config, **options)
    try:
        yield service
    finally:
        service.context.destroy(linger=0)
        if service.process.poll() is None:
            service.stop()


async def fetch(url):
    """Return the status and the text of a page on loopback."""

    def get():
        host, _, path = url.removeprefix("http://").partition("/")
        with closing(HTTPConnection(host, timeout=PATIENCE_S)) as connection:
            connection.request("GET", f"/{path}")
            response = connection.getresponse()
            return response.status, response.read().decode()

    return await asyncio.to_thread(get)


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def comparable(result):
    return {key: value for key, value in result.items() if key not in ("cost", "sequence")}


def extended(config, text):
    config.write_text(f"{config.read_text()}\n{text}\n")
    return config


def analysed(config, name):
    return json.loads(
        inspnest("analyse", config.parent / f"{name}.json", "--config", config, "--json").stdout
    )


def live_config(folder, more="", workers=2):
    (folder / "config.toml").write_text(
        frames_tables("H1", "L1") + bus_table() + f"[ray]\nworkers = {workers}\n{more}"
    )
    return folder / "config.toml"


def service_config(folder, case, workers):
    """Write a configuration that serves an acceptance case's data on sockets of its own."""
    config = read_config(case / "config.toml")
    lines = []
    for table in ("analysis", "prior"):
        values = getattr(config, table).model_dump(exclude_unset=True)
        lines += [f"[{table}]", *(f"{key} = {json.dumps(value)}" for key, value in values.items())]
    for table, paths in config.data.model_dump(mode="json").items():
        lines += [f"[data.{table}]", *(f"{name} = {json.dumps(path)}" for name, path in paths.items())]
    lines += ["[ray]", f"workers = {workers}", bus_table()]
    (folder / "config.toml").write_text("\n".join(lines))
    return folder / "config.toml"
