"""`inspnest-coinc-followup`, for the `coinc_followup` slot of PyCBC's workflow. See docs/rerank.md.

The workflow spreads the triggers over many such jobs, so each runs in one process.
"""

import argparse
import sys
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np

from inspnest import METHOD
from inspnest.common.threads import one_thread
from inspnest.common.writing import writing
from inspnest.errors import InputError, InspnestError
from inspnest.inputs.observation import load_data
from inspnest.inputs.searches.coincidence import Coincidence
from inspnest.inputs.searches.followup_files import DataStore, read_followup_file
from inspnest.inputs.searches.search import Coincidences
from inspnest.inputs.strain.segment_files import without_excluded
from inspnest.ranking.jobs import Weigh
from inspnest.ranking.ranked import Ranked
from inspnest.ranking.strain_store import StrainStore
from inspnest.ranking.weighing import Level, Weighed, Weigher, rerank_settings
from inspnest_daemon.checks import check_inputs
from inspnest_daemon.cli import exit_status, whole_number
from inspnest_daemon.config import read_config

# PyCBC needs a number for a trigger that failed. It must not make any candidate look more significant.
_FAILED_SLIDE, _FAILED_CANDIDATE = 1e30, -1e30


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="inspnest-coinc-followup",
        description="Give inspnest's ln odds for PyCBC's triggers.",
        allow_abbrev=False,
    )
    parser.add_argument("--input-file", type=Path, required=True, help="from pycbc_followup_file")
    parser.add_argument(
        "--hdf-store",
        nargs="+",
        action="extend",
        required=True,
        metavar="IFO:FILE",
        help="from pycbc_data_store",
    )
    parser.add_argument("--output-file", type=Path, required=True, help="for pycbc_apply_rerank")
    parser.add_argument("--start-index", type=whole_number, default=0, help="the first row (default: 0)")
    parser.add_argument("--end-index", type=whole_number, help="one past the last row (default: all)")
    parser.add_argument("--stride", type=whole_number, default=1, help="take every n-th row (default: 1)")
    parser.add_argument(
        "--config", type=Path, help="a TOML configuration, as for a noise model or a population"
    )
    parser.add_argument("--verbose", "-v", action="count", help="print each trigger's ln odds")
    arguments = parser.parse_args(argv)
    return exit_status(lambda: _follow_up(arguments))


def _follow_up(arguments: argparse.Namespace) -> int:
    if not arguments.stride:
        raise InputError("--stride must be at least 1")
    _check_output(arguments.output_file)
    every = read_followup_file(arguments.input_file)
    end = len(every) if arguments.end_index is None else arguments.end_index
    rows = every[np.arange(len(every))[arguments.start_index : end : arguments.stride]]
    weigher, stats, failures = _weigher(arguments, rows), np.empty(len(rows)), 0
    with one_thread():
        for row in Ranked(rows).in_working_order(np.arange(len(rows))).tolist():
            answer = _weighed(weigher, coincidence := rows.row(row))
            if isinstance(answer, str):
                print(f"inspnest: row {rows.index[row]} could not be analysed: {answer}", file=sys.stderr)
                failures += 1
                stats[row] = _FAILED_SLIDE if any(coincidence.shifts_s.values()) else _FAILED_CANDIDATE
            else:
                stats[row] = answer.ln_odds
            if arguments.verbose:
                print(f"row {rows.index[row]}: {stats[row]:.2f}", file=sys.stderr)
    with writing(arguments.output_file) as partial, h5py.File(partial, "w") as file:
        file["stat"] = stats
        file.attrs.update(
            start_index=arguments.start_index, end_index=end, stride=arguments.stride, failures=failures
        )
        file.attrs["method"] = METHOD
    partial.replace(arguments.output_file)
    # A few failed slides only raise the FARs, but a failed candidate would be lost.
    if 2 * failures > len(rows) or _FAILED_CANDIDATE in stats:
        raise InspnestError(f"{failures} of {len(rows)} rows could not be analysed")
    return 0


def _check_output(path: Path) -> None:
    """Refuse to replace a file, unless it is empty or an earlier output of ours."""
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return
    with suppress(OSError), h5py.File(path) as file:
        if list(file) == ["stat"] and "failures" in file.attrs:
            return
    raise InputError(f"--output-file: {path} was not written by this command, so it is not replaced")


def _weigher(arguments: argparse.Namespace, rows: Coincidences) -> Weigher:
    config = read_config(arguments.config)
    check_inputs(config, rows.detectors)
    paths = dict(each.partition(":")[::2] for each in arguments.hdf_store)
    if lacking := [name for name in rows.detectors if not paths.get(name)]:
        raise InputError(f"--hdf-store: give {lacking[0]}'s file too, as {lacking[0]}:FILE")
    stores = {
        name: DataStore(Path(paths[name]), name, config.data.channels.get(name)) for name in rows.detectors
    }
    settings = rerank_settings(config.science())
    store = StrainStore(
        settings,
        lambda name, span: [without_excluded(each, config.data, name) for each in stores[name].read(span)],
    )
    if len(rows):  # refuse one strain given twice
        trigger = rows.row(0).trigger()
        load_data(trigger, settings, lambda name, _: store.observe(trigger, name, trigger.gps_time))
    return Weigher(settings, store)


def _weighed(weigher: Weigher, coincidence: Coincidence) -> Weighed | str:
    (answer,) = Weigh([coincidence], Level.PRECISE).perform(weigher)
    return answer if isinstance(answer, Weighed) else answer.cause
