"""False-alarm rates (FARs) against a time-slide background, from which confident signals are removed."""

from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.inputs.searches.search import Coincidences, Search
from inspnest.model.background import Background, SlidTriggers
from inspnest.ranking.noise_fit import is_near

_REMOVED_WITHIN_S = 1.0  # as in PyCBC's hierarchical removal


class Rates(NamedTuple):
    far: Floats  # in Hz; NaN for a candidate without a statistic, or without a background that applies
    is_limit: np.ndarray  # as no background trigger ranks as high, so that the true FAR may be lower


class Significance(NamedTuple):
    foreground: Rates
    is_removed: np.ndarray  # for each background row: it shares a time with a confident candidate
    background: Background  # without those rows


def background_of(
    search: Search, stats: Floats, is_kept: np.ndarray | None = None, removals: int = 0
) -> Background:
    """A trigger without a statistic counts as louder than any candidate."""
    rows, stats = search.background, np.where(np.isnan(stats), np.inf, stats)
    live_share = max(1 - 2 * _REMOVED_WITHIN_S * removals / search.foreground_s, 0.5)
    combinations = []
    for each in search.combinations:
        own = rows.are_of(each.detectors) & (True if is_kept is None else is_kept)
        seconds = each.background_s * live_share ** min(len(each.detectors), 2)
        combinations.append(SlidTriggers(each.detectors, seconds, stats[own], rows.weight[own]))
    return Background(tuple(combinations))


def reasons_against(background: Background, candidates: Coincidences) -> dict[int, str]:
    """Return the rows to which the background does not apply, each with the reason."""
    reasons: dict[int, str] = {}
    for detectors in candidates.networks:
        if cause := background.why_not_for(detectors):
            reasons |= dict.fromkeys(np.flatnonzero(candidates.are_of(detectors)).tolist(), cause)
    return reasons


def rates_of(search: Search, background: Background, candidates: Coincidences, stats: Floats) -> Rates:
    """A candidate's FAR is the sum over the combinations of detectors that were observing at its time."""
    far, louder = np.zeros((2, len(stats)))
    for combination, slid in zip(search.combinations, background.combinations, strict=True):
        counts = combination.observes(candidates.gps_times) | candidates.are_of(combination.detectors)
        far, louder = far + counts * slid.far(stats), louder + counts * slid.louder(stats)
    has_far = np.isfinite(stats)
    has_far[list(reasons_against(background, candidates))] = False
    return Rates(np.where(has_far, far, np.nan), has_far & (louder == 0))


def significance(search: Search, foreground_stats: Floats, background_stats: Floats) -> Significance:
    """Remove signals from the background one by one, from the loudest down.

    A candidate is confident if it outranks all the background that does not share one of its times. Its own
    FAR is taken before its times are removed, since under the noise hypothesis they belong there.
    """
    rows, candidates = search.background, search.foreground
    is_kept, confident = np.ones(len(rows), dtype=bool), dict[int, Rates]()
    for at in np.argsort(-foreground_stats).tolist():
        is_apart = is_kept & ~is_near(rows.times, candidates.times[at], _REMOVED_WITHIN_S).any(axis=1)
        others = background_stats[is_apart & np.isfinite(background_stats)]
        if not (len(others) and foreground_stats[at] > others.max()):
            break
        before = background_of(search, background_stats, is_kept, len(confident))
        own = np.array([at])
        confident[at], is_kept = rates_of(search, before, candidates[own], foreground_stats[own]), is_apart
    background = background_of(search, background_stats, is_kept, len(confident))
    rates = rates_of(search, background, candidates, foreground_stats)
    for at, (far, is_limit) in confident.items():
        rates.far[at], rates.is_limit[at] = far[0], is_limit[0]
    return Significance(rates, ~is_kept, background)
