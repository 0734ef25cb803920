"""Which of many shared views are worth evaluating in full, for one waveform.

A binary that is seen edge-on fits the data only in a thin part of the sky and of ψ, and that part moves with
the binary. So every view gets a rough ln L, at a small part of the cost: from its leading harmonic alone, at
one time. The views are then drawn by it, and weighted to undo that, so the integral has no bias.
"""

from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Complexes, Floats, Integers
from inspnest.common.compiled import kernel
from inspnest.common.vector import exp_below_zero, squared
from inspnest.precessing.heterodyne import TAPS, taps_at
from inspnest.precessing.projection import HarmonicSeries
from inspnest.precessing.views import Views

AT_LOUDEST, AT_MEAN = range(2)  # the arrival time that is held fixed: one detector's, or the mean of all

_STEPS_A_SAMPLE = 8
_MOST_POWER, _TEMPERED_LN_L = 0.8, 80.0  # the rough L is raised to that power, or to less for that peak
_EVEN_SHARE = 0.25  # of the draws, which ignore it
_HEADROOM = 12.0  # e-folds by which a view may outweigh the one that fits best


class Screen(NamedTuple):
    """The first four are the same for every waveform."""

    steps: Integers  # (AT_LOUDEST and AT_MEAN, detectors, views): the arrival, after the fixed one
    spans: Integers  # the least and the most of those
    patterns: Floats  # (detectors, F₊ and F×, views)
    ln_weights: Floats
    overlaps: Floats  # (steps, the real and imaginary parts for + and then for ×), of one detector
    sums: Floats  # (those two parts of (d|h) and then (h|h), views)
    ln_l: Floats
    odds: Floats  # of being drawn, with a mean of 1


def screen_for(views: Views, shares: Floats, rate_hz: float) -> Screen:
    """`shares` weight the detectors' arrival times."""
    fixed_s, count = np.array([views.delays_s[:, shares.argmax()], views.delays_s @ shares]), len(views.plus)
    steps = np.rint((views.delays_s.T - fixed_s[:, None]) * rate_hz * _STEPS_A_SAMPLE)
    spans = np.stack([steps.min(axis=2), steps.max(axis=2)], axis=2).astype(np.int32, order="C")
    shapes = (np.diff(spans).max() + 1, 4), (3, count), count, count
    return Screen(
        steps.astype(np.int32, order="C"),
        spans,
        np.stack([views.plus.T, views.cross.T], axis=1).astype(np.float32, order="C"),
        views.ln_weights.astype(np.float32),
        *(np.empty(each, dtype=np.float32) for each in shapes),
    )


@kernel
def fit_roughly(
    template: HarmonicSeries,
    fixed: int,
    position: float,
    taps: Floats,
    owners: Integers,
    screen: Screen,
) -> int:
    """Fit every view with the fixed arrival time at this position in the series, and return the best."""
    sums, ln_l, norms = screen.sums, screen.ln_l, template.norms
    series = template.series[:, :, template.lead :]
    sums[:] = 0.0
    for detector in range(len(norms)):
        steps, patterns, own = screen.steps[fixed, detector], screen.patterns[detector], norms[detector, 0]
        both, mixed, crossed = own[0].real, own[1].real, own[2].real
        for channel in range(len(norms), len(owners)):  # what glitches take, at about the right time
            if owners[channel] == detector:
                plus, cross = _first_columns(series[channel], position + steps[0] / _STEPS_A_SAMPLE, taps)
                both -= squared(plus)
                mixed -= 2.0 * (plus * cross.conjugate()).real
                crossed -= squared(cross)
        _add_norms(patterns, (np.float32(both), np.float32(mixed), np.float32(crossed)), sums[2])
        _add_overlaps(
            series[detector], position, taps, steps, screen.spans[fixed, detector], patterns, screen
        )
    for view in range(len(ln_l)):
        power = sums[0, view] * sums[0, view] + sums[1, view] * sums[1, view]
        ln_l[view] = power / (np.float32(2.0) * sums[2, view] + np.float32(1e-30))
    best, peak = 0, ln_l[0]
    for view in range(len(ln_l)):
        if ln_l[view] > peak:
            best, peak = view, ln_l[view]
    return best


@kernel
def _first_columns(series: Complexes, position: float, taps: Floats) -> tuple[complex, complex]:
    index, own = taps_at(position, len(series), taps)
    plus = cross = 0j
    for tap in range(TAPS):
        plus, cross = plus + own[tap] * series[index + tap, 0], cross + own[tap] * series[index + tap, 1]
    return plus, cross


@kernel
def _add_norms(patterns: Floats, terms: tuple[np.float32, np.float32, np.float32], sums: Floats) -> None:
    both, mixed, crossed = terms
    for view in range(len(sums)):
        plus, cross = patterns[0, view], patterns[1, view]
        sums[view] += max(plus * (plus * both + cross * mixed) + cross * cross * crossed, np.float32(0.0))


@kernel
def _add_overlaps(
    series: Complexes,
    position: float,
    taps: Floats,
    steps: Integers,
    span: Integers,
    patterns: Floats,
    screen: Screen,
) -> None:
    table, sums, first, last = screen.overlaps, screen.sums, span[0], span[1]
    for row in range(last - first + 1):
        one, other = _first_columns(series, position + (first + row) / _STEPS_A_SAMPLE, taps)
        table[row, 0], table[row, 1] = one.real, one.imag
        table[row, 2], table[row, 3] = other.real, other.imag
    for view in range(len(steps)):
        own, plus, cross = np.uint32(steps[view] - first), patterns[0, view], patterns[1, view]
        sums[0, view] += plus * table[own, 0] + cross * table[own, 2]
        sums[1, view] += plus * table[own, 1] + cross * table[own, 3]


@kernel
def set_odds(best: int, screen: Screen) -> None:
    """A loud signal's rough fits are tempered more, as the harmonics that they lack then matter more."""
    ln_l, norms, odds, total = screen.ln_l, screen.sums[2], screen.odds, np.float32(0.0)
    power, norm = np.float32(min(_MOST_POWER, _TEMPERED_LN_L / ln_l[best])), norms[best]
    ceiling = ln_l[best] + screen.ln_weights[best] + np.float32(_HEADROOM)
    for view in range(len(odds)):
        ln_volume = np.float32(3.0) * (norms[view] - norm) / (norms[view] + norm)  # near 1.5 ln of the ratio
        exponent = power * (ln_l[view] + screen.ln_weights[view] + ln_volume - ceiling)
        odds[view] = exp_below_zero(min(exponent, np.float32(0.0)))
        total += odds[view]
    if not 0.0 < total < np.inf:  # as with an absurd PSD
        odds[:] = 1.0
        return
    scale = np.float32((1.0 - _EVEN_SHARE) * len(odds) / total)
    for view in range(len(odds)):
        odds[view] = np.float32(_EVEN_SHARE) + scale * odds[view]
