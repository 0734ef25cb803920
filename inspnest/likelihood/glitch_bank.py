"""Every shape of a glitch's component at every time, as unit vectors in one detector's whitened data.

Only two seconds or so around the trigger are kept. Whitened noise is independent from one time to the
next, so the rest of the segment says nothing of a glitch there.
"""

import copy
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from inspnest.common.arrays import Complexes, Floats, Integers, phasors, transform_size
from inspnest.common.compiled import kernel
from inspnest.common.pausing import may_pause
from inspnest.common.vector import exp_below_zero
from inspnest.likelihood.holes import hole_modes, hole_times_s
from inspnest.model import glitches
from inspnest.model.noise_model import ComponentPrior
from inspnest.model.segment import Segment

_MARGIN_S = 0.55  # kept beyond the first and last components, for their ringing
_LOUD_SNR, _KEPT_IF_LOUD_S = 100.0, 8.0  # a twentieth of a glitch's SNR rings for longer, in the lines
_DISTINCT = 0.98  # whitened shapes that match better than this are pooled
_FAINTEST = 1e-4  # of a shape's peak; the rest of it is cut off
# Times a second, over a shape's rms bandwidth. Between two times, a component then matches one to 99% or 95%.
_BROAD_RATE, _NARROW_RATE = 18.0, 8.0
_TEMPLATE_SHARE = 1.0


class _Group(NamedTuple):
    """Shapes that share a size of Fourier transform, and so a grid of times."""

    firsts: Integers  # the first of the frequencies that each one covers
    conjugates: Complexes  # (shapes, size)
    last: int  # the times are the places from −last to last in the transform
    shares: Floats  # of the prior, for each shape at each time
    shapes: Floats  # rows of f₀ and γ; NaN for a binary


class GlitchBank:
    """A tile is one shape at one time. `shares` is the prior on them."""

    def __init__(self, segment: Segment, reach_s: float, prior: ComponentPrior) -> None:
        self.detector, self._segment, self._reach_s, self.prior = segment.detector, segment, reach_s, prior
        self._used = int(np.flatnonzero(segment.weights)[-1]) + 1
        self._count = fft.next_fast_len(self._used)
        half_s = min(reach_s + glitches.BEYOND_SIGNAL_S, 0.49 * segment.duration_s)
        excess = np.vdot(segment.whitened, segment.whitened).real - 2 * np.count_nonzero(segment.weights)
        kept_s = max(2 * (half_s + _MARGIN_S), _KEPT_IF_LOUD_S if excess > _LOUD_SNR**2 else 0.0)
        self._size = min(self._count, fft.next_fast_len(math.ceil(self._count * kept_s / segment.duration_s)))
        self._duration_s = segment.duration_s * self._size / self._count
        self.frequencies_hz = np.arange(self._size) / self._duration_s
        in_band = np.interp(self.frequencies_hz, segment.frequencies_hz, segment.weights > 0, right=0) > 0.5
        self._whitener = np.abs(self.crop(np.sqrt(segment.weights))) * in_band

        self._template_modes = hole_modes(segment)
        self.data = self.crop(segment.whitened)

        broad, narrow = (
            glitches.broad_shapes(prior),
            glitches.narrow_shapes(prior, *self.frequencies_hz[in_band][[0, -1]]),
        )
        self._groups = [
            *self._grouped(*_pooled(self._whitened(broad), broad), _BROAD_RATE, half_s),
            *self._grouped(self._whitened(narrow), narrow, _NARROW_RATE, half_s),
        ]
        self.shares = np.concatenate([group.shares for group in self._groups])
        self.glitch_tiles = len(self.shares)
        self.hole_modes = self._hole_modes(half_s + _MARGIN_S / 2)
        self.norms = self._norms_outside_holes()

    def with_templates(self, whitened: Complexes) -> "GlitchBank":
        """Return a bank in which these binaries follow the `glitch_tiles`, each likelier than any glitch."""
        rows = np.array([self.crop(each) for each in whitened])
        rows = rows[rows.any(axis=1)]
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        bank = copy.copy(self)
        no_shapes = glitches.Shapes(*np.tile([[np.nan], [np.nan], [_TEMPLATE_SHARE]], len(rows)))
        bank._groups = self._grouped(rows, no_shapes, _BROAD_RATE, self._reach_s)
        if not bank._groups:
            return self
        bank.shares = np.concatenate([group.shares for group in bank._groups])
        bank.norms = np.append(self.norms, bank._norms_outside_holes())
        bank.shares, bank._groups = np.append(self.shares, bank.shares), self._groups + bank._groups
        return bank

    def whiten(self, signal: Complexes) -> Complexes:
        """Return a signal's strain as the whole segment would hold it: whitened, and without its holes."""
        whitened, modes = np.sqrt(self._segment.weights) * signal, self._template_modes
        return whitened - (modes @ whitened.conj()).conj() @ modes

    def crop(self, whitened: Complexes | Floats) -> Complexes:
        """Return what a whole segment's vector has in the kept seconds, and in clean frequencies."""
        whitened = whitened * self._segment.is_clean
        if self._size == self._count:
            return np.pad(whitened[: self._used].astype(complex), (0, self._size - self._used))
        return fft.fft(
            fft.ifft(whitened[: self._used], self._count, norm="ortho")[self._kept_samples], norm="ortho"
        )

    def uncrop(self, cropped: Complexes) -> Complexes:
        series, whole = (
            np.zeros(self._count, dtype=complex),
            np.zeros(len(self._segment.weights), dtype=complex),
        )
        series[self._kept_samples] = fft.ifft(cropped, norm="ortho")
        whole[: self._used] = fft.fft(series, norm="ortho")[: self._used]
        return whole * self._segment.is_clean

    def overlaps(self, cropped: Complexes) -> Complexes:
        """Return every tile's product with a vector, in single precision and but for a fixed phase."""
        single, out, at = cropped.astype(np.complex64), np.empty(len(self.shares), dtype=np.complex64), 0
        for group in self._groups:
            products = np.empty_like(group.conjugates)
            _multiply(single, group.firsts, group.conjugates, products)
            series = fft.ifft(products, norm="forward", overwrite_x=True)
            own, at = out[at : at + len(group.shares)].reshape(len(series), -1), at + len(group.shares)
            own[:, : group.last], own[:, group.last :] = (
                series[:, series.shape[1] - group.last :],
                series[:, : group.last + 1],
            )
        return out

    def tile(self, index: int) -> Complexes:
        group, row, time_s = self._locate(index)
        vector, first = np.zeros(self._size + group.conjugates.shape[1], dtype=complex), group.firsts[row]
        vector[first : first + group.conjugates.shape[1]] = group.conjugates[row].conj()
        return vector[: self._size] * phasors(self._size, -time_s / self._duration_s)

    def shaped(self, times_s: Floats, f0_hz: Floats, gamma: Floats) -> Complexes:
        """Return cropped, whitened rows for components of any shape. Their strain peaks at 1 per Hz."""
        ln_f = np.log(np.maximum(self.frequencies_hz, self.frequencies_hz[1]))
        amplitudes = np.exp(-gamma[:, None] / 2 * (ln_f - np.log(f0_hz)[:, None]) ** 2)
        return amplitudes * self._whitener * np.exp(-2j * np.pi * np.outer(times_s, self.frequencies_hz))

    def parameters(self, index: int) -> tuple[float, float, float]:
        """Return a tile's time, f₀ and γ."""
        group, row, time_s = self._locate(index)
        f0_hz, gamma = group.shapes[row].tolist()
        return time_s, f0_hz, gamma

    @property
    def _kept_samples(self) -> Integers:
        return np.round(fft.fftfreq(self._size, 1 / self._size)).astype(int)

    def _locate(self, index: int) -> tuple[_Group, int, float]:
        for group in self._groups:
            may_pause()
            if index < len(group.shares):
                break
            index -= len(group.shares)
        row, place = divmod(index, 2 * group.last + 1)
        return group, row, (place - group.last) * self._duration_s / group.conjugates.shape[1]

    def _whitened(self, shapes: glitches.Shapes) -> Floats:
        band = np.flatnonzero(self._whitener)
        ln_f = np.log(np.maximum(self.frequencies_hz, self.frequencies_hz[band[0]]))
        ln_f0, whitener = np.log(shapes.f0_hz), (self._whitener / self._whitener.max()).astype(np.float32)
        # Each shape is scaled to 1 where it comes nearest to that in the band.
        beside = np.clip(np.searchsorted(ln_f[band], ln_f0) + np.array([[-1], [0]]), 0, len(band) - 1)
        nearest = np.abs(ln_f[band[beside]] - ln_f0).min(axis=0)
        rows = np.empty((len(ln_f0), self._size), dtype=np.float32)
        _fill_shapes(
            ln_f.astype(np.float32),
            whitener,
            np.array([ln_f0, shapes.gamma / 2, nearest**2], np.float32),
            rows,
        )
        rows *= rows >= np.float32(_FAINTEST) * rows.max(axis=1, keepdims=True)
        rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]
        return rows

    def _grouped(
        self, rows: Complexes | Floats, shapes: glitches.Shapes, rate: float, half_s: float
    ) -> list[_Group]:
        extents = np.empty((len(rows), 3))
        _measure(np.abs(rows).astype(np.float32, copy=False), extents)
        firsts, by_size = extents[:, 0].astype(int), defaultdict(list)
        for row, (first, end, bandwidth) in enumerate(extents.tolist()):
            by_size[transform_size(max(rate * bandwidth, end - first))].append(row)
        groups = []
        for size, members in sorted(by_size.items()):
            may_pause()
            conjugates = np.zeros((len(members), size), dtype=np.complex64)
            for conjugate, row in zip(conjugates, members, strict=True):
                covered = rows[row, firsts[row] : firsts[row] + size]
                conjugate[: len(covered)] = covered.conj()
            last = int(half_s * size / self._duration_s)
            times_s = np.arange(-last, last + 1) * self._duration_s / size
            prior = np.outer(shapes.shares[members], glitches.time_shares(times_s, self._reach_s))
            own = np.column_stack([shapes.f0_hz[members], shapes.gamma[members]])
            groups.append(_Group(firsts[members], conjugates, last, prior.ravel(), own))
        return groups

    def _hole_modes(self, half_s: float) -> Complexes:
        """Return orthonormal rows that span what was inpainted near the trigger."""
        times_s = hole_times_s(self._segment)
        if not len(times_s := times_s[np.abs(times_s) < half_s]):
            return np.zeros((0, self._size), dtype=complex)
        samples = self._whitener * np.exp(-2j * np.pi * np.outer(times_s, self.frequencies_hz))
        powers, mixing = linalg.eigh(samples.conj() @ samples.T)
        is_kept = powers > 1e-8 * powers[-1]
        return (mixing[:, is_kept] / np.sqrt(powers[is_kept])).T @ samples

    def _norms_outside_holes(self) -> Floats:
        norms = np.ones(len(self.shares), dtype=np.float32)
        for mode in self.hole_modes:
            may_pause()
            norms -= np.abs(self.overlaps(mode)) ** 2
        return norms


@kernel
def _fill_shapes(ln_f: Floats, whitener: Floats, shapes: Floats, rows: Floats) -> None:
    """Whiten `glitches.Shapes.amplitudes`, given rows of ln f₀, γ/2 and the least ln²(f/f₀)."""
    for row in range(len(rows)):
        ln_f0, half_gamma, least = shapes[0, row], shapes[1, row], shapes[2, row]
        for index in range(len(ln_f)):
            exponent = half_gamma * (least - (ln_f[index] - ln_f0) * (ln_f[index] - ln_f0))
            rows[row, index] = whitener[index] * exp_below_zero(min(exponent, np.float32(0.0)))


@kernel
def _measure(sizes: Floats, out: Floats) -> None:
    """Fill `out` with where each row of unit norm starts and ends, and its rms width."""
    for row in range(len(sizes)):
        first, end, mean, square = 0, sizes.shape[1], 0.0, 0.0
        while first < end - 1 and sizes[row, first] == 0:
            first += 1
        while first < end - 1 and sizes[row, end - 1] == 0:
            end -= 1
        for index in range(end - first):
            moment = float(sizes[row, first + index]) ** 2 * index
            mean, square = mean + moment, square + moment * index
        out[row, 0], out[row, 1], out[row, 2] = first, end, math.sqrt(max(square - mean * mean, 0.0))


@kernel
def _multiply(vector: Complexes, firsts: Integers, conjugates: Complexes, out: Complexes) -> None:
    for row in range(len(out)):
        near = vector[firsts[row] :]
        count = min(len(near), out.shape[1])
        for index in range(count):
            out[row, index] = near[index] * conjugates[row, index]
        for index in range(count, out.shape[1]):
            out[row, index] = 0


def _pooled(rows: Floats, shapes: glitches.Shapes) -> tuple[Floats, glitches.Shapes]:
    """Keep few enough shapes that each is near one of them, which takes over its share of the prior."""
    matches, kept = rows @ rows.T, []
    is_near, is_open = matches > _DISTINCT, np.ones(len(rows), dtype=bool)
    nearness = is_near.astype(float)
    while is_open.any():
        kept.append(int(np.argmax(nearness @ (shapes.shares * is_open))))
        is_open &= ~is_near[kept[-1]]
    shares = np.eye(len(kept))[:, matches[kept].argmax(axis=0)] @ shapes.shares
    return rows[kept], glitches.Shapes(shapes.f0_hz[kept], shapes.gamma[kept], shares)
