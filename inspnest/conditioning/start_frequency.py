"""Where the band starts: low enough that little of the template's SNR lies below it, in the PSDs at hand."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.conditioning.detector import Request
from inspnest.conditioning.segments import lowest_start_hz
from inspnest.model.profiles import ESTIMATION_BEFORE_S
from inspnest.model.spectra import Spectrum

LOWEST_HZ = 10.0  # no detector's strain is calibrated below it, and open data are filtered there
_MOST_LEFT_OUT = 0.04  # of the squared SNR, or about what a template bank may lose
# Bands in an e-fold of frequency; and in the factor of 2^(3/8) that a segment twice as long adds.
_POINTS, _IN_A_DOUBLING = 24, 6
_TYPICAL = np.array([35.0, 35.0, 0.0, 0.0])


def following_psds(
    request: Request,
    spectra_in: Callable[[tuple[float, float]], Sequence[Spectrum]],
    room_before_s: Callable[[Request], float],
    highest_hz: float,
) -> Request:
    """Lower the start frequency, and lengthen the segment as far as every detector has strain for it.

    A repeated analysis gives the `highest_hz` at which to start, so that it loses none of the earlier band.
    """
    usual, f_low = request.analysis, request.psd_band_hz[0]
    if not room_before_s(request) or usual.f_high <= 2 * usual.f_low:
        return request
    request = request._replace(psd_band_hz=(min(f_low, highest_hz), request.psd_band_hz[1]))
    frequencies_hz, shares = _shares_below(request, spectra_in(request.psd_band_hz))
    if f_low > LOWEST_HZ and _IN_A_DOUBLING * shares[0] > _MOST_LEFT_OUT:
        request = request._replace(psd_band_hz=(LOWEST_HZ, request.psd_band_hz[1]))
        frequencies_hz, shares = _shares_below(request, spectra_in(request.psd_band_hz))
    wanted_hz, longer = (
        min(float(np.ceil(frequencies_hz[shares.searchsorted(_MOST_LEFT_OUT)])), highest_hz),
        usual,
    )
    while request.analysis.f_low > wanted_hz and longer.duration <= max(usual.duration, ESTIMATION_BEFORE_S):
        room_s = longer.duration - usual.post_trigger
        if room_before_s(request._replace(analysis=longer)) < room_s:
            break
        start_hz = lowest_start_hz(replace(longer, f_low=min(f_low, wanted_hz)), request.longest_s, room_s)
        request = request._replace(analysis=replace(longer, f_low=start_hz))
        longer = replace(longer, duration=2 * longer.duration)
    return request


def _shares_below(request: Request, spectra: Sequence[Spectrum]) -> tuple[Floats, Floats]:
    """Return the lower edges of bands, and the share of the template's squared SNR up to each upper edge."""
    f_low, f_high = request.psd_band_hz[0], request.analysis.f_high
    edges_hz = f_low * np.exp(np.arange(math.ceil(_POINTS * math.log(f_high / f_low))) / _POINTS)
    middles_hz = edges_hz * math.exp(0.5 / _POINTS)
    template = request.waveform.templates(
        (_TYPICAL if request.template is None else request.template)[None], middles_hz
    )[0]
    sums = np.cumsum(np.abs(template) ** 2 * middles_hz * sum(each.inverse(middles_hz) for each in spectra))
    return edges_hz, sums / sums[-1] if 0 < sums[-1] < math.inf else (edges_hz == edges_hz[-1]) * 1.0
