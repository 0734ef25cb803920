"""Inpainting (Zackay et al., arXiv:1908.05644): integrating out whatever the strain holds in a span of time.

It takes the span's samples out of the inverse covariance. They are samples of the analytic signal, so both
quadratures go, and what a template loses does not depend on its phase.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft, linalg

from inspnest.common.arrays import Complexes, Floats, Integers
from inspnest.model.segment import HoleBasis, Segment

_OVERSAMPLING = 1.25
_RIDGE = 1e-8  # of the largest weight; without it, frequencies outside the band leave the filling unfixed
_NEGLECTED = 0.002  # of any template's squared norm, in the fillings that are not kept
_APART_S = 1.0  # holes this far from each other are refilled one after another
_SHIFTS = 13  # of each template, over the times at which it may arrive


class _Samples:
    """The times at which a segment is refilled, and the inverse covariance among them."""

    def __init__(self, segment: Segment) -> None:
        self._used = int(np.flatnonzero(segment.weights)[-1]) + 1
        self._length = len(segment.weights)
        self.count = fft.next_fast_len(math.ceil(_OVERSAMPLING * self._used))
        self.rate_hz = self.count / segment.duration_s
        self.column = self.in_time(segment.weights)
        self.ridge = _RIDGE * self.count * segment.weights.max()
        self.column[0] += self.ridge

    def places(self, start_s: float, end_s: float) -> Integers:
        return np.arange(math.floor(start_s * self.rate_hz), math.ceil(end_s * self.rate_hz) + 1)[
            : self.count
        ]

    def in_time(self, per_hz: Complexes | Floats) -> Complexes:
        return fft.ifft(per_hz[: self._used], self.count, norm="forward")

    def per_hz(self, places: Integers, filling: Complexes) -> Complexes:
        series, strain = np.zeros(self.count, dtype=complex), np.zeros(self._length, dtype=complex)
        series[places % self.count] = filling
        strain[: self._used] = fft.fft(series)[: self._used]
        return strain


def refill(segment: Segment, spans_s: Sequence[tuple[float, float]]) -> Segment:
    """Refill the spans so that the twice-whitened strain is zero there: they then add to no SNR."""
    if not spans_s:
        return segment
    samples = _Samples(segment)
    groups = [samples.places(*span_s) for span_s in spans_s]
    solvers = [partial(linalg.solve_toeplitz, samples.column[: len(places)]) for places in groups]
    return _refilled(segment, samples, groups, solvers)


def _refilled(
    segment: Segment,
    samples: _Samples,
    groups: Sequence[Integers],
    solvers: Sequence[Callable[[Complexes], Complexes]],
) -> Segment:
    strain, fillings = segment.strain_per_hz.copy(), [np.zeros(len(each), dtype=complex) for each in groups]
    for _ in range(1 if len(groups) == 1 else 2):  # each group's filling is felt a little in the others
        for places, solve, filling in zip(groups, solvers, fillings, strict=True):
            twice_whitened = samples.in_time(segment.weights * strain)[places % samples.count]
            step = solve(twice_whitened - samples.ridge * filling)
            filling += step
            strain -= samples.per_hz(places, step)
    return replace(segment, strain_per_hz=strain)


def with_holes(
    segment: Segment, spans_s: Sequence[tuple[float, float]], templates: Complexes, reach_s: float
) -> Segment:
    """Refill the spans, and note what templates like these lose there if they arrive within ±`reach_s`.

    `templates` has a row for each, over the segment's band.
    """
    samples, band = _Samples(segment), segment.weights > 0
    shifts = np.round(np.linspace(-reach_s, reach_s, _SHIFTS) * samples.rate_hz).astype(int)
    clusters = _clusters(samples, spans_s)
    overlaps: list[list[Complexes]] = [[] for _ in clusters]
    roots = np.sqrt(segment.weights[band])
    for template in templates:
        weighted, whitened = np.zeros(len(band), dtype=np.complex64), roots * template
        weighted[band] = roots * whitened / (np.linalg.norm(whitened) or 1.0)
        series = samples.in_time(weighted)
        for found, places in zip(overlaps, clusters, strict=True):
            found.append(series.take(places[:, None] - shifts, mode="wrap"))
    holes, solvers = [], []
    for places, found in zip(clusters, overlaps, strict=True):
        factor = linalg.cholesky(samples.column.take(places[:, None] - places, mode="wrap"), lower=True)
        holes.append(HoleBasis(places, _fillings(factor, np.hstack(found))))
        solvers.append(partial(linalg.cho_solve, (factor, True)))
    return replace(_refilled(segment, samples, clusters, solvers), holes=tuple(holes))


def _clusters(samples: _Samples, spans_s: Sequence[tuple[float, float]]) -> list[Integers]:
    """Return the samples of each group of near holes. Those at the segment's two ends are neighbours."""
    places = np.unique(np.concatenate([samples.places(*span_s) for span_s in spans_s]) % samples.count)
    gaps = np.diff(places, prepend=places[-1] - samples.count)
    places, gaps = np.roll(places, -gaps.argmax()), np.roll(gaps, -gaps.argmax())
    return np.split(places, 1 + np.flatnonzero(gaps[1:] > _APART_S * samples.rate_hz))


def _fillings(factor: Complexes, overlaps: Complexes) -> Complexes:
    """Return the few orthonormal fillings that account for each column of overlaps with the samples."""
    directions, sizes, mixing = linalg.svd(
        linalg.solve_triangular(factor, overlaps, lower=True), full_matrices=False
    )
    neglected = np.cumsum(np.abs(sizes[:, None] * mixing)[::-1] ** 2, axis=0)[::-1].max(axis=1)
    return linalg.solve_triangular(factor, directions[:, neglected > _NEGLECTED], lower=True, trans="C").T


def advanced(segment: Segment, by_s: float) -> Segment:
    """Return the segment with its times counted from `by_s` later. Holes move by whole samples."""
    steps = round(by_s * _Samples(segment).rate_hz) if segment.holes else 0
    return replace(
        segment,
        strain_per_hz=segment.strain_per_hz * segment.advancing(by_s),
        holes=tuple(each._replace(places=each.places - steps) for each in segment.holes),
    )


def hole_modes(segment: Segment) -> Complexes:
    """Return the whitened fillings that a template's norm must leave out, a row each."""
    samples, root = _Samples(segment), np.sqrt(segment.weights)
    modes = [
        root * samples.per_hz(each.places, filling) for each in segment.holes for filling in each.fillings
    ]
    return np.array(modes, dtype=np.complex64).reshape(len(modes), len(root))


def glitch_modes(segment: Segment) -> Complexes:
    """Return the same for any glitches that were integrated out."""
    modes = segment.glitch_modes
    return np.empty((0, len(segment.weights)), np.complex64) if modes is None else modes


def glitch_power(segment: Segment, signals: Complexes) -> Floats:
    """Return the squared SNR of those glitches if each signal, a row over the band, is the true one."""
    modes, band = glitch_modes(segment).astype(complex), segment.weights > 0
    # The strain has lost its part along the modes, all but a known share.
    whole = np.linalg.lstsq(np.eye(len(modes)) - modes.conj() @ modes.T, modes.conj() @ segment.whitened)[0]
    fitted = (signals * np.sqrt(segment.weights[band])) @ modes[:, band].conj().T
    return np.sum(np.abs(whole - fitted) ** 2, axis=1)


def removed_modes(segment: Segment) -> Complexes:
    return np.vstack([hole_modes(segment), glitch_modes(segment)])


def hole_times_s(segment: Segment) -> Floats:
    """Return the times of all the refilled samples, within half the segment's length of the trigger."""
    times_s = np.concatenate([[], *(each.places for each in segment.holes)]) / _Samples(segment).rate_hz
    return (times_s + segment.duration_s / 2) % segment.duration_s - segment.duration_s / 2
