"""Finding the bands that a filter has removed from a PSD, which would otherwise dominate the likelihood.

A detector's noise floor is lowest in the middle of its band, and lines only add to it. Where a spectrum dives
instead, a filter took the signal out with the noise, and no signal can match the weight that it would get.
"""

from dataclasses import replace

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conditioning.filters import running_median
from inspnest.model.spectra import Spectrum
from inspnest.model.strain import stretches

_STEP = 0.005  # in ln f, of the grid on which the floor is found
_WIDE, _NARROW, _HALF_OCTAVE = 40, 6, 70  # steps
_LOWEST_HZ, _WALL_TO_HZ, _BUCKET_FROM_HZ, _BUCKET_TO_HZ = 10.0, 45.0, 70.0, 300.0
_LEVEL_SLOPE = 2.5  # of ln S against ln f
_LN_EMPTY, _LN_DEEP, _LN_NOTCH = np.log([4.0, 30.0, 3.0])
_LN_NEAR_TOP = 0.25
_SCATTERS = 3.5
_LN_MOST_RAISED = np.log(1e3)
_ANTI_ALIASED = 0.88  # of the Nyquist frequency


def without_filtered_bands(spectrum: Spectrum, nyquist_hz: float = np.inf) -> Spectrum:
    """Cut off the ends that a band-pass has emptied, and turn each notch into a line."""
    frequencies, power = spectrum.frequencies_hz, spectrum.power_per_hz
    below = frequencies <= _ANTI_ALIASED * nyquist_hz
    known = below & (frequencies >= _LOWEST_HZ) & np.isfinite(power) & (power > 0)
    if known.sum() < 2 * _WIDE:
        return _part(spectrum, below)
    ln_f, ln_power = np.log(frequencies[known]), np.log(power[known])
    grid = np.arange(ln_f[0], ln_f[-1], _STEP)
    sampled = np.interp(grid, ln_f, ln_power)
    floor = running_median(sampled, _WIDE)
    low_hz, high_hz = _passband(np.exp(grid), floor, running_median(sampled, _NARROW))
    kept = below & (frequencies >= low_hz) & (frequencies <= high_hz)

    depth = np.zeros(len(power))
    depth[known] = np.interp(ln_f, grid, floor) - ln_power
    # A spectrum from few averages has dips by chance. Its scatter shows in the half that lines leave alone.
    scatter = 1.48 * float(np.median(depth[depth > 0])) if (depth > 0).any() else 0.0
    # A valley between lines, or at the foot of the seismic wall, lies below the floor on one side only.
    sides = np.minimum(*(np.interp(ln_f + way * _WIDE * _STEP, grid, floor) for way in (-1, 1)))
    notched = np.zeros(len(power), dtype=bool)
    notched[known] = kept[known] & (sides - ln_power > _LN_NOTCH + _SCATTERS * scatter)
    power, notches_hz = power.copy(), []
    for first, last in stretches((depth > 0) & kept).tolist() if notched.any() else ():
        if notched[first:last].any():
            dip = depth[first:last]
            # Its weight then falls as the signal in it does.
            power[first:last] *= np.exp(dip + np.minimum(dip, _LN_MOST_RAISED))
            notches_hz.append(float(frequencies[first + dip.argmax()]))
    return _part(replace(spectrum, power_per_hz=power, notches_hz=tuple(notches_hz)), kept)


def _part(spectrum: Spectrum, kept: np.ndarray) -> Spectrum:
    if kept.sum() < 2:
        return spectrum
    return replace(
        spectrum, frequencies_hz=spectrum.frequencies_hz[kept], power_per_hz=spectrum.power_per_hz[kept]
    )


def _passband(grid_hz: Floats, floor: Floats, fine: Floats) -> tuple[float, float]:
    """The bucket is the level half octave nearest above 70 Hz, or below it.

    `floor` and `fine` are ln S, more and less smoothed.
    """
    slopes = (floor[_HALF_OCTAVE:] - floor[:-_HALF_OCTAVE]) / (_HALF_OCTAVE * _STEP)
    starts_hz = grid_hz[: len(slopes)]
    allowed = (starts_hz >= _WALL_TO_HZ) & (starts_hz < _BUCKET_TO_HZ / 1.5)
    if not (level := np.flatnonzero(allowed & (np.abs(slopes) < _LEVEL_SLOPE))).size:
        return 0.0, np.inf
    middle = next(iter(level[starts_hz[level] >= _BUCKET_FROM_HZ]), level[-1]) + _HALF_OCTAVE // 2
    bucket, places = floor[middle], np.arange(len(floor))
    low_hz, high_hz = 0.0, np.inf
    wall = np.minimum(floor, fine)[grid_hz < _WALL_TO_HZ + 15]
    if wall.size and floor[0] < wall.max() - _LN_NOTCH:  # the seismic wall should rise to the very end
        low_hz = grid_hz[np.argmax(wall > wall.max() - _LN_NEAR_TOP)]
    if (empty := np.flatnonzero((floor < bucket - _LN_EMPTY) & (places < middle))).size:
        edge = (places >= empty[-1]) & (grid_hz < grid_hz[empty[-1]] + 15) & (places <= middle)
        low_hz = max(low_hz, grid_hz[edge][np.argmax(fine[edge])])
    least = bucket - np.where(grid_hz > _BUCKET_TO_HZ, _LN_EMPTY, _LN_DEEP)
    if (empty := np.flatnonzero((floor < least) & (places > middle))).size:
        at, lowest = empty[0], max(middle, empty[0] - _HALF_OCTAVE)
        while at > lowest and floor[at] < min(bucket, floor[at - 2 * _NARROW] - 0.05):  # back up the fall
            at -= 1
        high_hz = 0.95 * grid_hz[at]
    return low_hz, high_hz
