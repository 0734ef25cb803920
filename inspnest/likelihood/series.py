"""Each detector's complex SNR series near the trigger, for batches of templates.

The series is linear in the template, so the data are folded once into a matrix that takes a
template's values at a few frequencies to the series. A batch is then a matrix product. The many
low frequencies make a slowly varying series, so their part is kept in a small basis.
"""

import copy
import functools
import hashlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from inspnest.common.arrays import Complexes, Floats, Integers
from inspnest.common.compiled import kernel
from inspnest.common.recent import Recent
from inspnest.common.vector import whole_part
from inspnest.likelihood.bands import design_bands
from inspnest.likelihood.folding import fold, norm_weights
from inspnest.likelihood.lost_power import LEAST_KEPT, LostPower, unit_norm
from inspnest.likelihood.templates import Templates
from inspnest.model.segment import Segment
from inspnest.model.waveforms import Waveform

TAPS = 10
_FRACTIONS = 512  # interpolation rounds a time to this fraction of a sample
_OVERSAMPLING = 1.5  # complex samples a second, over f_high
_LEAST_TOP_HZ = 300.0  # so that a light travel time spans several samples
_KEPT_PSDS = 256
_GROUP_TOPS_HZ = (64.0, 192.0, 448.0)


class TimeGrid(NamedTuple):
    """The times of a series, counted from the trigger, and how to interpolate between them."""

    start_s: float
    rate_hz: float
    taps: Complexes  # (fractions + 1, TAPS)


@kernel
def interpolate(series: Complexes, position: float, grid: TimeGrid) -> complex:
    """Return the series at a position in samples, which is at least TAPS / 2 from either end."""
    index = max(whole_part(position, len(series) - 1 - TAPS // 2), TAPS // 2 - 1)
    taps = grid.taps[whole_part((position - index) * _FRACTIONS + 0.5, _FRACTIONS)]
    near = series[index + 1 - TAPS // 2 :]
    total = taps[0] * near[0]
    for tap in range(1, TAPS):
        total += taps[tap] * near[tap]
    return complex(total)


class Filtered(NamedTuple):
    """What the data say of some templates. The axes are detectors, templates and times."""

    series: Complexes  # Σ weights d conj(h) exp(2πift) / σ, where σ² = (h|h) in unaltered data
    norms: Floats  # σ of the face-on, overhead source at 1 Mpc
    kept: Floats  # the share of σ² that has not been integrated out; it has no times if nothing has
    snr: Complexes  # the series over the root of that share


@kernel
def kept_at(kept: Floats, position: float) -> float:
    """Return one template's kept share at a position in samples."""
    if not len(kept):
        return 1.0
    index = whole_part(position, len(kept) - 2)
    return kept[index] + (position - index) * (kept[index + 1] - kept[index])


class MatchedFilter:
    """Filters a network's segments for arrival times within ±`reach_s` of the trigger."""

    def __init__(
        self,
        segments: Sequence[Segment],
        waveform: Waveform,
        extremes: Floats,
        reach_s: float,
        outer: Floats | None = None,
    ) -> None:
        """It is accurate within the `extremes`, and good enough to find a signal within the `outer` ones."""
        duration_s = segments[0].duration_s
        used_hz = segments[0].frequencies_hz[np.any([segment.weights > 0 for segment in segments], axis=0)]
        samples = fft.next_fast_len(math.ceil(_OVERSAMPLING * max(used_hz[-1], _LEAST_TOP_HZ) * duration_s))
        rate_hz = samples / duration_s
        half = math.ceil(reach_s * rate_hz) + TAPS // 2 + 1
        self.times = 2 * half + 1
        bands = design_bands(
            waveform, extremes if outer is None else outer, used_hz[0], used_hz[-1], duration_s, samples
        )

        frequencies = [band.harmonics * rate_hz / band.length for band in bands]
        order = np.argsort(np.concatenate(frequencies), kind="stable")
        self.frequencies_hz = np.concatenate(frequencies)[order]
        group_of_band = np.searchsorted(_GROUP_TOPS_HZ, [each[-1] for each in frequencies])
        group_of_row = np.repeat(group_of_band, [len(each) for each in frequencies])[order]
        self._groups = _groups(group_of_row, self.frequencies_hz / rate_hz, self.times)
        bases = [each.basis for each in self._groups if each.basis is not None]
        self._bases = np.vstack([np.empty((0, self.times), np.complex64), *bases])
        self._folding, self._order, self._extremes = (bands, samples, half), order, extremes
        self._weights_by_psd = Recent[Floats](_KEPT_PSDS)  # shared with every filter `for_segments` makes
        self._fold(segments)

        weights = np.sum(list(self._norm_weights.values()), axis=0)
        self.templates = Templates(waveform, self.frequencies_hz, weights, extremes)
        power = np.abs(self.templates(extremes)).astype(float) ** 2 * np.abs(weights)[:, None]
        typical = np.mean(power / (power.sum(axis=0) + 1e-300), axis=1)
        self.grid = TimeGrid(-half / rate_hz, rate_hz, best_taps(self.frequencies_hz / rate_hz, typical))
        self._measure_losses(segments)

    def for_segments(self, segments: Sequence[Segment]) -> "MatchedFilter":
        """Return the same filter for other data, of the same duration and within the same band."""
        other = copy.copy(self)
        other._fold(segments)
        other._measure_losses(segments)
        return other

    def _fold(self, segments: Sequence[Segment]) -> None:
        self._names, self._norm_weights, parts = [each.detector for each in segments], {}, []
        for segment in segments:
            matrix = fold(segment.weights * segment.strain_per_hz, *self._folding)
            weights = self._weights_by_psd.get(
                hashlib.sha1(segment.weights.tobytes()).digest(),
                functools.partial(norm_weights, segment, *self._folding[:2]),
            )
            parts.append([group.part_of(matrix, self._order) for group in self._groups])
            self._norm_weights[segment.detector] = weights[self._order]
            del matrix  # the largest array of an analysis
        # Side by side, so that one product serves every detector.
        self._parts = [np.hstack(each) for each in zip(*parts, strict=True)]

    def _measure_losses(self, segments: Sequence[Segment]) -> None:
        self._lost = {
            each.detector: LostPower(
                each,
                *self._folding,
                self._order,
                unit_norm(self.templates(self._extremes), self._norm_weights[each.detector]),
            )
            for each in segments
            if each.is_altered
        }

    def filter(self, binaries: Floats, detectors: Sequence[str]) -> Filtered:
        return self.filter_templates(self.templates(binaries), detectors)

    def filter_templates(self, conjugates: Complexes, detectors: Sequence[str]) -> Filtered:
        """`conjugates` are as `templates` returns them."""
        count = conjugates.shape[1]
        squares = np.array([self._norm_weights[name] for name in detectors], np.float32) @ np.square(
            conjugates.view(np.float32)
        )
        norms = np.sqrt(np.maximum(squares[:, ::2] + squares[:, 1::2], 1e-30, dtype=float))
        products = [
            (conjugates[group.rows].T @ part).reshape(count * len(self._names), -1)
            for group, part in zip(self._groups, self._parts, strict=True)
        ]
        every = products.pop() if self._groups[-1].basis is None else np.zeros((1, 1), np.complex64)
        if products:  # only the last group can lack a basis
            every = np.add(low := np.hstack(products) @ self._bases, every, out=low)
        series = np.empty((len(detectors), count, self.times), dtype=np.complex64)
        for own, name, norm in zip(series.view(np.float32), detectors, norms, strict=True):
            rows = every[self._names.index(name) :: len(self._names)]
            np.multiply(rows.view(np.float32), (1 / norm).astype(np.float32)[:, None], out=own)
        if not self._lost.keys() & set(detectors):
            return Filtered(series, norms, np.ones((len(detectors), count, 0), dtype=np.float32), series)
        kept = np.ones(series.shape, dtype=np.float32)
        for index, name in enumerate(detectors):
            if name in self._lost:
                kept[index] = np.maximum(
                    1 - self._lost[name](conjugates) / norms[index, :, None] ** 2, LEAST_KEPT
                )
        return Filtered(series, norms, kept, (series / np.sqrt(kept)).astype(np.complex64))


class _Group(NamedTuple):
    """Whole bands, whose frequencies lie in `rows` among those of their neighbours."""

    rows: slice
    is_member: Floats
    basis: Complexes | None  # orthonormal rows that span any series of theirs

    def part_of(self, matrix: Complexes, order: Integers) -> Complexes:
        part = matrix.T.take(order[self.rows], axis=1)
        return (part if self.basis is None else self.basis.conj() @ part).T * self.is_member[:, None]


def _groups(group_of_row: Integers, cycles_per_sample: Floats, times: int) -> list[_Group]:
    """Give each group of low bands a basis, unless it is cheaper left with the next group up."""
    groups, group_of_row = [], group_of_row.copy()
    for number in range(len(_GROUP_TOPS_HZ) + 1):
        members = np.flatnonzero(group_of_row == number)
        if not len(members):
            continue
        rows, basis = slice(members[0], members[-1] + 1), None
        if number < len(_GROUP_TOPS_HZ):
            lowest, highest = cycles_per_sample[members[[0, -1]]]
            size = math.ceil((highest - lowest) * times) + 12
            if size * (len(members) + times) > 0.6 * len(members) * times:
                group_of_row[members] += 1
                continue
            basis = _slepian_basis(lowest, highest, times, size)
        groups.append(_Group(rows, (group_of_row[rows] == number).astype(np.float32), basis))
    return groups


@functools.lru_cache(maxsize=32)  # triggers of one mass class share their bands
def _slepian_basis(lowest: float, highest: float, times: int, size: int) -> Complexes:
    """Return the sequences that best span a band of frequencies, in cycles per sample (Slepian 1978)."""
    index = np.arange(times)
    diagonal = ((times - 1) / 2 - index) ** 2 * np.cos(np.pi * (highest - lowest))
    beside = index[1:] * (times - index[1:]) / 2
    _, vectors = linalg.eigh_tridiagonal(diagonal, beside, select="i", select_range=(times - size, times - 1))
    return np.ascontiguousarray(vectors.T * np.exp(1j * np.pi * (lowest + highest) * index), np.complex64)


def best_taps(cycles_per_sample: Floats, power: Floats) -> Complexes:
    """Return the least-squares interpolation filters for a series with this power spectrum."""
    root = np.sqrt(power + 1e-6 / len(power))[:, None]
    offsets = np.arange(1 - TAPS // 2, 1 + TAPS // 2)
    known = root * np.exp(2j * np.pi * np.outer(cycles_per_sample, offsets))
    # The taps vary smoothly with the fraction, so a polynomial through a few fills in the rest.
    few = np.linspace(0, 1, 11)
    wanted = root * np.exp(2j * np.pi * np.outer(cycles_per_sample, few))
    taps = np.linalg.lstsq(known, wanted, rcond=1e-5)[0].T
    fit = np.polynomial.polynomial.polyfit(few - 0.5, taps, len(few) - 1)
    every = np.polynomial.polynomial.polyval(np.linspace(-0.5, 0.5, _FRACTIONS + 1), fit)
    return np.ascontiguousarray(every.T, dtype=np.complex64)
