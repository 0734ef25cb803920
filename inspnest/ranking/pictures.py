"""The plots of a re-ranking."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from scipy.special import ndtr
from scipy.stats import poisson

from inspnest.common.arrays import Floats
from inspnest.inputs.searches.search import YEAR_S
from inspnest.model.priors import chirp_mass_of
from inspnest.products.pictures import Picture, canvas, picture
from inspnest.ranking.outcome import Outcome

_OURS, _THEIRS, _HEIGHT = "#0050a0", "#c25a00", 3.4
_LEFT = 0.17  # of the width, for tick labels such as 0.0025 and the axis's own
_MOST_POINTS = 3000


def pictures(outcome: Outcome, is_shown: np.ndarray) -> list[Picture]:
    """`is_shown` picks the background that may be."""
    found = [] if outcome.selection.is_closed else [_cumulative_ifar(outcome)]
    found += [_against_statistic(outcome, is_shown), _against_mass(outcome, is_shown)]
    return found + ([_volume(outcome), _found_and_missed(outcome)] if outcome.injected else [])


def _cumulative_ifar(outcome: Outcome) -> Picture:
    figure, axes = canvas(_HEIGHT, left=_LEFT)
    lowest, highest = (
        outcome.far_range_hz[0],
        np.fmax.reduce(outcome.rates.far, initial=outcome.far_range_hz[1]),
    )
    ifars = np.geomspace(0.7 / highest, 3 / lowest, 600) / YEAR_S
    expected = outcome.search.foreground_s / YEAR_S / ifars
    for sigma, shade in ((3, "0.93"), (2, "0.85"), (1, "0.75")):
        low, high = poisson.ppf(ndtr([[-sigma], [sigma]]), expected)
        axes.fill_between(
            ifars, np.maximum(low, 1e-3), np.maximum(high, 1e-3), color=shade, lw=0, label=f"{sigma}σ"
        )
    axes.plot(ifars, expected, "k--", lw=1, label="Expected from noise")
    for (fars, _, _, is_limit), colour, label in (
        (outcome.search_rates, _THEIRS, "Search"),
        (outcome.rates, _OURS, "Re-ranked"),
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


def _against_statistic(outcome: Outcome, is_shown: np.ndarray) -> Picture:
    figure, axes = canvas(_HEIGHT, left=_LEFT)
    rows, stats, counts = outcome.background.rows, outcome.background.stat, outcome.noise_counts * is_shown
    _plot_cumulative(axes, stats, counts, color="k", label="Background")
    if len(networks := rows[is_shown].networks) > 1:
        for each in networks:
            style = ":" if len(each) == 1 else "--"
            _plot_cumulative(axes, stats, counts * rows.are_of(each), ls=style, label="".join(each))
    if (outcome.significance.is_removed & is_shown).any():
        with_signals = outcome.search.expected_counts * is_shown
        _plot_cumulative(axes, stats, with_signals, color="0.6", label="Before signals were removed")
    if len(own := outcome.foreground.stat):
        _plot_cumulative(axes, own, np.ones(len(own)), color=_OURS, marker="^", ms=3, label="Foreground")
    axes.set_yscale("log")
    _finish(axes, "Re-ranked statistic", "Number at least as loud")
    _scale_statistic(axes.xaxis, axes.set_xscale)
    return picture(figure, "The number of triggers that the background predicts for the live time.")


def _against_mass(outcome: Outcome, is_shown: np.ndarray) -> Picture:
    figure, axes = canvas(_HEIGHT, left=_LEFT)
    is_noise = is_shown & (outcome.noise_counts > 0)
    for ranked, among, style in (
        (
            outcome.background,
            is_noise & ~outcome.background.rows.are_single,
            {"color": "0.6", "label": "Time slides"},
        ),
        (outcome.foreground, outcome.foreground.rows.are_single, {"color": _THEIRS, "label": "Singles"}),
        (
            outcome.foreground,
            ~outcome.foreground.rows.are_single,
            {"color": _OURS, "label": "Coincidences", "ms": 8},
        ),
    ):
        if len(own := np.flatnonzero(among)):
            own = own[np.argsort(-ranked.stat[own])[:_MOST_POINTS]]
            axes.plot(chirp_mass_of(ranked.rows.templates[own]), ranked.stat[own], ".", **{"ms": 2} | style)
    axes.set_xscale("log")
    _finish(axes, "Template's chirp mass (M☉)", "Re-ranked statistic")
    _scale_statistic(axes.yaxis, axes.set_yscale)
    return picture(figure, "The statistic against mass.")


def _scale_statistic(axis: Axis, set_scale: Callable[..., None]) -> None:
    set_scale("symlog", linthresh=20, linscale=2)
    axis.set_major_formatter("{x:g}")
    low, high = axis.get_view_interval()
    axis.set_ticks(
        [each for each in (-100, -20, -15, -10, -5, 0, 5, 10, 20, 100, 1000) if low <= each <= high]
    )


def _plot_cumulative(axes: Axes, stats: Floats, counts: Floats, **style: Any) -> None:
    order = np.argsort(-stats)[: np.isfinite(stats).sum()]
    order = order[counts[order] > 0]
    shown = np.unique(np.geomspace(1, len(order), _MOST_POINTS).astype(int)) - 1 if len(order) else []
    axes.plot(stats[order][shown], np.cumsum(counts[order])[shown], drawstyle="steps-post", lw=1, **style)


def _volume(outcome: Outcome) -> Picture:
    assert outcome.injected
    figure, axes = canvas(_HEIGHT, left=_LEFT)
    fars_hz = np.geomspace(*outcome.far_range_hz, 60)
    volumes = outcome.volumes(fars_hz)
    for volume, error, colour, label in zip(
        volumes.volume, volumes.error, (_THEIRS, _OURS), ("Search", "Re-ranked"), strict=True
    ):
        axes.plot(fars_hz * YEAR_S, volume, color=colour, label=label)
        axes.fill_between(fars_hz * YEAR_S, volume - error, volume + error, color=colour, alpha=0.2, lw=0)
    axes.set(xscale="log", ylim=(0, None))
    _finish(axes, "FAR (per year)", "Volume (Gpc³)" if outcome.injected.laws else "Share of the weight found")
    return picture(figure, "Sensitive volume against FAR. The bands are 1σ, from the number of injections.")


def _found_and_missed(outcome: Outcome) -> Picture:
    assert outcome.injected
    figure, axes = canvas(_HEIGHT, left=_LEFT)
    far_hz = outcome.typical_far_hz
    theirs, ours = outcome.injection_fars <= far_hz
    for is_shown, marker, colour, label in (
        (~theirs & ~ours, "x", "0.7", "Missed"),
        (theirs & ours, ".", "0.25", "Found by both"),
        (~theirs & ours, "o", _OURS, "Only when re-ranked"),
        (theirs & ~ours, "s", _THEIRS, "Only by the search"),
    ):
        points = outcome.injected.chirp_masses[is_shown], outcome.injected.columns["distance"][is_shown]
        axes.plot(*points, marker, color=colour, markersize=3.5, label=f"{label}: {is_shown.sum()}")
    axes.set(xscale="log", yscale="log")
    _finish(axes, "Chirp mass in the detector frame (M☉)", "Luminosity distance (Mpc)")
    return picture(figure, f"Injections, found or missed at a FAR of {far_hz * YEAR_S:.3g} per year.")


def _finish(axes: Axes, x_label: str, y_label: str) -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    if axes.lines:
        axes.legend(fontsize=7, framealpha=0.85)
