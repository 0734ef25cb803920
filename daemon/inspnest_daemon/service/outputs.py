"""Writes each result's files after it has been published, and prunes old ones."""

import asyncio
import logging
import time
from contextlib import suppress
from pathlib import Path

from inspnest.errors import InspnestError
from inspnest.inputs.trigger import Trigger
from inspnest.products.files import remove_result, result_folder
from inspnest.products.report import report_file
from inspnest.result import Result
from inspnest_actors.output_writer import OutputWriterClient
from inspnest_actors.scratch import prune_logs
from inspnest_daemon.config import Config
from inspnest_daemon.outputs import folder_of, for_alert_system, messages, repeat_command
from inspnest_daemon.service.store import Reserve, Store

_PRUNE_EVERY_S, _DAY_S = 3600.0, 86_400.0
_MOST_WAITING = 200
_RESERVE = Reserve(2 << 30, 0.2)  # these files must never be why a trigger is refused

_log = logging.getLogger(__name__)


class Outputs:
    """Where the writer fails or is too far behind, a report without pictures says how to get the rest."""

    def __init__(self, config: Config, store: Store) -> None:
        self._root, self._store, self._command = config.store.path, store, repeat_command(config)
        self._wanted = config.output
        self._writer = OutputWriterClient() if config.output.files else None
        self._waiting: asyncio.Queue[tuple[Result, object, Path]] = asyncio.Queue()
        if self._writer:
            self._make_up_for_last_run()

    def add(self, trigger: Trigger, result: Result, details: object) -> None:
        folder = folder_of(self._root, result["sequence"])
        try:
            result_folder(folder, "serve").write(
                messages(trigger, result) | for_alert_system(result, self._wanted)
            )
        except (InspnestError, OSError) as error:
            _log.error("its files were not written: %s", error, extra={"id": result["id"]})
            return
        if not self._writer:
            return
        backlog = f"{_MOST_WAITING} results await theirs" if self._waiting.qsize() >= _MOST_WAITING else None
        if cause := backlog or self._store.shortage(_RESERVE):
            self._make_do(result, folder, cause)
        else:
            self._waiting.put_nowait((result, details, folder))

    async def run(self) -> None:
        while True:
            await self._write(*await self._waiting.get())
            self._waiting.task_done()

    async def finish(self) -> None:
        await self._waiting.join()

    async def _write(self, result: Result, details: object, folder: Path) -> None:
        if self._writer and (faults := await self._writer.write(result, details, self._command, folder)):
            self._make_do(result, folder, "; ".join(faults))

    def _make_up_for_last_run(self) -> None:
        count = _MOST_WAITING + 1
        for result in self._store.results_after(self._store.latest_sequence() - count, count):
            folder = folder_of(self._root, result["sequence"])
            with suppress(OSError):
                if folder.is_dir() and not (folder / "report.html").exists():
                    self._make_do(result, folder, "the service stopped first")

    def _make_do(self, result: Result, folder: Path, cause: str) -> None:
        _log.error("not all of its files were written: %s", cause, extra={"id": result["id"]})
        with suppress(InspnestError, OSError):
            if not (folder / "report.html").exists():
                result_folder(folder, "serve").write({"report.html": report_file(result, self._command)})


async def prune_for_ever(config: Config, scratch: Path) -> None:
    while True:
        await asyncio.to_thread(prune, config.store.path, config.store.keep_days * _DAY_S)
        await asyncio.to_thread(prune_logs, scratch, config.ray.keep_log_days * _DAY_S)
        await asyncio.sleep(_PRUNE_EVERY_S)


def prune(store_folder: Path, age_s: float) -> None:
    for folder in store_folder.glob("outputs/*"):
        with suppress(OSError):
            if folder.name.isdecimal() and folder.stat().st_mtime < time.time() - age_s:
                remove_result(result_folder(folder, "serve"))
