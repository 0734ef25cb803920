"""Templates at many frequencies, from LAL's values at a few.

A chirp's amplitude and phase are smooth in ln f even where the strain itself turns thousands of
times. They are interpolated from the coarsest grid that reproduces the prior's extreme binaries;
if none does, LAL is asked for every frequency. Heavier binaries than those get a grid that is fine enough
for a ringdown.
"""

import functools
import math

import lal
import numpy as np

from inspnest.common.arrays import Complexes, Floats, Integers
from inspnest.common.compiled import kernel
from inspnest.common.interpolation import lagrange_weights
from inspnest.common.pausing import may_pause
from inspnest.common.vector import cos_sin
from inspnest.model.priors import chirp_mass_of
from inspnest.model.waveforms import Waveform

STRAIN_UNIT = 1e-21  # the square of strain itself would underflow single precision

_STENCIL = 6
_STEPS = (0.08, 0.056, 0.04, 0.028, 0.02, 0.014, 0.01)  # in ln f
# Closely spaced first frequencies, from which the phase is followed without losing a turn.
_RUN_IN = (0.0, 1e-5, 1e-3, 0.006)
_RINGDOWN_STEP = 0.028
_TOLERANCE = 5e-4  # the norm of a template's error, over the template's own


class Templates:
    """Templates at fixed, rising frequencies. `weights` turn |h|² there into (h|h)."""

    def __init__(self, waveform: Waveform, frequencies_hz: Floats, weights: Floats, extremes: Floats) -> None:
        self._waveform, self._frequencies_hz = waveform, frequencies_hz
        self._grid: _Grid | None = None
        self._heaviest = extremes[:, :2].sum(axis=1).max() * (1 + 1e-6)
        exact = self(extremes)
        allowed = _TOLERANCE**2 * (np.abs(weights) @ np.abs(exact) ** 2)
        for step in _STEPS:
            may_pause()
            self._grid = _Grid(frequencies_hz, step)
            if len(self._grid.frequencies_hz) > 0.7 * len(frequencies_hz):
                break
            if np.all(np.abs(weights) @ np.abs(self(extremes) - exact) ** 2 <= allowed):
                return
        self._grid = None

    def __call__(self, binaries: Floats) -> Complexes:
        """Return conj(h) in strain units and single precision, with shape (frequencies, binaries)."""
        if self._grid is None:
            strains = self._waveform.templates(binaries, self._frequencies_hz)
            return np.ascontiguousarray(strains.T.conj() / STRAIN_UNIT, dtype=np.complex64)
        is_heavier = binaries[:, 0] + binaries[:, 1] > self._heaviest
        if self._grid.step <= _RINGDOWN_STEP or not is_heavier.any():
            return _interpolated(self._waveform, binaries, self._grid)
        out = np.empty((len(self._frequencies_hz), len(binaries)), dtype=np.complex64)
        out[:, is_heavier] = _interpolated(self._waveform, binaries[is_heavier], self._fine_grid)
        out[:, ~is_heavier] = _interpolated(self._waveform, binaries[~is_heavier], self._grid)
        return out

    @functools.cached_property
    def _fine_grid(self) -> "_Grid":
        return _Grid(self._frequencies_hz, _RINGDOWN_STEP)


class _Grid:
    """Frequencies evenly spaced in ln f after a run-in, and the weights that interpolate from them."""

    def __init__(self, wanted_hz: Floats, step: float) -> None:
        self.step, self.wanted_hz, wanted = step, wanted_hz, np.log(wanted_hz / wanted_hz[0]) / step
        count = max(math.ceil(wanted[-1]) + 1, _STENCIL)
        positions = np.append(np.array(_RUN_IN) / step, np.arange(1, count))
        self.frequencies_hz = wanted_hz[0] * np.exp(step * positions)
        self.even = np.append(0, np.arange(len(_RUN_IN), len(positions)))
        self.firsts = np.clip(wanted.astype(int) + 1 - _STENCIL // 2, 0, count - _STENCIL)
        self.weights = lagrange_weights(np.arange(_STENCIL), wanted - self.firsts)
        # Each phase is foretold from the three before it; the first few from as many as there are.
        self.predictors = np.zeros((len(positions), 3))
        for index in range(1, min(len(positions), len(_RUN_IN) + 4)):
            before = positions[max(0, index - 3) : index]
            self.predictors[index:, -len(before) :] = lagrange_weights(before, positions[index : index + 1])


def rough_templates(waveform: Waveform, binaries: Floats, frequencies_hz: Floats) -> Complexes:
    """Return what `Waveform.templates` does, to a few parts in 10³, in strain units and single precision."""
    return _interpolated(waveform, binaries, _Grid(frequencies_hz, _RINGDOWN_STEP)).T.conj()


def _interpolated(waveform: Waveform, binaries: Floats, grid: _Grid) -> Complexes:
    coarse = waveform.uncut_templates(binaries, grid.frequencies_hz).T
    # The leading order of the phase is known, and leaves far less to follow.
    chirp_s = np.pi * lal.MTSUN_SI * chirp_mass_of(binaries)
    leading = np.outer(grid.frequencies_hz ** (-5 / 3), 3 / (256 * np.pi) * chirp_s ** (-5 / 3))
    turns = np.ascontiguousarray(-np.angle(coarse) / (2 * np.pi) - leading)
    amplitudes = np.ascontiguousarray(np.abs(coarse) / STRAIN_UNIT, dtype=np.float32)
    _unwrap(turns, amplitudes, grid.predictors)
    turns += leading
    out = np.empty((len(grid.wanted_hz), len(binaries)), dtype=np.complex64)
    ends = np.searchsorted(grid.wanted_hz, waveform.f_end_hz(binaries), side="right")
    _interpolate(turns[grid.even], amplitudes[grid.even], grid.firsts, grid.weights, ends, out)
    return out


@kernel
def _unwrap(turns: Floats, amplitudes: Floats, predictors: Floats) -> None:
    """Add to each phase the whole turns that bring it nearest to the trend of those before."""
    for row in range(1, len(turns)):
        for binary in range(turns.shape[1]):
            expected = 0.0
            for back in range(1, min(row, 3) + 1):
                expected += predictors[row, 3 - back] * turns[row - back, binary]
            if amplitudes[row, binary] > 0.0:
                turns[row, binary] += np.rint(expected - turns[row, binary])
            else:  # past the model's end there is no phase
                turns[row, binary] = expected


@kernel
def _interpolate(
    turns: Floats, amplitudes: Floats, firsts: Integers, weights: Floats, ends: Integers, out: Complexes
) -> None:
    """The inner loop runs over binaries, in vector registers."""
    for row in range(len(out)):
        near_turns, near_amplitudes = turns[firsts[row] :], amplitudes[firsts[row] :]
        w = (
            weights[row, 0],
            weights[row, 1],
            weights[row, 2],
            weights[row, 3],
            weights[row, 4],
            weights[row, 5],
        )
        for binary in range(out.shape[1]):
            turn, amplitude = 0.0, np.float32(0.0)
            for tap in range(_STENCIL):
                turn += w[tap] * near_turns[tap, binary]
                amplitude += np.float32(w[tap]) * near_amplitudes[tap, binary]
            amplitude = amplitude if row < ends[binary] else np.float32(0.0)
            cosine, sine = cos_sin(np.float32(turn - np.rint(turn)))
            out[row, binary] = complex(amplitude * cosine, amplitude * sine)
