"""A re-ranked search as a statmap, for PyCBC's plots and tables."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from inspnest import METHOD
from inspnest.common.arrays import Floats, Integers
from inspnest.inputs.searches import statmaps
from inspnest.inputs.searches.search import YEAR_S, Coincidences
from inspnest.ranking.outcome import Outcome
from inspnest.ranking.ranked import Ranked
from inspnest.significance.selection import Selection

WRITER = "inspnest rerank"


class SearchIds(NamedTuple):
    """What the search's own statmaps say besides, of the rows that are analysed."""

    foreground: dict[str, Integers]
    background: dict[str, Integers]
    sliding: dict[str, dict[str, object]]


def search_ids(paths: Sequence[Path], selection: Selection) -> SearchIds:
    def of(part: str, rows: Coincidences) -> dict[str, Integers]:
        names = "template_id", "timeslide_id", *(f"{each}/trigger_id" for each in rows.detectors)
        columns = {name: np.full(len(rows), -1) for name in names}
        for number, path in enumerate(paths):
            for name, values in statmaps.read_ids(path, part, rows.index[rows.chunk == number]).items():
                columns[name][rows.chunk == number] = values
        return columns

    sliding = {key: own for path in paths for key, own in statmaps.read_sliding(path).items()}
    return SearchIds(of("foreground", selection.foreground), of("background", selection.background), sliding)


def statmap_of(outcome: Outcome, ids: SearchIds) -> bytes:
    """Rows without a FAR are left out. `background_exc` and `ifar_exc` are without the signals."""
    search, significance, foreground = outcome.search, outcome.significance, outcome.foreground
    with h5py.File(content := io.BytesIO(), "w") as file:
        file.attrs.update(written_by=WRITER, method=METHOD, hierarchical_removal_iterations=0)
        exclusive = significance.rates(foreground.rows, foreground.stat).far
        fars = {"": outcome.rates.far, "_exc": exclusive}
        columns = {f"ifar{end}": 1 / (own * YEAR_S) for end, own in fars.items()}
        columns |= {f"fap{end}": -np.expm1(-own * search.foreground_s) for end, own in fars.items()}
        columns |= {"p_astro": outcome.p_astro, "decimation_factor": np.ones(len(foreground))}
        _write(file.create_group("foreground"), foreground, ids.foreground | columns, np.isfinite(exclusive))

        rows, stats = outcome.background.rows, outcome.background.stat
        far = significance.background.total_far(stats)
        columns = ids.background | {"ifar": 1 / (far * YEAR_S), "decimation_factor": rows.weight}
        for name, is_kept in (("background", True), ("background_exc", ~significance.is_removed)):
            _write(file.create_group(name), outcome.background, columns, np.isfinite(stats) & is_kept)

        longest_s = max(each.background_s for each in search.combinations)
        file.attrs.update(_attributes(search.detectors, search.foreground_s, longest_s) | ids.sliding["/"])
        for each in search.combinations:
            name = "".join(each.detectors)
            if len(search.combinations) > 1:
                own = _attributes(each.detectors, each.foreground_s, each.background_s)
                file.create_group(name).attrs.update(own | ids.sliding.get(name, ids.sliding["/"]))
            _write_segments(file, name, search.spans_of([each]))
        _write_segments(file, "coinc", search.spans_of(search.combinations))
    return content.getvalue()


def _attributes(detectors: Sequence[str], foreground_s: float, background_s: float) -> dict[str, Any]:
    times = {"foreground_time": foreground_s, "background_time": background_s}
    exclusive = {f"{name}_exc": seconds for name, seconds in times.items()}
    return {"ifos": " ".join(detectors), "num_of_ifos": len(detectors)} | times | exclusive


def _write(group: h5py.Group, ranked: Ranked, further: dict[str, Any], is_kept: np.ndarray) -> None:
    times = np.nan_to_num(ranked.rows.times, nan=-1.0).T
    columns: dict[str, Floats] = {
        f"{name}/time": own for name, own in zip(ranked.rows.detectors, times, strict=True)
    }
    columns |= {"stat": ranked.stat, "search_stat": ranked.rows.stat} | further
    group.update({name: values[is_kept] for name, values in columns.items()})


def _write_segments(file: h5py.File, name: str, segments: Any) -> None:
    file[f"segments/{name}/start"], file[f"segments/{name}/end"] = np.reshape(segments, (-1, 2)).T
