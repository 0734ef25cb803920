"""Finding where strain was faded to zero: briefly by a gate that hides a glitch, or for long by padding."""

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.model.strain import Span, Strain, stretches

_BLOCK_S = 1 / 64
_SILENT = 0.01  # of the usual amplitude
_LONGEST_S = 2.5  # a longer silence is a gap
_LONGEST_TAPER_S = 1.0
_NEAR_S, _LONGEST_FADE_S = 4.0, 8.0
_LEAST_NOISE = 1e-26  # simulated strain without noise is silent nearly everywhere


def find_gates(strain: Strain) -> list[Span]:
    """Return each gate with its tapers. It is found by its silence, which a later filter leaves inexact."""
    block_s, amplitudes = _amplitudes(strain)
    heard = amplitudes[np.isfinite(amplitudes)]
    if not len(heard) or (usual := np.median(heard)) < _LEAST_NOISE:
        return []
    gates, reach = [], round(_LONGEST_TAPER_S / 2 / block_s)
    for first, last in stretches(amplitudes < _SILENT * usual).tolist():
        sides = amplitudes[:first][::-1][:reach], amplitudes[last:][:reach]
        halves = [np.flatnonzero(side > usual / 2) for side in sides]
        if (last - first) * block_s <= _LONGEST_S and all(map(len, halves)):
            # A taper is half way up at its middle.
            before, after = (2 * (half[0] + 1) + 1 for half in halves)
            start_s, end_s = (first - before) * block_s, (last + after) * block_s
            gates.append((strain.start_gps + float(start_s), strain.start_gps + float(end_s)))
    return gates


def find_padding(strain: Strain, gps_time: float) -> list[Span]:
    """Return each long silence with its fades. It may fill most of the strain, if not near the trigger."""
    block_s, amplitudes = _amplitudes(strain)
    near = amplitudes[np.abs(strain.start_gps - gps_time + block_s * np.arange(len(amplitudes))) < _NEAR_S]
    if not np.isfinite(near).any():
        return []
    usual, padding, reach = np.nanmedian(near), [], round(_LONGEST_FADE_S / 2 / block_s)
    for first, last in stretches(amplitudes < _SILENT * usual).tolist():
        if (last - first) * block_s > _LONGEST_S:
            sides = amplitudes[:first][::-1][:reach], amplitudes[last:][:reach]
            before, after = (2 * next(iter(np.flatnonzero(side > usual / 2)), 0) + 1 for side in sides)
            span = strain.start_gps + block_s * np.array([first - before, last + after])
            padding.append((float(span[0]), float(span[1])))
    return padding


def _amplitudes(strain: Strain) -> tuple[float, Floats]:
    """Return the length of a block, and the rms in each."""
    size = max(4, round(_BLOCK_S * strain.rate_hz))
    count = len(strain.values) // size
    with np.errstate(all="ignore"):
        # Differences leave out the seismic noise, which would hide how the rest fades.
        blocks = np.diff(strain.values[: count * size].reshape(count, size), 2)
        return size / strain.rate_hz, np.sqrt(np.einsum("ij,ij->i", blocks, blocks) / size)
