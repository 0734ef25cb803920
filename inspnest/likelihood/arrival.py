"""Proposal densities for a signal's arrival time at one detector.

A density is constant on cells, which are finer where the SNR changes quickly. Times are positions
in samples of the SNR series.
"""

import math
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Complexes, Floats, Integers
from inspnest.common.compiled import kernel
from inspnest.common.vector import whole_part
from inspnest.likelihood.series import TAPS, TimeGrid, interpolate

_FINEST = 16  # cells in a sample
_MARGIN = TAPS // 2
_LN_FLOOR = -230.0  # the product of three such heights is still a number
# Above this ρ²/2 the density is tempered: the other detectors may pull the time off its own peak.
_TEMPERED_FROM = 16.0
_TEMPERING = 0.6
# Cells are only split where ρ²/2 is above this share of its peak, less this.
_SKIRT, _WORTH_DETAIL = 0.3, 2.0


class Cells(NamedTuple):
    """A density that need not be normalised."""

    first: Integers  # each sample's first cell; the entry after the last sample's is the number of cells
    edges: Floats
    heights: Floats
    # The integral from the left end, and minus that to the right end. Differences of the second keep
    # their precision to the right of a tall peak.
    integrals: Floats


def empty_cells(detectors: int, samples: int) -> Cells:
    """Return room for a density in each detector, along a first axis."""
    most = samples * _FINEST
    return Cells(
        np.zeros((detectors, samples), dtype=np.int64),
        np.zeros((detectors, most)),
        np.zeros((detectors, most)),
        np.zeros((detectors, 2, most)),
    )


@kernel
def cells_of(every: Cells, detector: int) -> Cells:
    return Cells(
        every.first[detector], every.edges[detector], every.heights[detector], every.integrals[detector]
    )


@kernel
def count_of(cells: Cells) -> int:
    return cells.first[len(cells.first) - 1 - _MARGIN]


@kernel
def _power(value: complex) -> float:
    return 0.5 * (value.real * value.real + value.imag * value.imag)


@kernel
def follow_snr(series: Complexes, grid: TimeGrid, cells: Cells) -> float:
    """Make the density roughly the detector's likelihood, exp(ρ²/2) / (1 + ρ²/2). Return the top ρ²/2."""
    count, peak, powers = 0, 0.0, cells.integrals[0]
    for sample in range(len(series)):
        powers[sample] = _power(series[sample])
    for sample in range(_MARGIN, len(series) - _MARGIN):
        peak = max(peak, powers[sample])
    worth_detail = _SKIRT * peak - _WORTH_DETAIL
    for sample in range(_MARGIN, len(series) - 1 - _MARGIN):
        left, right, parts = powers[sample], powers[sample + 1], 1
        if max(left, right) > worth_detail:
            change = max(abs(left - powers[sample - 1]), abs(right - left), abs(powers[sample + 2] - right))
            parts = 1 + whole_part(change * (1 / 3.0), _FINEST - 1)
        cells.first[sample] = count
        cells.edges[count], cells.heights[count] = sample, 0.5 * (left + right)
        for part in range(parts if parts > 1 else 0):
            power = _power(interpolate(series, sample + (part + 0.5) / parts, grid))
            cells.edges[count + part], cells.heights[count + part] = sample + part / parts, power
            peak = max(peak, power)
        count += parts
    cells.first[len(series) - 1 - _MARGIN] = count
    cells.edges[count] = len(series) - 1 - _MARGIN
    top, heights = _tempered(peak), cells.heights[:count]
    for cell in range(count):
        power = heights[cell]
        heights[cell] = _rough_exp(max(_tempered(power) - top, _LN_FLOOR)) / (
            1.0 + min(power, _TEMPERED_FROM)
        )
    return peak


@kernel
def _rough_exp(x: float) -> float:
    """Return (1 + x/4096)^4096, which is near enough to exp(x) for a proposal, and uses vector registers."""
    value = 1.0 + x * (1 / 4096)
    for _ in range(12):
        value *= value
    return value


@kernel
def _tempered(power: float) -> float:
    return power - (1.0 - _TEMPERING) * max(power - _TEMPERED_FROM, 0.0)


@kernel
def integrate(cells: Cells) -> None:
    """Bring the integrals up to date with the heights."""
    count = count_of(cells)
    left = right = cells.integrals[0, 0] = cells.integrals[1, count] = 0.0
    for cell in range(count):
        left += cells.heights[cell] * (cells.edges[cell + 1] - cells.edges[cell])
        cells.integrals[0, cell + 1] = left
        back = count - 1 - cell
        right -= cells.heights[back] * (cells.edges[back + 1] - cells.edges[back])
        cells.integrals[1, back] = right


@kernel
def _locate(cells: Cells, position: float) -> tuple[int, float]:
    """Return the cell nearest a position, and how far into it that lies."""
    position = min(max(position, _MARGIN), len(cells.first) - 1 - _MARGIN - 1e-9)
    sample = whole_part(position, len(cells.first) - 2)
    parts = cells.first[sample + 1] - cells.first[sample]
    cell = cells.first[sample] + whole_part((position - sample) * parts, parts)
    return cell, position - cells.edges[cell]


@kernel
def _interval(cells: Cells, low: float, high: float) -> tuple[int, int, int, float, float]:
    """Return the better integral to use, the first and last cells, its value at `low`, and the mass."""
    first, into_first = _locate(cells, low)
    last, into_last = _locate(cells, high)
    side = 1 if cells.integrals[0, first] > -cells.integrals[1, last + 1] else 0
    start = cells.integrals[side, first] + cells.heights[first] * into_first
    mass = cells.integrals[side, last] + cells.heights[last] * into_last - start
    return side, first, last, start, mass if mass > 1e-9 * abs(start) else 0.0


@kernel
def favour_reachable(cells: Cells, other: Cells, reach: float) -> None:
    """Weight each time by another detector's mass within the light travel time of it."""
    floor = math.exp(_LN_FLOOR)
    first, last, whole = cells.first, len(cells.first) - 1 - _MARGIN, int(reach + 0.5)
    for sample in range(_MARGIN, last):
        if first[sample + 1] - first[sample] > 1:
            for cell in range(first[sample], first[sample + 1]):
                centre = 0.5 * (cells.edges[cell] + cells.edges[cell + 1])
                cells.heights[cell] *= _interval(other, centre - reach, centre + reach)[4] + floor
        else:  # to the nearest samples beyond the reach
            low, high = other.first[max(sample - whole, _MARGIN)], other.first[min(sample + whole + 1, last)]
            side = 1 if other.integrals[0, low] > -other.integrals[1, high] else 0
            mass = other.integrals[side, high] - other.integrals[side, low]
            cells.heights[first[sample]] *= mass + 1e-12 * abs(other.integrals[side, low]) + floor


@kernel
def _invert(cells: Cells, side: int, first: int, last: int, target: float) -> tuple[float, float]:
    """Return the position at which an integral reaches `target`, and the height there."""
    size = last - first + 1
    while size > 1:
        half = size // 2
        first += half if cells.integrals[side, first + half] <= target else 0
        size -= half
    position = cells.edges[first] + (target - cells.integrals[side, first]) / cells.heights[first]
    return min(position, cells.edges[first + 1]), cells.heights[first]


@kernel
def draw(cells: Cells, uniform: float) -> tuple[float, float]:
    """Return a position and its normalised density."""
    count = count_of(cells)
    mass = cells.integrals[0, count]
    position, height = _invert(cells, 0, 0, count - 1, uniform * mass)
    return position, height / mass


@kernel
def draw_between(cells: Cells, low: float, high: float, uniform: float) -> tuple[float, float]:
    """Return a position between two limits and its normalised density; evenly, if there is no mass."""
    side, first, last, start, mass = _interval(cells, low, high)
    if mass == 0.0:
        return low + uniform * (high - low), 1.0 / (high - low)
    position, height = _invert(cells, side, first, last, start + uniform * mass)
    return min(max(position, low), high), height / mass


@kernel
def density_between(cells: Cells, low: float, high: float, position: float) -> float:
    """Return the density with which `draw_between` gives a position on the series."""
    mass = _interval(cells, low, high)[4]
    return cells.heights[_locate(cells, position)[0]] / mass if mass else 1.0 / (high - low)
