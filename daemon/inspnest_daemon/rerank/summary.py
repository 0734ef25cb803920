"""What is said of a re-ranking, in the terminal and at the top of its page."""

from collections import Counter

import numpy as np

from inspnest.inputs.searches.search import DAY_S, YEAR_S
from inspnest.ranking.outcome import Outcome
from inspnest.ranking.ranked import Ranked

_SEEN_SNR, _ENOUGH_TO_TELL = 3.5, 20  # searches keep triggers over an SNR of about 4


def summary(outcome: Outcome) -> list[str]:
    lines, stats = [counts(outcome)], outcome.foreground.stat
    if np.isfinite(outcome.rates.far).any():
        row = int(np.where(np.isfinite(outcome.rates.far), stats, -np.inf).argmax())
        lines.append(
            f"The loudest candidate, at GPS {outcome.foreground.rows.gps_times[row]:.3f}, has a FAR of "
            f"{far_text(outcome.rates.far[row], outcome.rates.is_limit[row])} per year"
            + ("." if np.isnan(outcome.p_astro[row]) else f", and p_astro {outcome.p_astro[row]:.3g}.")
        )
    return lines + [
        f"At one false alarm per {name}, the sensitive volume is {ratio} times the search's."
        for name, _, _, ratio in gains(outcome)
    ]


def counts(outcome: Outcome) -> str:
    search, selection, shown = outcome.search, outcome.selection, is_shown(outcome)
    rows, cut = (
        outcome.background.rows,
        number_text(max(selection.cut, selection.whole.background.stat.min())),
    )
    slid = ", ".join(
        f"{duration_text(each.background_s)} of {''.join(each.detectors)}"
        for each in search.combinations
        if len(each.detectors) > 1
    )
    parts = [f"{np.sum(~rows.are_single)} background triggers in {slid}"] * bool(slid)
    parts += [f"{singles} single-detector triggers"] if (singles := np.sum(rows.are_single & shown)) else []
    own = "the box is closed on" if selection.is_closed else f"{len(outcome.foreground)} candidates in"
    text = (
        f"Re-ranked above a search statistic of {cut}: {own} {duration_text(search.foreground_s)}, "
        f"{', '.join([*parts, 'and'])} {len(outcome.found)} injections."
    )
    if len(selection.sample.stats):
        text += f" The time slides are a sample, which stands for {selection.sample.weights.sum():,.0f}."
    if removed := np.sum(outcome.significance.is_removed & shown):
        text += f" {removed} background triggers hold a confident signal, and were removed."
    if outcome.injected and outcome.injected.laws:
        text += f" The injections' law of distance: {', '.join(outcome.injected.laws)}."
    return text


def warnings(outcome: Outcome) -> list[str]:
    foreground, background = outcome.foreground, outcome.background
    unrated = Counter(outcome.without_far(foreground).values())
    lines = [f"for {count} of the candidates, {cause}" for cause, count in unrated.items()]
    lines += [
        f"the candidate at GPS {time:.3f} is flagged as a hardware injection, so it has no p_astro"
        for time in foreground.rows.gps_times[foreground.is_hardware]
    ]
    is_left_out = outcome.is_left_out
    for part, ranked, among, effect in (
        ("foreground", foreground, True, "they have no FAR"),
        (
            "background",
            background,
            is_shown(outcome) & is_left_out,
            "they are left out, with any gap's live time",
        ),
        (
            "background",
            background,
            is_shown(outcome) & ~is_left_out,
            "each counts as louder than any candidate",
        ),
        ("injection", outcome.found, True, "they count as missed, unless they lie in a gap"),
    ):
        if len(rows := np.flatnonzero(np.isnan(ranked.stat) & among)):
            lines.append(
                f"{len(rows)} of {len(ranked)} {part} triggers could not be analysed, so {effect}. "
                f"The first: {ranked.errors[rows[0]]}"
            )
    snrs = background.template_snr[np.isfinite(background.template_snr)]
    if len(snrs) >= _ENOUGH_TO_TELL and np.median(snrs) < _SEEN_SNR:
        lines.append(
            f"the background's loudest templates have a median SNR of only {np.median(snrs):.1f}; "
            "check that the bank is the search's and in its order, and that the strain is too"
        )
    return lines


def has_failed(outcome: Outcome) -> bool:
    """Say if most of the candidates, of the background or of the injections could not be analysed."""
    return any(
        2 * np.sum(np.isnan(ranked.stat) & (is_allowed := ~outcome.selection.excludes(ranked.rows)))
        > is_allowed.sum()
        for ranked in parts_of(outcome).values()
    )


def parts_of(outcome: Outcome) -> dict[str, Ranked]:
    return {"foreground": outcome.foreground, "background": outcome.background, "injection": outcome.found}


def is_shown(outcome: Outcome) -> np.ndarray:
    """Say which of the background may be. Single-detector triggers are the foreground too."""
    return ~(outcome.background.rows.are_single & outcome.selection.is_closed)


def gains(outcome: Outcome) -> list[tuple[str, int, int, str]]:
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


def number_text(value: float) -> str:
    return f"{value:.2f}".replace("-", "−") if np.isfinite(value) else "–"


def far_text(far_hz: float, is_limit: bool) -> str:
    rounded = float(f"{far_hz * YEAR_S:.3g}")
    return "–" if np.isnan(far_hz) else f"{'< ' if is_limit else ''}{rounded:g}"


def duration_text(seconds: float) -> str:
    units = ((2 * YEAR_S, YEAR_S, "years"), (2 * DAY_S, DAY_S, "days"), (7200, 3600, "hours"), (0, 1, "s"))
    unit_s, name = next((unit_s, name) for least_s, unit_s, name in units if seconds >= least_s)
    return f"{float(f'{seconds / unit_s:.3g}'):g} {name}"
