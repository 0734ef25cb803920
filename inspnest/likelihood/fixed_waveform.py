"""The evidence for one waveform in a network, over its sky position, polarisation, distance and time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from inspnest.common.arrays import Complexes, Floats
from inspnest.likelihood import extrinsic
from inspnest.likelihood.holes import hole_modes
from inspnest.likelihood.lost_power import LEAST_KEPT
from inspnest.likelihood.marginalised import within_horizon
from inspnest.likelihood.series import TAPS, Filtered, TimeGrid, best_taps
from inspnest.model.detectors import network_of
from inspnest.model.population import HORIZON_SNR
from inspnest.model.segment import Segment

WINDOW_S = 0.08  # of geocentre times, about the waveform's own; a detector is at most 0.0213 s from there
_HALF_S = WINDOW_S / 2 + 0.022
_OVERSAMPLING, _LEAST_RATE_HZ = 3.0, 900.0
_ESTIMATES, _EFFORT = 8, 1.5
_TAP_FREQUENCIES = 128


class SnrSeries(NamedTuple):
    """A waveform's complex SNR in one segment, at the times of a `FixedWaveform`'s grid."""

    values: Complexes
    norm: float  # √(h|h), without what lies in holes


class FixedWaveform:
    """`strain` is the waveform at the segments' frequencies. Its size does not matter."""

    def __init__(self, segments: Sequence[Segment], strain: Complexes) -> None:
        self._segments, self._strain, first = segments, strain, segments[0]
        power = np.sum([each.weights for each in segments], axis=0) * np.abs(strain) ** 2
        top_hz = first.frequencies_hz[np.flatnonzero(power)[-1]]
        self._size = fft.next_fast_len(
            math.ceil(max(_OVERSAMPLING * top_hz, _LEAST_RATE_HZ) * first.duration_s)
        )
        rate_hz = self._size / first.duration_s
        half = math.ceil(_HALF_S * rate_hz) + TAPS
        self._places = np.arange(-half, half + 1)
        starts = np.unique(np.linspace(0, len(power), _TAP_FREQUENCIES, endpoint=False).astype(int))
        taps = best_taps(first.frequencies_hz[starts] / rate_hz, np.add.reduceat(power, starts) / power.sum())
        self._grid = TimeGrid(-half / rate_hz, rate_hz, taps)
        self.series = {each.detector: self.filter(each) for each in segments}

    def filter(self, segment: Segment) -> SnrSeries:
        whitened = np.sqrt(segment.weights) * self._strain
        whole = float(np.vdot(whitened, whitened).real) or 1.0
        lost = float(np.linalg.norm(hole_modes(segment) @ whitened.conj())) ** 2 if segment.holes else 0.0
        norm = math.sqrt(max(whole - lost, LEAST_KEPT * whole))
        product = (segment.whitened * whitened.conj())[: self._size]
        return SnrSeries(fft.ifft(product, self._size, norm="forward")[self._places] / norm, norm)

    def interpolated(self, series: SnrSeries, reach_s: float, per_sample: int) -> tuple[Floats, Complexes]:
        """Return times within ±`reach_s`, so many to a sample, and the SNR at them."""
        grid = self._grid
        last = int(reach_s * grid.rate_hz * per_sample)
        offsets = np.arange(-last, last + 1) / per_sample
        whole, part = np.divmod(offsets - self._places[0], 1)
        near = series.values[whole.astype(int)[:, None] + np.arange(1 - TAPS // 2, 1 + TAPS // 2)]
        taps = grid.taps[np.round(part * (len(grid.taps) - 1)).astype(int)]
        return offsets / grid.rate_hz, np.sum(near * taps, axis=1)

    def ln_evidence(self, rng: np.random.Generator) -> tuple[float, float]:
        """Return ln(Z / Z_noise) and its error, for sources that fill space out to the waveform's horizon."""
        out = self._estimates(rng, _ESTIMATES)
        if not np.isfinite(out.ln_l).any():  # the draws all went to a far louder peak outside the window
            return 0.0, 0.0
        weights = np.exp(out.ln_l - out.ln_l.max())
        error = weights.std(ddof=1) / weights.mean() / math.sqrt(_ESTIMATES)
        return float(out.ln_l.max() + np.log(weights.mean())), float(error)

    def draw_directions(self, rng: np.random.Generator, count: int) -> Floats:
        """Return Earth-fixed directions from the posterior."""
        out = self._estimates(rng, math.ceil(count / extrinsic.PICKS))
        rows = rng.choice(len(out.ln_l), count, p=special.softmax(out.ln_l[:, 0]))
        return out.picked[rows, rng.integers(extrinsic.PICKS, size=count), extrinsic.TOWARDS]

    def _estimates(self, rng: np.random.Generator, estimates: int) -> extrinsic.Estimates:
        count, own = len(self._segments), list(self.series.values())
        values = np.repeat(np.array([[each.values] for each in own], dtype=np.complex64), estimates, axis=1)
        norms = np.repeat([[each.norm] for each in own], estimates, axis=1)
        norms *= HORIZON_SNR / np.linalg.norm(norms, axis=0)
        filtered = Filtered(values, norms, np.ones((count, estimates, 0), dtype=np.float32), values)
        network = network_of(list(self.series))
        wanted = extrinsic.Wanted(
            np.array([extrinsic.NETWORK if count > 1 else 0]), np.array([_EFFORT]), np.array([-np.inf])
        )
        out = extrinsic.empty_estimates(estimates, 1)
        extrinsic.integrate_batch(
            filtered,
            rng.random((estimates, 1, extrinsic.UNIFORMS)),
            wanted,
            extrinsic.Integral(network, self._grid, WINDOW_S, within_horizon()),
            extrinsic.empty_scratch(count, len(self._places)),
            out,
        )
        return out
