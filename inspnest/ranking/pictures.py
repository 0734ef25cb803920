"""The plots of a re-ranking."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr
from scipy.stats import poisson

from inspnest.common.arrays import Floats
from inspnest.products.pictures import Picture, canvas, picture
from inspnest.ranking.outcome import DAY_S, YEAR_S, Outcome

_OURS, _THEIRS, _HEIGHT = "#0050a0", "#c25a00", 3.4
_MOST_POINTS = 3000


def pictures(outcome: Outcome) -> list[Picture]:
    found = [_cumulative_ifar(outcome), _against_statistic(outcome)]
    return found + ([_volume(outcome), _found_and_missed(outcome)] if outcome.injected else [])


def _cumulative_ifar(outcome: Outcome) -> Picture:
    figure, axes = canvas(_HEIGHT)
    lowest, highest = outcome.far_range_hz
    ifars = np.geomspace(0.7 / highest, 3 / lowest, 600) / YEAR_S
    expected = outcome.search.foreground_s / YEAR_S / ifars
    for sigma, shade in ((3, "0.93"), (2, "0.85"), (1, "0.75")):
        low, high = poisson.ppf(ndtr([[-sigma], [sigma]]), expected)
        axes.fill_between(
            ifars, np.maximum(low, 1e-3), np.maximum(high, 1e-3), color=shade, lw=0, label=f"{sigma}σ"
        )
    axes.plot(ifars, expected, "k--", lw=1, label="Expected from noise")
    for (fars, is_limit), colour, label in (
        (outcome.search_rates, _THEIRS, "Search"),
        (outcome.significance.foreground, _OURS, "Re-ranked"),
    ):
        order = np.argsort(fars)[: np.isfinite(fars).sum()]
        own, counts = 1 / fars[order] / YEAR_S, 1 + np.arange(len(order))
        axes.plot(own, counts, ".-", color=colour, drawstyle="steps-post", lw=1, label=label)
        axes.plot(own[is_limit[order]], counts[is_limit[order]], ">", color=colour)
    top = 3 * max(expected[0], len(outcome.foreground), 3)
    axes.set(xscale="log", yscale="log", xlim=ifars[[0, -1]], ylim=(0.1, top))
    _finish(axes, "Inverse FAR (years)", "Cumulative number of candidates")
    return picture(
        figure, "Candidates against inverse FAR, with Poisson bands. An arrow marks a lower limit."
    )


def _against_statistic(outcome: Outcome) -> Picture:
    figure, axes = canvas(_HEIGHT)
    stats, counts = outcome.background.stat, outcome.noise_counts
    _plot_cumulative(axes, stats, counts, color="k", label="Background")
    if (is_removed := outcome.significance.is_removed).any():
        scale = outcome.search.foreground_s / outcome.search.combinations[0].background_s
        with_signals = counts + is_removed * outcome.background.rows.weight * scale
        _plot_cumulative(axes, stats, with_signals, color="0.6", label="Before signals were removed")
    own = outcome.foreground.stat
    _plot_cumulative(axes, own, np.ones(len(own)), color=_OURS, marker="^", label="Foreground")
    axes.set_xscale("symlog", linthresh=20, linscale=2)
    axes.xaxis.set_major_formatter("{x:g}")
    low, high = axes.get_xlim()
    axes.set_xticks(
        [each for each in (-100, -20, -15, -10, -5, 0, 5, 10, 20, 100, 1000) if low <= each <= high]
    )
    axes.set_yscale("log")
    _finish(axes, "Re-ranked statistic", "Number at least as loud")
    return picture(figure, "The foreground, and the number that the background predicts for its live time.")


def _plot_cumulative(axes: Axes, stats: Floats, counts: Floats, **style: Any) -> None:
    order = np.argsort(-stats)[: np.isfinite(stats).sum()]
    order = order[counts[order] > 0]
    shown = np.unique(np.geomspace(1, len(order), _MOST_POINTS).astype(int)) - 1 if len(order) else []
    axes.plot(stats[order][shown], np.cumsum(counts[order])[shown], drawstyle="steps-post", lw=1, **style)


def _volume(outcome: Outcome) -> Picture:
    assert outcome.injected
    figure, axes = canvas(_HEIGHT)
    fars_hz = np.geomspace(*outcome.far_range_hz, 60)
    volumes = outcome.volumes(fars_hz)
    for volume, error, colour, label in zip(
        volumes.volume, volumes.error, (_THEIRS, _OURS), ("Search", "Re-ranked"), strict=True
    ):
        axes.plot(fars_hz * YEAR_S, volume, color=colour, label=label)
        axes.fill_between(fars_hz * YEAR_S, volume - error, volume + error, color=colour, alpha=0.2, lw=0)
    axes.set(xscale="log", ylim=(0, None))
    _finish(axes, "FAR (per year)", f"Volume ({outcome.injected.unit})")
    return picture(figure, "Sensitive volume against FAR. The bands are 1σ, from the number of injections.")


def _found_and_missed(outcome: Outcome) -> Picture:
    assert outcome.injected
    figure, axes = canvas(_HEIGHT)
    usual = outcome.usual_fars_hz or {"": outcome.far_range_hz[1]}
    far_hz = min(usual.values(), key=lambda each: abs(np.log(each * 7 * DAY_S)))
    theirs, ours = outcome.injection_fars <= far_hz
    for is_shown, marker, colour, label in (
        (~theirs & ~ours, "x", "0.7", "Missed"),
        (theirs & ours, ".", "0.25", "Found by both"),
        (~theirs & ours, "o", _OURS, "Only when re-ranked"),
        (theirs & ~ours, "s", _THEIRS, "Only by the search"),
    ):
        points = outcome.injected.chirp_masses[is_shown], outcome.injected.distances_mpc[is_shown]
        axes.plot(*points, marker, color=colour, markersize=3.5, label=f"{label}: {is_shown.sum()}")
    axes.set(xscale="log", yscale="log")
    _finish(axes, "Chirp mass in the detector frame (M☉)", "Luminosity distance (Mpc)")
    return picture(figure, f"Injections, found or missed at a FAR of {far_hz * YEAR_S:.3g} per year.")


def _finish(axes: Axes, x_label: str, y_label: str) -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.legend(fontsize=7, framealpha=0.85)
