"""One waveform's overlap and norm in one view at one time, as functions of its phase, and their peaks."""

import math
from typing import NamedTuple

from inspnest.common.arrays import Complexes, Floats, Integers
from inspnest.common.compiled import kernel
from inspnest.common.vector import squared
from inspnest.likelihood.distance import DistancePrior
from inspnest.precessing.heterodyne import TAPS, taps_at
from inspnest.precessing.views import Views

Terms = tuple[complex, complex, complex, complex]
Peak = tuple[complex, float, float]  # exp(iφ), half of its width, and its ρ²/2

_THIRD_TURN = complex(-0.5, 0.75**0.5)


class Setting(NamedTuple):
    start_s: float  # of the series
    rate_hz: float
    taps: Floats  # (fractions + 1, TAPS)
    earliest_s: float  # at the geocentre
    latest_s: float
    loudest_s: tuple[float, float]  # the same at the loudest detector
    window_s: float  # of the prior
    shares: Floats  # of each detector in the SNR², by which arrival times are averaged
    loudest: int
    owners: Integers  # the detector of each channel of the series
    distance: DistancePrior


class HarmonicSeries(NamedTuple):
    """As `FoldedData` gives them, for one binary."""

    series: Complexes
    norms: Complexes
    lead: int  # the column of + in the harmonic that has most of the overlap; that of × follows it


@kernel
def lead_of(series: Complexes) -> int:
    """Return it for one channel. In a heavy, unequal binary that is seen edge-on it is often not m = 2."""
    lead, most = 2, 0.0
    for sample in range(len(series)):
        for column in range(0, 8, 2):
            power = squared(series[sample, column]) + squared(series[sample, column + 1])
            if power > most:
                lead, most = column, power
    return lead


@kernel
def is_covered(time: float, loudest_delay: float, setting: Setting) -> bool:
    first, last = setting.loudest_s
    return setting.earliest_s <= time <= setting.latest_s and first <= time + loudest_delay <= last


@kernel
def mean_delay_of(views: Views, view: int, setting: Setting) -> float:
    total = 0.0
    for detector in range(len(setting.shares)):
        total += setting.shares[detector] * views.delays_s[view, detector]
    return total


@kernel
def project(
    template: HarmonicSeries, views: Views, view: int, time: float, setting: Setting
) -> tuple[Terms, Terms]:
    """Return the terms of (d|h) = Re Σ c exp(−imφ) and (h|h) = Re Σ n exp(ikφ), from m = 1 and k = 0."""
    c1 = c2 = c3 = c4 = n0 = n1 = n2 = n3 = 0j
    for channel, detector in enumerate(setting.owners):
        position = (time + views.delays_s[view, detector] - setting.start_s) * setting.rate_hz
        index, taps = taps_at(position, template.series.shape[1], setting.taps)
        plus, cross, gain = (
            views.plus[view, detector],
            views.cross[view, detector],
            views.gains[view, detector],
        )
        r1 = r2 = r3 = r4 = i1 = i2 = i3 = i4 = 0.0
        for tap in range(TAPS):
            z = template.series[channel, index + tap]
            a, b = plus * taps[tap], cross * taps[tap]
            r1, i1 = r1 + a * z[0].real + b * z[1].real, i1 + a * z[0].imag + b * z[1].imag
            r2, i2 = r2 + a * z[2].real + b * z[3].real, i2 + a * z[2].imag + b * z[3].imag
            r3, i3 = r3 + a * z[4].real + b * z[5].real, i3 + a * z[4].imag + b * z[5].imag
            r4, i4 = r4 + a * z[6].real + b * z[7].real, i4 + a * z[6].imag + b * z[7].imag
        back = gain.conjugate()
        z1, z2 = back * complex(r1, i1), back * complex(r2, i2)
        z3, z4 = back * complex(r3, i3), back * complex(r4, i4)
        if channel == detector:
            c1, c2, c3, c4 = c1 + z1, c2 + z2, c3 + z3, c4 + z4
            n, size = template.norms[detector], squared(gain)
            weights = size * plus * plus, size * plus * cross, size * cross * cross
            n0, n1 = n0 + _mixed(n[0], weights), n1 + _mixed(n[1], weights)
            n2, n3 = n2 + _mixed(n[2], weights), n3 + _mixed(n[3], weights)
        else:  # a glitch's mode takes the square of its overlap, |Σ z exp(−imφ)|², from (h|h)
            n0 -= squared(z1) + squared(z2) + squared(z3) + squared(z4)
            n1 -= 2.0 * (z1 * z2.conjugate() + z2 * z3.conjugate() + z3 * z4.conjugate())
            n2 -= 2.0 * (z1 * z3.conjugate() + z2 * z4.conjugate())
            n3 -= 2.0 * z1 * z4.conjugate()
    return (c1, c2, c3, c4), (n0, n1, n2, n3)


@kernel
def _mixed(terms: Complexes, weights: tuple[float, float, float]) -> complex:
    return complex(
        weights[0] * terms[0].real + weights[1] * terms[1].real + weights[2] * terms[2].real,
        weights[0] * terms[0].imag + weights[1] * terms[1].imag + weights[2] * terms[2].imag,
    )


@kernel
def phase_peaks(data: Terms, norm: Terms) -> tuple[Peak, Peak]:
    """Climb from the two best of the phases at which the strongest harmonic fits best."""
    order = 2
    for other in (3, 4):
        order = other if squared(data[other - 1]) > squared(data[order - 1]) else order
    if order == 2:
        half = data[1] + math.sqrt(squared(data[1])) + 1e-30j
        first = half * (1.0 / math.sqrt(squared(half)))
        return _climb(data, norm, first), _climb(data, norm, -first)
    angle = math.atan2(data[order - 1].imag, data[order - 1].real) / order
    first = second = phasor = complex(math.cos(angle), math.sin(angle))
    best = next_best = -math.inf
    for _ in range(order):
        c, n = terms_at(data, norm, phasor)
        fit = real_sum(c) * abs(real_sum(c)) / max(real_sum(n), 1e-300)
        if fit > best:
            first, second, best, next_best = phasor, first, fit, best
        elif fit > next_best:
            second, next_best = phasor, fit
        phasor *= _THIRD_TURN if order == 3 else 1j
    return _climb(data, norm, first), _climb(data, norm, second)


@kernel
def terms_at(data: Terms, norm: Terms, phasor: complex) -> tuple[Terms, Terms]:
    second = phasor * phasor
    third, fourth = second * phasor, second * second
    return (
        (
            data[0].conjugate() * phasor,
            data[1].conjugate() * second,
            data[2].conjugate() * third,
            data[3].conjugate() * fourth,
        ),
        (norm[0], norm[1] * phasor, norm[2] * second, norm[3] * third),
    )


@kernel
def real_sum(terms: Terms) -> float:
    return terms[0].real + terms[1].real + terms[2].real + terms[3].real


@kernel
def turned(phasor: complex, tangent: float) -> complex:
    """Turn it by the angle whose half has this tangent."""
    scale = 1.0 / (1.0 + tangent * tangent)
    return phasor * complex((1.0 - tangent * tangent) * scale, 2.0 * tangent * scale)


@kernel
def _climb(data: Terms, norm: Terms, phasor: complex) -> Peak:
    """Take Newton's steps in φ."""
    for _ in range(2):
        c, n = terms_at(data, norm, phasor)
        overlap = real_sum(c)
        size = max(overlap, 0.0) / max(real_sum(n), 1e-300)
        slope = 0.5 * size * (n[1].imag + 2.0 * n[2].imag + 3.0 * n[3].imag)
        slope -= c[0].imag + 2.0 * c[1].imag + 3.0 * c[2].imag + 4.0 * c[3].imag
        bend = c[0].real + 4.0 * c[1].real + 9.0 * c[2].real + 16.0 * c[3].real
        bend = max(size * (bend - 0.5 * size * (n[1].real + 4.0 * n[2].real + 9.0 * n[3].real)), 1.0)
        step = min(max(size * slope / bend, -0.4), 0.4)
        phasor = turned(phasor, 0.5 * step)
    return phasor, 0.45 / math.sqrt(bend), 0.5 * size * (overlap + slope * step)
