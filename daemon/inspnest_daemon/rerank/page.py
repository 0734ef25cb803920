"""A re-ranking's index.html."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from inspnest.common.output_folder import NewFiles
from inspnest.model.priors import chirp_mass_of
from inspnest.model.source_classes import CLASSES
from inspnest.products.pages import template
from inspnest.products.wording import probability
from inspnest.ranking.noise_fit import FittedNoise
from inspnest.ranking.outcome import Outcome
from inspnest.ranking.pictures import pictures
from inspnest.ranking.ranked import Ranked
from inspnest.significance.fars import shares_a_time
from inspnest.significance.sensitivity import volumes_at
from inspnest_daemon.rerank import summary
from inspnest_daemon.rerank.summary import duration_text, far_text, number_text

_LOUDEST, _MOST_LISTED = 5, 200
_CHIRP_MASSES = (0, 2, 5, 15, 30, 60, np.inf)


def reported(outcome: Outcome) -> list[tuple[Ranked, int]]:
    """Return the triggers that the page lists, each of which gets a report."""
    foreground, background = outcome.foreground, outcome.background
    return [(foreground, row) for row in _candidates(outcome)] + [
        (background, row) for row in _slides(outcome)
    ]


def write(
    new: NewFiles, outcome: Outcome, noise: FittedNoise, reports: dict[tuple[Ranked, int], str | None]
) -> None:
    def described(ranked: Ranked, row: int) -> dict[str, Any]:
        coincidence = ranked.coincidence(row)
        return {
            "times": coincidence.times,
            "masses": "{:.3g} + {:.3g}".format(*coincidence.template),
            "search_stat": number_text(ranked.rows.stat[row]),
            "stat": number_text(ranked.stat[row]),
            "snr": f"{ranked.snr[row]:.1f}",
            "report": reports.get((ranked, row)),
        }

    candidates = [
        described(outcome.foreground, row)
        | {
            "far": far_text(outcome.rates.far[row], outcome.rates.is_limit[row]),
            "search_far": far_text(outcome.search_rates.far[row], outcome.search_rates.is_limit[row]),
            "p_astro": _p_astro_text(outcome, row),
        }
        for row in _candidates(outcome)
    ]
    is_shown = summary.is_shown(outcome)
    failures = (
        {"part": part, "times": ranked.coincidence(row).times, "cause": cause}
        for part, ranked in summary.parts_of(outcome).items()
        for row, cause in sorted(ranked.errors.items())
        if part != "background" or is_shown[row]
    )
    with new.text("index.html") as file:
        file.writelines(
            template("rerank.html").generate(
                summary=summary.counts(outcome),
                warnings=summary.warnings(outcome),
                files=sorted(name for name in new.names if name.endswith((".csv", ".hdf"))),
                is_closed=outcome.selection.is_closed,
                pictures=pictures(outcome, is_shown),
                candidates=candidates,
                slides=[described(outcome.background, row) for row in _slides(outcome)],
                gains=summary.gains(outcome),
                far=far_text(outcome.typical_far_hz, False),
                parts={
                    "detectors": list(_by_detectors(outcome)),
                    "the template's chirp mass": list(_by_mass(outcome)),
                },
                volume_times=list(_volume_times(outcome)),
                noise={name: (seconds, noise.model.of(name)) for name, seconds in noise.seconds.items()},
                failures=list(itertools.islice(failures, _MOST_LISTED)),
            )
        )


def _p_astro_text(outcome: Outcome, row: int) -> str:
    if outcome.foreground.is_hardware[row]:
        return "hardware injection"
    likeliest = CLASSES[outcome.foreground.classes[row].argmax()]
    return f"{probability(outcome.p_astro[row])} {likeliest}" if np.isfinite(outcome.p_astro[row]) else "–"


def _candidates(outcome: Outcome) -> list[int]:
    stats = outcome.foreground.stat
    order = np.argsort(-stats)[: np.isfinite(stats).sum()].tolist()
    return [row for at, row in enumerate(order) if at < _LOUDEST or outcome.p_astro[row] > 0.5][:_MOST_LISTED]


def _slides(outcome: Outcome) -> list[int]:
    """Return the loudest that share no time, as one glitch makes many."""
    rows, stats, listed = outcome.background.rows, outcome.background.stat, list[int]()
    is_left = np.isfinite(stats) & ~outcome.significance.is_removed & ~rows.are_single
    while is_left.any() and len(listed) < _LOUDEST:
        listed.append(int(np.where(is_left, stats, -np.inf).argmax()))
        is_left &= ~shares_a_time(rows, rows.times[listed[-1]])
    return listed


def _by_detectors(outcome: Outcome) -> Iterator[list[object]]:
    for each in sorted(outcome.search.combinations, key=lambda each: (-len(each.detectors), each.detectors)):
        name = f"{''.join(each.detectors)}, for {duration_text(each.foreground_s)}"
        yield _part(outcome, name, lambda rows, own=each: rows.are_of(own.detectors))


def _by_mass(outcome: Outcome) -> Iterator[list[object]]:
    for ends in itertools.pairwise(_CHIRP_MASSES):

        def is_inside(rows: Any, ends: tuple[float, float] = ends) -> np.ndarray:
            return np.digitize(chirp_mass_of(rows.templates), ends) == 1

        if is_inside(outcome.selection.whole.background).any():
            yield _part(
                outcome, f"{ends[0]} to {ends[1]} M☉" if ends[1] < np.inf else f"Over {ends[0]} M☉", is_inside
            )


def _part(outcome: Outcome, name: str, picks: Any) -> list[object]:
    """Return a row of the table, for the triggers that a function picks."""
    foreground, background, far_hz = outcome.foreground, outcome.background, outcome.typical_far_hz
    own, noise = (
        picks(foreground.rows),
        picks(background.rows) & summary.is_shown(outcome) & (outcome.noise_counts > 0),
    )
    row = [name, own.sum(), np.sum(own & (outcome.rates.far <= far_hz))]
    row = [name, "–", "–"] if outcome.selection.is_closed else row
    row += [noise.sum(), number_text(np.fmax.reduce(background.stat[noise], initial=-np.inf))]
    if not outcome.injected:
        return [*row, "–", "–"]
    is_own = outcome.of_every_injection(outcome.every_found, picks(outcome.every_found.rows)) == 1
    volumes = volumes_at(
        np.array([far_hz]), outcome.injection_fars[:, is_own], outcome.injected.volumes[is_own]
    )
    ratio = f"{volumes.ratio[0]:.2f} ± {volumes.ratio_error[0]:.2f}" if np.isfinite(volumes.ratio[0]) else "–"
    return [*row, "{} and {}".format(*volumes.found[:, 0]), ratio]


def _volume_times(outcome: Outcome) -> Iterator[list[str]]:
    if outcome.injected:
        for name, own in zip(CLASSES, outcome.volume_times(np.array([outcome.typical_far_hz])), strict=True):
            if own:
                yield [
                    name,
                    *(
                        f"{value:.3g} ± {error:.2g}"
                        for value, error in zip(own.volume[:, 0], own.error[:, 0], strict=True)
                    ),
                ]
