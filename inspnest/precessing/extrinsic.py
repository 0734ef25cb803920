"""The integral over sky position, ψ, time, phase and distance, for one waveform of several harmonics.

It is by importance sampling, and unbiased, as the first stage's is. `arrival.py` finds when the signal
arrives, and `screening.py` which views to draw. Each of those gets a time near that, a phase near each of its
two best, and a distance near its best.
"""

import math
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Complexes, Floats, Integers
from inspnest.common.compiled import kernel
from inspnest.likelihood.distance import DistancePrior, ln_bend
from inspnest.precessing.arrival import broad_density, broad_time, fill_profile, find_arrival
from inspnest.precessing.projection import (
    HarmonicSeries,
    Peak,
    Setting,
    is_covered,
    lead_of,
    mean_delay_of,
    phase_peaks,
    project,
    real_sum,
    terms_at,
    turned,
)
from inspnest.precessing.screening import Screen, screen_for
from inspnest.precessing.views import Views

PICKED = ("view", "time", "phase", "distance", "ln_l", "variance")  # the last two are of the whole estimate
UNIFORMS, NORMALS = 4, 2  # with each view

_PILOT_SHARE, _LEAST_PILOT = 0.1, 12  # of the views, with which the search for the arrival time begins
_BROAD_SHARE = 0.2  # of the times, which follow the loudest detector's SNR and not the best time
_NEGLIGIBLE = 14.0  # e-folds below the largest weight so far
_FAINT_SNR = 6.0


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
        template = HarmonicSeries(series[row], norms[row], lead_of(series[row, setting.loudest]))
        picked[row, 4] = -math.inf
        if fill_profile(template, setting, scratch.profile):
            pilots = max(_LEAST_PILOT, int(_PILOT_SHARE * draws))
            arrival = find_arrival(
                template, views, firsts[row] + draws, pilots, setting, scratch.profile, scratch.screen
            )
            count = _draw_all(
                template, views, firsts[row], uniforms[row, 0], draws, arrival, setting, scratch
            )
            _sum_and_pick(scratch.records[:count], uniforms[row, 1], picked[row])


@kernel
def _cauchy(phasor: complex, peak: Peak) -> float:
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
        own_delay, mean_delay = views.delays_s[view, setting.loudest], mean_delay_of(views, view, setting)
        time = centre + width * normals[0] - mean_delay
        if uniforms[0] < _BROAD_SHARE:
            time = broad_time(profile, uniforms[1], setting) - own_delay
        if not is_covered(time, own_delay, setting):
            continue
        data, norm = project(template, views, view, time, setting)
        peaks = phase_peaks(data, norm)
        density = _BROAD_SHARE * broad_density(profile, time + own_delay, setting)
        offset = (time + mean_delay - centre) / width
        density += (1.0 - _BROAD_SHARE) * math.exp(-0.5 * offset * offset) / (math.sqrt(2 * math.pi) * width)
        ln_weight = views.ln_weights[view] - math.log(density * setting.window_s * draws * odds[view])
        for peak in peaks:
            if ln_weight + peak[2] < largest - _NEGLIGIBLE:
                continue
            phasor = turned(peak[0], peak[1] * math.tan(math.pi * (uniforms[2] - 0.5)))
            c, n = terms_at(data, norm, phasor)
            at_1_mpc = math.sqrt(max(real_sum(n), 1e-300))
            snr = real_sum(c) / at_1_mpc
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
    ln_nearness = math.log(own / faintest)
    ln_ratio = prior.power * ln_nearness - prior.ln_norm - 0.5 * (own - centre) ** 2
    over_power = from_prior + (1.0 - from_prior) * own * math.exp(ln_ratio) / math.sqrt(2 * math.pi)
    return own, over_power * math.exp(-ln_bend(ln_nearness, prior)[0])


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
