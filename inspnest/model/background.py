"""A search's re-ranked background, from which a statistic gets its false-alarm rate (FAR)."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from inspnest.common.arrays import Floats

# A search finds sources a little beyond its outermost templates, and a table of triggers may lack those.
_BEYOND_TEMPLATES = 1.25


# A detector's tail is fitted to this share of its single triggers, but to so many if it has them.
TAIL_SHARE, SINGLES_IN_A_TAIL = 1 / 6, 30
_PRIOR_TRIGGERS = 2  # the prior on its slope is worth so many, and has the slope 1 that true odds give
_MOST_EXTRAPOLATED = 1000  # times the detector's live time
_NEGLIGIBLE = 0.1  # of the candidate's own count, in what a tail adds to it


class Rates(NamedTuple):
    """In Hz. They are NaN for a trigger without a statistic, or without a background that applies."""

    far: Floats
    error: Floats
    louder: Floats  # of the background's singles alone, or of its time slides, as the trigger is
    is_limit: np.ndarray  # as the background cannot show a lower FAR


@dataclass(frozen=True)
class SlidTriggers:
    """Those of one combination of detectors. One that could not be analysed has a statistic of +∞."""

    detectors: tuple[str, ...]
    seconds: float  # of background
    stat: Floats
    weight: Floats

    def louder(self, stats: Floats) -> Floats:
        """Return the summed weight of the triggers that rank at least as high."""
        return self._summed(stats, 1)

    def variance(self, stats: Floats) -> Floats:
        return self._summed(stats, 2)

    def own_weight(self, weight: Floats | float) -> Floats | float:
        """A candidate counts as one more trigger, as in PyCBC.

        In a sample it has the weight that it would have had there, which keeps its FAR valid however few
        triggers like it were taken (Harrison, arXiv:1004.2910).
        """
        return weight

    def _summed(self, stats: Floats, power: int) -> Floats:
        ordered, weights = self._ordered
        return np.append(np.cumsum(weights[::-1] ** power)[::-1], 0.0)[ordered.searchsorted(stats, "left")]

    @cached_property
    def failures(self) -> int:
        return int(np.sum(self.stat == np.inf))

    @cached_property
    def _ordered(self) -> tuple[Floats, Floats]:
        order = np.argsort(self.stat)
        return self.stat[order], self.weight[order]


class Tail(NamedTuple):
    threshold: float
    weight: float  # of the triggers from there up
    triggers: float  # above it, with the prior's
    excess: float  # their summed excess over it


@dataclass(frozen=True)
class SingleTriggers(SlidTriggers):
    """One detector's triggers, which cannot be slid. The loudest are taken to fall off exponentially.

    The count above a statistic is averaged over the posterior of that slope. One that failed is no candidate,
    so it does not count.
    """

    def louder(self, stats: Floats) -> Floats:
        if not (tail := self.tail):
            return np.zeros(len(stats))
        fitted = tail.weight * np.exp(-self._ln_fall(tail, stats))
        return np.where(stats > tail.threshold, fitted, super().louder(stats))

    def variance(self, stats: Floats) -> Floats:
        if not (tail := self.tail):
            return np.zeros(len(stats))
        fitted = self.louder(stats) ** 2 * (1 + self._ln_fall(tail, stats) ** 2) / tail.triggers
        return np.where(stats > tail.threshold, fitted, super().variance(stats))

    def own_weight(self, weight: Floats | float) -> float:
        return 0.0

    @cached_property
    def tail(self) -> Tail | None:
        stats, weights = self._ordered
        if not len(stats):
            return None
        count = min(len(stats) - 1, max(SINGLES_IN_A_TAIL, int(TAIL_SHARE * len(stats))))
        stats, weights = stats[-count - 1 :], weights[-count - 1 :]
        excess = (count + 1) * np.average(stats - stats[0], weights=weights)
        return Tail(stats[0], weights.sum(), count + _PRIOR_TRIGGERS, excess + _PRIOR_TRIGGERS)

    @staticmethod
    def _ln_fall(tail: Tail, stats: Floats) -> Floats:
        return tail.triggers * np.log1p(np.maximum(stats - tail.threshold, 0) / tail.excess)

    @cached_property
    def _ordered(self) -> tuple[Floats, Floats]:
        order = np.argsort(self.stat)[: len(self.stat) - self.failures]
        return self.stat[order], self.weight[order]


def triggers_of(detectors: tuple[str, ...], seconds: float, stat: Floats, weight: Floats) -> SlidTriggers:
    return (SingleTriggers if len(detectors) == 1 else SlidTriggers)(detectors, seconds, stat, weight)


@dataclass(frozen=True)
class Background:
    combinations: tuple[SlidTriggers, ...]

    def rates(
        self,
        detectors: Collection[str],
        stats: Floats,
        observing: Mapping[tuple[str, ...], np.ndarray | bool],
        weights: Floats | float = 1.0,
    ) -> Rates:
        """Return those of triggers in these detectors, summed over the combinations that were observing."""
        far, variance, alike, limit, of_own = np.zeros((5, len(stats)))
        for each in (each for each in self.combinations if each.detectors in observing):
            is_own = set(each.detectors) == set(detectors)
            per_s, own = (
                (observing[each.detectors] | is_own) / each.seconds,
                each.own_weight(weights if is_own else 1.0),
            )
            count = each.louder(stats)
            far += per_s * (count + own)
            alike += per_s * count * ((len(each.detectors) == 1) == (len(detectors) == 1))
            variance += per_s**2 * (each.variance(stats) + own**2)
            of_own += per_s * own
            if is_own and len(detectors) == 1:
                limit += 1 / (each.seconds * (_MOST_EXTRAPOLATED if len(each.stat) else 1))
        is_limit = (far <= limit) | (far < (1 + _NEGLIGIBLE) * of_own)
        return Rates(
            np.maximum(far, limit),
            np.where(far < limit, limit, np.sqrt(variance)),
            np.maximum(alike, limit),
            is_limit,
        )

    def total_far(self, stats: Floats) -> Floats:
        """Return the FAR while all the detectors observe."""
        return self.rates((), stats, {each.detectors: True for each in self.combinations}).far

    @property
    def least_far(self) -> float:
        slid = sum(1 / each.seconds for each in self.combinations if len(each.detectors) > 1)
        return slid or min(1 / (_MOST_EXTRAPOLATED * each.seconds) for each in self.combinations)

    @property
    def fault(self) -> str | None:
        """Say why it gives no FAR at all, if it does not."""
        return _mostly_failed(self.combinations, "the background")

    def why_not_for(self, detectors: Collection[str]) -> str | None:
        """Say why it gives no FAR to a trigger of these detectors, if it does not."""
        names = " and ".join(detectors) + " alone" * (len(detectors) == 1)
        own = [each for each in self.combinations if set(each.detectors) == set(detectors)]
        if not own:
            return f"the search has no background of {names}"
        return self.fault or _mostly_failed(own, f"the background of {names}")


class TemplateMasses(NamedTuple):
    """The least and the most of each body's mass among a search's templates, in the detector frame."""

    heavier: tuple[float, float]
    lighter: tuple[float, float]

    @classmethod
    def of(cls, templates: Floats) -> Self:
        lighter, heavier = np.sort(templates[:, :2], axis=1).T.tolist()
        return cls((min(heavier), max(heavier)), (min(lighter), max(lighter)))

    def hold(self, masses: Iterable[float]) -> bool:
        pairs = zip(self, sorted(masses, reverse=True), strict=True)
        return all(
            least / _BEYOND_TEMPLATES <= mass <= most * _BEYOND_TEMPLATES for (least, most), mass in pairs
        )


def _mostly_failed(combinations: Sequence[SlidTriggers], name: str) -> str | None:
    failures, count = (
        sum(each.failures for each in combinations),
        sum(len(each.stat) for each in combinations),
    )
    return (
        f"{failures} of the {count} triggers in {name} could not be analysed"
        if 2 * failures > count
        else None
    )
