"""Each result's folder of files. They are copies, and are pruned; the store keeps the result."""

import logging
import shutil
import time
from contextlib import suppress
from pathlib import Path

from inspnest.errors import InspnestError
from inspnest.result import Result, to_json
from inspnest_daemon.files import replacing

_log = logging.getLogger(__name__)


def write(store_folder: Path, result: Result) -> None:
    """The folder is named by the sequence number, as an id may be any text."""
    folder = store_folder / "outputs" / str(result["sequence"])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with replacing(folder / "result.json") as file:
            print(to_json(result), file=file)
    except (OSError, InspnestError) as error:
        _log.error("its files were not written: %s", error, extra={"id": result["id"]})


def prune(store_folder: Path, age_s: float) -> None:
    for folder in store_folder.glob("outputs/*"):
        with suppress(OSError):
            if folder.name.isdecimal() and folder.stat().st_mtime < time.time() - age_s:
                shutil.rmtree(folder)
