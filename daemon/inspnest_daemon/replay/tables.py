"""The tables that a replay leaves for people and their tools."""

from collections.abc import Callable
from pathlib import Path
from typing import Final

from inspnest.common.writing import replacing
from inspnest.result import Result, to_json
from inspnest_daemon.replay.catalogue import write_catalogue
from inspnest_daemon.replay.database import Ranks, ReplayDatabase
from inspnest_daemon.replay.notes import ArchiveNotes
from inspnest_daemon.spreadsheet import write_rows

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
    "ln_odds": lambda result, _: result.get("ln_odds"),
    "ln_odds_error": lambda result, _: result.get("ln_odds_error"),
    "p_signal": lambda result, _: result.get("p_signal"),
    "odds_slides": lambda _, ranks: ranks.get("odds_slides"),
    "odds_slide_rank": lambda _, ranks: ranks.get("odds_slide_rank"),
    "odds_pooled_slides": lambda _, ranks: ranks.get("odds_pooled_slides"),
    "odds_pooled_rank": lambda _, ranks: ranks.get("odds_pooled_rank"),
    "event": lambda result, _: result.get("event"),
}
_SLIDE_COLUMNS: Final = ("slide", "shifts", "ln_bsn", "ln_bci", "ln_bcr", "reused", "ln_odds")


def write_all(folder: Path, database: ReplayDatabase, notes: ArchiveNotes) -> None:
    with replacing(folder / "results.csv") as table, replacing(folder / "results.jsonl") as lines:
        write_rows(table, [[*_COLUMNS, "superseded_by", "retracted"]])
        for result, ranks in database.results():
            standing = notes.standing(database.trigger_of(result))
            write_rows(table, [[*_row(result, ranks), standing.superseded_by, standing.is_retracted]])
            print(to_json({**result, **ranks}), file=lines)
    if database.refines or (folder / "catalogue.csv").exists():
        write_catalogue(folder, database)
    if database.slides or (folder / "slides.csv").exists():
        with replacing(folder / "slides.csv") as table:
            write_rows(table, [("id", *_SLIDE_COLUMNS)])
            write_rows(
                table,
                (
                    [name, *(slide.get(key) for key in _SLIDE_COLUMNS)]
                    for name, slide in database.slide_results()
                ),
            )


def append_result(folder: Path, result: Result) -> None:
    """Let the table grow while the replay runs. Its order and its ranks come at the end."""
    with (folder / "results.csv").open("a", encoding="utf-8", newline="") as table:
        write_rows(table, [[*_row(result, {}), None, None]])


def _row(result: Result, ranks: Ranks) -> list[object]:
    return [cell(result, ranks) for cell in _COLUMNS.values()]
