"""A seeded sample of a background, in which each row's weight stands for those that were not taken.

It is priority sampling (Duffield, Lund and Thorup, J. ACM 54, 32), with chances that fall with a row's rank.
A larger sample holds a smaller one, so a larger budget repeats no work.
"""

from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats, Integers

_POWER = 1.0  # of the rank; 1 takes as many rows from each decade of the search's FAR
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, so neighbours in rank are not all taken or all left


class Sample(NamedTuple):
    rows: Integers  # in rising order
    weights: Floats
    stats: Floats  # rising
    least_weights: Floats  # of a row that was taken at each of those

    def weight_at(self, stats: Floats) -> Floats:
        """Return how many triggers one with each statistic would stand for."""
        return np.interp(stats, self.stats, self.least_weights) if len(self.stats) else np.ones(len(stats))


def sample_of(stats: Floats, weights: Floats, most: int, rng: np.random.Generator, whole: int = 0) -> Sample:
    """Take `most` rows, or all. The `whole` loudest are taken besides."""
    offset, most = rng.random(), most + whole
    if len(stats) <= most:
        return Sample(np.arange(len(stats)), weights, np.empty(0), np.empty(0))
    order = np.argsort(-stats)
    ranks = np.cumsum(ordered := weights[order]) ** _POWER
    ranks[:whole] = np.finfo(float).tiny ** 0.5
    priorities = ordered / (ranks * (1 - (offset + _GOLDEN * np.arange(len(order))) % 1))
    split = np.argpartition(-priorities, most)
    taken, threshold = np.sort(split[:most]), priorities[split[most]]
    rows, least = order[taken], threshold * ranks[taken]
    rising = np.argsort(rows)
    new = np.maximum(ordered[taken], least)
    return Sample(rows[rising], new[rising], stats[rows][::-1], np.maximum(least, 1)[::-1])
