"""Folding data into matrices that act on a template's values at the few frequencies of its bands."""

import numpy as np
from scipy import fft

from inspnest.common.arrays import Complexes, Floats, Integers
from inspnest.common.compiled import kernel
from inspnest.likelihood.bands import Band
from inspnest.likelihood.templates import STRAIN_UNIT
from inspnest.model.segment import Segment

_BLOCK = 256


def fold_segment(segment: Segment, bands: list[Band], samples: int, half: int) -> tuple[Complexes, Floats]:
    """Return what takes conj(h) to the series, and what takes |h|² to (h|h), band after band."""
    return fold(segment.weights * segment.strain_per_hz, bands, samples, half), norm_weights(
        segment, bands, samples
    )


def norm_weights(segment: Segment, bands: list[Band], samples: int) -> Floats:
    inverse = fft.ifft((segment.weights * STRAIN_UNIT**2).astype(np.complex64), samples, norm="forward")
    # |h|² has no chirp, so it is centred on zero time.
    return _fold_bands(inverse, bands, [-(band.length // 2) for band in bands], 0)[:, 0].real.astype(float)


def fold(weighted: Complexes, bands: list[Band], samples: int, half: int) -> Complexes:
    """Return what takes conj(h) to Σ `weighted` conj(h) exp(2πift), at the samples from −half to half."""
    filtered = fft.ifft((weighted * STRAIN_UNIT).astype(np.complex64), samples, norm="forward")
    return _fold_bands(filtered, bands, [band.first - half for band in bands], half)


def _fold_bands(series: Complexes, bands: list[Band], starts: list[int], half: int) -> Complexes:
    parts = [np.empty((2 * half + 1, len(band.harmonics)), dtype=np.complex64) for band in bands]
    for band, start, part in zip(bands, starts, parts, strict=True):
        _fold(series, band, start, -half, part)
    return np.hstack(parts).T


def _fold(series: Complexes, band: Band, start: int, first_shift: int, folded: Complexes) -> None:
    """Fill in a sliding Fourier transform of the periodic series: (shifts, the band's frequencies).

    Row i transforms the band's length of samples from start + i, with time counted from
    first_shift + i. Each row follows from the last by one sample in and one out.
    """
    start_at, count = start % len(series), band.length + len(folded)
    stretch = np.concatenate(
        [series[start_at:], *[series] * (count // len(series)), series[: count % len(series)]]
    )[:count]
    _slide(
        stretch,
        fft.fft(stretch[: band.length]),
        band.harmonics,
        band.window,
        first_shift - start,
        np.empty((6, _BLOCK)),
        folded,
    )


@kernel
def _slide(
    stretch: Complexes,
    first: Complexes,
    harmonics: Integers,
    window: Floats,
    delay: int,
    state: Floats,
    out: Complexes,
) -> None:
    length = len(first)
    step = 2j * np.pi / length
    for block in range(0, len(harmonics), _BLOCK):
        count = min(_BLOCK, len(harmonics) - block)
        for row in range(count):
            harmonic = harmonics[block + row]
            scale = np.exp(step * (harmonic * delay % length)) * (window[block + row] / length)
            value, turn = first[harmonic % length] * scale, np.exp(step * harmonic)
            state[0, row], state[1, row], state[2, row] = value.real, value.imag, turn.real
            state[3, row], state[4, row], state[5, row] = turn.imag, scale.real, scale.imag
        for shift in range(len(out)):
            change, own = stretch[length + shift] - stretch[shift], out[shift, block : block + count]
            for row in range(count):  # in vector registers
                own[row] = complex(state[0, row], state[1, row])
                real = state[0, row] + change.real * state[4, row] - change.imag * state[5, row]
                imag = state[1, row] + change.real * state[5, row] + change.imag * state[4, row]
                state[0, row] = real * state[2, row] - imag * state[3, row]
                state[1, row] = real * state[3, row] + imag * state[2, row]
