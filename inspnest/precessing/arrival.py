"""When one waveform arrives: a broad density of times from the loudest detector, and the best time."""

import math

from inspnest.common.arrays import Floats
from inspnest.common.compiled import kernel
from inspnest.common.vector import squared, whole_part
from inspnest.precessing.projection import (
    HarmonicSeries,
    Setting,
    is_covered,
    mean_delay_of,
    phase_peaks,
    project,
)
from inspnest.precessing.screening import AT_LOUDEST, AT_MEAN, Screen, fit_roughly, set_odds
from inspnest.precessing.views import Views

_BROAD_LN_L = 14.0  # the peak to which the broad density is tempered
_TIME_WIDENING, _WIDEST_TIME_S = 1.35, 3e-3
_LEAST_NORM = 0.02  # of a polarisation, over both; a fainter one would need a source that is very near


@kernel
def fill_profile(template: HarmonicSeries, setting: Setting, profile: Floats) -> bool:
    """It follows the loudest detector's ρ²/2 in the leading harmonic, for the best mixture of + and ×."""
    series, norms = template.series[setting.loudest], template.norms[setting.loudest, 0]
    floor, peak = _LEAST_NORM * (norms[0].real + norms[2].real), 0.0
    if not floor > 0.0:
        return False
    plus, mixed, cross = norms[0].real + floor, 0.5 * norms[1].real, norms[2].real + floor
    determinant = plus * cross - mixed * mixed
    for sample in range(len(series)):
        one, other = complex(series[sample, template.lead]), complex(series[sample, template.lead + 1])
        product = one * other.conjugate()
        mean = (0.5 * (cross * squared(one) + plus * squared(other)) - mixed * product.real) / determinant
        profile[sample + 1] = 0.5 * (mean + math.sqrt(max(mean * mean - product.imag**2 / determinant, 0.0)))
        peak = max(peak, profile[sample + 1])
    tempering, profile[0] = _BROAD_LN_L / max(peak, _BROAD_LN_L), 0.0
    for sample in range(len(series)):
        profile[sample + 1] = profile[sample] + math.exp(tempering * (profile[sample + 1] - peak))
    return True


@kernel
def broad_time(profile: Floats, uniform: float, setting: Setting) -> float:
    target, low, high = uniform * profile[-1], 0, len(profile) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if profile[middle] <= target else (low, middle)
    return (
        setting.start_s
        + (low - 0.5 + (target - profile[low]) / (profile[high] - profile[low])) / setting.rate_hz
    )


@kernel
def broad_density(profile: Floats, time: float, setting: Setting) -> float:
    sample = whole_part((time - setting.start_s) * setting.rate_hz + 0.5, len(profile) - 2)
    return (profile[sample + 1] - profile[sample]) / profile[-1] * setting.rate_hz


@kernel
def find_arrival(
    template: HarmonicSeries,
    views: Views,
    first: int,
    count: int,
    setting: Setting,
    profile: Floats,
    screen: Screen,
) -> tuple[float, float]:
    """Return the best mean of the arrival times, and its spread. Set the odds of the views at that time."""
    best, view, time = -1.0, 0, 0.0
    for index in range(first, first + count):
        each = index % len(views.ln_weights)
        when = broad_time(profile, views.uniforms[each, 1], setting) - views.delays_s[each, setting.loudest]
        power = _best_power(template, views, each, when, setting)
        if power > best:
            best, view, time = power, each, when
    peak = _peak_in_time(template, views, view, time, setting)
    # Those few views may all fit badly, so the loudest detector's own best time is tried with every view.
    found, _ = _screened_peak(template, views, AT_LOUDEST, _top_of(profile, setting), setting, screen)
    peak = found if found[0] > peak[0] else peak
    found, view = _screened_peak(template, views, AT_MEAN, peak[1], setting, screen)
    set_odds(view, screen)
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
def _screened_peak(
    template: HarmonicSeries, views: Views, fixed: int, time: float, setting: Setting, screen: Screen
) -> tuple[tuple[float, float, float], int]:
    """Return the peak in time of the view that fits best with this arrival time fixed, and that view."""
    position = (time - setting.start_s) * setting.rate_hz
    view = fit_roughly(template, fixed, position, setting.taps, setting.owners, screen)
    delay = mean_delay_of(views, view, setting) if fixed == AT_MEAN else views.delays_s[view, setting.loudest]
    return _peak_in_time(template, views, view, time - delay, setting), view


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
    return best, time + mean_delay_of(views, view, setting), _TIME_WIDENING * width


@kernel
def _best_power(template: HarmonicSeries, views: Views, view: int, time: float, setting: Setting) -> float:
    if not is_covered(time, views.delays_s[view, setting.loudest], setting):
        return 0.0
    one, other = phase_peaks(*project(template, views, view, time, setting))
    return max(one[2], other[2])
