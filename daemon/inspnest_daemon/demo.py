"""Runs the real service on a simulated stream, prints what arrives on the bus, and keeps the reports."""

import asyncio
import shutil
import socket
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import cast

from inspnest.result import Result
from inspnest_daemon import display
from inspnest_daemon.client import AsyncClient, NoServiceError
from inspnest_daemon.outputs import folder_of

_EVENTS = ("black-holes", "glitch", "noise", "early-warning")
_STREAM = f"--start 1400000000 --duration 48 --every 12 --speed 3 --seed 5 --events {','.join(_EVENTS)}"
_PATIENCE_S = 900
_REPORTS = Path("inspnest-demo")


def bus_table() -> str:
    """Return a [bus] table with two loopback ports that are free."""
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        intake, publish = (f"tcp://127.0.0.1:{server.getsockname()[1]}" for server in (first, second))
    return f'[bus]\nintake = "{intake}"\npublish = "{publish}"\n'


def frames_tables(*detectors: str) -> str:
    return "".join(
        f'[data.frames.{name}]\ndirectory = "frames/{name}"\nchannel = "{name}:GDS-CALIB_STRAIN_CLEAN"\n'
        f'state_channel = "{name}:GDS-CALIB_STATE_VECTOR"\n'
        for name in detectors
    )


async def _converse(client: AsyncClient, start_stream: asyncio.Event) -> None:
    while not start_stream.is_set():
        with suppress(NoServiceError):
            if (await client.status())["ready"]:
                start_stream.set()
        await asyncio.sleep(0.2)
    async for result in client.results(since=0):
        print(f"\nMessage {result['sequence']} from the bus:", flush=True)
        display.print_table(cast(Result, result))
        print(flush=True)
        if result["sequence"] == len(_EVENTS):
            return


async def _demonstrate(config: Path) -> None:
    command, log = (sys.executable, "-m", "inspnest_daemon"), config.with_name("service.log")
    with log.open("w") as file:
        processes = [await asyncio.create_subprocess_exec(*command, "serve", "--config", config, stderr=file)]

    async def stream() -> None:
        await is_ready.wait()
        print(
            "Streaming frames with a BBH, a glitch in H1, plain noise, and a BNS that has yet to merge.",
            flush=True,
        )
        processes.append(
            await asyncio.create_subprocess_exec(*command, "simulate", "--config", config, *_STREAM.split())
        )
        if await processes[-1].wait() == 0:
            await talk

    is_ready = asyncio.Event()
    talk = asyncio.create_task(_converse(AsyncClient(config), is_ready))
    try:
        watched = [talk, asyncio.create_task(stream()), asyncio.create_task(processes[0].wait())]
        await asyncio.wait(watched, timeout=_PATIENCE_S, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for process in processes:
            with suppress(ProcessLookupError):
                process.terminate()
            await process.wait()
    if not talk.done():
        sys.exit(f"The service or the stream stopped, or did not answer in time.\n{log.read_text()}")
    talk.result()


def _keep_reports(store: Path) -> None:
    for sequence in range(1, len(_EVENTS) + 1):
        try:
            kept = shutil.copytree(folder_of(store, sequence), _REPORTS / str(sequence), dirs_exist_ok=True)
        except OSError as error:
            print(f"The report of message {sequence} could not be kept: {error}")
        else:
            print(f"Report of message {sequence}: {kept / 'report.html'}")


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="inspnest-demo-") as folder:
        print("Starting the service. The first time, it compiles for half a minute.", flush=True)
        config = Path(folder, "config.toml")
        tables = (
            f"[health]\nport = 0\n[queue]\ndrain = {_PATIENCE_S}\n"  # it draws the reports before it stops
        )
        config.write_text(frames_tables("H1", "L1") + bus_table() + tables)
        try:
            asyncio.run(_demonstrate(config))
        except KeyboardInterrupt:
            sys.exit(130)
        _keep_reports(Path(folder, "inspnest-data"))


if __name__ == "__main__":
    main()
