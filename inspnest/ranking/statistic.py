"""The re-ranked statistic: a trigger's ln odds, and what the whole search adds to them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.ranking.noise_fit import FittedNoise
from inspnest.ranking.weighing import Weighed

_LOUDEST = 200  # background triggers, which set the scale of the search's statistic


class Terms(NamedTuple):
    """The statistic is their sum."""

    ln_odds: float  # under the configured noise model
    noise_term: float  # the fitted glitch rates, in place of those
    local_term: float  # glitches come in bursts, so the rate around the trigger differs from the average
    volume_term: float  # signals come in proportion to the volume that the detectors reached at the time
    search_term: float  # the search's own tests see some glitches that we have no model for


class Statistic:
    """The search's statistic is first scaled so that its background falls by a factor e for each unit."""

    def __init__(self, noise: FittedNoise, background_stats: Floats, search_weight: float) -> None:
        loudest = np.sort(background_stats)[-_LOUDEST:]
        self._noise, self._origin, scale = noise, loudest[0], np.mean(loudest - loudest[0])
        self._slope = search_weight / scale if scale > 0 else 0.0

    def terms(self, weighed: Weighed, times: Mapping[str, float], search_stat: float) -> Terms:
        average, local = (self._noise.ln_odds(weighed, times, is_local=each) for each in (False, True))
        return Terms(
            weighed.ln_odds,
            average - weighed.ln_odds,
            local - average,
            weighed.ln_volume,
            self._slope * (search_stat - self._origin),
        )
