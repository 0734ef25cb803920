"""The one place where Ray is started or joined.

Left to itself, Ray listens on every interface and probes the cloud metadata addresses. With the
variables set in this package's __init__, and a home folder of its own, it stays on loopback.
"""

import asyncio
import ipaddress
import logging
import os
import secrets
import site
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
import ray
from ray._private import ray_constants
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from inspnest.errors import InputError, InspnestError
from inspnest_actors.reaper import reaping
from inspnest_actors.scratch import scratch_folder

_OBJECT_STORE_BYTES = 512 << 20
_STARTS = 3
# Ray knows one token for the life of a process, even if it is started again.
_TOKEN = secrets.token_hex(32)

_log = logging.getLogger(__name__)


@contextmanager
def running_ray(cpus: int, address: str | None = None, *, echo: bool = True) -> Iterator[Path]:
    """Run a private Ray on loopback, or join the cluster at `address`. Yield a temporary folder.

    On leaving, the processes and files that it made are gone. `echo` prints what the actors print.
    Ray replaces the SIGTERM handler as it starts, with one that raises SystemExit.
    """
    if ray_constants.ENABLE_RAY_CLUSTER:
        raise InspnestError("Ray was imported before inspnest_actors, and would listen on every interface")
    options = {"logging_level": logging.ERROR, "log_to_driver": echo}
    with scratch_folder() as folder, reaping(folder):
        earlier = set(psutil.Process().children(recursive=True))
        try:
            if address:
                _join(address, options)
            else:
                _start(cpus, folder, options, earlier)
            yield folder
        finally:
            _shut_down(earlier)


def actor(kind: type, node: str | None = None, **options: Any) -> Any:
    """Return a class of actors that live on one node: by default this one, which has the strain."""
    if not ray.is_initialized():  # or Ray would start itself, on every interface
        raise RuntimeError("an actor needs running_ray")
    place = NodeAffinitySchedulingStrategy(node or ray.get_runtime_context().get_node_id(), soft=False)
    # Ray would keep a record of every call, and this process lives for months.
    options |= {"scheduling_strategy": place, "enable_task_events": False}
    return ray.remote(**options)(kind)


def cause_of(error: Exception) -> str:
    """Ray's errors end with their cause, and a timeout has no text."""
    return str(error).strip().rpartition("\n")[2] or "it hung"


async def watch_own_node() -> None:
    """Raise an InspnestError once this process's node has died. Ray would leave its new actors pending."""
    own = ray.get_runtime_context().get_node_id()
    with suppress(RayError):
        while any(node["NodeID"] == own and node["Alive"] for node in ray.nodes()):
            await asyncio.sleep(2)
    raise InspnestError("Ray has died on this machine; nothing is lost, and a new start goes on from here")


def _start(cpus: int, folder: Path, options: dict[str, Any], earlier: set[psutil.Process]) -> None:
    """Ray gives its own helpers a fixed 15 s to start, which a busy machine or a slow disk can exceed."""
    os.environ["RAY_AUTH_TOKEN"] = _TOKEN
    for left in reversed(range(_STARTS)):
        try:
            with _private_home(folder):
                ray.init(
                    address="local",
                    include_dashboard=False,
                    num_cpus=cpus,
                    num_gpus=0,
                    object_store_memory=_OBJECT_STORE_BYTES,
                    _temp_dir=str(folder),
                    **options,
                )
            return
        except Exception as error:  # that of a timeout has no narrower class
            cause = _in_one_line(error)
        if left:
            _log.warning("Ray did not start, and is tried again: %s", cause)
            _shut_down(earlier)
    raise InspnestError(f"Ray did not start in {_STARTS} tries; is the machine overloaded? ({cause})")


def _join(address: str, options: dict[str, Any]) -> None:
    """Ray itself would try for minutes, and blame the network for a missing token."""
    token_file = Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or "~/.ray/auth_token").expanduser()
    if not (os.environ.get("RAY_AUTH_TOKEN") or token_file.is_file()):
        raise InputError("ray.address: give the cluster's token in RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH")
    host, _, port = address.rpartition(":")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), timeout=10) as probe:
            is_local = ipaddress.ip_address(probe.getpeername()[0]).is_loopback
    except OSError as error:
        raise InspnestError(f"ray.address: nothing answers at {address}: {error.strerror or error}") from None
    if not is_local:  # the other nodes must be able to reach this one
        os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "1"
        ray_constants.ENABLE_RAY_CLUSTER = True
    try:
        ray.init(address=address, **options)
    except (OSError, RuntimeError, ValueError, RayError) as error:
        raise InspnestError(
            f"ray.address: cannot join {address}; this machine must be one of its nodes, with its token "
            f"({_in_one_line(error)})"
        ) from None


def _in_one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:300]


@contextmanager
def _private_home(folder: Path) -> Iterator[None]:
    """Set the environment that Ray's processes inherit, and then restore this one's."""
    (folder / "ray_bootstrap_config.yaml").write_text("{}")  # nothing else stops the metadata probe
    home = Path(os.path.expanduser("~"))  # noqa: PTH111
    changes = {
        "HOME": str(folder),
        "SPT_NOENV": "1",  # or a process's title overwrites its environment, by which the reaper knows it
        # The user's packages and caches, our compiled code among them, stay where they were.
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or str(home / ".cache"),
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "MALLOC_ARENA_MAX": "2",  # or each of the coordinator's threads keeps the most that it ever used
        "RAY_worker_niceness": "0",  # at Ray's 15, other work on the machine starves the workers
        "RAY_ROTATION_MAX_BYTES": str(16 << 20),
        "RAY_ROTATION_BACKUP_COUNT": "2",
    }
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def _shut_down(earlier: set[psutil.Process]) -> None:
    """Ray neither waits for a busy worker to end, nor cleans up after an interrupted start."""
    started = set(psutil.Process().children(recursive=True)) - earlier
    try:
        ray.shutdown()
    finally:
        for process in started:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        psutil.wait_procs(started, timeout=2)
