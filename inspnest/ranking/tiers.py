"""Which triggers get which precision. One rule serves the foreground, the background and injections.

So the statistic is one function of a trigger's data, and the FARs hold whatever the cheap odds get wrong.
"""

import sys
from collections.abc import Awaitable, Callable
from typing import NamedTuple

import numpy as np

from inspnest.inputs.searches.coincidence import Coincidence
from inspnest.inputs.searches.search import Coincidences
from inspnest.ranking.weighing import Level, Weighed

# Each is a least number of background triggers, and a share of them.
_TRUSTED_TO_SEARCH, _PRECISE = (200, 0.02), (600, 0.06)


class Ranked:
    """Coincidences, with the latest odds of each. Those are NaN until it is weighed, or if that failed."""

    def __init__(self, rows: Coincidences, injection_sets: np.ndarray | None = None) -> None:
        self.rows, self.injection_sets = rows, injection_sets
        self.stat, self.ln_odds, self.snr = np.full((3, len(rows)), np.nan)
        self.level, self.needs_full = np.zeros(len(rows), dtype=np.int8), np.zeros(len(rows), dtype=bool)
        self.errors: dict[int, str] = {}

    def __len__(self) -> int:
        return len(self.rows)

    def coincidence(self, row: int) -> Coincidence:
        return self.rows.row(row, None if self.injection_sets is None else int(self.injection_sets[row]))

    def record(self, row: int, level: Level, weighed: Weighed, stat: float) -> None:
        self.stat[row], self.ln_odds[row], self.snr[row] = stat, weighed.ln_odds, weighed.snr
        self.level[row], self.needs_full[row] = level, weighed.needs_full
        self.errors.pop(row, None)

    def record_failure(self, row: int, level: Level, cause: str) -> None:
        self.stat[row] = self.ln_odds[row] = self.snr[row] = np.nan
        self.level[row], self.needs_full[row], self.errors[row] = level, False, sys.intern(cause)


Weigh = Callable[[Ranked, np.ndarray, Level], Awaitable[None]]  # records the rows that a mask picks


class Floors(NamedTuple):
    """A trigger gets precise odds if either statistic reaches its floor."""

    search_stat: float
    rough_stat: float


EVERY_TRIGGER = Floors(-np.inf, -np.inf)


async def rank(ranked: Ranked, floors: Floors, weigh: Weigh) -> None:
    await _begin(ranked, floors.search_stat, weigh)
    await weigh(ranked, _rising(ranked, floors.rough_stat), Level.PRECISE)
    await weigh(ranked, ranked.needs_full.copy(), Level.FULL)


async def rank_background(ranked: Ranked, weigh: Weigh) -> Floors:
    """Lower the rough floor until enough precise triggers lie above it, and return the floors."""
    trusted, precise = (
        max(least, round(share * len(ranked))) for least, share in (_TRUSTED_TO_SEARCH, _PRECISE)
    )
    search_floor, rough_floor = _nth_highest(ranked.rows.stat, trusted), np.inf
    if len(ranked) <= precise:
        search_floor = -np.inf
    await _begin(ranked, search_floor, weigh)
    while True:
        rough_floor = min(rough_floor, _nth_highest(ranked.stat, precise))
        if not (rows := _rising(ranked, rough_floor)).any():
            break
        await weigh(ranked, rows, Level.PRECISE)
    await weigh(ranked, ranked.needs_full.copy(), Level.FULL)
    return Floors(search_floor, rough_floor)


async def _begin(ranked: Ranked, search_floor: float, weigh: Weigh) -> None:
    await weigh(ranked, ranked.rows.stat >= search_floor, Level.PRECISE)
    await weigh(ranked, ranked.rows.stat < search_floor, Level.ROUGH)


def _rising(ranked: Ranked, rough_floor: float) -> np.ndarray:
    """A rough analysis that failed is tried again too, as the precise one copes with more."""
    return (ranked.level == Level.ROUGH) & ~(ranked.stat < rough_floor)


def _nth_highest(values: np.ndarray, count: int) -> float:
    finite = values[np.isfinite(values)]
    return float(np.partition(finite, -count)[-count]) if len(finite) >= count else -np.inf
