"""Which triggers get which precision. One rule serves the foreground, the background and injections.

So the statistic is one function of a trigger's data, and the FARs hold whatever the cheap odds get wrong.
"""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

import numpy as np

from inspnest.model.background import TAIL_SHARE
from inspnest.ranking.ranked import Ranked
from inspnest.ranking.weighing import Level

Weigh = Callable[[Ranked, np.ndarray, Level], Awaitable[None]]  # records the rows that a mask picks


class Quota(NamedTuple):
    """Of background triggers."""

    least: int
    share: float

    def of(self, count: int) -> int:
        return max(self.least, round(self.share * count))


# Of time slides, and of singles: how many get precise odds for the search's statistic, and for the rough one.
_QUOTAS = {False: (Quota(50, 0.0025), Quota(200, 0.015)), True: (Quota(5, 0.025), Quota(20, TAIL_SHARE))}


class Floors(NamedTuple):
    """A trigger gets precise odds if either statistic reaches its floor."""

    search_stat: float
    stat: float


EVERY_TRIGGER = Floors(-np.inf, -np.inf)


async def rank(ranked: Ranked, among: np.ndarray, floors: dict[bool, Floors], weigh: Weigh) -> None:
    """`floors` has those of coincidences and of singles."""
    search_floor, floor = np.array([floors[False], floors[True]])[ranked.rows.are_single.astype(int)].T
    await _begin(ranked, among, search_floor, weigh)
    await weigh(ranked, among & _rising(ranked, floor), Level.PRECISE)


async def rank_background(ranked: Ranked, among: np.ndarray, weigh: Weigh) -> dict[bool, Floors]:
    return {
        are_single: await _rank_kind(ranked, among & (ranked.rows.are_single == are_single), quotas, weigh)
        for are_single, quotas in _QUOTAS.items()
    }


async def rank_copies(ranked: Ranked, among: np.ndarray, least_stat: float, weigh: Weigh) -> None:
    """Rank the background that holds a signal. It counts only against signals, if it is as loud as one."""
    await weigh(ranked, among, Level.ROUGH)
    await weigh(ranked, among & ~ranked.rows.are_single & ~(ranked.stat < least_stat), Level.PRECISE)


async def _rank_kind(ranked: Ranked, among: np.ndarray, quotas: tuple[Quota, Quota], weigh: Weigh) -> Floors:
    """Lower the rough floor until enough precise triggers lie above it, and return the floors.

    Half as many as were first raised will do, as those that were high by chance fall back.
    """
    trusted, precise = (each.of(among.sum()) for each in quotas)
    if among.sum() <= precise:
        await weigh(ranked, among, Level.PRECISE)
        return EVERY_TRIGGER
    await _begin(ranked, among, search_floor := _nth_highest(ranked.rows.stat[among], trusted), weigh)
    rough_floor = _nth_highest(ranked.stat[among], precise)
    while (rows := among & _rising(ranked, rough_floor)).any():
        await weigh(ranked, rows, Level.PRECISE)
        rough_floor = min(rough_floor, _nth_highest(ranked.stat[among], precise // 2))
    return Floors(search_floor, rough_floor)


async def _begin(ranked: Ranked, among: np.ndarray, search_floor: np.ndarray | float, weigh: Weigh) -> None:
    await weigh(ranked, among & (ranked.rows.stat >= search_floor), Level.PRECISE)
    await weigh(ranked, among & (ranked.rows.stat < search_floor), Level.ROUGH)


def _rising(ranked: Ranked, rough_floor: np.ndarray | float) -> np.ndarray:
    """A rough analysis that failed is tried again too, as the precise one copes with more."""
    return (ranked.level == Level.ROUGH) & (ranked.needs_more | ~(ranked.stat < rough_floor))


def _nth_highest(values: np.ndarray, count: int) -> float:
    finite = values[np.isfinite(values)]
    return float(np.partition(finite, -count)[-count]) if len(finite) >= count else -np.inf
