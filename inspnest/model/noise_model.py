"""Each detector's glitch rates and shapes. They are data, in `noise_model.json`; see docs/method.md.

A detector's entry in that file replaces the same keys of the default entry.
"""

import functools
import json
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from inspnest.common.arrays import Floats
from inspnest.common.validation import DetectorName, Number, Positive, Section, validate
from inspnest.model.population import Limits, Population, broad_type
from inspnest.settings import ChirpMass, Width


class GlitchClass(Section):
    """A Gravity Spy class, as a normal in ln f₀ and ln γ. `f0` and `gamma` are its geometric means."""

    name: str
    share: Positive
    f0: Positive
    gamma: Positive
    f0_width: Positive
    gamma_width: Positive
    correlation: Annotated[Number, Field(gt=-1, lt=1)]


class ComponentPrior(Section):
    """The prior on a glitch that is a sum of short components."""

    snr_widths: tuple[Positive, ...]  # each quadrature of a component's SNR is normal, with one of these
    snr_slope: Number  # the share of components louder than an SNR falls as this power of it
    count_means: tuple[Positive, ...]  # the number of components is Poisson, and at least one
    count_shares: tuple[Positive, ...]
    narrow_share: Positive  # of the shapes, which are nearly sine-Gaussians
    unclassified_share: Positive  # of the broad shapes, which are spread evenly
    classes: tuple[GlitchClass, ...]

    @model_validator(mode="after")
    def _lists_agree(self) -> Self:
        if not (self.snr_widths and self.count_means) or len(self.count_means) != len(self.count_shares):
            raise ValueError("needs some snr_widths, and as many count_shares as count_means")
        return self

    @property
    def snr_shares(self) -> Floats:
        shares = np.array(self.snr_widths) ** -self.snr_slope
        return shares / shares.sum()


class MassPeak(Section):
    """A further log-normal in chirp mass. Its weight is relative to the first one's."""

    weight: Positive
    chirp_mass: ChirpMass
    chirp_mass_width: Width


class BinaryLikePrior(Section):
    """The glitches that match a binary's waveform to within the noise.

    Real glitches are short, so they resemble heavy binaries and almost never a long chirp. And the louder a
    glitch is, the less likely it is that the noise hides every difference from a template.
    """

    share: Annotated[Positive, Field(lt=1)]
    chirp_mass: ChirpMass  # the geometric mean
    chirp_mass_width: Width  # of its logarithm
    snr: Positive  # above this, they are rarer than sources are, by this power of the SNR:
    snr_slope: Number
    peaks: tuple[MassPeak, ...] = ()

    def population_within(self, other: Population) -> Population:
        return _population_within(self, other.limits)

    def ln_rarity(self, snr: Floats) -> Floats:
        return -self.snr_slope * np.log(np.maximum(snr / self.snr, 1.0))


@functools.lru_cache(maxsize=64)
def _population_within(prior: BinaryLikePrior, limits: Limits) -> Population:
    further = (broad_type(each.weight, each.chirp_mass, each.chirp_mass_width) for each in prior.peaks)
    return Population((broad_type(1.0, prior.chirp_mass, prior.chirp_mass_width), *further), *limits)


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


class NoiseModel(Section):
    format: Literal[1]
    default: DetectorNoise
    detectors: dict[DetectorName, DetectorNoise]

    @model_validator(mode="before")
    @classmethod
    def _fill_entries(cls, given: Any) -> Any:
        with suppress(TypeError, KeyError, AttributeError):  # validation then names what is wrong
            return given | {
                "detectors": {name: given["default"] | own for name, own in given["detectors"].items()}
            }
        return given

    def of(self, detector: str | None) -> DetectorNoise:
        return self.detectors.get(detector or "", self.default)

    def with_entries(self, entries: dict[str, DetectorNoise]) -> "NoiseModel":
        return self.model_copy(update={"detectors": self.detectors | entries})


@functools.cache
def shipped_model() -> NoiseModel:
    return validate(NoiseModel, json.loads(Path(__file__).with_suffix(".json").read_text()))


def shipped_noise(detector: str | None = None) -> DetectorNoise:
    """Return a detector's entry of the shipped model, or the default entry."""
    return shipped_model().of(detector)
