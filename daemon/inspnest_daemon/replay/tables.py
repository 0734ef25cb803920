"""The tables that a replay leaves for people and their tools."""

from collections.abc import Callable
from pathlib import Path
from typing import Final

from inspnest import METHOD
from inspnest.common.output_folder import NewFiles, OutputFolder, has_mark
from inspnest.result import Result, to_json
from inspnest_daemon.replay.catalogue import write_catalogue
from inspnest_daemon.replay.database import Ranks, ReplayDatabase
from inspnest_daemon.replay.notes import ArchiveNotes
from inspnest_daemon.spreadsheet import write_rows

# Each name has what is in every such file of ours.
_ALWAYS = {
    "results.csv": rb"\Aid,gps_time,detectors,verdict,reason,ln_bsn,",
    "results.jsonl": rb'\A\{"schema": 1, "id": ',
    "index.html": rb"<title>inspnest replay</title>",
}
_OF_SLIDES = {"slides.csv": rb"\Aid,slide,shifts,ln_bsn,"}
_OF_REFINEMENTS = {
    "catalogue.csv": rb"\Aid,gps_time,waveform,converged,",
    "catalogue.tex": rb"\A% Source-frame masses; medians and 90% intervals\. A dagger",
}
_COLUMNS: dict[str, Callable[[Result, Ranks], object]] = {
    "id": lambda result, _: result["id"],
    "gps_time": lambda result, _: result["gps_time"],
    "detectors": lambda result, _: result["detectors"],
    "verdict": lambda result, _: result["verdict"],
    "reason": lambda result, _: result["reason"],
    "ln_bsn": lambda result, _: result["ln_bsn"],
    "ln_bsn_error": lambda result, _: result["ln_bsn_error"],
    "ln_bci": lambda result, _: result["ln_bci"],
    "ln_bci_error": lambda result, _: result["ln_bci_error"],
    "ln_bcr": lambda result, _: result["ln_bcr"],
    "slides": lambda _, ranks: ranks.get("slides"),
    "slide_rank": lambda _, ranks: ranks.get("slide_rank"),
    "pooled_slides": lambda _, ranks: ranks.get("pooled_slides"),
    "pooled_rank": lambda _, ranks: ranks.get("pooled_rank"),
    "chirp_mass": lambda result, _: result["posterior"]["chirp_mass"]["q50"] if result["posterior"] else None,
    "cpu_s": lambda result, _: result["cost"]["cpu_s"],
    "warnings": lambda result, _: "; ".join(result["warnings"]),
    "ln_odds": lambda result, _: result["ln_odds"],
    "ln_odds_error": lambda result, _: result["ln_odds_error"],
    "p_signal": lambda result, _: result["p_signal"],
    "odds_slides": lambda _, ranks: ranks.get("odds_slides"),
    "odds_slide_rank": lambda _, ranks: ranks.get("odds_slide_rank"),
    "odds_pooled_slides": lambda _, ranks: ranks.get("odds_pooled_slides"),
    "odds_pooled_rank": lambda _, ranks: ranks.get("odds_pooled_rank"),
    "event": lambda result, _: result["event"],
}
_SLIDE_COLUMNS: Final = ("slide", "shifts", "ln_bsn", "ln_bci", "ln_bcr", "reused", "ln_odds")


def replay_folder(path: Path) -> OutputFolder:
    marks = _ALWAYS | _OF_SLIDES | _OF_REFINEMENTS
    return OutputFolder(path, "replay", lambda name: has_mark(path / name, marks[name]))


def names_of_tables(folder: OutputFolder, *, slides: bool, refines: bool) -> list[str]:
    """Return those to write. One that an earlier run wrote is kept up to date, asked for or not."""
    optional = (_OF_SLIDES, slides), (_OF_REFINEMENTS, refines)
    return [
        *_ALWAYS,
        *(name for own, is_on in optional if is_on or any(map(folder.holds, own)) for name in own),
    ]


def write_all(new: NewFiles, names: list[str], database: ReplayDatabase, notes: ArchiveNotes) -> None:
    with new.text("results.csv") as table, new.text("results.jsonl") as lines:
        write_rows(table, [[*_COLUMNS, "superseded_by", "retracted", "method"]])
        for result, ranks, method, as_stored in database.results():
            _, successor, is_retracted = notes.standing(database.trigger_of(result))
            write_rows(table, [[*_row(result, ranks), successor, is_retracted, method]])
            print(to_json({**as_stored, **ranks}), file=lines)
    if "catalogue.csv" in names:
        write_catalogue(new, database)
    if "slides.csv" in names:
        with new.text("slides.csv") as table:
            write_rows(table, [("id", *_SLIDE_COLUMNS, "method")])
            for name, method, slide in database.slide_results():
                write_rows(table, [[name, *(slide[key] for key in _SLIDE_COLUMNS), method]])


def append_result(folder: Path, result: Result) -> None:
    """Let the table grow while the replay runs. Its order and its ranks come at the end."""
    with (folder / "results.csv").open("a", encoding="utf-8", newline="") as table:
        write_rows(table, [[*_row(result, {}), None, None, METHOD]])


def _row(result: Result, ranks: Ranks) -> list[object]:
    return [cell(result, ranks) for cell in _COLUMNS.values()]
