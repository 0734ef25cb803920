"""Folding data into matrices that act on a template's values at the few frequencies of its bands."""

import numpy as np
from scipy import fft

from inspnest.common.arrays import Complexes, Floats, Integers
from inspnest.common.compiled import kernel
from inspnest.likelihood.bands import Band
from inspnest.likelihood.templates import STRAIN_UNIT
from inspnest.model.segment import Segment


def fold_segment(segment: Segment, bands: list[Band], samples: int, half: int) -> tuple[Complexes, Floats]:
    """Return what takes conj(h) to the series, and what takes |h|² to (h|h), band after band."""
    return fold(segment.weights * segment.strain_per_hz, bands, samples, half), norm_weights(
        segment, bands, samples
    )


def norm_weights(segment: Segment, bands: list[Band], samples: int) -> Floats:
    inverse = fft.ifft(segment.weights * STRAIN_UNIT**2, samples, norm="forward")
    # |h|² has no chirp, so it is centred on zero time.
    return _fold_bands(inverse, bands, [-(band.length // 2) for band in bands], 0)[:, 0].real.astype(float)


def fold(weighted: Complexes, bands: list[Band], samples: int, half: int) -> Complexes:
    """Return what takes conj(h) to Σ `weighted` conj(h) exp(2πift), at the samples from −half to half."""
    filtered = fft.ifft(weighted * STRAIN_UNIT, samples, norm="forward")
    return _fold_bands(filtered, bands, [band.first - half for band in bands], half)


def _fold_bands(series: Complexes, bands: list[Band], starts: list[int], half: int) -> Complexes:
    folded, at = np.empty((sum(len(band.harmonics) for band in bands), 2 * half + 1), dtype=np.complex64), 0
    for band, start in zip(bands, starts, strict=True):
        _fold(series, band, start, -half, folded[at : (at := at + len(band.harmonics))])
    return folded


def _fold(series: Complexes, band: Band, start: int, first_shift: int, folded: Complexes) -> None:
    """Fill in a sliding Fourier transform of the periodic series: (the band's frequencies, shifts).

    Column i transforms the band's length of samples from start + i, with time counted from
    first_shift + i. Each column follows from the last by one sample in and one out.
    """
    stretch = series.take(np.arange(start, start + band.length + folded.shape[1]), mode="wrap")
    _slide(
        stretch, np.fft.fft(stretch[: band.length]), band.harmonics, band.window, first_shift - start, folded
    )


@kernel
def _slide(
    stretch: Complexes, first: Complexes, harmonics: Integers, window: Floats, delay: int, out: Complexes
) -> None:
    length = len(first)
    step = 2j * np.pi / length
    for row in range(len(harmonics)):
        value, turn = first[harmonics[row] % length], np.exp(step * harmonics[row])
        scale = np.exp(step * (harmonics[row] * delay % length)) * (window[row] / length)
        for shift in range(out.shape[1]):
            out[row, shift] = value * scale
            value = (value + (stretch[length + shift] - stretch[shift])) * turn
