"""Takes a replay's triggers through the workers and onto the bus."""

import asyncio
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

from inspnest import METHOD
from inspnest.common.output_folder import OutputFolder
from inspnest.errors import InputError, InspnestError
from inspnest.products.files import FilesWanted, ResultFiles, result_folder
from inspnest.products.report import report_file
from inspnest.products.stored_results import upgraded
from inspnest.result import Result
from inspnest_daemon import display, intake
from inspnest_daemon.config import Config
from inspnest_daemon.lifetime import Jobs, run_on_ray
from inspnest_daemon.outputs import folder_of, for_alert_system, messages, repeat_command
from inspnest_daemon.replay import tables
from inspnest_daemon.replay.database import Job, ReplayDatabase
from inspnest_daemon.replay.index import write_index
from inspnest_daemon.replay.notes import ArchiveNotes
from inspnest_daemon.sockets import Sockets

if TYPE_CHECKING:
    from inspnest_actors.pool import Pool


class Ending(NamedTuple):
    stopped_by: int | None  # the number of a signal
    lacks_files: bool = False  # as some of a result's could not be made or written


def replay(
    config: Config,
    database: ReplayDatabase,
    folder: OutputFolder,
    notify: Callable[[str], None],
    notes: ArchiveNotes,
) -> Ending:
    """Do what remains, and write the outputs."""
    names = tables.names_of_tables(folder, slides=bool(database.slides), refines=database.refines)

    def write_outputs() -> None:
        with folder.replacing() as new:
            tables.write_all(new, names, database, notes)
            write_index(new, database, config, notes)

    if withdrawn := database.withdraw_outdated():
        notify(f"the strain or another input of {withdrawn} triggers has changed, so they are analysed again")
    if others := sum(count for method, count in database.methods().items() if method != METHOD):
        notify(
            f"{others} results are of an earlier method. They are kept, get no more slides, and are ranked "
            "apart from new ones; to analyse them again, give a new folder"
        )
    write_outputs()
    if not (remaining := sum(map(_size, database.jobs()))):
        return Ending(None)
    with ExitStack() as stack:
        folder.let_grow("results.csv")
        stack.callback(write_outputs)
        try:
            sockets = stack.enter_context(closing(Sockets(config.bus)))
        except InputError as error:  # as when the service is running
            notify(f"{error}, so these results are not published")
            sockets = None
        advance = stack.enter_context(display.countdown(remaining, notify, "Replaying"))
        running = _Replay(config, database, folder.path, sockets, advance, notify)
        return Ending(run_on_ray(config.ray, running.jobs), running.lacks_files)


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
        self.lacks_files = False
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
                if command or news:
                    self._write_files(job, files, is_failed=result["verdict"] == "failed")
                self._advance(_size(job))

        # Twice as many as the workers, so that none waits while a result is being stored.
        shared = self._database.jobs()
        await asyncio.gather(*(take_from(shared) for _ in range(2 * self._config.ray.most_workers)))

    def _write_files(self, job: Job, files: ResultFiles | None, *, is_failed: bool) -> None:
        """Write a trigger's files. One whose worker died gets only a report."""
        result = upgraded(stored := self._database.stored_result(job))
        if is_failed and result["verdict"] != "failed":  # on coming back to refine it
            return
        contents, faults = for_alert_system(result, self._config.output), list[str]()
        if self._command:
            made, faults = files or ResultFiles({"report.html": report_file(result, self._command)}, [])
            contents |= messages(job.trigger, cast(Result, stored)) | made
        try:
            if contents:
                ResultFiles(contents, []).write(
                    result_folder(folder_of(self._folder, result["sequence"]), "replay")
                )
        except InspnestError as error:
            faults.append(str(error))
        for fault in faults:
            self.lacks_files = True
            self._notify(f"{job.trigger.id}: {fault}")
