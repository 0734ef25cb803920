"""A result's files: their contents as they pass between processes, and the folder that they go in."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from inspnest.common.output_folder import LEDGER, OutputFolder, has_mark
from inspnest.common.validation import DETECTORS
from inspnest.result import Result, to_json

REFINED_NAMES = (
    "refined_samples.h5",
    "refined_skymap.multiorder.fits",
    "refined_pesummary.h5",
    "refined_bilby_result.json",
)
_RUNS = ("coherent", *DETECTORS)
# Each name has what is in every such file of ours.
_FIRST_STAGE = {
    **dict.fromkeys(("posterior_samples.h5", "skymap.multiorder.fits", "report.html"), rb"inspnest \d"),
    **{f"chains/{name}_dead-birth.txt": rb"\A(\S+ ){5}-inf\n" for name in _RUNS},
    **{f"chains/{name}.paramnames": rb"\Achirp_mass\nmass_ratio\nspin_1z\nspin_2z\n\Z" for name in _RUNS},
}
_MADE = _FIRST_STAGE | dict.fromkeys(REFINED_NAMES, rb"inspnest \d")
_MARKS = _MADE | {
    "result.json": rb'\A\{"schema": 1, "id": ',
    "trigger.json": rb'\A\{"id":".*","gps_time":',
    "data.json": rb'"process_name": "inspnest"',
    "em_bright.json": rb"within inspnest's prior",
}


class FilesWanted(NamedTuple):
    command: str  # that repeats the analysis
    noise_pictures: bool


class ResultFiles(NamedTuple):
    """The files of one result, and why any is missing."""

    contents: dict[str, bytes]
    faults: list[str]

    def write(self, folder: OutputFolder) -> None:
        """Write them, and remove what an earlier analysis left. A new result.json outdates all of that."""
        outdated = _MARKS if "result.json" in self.contents else _MADE
        folder.write(self.contents, unwanted=outdated)

    def with_contents(self, more: dict[str, bytes]) -> "ResultFiles":
        return self._replace(contents=more | self.contents)


def result_file(result: Result) -> dict[str, bytes]:
    return {"result.json": f"{to_json(result)}\n".encode()}


def result_folder(path: Path, writer: str) -> OutputFolder:
    return OutputFolder(path, writer, lambda name: has_mark(path / name, _MARKS.get(name)))


def names_of_files(*, refines: bool) -> list[str]:
    """Return those that an analysis may write, but for the alert system's."""
    return ["result.json", *(_MADE if refines else _FIRST_STAGE)]


def remove_result(folder: OutputFolder) -> None:
    """Remove our files, and their folder unless it holds others."""
    folder.remove(_MARKS)
    with suppress(OSError):
        (folder.path / "chains").rmdir()
    with suppress(OSError):
        if {each.name for each in folder.path.iterdir()} <= {LEDGER}:
            (folder.path / LEDGER).unlink(missing_ok=True)
            folder.path.rmdir()
