"""The temporary folder that holds Ray's sockets and logs."""

import fcntl
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_LONGEST_PARENT = 24  # Ray's sockets lie deep below it, and a socket's path is at most 107 bytes
_LOCK, _INNER = "inspnest.lock", "r"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a private folder, and remove those that killed processes left behind."""
    parent = Path(tempfile.gettempdir() if len(tempfile.gettempdir()) <= _LONGEST_PARENT else "/tmp")
    for folder in filter(_is_abandoned, parent.glob("ray-*")):
        shutil.rmtree(folder, ignore_errors=True)
    with (
        tempfile.TemporaryDirectory(prefix="ray-", dir=parent, ignore_cleanup_errors=True) as name,
        Path(name, "unlocked").open("w") as lock,
    ):
        fcntl.flock(lock, fcntl.LOCK_EX)
        Path(name, "unlocked").rename(Path(name, _LOCK))  # so that nobody finds it before it is locked
        (inner := Path(name, _INNER)).mkdir()  # Ray opens the folder that it is given to every user
        yield inner


def _is_abandoned(folder: Path) -> bool:
    try:
        with (folder / _LOCK).open() as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except FileNotFoundError:  # a killed service's last Ray process may have made it anew, after a sweep
        return any(folder.glob(f"{_INNER}/session_2*"))
    except OSError:
        return False
    return True


def prune_logs(folder: Path, age_s: float) -> None:
    """Remove Ray's older logs, but for those that a process still has open."""
    in_use = set()
    for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
        with suppress(psutil.Error):
            in_use |= {file.path for file in process.open_files()}
    for path in folder.resolve().glob("session_2*/logs/**/*"):
        with suppress(OSError):
            if path.is_file() and str(path) not in in_use and path.stat().st_mtime < time.time() - age_s:
                path.unlink()
