"""False-alarm rates (FARs) against a search's background, from which confident signals are removed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inspnest.common.arrays import Floats, Integers
from inspnest.inputs.searches.search import Coincidences, Search, is_near
from inspnest.model.background import Background, Rates, SingleTriggers, triggers_of

REMOVED_WITHIN_S = 1.0  # as in PyCBC's hierarchical removal
_CONFIDENT = 0.01  # false alarms that are expected as loud, in the whole search


def shares_a_time(rows: Coincidences, times: Floats) -> np.ndarray:
    return np.asarray(is_near(rows.times, times, REMOVED_WITHIN_S).any(axis=1))


def confident(search: Search, foreground_stats: Floats, background_stats: Floats) -> Integers:
    """Return the candidates that are taken for signals: coincidences from the loudest down, and then singles.

    Each is judged by the background that shares no time with it, or with a signal before it.
    """
    rows, candidates, signals = search.background, search.foreground, list[int]()
    is_kept, are_single, counts = np.isfinite(background_stats), rows.are_single, search.expected_counts
    order = np.argsort(-foreground_stats)[: np.isfinite(foreground_stats).sum()]
    for at in order[~candidates.are_single[order]].tolist():
        is_apart = is_kept & ~shares_a_time(rows, candidates.times[at])
        is_louder = is_apart & ~are_single & (background_stats >= foreground_stats[at])
        if not (is_apart & ~are_single).any() or counts[is_louder].sum() >= _CONFIDENT:
            break
        is_kept, signals = is_apart, [*signals, at]
    for each in (each for each in search.combinations if len(each.detectors) == 1):
        own = np.flatnonzero(is_kept & rows.are_of(each.detectors))
        for at in order[candidates.are_of(each.detectors)[order]].tolist():
            own = own[~shares_a_time(rows[own], candidates.times[at])]
            others = SingleTriggers(
                each.detectors, each.background_s, background_stats[own], rows.weight[own]
            )
            if not len(own) or others.louder(foreground_stats[at : at + 1])[0] >= _CONFIDENT:
                break
            signals.append(at)
    return np.array(signals, dtype=int)


@dataclass(frozen=True)
class Significance:
    """By one statistic. A background row with NaN outranks every candidate, and one with −∞ is left out."""

    search: Search
    stats: Floats  # of its background
    signals: Floats  # a row of times for each

    @cached_property
    def is_removed(self) -> np.ndarray:
        return shares_a_time(self.search.background, self.signals)

    @cached_property
    def background(self) -> Background:
        return self._background_of(~self.is_removed, len(self.signals))

    def reasons_against(self, candidates: Coincidences) -> dict[int, str]:
        """Return the rows to which the background does not apply, each with the reason."""
        reasons: dict[int, str] = {}
        for detectors in candidates.networks:
            if cause := self.background.why_not_for(detectors):
                reasons |= dict.fromkeys(np.flatnonzero(candidates.are_of(detectors)).tolist(), cause)
        return reasons

    def rates(self, triggers: Coincidences, stats: Floats) -> Rates:
        """Return those against the background without any signal."""
        return self._rates(self.background, triggers, stats)

    def candidate_rates(self, candidates: Coincidences, stats: Floats) -> Rates:
        """A signal's own time slides count against it, since under the noise hypothesis they belong there."""
        rates, rows = self.rates(candidates, stats), self.search.background
        signals = np.flatnonzero(shares_a_time(candidates, self.signals) & np.isfinite(rates.far))
        signals = signals[np.argsort(-stats[signals])]
        copies = np.flatnonzero(self.is_removed & ~rows.are_single)
        copies = copies[shares_a_time(rows[copies], candidates.times[signals])]
        is_high = ~self.is_removed & (rows.are_single | ~(self.stats < stats[signals].min(initial=np.inf)))
        for before, at in enumerate(signals.tolist()):
            is_kept = is_high.copy()
            is_kept[copies] = True
            background = self._background_of(is_kept, before)
            own = self._rates(background, candidates[np.array([at])], stats[at : at + 1])
            for column, values in zip(rates, own, strict=True):
                column[at] = values[0]
            copies = copies[~shares_a_time(rows[copies], candidates.times[at])]
        return rates

    def _background_of(self, is_kept: np.ndarray, removals: int) -> Background:
        kept = np.flatnonzero(is_kept & (self.stats != -np.inf))
        rows, stats = self.search.background[kept], np.nan_to_num(self.stats[kept], nan=np.inf, posinf=np.inf)
        live_share = max(1 - 2 * REMOVED_WITHIN_S * removals / self.search.foreground_s, 0.5)
        combinations = []
        for each in self.search.combinations:
            own, seconds = (
                rows.are_of(each.detectors),
                each.background_s * live_share ** min(len(each.detectors), 2),
            )
            combinations.append(triggers_of(each.detectors, seconds, stats[own], rows.weight[own]))
        return Background(tuple(combinations))

    def _rates(self, background: Background, triggers: Coincidences, stats: Floats) -> Rates:
        """A FAR is the sum over the combinations of detectors that were observing at the trigger's time."""
        far, error, louder = np.full((3, len(stats)), np.nan)
        rates = Rates(far, error, louder, np.zeros(len(stats), dtype=bool))
        for detectors in triggers.networks:
            if not self.background.why_not_for(detectors):
                own = triggers.are_of(detectors) & np.isfinite(stats)
                observing = {
                    each.detectors: each.observes(triggers.gps_times[own])
                    for each in self.search.combinations
                    if not self.background.why_not_for(each.detectors)
                }
                found = background.rates(detectors, stats[own], observing, triggers.weight[own])
                for column, values in zip(rates, found, strict=True):
                    column[own] = values
        return rates
