"""Takes the studies' trials through the workers, and writes each study's table and figure."""

import asyncio
import io
import json
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

from inspnest import METHOD
from inspnest.common.output_folder import NewFiles, OutputFolder, has_mark
from inspnest.errors import InputError, InspnestError
from inspnest.inputs.fitted import fitted_of
from inspnest.settings import Settings
from inspnest.studies import coherence, detection, odds, posteriors, sampling
from inspnest.studies.design import STUDIES, Sizes, Trial, trials_of
from inspnest.studies.noise_source import PRESETS, NoiseSource, own_noise_source
from inspnest.studies.summary import Row, StudyTrials, Summary
from inspnest_daemon import display
from inspnest_daemon.config import Config
from inspnest_daemon.lifetime import run_on_ray
from inspnest_daemon.spreadsheet import write_rows
from inspnest_daemon.study.database import StudyDatabase

_SUMMARIES: dict[str, Callable[[StudyTrials], Summary]] = {
    "errors": sampling.errors,
    "merging": sampling.merging,
    "moves": sampling.moves,
    "threshold": sampling.threshold,
    "noise": detection.noise,
    "efficiency": detection.efficiency,
    "roc": detection.roc,
    "shifts": coherence.shifts,
    "hanford-only": coherence.hanford_only,
    "networks": posteriors.networks,
    "pp": posteriors.pp,
    "refined-pp": posteriors.pp,
    "refined-bns-pp": posteriors.pp,
    "odds": odds.odds,
}


def study(
    config: Config, wanted: dict[str, Sizes], folder: Path, notify: Callable[[str], None]
) -> int | None:
    """Return the number of the signal that stopped it, if one did."""
    own = _own_noise_source(config, wanted, notify)
    trials = {name: trials_of(name, sizes, is_own=own is not None) for name, sizes in wanted.items()}
    noise = [trial for each in trials.values() for trial in each if trial["kind"] in ("noise", "background")]
    if own and own.seconds and any(trial["index"] >= len(own.seconds) for trial in noise):
        raise InputError(f"--noise-runs: the strain has room for {len(own.seconds)}, a second apart")
    if own and (fault := fitted_of(own.settings).fault):
        notify(fault)
    outputs = OutputFolder(folder, "study", partial(_is_recognised, folder), keeps_methods=True)
    outputs.check(f"{name}{end}" for name in wanted for end in (".csv", ".png", "-trials.csv"))
    with closing(StudyDatabase(folder, own)) as database:
        distinct = {json.dumps(trial, sort_keys=True): trial for each in trials.values() for trial in each}
        if remaining := [trial for trial in distinct.values() if not database.is_done(trial)]:
            with display.countdown(len(remaining), notify, "Studying") as advance:
                if stopped_by := run_on_ray(
                    config.ray, lambda _: [_work(config, own, iter(remaining), database, advance)]
                ):
                    return stopped_by
        for name, sizes in wanted.items():
            rows = [row for trial in trials[name] if (row := database.row(trial))]
            thresholds = (own.settings if own and STUDIES[name].calibrates else Settings()).verdict
            done = StudyTrials(_usable(name, rows, notify), sizes, thresholds, database.finished)
            _write(outputs, name, rows, _SUMMARIES[name](done))
            for method, earlier in database.of_other_methods(trials[name]).items():
                if not (folder / (kept := f"{name}-trials.method-{method}.csv")).exists():
                    with outputs.replacing() as new:
                        _write_table(new, kept, earlier)
    return None


def _own_noise_source(
    config: Config, wanted: dict[str, Sizes], notify: Callable[[str], None]
) -> NoiseSource | None:
    if not config.model_fields_set & Settings.model_fields.keys():
        return None
    calibrated = [sizes for name, sizes in wanted.items() if STUDIES[name].calibrates]
    if len(calibrated) < len(wanted):
        names = ", ".join(name for name, each in STUDIES.items() if each.calibrates)
        notify(f"only {names} use the configuration's settings and strain; the others use the paper's")
    systems = [system for sizes in calibrated for system in sizes.systems]
    return own_noise_source(config.science(), systems, calibrated[0].seed) if calibrated else None


async def _work(
    config: Config,
    own: NoiseSource | None,
    trials: Iterator[Trial],
    database: StudyDatabase,
    advance: Callable[[int], None],
) -> None:
    from inspnest_actors.pool import Pool

    async def take_trials() -> None:
        for trial in trials:
            database.record(trial, await pool.run_trial(trial, own))
            advance(1)

    workers = config.ray.most_workers
    with closing(Pool((own or PRESETS["paper"]).settings, workers, shares_files=True)) as pool:
        await pool.ready()
        advance(0)
        await asyncio.gather(*(take_trials() for _ in range(workers + 1)))


def _usable(name: str, rows: list[Row], notify: Callable[[str], None]) -> list[Row]:
    skipped = [row["skipped"] for row in rows if "skipped" in row]
    if len(skipped) == len(rows):
        raise InspnestError(f"{name}: no trial could be done: {skipped[0]}")
    if skipped:
        notify(f"{name}: {len(skipped)} of {len(rows)} trials were skipped; the first because {skipped[0]}")
    return [row for row in rows if "skipped" not in row]


def _is_recognised(folder: Path, name: str) -> bool:
    """A study's table and figure have no mark of their own, so they are known by its table of trials."""
    trials = folder / f"{Path(name).stem.removesuffix('-trials')}-trials.csv"
    return has_mark(trials, rb"\A.*\bkind,.*\bseed,.*\bcpu_s\b")


def _write(outputs: OutputFolder, name: str, rows: list[Row], summary: Summary) -> None:
    table = [
        {key: float(f"{v:.4g}") if isinstance(v, float) else v for key, v in row.items()}
        for row in summary.table
    ]
    summary.figure.savefig(picture := io.BytesIO(), format="png", metadata={"Software": None})
    with outputs.replacing() as new:
        _write_table(new, f"{name}.csv", table)
        _write_table(new, f"{name}-trials.csv", [row | {"method": METHOD} for row in rows])
        new.add(f"{name}.png", picture.getvalue())
    display.print_study(f"{name}: {STUDIES[name].purpose}", table, summary.remarks)
    print(f"Wrote {outputs.path / name}.csv, .png and -trials.csv\n")


def _write_table(new: NewFiles, name: str, rows: list[Row]) -> None:
    columns = list({key: None for row in rows for key, value in row.items() if not isinstance(value, dict)})
    with new.text(name) as file:
        write_rows(file, [columns, *([row.get(key) for key in columns] for row in rows)])
