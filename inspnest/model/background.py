"""A search's re-ranked background, from which a statistic gets its false-alarm rate (FAR)."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from inspnest.common.arrays import Floats

# A search finds sources a little beyond its outermost templates, and a table of triggers may lack those.
_BEYOND_TEMPLATES = 1.25


@dataclass(frozen=True)
class SlidTriggers:
    """Those of one combination of detectors. One that could not be analysed has a statistic of +∞."""

    detectors: tuple[str, ...]
    seconds: float  # of background
    stat: Floats
    weight: Floats

    def louder(self, stats: Floats) -> Floats:
        """Return the summed weight of the triggers that rank at least as high."""
        ordered, weights_above = self._ordered
        return weights_above[ordered.searchsorted(stats, "left")]

    def far(self, stats: Floats) -> Floats:
        """Return it in Hz. The candidate counts as one more trigger, as in PyCBC."""
        return (1 + self.louder(stats)) / self.seconds

    @cached_property
    def failures(self) -> int:
        return int(np.sum(self.stat == np.inf))

    @cached_property
    def _ordered(self) -> tuple[Floats, Floats]:
        order = np.argsort(self.stat)
        return self.stat[order], np.append(np.cumsum(self.weight[order][::-1])[::-1], 0.0)


@dataclass(frozen=True)
class Background:
    combinations: tuple[SlidTriggers, ...]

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
