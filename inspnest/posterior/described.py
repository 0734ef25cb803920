"""A posterior as it is published."""

from dataclasses import dataclass
from typing import NamedTuple

from inspnest.common.arrays import Complexes, Floats
from inspnest.posterior.skymap import SkyMap


class PrecessingFit(NamedTuple):
    """What the files need of first-stage samples that have precession and higher modes."""

    waveform: str
    f_ref_hz: float
    overlaps: Floats  # (d|h) of each sample, with a column for each detector
    powers: Floats  # (h|h), likewise
    signals: Complexes  # the likeliest, whitened, with a row for each detector


@dataclass(frozen=True)
class Posterior:
    samples: dict[str, Floats]
    sky_map: SkyMap
    piled_edges: list[tuple[str, str]]  # the parameters and sides of the prior that it piles against
    leaves_power: bool = False  # which the detectors share, so that the templates lack something
    precessing: PrecessingFit | None = None
    burst_sky: dict[str, Floats] | None = None  # an unmodelled signal's positions, if the map is of those
