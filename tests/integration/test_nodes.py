"""The service on a Ray cluster of two nodes, started as an operator would start them."""

import asyncio
import json
import os
import secrets
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from tests.example import TRIGGERS
from tests.searches import write_search, write_strains
from tests.service import PATIENCE_S, analysed, comparable, extended, inspnest, rows_of, running

pytestmark = [
    pytest.mark.cluster,
    pytest.mark.skipif(
        [name for name, state in psutil.net_if_stats().items() if state.isup] != ["lo"] or os.getuid() != 0,
        reason="`ray start` reports to the internet, so this needs root in a namespace with loopback alone",
    ),
]
SIGNAL, GLITCH, NOISE = TRIGGERS


@contextmanager
def node(environment, hidden, *options):
    """Yield the process of a node to which the folder `hidden` looks empty."""
    ray = Path(sys.executable).with_name("ray")
    command = [ray, "start", "--block", "--num-cpus=1", "--object-store-memory=200000000", *options]
    if hidden:
        command = [
            "unshare",
            "--mount",
            "sh",
            "-c",
            'mount -t tmpfs none "$0" && exec "$@"',
            hidden,
            *command,
        ]
    with psutil.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert any("--block" in line for line in process.stdout)
            yield process
        finally:
            end(process)


def end(process):
    with suppress(psutil.NoSuchProcess):
        for each in [process, *process.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                each.kill()


def is_sampling(process):
    with suppress(psutil.NoSuchProcess):
        return any(
            "".join(p.cmdline()).startswith("ray::Worker.run") for p in process.children(recursive=True)
        )


@pytest.mark.parametrize(
    ("host", "named"), [("127.0.0.1", "127.0.0.1"), ("192.0.2.1", "192.0.2.1"), ("192.0.2.1", "127.0.0.1")]
)
async def test_workers_follow_nodes_that_join_and_leave(example, host, named):
    subprocess.run(["ip", "address", "replace", f"{host}/8", "dev", "lo"], check=True)
    with socket.create_server((host, 0)) as probe:
        port = probe.getsockname()[1]
    config = extended(example, f'[ray]\naddress = "{named}:{port}"')
    with ExitStack() as stack:
        home = stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True))
        ours = os.environ | {"RAY_AUTH_TOKEN": secrets.token_hex(32), "PYTHONUNBUFFERED": "1"}
        theirs = ours | {
            "HOME": home,
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
            "RAY_AUTH_MODE": "token",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1",
        }
        shared = f"--node-ip-address={host}", "--disable-usage-stats"
        head = "--head", f"--port={port}", f"--temp-dir={home}", "--include-dashboard=false"
        stack.enter_context(node(theirs, None, *shared, *head))
        stranger = inspnest("serve", "--config", config, env=ours | {"RAY_AUTH_TOKEN": "0" * 64})
        assert (stranger.returncode, "token" in stranger.stderr, "Traceback" in stranger.stderr) == (
            1,
            True,
            False,
        )

        async with running(config, env=ours) as service:
            await service.status(lambda state: state["workers"]["warm"] == 1)
            with node(theirs, example.parent, *shared, f"--address={host}:{port}") as second:
                await service.status(lambda state: state["workers"]["warm"] == 2)
                await service.send(SIGNAL)
                async with asyncio.timeout(PATIENCE_S):
                    while not is_sampling(second):
                        await asyncio.sleep(0.02)
            _, result = await service.receive()
            await service.status(
                lambda state: state["workers"] == {"wanted": 1, "warm": 1, "busy": 0, "lost": 1}
            )
        assert comparable(result) == comparable(analysed(example, "signal"))

        (archive := example.parent / "archive").write_text(
            "\n".join(json.dumps(GLITCH | {"id": n}) for n in range(4))
        )
        with node(theirs, example.parent, *shared, f"--address={host}:{port}"):
            replayed = inspnest(
                "replay", archive, "--config", config, "--out", example.parent / "out", env=ours
            )
        assert (replayed.returncode, replayed.stdout.split(": ")[-1]) == (0, "4 veto\n"), replayed.stderr

        (search := example.parent / "search").mkdir()
        config = extended(
            write_strains(search), f'[ray]\naddress = "{named}:{port}"\n[output]\nfiles = false'
        )
        with node(theirs, example.parent, *shared, f"--address={host}:{port}"):
            reranked = inspnest(
                "rerank", *write_search(search), "--config", config, "--out", search / "out", env=ours
            )
        assert reranked.returncode == 0, reranked.stderr
        assert [row["error"] for row in rows_of(search / "out/background.csv")] == [""] * 10
