"""A search's re-ranked background, from which a statistic gets its false-alarm rate (FAR)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inspnest.common.arrays import Floats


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
    def _ordered(self) -> tuple[Floats, Floats]:
        order = np.argsort(self.stat)
        return self.stat[order], np.append(np.cumsum(self.weight[order][::-1])[::-1], 0.0)


@dataclass(frozen=True)
class Background:
    combinations: tuple[SlidTriggers, ...]
