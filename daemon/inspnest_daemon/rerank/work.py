"""Gets a re-ranking's answers: from the database if they are there, and otherwise from the workers."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from inspnest import METHOD
from inspnest.errors import InputError, InspnestError
from inspnest.inputs.searches.coincidence import Coincidence
from inspnest.inputs.strain.digests import STRETCH_S, in_runs
from inspnest.products.files import remove_result, result_folder
from inspnest.ranking import jobs
from inspnest.ranking.glitch_scan import NO_WINDOWS, Windows
from inspnest.ranking.ranked import Ranked
from inspnest.ranking.statistic import Statistic
from inspnest.ranking.weighing import Failure, Level
from inspnest_daemon import display
from inspnest_daemon.rerank.database import RerankDatabase

# A job's triggers share strain and templates, and a kill loses a few seconds of work.
_IN_A_JOB = {Level.ROUGH: 250, Level.PRECISE: 10, Level.FULL: 5}
_BLOCKS_IN_A_JOB = 16
_REPORTS = f"reports/{METHOD}-"

Piece = TypeVar("Piece")
Perform = Callable[[jobs.Job[Any]], Awaitable[Any]]


class Work:
    def __init__(
        self, database: RerankDatabase, perform: Perform, workers: int, notify: Callable[[str], None]
    ) -> None:
        self._database, self._perform, self._workers, self._notify = database, perform, workers, notify
        self.statistic: Statistic | None = None  # once the noise is fitted

    def read_ahead(self, name: str, starts: Iterable[int]) -> None:
        """Read new strain in order of time, so that each file is decoded once."""
        dependencies = self._database.dependencies
        self._read(name, dependencies.unknown(name, starts), dependencies.read_ahead)

    def _decode(self, name: str, starts: Iterable[int]) -> None:
        self._read(name, self._database.strain.absent(name, starts), self._database.strain.read)

    def _read(self, name: str, starts: list[int], read: Callable[[str, range], object]) -> None:
        doing = f"Reading {name}"
        if starts:
            with display.countdown(
                STRETCH_S * len(starts), lambda text: self._notify(f"{doing}: {text}"), doing, "s of strain"
            ) as advance:
                advance(0)
                for run in in_runs(starts):
                    read(name, run)
                    advance(STRETCH_S * len(run))

    async def weigh(self, ranked: Ranked, is_wanted: np.ndarray, level: Level) -> None:
        wanted = ranked.in_working_order(np.flatnonzero(is_wanted))
        missing = (
            wanted[[not self._recall(ranked, row, level) for row in wanted.tolist()]]
            if len(wanted)
            else wanted
        )

        async def weigh_some(rows: list[int]) -> None:
            coincidences = [ranked.coincidence(row) for row in rows]
            try:
                answers = await self._perform(jobs.Weigh(coincidences, level))
            except InputError:
                raise
            except InspnestError as error:  # its workers died, so find the trigger that is to blame
                if len(rows) > 1:
                    await weigh_some(rows[: len(rows) // 2])
                    await weigh_some(rows[len(rows) // 2 :])
                    return
                answers = [Failure(str(error), lacks_strain=False)]
            self._database.add_odds(zip(coincidences, answers, strict=True), level)
            for row, answer in zip(rows, answers, strict=True):
                if not self._recall(ranked, row, level):
                    ranked.record_failure(row, level, answer)

        for name in ranked.rows.detectors:
            self._decode(name, self._database.stretches_of(ranked.rows[missing], name))
        size = min(_IN_A_JOB[level], math.ceil(len(missing) / self._workers) or 1)
        batches = (missing[at : at + size].tolist() for at in range(0, len(missing), size))
        await self._each(f"{level.name.capitalize()} odds", len(missing), batches, weigh_some)

    async def scan(self, detector: str, blocks: Sequence[int]) -> Windows:
        async def scan_some(some: Sequence[int]) -> None:
            scans = await self._perform(jobs.Scan(detector, some))
            self._database.add_scans(detector, zip(some, scans, strict=True))

        missing = [each for each in blocks if not self._database.scan(detector, each)]
        self._decode(detector, self._database.stretches_of_scans(missing))
        batches = (missing[at : at + _BLOCKS_IN_A_JOB] for at in range(0, len(missing), _BLOCKS_IN_A_JOB))
        await self._each(f"Glitch rates in {detector}", len(missing), batches, scan_some)
        scans = [NO_WINDOWS, *(self._database.scan(detector, each) or NO_WINDOWS for each in blocks)]
        return Windows(*map(np.concatenate, zip(*scans, strict=True)))

    async def report(self, folder: Path, coincidences: Sequence[Coincidence]) -> list[str | None]:
        """Return where each one's report is within the folder, or None if it could not be made."""
        places = [f"{_REPORTS}{self._database.key_of(each, Level.FULL).hex()[:12]}" for each in coincidences]

        async def report_one(numbers: Sequence[int]) -> None:
            coincidence, place = coincidences[numbers[0]], places[numbers[0]]
            kind = "time slide" if any(coincidence.shifts_s.values()) else "candidate"
            times = ", ".join(f"{name} {time:.3f}" for name, time in coincidence.times.items())
            try:
                files = await self._perform(jobs.Report(coincidence, f"{kind} at {times}"))
                files.write(result_folder(folder / place, "rerank"))
            except InspnestError as error:
                self._notify(f"{place}: {error}")
                return
            for fault in files.faults:
                self._notify(f"{place}: {fault}")

        missing = [[at] for at, place in enumerate(places) if not (folder / place / "report.html").exists()]
        await self._each("Reports", len(missing), iter(missing), report_one)
        return [page if (folder / (page := f"{place}/report.html")).exists() else None for place in places]

    def _recall(self, ranked: Ranked, row: int, level: Level) -> bool:
        """Every answer passes through the database, so that a resumed run gives the same digits."""
        coincidence = ranked.coincidence(row)
        if isinstance(weighed := self._database.odds(coincidence, level), Failure):
            ranked.record_failure(row, level, weighed)
        elif weighed:
            assert self.statistic
            terms = self.statistic.terms(weighed, coincidence.times, ranked.rows.stat[row])
            ranked.record(row, level, weighed, terms)
        return weighed is not None

    async def _each(
        self, doing: str, total: int, batches: Iterator[Any], do: Callable[[Any], Awaitable[None]]
    ) -> None:
        async def take_batches() -> None:
            for batch in batches:
                await do(batch)
                advance(len(batch))

        if total:
            with display.countdown(total, lambda text: self._notify(f"{doing}: {text}"), doing) as advance:
                advance(0)
                # One more than the workers, so that none waits while answers are being stored.
                await asyncio.gather(*(take_batches() for _ in range(self._workers + 1)))


def remove_other_reports(folder: Path, reports: Sequence[str | None]) -> None:
    """Remove those that the page no longer lists. Another method's stay, with that method's page."""
    for path in folder.glob(f"{_REPORTS}*"):
        if f"{path.relative_to(folder)}/report.html" not in reports:
            remove_result(result_folder(path, "rerank"))
