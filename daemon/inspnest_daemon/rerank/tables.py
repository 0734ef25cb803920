"""The tables that a re-ranking leaves for people, and the files that it leaves for later analyses."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from inspnest.common.writing import replacing
from inspnest.inputs.fitted import BACKGROUND_FILE, NOISE_MODEL_FILE, background_json
from inspnest.model.noise_model import NoiseModel
from inspnest.ranking.outcome import Outcome
from inspnest.ranking.significance import Rates
from inspnest.ranking.tiers import Ranked
from inspnest.ranking.weighing import Level
from inspnest.settings import Settings
from inspnest_daemon.spreadsheet import write_rows

Columns = dict[str, np.ndarray]


def write_all(folder: Path, outcome: Outcome, model: NoiseModel, settings: Settings) -> None:
    foreground, background, found = outcome.foreground, outcome.background, outcome.found
    rates, is_removed, _ = outcome.significance
    assert found.injection_sets is not None
    _write(
        folder / "foreground.csv",
        foreground,
        {"gps_time": foreground.rows.gps_times},
        _fars(outcome.search_rates, rates) | {"p_astro": outcome.p_astro},
    )
    _write(
        folder / "background.csv", background, {}, {"weight": background.rows.weight, "removed": is_removed}
    )
    _write(folder / "injections.csv", found, {"set": found.injection_sets}, _fars(*outcome.found_rates))
    with replacing(folder / "sensitivity.csv") as file:
        write_rows(file, _sensitivity(outcome))
    with replacing(folder / NOISE_MODEL_FILE) as file:
        print(model.model_dump_json(indent=1), file=file)
    with replacing(folder / BACKGROUND_FILE) as file:
        print(background_json(outcome.background_for_odds, settings), file=file)


def _fars(theirs: Rates, ours: Rates) -> Columns:
    return {"far": ours.far, "far_is_limit": ours.is_limit, "search_far": theirs.far}


def _write(path: Path, ranked: Ranked, first: Columns, further: Columns) -> None:
    """The loudest come first. A background trigger without a statistic counts as the loudest of all."""
    rows = ranked.rows
    stat = np.where(np.isnan(ranked.stat), np.inf, ranked.stat) if "weight" in further else ranked.stat
    columns = first | {"index": rows.index, "search_stat": rows.stat, "stat": stat} | ranked.terms
    columns |= further | {f"{name}_time": rows.times[:, at] for at, name in enumerate(rows.detectors)}
    if rows.shifts_s.any():
        columns |= {f"{name}_offset": 0 - rows.shifts_s[:, at] for at, name in enumerate(rows.detectors)}
    columns |= dict(zip(("mass1", "mass2", "spin1z", "spin2z"), rows.templates.T, strict=True))
    columns["snr"] = ranked.snr
    with replacing(path) as file:
        write_rows(file, [[*columns, "level", "error"]])
        for row in np.argsort(-stat, kind="stable"):
            level, cells = (
                Level(ranked.level[row]).name.lower(),
                (each[row].item() for each in columns.values()),
            )
            write_rows(file, [[*map(_blank_if_nan, cells), level, ranked.errors.get(row)]])


def _sensitivity(outcome: Outcome) -> Iterator[list[object]]:
    yield [
        "far",
        "search_found",
        "found",
        "search_volume",
        "volume",
        "search_volume_error",
        "volume_error",
        "ratio",
        "ratio_error",
    ]
    if outcome.injected:
        fars_hz = np.unique([*np.geomspace(*outcome.far_range_hz, 30), *outcome.usual_fars_hz.values()])
        for row in np.vstack([fars_hz, *outcome.volumes(fars_hz)]).T.tolist():
            yield [row[0], *map(round, row[1:3]), *map(_blank_if_nan, row[3:])]


def _blank_if_nan(value: float) -> float | None:
    return None if math.isnan(value) else value
