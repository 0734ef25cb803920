"""Takes a search through the workers: its noise model, its background, its foreground and its injections."""

import asyncio
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from inspnest.common.output_folder import OutputFolder
from inspnest.errors import InspnestError
from inspnest.inputs.fitted import fitted_files
from inspnest.inputs.observation import load_data
from inspnest.ranking import tiers
from inspnest.ranking.jobs import Job
from inspnest.ranking.noise_fit import FittedNoise, blocks_to_scan
from inspnest.ranking.outcome import Outcome
from inspnest.ranking.sensitivity import injected
from inspnest.ranking.statistic import Statistic
from inspnest.ranking.weighing import Level, rerank_settings
from inspnest_daemon.config import Config
from inspnest_daemon.lifetime import run_on_ray
from inspnest_daemon.rerank import page, tables
from inspnest_daemon.rerank.database import RerankDatabase
from inspnest_daemon.rerank.inputs import Inputs
from inspnest_daemon.rerank.work import Perform, Work, remove_other_reports


class Ending(NamedTuple):
    outcome: Outcome | None
    stopped_by: int | None  # the number of a signal
    lacks_reports: bool


class _NeedsWorkersError(Exception):
    pass


def rerank(
    config: Config, inputs: Inputs, search_weight: float, folder: OutputFolder, notify: Callable[[str], None]
) -> Ending:
    """Ray is started only if something remains to be computed."""
    settings = rerank_settings(config.science())
    load_data(inputs.search.background.row(0).trigger(), settings)  # refuses one strain given twice

    async def refuse(_: Job[Any]) -> None:
        raise _NeedsWorkersError

    async def on_workers() -> None:
        from inspnest_actors.pool import Pool

        ray = config.ray
        with closing(
            Pool(settings, ray.most_workers, shares_files=not ray.address, injections=inputs.sets)
        ) as pool:
            await pool.ready()
            await reranking.run(pool.perform)

    with closing(RerankDatabase(folder.path, settings, [each.digest for each in inputs.sets])) as database:
        database.read_strain_near(inputs.search.background)
        reranking, stopped_by = _Reranking(config, inputs, search_weight, database, folder, notify), None
        try:
            asyncio.run(reranking.run(refuse))
        except _NeedsWorkersError:
            stopped_by = run_on_ray(config.ray, lambda _: [on_workers()])
    return Ending(reranking.outcome, stopped_by, reranking.lacks_reports)


@dataclass
class _Reranking:
    config: Config
    inputs: Inputs
    search_weight: float
    database: RerankDatabase
    folder: OutputFolder
    notify: Callable[[str], None]
    outcome: Outcome | None = None
    lacks_reports: bool = False

    async def run(self, perform: Perform) -> None:
        search, sets, was_analysed, found_rows, set_numbers, masses = self.inputs
        settings = rerank_settings(self.config.science())
        work = Work(self.database, perform, self.config.ray.most_workers, self.notify)

        candidates = tiers.Ranked(search.foreground)
        await work.weigh(candidates, np.ones(len(candidates), dtype=bool), Level.FULL)
        scans = {
            name: await work.scan(name, blocks_to_scan(search.background, name)) for name in search.detectors
        }
        noise = FittedNoise(settings, scans, search.foreground.times[candidates.stat > 0].ravel())
        work.statistic = Statistic(noise, search.background.stat, self.search_weight)

        foreground, background = tiers.Ranked(search.foreground), tiers.Ranked(search.background)
        found, floors = (
            tiers.Ranked(found_rows, set_numbers),
            await tiers.rank_background(background, work.weigh),
        )
        await tiers.rank(foreground, floors, work.weigh)
        await tiers.rank(found, floors, work.weigh)
        foreground.terms["ln_odds"] = candidates.stat  # in full, whichever level the statistic has
        if np.isfinite(volumes := background.terms["volume_term"]).any():
            usual = float(np.nanmedian(volumes))
            for each in (foreground, background, found):
                each.set_usual_volume(usual)

        has_injections = any(each.any() for each in was_analysed)
        outcome = Outcome(
            search, foreground, background, found, injected(sets, was_analysed) if has_injections else None
        )
        shown = page.reported(outcome) if self.config.output.files else []
        reports = await work.report(self.folder.path, [ranked.coincidence(row) for ranked, row in shown])
        if name := self.database.dependencies.changed_strain():
            raise InspnestError(
                f"{name}'s strain changed during the run; the same command does what that affects"
            )
        with self.folder.replacing() as new:
            tables.write_all(new, outcome)
            page.write(new, outcome, noise, dict(zip(shown, reports, strict=True)))
            for name, content in fitted_files(
                noise.model, outcome.background_for_odds, masses, settings
            ).items():
                new.add(name, content)
        remove_other_reports(self.folder.path, reports)
        self.outcome, self.lacks_reports = outcome, None in reports
