"""The one place where Ray is started.

Left to itself, Ray listens on every interface and probes the cloud metadata addresses. With the
variables set in this package's __init__, and a home folder of its own, it stays on loopback.
"""

import logging
import os
import secrets
import site
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
import ray
from ray._private import ray_constants

from inspnest.errors import InspnestError

_OBJECT_STORE_BYTES = 512 << 20
_LONGEST_FOLDER = 26  # Ray's sockets lie deep below it, and a socket's path is at most 107 bytes
# Ray knows one token for the life of a process, even if it is started again.
_TOKEN = secrets.token_hex(32)


@contextmanager
def embedded_ray(cpus: int) -> Iterator[None]:
    """Run a private Ray on loopback. On leaving, all its processes and files are gone.

    Ray replaces the SIGTERM handler as it starts, with one that raises SystemExit.
    """
    if ray_constants.ENABLE_RAY_CLUSTER:
        raise InspnestError("Ray was imported before inspnest_actors, and would listen on every interface")
    parent = tempfile.gettempdir() if len(tempfile.gettempdir()) <= _LONGEST_FOLDER else "/tmp"
    earlier = set(psutil.Process().children(recursive=True))
    os.environ["RAY_AUTH_TOKEN"] = _TOKEN
    with tempfile.TemporaryDirectory(prefix="ray-", dir=parent, ignore_cleanup_errors=True) as folder:
        try:
            with _private_home(Path(folder)):
                ray.init(
                    address="local",
                    include_dashboard=False,
                    num_cpus=cpus,
                    num_gpus=0,
                    object_store_memory=_OBJECT_STORE_BYTES,
                    logging_level=logging.ERROR,
                    _temp_dir=folder,
                )
            yield
        finally:
            _shut_down(earlier)


def actor(kind: type, **options: Any) -> Any:
    """An actor that dies is restarted and its call repeated. The seeds make the answer the same."""
    if not ray.is_initialized():  # or Ray would start itself, on every interface
        raise RuntimeError("an actor needs embedded_ray")
    # Ray would keep a record of every call, and this process lives for months.
    options |= {"max_restarts": -1, "max_task_retries": 2, "enable_task_events": False}
    return ray.remote(**options)(kind)


@contextmanager
def _private_home(folder: Path) -> Iterator[None]:
    """Set the environment that Ray's processes inherit, and then restore this one's."""
    (folder / "ray_bootstrap_config.yaml").write_text("{}")  # nothing else stops the metadata probe
    home = Path(os.path.expanduser("~"))  # noqa: PTH111
    changes = {
        "HOME": str(folder),
        # The user's packages and caches, our compiled code among them, stay where they were.
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or str(home / ".cache"),
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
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
