"""Each detector's glitch rates and shapes. They are data, in `noise_model.json`; see docs/method.md.

A detector's entry in that file replaces the same keys of the default entry.
"""

import functools
import json
from pathlib import Path

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.common.validation import Positive, Section, validate
from inspnest.model.population import Population, broad_type

_FORMAT = 1


class GlitchClass(Section):
    """A Gravity Spy class, as a normal in ln f₀ and ln γ. `f0` and `gamma` are its geometric means."""

    name: str
    share: Positive
    f0: Positive
    gamma: Positive
    f0_width: Positive
    gamma_width: Positive
    correlation: float


class ComponentPrior(Section):
    """The prior on a glitch that is a sum of short components."""

    snr_widths: tuple[Positive, ...]  # each quadrature of a component's SNR is normal, with one of these
    snr_slope: float  # the share of components louder than an SNR falls as this power of it
    count_means: tuple[Positive, ...]  # the number of components is Poisson, and at least one
    count_shares: tuple[Positive, ...]
    narrow_share: Positive  # of the shapes, which are nearly sine-Gaussians
    unclassified_share: Positive  # of the broad shapes, which are spread evenly
    classes: tuple[GlitchClass, ...]

    @property
    def snr_shares(self) -> Floats:
        shares = np.array(self.snr_widths) ** -self.snr_slope
        return shares / shares.sum()


class BinaryLikePrior(Section):
    """The glitches that match a binary's waveform to within the noise.

    Real glitches are short, so they resemble heavy binaries and almost never a long chirp. And the louder a
    glitch is, the less likely it is that the noise hides every difference from a template.
    """

    share: Positive
    chirp_mass: Positive  # the geometric mean
    chirp_mass_width: Positive  # of its logarithm
    snr: Positive  # above this, they are rarer than sources are, by this power of the SNR:
    snr_slope: float

    @property
    def population(self) -> Population:
        return Population((broad_type(1.0, self.chirp_mass, self.chirp_mass_width),))

    def ln_rarity(self, snr: Floats) -> Floats:
        return -self.snr_slope * np.log(np.maximum(snr / self.snr, 1.0))


class ArchPrior(Section):
    """Scattered-light arches. The peak frequency in Hz and the duration in seconds are log-normal."""

    rate: Positive  # per second
    frequency: Positive
    frequency_width: Positive
    duration: Positive
    duration_width: Positive
    snr_width: Positive  # of each quadrature


class DetectorNoise(Section):
    relative_rate: Positive  # multiplies [verdict] glitch_odds
    components: ComponentPrior
    binary_like: BinaryLikePrior
    arches: ArchPrior


@functools.cache
def shipped_noise(detector: str | None = None) -> DetectorNoise:
    """Return a detector's entry of the shipped model, or the default entry."""
    model = json.loads(Path(__file__).with_suffix(".json").read_text())
    assert model["format"] == _FORMAT
    return validate(DetectorNoise, model["default"] | model["detectors"].get(detector, {}))
