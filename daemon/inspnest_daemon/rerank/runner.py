"""Takes a search through the workers: its noise model, its background, its foreground and its injections."""

import asyncio
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from inspnest.common.output_folder import OutputFolder
from inspnest.errors import InspnestError
from inspnest.inputs.fitted import BACKGROUND_FILE, fitted_files
from inspnest.inputs.observation import load_data
from inspnest.model.prior_odds import signal_rate_hz
from inspnest.model.strain import Span, Strain
from inspnest.ranking import tiers
from inspnest.ranking.jobs import Job
from inspnest.ranking.noise_fit import FittedNoise, blocks_to_scan
from inspnest.ranking.outcome import Outcome
from inspnest.ranking.ranked import Ranked
from inspnest.ranking.statistic import Statistic
from inspnest.ranking.weighing import Failure, Level, rerank_settings
from inspnest.significance.fars import shares_a_time
from inspnest.significance.live_time import Dead, are_live, around, gaps_near
from inspnest.significance.sensitivity import Injected, injected
from inspnest_daemon.config import Config
from inspnest_daemon.lifetime import run_on_ray
from inspnest_daemon.rerank import page, tables
from inspnest_daemon.rerank.database import RerankDatabase
from inspnest_daemon.rerank.inputs import Inputs
from inspnest_daemon.rerank.work import Perform, Work, remove_other_reports

_EXCLUDED = Failure("[data.segments] or [data.vetoes] leaves out its time", lacks_strain=True)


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
    load_data(inputs.selection.background.row(0).trigger(), settings)  # refuses one strain given twice

    async def refuse(_: Job[Any]) -> None:
        raise _NeedsWorkersError

    async def on_workers() -> None:
        from inspnest_actors.pool import Pool

        ray = config.ray
        with closing(
            Pool(
                settings,
                ray.most_workers,
                shares_files=not ray.address,
                reranked=(database.strain, inputs.sets),
            )
        ) as pool:
            await pool.ready()
            await reranking.run(pool.perform)

    with closing(RerankDatabase(folder.path, settings, [each.digest for each in inputs.sets])) as database:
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
        selection, every_found = self.inputs.selection, self.inputs.found
        settings = rerank_settings(self.config.science())
        work = Work(self.database, perform, self.config.ray.most_workers, self.notify)
        is_taken = selection.takes(every_found.rows)
        found = Ranked(selection.weighted(every_found.rows[is_taken]), every_found.sets[is_taken])
        parts = _, background, _ = (
            Ranked(selection.foreground),
            Ranked(selection.background),
            found,
        )

        blocks = {name: blocks_to_scan(background.rows, name) for name in background.rows.detectors}
        for name, own in blocks.items():
            near = (self.database.stretches_of(each.rows, name) for each in parts)
            work.read_ahead(name, self.database.stretches_of_scans(own).union(*near))
        scans = {name: await work.scan(name, own) for name, own in blocks.items()}
        noise = FittedNoise(settings, scans, selection.signals.ravel())
        work.statistic = Statistic(noise, selection.noise_stats, self.search_weight)
        await self._rank(work, *parts)

        dead = self._dead_time(parts)
        outcome = Outcome(
            selection, dead, *parts, every_found, self._injected(dead), signal_rate_hz(settings)
        )
        shown = page.reported(outcome) if self.config.output.files else []
        reports = await work.report(self.folder.path, [ranked.coincidence(row) for ranked, row in shown])
        if changed := self.database.dependencies.changed_strain():
            raise InspnestError(
                f"{changed}'s strain changed during the run; the same command does what that affects"
            )
        with self.folder.replacing() as new:
            tables.write_all(new, outcome, self.inputs.ids)
            page.write(new, outcome, noise, dict(zip(shown, reports, strict=True)))
            fitted = fitted_files(noise.model, outcome.background_for_odds, self.inputs.masses, settings)
            for name, content in fitted.items():
                if not (selection.is_closed and name == BACKGROUND_FILE):
                    new.add(name, content)
        remove_other_reports(self.folder.path, reports)
        self.outcome, self.lacks_reports = outcome, None in reports

    async def _rank(self, work: Work, foreground: Ranked, background: Ranked, found: Ranked) -> None:
        selection = self.inputs.selection
        is_copy = shares_a_time(background.rows, selection.signals)
        floors = await tiers.rank_background(background, ~is_copy, work.weigh)
        for ranked in (foreground, found):
            for row in np.flatnonzero(is_excluded := selection.excludes(ranked.rows)).tolist():
                ranked.record_failure(row, Level.PRECISE, _EXCLUDED)
            await tiers.rank(ranked, ~is_excluded, floors, work.weigh)
        signals = foreground.stat[shares_a_time(foreground.rows, selection.signals)]
        least = max(np.fmin.reduce(signals, initial=np.inf), floors[False].stat)
        await tiers.rank_copies(background, is_copy, least, work.weigh)

        # A candidate's odds are given in full, whichever level its statistic has.
        is_wanted = (foreground.rows.stat >= selection.cut) & np.isfinite(foreground.stat)
        await work.weigh(full := Ranked(foreground.rows), is_wanted, Level.FULL)
        is_full = np.isfinite(full.stat)
        foreground.terms["ln_odds"][is_full], foreground.classes[is_full] = (
            full.terms["ln_odds"][is_full],
            full.classes[is_full],
        )
        foreground.is_hardware |= full.is_hardware

        if np.isfinite(volumes := background.terms["volume_term"]).any():
            is_usual = np.isfinite(volumes) & (
                background.rows.are_single == background.rows.are_single[np.isfinite(volumes)].all()
            )
            usual = float(np.median(volumes[is_usual]))
            for each in (foreground, background, found):
                each.set_usual_volume(usual)

    def _dead_time(self, parts: tuple[Ranked, ...]) -> Dead:
        """Return what the user left out, and the gaps in the strain beside which triggers failed."""

        def strain_in(name: str, span: Span) -> list[Strain]:
            return pieces if isinstance(pieces := self.database.strain.stretch(name, span), list) else []

        search, dead = self.inputs.selection.whole, dict(self.inputs.selection.excluded)
        times = np.vstack(
            [
                each.rows.times[each.lacks_strain & ~self.inputs.selection.excludes(each.rows)]
                for each in parts
            ]
        )
        for name, own in zip(search.detectors, times.T, strict=True):
            if np.isfinite(own).any():
                within = search.spans_of(search.combinations).extent()
                dead[name] = dead[name] | around(
                    gaps_near(own[np.isfinite(own)], within, partial(strain_in, name))
                )
        return dead

    def _injected(self, dead: Dead) -> Injected | None:
        search, sets = self.inputs.selection.whole, self.inputs.sets
        counted = [
            own & are_live(search, dead, each.columns["tc"])
            for each, own in zip(sets, self.inputs.was_analysed, strict=True)
        ]
        return (
            injected(sets, counted, self.inputs.distance_law) if any(each.any() for each in counted) else None
        )
