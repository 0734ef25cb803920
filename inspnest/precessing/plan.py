"""What the likelihood of a precessing binary is built from. It holds no file's name and no live object."""

from dataclasses import dataclass

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.model.calibration import Envelope
from inspnest.model.harmonics import HarmonicWaveform
from inspnest.model.profiles import Prior
from inspnest.model.segment import Segment


@dataclass(frozen=True)
class Detector:
    segment: Segment
    snr: float  # of an aligned template
    envelope: Envelope


@dataclass(frozen=True, kw_only=True)
class PrecessingPlan:
    gps_time: float
    seed: int
    detectors: tuple[Detector, ...]
    waveform: HarmonicWaveform
    prior: Prior  # which is sampled
    times_s: tuple[float, float]  # the part of the prior's window that is integrated, from the trigger
    skies: Floats  # rows of right ascension and declination, from the posterior of aligned templates
    sky: tuple[float, float] | None = None  # a fixed one
    run: int = 0  # among the independent ones

    @property
    def names(self) -> list[str]:
        return [each.segment.detector for each in self.detectors]

    @property
    def snrs(self) -> Floats:
        return np.array([max(each.snr, 1.0) for each in self.detectors])

    @property
    def snr(self) -> float:
        """Return the network's, or that of a faint signal if it has none."""
        return max(float(np.linalg.norm(self.snrs)), 8.0)

    def generator(self, purpose: str, *numbers: int) -> np.random.Generator:
        """Return a stream of its own for each piece of work, so that scheduling cannot change any draw."""
        key = (self.run, *numbers, *f"refine {purpose}".encode())
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
