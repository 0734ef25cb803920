"""Which of a search's triggers are analysed: its cut, its single-detector triggers, and the budget."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.errors import InputError
from inspnest.inputs.searches.search import YEAR_S, Coincidences, Search
from inspnest.inputs.searches.thinning import Sample, sample_of
from inspnest.model.background import SINGLES_IN_A_TAIL, TAIL_SHARE
from inspnest.significance.fars import Significance, confident, shares_a_time
from inspnest.significance.live_time import Dead, in_dead_time, with_live_times

USUAL_BUDGET = 20_000
_USUAL_CUT_HZ = 1 / 3600
_TAIL_HZ = 1 / 3600  # a longer search has more signals, which must stay few among its tail's triggers
_COPIES_SHARE, _SINGLES_SHARE = 0.1, 0.5  # of the budget, at most


class Depth(NamedTuple):
    """What the user asked for."""

    loudest: int | None = None
    cut_far: float | None = None  # per year
    budget: int | None = None
    is_closed: bool = False


@dataclass(frozen=True)
class Selection:
    whole: Search  # as it was read, without the background in excluded time
    excluded: Dead
    signals: Floats  # the times of those that the search itself is confident of
    cut: float  # in the search's statistic
    single_cuts: dict[str, float]
    background: Coincidences
    sample: Sample  # of the slid background
    is_closed: bool

    @property
    def foreground(self) -> Coincidences:
        rows = self.whole.foreground
        return self.weighted(rows[self.takes(rows) & (not self.is_closed)])

    def takes(self, rows: Coincidences) -> np.ndarray:
        cuts = np.where(rows.are_single, np.inf, self.cut)
        for name in rows.detectors:
            cuts[rows.are_of([name])] = self.single_cuts.get(name, self.cut)
        return rows.stat >= cuts

    def excludes(self, rows: Coincidences) -> np.ndarray:
        return in_dead_time(rows, self.excluded)

    def weighted(self, rows: Coincidences) -> Coincidences:
        """Give candidates or injections the weight that they would have had in the background."""
        return replace(rows, weight=np.where(rows.are_single, 1.0, self.sample.weight_at(rows.stat)))

    @property
    def noise_stats(self) -> Floats:
        """Return the search's statistics of its time slides without signals, or else of its singles."""
        rows = self.whole.background
        ranks = 2 * rows.are_single + shares_a_time(rows, self.signals)
        return rows.stat[ranks == ranks.min()]


def select(search: Search, excluded: Dead, depth: Depth, seed: int) -> Selection:
    cut = _nth_loudest(search.background.stat, depth.loudest) if depth.loudest else None
    rows = search.background[~in_dead_time(search.background, excluded)]
    if not len(rows):
        raise InputError("[data.segments] and [data.vetoes] leave out all of the search's background")
    whole = replace(search, background=rows)
    live, candidates = with_live_times(whole, excluded), search.foreground
    stats = np.where(in_dead_time(candidates, excluded), np.nan, candidates.stat)
    signals = candidates.times[confident(live, stats, rows.stat)]
    cut = _cut_of(Significance(live, rows.stat, signals), depth.cut_far) if cut is None else cut
    if depth.is_closed:
        signals = np.unique(
            np.vstack([signals, candidates.times[(stats >= cut) & ~candidates.are_single]]), axis=0
        )

    is_copy, budget = (
        shares_a_time(rows, signals),
        depth.budget or (len(rows) if depth.loudest else USUAL_BUDGET),
    )
    single_cuts, singles = _singles(
        live, ~is_copy, cut, budget if depth.budget or not depth.loudest else 2 * budget
    )
    rng, left = np.random.default_rng(seed), budget - len(singles)
    slid, copies = (
        rows[each & (rows.stat >= cut)]
        for each in (~is_copy & ~rows.are_single, is_copy & (not depth.is_closed))
    )
    for_copies = min(len(copies), max(int(_COPIES_SHARE * budget), left - len(slid)))
    sample = sample_of(slid.stat, slid.weight, left - for_copies, rng)
    of_copies = sample_of(copies.stat, copies.weight, for_copies, rng)
    parts = (
        replace(each[own.rows], weight=own.weights) for each, own in ((slid, sample), (copies, of_copies))
    )
    background = Coincidences.joined([*parts, rows[singles]])
    if not len(background):
        raise InputError("no background is left above the cut; choose a lower one")
    background = background[np.lexsort((background.index, background.chunk))]
    return Selection(whole, excluded, signals, cut, single_cuts, background, sample, depth.is_closed)


def _nth_loudest(stats: Floats, count: int) -> float:
    at = max(len(stats) - count, 0)
    return float(np.partition(stats, at)[at])


def _cut_of(significance: Significance, far_per_year: float | None) -> float:
    """Return the statistic at which the FAR is reached while all detectors observe."""
    stats = significance.stats[~significance.is_removed]
    if not len(stats):
        return -np.inf
    fars_hz = significance.background.total_far(stats)
    if far_per_year is None:
        return min(_nth_loudest(stats, USUAL_BUDGET), stats[fars_hz <= _USUAL_CUT_HZ].min(initial=np.inf))
    if far_per_year < fars_hz.min() * YEAR_S:
        raise InputError(
            f"--cut-far: give at least {fars_hz.min() * YEAR_S:.3g}, the loudest background trigger's FAR"
        )
    return float(stats[fars_hz * YEAR_S <= far_per_year].min())


def _singles(
    search: Search, is_noise: np.ndarray, cut: float, budget: int
) -> tuple[dict[str, float], np.ndarray]:
    """Return each detector's cut, and the rows above it. A tail can be fitted only to enough triggers."""
    rows, cuts, taken = search.background, {}, [np.empty(0, dtype=int)]
    alone = [each for each in search.combinations if len(each.detectors) == 1]
    for each in alone:
        own = np.flatnonzero(is_noise & rows.are_of(each.detectors))
        own = own[np.argsort(-rows.stat[own], kind="stable")]
        wanted = max(SINGLES_IN_A_TAIL, _TAIL_HZ * each.foreground_s) / TAIL_SHARE
        share = _SINGLES_SHARE if len(alone) < len(search.combinations) else 1.0
        count = int(min(max(wanted, int(np.sum(rows.stat[own] >= cut))), share * budget / len(alone)))
        cuts[each.detectors[0]] = (
            -np.inf if count >= len(own) else np.nextafter(rows.stat[own[count]], np.inf)
        )
        taken.append(own[:count])
    return cuts, np.concatenate(taken)
