"""One-sided power spectral densities of noise, and their text files."""

import functools
import math
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from inspnest.arrays import Floats
from inspnest.errors import DataError, InputError
from inspnest.text import read_text

_MOST_BYTES = 1 << 28
# Detectors' power spectra lie near 1e-46 /Hz and their amplitude spectra near 1e-23 /√Hz.
_LARGEST_POWER = 1e-32
_SMALLEST_HZ = 1e-10


@dataclass(frozen=True)
class Spectrum:
    frequencies_hz: Floats
    power_per_hz: Floats

    def inverse(self, frequencies_hz: Floats) -> Floats:
        """Return 1/S, with S interpolated linearly; zero beyond the table and beside unusable rows."""
        usable = np.isfinite(self.power_per_hz) & (self.power_per_hz > 0)
        power = np.interp(frequencies_hz, self.frequencies_hz, np.where(usable, self.power_per_hz, 1.0))
        unknown = np.interp(frequencies_hz, self.frequencies_hz, ~usable, left=1, right=1)
        return np.where(unknown > 0, 0.0, 1 / power)


def read_spectrum(path: Path) -> Spectrum:
    """Read two columns, frequency and power. Comments, and titles above the numbers, are skipped."""
    try:
        text = read_text(path, most_bytes=_MOST_BYTES)
    except InputError as error:
        raise DataError(str(error)) from None
    return _parse(text, path)


@functools.lru_cache(maxsize=8)  # a service reads the same files for every trigger
def _parse(text: str, path: Path) -> Spectrum:
    rows: list[list[float]] = []
    for number, line in enumerate(unicodedata.normalize("NFKC", text).split("\n"), start=1):
        cells = _cells(line)
        values = [value for value in map(_number, cells) if value is not None]
        # A title may hold numbers, but none as small as a power.
        is_title = not rows and len(values) < len(cells) and not any(0 < v < _SMALLEST_HZ for v in values)
        if len(values) == len(cells) == 2 and math.isfinite(values[0]):
            rows.append(values)
        elif cells and not is_title:
            raise DataError(
                f"{path}, line {number}: expected a frequency and a power, not {line.strip()!r:.60}"
            )
    if len(rows) < 2:
        raise DataError(f"{path} does not hold two columns of numbers, frequency and power spectral density")
    columns = np.unique(rows, axis=0).T
    if np.median(columns[0]) < _SMALLEST_HZ:  # the power comes first
        columns = np.unique(columns[::-1].T, axis=0).T
    frequencies, powers = columns
    if not np.all(np.diff(frequencies) > 0):
        raise DataError(f"{path} gives two powers for {frequencies[np.argmin(np.diff(frequencies))]:g} Hz")
    positive = powers[np.isfinite(powers) & (powers > 0)]
    if not len(positive):
        raise DataError(f"{path} holds no positive power")
    if np.median(positive) > _LARGEST_POWER:
        raise DataError(
            f"{path} has values near {np.median(positive):.0e}, too large for a power spectral density; "
            "if they are amplitudes, square them"
        )
    return Spectrum(frequencies, powers)


def _number(cell: str) -> float | None:
    try:
        return float(cell)
    except ValueError:
        return None


def _cells(line: str) -> list[str]:
    """Split at spaces or semicolons, when a comma is a decimal mark, or failing those at commas."""
    line = re.sub(r"[#%].*|[\"']", "", line).replace("−", "-").strip().strip(",;")
    cells = line.replace(";", " ").split()
    if len(cells) == 2 and not cells[0].endswith(",") and not cells[1].startswith(","):
        return [cell.replace(",", ".") for cell in cells]
    return line.replace(";", " ").replace(",", " ").split()


def write_spectrum(path: Path, spectrum: Spectrum) -> None:
    np.savetxt(path, np.column_stack([spectrum.frequencies_hz, spectrum.power_per_hz]), fmt="%.10g")
