"""Which triggers get which precision. One rule serves the foreground, the background and injections.

So the statistic is one function of a trigger's data, and the FARs hold whatever the cheap odds get wrong.
"""

import sys
from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple

import numpy as np

from inspnest.inputs.searches.coincidence import Coincidence
from inspnest.inputs.searches.search import Coincidences
from inspnest.ranking.statistic import Terms
from inspnest.ranking.weighing import Level, Weighed

# Each is a least number of background triggers, and a share of them.
_TRUSTED_TO_SEARCH, _PRECISE = (50, 0.0025), (200, 0.015)


class Ranked:
    """Coincidences, with the latest odds of each. Those are NaN until it is weighed, or if that failed."""

    def __init__(self, rows: Coincidences, injection_sets: np.ndarray | None = None) -> None:
        self.rows, self.injection_sets = rows, injection_sets
        self.terms = {name: np.full(len(rows), np.nan) for name in Terms._fields}
        self.stat, self.snr = np.full((2, len(rows)), np.nan)
        self.level, self.needs_more = np.zeros(len(rows), dtype=np.int8), np.zeros(len(rows), dtype=bool)
        self.errors: dict[int, str] = {}

    def __len__(self) -> int:
        return len(self.rows)

    def coincidence(self, row: int) -> Coincidence:
        return self.rows.row(row, None if self.injection_sets is None else int(self.injection_sets[row]))

    def record(self, row: int, level: Level, weighed: Weighed, terms: Terms) -> None:
        self._put(row, level, terms, weighed.snr, needs_more=weighed.needs_more)
        self.errors.pop(row, None)

    def record_failure(self, row: int, level: Level, cause: str) -> None:
        self._put(row, level, [np.nan] * len(self.terms), np.nan, needs_more=False)
        self.errors[row] = sys.intern(cause)

    def set_usual_volume(self, ln_volume: float) -> None:
        self.terms["volume_term"] -= ln_volume
        self.stat -= ln_volume

    def _put(self, row: int, level: Level, terms: Sequence[float], snr: float, *, needs_more: bool) -> None:
        for column, term in zip(self.terms.values(), terms, strict=True):
            column[row] = term
        self.stat[row], self.snr[row], self.level[row], self.needs_more[row] = (
            sum(terms),
            snr,
            level,
            needs_more,
        )


def in_working_order(ranked: Ranked, rows: np.ndarray) -> np.ndarray:
    """Order rows so that neighbours share strain."""
    sets = np.zeros(len(rows)) if ranked.injection_sets is None else ranked.injection_sets[rows]
    return rows[np.lexsort((ranked.rows[rows].times[:, 0], sets))]


Weigh = Callable[[Ranked, np.ndarray, Level], Awaitable[None]]  # records the rows that a mask picks


class Floors(NamedTuple):
    """A trigger gets precise odds if either statistic reaches its floor."""

    search_stat: float
    stat: float


EVERY_TRIGGER = Floors(-np.inf, -np.inf)


async def rank(ranked: Ranked, floors: Floors, weigh: Weigh) -> None:
    await _begin(ranked, floors.search_stat, weigh)
    await weigh(ranked, _rising(ranked, floors.stat), Level.PRECISE)


async def rank_background(ranked: Ranked, weigh: Weigh) -> Floors:
    """Lower the rough floor until enough precise triggers lie above it, and return the floors.

    Half as many as were first raised will do, as those that were high by chance fall back.
    """
    trusted, precise = (
        max(least, round(share * len(ranked))) for least, share in (_TRUSTED_TO_SEARCH, _PRECISE)
    )
    search_floor = _nth_highest(ranked.rows.stat, trusted)
    if len(ranked) <= precise:
        await rank(ranked, EVERY_TRIGGER, weigh)
        return EVERY_TRIGGER
    await _begin(ranked, search_floor, weigh)
    rough_floor = _nth_highest(ranked.stat, precise)
    while (rows := _rising(ranked, rough_floor)).any():
        await weigh(ranked, rows, Level.PRECISE)
        rough_floor = min(rough_floor, _nth_highest(ranked.stat, precise // 2))
    return Floors(search_floor, rough_floor)


async def _begin(ranked: Ranked, search_floor: float, weigh: Weigh) -> None:
    await weigh(ranked, ranked.rows.stat >= search_floor, Level.PRECISE)
    await weigh(ranked, ranked.rows.stat < search_floor, Level.ROUGH)


def _rising(ranked: Ranked, rough_floor: float) -> np.ndarray:
    """A rough analysis that failed is tried again too, as the precise one copes with more."""
    return (ranked.level == Level.ROUGH) & (ranked.needs_more | ~(ranked.stat < rough_floor))


def _nth_highest(values: np.ndarray, count: int) -> float:
    finite = values[np.isfinite(values)]
    return float(np.partition(finite, -count)[-count]) if len(finite) >= count else -np.inf
