"""Takes a replay's triggers through the workers and onto the bus."""

import asyncio
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from inspnest.errors import InputError, InspnestError
from inspnest.products.files import FilesWanted, ResultFiles
from inspnest.products.report import report_file
from inspnest.result import Result
from inspnest_daemon import display, intake
from inspnest_daemon.config import Config
from inspnest_daemon.lifetime import Jobs, run_on_ray
from inspnest_daemon.outputs import folder_of, repeat_command, write_for_alert_system, write_messages
from inspnest_daemon.replay import tables
from inspnest_daemon.replay.database import Job, ReplayDatabase
from inspnest_daemon.replay.index import write_index
from inspnest_daemon.replay.notes import ArchiveNotes
from inspnest_daemon.sockets import Sockets

if TYPE_CHECKING:
    from inspnest_actors.pool import Pool


def replay(
    config: Config, database: ReplayDatabase, folder: Path, notify: Callable[[str], None], notes: ArchiveNotes
) -> int | None:
    """Do what remains, and write the outputs. Return the number of the signal that stopped it, if one did."""
    tables.write_all(folder, database, notes)
    with ExitStack() as stack:
        stack.callback(write_index, folder, database, config, notes)
        if not (remaining := sum(map(_size, database.jobs()))):
            return None
        stack.callback(tables.write_all, folder, database, notes)
        try:
            sockets = stack.enter_context(closing(Sockets(config.bus)))
        except InputError as error:  # as when the service is running
            notify(f"{error}, so these results are not published")
            sockets = None
        advance = stack.enter_context(display.countdown(remaining, notify, "Replaying"))
        return run_on_ray(config.ray, _Replay(config, database, folder, sockets, advance, notify).jobs)


def _size(job: Job) -> int:
    return 1 + len(job.slides)


class _Replay:
    def __init__(
        self,
        config: Config,
        database: ReplayDatabase,
        folder: Path,
        sockets: Sockets | None,
        advance: Callable[[int], None],
        notify: Callable[[str], None],
    ) -> None:
        self._config, self._database, self._folder = config, database, folder
        self._sockets, self._advance, self._notify, self._ready = sockets, advance, notify, False
        self._command = (
            repeat_command(config, None, *["--refine"] * database.refines) if config.output.files else None
        )

    def jobs(self, scratch: Path) -> Jobs:
        yield self._work()
        if self._sockets:
            yield self._sockets.answer_requests(
                lambda frames: intake.answer_in_replay(self._database, frames)
            )
            yield self._sockets.beat(lambda: (self._database.latest_sequence(), self._ready))

    async def _work(self) -> None:
        from inspnest_actors.pool import Pool

        ray = self._config.ray
        with closing(Pool(self._config.science(), ray.most_workers, shares_files=not ray.address)) as pool:
            await pool.ready()
            self._ready = True
            self._advance(0)
            await self._work_through(pool)

    async def _work_through(self, pool: "Pool") -> None:
        async def take_from(jobs: Iterator[Job]) -> None:
            for job in jobs:
                command = self._command if job.is_first else None
                wanted = FilesWanted(command, self._config.output.noise_pictures) if command else None
                result, slides, files = await pool.follow_up(
                    job.trigger, job.slides, wanted, refines=job.is_first and self._database.refines
                )
                try:
                    if news := self._database.record(job, result, slides):
                        tables.append_result(self._folder, news)
                except (sqlite3.Error, OSError) as error:
                    raise InspnestError(f"cannot write in {self._folder}: {error}") from None
                if news and self._sockets:
                    await self._sockets.publish_result(news)
                if command:
                    self._write_files(job, files, is_failed=result["verdict"] == "failed")
                if news:
                    self._write_for_alert_system(news)
                self._advance(_size(job))

        # Twice as many as the workers, so that none waits while a result is being stored.
        shared = self._database.jobs()
        await asyncio.gather(*(take_from(shared) for _ in range(2 * self._config.ray.most_workers)))

    def _write_for_alert_system(self, result: Result) -> None:
        try:
            write_for_alert_system(folder_of(self._folder, result["sequence"]), result, self._config.output)
        except InspnestError as error:
            self._notify(f"{result['id']}: {error}")

    def _write_files(self, job: Job, files: ResultFiles | None, *, is_failed: bool) -> None:
        """Write a trigger's files. One whose worker died gets only a report."""
        result = self._database.result_of(job)
        if is_failed and result["verdict"] != "failed":  # on coming back to refine it
            return
        files = files or ResultFiles({"report.html": report_file(result, self._command)}, [])
        try:
            files.write(write_messages(self._folder, job.trigger, result))
        except InspnestError as error:
            files.faults.append(str(error))
        for fault in files.faults:
            self._notify(f"{job.trigger.id}: {fault}")
