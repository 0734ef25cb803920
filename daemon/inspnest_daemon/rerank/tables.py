"""The tables that a re-ranking leaves for people, and the folder that they go in."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from inspnest import METHOD
from inspnest.common.arrays import Floats
from inspnest.common.output_folder import NewFiles, OutputFolder, has_mark, set_aside
from inspnest.errors import InputError
from inspnest.inputs.fitted import BACKGROUND_FILE, NOISE_MODEL_FILE
from inspnest.model.background import Rates
from inspnest.model.source_classes import CLASSES
from inspnest.ranking.outcome import Outcome
from inspnest.ranking.ranked import Ranked
from inspnest.ranking.sensitivity_set import sensitivity_set_of
from inspnest.ranking.statmap import WRITER, SearchIds, statmap_of
from inspnest.ranking.weighing import Level
from inspnest_daemon.rerank.summary import is_shown
from inspnest_daemon.spreadsheet import write_rows

Columns = dict[str, np.ndarray]

_STATMAP, _SENSITIVITY_SET = "RERANKED-STATMAP.hdf", "sensitivity.hdf"
# Each name has what is in every such file of ours.
_MARKS = {
    "foreground.csv": rb"\Agps_time,index,search_stat,stat,ln_odds,",
    "background.csv": rb"\Aindex,search_stat,stat,ln_odds,",
    "injections.csv": rb"\Aset,index,search_stat,stat,ln_odds,",
    "sensitivity.csv": rb"\Afar,search_found,found,",
    _STATMAP: WRITER.encode(),
    _SENSITIVITY_SET: WRITER.encode(),
    "index.html": rb"<title>inspnest re-ranking</title>",
    NOISE_MODEL_FILE: rb'(?s)\A\{\n "format": 1,\n "default".*"peaks": \[\n',
    BACKGROUND_FILE: rb'\A\{"format": \d+, "settings": ',
}


def claimed_folder(
    path: Path, inputs: list[Path], notify: Callable[[str], None], *, is_closed: bool
) -> OutputFolder:
    """Raise an InputError if a re-ranking there would replace a file that is not its own."""
    folder = OutputFolder(
        path, "rerank", lambda name: has_mark(path / name, _MARKS[name]), keeps_methods=True
    )
    if is_closed and (path / "foreground.csv").exists():
        raise InputError(
            f"--closed-box: {path} holds a foreground.csv, so its box is open; give another --out"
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


def write_all(new: NewFiles, outcome: Outcome, ids: SearchIds | None) -> None:
    foreground, background, found = outcome.foreground, outcome.background, outcome.found
    if not outcome.selection.is_closed:
        with new.text("foreground.csv") as file:
            further = _significances(foreground, outcome.rates, outcome.search_rates.far, outcome.p_astro)
            further["remark"] = np.where(foreground.is_hardware, "hardware injection", "")
            columns = _columns(foreground, {"gps_time": foreground.rows.gps_times}, further)
            _write(file, foreground, columns, outcome.without_far(foreground))
    with new.text("background.csv") as file:
        further = {"weight": background.rows.weight, "removed": outcome.significance.is_removed}
        columns = _columns(background, {}, further)
        columns["stat"] = np.where(np.isnan(background.stat) & ~outcome.is_left_out, np.inf, background.stat)
        _write(file, background, columns, {}, is_shown(outcome))
    with new.text("injections.csv") as file:
        further = _significances(
            found, outcome.found_rates, outcome.search_fars_of(found.rows), outcome.found_p_astro
        )
        _write(
            file,
            found,
            _columns(found, {"set": outcome.analysed_found.sets}, further),
            outcome.without_far(found),
        )
    with new.text("sensitivity.csv") as file:
        write_rows(file, _sensitivity(outcome))
    if ids:
        new.add(_STATMAP, statmap_of(outcome, ids))
    if outcome.injected:
        new.add(_SENSITIVITY_SET, sensitivity_set_of(outcome))
    new.unwanted += [name for name in (_STATMAP, _SENSITIVITY_SET) if name not in new.names]


def _significances(ranked: Ranked, rates: Rates, search_fars: Floats, p_astro: Floats) -> Columns:
    columns = {
        "far": rates.far,
        "far_is_limit": rates.is_limit,
        "search_far": search_fars,
        "p_astro": p_astro,
    }
    by_class = {
        f"p_{name.lower()}": p_astro * own for name, own in zip(CLASSES, ranked.classes.T, strict=True)
    }
    return columns | by_class | {"far_error": rates.error}


def _columns(ranked: Ranked, first: Columns, further: Columns) -> Columns:
    rows = ranked.rows
    columns = first | {"index": rows.index, "search_stat": rows.stat, "stat": ranked.stat} | ranked.terms
    columns |= further | {f"{name}_time": rows.times[:, at] for at, name in enumerate(rows.detectors)}
    if rows.shifts_s.any():
        columns |= {f"{name}_offset": 0 - rows.shifts_s[:, at] for at, name in enumerate(rows.detectors)}
    columns |= dict(zip(("mass1", "mass2", "spin1z", "spin2z"), rows.templates.T, strict=True))
    return (
        columns | {"snr": ranked.snr} | ({} if ranked.injection_sets is not None else {"chunk": rows.chunk})
    )


def _write(
    file: TextIO,
    ranked: Ranked,
    columns: Columns,
    remarks: dict[int, str],
    is_written: np.ndarray | None = None,
) -> None:
    """The loudest come first."""
    write_rows(file, [[*columns, "level", "error", "method"]])
    order = np.argsort(-columns["stat"], kind="stable")
    for row in (order if is_written is None else order[is_written[order]]).tolist():
        cells, level = (each[row].item() for each in columns.values()), Level(ranked.level[row]).name.lower()
        write_rows(
            file, [[*map(_blank_if_nan, cells), level, ranked.errors.get(row, remarks.get(row)), METHOD]]
        )


def _sensitivity(outcome: Outcome) -> Iterator[list[object]]:
    def names(value: str) -> list[str]:
        return [f"search_{value}", value, f"search_{value}_error", f"{value}_error"]

    by_class = (name for each in CLASSES for name in names(f"vt_{each.lower()}"))
    yield ["far", "search_found", "found", *names("volume"), "ratio", "ratio_error", *by_class]
    if outcome.injected:
        fars_hz = np.unique([*np.geomspace(*outcome.far_range_hz, 30), *outcome.usual_fars_hz.values()])
        blank = np.full((4, len(fars_hz)), np.nan)
        times = (
            np.vstack([each.volume, each.error]) if each else blank for each in outcome.volume_times(fars_hz)
        )
        for row in np.vstack([fars_hz, *outcome.volumes(fars_hz), *times]).T.tolist():
            yield [row[0], *map(round, row[1:3]), *map(_blank_if_nan, row[3:])]


def _blank_if_nan(value: object) -> object:
    return None if isinstance(value, float) and math.isnan(value) else value
