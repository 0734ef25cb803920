"""The best scattered-light arch in a segment, and the odds that there is one.

The amplitude integrates in closed form, as a glitch component's does. A grid finds the peak in time,
frequency and duration, Gauss-Newton steps climb it, and a Gauss-Hermite rule integrates over it.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import chdtrc

from inspnest.common.arrays import Complexes, Floats
from inspnest.common.pausing import may_pause
from inspnest.model import arches
from inspnest.model.arches import Arch
from inspnest.model.noise_model import ArchPrior
from inspnest.model.segment import Segment

RATE_HZ = 128  # complex samples a second; the segment's band must end below this
_FREQUENCY_STEP_HZ, _DURATION_STEP = (
    0.4,
    0.6,
)  # the second is in seconds times Hz; together they lose 15% of ρ²
_LOWEST, _HIGHEST = 0.9, 1.35  # the top of an arch, over the frequency of its loudest Q-scan tile
_STARTS, _STEPS = 3, 8
_PARTS, _POOR_FIT_P, _MISMATCH = 8, 1e-3, 0.05  # the last is the share of ρ² that a real arch may differ by
_NODES, _WIDENING = 7, 1.3
_DIFFERENCE = 1e-4  # in seconds or Hz, for derivatives


class ArchFit(NamedTuple):
    arch: Arch
    amplitude: complex  # the strain is the real part of this times the arch's analytic waveform
    snr: float
    ln_odds: float  # of an arch against none, with the prior's rate


class _Point(NamedTuple):
    arch: Arch
    amplitude: complex
    snr: float
    ln_height: float  # of the integrand
    curvature: Floats  # the Fisher matrix, with the prior's
    step: Floats  # towards the peak


class ArchLikelihood:
    """`window` is the taper that the segment's strain was given, at `times_s`."""

    def __init__(self, segment: Segment, times_s: Floats, window: Floats, prior: ArchPrior) -> None:
        self._prior, self._times_s, self._window = prior, times_s, window
        self._frequencies_hz = fft.fftfreq(len(times_s), 1 / RATE_HZ) % RATE_HZ
        padding = 0, len(times_s) - len(segment.weights)
        self.data, self._root = np.pad(segment.whitened, padding), np.pad(np.sqrt(segment.weights), padding)
        # Half of a real arch lies at positive frequencies.
        self._whitener = self._root * np.exp(-2j * np.pi * self._frequencies_hz * times_s[0]) / (2 * RATE_HZ)

    def whitened(self, arch: Arch) -> Complexes:
        return self._whitener * fft.fft(self._window * arch.analytic(self._times_s))

    def fit(self, tile_time_s: float, tile_hz: float) -> ArchFit:
        """Return the likeliest of the arches that could have made a Q-scan tile."""
        peak = max(map(self._climb, self._grid_peaks(tile_time_s, tile_hz)), key=lambda each: each.ln_height)
        # Noise bends the ridge between frequency and duration, so the rule is wider than the curvature says.
        factor = _WIDENING * np.linalg.cholesky(np.linalg.inv(peak.curvature))
        nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
        ln_weights, terms = np.log(weights) + nodes**2 / 2, []
        for places in map(list, itertools.product(range(_NODES), repeat=3)):
            arch = Arch(*np.array(peak.arch) + factor @ nodes[places])
            if min(arch.frequency_hz, arch.duration_s) > 0:
                shape = self.whitened(arch)
                snr = abs(np.vdot(shape, self.data)) / (np.linalg.norm(shape) or 1.0)
                terms.append(self._ln_height(arch, float(snr)) + ln_weights[places].sum())
        ln_odds = np.logaddexp.reduce(terms) + np.log(factor.diagonal()).sum()
        return ArchFit(peak.arch, peak.amplitude, peak.snr, float(ln_odds))

    def is_good_fit(self, found: ArchFit) -> bool:
        """Say if the SNR builds up along the arch as it should, by Allen's χ² (arXiv:gr-qc/0405045) in time.

        Subtracting an arch that only crosses some other glitch would put its two flanks into the strain.
        """
        shape, data = (fft.ifft(each, norm="ortho") for each in (self.whitened(found.arch), self.data))
        shift = round(-self._times_s[0] * RATE_HZ)
        shape, data = np.roll(shape, shift), np.roll(data, shift)
        cumulative = np.cumsum(np.abs(shape) ** 2)
        firsts = np.unique(cumulative.searchsorted(np.arange(_PARTS) / _PARTS * cumulative[-1]))
        parts = np.add.reduceat(shape.conj() * data, firsts)
        squares = np.sum(np.abs(parts) ** 2 / np.add.reduceat(np.abs(shape) ** 2, firsts)) - found.snr**2
        return bool(chdtrc(2 * len(firsts) - 2, max(squares - _MISMATCH * found.snr**2, 0.0)) > _POOR_FIT_P)

    def _grid_peaks(self, time_s: float, tile_hz: float) -> list[Arch]:
        lowest, highest = np.clip([_LOWEST * tile_hz, _HIGHEST * tile_hz], *arches.FREQUENCIES_HZ)
        tops_hz = np.arange(lowest, highest + _FREQUENCY_STEP_HZ, _FREQUENCY_STEP_HZ)
        lags_s = fft.fftfreq(len(self.data), RATE_HZ / len(self.data))
        squares = (self._root / self._root.max()).astype(np.float32) ** 2
        weighted, peaks = (self.data * self._root / self._root.max()).astype(np.complex64), []
        for duration_s in np.arange(*arches.DURATIONS_S, _DURATION_STEP * 4 / tile_hz):
            may_pause()
            inside, rows = (
                np.abs(lags_s) < duration_s / 2,
                np.zeros((len(tops_hz), len(lags_s)), np.complex64),
            )
            envelope, turns = arches.envelope_and_turns(lags_s[inside] / duration_s)
            phases = np.outer(tops_hz, 2 * np.pi * duration_s * turns).astype(np.float32)
            rows[:, inside] = envelope.astype(np.float32) * (np.cos(phases) + 1j * np.sin(phases))
            rows = fft.fft(rows, overwrite_x=True)
            near = np.flatnonzero(np.abs(lags_s - time_s) < duration_s / 3)
            powers = np.abs(fft.ifft(rows.conj() * weighted, norm="forward")[:, near]).astype(float) ** 2
            scores = powers / (2 * np.abs(rows) ** 2 @ squares + 1e-30)[:, None]
            scores += arches.ln_rate_density(self._prior, tops_hz, duration_s)[:, None]
            row, place = np.unravel_index(scores.argmax(), scores.shape)
            peaks.append((scores[row, place], Arch(lags_s[near[place]], float(tops_hz[row]), duration_s)))
        return [arch for _, arch in sorted(peaks, reverse=True)[:_STARTS]]

    def _climb(self, start: Arch) -> _Point:
        best, scale = self._at(start), 1.0
        for _ in range(_STEPS):
            time_s, frequency_hz, duration_s = (np.array(best.arch) + scale * best.step).tolist()
            frequency_hz = float(np.clip(frequency_hz, *arches.FREQUENCIES_HZ))
            found = self._at(Arch(time_s, frequency_hz, float(np.clip(duration_s, *arches.DURATIONS_S))))
            best, scale = (found, 1.0) if found.snr > best.snr else (best, scale / 3)
        return best

    def _at(self, arch: Arch) -> _Point:
        shape = self.whitened(arch)
        norm = float(np.linalg.norm(shape)) or 1.0
        unit = shape / norm
        overlap = complex(np.vdot(unit, self.data))
        moved = np.array([self.whitened(Arch(*row)) for row in np.array(arch) + _DIFFERENCE * np.eye(3)])
        slopes = overlap * (moved - shape) / (norm * _DIFFERENCE)
        slopes -= np.outer(slopes @ unit.conj(), unit)  # the amplitude takes that part
        prior = self._prior
        widths = (
            arch.duration_s,
            prior.frequency_width * arch.frequency_hz,
            prior.duration_width * arch.duration_s,
        )
        curvature = (slopes.conj() @ slopes.T).real + np.diag(np.array(widths) ** -2.0)
        step, snr = np.linalg.solve(curvature, (slopes.conj() @ self.data).real), abs(overlap)
        return _Point(arch, overlap / norm, snr, self._ln_height(arch, snr), curvature, step)

    def _ln_height(self, arch: Arch, snr: float) -> float:
        return self.ln_b(snr) + float(arches.ln_rate_density(self._prior, *arch[1:]))

    def ln_b(self, snr: float) -> float:
        """Return the evidence for an arch of a known shape, over that for noise."""
        variance = self._prior.snr_width**2
        return snr**2 / 2 * variance / (1 + variance) - math.log1p(variance)
