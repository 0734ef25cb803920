"""The contents of a result's files, as they pass between processes."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from inspnest.common.validation import DETECTORS
from inspnest.common.writing import write_whole

_CHAINS = [
    f"chains/{name}{end}" for name in ("coherent", *DETECTORS) for end in ("_dead-birth.txt", ".paramnames")
]
REFINED_NAMES = (
    "refined_samples.h5",
    "refined_skymap.multiorder.fits",
    "refined_pesummary.h5",
    "refined_bilby_result.json",
)
_NAMES = ("posterior_samples.h5", "skymap.multiorder.fits", "report.html", *_CHAINS, *REFINED_NAMES)


class FilesWanted(NamedTuple):
    command: str  # that repeats the analysis
    noise_pictures: bool


class ResultFiles(NamedTuple):
    """The files of one result, and why any is missing."""

    contents: dict[str, bytes]
    faults: list[str]

    def write(self, folder: Path) -> None:
        """Write them, and remove any that an earlier analysis left and this one lacks."""
        for name in set(_NAMES) - set(self.contents):
            with suppress(OSError):
                (folder / name).unlink()
        for name, content in self.contents.items():
            write_whole(folder / name, content)
