"""One detector's data, as the likelihoods see them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Complexes, Floats, Integers, phasors

_ENOUGH_S = 16.0  # a longer segment has more frequencies than it takes to measure the noise


class HoleBasis(NamedTuple):
    """Neighbouring spans of a segment that say nothing of any signal or glitch."""

    places: Integers  # of their samples, as `likelihood/holes.py` counts them
    # Rows of such samples. Whitened, they are orthonormal, and hold all that the prior's templates lose.
    fillings: Complexes


@dataclass(frozen=True)
class Segment:
    """One detector's data at the frequencies k / duration, from zero up to f_high."""

    detector: str
    duration_s: float
    strain_per_hz: Complexes  # with time counted from the trigger
    weights: Floats  # 4 Δf / S inside the band and zero outside: (a|b) = Re Σ weights conj(a) b
    # What has been integrated out of the strain, and so must be left out of a template's norm too.
    holes: tuple[HoleBasis, ...] = ()
    glitch_modes: Complexes | None = None  # whitened rows u: each takes u u† from the inverse covariance
    # False where the window spills more of a line than the weights allow for. A glitch is not sought there.
    is_clean: np.ndarray | bool = True

    @property
    def frequencies_hz(self) -> Floats:
        return np.arange(len(self.weights)) / self.duration_s

    @property
    def band_hz(self) -> Floats:
        return self.frequencies_hz[self.weights > 0]

    @property
    def whitened(self) -> Complexes:
        """Return the strain in units in which ln L is −½ of its squared norm."""
        return np.sqrt(self.weights) * self.strain_per_hz

    def advancing(self, by_s: float) -> Complexes:
        """Return what multiplies a strain to make it that much earlier."""
        return phasors(len(self.weights), by_s / self.duration_s)

    @property
    def is_altered(self) -> bool:
        return bool(self.holes) or self.glitch_modes is not None

    def equals(self, other: "Segment") -> bool:
        return np.array_equal(self.strain_per_hz, other.strain_per_hz) and np.array_equal(
            self.weights, other.weights
        )

    @property
    def noise_level(self) -> float:
        """Return roughly the strain's power over the spectrum's, weighted as an inspiral weighs it."""
        band = np.flatnonzero(self.weights)[:: math.ceil(self.duration_s / _ENOUGH_S)]
        power = self.weights[band] * np.abs(self.strain_per_hz[band]) ** 2 / 2
        weights = self.weights[band] * band ** (-7 / 3)
        return float(np.quantile(power, 0.5, weights=weights, method="inverted_cdf")) / math.log(2)
