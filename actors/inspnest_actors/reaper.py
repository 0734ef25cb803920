"""A small process that ends a private Ray's processes once their owner has gone, even by SIGKILL.

Ray's agents may not notice by themselves. It is run as a script, so that it loads nothing of ours.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil


@contextmanager
def reaping(home: Path) -> Iterator[None]:
    """On leaving, or if this process dies, end every process that was given this private folder as HOME."""
    command = [sys.executable, "-P", __file__, str(home)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True):
        yield


def _living_in(home: str) -> set[psutil.Process]:
    found = psutil.process_iter(["environ"])
    return {each for each in found if (each.info["environ"] or {}).get("HOME") == home}


if __name__ == "__main__":
    sys.stdin.read()  # which ends when its owner closes the pipe, or dies
    ended: set[psutil.Process] = set()
    while processes := _living_in(sys.argv[1]) - ended:  # one may have started another meanwhile
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        ended |= processes
