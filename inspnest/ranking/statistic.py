"""The re-ranked statistic: a trigger's ln odds, and what the whole search adds to them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.ranking.noise_fit import FittedNoise
from inspnest.ranking.weighing import Weighed

_LOUDEST = 200  # background triggers, which set the scale of the search's statistic


class Terms(NamedTuple):
    ln_odds: float  # under the configured noise model
    noise_term: float  # the change under the fitted glitch rates, by which later triggers are ranked
    volume_term: float  # for p_astro: signals come in proportion to the volume that the detectors reached
    search_term: float  # the search's own tests see some glitches that we have no model for

    @property
    def stat(self) -> float:
        return self.ln_odds + self.search_term


class Statistic:
    """The search's statistic is first scaled so that its background falls by a factor e for each unit."""

    def __init__(self, noise: FittedNoise, background_stats: Floats, search_weight: float) -> None:
        loudest = np.sort(background_stats)[-_LOUDEST:]
        self._noise, self._origin, scale = noise, loudest[0], np.mean(loudest - loudest[0])
        self._slope = search_weight / scale if scale > 0 else 0.0

    def terms(self, weighed: Weighed, times: Mapping[str, float], search_stat: float) -> Terms:
        return Terms(
            weighed.ln_odds,
            self._noise.ln_odds(weighed, times) - weighed.ln_odds,
            weighed.ln_volume,
            self._slope * (search_stat - self._origin),
        )
