"""Relative binning, so that a waveform is needed at few frequencies (Leslie et al., arXiv:2109.09872).

Each harmonic is divided by a carrier that chirps as a reference binary does, and what is left is
interpolated between nodes. Overlaps and norms are both exactly those of the interpolated waveform, so its
error can only make a fit worse.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from inspnest.common.arrays import Complexes, Floats, Integers
from inspnest.common.compiled import kernel
from inspnest.common.interpolation import cubic_weights
from inspnest.common.pausing import may_pause
from inspnest.common.vector import whole_part
from inspnest.likelihood.holes import glitch_modes, hole_modes
from inspnest.likelihood.templates import STRAIN_UNIT
from inspnest.model.detectors import network_of
from inspnest.model.harmonics import ALIGNED, Track
from inspnest.precessing.plan import PrecessingPlan

TAPS = 6  # that interpolate a series in time

_FIRST_NODES, _MOST_NODES = 16, 400
_CANDIDATES, _CANDIDATES_A_NODE = (350, 1400), 5  # the finer grid is used if the first has fewer than that
_LN_L_NOISE = 0.15  # the interpolation's error, as an SNR
_LN_L_LOST, _TAP_ERROR = 0.03, 0.005  # the taps lose this share of a wave, times (radians a sample)⁶
_TURNS_A_STEP = 0.03  # the most, between the frequencies at which a time's phasor is worked out
_TIMES_AT_ONCE = 64
_DENSE_NODES = 48  # up to which dense matrices are the faster

Blocks = list[list[Any]]  # matrices, all sparse or all dense


@dataclass(frozen=True)
class Nodes:
    """Where and how finely the likelihood is set up. It is small, and the same on every worker."""

    reference: tuple[float, ...]  # an aligned binary
    arrivals_s: tuple[float, ...]  # of that binary at each detector, which say what it loses in holes
    frequencies_hz: tuple[float, ...]
    rate_hz: float
    loudest_s: tuple[float, float] = (-math.inf, math.inf)  # the arrival times covered, at that detector


def choose_nodes(
    plan: PrecessingPlan,
    binaries: Floats,
    arrivals_s: Floats,
    snr: float,
    lags_s: Floats | None = None,
    ignored: int = 0,
) -> Nodes:
    """Split the worst intervals until these binaries, delayed by any lags, are reproduced.

    The first binary is the reference. `ignored` is how many of the hardest others need not be reproduced.
    """
    bands = [each.segment.band_hz for each in plan.detectors]
    for count in _CANDIDATES:
        grid = np.geomspace(min(each[0] for each in bands), max(each[-1] for each in bands), count)
        columns, weights = _test_waveforms(plan, binaries, lags_s, grid)
        chosen = _split(grid, columns, weights, (_LN_L_NOISE / snr) ** 2, ignored)
        if _CANDIDATES_A_NODE * len(chosen) <= count:
            break
    power = weights * np.sum(np.abs(columns) ** 2, axis=(1, 2))
    rate_hz = 2 * np.pi * (_TAP_ERROR * snr**2 / _LN_L_LOST * (power @ grid**6)) ** (1 / 6)
    reference = tuple(binaries[0, ALIGNED])
    return Nodes(reference, tuple(arrivals_s), tuple(grid[chosen]), max(float(rate_hz), 1024.0))


def _test_waveforms(
    plan: PrecessingPlan, binaries: Floats, lags_s: Floats | None, grid: Floats
) -> tuple[Complexes, Floats]:
    """Return the ratios (frequencies, binaries, harmonics), and weights with which their powers sum to 1."""
    bands = [each.segment.band_hz for each in plan.detectors]
    weights = sum(
        np.bincount(grid[:-1].searchsorted(band), each.segment.weights[each.segment.weights > 0], len(grid))
        for band, each in zip(bands, plan.detectors, strict=True)
    )
    carriers = carriers_of(plan, binaries[0, ALIGNED], grid)
    ratios = plan.waveform.harmonics(binaries, grid) / (STRAIN_UNIT * carriers[:, None])
    if lags_s is not None:
        ratios *= np.exp(-2j * np.pi * lags_s[:, None, None, None] * grid)
    weights = weights * np.abs(carriers[0]) ** 2 * STRAIN_UNIT**2
    ratios /= np.sqrt(len(binaries) * np.sum(np.abs(ratios) ** 2 @ weights, axis=(1, 2)) + 1e-300)[
        :, None, None, None
    ]
    return np.ascontiguousarray(ratios.reshape(len(binaries), -1, len(grid)).transpose(2, 0, 1)), weights


def _split(grid: Floats, columns: Complexes, weights: Floats, allowed: float, ignored: int) -> Integers:
    """Return the places in the grid from which the columns are interpolated with the allowed lost power."""
    chosen, flat = np.linspace(0, len(grid) - 1, _FIRST_NODES).astype(int), columns.reshape(len(grid), -1)
    while len(chosen) < _MOST_NODES:
        may_pause()
        misses = (cubic_weights(grid[chosen], grid) @ flat[chosen] - flat).reshape(columns.shape).view(float)
        each = weights[:, None] * np.einsum("fbh,fbh->fb", misses, misses)
        errors = each[:, 0] + each[:, 1 + np.argsort(-each[:, 1:].sum(axis=0))[ignored:]].sum(axis=1)
        errors = np.add.reduceat(errors, chosen[:-1]) * (np.diff(chosen) > 1)
        if errors.sum() <= allowed:
            break
        worst = np.argsort(-errors)[: len(chosen) // 8]
        chosen = np.union1d(chosen, (chosen[worst] + chosen[worst + 1]) // 2)
    return chosen


class FoldedData:
    """A waveform is given to it as `ratios`: its harmonics over their carriers, at the nodes."""

    def __init__(self, plan: PrecessingPlan, nodes: Nodes) -> None:
        self._waveform, self.nodes_hz, self.rate_hz = (
            plan.waveform,
            np.array(nodes.frequencies_hz),
            nodes.rate_hz,
        )
        reference, self.orders = np.array(nodes.reference), plan.waveform.orders
        self._carriers = STRAIN_UNIT * carriers_of(plan, reference, self.nodes_hz)
        times_s = _series_times(plan, nodes)
        self.start_s = float(times_s[0])

        # A channel is a detector's strain or, after all of those, one mode of its glitches.
        modes = [glitch_modes(each.segment)[:, each.segment.weights > 0] for each in plan.detectors]
        detectors = np.arange(len(modes))
        self.owners = np.append(detectors, np.repeat(detectors, [len(each) for each in modes]))
        shape = len(self.owners), len(times_s), len(self.orders), len(self.nodes_hz)
        self.overlaps = np.empty(shape, dtype=np.complex64)  # of each channel with each node's part
        self._blocks = []  # of each detector: the overlaps among those parts, for each two harmonics
        self.products = []  # the same in one matrix
        for index, (detector, arrival_s) in enumerate(zip(plan.detectors, nodes.arrivals_s, strict=True)):
            segment, band_hz = detector.segment, detector.segment.band_hz
            band = segment.weights > 0
            strain, weights = segment.strain_per_hz[band], segment.weights[band]
            carriers = STRAIN_UNIT * carriers_of(plan, reference, band_hz)
            spread = cubic_weights(self.nodes_hz, band_hz)
            parts = [sparse.csr_array(sparse.diags_array(each) @ spread) for each in carriers]
            rows = [each.conj().T for each in parts]
            weighted = [weights * strain, *(modes[index] * np.sqrt(weights))]
            self.overlaps[self.owners == index] = _series(rows, weighted, band_hz, times_s)
            blocks = [[(row @ sparse.diags_array(weights) @ each).tocsr() for each in parts] for row in rows]
            if len(self.nodes_hz) <= _DENSE_NODES:
                blocks = [[each.toarray() for each in row] for row in blocks]
            delayed = np.sqrt(weights) * np.exp(2j * np.pi * band_hz * arrival_s)
            blocks = _without(blocks, rows, delayed * hole_modes(segment)[:, band])
            self._blocks.append(blocks)
            self.products.append(_joined(blocks))
        self._by_order = np.ascontiguousarray(self.overlaps.transpose(2, 3, 0, 1)).reshape(*shape[2:], -1)

    def ratios(self, binaries: Floats) -> Complexes:
        return self._waveform.harmonics(binaries, self.nodes_hz) / self._carriers[:, None]

    def series(self, ratios: Complexes) -> Complexes:
        """Return the overlaps: (binaries, channels, times, + and × for each m of 1 to 4)."""
        series = np.zeros((len(ratios), *self.overlaps.shape[:2], 4, 2), dtype=np.complex64)
        for index, order in enumerate(self.orders):
            rows = ratios[:, index].conj().astype(np.complex64).reshape(-1, len(self.nodes_hz))
            product = (rows @ self._by_order[index]).reshape(len(ratios), 2, *series.shape[1:3])
            series[:, :, :, order - 1] = product.transpose(0, 2, 3, 1)
        return series.reshape(*series.shape[:3], 8)

    def norms(self, ratios: Complexes) -> Complexes:
        """Return what multiplies exp(ikφ) in (h|h): (binaries, detectors, k, for F₊², F₊F× and F×²).

        What the glitches take depends on the time, and is not yet taken off.
        """
        norms = np.zeros((len(ratios), len(self._blocks), 4, 3), dtype=complex)
        columns = np.ascontiguousarray(ratios.transpose(1, 3, 0, 2))
        conjugates = ratios.conj()
        for detector, blocks in enumerate(self._blocks):
            for low, high in itertools.combinations_with_replacement(range(len(self.orders)), 2):
                applied = (blocks[low][high] @ columns[high].reshape(len(self.nodes_hz), -1)).reshape(
                    columns.shape[1:]
                )
                pairs = (conjugates[:, low] @ applied.transpose(1, 0, 2)) * (1 if low == high else 2)
                norms[:, detector, high - low] += np.column_stack(
                    [pairs[:, 0, 0], pairs[:, 0, 1] + pairs[:, 1, 0], pairs[:, 1, 1]]
                )
        return norms


@kernel
def taps_at(position: float, length: int, taps: Floats) -> tuple[int, Floats]:
    """Return the first of the samples that interpolate a series at this position, and their weights."""
    index = max(whole_part(position, length - 1 - TAPS // 2), TAPS // 2 - 1)
    return index + 1 - TAPS // 2, taps[whole_part((position - index) * (len(taps) - 1) + 0.5, len(taps) - 1)]


def _series_times(plan: PrecessingPlan, nodes: Nodes) -> Floats:
    """Return the times at which any detector's overlaps may be needed."""
    network, taps_s = network_of(plan.names), (TAPS // 2 + 1) / nodes.rate_hz
    across_s = np.linalg.norm(network.positions_s - network.positions_s[plan.snrs.argmax()], axis=1).max()
    first_s = max(plan.times_s[0] - network.longest_delay_s, nodes.loudest_s[0] - across_s)
    last_s = min(plan.times_s[1] + network.longest_delay_s, nodes.loudest_s[1] + across_s)
    return np.arange(first_s - taps_s, last_s + taps_s, 1 / nodes.rate_hz)


def carriers_of(plan: PrecessingPlan, reference: Floats, frequencies_hz: Floats) -> Complexes:
    bands = [each.segment.band_hz for each in plan.detectors]
    track = Track(reference, min(each[0] for each in bands), max(each[-1] for each in bands))
    return np.array(
        [track.phasor(each, frequencies_hz) for each in plan.waveform.orders]
    ) * frequencies_hz ** (-7 / 6)


def _without(blocks: Blocks, rows: list[sparse.sparray], modes: Complexes) -> Blocks:
    """Take from the overlaps among the nodes' parts what lies along these modes. That makes them dense."""
    if not len(modes):
        return blocks
    lost = [each.astype(np.complex64) @ modes.T for each in rows]
    return [
        [block - one @ other.conj().T for block, other in zip(row, lost, strict=True)]
        for row, one in zip(blocks, lost, strict=True)
    ]


def _joined(blocks: Blocks) -> sparse.sparray | Complexes:
    return sparse.block_array(blocks, format="csr") if sparse.issparse(blocks[0][0]) else np.block(blocks)


def _series(
    parts: list[sparse.sparray], channels: list[Complexes], band_hz: Floats, times_s: Floats
) -> Complexes:
    """Return Σ part channel exp(2πift) at each time. Over so short a span, that phasor is smooth in f."""
    middle_s, reach_s = times_s.mean(), np.ptp(times_s) / 2
    count = max(4, math.ceil(np.ptp(band_hz) * reach_s / _TURNS_A_STEP))
    coarse_hz = np.linspace(band_hz[0], band_hz[-1], count)
    spread = sparse.diags_array(np.exp(2j * np.pi * band_hz * middle_s)) @ cubic_weights(coarse_hz, band_hz)
    stacked = sparse.vstack(parts, format="csr")
    gathered = sparse.vstack([stacked @ (sparse.diags_array(each) @ spread) for each in channels], "csr")
    gathered = gathered.astype(np.complex64)
    # The times are evenly spaced, so each stretch's phasors follow from the first's.
    first = np.exp(2j * np.pi * np.outer(coarse_hz, times_s[:_TIMES_AT_ONCE] - times_s[0])).astype(
        np.complex64
    )
    series = []
    for start_s in times_s[::_TIMES_AT_ONCE] - middle_s:
        may_pause()
        turns = np.exp(2j * np.pi * start_s * coarse_hz).astype(np.complex64)
        series.append((gathered @ (turns[:, None] * first)).T)
    by_time = np.concatenate(series)[: len(times_s)]
    return by_time.reshape(len(times_s), len(channels), len(parts), -1).swapaxes(0, 1)
