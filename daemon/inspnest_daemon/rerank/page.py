"""A re-ranking's index.html, and its summary for the terminal."""

import itertools
from collections import Counter
from typing import Any

import numpy as np

from inspnest.common.output_folder import NewFiles
from inspnest.products.pages import template
from inspnest.products.wording import probability
from inspnest.ranking.noise_fit import FittedNoise
from inspnest.ranking.outcome import DAY_S, YEAR_S, Outcome
from inspnest.ranking.pictures import pictures
from inspnest.ranking.tiers import Ranked

_LOUDEST, _MOST_LISTED = 5, 200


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
            "search_stat": _number(ranked.rows.stat[row]),
            "stat": _number(ranked.stat[row]),
            "snr": f"{ranked.snr[row]:.1f}",
            "report": reports.get((ranked, row)),
        }

    candidates = [
        described(outcome.foreground, row)
        | {
            "far": _far(*(each[row] for each in outcome.significance.foreground)),
            "search_far": _far(*(each[row] for each in outcome.search_rates)),
            "p_astro": probability(outcome.p_astro[row]) if np.isfinite(outcome.p_astro[row]) else "–",
        }
        for row in _candidates(outcome)
    ]
    failures = (
        {"part": part, "times": ranked.coincidence(row).times, "cause": cause}
        for part, ranked in _parts(outcome).items()
        for row, cause in sorted(ranked.errors.items())
    )
    with new.text("index.html") as file:
        file.writelines(
            template("rerank.html").generate(
                summary=_counts(outcome),
                warnings=warnings(outcome),
                pictures=pictures(outcome),
                candidates=candidates,
                slides=[described(outcome.background, row) for row in _slides(outcome)],
                gains=_gains(outcome),
                noise={name: (seconds, noise.model.of(name)) for name, seconds in noise.seconds.items()},
                failures=list(itertools.islice(failures, _MOST_LISTED)),
            )
        )


def summary(outcome: Outcome) -> list[str]:
    lines = [_counts(outcome)]
    rates = outcome.significance.foreground
    for row in (row for row in _candidates(outcome)[:1] if np.isfinite(rates.far[row])):
        far = _far(*(each[row] for each in rates))
        lines.append(
            f"The loudest candidate, at GPS {outcome.foreground.rows.gps_times[row]:.3f}, has a FAR of {far} "
            f"per year, and p_astro {outcome.p_astro[row]:.3g}."
        )
    return lines + [
        f"At one false alarm per {name}, the sensitive volume is {ratio} times the search's."
        for name, _, _, ratio in _gains(outcome)
    ]


def warnings(outcome: Outcome) -> list[str]:
    effects = {
        "foreground": "they have no FAR",
        "background": "each counts as louder than any candidate, which raises every FAR",
        "injection": "they count as missed",
    }
    unrated = Counter(outcome.without_far(outcome.foreground).values())
    return [f"for {count} of the candidates, {cause}" for cause, count in unrated.items()] + [
        f"{len(ranked.errors)} of {len(ranked)} {part} triggers could not be analysed, so "
        f"{effects[part]}. The first: {ranked.errors[min(ranked.errors)]}"
        for part, ranked in _parts(outcome).items()
        if ranked.errors
    ]


def has_failed(outcome: Outcome) -> bool:
    """Say if most of the candidates, of the background or of the injections could not be analysed."""
    return any(2 * len(ranked.errors) > len(ranked) for ranked in _parts(outcome).values())


def _parts(outcome: Outcome) -> dict[str, Ranked]:
    return {"foreground": outcome.foreground, "background": outcome.background, "injection": outcome.found}


def _counts(outcome: Outcome) -> str:
    search, removed = outcome.search, outcome.significance.is_removed.sum()
    slid = ", ".join(
        f"{_duration(each.background_s)} of {''.join(each.detectors)}" for each in search.combinations
    )
    text = (
        f"Re-ranked above a search statistic of {_number(search.cut)}: {len(outcome.foreground)} "
        f"candidates in {_duration(search.foreground_s)}, {len(outcome.background)} background triggers in "
        f"{slid}, and {len(outcome.found)} injections."
    )
    return text + (
        f" {removed} background triggers hold a confident signal, and were removed." if removed else ""
    )


def _candidates(outcome: Outcome) -> list[int]:
    stats = outcome.foreground.stat
    order = np.argsort(-stats)[: np.isfinite(stats).sum()].tolist()
    return [row for at, row in enumerate(order) if at < _LOUDEST or outcome.p_astro[row] > 0.5][:_MOST_LISTED]


def _slides(outcome: Outcome) -> list[int]:
    stats = np.where(outcome.significance.is_removed, np.nan, outcome.background.stat)
    return np.argsort(-stats)[: min(_LOUDEST, np.isfinite(stats).sum())].tolist()


def _gains(outcome: Outcome) -> list[tuple[str, int, int, str]]:
    if not outcome.injected or not (usual := outcome.usual_fars_hz):
        return []
    volumes = outcome.volumes(np.array([*usual.values()]))
    return [
        (name, theirs, ours, f"{ratio:.2f} ± {error:.2f}")
        for name, theirs, ours, ratio, error in zip(
            usual, *volumes.found, volumes.ratio, volumes.ratio_error, strict=True
        )
        if np.isfinite(ratio)
    ]


def _number(value: float) -> str:
    return f"{value:.2f}".replace("-", "−")


def _far(far_hz: float, is_limit: bool) -> str:
    rounded = float(f"{far_hz * YEAR_S:.3g}")
    return "–" if np.isnan(far_hz) else f"{'< ' if is_limit else ''}{rounded:g}"


def _duration(seconds: float) -> str:
    units = ((2 * YEAR_S, YEAR_S, "years"), (2 * DAY_S, DAY_S, "days"), (7200, 3600, "hours"), (0, 1, "s"))
    unit_s, name = next((unit_s, name) for least_s, unit_s, name in units if seconds >= least_s)
    return f"{float(f'{seconds / unit_s:.3g}'):g} {name}"
