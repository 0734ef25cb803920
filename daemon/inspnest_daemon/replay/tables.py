"""The tables that a replay leaves for people and their tools."""

from pathlib import Path
from typing import Any

from inspnest.files import replacing
from inspnest.result import Result, to_json
from inspnest_daemon.replay.ledger import Ledger
from inspnest_daemon.spreadsheet import write_rows

_COLUMNS = (
    *("id", "gps_time", "detectors", "verdict", "reason", "ln_bsn", "ln_bsn_error", "ln_bci", "ln_bci_error"),
    *("ln_bcr", "slides", "slide_rank", "pooled_slides", "pooled_rank", "chirp_mass", "cpu_s", "warnings"),
)
_SLIDE_COLUMNS = ("id", "slide", "shifts", "ln_bsn", "ln_bci", "ln_bcr", "reused")


def write_all(folder: Path, ledger: Ledger) -> None:
    with replacing(folder / "results.csv") as table, replacing(folder / "results.jsonl") as lines:
        write_rows(table, [_COLUMNS])
        for result in ledger.results():
            write_rows(table, [_row(result)])
            print(to_json(result), file=lines)
    if ledger.slides or (folder / "slides.csv").exists():
        with replacing(folder / "slides.csv") as table:
            write_rows(table, [_SLIDE_COLUMNS])
            write_rows(table, ([slide[key] for key in _SLIDE_COLUMNS] for slide in ledger.slide_results()))


def append_result(folder: Path, result: Result) -> None:
    """Let the table grow while the replay runs. Its order and its ranks come at the end."""
    with (folder / "results.csv").open("a", encoding="utf-8", newline="") as table:
        write_rows(table, [_row(result)])


def _row(result: Result) -> list[Any]:
    values = result | {
        "chirp_mass": result["posterior"].get("chirp_mass", {}).get("q50"),
        "cpu_s": result["cost"]["cpu_s"],
        "warnings": "; ".join(result["warnings"]),
    }
    return [values.get(column) for column in _COLUMNS]
