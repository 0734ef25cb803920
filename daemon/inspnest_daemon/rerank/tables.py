"""The tables that a re-ranking leaves for people, and the folder that they go in."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from inspnest import METHOD
from inspnest.common.output_folder import NewFiles, OutputFolder, has_mark, set_aside
from inspnest.inputs.fitted import BACKGROUND_FILE, NOISE_MODEL_FILE
from inspnest.ranking.outcome import Outcome
from inspnest.ranking.significance import Rates
from inspnest.ranking.tiers import Ranked
from inspnest.ranking.weighing import Level
from inspnest_daemon.spreadsheet import write_rows

Columns = dict[str, np.ndarray]

# Each name has what is in every such file of ours.
_MARKS = {
    "foreground.csv": rb"\Agps_time,index,search_stat,stat,ln_odds,",
    "background.csv": rb"\Aindex,search_stat,stat,ln_odds,",
    "injections.csv": rb"\Aset,index,search_stat,stat,ln_odds,",
    "sensitivity.csv": rb"\Afar,search_found,found,",
    "index.html": rb"<title>inspnest re-ranking</title>",
    NOISE_MODEL_FILE: rb'(?s)\A\{\n "format": 1,\n "default".*"peaks": \[\n',
    BACKGROUND_FILE: rb'\A\{"format": \d+, "settings": ',
}


def claimed_folder(path: Path, inputs: list[Path], notify: Callable[[str], None]) -> OutputFolder:
    """Raise an InputError if a re-ranking there would replace a file that is not its own."""
    folder = OutputFolder(
        path, "rerank", lambda name: has_mark(path / name, _MARKS[name]), keeps_methods=True
    )
    # A re-ranking is how these two are mended, so damage to them must not stop one.
    given = [each.resolve() for each in inputs]
    damaged = [
        name
        for name in (NOISE_MODEL_FILE, BACKGROUND_FILE)
        if folder.was_edited(name) and (path / name).resolve() not in given
    ]
    folder.check((name for name in _MARKS if name not in damaged), inputs)
    for name in damaged:
        notify(f"{name} has changed since it was written, and is kept as {set_aside(path / name, 'changed')}")
    return folder


def write_all(new: NewFiles, outcome: Outcome) -> None:
    foreground, background, found = outcome.foreground, outcome.background, outcome.found
    rates, is_removed, _ = outcome.significance
    assert found.injection_sets is not None
    with new.text("foreground.csv") as file:
        further = _fars(outcome.search_rates, rates) | {"p_astro": outcome.p_astro}
        _write(
            file,
            foreground,
            {"gps_time": foreground.rows.gps_times},
            further,
            outcome.without_far(foreground),
        )
    with new.text("background.csv") as file:
        _write(file, background, {}, {"weight": background.rows.weight, "removed": is_removed}, {})
    with new.text("injections.csv") as file:
        _write(
            file,
            found,
            {"set": found.injection_sets},
            _fars(*outcome.found_rates),
            outcome.without_far(found),
        )
    with new.text("sensitivity.csv") as file:
        write_rows(file, _sensitivity(outcome))


def _fars(theirs: Rates, ours: Rates) -> Columns:
    return {"far": ours.far, "far_is_limit": ours.is_limit, "search_far": theirs.far}


def _write(file: TextIO, ranked: Ranked, first: Columns, further: Columns, remarks: dict[int, str]) -> None:
    """The loudest come first. A background trigger without a statistic counts as the loudest of all."""
    rows = ranked.rows
    stat = np.where(np.isnan(ranked.stat), np.inf, ranked.stat) if "weight" in further else ranked.stat
    columns = first | {"index": rows.index, "search_stat": rows.stat, "stat": stat} | ranked.terms
    columns |= further | {f"{name}_time": rows.times[:, at] for at, name in enumerate(rows.detectors)}
    if rows.shifts_s.any():
        columns |= {f"{name}_offset": 0 - rows.shifts_s[:, at] for at, name in enumerate(rows.detectors)}
    columns |= dict(zip(("mass1", "mass2", "spin1z", "spin2z"), rows.templates.T, strict=True))
    columns["snr"] = ranked.snr
    write_rows(file, [[*columns, "level", "error", "method"]])
    for row in np.argsort(-stat, kind="stable").tolist():
        cells, level = (each[row].item() for each in columns.values()), Level(ranked.level[row]).name.lower()
        write_rows(
            file, [[*map(_blank_if_nan, cells), level, ranked.errors.get(row, remarks.get(row)), METHOD]]
        )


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
