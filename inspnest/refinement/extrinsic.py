"""The integral over sky position, ψ, time, phase and distance, for one waveform of several harmonics.

It is by importance sampling, and unbiased, as the first stage's is. A pilot finds when the signal arrives,
and `screening.py` which views to draw. Each of those gets a time near that, a phase near each of its two
best, and a distance near its best.
"""

import math
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Complexes, Floats, Integers
from inspnest.common.compiled import kernel
from inspnest.common.vector import whole_part
from inspnest.likelihood.distance import DistancePrior
from inspnest.refinement.heterodyne import TAPS
from inspnest.refinement.screening import (
    AT_LOUDEST,
    AT_MEAN,
    Screen,
    fit_roughly,
    screen_for,
    set_odds,
    taps_at,
)
from inspnest.refinement.views import Views

PICKED = ("view", "time", "phase", "distance", "ln_l", "variance")  # the last two are of the whole estimate
UNIFORMS, NORMALS = 4, 2  # with each view

_PILOT_SHARE, _LEAST_PILOT = 0.1, 12
_BROAD_SHARE = 0.2  # of the times, which follow the loudest detector's SNR and not the pilot
_BROAD_LN_L = 14.0  # the peak to which that is tempered
_TIME_WIDENING, _WIDEST_TIME_S = 1.35, 3e-3
_NEGLIGIBLE = 14.0  # e-folds below the largest weight so far
_FAINT_SNR = 6.0
_LEAST_NORM = 0.02  # of a polarisation, over both; a fainter one would need a source that is very near

Terms = tuple[complex, complex, complex, complex]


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


class Scratch(NamedTuple):
    profile: Floats  # the running sum of the broad density of times
    records: Floats  # a row for each draw: the first of `PICKED`, and ln of its weight
    screen: Screen


@kernel
def integrate_batch(
    series: Complexes,
    norms: Complexes,
    views: Views,
    firsts: Integers,
    draws: int,
    uniforms: Floats,
    setting: Setting,
    scratch: Scratch,
    picked: Floats,
) -> None:
    """Fill a row of `picked` for each template, which takes its deviates from its own of the `firsts` on."""
    for row in range(len(picked)):
        template = HarmonicSeries(series[row], norms[row])
        picked[row, 4] = -math.inf
        if _fill_profile(template, setting, scratch.profile):
            pilots = max(_LEAST_PILOT, int(_PILOT_SHARE * draws))
            arrival = _pilot(template, views, firsts[row] + draws, pilots, setting, scratch)
            count = _draw_all(
                template, views, firsts[row], uniforms[row, 0], draws, arrival, setting, scratch
            )
            _sum_and_pick(scratch.records[:count], uniforms[row, 1], picked[row])


@kernel
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def _fill_profile(template: HarmonicSeries, setting: Setting, profile: Floats) -> bool:
    """It follows the loudest detector's ρ²/2 in the harmonic m = 2, for the best mixture of + and ×."""
    series, norms = template.series[setting.loudest], template.norms[setting.loudest, 0]
    floor, peak = _LEAST_NORM * (norms[0].real + norms[2].real), 0.0
    if not floor > 0.0:
        return False
    plus, mixed, cross = norms[0].real + floor, 0.5 * norms[1].real, norms[2].real + floor
    determinant = plus * cross - mixed * mixed
    for sample in range(len(series)):
        one, other = complex(series[sample, 2]), complex(series[sample, 3])
        product = one * other.conjugate()
        mean = (0.5 * (cross * _squared(one) + plus * _squared(other)) - mixed * product.real) / determinant
        profile[sample + 1] = 0.5 * (mean + math.sqrt(max(mean * mean - product.imag**2 / determinant, 0.0)))
        peak = max(peak, profile[sample + 1])
    tempering, profile[0] = _BROAD_LN_L / max(peak, _BROAD_LN_L), 0.0
    for sample in range(len(series)):
        profile[sample + 1] = profile[sample] + math.exp(tempering * (profile[sample + 1] - peak))
    return True


@kernel
def _broad_time(profile: Floats, uniform: float, setting: Setting) -> float:
    target, low, high = uniform * profile[-1], 0, len(profile) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if profile[middle] <= target else (low, middle)
    return (
        setting.start_s
        + (low - 0.5 + (target - profile[low]) / (profile[high] - profile[low])) / setting.rate_hz
    )


@kernel
def _is_covered(time: float, loudest_delay: float, setting: Setting) -> bool:
    first, last = setting.loudest_s
    return setting.earliest_s <= time <= setting.latest_s and first <= time + loudest_delay <= last


@kernel
def _mean_delay(views: Views, view: int, setting: Setting) -> float:
    total = 0.0
    for detector in range(len(setting.shares)):
        total += setting.shares[detector] * views.delays_s[view, detector]
    return total


@kernel
def _pilot(
    template: HarmonicSeries, views: Views, first: int, count: int, setting: Setting, scratch: Scratch
) -> tuple[float, float]:
    """Return the best mean of the arrival times, and its spread. Set the odds of the views at that time."""
    best, view, time, profile = -1.0, 0, 0.0, scratch.profile
    for index in range(first, first + count):
        each = index % len(views.ln_weights)
        when = _broad_time(profile, views.uniforms[each, 1], setting) - views.delays_s[each, setting.loudest]
        power = _best_power(template, views, each, when, setting)
        if power > best:
            best, view, time = power, each, when
    peak = _peak_in_time(template, views, view, time, setting)
    # Those few views may all fit badly, so the loudest detector's own best time is tried with every view.
    time = _top_of(profile, setting)
    view = _best_view(template, AT_LOUDEST, time, setting, scratch.screen)
    found = _peak_in_time(template, views, view, time - views.delays_s[view, setting.loudest], setting)
    peak = found if found[0] > peak[0] else peak
    view = _best_view(template, AT_MEAN, peak[1], setting, scratch.screen)
    set_odds(view, scratch.screen)
    found = _peak_in_time(template, views, view, peak[1] - _mean_delay(views, view, setting), setting)
    return found[1:] if found[0] > peak[0] else peak[1:]


@kernel
def _top_of(profile: Floats, setting: Setting) -> float:
    """Return the likeliest arrival time at the loudest detector, by its strain alone."""
    top = 0
    for sample in range(len(profile) - 1):
        if profile[sample + 1] - profile[sample] > profile[top + 1] - profile[top]:
            top = sample
    return setting.start_s + top / setting.rate_hz


@kernel
def _best_view(template: HarmonicSeries, fixed: int, time: float, setting: Setting, screen: Screen) -> int:
    position = (time - setting.start_s) * setting.rate_hz
    return fit_roughly(template.series, template.norms, fixed, position, setting.taps, setting.owners, screen)


@kernel
def _peak_in_time(
    template: HarmonicSeries, views: Views, view: int, time: float, setting: Setting
) -> tuple[float, float, float]:
    """Climb from this time at the geocentre. Return ρ²/2, the mean of the arrival times, and its spread."""
    best = _best_power(template, views, view, time, setting)
    step, width = 0.5 / setting.rate_hz, _WIDEST_TIME_S
    for _ in range(4):
        before = _best_power(template, views, view, time - step, setting)
        after = _best_power(template, views, view, time + step, setting)
        bend = max(2.0 * best - before - after, (step / _WIDEST_TIME_S) ** 2)
        steps, width = min(max(0.5 * (after - before) / bend, -3.0), 3.0), step / math.sqrt(bend)
        time += steps * step
        best = _best_power(template, views, view, time, setting)
        if abs(steps) < 1.0:  # the peak lay among the three times
            break
    return best, time + _mean_delay(views, view, setting), _TIME_WIDENING * width


@kernel
def _best_power(template: HarmonicSeries, views: Views, view: int, time: float, setting: Setting) -> float:
    if not _is_covered(time, views.delays_s[view, setting.loudest], setting):
        return 0.0
    data, norm = _project(template, views, view, time, setting)
    start = _first_phase(data)
    return max(_climb(data, norm, start)[2], _climb(data, norm, -start)[2])


@kernel
def _project(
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
            n, size = template.norms[detector], _squared(gain)
            weights = size * plus * plus, size * plus * cross, size * cross * cross
            n0, n1 = n0 + _mixed(n[0], weights), n1 + _mixed(n[1], weights)
            n2, n3 = n2 + _mixed(n[2], weights), n3 + _mixed(n[3], weights)
        else:  # a glitch's mode takes the square of its overlap, |Σ z exp(−imφ)|², from (h|h)
            n0 -= _squared(z1) + _squared(z2) + _squared(z3) + _squared(z4)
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
def _first_phase(data: Terms) -> complex:
    """Return exp(iφ) where the harmonic m = 2 fits best."""
    half = data[1] + math.sqrt(_squared(data[1])) + 1e-30j
    return half * (1.0 / math.sqrt(_squared(half)))


@kernel
def _terms_at(data: Terms, norm: Terms, phasor: complex) -> tuple[Terms, Terms]:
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
def _total(terms: Terms) -> float:
    return terms[0].real + terms[1].real + terms[2].real + terms[3].real


@kernel
def _turned(phasor: complex, tangent: float) -> complex:
    """Turn it by the angle whose half has this tangent."""
    scale = 1.0 / (1.0 + tangent * tangent)
    return phasor * complex((1.0 - tangent * tangent) * scale, 2.0 * tangent * scale)


@kernel
def _climb(data: Terms, norm: Terms, phasor: complex) -> tuple[complex, float, float]:
    """Take Newton's steps in φ. Return exp(iφ), half the width of the peak, and its ρ²/2."""
    for _ in range(2):
        c, n = _terms_at(data, norm, phasor)
        overlap = _total(c)
        size = max(overlap, 0.0) / max(_total(n), 1e-300)
        slope = 0.5 * size * (n[1].imag + 2.0 * n[2].imag + 3.0 * n[3].imag)
        slope -= c[0].imag + 2.0 * c[1].imag + 3.0 * c[2].imag + 4.0 * c[3].imag
        bend = c[0].real + 4.0 * c[1].real + 9.0 * c[2].real + 16.0 * c[3].real
        bend = max(size * (bend - 0.5 * size * (n[1].real + 4.0 * n[2].real + 9.0 * n[3].real)), 1.0)
        step = min(max(size * slope / bend, -0.4), 0.4)
        phasor = _turned(phasor, 0.5 * step)
    return phasor, 0.45 / math.sqrt(bend), 0.5 * size * (overlap + slope * step)


@kernel
def _cauchy(phasor: complex, peak: tuple[complex, float, float]) -> float:
    """Return a wrapped Cauchy density over the uniform one."""
    cosine, width = (phasor * peak[0].conjugate()).real, peak[1]
    return 2.0 * width / (width * width * (1.0 + cosine) + 1.0 - cosine)


@kernel
def _draw_all(
    template: HarmonicSeries,
    views: Views,
    first: int,
    uniform: float,
    draws: int,
    arrival: tuple[float, float],
    setting: Setting,
    scratch: Scratch,
) -> int:
    """Record the draws that matter, and return their number."""
    count, largest, profile = 0, -math.inf, scratch.profile
    (centre, width), odds = arrival, scratch.screen.odds
    view, passed = 0, float(odds[0])
    for index in range(draws):
        while passed < (index + uniform) * len(odds) / draws and view + 1 < len(odds):  # systematic sampling
            view, passed = view + 1, passed + odds[view + 1]
        row = (first + index) % len(odds)
        uniforms, normals = views.uniforms[row], views.normals[row]
        own_delay, mean_delay = views.delays_s[view, setting.loudest], _mean_delay(views, view, setting)
        time = centre + width * normals[0] - mean_delay
        if uniforms[0] < _BROAD_SHARE:
            time = _broad_time(profile, uniforms[1], setting) - own_delay
        if not _is_covered(time, own_delay, setting):
            continue
        data, norm = _project(template, views, view, time, setting)
        start = _first_phase(data)
        peaks = _climb(data, norm, start), _climb(data, norm, -start)
        sample = whole_part((time + own_delay - setting.start_s) * setting.rate_hz + 0.5, len(profile) - 2)
        density = _BROAD_SHARE * (profile[sample + 1] - profile[sample]) / profile[-1] * setting.rate_hz
        offset = (time + mean_delay - centre) / width
        density += (1.0 - _BROAD_SHARE) * math.exp(-0.5 * offset * offset) / (math.sqrt(2 * math.pi) * width)
        ln_weight = views.ln_weights[view] - math.log(density * setting.window_s * draws * odds[view])
        for peak in peaks:
            if ln_weight + peak[2] < largest - _NEGLIGIBLE:
                continue
            phasor = _turned(peak[0], peak[1] * math.tan(math.pi * (uniforms[2] - 0.5)))
            c, n = _terms_at(data, norm, phasor)
            at_1_mpc = math.sqrt(max(_total(n), 1e-300))
            snr = _total(c) / at_1_mpc
            own, spread = _draw_loudness(snr, at_1_mpc, uniforms[3], normals[1], setting.distance)
            if own > 0.0:
                spread *= _cauchy(phasor, peaks[0]) + _cauchy(phasor, peaks[1])
                record = scratch.records[count]
                record[0], record[1], record[2] = view, time, math.atan2(phasor.imag, phasor.real)
                record[3], record[4] = at_1_mpc / own, ln_weight + own * (snr - 0.5 * own) - math.log(spread)
                count, largest = count + 1, max(largest, record[4])
    return count


@kernel
def _draw_loudness(
    snr: float, at_1_mpc: float, uniform: float, normal: float, prior: DistancePrior
) -> tuple[float, float]:
    """Return the signal's own SNR, or zero if it is outside the prior, and its density over the prior's."""
    faintest = at_1_mpc / prior.farthest_mpc
    centre = min(max(snr - (prior.power + 1.0) / max(snr, 2.0), faintest), faintest * prior.ratio)
    from_prior = 0.5 if snr < _FAINT_SNR else 0.02
    own = centre + normal
    if uniform < from_prior:
        share = uniform / from_prior
        own = faintest * prior.ratio**share
        if prior.power:
            own = faintest * (1.0 - share * (1.0 - prior.ratio**-prior.power)) ** (-1.0 / prior.power)
    if not faintest <= own <= faintest * prior.ratio:
        return 0.0, 1.0
    ln_ratio = prior.power * math.log(own / faintest) - prior.ln_norm - 0.5 * (own - centre) ** 2
    return own, from_prior + (1.0 - from_prior) * own * math.exp(ln_ratio) / math.sqrt(2 * math.pi)


@kernel
def _sum_and_pick(records: Floats, uniform: float, picked: Floats) -> None:
    if not len(records):
        return
    largest, total, squares = -math.inf, 0.0, 0.0
    for row in range(len(records)):
        largest = max(largest, records[row, 4])
    own = 0.0  # of one view, whose records follow each other
    for row in range(len(records)):
        weight = math.exp(records[row, 4] - largest)
        own = own if row and records[row, 0] == records[row - 1, 0] else 0.0
        total, squares, own = total + weight, squares + weight * (2.0 * own + weight), own + weight
        records[row, 4] = total
    row = 0
    while records[row, 4] <= uniform * total:
        row += 1
    for column in range(4):
        picked[column] = records[row, column]
    picked[4], picked[5] = largest + math.log(total), squares / (total * total)


def empty_scratch(times: int, draws: int, views: Views, setting: Setting) -> Scratch:
    screen = screen_for(views, setting.shares, setting.rate_hz)
    return Scratch(np.empty(times + 1), np.empty((2 * draws, 5)), screen)
